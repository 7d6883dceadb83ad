//! The Tetrad compiler: source text in, per-party bytecode out. It does no I/O.

pub mod check;
pub mod diagnostic;
pub mod ir;
pub mod passes;

mod cost;
mod options;
mod syntax;

pub use cost::{Alternative, Cost, PhaseCost, SpanCost, Step};
pub use options::{Choice, Garbling, Objective, Options, Truncation};
