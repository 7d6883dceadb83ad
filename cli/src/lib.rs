//! Secure computation on four servers, of which any one may cheat.
//!
//! ```
//! use tetrad::{CompileOptions, Inputs, RunOptions, Source};
//!
//! let source = Source::new(
//!     "input bids: int[3] from p1;
//!      input reserve: int from seller;
//!      output price = max(bids) to all;
//!      output sold = max(bids) >= reserve to seller;",
//! );
//! let compiled = source.check()?.compile(&CompileOptions::default())?;
//!
//! let inputs = Inputs::new().with("bids", [120, 340, 95]).with("reserve", 300);
//! let outcome = compiled.run_local(inputs, &RunOptions::default())?;
//! assert_eq!(outcome.outputs["price"].as_i64(), Some(&[340][..]));
//! assert_eq!(outcome.outputs["sold"].to_bool(), Some(vec![true]));
//! # Ok::<(), tetrad::Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | check a program, with its modules and circuits | [`Source::check`] |
//! | run it without cryptography | [`Checked::run_clear`] |
//! | compile it, and see its costs | [`Checked::compile`], [`Compiled::cost`] |
//! | run all parties in this process | [`Compiled::run_local`] |
//! | be one server, or one client | [`Program::run_server`], [`Program::run_client`] |
//! | give a table, or get one | [`Inputs::with_table`], [`Outcome::table`] |
//! | follow a run, or stop it | [`RunOptions::on_progress`], [`Cancel`] |
//! | read and write CSV, JSON, NumPy, safetensors and ONNX | [`files`] |
//!
//! Every call blocks until it is done. The library prints nothing, handles no signal and never ends
//! the process. It logs through `tracing`. No log, error or `Debug` shows a secret value.
//!
//! The commands `tetrad`, `tetradc` and `tetrad-vm` are built on this interface.

#![warn(missing_docs)]
#![cfg_attr(
    not(test),
    deny(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::unreachable)
)]

mod embed;

// The rest serves only the commands.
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

pub use embed::{
    Cancel, Checked, ClearOutcome, Compiled, Error, InputFault, Inputs, Measured, OptionFault,
    Outcome, Outputs, Program, Progress, RunOptions, Source, Tensor,
};
pub use tetrad_bytecode::{
    Element, Endpoint, InputSpec, Interface, Link, LoadError, Network, NetworkError, OutputSpec,
    Party, Phase, ProgramId, Security,
};
pub use tetrad_compiler::diagnostic::{Diagnostic, Diagnostics, Sources};
pub use tetrad_compiler::{
    Alternative, Choice, CompileError, Cost, Garbling, Objective, Options as CompileOptions,
    PhaseCost, SpanCost, Truncation, pass_names,
};
pub use tetrad_files as files;
pub use tetrad_vm::net::{Cluster, Identity, SetupError, Venue};
pub use tetrad_vm::session::{Error as SessionError, Finding, Unstored};
pub use tetrad_vm::store::{Error as StoreError, Stage};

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
    os::survive_file_size_limit();
    bug::test_point("start");
    command().map_or_else(
        |failure| {
            terminal::error(&failure);
            ExitCode::from(failure.cause as u8)
        },
        |()| ExitCode::SUCCESS,
    )
}
