//! The commands `tetrad`, `tetradc` and `tetrad-vm`: arguments, files, processes and messages.
//!
//! This library only serves the three executables. To compile from Rust use `tetrad-compiler`, and
//! to act as a client use `tetrad-vm`.

mod bindings;
mod bug;
mod cleanup;
mod commands;
mod costs;
mod delivery;
mod disclosure;
mod failure;
mod flags;
mod launch;
mod logging;
mod os;
mod party;
mod programs;
mod stats;
mod terminal;

use std::process::ExitCode;

#[doc(hidden)]
pub fn tetrad() -> ExitCode {
    run(commands::main)
}

#[doc(hidden)]
pub fn tetradc() -> ExitCode {
    run(commands::compile::main)
}

#[doc(hidden)]
pub fn tetrad_vm() -> ExitCode {
    run(commands::serve::main)
}

fn run(command: fn() -> failure::Result<()>) -> ExitCode {
    bug::watch();
    bug::test_point("start");
    command().map_or_else(
        |failure| {
            terminal::error(&failure);
            ExitCode::from(failure.cause as u8)
        },
        |()| ExitCode::SUCCESS,
    )
}
