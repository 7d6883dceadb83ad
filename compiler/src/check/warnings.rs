//! Warnings about what a finished program does with its inputs.

use tetrad_bytecode::{Endpoint, TablePart};

use crate::diagnostic::{Fault, FaultKind, MAX_FAULTS};
use crate::ir::{Op, Program, Span, Value};
use crate::passes::comparisons_removed_on_trust;

pub fn about_inputs(program: &Program) -> Vec<Fault> {
    if program.inputs.is_empty() {
        return Vec::new();
    }
    let all = removed_tests(program).chain(unused(program)).chain(revealed(program));
    all.take(MAX_FAULTS).map(|fault| *fault.kind(FaultKind::Warning)).collect()
}

fn removed_tests(program: &Program) -> impl Iterator<Item = Box<Fault>> {
    comparisons_removed_on_trust(program).into_iter().map(|(span, (input, declared))| {
        let name = &program.inputs[input as usize].name;
        let title = format!("the unchecked range of `{name}` removes a comparison");
        Fault::new(title, span, "the range decides it, so the servers do not test it")
            .also(declared, "only the dealer checks this range")
            .explain("A cheating dealer can give a value outside the range, and this does not catch it.")
            .hint("Remove `unchecked`, so that the servers enforce the range, or remove the range and keep the test.")
    })
}

fn unused(program: &Program) -> impl Iterator<Item = Box<Fault>> {
    // A table counts as one input, at the place of its declaration.
    let mut inputs: Vec<(&str, Span, bool)> = Vec::new();
    for (node, live) in program.nodes.iter().zip(program.live()) {
        let Op::Input(index) = node.op else { continue };
        let name = &program.inputs[index as usize].name;
        let name = TablePart::of(name).map_or(&**name, |(table, _)| table);
        match inputs.last_mut().filter(|last| last.0 == name) {
            Some((.., is_used)) => *is_used |= live,
            None => inputs.push((name, node.span, live)),
        }
    }
    inputs.retain(|&(name, _, is_used)| !is_used && !name.starts_with('_'));
    inputs.into_iter().map(|(name, span, _)| {
        Fault::new(format!("input `{name}` is never used"), span, "no output depends on it")
            .explain("Its owner must still supply it.")
            .hint(format!("Remove it, or call it `_{name}` if this is meant."))
    })
}

/// Outputs that are an input, or a rearranged part of one, and go to someone other than its owner.
fn revealed(program: &Program) -> impl Iterator<Item = Box<Fault>> {
    let mut source: Vec<Option<Value>> = Vec::with_capacity(program.nodes.len());
    for (value, node) in program.values().zip(&program.nodes) {
        source.push(match node.op {
            Op::Input(_) => Some(value),
            Op::View(_)
            | Op::Gather
            | Op::Reinterpret
            | Op::Assume(..)
            | Op::Confine(..)
            | Op::Require(_) => source[node.args[0].index()],
            Op::Concat(_) => node.args.iter().find_map(|part| source[part.index()]),
            _ => None,
        });
    }
    program.outputs.iter().filter_map(move |output| {
        let node = &program[source[output.value.index()]?];
        let Op::Input(index) = node.op else { return None };
        let input = &program.inputs[index as usize];
        let is_other = |to: &Endpoint| *to != input.from && *to != Endpoint::Store;
        (input.from != Endpoint::Store && output.to.iter().any(is_other)).then(|| {
            let title = format!("output `{}` reveals input `{}`", output.name, input.name);
            Fault::new(title, output.span, "its elements go to another party unchanged")
                .also(node.span, "declared here")
                .hint("Output only what is computed from it, or send it to its owner alone.")
        })
    })
}
