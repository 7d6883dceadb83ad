//! Operations that move elements and compute nothing.

use std::sync::Arc;

use tetrad_bytecode::{Axis, Layout};

use super::{Content, Graph, Result, Tensor, word};
use crate::check::limits::MAX_FOLDED;
use crate::ir::{Data, Elem, Op};

/// NumPy's rule: shapes align at their last axes, and a size of 1 stretches.
pub fn broadcast_shapes(a: &[usize], b: &[usize]) -> Option<Vec<usize>> {
    let (long, short) = if a.len() >= b.len() { (a, b) } else { (b, a) };
    let mut shape = long.to_vec();
    for (size, &other) in shape.iter_mut().rev().zip(short.iter().rev()) {
        if *size == 1 {
            *size = other;
        } else if other != 1 && other != *size {
            return None;
        }
    }
    Some(shape)
}

/// Visits a layout's addresses in row-major order.
fn for_each_address(axes: &[Axis], offset: i64, visit: &mut impl FnMut(usize)) {
    match axes {
        [] => visit(offset as usize),
        [last] => (0..last.size as i64).for_each(|i| visit((offset + i * last.stride) as usize)),
        [first, rest @ ..] => (0..first.size as i64)
            .for_each(|i| for_each_address(rest, offset + i * first.stride, visit)),
    }
}

impl Graph {
    pub fn view(&mut self, x: &Tensor, layout: Layout, shift: Option<&Tensor>) -> Result<Tensor> {
        let shape = layout.shape();
        let count = self.admit(&shape)?;
        let whole = shift.is_none() && count == x.elements() && layout.is_identity(count);
        match (x.known(), shift) {
            _ if count == 0 => Ok(Tensor::zeros(x.elem, shape)),
            (Some(Data::Splat(word)), _) => Ok(Tensor::splat(x.elem, shape, *word)),
            (Some(data), _) if whole => Ok(Tensor::constant(x.elem, shape, data.clone())),
            (Some(Data::Full(words)), None) if count <= MAX_FOLDED => {
                self.charge_words(count)?;
                let mut picked = Vec::with_capacity(count);
                for_each_address(&layout.merged().axes, layout.offset, &mut |at| {
                    picked.push(words[at])
                });
                Ok(Tensor::of_words(x.elem, shape, picked))
            }
            (_, None) if whole && shape == x.shape => Ok(x.clone()),
            (_, None) => self.emit(Op::View(layout), &[x], x.elem, shape),
            (_, Some(shift)) => self.emit(Op::View(layout), &[x, shift], x.elem, shape),
        }
    }

    /// `x` with the addressed elements replaced by `new`, which broadcasts to the layout's shape.
    /// A table that nothing else holds changes in place.
    pub fn update(
        &mut self,
        mut x: Tensor,
        layout: Layout,
        new: &Tensor,
        shift: Option<&Tensor>,
    ) -> Result<Tensor> {
        let elem = self.common_elem(&[&x, new], false).ok_or_else(|| self.mixed(&x, new, "mix"))?;
        if x.elem != elem {
            x = self.convert_option(&x, elem)?;
        }
        let new = self.convert_option(new, elem)?;
        let new = self.broadcast_to(&new, &layout.shape())?;
        let count = x.elements();
        if new.is_empty() {
            return Ok(x);
        }
        match (&mut x.content, new.known(), shift) {
            (_, _, None) if layout.is_identity(count) => self.reshape(&new, &x.shape),
            (Content::Known(data), Some(new), None) if count <= MAX_FOLDED => {
                if let Data::Splat(word) = *data {
                    self.charge_words(count)?;
                    *data = Data::Full(std::iter::repeat_n(word, count).collect());
                }
                if let Data::Full(words) = data {
                    let copied = if Arc::strong_count(words) > 1 { count } else { 0 };
                    self.charge_words(copied + layout.elements())?;
                    let (words, mut position) = (Arc::make_mut(words), 0);
                    for_each_address(&layout.merged().axes, layout.offset, &mut |at| {
                        words[at] = word(new, position);
                        position += 1;
                    });
                }
                Ok(x)
            }
            (_, _, None) => self.emit(Op::Update(layout), &[&x, &new], elem, x.shape.clone()),
            (_, _, Some(shift)) => {
                self.emit(Op::Update(layout), &[&x, &new, shift], elem, x.shape.clone())
            }
        }
    }

    /// The shape has as many elements as `x`.
    pub fn reshape(&mut self, x: &Tensor, shape: &[usize]) -> Result<Tensor> {
        self.admit(shape)?;
        self.view(x, Layout::row_major(shape), None)
    }

    pub fn unsqueeze(&mut self, x: &Tensor, axis: usize) -> Result<Tensor> {
        self.reshape(x, &[&x.shape[..axis], &[1], &x.shape[axis..]].concat())
    }

    /// Axis `i` of the result is axis `order[i]` of `x`.
    pub fn permute(&mut self, x: &Tensor, order: &[usize]) -> Result<Tensor> {
        let axes = Layout::row_major(&x.shape).axes;
        self.view(
            x,
            Layout { offset: 0, axes: order.iter().map(|&axis| axes[axis]).collect() },
            None,
        )
    }

    /// Moves `count` axes that start at `from`, so that they start at `to`.
    pub fn move_axes(
        &mut self,
        x: &Tensor,
        from: usize,
        to: usize,
        count: usize,
    ) -> Result<Tensor> {
        let mut order: Vec<usize> = (0..from).chain(from + count..x.rank()).collect();
        order.splice(to..to, from..from + count);
        self.permute(x, &order)
    }

    /// Positions `start..start + count` of one axis.
    pub fn narrow(
        &mut self,
        x: &Tensor,
        axis: usize,
        start: usize,
        count: usize,
    ) -> Result<Tensor> {
        let mut layout = Layout::row_major(&x.shape);
        layout.offset = start as i64 * layout.axes[axis].stride;
        layout.axes[axis].size = count;
        self.view(x, layout, None)
    }

    pub fn broadcast_to(&mut self, x: &Tensor, shape: &[usize]) -> Result<Tensor> {
        if x.shape == shape {
            return Ok(x.clone());
        }
        if broadcast_shapes(&x.shape, shape).is_none_or(|common| common != shape) {
            return Err(self
                .fault(
                    "mismatched shapes",
                    format!("`{x}` does not broadcast to the shape {shape:?}"),
                )
                .hint("Shapes align at their last axes, and only a size of 1 stretches."));
        }
        let mut axes: Vec<Axis> = shape.iter().map(|&size| Axis { size, stride: 0 }).collect();
        for (axis, own) in axes.iter_mut().rev().zip(Layout::row_major(&x.shape).axes.iter().rev())
        {
            if own.size != 1 {
                axis.stride = own.stride;
            }
        }
        self.view(x, Layout { offset: 0, axes }, None)
    }

    pub fn common_shape(&self, all: &[&Tensor]) -> Result<Vec<usize>> {
        let mut shape = Vec::new();
        for (index, x) in all.iter().enumerate() {
            shape = broadcast_shapes(&shape, &x.shape).ok_or_else(|| {
                let clashes = |other: &&&Tensor| broadcast_shapes(&other.shape, &x.shape).is_none();
                let other = all[..index].iter().find(clashes).unwrap_or(x);
                self.fault("mismatched shapes", format!("`{other}` against `{x}`"))
                    .explain("Shapes align at their last axes, where sizes must be equal or one of them 1.")
                    .hint("Line the axes up with `unsqueeze`, `transpose` or `reshape`.")
            })?;
        }
        Ok(shape)
    }

    pub fn broadcast_together(&mut self, all: &[&Tensor]) -> Result<Vec<Tensor>> {
        let shape = self.common_shape(all)?;
        let folds = all.iter().all(|x| x.known().is_some());
        let spread = |x: &&Tensor| {
            let x = if folds { Tensor::clone(x) } else { self.unfolded(x)? };
            self.broadcast_to(&x, &shape)
        };
        all.iter().map(spread).collect()
    }

    /// Joins at least one part along an axis of the highest rank. The other axes broadcast.
    pub fn concat(&mut self, parts: &[Tensor], axis: usize) -> Result<Tensor> {
        self.charge(parts.len())?;
        let rank = parts.iter().map(Tensor::rank).fold(1, usize::max);
        let aligned = |x: &Tensor| [&vec![1; rank - x.rank()], &x.shape[..]].concat();
        let (mut shape, mut sizes) = (vec![1; rank], Vec::with_capacity(parts.len()));
        for part in parts {
            let mut others = aligned(part);
            sizes.push(std::mem::replace(&mut others[axis], 1));
            shape = broadcast_shapes(&shape, &others).ok_or_else(|| {
                self.fault("mismatched shapes", format!("cannot join `{}` and `{part}`", parts[0]))
                    .hint(format!(
                        "They are joined along axis {axis}, and all other axes must broadcast."
                    ))
            })?;
        }
        let elem = self.common_elem_of(parts, "join")?;
        let mut spread = Vec::with_capacity(parts.len());
        for (part, &size) in parts.iter().zip(&sizes).filter(|(_, size)| **size > 0) {
            shape[axis] = size;
            let part = self.convert_option(part, elem)?;
            spread.push(self.broadcast_to(&part, &shape)?);
        }
        shape[axis] = sizes.iter().sum();
        self.join(spread, axis, elem, shape)
    }

    pub fn common_elem_of(&self, parts: &[Tensor], verb: &str) -> Result<Elem> {
        self.common_elem(&Vec::from_iter(parts), false).ok_or_else(|| {
            let first = parts.iter().find(|x| x.is_fix()).unwrap_or(&parts[0]);
            let other = parts.iter().find(|x| self.common_elem(&[first, x], false).is_none());
            self.mixed(first, other.unwrap_or(first), verb)
        })
    }

    fn join(
        &mut self,
        mut parts: Vec<Tensor>,
        axis: usize,
        elem: Elem,
        shape: Vec<usize>,
    ) -> Result<Tensor> {
        let count = self.admit(&shape)?;
        if count == 0 {
            return Ok(Tensor::zeros(elem, shape));
        }
        if parts.len() == 1 {
            return Ok(parts.remove(0));
        }
        let known: Option<Vec<&Data>> = parts.iter().map(Tensor::known).collect();
        match known.as_deref() {
            Some([first @ Data::Splat(word), rest @ ..])
                if rest.iter().all(|data| data == first) =>
            {
                Ok(Tensor::splat(elem, shape, *word))
            }
            Some(known) if count <= MAX_FOLDED => {
                self.charge_words(count)?;
                let (rows, mut words) = (shape[..axis].iter().product(), Vec::with_capacity(count));
                for row in 0..rows {
                    for (part, data) in parts.iter().zip(known) {
                        let width = part.elements() / rows;
                        words.extend((row * width..(row + 1) * width).map(|at| word(data, at)));
                    }
                }
                Ok(Tensor::of_words(elem, shape, words))
            }
            _ => self.emit(Op::Concat(axis), &Vec::from_iter(&parts), elem, shape),
        }
    }
}
