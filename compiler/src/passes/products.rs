//! Turns a sum of products along an axis into a matrix product, which sends one element for each
//! sum instead of one for each product.
//!
//! For `fix` that also rounds once, so the whole sum must fit where each product had to. It is done
//! only where the ranges prove that, or truncation is free.

use rustc_hash::FxHashMap;

use super::contraction::Contraction;
use super::rewrite::{rewrite, use_counts};
use super::truncations::{fits, is_shared, product_sizes};
use crate::ir::{BinaryOp, Elem, Op, Program, Value};

pub(super) fn run(program: &mut Program, free_truncation: bool) -> bool {
    let uses = use_counts(program);
    // The nodes on the way from a product to its last sum. Nothing else may need those before it.
    let mut on_the_way = vec![false; program.nodes.len()];
    let mut useful = false;
    for value in program.values() {
        let node = &program[value];
        let follows = |x: Value| on_the_way[x.index()] && uses[x.index()] == 1;
        on_the_way[value.index()] = match (&node.op, &node.args[..]) {
            (Op::MatMul, _) => is_shared(node),
            (Op::Binary(BinaryOp::Mul), &[a, b]) => {
                let (a, b) = (&program[a].ty, &program[b].ty);
                is_shared(node) && (a.secret && b.secret || b.elem == Elem::Fix)
            }
            (Op::View(layout), &[x]) => follows(x) && layout.elements() <= program[x].ty.elements(),
            (Op::Sum(_), &[x]) => follows(x) && is_shared(node),
            _ => false,
        };
        useful |= on_the_way[value.index()] && matches!(node.op, Op::Sum(_));
    }
    if !useful {
        return false;
    }

    let sizes = product_sizes(program, free_truncation);
    let mut pending: FxHashMap<Value, (Contraction, u128)> = FxHashMap::default();
    rewrite(program, |builder, old, node| {
        if !on_the_way[old.index()] {
            return builder.push(node);
        }
        let state = match &node.op {
            Op::View(layout) => pending
                .remove(&node.args[0])
                .and_then(|(contraction, size)| Some((contraction.viewed(layout)?, size))),
            &Op::Sum(axis) => pending.remove(&node.args[0]).and_then(|(mut contraction, size)| {
                contraction.sum(axis);
                fits(size.saturating_mul(contraction.terms() as u128))
                    .then_some((contraction, size))
            }),
            _ => {
                let shapes = [0, 1].map(|side| &builder[node.args[side]].ty.shape[..]);
                Some((Contraction::of(&node, shapes), sizes[old.index()].unwrap_or(0)))
            }
        };
        let value = match (&state, &node.op) {
            (Some((contraction, _)), Op::Sum(_)) => contraction.emit(builder),
            _ => builder.push(node),
        };
        pending.extend(state.map(|state| (value, state)));
        value
    });
    true
}
