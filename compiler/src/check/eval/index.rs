//! `x[..]`, read and written.
//!
//! Public scalars and slices that are sure to be in range become one view or update. Each other
//! index is a lookup along its axis of that view.

use tetrad_bytecode::{Axis, Layout};

use super::Elaborator;
use crate::check::Result;
use crate::check::graph::Tensor;
use crate::diagnostic::{Fault, FaultKind};
use crate::ir::{BinaryOp, Elem, Span};
use crate::syntax::ast::Subscript;

/// A subscript, evaluated.
pub enum Pick {
    At(Tensor, Span),
    Range { start: Option<Tensor>, end: Option<Tensor>, inclusive: bool, step: i64, span: Span },
    Ellipsis(Span),
}

struct Selection {
    layout: Layout,
    shift: Option<Tensor>,
    /// Axes of the layout, in order, each with the positions to look up along it.
    lookups: Vec<(usize, Tensor)>,
}

/// How many of `0, step, 2 * step, ..` come before `distance`, or up to it if `inclusive`.
pub fn count_steps(distance: i128, inclusive: bool, step: i64) -> u64 {
    let reach = distance * i128::from(step.signum()) + i128::from(inclusive);
    (reach.max(0) as u128).div_ceil(step.unsigned_abs().into()).try_into().unwrap_or(u64::MAX)
}

impl<'a> Elaborator<'a> {
    pub(super) fn picks(&mut self, subscripts: &'a [Subscript]) -> Result<Vec<Pick>> {
        self.graph.charge(subscripts.len())?;
        subscripts.iter().map(|subscript| self.pick(subscript)).collect()
    }

    pub(super) fn pick(&mut self, subscript: &'a Subscript) -> Result<Pick> {
        let range = match subscript {
            Subscript::At(expr) => return Ok(Pick::At(self.tensor(expr)?, expr.span)),
            Subscript::Ellipsis(span) => return Ok(Pick::Ellipsis(*span)),
            Subscript::Range(range) => range,
        };
        let (start, end, mut step) = (self.bound(&range.start)?, self.bound(&range.end)?, 1);
        if let Some(expr) = &range.step {
            let value = self.tensor(expr)?;
            step = self.known_int(&value, expr.span, "a step")?;
            if step == 0 {
                return Err(Fault::new("a step cannot be 0", expr.span, "this is 0")
                    .hint("Use 1, or -1 to go down."));
            }
        }
        Ok(Pick::Range { start, end, inclusive: range.inclusive, step, span: range.span })
    }

    pub(super) fn read(&mut self, x: &Tensor, picks: &[Pick]) -> Result<Tensor> {
        let Selection { layout, shift, lookups } = self.selection(x, picks)?;
        let view = self.graph.view(x, layout, shift.as_ref())?;
        lookups
            .iter()
            .rev()
            .try_fold(view, |part, (axis, positions)| self.take(&part, *axis, positions))
    }

    pub(super) fn write(&mut self, x: Tensor, picks: &[Pick], new: &Tensor) -> Result<Tensor> {
        let Selection { layout, shift, lookups } = self.selection(&x, picks)?;
        if lookups.is_empty() {
            return self.graph.update(x, layout, new, shift.as_ref());
        }
        let view = self.graph.view(&x, layout.clone(), shift.as_ref())?;
        let view = self.write_through(view, &lookups, new)?;
        self.graph.update(x, layout, &view, shift.as_ref())
    }

    fn write_through(
        &mut self,
        x: Tensor,
        lookups: &[(usize, Tensor)],
        new: &Tensor,
    ) -> Result<Tensor> {
        let Some(((axis, positions), earlier)) = lookups.split_last() else {
            return Ok(new.clone());
        };
        if earlier.is_empty() {
            return self.put(x, *axis, positions, new);
        }
        let part = self.take(&x, *axis, positions)?;
        let part = self.write_through(part, earlier, new)?;
        self.put(x, *axis, positions, &part)
    }

    fn selection(&mut self, x: &Tensor, picks: &[Pick]) -> Result<Selection> {
        let spare = self.spare_axes(x, picks)?;
        let axes = Layout::row_major(&x.shape).axes;
        let layout = Layout { offset: 0, axes: Vec::with_capacity(axes.len()) };
        let (mut selection, mut next) = (Selection { layout, shift: None, lookups: Vec::new() }, 0);
        for pick in picks {
            match pick {
                Pick::Ellipsis(_) => {
                    selection.layout.axes.extend(&axes[next..next + spare]);
                    next += spare;
                    continue;
                }
                Pick::At(index, span) => {
                    self.select_at(&mut selection, (x, next, axes[next]), index, *span)?
                }
                Pick::Range { .. } => {
                    self.select_range(&mut selection, (x, next, axes[next]), pick)?
                }
            }
            next += 1;
        }
        selection.layout.axes.extend(&axes[next..]);
        Ok(selection)
    }

    /// Checks the subscripts as a whole, and gives the number of axes that none of them names.
    fn spare_axes(&self, x: &Tensor, picks: &[Pick]) -> Result<usize> {
        let (mut ellipses, mut tensors) = (0, 0);
        for pick in picks {
            match pick {
                Pick::Ellipsis(span) if ellipses == 1 => {
                    return Err(Fault::new("only one `...` is allowed", *span, "a second one")
                        .hint("`..` takes one whole axis."));
                }
                Pick::At(index, span) if index.rank() > 0 && tensors == 1 => {
                    return Err(Fault::new("only one index may be a tensor", *span, "a second one")
                        .hint("Index one axis after the other, or `flatten` and index by `i * columns + j`."));
                }
                Pick::Ellipsis(_) => ellipses += 1,
                Pick::At(index, _) if index.rank() > 0 => tensors += 1,
                _ => {}
            }
        }
        let named = picks.len() - ellipses;
        x.rank().checked_sub(named).ok_or_else(|| {
            self.graph
                .fault("too many indices", format!("{named} for `{x}`"))
                .hint("Give at most one index for each axis.")
        })
    }

    fn select_at(
        &mut self,
        selection: &mut Selection,
        along: Along,
        index: &Tensor,
        span: Span,
    ) -> Result<()> {
        if index.elem != Elem::Int {
            let hint = match index.elem {
                Elem::Bit => {
                    "To keep elements where a mask is set, write `if mask { x } else { 0 }`. To index by a bit, cast it with `as int`."
                }
                _ => "Cast it with `as int`, which rounds down.",
            };
            return Err(Fault::new(
                "an index must be an `int`",
                span,
                format!("this is `{index}`"),
            )
            .hint(hint));
        }
        let in_range = !index.secret && self.is_in_range(along, index, 0, span)?;
        if in_range && index.shape.is_empty() {
            return self.advance(selection, index, along.2.stride);
        }
        selection.lookups.push((selection.layout.axes.len(), index.clone()));
        selection.layout.axes.push(along.2);
        Ok(())
    }

    fn select_range(&mut self, selection: &mut Selection, along: Along, pick: &Pick) -> Result<()> {
        let &Pick::Range { ref start, ref end, inclusive, step, span } = pick else {
            return Ok(());
        };
        let Axis { size, stride } = along.2;
        let (first, beyond) = if step > 0 { (0, size as i64) } else { (size as i64 - 1, -1) };
        let start = start.clone().unwrap_or_else(|| Tensor::int(first));
        let end = end.clone().unwrap_or_else(|| Tensor::int(beyond));
        let Some(distance) = self.graph.distance(&start, &end) else {
            let bound = if start.secret || end.known().is_some() { &start } else { &end };
            let fault = self.graph.not_known(bound, span, "the length of a slice");
            return Err(if bound.secret {
                fault.hint("For `n` elements from a secret `i`, write `x[i + range(n)]`.")
            } else {
                fault
            });
        };
        let count = count_steps(distance, inclusive, step);
        if count == 0 {
            // NumPy would count from the back or clip, so an empty slice would be a silent surprise.
            let places = -i64::from(inclusive || step < 0)..=size as i64;
            let mut known =
                [&start, &end].into_iter().filter_map(|bound| Some(bound.scalar()? as i64));
            if let Some(position) = known.find(|position| !places.contains(position)) {
                return Err(out_of_range(along, position.into(), span));
            }
            selection.layout.axes.push(Axis { size: 0, stride });
            return Ok(());
        }
        let step = if count == 1 { 1 } else { step };
        if self.is_in_range(along, &start, i128::from(count - 1) * i128::from(step), span)? {
            selection.layout.axes.push(Axis { size: count as usize, stride: stride * step });
            return self.advance(selection, &start, stride);
        }
        let offsets = self.graph.range(count as usize)?;
        let offsets = self.graph.primitive(BinaryOp::Mul, &offsets, &Tensor::int(step))?;
        let positions = self.graph.primitive(BinaryOp::Add, &offsets, &start)?;
        selection.lookups.push((selection.layout.axes.len(), positions));
        selection.layout.axes.push(along.2);
        Ok(())
    }

    /// Whether public positions, and those `reach` further, are sure to be in range. It is a fault
    /// if they are sure to leave it.
    fn is_in_range(
        &mut self,
        along: Along,
        start: &Tensor,
        reach: i128,
        span: Span,
    ) -> Result<bool> {
        if start.is_empty() {
            return Ok(true);
        }
        self.graph.charge_words(start.stored().len())?;
        let (low, high) = self.graph.bounds(start);
        let (low, high) = (i128::from(low) + reach.min(0), i128::from(high) + reach.max(0));
        if low >= 0 && high < along.2.size as i128 {
            return Ok(true);
        }
        let fault = || out_of_range(along, if low < 0 { low } else { high }, span);
        if start.known().is_some() {
            return Err(fault());
        }
        let guarded = self.may_have_broken()
            || self.conditions.iter().any(|(condition, _)| condition.shape.is_empty());
        if !guarded && self.graph.reaches_bounds(start) {
            return Err(fault().kind(FaultKind::Certain));
        }
        Ok(false)
    }

    fn advance(&mut self, selection: &mut Selection, by: &Tensor, stride: i64) -> Result<()> {
        if let Some(position) = by.scalar() {
            selection.layout.offset += position as i64 * stride;
            return Ok(());
        }
        let mut shift = by.clone();
        if stride != 1 {
            shift = self.graph.primitive(BinaryOp::Mul, &shift, &Tensor::int(stride))?;
        }
        if let Some(earlier) = &selection.shift {
            shift = self.graph.primitive(BinaryOp::Add, earlier, &shift)?;
        }
        selection.shift = Some(shift);
        Ok(())
    }
}

/// A tensor, the number of one of its axes, and that axis.
type Along<'t> = (&'t Tensor, usize, Axis);

fn out_of_range((x, number, axis): Along, position: i128, span: Span) -> Box<Fault> {
    let hint = match position {
        ..0 => "Positions do not count from the back: the last is `len(x) - 1`.",
        _ => "Positions count from 0, and `a..b` stops before `b`.",
    };
    Fault::new("index out of range", span, format!("this reaches position {position}"))
        .explain(format!("Axis {number} of `{x}` has the positions 0..{}.", axis.size))
        .hint(hint)
}
