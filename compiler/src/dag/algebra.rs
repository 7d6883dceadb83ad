//! Ring arithmetic on words and bits alike, with zeros and ones folded away.

use std::hash::Hash;

use tetrad_bytecode::{BinaryOp, Kind, scalar};

use super::{Dag, Id, Local, Place};

impl<X: Clone + Eq + Hash> Dag<X> {
    /// A constant with the kind and length of `like`.
    pub fn splat_like(&mut self, like: Id, value: u64) -> Id {
        let Place { kind, len, .. } = self.place(like);
        self.splat(kind, len, value)
    }

    pub fn add(&mut self, a: Id, b: Id) -> Id {
        self.binary(if self.is_word(a) { BinaryOp::Add } else { BinaryOp::Xor }, a, b)
    }

    pub fn sub(&mut self, a: Id, b: Id) -> Id {
        self.binary(if self.is_word(a) { BinaryOp::Sub } else { BinaryOp::Xor }, a, b)
    }

    pub fn neg(&mut self, a: Id) -> Id {
        let zero = self.splat_like(a, 0);
        self.sub(zero, a)
    }

    pub fn mul(&mut self, a: Id, b: Id) -> Id {
        self.binary(if self.is_word(a) { BinaryOp::Mul } else { BinaryOp::And }, a, b)
    }

    /// `op` with a constant word as its second argument.
    pub fn with_constant(&mut self, op: BinaryOp, a: Id, b: u64) -> Id {
        let b = self.splat_like(a, b);
        self.binary(op, a, b)
    }

    /// `sum + a * b`, or `sum - a * b`.
    pub fn mul_add(&mut self, sum: Id, a: Id, b: Id, subtract: bool) -> Id {
        if self.is_zero(a) || self.is_zero(b) {
            return sum;
        }
        let subtract = subtract && self.is_word(a);
        let by_one = self.as_splat(a) == Some(1) || self.as_splat(b) == Some(1);
        if by_one || (self.is_zero(sum) && !subtract) {
            let product = self.mul(a, b);
            return if subtract { self.sub(sum, product) } else { self.add(sum, product) };
        }
        let Place { kind, len, .. } = self.place(sum);
        self.unfolded(Local::MulAdd { subtract }, &[a.min(b), a.max(b), sum], kind, len)
    }

    pub fn binary(&mut self, op: BinaryOp, a: Id, b: Id) -> Id {
        use BinaryOp::*;
        let Place { kind, len, .. } = self.place(a);
        let kind = match op {
            Less | Equal | RealLess | RealEqual => Kind::Bit,
            _ => kind.max(self.place(b).kind),
        };
        let commutes = matches!(op, Add | Mul | And | Xor | Equal);
        let rank = |id: Id| (self.as_splat(id).is_some(), id);
        let (a, b) = if commutes && rank(a) > rank(b) { (b, a) } else { (a, b) };
        match (op, self.as_splat(a), self.as_splat(b)) {
            (_, Some(a), Some(b)) => return self.splat(kind, len, scalar::binary(op, a, b)),
            (Add | Sub | Xor | Shl | Shr, _, Some(0)) | (Mul, _, Some(1)) => return a,
            (And, _, Some(1)) if kind != Kind::Word => return a,
            (Mul | And, _, Some(0)) => return b,
            (And, ..) if a == b => return a,
            (And, ..) if kind != Kind::Word && self.is_negation(b, a) => {
                return self.splat(kind, len, 0);
            }
            (Sub | Xor, ..) if a == b => return self.splat(kind, len, 0),
            _ => {}
        }
        match self.cancel(op, a, b) {
            Some(simpler) => simpler,
            None => self.unfolded(Local::Binary(op), &[a, b], kind, len),
        }
    }

    /// `(x - y) + y`, `(x + y) - y` and `x - (x - y)`.
    fn cancel(&self, op: BinaryOp, a: Id, b: Id) -> Option<Id> {
        let operands = |id: Id, wanted: BinaryOp| match self.as_local(id)? {
            (&Local::Binary(op), &[x, y]) if op == wanted => Some((x, y)),
            _ => None,
        };
        let minuend = |id, y| operands(id, BinaryOp::Sub).filter(|pair| pair.1 == y).map(|p| p.0);
        let other = |id, op, y| match operands(id, op)? {
            (first, second) if second == y => Some(first),
            (first, second) => (first == y).then_some(second),
        };
        match op {
            BinaryOp::Add => minuend(a, b).or_else(|| minuend(b, a)),
            BinaryOp::Sub => other(a, BinaryOp::Add, b)
                .or_else(|| operands(b, BinaryOp::Sub).filter(|pair| pair.0 == a).map(|p| p.1)),
            BinaryOp::Xor => other(a, op, b).or_else(|| other(b, op, a)),
            _ => None,
        }
    }

    fn is_negation(&self, bit: Id, of: Id) -> bool {
        matches!(self.as_local(bit), Some((Local::Binary(BinaryOp::Xor), &[x, one]))
            if x == of && self.as_splat(one) == Some(1))
    }

    fn is_word(&self, id: Id) -> bool {
        self.place(id).kind == Kind::Word
    }
}
