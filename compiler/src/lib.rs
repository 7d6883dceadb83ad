//! The Tetrad compiler: source text in, per-party bytecode out. It does no I/O.

pub mod ir;
