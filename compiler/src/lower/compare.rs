//! `<` and `==` on words.

use tetrad_bytecode::BinaryOp;

use super::library::Operand;
use super::{Lowering, Result};
use crate::dag::Id;
use crate::ir::Value;

impl Lowering<'_> {
    pub(super) fn less(&mut self, a: Value, b: Value) -> Result<Id> {
        let width = self.difference_width(a, b);
        if self.compares_wires(a, b) || (self.mode.garbles && width.is_none()) {
            return self.compare_wires("less", a, b);
        }
        let (a, b) = (self.ring(a)?, self.ring(b)?);
        let difference = self.net.sub(a, b);
        match width {
            Some(width) => Ok(self.ring_to_planes(difference, width)?[width - 1]),
            None => self.less_over_whole_range(a, b),
        }
    }

    pub(super) fn equal(&mut self, a: Value, b: Value) -> Result<Id> {
        if self.compares_wires(a, b) {
            return self.compare_wires("equal", a, b);
        }
        let width = self.difference_width(a, b).unwrap_or(64);
        let (a, b) = (self.ring(a)?, self.ring(b)?);
        let difference = self.net.sub(a, b);
        let (function, [x, y]) = if self.mode.garbles {
            let zero = self.net.splat_like(difference, 0);
            ("equal", [self.ring_to_planes(difference, width)?, self.net.planes(zero, width)])
        } else {
            let sides = self.addends(difference, width);
            ("equal_split", sides.map(|side| self.net.planes(side, width)))
        };
        Ok(self
            .library_circuit(function, &[Operand::Wires(&x), Operand::Wires(&y), self.radix()])?[0])
    }

    /// One comparison of all the words' bits end to end. `args` are one list and then the other.
    pub(super) fn precedes(&mut self, args: &[Value]) -> Result<Id> {
        let (first, second) = args.split_at(args.len() / 2);
        let (mut x, mut y) = (Vec::new(), Vec::new());
        for (&a, &b) in first.iter().zip(second).rev() {
            let width = self.width(a).max(self.width(b));
            let (mut a, mut b) = (self.planes_extended(a, width)?, self.planes_extended(b, width)?);
            // A set sign makes a word the lesser, so the signs change sides.
            std::mem::swap(&mut a[width - 1], &mut b[width - 1]);
            x.extend(a);
            y.extend(b);
        }
        let zero = self.net.splat_like(x[0], 0);
        let (mut x, mut y): (Vec<Id>, Vec<Id>) =
            x.into_iter().zip(y).filter(|(a, b)| a != b).unzip();
        if x.is_empty() {
            return Ok(zero);
        }
        x.push(zero);
        y.push(zero);
        Ok(self.library_circuit("less", &[Operand::Wires(&x), Operand::Wires(&y), self.radix()])?
            [0])
    }

    /// A difference in the ring is free and leaves one word to convert, so it is taken if it can be.
    fn compares_wires(&self, a: Value, b: Value) -> bool {
        self.only_in_wires(a) || self.only_in_wires(b) || (self.has_wires(a) && self.has_wires(b))
    }

    fn compare_wires(&mut self, function: &'static str, a: Value, b: Value) -> Result<Id> {
        let width = self.width(a).max(self.width(b));
        let (a, b) = (self.planes_extended(a, width)?, self.planes_extended(b, width)?);
        Ok(self
            .library_circuit(function, &[Operand::Wires(&a), Operand::Wires(&b), self.radix()])?[0])
    }

    /// The bits that `a - b` needs, unless it may overflow.
    fn difference_width(&self, a: Value, b: Value) -> Option<usize> {
        Some(self.range(a).minus(self.range(b))?.width() as usize)
    }

    /// `a < b` where the sign of `a - b` does not tell.
    ///
    /// With 2^63 added to both, `a < b` just when their unsigned difference borrows. Each of `a`, `b`
    /// and `a - b` is a left plus a right addend, less 2^64 if those carry out. So the borrow is the
    /// XOR of the three carries and of each side's own borrow, and takes no round beyond the adders'.
    fn less_over_whole_range(&mut self, a: Id, b: Id) -> Result<Id> {
        const TOP: u64 = 1 << 63;
        let [[a_left, a_right], [b_left, b_right]] = [a, b].map(|word| self.addends(word, 64));
        let left_borrows = self.net.binary(BinaryOp::Less, a_left, b_left);
        let [a_left, b_left, a_signed, b_signed] = [a_left, b_left, a_right, b_right]
            .map(|word| self.net.with_constant(BinaryOp::Xor, word, TOP));
        let right_borrows = self.net.binary(BinaryOp::Less, a_signed, b_signed);
        let difference = [self.net.sub(a_left, b_left), self.net.sub(a_right, b_right)];
        let mut borrow = self.net.add(left_borrows, right_borrows);
        for addends in [[a_left, a_right], [b_left, b_right], difference] {
            let zero = self.net.splat_like(borrow, 0);
            let [left, right] =
                addends.map(|side| [self.net.planes(side, 64), vec![zero]].concat());
            let operands = [Operand::Wires(&left), Operand::Wires(&right), self.radix()];
            let carry = self.library_circuit("add_split", &operands)?[64];
            borrow = self.net.add(borrow, carry);
        }
        Ok(borrow)
    }
}
