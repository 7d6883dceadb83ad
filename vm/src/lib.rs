//! The Tetrad virtual machine: runs one party's bytecode with the other three. It knows no syntax.

pub mod transport;
