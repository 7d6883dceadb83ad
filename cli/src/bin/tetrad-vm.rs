fn main() -> std::process::ExitCode {
    tetrad::tetrad_vm()
}
