//! Checks the invariants that every pass may rely on, and must leave standing.
//!
//! - Each argument comes before its use, and is in scope. A loop's counter, carries and body are
//!   seen only inside it, and its `Next` values only after it. Outputs are at top level.
//! - A loop reads `Loop, Carry.., body.., Next.., End`, with one `Next` for each `Carry`, in order.
//!   It has at least one step, and its carries start from values outside it.
//! - Arguments have the number, element types and shapes that [`Op`] describes. No axis is empty.
//! - A result is secret exactly if an argument is. Inputs and random values are secret, and a carry
//!   is if its initial or its next value is. Reals, shifts, indices, a loop's stop and what is
//!   revealed are public. Only a `Take` has a secret index, and that is a `Permutation`.
//! - A constant has one word or one for each element, and a bit is 0 or 1.
//! - A layout without a shift stays inside its tensor.
//! - Each input is read at most once, at top level, with its declared type.

use tetrad_bytecode::{Element, Layout};

use super::layouts::bounds;
use super::{BinaryOp, Data, Elem, Node, Op, Program, Type, Value};

/// A broken invariant, which is a bug in the compiler.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("invalid IR: {problem}, in `{place}`")]
pub struct Invalid {
    pub problem: &'static str,
    pub place: String,
}

type Checked = Result<(), &'static str>;

fn ensure(holds: bool, problem: &'static str) -> Checked {
    if holds { Ok(()) } else { Err(problem) }
}

pub fn verify(program: &Program) -> Result<(), Invalid> {
    let mut scopes = Scopes {
        visible: vec![false; program.nodes.len()],
        inputs_read: vec![false; program.inputs.len()],
        open: Vec::new(),
    };
    for value in program.values() {
        scopes
            .visit(program, value)
            .and_then(|()| check_types(program, &program[value]))
            .map_err(|problem| Invalid { problem, place: program.line(value) })?;
    }
    if let Some(open) = scopes.open.last() {
        return Err(Invalid { problem: "a loop is never closed", place: program.line(open.head) });
    }
    for output in &program.outputs {
        if !scopes.sees(output.value) || program[output.value].ty.elem == Elem::Real {
            let problem = "an output is out of scope or a real";
            return Err(Invalid { problem, place: format!("output {}", output.name) });
        }
    }
    Ok(())
}

struct Scopes {
    visible: Vec<bool>,
    inputs_read: Vec<bool>,
    open: Vec<OpenLoop>,
}

struct OpenLoop {
    head: Value,
    carries: u32,
    nexts: u32,
}

impl Scopes {
    fn sees(&self, value: Value) -> bool {
        self.visible.get(value.index()) == Some(&true)
    }

    fn visit(&mut self, program: &Program, value: Value) -> Checked {
        let node = &program[value];
        ensure(node.args.iter().all(|&arg| self.sees(arg)), "an argument is not in scope")?;
        let closing = self.open.last().is_some_and(|open| open.nexts > 0);
        ensure(!closing || matches!(node.op, Op::Next | Op::End), "a node follows a `Next`")?;
        self.visible[value.index()] = !matches!(node.op, Op::Next | Op::End);
        match node.op {
            Op::Input(index) => {
                let read = self.inputs_read.get_mut(index as usize).ok_or("no such input")?;
                ensure(!std::mem::replace(read, true), "an input is read twice")?;
                ensure(self.open.is_empty(), "an input is read in a loop")
            }
            Op::Loop(count) => {
                self.open.push(OpenLoop { head: value, carries: 0, nexts: 0 });
                ensure(count > 0, "a loop has no steps")
            }
            Op::Carry => {
                let open = self.open.last_mut().ok_or("a `Carry` is outside any loop")?;
                open.carries += 1;
                ensure(value.0 == open.head.0 + open.carries, "a `Carry` is in a loop's body")?;
                ensure(node.args.iter().all(|&arg| arg < open.head), "a carry starts in its loop")
            }
            Op::Next => {
                let open = self.open.last_mut().ok_or("a `Next` is outside any loop")?;
                open.nexts += 1;
                let carry = Value(open.head.0 + open.nexts);
                let paired = open.nexts <= open.carries && node.args.first() == Some(&carry);
                ensure(paired, "a `Next` does not match its `Carry`")
            }
            Op::End => {
                let open = self.open.pop().ok_or("an `End` is outside any loop")?;
                let first_next = value.index() - open.nexts as usize;
                self.visible[open.head.index()..first_next].fill(false);
                self.visible[first_next..value.index()].fill(true);
                ensure(open.nexts == open.carries, "a `Carry` has no `Next`")
            }
            _ => Ok(()),
        }
    }
}

fn check_types(program: &Program, node: &Node) -> Checked {
    use Elem::{Bit, Fix, Int, Real};
    let ty = &node.ty;
    let args: Vec<&Type> = node.args.iter().map(|&arg| &program[arg].ty).collect();
    if node.op == Op::End {
        let stop = Type { elem: Bit, shape: vec![], secret: false };
        return ensure(args.is_empty() || args == [&stop], "an `End` stops on no public bit");
    }
    let is_order = |arg: &Value| program[*arg].op == Op::Permutation;
    let others = &node.args[..if node.op == Op::Take { args.len().min(1) } else { args.len() }];
    ensure(!others.iter().any(is_order), "a permutation is used as a value")?;
    ensure(!ty.shape.contains(&0), "an axis is empty")?;
    ensure(!(ty.secret && ty.elem == Real), "a real is secret")?;
    let from_secret = args.iter().any(|arg| arg.secret);
    let secrecy_holds = match node.op {
        Op::Input(_) => ty.secret,
        Op::Carry => ty.secret || !from_secret,
        _ => ty.secret == node.is_secret(from_secret),
    };
    ensure(secrecy_holds, "the secrecy is wrong")?;

    let same_shapes = args.iter().all(|arg| arg.shape == ty.shape);
    let like_result = |arg: &Type| arg.elem == ty.elem && arg.shape == ty.shape;
    let fits = match (&node.op, &args[..]) {
        (Op::Const(data), []) => {
            let words = match data {
                Data::Splat(word) => std::slice::from_ref(word),
                Data::Full(words) if words.len() == ty.elements() => words,
                Data::Full(_) => return Err("a constant has the wrong length"),
            };
            ty.elem != Bit || words.iter().all(|&word| word <= 1)
        }
        (Op::Input(index), []) => {
            let input = &program.inputs[*index as usize];
            let elems = (input.element, ty.elem);
            input.shape == ty.shape
                && matches!(elems, (Element::Int, Int) | (Element::Fix, Fix) | (Element::Bit, Bit))
        }
        (Op::Random, []) => matches!(ty.elem, Int | Bit),
        (Op::Binary(op), [a, b]) => same_shapes && binary(*op, a.elem, b.elem) == Some(ty.elem),
        (Op::Select, [c, a, b]) => same_shapes && c.elem == Bit && like_result(a) && like_result(b),
        (Op::Cast, [x]) => same_shapes && ty.elem != Bit && ty.elem != x.elem,
        (Op::Reinterpret, [x]) => {
            same_shapes && matches!((x.elem, ty.elem), (Int, Fix) | (Fix, Int))
        }
        (Op::Truncate(shift), [x]) => {
            x.elem == Int
                && x.shape == ty.shape
                && matches!(ty.elem, Int | Fix)
                && (1..=62).contains(shift)
        }
        (Op::Bits, [x]) => {
            matches!((x.elem, ty.elem), (Int | Fix, Bit))
                && ty.shape.split_last() == Some((&64, &x.shape))
        }
        (Op::FromBits, [x]) => {
            (x.elem, ty.elem) == (Bit, Int)
                && x.shape.split_last().is_some_and(|(&bits, rest)| bits <= 64 && rest == ty.shape)
        }
        (Op::MatMul, [a, b]) => {
            matches!(
                (a.elem, b.elem, ty.elem),
                (Int, Int, Int) | (Fix, Fix | Int, Fix) | (Int, Fix, Fix)
            ) && matches!((&a.shape[..], &b.shape[..]), (&[n, rows, k], &[m, l, columns])
                    if (n, k) == (m, l) && ty.shape == [n, rows, columns])
        }
        (Op::Sum(axis), [x]) => {
            x.elem == ty.elem && *axis < x.shape.len() && without(&x.shape, *axis) == ty.shape
        }
        (Op::Circuit(index), inputs) => {
            let circuit = program.circuits.get(*index as usize).ok_or("no such circuit")?;
            let (&outputs, batch) = ty.shape.split_last().ok_or("a circuit gives a scalar")?;
            (ty.elem, outputs, inputs.len()) == (Bit, circuit.outputs.len(), circuit.inputs.len())
                && inputs.iter().zip(&circuit.inputs).all(|(input, width)| {
                    input.elem == Bit && input.shape.split_last() == Some((width, batch))
                })
        }
        (Op::View(layout), [x, shift @ ..]) => {
            check_addressing(layout, x, shift)?;
            x.elem == ty.elem && layout.shape() == ty.shape
        }
        (Op::Update(layout), [x, new, shift @ ..]) => {
            check_addressing(layout, x, shift)?;
            like_result(x) && new.elem == ty.elem && layout.shape() == new.shape
        }
        (Op::Concat(axis), parts) => {
            *axis < ty.shape.len()
                && parts.iter().all(|part| {
                    (part.elem, part.shape.len()) == (ty.elem, ty.shape.len())
                        && without(&part.shape, *axis) == without(&ty.shape, *axis)
                })
                && parts.iter().map(|part| part.shape[*axis]).sum::<usize>() == ty.shape[*axis]
        }
        (Op::Gather, [x, at]) => {
            x.elem == ty.elem && at.elem == Int && !at.secret && at.shape == ty.shape
        }
        (Op::Require(_), [x, condition]) => same_shapes && like_result(x) && condition.elem == Bit,
        (Op::Assume(low, high), [x]) => like_result(x) && ty.elem != Real && low <= high,
        (Op::Confine(low, high), [x]) => {
            like_result(x) && matches!(ty.elem, Int | Fix) && low <= high
        }
        (Op::Reveal(_), [x]) => like_result(x) && ty.elem != Real,
        (Op::Permutation, []) => ty.elem == Int && ty.shape.len() == 1,
        (Op::Take, [x, at]) => {
            let permutes = is_order(&node.args[1]) && x.shape == ty.shape;
            (permutes || !at.secret) && has_rows(ty, x, at)
        }
        (Op::Scatter, [x, at]) => ty.elem == Int && !at.secret && has_rows(x, ty, at),
        (Op::Scan, [x]) => like_result(x) && ty.elem == Int && !ty.shape.is_empty(),
        (Op::Order, [x]) => like_result(x) && ty.elem == Int && ty.shape.len() == 1 && !x.secret,
        (Op::Wires, [x]) => like_result(x) && ty.elem == Int,
        (Op::Precedes, [_, _, ..]) => {
            let are_pairs = args.len().is_multiple_of(2) && args.iter().all(|arg| arg.elem == Int);
            are_pairs && same_shapes && ty.elem == Bit
        }
        (Op::Cheapest(ways), [_, ..]) => {
            ways.len() == args.len() && args.iter().all(|&way| way == ty)
        }
        (Op::Loop(_), []) => ty.elem == Int && ty.shape.is_empty(),
        (Op::Carry, [initial]) => like_result(initial),
        (Op::Next, [carry, value]) => *carry == ty && like_result(value),
        _ => return Err("the number of arguments is wrong"),
    };
    ensure(fits, "the types do not fit the operation")
}

fn binary(op: BinaryOp, a: Elem, b: Elem) -> Option<Elem> {
    use BinaryOp::*;
    match (op, a, b) {
        (Mul, Elem::Fix, Elem::Int | Elem::Real) => Some(a),
        _ if a != b => None,
        (And | Xor, Elem::Int | Elem::Bit, _) | (Rem | Shl | Shr, Elem::Int, _) => Some(a),
        (And | Xor | Rem | Shl | Shr, ..) | (_, Elem::Bit, _) => None,
        (Add | Sub | Mul | Div, ..) => Some(a),
        (Less | Equal, ..) => Some(Elem::Bit),
    }
}

/// Whether `picked` has one row of `table` for each of the positions.
fn has_rows(picked: &Type, table: &Type, positions: &Type) -> bool {
    let (Some(count), Some(row)) = (picked.shape.get(..1), table.shape.get(1..)) else {
        return false;
    };
    (picked.elem, positions.elem) == (table.elem, Elem::Int)
        && positions.shape == count
        && picked.shape[1..] == *row
}

fn check_addressing(layout: &Layout, tensor: &Type, shift: &[&Type]) -> Checked {
    let (lowest, highest) = bounds(layout);
    let elements = tensor.elements() as i128;
    match shift {
        [] => ensure(lowest >= 0 && highest < elements, "a layout leaves its tensor"),
        [Type { elem: Elem::Int, shape, secret: false }] if shape.is_empty() => {
            ensure(highest - lowest < elements, "a layout is wider than its tensor")
        }
        _ => Err("a shift is not one public scalar `int`"),
    }
}

fn without(shape: &[usize], axis: usize) -> Vec<usize> {
    [&shape[..axis], &shape[axis + 1..]].concat()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ir::{Builder, Output, Span};

    /// `x = random; for i in 0..2 { x = x + view(x) }; output x`.
    fn sound() -> Program {
        let mut builder = Builder::new(Program::default());
        let ty = Type { elem: Elem::Int, shape: vec![4], secret: true };
        let (world, span) = Default::default();
        let secret = |op: Op, args: Vec<Value>| Node { op, args, ty: ty.clone(), world, span };
        let start = builder.push(secret(Op::Random, vec![]));
        builder.node(Op::Loop(2), vec![], Elem::Int, vec![]);
        let carry = builder.push(secret(Op::Carry, vec![start]));
        let viewed = builder.push(secret(Op::View(Layout::row_major(&[4])), vec![carry]));
        let sum = builder.binary(BinaryOp::Add, carry, viewed);
        let value = builder.push(secret(Op::Next, vec![carry, sum]));
        builder.node(Op::End, vec![], Elem::Int, vec![]);
        let output = Output { name: "x".into(), value, to: vec![], span: Span::default() };
        Program { outputs: vec![output], ..builder.program }
    }

    fn problem(damage: impl FnOnce(&mut Program)) -> &'static str {
        let mut program = sound();
        damage(&mut program);
        verify(&program).unwrap_err().problem
    }

    #[test]
    fn each_kind_of_damage_is_named() {
        assert_eq!(verify(&sound()), Ok(()));
        assert_eq!(problem(|p| p.nodes[4].args[1] = Value(5)), "an argument is not in scope");
        assert_eq!(
            problem(|p| p.outputs[0].value = Value(4)),
            "an output is out of scope or a real"
        );
        assert_eq!(problem(|p| p.nodes[4].ty.secret = false), "the secrecy is wrong");
        assert_eq!(problem(|p| p.nodes[2].ty.secret = false), "the secrecy is wrong");
        assert_eq!(
            problem(|p| p.nodes[4].ty.elem = Elem::Fix),
            "the types do not fit the operation"
        );
        assert_eq!(problem(|p| p.nodes[4].args.truncate(1)), "the number of arguments is wrong");
        assert_eq!(problem(|p| p.nodes[1].op = Op::Loop(0)), "a loop has no steps");
        assert_eq!(problem(|p| p.nodes[5].args.reverse()), "a `Next` does not match its `Carry`");
        assert_eq!(problem(|p| p.nodes.truncate(6)), "a loop is never closed");
        assert_eq!(problem(|p| p.nodes[0].op = Op::Input(0)), "no such input");
        let past_the_end = Op::View(Layout { offset: 1, ..Layout::row_major(&[4]) });
        assert_eq!(problem(|p| p.nodes[3].op = past_the_end), "a layout leaves its tensor");
    }
}
