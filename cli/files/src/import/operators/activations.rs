//! Functions of one tensor, element by element, and the softmaxes.

use tetrad_bytecode::Element::{Bit, Fix, Int};

use super::elementwise::aligned;
use super::{Operator, operator};
use crate::import::array::{Array, broadcast_shapes};
use crate::import::call::{Call, Outcome, wrap_axis};
use crate::import::ensure;
use crate::import::writer::{Value, float};

/// Exporters write a bound beyond this for none at all.
const UNBOUNDED: f64 = 1e14;

pub const ALL: &[Operator] = &[
    operator("Relu", "relu", "", |call| of_number(call, "relu(#)", |x| x.max(0.0))),
    operator("Neg", "negated", "", |call| of_number(call, "-#", |x| -x)),
    operator("Abs", "abs", "", |call| of_number(call, "abs(#)", f64::abs)),
    operator("Sign", "sign", "", |call| {
        of_number(call, "sign(#)", |x| if x == 0.0 { x } else { x.signum() })
    }),
    operator("Floor", "floor", "", |call| of_fix(call, "# as int as fix", f64::floor)),
    operator("Ceil", "ceiling", "", |call| of_fix(call, "-(-# as int as fix)", f64::ceil)),
    operator("Exp", "exp", "", |call| of_fix(call, "exp(#)", f64::exp)),
    operator("Log", "log", "", |call| of_fix(call, "log(#)", f64::ln)),
    operator("Sqrt", "root", "", |call| of_fix(call, "sqrt(#)", f64::sqrt)),
    operator("Reciprocal", "inverse", "", |call| of_fix(call, "reciprocal(#)", f64::recip)),
    operator("Tanh", "tanh", "", |call| of_fix(call, "tanh(#)", f64::tanh)),
    operator("Sigmoid", "sigmoid", "", |call| {
        of_fix(call, "sigmoid(#)", |x| 1.0 / (1.0 + (-x).exp()))
    }),
    operator("LeakyRelu", "leaky", "alpha", |call| library(call, "leaky_relu", &[("alpha", 0.01)])),
    operator("Elu", "elu", "alpha", |call| library(call, "elu", &[("alpha", 1.0)])),
    operator("Selu", "selu", "alpha gamma", |call| {
        library(call, "selu", &[("alpha", 1.673_263_2), ("gamma", 1.050_701)])
    }),
    operator("Softplus", "softplus", "", |call| library(call, "softplus", &[])),
    operator("Softsign", "softsign", "", |call| library(call, "softsign", &[])),
    operator("HardSwish", "swish", "", |call| library(call, "hard_swish", &[])),
    operator("Gelu", "gelu", "approximate", |call| library(call, "gelu", &[])),
    operator("HardSigmoid", "sigmoid", "alpha beta", |call| {
        let (alpha, beta) = (float(call.float("alpha", 0.2)?)?, float(call.float("beta", 0.5)?)?);
        apply(call, &call.fix(0)?, &format!("clamp(# * {alpha} + {beta}, 0.0, 1.0)"))
    }),
    operator("PRelu", "prelu", "", prelu),
    operator("Clip", "clipped", "min max", clip),
    operator("Softmax", "softmax", "axis", |call| softmax(call, "softmax")),
    operator("LogSoftmax", "log_softmax", "axis", |call| softmax(call, "log_softmax")),
];

/// Writes a pattern in which `#` stands for `x`.
pub fn apply(call: &mut Call, x: &Value, pattern: &str) -> Outcome {
    let operand = call.operand(x, "input")?;
    call.result(&pattern.replace('#', &operand), x.element(), x.shape())
}

fn of_fix(call: &mut Call, pattern: &str, fold: fn(f64) -> f64) -> Outcome {
    call.fix(0)?;
    of_number(call, pattern, fold)
}

fn of_number(call: &mut Call, pattern: &str, fold: fn(f64) -> f64) -> Outcome {
    let x = call.input(0)?;
    ensure!(x.element() != Bit, "it takes numbers, not booleans");
    let is_exact = |array: &&Array| array.element != Int || array.floats().all(|n| n.abs() < 1e15);
    let Some(array) = x.known().filter(is_exact) else { return apply(call, &x, pattern) };
    let folded = Array::of_floats(array.floats().map(fold)).cast(array.element);
    Ok(vec![Value::Known(Array { words: folded.words, ..array.clone() })])
}

fn library(call: &mut Call, function: &'static str, settings: &[(&str, f32)]) -> Outcome {
    let mut pattern = format!("{}(#", call.writer.library(function));
    for &(name, default) in settings {
        pattern += &format!(", {}", float(call.float(name, default)?)?);
    }
    apply(call, &call.fix(0)?, &(pattern + ")"))
}

fn prelu(call: &mut Call) -> Outcome {
    let (x, mut slope) = (call.fix(0)?, call.fix(1)?);
    // Opset 6 has one slope for each channel.
    if call.opset < 7 && slope.shape().len() == 1 && x.shape().len() > 1 {
        slope = aligned(call, &slope, 1, x.shape().len())?;
    }
    ensure!(broadcast_shapes(x.shape(), slope.shape())? == x.shape(), "the slope is too large");
    let (function, slope) = (call.writer.library("leaky_relu"), call.operand(&slope, "slope")?);
    apply(call, &x, &format!("{function}(#, {slope})"))
}

fn clip(call: &mut Call) -> Outcome {
    let x = call.input(0)?;
    ensure!(x.element() != Bit, "it takes numbers, not booleans");
    let mut bound = |name: &str, index: usize, sign: f32| {
        let stated = Array::of_floats([call.float(name, sign * f32::MAX)?]).reshaped(&[]);
        let bound = call.optional(index).unwrap_or(Value::Known(stated));
        ensure!(bound.shape().iter().all(|&size| size == 1), "`{name}` must be one number");
        let is_absent = |array: &Array| {
            array.element == Fix && array.floats().all(|at| at * f64::from(sign) > UNBOUNDED)
        };
        if bound.known().is_some_and(is_absent) {
            return Ok(None);
        }
        ensure!(bound.element() == x.element(), "`{name}` must have the type of the input");
        let bound = call.reshape(&bound, &[])?;
        call.operand(&bound, name).map(Some)
    };
    let pattern = match (bound("min", 1, -1.0)?, bound("max", 2, 1.0)?) {
        // Unlike `clamp`, this gives the upper bound if the two cross, as ONNX asks.
        (Some(low), Some(high)) => format!("minimum(maximum(#, {low}), {high})"),
        (Some(low), None) => format!("maximum(#, {low})"),
        (None, Some(high)) => format!("minimum(#, {high})"),
        (None, None) => return Ok(vec![x]),
    };
    apply(call, &x, &pattern)
}

fn softmax(call: &mut Call, function: &str) -> Outcome {
    let x = call.fix(0)?;
    let (shape, is_old) = (x.shape(), call.opset < 13);
    let axis = call.int("axis", if is_old { 1 } else { -1 })?;
    let axis = call.axis(axis, shape)?;
    let pattern = if axis == wrap_axis(-1, shape.len())? {
        format!("{function}(#)")
    } else if is_old {
        // Before opset 13, all axes from this one on count as one.
        let rows = [&shape[..axis], &[shape[axis..].iter().product()]].concat();
        call.axis(-1, &rows)?;
        format!("reshape({function}(reshape(#, {})), shape(#))", call.writer.sizes(&rows))
    } else {
        format!("{function}(#, axis = {axis})")
    };
    apply(call, &x, &pattern)
}
