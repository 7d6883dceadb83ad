//! Enforces an input's range.
//!
//! With `y = x - low = left + right`, the result keeps the `j` low bits of `y`, and bit `j` where
//! that leaves it in range. So it is `x` less a multiple of `2^j`:
//!
//! `x - 2^j * ((left >> j) + (right >> j) + carry - kept)`
//!
//! Only the carry into bit `j` and the kept bit enter the ring, and only `64 - j` bits of that sum
//! are sent. A wide range thus has a long circuit and a short sum, and a narrow one the reverse.
//! As ripples they take 12 bits for each of the `j` positions, and 8 bytes for each byte of the sum.

use tetrad_bytecode::{BinaryOp, Kind, PartySet};

use super::library::Operand;
use super::{Form, Gate, Lowering, Result};
use crate::dag::Id;
use crate::ir::{Confinement, Value};
use crate::options::Choice;

/// The method with the fewest rounds that enforces a range for at most 100 bytes an element.
/// The bounds are measured, and a test tries every width.
pub(crate) fn widest_confining_method(low: i64, high: i64, elements: usize) -> Choice {
    match Confinement::new(low, high) {
        // Each message is padded to a byte, so a ripple saves nothing on a single element.
        _ if elements == 1 => Choice::Radix4,
        Some(Confinement { bits: ..=27, .. } | Confinement { extra: 0, .. }) => Choice::Radix4,
        Some(Confinement { bits: 28 | 32 | 33, .. }) => Choice::Radix2,
        _ => Choice::Ripple,
    }
}

impl Lowering<'_> {
    pub(super) fn confine(&mut self, value: Value, low: i64, high: i64) -> Result<Form> {
        let x = self.ring(self.node(value).args[0])?;
        let Some(range) = Confinement::new(low, high) else { return Ok(Form::ring(x)) };
        if range.bits == 0 {
            return Ok(Form::ring(self.net.splat_like(x, low as u64)));
        }
        if self.net.is_public(x) {
            return Ok(Form::ring(self.confine_public(x, range)));
        }
        let j = range.bits as usize;
        let offset = self.net.with_constant(BinaryOp::Sub, x, low as u64);
        let sides = self.addends(offset, 64);
        let [left, right] = sides.map(|side| self.net.planes(side, j + 1));
        let extra = Operand::ConstantBits((0..j).map(|bit| range.extra >> bit & 1).collect());
        let operands = [Operand::Wires(&left), Operand::Wires(&right), extra, self.radix()];
        let wires = self.library_circuit("confine_split", &operands)?;
        let zero = self.net.splat_like(wires[0], 0);
        let kept = if range.extra == 0 { zero } else { wires[j] };
        let (top, carry) = (wires[j + 1], wires[j + 2]);

        // With two bits left, even a sum of one byte costs more than clearing them one by one.
        let excess = match j {
            63 => {
                let cleared = self.net.add(top, kept);
                self.sign_bit(cleared)
            }
            62 if range.extra > 0 => {
                let (cleared, none) = (self.net.add(top, kept), self.net.splat_like(x, 0));
                let lower = self.multiple(j, [none, none, cleared, zero]);
                let sign = self.ring_to_planes(offset, 64)?[63];
                let upper = self.sign_bit(sign);
                self.net.add(lower, upper)
            }
            _ => {
                let [left, right] =
                    sides.map(|side| self.net.with_constant(BinaryOp::Shr, side, j as u64));
                self.multiple(j, [left, right, carry, kept])
            }
        };
        // Whichever form no one uses is dropped with the other dead gates.
        let planes = [&wires[..j], &[kept, zero]].concat();
        let wires = (low == 0).then(|| self.trimmed(value, &planes).into());
        Ok(Form { wires, ..Form::ring(self.net.sub(x, excess)) })
    }

    fn multiple(&mut self, shift: usize, terms: [Id; 4]) -> Id {
        self.net.gate(Gate::Multiple(shift as u8), &terms, Kind::Word, PartySet::NONE)
    }

    fn sign_bit(&mut self, bit: Id) -> Id {
        self.net.gate(Gate::SignBit, &[bit], Kind::Word, PartySet::NONE)
    }

    fn confine_public(&mut self, x: Id, Confinement { low, bits, extra }: Confinement) -> Id {
        let offset = self.net.with_constant(BinaryOp::Sub, x, low as u64);
        let masks = [(1 << bits) - 1, u64::MAX >> (63 - bits)];
        let [rest, with_top] =
            masks.map(|mask| self.net.with_constant(BinaryOp::And, offset, mask));
        let has_room = self.net.with_constant(BinaryOp::Less, rest, extra);
        let kept = self.net.select(has_room, with_top, rest);
        self.net.with_constant(BinaryOp::Add, kept, low as u64)
    }
}
