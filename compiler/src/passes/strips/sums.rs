//! Finds the gates whose results are added up before they are exchanged. A loop's variables hold
//! only exchanged values, so cutting between such a gate and its sum would add traffic.

use super::batch::{Batch, Role};
use crate::ir::{BinaryOp, Elem, Node, Op, Program};

/// Where a gate's result is summed with those of other strips.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Merged {
    No,
    /// In a total of this many words.
    InTotal(usize),
    AfterLoop,
}

/// By value.
pub(super) fn find(batch: &Batch) -> Vec<Merged> {
    let program = batch.rows.program;
    let mut merged = vec![Merged::No; program.nodes.len()];
    for value in program.values().rev() {
        let node = &program[value];
        let here = match (&node.op, batch.role(value)) {
            (Op::Sum(_), Role::After) => Merged::AfterLoop,
            (Op::Sum(_), Role::Total) if node.ty.elem == Elem::Bit => {
                Merged::InTotal(node.ty.elements().div_ceil(64))
            }
            (Op::Sum(_), Role::Total) => Merged::InTotal(node.ty.elements()),
            _ => merged[value.index()],
        };
        if is_linear(program, node) {
            node.args.iter().for_each(|arg| merged[arg.index()] = here.max(merged[arg.index()]));
        }
        if is_linear(program, node) || !awaits_exchange(node) {
            merged[value.index()] = Merged::No;
        }
    }
    merged
}

fn is_linear(program: &Program, node: &Node) -> bool {
    match &node.op {
        Op::Binary(BinaryOp::Add | BinaryOp::Sub | BinaryOp::Xor) => true,
        Op::Sum(_) | Op::Reinterpret | Op::Assume(..) => true,
        Op::Binary(BinaryOp::Mul) => node.args.iter().any(|&arg| !program[arg].ty.secret),
        Op::View(layout) => layout.is_identity(program[node.args[0]].ty.elements()),
        _ => false,
    }
}

fn awaits_exchange(node: &Node) -> bool {
    match node.op {
        // A `fix` product is exchanged at once, to be truncated.
        Op::Binary(BinaryOp::Mul) | Op::MatMul => node.ty.elem != Elem::Fix,
        Op::Binary(BinaryOp::And) => node.ty.elem == Elem::Bit,
        Op::Select | Op::Cast => true,
        _ => false,
    }
}
