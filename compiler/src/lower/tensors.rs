//! Matrix products and sums along an axis.

use std::sync::Arc;

use tetrad_bytecode::limits::MAX_ELEMENTS;
use tetrad_bytecode::{Axis, Kind, Layout};

use super::arithmetic::Unscaled;
use super::convert::extended;
use super::{Form, Lowering, Result};
use crate::dag::{Id, Local, Strides};
use crate::error::CompileError;
use crate::ir::Value;

impl Lowering<'_> {
    pub(super) fn matmul(&mut self, value: Value) -> Result<Form> {
        let [a, b] = [0, 1].map(|i| self.node(value).args[i]);
        let shift = self.product_shift(a, b);
        if self.mode.only_circuits && !(self.is_public(a) && self.is_public(b)) {
            return self.matmul_circuit(value, [a, b], shift as usize);
        }
        let (left, right) = (self.matrices(a)?, self.matrices(b)?);
        let word = self.net.matmul(&Arc::new([left.1, right.1]), &[[left.0, right.0]]);
        let term = u128::from(self.range(a).magnitude()) * u128::from(self.range(b).magnitude());
        let magnitude = term.saturating_mul(self.shape(a)[2] as u128);
        Ok(self.rescale(Unscaled { word, shift, magnitude }))
    }

    /// Reads through a view where it can, so that neither a transpose nor windows are copied.
    fn matrices(&mut self, value: Value) -> Result<(Id, Strides)> {
        let sizes = [0, 1, 2].map(|axis| self.shape(value)[axis]);
        let word = self.ring(value)?;
        if let Some((Local::View(layout), &[source])) = self.net.as_local(word)
            && let Some(strides) = Strides::regroup(layout, sizes)
        {
            return Ok((source, strides));
        }
        let strides = Strides::regroup(&Layout::row_major(&sizes), sizes);
        Ok((word, strides.expect("a tensor divides along its own axes")))
    }

    fn matmul_circuit(&mut self, value: Value, [a, b]: [Value; 2], shift: usize) -> Result<Form> {
        let (&[batch, rows, inner], columns) = (self.shape(a), self.shape(b)[2]) else {
            unreachable!("the verifier checks the ranks of a matrix product")
        };
        let products = [batch, rows, inner, columns].into_iter().fold(1, usize::saturating_mul);
        if products > MAX_ELEMENTS {
            let cause = format!(
                "as a circuit it makes all its products at once, and they are more than 2^{}",
                MAX_ELEMENTS.ilog2()
            );
            return Err(CompileError::TooLarge { span: self.node(value).span, cause });
        }
        let mut terms = |operand: Value, strides: [usize; 4]| -> Result<Vec<Id>> {
            let sizes = [batch, rows, inner, columns].into_iter();
            let axes =
                sizes.zip(strides).map(|(size, stride)| Axis { size, stride: stride as i64 });
            let (layout, planes) =
                (Layout { offset: 0, axes: axes.collect() }, self.planes(operand)?);
            Ok(self.view_planes(&planes, &layout))
        };
        let left = terms(a, [rows * inner, inner, 1, 0])?;
        let right = terms(b, [inner * columns, 0, columns, 1])?;
        let width = self.width(value) + shift;
        let products = self.multiply_planes(&left, &right, width.min(left.len() + right.len()))?;
        let sums = self.sum_planes(products, &[batch * rows, inner, columns], width)?;
        self.round_planes(value, &sums, shift)
    }

    pub(super) fn sum(&mut self, value: Value, axis: usize) -> Result<Form> {
        let x = self.node(value).args[0];
        let shape = self.shape(x);
        let (size, inner) = (shape[axis], shape[axis + 1..].iter().product());
        if self.mode.only_circuits && !self.is_public(x) {
            let (planes, outer) = (self.planes(x)?, self.len(value) / inner);
            let sums = self.sum_planes(planes, &[outer, size, inner], self.width(value))?;
            return Ok(self.word_from_planes(value, &sums));
        }
        let (word, len) = (self.ring(x)?, self.len(value));
        Ok(Form::ring(self.net.local(Local::Sum { size, inner }, &[word], Kind::Word, len)))
    }

    /// Adds along the middle axis by a tree of adders, which widen by a bit a level up to `width`.
    fn sum_planes(&mut self, planes: Vec<Id>, shape: &[usize; 3], width: usize) -> Result<Vec<Id>> {
        let &[outer, size, inner] = shape;
        if size == 1 {
            return Ok(planes);
        }
        let planes = extended(&planes, width.min(planes.len() + 1));
        let mut rows = |start: usize, count: usize| {
            let mut layout = Layout::row_major(shape);
            (layout.offset, layout.axes[1].size) = ((start * inner) as i64, count);
            self.view_planes(&planes, &layout)
        };
        let (half, odd) = (size / 2, size % 2);
        let (first, second, last) = (rows(0, half), rows(half, half), rows(size - 1, 1));
        let mut sums = self.add_planes(&first, &second)?;
        if odd == 1 {
            for (sum, last) in sums.iter_mut().zip(last) {
                *sum = self.concat(&[*sum, last], outer);
            }
        }
        self.sum_planes(sums, &[outer, half + odd, inner], width)
    }

    fn view_planes(&mut self, planes: &[Id], layout: &Layout) -> Vec<Id> {
        planes.iter().map(|&plane| self.net.view(plane, layout, None)).collect()
    }
}
