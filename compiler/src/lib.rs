//! The Tetrad compiler: source text in, per-party bytecode out. It does no I/O.

pub mod ir;
pub mod passes;

mod cost;
mod options;

pub use cost::{Alternative, Cost, PhaseCost, SpanCost, Step};
pub use options::{Choice, Garbling, Objective, Options, Truncation};
