//! Matrix products and sums.

use super::{Form, Graph, Result, Tensor, broadcast_shapes, word};
use crate::check::limits::MAX_FOLDED;
use crate::ir::{BinaryOp, Data, Elem, Op};

fn add(elem: Elem, a: u64, b: u64) -> u64 {
    match elem {
        Elem::Real => (f64::from_bits(a) + f64::from_bits(b)).to_bits(),
        Elem::Bit => a ^ b,
        Elem::Int | Elem::Fix => a.wrapping_add(b),
    }
}

fn multiply(elem: Elem, a: u64, b: u64) -> u64 {
    match elem {
        Elem::Real => (f64::from_bits(a) * f64::from_bits(b)).to_bits(),
        _ => a.wrapping_mul(b),
    }
}

impl Graph {
    /// NumPy's `matmul`.
    pub fn matmul(&mut self, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        let mismatch = |explanation: String| {
            self.fault("mismatched shapes", format!("`{a}` @ `{b}`"))
                .explain(explanation)
                .hint("`@` takes `[..., m, k]` and `[..., k, n]`, or vectors. `transpose` swaps a matrix's axes, and `*` scales.")
        };
        if a.rank() == 0 || b.rank() == 0 {
            return Err(mismatch("A scalar has no axis to sum over.".into()));
        }
        let (a_batch, a_matrix) = a.shape.split_at(a.rank().saturating_sub(2));
        let (b_batch, b_matrix) = b.shape.split_at(b.rank().saturating_sub(2));
        let (rows, inner, columns) = (&a_matrix[..a_matrix.len() - 1], b_matrix[0], &b_matrix[1..]);
        let a_inner = a_matrix[a_matrix.len() - 1];
        if a_inner != inner {
            return Err(mismatch(format!(
                "The sizes that are summed over differ: {a_inner} and {inner}."
            )));
        }
        let batch = broadcast_shapes(a_batch, b_batch)
            .ok_or_else(|| mismatch("The axes before the last two do not broadcast.".into()))?;
        let shape = [&batch, rows, columns].concat();
        if self.admit(&shape)? == 0 || inner == 0 {
            return Ok(Tensor::zeros(
                if a.is_fix() || b.is_fix() { Elem::Real } else { Elem::Int },
                shape,
            ));
        }

        for (form, x, reals) in [(Form::SecretFirst, a, b), (Form::RealsFirst, b, a)] {
            self.charge(reals.stored().len() / 16)?;
            if x.secret && self.loses_by_rounding(reals) {
                return self.scaled(form, x, reals, shape.iter().product());
            }
        }

        let (mut count, mut m) = (batch.iter().product(), rows.iter().product());
        let (left, right);
        if b_batch.iter().all(|&size| size == 1) {
            (count, m) = (1, count * m);
            (left, right) = (a.clone(), b.clone());
        } else {
            left = self.broadcast_to(a, &[&batch, a_matrix].concat())?;
            right = self.broadcast_to(b, &[&batch, b_matrix].concat())?;
        }
        let left = self.reshape(&left, &[count, m, inner])?;
        let right = self.reshape(&right, &[count, inner, columns.iter().product()])?;
        let product = self.batched_product(&left, &right)?;
        self.reshape(&product, &shape)
    }

    fn batched_product(&mut self, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        let shape = vec![a.shape[0], a.shape[1], b.shape[2]];
        let terms = a.elements().saturating_mul(b.shape[2]);
        if a.known().is_some() && b.known().is_some() && terms <= MAX_FOLDED {
            self.charge_words(terms)?;
            let elem = if a.is_fix() || b.is_fix() { Elem::Real } else { Elem::Int };
            let (a, b) = (self.convert(a, elem)?, self.convert(b, elem)?);
            let at = |x: &Tensor, position| x.known().map_or(0, |data| word(data, position));
            let (m, k, n) = (shape[1], a.shape[2], shape[2]);
            let words = (0..terms / k).map(|position| {
                let (row, column) = (position / n, position % n);
                let term =
                    |i| multiply(elem, at(&a, row * k + i), at(&b, (row / m * k + i) * n + column));
                (0..k).fold(0, |sum, i| add(elem, sum, term(i)))
            });
            return self.finite(Tensor::of_words(elem, shape, words.collect()));
        }
        if self.loses_by_rounding(a) || self.loses_by_rounding(b) {
            let (a, b) = (self.convert(a, Elem::Real)?, self.convert(b, Elem::Real)?);
            let (a, b) = (self.unfolded(&a)?, self.unfolded(&b)?);
            return self.product_of_reals(&a, &b);
        }
        let (a, b) = (self.encoded(a)?, self.encoded(b)?);
        if a.elem == Elem::Int && b.elem == Elem::Fix {
            // The IR wants the `fix` first.
            let (a, b) = (self.permute(&a, &[0, 2, 1])?, self.permute(&b, &[0, 2, 1])?);
            let transposed = self.batched_product(&b, &a)?;
            return self.permute(&transposed, &[0, 2, 1]);
        }
        self.emit(Op::MatMul, &[&a, &b], a.elem, shape)
    }

    /// A batched product of public reals, in parts whose terms fit in memory.
    fn product_of_reals(&mut self, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        let (inner, half) = (a.shape[2], a.shape[2] / 2);
        if inner > 1 && a.elements().saturating_mul(b.shape[2]) > MAX_FOLDED {
            let mut part = |start, count| {
                let (a, b) = (self.narrow(a, 2, start, count)?, self.narrow(b, 1, start, count)?);
                self.product_of_reals(&a, &b)
            };
            let (first, second) = (part(0, half)?, part(half, inner - half)?);
            return self.primitive(BinaryOp::Add, &first, &second);
        }
        let (a, b) = (self.unsqueeze(a, 3)?, self.unsqueeze(b, 1)?);
        let mut terms = self.primitive(BinaryOp::Mul, &a, &b)?;
        while let count @ 2.. = terms.shape[2] {
            let half = count / 2;
            let (first, second) =
                (self.narrow(&terms, 2, 0, half)?, self.narrow(&terms, 2, half, half)?);
            let odd = self.narrow(&terms, 2, 2 * half, count % 2)?;
            let sums = self.primitive(BinaryOp::Add, &first, &second)?;
            terms = self.concat(&[sums, odd], 2)?;
        }
        self.sum(&terms, 2)
    }

    /// Removes an axis by adding along it. Bits XOR.
    pub fn sum(&mut self, x: &Tensor, axis: usize) -> Result<Tensor> {
        let (elem, mut shape) = (x.elem, x.shape.clone());
        let size = shape.remove(axis);
        match x.known() {
            _ if x.is_empty() => Ok(Tensor::zeros(elem, shape)),
            _ if size == 1 => self.reshape(x, &shape),
            Some(Data::Splat(word)) => {
                let times = match elem {
                    Elem::Real => (size as f64).to_bits(),
                    Elem::Bit => size as u64 & 1,
                    Elem::Int | Elem::Fix => size as u64,
                };
                self.finite(Tensor::splat(elem, shape, multiply(elem, *word, times)))
            }
            Some(Data::Full(words)) => {
                self.charge_words(words.len())?;
                let inner: usize = shape[axis..].iter().product();
                let sums = (0..words.len() / size).map(|position| {
                    let first = position / inner * inner * size + position % inner;
                    (0..size).fold(0, |sum, i| add(elem, sum, words[first + i * inner]))
                });
                self.finite(Tensor::of_words(elem, shape, sums.collect()))
            }
            None => self.emit(Op::Sum(axis), &[x], elem, shape),
        }
    }
}
