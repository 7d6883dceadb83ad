//! Shares comparisons. A choice between the two things compared comes out the same on a tie, so it
//! can use `b < a` as well as `a < b`. Then a maximum and a minimum, or a ReLU and its derivative,
//! need one comparison however they are written. Needs `cse` before and after.

use rustc_hash::FxHashMap;

use super::rewrite::{rewrite, use_counts};
use crate::ir::{BinaryOp, Node, Op, Program};

pub(super) fn run(program: &mut Program) -> bool {
    let is_less = |node: &Node| node.op == Op::Binary(BinaryOp::Less) && node.ty.secret;
    let comparisons: FxHashMap<_, _> = (program.values().filter(|&value| is_less(&program[value])))
        .map(|value| {
            ((program[value].args[0], program[value].args[1], program[value].world), value)
        })
        .collect();
    let ignores_ties = |node: &Node| match (&node.op, &node.args[..]) {
        (Op::Select, &[test, x, y]) if is_less(&program[test]) => {
            program[test].args == [x, y] || program[test].args == [y, x]
        }
        _ => false,
    };
    let mut strict_uses = use_counts(program);
    for node in program.nodes.iter().filter(|node| ignores_ties(node)) {
        strict_uses[node.args[0].index()] -= 1;
    }
    let turns = |node: &Node| {
        let test = node.args[0];
        let Node { args, world, .. } = &program[test];
        strict_uses[test.index()] == 0
            && comparisons
                .get(&(args[1], args[0], *world))
                .is_some_and(|&reverse| strict_uses[reverse.index()] > 0 || reverse < test)
    };
    let turned: Vec<bool> = program.nodes.iter().map(|n| ignores_ties(n) && turns(n)).collect();
    if !turned.contains(&true) {
        return false;
    }
    rewrite(program, |builder, old, mut node| {
        if turned[old.index()] {
            let mut reverse = builder[node.args[0]].clone();
            reverse.args.reverse();
            node.args = vec![builder.push(reverse), node.args[2], node.args[1]];
        }
        builder.push(node)
    });
    true
}
