//! Instructions over whole tensors. A tensor is flat: its shape lives in the layouts that read it.

use serde::{Deserialize, Serialize};

use crate::{Axis, Kind, Part, PartySet, Sweep};

/// A variable that holds one tensor, or nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Slot(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SlotType {
    pub kind: Kind,
    pub len: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Instruction {
    /// A sweep: elementwise work, done tile by tile. The variant keeps its released name.
    Run(Sweep),
    /// Public data. Bits are packed, lowest first.
    Const {
        dst: Slot,
        words: Vec<u64>,
    },
    /// One share of an input: its masked value, or a mask share of a stored secret.
    /// A segment loads each at most once, and outside any loop.
    Load {
        dst: Slot,
        input: u32,
        part: Part,
    },
    /// Hands over one share of an output, which is opened only after the verdict.
    Output {
        src: Slot,
        output: u32,
        part: Part,
    },
    /// Makes `dst` refer to the same tensor. Nothing is copied until one of them is written.
    Alias {
        dst: Slot,
        src: Slot,
    },
    Free(Slot),
    /// Writes `src` to the elements of `dst` that `layout` addresses, moved by the word in `shift`.
    /// Of two writes to one element the later stays.
    Update {
        dst: Slot,
        src: Slot,
        layout: crate::Layout,
        shift: Option<Slot>,
    },
    /// Cuts each part into `rows` equal rows, and joins them row by row.
    Concat {
        dst: Slot,
        rows: usize,
        parts: Vec<Slot>,
    },
    /// `dst[i] = src[indices[i]]`.
    Gather {
        dst: Slot,
        src: Slot,
        indices: Slot,
    },
    /// Reads `src` as `[_, size, inner]` and adds along the middle axis. Bits and labels XOR.
    Sum {
        dst: Slot,
        src: Slot,
        size: usize,
        inner: usize,
    },
    /// The sum of matrix products of words, all with the same `[batch, rows, columns]` result.
    MatMul {
        dst: Slot,
        products: Vec<Product>,
    },
    /// Repeats the code up to the matching `End`, with `counter` holding 0, 1, ...
    /// Inside, the *iteration* is `outer iteration * count + counter`. At top level it is 0.
    Loop {
        count: u64,
        counter: Slot,
    },
    End,
    /// Row `i` of `dst` is row `indices[i]` of `src`, or zeros if there is no such row.
    Take {
        dst: Slot,
        src: Slot,
        indices: Slot,
    },
    /// Adds row `i` of `src` to row `indices[i]` of zeros, if there is such a row. Words only.
    Scatter {
        dst: Slot,
        src: Slot,
        indices: Slot,
    },
    /// Reads the words of `src` as `[_, size, inner]`, and gives running sums along the middle axis.
    Scan {
        dst: Slot,
        src: Slot,
        size: usize,
        inner: usize,
    },
    /// The positions that sort the signed words of `src`. Equal words keep their order.
    Order {
        dst: Slot,
        src: Slot,
    },
    /// A uniform order of the positions in `dst`, from the PRF stream of `(key, site, iteration)`.
    Permutation {
        dst: Slot,
        key: PartySet,
        site: u32,
    },
    /// Online, the VM verifies all that came before, and only then opens these values. The other
    /// segments open nothing, and so mark how far a vote on preprocessing must reach.
    Checkpoint(Vec<Opening>),
    /// If this bit is set, the innermost loop ends with this step. Online it follows a checkpoint,
    /// with only local work between them.
    Break(Slot),
}

/// A value that a checkpoint opens.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Opening {
    /// The three shares that this server holds, in the order of [`Part::ALL`].
    pub shares: [Slot; 3],
    /// How many low bits of a word are opened. The others stay hidden, and come out as zeros.
    /// It is 1 for bits.
    pub width: u8,
    /// P1, P2 and P3, and perhaps P0.
    pub to: PartySet,
    /// Where it goes, if this server is among them.
    pub dst: Option<Slot>,
    /// What the program reveals here, in words. The library's own openings tell nothing.
    pub reveals: Option<String>,
}

impl Opening {
    /// The payload of one copy of one share.
    pub fn bytes(&self, SlotType { kind, len }: SlotType) -> usize {
        if kind == Kind::Bit { len.div_ceil(8) } else { len * usize::from(self.width.div_ceil(8)) }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Product {
    pub left: Matrix,
    pub right: Matrix,
}

/// A batch of matrices read through strides, so that a transpose or a convolution needs no copy.
/// Each index is a row-major position in its axes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Matrix {
    pub slot: Slot,
    pub offset: i64,
    pub batch: Vec<Axis>,
    pub rows: Vec<Axis>,
    pub columns: Vec<Axis>,
}
