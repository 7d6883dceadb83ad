//! Arithmetic, comparisons and logic on tensors that broadcast, and casts.

use tetrad_bytecode::Element::{self, Bit, Fix, Int};

use super::activations::apply;
use super::{Operator, operator};
use crate::import::array::{Array, broadcast_shapes};
use crate::import::call::{Call, Outcome, wrap_axis};
use crate::import::data::element_of;
use crate::import::writer::{Value, element_name, float};
use crate::import::{Refusal, ensure};

/// A weight that scales is often as small as 1/255, of which 13 fractional bits keep little. So it
/// is stored times this, which the program's one truncation takes out again.
const GAIN: f64 = 4096.0;

const LEGACY: &str = "axis broadcast";

pub const ALL: &[Operator] = &[
    operator("Add", "sum", LEGACY, |call| binary(call, "+")),
    operator("Sub", "difference", LEGACY, |call| binary(call, "-")),
    operator("Mul", "product", LEGACY, |call| binary(call, "*")),
    operator("Div", "quotient", LEGACY, |call| binary(call, "/")),
    operator("Equal", "equal", LEGACY, |call| binary(call, "==")),
    operator("Less", "less", LEGACY, |call| binary(call, "<")),
    operator("LessOrEqual", "at_most", "", |call| binary(call, "<=")),
    operator("Greater", "greater", LEGACY, |call| binary(call, ">")),
    operator("GreaterOrEqual", "at_least", "", |call| binary(call, ">=")),
    operator("And", "both", LEGACY, |call| binary(call, "&")),
    operator("Or", "either", LEGACY, |call| binary(call, "|")),
    operator("Xor", "differs", LEGACY, |call| binary(call, "^")),
    operator("Sum", "sum", "", |call| chain(call, "+")),
    operator("Min", "least", "", |call| chain(call, "minimum")),
    operator("Max", "greatest", "", |call| chain(call, "maximum")),
    operator("Mean", "mean", "", |call| {
        let count = Array::of_floats([call.inputs.len() as f64]).reshaped(&[]);
        let total = chain(call, "+")?.remove(0);
        Ok(vec![combine(call, "/", &total, &Value::Known(count))?])
    }),
    operator("Not", "not", "", |call| {
        let yes = Value::Known(Array::new(Bit, vec![], vec![1]));
        Ok(vec![combine(call, "^", &call.typed(0, Bit)?, &yes)?])
    }),
    operator("Pow", "power", LEGACY, power),
    operator("Where", "chosen", "", choose),
    operator("Cast", "cast", "to saturate", |call| {
        let element = element_of(call.int("to", 0)?.try_into().unwrap_or(0))?;
        Ok(vec![cast(call, &call.input(0)?, element)?])
    }),
    operator("CastLike", "cast", "saturate", |call| {
        Ok(vec![cast(call, &call.input(0)?, call.input(1)?.element())?])
    }),
];

/// `x` with axes of size 1 behind it, so that among `rank` axes it starts at `axis`.
pub fn aligned(call: &mut Call, x: &Value, axis: usize, rank: usize) -> Result<Value, Refusal> {
    let spare = rank.checked_sub(axis + x.shape().len()).ok_or("an input has too many axes")?;
    call.reshape(x, &[x.shape(), &vec![1; spare]].concat())
}

fn binary(call: &mut Call, symbol: &str) -> Outcome {
    let (a, mut b) = (call.input(0)?, call.input(1)?);
    if call.node.attribute("axis").is_some() {
        let rank = a.shape().len();
        b = aligned(call, &b, wrap_axis(call.int("axis", 0)?, rank)?, rank)?;
    }
    Ok(vec![combine(call, symbol, &a, &b)?])
}

fn chain(call: &mut Call, symbol: &str) -> Outcome {
    let inputs = call.all_inputs()?;
    let join = |total, next| combine(call, symbol, &total, next);
    Ok(vec![inputs[1..].iter().try_fold(inputs[0].clone(), join)?])
}

/// The word of `a symbol b`, for words of one element type.
fn fold(symbol: &str, element: Element, a: u64, b: u64) -> u64 {
    let (x, y, m, n) = (f64::from_bits(a), f64::from_bits(b), a as i64, b as i64);
    let order = if element == Fix { x.partial_cmp(&y) } else { Some(m.cmp(&n)) };
    let holds = |test: fn(std::cmp::Ordering) -> bool| order.is_some_and(test);
    match (symbol, element) {
        ("+", Fix) => (x + y).to_bits(),
        ("-", Fix) => (x - y).to_bits(),
        ("*", Fix) => (x * y).to_bits(),
        ("/", Fix) => (x / y).to_bits(),
        ("+", _) => a.wrapping_add(b),
        ("-", _) => a.wrapping_sub(b),
        ("*", _) => a.wrapping_mul(b),
        ("/", _) => m.checked_div(n).unwrap_or(0) as u64,
        ("&", _) => a & b,
        ("|", _) => a | b,
        ("^", _) => a ^ b,
        ("==", _) => holds(|order| order.is_eq()).into(),
        ("<", _) => holds(|order| order.is_lt()).into(),
        ("<=", _) => holds(|order| order.is_le()).into(),
        (">", _) => holds(|order| order.is_gt()).into(),
        (">=", _) => holds(|order| order.is_ge()).into(),
        _ if holds(|order| order.is_lt()) == (symbol == "minimum") => a,
        _ => b,
    }
}

/// `symbol` is an operator of the language, or `minimum` or `maximum`.
pub fn combine(call: &mut Call, symbol: &str, a: &Value, b: &Value) -> Result<Value, Refusal> {
    let (element, shape) = (a.element(), broadcast_shapes(a.shape(), b.shape())?);
    let (left, right) = (element_name(element), element_name(b.element()));
    ensure!(left == right, "its inputs are `{left}` and `{right}`");
    let is_logic = ["&", "|", "^"].contains(&symbol);
    ensure!(symbol == "==" || is_logic == (element == Bit), "it does not take `{left}`");
    let result = if symbol.starts_with(['=', '<', '>']) { Bit } else { element };
    let is_factor = |array: &Array| array.is_weight && element == Fix;
    let expression = match (symbol, a, b) {
        (_, Value::Known(a), Value::Known(b)) => {
            let (is_weight, a, b) =
                (a.is_weight || b.is_weight, a.broadcast(&shape)?, b.broadcast(&shape)?);
            let words = a.build(&shape, |at| fold(symbol, element, a.words[at], b.words[at]))?;
            return Ok(Value::Known(Array { element: result, is_weight, ..words }));
        }
        ("*", x, Value::Known(factor)) | ("*", Value::Known(factor), x) if is_factor(factor) => {
            scaled(call, x, factor, |factor| factor * GAIN)?
        }
        ("/", x, Value::Known(divisor)) if is_factor(divisor) => {
            scaled(call, x, divisor, |divisor| GAIN / divisor)?
        }
        _ => {
            let role = if symbol == "+" { "bias" } else { "operand" };
            let (a, b) = (call.operand(a, role)?, call.operand(b, role)?);
            if symbol.starts_with('m') {
                format!("{symbol}({a}, {b})")
            } else {
                format!("{a} {symbol} {b}")
            }
        }
    };
    call.define(&expression, result, &shape)
}

fn scaled(
    call: &mut Call,
    x: &Value,
    by: &Array,
    store: fn(f64) -> f64,
) -> Result<String, Refusal> {
    let stored = Array::of_floats(by.floats().map(store)).reshaped(&by.shape).into_weight();
    let (x, factor) = (call.operand(x, "input")?, call.operand(&Value::Known(stored), "factor")?);
    Ok(format!("{x} * {factor} / {GAIN:?}"))
}

fn power(call: &mut Call) -> Outcome {
    let (x, exponents) = (call.input(0)?, call.constant(1)?.ok_or("the exponent is missing")?);
    let exponent = exponents.floats().next().ok_or("the exponent is empty")?;
    let is_uniform = exponents.floats().all(|other| other == exponent);
    let is_scalar = is_uniform && broadcast_shapes(x.shape(), &exponents.shape)? == x.shape();
    ensure!(is_scalar, "the exponent must be one number");
    let is_whole = exponent.fract() == 0.0 && exponent.abs() <= 64.0;
    let pattern = match x.element() {
        Fix | Int if is_whole && exponent >= 0.0 => format!("power(#, {exponent})"),
        Fix if is_whole => format!("power(reciprocal(#), {})", -exponent),
        Fix if exponent == 0.5 => "sqrt(#)".to_owned(),
        Fix if exponent == -0.5 => "inverse_sqrt(#)".to_owned(),
        Fix if exponent.fract() != 0.0 => {
            format!("if # == 0.0 {{ 0.0 }} else {{ exp(log(#) * {}) }}", float(exponent)?)
        }
        _ => return Err(format!("the exponent {exponent} is not supported")),
    };
    apply(call, &x, &pattern)
}

fn choose(call: &mut Call) -> Outcome {
    let (test, yes) = (call.typed(0, Bit)?, call.input(1)?);
    let no = call.typed(2, yes.element())?;
    let shape = broadcast_shapes(test.shape(), &broadcast_shapes(yes.shape(), no.shape())?)?;
    if let [Some(test), Some(yes), Some(no)] = [&test, &yes, &no].map(Value::known) {
        let is_weight = test.is_weight || yes.is_weight || no.is_weight;
        let (test, yes, no) =
            (test.broadcast(&shape)?, yes.broadcast(&shape)?, no.broadcast(&shape)?);
        let words =
            yes.build(&shape, |at| if test.words[at] == 1 { &yes } else { &no }.words[at])?;
        return Ok(vec![Value::Known(Array { is_weight, ..words })]);
    }
    let mask = call.operand(&test, "mask")?;
    let (then, otherwise) = (call.operand(&yes, "then")?, call.operand(&no, "else")?);
    let mut expression = format!("if {mask} {{ {then} }} else {{ {otherwise} }}");
    // A constant condition picks one arm, whatever the shape of the other.
    if test.known().is_some() {
        expression = format!("broadcast({expression}, {})", call.writer.sizes(&shape));
    }
    call.result(&expression, yes.element(), &shape)
}

pub fn cast(call: &mut Call, x: &Value, to: Element) -> Result<Value, Refusal> {
    let expression = match (x, x.element(), to) {
        (_, from, to) if from == to => return Ok(x.clone()),
        (Value::Known(array), ..) => return Ok(Value::Known(array.cast(to))),
        (Value::Variable { name, .. }, _, Bit) => format!("{name} != 0"),
        // ONNX rounds towards zero, and the language rounds down.
        (Value::Variable { name, .. }, Fix, _) => {
            format!("if {name} < 0.0 {{ -(-{name} as int) }} else {{ {name} as int }}")
        }
        (Value::Variable { name, .. }, ..) => format!("{name} as {}", element_name(to)),
    };
    call.define(&expression, to, x.shape())
}
