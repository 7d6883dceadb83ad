//! Built-ins for functions that take tuples of any length.

use super::{Builtin, Call, Result, Tensor, Val, builtin};

pub static ALL: &[Builtin] = &[
    builtin("is_tuple", &["x"], |call| {
        Ok(Tensor::bit(matches!(call.value(0), Val::Tuple(..) | Val::Unit)).into())
    }),
    builtin("tuple_push", &["tuple", "x"], |call| {
        let mut items = items(call)?;
        items.push(call.value(1).clone());
        Val::tuple(items, call.span)
    }),
    builtin("tuple_get", &["tuple", "index"], |call| {
        let (items, index) = (items(call)?, call.int(1, "a position in a tuple")?);
        let item = usize::try_from(index).ok().and_then(|index| items.get(index));
        item.cloned().ok_or_else(|| {
            let hint = format!("The tuple has the positions 0..{}.", items.len());
            call.refuse(1, format!("this is {index}"), hint)
        })
    }),
];

fn items<'a>(call: &mut Call<'_, 'a>) -> Result<Vec<Val<'a>>> {
    let items = match call.value(0) {
        Val::Unit => Vec::new(),
        Val::Tuple(items, _) => items.to_vec(),
        other => {
            return Err(call.refuse(0, format!("this is {other}"), "A tuple of one is `(x,)`."));
        }
    };
    call.graph().charge(items.len())?;
    Ok(items)
}
