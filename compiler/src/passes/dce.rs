//! Dead code: leaves only what an output or an effect depends on. A loop keeps only its live carries, and goes
//! when it has none.

use super::rewrite::{reorder, rewrite};
use crate::ir::{Extent, Node, Op, Program, Value};

pub(super) fn run(program: &mut Program) {
    // What a node of a loop's frame keeps alive, beyond its arguments.
    let mut frame: Vec<Option<[Value; 2]>> = vec![None; program.nodes.len()];
    for extent in program.loops() {
        frame[extent.head.index()] = Some([extent.end; 2]);
        for (carry, next) in extent.variables() {
            frame[carry.index()] = Some([extent.head, next]);
        }
    }
    let mut live = vec![false; program.nodes.len()];
    let mut pending: Vec<Value> = program.outputs.iter().map(|output| output.value).collect();
    pending.extend(program.values().filter(|&value| program[value].is_observed()));
    if program.nodes.iter().any(Node::is_observed) {
        let observed = |it: &Extent| it.body().any(|value| program[value].is_observed());
        pending.extend(program.loops().into_iter().filter(observed).map(|extent| extent.head));
    }
    while let Some(value) = pending.pop() {
        if !std::mem::replace(&mut live[value.index()], true) {
            pending.extend(&program[value].args);
            pending.extend(frame[value.index()].iter().flatten());
        }
    }
    if live.contains(&false) {
        reorder(program, program.values().filter(|value| live[value.index()]));
    }
}

/// A secure run cannot report a failed condition without revealing it.
pub(super) fn drop_requirements(mut program: Program) -> Program {
    if program.nodes.iter().any(|node| matches!(node.op, Op::Require(_))) {
        rewrite(&mut program, |builder, _, node| match node.op {
            Op::Require(_) => node.args[0],
            _ => builder.push(node),
        });
    }
    program
}
