//! What a program takes and gives: the part that all four files have in common.

use serde::{Deserialize, Serialize};

use crate::{Kind, Party, PartySet};

/// What a program takes and gives.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Interface {
    /// The mode that it was compiled for.
    pub security: Security,
    /// The fractional bits of a `fix`.
    pub frac_bits: u32,
    /// Names of the clients, which [`Endpoint::Client`] indexes.
    pub clients: Vec<String>,
    /// In source order.
    pub inputs: Vec<InputSpec>,
    /// In source order.
    pub outputs: Vec<OutputSpec>,
}

impl Interface {
    /// Whether some output goes to the store.
    pub fn stores(&self) -> bool {
        self.outputs.iter().any(|output| output.to.contains(&Endpoint::Store))
    }
}

/// What happens when a server cheats or dies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Security {
    /// All honest parties get their outputs, or nobody does.
    #[default]
    Fair,
    /// Outputs always arrive, if need be from a trusted party that sees the inputs.
    Robust,
}

/// The element type of an input or output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Element {
    /// A 64-bit integer.
    Int,
    /// A fixed-point number, as an integer over 2^`frac_bits`.
    Fix,
    /// 0 or 1.
    Bit,
}

impl Element {
    /// How it is held in a tensor.
    pub fn kind(self) -> Kind {
        match self {
            Element::Int | Element::Fix => Kind::Word,
            Element::Bit => Kind::Bit,
        }
    }
}

/// Where an input comes from, or an output goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Endpoint {
    /// One of the four servers.
    Server(Party),
    /// An index into [`Interface::clients`].
    Client(u16),
    /// The servers' stores.
    Store,
}

/// One `input` of a program.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InputSpec {
    /// As in the source.
    pub name: String,
    /// Its element type.
    pub element: Element,
    /// Empty for a scalar.
    pub shape: Vec<usize>,
    /// Who gives it.
    pub from: Endpoint,
    /// Inclusive bounds on the encoded value. A dealer refuses a value outside them.
    pub range: Option<(i64, i64)>,
}

impl InputSpec {
    /// The product of its sizes.
    pub fn elements(&self) -> usize {
        self.shape.iter().product()
    }

    /// Whether this mask share is zero. The share that a dealing server lacks would be known to all
    /// four, so it hides nothing. Any other share of input `i`, unless stored, is drawn from the
    /// key of its holders at site `i`, iteration 0.
    pub fn is_zero(&self, mask: Part) -> bool {
        matches!(self.from, Endpoint::Server(dealer)
            if mask != Part::Masked && !mask.holders().contains(dealer))
    }
}

/// One `output` of a program.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OutputSpec {
    /// As in the source.
    pub name: String,
    /// Its element type.
    pub element: Element,
    /// Empty for a scalar.
    pub shape: Vec<usize>,
    /// Who gets it.
    pub to: Vec<Endpoint>,
}

impl OutputSpec {
    /// The product of its sizes.
    pub fn elements(&self) -> usize {
        self.shape.iter().product()
    }
}

/// One of the four shares of a value, which is `masked - mask1 - mask2 - mask3`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Part {
    /// The value plus all three masks.
    Masked,
    /// The mask that P2 lacks.
    Mask1,
    /// The mask that P1 lacks.
    Mask2,
    /// The mask that P3 lacks.
    Mask3,
}

impl Part {
    /// The masked value, then the masks.
    pub const ALL: [Part; 4] = [Part::Masked, Part::Mask1, Part::Mask2, Part::Mask3];
    /// The three masks.
    pub const MASKS: [Part; 3] = [Part::Mask1, Part::Mask2, Part::Mask3];

    /// The one server that lacks this share.
    pub const fn lacked_by(self) -> Party {
        match self {
            Part::Masked => Party::P0,
            Part::Mask1 => Party::P2,
            Part::Mask2 => Party::P1,
            Part::Mask3 => Party::P3,
        }
    }

    /// The three servers that hold this share.
    pub const fn holders(self) -> PartySet {
        PartySet::ALL.without(self.lacked_by())
    }
}
