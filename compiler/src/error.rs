//! Why the back end refuses a program.

use crate::ir;
use crate::passes::{self, PASS_NAMES};

/// Why a checked program does not compile.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the message explains each field")]
pub enum CompileError {
    /// The program has too many distinct gates.
    #[error(
        "the program needs more than {limit} distinct gates; work on whole tensors rather than on \
         single elements, or move products and quotients out of `bool` and `garbled` blocks"
    )]
    TooManyGates { limit: usize },
    /// A pass that was to be left out does not exist.
    #[error("there is no pass named `{name}`; the passes are {}", pass_names().collect::<Vec<_>>().join(", "))]
    UnknownPass { name: String },
    /// A library function that the compiler calls has failed.
    #[error("the library function `std::{function}` failed: {cause}")]
    Library { function: String, cause: String },
    /// The rows of a balanced program are not independent.
    #[error("the program cannot be balanced: {0}")]
    Unbalanced(#[from] passes::Imbalance),
    /// The bytecode would pass one of its limits.
    #[error("an expression is too large: {cause}")]
    TooLarge { span: ir::Span, cause: String },
    /// The compiler's check of its own work failed.
    #[error("{rule}, at `{line}`. This is a bug in Tetrad: please report it, with the program")]
    Unsound { rule: &'static str, line: String },
}

impl CompileError {
    /// Blames the user's expression for what the library code behind it needs.
    pub(crate) fn at(self, span: ir::Span) -> CompileError {
        match self {
            CompileError::TooLarge { cause, .. } => CompileError::TooLarge { span, cause },
            other => other,
        }
    }
}

/// The passes that [`Options::disabled_passes`](crate::Options::disabled_passes) can name.
pub fn pass_names() -> impl Iterator<Item = &'static str> {
    PASS_NAMES.into_iter().chain(["narrow", "fuse", "merge-sums", "choose"])
}
