//! Sweeps of elementwise operations.

use serde::{Deserialize, Serialize};

use crate::{Layout, Party, PartySet, Slot, SlotType};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Kind {
    /// Packed, lowest first.
    Bit,
    /// An element of Z_2^64, or the bits of a public `f64`.
    Word,
    /// A 128-bit wire label of a garbled circuit.
    Label,
}

impl Kind {
    /// How many 64-bit words hold `len` elements.
    #[inline]
    pub const fn words(self, len: usize) -> usize {
        match self {
            Kind::Bit => len.div_ceil(64),
            Kind::Word => len,
            Kind::Label => len.saturating_mul(2),
        }
    }
}

/// Applies all of `ops` to the first `tile` elements, then to the next, up to `len`.
///
/// Traffic follows that order, so the two ends of a message have sweeps with the same `len` and
/// `tile`. Each link carries a stream of bits, padded with zeros to a whole byte after each sweep.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sweep {
    pub len: usize,
    /// A power of two, at least 128.
    pub tile: usize,
    pub registers: Vec<Register>,
    pub ops: Vec<MicroOp>,
}

impl Sweep {
    /// What a register holds, if it and its slot exist.
    #[inline]
    pub fn kind(&self, reg: Reg, slots: &[SlotType]) -> Option<Kind> {
        Some(match *self.registers.get(reg.0 as usize)? {
            Register::Scratch(kind) | Register::Splat(kind, _) => kind,
            Register::Read(slot) | Register::Write(slot) => slots.get(slot.0 as usize)?.kind,
            Register::Offset(_) => Kind::Label,
        })
    }
}

/// An index into [`Sweep::registers`]. No operation writes a register that it also reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Reg(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Register {
    /// One tile of temporary space.
    Scratch(Kind),
    /// The current tile of a full slot.
    Read(Slot),
    /// The current tile of a slot that this sweep creates. Written once, and readable after that.
    Write(Slot),
    /// One value in every element.
    Splat(Kind, u64),
    /// In every element, the free-XOR offset of the circuits that this party evaluates. Its low bit
    /// is 1, and it comes from the key of the other three.
    Offset(Party),
}

/// In `Send`, `Receive`, `Digest` and `Combine`, only the low `bytes` bytes (1 to 8) of a word
/// count, and a received word is zero above them. For bits and labels `bytes` is 0.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum MicroOp {
    /// The PRF stream of `(key, site, iteration)`. Drawing it again gives the same values, whatever
    /// the tile size. Sites from 2^31 up belong to the VM.
    Draw {
        dst: Reg,
        key: PartySet,
        site: u32,
    },
    /// Words of the stream of `(key, site, 0)`, from any iteration: a stretch of an input's mask.
    /// The first is at `offset` plus the word in `shift`, modulo 2^40.
    Redraw {
        dst: Reg,
        key: PartySet,
        site: u32,
        offset: u64,
        shift: Option<Slot>,
    },
    /// The elements of `src` that `layout` addresses, moved by the word in `shift`.
    View {
        dst: Reg,
        src: Slot,
        layout: Box<Layout>,
        shift: Option<Slot>,
    },
    Unary {
        op: UnaryOp,
        dst: Reg,
        a: Reg,
    },
    Binary {
        op: BinaryOp,
        dst: Reg,
        a: Reg,
        b: Reg,
    },
    /// `c + a * b`, or `c - a * b`, on words or bits.
    MulAdd {
        dst: Reg,
        a: Reg,
        b: Reg,
        c: Reg,
        subtract: bool,
    },
    /// `if bit { a } else { b }` on any kind, without a branch.
    Select {
        dst: Reg,
        bit: Reg,
        a: Reg,
        b: Reg,
    },
    /// [`scalar::mul_shift`](crate::scalar::mul_shift).
    MulShift {
        dst: Reg,
        a: Reg,
        b: Reg,
        shift: u8,
        signed: bool,
        round_up: bool,
    },
    /// Chosen bits of each word, by position.
    Planes {
        src: Reg,
        planes: Vec<(u32, Reg)>,
    },
    /// Words from up to 64 bits, lowest first, with zeros above.
    FromPlanes {
        dst: Reg,
        planes: Vec<Reg>,
    },
    /// Chosen columns of a bit tensor of shape `[len, width]`.
    Columns {
        src: Slot,
        width: usize,
        columns: Vec<(u32, Reg)>,
    },
    /// Creates a bit tensor of shape `[len, columns.len()]`.
    FromColumns {
        dst: Slot,
        columns: Vec<Reg>,
    },
    Send {
        to: Party,
        src: Reg,
        bytes: u8,
    },
    Receive {
        from: Party,
        dst: Reg,
        bytes: u8,
    },
    /// Adds to a running digest. Both of its keepers do so in the same order, in sweeps of equal tiles.
    Digest {
        digest: Digest,
        src: Reg,
        bytes: u8,
    },
    /// Adds words or bits to VrfyP0's random linear combination. Each summand comes in the same
    /// order, in sweeps of equal tiles.
    Combine {
        summand: Summand,
        src: Reg,
        bytes: u8,
    },
    /// Keeps a value for the online segment. Items are numbered from 0, and each has one `Put` and
    /// one `Get`, in loops of the same shape and in sweeps of equal `len` and `tile`.
    Put {
        item: u32,
        src: Reg,
    },
    Get {
        item: u32,
        dst: Reg,
    },
    /// Garbles one AND by half gates, from and to zero labels.
    /// The tweaks come from `(evaluator, site, iteration, element, half)`.
    Garble {
        dst: Reg,
        table: [Reg; 2],
        a: Reg,
        b: Reg,
        evaluator: Party,
        site: u32,
    },
    /// Evaluates one AND, from and to active labels. The evaluator is the party that runs this.
    Evaluate {
        dst: Reg,
        table: [Reg; 2],
        a: Reg,
        b: Reg,
        site: u32,
    },
    /// The elements of a `Draw` that `layout` addresses, without the others.
    Sample {
        dst: Reg,
        key: PartySet,
        site: u32,
        layout: Box<Layout>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum UnaryOp {
    /// Any kind.
    Copy,
    /// A bit as the word 0 or 1.
    Widen,
    /// The low bit of a label.
    Colour,
    IntToReal,
    /// To the nearest integer, halves away from zero, saturating.
    RoundReal,
    /// To the integer below, saturating.
    FloorReal,
}

/// On words, as [`scalar::binary`](crate::scalar::binary) defines. The comparisons give bits.
/// On bits there are only `Xor` and `And`, and on labels only `Xor`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum BinaryOp {
    Add,
    Sub,
    Mul,
    And,
    Xor,
    Shl,
    /// Arithmetic.
    Shr,
    Div,
    Rem,
    /// `(a << frac_bits) / b`, for fixed point.
    FixDiv(u8),
    Less,
    Equal,
    RealAdd,
    RealMul,
    RealDiv,
    RealLess,
    RealEqual,
}

/// A running digest, which two parties keep and later compare.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Digest {
    /// What P0 sent to `receiver` in preprocessing, and `cosigner` also knows.
    Stream { receiver: Party, cosigner: Party },
    /// What P1 or P2 sent online, as the other of the two and P3 see it.
    SentBy(Party),
    /// The output labels of the 1-GC variant, as P1 found them and as P2 expects them.
    Labels,
}

impl Digest {
    /// The two parties that keep this digest.
    pub const fn keepers(self) -> PartySet {
        match self {
            Digest::Stream { receiver, cosigner } => PartySet::of(&[receiver, cosigner]),
            Digest::SentBy(sender) => PartySet::ALL.without(Party::P0).without(sender),
            Digest::Labels => PartySet::of(&[Party::P1, Party::P2]),
        }
    }
}

/// The three sides of VrfyP0's equation `first + second = total`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Summand {
    /// Known to P1, and to P0 in an audit.
    First,
    /// Known to P2, and to P0 in an audit.
    Second,
    /// The `w` that P3 received.
    Total,
}
