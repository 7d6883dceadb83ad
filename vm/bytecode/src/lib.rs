//! The bytecode: all that the compiler and the VM share.

mod balanced;
mod display;
mod file;
mod id;
mod instruction;
mod interface;
mod layout;
pub mod limits;
mod network;
mod operands;
mod overhead;
mod party;
mod program;
pub mod scalar;
mod sweep;
mod validate;

pub use balanced::{Balanced, Bytecode, Lane};
pub use file::{FORMAT_VERSION, LoadError, Loaded};
pub use id::{FileDigest, ProgramId};
pub use instruction::{Instruction, Matrix, Product, Slot, SlotType};
pub use interface::{Element, Endpoint, InputSpec, Interface, OutputSpec, Part, Security};
pub use layout::{Axis, Layout, span};
pub use network::{Link, Links, Network, NetworkError};
pub use overhead::{Overhead, Phase};
pub use party::{Party, PartySet};
pub use program::{Program, Segment, Work};
pub use sweep::{BinaryOp, Digest, Kind, MicroOp, Reg, Register, Summand, Sweep, UnaryOp};
pub use validate::Invalid;

/// The earlier name of [`Sweep`].
#[deprecated = "use `Sweep`"]
#[doc(hidden)]
pub type Run = Sweep;
