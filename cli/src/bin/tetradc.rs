fn main() -> std::process::ExitCode {
    tetrad::tetradc()
}
