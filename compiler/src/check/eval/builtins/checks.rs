//! Built-ins that ask about a value or its place, and those that state what must hold.

use super::{Builtin, Call, Elem, Fault, Result, Tensor, Val, builtin};
use crate::check::eval::Purpose;
use crate::check::graph::broadcast_shapes;
use crate::ir::World;
use crate::syntax::ast::Operator;

pub static ALL: &[Builtin] = &[
    builtin("is_int", &["x"], |call| is(call, |x| x.elem == Elem::Int)),
    builtin("is_fix", &["x"], |call| is(call, Tensor::is_fix)),
    builtin("is_bit", &["x"], |call| is(call, |x| x.elem == Elem::Bit)),
    builtin("is_secret", &["x"], |call| is(call, |x| x.secret)),
    builtin("is_const", &["x"], |call| is(call, |x| x.known().is_some())),
    builtin("in_garbled", &[], |call| Ok(Tensor::bit(call.graph().world == World::Garbled).into())),
    builtin("in_bool", &[], |call| Ok(Tensor::bit(call.graph().world == World::Bool).into())),
    builtin("static_assert", &["condition", "message"], |call| {
        let (condition, message) = (call.known(0, call.typed(0, Elem::Bit)?)?, call.text(1)?);
        call.graph().charge_words(condition.stored().len())?;
        if condition.stored().contains(&0) {
            return Err(Fault::new(message, call.place(0), "this does not hold"));
        }
        Ok(Val::Unit)
    }),
    builtin("require", &["x", "condition", "message"], |call| {
        let (x, condition, message) = (call.tensor(0)?, call.typed(1, Elem::Bit)?, call.text(2)?);
        call.graph().require(&x, &condition, message).map(Val::Tensor)
    }),
    builtin("assume", &["x", "low", "high"], |call| {
        let x = call.number(0)?;
        let (low, high) = (bound(call, 1, &x, f64::floor)?, bound(call, 2, &x, f64::ceil)?);
        if low > high {
            return Err(call.refuse(
                2,
                "this is below the lower bound",
                "Put the lower bound first.",
            ));
        }
        call.graph().assume(&x, low, high).map(Val::Tensor)
    }),
    builtin("assert", &["condition"], |call| assert(call, call.typed(0, Elem::Bit)?)),
    builtin("assert_eq", &["a", "b"], |call| {
        for (a, b) in pairs(call)? {
            let equal = call.graph().binary(Operator::Equal, &a, &b)?;
            assert(call, equal)?;
        }
        Ok(Val::Unit)
    }),
    builtin("assert_close", &["a", "b", "tolerance"], |call| {
        let tolerance = call.number(2)?;
        for (a, b) in pairs(call)? {
            let graph = call.graph();
            let (over, under) =
                (graph.binary(Operator::Sub, &a, &b)?, graph.binary(Operator::Sub, &b, &a)?);
            let not_over = graph.binary(Operator::LessEqual, &over, &tolerance)?;
            let not_under = graph.binary(Operator::LessEqual, &under, &tolerance)?;
            let close = graph.binary(Operator::And, &not_over, &not_under)?;
            assert(call, close)?;
        }
        Ok(Val::Unit)
    }),
];

fn is<'a>(call: &Call<'_, 'a>, test: fn(&Tensor) -> bool) -> Result<Val<'a>> {
    Ok(Tensor::bit(matches!(call.value(0), Val::Tensor(x) if test(x))).into())
}

/// A bound on `x`, encoded as `x` is and rounded outwards.
fn bound(call: &mut Call, index: usize, x: &Tensor, outwards: fn(f64) -> f64) -> Result<i64> {
    let bound = call.known(index, call.number(index)?)?;
    let scale = if x.is_fix() { call.graph().scale() } else { 1.0 };
    match (bound.scalar(), bound.elem) {
        (Some(word), Elem::Real) => Ok(outwards(f64::from_bits(word) * scale) as i64),
        (Some(word), Elem::Int) => Ok((word as i64).saturating_mul(scale as i64)),
        (Some(word), _) if x.is_fix() => Ok(word as i64),
        _ => call.int(index, "a bound"),
    }
}

/// The tensors that the first two arguments compare, part by part if they are tuples.
fn pairs(call: &mut Call) -> Result<Vec<(Tensor, Tensor)>> {
    let (mut left, mut right) = (Vec::new(), Vec::new());
    call.value(0).leaves(&mut left);
    call.value(1).leaves(&mut right);
    call.graph().charge(left.len() + right.len())?;
    let unlike = |a: &dyn std::fmt::Display, b: &dyn std::fmt::Display| {
        Fault::new("mismatched shapes", call.span, format!("this compares {a} with {b}"))
            .hint("The second must have the shape of the first, or broadcast to it.")
    };
    if left.len() != right.len() {
        return Err(unlike(call.value(0), call.value(1)));
    }
    let pair = |(a, b): (Val, Val)| {
        let (a, b) = (a.into_tensor(call.place(0))?, b.into_tensor(call.place(1))?);
        if broadcast_shapes(&a.shape, &b.shape)
            .is_none_or(|shape| shape != a.shape && shape != b.shape)
        {
            return Err(unlike(&format_args!("`{a}`"), &format_args!("`{b}`")));
        }
        Ok((a, b))
    };
    left.into_iter().zip(right).map(pair).collect()
}

fn assert<'a>(call: &mut Call<'_, 'a>, mut holds: Tensor) -> Result<Val<'a>> {
    let elaborator = &mut *call.elaborator;
    if elaborator.purpose != Purpose::Test {
        return Err(Fault::new(
            format!("`{}` belongs in a test", call.name),
            call.span,
            "this is not in one",
        )
        .explain("Its verdict is opened to all, which would leak from a real run.")
        .hint(
            "Use `static_assert` for constants, or `require` for a check that `--clear` makes.",
        ));
    }
    if elaborator.kept_steps > 1 {
        return Err(Fault::new("an assertion needs its loop unrolled", call.span, "this one")
            .hint("Collect the results in a tensor, and assert after the loop."));
    }
    for (condition, taken_if) in &elaborator.conditions {
        let skipped = if *taken_if { elaborator.graph.not(condition)? } else { condition.clone() };
        holds = elaborator.graph.binary(Operator::Or, &holds, &skipped)?;
    }
    if elaborator.may_have_broken() {
        let unbroken = elaborator.is_unbroken()?;
        let skipped = elaborator.graph.not(&unbroken)?;
        holds = elaborator.graph.binary(Operator::Or, &holds, &skipped)?;
    }
    if !holds.is_empty() {
        elaborator.graph.charge(16)?;
        elaborator.assertions.push((holds, elaborator.graph.site));
    }
    Ok(Val::Unit)
}
