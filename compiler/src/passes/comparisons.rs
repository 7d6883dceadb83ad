//! Shares comparisons. A choice between the two things compared comes out the same on a tie, so it
//! can use `b < a` as well as `a < b`. Then a maximum and a minimum, or a ReLU and its derivative,
//! need one comparison however they are written. Where only one order has a difference that cannot
//! wrap, as in `x < 0` for any `x`, that order is taken. Needs `cse` before and after.

use rustc_hash::FxHashMap;

use super::ranges;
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
    if !program.nodes.iter().any(ignores_ties) {
        return false;
    }
    let ranges = ranges(program);
    let mut strict_uses = use_counts(program);
    for node in program.nodes.iter().filter(|node| ignores_ties(node)) {
        strict_uses[node.args[0].index()] -= 1;
    }
    let turns = |node: &Node| {
        let test = node.args[0];
        let Node { args, world, .. } = &program[test];
        let [a, b] = [0, 1].map(|side| ranges[args[side].index()]);
        let (wraps, reverse_wraps) = (a.minus(b).is_none(), b.minus(a).is_none());
        strict_uses[test.index()] == 0
            && match comparisons.get(&(args[1], args[0], *world)) {
                Some(reverse) if strict_uses[reverse.index()] > 0 => true,
                _ if wraps != reverse_wraps => wraps,
                reverse => reverse.is_some_and(|&reverse| reverse < test),
            }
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
