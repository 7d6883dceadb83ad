//! Matrix products, read row by row so that a convolution's windows are never copied whole.

use std::ops::Range;

use tetrad_bytecode::Layout;

use super::arithmetic::{Arithmetic, checked};
use super::tensor::{Mark, Tensor};
use crate::ir::{Elem, Node, Program};

#[derive(Clone, Copy)]
pub(super) struct Operand<'a> {
    pub tensor: &'a Tensor,
    pub through: Option<&'a Layout>,
}

impl Operand<'_> {
    fn read(self, positions: Range<usize>) -> Tensor {
        match self.through {
            Some(layout) => self.tensor.read(layout, positions),
            None => self.tensor.read(&Layout::row_major(&[self.tensor.words.len()]), positions),
        }
    }

    fn largest(self) -> f64 {
        self.tensor.words.iter().map(|word| word.unsigned_abs()).max().unwrap_or(0) as f64
    }
}

pub(super) fn multiply(
    arithmetic: &mut Arithmetic,
    program: &Program,
    node: &Node,
    mark: Mark,
    a: Operand,
    b: Operand,
) -> Tensor {
    let (left, right) = (&program[node.args[0]].ty, &program[node.args[1]].ty);
    let (rows, inner, columns) = (left.shape[1], left.shape[2], right.shape[2]);
    let words_suffice =
        node.ty.elem == Elem::Int || a.largest() * b.largest() * (inner as f64) < 62_f64.exp2();
    let mut result = Tensor::from(vec![0; node.ty.elements()]);
    let mut sums = vec![0_i64; columns];
    for batch in 0..left.shape[0] {
        let matrix = b.read(batch * inner * columns..(batch + 1) * inner * columns);
        let column = |at: usize| (at..inner * columns).step_by(columns);
        let column_marks: Vec<_> = (0..columns).map(|at| matrix.first_mark(column(at))).collect();
        for row_index in batch * rows..(batch + 1) * rows {
            let row = a.read(row_index * inner..(row_index + 1) * inner);
            let row_mark = row.first_mark(0..inner);
            wrapping_row(&row.words, &matrix.words, &mut sums);
            for (at, &sum) in sums.iter().enumerate() {
                let exact = if words_suffice {
                    i128::from(sum)
                } else {
                    exact_dot(row.words.iter().copied().zip(column(at).map(|k| matrix.words[k])))
                };
                let (word, valid) = match (left.elem, right.elem) {
                    (Elem::Int, Elem::Int) => (sum, true),
                    (Elem::Fix, Elem::Fix) => {
                        arithmetic.truncate(exact, arithmetic.frac_bits, node.ty.secret)
                    }
                    _ => (sum, checked(exact).1),
                };
                result.words[row_index * columns + at] = word;
                let spoiled = row_mark.or(column_marks[at]).or((!valid).then_some(mark));
                result.set_mark(row_index * columns + at, spoiled);
            }
        }
    }
    result
}

fn wrapping_row(row: &[i64], matrix: &[i64], sums: &mut [i64]) {
    sums.fill(0);
    for (&factor, line) in row.iter().zip(matrix.chunks_exact(sums.len())) {
        // Images and ReLU outputs are mostly zeros.
        if factor != 0 {
            for (sum, &word) in sums.iter_mut().zip(line) {
                *sum = sum.wrapping_add(factor.wrapping_mul(word));
            }
        }
    }
}

/// A sum that leaves 128 bits on the way counts as an overflow.
fn exact_dot(mut pairs: impl Iterator<Item = (i64, i64)>) -> i128 {
    pairs
        .try_fold(0_i128, |sum, (a, b)| sum.checked_add(i128::from(a) * i128::from(b)))
        .unwrap_or(i128::MAX)
}
