//! The garbled world: free XOR and half gates, with P1, or P1 and P2, as evaluators.
//!
//! For each evaluator the other three parties share the offset. P0 and P3 garble in preprocessing:
//! P0 sends the tables and P3 co-signs them. A shared value enters as three addends, each known to
//! two garblers. For the evaluator P1 they are, and for P2 likewise:
//!
//! - `m - l2`, whose labels P2 sends online and P3 co-signs;
//! - `-l3`, whose labels P0 sends in preprocessing and P2 co-signs;
//! - `-l1`, whose active labels P0, P3 and the evaluator draw, so that none is sent.
//!
//! P2 lacks the last kind, so it cannot garble. A result leaves only under a fresh mask that P0 and
//! P3 hold, and is shared again: nothing is opened before the verdict.

use tetrad_bytecode::Party::{self, P0, P1, P2, P3};
use tetrad_bytecode::{Digest, Kind, PartySet, UnaryOp};

use super::Protocols;
use super::joint::{Action, all_but, only};
use super::sharing::Share;
use crate::dag::{Id, Op, Place};
use crate::lower::RIGHT;
use crate::options::Garbling;

/// A wire of one evaluator's circuit.
#[derive(Clone, Copy)]
pub(super) struct Wire {
    /// The label of 0, which P0 and P3 know.
    pub zero: Id,
    /// The label of the wire's value, which the evaluator knows.
    pub active: Id,
}

/// One wire for each evaluator.
pub(super) type Wires = smallvec::SmallVec<[Wire; 2]>;

fn other_evaluator(evaluator: Party) -> Party {
    if evaluator == P1 { P2 } else { P1 }
}

impl Protocols<'_> {
    pub(super) fn evaluators(&self) -> &'static [Party] {
        match self.garbling {
            Garbling::One => &[P1],
            Garbling::Two => &[P1, P2],
        }
    }

    /// `label`, plus the offset where `bit` is set.
    fn with_offset(&mut self, label: Id, bit: Id, evaluator: Party) -> Id {
        let place = Place::public(Kind::Label, self.joint.place(bit).len);
        let place = Place { holders: all_but(evaluator), ..place };
        let offset = self.joint.intern(Op::Own(Action::Offset(evaluator)), &[], place);
        let none = self.joint.splat_like(offset, 0);
        let offset = self.joint.select(bit, offset, none);
        self.joint.add(label, offset)
    }

    pub(super) fn public_wire(&mut self, bit: Id, evaluator: Party) -> Wire {
        let len = self.joint.place(bit).len;
        let active = self.joint.splat(Kind::Label, len, 0);
        Wire { zero: self.with_offset(active, bit, evaluator), active }
    }

    /// One of the three addends of a share, as this evaluator's garblers know it.
    pub(super) fn addend(&mut self, x: Share, addend: u8, evaluator: Party) -> Id {
        let (own, other) =
            (x.alpha[evaluator.index()], x.alpha[other_evaluator(evaluator).index()]);
        match addend {
            0 => {
                let m = self.masked(x);
                let m = self.joint.pick(only(P3), x.m, m);
                self.joint.sub(m, other)
            }
            1 => self.joint.neg(x.l3),
            _ => self.joint.neg(own),
        }
    }

    /// The labels of one bit of that addend.
    pub(super) fn input_wire(
        &mut self,
        bit: Id,
        addend: u8,
        evaluator: Party,
        place: Place,
    ) -> Wire {
        let other = other_evaluator(evaluator);
        let route = match addend {
            0 | 1 if self.joint.place(bit).holders == PartySet::ALL => {
                return self.public_wire(bit, evaluator);
            }
            0 => [other, P3, evaluator],
            1 => [P0, other, evaluator],
            _ => {
                let active = self.joint.fresh(all_but(other), place);
                return Wire { zero: self.with_offset(active, bit, evaluator), active };
            }
        };
        let zero = self.joint.fresh(all_but(evaluator), place);
        let label = self.with_offset(zero, bit, evaluator);
        Wire { zero, active: self.joint.joint_send(label, route, 0) }
    }

    /// The three addends of a shared bit are joined by free XORs.
    pub(super) fn garble_bit(&mut self, bit: Share, evaluator: Party, place: Place) -> Wire {
        let wires = [0, 1, 2].map(|addend| {
            let value = self.addend(bit, addend, evaluator);
            self.input_wire(value, addend, evaluator, place)
        });
        wires[1..].iter().fold(wires[0], |sum, wire| Wire {
            zero: self.joint.add(sum.zero, wire.zero),
            active: self.joint.add(sum.active, wire.active),
        })
    }

    /// Two labels of table, in preprocessing.
    pub(super) fn garbled_and(&mut self, a: Wire, b: Wire, evaluator: Party, place: Place) -> Wire {
        let site = self.joint.site();
        let place = Place { holders: RIGHT, online: false, ..place };
        let zero =
            self.joint.push(Op::Own(Action::Garble { evaluator, site }), &[a.zero, b.zero], place);
        let tables = [0, 1].map(|_| self.joint.push(Op::Own(Action::Table), &[zero], place));
        let [first, second] =
            tables.map(|table| self.joint.joint_send(table, [P0, P3, evaluator], 0));
        let args = [a.active, b.active, first, second];
        let place =
            Place { holders: only(evaluator), ..self.joint.meet(&args, Kind::Label, place.len) };
        Wire { zero, active: self.joint.push(Op::Own(Action::Evaluate { site }), &args, place) }
    }

    /// Lets P1 and P2 know a masked bit. An evaluator gets its decoding bit in preprocessing.
    ///
    /// With one circuit, P1 then sends the bit to P2. P2 is sent the zero label in preprocessing
    /// and knows the offset, so both can digest the active label, which P1 cannot forge.
    pub(super) fn decode(&mut self, wires: &Wires) -> Id {
        let decoded = wires.iter().zip(self.evaluators()).map(|(wire, &evaluator)| {
            self.joint.decoded.insert((wire.zero, evaluator));
            let decoding = self.joint.unary(UnaryOp::Colour, wire.zero);
            let decoding = self.joint.joint_send(decoding, [P0, P3, evaluator], 0);
            let colour = self.joint.unary(UnaryOp::Colour, wire.active);
            self.joint.add(colour, decoding)
        });
        let (at_p1, at_p2) = match decoded.collect::<Vec<_>>()[..] {
            [at_p1, at_p2] => (at_p1, at_p2),
            ref alone => (alone[0], self.tell_p2(alone[0], wires[0])),
        };
        self.joint.pick(only(P1), at_p1, at_p2)
    }

    fn tell_p2(&mut self, bit: Id, wire: Wire) -> Id {
        let received = self.joint.send(&[bit], P1, P2, 0);
        let zero = self.joint.joint_send(wire.zero, [P0, P3, P2], 0);
        let expected = self.with_offset(zero, received, P1);
        let label = self.joint.pick(only(P1), wire.active, expected);
        self.joint.digest(Digest::Labels, label, 0, &[received]);
        received
    }
}
