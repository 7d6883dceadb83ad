//! Public scalar integers as affine functions of loop counters.

use rustc_hash::FxHashMap;

use crate::ir::{BinaryOp, Data, Elem, Node, Op, Program, Value};

/// A longer sum is taken as one unknown, which keeps the analysis linear.
const MOST_TERMS: usize = 16;

/// A constant plus multiples of unknowns, all modulo 2^64.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Affine {
    pub constant: i64,
    /// In order of value, with no zero factor.
    pub terms: Vec<(Value, i64)>,
}

impl Affine {
    fn as_constant(&self) -> Option<i64> {
        self.terms.is_empty().then_some(self.constant)
    }

    fn plus_multiple(mut self, other: &Affine, factor: i64) -> Affine {
        self.constant = self.constant.wrapping_add(other.constant.wrapping_mul(factor));
        for &(unknown, times) in &other.terms {
            let times = times.wrapping_mul(factor);
            match self.terms.binary_search_by_key(&unknown, |term| term.0) {
                Ok(at) => self.terms[at].1 = self.terms[at].1.wrapping_add(times),
                Err(at) => self.terms.insert(at, (unknown, times)),
            }
        }
        self.terms.retain(|term| term.1 != 0);
        self
    }
}

pub(super) struct Affines(FxHashMap<Value, Affine>);

impl Affines {
    pub fn of(program: &Program) -> Affines {
        let mut affines = Affines(FxHashMap::default());
        for value in program.values() {
            let node = &program[value];
            if node.ty.elem == Elem::Int && node.ty.shape.is_empty() && !node.ty.secret {
                let affine = affines.derive(node).filter(|affine| affine.terms.len() <= MOST_TERMS);
                affines.0.extend(affine.map(|affine| (value, affine)));
            }
        }
        affines
    }

    pub fn get(&self, value: Value) -> Affine {
        self.0.get(&value).cloned().unwrap_or(Affine { constant: 0, terms: vec![(value, 1)] })
    }

    fn derive(&self, node: &Node) -> Option<Affine> {
        let scaled = |x: &Affine, factor: i64| Affine::default().plus_multiple(x, factor);
        match (&node.op, &node.args[..]) {
            (Op::Const(Data::Splat(word)), _) => {
                Some(Affine { constant: *word as i64, terms: vec![] })
            }
            (Op::Assume(..), &[x]) => Some(self.get(x)),
            (Op::Binary(op), &[a, b]) => {
                let (a, b) = (self.get(a), self.get(b));
                match (op, a.as_constant(), b.as_constant()) {
                    (BinaryOp::Add, ..) => Some(a.plus_multiple(&b, 1)),
                    (BinaryOp::Sub, ..) => Some(a.plus_multiple(&b, -1)),
                    (BinaryOp::Mul, _, Some(factor)) => Some(scaled(&a, factor)),
                    (BinaryOp::Mul, Some(factor), _) => Some(scaled(&b, factor)),
                    (BinaryOp::Shl, _, Some(amount)) => Some(scaled(&a, 1 << (amount & 63))),
                    _ => None,
                }
            }
            _ => None,
        }
    }
}
