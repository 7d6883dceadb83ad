//! A tensor as the checker sees it: known now, or computed by a node.

use std::fmt;

use crate::ir::{Data, Elem, Type, Value};

#[derive(Clone, Debug, PartialEq)]
pub enum Content {
    Known(Data),
    Node(Value),
}

/// Unlike the IR's, it may be empty. Then it is known, and mixes with any element type.
#[derive(Clone, Debug, PartialEq)]
pub struct Tensor {
    pub elem: Elem,
    pub shape: Vec<usize>,
    pub secret: bool,
    pub content: Content,
}

impl Tensor {
    pub fn constant(elem: Elem, shape: Vec<usize>, data: Data) -> Tensor {
        Tensor { elem, shape, secret: false, content: Content::Known(data) }
    }

    pub fn splat(elem: Elem, shape: Vec<usize>, word: u64) -> Tensor {
        Tensor::constant(elem, shape, Data::Splat(word))
    }

    pub fn zeros(elem: Elem, shape: Vec<usize>) -> Tensor {
        Tensor::splat(elem, shape, 0)
    }

    pub fn of_words(elem: Elem, shape: Vec<usize>, words: Vec<u64>) -> Tensor {
        let first = words.first().copied().unwrap_or(0);
        if words.iter().all(|&word| word == first) {
            return Tensor::splat(elem, shape, first);
        }
        Tensor::constant(elem, shape, Data::Full(words.into()))
    }

    pub fn int(value: i64) -> Tensor {
        Tensor::splat(Elem::Int, vec![], value as u64)
    }

    pub fn ints(values: impl Iterator<Item = i64>) -> Tensor {
        let words: Vec<u64> = values.map(|value| value as u64).collect();
        Tensor::of_words(Elem::Int, vec![words.len()], words)
    }

    pub fn real(value: f64) -> Tensor {
        Tensor::splat(Elem::Real, vec![], value.to_bits())
    }

    pub fn bit(value: bool) -> Tensor {
        Tensor::splat(Elem::Bit, vec![], value.into())
    }

    pub fn ty(&self) -> Type {
        Type { elem: self.elem, shape: self.shape.clone(), secret: self.secret }
    }

    pub fn rank(&self) -> usize {
        self.shape.len()
    }

    pub fn elements(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn is_empty(&self) -> bool {
        self.shape.contains(&0)
    }

    /// Whether it is a `fix` of the source, rounded or not.
    pub fn is_fix(&self) -> bool {
        matches!(self.elem, Elem::Fix | Elem::Real)
    }

    pub fn known(&self) -> Option<&Data> {
        match &self.content {
            Content::Known(data) => Some(data),
            Content::Node(_) => None,
        }
    }

    pub fn node(&self) -> Option<Value> {
        match self.content {
            Content::Known(_) => None,
            Content::Node(value) => Some(value),
        }
    }

    /// The word of a known scalar.
    pub fn scalar(&self) -> Option<u64> {
        self.known().filter(|_| self.shape.is_empty()).map(|data| word(data, 0))
    }

    /// The words that a known tensor stores, which is one for a splat. Others store none.
    pub fn stored(&self) -> &[u64] {
        match self.known() {
            Some(Data::Full(words)) => words,
            Some(Data::Splat(word)) if !self.is_empty() => std::slice::from_ref(word),
            _ => &[],
        }
    }

    /// Whether two tensors are the same, told without comparing elements.
    pub fn is_same(&self, other: &Tensor) -> bool {
        match (self.known(), other.known()) {
            (Some(Data::Full(a)), Some(Data::Full(b))) => {
                std::sync::Arc::ptr_eq(a, b) && self.elem == other.elem && self.shape == other.shape
            }
            _ => self == other,
        }
    }
}

pub fn word(data: &Data, position: usize) -> u64 {
    match data {
        Data::Splat(word) => *word,
        Data::Full(words) => words[position],
    }
}

fn elem_name(elem: Elem) -> &'static str {
    match elem {
        Elem::Int => "int",
        Elem::Fix | Elem::Real => "fix",
        Elem::Bit => "bit",
    }
}

/// Its type as the source writes it.
impl fmt::Display for Tensor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(elem_name(self.elem))?;
        if self.shape.is_empty() { Ok(()) } else { write!(f, "{:?}", self.shape) }
    }
}
