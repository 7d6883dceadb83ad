//! The Tetrad virtual machine: runs one party's bytecode with the other three. It knows no syntax.

pub mod exec;
mod garble;
mod kernels;
pub mod net;
mod private;
pub mod session;
pub mod store;
pub mod transport;
mod verify;
