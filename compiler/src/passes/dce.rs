//! Dead code: leaves only what an output or an effect depends on. A loop keeps only its live carries, and goes
//! when it has none.

use super::rewrite::rewrite;
use crate::ir::{Op, Program};

pub(super) fn run(program: &mut Program) {
    program.drop_dead_nodes();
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
