//! Built-ins that only the library sees, from which it makes its sorts. `ir/op.rs` defines them.

use super::{Builtin, Call, Elem, Result, Tensor, Val, builtin};
use crate::ir::{Estimate, Op};

pub static FOR_THE_LIBRARY: &[Builtin] = &[
    // All that the library opens must, together, follow a distribution that the shapes alone fix.
    builtin("open", &["x"], |call| match call.tensor(0)? {
        x if x.secret => {
            call.graph().emit(Op::Reveal(None), &[&x], x.elem, x.shape.clone()).map(Val::Tensor)
        }
        x => Ok(x.into()),
    }),
    builtin("take", &["x", "positions"], |call| {
        let positions = call.typed(1, Elem::Int)?;
        call.each_tensor(0, |call, x| call.graph().take(&x, &positions))
    }),
    builtin("scatter", &["x", "positions", "rows"], |call| {
        let (x, positions) = (call.typed(0, Elem::Int)?, call.typed(1, Elem::Int)?);
        let shape = [&[call.size(2)?], &x.shape[1..]].concat();
        call.graph().on_rows(Op::Scatter, &[&x, &positions], shape).map(Val::Tensor)
    }),
    builtin("scan", &["x"], |call| unary(call, Op::Scan)),
    builtin("order", &["keys"], |call| unary(call, Op::Order)),
    builtin("as_wires", &["x"], |call| {
        call.each_tensor(0, |call, x| {
            call.graph().emit(Op::Wires, &[&x], Elem::Int, x.shape.clone())
        })
    }),
    builtin("precedes", &["a", "b"], |call| {
        let mut words = Vec::new();
        for side in 0..2 {
            call.each_tensor(side, |_, x| Ok(x).inspect(|x| words.push(x.clone())))?;
        }
        let shape = words[0].shape.clone();
        call.graph().emit(Op::Precedes, &Vec::from_iter(&words), Elem::Bit, shape).map(Val::Tensor)
    }),
    builtin("bounds", &["x"], |call| {
        let x = call.typed(0, Elem::Int)?;
        let range = call.graph().range_of(&x)?;
        Val::tuple([range.low, range.high].map(|end| Tensor::int(end).into()).into(), call.span)
    }),
    builtin("cheapest", &["ways"], cheapest),
];

fn unary<'a>(call: &mut Call<'_, 'a>, op: Op) -> Result<Val<'a>> {
    let x = call.typed(0, Elem::Int)?;
    call.graph().on_rows(op, &[&x], x.shape.clone()).map(Val::Tensor)
}

/// Takes a tuple of `(result, [bytes, depth, checkpoints])`. The results are equal and secret.
/// `--balance` takes the first, so that one should open nothing.
fn cheapest<'a>(call: &mut Call<'_, 'a>) -> Result<Val<'a>> {
    let malformed = || call.refuse(0, "not a tuple of ways", "Give `(result, estimate)` for each.");
    let Val::Tuple(ways, _) = call.value(0).clone() else { return Err(malformed()) };
    let (mut results, mut estimates, mut first) = (Vec::new(), Vec::new(), None);
    for way in ways.iter() {
        let Val::Tuple(parts, _) = way else { return Err(malformed()) };
        let [result, Val::Tensor(estimate)] = &parts[..] else { return Err(malformed()) };
        let known = estimate.known().ok_or_else(malformed)?;
        let [bytes, depth, checkpoints] = [0, 1, 2].map(|at| super::word(known, at));
        estimates.push(Estimate { bytes, depth, checkpoints });
        let mut leaves = Vec::new();
        first.get_or_insert(result);
        result.leaves(&mut leaves);
        results.push(leaves);
    }
    let mut chosen = Vec::new();
    for at in 0..results[0].len() {
        if matches!(results[0][at], Val::Unit) {
            chosen.push(Val::Unit);
            continue;
        }
        let mut all: Vec<Tensor> = Vec::new();
        for leaves in &results {
            let leaf = leaves[at].clone().into_tensor(call.span)?;
            all.push(call.graph().conceal(&leaf)?);
        }
        let (op, like) = (Op::Cheapest(estimates[..].into()), &all[0]);
        chosen.push(
            call.graph().emit(op, &Vec::from_iter(&all), like.elem, like.shape.clone())?.into(),
        );
    }
    Ok(first.map_or(Val::Unit, |first| first.with_leaves(&mut chosen.into_iter())))
}
