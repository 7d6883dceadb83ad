//! The command lines. Each command is one module.

mod clear;
pub mod compile;
mod doctor;
mod import;
mod keygen;
mod run;
pub mod serve;
mod test;

use std::path::PathBuf;

use clap::{CommandFactory, Parser, Subcommand};
use clap_complete::Shell;

use crate::failure::Result;
use crate::flags::Verbosity;
use crate::{logging, programs, terminal};

const EXAMPLES: &str = "\
Examples:
  tetrad run study.tet --input bmi=clinic.csv:bmi --input progression=registry.csv:progression
  tetrad run --help
  tetrad completions bash > ~/.local/share/bash-completion/completions/tetrad

tetradc only compiles, and tetrad-vm is one server.";

/// Secure computation on four servers, of which any one may cheat
#[derive(Debug, Parser)]
#[command(name = "tetrad", version, after_help = EXAMPLES)]
#[command(args_override_self = true)]
struct Tetrad {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    verbosity: Verbosity,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Compile a program, run its servers and clients on this machine, and show every output
    #[command(after_help = run::EXAMPLES)]
    Run(Box<run::Run>),
    /// Run `test` blocks, in the clear and securely
    #[command(after_help = test::EXAMPLES)]
    Test(Box<test::Test>),
    /// Give inputs to running servers, or get outputs from them
    #[command(after_help = serve::CLIENT_EXAMPLES)]
    Client(Box<serve::Client>),
    /// Turn an ONNX model into a program and a file of weights
    #[command(after_help = import::EXAMPLES)]
    Import(import::Import),
    /// Make a party's private key, and print its entry for the cluster file
    #[command(after_help = keygen::EXAMPLES)]
    Keygen(keygen::Keygen),
    /// Check a cluster's addresses, certificates and versions, and measure its links
    #[command(after_help = doctor::EXAMPLES)]
    Doctor(doctor::Doctor),
    /// Print one server's bytecode
    #[command(visible_alias = "disasm")]
    Disassemble {
        #[arg(value_name = "FILE.tbc")]
        file: PathBuf,
    },
    /// Print a shell's completions
    Completions {
        shell: Shell,
        /// The command to complete
        #[arg(default_value = "tetrad", value_parser = ["tetrad", "tetradc", "tetrad-vm"])]
        command: String,
    },
}

pub fn main() -> Result<()> {
    let Tetrad { command, verbosity } = Tetrad::parse();
    logging::start(verbosity);
    match command {
        Command::Run(run) => run.run(verbosity),
        Command::Test(test) => test.run(verbosity),
        Command::Client(client) => client.run(),
        Command::Import(import) => import.run(),
        Command::Keygen(keygen) => keygen.run(),
        Command::Doctor(doctor) => doctor.run(),
        Command::Disassemble { file } => {
            let program = programs::read_bytecode(&file)?;
            terminal::print(|out| write!(out, "{program}"))
        }
        Command::Completions { shell, command } => completions(shell, &command),
    }
}

fn completions(shell: Shell, name: &str) -> Result<()> {
    let mut command = match name {
        "tetradc" => compile::Compile::command(),
        "tetrad-vm" => serve::Serve::command(),
        _ => Tetrad::command(),
    };
    // The generator panics if a write fails.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, name, &mut script);
    terminal::print(|out| out.write_all(&script))
}
