//! What is known about `int` nodes: the bounds of public ones, and how scalars depend on loop counters.

use super::{Choice, Graph, Result, Tensor, chosen_args};
use crate::ir::{BinaryOp, Data, Elem, Node, Op, Value};

/// The most terms that an affine form keeps track of.
const MAX_TERMS: usize = 16;

/// Inclusive.
pub type Bounds = (i64, i64);
const UNBOUNDED: Bounds = (i64::MIN, i64::MAX);

pub enum Fact {
    None,
    Choice(Box<Choice>),
    /// A public `fix`, with the reals that it was rounded from.
    Rounded(Box<Tensor>),
    Public(Bounds, Option<Box<Affine>>),
}

/// `constant + sum of factor * node`, modulo 2^64, with the nodes in order.
#[derive(Clone, Default)]
pub struct Affine {
    constant: i64,
    terms: Vec<(Value, i64)>,
}

impl Affine {
    fn plus(mut self, other: &Affine, times: i64) -> Affine {
        self.constant = self.constant.wrapping_add(other.constant.wrapping_mul(times));
        for &(node, factor) in &other.terms {
            let factor = factor.wrapping_mul(times);
            match self.terms.binary_search_by_key(&node, |term| term.0) {
                Ok(at) => self.terms[at].1 = self.terms[at].1.wrapping_add(factor),
                Err(at) => self.terms.insert(at, (node, factor)),
            }
        }
        self.terms.retain(|term| term.1 != 0);
        self
    }

    fn as_constant(&self) -> Option<i64> {
        self.terms.is_empty().then_some(self.constant)
    }
}

fn hull(values: impl IntoIterator<Item = i128>) -> Bounds {
    let widen = |(low, high): (i128, i128), value| (low.min(value), high.max(value));
    let (low, high) = values.into_iter().fold((i128::MAX, i128::MIN), widen);
    low.try_into().ok().zip(high.try_into().ok()).unwrap_or(UNBOUNDED)
}

fn of_words(words: &[u64]) -> Bounds {
    hull(words.iter().map(|&word| i128::from(word as i64)))
}

fn of_binary(op: BinaryOp, a: Bounds, b: Bounds) -> Bounds {
    let corners = |f: fn(i128, i128) -> i128| {
        hull([(a.0, b.0), (a.0, b.1), (a.1, b.0), (a.1, b.1)].map(|(x, y)| f(x.into(), y.into())))
    };
    let is_shift = b.0 >= 0 && b.1 < 64;
    match op {
        BinaryOp::Add => corners(|x, y| x + y),
        BinaryOp::Sub => corners(|x, y| x - y),
        BinaryOp::Mul => corners(|x, y| x * y),
        BinaryOp::Div if b.0 > 0 || b.1 < 0 => corners(|x, y| x / y),
        BinaryOp::Rem if b.0 > 0 => (a.0.clamp(1 - b.1, 0), a.1.clamp(0, b.1 - 1)),
        BinaryOp::Shl if is_shift => corners(|x, y| x << y),
        BinaryOp::Shr if is_shift => corners(|x, y| x >> y),
        BinaryOp::And if a.0 >= 0 && b.0 >= 0 => (0, a.1.min(b.1)),
        BinaryOp::And if a.0 >= 0 => (0, a.1),
        BinaryOp::And if b.0 >= 0 => (0, b.1),
        BinaryOp::Xor if a.0 >= 0 && b.0 >= 0 => (0, i64::MAX >> ((a.1 | b.1).leading_zeros() - 1)),
        _ => UNBOUNDED,
    }
}

impl Graph {
    pub(super) fn infer(&mut self, node: &Node) -> Result<Fact> {
        if node.ty.secret || node.ty.elem != Elem::Int {
            // A public node counts as a choice only if it moves rounded reals.
            let counts = |it: &Choice| node.ty.elem != Elem::Bit && (node.ty.secret || it.rounded);
            let choice = self.infer_choice(node).filter(counts);
            return Ok(choice.map_or(Fact::None, |it| Fact::Choice(Box::new(it))));
        }
        if let Some(affine) = self.affine_form(node) {
            return Ok(Fact::Public(self.affine_bounds(&affine), Some(Box::new(affine))));
        }
        let arg = |index: usize| self.node_bounds(node.args[index]);
        let bounds = match &node.op {
            Op::Const(Data::Splat(word)) => of_words(&[*word]),
            Op::Const(Data::Full(words)) => {
                self.charge(words.len() / 16)?;
                of_words(words)
            }
            Op::Loop(steps) => (0, *steps as i64 - 1),
            Op::Binary(op) => of_binary(*op, arg(0), arg(1)),
            Op::Cast if self.program[node.args[0]].ty.elem == Elem::Bit => (0, 1),
            Op::Scan => of_binary(BinaryOp::Mul, arg(0), (1, node.ty.shape[0] as i64)),
            Op::Select => self.select_bounds(node.args[0], node.args[1], node.args[2]),
            _ => {
                let ends =
                    node.args[chosen_args(node)].iter().map(|&source| self.node_bounds(source));
                hull(ends.flat_map(|(low, high)| [low.into(), high.into()]))
            }
        };
        Ok(Fact::Public(bounds, None))
    }

    /// Takes the condition into account, so that a minimum or maximum is bounded by both operands.
    fn select_bounds(&self, condition: Value, then: Value, otherwise: Value) -> Bounds {
        let (mut yes, mut no) = (self.node_bounds(then), self.node_bounds(otherwise));
        if let Node { op: Op::Binary(BinaryOp::Less), args, .. } = &self.program[condition] {
            let (left, right) = (self.node_bounds(args[0]), self.node_bounds(args[1]));
            if then == args[0] {
                yes.1 = yes.1.min(right.1).max(yes.0);
            } else if then == args[1] {
                yes.0 = yes.0.max(left.0).min(yes.1);
            }
            if otherwise == args[0] {
                no.0 = no.0.max(right.0).min(no.1);
            } else if otherwise == args[1] {
                no.1 = no.1.min(left.1).max(no.0);
            }
        }
        (yes.0.min(no.0), yes.1.max(no.1))
    }

    fn affine_form(&self, node: &Node) -> Option<Affine> {
        let (Op::Binary(op), true) = (&node.op, node.ty.shape.is_empty()) else { return None };
        let (a, b) = (self.node_affine(node.args[0]), self.node_affine(node.args[1]));
        let form = match (op, a.as_constant(), b.as_constant()) {
            (BinaryOp::Add, ..) => a.plus(&b, 1),
            (BinaryOp::Sub, ..) => a.plus(&b, -1),
            (BinaryOp::Mul, Some(factor), _) => Affine::default().plus(&b, factor),
            (BinaryOp::Mul, _, Some(factor)) => Affine::default().plus(&a, factor),
            (BinaryOp::Shl, _, Some(shift)) => Affine::default().plus(&a, 1 << (shift & 63)),
            _ => return None,
        };
        (form.terms.len() <= MAX_TERMS).then_some(form)
    }

    fn node_affine(&self, value: Value) -> Affine {
        match &self.facts[value.index()] {
            Fact::Public(_, Some(affine)) => Affine::clone(affine),
            Fact::Public((low, high), _) if low == high => Affine { constant: *low, terms: vec![] },
            _ => Affine { constant: 0, terms: vec![(value, 1)] },
        }
    }

    fn affine_bounds(&self, affine: &Affine) -> Bounds {
        affine.terms.iter().fold((affine.constant, affine.constant), |sum, &(node, factor)| {
            let term = of_binary(BinaryOp::Mul, self.node_bounds(node), (factor, factor));
            of_binary(BinaryOp::Add, sum, term)
        })
    }

    fn node_bounds(&self, value: Value) -> Bounds {
        match self.facts[value.index()] {
            Fact::Public(bounds, _) => bounds,
            _ => UNBOUNDED,
        }
    }

    /// Bounds on every element of an `int` tensor.
    pub fn bounds(&self, x: &Tensor) -> Bounds {
        x.node().map_or_else(|| of_words(x.stored()), |value| self.node_bounds(value))
    }

    /// Whether an `int` scalar takes both of its bounds at some steps of the loops around it.
    pub fn reaches_bounds(&self, x: &Tensor) -> bool {
        let is_counter = |term: &(Value, i64)| matches!(self.program[term.0].op, Op::Loop(_));
        self.bounds(x) != UNBOUNDED
            && x.node().is_none_or(|value| self.node_affine(value).terms.iter().all(is_counter))
    }

    /// `end - start` of two `int` scalars, if it is the same at every step.
    pub fn distance(&self, start: &Tensor, end: &Tensor) -> Option<i128> {
        match (start.node(), end.node()) {
            (None, None) => {
                Some(i128::from(end.scalar()? as i64) - i128::from(start.scalar()? as i64))
            }
            (Some(from), Some(to)) if !start.secret && !end.secret => {
                self.node_affine(to).plus(&self.node_affine(from), -1).as_constant().map(i128::from)
            }
            _ => None,
        }
    }

    /// Whether an `int` serves as a `fix` without a cast: it is public, or a choice of public values.
    pub fn serves_as_fix(&self, x: &Tensor) -> bool {
        x.elem == Elem::Int
            && x.node().is_none_or(|value| !matches!(self.facts[value.index()], Fact::None))
    }
}
