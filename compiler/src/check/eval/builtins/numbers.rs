//! Built-ins that compute.

use super::{Builtin, Call, Elem, Result, Tensor, Val, builtin};
use crate::ir::Op;

pub static ALL: &[Builtin] = &[
    builtin("sum_axis", &["x", "axis?"], |call| {
        let x = call
            .number(0)
            .map_err(|fault| fault.hint("Count bits with `as int`, or XOR them with `parity`."))?;
        let axis = call.axis(1, x.rank())?;
        call.graph().sum(&x, axis).map(Val::Tensor)
    }),
    builtin("parity", &["x", "axis?"], |call| {
        let x = call.typed(0, Elem::Bit)?;
        let axis = call.axis(1, x.rank())?;
        call.graph().sum(&x, axis).map(Val::Tensor)
    }),
    builtin("bits", &["x"], |call| {
        let x = call.number(0)?;
        call.graph().bits(&x).map(Val::Tensor)
    }),
    builtin("from_bits", &["x"], |call| {
        let x = call.typed(0, Elem::Bit)?;
        if x.shape.last().is_none_or(|&width| width > 64) {
            return Err(call.refuse(
                0,
                format!("this is `{x}`"),
                "It takes a last axis of up to 64 bits.",
            ));
        }
        call.graph().pack(&x).map(Val::Tensor)
    }),
    builtin("raw", &["x"], |call| {
        let x = call.number(0)?;
        if !x.is_fix() && !call.graph().serves_as_fix(&x) {
            return Err(call.refuse(
                0,
                format!("expected `fix`, found `{x}`"),
                "An `int` is its own encoding.",
            ));
        }
        let x = call.graph().convert(&x, Elem::Fix)?;
        call.graph().reinterpret(&x).map(Val::Tensor)
    }),
    builtin("from_raw", &["n"], |call| {
        let n = call.typed(0, Elem::Int)?;
        call.graph().reinterpret(&n).map(Val::Tensor)
    }),
    builtin("truncate", &["n", "shift"], |call| {
        match (call.typed(0, Elem::Int)?, call.int(1, "the shift")?) {
            (n, shift @ 0..=62) => call.graph().truncate(&n, shift as u32).map(Val::Tensor),
            (_, shift) => Err(call.refuse(1, format!("this is {shift}"), "The shift is 0 to 62.")),
        }
    }),
    builtin("size_bound", &["n"], |call| {
        let n = call.typed(0, Elem::Int)?;
        Ok(Tensor::real(call.graph().magnitude(&n)? as f64).into())
    }),
    builtin("random_int", &["shape?"], |call| random(call, Elem::Int)),
    builtin("random_bit", &["shape?"], |call| random(call, Elem::Bit)),
    builtin("secret", &["x"], |call| {
        let x = call.tensor(0)?;
        call.graph().conceal(&x).map(Val::Tensor)
    }),
    // The system's maths library may round otherwise, and every host must get the same bytecode.
    builtin("const_exp", &["x"], |call| real_function(call, |[x]| libm::exp(x))),
    builtin("const_log", &["x"], |call| real_function(call, |[x]| libm::log(x))),
    builtin("const_sqrt", &["x"], |call| real_function(call, |[x]| x.sqrt())),
    builtin("const_floor", &["x"], |call| real_function(call, |[x]| x.floor())),
    builtin("const_cos", &["x"], |call| real_function(call, |[x]| libm::cos(x))),
    builtin("const_pow", &["x", "y"], |call| real_function(call, |[x, y]| libm::pow(x, y))),
];

fn random<'a>(call: &mut Call<'_, 'a>, elem: Elem) -> Result<Val<'a>> {
    let shape = call.shape(0)?;
    call.graph().emit(Op::Random, &[], elem, shape).map(Val::Tensor)
}

fn real_function<'a, const N: usize>(
    call: &mut Call<'_, 'a>,
    function: fn([f64; N]) -> f64,
) -> Result<Val<'a>> {
    let mut reals: Vec<Tensor> = Vec::with_capacity(N);
    for index in 0..N {
        let x = call.known(index, call.number(index)?)?;
        reals.push(call.graph().convert(&x, Elem::Real)?);
    }
    for (index, x) in
        call.graph().broadcast_together(&Vec::from_iter(&reals))?.into_iter().enumerate()
    {
        reals[index] = call.known(index, x)?;
    }
    // All arguments are known, so the operation is never emitted.
    let fold = |words: [u64; N]| function(words.map(f64::from_bits)).to_bits();
    call.graph()
        .elementwise(Op::Cast, Elem::Real, std::array::from_fn(|index| &reals[index]), fold)
        .map(Val::Tensor)
}
