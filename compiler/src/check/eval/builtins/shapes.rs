//! Built-ins that ask for shapes or rearrange elements.

use tetrad_bytecode::{Axis, Layout};

use super::{Builtin, Call, Result, Tensor, Val, builtin};

pub static ALL: &[Builtin] = &[
    builtin("shape", &["x"], |call| {
        Ok(Tensor::ints(call.tensor(0)?.shape.iter().map(|&size| size as i64)).into())
    }),
    builtin("rank", &["x"], |call| count(call.tensor(0)?.rank())),
    builtin("size", &["x"], |call| count(call.tensor(0)?.elements())),
    builtin("len", &["x"], |call| match call.value(0) {
        Val::Unit => count(0),
        Val::Tuple(items, _) => count(items.len()),
        _ => {
            let x = call.tensor(0)?;
            count(x.shape[call.wrap_axis(0, 0, x.rank())?])
        }
    }),
    builtin("dim", &["x", "axis"], |call| {
        let x = call.tensor(0)?;
        count(x.shape[call.axis(1, x.rank())?])
    }),
    builtin("range", &["n"], |call| {
        let length = call.size(0)?;
        call.graph().range(length).map(Val::Tensor)
    }),
    builtin("reshape", &["x", "shape"], reshape),
    builtin("permute", &["x", "axes"], permute),
    builtin("move_axis", &["x", "from", "to"], |call| {
        let x = call.tensor(0)?;
        let (from, to) = (call.axis(1, x.rank())?, call.axis(2, x.rank())?);
        call.graph().move_axes(&x, from, to, 1).map(Val::Tensor)
    }),
    builtin("broadcast", &["x", "shape"], |call| {
        let (x, shape) = (call.tensor(0)?, call.shape(1)?);
        call.graph().broadcast_to(&x, &shape).map(Val::Tensor)
    }),
    builtin("unsqueeze", &["x", "axis"], |call| {
        let x = call.tensor(0)?;
        let axis = call.axis(1, x.rank() + 1)?;
        call.graph().unsqueeze(&x, axis).map(Val::Tensor)
    }),
    builtin("concat", &["parts.."], |call| {
        let parts = parts(call, 0)?;
        call.graph().concat(&parts, highest_rank(&parts) - 1).map(Val::Tensor)
    }),
    builtin("concat_axis", &["axis", "parts.."], |call| {
        let parts = parts(call, 1)?;
        let axis = call.axis(0, highest_rank(&parts))?;
        call.graph().concat(&parts, axis).map(Val::Tensor)
    }),
    builtin("stack", &["parts.."], |call| {
        let mut parts = parts(call, 0)?;
        call.graph().common_shape(&Vec::from_iter(&parts))?;
        for part in &mut parts {
            *part = call.graph().unsqueeze(part, part.rank())?;
        }
        call.graph().concat(&parts, highest_rank(&parts) - 1).map(Val::Tensor)
    }),
    builtin("pad", &["x", "axis", "before", "after", "value?"], pad),
    builtin("windows", &["x", "axis", "size", "stride?", "dilation?"], windows),
];

fn count<'a>(count: usize) -> Result<Val<'a>> {
    Ok(Tensor::int(count as i64).into())
}

fn highest_rank(parts: &[Tensor]) -> usize {
    parts.iter().map(Tensor::rank).fold(1, usize::max)
}

/// The arguments from `first` on, or the parts of the one tuple that stands there.
fn parts(call: &Call, first: usize) -> Result<Vec<Tensor>> {
    match call.value(first) {
        Val::Tuple(items, _) if call.slots.len() == first + 1 => {
            items.iter().map(|item| item.clone().into_tensor(call.place(first))).collect()
        }
        _ => (first..call.slots.len()).map(|index| call.tensor(index)).collect(),
    }
}

fn reshape<'a>(call: &mut Call<'_, 'a>) -> Result<Val<'a>> {
    let (x, sizes) = (call.tensor(0)?, call.ints(1)?);
    let mut shape: Vec<usize> = sizes.iter().map(|size| size.unsigned_abs() as usize).collect();
    if sizes.iter().filter(|&&size| size < 0).count() > 1 || sizes.iter().any(|&size| size < -1) {
        return Err(call.refuse(
            1,
            format!("this is {sizes:?}"),
            "One size may be -1, and no other negative.",
        ));
    }
    let given = call.graph().admit(&shape)?;
    if let Some(open) = sizes.iter().position(|&size| size == -1) {
        shape[open] = x.elements() / given.max(1);
    }
    if call.graph().admit(&shape)? != x.elements() {
        return Err(call
            .graph()
            .fault("mismatched shapes", format!("cannot reshape `{x}` to {sizes:?}"))
            .hint(format!(
                "The sizes must multiply to its {} elements. One of them may be -1.",
                x.elements()
            )));
    }
    call.graph().reshape(&x, &shape).map(Val::Tensor)
}

fn permute<'a>(call: &mut Call<'_, 'a>) -> Result<Val<'a>> {
    let (x, axes) = (call.tensor(0)?, call.ints(1)?);
    let order =
        axes.iter().map(|&axis| call.wrap_axis(1, axis, x.rank())).collect::<Result<Vec<_>>>()?;
    if order.len() != x.rank() || !(0..x.rank()).all(|axis| order.contains(&axis)) {
        return Err(call.refuse(
            1,
            format!("this is {axes:?}"),
            format!("Name each axis of `{x}` once."),
        ));
    }
    call.graph().permute(&x, &order).map(Val::Tensor)
}

fn pad<'a>(call: &mut Call<'_, 'a>) -> Result<Val<'a>> {
    let x = call.tensor(0)?;
    let (axis, before, after) = (call.axis(1, x.rank())?, call.size(2)?, call.size(3)?);
    let value = if call.has(4) { call.tensor(4)? } else { Tensor::zeros(x.elem, vec![]) };
    let mut margin = |size| {
        let mut shape = x.shape.clone();
        shape[axis] = size;
        call.graph().admit(&shape)?;
        call.graph().broadcast_to(&value, &shape)
    };
    let parts = [margin(before)?, x.clone(), margin(after)?];
    call.graph().concat(&parts, axis).map(Val::Tensor)
}

fn windows<'a>(call: &mut Call<'_, 'a>) -> Result<Val<'a>> {
    let x = call.tensor(0)?;
    let axis = call.axis(1, x.rank())?;
    let mut positive = |index| match if call.has(index) { call.size(index)? } else { 1 } {
        0 => Err(call.refuse(index, "this is 0", "Size, stride and dilation start at 1.")),
        value => Ok(value),
    };
    let (size, stride, dilation) = (positive(2)?, positive(3)?, positive(4)?);
    let (length, reach) = (x.shape[axis], (size - 1).saturating_mul(dilation));
    if reach >= length {
        let label = format!("a window spans {} positions", reach.saturating_add(1));
        return Err(call.refuse(
            2,
            label,
            format!("Axis {axis} of `{x}` has only {length}. `pad` lengthens it."),
        ));
    }
    let mut layout = Layout::row_major(&x.shape);
    let step = |positions: usize| layout.axes[axis].stride * positions.min(length) as i64;
    let (across, within) = (step(stride), step(dilation));
    layout.axes[axis] = Axis { size: (length - 1 - reach) / stride + 1, stride: across };
    layout.axes.push(Axis { size, stride: within });
    call.graph().view(&x, layout, None).map(Val::Tensor)
}
