//! Ranges of inputs that are taken on trust.

use super::rewrite::rewrite;
use crate::ir::{Op, Program};

/// For a library function, whose inputs are values of its caller, with their ranges.
pub(crate) fn assume_input_ranges(program: &mut Program) {
    rewrite(program, |builder, _, node| {
        let range = match node.op {
            Op::Input(index) => builder.program.inputs[index as usize].range,
            _ => None,
        };
        let (elem, shape) = (node.ty.elem, node.ty.shape.clone());
        let value = builder.push(node);
        range.map_or(value, |(low, high)| builder.node(Op::Assume(low, high), vec![value], elem, shape))
    });
}
