//! Moves a condition from a whole tensor to the elements that are written under it, so that
//! `if c { y[i] = v }` selects one element, as `y[i] = if c { v } else { y[i] }` does.

use super::rewrite::rewrite;
use crate::ir::{Builder, Node, Op, Program, Value};

/// How many writes in each arm are looked through.
const LONGEST_CHAIN: usize = 32;

pub(super) fn run(program: &mut Program) -> bool {
    let is_update = |value: &Value| matches!(program[*value].op, Op::Update(_));
    if !program.nodes.iter().any(|n| n.op == Op::Select && n.args[1..].iter().any(is_update)) {
        return false;
    }
    rewrite(program, |builder, _, node| {
        let narrowed = if node.op == Op::Select { narrow(builder, &node) } else { None };
        narrowed.unwrap_or_else(|| builder.push(node))
    });
    true
}

/// A tensor and its earlier versions, newest first.
fn versions(program: &Program, newest: Value) -> Vec<Value> {
    let earlier = |&value: &Value| match program[value].op {
        Op::Update(_) => Some(program[value].args[0]),
        _ => None,
    };
    std::iter::successors(Some(newest), earlier).take(LONGEST_CHAIN + 1).collect()
}

fn narrow(builder: &mut Builder, select: &Node) -> Option<Value> {
    let [then, otherwise] = [1, 2].map(|arm| versions(&builder.program, select.args[arm]));
    let common = *then.iter().find(|version| otherwise.contains(version))?;
    let mut writes: Vec<(Value, bool)> = Vec::new();
    for (arm, taken) in [(then, true), (otherwise, false)] {
        writes
            .extend(arm.iter().rev().filter(|&&write| write > common).map(|&write| (write, taken)));
    }
    let written = writes.iter().map(|&(write, _)| builder[builder[write].args[1]].ty.elements());
    if written.sum::<usize>() > select.ty.elements() {
        return None;
    }
    let mut tensor = common;
    for (write, taken) in writes {
        let Node { op: Op::Update(layout), args, .. } = builder[write].clone() else { return None };
        let (new, shift) = (args[1], args.get(2).copied());
        let condition = builder.view(select.args[0], layout.clone(), shift);
        let old = builder.view(tensor, layout.clone(), shift);
        let (then, otherwise) = if taken { (new, old) } else { (old, new) };
        let chosen = builder.select(condition, then, otherwise);
        tensor = builder.update(tensor, chosen, layout, shift);
    }
    Some(tensor)
}
