//! What is known about a secret whose elements are each one of some public values. As a factor or
//! a divisor it is chosen again, among the digits of those values, and so loses nothing to rounding.

use std::ops::Range;

use super::bounds::Fact;
use super::{Graph, Result, Tensor};
use crate::ir::{Elem, Node, Op, Value};
use crate::syntax::ast::Operator;

#[derive(Clone)]
pub struct Choice {
    /// Whether some of the values may have been rounded.
    pub rounded: bool,
    /// Whether arithmetic has changed the values. It must then be the same for all of them, so such
    /// a choice joins no further one.
    pub derived: bool,
    pub how: How,
}

#[derive(Clone)]
pub enum How {
    /// By its own node, among the arguments that [`chosen_args`] gives.
    Moved,
    /// By a secret index into the first axis.
    Read { table: Tensor, positions: Tensor },
    /// Another choice, and a constant that is the same for all elements.
    Operation(Operator, [Tensor; 2]),
}

/// The arguments from which each element of a node comes.
pub fn chosen_args(node: &Node) -> Range<usize> {
    match node.op {
        Op::Select => 1..3,
        Op::View(_) | Op::Gather => 0..1,
        Op::Cast if node.ty.elem == Elem::Fix => 0..1,
        Op::Update(_) => 0..2,
        Op::Concat(_) => 0..node.args.len(),
        _ => 0..0,
    }
}

impl Graph {
    pub(super) fn infer_choice(&self, node: &Node) -> Option<Choice> {
        let sources = &node.args[chosen_args(node)];
        let mut all = Choice { rounded: false, derived: false, how: How::Moved };
        for &source in sources {
            match &self.facts[source.index()] {
                Fact::Choice(choice) if !choice.derived || sources.len() == 1 => {
                    all.rounded |= choice.rounded;
                    all.derived |= choice.derived;
                }
                _ if self.program[source].ty.secret => return None,
                _ => all.rounded |= self.before_rounding(source).is_some(),
            }
        }
        (!sources.is_empty()).then_some(all)
    }

    pub fn choice(&self, x: &Tensor) -> Option<&Choice> {
        match &self.facts[x.node()?.index()] {
            Fact::Choice(choice) => Some(choice),
            _ => None,
        }
    }

    /// Notes how a new secret `fix` was chosen, where its node does not tell.
    pub fn note_choice(&mut self, x: &Tensor, choice: Choice) {
        if let Some(value) = x.node().filter(|_| x.secret && x.elem == Elem::Fix) {
            self.facts[value.index()] = Fact::Choice(Box::new(choice));
        }
    }

    /// The reals that a public node was rounded from, if that may have changed them.
    pub fn before_rounding(&self, value: Value) -> Option<Tensor> {
        match &self.facts[value.index()] {
            Fact::Rounded(reals) => Some(Tensor::clone(reals)),
            _ => None,
        }
    }

    /// [`Graph::convert`] for a tensor that a secret may choose from, which keeps its reals in mind.
    pub fn convert_option(&mut self, x: &Tensor, to: Elem) -> Result<Tensor> {
        if to != Elem::Fix || !self.loses_by_rounding(x) {
            return self.convert(x, to);
        }
        let rounded = self.round_silently(x)?;
        let value = self.value(&rounded)?;
        self.facts[value.index()] = Fact::Rounded(Box::new(x.clone()));
        Ok(self.tensor(value))
    }

    /// An option that rounds to zero matters only if an output depends on it in that form.
    pub fn warn_of_lost_options(&mut self) {
        if self.program.values().all(|value| self.rounded_options(value).is_none()) {
            return;
        }
        let mut live = vec![false; self.program.nodes.len()];
        self.program.outputs.iter().for_each(|output| live[output.value.index()] = true);
        for value in self.program.values().rev() {
            let node = &self.program[value];
            if live[value.index()] || node.op == Op::Next {
                node.args.iter().for_each(|arg| live[arg.index()] = true);
            }
        }
        for value in self.program.values().filter(|value| live[value.index()]) {
            if let Some(reals) = self.rounded_options(value) {
                self.here = self.program[value].span;
                self.warn_if_any_is_lost(reals.stored());
            }
        }
    }

    /// The public values that a node is, or reads by a secret index, in their rounded form.
    fn rounded_options(&self, value: Value) -> Option<Tensor> {
        match &self.facts[value.index()] {
            Fact::Choice(choice) => match &choice.how {
                How::Read { table, .. } if table.elem == Elem::Real => Some(table.clone()),
                _ => None,
            },
            _ => self.before_rounding(value),
        }
    }
}
