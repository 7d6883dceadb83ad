//! Enforces the range of many like inputs with one circuit. Otherwise a program with a thousand
//! clients would have a thousand circuits. It joins rows, so it comes after lanes and strips.

use rustc_hash::FxHashMap;
use tetrad_bytecode::Layout;

use super::rewrite::rewrite;
use crate::ir::{Builder, Node, Op, Program, Value};

/// Fewer inputs keep their own circuits, whose bits later comparisons can use.
const FEWEST_INPUTS: usize = 8;

pub(crate) fn pool_ranges(program: &mut Program) {
    let mut pools: FxHashMap<_, Vec<Value>> = FxHashMap::default();
    for (value, node) in program.values().zip(&program.nodes) {
        if let Op::Confine(low, high) = node.op
            && matches!(program[node.args[0]].op, Op::Input(_))
        {
            pools.entry((node.ty.elem, low, high)).or_default().push(value);
        }
    }
    let mut pools: Vec<_> = pools.into_values().filter(|it| it.len() >= FEWEST_INPUTS).collect();
    if pools.is_empty() {
        return;
    }
    pools.sort();
    let before = program.clone();
    let mut moved = FxHashMap::default();
    rewrite(program, |builder, old, node| {
        // Inputs have no arguments, so all pools can stand before the first node.
        for pool in pools.drain(..) {
            moved.extend(confine_together(builder, &before, &pool));
        }
        moved.get(&old).copied().unwrap_or_else(|| builder.push(node))
    });
}

/// Gives what now stands for each `Confine` of the pool, and for its input.
fn confine_together(
    builder: &mut Builder,
    before: &Program,
    pool: &[Value],
) -> Vec<(Value, Value)> {
    let (first, mut moved, mut parts) = (&before[pool[0]], Vec::new(), Vec::new());
    builder.stand_at(first);
    for old in pool.iter().map(|&confined| before[confined].args[0]) {
        let input = builder.push(before[old].clone());
        parts.push(builder.reshape(input, &[before[old].ty.elements()]));
        moved.push((old, input));
    }
    let joined = builder.concat(parts, 0);
    let all =
        builder.push(Node { args: vec![joined], ty: builder[joined].ty.clone(), ..first.clone() });
    let mut offset = 0;
    for &old in pool {
        let ty = &before[old].ty;
        moved.push((
            old,
            builder.view(all, Layout { offset, ..Layout::row_major(&ty.shape) }, None),
        ));
        offset += ty.elements() as i64;
    }
    moved
}
