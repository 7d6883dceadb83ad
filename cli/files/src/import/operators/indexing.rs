//! Operators that pick elements or add some.

use tetrad_bytecode::Element::Int;
use tetrad_bytecode::{Axis, Layout};

use super::constants::sizes;
use super::{Operator, operator};
use crate::import::array::{Array, elements};
use crate::import::call::{Call, Outcome, distinct, setting, wrap_axis};
use crate::import::writer::Value;
use crate::import::{Refusal, ensure};

pub const ALL: &[Operator] = &[
    operator("Slice", "slice", "axes ends starts", slice),
    operator("Split", "part", "axis num_outputs split", split),
    operator("Gather", "picked", "axis", |call| {
        let x = call.input(0)?;
        let axis = call.axis(call.int("axis", 0)?, x.shape())?;
        Ok(vec![gather(call, &x, axis, &call.typed(1, Int)?)?])
    }),
    operator("Pad", "padded", "mode pads value", pad),
];

/// Evenly spaced positions along one axis, all in range.
#[derive(Clone, Copy, PartialEq)]
struct Positions {
    start: usize,
    count: usize,
    step: i64,
}

impl Positions {
    fn of(start: usize, count: usize) -> Positions {
        Positions { start, count, step: 1 }
    }

    fn whole(shape: &[usize]) -> Vec<Positions> {
        shape.iter().map(|&size| Positions::of(0, size)).collect()
    }

    /// ONNX's bounds count from the back if they are negative, and are cut to the axis.
    fn within(size: usize, start: i64, end: i64, step: i64) -> Positions {
        let (size, step) = (size as i64, step.clamp(-(1 << 60), 1 << 60));
        let [start, end] = [start, end].map(|at| if at < 0 { at + size } else { at });
        let (start, distance) = match step > 0 {
            true => (start.max(0), end.clamp(0, size) - start.clamp(0, size)),
            false => (start.min(size - 1).max(0), start.max(0).min(size - 1) - end.clamp(-1, size)),
        };
        match (distance.max(0) as usize).div_ceil(step.unsigned_abs() as usize) {
            0 => Positions::of(0, 0),
            1 => Positions::of(start as usize, 1),
            count => Positions { start: start as usize, count, step },
        }
    }

    fn subscript(self, size: usize) -> String {
        let Positions { start, count, step } = self;
        match step {
            _ if self == Positions::of(0, size) => "..".to_owned(),
            1 => format!("{start}..{}", start + count),
            _ => format!("{start}..={} by {step}", start as i64 + (count as i64 - 1) * step),
        }
    }
}

fn select(call: &mut Call, x: &Value, picks: &[Positions]) -> Result<Value, Refusal> {
    let changed = picks.iter().zip(x.shape()).map(|(pick, &size)| *pick != Positions::of(0, size));
    let Some(last) = Vec::from_iter(changed).iter().rposition(|&changed| changed) else {
        return Ok(x.clone());
    };
    let mut layout = Layout::row_major(x.shape());
    for (at, (axis, pick)) in layout.axes.iter_mut().zip(picks).enumerate() {
        if *pick != Positions::of(0, axis.size) {
            call.axis(at as i64, x.shape())?;
        }
        layout.offset += pick.start as i64 * axis.stride;
        *axis = Axis { size: pick.count, stride: axis.stride * pick.step };
    }
    match x {
        Value::Known(array) => array.view(&layout).map(Value::Known),
        Value::Variable { name, element, shape } => {
            let subscripts = (0..=last).map(|axis| picks[axis].subscript(shape[axis]));
            let expression = format!("{name}[{}]", Vec::from_iter(subscripts).join(", "));
            call.define(&expression, *element, &layout.shape())
        }
    }
}

fn slice(call: &mut Call) -> Outcome {
    let (x, starts, ends) =
        (call.input(0)?, call.required_ints("starts", 1)?, call.required_ints("ends", 2)?);
    let axes = call.ints_at("axes", 3)?.unwrap_or((0..starts.len() as i64).collect());
    let axes = distinct(axes.iter().map(|&axis| wrap_axis(axis, x.shape().len())))?;
    let steps = call.ints_at("steps", 4)?.unwrap_or(vec![1; starts.len()]);
    ensure!(
        [starts.len(), ends.len(), steps.len()] == [axes.len(); 3],
        "its lists differ in length"
    );
    ensure!(!steps.contains(&0), "a step cannot be 0");
    let mut picks = Positions::whole(x.shape());
    for (at, axis) in axes.into_iter().enumerate() {
        picks[axis] = Positions::within(x.shape()[axis], starts[at], ends[at], steps[at]);
    }
    Ok(vec![select(call, &x, &picks)?])
}

fn split(call: &mut Call) -> Outcome {
    let (x, parts) = (call.input(0)?, call.node.outputs.len());
    let axis = wrap_axis(call.int("axis", 0)?, x.shape().len())?;
    let size = x.shape()[axis];
    let even = size.div_ceil(parts.max(1));
    let lengths = match call.ints_at("split", 1)? {
        Some(lengths) => {
            lengths.iter().map(|&n| setting(n, 0, "a length")).collect::<Result<_, _>>()?
        }
        None => Vec::from_iter((0..parts).map(|part| even.min(size.saturating_sub(part * even)))),
    };
    let is_whole = lengths.len() == parts && lengths.iter().sum::<usize>() == size;
    ensure!(is_whole, "it cannot split {size} positions into the {parts} parts given");
    let (mut picks, mut start) = (Positions::whole(x.shape()), 0);
    let part = |count| {
        picks[axis] = Positions::of(start, count);
        start += count;
        select(call, &x, &picks)
    };
    lengths.into_iter().map(part).collect()
}

pub fn gather(call: &mut Call, x: &Value, axis: usize, indices: &Value) -> Result<Value, Refusal> {
    let shape = [&x.shape()[..axis], indices.shape(), &x.shape()[axis + 1..]].concat();
    let size = x.shape()[axis];
    elements(&shape)?;
    let index = match indices {
        Value::Variable { name, .. } => {
            format!("if {name} < 0 {{ {name} + {size} }} else {{ {name} }}")
        }
        Value::Known(indices) => {
            let position =
                |&word: &u64| wrap_axis(word as i64, size).map_err(|_| "an index is out of range");
            let positions = indices.words.iter().map(position).collect::<Result<Vec<_>, _>>()?;
            if let Value::Known(array) = x {
                return array.take(axis, &positions, &shape).map(Value::Known);
            }
            let words = Vec::from_iter(positions.iter().map(|&position| position as u64));
            call.writer.literal(Int, &indices.shape, &words)?
        }
    };
    let expression = format!("{}[{}{index}]", call.operand(x, "table")?, ".., ".repeat(axis));
    call.define(&expression, x.element(), &shape)
}

fn pad(call: &mut Call) -> Outcome {
    let (x, pads) = (call.input(0)?, call.required_ints("pads", 1)?);
    let axes = call.ints_at("axes", 3)?.unwrap_or((0..x.shape().len() as i64).collect());
    let axes = distinct(axes.iter().map(|&axis| wrap_axis(axis, x.shape().len())))?;
    ensure!(pads.len() == 2 * axes.len(), "`pads` needs two numbers for each axis");
    let margins =
        || axes.iter().enumerate().map(|(at, &axis)| (axis, [pads[at], pads[axes.len() + at]]));

    // Negative padding cuts.
    let mut picks = Positions::whole(x.shape());
    for (axis, sides) in margins() {
        let [before, after] = sides.map(|side| side.min(0).unsigned_abs() as usize);
        let count = x.shape()[axis].checked_sub(before.saturating_add(after));
        picks[axis] = Positions::of(before, count.ok_or("it cuts more than there is")?);
    }
    let x = select(call, &x, &picks)?;

    let (mut expression, mut shape) = (call.operand(&x, "input")?, x.shape().to_vec());
    let stated = Array::of_floats([call.float("value", 0.0)?]).reshaped(&[]).cast(x.element());
    let (function, filler) = match &*call.text("mode", "constant")? {
        "constant" => {
            let value = call.optional(2).unwrap_or(Value::Known(stated));
            let fits = value.element() == x.element() && elements(value.shape())? == 1;
            ensure!(fits, "the padding must be one number of the input's type");
            let value = call.reshape(&value, &[])?;
            ("pad", format!(", {}", call.operand(&value, "value")?))
        }
        "edge" => (call.writer.library("pad_edge"), String::new()),
        "reflect" => (call.writer.library("pad_reflect"), String::new()),
        "wrap" => (call.writer.library("pad_wrap"), String::new()),
        other => return Err(format!("the mode `{other}` is not supported")),
    };
    for (axis, sides) in margins().filter(|(_, sides)| sides.iter().any(|&side| side > 0)) {
        let margins = sizes(&sides.map(|side| side.max(0)))?;
        call.axis(axis as i64, x.shape())?;
        expression =
            format!("{function}({expression}, {axis}, {}, {}{filler})", margins[0], margins[1]);
        shape[axis] += margins[0] + margins[1];
    }
    call.result(&expression, x.element(), &shape)
}
