//! Loops, and the choice between unrolling one and keeping it.
//!
//! A `for` starts by unrolling, which shows what a step costs. If the whole would cost too much, the
//! steps taken are undone and the loop is kept. Steps that changed a variable's shape or element
//! type stay unrolled before it. If the body cannot do without a known counter, unrolling resumes.
//!
//! A loop with a `break` is kept once that depends on a `reveal`, since only a kept loop can skip
//! steps. Otherwise it is unrolled unless it is long, since only an unrolled one needs no checkpoint.

use super::breaks::unless_broken;
use super::expr::scalar_int;
use super::index::{Pick, count_steps};
use super::scope::Snapshot;
use super::{Elaborator, Purpose};
use crate::check::Result;
use crate::check::graph::{HEAVY, Mark, Tensor};
use crate::check::limits::{MAX_NODES, MAX_STEPS, MAX_UNROLLED};
use crate::diagnostic::{Fault, FaultKind};
use crate::ir::BinaryOp;
use crate::syntax::ast::{Expr, For, Subscript};

/// No loop of this many steps is kept.
const FEW_STEPS: u64 = 4;
/// A loop of this many steps is unrolled while its weight stays within that of one heavy node.
pub const SHORT_STEPS: u64 = 128;
/// No loop of this many steps is kept in an instance for the back end.
const INSTANCE_STEPS: u64 = 256;
/// The work that a loop may take at compile time before keeping it is tried.
const CHEAP_WORK: u64 = 1 << 21;
/// After this many unrolled steps, the size of the rest is estimated.
const SAMPLE: u64 = 1024;
/// A loop of this many steps is not kept for a `break` that follows from counters alone.
const BREAKING_STEPS: u64 = 4096;
/// How often steps that change shapes are left in front of the loop.
const MAX_PEELS: usize = 3;

/// What a `for` runs over: `start`, `start + step`, .., or the rows at those positions.
pub struct Sequence {
    start: Tensor,
    step: i64,
    pub count: u64,
    rows: Option<Tensor>,
}

/// The state between two steps.
pub struct Checkpoint<'a> {
    pub step: u64,
    pub graph: Mark,
    pub variables: Snapshot<'a>,
    pub outputs: usize,
    pub breaks: usize,
    assertions: usize,
    work: u64,
}

impl<'a> Elaborator<'a> {
    pub(super) fn while_loop(&mut self, test: &'a Expr, body: &'a Expr) -> Result<()> {
        for _ in 0..=MAX_UNROLLED {
            let condition = self.condition(test)?;
            match condition.scalar() {
                Some(0) => return Ok(()),
                Some(_) => self.discard(body)?,
                None if condition.shape.is_empty() => {
                    return Err(self.graph.not_known(
                        &condition,
                        test.span,
                        "the condition of a `while`",
                    ));
                }
                None => {
                    return Err(Fault::new(
                        "a `while` needs one bit",
                        test.span,
                        format!("this is `{condition}`"),
                    )
                    .hint("Reduce it with `any` or `all`."));
                }
            }
        }
        Err(Fault::new(
            "this `while` does not end",
            test.span,
            format!("still true after {MAX_UNROLLED} steps"),
        )
        .explain("A `while` runs at compile time.")
        .hint(
            "Change the condition's variables in the body, or use `for`, which may be much longer.",
        )
        .kind(FaultKind::Certain))
    }

    pub(super) fn for_loop(&mut self, each: &'a For) -> Result<()> {
        let sequence = self.sequence(each)?;
        let outputs = self.outputs.len();
        self.in_loop(true, |this| this.steps(each, &sequence))?;
        self.point_at(each.header);
        self.stack_outputs(outputs)
    }

    fn steps(&mut self, each: &'a For, sequence: &Sequence) -> Result<()> {
        let few = if self.purpose == Purpose::Instance { INSTANCE_STEPS } else { FEW_STEPS };
        let (done, obstacle) = match self.must_unroll.get(&each.header) {
            _ if sequence.count <= few && !each.body.breaks() => (0, None),
            Some(need) => (0, Some(Box::new(need.clone()))),
            None => self.unroll_or_keep(each, sequence)?,
        };
        match (self.unroll(each, sequence, done), obstacle) {
            (Err(fault), Some(obstacle))
                if fault.kind == FaultKind::Exhausted && sequence.count > SHORT_STEPS =>
            {
                let label =
                    format!("so this must be unrolled, and {} steps are too many", sequence.count);
                Err(obstacle.also(each.header, label).kind(FaultKind::Exhausted))
            }
            (Ok(()), Some(obstacle)) if self.can_skip_steps() => {
                self.graph.warn(
                    Fault::new(
                        "this loop runs all its steps",
                        each.header,
                        "it has to be unrolled",
                    )
                    .also(obstacle.span, "because of this")
                    .explain("Its results are right, but its `break` saves no time.")
                    .hint("Keep the shapes in the loop the same at every step."),
                );
                Ok(())
            }
            (result, _) => result,
        }
    }

    /// Unrolls from step `first` on, and gives up early if the limits are far out of reach.
    fn unroll(&mut self, each: &'a For, sequence: &Sequence, first: u64) -> Result<()> {
        let (steps, nodes) = (sequence.count - first, self.graph.program.nodes.len());
        for done in 0..steps {
            let emitted = (self.graph.program.nodes.len() - nodes) as u64;
            if steps > MAX_UNROLLED
                || done == SAMPLE && emitted * steps / SAMPLE > 2 * MAX_NODES as u64
            {
                return Err(Fault::new("loop too long", each.header, "this is too long to unroll")
                    .kind(FaultKind::Exhausted));
            }
            if !self.unrolled_step(each, sequence, first + done)? {
                break;
            }
        }
        self.point_at(each.header);
        Ok(())
    }

    /// Gives the number of steps done, and what stands in the way of keeping the rest.
    fn unroll_or_keep(
        &mut self,
        each: &'a For,
        sequence: &Sequence,
    ) -> Result<(u64, Option<Box<Fault>>)> {
        let mut start = self.checkpoint(0)?;
        let (mut peels, mut least_work) = (0, u64::MAX);
        let is_best_unrolled = each.body.breaks() && sequence.count <= BREAKING_STEPS;
        for step in 0..sequence.count {
            let (weight, work) = (self.graph.weight, self.graph.work);
            if !self.unrolled_step(each, sequence, step)? {
                break;
            }
            let (left, long) = (sequence.count - step - 1, sequence.count > SHORT_STEPS);
            least_work = least_work.min(self.graph.work - work);
            let to_come = (self.graph.weight - weight).saturating_mul(left);
            let in_all = to_come.saturating_add(self.graph.weight - start.graph.weight);
            // The first step may have paid for a copy of a table, so it says little about the others.
            let slow = self.graph.work - start.work > CHEAP_WORK
                || long && step > 0 && least_work.saturating_mul(left) > CHEAP_WORK;
            let is_costly = slow || in_all > if long { 0 } else { HEAVY };
            if left == 0 || !(self.can_skip_steps() || (is_costly && !is_best_unrolled)) {
                continue;
            }

            let now = self.checkpoint(step + 1)?;
            let mut pairs = start.variables.iter().zip(&now.variables);
            if let Some((_, (position, _))) = pairs.find(|((_, old), (_, new))| !old.is_like(new)) {
                peels += 1;
                if peels > MAX_PEELS || left <= FEW_STEPS {
                    return Ok((step + 1, Some(self.unsteady(*position))));
                }
                start = now;
                continue;
            }
            self.rewind(&start);
            return match self.keep(each, sequence, &start, &now.variables) {
                Ok(()) => Ok((sequence.count, None)),
                Err(fault) if matches!(fault.kind, FaultKind::Certain | FaultKind::Exhausted) => {
                    self.rewind(&start);
                    Err(fault)
                }
                Err(fault) => {
                    self.rewind(&start);
                    Ok((start.step, Some(fault)))
                }
            };
        }
        Ok((sequence.count, None))
    }

    pub(super) fn unsteady(&self, position: usize) -> Box<Fault> {
        let name = self.scope.variables[position].name;
        Fault::new(
            format!("`{}` changes its type from step to step", name.text),
            name.span,
            "declared here",
        )
        .explain("A long loop needs variables of fixed shape and element type.")
        .hint("Declare it with its final shape, as in `[0.0; N]`, and assign to its elements.")
    }

    fn checkpoint(&mut self, step: u64) -> Result<Checkpoint<'a>> {
        Ok(Checkpoint {
            step,
            graph: self.graph.mark(),
            variables: self.snapshot()?,
            outputs: self.outputs.len(),
            breaks: self.breaks_so_far(),
            assertions: self.assertions.len(),
            work: self.graph.work,
        })
    }

    pub(super) fn rewind(&mut self, to: &Checkpoint<'a>) {
        self.graph.rewind(to.graph);
        self.scope.restore(&to.variables);
        self.outputs.truncate(to.outputs);
        self.assertions.truncate(to.assertions);
        self.forget_breaks(to.breaks);
    }

    fn sequence(&mut self, each: &'a For) -> Result<Sequence> {
        let (start, end, inclusive, step, span) = match self.pick(&each.over)? {
            Pick::Range { start: Some(start), end: Some(end), inclusive, step, span } => {
                (start, end, inclusive, step, span)
            }
            Pick::At(rows, _) if rows.rank() > 0 => {
                return Ok(Sequence {
                    start: Tensor::int(0),
                    step: 1,
                    count: rows.shape[0] as u64,
                    rows: Some(rows),
                });
            }
            _ => {
                return Err(Fault::new(
                    "nothing to loop over",
                    each.header,
                    "this is a single value",
                )
                .hint("A `for` runs over a range, such as `0..n`, or over the rows of a tensor."));
            }
        };
        let Some(distance) = self.graph.distance(&start, &end) else {
            let at_start = start.secret || end.known().is_some();
            let (bound, place) = match &each.over {
                Subscript::Range(range) if at_start => (&start, range.start.as_ref()),
                Subscript::Range(range) => (&end, range.end.as_ref()),
                _ => (&end, None),
            };
            return Err(self.graph.not_known(
                bound,
                place.map_or(span, |expr| expr.span),
                "a loop bound",
            ));
        };
        let count = count_steps(distance, inclusive, step);
        if count >= MAX_STEPS {
            return Err(too_many_steps(each));
        }
        Ok(Sequence { start, step, count, rows: None })
    }

    /// False if the loop is sure to have ended.
    fn unrolled_step(&mut self, each: &'a For, sequence: &Sequence, step: u64) -> Result<bool> {
        let outputs = self.outputs.len();
        let goes_on = self.step(each, sequence, &Tensor::int(step as i64))?;
        for index in outputs..self.outputs.len() {
            self.point_at(self.outputs[index].span);
            self.outputs[index].value = self.graph.unsqueeze(&self.outputs[index].value, 0)?;
        }
        if !goes_on {
            self.pad_outputs(step, sequence.count)?;
        }
        Ok(goes_on)
    }

    /// Runs the body once. `step` counts from 0. False if every way through it ends at a `break`.
    pub(super) fn step(
        &mut self,
        each: &'a For,
        sequence: &Sequence,
        step: &Tensor,
    ) -> Result<bool> {
        self.point_at(each.header);
        let mut counter = step.clone();
        if sequence.step != 1 {
            counter = self.graph.primitive(BinaryOp::Mul, &counter, &Tensor::int(sequence.step))?;
        }
        if sequence.start.scalar() != Some(0) {
            counter = self.graph.primitive(BinaryOp::Add, &counter, &sequence.start)?;
        }
        if let Some(rows) = &sequence.rows {
            counter = self.read(rows, &[Pick::At(counter, each.header)])?;
        }
        let result = self.in_scope(|this| {
            this.bind_pattern(&each.pattern, counter.into())?;
            this.discard(&each.body)
        });
        Ok(unless_broken(result)?.is_some())
    }

    /// One end of a range.
    pub(super) fn bound(&mut self, expr: &'a Option<Expr>) -> Result<Option<Tensor>> {
        let Some(expr) = expr else { return Ok(None) };
        let bound = self.tensor(expr)?;
        scalar_int(&bound, expr.span, "the end of a range")?;
        Ok(Some(bound))
    }
}

pub fn too_many_steps(each: &For) -> Box<Fault> {
    Fault::new("loop too long", each.header, "with the loops around it, this takes too many steps")
        .explain(format!(
            "Loops inside one another take fewer than 2^{} steps in all.",
            MAX_STEPS.ilog2()
        ))
        .hint("Check the bounds.")
        .kind(FaultKind::Certain)
}
