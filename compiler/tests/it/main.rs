//! The compiler's integration tests.
#![allow(clippy::panic, clippy::unwrap_used)]

mod front;
mod interpreter;
mod library;
mod passes;
