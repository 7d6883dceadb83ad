//! The Tetrad virtual machine: runs one party's bytecode with the other three. It knows no syntax.
#![warn(missing_docs)]

// Public for tests and benchmarks. `session` has what a caller needs of it.
#[doc(hidden)]
pub mod exec;
mod garble;
mod kernels;
pub mod net;
mod party;
mod private;
pub mod session;
pub mod store;
#[cfg(feature = "testing")]
#[doc(hidden)]
pub mod testing;
pub mod transport;
mod verify;
