//! Why a command stops, and the exit code that says so.

use std::fmt;
use std::io;
use std::path::Path;

use serde::{Deserialize, Serialize};
pub use tetrad_files::wording::{count, describe, list};
use tetrad_vm::net::SetupError;

use crate::embed::{Error, OptionFault, naming_tables};

pub type Result<T, E = Failure> = std::result::Result<T, E>;

/// The discriminant is the exit code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Cause {
    /// A fault in the program, an input or the set-up.
    Fault = 1,
    Usage = 2,
    /// The protocol aborted, or a peer was lost.
    Aborted = 3,
    /// A panic. The number is `EX_SOFTWARE` of sysexits.h.
    Bug = 70,
}

/// A message for the user. It never holds a secret value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Failure {
    pub cause: Cause,
    pub message: String,
    pub hints: Vec<String>,
}

impl Failure {
    pub fn new(cause: Cause, message: impl fmt::Display) -> Failure {
        Failure { cause, message: message.to_string(), hints: Vec::new() }
    }

    pub fn fault(message: impl fmt::Display) -> Failure {
        Failure::new(Cause::Fault, message)
    }

    pub fn usage(message: impl fmt::Display) -> Failure {
        Failure::new(Cause::Usage, message)
    }

    /// "cannot `action` `path`: `error`".
    pub fn io(action: &str, path: &Path, error: &io::Error) -> Failure {
        Failure::fault(format!("cannot {action} {}: {}", path.display(), describe(error)))
    }

    pub fn hint(mut self, hint: impl fmt::Display) -> Failure {
        self.hints.push(hint.to_string());
        self
    }

    /// Puts the place of the failure in front of its message.
    pub fn at(self, place: impl fmt::Display) -> Failure {
        Failure { message: format!("{place}: {}", self.message), ..self }
    }
}

impl From<tetrad_files::Error> for Failure {
    fn from(error: tetrad_files::Error) -> Failure {
        Failure { hints: error.hints().to_vec(), ..Failure::fault(error.message()) }
    }
}

impl From<&Error> for Failure {
    fn from(error: &Error) -> Failure {
        match error {
            Error::Options(OptionFault::BalancedWithStore) => {
                Failure::usage("a program compiled with `--balance` cannot use `--store`")
            }
            Error::Options(OptionFault::NoStore(_)) => {
                Failure::fault(error).hint("pass `--store DIR`")
            }
            Error::Cancelled => Failure::new(Cause::Aborted, "stopped"),
            _ if error.is_abort() => {
                Failure::new(Cause::Aborted, naming_tables(&error.to_string()))
            }
            _ => Failure::fault(naming_tables(&error.to_string())),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        Failure::from(&error)
    }
}

impl From<SetupError> for Failure {
    fn from(error: SetupError) -> Failure {
        Error::Network(error).into()
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        self.hints.iter().try_for_each(|hint| write!(f, "\n  help: {hint}"))
    }
}
