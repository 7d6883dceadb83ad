//! What a program takes and gives: the part that all four files have in common.

use serde::{Deserialize, Serialize};

use crate::{Kind, Party, PartySet};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Interface {
    pub security: Security,
    pub frac_bits: u32,
    /// Names of the clients, which [`Endpoint::Client`] indexes.
    pub clients: Vec<String>,
    pub inputs: Vec<InputSpec>,
    pub outputs: Vec<OutputSpec>,
}

impl Interface {
    /// Whether some output goes to the store.
    pub fn stores(&self) -> bool {
        self.outputs.iter().any(|output| output.to.contains(&Endpoint::Store))
    }
}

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
    Int,
    Fix,
    Bit,
}

impl Element {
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
    Server(Party),
    Client(u16),
    Store,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct InputSpec {
    pub name: String,
    pub element: Element,
    pub shape: Vec<usize>,
    pub from: Endpoint,
    /// Inclusive bounds on the encoded value, which the dealer checks.
    pub range: Option<(i64, i64)>,
}

impl InputSpec {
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OutputSpec {
    pub name: String,
    pub element: Element,
    pub shape: Vec<usize>,
    pub to: Vec<Endpoint>,
}

impl OutputSpec {
    pub fn elements(&self) -> usize {
        self.shape.iter().product()
    }
}

/// One of the four shares of a value, which is `masked - mask1 - mask2 - mask3`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Part {
    Masked,
    Mask1,
    Mask2,
    Mask3,
}

impl Part {
    pub const ALL: [Part; 4] = [Part::Masked, Part::Mask1, Part::Mask2, Part::Mask3];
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

    pub const fn holders(self) -> PartySet {
        PartySet::ALL.without(self.lacked_by())
    }
}
