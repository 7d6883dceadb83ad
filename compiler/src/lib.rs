//! The Tetrad compiler: source text in, per-party bytecode out. It does no I/O.
#![warn(missing_docs)]

pub mod check;
pub mod diagnostic;
// These two follow the compiler's needs. They are public for its tests and its commands.
#[doc(hidden)]
pub mod ir;
#[doc(hidden)]
pub mod passes;

mod balance;
mod compile;
mod cost;
mod dag;
mod emit;
mod error;
mod lower;
mod options;
mod parallel;
mod plan;
mod protocols;
mod syntax;

pub use balance::{CompiledLanes, compile_balanced};
pub use compile::{Compiled, Listings, compile};
pub use cost::{Alternative, Cost, PhaseCost, SpanCost, Step};
pub use error::{CompileError, pass_names};
pub use options::{Choice, Garbling, Objective, Options, Truncation};
