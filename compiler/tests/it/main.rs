//! The compiler's integration tests.

mod front;
mod library;
