//! Moves each node, and each whole loop, out of the loops that it does not depend on. That is
//! always safe, as every loop has a step and only pure operations move.

use crate::ir::{Op, Program, Value};

/// The top level, or an open loop.
#[derive(Default)]
struct Level {
    nodes: Vec<Value>,
    /// The deepest outer level that something in this loop depends on.
    needs: usize,
}

pub(super) fn run(program: &mut Program) -> bool {
    let mut levels = vec![Level::default()];
    let mut level_of = vec![0; program.nodes.len()];
    for value in program.values() {
        let node = &program[value];
        if matches!(node.op, Op::Loop(_)) {
            levels.push(Level::default());
        }
        let depth = levels.len() - 1;
        let arg_levels = node.args.iter().map(|arg| level_of[arg.index()]);
        let level = if node.op.is_pure() { arg_levels.clone().max().unwrap_or(0) } else { depth };
        for arg_level in arg_levels {
            for between in &mut levels[arg_level + 1..level + 1] {
                between.needs = between.needs.max(arg_level);
            }
        }
        if node.op.is_fresh() || node.op.has_effect() {
            levels.iter_mut().skip(1).enumerate().for_each(|(outer, level)| level.needs = outer);
        }
        level_of[value.index()] = level;
        levels[level].nodes.push(value);
        if node.op == Op::End {
            let closed = levels.pop().expect("an `End` closes a loop");
            let nexts = (0..value.index()).rev().take_while(|&at| program.nodes[at].op == Op::Next);
            nexts.for_each(|next| level_of[next] = closed.needs);
            levels[closed.needs].nodes.extend(closed.nodes);
        }
    }
    let order = levels.swap_remove(0).nodes;
    let moved = !order.is_sorted();
    if moved {
        program.reorder(order);
    }
    moved
}
