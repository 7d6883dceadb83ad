//! Sees through tensors that are put together from pieces, by concatenation or by writes at fixed
//! places. A read inside one piece goes straight to that piece, so it does not wait for the others.
//! A chain of writes that covers a tensor becomes one concatenation.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use tetrad_bytecode::{Axis, Layout};

use super::rewrite::rewrite;
use crate::ir::layouts::{bounds, compose};
use crate::ir::{Builder, Op, Program, Value};

/// How many layers of pieces one read is followed through.
const DEEPEST: usize = 16;

/// A tensor seen as a matrix, in which each piece fills some whole columns.
struct Pieces {
    rows: usize,
    columns: usize,
    /// Each piece's width and value, by its first column.
    parts: BTreeMap<usize, (usize, Value)>,
    /// What shows where there is no piece.
    beneath: Option<Value>,
}

pub(super) fn run(program: &mut Program) -> bool {
    let mut written_again = vec![false; program.nodes.len()];
    let mut useful = false;
    for node in &program.nodes {
        match (&node.op, &node.args[..]) {
            (Op::Update(_), &[x, _]) => (written_again[x.index()], useful) = (true, true),
            (Op::View(_), &[x]) => useful |= matches!(program[x].op, Op::Concat(_)),
            _ => {}
        }
    }
    if !useful {
        return false;
    }
    let mut known: FxHashMap<Value, Pieces> = FxHashMap::default();
    rewrite(program, |builder, old, node| match (&node.op, &node.args[..]) {
        (Op::View(layout), &[x]) => {
            let (mut x, mut layout) = (x, layout.clone());
            for _ in 0..DEEPEST {
                let Some(nearer) = known.get(&x).and_then(|all| all.find(&layout)) else { break };
                (x, layout) = nearer;
            }
            builder.view(x, layout, None)
        }
        (&Op::Concat(axis), parts) => {
            let pieces = Pieces::joined(builder, parts, axis);
            let value = builder.push(node);
            known.insert(value, pieces);
            value
        }
        (Op::Update(layout), &[x, new]) => {
            let Some((rows, first, width)) = as_columns(layout, node.ty.elements()) else {
                return builder.push(node);
            };
            // The record moves along the chain, so that each write takes constant time.
            let inherits = known.get(&x).is_some_and(|all| all.takes(rows, first, width));
            let mut pieces = inherits.then(|| known.remove(&x)).flatten().unwrap_or(Pieces {
                rows,
                columns: node.ty.elements() / rows,
                parts: BTreeMap::new(),
                beneath: Some(x),
            });
            pieces.parts.insert(first, (width, new));
            let value = if !written_again[old.index()] && pieces.is_covered() {
                pieces.concatenate(builder, &node.ty.shape)
            } else {
                builder.push(node)
            };
            known.entry(value).or_insert(pieces);
            value
        }
        _ => builder.push(node),
    });
    true
}

/// The number of rows, the first column and the width, if a layout addresses whole columns.
fn as_columns(layout: &Layout, elements: usize) -> Option<(usize, usize, usize)> {
    let first = layout.offset as usize;
    let (rows, width) = match layout.merged().axes[..] {
        [] => return Some((1, first, 1)),
        [Axis { size, stride: 1 }] => return Some((1, first, size)),
        [rows] => (rows, 1),
        [rows, Axis { size, stride: 1 }] => (rows, size),
        _ => return None,
    };
    let columns = usize::try_from(rows.stride).ok()?;
    (rows.size * columns == elements && first + width <= columns)
        .then_some((rows.size, first, width))
}

impl Pieces {
    fn joined(builder: &Builder, parts: &[Value], axis: usize) -> Pieces {
        let rows = builder[parts[0]].ty.shape[..axis].iter().product();
        let mut pieces = Pieces { rows, columns: 0, parts: BTreeMap::new(), beneath: None };
        for &part in parts {
            let width = builder[part].ty.elements() / rows;
            pieces.parts.insert(pieces.columns, (width, part));
            pieces.columns += width;
        }
        pieces
    }

    /// The last piece that touches these columns: its first column, its width and its value.
    fn touching(&self, first: usize, width: usize) -> Option<(usize, usize, Value)> {
        let (&start, &(its_width, value)) = self.parts.range(..first + width).next_back()?;
        (start + its_width > first).then_some((start, its_width, value))
    }

    /// Whether a new piece falls on free columns, or exactly on an old piece.
    fn takes(&self, rows: usize, first: usize, width: usize) -> bool {
        rows == self.rows
            && self.touching(first, width).is_none_or(|old| (old.0, old.1) == (first, width))
    }

    fn is_covered(&self) -> bool {
        self.parts.values().map(|(width, _)| width).sum::<usize>() == self.columns
    }

    /// The same read, from the one piece that holds all of it.
    fn find(&self, layout: &Layout) -> Option<(Value, Layout)> {
        let matrix = |offset: i64, row_stride: i64| {
            let rows = Axis { size: self.rows, stride: row_stride };
            Layout { offset, axes: vec![rows, Axis { size: self.columns, stride: 1 }] }
        };
        let (low, high) = bounds(&compose(layout, &matrix(0, 0))?);
        let (low, high) = (low as usize, high as usize);
        match self.touching(low, high + 1 - low) {
            None => Some((self.beneath?, layout.clone())),
            Some((start, width, value)) if start <= low && high < start + width => {
                Some((value, compose(layout, &matrix(-(start as i64), width as i64))?))
            }
            Some(_) => None,
        }
    }

    fn concatenate(&self, builder: &mut Builder, shape: &[usize]) -> Value {
        let flatten = |&(width, part): &(usize, Value)| builder.reshape(part, &[self.rows, width]);
        let parts = self.parts.values().map(flatten).collect();
        let matrix = builder.concat(parts, 1);
        builder.reshape(matrix, shape)
    }
}
