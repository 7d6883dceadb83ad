//! Constant folding and algebraic identities. Leaves a constant operand on the right where the
//! order is free, no constant shift, no loop of one step, and no carry that never changes.
//! A splat stays a splat, and no large constant is made from small ones.

use tetrad_bytecode::Layout;

use super::rewrite::rewrite;
use crate::ir::layouts::{bounds, for_each_address};
use crate::ir::{BinaryOp, Builder, Data, Elem, Node, Op, Program, Value, evaluate};

/// Folding may make a constant of this many elements, even from smaller ones.
const SMALL: usize = 4096;
/// Folding a write copies its tensor, so a long chain of them is left to `pieces`.
const SMALL_WRITE: usize = 64;

pub(super) fn run(program: &mut Program) {
    let mut dissolves = vec![false; program.nodes.len()];
    for extent in program.loops() {
        let once = extent.count == 1;
        dissolves[extent.head.index()] = once;
        dissolves[extent.end.index()] = once;
        for (carry, next) in extent.variables() {
            let dissolved = once || program[next].args[1] == carry;
            dissolves[carry.index()] = dissolved;
            dissolves[next.index()] = dissolved;
        }
    }
    rewrite(program, |builder, old, node| match node.op {
        Op::Loop(_) | Op::End if dissolves[old.index()] => builder.splat(0, Elem::Int, vec![]),
        Op::Carry | Op::Next if dissolves[old.index()] => node.args[node.args.len() - 1],
        _ if node.op.is_pure() => simplified(builder, node),
        _ => builder.push(node),
    });
}

fn simplified(builder: &mut Builder, mut node: Node) -> Value {
    normalise(builder, &mut node);
    if let Some(data) = constant(&builder.program, &node) {
        return builder.push(Node { op: Op::Const(data), args: vec![], ..node });
    }
    identity(builder, &node).unwrap_or_else(|| builder.push(node))
}

fn normalise(builder: &Builder, node: &mut Node) {
    use BinaryOp::{Add, And, Equal, Mul, Xor};
    let is_constant = |value: Value| matches!(builder[value].op, Op::Const(_));
    match (&mut node.op, &node.args[..]) {
        (Op::Binary(Add | Mul | And | Xor | Equal), &[a, b])
            if is_constant(a) && !is_constant(b) && builder[a].ty.elem == builder[b].ty.elem =>
        {
            node.args.reverse();
        }
        (Op::Select, &[condition, then, otherwise]) => {
            if let Some((negated, 1)) = with_splat(builder, condition, Xor) {
                node.args = vec![negated, otherwise, then];
            }
        }
        (Op::View(layout), &[x, shift]) | (Op::Update(layout), &[x, _, shift]) => {
            let Some(shift) = builder.as_splat(shift) else { return };
            let moved = Layout { offset: layout.offset.wrapping_add(shift), ..layout.clone() };
            let (lowest, highest) = bounds(&moved);
            if lowest >= 0 && highest < builder[x].ty.elements() as i128 {
                *layout = moved;
                node.args.pop();
            }
        }
        _ => {}
    }
}

/// `(x, word)` if `value` is `x op word`.
fn with_splat(builder: &Builder, value: Value, op: BinaryOp) -> Option<(Value, i64)> {
    let node = Some(&builder[value]).filter(|node| node.op == Op::Binary(op))?;
    Some((node.args[0], builder.as_splat(node.args[1])?))
}

fn constant(program: &Program, node: &Node) -> Option<Data> {
    let data = |value: &Value| match &program[*value].op {
        Op::Const(data) => Some(data),
        _ => None,
    };
    match (&node.op, node.args.first().map(data)) {
        (Op::Const(Data::Full(words)), _) if words.iter().all(|&word| word == words[0]) => {
            return Some(Data::Splat(words[0]));
        }
        (Op::View(_) | Op::Gather, Some(Some(splat @ Data::Splat(_)))) => {
            return Some(splat.clone());
        }
        (_, Some(Some(_))) => {}
        _ => return None,
    }
    let args: Vec<&Data> = node.args.iter().map(data).collect::<Option<_>>()?;
    let splats = args.iter().all(|data| matches!(data, Data::Splat(_)));
    let stored = args.iter().map(|data| if let Data::Full(words) = data { words.len() } else { 1 });
    let affordable = SMALL.max(stored.sum());
    let words = |position: usize, len: usize| match args[position] {
        Data::Splat(word) => vec![*word as i64; len],
        Data::Full(words) => words.iter().map(|&word| word as i64).collect(),
    };
    let len = |position: usize| program[node.args[position]].ty.elements();
    let result = match (&node.op, &args[..]) {
        (Op::Concat(_), _) | (Op::Update(_), [_, _])
            if splats && args.iter().all(|d| *d == args[0]) =>
        {
            return Some(args[0].clone());
        }
        (
            Op::Binary(_)
            | Op::Select
            | Op::Cast
            | Op::Reinterpret
            | Op::Truncate(_)
            | Op::Assume(..),
            _,
        ) if splats => evaluate(program, node, (0..args.len()).map(|k| words(k, 1)).collect())?,
        _ if node.ty.elements() > affordable => return None,
        (Op::View(layout), [Data::Full(source)]) => {
            let mut picked = Vec::with_capacity(layout.elements());
            for_each_address(layout, 0..layout.elements(), |at| {
                picked.push(source[at as usize] as i64);
            });
            picked
        }
        (Op::Update(layout), [_, _]) if len(0) <= SMALL_WRITE && len(1) <= SMALL_WRITE => {
            let mut target = words(0, len(0));
            for (position, word) in words(1, len(1)).into_iter().enumerate() {
                target[layout.address(position) as usize] = word;
            }
            target
        }
        (Op::View(_) | Op::Update(_), _) => return None,
        _ if (0..args.len()).any(|position| len(position) > affordable) => return None,
        _ => evaluate(program, node, (0..args.len()).map(|k| words(k, len(k))).collect())?,
    };
    Some(if result.iter().all(|&word| word == result[0]) {
        Data::Splat(result[0] as u64)
    } else {
        Data::Full(result.into_iter().map(|word| word as u64).collect())
    })
}

fn identity(builder: &mut Builder, node: &Node) -> Option<Value> {
    let undoes = |x: Value, op: Op| {
        let original = *builder[x].args.first().filter(|_| builder[x].op == op)?;
        let ty = &builder[original].ty;
        (ty.elem == node.ty.elem && ty.shape == node.ty.shape).then_some(original)
    };
    match (&node.op, &node.args[..]) {
        (&Op::Binary(op), &[a, b]) if builder[a].ty.elem != Elem::Real => {
            binary_identity(builder, node, op, a, b)
        }
        (Op::Select, &[condition, then, otherwise]) => {
            match [condition, then, otherwise].map(|value| builder.as_splat(value)) {
                _ if then == otherwise => Some(then),
                [Some(bit), ..] => Some(if bit == 1 { then } else { otherwise }),
                [_, Some(1), Some(0)] if node.ty.elem == Elem::Bit => Some(condition),
                [_, _, Some(0)] if node.ty.elem == Elem::Bit => {
                    Some(builder.binary(BinaryOp::And, condition, then))
                }
                _ => None,
            }
        }
        (Op::Reinterpret, &[x]) => undoes(x, Op::Reinterpret),
        (Op::FromBits, &[x]) => undoes(x, Op::Bits),
        (Op::Bits, &[x]) => undoes(x, Op::FromBits),
        (Op::Concat(_) | Op::Cheapest(_), &[only]) => Some(only),
        (&Op::Sum(axis), &[x]) if builder[x].ty.shape[axis] == 1 => {
            Some(builder.reshape(x, &node.ty.shape))
        }
        _ => None,
    }
}

fn binary_identity(
    builder: &mut Builder,
    node: &Node,
    op: BinaryOp,
    a: Value,
    b: Value,
) -> Option<Value> {
    use BinaryOp::*;
    let (elem, shape) = (node.ty.elem, || node.ty.shape.clone());
    match (op, builder.as_splat(b)) {
        (And, _) if a == b => Some(a),
        (Sub | Xor | Less | Equal, _) if a == b => {
            Some(builder.splat(i64::from(op == Equal), elem, shape()))
        }
        (Add | Sub | Xor | Shl | Shr | Rem, Some(0)) => Some(a),
        (Mul | Div | And, Some(0)) => Some(builder.splat(0, elem, shape())),
        (And, Some(word)) if word == if elem == Elem::Bit { 1 } else { -1 } => Some(a),
        (Mul | Div, _) if whole_number(builder, b) == Some(1) => Some(a),
        (Add | Xor, Some(outer)) if elem != Elem::Fix => {
            let (x, inner) = with_splat(builder, a, op)?;
            let both = if op == Add { inner.wrapping_add(outer) } else { inner ^ outer };
            let args = vec![x, builder.splat(both, elem, shape())];
            Some(simplified(builder, Node { args, ..node.clone() }))
        }
        (Mul, _) => exact_product(builder, a, b).or_else(|| {
            let commutes = builder[a].ty.elem == builder[b].ty.elem;
            if commutes { exact_product(builder, b, a) } else { None }
        }),
        _ => None,
    }
}

/// The value of a splat, if it is an integer.
fn whole_number(builder: &Builder, value: Value) -> Option<i64> {
    let (word, frac_bits) = (builder.as_splat(value)?, builder.program.frac_bits);
    match builder[value].ty.elem {
        Elem::Fix => (word.trailing_zeros() >= frac_bits).then_some(word >> frac_bits),
        Elem::Real => {
            let real = f64::from_bits(word as u64);
            (real.fract() == 0.0 && real.abs() < 62_f64.exp2()).then_some(real as i64)
        }
        Elem::Int | Elem::Bit => Some(word),
    }
}

/// A whole factor needs no truncation, and a factor that is a bit needs no conversion.
fn exact_product(builder: &mut Builder, x: Value, factor: Value) -> Option<Value> {
    if builder[factor].ty.elem != Elem::Int
        && let Some(whole) = whole_number(builder, factor)
    {
        return Some(builder.scale(x, whole));
    }
    let source = *builder[factor].args.first().filter(|_| builder[factor].op == Op::Cast)?;
    match builder[source].ty.elem {
        Elem::Int => Some(builder.binary(BinaryOp::Mul, x, source)),
        Elem::Bit if builder[x].ty.secret => {
            let zero = builder.splat(0, builder[x].ty.elem, builder.shape(x));
            Some(builder.select(source, x, zero))
        }
        _ => None,
    }
}
