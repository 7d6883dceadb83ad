//! Where a segment stops and hands over to the run around it, and how its loops end early.
//!
//! Checkpoints are numbered from 1 in the order of the code, with every step of every loop counted.
//! So the ones that a `break` skips keep their numbers, and preprocessing has the same numbers.

use futures_util::future::LocalBoxFuture;
use tetrad_bytecode::Opening;

use super::machine::{Machine, RunningLoop};
use super::plan::{Routine, Task};
use super::{Error, Tensor, Transcript};
use crate::transport::Transport;

/// A value that a checkpoint opens, with this server's three shares of it.
#[derive(Clone)]
pub struct Unopened {
    pub opening: Opening,
    pub shares: [Tensor; 3],
}

/// What becomes of a segment's checkpoints. A segment cannot open anything by itself.
pub trait Checkpoints {
    /// Told which checkpoint comes next, before the segment waits for any peer. The segment's end
    /// counts as one more.
    fn heads_for(&self, _number: u64) {}

    /// Gives the values that are opened to this server, in order, or `None` to end the segment.
    fn pass<'a>(
        &'a self,
        number: u64,
        transcript: &'a Transcript,
        values: Vec<Unopened>,
    ) -> LocalBoxFuture<'a, Option<Vec<Tensor>>>;
}

/// Passes each checkpoint before this number without a check, and so opens nothing.
pub struct RunUntil(pub u64);

impl RunUntil {
    pub const END: RunUntil = RunUntil(u64::MAX);
}

impl Checkpoints for RunUntil {
    fn pass<'a>(
        &'a self,
        number: u64,
        _: &'a Transcript,
        _: Vec<Unopened>,
    ) -> LocalBoxFuture<'a, Option<Vec<Tensor>>> {
        Box::pin(std::future::ready((number < self.0).then(Vec::new)))
    }
}

impl<T: Transport> Machine<'_, T> {
    /// False if the segment is to end here.
    pub(super) async fn checkpoint(&mut self, openings: &[Opening]) -> Result<bool, Error> {
        self.outside.wire.flush(tetrad_bytecode::PartySet::ALL);
        let mut values = Vec::new();
        for opening in openings {
            let [a, b, c] = opening.shares.map(|slot| self.slots.get(slot).cloned());
            values.push(Unopened { opening: opening.clone(), shares: [a?, b?, c?] });
        }
        self.checkpoints_passed += 1;
        let opened =
            self.checkpoints.pass(self.checkpoints_passed, self.outside.transcript, values);
        let Some(opened) = opened.await else { return Ok(false) };
        if !openings.is_empty() {
            self.outside.wire.forget_sent();
        }
        let targets = openings.iter().filter_map(|opening| opening.dst);
        targets.zip(opened).for_each(|(dst, value)| self.slots.set(dst, value));
        Ok(true)
    }

    /// Says which checkpoint is next after `position`, where no `Break` before it is undecided.
    pub(super) fn look_ahead(&self, plan: &Routine, position: usize, loops: &[RunningLoop]) {
        let (mut next, mut position) = (self.checkpoints_passed + 1, position);
        for running in loops.iter().rev() {
            let Task::Loop { count, end, checkpoints, .. } = plan.steps[running.start] else {
                unreachable!("a running loop starts with its instruction");
            };
            let later = plan.checkpoints.partition_point(|&at| at <= position);
            let steps_left = count - running.step - 1;
            let goes_on = steps_left > 0 && !running.is_last_step;
            if goes_on || plan.checkpoints.get(later).is_some_and(|&at| at < end) {
                break;
            }
            (next, position) = (next + steps_left * checkpoints, end);
        }
        self.checkpoints.heads_for(next);
    }

    /// Drops what preprocessing made for these steps of the loop that starts at `start`.
    pub(super) async fn skip(
        &mut self,
        plan: &Routine,
        start: usize,
        steps: u64,
    ) -> Result<(), Error> {
        let Task::Loop { end, checkpoints, .. } = plan.steps[start] else {
            unreachable!("a running loop starts with its instruction");
        };
        self.checkpoints_passed += steps * checkpoints;
        let has_items = |task: &Task| matches!(task, Task::Sweep(it) if it.gets().next().is_some());
        if !self.outside.tape.is_a_queue() || !plan.steps[start..end].iter().any(has_items) {
            return Ok(());
        }
        for _ in 0..steps {
            let mut position = start + 1;
            while position < end {
                match plan.steps[position] {
                    Task::Sweep(ref sweep) => {
                        for (item, words) in sweep.gets() {
                            self.outside.wait_for_item(item).await;
                            self.outside.tape.discard(item, words)?;
                        }
                    }
                    Task::Loop { count, end, .. } => {
                        let passed = self.checkpoints_passed;
                        Box::pin(self.skip(plan, position, count)).await?;
                        (self.checkpoints_passed, position) = (passed, end);
                    }
                    _ => {}
                }
                position += 1;
                if self.outside.spend(super::plan::STEP_NANOSECONDS) {
                    self.outside.breathe().await?;
                }
            }
        }
        Ok(())
    }
}
