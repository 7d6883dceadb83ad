//! `break`.
//!
//! One that is not decided at compile time ends nothing at once. It notes its condition and the
//! variables, and the step goes on. At the step's end those variables are put back if the condition
//! held, and a kept loop then stops. In between, what can be seen from outside gives zeros.

use super::scope::Snapshot;
use super::{Elaborator, Emitted, Val};
use crate::check::Result;
use crate::check::graph::Tensor;
use crate::diagnostic::{Fault, FaultKind};
use crate::ir::Span;
use crate::syntax::ast::Operator;

/// One loop's breaks so far.
pub struct Breaks<'a> {
    is_for: bool,
    /// How many calls, conditions, variables and outputs lie outside the loop.
    call_depth: usize,
    conditions: usize,
    variables: usize,
    outputs: usize,
    /// For each break: whether it or an earlier one was taken, and the variables there.
    taken: Vec<(Tensor, Snapshot<'a>)>,
}

/// `None` if evaluation ended at a `break`.
pub(super) fn unless_broken<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(fault) if fault.kind == FaultKind::Break => Ok(None),
        result => result.map(Some),
    }
}

/// Ends evaluation up to the nearest loop, or `if` that is not decided at compile time.
pub(super) fn broken() -> Box<Fault> {
    Fault::echo().kind(FaultKind::Break)
}

impl<'a> Elaborator<'a> {
    /// Runs the whole of a loop, and leaves the variables as its first `break` did.
    pub(super) fn in_loop(
        &mut self,
        is_for: bool,
        steps: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let (call_depth, conditions) = (self.call_depth, self.conditions.len());
        let (variables, outputs) = (self.scope.mark(), self.outputs.len());
        self.loops.push(Breaks {
            is_for,
            call_depth,
            conditions,
            variables,
            outputs,
            taken: Vec::new(),
        });
        let result = steps(self).and_then(|()| self.settle_breaks(0));
        self.loops.pop();
        result
    }

    pub(super) fn break_here(&mut self, span: Span) -> Result<Val<'a>> {
        let innermost = self.loops.last().filter(|it| it.call_depth == self.call_depth);
        let (first, variables) = match innermost {
            Some(breaks) if breaks.is_for => (breaks.conditions, breaks.variables),
            Some(_) => {
                return Err(Fault::new("a `while` has no `break`", span, "this is inside one")
                    .hint("Put the test in its condition, or use a `for` with a greatest count."));
            }
            None => {
                return Err(Fault::new(
                    "`break` belongs in a `for`",
                    span,
                    "there is none around it",
                )
                .hint("It cannot leave a function. Return a bit, and `break` on that."));
            }
        };
        if first < self.conditions.len() {
            self.conditions_hold(0, "`break`", span)?;
        }
        let mut is_taken = self.conditions_hold(first, "`break`", span)?;
        if let Some(earlier) = self.has_broken().filter(|_| is_taken.scalar().is_none()) {
            is_taken = self.graph.binary(Operator::Or, &earlier, &is_taken)?;
        }
        let mut snapshot = self.snapshot()?;
        snapshot.retain(|(position, _)| *position < variables);
        self.loops
            .last_mut()
            .into_iter()
            .for_each(|it| it.taken.push((is_taken.clone(), snapshot.clone())));
        Err(broken())
    }

    /// Whether a `break` of the innermost loop has been taken by here, if it has had any.
    pub(super) fn has_broken(&self) -> Option<Tensor> {
        Some(self.loops.last()?.taken.last()?.0.clone())
    }

    /// Whether keeping the innermost loop would let a run leave out steps.
    pub(super) fn can_skip_steps(&self) -> bool {
        self.has_broken().is_some_and(|bit| self.graph.is_revealed(&bit))
    }

    /// After `done` whole steps a loop is sure to have ended. Each output of all those steps gets
    /// zeros for the rest, as it would have if the loop were kept.
    pub(super) fn pad_outputs(&mut self, done: u64, count: u64) -> Result<()> {
        let first = self.loops.last().map_or(0, |breaks| breaks.outputs);
        let mut stacks: Vec<(Emitted, u64)> = Vec::new();
        for output in &self.outputs[first..] {
            match stacks.iter_mut().find(|(other, _)| other.span == output.span) {
                Some((_, rows)) => *rows += 1,
                None => stacks.push((output.clone(), 1)),
            }
        }
        for (mut output, rows) in stacks.into_iter().filter(|it| (done..count).contains(&it.1)) {
            let shape = [&[(count - rows) as usize], &output.value.shape[1..]].concat();
            self.graph.admit(&shape)?;
            output.value = Tensor::zeros(output.value.elem, shape);
            self.outputs.push(output);
        }
        Ok(())
    }

    pub(super) fn breaks_so_far(&self) -> usize {
        self.loops.last().map_or(0, |breaks| breaks.taken.len())
    }

    pub(super) fn forget_breaks(&mut self, first: usize) {
        self.loops.last_mut().into_iter().for_each(|breaks| breaks.taken.truncate(first));
    }

    /// Gives the variables their values at the earliest break that is taken, from `first` on.
    pub(super) fn settle_breaks(&mut self, first: usize) -> Result<()> {
        let taken = self.loops.last_mut().map(|breaks| breaks.taken.split_off(first));
        for (is_taken, at_break) in taken.into_iter().flatten().rev() {
            if is_taken.scalar() == Some(1) {
                self.scope.restore(&at_break);
            } else {
                let now = self.snapshot()?;
                self.merge_variables(&is_taken, &at_break, &at_break, &now).map_err(|fault| {
                    fault.explain(
                        "A `break` may end the loop at any step, so its variables keep one shape.",
                    )
                })?;
            }
        }
        Ok(())
    }

    /// Whether no loop around here has been left.
    pub(super) fn is_unbroken(&mut self) -> Result<Tensor> {
        let all: Vec<Tensor> =
            self.loops.iter().filter_map(|it| Some(it.taken.last()?.0.clone())).collect();
        all.iter().try_fold(Tensor::bit(true), |unbroken, is_taken| {
            let goes_on = self.graph.not(is_taken)?;
            self.both(&unbroken, &goes_on)
        })
    }

    pub(super) fn may_have_broken(&self) -> bool {
        self.loops.iter().any(|breaks| !breaks.taken.is_empty())
    }

    /// Whether the program, as it is written, gets to this place. `what` stands here, and the
    /// servers see whether it runs.
    pub(super) fn runs_here(&mut self, what: &str, span: Span) -> Result<Tensor> {
        let (in_taken_arms, unbroken) = (self.conditions_hold(0, what, span)?, self.is_unbroken()?);
        self.both(&in_taken_arms, &unbroken)
    }

    fn conditions_hold(&mut self, first: usize, what: &str, span: Span) -> Result<Tensor> {
        let mut all = Tensor::bit(true);
        let conditions = self.conditions[first..].to_vec();
        for (condition, taken_if) in conditions {
            if condition.secret {
                let title = format!("{what} cannot depend on a secret condition");
                return Err(Fault::new(title, span, "this is inside an `if` on a secret")
                    .explain("The servers would see whether it runs, and so learn the condition.")
                    .hint("If they may learn it, write `if reveal(condition)`.")
                    .kind(FaultKind::Certain));
            }
            if !condition.shape.is_empty() {
                let label = format!("this is inside an `if` on `{condition}`");
                return Err(Fault::new(
                    format!("{what} needs one bit as its condition"),
                    span,
                    label,
                )
                .hint("Reduce the condition with `any` or `all`."));
            }
            let holds = if taken_if { condition } else { self.graph.not(&condition)? };
            all = self.both(&all, &holds)?;
        }
        Ok(all)
    }

    fn both(&mut self, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        match (a.scalar(), b.scalar()) {
            (Some(1), _) => Ok(b.clone()),
            (_, Some(1)) => Ok(a.clone()),
            _ => self.graph.binary(Operator::And, a, b),
        }
    }
}
