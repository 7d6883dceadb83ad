//! Finds a batch, and follows its rows from a node to its arguments. Strips and lanes both ask here.
//!
//! The rows may lie anywhere in a tensor, as a convolution moves them inwards and merges them with
//! other axes. Their place is their *pitch*: the flat tensor is `[outer, rows, pitch]`, and the
//! rows lie within one of its real axes.

use std::collections::BTreeSet;

use tetrad_bytecode::{Axis, Layout};

use super::Range;
use crate::ir::{Builder, Node, Op, Program, layouts};

#[derive(Clone, Copy)]
pub(super) struct Rows<'a> {
    pub program: &'a Program,
    pub count: usize,
    /// By value. They show that a shifted view stays in its row.
    pub ranges: &'a [Range],
}

impl<'a> Rows<'a> {
    /// Each batch of at least `fewest` rows that the first long axis of one of these shapes suggests.
    pub fn candidates<'s>(
        program: &'a Program,
        ranges: &'a [Range],
        shapes: impl Iterator<Item = &'s Vec<usize>>,
        fewest: usize,
    ) -> impl Iterator<Item = Rows<'a>> {
        let mut seen = BTreeSet::new();
        let counts = shapes.filter_map(|shape| shape.iter().copied().find(|&size| size > 1));
        let counts = counts.filter(move |&count| count >= fewest && seen.insert(count));
        counts.map(move |count| Rows { program, count, ranges })
    }

    /// The pitches at which a node keeps rows apart, each with those of its arguments. `likely`
    /// ones are tried first.
    pub fn ways_through(
        &self,
        node: &Node,
        likely: impl Iterator<Item = usize>,
    ) -> impl Iterator<Item = (usize, Vec<Option<usize>>)> {
        let pitches = likely.chain(self.outermost(&node.ty.shape));
        let pitches = pitches.filter(|&pitch| self.fits(&node.ty.shape, pitch));
        pitches.filter_map(|pitch| Some((pitch, self.of_args(node, pitch)?)))
    }

    /// Whether a node adds up the rows of an argument of this pitch.
    pub fn are_summed_by(&self, node: &Node, pitch: usize) -> bool {
        let (Op::Sum(axis), &[terms]) = (&node.op, &node.args[..]) else { return false };
        self.place(&self.program[terms].ty.shape, pitch).0 == *axis
    }

    /// The pitch of rows that lie end to end in a tensor of this shape.
    pub fn leading(&self, shape: &[usize]) -> Option<usize> {
        let elements: usize = shape.iter().product();
        let pitch = elements / self.count;
        (elements.is_multiple_of(self.count) && self.fits(shape, pitch)).then_some(pitch)
    }

    /// The pitches of rows that are outermost in some axis of this shape.
    fn outermost(&self, shape: &[usize]) -> impl Iterator<Item = usize> {
        let axes = (0..shape.len()).filter(|&axis| shape[axis].is_multiple_of(self.count));
        axes.map(|axis| shape[axis..].iter().product::<usize>() / self.count)
    }

    pub fn fits(&self, shape: &[usize], pitch: usize) -> bool {
        self.find(&Layout::row_major(shape), pitch).is_some()
    }

    /// The axis of a layout that steps through rows of this pitch, and its steps in each row.
    fn find(&self, layout: &Layout, pitch: usize) -> Option<(usize, usize)> {
        layout.axes.iter().enumerate().find_map(|(index, axis)| {
            let stride = usize::try_from(axis.stride).ok().filter(|&stride| stride > 0)?;
            let steps = pitch / stride;
            let holds = pitch.is_multiple_of(stride)
                && axis.size.is_multiple_of(steps.checked_mul(self.count)?);
            holds.then_some((index, steps))
        })
    }

    /// The axis that holds the rows, and its steps in each.
    pub fn place(&self, shape: &[usize], pitch: usize) -> (usize, usize) {
        self.find(&Layout::row_major(shape), pitch).expect("a pitch fits its tensor")
    }

    /// If each row of a node follows from the same row of its arguments, their pitches. An argument
    /// without one is read whole.
    #[deny(clippy::wildcard_enum_match_arm)]
    pub fn of_args(&self, node: &Node, pitch: usize) -> Option<Vec<Option<usize>>> {
        let shape = &node.ty.shape;
        let (axis, steps) = self.place(shape, pitch);
        let arg = |position: usize| &self.program[node.args[position]].ty.shape;
        // The same steps along an axis of an argument.
        let along = |position: usize, axis: usize| {
            Some(steps * arg(position)[axis + 1..].iter().product::<usize>())
        };
        let all_along = |axis| (0..node.args.len()).map(|at| along(at, axis)).collect();
        let mut pitches = match &node.op {
            Op::Input(_) | Op::Const(_) | Op::Gather => return None,
            Op::Reveal(_) | Op::Permutation | Op::Take | Op::Scatter | Op::Scan | Op::Order => {
                return None;
            }
            Op::Bits | Op::Circuit(_) if axis + 1 == shape.len() => return None,
            &Op::Concat(joined) if joined == axis => return None,
            &Op::Sum(summed) => all_along(axis + usize::from(summed <= axis)),
            Op::MatMul if axis == 1 => vec![along(0, 1), None],
            Op::MatMul if axis == 2 => vec![None, along(1, 2)],
            Op::View(layout) => {
                let source = usize::try_from(layout.axes[axis].stride).ok()? * steps;
                (self.fits(arg(0), source)
                    && self.stays_in_its_row(node, layout, (axis, steps), source))
                .then(|| vec![Some(source)])?
            }
            Op::Update(layout) => {
                let (axis, steps) = self.find(layout, pitch)?;
                let new = steps * arg(1)[axis + 1..].iter().product::<usize>();
                self.stays_in_its_row(node, layout, (axis, steps), pitch)
                    .then(|| vec![Some(pitch), Some(new)])?
            }
            Op::Random
            | Op::Binary(_)
            | Op::Select
            | Op::Cast
            | Op::Reinterpret
            | Op::Truncate(_)
            | Op::Bits
            | Op::FromBits
            | Op::MatMul
            | Op::Circuit(_)
            | Op::Concat(_)
            | Op::Require(_)
            | Op::Assume(..)
            | Op::Confine(..)
            | Op::Wires
            | Op::Precedes
            | Op::Cheapest(_)
            | Op::Loop(_)
            | Op::Carry
            | Op::Next
            | Op::End => all_along(axis),
        };
        pitches.resize(node.args.len(), None);
        Some(pitches)
    }

    /// Whether every axis but the rows' own either stays within a row, or steps over all of them.
    fn stays_in_its_row(
        &self,
        node: &Node,
        layout: &Layout,
        (axis, steps): (usize, usize),
        pitch: usize,
    ) -> bool {
        let period = (pitch * self.count) as i64;
        let mut within = Layout { offset: layout.offset.rem_euclid(period), ..layout.clone() };
        within.axes[axis].size = steps;
        within.axes.retain(|axis| axis.stride % period != 0);
        let shift = node.args.get(if let Op::View(_) = node.op { 1 } else { 2 });
        let shift = shift.map_or(Range { low: 0, high: 0 }, |shift| self.ranges[shift.index()]);
        let (low, high) = layouts::bounds(&within);
        low + i128::from(shift.low) >= 0 && high + i128::from(shift.high) < pitch as i128
    }

    /// A shape with only `rows` rows.
    pub fn shorten(&self, shape: &[usize], pitch: usize, rows: usize) -> Vec<usize> {
        let (mut shape, (axis, _)) = (shape.to_vec(), self.place(shape, pitch));
        shape[axis] = shape[axis] / self.count * rows;
        shape
    }

    /// A node for only `rows` rows, whose arguments in `builder` are short already. The pitches are
    /// its own and its first argument's.
    pub fn on_fewer(
        &self,
        mut node: Node,
        [own, source]: [Option<usize>; 2],
        rows: usize,
        builder: &Builder,
    ) -> Node {
        let Some(pitch) = own else { return node };
        node.ty.shape = self.shorten(&node.ty.shape, pitch, rows);
        match (&mut node.op, source) {
            (Op::View(layout), Some(source)) => {
                *layout = self.narrow(layout, &node.ty.shape, source, rows);
            }
            (Op::Update(layout), _) => {
                *layout = self.narrow(layout, &builder.shape(node.args[1]), pitch, rows);
            }
            _ => {}
        }
        node
    }

    /// A layout that stays in its row, for a tensor of this pitch that has only `rows` rows.
    fn narrow(&self, layout: &Layout, shape: &[usize], pitch: usize, rows: usize) -> Layout {
        let (period, shorter) = ((pitch * self.count) as i64, (pitch * rows) as i64);
        let axes = layout.axes.iter().zip(shape).map(|(&Axis { stride, .. }, &size)| Axis {
            size,
            stride: if stride % period == 0 { stride / period * shorter } else { stride },
        });
        let offset = layout.offset.div_euclid(period) * shorter + layout.offset.rem_euclid(period);
        Layout { offset, axes: axes.collect() }
    }

    /// The addresses of some rows of a view. What lies outside the rows gets an axis of its own.
    pub fn window(&self, layout: &Layout, pitch: usize, rows: std::ops::Range<usize>) -> Layout {
        let (axis, steps) = self.place(&layout.shape(), pitch);
        let (mut window, Axis { size, stride }) = (layout.clone(), layout.axes[axis]);
        let all = steps * self.count;
        window.offset += stride * (steps * rows.start) as i64;
        window.axes[axis].size = steps * rows.len();
        if size > all {
            window.axes.insert(axis, Axis { size: size / all, stride: stride * all as i64 });
        }
        window
    }
}
