//! Replaces a value whose range holds one word by that word: for example, a comparison that the
//! declared ranges decide.

use super::ranges;
use super::rewrite::rewrite;
use crate::ir::{Op, Program};

pub(super) fn run(program: &mut Program) -> bool {
    let decided: Vec<Option<i64>> = (program.nodes.iter().zip(ranges(program)))
        .map(|(node, range)| match node.op {
            Op::Const(_) => None,
            _ if !node.op.is_pure() => None,
            _ => (range.low == range.high).then_some(range.low),
        })
        .collect();
    if decided.iter().all(Option::is_none) {
        return false;
    }
    rewrite(program, |builder, old, node| match decided[old.index()] {
        Some(word) => builder.splat(word, node.ty.elem, node.ty.shape),
        None => builder.push(node),
    });
    true
}
