//! What can go wrong. No error holds a secret value, other than the outputs of a failed store.

use std::io;

use tetrad_bytecode::{LoadError, NetworkError};
use tetrad_compiler::CompileError;
use tetrad_compiler::diagnostic::{Diagnostic, Diagnostics};
use tetrad_vm::net::SetupError;
use tetrad_vm::session::{self, Finding, Unstored};
use tetrad_vm::store;

use super::Outcome;

/// Why a call failed. Neither `Display` nor `Debug` shows a secret.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The program's text has errors. `miette` can draw each with its source lines.
    #[error(transparent)]
    Source(Diagnostics),
    /// The program is right, but cannot be compiled with these options, or is too large.
    #[error(transparent)]
    Compile(CompileError),
    /// The bytes are not valid bytecode.
    #[error(transparent)]
    Bytecode(LoadError),
    /// The options are out of bounds, or do not suit the program.
    #[error(transparent)]
    Options(#[from] OptionFault),
    /// An input does not fit the program. Nothing was sent.
    #[error("input `{name}`: {fault}")]
    Input {
        /// The input's name.
        name: String,
        /// What is wrong with it.
        fault: InputFault,
    },
    /// An output table cannot be given.
    #[error("output `{name}`: {cause}")]
    #[non_exhaustive]
    Output {
        /// The output's name.
        name: String,
        /// Why not.
        cause: String,
    },
    /// The program names no such client.
    #[error("the program has no client `{0}`")]
    NoSuchClient(String),
    /// A run in the clear met an overflow or a failed check.
    #[error("{0:?}")]
    Stopped(Diagnostic),
    /// The parties did not meet.
    #[error(transparent)]
    Network(#[from] SetupError),
    /// The store cannot be used, or holds nothing that serves this run.
    #[error(transparent)]
    Store(store::Error),
    /// A peer cheated or was lost.
    #[error("the run was aborted: {0}")]
    Aborted(Finding),
    /// The parties were not set up for the same run, or this one could not do its work.
    #[error(transparent)]
    Session(Box<session::Error>),
    /// The run gave its other outputs, but those `to store` are not all where they should be.
    /// This is the only error that comes with outputs.
    #[error("{cause}")]
    #[non_exhaustive]
    NotStored {
        /// The outputs, which are as right as those of a run that succeeds, and the costs.
        outcome: Box<Outcome>,
        /// Where the secrets are missing, and why.
        cause: Unstored,
        /// Whether a peer is to blame.
        is_abort: bool,
    },
    /// [`Cancel::cancel`](super::Cancel::cancel) was called.
    #[error("the run was cancelled")]
    Cancelled,
    /// The operating system gave no thread, timer or temporary directory.
    #[error("cannot start: {0}")]
    System(io::Error),
}

impl Error {
    /// Whether a peer's behaviour, loss or absence ended the run, rather than a fault in the
    /// program, an input or the set-up. The commands then exit with 3.
    pub fn is_abort(&self) -> bool {
        match self {
            Error::Aborted(_) => true,
            Error::Network(error) => error.is_absence(),
            Error::Session(error) => error.is_abort(),
            Error::NotStored { is_abort, .. } => *is_abort,
            _ => false,
        }
    }
}

/// What is wrong with one input.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InputFault {
    /// The program does not declare it.
    #[error("the program has no such input")]
    Unknown,
    /// The program needs it, and it was not given.
    #[error("no value is given")]
    Missing,
    /// It comes from the named party, or from the store.
    #[error("it comes from {0}, so it cannot be given here")]
    NotOurs(String),
    /// Its shape or one of its elements does not fit the declared type or range.
    #[error("{0}")]
    Unfit(String),
}

/// What is wrong with the options.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum OptionFault {
    /// The program reads or writes the named secret, and no store is given.
    #[error("`{0}` is a stored secret, but there is no store")]
    NoStore(String),
    /// A stage or a generation is chosen, and no store is given.
    #[error("`stage` and `generations` need a store")]
    NeedsStore,
    /// A store is given to a balanced program.
    #[error("a balanced program cannot use a store")]
    BalancedWithStore,
    /// The timeout is out of bounds.
    #[error("`timeout` must be from 0.001 to 100000000 seconds")]
    Timeout,
    /// The number of threads is out of bounds.
    #[error("`threads` must be from 1 to 1024")]
    Threads,
    /// The network to compile for, or to simulate, is out of bounds.
    #[error("the network cannot be used: {0}")]
    Network(NetworkError),
}
