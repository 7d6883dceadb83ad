//! The gate net: a program as the gates that the protocols offer.
//!
//! A node's holders tell who knows its value. All four know a public one. P1 and P2 know a *left*
//! value, and P0 and P3 a *right* one, so work within a side is local. Nobody knows a shared value,
//! or a garbled one, whose kind is `Label`.
//!
//! A public value that follows from an opening is *opened*. Preprocessing cannot wait for it, so it
//! meets a secret in two ways only: as a trivial `Share`, or as an address, with a `Remask` after.

use tetrad_bytecode::{BinaryOp, Kind, Party, PartySet};

use crate::dag::{Dag, Id, Local, Op, Place};
use crate::options::Truncation;

pub(crate) type Net = Dag<Gate>;

pub(crate) const LEFT: PartySet = PartySet::of(&[Party::P1, Party::P2]);
pub(crate) const RIGHT: PartySet = PartySet::of(&[Party::P0, Party::P3]);

/// Besides these, a local `Mul`, `And` or `MatMul` of values that no party holds is a product gate.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Gate {
    Input(u32),
    /// `(labels..)`: a uniform value that only its holders know. If it is to mask labels, they are
    /// its arguments, so that it is fresh exactly when they are.
    Random,
    /// A product of three or four factors.
    Product,
    /// `(bit, word)`: the word where the bit is set, and 0 elsewhere.
    Inject,
    /// `(left, right, plus, minus)`: `2^shift * (left + right + plus - minus)`, for a word from each
    /// side and two bits.
    Multiple(u8),
    /// `(bit)`: `2^63 * bit`.
    SignBit,
    /// `(x, factor)`: `x * factor / 2^shift`, rounded without bias. The factor is public.
    Scale(u8, Truncation),
    /// `(scale)`: equal to its argument but for the top `shift` bits, and ready a round earlier.
    Unwrapped,
    /// `(x)`: the left or the right of the two addends of a shared word.
    Addend(PartySet),
    /// `(x)`: one garbled bit of one of the three addends of a shared word.
    GarbledAddend {
        addend: u8,
        bit: u8,
    },
    /// `(bit)`: a shared or right bit, garbled.
    Garble,
    /// `(label)`: a garbled bit, shown to the left side. A fresh right value must mask it.
    Decode,
    /// `(x)`: the low `width` bits of `x`, public after the checkpoint that starts this region.
    /// `reveals` is a position in [`Lowered::reveals`](super::Lowered::reveals).
    Open {
        width: u8,
        reveals: Option<u32>,
    },
    /// `(bit)`: if the public bit is set, this step is its loop's last.
    Break,
    /// `(x)`: a value that some know, as a share.
    Share,
    /// `(x)`: a share whose masks depend on an opening, under new ones that do not.
    Remask,
    /// A uniform order that only its holders know.
    Permutation,
    /// `(permutation, columns..)`: stands for all the columns in that order, right in so many low
    /// bytes of a word.
    Shuffle(u8),
    /// `(shuffle)`: one of its columns.
    Shuffled(u32),
}

impl Gate {
    /// Whether it draws or acts anew each time, and so must be neither shared nor lifted out of a loop.
    #[deny(clippy::wildcard_enum_match_arm)]
    fn is_fresh(self) -> bool {
        match self {
            Gate::Random | Gate::Permutation | Gate::Open { .. } | Gate::Break => true,
            Gate::Input(_)
            | Gate::Product
            | Gate::Inject
            | Gate::Multiple(_)
            | Gate::SignBit
            | Gate::Scale(..)
            | Gate::Unwrapped
            | Gate::Addend(_)
            | Gate::GarbledAddend { .. }
            | Gate::Garble
            | Gate::Share
            | Gate::Remask
            | Gate::Shuffle(_)
            | Gate::Shuffled(_)
            | Gate::Decode => false,
        }
    }
}

impl Net {
    pub fn is_public(&self, id: Id) -> bool {
        self.place(id).holders == PartySet::ALL
    }

    pub fn is_opened(&self, id: Id) -> bool {
        self.is_public(id) && self.place(id).online
    }

    pub fn is_garbled(&self, id: Id) -> bool {
        self.place(id).kind == Kind::Label
    }

    pub fn is_shared(&self, id: Id) -> bool {
        self.place(id).holders.is_empty() && !self.is_garbled(id)
    }

    /// Whether this is an elementwise product that takes an exchange.
    pub fn is_product(&self, id: Id) -> bool {
        let multiplies = matches!(
            self[id].op,
            Op::Local(Local::Binary(BinaryOp::Mul | BinaryOp::And)) | Op::Own(Gate::Product)
        );
        multiplies && self.is_shared(id) && !self[id].args.iter().any(|&arg| self.is_public(arg))
    }

    /// A gate with the length of its first argument.
    pub fn gate(&mut self, gate: Gate, args: &[Id], kind: Kind, holders: PartySet) -> Id {
        let place = Place { holders, ..self.meet(args, kind, self.place(args[0]).len) };
        self.place_gate(gate, args, place)
    }

    /// A fresh gate stays where the program has it. Any other goes where `place` says, once.
    pub fn place_gate(&mut self, gate: Gate, args: &[Id], place: Place) -> Id {
        if gate.is_fresh() {
            let region = self.regions.last();
            return self.push(Op::Own(gate), args, Place { region, ..place });
        }
        self.intern(Op::Own(gate), args, place)
    }

    /// A random value for P0 and P3 that hides these labels. It is shared and lifted with them, as
    /// the same labels under the same mask show nothing new.
    pub fn mask_for(&mut self, labels: &[Id], kind: Kind) -> Id {
        let place = Place { holders: RIGHT, ..self.meet(labels, kind, self.place(labels[0]).len) };
        self.intern(Op::Own(Gate::Random), labels, place)
    }

    /// The label that a shared bit was made from, if any.
    pub fn garbled_twin(&self, bit: Id) -> Option<Id> {
        let (Local::Binary(BinaryOp::Xor), &[a, b]) = self.as_local(bit)? else { return None };
        let (mask, decoded) = (&self[a.min(b)], &self[a.max(b)]);
        let (Op::Own(Gate::Random), &[label]) = (&mask.op, &mask.args[..]) else { return None };
        let decodes_it = decoded.op == Op::Own(Gate::Decode) && {
            let masked = &self[decoded.args[0]].args;
            masked.iter().any(|&arg| self[arg].args[..] == [a.min(b)])
        };
        decodes_it.then_some(label)
    }

    pub fn inject(&mut self, bit: Id, word: Id) -> Id {
        if self.is_public(bit) || self.is_zero(word) {
            let zero = self.splat_like(word, 0);
            return self.select(bit, word, zero);
        }
        self.gate(Gate::Inject, &[bit, word], Kind::Word, PartySet::NONE)
    }
}
