//! The compiler's integration tests.

mod library;
mod front;
