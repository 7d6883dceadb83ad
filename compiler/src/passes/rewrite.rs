//! The walks that passes share.

use crate::ir::{Builder, Node, Program, Value};

/// Builds a program anew. `visit` gets each old value with its node, whose arguments are new values
/// already, and gives the value that stands for it. The builder stands at that node.
pub(super) fn rewrite(
    program: &mut Program,
    mut visit: impl FnMut(&mut Builder, Value, Node) -> Value,
) {
    let capacity = program.nodes.len();
    let old = std::mem::replace(&mut program.nodes, Vec::with_capacity(capacity));
    let mut builder = Builder::new(std::mem::take(program));
    let mut renamed: Vec<Value> = Vec::with_capacity(capacity);
    for (index, mut node) in old.into_iter().enumerate() {
        node.args.iter_mut().for_each(|arg| *arg = renamed[arg.index()]);
        builder.stand_at(&node);
        renamed.push(visit(&mut builder, Value(index as u32), node));
    }
    *program = builder.program;
    program.outputs.iter_mut().for_each(|output| output.value = renamed[output.value.index()]);
}

/// How many arguments and outputs name each value.
pub(super) fn use_counts(program: &Program) -> Vec<u32> {
    let mut counts = vec![0; program.nodes.len()];
    let outputs = program.outputs.iter().map(|output| &output.value);
    for value in program.nodes.iter().flat_map(|node| &node.args).chain(outputs) {
        counts[value.index()] += 1;
    }
    counts
}
