//! The operators of `ai.onnx.ml` that scikit-learn's linear and MLP models use.

use tetrad_bytecode::Element::{Fix, Int};

use super::activations::apply;
use super::elementwise::{cast, combine};
use super::indexing::gather;
use super::layers::matmul;
use super::{Operator, operator};
use crate::import::array::Array;
use crate::import::call::{Call, Outcome, setting};
use crate::import::writer::Value;
use crate::import::{Refusal, ensure};
use tetrad_bytecode::Layout;

pub const ALL: &[Operator] = &[
    operator(
        "LinearRegressor",
        "linear",
        "coefficients intercepts post_transform targets",
        |call| {
            let scores = scores(call, setting(call.int("targets", 1)?, 1, "`targets`")?)?;
            Ok(vec![transform(call, scores)?])
        },
    ),
    operator(
        "LinearClassifier",
        "linear",
        "classlabels_ints classlabels_strings coefficients intercepts multi_class post_transform",
        classify,
    ),
    operator("Scaler", "scaled", "offset scale", scale),
    operator("Normalizer", "normalised", "norm", normalise),
    operator("ArrayFeatureExtractor", "picked", "", extract),
    // The map from each class to its score stays a row of scores.
    operator("ZipMap", "same", "classlabels_int64s classlabels_strings", |call| {
        Ok(vec![call.input(0)?])
    }),
];

/// Input 0, as numbers with one row for each sample.
fn features(call: &mut Call) -> Result<Value, Refusal> {
    let x = cast(call, &call.input(0)?, Fix)?;
    call.axis(-1, x.shape())?;
    match *x.shape() {
        [columns] => call.reshape(&x, &[1, columns]),
        [_, _] => Ok(x),
        _ => Err("the input is no matrix".into()),
    }
}

fn weight(call: &Call, name: &str) -> Result<Option<Value>, Refusal> {
    Ok(call.floats(name)?.map(|array| Value::Known(array.into_weight())))
}

fn scores(call: &mut Call, count: usize) -> Result<Value, Refusal> {
    let (x, all) = (features(call)?, call.floats("coefficients")?.ok_or("it has no coefficients")?);
    let columns = x.shape()[1];
    let fits = count.checked_mul(columns) == Some(all.words.len());
    ensure!(fits, "it needs {columns} coefficients for each of {count} results");
    let mut transposed = Layout::row_major(&[count, columns]);
    transposed.axes.reverse();
    let product = matmul(call, &x, &Value::Known(all.view(&transposed)?.into_weight()))?;
    match weight(call, "intercepts")? {
        Some(bias) if bias.shape() == [count] => combine(call, "+", &product, &bias),
        Some(_) => Err(format!("it needs {count} intercepts")),
        None => Ok(product),
    }
}

fn transform(call: &mut Call, scores: Value) -> Result<Value, Refusal> {
    let pattern = match &*call.text("post_transform", "NONE")? {
        "NONE" => return Ok(scores),
        "SOFTMAX" => "softmax(#)",
        "LOGISTIC" => "sigmoid(#)",
        other => return Err(format!("`post_transform = {other}` is not supported")),
    };
    Ok(apply(call, &scores, pattern)?.remove(0))
}

/// Whether each label is its own position, so that looking it up would change nothing.
fn is_in_order(labels: &Value) -> bool {
    let counts = |array: &Array| array.words.iter().copied().eq(0..array.words.len() as u64);
    labels.element() == Int && labels.shape().len() == 1 && labels.known().is_some_and(counts)
}

fn classify(call: &mut Call) -> Outcome {
    let positions = call.texts("classlabels_strings")?.map(|count| Vec::from_iter(0..count as i64));
    let labels = positions.or(call.ints("classlabels_ints")?).ok_or("it has no class labels")?;
    let (count, labels) = (labels.len(), Value::Known(Array::of_ints(labels)));
    let scores = scores(call, count)?;
    let best = format!("argmax({})", call.operand(&scores, "scores")?);
    let mut label = call.define(&best, Int, &scores.shape()[..1])?;
    if !is_in_order(&labels) {
        label = gather(call, &labels, 0, &label)?;
    }
    Ok(vec![label, transform(call, scores)?])
}

fn scale(call: &mut Call) -> Outcome {
    let mut x = cast(call, &call.input(0)?, Fix)?;
    for (name, symbol) in [("offset", "-"), ("scale", "*")] {
        if let Some(operand) = weight(call, name)? {
            x = combine(call, symbol, &x, &operand)?;
        }
    }
    Ok(vec![x])
}

fn normalise(call: &mut Call) -> Outcome {
    let x = cast(call, &call.input(0)?, Fix)?;
    call.axis(-1, x.shape())?;
    ensure!(x.shape().len() <= 2, "the input is no matrix");
    let norm = match &*call.text("norm", "MAX")? {
        // A row whose norm is 0 stays as it is. Only under this norm can it hold other numbers.
        "MAX" => "if max(#) == 0.0 { 1.0 } else { max(#) }",
        "L1" => "sum(abs(#))",
        "L2" => "sqrt(dot(#, #))",
        other => return Err(format!("`norm = {other}` is not supported")),
    };
    apply(call, &x, &format!("# / unsqueeze({norm}, -1)"))
}

fn extract(call: &mut Call) -> Outcome {
    let (x, indices) = (call.input(0)?, call.typed(1, Int)?);
    let axis = call.axis(-1, x.shape())?;
    let count = indices.shape().iter().product();
    let indices = call.reshape(&indices, &[count])?;
    let picked = if is_in_order(&x) { indices } else { gather(call, &x, axis, &indices)? };
    // As in onnxruntime, a vector gives one row.
    Ok(vec![if axis == 0 { call.reshape(&picked, &[1, count])? } else { picked }])
}
