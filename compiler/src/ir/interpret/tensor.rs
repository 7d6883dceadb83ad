//! Flat tensors whose elements remember the fault that spoiled them.

use std::num::NonZeroU32;
use std::ops::Range;

use tetrad_bytecode::Layout;

use super::arithmetic::fits;
use crate::ir::layouts::for_each_address;
use crate::ir::{Elem, Value};

/// The node at which a fault arose.
#[derive(Clone, Copy)]
pub(super) struct Mark(NonZeroU32);

impl Mark {
    pub fn of(value: Value) -> Mark {
        Mark(NonZeroU32::MIN.saturating_add(value.0))
    }

    pub fn value(self) -> Value {
        Value(self.0.get() - 1)
    }
}

#[derive(Clone, Default)]
pub(super) struct Tensor {
    pub words: Vec<i64>,
    /// One for each word, or empty while nothing is spoiled.
    pub marks: Vec<Option<Mark>>,
}

impl From<Vec<i64>> for Tensor {
    fn from(words: Vec<i64>) -> Tensor {
        Tensor { words, marks: Vec::new() }
    }
}

impl Tensor {
    /// Builds a tensor from each word and whether it is valid.
    pub fn checked(len: usize, mark: Mark, mut word: impl FnMut(usize) -> (i64, bool)) -> Tensor {
        let mut tensor = Tensor::from(vec![0; len]);
        for at in 0..len {
            let (word, valid) = word(at);
            tensor.words[at] = word;
            if !valid {
                tensor.set_mark(at, Some(mark));
            }
        }
        tensor
    }

    pub fn mark(&self, at: usize) -> Option<Mark> {
        self.marks.get(at).copied().flatten()
    }

    pub fn first_mark(&self, mut positions: impl Iterator<Item = usize>) -> Option<Mark> {
        if self.marks.is_empty() { None } else { positions.find_map(|at| self.marks[at]) }
    }

    pub fn set_mark(&mut self, at: usize, mark: Option<Mark>) {
        if mark.is_some() || !self.marks.is_empty() {
            self.marks.resize(self.words.len(), None);
            self.marks[at] = mark;
        }
    }

    /// Passes on the faults of `sources`. They came first, so they replace an element's own.
    pub fn inherit(mut self, sources: &[&Tensor], mark: impl Fn(usize) -> Option<Mark>) -> Tensor {
        if sources.iter().any(|source| !source.marks.is_empty()) {
            for at in 0..self.words.len() {
                self.set_mark(at, mark(at).or(self.mark(at)));
            }
        }
        self
    }

    /// Marks the `fix` values that are too large.
    pub fn check_size(&mut self, elem: Elem, mark: Mark) {
        if elem == Elem::Fix {
            for at in 0..self.words.len() {
                if !fits(self.words[at].into()) {
                    self.set_mark(at, Some(mark));
                }
            }
        }
    }

    pub fn read(&self, layout: &Layout, positions: Range<usize>) -> Tensor {
        fn pick<T: Copy>(from: &[T], layout: &Layout, positions: Range<usize>) -> Vec<T> {
            let mut picked = Vec::with_capacity(positions.len());
            for_each_address(layout, positions, |address| picked.push(from[address as usize]));
            picked
        }
        let marked = if self.marks.is_empty() { 0..0 } else { positions.clone() };
        Tensor {
            words: pick(&self.words, layout, positions),
            marks: pick(&self.marks, layout, marked),
        }
    }

    pub fn write(&mut self, layout: &Layout, new: &Tensor) {
        let mut from = 0;
        for_each_address(layout, 0..new.words.len(), |address| {
            self.words[address as usize] = new.words[from];
            self.set_mark(address as usize, new.mark(from));
            from += 1;
        });
    }
}
