//! The bytecode: all that the compiler and the VM share.
//!
//! A caller needs [`Bytecode`], to load a file, and its [`Interface`]. The instruction set is left out
//! of these pages, as it grows with the compiler. `docs/bytecode.md` describes it.
#![warn(missing_docs)]

mod balanced;
mod checkpoints;
mod display;
mod file;
mod id;
#[doc(hidden)]
mod instruction;
mod interface;
#[doc(hidden)]
mod layout;
pub mod limits;
mod network;
mod operands;
mod overhead;
mod party;
mod program;
#[doc(hidden)]
pub mod scalar;
#[doc(hidden)]
mod sweep;
mod tables;
mod validate;

pub use balanced::{Balanced, Bytecode, Lane};
pub use file::{FORMAT_VERSION, LoadError, Loaded};
pub use id::{FileDigest, ProgramId};
#[doc(hidden)]
pub use instruction::{Instruction, Matrix, Opening, Product, Slot, SlotType};
pub use interface::{Element, Endpoint, InputSpec, Interface, OutputSpec, Part, Security};
#[doc(hidden)]
pub use layout::{Axis, Layout, span};
pub use network::{Link, Links, Network, NetworkError};
pub use overhead::{Overhead, Phase};
pub use party::{Party, PartySet};
pub use program::{Program, Segment, Work};
pub use sweep::Kind;
#[doc(hidden)]
pub use sweep::{BinaryOp, Digest, MicroOp, Reg, Register, Summand, Sweep, UnaryOp};
pub use tables::{Cleaning, Column, ColumnKind, Table, TablePart};
pub use validate::Invalid;

/// The earlier name of [`Sweep`].
#[deprecated = "use `Sweep`"]
#[doc(hidden)]
pub type Run = Sweep;
