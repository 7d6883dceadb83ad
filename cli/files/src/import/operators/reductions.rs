//! Reductions, and the positions of extremes.

use tetrad_bytecode::Element::{self, Bit, Fix, Int};

use super::{Operator, operator};
use crate::import::array::Array;
use crate::import::call::{Call, Outcome, list};
use crate::import::ensure;
use crate::import::writer::Value;

const REDUCE: &str = "axes keepdims noop_with_empty_axes";
const ARG: &str = "axis keepdims select_last_index";

pub const ALL: &[Operator] = &[
    operator("ReduceSum", "total", REDUCE, |call| reduce(call, "sum(#)")),
    operator("ReduceMax", "greatest", REDUCE, |call| reduce(call, "max(#)")),
    operator("ReduceMin", "least", REDUCE, |call| reduce(call, "min(#)")),
    operator("ReduceProd", "product", REDUCE, |call| reduce(call, "product(#)")),
    operator("ReduceL1", "norm", REDUCE, |call| reduce(call, "sum(abs(#))")),
    operator("ReduceSumSquare", "squares", REDUCE, |call| reduce(call, "dot(#, #)")),
    operator("ReduceMean", "mean", REDUCE, |call| reduce_fix(call, "mean(#)")),
    operator("ReduceL2", "norm", REDUCE, |call| reduce_fix(call, "sqrt(dot(#, #))")),
    operator("ReduceLogSum", "log", REDUCE, |call| reduce_fix(call, "log(sum(#))")),
    operator("ReduceLogSumExp", "log", REDUCE, |call| {
        reduce_fix(call, "(# - log_softmax(#))[..., 0]")
    }),
    operator("ArgMax", "argmax", ARG, |call| position(call, "argmax")),
    operator("ArgMin", "argmin", ARG, |call| position(call, "argmin")),
];

/// Writes a pattern in which `#` stands for `x`, with the axes joined into a last one.
pub fn reduce_axes(
    call: &mut Call,
    x: &Value,
    axes: &[usize],
    keeps_axes: bool,
    pattern: &str,
    element: Element,
) -> Outcome {
    let shape = x.shape();
    ensure!(x.element() != Bit, "it takes numbers, not booleans");
    ensure!(!shape.contains(&0), "the input is empty");
    let (gone, kept): (Vec<usize>, Vec<usize>) = (0..shape.len()).partition(|at| axes.contains(at));
    let mut result = Vec::from_iter(kept.iter().map(|&axis| shape[axis]));
    let (mut rows, order) = (call.operand(x, "input")?, [&kept[..], &gone].concat());
    if !order.is_sorted() {
        rows = format!("permute({rows}, {})", list(order));
    }
    if gone.len() != 1 {
        let joined = [&result[..], &[gone.iter().map(|&axis| shape[axis]).product()]].concat();
        rows = format!("reshape({rows}, {})", call.writer.sizes(&joined));
    }
    let mut expression = pattern.replace('#', &rows);
    if keeps_axes {
        gone.iter().for_each(|&axis| result.insert(axis, 1));
        expression = format!("reshape({expression}, {})", call.writer.sizes(&result));
    }
    call.result(&expression, element, &result)
}

fn reduce_fix(call: &mut Call, pattern: &str) -> Outcome {
    call.typed(0, Fix)?;
    reduce(call, pattern)
}

fn reduce(call: &mut Call, pattern: &str) -> Outcome {
    let (x, mut axes) = (call.input(0)?, call.ints_at("axes", 1)?.unwrap_or_default());
    if axes.is_empty() && !call.flag("noop_with_empty_axes", false)? {
        axes.extend(0..x.shape().len() as i64);
    }
    let (axes, keeps_axes) = (call.axes(&axes, x.shape())?, call.flag("keepdims", true)?);
    // Exporters count the elements of a shape this way.
    if let (Some(sizes), "product(#)", [_], [0]) = (x.known(), pattern, x.shape(), &axes[..])
        && sizes.element == Int
    {
        let count = sizes.words.iter().fold(1_u64, |count, &size| count.wrapping_mul(size));
        let product = Array::new(Int, vec![1; keeps_axes.into()], vec![count]);
        return Ok(vec![Value::Known(Array { is_weight: sizes.is_weight, ..product })]);
    }
    reduce_axes(call, &x, &axes, keeps_axes, pattern, x.element())
}

fn position(call: &mut Call, function: &str) -> Outcome {
    let x = call.input(0)?;
    let axis = call.axis(call.int("axis", 0)?, x.shape())?;
    let pattern = match call.flag("select_last_index", false)? {
        true => format!("{} - {function}(reverse(#))", x.shape()[axis].saturating_sub(1)),
        false => format!("{function}(#)"),
    };
    reduce_axes(call, &x, &[axis], call.flag("keepdims", true)?, &pattern, Int)
}
