//! What operations do to whole tensors, and how faults pass through them.

use super::arithmetic::{Arithmetic, checked};
use super::matmul::{self, Operand};
use super::rows;
use super::tensor::{Mark, Tensor};
use crate::ir::{BinaryOp, Circuit, Confinement, Data, Elem, Gate, Node, Op, Program, Type};

/// `None` if an index is out of range, or if the operation needs more than its arguments.
pub(super) fn apply(
    arithmetic: &mut Arithmetic,
    program: &Program,
    node: &Node,
    mark: Mark,
    args: &[&Tensor],
) -> Option<Tensor> {
    let ty = &node.ty;
    let arg_type = |position: usize| &program[node.args[position]].ty;
    Some(match (&node.op, args) {
        (Op::Const(data), _) => {
            let mut tensor = Tensor::from(match data {
                Data::Splat(word) => vec![*word as i64; ty.elements()],
                Data::Full(words) => words.iter().map(|&word| word as i64).collect(),
            });
            tensor.check_size(ty.elem, mark);
            tensor
        }
        (Op::Random, _) => {
            let keep = if ty.elem == Elem::Bit { 1 } else { -1 };
            Tensor::checked(ty.elements(), mark, |_| (arithmetic.random() & keep, true))
        }
        (&Op::Binary(op), [a, b]) => {
            let elems = (arg_type(0).elem, arg_type(1).elem);
            // A sound zero makes a product zero, whatever the other factor holds.
            let zeroes = |x: &Tensor, at: usize| {
                matches!(op, BinaryOp::And | BinaryOp::Mul)
                    && x.words[at] == 0
                    && x.mark(at).is_none()
            };
            Tensor::checked(a.words.len(), mark, |at| {
                arithmetic.binary(op, elems, ty.secret, (a.words[at], b.words[at]))
            })
            .inherit(args, |at| {
                a.mark(at).or(b.mark(at)).filter(|_| !zeroes(a, at) && !zeroes(b, at))
            })
        }
        (Op::Select, [condition, then, otherwise]) => {
            let taken = |at: usize| if condition.words[at] == 1 { then } else { otherwise };
            Tensor::checked(then.words.len(), mark, |at| (taken(at).words[at], true))
                .inherit(args, |at| condition.mark(at).or(taken(at).mark(at)))
        }
        (Op::Cast, [x]) => {
            let from = arg_type(0).elem;
            map(x, mark, |word| arithmetic.cast(from, ty.elem, word))
        }
        (Op::Reinterpret, [x]) => {
            map(x, mark, |word| (word, ty.elem == Elem::Int || checked(word.into()).1))
        }
        (&Op::Truncate(shift), [x]) => {
            let at_risk = ty.secret && ty.elem == Elem::Fix;
            map(x, mark, |word| arithmetic.truncate(word.into(), shift, at_risk))
        }
        (&Op::Assume(low, high), [x]) => map(x, mark, |word| (word, (low..=high).contains(&word))),
        (&Op::Confine(low, high), [x]) => {
            // An input that was too large for a `fix` is in range now, so no fault is passed on.
            let range = Confinement::new(low, high);
            let confined = x.words.iter().map(|&word| range.map_or(word, |it| it.apply(word)));
            Tensor::from(confined.collect::<Vec<_>>())
        }
        (Op::Require(_), [x, condition]) => {
            // Outside a function's domain its steps may overflow too, but the domain is the cause.
            let failed = |at: usize| (condition.words[at] == 0).then_some(mark);
            Tensor::checked(x.words.len(), mark, |at| (x.words[at], condition.words[at] == 1))
                .inherit(args, |at| condition.mark(at).or(failed(at)).or(x.mark(at)))
        }
        (Op::Bits, [x]) => Tensor::checked(64 * x.words.len(), mark, |at| {
            (x.words[at / 64] >> (at % 64) & 1, true)
        })
        .inherit(args, |at| x.mark(at / 64)),
        (Op::FromBits, [x]) => {
            let width = *arg_type(0).shape.last()?;
            let word = |bits: &[i64]| bits.iter().rev().fold(0, |word, bit| word << 1 | bit);
            Tensor::from(x.words.chunks(width).map(word).collect::<Vec<_>>())
                .inherit(args, |at| x.first_mark(at * width..(at + 1) * width))
        }
        (Op::MatMul, [a, b]) => {
            let [a, b] = [a, b].map(|tensor| Operand { tensor, through: None });
            matmul::multiply(arithmetic, program, node, mark, a, b)
        }
        (&Op::Sum(axis), [x]) => sum(x, arg_type(0), axis, mark),
        (&Op::Circuit(index), _) => run_circuit(&program.circuits[index as usize], args, ty),
        (&Op::Concat(axis), _) => concat(args, ty, axis),
        (Op::Gather, [x, indices]) => {
            let pick = |&index: &i64| x.words.get(usize::try_from(index).ok()?).copied();
            Tensor::from(indices.words.iter().map(pick).collect::<Option<Vec<_>>>()?)
                .inherit(args, |at| indices.mark(at).or(x.mark(indices.words[at] as usize)))
        }
        (Op::Permutation, _) => rows::permutation(ty.elements(), || arithmetic.random()),
        (Op::Take, [x, positions]) => rows::take(x, positions, ty.elements() / ty.shape[0]),
        (Op::Scatter, [x, positions]) => rows::scatter(x, positions, ty.elements()),
        (Op::Scan, [x]) => rows::scan(x, ty.elements() / ty.shape[0]),
        (Op::Order, [keys]) => rows::order(keys),
        (Op::Precedes, _) => {
            let (a, b) = args.split_at(args.len() / 2);
            let precedes = |at| a.iter().map(|x| x.words[at]).lt(b.iter().map(|x| x.words[at]));
            Tensor::checked(a[0].words.len(), mark, |at| (precedes(at).into(), true))
                .inherit(args, |at| args.iter().find_map(|x| x.mark(at)))
        }
        _ => return None,
    })
}

fn map(x: &Tensor, mark: Mark, mut apply: impl FnMut(i64) -> (i64, bool)) -> Tensor {
    Tensor::checked(x.words.len(), mark, |at| apply(x.words[at])).inherit(&[x], |at| x.mark(at))
}

fn sum(x: &Tensor, ty: &Type, axis: usize, mark: Mark) -> Tensor {
    let (size, inner) = (ty.shape[axis], ty.shape[axis + 1..].iter().product::<usize>());
    let terms = |at: usize| (0..size).map(move |k| (at / inner * size + k) * inner + at % inner);
    Tensor::checked(x.words.len() / size, mark, |at| {
        let words = terms(at).map(|term| x.words[term]);
        match ty.elem {
            Elem::Int => (words.fold(0, i64::wrapping_add), true),
            Elem::Fix => checked(words.map(i128::from).sum()),
            Elem::Bit => (words.fold(0, |parity, bit| parity ^ bit), true),
            Elem::Real => {
                (words.map(|word| f64::from_bits(word as u64)).sum::<f64>().to_bits() as i64, true)
            }
        }
    })
    .inherit(&[x], |at| x.first_mark(terms(at)))
}

fn concat(parts: &[&Tensor], ty: &Type, axis: usize) -> Tensor {
    let rows: usize = ty.shape[..axis].iter().product();
    let marked = parts.iter().any(|part| !part.marks.is_empty());
    let mut joined = Tensor::from(Vec::with_capacity(ty.elements()));
    for row in 0..rows {
        for part in parts {
            let width = part.words.len() / rows;
            let positions = row * width..(row + 1) * width;
            joined.words.extend_from_slice(&part.words[positions.clone()]);
            if marked {
                joined.marks.extend(positions.map(|at| part.mark(at)));
            }
        }
    }
    joined
}

/// Runs 64 instances at a time, one in each bit of a word.
fn run_circuit(circuit: &Circuit, inputs: &[&Tensor], ty: &Type) -> Tensor {
    let outputs = circuit.outputs.len();
    let instances = ty.elements() / outputs;
    let mut words = Vec::with_capacity(ty.elements());
    let mut wires: Vec<i64> = Vec::new();
    for first in (0..instances).step_by(64) {
        let positions = 0..(instances - first).min(64);
        wires.clear();
        for (input, &width) in inputs.iter().zip(&circuit.inputs) {
            let bit = |position: usize, wire: usize| {
                input.words[(first + position) * width + wire] << position
            };
            wires.extend(
                (0..width).map(|wire| positions.clone().fold(0, |all, l| all | bit(l, wire))),
            );
        }
        for gate in &circuit.gates {
            wires.push(match *gate {
                Gate::Xor(a, b) => wires[a as usize] ^ wires[b as usize],
                Gate::And(a, b) => wires[a as usize] & wires[b as usize],
                Gate::Not(a) => !wires[a as usize],
                Gate::Const(bit) => -i64::from(bit),
            });
        }
        for position in positions {
            words.extend(circuit.outputs.iter().map(|&wire| wires[wire as usize] >> position & 1));
        }
    }
    Tensor::from(words).inherit(inputs, |at| {
        let instance = at / outputs;
        let mut widths = inputs.iter().zip(&circuit.inputs);
        widths.find_map(|(input, width)| input.first_mark(instance * width..(instance + 1) * width))
    })
}
