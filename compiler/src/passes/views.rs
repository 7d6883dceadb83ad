//! Simplifies addressing. A view of a view becomes one view where a layout can say it, neighbouring
//! slices in a concatenation are joined, and a write to every element is a view of what is written.

use rustc_hash::FxHashMap;
use tetrad_bytecode::{Axis, Layout};

use super::rewrite::rewrite;
use crate::ir::layouts::{compose, compose_split, is_injective};
use crate::ir::{Builder, Elem, Node, Op, Program, Value};

/// A layout, and the value that shifts it.
type Address = (Layout, Option<Value>);

pub(super) fn run(program: &mut Program) {
    let mut is_written = vec![false; program.nodes.len()];
    for node in program.nodes.iter().filter(|node| matches!(node.op, Op::Update(_))) {
        is_written[node.args[0].index()] = true;
    }
    // Where the views that are written to were taken from, before they were simplified.
    let mut origins: FxHashMap<Value, (Value, Address)> = FxHashMap::default();
    rewrite(program, |builder, old, node| {
        let simpler = match (&node.op, &node.args[..]) {
            (Op::View(layout), [x, shift @ ..]) => {
                let shift = shift.first().copied();
                let value = view(builder, *x, layout.clone(), shift);
                origins.extend(
                    is_written[old.index()].then(|| (value, (*x, (layout.clone(), shift)))),
                );
                Some(value)
            }
            (Op::Update(layout), [x, new, shift @ ..]) => {
                let address = (layout.clone(), shift.first().copied());
                let origin = builder[*new].args.first().and_then(|part| origins.get(part));
                let puts_back = origin.is_some_and(|(from, at)| from == x && *at == address);
                let direct =
                    if puts_back { write_through(builder, *x, *new, &address) } else { None };
                direct.or_else(|| overwrite(builder, &node, &address, *new))
            }
            (&Op::Concat(axis), parts) => join(builder, parts, axis),
            (&Op::Sum(axis), &[x]) => sum_of_copies(builder, x, axis),
            _ => None,
        };
        simpler.unwrap_or_else(|| builder.push(node))
    });
}

/// One address for `outer` within what `inner` addresses.
fn within(
    builder: &mut Builder,
    outer: &Address,
    (inner, inner_shift): &Address,
) -> Option<Address> {
    let (layout, Some(shift)) = outer else {
        return Some((compose(&outer.0, inner)?, *inner_shift));
    };
    let stride = match inner.merged().axes[..] {
        [] => 0,
        [Axis { stride, .. }] => stride,
        _ => return None,
    };
    let offset = inner.offset.wrapping_add(layout.offset.wrapping_mul(stride));
    let axes = layout.axes.iter().map(|&axis| Axis { stride: axis.stride * stride, ..axis });
    let scaled = (stride != 0).then(|| builder.scale(*shift, stride));
    Some((Layout { offset, axes: axes.collect() }, builder.add_present(*inner_shift, scaled)))
}

/// `x[i][j] = v` takes a row, changes it and puts it back. This writes the element directly.
fn write_through(builder: &mut Builder, x: Value, row: Value, at: &Address) -> Option<Value> {
    let Node { op: Op::Update(layout), args, .. } = builder[row].clone() else { return None };
    let (layout, shift) = within(builder, &(layout, args.get(2).copied()), at)?;
    is_injective(&at.0).then(|| builder.update(x, args[1], layout, shift))
}

/// A view of `x`, taken from as far back as one layout reaches.
fn view(builder: &mut Builder, x: Value, mut layout: Layout, shift: Option<Value>) -> Value {
    // One spelling for each view, so that equal views are seen to be equal.
    layout.axes.iter_mut().filter(|axis| axis.size == 1).for_each(|axis| axis.stride = 0);
    let elements = builder[x].ty.elements();
    let Node { op: Op::View(inner), args, .. } = &builder[x] else {
        return builder.view(x, layout, shift);
    };
    let (source, inner_shift) = (args[0], args.get(1).copied());
    let reshapes = layout.is_identity(elements);
    // The copy that a shifted view makes should stay contiguous. A matrix product reads a
    // transpose or windows of that copy for free.
    if inner_shift.is_some() && !reshapes && layout.elements() >= elements {
        return builder.view(x, layout, shift);
    }
    let (inner, outer) = ((inner.clone(), inner_shift), (layout, shift));
    if let Some((layout, shift)) = within(builder, &outer, &inner) {
        return view(builder, source, layout, shift);
    }
    let layout = outer.0;
    match compose_split(&layout, &inner.0).filter(|_| shift.is_none() && !reshapes) {
        Some(split) => {
            let finer = view(builder, source, split, inner_shift);
            builder.reshape(finer, &layout.shape())
        }
        None => builder.view(x, layout, shift),
    }
}

/// Reads `new` in the order in which it would have been stored.
fn overwrite(
    builder: &mut Builder,
    update: &Node,
    (layout, shift): &Address,
    new: Value,
) -> Option<Value> {
    if shift.is_some() || layout.elements() != update.ty.elements() || !is_injective(layout) {
        return None;
    }
    let mut pairs: Vec<(&Axis, Axis)> =
        layout.axes.iter().zip(Layout::row_major(&layout.shape()).axes).collect();
    pairs.sort_by_key(|(written, _)| std::cmp::Reverse(written.stride.abs()));
    let mut inverse = Layout { offset: 0, axes: Vec::new() };
    for (written, mut read) in pairs {
        if written.stride < 0 {
            inverse.offset += read.stride * (read.size as i64 - 1);
            read.stride = -read.stride;
        }
        inverse.axes.push(read);
    }
    let stored = view(builder, new, inverse, None);
    Some(view(builder, stored, Layout::row_major(&update.ty.shape), None))
}

/// A value as a fixed view, if need be of itself.
fn as_view(builder: &Builder, value: Value) -> (Value, Layout) {
    match (&builder[value].op, &builder[value].args[..]) {
        (Op::View(layout), &[source]) => (source, layout.clone()),
        _ => (value, Layout::row_major(&builder[value].ty.shape)),
    }
}

fn join(builder: &mut Builder, parts: &[Value], axis: usize) -> Option<Value> {
    let mut runs: Vec<(Value, Layout)> = Vec::new();
    for &part in parts {
        let (source, layout) = as_view(builder, part);
        if let Some((_, run)) = runs.last_mut().filter(|(earlier, _)| *earlier == source)
            && let Some(longer) = continued(run, &layout, axis)
        {
            run.axes[axis] = longer;
        } else {
            runs.push((source, layout));
        }
    }
    if runs.len() == parts.len() {
        return None;
    }
    let parts: Vec<Value> = runs.into_iter().map(|(x, run)| view(builder, x, run, None)).collect();
    Some(if let [only] = parts[..] { only } else { builder.concat(parts, axis) })
}

/// The axis that reads `run` and then `next`.
fn continued(run: &Layout, next: &Layout, axis: usize) -> Option<Axis> {
    let (first, second) = (run.axes[axis], next.axes[axis]);
    let stride = if first.size == 1 { next.offset - run.offset } else { first.stride };
    let agree = |k: usize| k == axis || run.axes[k] == next.axes[k] || run.axes[k].size == 1;
    let follows = next.offset == run.offset + stride * first.size as i64
        && (second.size == 1 || second.stride == stride)
        && (0..run.axes.len()).all(agree);
    follows.then_some(Axis { size: first.size + second.size, stride })
}

fn sum_of_copies(builder: &mut Builder, x: Value, axis: usize) -> Option<Value> {
    let (source, mut layout) = as_view(builder, x);
    let copies = layout.axes.remove(axis);
    let repeats = copies.stride == 0 || builder.as_splat(x).is_some();
    if !repeats || !matches!(builder[x].ty.elem, Elem::Int | Elem::Fix) {
        return None;
    }
    let one = view(builder, source, layout, None);
    Some(builder.scale(one, copies.size as i64))
}
