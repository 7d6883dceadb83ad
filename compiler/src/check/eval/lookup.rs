//! Reads and writes along one axis at positions that are secret, many, or not sure to be in range.
//! Out of range, a read gives 0 and a write does nothing.

use tetrad_bytecode::Layout;

use super::Elaborator;
use crate::check::Result;
use crate::check::graph::{Tensor, word};
use crate::check::limits::MAX_FOLDED;
use crate::ir::{BinaryOp, Data, Elem};
use crate::syntax::ast::Operator;

/// This many writes by secret positions are best done one by one.
const FEW_WRITES: usize = 16;

impl<'a> Elaborator<'a> {
    /// The axes of `positions` take the place of `axis`.
    pub(super) fn take(&mut self, x: &Tensor, axis: usize, positions: &Tensor) -> Result<Tensor> {
        let shape = [&x.shape[..axis], &positions.shape, &x.shape[axis + 1..]].concat();
        if self.graph.admit(&shape)? == 0 || x.is_empty() {
            return Ok(Tensor::zeros(x.elem, shape));
        }
        if positions.secret {
            let table = self.graph.move_axes(x, axis, 0, 1)?;
            let found = self.read_secretly(&table, positions)?;
            return self.graph.move_axes(&found, 0, axis, positions.rank());
        }
        if self.graph.is_revealed(positions) {
            let table = self.graph.move_axes(x, axis, 0, 1)?;
            let flat = self.graph.reshape(positions, &[positions.elements()])?;
            let found = self.graph.take(&table, &flat)?;
            let found =
                self.graph.reshape(&found, &[&positions.shape, &table.shape[1..]].concat())?;
            return self.graph.move_axes(&found, 0, axis, positions.rank());
        }
        let (safe, inside) = self.confine(positions, x.shape[axis])?;
        let found = if safe.shape.is_empty() {
            let (layout, shift) = self.row(x, axis, &safe)?;
            self.graph.view(x, layout, Some(&shift))?
        } else {
            self.graph.gather(x, axis, &safe)?
        };
        let Some(inside) = inside else { return Ok(found) };
        let inside = self
            .graph
            .reshape(&inside, &[&inside.shape[..], &vec![1; x.rank() - axis - 1]].concat())?;
        self.graph.select(&inside, &found, &Tensor::zeros(x.elem, vec![]))
    }

    /// Where a position occurs twice, the later write counts.
    pub(super) fn put(
        &mut self,
        x: Tensor,
        axis: usize,
        positions: &Tensor,
        new: &Tensor,
    ) -> Result<Tensor> {
        let (before, after) = (x.shape[..axis].to_vec(), x.shape[axis + 1..].to_vec());
        let new =
            self.graph.broadcast_to(new, &[&before[..], &positions.shape, &after].concat())?;
        if x.is_empty() || new.is_empty() {
            return Ok(x);
        }
        let [x, new] = self.graph.unify_options(&x, &new, positions.secret, "mix")?;
        if positions.shape.is_empty() {
            return self.put_one(x, axis, positions, &new);
        }
        let count = positions.elements();
        let new = self.graph.reshape(&new, &[&before[..], &[count], &after].concat())?;
        if let Some(known) = positions.known().filter(|_| x.shape[axis] <= MAX_FOLDED) {
            return self.scatter(&x, axis, known, &new);
        }
        if self.graph.is_revealed(positions) || (positions.secret && count > FEW_WRITES) {
            let (table, new) =
                (self.graph.move_axes(&x, axis, 0, 1)?, self.graph.move_axes(&new, axis, 0, 1)?);
            let flat = self.graph.reshape(positions, &[count])?;
            let table = self.call_index("write_all", &[&table, &flat, &new])?;
            return self.graph.move_axes(&table, 0, axis, 1);
        }
        (0..count).try_fold(x, |x, index| {
            let position =
                self.graph.view(positions, Layout { offset: index as i64, axes: vec![] }, None)?;
            let part = self.graph.narrow(&new, axis, index, 1)?;
            let part = self.graph.reshape(&part, &[&before[..], &after].concat())?;
            self.put_one(x, axis, &position, &part)
        })
    }

    /// With known positions, a write is a gather from the old and the new elements side by side.
    fn scatter(
        &mut self,
        x: &Tensor,
        axis: usize,
        positions: &Data,
        new: &Tensor,
    ) -> Result<Tensor> {
        let (size, count) = (x.shape[axis], new.shape[axis]);
        self.graph.charge_words(size + count)?;
        let mut sources: Vec<u64> = (0..size as u64).collect();
        (0..count)
            .for_each(|index| sources[word(positions, index) as usize] = (size + index) as u64);
        let both = self.graph.concat(&[x.clone(), new.clone()], axis)?;
        self.graph.gather(&both, axis, &Tensor::of_words(Elem::Int, vec![size], sources))
    }

    fn put_one(
        &mut self,
        x: Tensor,
        axis: usize,
        position: &Tensor,
        new: &Tensor,
    ) -> Result<Tensor> {
        if position.secret {
            let table = self.graph.move_axes(&x, axis, 0, 1)?;
            let table = self.call_index("write", &[&table, position, new])?;
            return self.graph.move_axes(&table, 0, axis, 1);
        }
        let (safe, inside) = self.confine(position, x.shape[axis])?;
        let (layout, shift) = self.row(&x, axis, &safe)?;
        let mut new = new.clone();
        if let Some(inside) = inside {
            let old = self.graph.view(&x, layout.clone(), Some(&shift))?;
            new = self.graph.select(&inside, &new, &old)?;
        }
        self.graph.update(x, layout, &new, Some(&shift))
    }

    /// Public positions with those out of range set to 0, and where they were in range, if any may not be.
    fn confine(&mut self, positions: &Tensor, size: usize) -> Result<(Tensor, Option<Tensor>)> {
        let (low, high) = self.graph.bounds(positions);
        if low >= 0 && high < size as i64 {
            return Ok((positions.clone(), None));
        }
        let from_start = self.graph.binary(Operator::GreaterEqual, positions, &Tensor::int(0))?;
        let before_end = self.graph.binary(Operator::Less, positions, &Tensor::int(size as i64))?;
        let inside = self.graph.binary(Operator::And, &from_start, &before_end)?;
        Ok((self.graph.select(&inside, positions, &Tensor::int(0))?, Some(inside)))
    }

    /// The layout and shift of one position along an axis.
    fn row(&mut self, x: &Tensor, axis: usize, position: &Tensor) -> Result<(Layout, Tensor)> {
        let mut layout = Layout::row_major(&x.shape);
        let stride = Tensor::int(layout.axes.remove(axis).stride);
        Ok((layout, self.graph.primitive(BinaryOp::Mul, position, &stride)?))
    }

    pub(super) fn call_index(&mut self, name: &str, tensors: &[&Tensor]) -> Result<Tensor> {
        let arguments = tensors.iter().map(|&tensor| tensor.clone().into());
        self.call_library(("index", name), arguments)?.into_tensor(self.graph.here)
    }
}
