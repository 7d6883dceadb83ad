//! A sweep as it is executed: registers resolved to places, and splats to constants.

use tetrad_bytecode::{
    BinaryOp, Digest, Kind, Layout, Party, PartySet, Slot, SlotType, Summand, UnaryOp,
};

use super::fuse::{Chain, Chains};
use crate::exec::slots::Access;
use crate::kernels::elementwise::Scaling;

/// An index into [`SweepPlan::places`].
pub(super) type Place = u32;

#[derive(Default)]
pub(in crate::exec) struct SweepPlan {
    pub(super) len: usize,
    pub(super) tile: usize,
    pub(super) places: Vec<(Kind, Source)>,
    pub(super) ops: Vec<Op>,
    pub(super) chains: Chains,
    /// Strided reads, which `Op::View` and `Source::Window` index.
    pub(super) views: Vec<(Slot, Access)>,
    /// The tensors that the sweep creates, and those that it takes whole from the tape.
    pub(super) fresh: Vec<SlotType>,
    pub(super) got: Vec<(u32, SlotType)>,
    /// Which of the created tensors may take over the memory of which that is read.
    pub(super) donors: Vec<(u32, Origin)>,
    /// Where tensors go when the sweep is over.
    pub(super) to_tape: Vec<(u32, Origin)>,
    pub(super) to_slots: Vec<(Slot, Origin)>,
    /// If tiles are shared out among threads, the part of `ops` that they do.
    pub(super) parallel: Option<std::ops::Range<usize>>,
    pub scratch_words: usize,
    /// Estimates for one tile, and for all.
    pub(super) tile_nanoseconds: u64,
    pub nanoseconds: u64,
    pub received_bytes: [u64; 4],
    pub sends: PartySet,
}

#[derive(Clone, Copy)]
pub(super) enum Source {
    /// Takes `room` words of the scratch space, and starts out as `fill`.
    Scratch { room: usize, fill: Option<Fill> },
    /// Moves along a tensor that has `width` elements for each of the sweep's.
    Tensor { origin: Origin, width: usize },
    /// As `Tensor`, in the memory of the created tensor `fresh` if that has taken it over.
    Donor { origin: Origin, fresh: u32 },
    /// Moves along a contiguous view, which so needs no copy.
    Window(u32),
}

#[derive(Clone, Copy)]
pub(super) enum Fill {
    Splat(u64),
    Offset(Party),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Origin {
    Slot(Slot),
    Fresh(u32),
    Got(u32),
}

pub(super) enum Op {
    Xor {
        dst: Place,
        a: Place,
        b: Place,
    },
    Binary {
        op: BinaryOp,
        dst: Place,
        a: Place,
        b: Place,
    },
    BinarySplat {
        op: BinaryOp,
        dst: Place,
        a: Place,
        b: u64,
    },
    SubtractFrom {
        dst: Place,
        a: u64,
        b: Place,
    },
    Compare {
        op: BinaryOp,
        dst: Place,
        a: Place,
        b: Place,
    },
    Unary {
        op: UnaryOp,
        dst: Place,
        a: Place,
    },
    MulAdd {
        dst: Place,
        a: Place,
        b: Place,
        c: Place,
        subtract: bool,
    },
    MulAddSplat {
        dst: Place,
        a: Place,
        b: u64,
        c: Place,
    },
    AndXor {
        dst: Place,
        a: Place,
        b: Place,
        c: Place,
    },
    Select {
        dst: Place,
        bit: Place,
        a: Place,
        b: Place,
    },
    MulShift {
        dst: Place,
        a: Place,
        b: Place,
        scaling: Scaling,
    },
    Shift {
        dst: Place,
        a: Place,
        scaling: Scaling,
    },
    Draw {
        dst: Place,
        key: PartySet,
        site: u32,
    },
    /// `shift` is a view of one word.
    Redraw {
        dst: Place,
        key: PartySet,
        site: u32,
        offset: u64,
        shift: Option<u32>,
    },
    Sample {
        dst: Place,
        key: PartySet,
        site: u32,
        layout: Box<Layout>,
    },
    View {
        dst: Place,
        view: u32,
    },
    /// Splits words, or the rows of a bit matrix, into columns.
    Split(Box<Columns>),
    Join(Box<Columns>),
    Garble {
        out: [Place; 3],
        a: Place,
        b: Place,
        evaluator: Party,
        site: u32,
    },
    Evaluate {
        dst: Place,
        inputs: [Place; 4],
        evaluator: Party,
        site: u32,
    },
    /// Stores a tile of a result: over the donor's, unless something else still needs that.
    Keep {
        src: Place,
        donor: Place,
        spare: Place,
    },
    Chain(Chain),
    Effect(Effect),
}

pub(super) struct Columns {
    pub rows: Place,
    /// Bits in a row: 64 for words.
    pub width: usize,
    /// Sorted by position.
    pub columns: Vec<(u32, Place)>,
}

/// An operation whose order among the tiles matters.
#[derive(Clone, Copy)]
pub(super) enum Effect {
    Send { to: Party, src: Place, bytes: u8 },
    Receive { from: Party, dst: Place, bytes: u8 },
    Digest { digest: Digest, src: Place, bytes: u8 },
    Combine { summand: Summand, src: Place, bytes: u8 },
    Put { item: u32, src: Place },
    Get { item: u32, dst: Place },
}

/// How many bits `len` elements take on the wire.
#[inline]
pub(super) fn wire_bits(kind: Kind, bytes: u8, len: usize) -> usize {
    match kind {
        Kind::Bit => len,
        Kind::Word => 8 * usize::from(bytes) * len,
        Kind::Label => 128 * len,
    }
}
