//! Operators that keep all elements and change only where they stand.

use tetrad_bytecode::Layout;

use super::constants::sizes;
use super::{Operator, operator};
use crate::import::array::{Array, broadcast_shapes, elements};
use crate::import::call::{Call, Outcome, distinct, list, wrap_axis};
use crate::import::writer::Value;
use crate::import::{Refusal, ensure};

pub const ALL: &[Operator] = &[
    operator("Identity", "same", "", |call| Ok(vec![call.input(0)?])),
    operator("Dropout", "same", "is_test ratio seed", dropout),
    operator("Reshape", "reshaped", "allowzero", reshape),
    operator("Flatten", "reshaped", "axis", flatten),
    operator("Squeeze", "reshaped", "axes", squeeze),
    operator("Unsqueeze", "reshaped", "axes", unsqueeze),
    operator("Transpose", "permuted", "perm", transpose),
    operator("Concat", "joined", "axis", concat),
    operator("Expand", "expanded", "", expand),
    operator("Tile", "tiled", "", tile),
];

fn dropout(call: &mut Call) -> Outcome {
    let mode = call.constant(2)?.is_some_and(|mode| mode.words.iter().any(|&word| word != 0));
    let is_training = mode || !call.flag("is_test", call.opset >= 7)?;
    ensure!(!is_training, "training mode is not supported: export the model for inference");
    Ok(vec![call.input(0)?])
}

fn reshape(call: &mut Call) -> Outcome {
    let (x, mut target) = (call.input(0)?, call.required_ints("shape", 1)?);
    let (count, keeps_zero) = (elements(x.shape())?, call.flag("allowzero", false)?);
    let open = target.iter().position(|&size| size == -1);
    for (axis, size) in target.iter_mut().enumerate() {
        if *size == 0 && !keeps_zero {
            *size = *x.shape().get(axis).ok_or("it copies the size of an axis that is not there")?
                as i64;
        } else if open == Some(axis) {
            *size = 1;
        }
    }
    let mut shape = sizes(&target)?;
    if let Some(axis) = open {
        shape[axis] = count / elements(&shape)?.max(1);
    }
    ensure!(elements(&shape)? == count, "it cannot reshape {:?} to {shape:?}", x.shape());
    Ok(vec![call.reshape(&x, &shape)?])
}

fn flatten(call: &mut Call) -> Outcome {
    let (x, axis) = (call.input(0)?, call.int("axis", 1)?);
    let rank = x.shape().len();
    let (rows, columns) =
        x.shape().split_at(if axis == rank as i64 { rank } else { wrap_axis(axis, rank)? });
    Ok(vec![call.reshape(&x, &[rows.iter().product(), columns.iter().product()])?])
}

fn squeeze(call: &mut Call) -> Outcome {
    let x = call.input(0)?;
    let (old, all) = (x.shape(), 0..x.shape().len());
    let axes = match call.ints_at("axes", 1)?.filter(|axes| !axes.is_empty()) {
        Some(axes) => call.axes(&axes, old)?,
        None => {
            // A batch of one would lose its axis.
            call.crosses_batch |= old.iter().any(|&size| call.writer.is_batch(size));
            all.clone().filter(|&axis| old[axis] == 1).collect()
        }
    };
    ensure!(axes.iter().all(|&axis| old[axis] == 1), "it removes an axis whose size is not 1");
    let shape = Vec::from_iter(all.filter(|axis| !axes.contains(axis)).map(|axis| old[axis]));
    Ok(vec![call.reshape(&x, &shape)?])
}

fn unsqueeze(call: &mut Call) -> Outcome {
    let (x, axes) = (call.input(0)?, call.required_ints("axes", 1)?);
    let rank = x.shape().len() + axes.len();
    elements(&vec![1; rank])?;
    let mut axes = distinct(axes.iter().map(|&axis| wrap_axis(axis, rank)))?;
    axes.sort_unstable();
    let mut shape = x.shape().to_vec();
    axes.iter().for_each(|&axis| shape.insert(axis, 1));
    Ok(vec![call.reshape(&x, &shape)?])
}

fn transpose(call: &mut Call) -> Outcome {
    let x = call.input(0)?;
    let rank = x.shape().len();
    let order = call.ints("perm")?.unwrap_or((0..rank as i64).rev().collect());
    ensure!(order.len() == rank, "`perm` needs {rank} numbers");
    let order = distinct(order.iter().map(|&axis| wrap_axis(axis, rank)))?;
    let axes = Layout::row_major(x.shape()).axes;
    let layout = Layout { offset: 0, axes: order.iter().map(|&axis| axes[axis]).collect() };
    match &x {
        _ if order.is_sorted() => Ok(vec![x]),
        Value::Known(array) => Ok(vec![Value::Known(array.view(&layout)?)]),
        Value::Variable { name, element, .. } => {
            call.result(&format!("permute({name}, {})", list(order)), *element, &layout.shape())
        }
    }
}

fn concat(call: &mut Call) -> Outcome {
    let mut parts = call.all_inputs()?;
    let (element, mut shape) = (parts[0].element(), parts[0].shape().to_vec());
    let axis = wrap_axis(call.int("axis", 1)?, shape.len())?;
    shape[axis] = 0;
    for part in &parts {
        let agrees = |at: usize| at == axis || part.shape()[at] == shape[at];
        let fits = part.shape().len() == shape.len() && (0..shape.len()).all(agrees);
        ensure!(fits, "it cannot join {:?} and {:?}", parts[0].shape(), part.shape());
        ensure!(part.element() == element, "its inputs differ in type");
        call.axis(axis as i64, part.shape())?;
        shape[axis] = shape[axis].saturating_add(part.shape()[axis]);
    }
    if let Some(arrays) = parts.iter().map(|part| part.known().cloned()).collect::<Option<Vec<_>>>()
    {
        return Ok(vec![Value::Known(Array::concat(&arrays, axis, &shape)?)]);
    }
    parts.retain(|part| part.shape()[axis] > 0 || part.known().is_none());
    let name = |(at, part)| call.operand(part, &format!("part{at}"));
    let names = parts.iter().enumerate().map(name).collect::<Result<Vec<_>, Refusal>>()?;
    call.result(&format!("concat_axis({axis}, {})", names.join(", ")), element, &shape)
}

fn expand(call: &mut Call) -> Outcome {
    let x = call.input(0)?;
    let shape = broadcast_shapes(x.shape(), &sizes(&call.required_ints("shape", 1)?)?)?;
    if shape == x.shape() {
        return Ok(vec![x]);
    }
    let expression =
        format!("broadcast({}, {})", call.operand(&x, "input")?, call.writer.sizes(&shape));
    call.result(&expression, x.element(), &shape)
}

fn tile(call: &mut Call) -> Outcome {
    let (x, repeats) = (call.input(0)?, sizes(&call.required_ints("repeats", 1)?)?);
    ensure!(repeats.len() == x.shape().len(), "`repeats` needs one number for each axis");
    let pairs = || repeats.iter().zip(x.shape());
    let single = Vec::from_iter(pairs().flat_map(|(_, &size)| [1, size]));
    let copies = Vec::from_iter(pairs().flat_map(|(&times, &size)| [times, size]));
    let shape = Vec::from_iter(pairs().map(|(times, size)| times.saturating_mul(*size)));
    call.crosses_batch |= pairs().any(|(&times, &size)| times > 1 && call.writer.is_batch(size));
    let [single, copies, whole] = [&single, &copies, &shape].map(|shape| call.writer.sizes(shape));
    let expression = format!(
        "reshape(broadcast(reshape({}, {single}), {copies}), {whole})",
        call.operand(&x, "input")?
    );
    call.result(&expression, x.element(), &shape)
}
