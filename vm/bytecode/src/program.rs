//! One party's program.

use serde::{Deserialize, Serialize};

use crate::{Instruction, Interface, Party, SlotType};

/// The contents of one `.tbc` file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Program {
    /// The server that it is for.
    pub role: Party,
    /// The [`ProgramId`](crate::ProgramId), equal in all four files.
    pub id: [u8; 32],
    /// What it takes and gives.
    pub interface: Interface,
    /// Needs no input. Only P0 sends.
    pub pre: Segment,
    /// Only P1 and P2 send.
    pub online: Segment,
    /// P0's part in a disputed VrfyP0: it recomputes both summands of every `w`, and sends nothing.
    /// Empty for the other parties, and unless the program is robust.
    pub audit: Segment,
    /// The whole function in the clear, for a trusted party. It loads and outputs plain values as
    /// [`Part::Masked`](crate::Part::Masked). Empty unless the program is robust.
    pub clear: Segment,
    /// Whether preprocessing ends with VrfyP0.
    pub verifies_p0: bool,
    /// Whether the verdict also compares P1's garbled outputs with P2's, as the 1-GC variant needs.
    pub proves_labels: bool,
}

/// Code that the VM runs from start to end.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Segment {
    #[doc(hidden)]
    pub slots: Vec<SlotType>,
    #[doc(hidden)]
    pub code: Vec<Instruction>,
    /// Summed over all parties and equal in all four files, so that they agree on deadlines.
    pub work: Work,
}

/// How much a segment does, loops counted in full.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Work {
    /// Sent, by all parties.
    pub bytes: u64,
    /// Messages that must follow one another.
    pub rounds: u64,
    /// Local work, in units of about one 64-bit multiply-add.
    pub operations: u64,
}
