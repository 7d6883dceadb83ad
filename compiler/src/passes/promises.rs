//! Ranges of inputs that are taken on trust.

use std::collections::BTreeMap;

use super::rewrite::rewrite;
use super::{PassSet, dce, optimise, ranges};
use crate::ir::{BinaryOp, Data, Node, Op, Program, Span};

/// An input's index, and its declaration.
type Declared = (u32, Span);

/// For a library function, whose inputs are values of its caller, with their ranges.
pub(crate) fn assume_input_ranges(program: &mut Program) {
    rewrite(program, |builder, _, node| {
        let range = match node.op {
            Op::Input(index) => builder.program.inputs[index as usize].range,
            _ => None,
        };
        let (elem, shape) = (node.ty.elem, node.ty.shape.clone());
        let value = builder.push(node);
        range.map_or(value, |(low, high)| {
            builder.node(Op::Assume(low, high), vec![value], elem, shape)
        })
    });
}

/// Each comparison that an `unchecked` range decides and nothing else does, with that input.
pub(crate) fn comparisons_removed_on_trust(program: &Program) -> BTreeMap<Span, Declared> {
    if !program.nodes.iter().any(|node| unchecked_input(program, node).is_some()) {
        return BTreeMap::new();
    }
    // The passes merge equal comparisons, and also learn enough to decide further ones.
    let mut written = dce::drop_requirements(program.clone());
    dce::run(&mut written);
    let undecided = PassSet { disabled: ["decide".to_owned()].into(), ..PassSet::default() };
    [optimise(written.clone(), &undecided), written]
        .into_iter()
        .flat_map(decided_on_trust)
        .collect()
}

fn unchecked_input(program: &Program, node: &Node) -> Option<Declared> {
    let Op::Assume(low, high) = node.op else { return None };
    let Node { op: Op::Input(index), span, .. } = program[node.args[0]] else { return None };
    (program.inputs.get(index as usize)?.range == Some((low, high))).then_some((index, span))
}

fn decided_on_trust(mut program: Program) -> Vec<(Span, Declared)> {
    let trusting = ranges(&program);
    let mut blamed: Vec<_> =
        program.nodes.iter().map(|node| unchecked_input(&program, node)).collect();
    let any_input = blamed.iter().flatten().next().copied();
    for (node, _) in program.nodes.iter_mut().zip(&blamed).filter(|(_, input)| input.is_some()) {
        node.op = Op::Assume(i64::MIN, i64::MAX);
    }
    let wary = ranges(&program);
    let mut removed = Vec::new();
    for (at, node) in program.nodes.iter().enumerate().filter(|&(at, _)| trusting[at] != wary[at]) {
        blamed[at] = blamed[at].or(node.args.iter().find_map(|arg| blamed[arg.index()]));
        // `abs` looks for the least word, which is not a test that the program asked for.
        let is_least = |side: usize| program[node.args[side]].op == Op::Const(Data::Splat(1 << 63));
        let is_test = match node.op {
            Op::Binary(BinaryOp::Less) => true,
            Op::Binary(BinaryOp::Equal) => !is_least(1),
            _ => false,
        };
        if is_test && trusting[at].low == trusting[at].high {
            // A loop variable may get its range from a later node, which has no input yet.
            removed.extend(blamed[at].or(any_input).map(|input| (node.span, input)));
        }
    }
    removed
}
