//! What is wrong with a file, or doubtful about it.

use std::path::Path;
use std::{fmt, io};

use crate::wording::describe;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a file cannot be read, written or imported. It never holds a value from an input.
///
/// It is displayed as its message, and then a line for each hint.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub(crate) message: String,
    pub(crate) hints: Vec<String>,
}

impl Error {
    /// The place and the cause.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// What the user could do about it.
    pub fn hints(&self) -> &[String] {
        &self.hints
    }

    /// Puts the place of the error in front of its message.
    #[must_use]
    pub fn at(self, place: impl fmt::Display) -> Error {
        Error { message: format!("{place}: {}", self.message), ..self }
    }

    pub(crate) fn new(message: impl fmt::Display) -> Error {
        Error { message: message.to_string(), hints: Vec::new() }
    }

    /// "cannot `action` `path`: `error`".
    pub(crate) fn io(action: &str, path: &Path, error: &io::Error) -> Error {
        Error::new(format!("cannot {action} {}: {}", path.display(), describe(error)))
    }

    pub(crate) fn hint(mut self, hint: impl fmt::Display) -> Error {
        self.hints.push(hint.to_string());
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        self.hints.iter().try_for_each(|hint| write!(f, "\n  help: {hint}"))
    }
}

impl std::error::Error for Error {}

/// A doubt that did not stop the work, and that the user should see. It is displayed as an
/// [`Error`] is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning(Error);

impl Warning {
    /// The place and the doubt.
    pub fn message(&self) -> &str {
        self.0.message()
    }

    /// What the user could do about it.
    pub fn hints(&self) -> &[String] {
        self.0.hints()
    }

    pub(crate) fn new(message: impl fmt::Display) -> Warning {
        Warning(Error::new(message))
    }

    pub(crate) fn hint(self, hint: impl fmt::Display) -> Warning {
        Warning(self.0.hint(hint))
    }

    pub(crate) fn at(self, place: impl fmt::Display) -> Warning {
        Warning(self.0.at(place))
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
