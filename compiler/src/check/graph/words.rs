//! Operations on the words behind numbers, and the promises made about them.

use super::{Graph, Result, Tensor, word};
use crate::check::limits::MAX_FOLDED;
use crate::ir::{BinaryOp, Data, Elem, Op};

impl Graph {
    pub fn bits(&mut self, x: &Tensor) -> Result<Tensor> {
        let x = self.encoded(x)?;
        let shape = [&x.shape[..], &[64]].concat();
        let count = self.admit(&shape)?;
        match x.known() {
            Some(data) if count <= MAX_FOLDED => {
                self.charge_words(count)?;
                let bits =
                    (0..count).map(|position| word(data, position / 64) >> (position % 64) & 1);
                Ok(Tensor::of_words(Elem::Bit, shape, bits.collect()))
            }
            _ => self.emit(Op::Bits, &[&x], Elem::Bit, shape),
        }
    }

    /// `x` has a last axis of at most 64 bits.
    pub fn pack(&mut self, x: &Tensor) -> Result<Tensor> {
        let (shape, width) = (x.shape[..x.rank() - 1].to_vec(), x.shape[x.rank() - 1]);
        let pack = |bits: &[u64]| bits.iter().rev().fold(0, |word, bit| word << 1 | bit);
        match x.known() {
            Some(Data::Splat(bit)) => {
                Ok(Tensor::splat(Elem::Int, shape, pack(&[*bit; 64][..width])))
            }
            Some(Data::Full(bits)) => {
                self.charge_words(bits.len())?;
                Ok(Tensor::of_words(Elem::Int, shape, bits.chunks(width).map(pack).collect()))
            }
            None => self.emit(Op::FromBits, &[x], Elem::Int, shape),
        }
    }

    /// The encoding of a `fix` as an `int`, or the reverse.
    pub fn reinterpret(&mut self, x: &Tensor) -> Result<Tensor> {
        let x = self.encoded(x)?;
        let elem = if x.elem == Elem::Fix { Elem::Int } else { Elem::Fix };
        self.elementwise(Op::Reinterpret, elem, [&x], |[word]| word)
    }

    /// A constant goes to the nearer of its two neighbours.
    pub fn truncate(&mut self, x: &Tensor, shift: u32) -> Result<Tensor> {
        if shift == 0 {
            return Ok(x.clone());
        }
        let nearest =
            |[word]: [u64; 1]| ((i128::from(word as i64) + (1 << (shift - 1))) >> shift) as u64;
        self.elementwise(Op::Truncate(shift), Elem::Int, [x], nearest)
    }

    /// The same values, hidden from folding: a random mask is put on and taken off.
    pub fn conceal(&mut self, x: &Tensor) -> Result<Tensor> {
        if x.secret || x.is_empty() {
            return Ok(x.clone());
        }
        if x.is_fix() {
            let raw = self.reinterpret(x)?;
            let raw = self.conceal(&raw)?;
            return self.reinterpret(&raw);
        }
        let (on, off) = if x.elem == Elem::Bit {
            (BinaryOp::Xor, BinaryOp::Xor)
        } else {
            (BinaryOp::Add, BinaryOp::Sub)
        };
        let mask = self.emit(Op::Random, &[], x.elem, x.shape.clone())?;
        let masked = self.primitive(on, x, &mask)?;
        self.primitive(off, &masked, &mask)
    }

    pub fn require(&mut self, x: &Tensor, condition: &Tensor, message: &str) -> Result<Tensor> {
        let shape = self.common_shape(&[x, condition])?;
        let x = if condition.secret { self.encoded(x)? } else { x.clone() };
        let x = self.broadcast_to(&x, &shape)?;
        self.charge_words(condition.stored().len())?;
        if condition.known().is_some() && !condition.stored().contains(&0) {
            return Ok(x);
        }
        self.charge(message.len() / 16)?;
        let condition = self.broadcast_to(condition, &shape)?;
        self.emit(Op::Require(message.into()), &[&x, &condition], x.elem, shape)
    }

    /// The bounds are encoded. A public value gains nothing from them, unless it breaks them.
    pub fn assume(&mut self, x: &Tensor, low: i64, high: i64) -> Result<Tensor> {
        let scale = self.scale();
        let holds = |&word: &u64| match x.elem {
            Elem::Real => (low..=high).contains(&((f64::from_bits(word) * scale).round() as i64)),
            _ => (low..=high).contains(&(word as i64)),
        };
        self.charge_words(x.stored().len())?;
        if (x.known().is_some() || x.elem == Elem::Real) && x.stored().iter().all(holds) {
            return Ok(x.clone());
        }
        let x = self.encoded(x)?;
        self.emit(Op::Assume(low, high), &[&x], x.elem, x.shape.clone())
    }
}
