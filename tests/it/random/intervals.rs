//! The oracle: an interpreter that gives every result that rounding allows, as an interval.
//!
//! It shares no code with the compiler's interpreter. Each rounding goes either way, that of a `fix`
//! quotient too, and a comparison that the intervals do not decide gives both answers.

use tetrad_compiler::ir::{BinaryOp, Data, Elem, Node, Op, Output, Program, Value};

/// Inclusive bounds on a word. `None` stands for a value that may have overflowed, and is unspecified.
pub type Interval = Option<(i128, i128)>;

const LIMIT: i128 = 1 << 62;
const ANY_WORD: (i128, i128) = (i64::MIN as i128, i64::MAX as i128);

/// The intervals of each output. `observe` sees each tensor as it is computed.
pub fn run(
    program: &Program,
    inputs: &[Vec<i64>],
    mut observe: impl FnMut(Value, &[Interval]),
) -> Vec<Vec<Interval>> {
    let mut tensors: Vec<Vec<Interval>> = vec![Vec::new(); program.nodes.len()];
    let mut loops: Vec<(usize, u64)> = Vec::new();
    let mut at = 0;
    while let Some(node) = program.nodes.get(at) {
        match node.op {
            Op::Loop(_) => {
                loops.push((at, 0));
                tensors[at] = vec![exactly(0)];
            }
            Op::End => {
                let (head, step) = loops.pop().unwrap();
                let Some(stops) =
                    node.args.first().map_or(Some(0), |it| point(tensors[it.index()][0]))
                else {
                    // Rounding decides a `break`, so nothing that follows is known.
                    let unknown = |output: &Output| vec![None; program[output.value].ty.elements()];
                    return program.outputs.iter().map(unknown).collect();
                };
                if stops == 0 && program.nodes[head].op != Op::Loop(step + 1) {
                    loops.push((head, step + 1));
                    tensors[head] = vec![exactly(step as i64 + 1)];
                    let nexts =
                        (0..at).rev().take_while(|&next| program.nodes[next].op == Op::Next);
                    at = head;
                    for next in nexts {
                        tensors[program.nodes[next].args[0].index()] = tensors[next].clone();
                        at += 1;
                    }
                }
            }
            _ => {
                let args: Vec<&[Interval]> =
                    node.args.iter().map(|a| &tensors[a.index()][..]).collect();
                tensors[at] = compute(program, inputs, node, &args);
                observe(Value(at as u32), &tensors[at]);
            }
        }
        at += 1;
    }
    program.outputs.iter().map(|output| tensors[output.value.index()].clone()).collect()
}

fn exactly(word: i64) -> Interval {
    Some((word.into(), word.into()))
}

fn point(interval: Interval) -> Option<i64> {
    interval.filter(|(low, high)| low == high).map(|(low, _)| low as i64)
}

fn real(interval: Interval) -> Option<f64> {
    point(interval).map(|word| f64::from_bits(word as u64))
}

fn from_real(real: f64) -> Interval {
    exactly(real.to_bits() as i64)
}

fn below(limit: i128, bounds: (i128, i128)) -> Interval {
    (-limit < bounds.0 && bounds.1 < limit).then_some(bounds)
}

/// An exact result as a value of its type: an `int` wraps, and a `fix` overflows.
fn stored(elem: Elem, (low, high): (i128, i128)) -> Interval {
    match elem {
        Elem::Fix => below(LIMIT, (low, high)),
        _ if low == high => exactly(low as i64),
        _ if low < ANY_WORD.0 || high > ANY_WORD.1 => Some(ANY_WORD),
        _ => Some((low, high)),
    }
}

fn corners(a: (i128, i128), b: (i128, i128), op: impl Fn(i128, i128) -> i128) -> (i128, i128) {
    let all = [op(a.0, b.0), op(a.0, b.1), op(a.1, b.0), op(a.1, b.1)];
    (*all.iter().min().unwrap(), *all.iter().max().unwrap())
}

fn truncated(exact: (i128, i128), shift: u32) -> Interval {
    below(LIMIT, exact).map(|(low, high)| (low >> shift, -(-high >> shift)))
}

fn compute(
    program: &Program,
    inputs: &[Vec<i64>],
    node: &Node,
    args: &[&[Interval]],
) -> Vec<Interval> {
    let (elem, frac_bits) = (node.ty.elem, program.frac_bits);
    let arg = |position: usize| &program[node.args[position]].ty;
    let each = |element: &dyn Fn(usize) -> Interval| (0..node.ty.elements()).map(element).collect();
    let shift = |position: usize| args.get(position).map_or(0, |shift| point(shift[0]).unwrap());
    let word = |word: i64| stored(elem, (word.into(), word.into()));
    let first_address = match node.op {
        Op::View(_) | Op::Take | Op::Scatter => 1,
        Op::Update(_) => 2,
        Op::Order => 0,
        _ => args.len(),
    };
    if args.iter().skip(first_address).any(|address| address.iter().any(|&it| point(it).is_none()))
    {
        return each(&|_| None);
    }
    let row = || node.ty.elements() / node.ty.shape[0];
    let add = |a, b| binary(BinaryOp::Add, (elem, elem), frac_bits, a, b);
    match &node.op {
        Op::Const(Data::Splat(all)) => each(&|_| word(*all as i64)),
        Op::Const(Data::Full(words)) => each(&|at| word(words[at] as i64)),
        Op::Input(index) => each(&|at| word(inputs[*index as usize][at])),
        Op::Binary(op) => {
            let elems = (arg(0).elem, arg(1).elem);
            each(&|at| binary(*op, elems, frac_bits, args[0][at], args[1][at]))
        }
        Op::Select => each(&|at| match args[0][at]? {
            (1, 1) => args[1][at],
            (0, 0) => args[2][at],
            _ => args[1][at].zip(args[2][at]).map(|(a, b)| (a.0.min(b.0), a.1.max(b.1))),
        }),
        Op::Cast => each(&|at| cast(arg(0).elem, elem, frac_bits, args[0][at])),
        Op::Reinterpret => each(&|at| stored(elem, args[0][at]?)),
        Op::Truncate(shift) => each(&|at| truncated(args[0][at]?, *shift)),
        Op::Bits => each(&|at| {
            let (low, high) =
                args[0][at / 64].map(|(low, high)| (low >> (at % 64), high >> (at % 64)))?;
            Some(if low == high { (low & 1, low & 1) } else { (0, 1) })
        }),
        Op::FromBits => each(&|at| {
            let width = *arg(0).shape.last().unwrap();
            (0..width).try_fold((0, 0), |sum, k| {
                let weight = i128::from(1_i64 << k);
                let term = corners(args[0][at * width + k]?, (weight, weight), |a, b| a * b);
                Some((sum.0 + term.0, sum.1 + term.1))
            })
        }),
        Op::MatMul => each(&|at| {
            let (rows, inner, columns) = (arg(0).shape[1], arg(0).shape[2], arg(1).shape[2]);
            let (row, batch) = (at / columns, at / columns / rows);
            let sum = (0..inner).try_fold((0_i128, 0_i128), |sum, k| {
                let right = args[1][(batch * inner + k) * columns + at % columns];
                let mut term = corners(args[0][row * inner + k]?, right?, |a, b| a * b);
                if elem == Elem::Int {
                    term = stored(elem, term)?;
                }
                Some((sum.0.checked_add(term.0)?, sum.1.checked_add(term.1)?))
            })?;
            let rounds = arg(0).elem == Elem::Fix && arg(1).elem == Elem::Fix;
            if rounds { truncated(sum, frac_bits) } else { stored(elem, sum) }
        }),
        Op::Sum(axis) => each(&|at| {
            let size = arg(0).shape[*axis];
            let inner: usize = arg(0).shape[axis + 1..].iter().product();
            let op = if elem == Elem::Bit { BinaryOp::Xor } else { BinaryOp::Add };
            let terms = (0..size).map(|k| args[0][(at / inner * size + k) * inner + at % inner]);
            terms.reduce(|a, b| binary(op, (elem, elem), frac_bits, a, b)).unwrap()
        }),
        Op::View(layout) => each(&|at| args[0][(layout.address(at) + shift(1)) as usize]),
        Op::Update(layout) => {
            let mut tensor = args[0].to_vec();
            for (at, &new) in args[1].iter().enumerate() {
                tensor[(layout.address(at) + shift(2)) as usize] = new;
            }
            tensor
        }
        Op::Concat(axis) => {
            let rows: usize = node.ty.shape[..*axis].iter().product();
            let row =
                |row| args.iter().flat_map(move |part| part.chunks(part.len() / rows).nth(row));
            (0..rows).flat_map(row).flatten().copied().collect()
        }
        Op::Gather => each(&|at| args[0][point(args[1][at])? as usize]),
        Op::Assume(low, high) | Op::Confine(low, high) => each(&|at| {
            args[0][at]
                .filter(|bounds| i128::from(*low) <= bounds.0 && bounds.1 <= i128::from(*high))
        }),
        // A secure run goes on with the value, which is defined outside a function's domain too.
        Op::Require(_) | Op::Carry | Op::Reveal(_) | Op::Wires | Op::Cheapest(_) => {
            args[0].to_vec()
        }
        // The programs undo every shuffle, so any order will do.
        Op::Permutation => each(&|at| exactly(at as i64)),
        Op::Take => each(&|at| {
            let mut rows = args[0].chunks(row());
            let source =
                usize::try_from(point(args[1][at / row()])?).ok().and_then(|it| rows.nth(it));
            source.map_or(exactly(0), |source| source[at % row()])
        }),
        Op::Scatter => each(&|at| {
            let rows = args[0].chunks(row()).zip(args[1]);
            let own = rows.filter(|(_, position)| **position == exactly((at / row()) as i64));
            own.map(|(terms, _)| terms[at % row()]).fold(exactly(0), add)
        }),
        Op::Scan => {
            let terms = |at| args[0][at % row()..=at].iter().step_by(row()).copied();
            each(&|at| terms(at).fold(exactly(0), add))
        }
        Op::Order => {
            let mut order: Vec<usize> = (0..args[0].len()).collect();
            order.sort_by_key(|&at| args[0][at]);
            each(&|at| exactly(order[at] as i64))
        }
        Op::Precedes => each(&|at| {
            let words = args.iter().map(|key| point(key[at])).collect::<Option<Vec<_>>>()?;
            let (a, b) = words.split_at(words.len() / 2);
            exactly((a < b).into())
        }),
        Op::Next => args[1].to_vec(),
        Op::Random | Op::Circuit(_) | Op::Loop(_) | Op::End => unreachable!("not generated"),
    }
}

fn cast(from: Elem, to: Elem, frac_bits: u32, x: Interval) -> Interval {
    let one = f64::from(frac_bits).exp2();
    match (from, to) {
        (Elem::Fix, Elem::Real) => from_real(point(x)? as f64 / one),
        (_, Elem::Real) => from_real(point(x)? as f64),
        (Elem::Real, Elem::Int) => exactly(real(x)?.floor() as i64),
        (Elem::Real, _) => stored(to, exactly((real(x)? * one).round() as i64)?),
        (_, Elem::Fix) => stored(to, (x?.0 << frac_bits, x?.1 << frac_bits)),
        (Elem::Fix, _) => Some((x?.0 >> frac_bits, x?.1 >> frac_bits)),
        _ => x,
    }
}

fn binary(op: BinaryOp, elems: (Elem, Elem), frac_bits: u32, x: Interval, y: Interval) -> Interval {
    use BinaryOp::*;
    let elem = elems.0;
    if elem == Elem::Real {
        let (a, b) = (real(x)?, real(y)?);
        return match op {
            Add => from_real(a + b),
            Sub => from_real(a - b),
            Mul => from_real(a * b),
            Div => from_real(if b == 0.0 { 0.0 } else { a / b }),
            Less => exactly((a < b).into()),
            _ => exactly((a == b).into()),
        };
    }
    if matches!(op, And | Mul) && (x == exactly(0) || y == exactly(0)) {
        return exactly(0);
    }
    let (a, b) = (x?, y?);
    let products = LIMIT >> frac_bits;
    match (op, elems.1, point(x).zip(point(y))) {
        (Add, ..) => stored(elem, (a.0 + b.0, a.1 + b.1)),
        (Sub, ..) => stored(elem, (a.0 - b.1, a.1 - b.0)),
        (Mul, Elem::Int, _) => stored(elem, corners(a, b, |a, b| a * b)),
        (Mul, Elem::Fix, _) => truncated(corners(a, b, |a, b| a * b), frac_bits),
        (Mul, ..) => {
            // One unit for the rounding, and one for a secure run's approximation of the factor.
            let factor = real(y).filter(|factor| factor.abs() < LIMIT as f64)?;
            let (low, high) = corners(a, a, |a, _| (a as f64 * factor).floor() as i128);
            below(products, (low - 1, high + 2))
        }
        (Div, Elem::Fix, _) if b == (0, 0) => below(products, a).and(exactly(0)),
        (Div, Elem::Fix, _) if b.0 <= 0 && 0 <= b.1 => None,
        (Div, Elem::Fix, _) => {
            let scaled = |a: i128, b: i128| (a << frac_bits) * b.signum();
            let (low, _) = corners(a, b, |a, b| scaled(a, b).div_euclid(b.abs()));
            let (_, high) = corners(a, b, |a, b| -(-scaled(a, b)).div_euclid(b.abs()));
            below(products, (low, high))
        }
        (Less, ..) => Some(((a.1 < b.0).into(), (a.0 < b.1).into())),
        (Equal, _, Some((a, b))) => exactly((a == b).into()),
        (Equal, ..) => Some((0, (a.0 <= b.1 && b.0 <= a.1).into())),
        (Div, _, Some((a, b))) => exactly(if b == 0 { 0 } else { a.wrapping_div(b) }),
        (Rem, _, Some((a, b))) => exactly(if b == 0 { a } else { a.wrapping_rem(b) }),
        (Shl, _, Some((a, b))) => exactly(a.wrapping_shl(b as u32)),
        (Shr, ..) if b.0 == b.1 => Some((a.0 >> (b.0 & 63), a.1 >> (b.0 & 63))),
        (And, _, Some((a, b))) => exactly(a & b),
        (Xor, _, Some((a, b))) => exactly(a ^ b),
        (_, Elem::Bit, _) => Some((0, 1)),
        _ => Some(ANY_WORD),
    }
}
