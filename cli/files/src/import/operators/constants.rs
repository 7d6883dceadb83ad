//! Operators whose results are known when the model is imported.

use tetrad_bytecode::Element::Int;

use super::{Operator, operator};
use crate::import::array::{Array, elements};
use crate::import::call::{Call, Outcome};
use crate::import::writer::Value;
use crate::import::{Refusal, ensure};

pub const ALL: &[Operator] = &[
    operator(
        "Constant",
        "constant",
        "value value_float value_floats value_int value_ints",
        constant,
    ),
    operator("Shape", "shape", "start end", shape),
    operator("Size", "size", "", |call| {
        known(Array::of_ints([elements(call.input(0)?.shape())? as i64]).reshaped(&[]))
    }),
    operator("ConstantOfShape", "filled", "value", filled),
    operator("Range", "range", "", range),
];

fn known(array: Array) -> Outcome {
    Ok(vec![Value::Known(array)])
}

pub fn sizes(values: &[i64]) -> Result<Vec<usize>, Refusal> {
    let shape: Option<Vec<usize>> = values.iter().map(|&size| size.try_into().ok()).collect();
    let shape = shape.ok_or("a size is negative")?;
    elements(&shape).map(|_| shape)
}

fn constant(call: &mut Call) -> Outcome {
    let [attribute] = &call.node.attributes[..] else { return Err("it needs one value".into()) };
    let array = match &attribute.name[..] {
        b"value_float" => Some(Array::of_floats([call.float("value_float", 0.0)?]).reshaped(&[])),
        b"value_int" => Some(Array::of_ints([call.int("value_int", 0)?]).reshaped(&[])),
        b"value_floats" => call.floats("value_floats")?,
        b"value_ints" => call.ints("value_ints")?.map(Array::of_ints),
        _ => call.tensor("value")?,
    };
    known(array.ok_or("it has no value")?)
}

fn shape(call: &mut Call) -> Outcome {
    let x = call.input(0)?;
    let rank = x.shape().len() as i64;
    let place = |at: i64| (if at < 0 { at + rank } else { at }).clamp(0, rank) as usize;
    let (start, end) = (place(call.int("start", 0)?), place(call.int("end", rank)?));
    known(Array::of_ints(x.shape()[start..end.max(start)].iter().map(|&size| size as i64)))
}

fn filled(call: &mut Call) -> Outcome {
    let shape = sizes(&call.required_ints("shape", 0)?)?;
    let value = call.tensor("value")?.unwrap_or(Array::of_floats([0.0]));
    ensure!(value.words.len() == 1, "`value` must be one number");
    // Short lists of whole numbers go on to be shapes and paddings.
    if value.element == Int && elements(&shape)? <= 64 {
        return known(value.build(&shape, |_| value.words[0])?);
    }
    let literal = call.writer.literal(value.element, &[], &value.words)?;
    let expression = format!("broadcast({literal}, {})", call.writer.sizes(&shape));
    call.result(&expression, value.element, &shape)
}

fn range(call: &mut Call) -> Outcome {
    let scalar = |index| {
        let array = call.constant(index)?.filter(|array| array.words.len() == 1);
        array.ok_or_else(|| format!("input {index} must be one number"))
    };
    let inputs = [scalar(0)?, scalar(1)?, scalar(2)?];
    let [start, end, step] = inputs.each_ref().map(|array| array.floats().sum::<f64>());
    ensure!(step != 0.0 && start.abs().max(end.abs()) < 1e15, "its bounds are not supported");
    let count = ((end - start) / step).ceil() as usize;
    let values = Array::of_floats([]).build(&[count], |at| (start + at as f64 * step).to_bits())?;
    let is_weight = inputs.iter().any(|array| array.is_weight);
    known(Array { is_weight, ..values.cast(inputs[0].element) })
}
