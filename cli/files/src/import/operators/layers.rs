//! Matrix products and normalisations.

use tetrad_bytecode::Element::{Bit, Fix};

use super::activations::apply;
use super::elementwise::{aligned, combine};
use super::{Operator, operator};
use crate::import::array::{Array, broadcast_shapes};
use crate::import::call::{Call, Outcome};
use crate::import::writer::{Value, float};
use crate::import::{Refusal, ensure};

pub const ALL: &[Operator] = &[
    operator("Gemm", "dense", "alpha beta broadcast transA transB", gemm),
    operator("MatMul", "dense", "", |call| {
        Ok(vec![matmul(call, &call.input(0)?, &call.input(1)?)?])
    }),
    operator(
        "BatchNormalization",
        "norm",
        "epsilon momentum is_test spatial training_mode",
        batch_norm,
    ),
    operator("InstanceNormalization", "norm", "epsilon", instance_norm),
    operator("LayerNormalization", "norm", "axis epsilon stash_type", layer_norm),
];

fn gemm(call: &mut Call) -> Outcome {
    let mut matrix = |index, flag, role| -> Result<_, Refusal> {
        let x = call.fix(index)?;
        let &[rows, columns] = x.shape() else { return Err(format!("input {index} is no matrix")) };
        let name = call.operand(&x, role)?;
        Ok(match call.flag(flag, false)? {
            true => (format!("transpose({name})"), [columns, rows]),
            false => (name, [rows, columns]),
        })
    };
    let ((a, left), (b, right)) = (matrix(0, "transA", "input")?, matrix(1, "transB", "weight")?);
    ensure!(left[1] == right[0], "it cannot multiply {left:?} by {right:?}");
    call.axis(1, &left)?;
    let times = |factor: f64| match factor {
        1.0 => Ok(String::new()),
        _ => float(factor).map(|factor| format!(" * {factor}")),
    };
    let (shape, beta) = ([left[0], right[1]], call.float("beta", 1.0)?);
    let mut expression = format!("{a} @ {b}{}", times(call.float("alpha", 1.0)?)?);
    if call.optional(2).is_some() && beta != 0.0 {
        let bias = call.fix(2)?;
        ensure!(broadcast_shapes(&shape, bias.shape())? == shape, "the bias is too large");
        expression += &format!(" + {}{}", call.operand(&bias, "bias")?, times(beta)?);
    }
    call.result(&expression, Fix, &shape)
}

pub fn matmul(call: &mut Call, a: &Value, b: &Value) -> Result<Value, Refusal> {
    ensure!(a.element() == b.element() && a.element() != Bit, "it takes numbers of one type");
    let (a_batch, a_matrix) = a.shape().split_at(a.shape().len().saturating_sub(2));
    let (b_batch, b_matrix) = b.shape().split_at(b.shape().len().saturating_sub(2));
    let sides = a_matrix.split_last().zip(b_matrix.split_first());
    let Some(((_, rows), (_, columns))) = sides.filter(|(a, b)| a.0 == b.0) else {
        return Err(format!("it cannot multiply {:?} by {:?}", a.shape(), b.shape()));
    };
    call.axis(-1, a.shape())?;
    let shape = [&broadcast_shapes(a_batch, b_batch)?, rows, columns].concat();
    let expression = format!("{} @ {}", call.operand(a, "weight")?, call.operand(b, "weight")?);
    call.define(&expression, a.element(), &shape)
}

/// The factor and the shift of each channel, from its scale, bias, mean and variance.
pub fn normalisation_factors(vectors: [&Array; 4], epsilon: f64) -> (Vec<f64>, Vec<f64>) {
    let [scale, bias, mean, variance] = vectors.map(|vector| Vec::from_iter(vector.floats()));
    let factor = |at: usize| scale[at] / (variance[at] + epsilon).sqrt();
    (0..scale.len()).map(|at| (factor(at), bias[at] - mean[at] * factor(at))).unzip()
}

fn channel_vector(call: &mut Call, x: &Value, index: usize) -> Result<Value, Refusal> {
    let (vector, axis) = (call.fix(index)?, call.axis(1, x.shape())?);
    ensure!(vector.shape() == [x.shape()[axis]], "input {index} needs one number for each channel");
    Ok(vector)
}

/// `x * scale + shift`, where both start at an axis.
fn affine(call: &mut Call, x: &Value, [scale, shift]: [&Value; 2], axis: usize) -> Outcome {
    let rank = x.shape().len();
    let (scale, shift) = (aligned(call, scale, axis, rank)?, aligned(call, shift, axis, rank)?);
    let scaled = combine(call, "*", x, &scale)?;
    Ok(vec![combine(call, "+", &scaled, &shift)?])
}

fn batch_norm(call: &mut Call) -> Outcome {
    let is_training =
        call.flag("training_mode", false)? || !call.flag("is_test", call.opset >= 7)?;
    ensure!(!is_training, "training mode is not supported: export the model for inference");
    ensure!(call.flag("spatial", true)?, "`spatial = 0` is not supported");
    let (x, epsilon) = (call.fix(0)?, call.float("epsilon", 1e-5)?);
    let vectors =
        (1..5).map(|index| channel_vector(call, &x, index)).collect::<Result<Vec<_>, _>>()?;
    // The owner of the weights can take the root in floating point.
    if let [Some(a), Some(b), Some(c), Some(d)] = [0, 1, 2, 3].map(|at| vectors[at].known()) {
        let (factors, shifts) = normalisation_factors([a, b, c, d], epsilon);
        let [scale, shift] =
            [factors, shifts].map(|it| Value::Known(Array::of_floats(it).into_weight()));
        return affine(call, &x, [&scale, &shift], 1);
    }
    let mut pattern = format!("{}(#", call.writer.library("batch_norm"));
    for (vector, role) in vectors.iter().zip(["scale", "bias", "mean", "variance"]) {
        pattern += &format!(", {}", call.operand(vector, role)?);
    }
    apply(call, &x, &format!("{pattern}, {})", float(epsilon)?))
}

fn standardise(call: &mut Call, x: &Value, first: usize) -> Result<Value, Refusal> {
    let (axes, epsilon) = (x.shape().len() - first, float(call.float("epsilon", 1e-5)?)?);
    call.axes(&Vec::from_iter(first as i64..x.shape().len() as i64), x.shape())?;
    let function = call.writer.library("standardise");
    Ok(apply(call, x, &format!("{function}(#, axes = {axes}, epsilon = {epsilon})"))?.remove(0))
}

fn instance_norm(call: &mut Call) -> Outcome {
    let x = call.fix(0)?;
    let (scale, shift) = (channel_vector(call, &x, 1)?, channel_vector(call, &x, 2)?);
    ensure!(x.shape().len() > 2, "the input has no positions");
    let standard = standardise(call, &x, 2)?;
    affine(call, &standard, [&scale, &shift], 1)
}

fn layer_norm(call: &mut Call) -> Outcome {
    let x = call.fix(0)?;
    let first = call.axis(call.int("axis", -1)?, x.shape())?;
    let standard = standardise(call, &x, first)?;
    let scaled = combine(call, "*", &standard, &call.fix(1)?)?;
    match call.optional(2) {
        Some(shift) => Ok(vec![combine(call, "+", &scaled, &shift)?]),
        None => Ok(vec![scaled]),
    }
}
