//! `reveal` and `shuffle`.

use super::{Builtin, Call, Elem, Fault, Result, Tensor, Val, builtin};
use crate::ir::Op;
use crate::syntax;

pub static ALL: &[Builtin] =
    &[builtin("reveal", &["x"], reveal), builtin("shuffle", &["x"], shuffle)];

/// A longer expression is cut short where it is listed.
const LONGEST_LISTED: usize = 60;

fn reveal<'a>(call: &mut Call<'_, 'a>) -> Result<Val<'a>> {
    let source = syntax::compact(call.elaborator.project.sources.snippet(call.place(0)));
    let shown = &source[..source.floor_char_boundary(LONGEST_LISTED)];
    let more = if shown.len() < source.len() { ".." } else { "" };
    call.each_tensor(0, |call, x| {
        if !x.secret {
            return Ok(x);
        }
        let runs = call.elaborator.runs_here("`reveal`", call.span)?;
        let what = format!("{shown}{more}: {x}");
        let x = call.graph().or_zeros(&runs, &x)?;
        call.graph().emit(Op::Reveal(Some(what.into())), &[&x], x.elem, x.shape.clone())
    })
}

fn shuffle<'a>(call: &mut Call<'_, 'a>) -> Result<Val<'a>> {
    let mut first: Option<(Tensor, Tensor)> = None;
    call.each_tensor(0, |call, x| {
        let Some(&rows) = x.shape.first() else {
            let hint = "It reorders the first axis of a tensor, or of each tensor of a tuple.";
            return Err(call.refuse(0, format!("this is `{x}`, which has no rows"), hint));
        };
        let (like, order) = match &first {
            Some(first) => first.clone(),
            None => (x.clone(), call.graph().emit(Op::Permutation, &[], Elem::Int, vec![rows])?),
        };
        if like.shape[0] != rows {
            let label = format!("`{like}` has {} rows, and `{x}` has {rows}", like.shape[0]);
            return Err(Fault::new("mismatched shapes", call.place(0), label).hint(
                "The tensors of a tuple are shuffled together, so their first axes must agree.",
            ));
        }
        let x = call.graph().encoded(&x)?;
        let shuffled = call.graph().take(&x, &order);
        first = Some((like, order));
        shuffled
    })
}
