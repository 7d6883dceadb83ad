//! Picking elements by a tensor of public positions.

use tetrad_bytecode::{Axis, Layout};

use super::{Graph, Result, Tensor, word};
use crate::check::limits::MAX_FOLDED;
use crate::ir::{BinaryOp, Data, Op};

impl Graph {
    /// `0, 1, .., count - 1`.
    pub fn range(&mut self, count: usize) -> Result<Tensor> {
        if self.admit(&[count])? <= MAX_FOLDED {
            self.charge_words(count)?;
            return Ok(Tensor::ints(0..count as i64));
        }
        let width = count.isqrt();
        let rows = Tensor::ints((0..count as i64).step_by(width));
        let rows = self.unsqueeze(&rows, 1)?;
        let columns = self.range(width)?;
        let columns = self.unfolded(&columns)?;
        let all = self.primitive(BinaryOp::Add, &rows, &columns)?;
        self.view(&all, Layout::row_major(&[count]), None)
    }

    /// Picks along one axis by public positions that are all in range. Their axes take its place.
    pub fn gather(&mut self, x: &Tensor, axis: usize, positions: &Tensor) -> Result<Tensor> {
        let mut layout = Layout::row_major(&x.shape);
        let shape = [&x.shape[..axis], &positions.shape, &x.shape[axis + 1..]].concat();
        let (count, stride) = (self.admit(&shape)?, layout.axes[axis].stride);
        if count == 0 || matches!(x.known(), Some(Data::Splat(_))) {
            return Ok(Tensor::splat(x.elem, shape, x.stored().first().copied().unwrap_or(0)));
        }
        self.charge_words(positions.stored().len())?;
        if let Some(Layout { offset, axes }) = strided(positions) {
            layout.offset = offset * stride;
            let scaled = axes.into_iter().map(|own| Axis { stride: own.stride * stride, ..own });
            layout.axes.splice(axis..=axis, scaled);
            return self.view(x, layout, None);
        }

        // Short tables that broadcast, so that the bytecode holds no address for each element.
        let folds = x.known().is_some() && positions.known().is_some();
        let outer = x.shape[..axis].iter().product::<usize>();
        let mut flat = self.reshape(positions, &[positions.elements(), 1])?;
        if stride > 1 {
            flat = self.primitive(BinaryOp::Mul, &flat, &Tensor::int(stride))?;
        }
        for (sizes, step) in [([1, 1, stride as usize], 1), ([outer, 1, 1], x.elements() / outer)] {
            if sizes != [1, 1, 1] {
                let offsets = self.range(sizes.iter().product())?;
                let offsets = self.primitive(BinaryOp::Mul, &offsets, &Tensor::int(step as i64))?;
                let offsets = self.reshape(&offsets, &sizes)?;
                let offsets = if folds { offsets } else { self.unfolded(&offsets)? };
                flat = self.primitive(BinaryOp::Add, &flat, &offsets)?;
            }
        }
        let flat = self.reshape(&flat, &shape)?;
        match (x.known(), flat.known()) {
            (Some(data), Some(at)) => {
                let words = (0..count).map(|position| word(data, word(at, position) as usize));
                Ok(Tensor::of_words(x.elem, shape, words.collect()))
            }
            _ => self.emit(Op::Gather, &[x, &flat], x.elem, shape),
        }
    }
}

/// The layout that addresses these known positions, if they are evenly spaced along each axis.
fn strided(positions: &Tensor) -> Option<Layout> {
    let data = positions.known()?;
    let mut layout = Layout::row_major(&positions.shape);
    layout.offset = word(data, 0) as i64;
    for axis in &mut layout.axes {
        let second =
            if axis.size > 1 { word(data, axis.stride as usize) as i64 } else { layout.offset };
        axis.stride = second - layout.offset;
    }
    let mut stored = positions.stored().iter().enumerate();
    stored.all(|(position, &at)| layout.address(position) == at as i64).then_some(layout)
}
