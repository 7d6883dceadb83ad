//! Instructions over whole tensors. A tensor is flat: its shape lives in the layouts that read it.

use serde::{Deserialize, Serialize};

use crate::{Axis, Kind, Part, Sweep};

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
