//! The compiler's integration tests.

mod front;
mod interpreter;
mod library;
mod passes;
