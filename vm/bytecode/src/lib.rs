//! The bytecode: all that the compiler and the VM share.

mod instruction;
mod interface;
mod layout;
pub mod limits;
mod network;
mod party;
mod program;
mod run;
pub mod scalar;

pub use instruction::{Instruction, Matrix, Product, Slot, SlotType};
pub use interface::{Element, Endpoint, InputSpec, Interface, OutputSpec, Part, Security};
pub use layout::{Axis, Layout};
pub use network::{Link, Links, Network, NetworkError};
pub use party::{Party, PartySet};
pub use program::{Program, Segment, Work};
pub use run::{BinaryOp, Digest, Kind, MicroOp, Reg, Register, Run, Summand, UnaryOp};
