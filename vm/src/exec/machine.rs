//! Steps through a planned segment.

use std::future::poll_fn;

use tetrad_bytecode::{Kind, PartySet, Segment, Slot, SlotType};

use super::plan::{Routine, STEP_NANOSECONDS, Task};
use super::secrets::Secrets;
use super::slots::Slots;
use super::sweep::Setting;
use super::wire::Wire;
use super::{Checkpoints, Context, Error, Shares, Tape, Tensor, Threads, Transcript};
use crate::kernels::matmul::Workspace;
use crate::kernels::memory::Buffer;
use crate::transport::Transport;

/// Time is estimated from the work done and not read from a clock, so that runs are repeatable.
/// This many nanoseconds pass between two yields to the runtime.
const BREATH: u64 = 1_000_000;
/// A partner waits for at most this much of our work.
const COURTESY: u64 = 30_000;

pub(super) struct Machine<'a, T> {
    pub outside: Outside<'a, T>,
    pub types: &'a [SlotType],
    pub slots: Slots,
    pub secrets: Secrets,
    pub scratch: Buffer,
    pub workspaces: Vec<Workspace>,
    pub iteration: u64,
    pub checkpoints: &'a dyn Checkpoints,
    /// Those that were skipped count too.
    pub checkpoints_passed: u64,
    inputs: Shares,
    outputs: Shares,
}

pub(super) struct RunningLoop {
    pub start: usize,
    pub step: u64,
    /// Whether a `Break` has said so.
    pub is_last_step: bool,
}

/// What the machine shares with the rest of the party.
pub(super) struct Outside<'a, T> {
    pub wire: Wire<'a, T>,
    pub transcript: &'a mut Transcript,
    pub tape: &'a Tape,
    pub threads: &'a Threads,
    progress: &'a dyn Fn(f64),
    /// Estimated nanoseconds: so far, in all, at the next breath, and at the next stop of any kind.
    spent: u64,
    total: u64,
    next_breath: u64,
    next_stop: u64,
}

pub(super) async fn run<T: Transport>(
    segment: &Segment,
    context: Context<'_, T>,
) -> Result<Shares, Error> {
    let Context { role, keys, tape, transcript, threads, progress, .. } = context;
    segment.validate(role).map_err(|invalid| Error::Bytecode(invalid.to_string()))?;
    let (types, mut secrets) = (&segment.slots[..], Secrets::default());
    let setting = Setting {
        role,
        slots: types,
        keys,
        tape,
        threads: threads.count(),
        transcript,
        secrets: &mut secrets,
    };
    let plan = Routine::new(segment, setting)?;
    let mut machine = Machine {
        outside: Outside {
            wire: Wire::new(context.transport, context.channel, plan.received_bytes, context.sent),
            transcript,
            tape,
            threads,
            progress,
            spent: 0,
            total: plan.nanoseconds,
            next_breath: BREATH,
            next_stop: BREATH,
        },
        types,
        slots: Slots::new(types.len()),
        secrets,
        scratch: Buffer::new(plan.scratch_words)?,
        workspaces: Vec::new(),
        iteration: 0,
        checkpoints: context.checkpoints,
        checkpoints_passed: 0,
        inputs: context.inputs,
        outputs: Shares::new(),
    };
    let mut position = 0;
    let result = machine.steps(&plan, &mut position).await;
    // Even after a failure, the other peers get all that they can be given.
    machine.outside.wire.flush(PartySet::ALL);
    result.map_err(|error| match error {
        Error::Bytecode(cause) => Error::Bytecode(format!("instruction {position}: {cause}")),
        other => other,
    })?;
    tape.flush()?;
    progress(1.0);
    Ok(machine.outputs)
}

impl<T: Transport> Machine<'_, T> {
    async fn steps(&mut self, plan: &Routine, position: &mut usize) -> Result<(), Error> {
        let mut loops: Vec<RunningLoop> = Vec::new();
        self.checkpoints.heads_for(1);
        while let Some(step) = plan.steps.get(*position) {
            match *step {
                Task::Sweep(ref sweep) => self.sweep(sweep).await?,
                Task::Const { dst, ref tensor } => self.slots.set(dst, tensor.clone()),
                Task::Load { dst, input, part } => {
                    let SlotType { kind, len } = self.type_of(dst);
                    let share = self.inputs.remove(&(input, part));
                    let share = share.filter(|share| (share.kind(), share.len()) == (kind, len));
                    let missing =
                        || format!("{part} of input {input} was not given as {kind}[{len}]");
                    self.slots.set(dst, share.ok_or_else(|| Error::Bytecode(missing()))?);
                }
                Task::Output { src, output, part } => {
                    self.outputs.insert((output, part), self.slots.get(src)?.clone());
                }
                Task::Alias { dst, src } => self.slots.set(dst, self.slots.get(src)?.clone()),
                Task::Free(slot) => self.slots.free(slot),
                Task::Update { dst, src, ref access } => self.update(dst, src, access).await?,
                Task::Concat { dst, ref parts } => self.concat(dst, parts).await?,
                Task::Gather { dst, src, indices } => self.gather(dst, src, indices).await?,
                Task::Sum { dst, src, shape } => self.sum(dst, src, shape).await?,
                Task::MatMul { dst, ref plan } => self.matmul(dst, plan).await?,
                Task::Take { dst, src, indices } => self.take(dst, src, indices).await?,
                Task::Scatter { dst, src, indices } => self.scatter(dst, src, indices).await?,
                Task::Scan { dst, src, shape } => self.scan(dst, src, shape).await?,
                Task::Order { dst, src } => self.order(dst, src).await?,
                Task::Permutation { dst, key, site } => self.permutation(dst, key, site).await?,
                Task::Checkpoint { ref openings, decides_break } => {
                    if !self.checkpoint(openings).await? {
                        return Ok(());
                    }
                    if !decides_break {
                        self.look_ahead(plan, *position, &loops);
                    }
                }
                Task::Break(bit) => {
                    let running = loops.last_mut().expect("a valid break is inside a loop");
                    running.is_last_step |= self.slots.get(bit)?.words()[0] == 1;
                    self.look_ahead(plan, *position, &loops);
                }
                Task::Loop { count: 0, end, .. } => *position = end,
                Task::Loop { count, counter, .. } => {
                    loops.push(RunningLoop { start: *position, step: 0, is_last_step: false });
                    self.iteration *= count;
                    self.set_counter(counter, 0)?;
                }
                Task::End { start } => {
                    let (Task::Loop { count, counter, items, .. }, Some(running)) =
                        (&plan.steps[start], loops.pop())
                    else {
                        unreachable!("valid loops nest");
                    };
                    let step = running.step + 1;
                    if step == *count || running.is_last_step {
                        self.iteration /= count;
                        if step < *count {
                            Box::pin(self.skip(plan, start, count - step)).await?;
                        }
                    } else {
                        self.outside.wait_for_consumer(&plan.items[items.clone()]).await;
                        loops.push(RunningLoop { step, ..running });
                        (self.iteration, *position) = (self.iteration + 1, start);
                        self.set_counter(*counter, step)?;
                    }
                }
            }
            *position += 1;
            if self.outside.spend(STEP_NANOSECONDS) {
                self.outside.breathe().await?;
            }
        }
        Ok(())
    }

    pub fn type_of(&self, slot: Slot) -> SlotType {
        self.types[slot.0 as usize]
    }

    fn set_counter(&mut self, counter: Slot, value: u64) -> Result<(), Error> {
        self.slots.set(counter, Tensor::build(Kind::Word, 1, |words| words[0] = value)?);
        Ok(())
    }
}

impl<T: Transport> Outside<'_, T> {
    /// Counts work, and tells whether it is time to [`breathe`](Self::breathe).
    #[inline]
    pub fn spend(&mut self, nanoseconds: u64) -> bool {
        self.spent = self.spent.saturating_add(nanoseconds);
        self.spent >= self.next_stop
    }

    pub fn is_due_within(&self, nanoseconds: u64) -> bool {
        self.spent.saturating_add(nanoseconds) >= self.next_stop
    }

    /// Sends what is due, and lets the links work.
    pub async fn breathe(&mut self) -> Result<(), Error> {
        if self.spent < self.next_breath {
            self.next_stop = self.next_breath;
            if self.wire.owed().intersection(self.wire.partners()).is_empty() {
                return Ok(());
            }
            self.wire.flush(self.wire.partners());
        } else {
            self.next_breath = self.spent.saturating_add(BREATH);
            self.next_stop = self.next_breath;
            (self.progress)((self.spent as f64 / self.total as f64).min(1.0));
            self.wire.flush(PartySet::ALL);
        }
        tokio::task::yield_now().await;
        self.wire.wait_for_room().await
    }

    pub fn end_sweep(&mut self, receivers: PartySet) {
        let streams = &mut self.wire.streams;
        streams.inboxes.iter_mut().for_each(|inbox| inbox.end_sweep());
        if !receivers.is_empty() {
            streams.outboxes.iter_mut().for_each(|outbox| outbox.end_sweep());
            // Each sweep that sends starts the wait anew, so the sweeps of one round share a frame.
            self.next_stop = self.next_breath.min(self.spent.saturating_add(COURTESY));
        }
    }

    pub async fn wait_for_item(&mut self, item: u32) {
        if self.tape.is_pending(item) {
            self.wire.flush(PartySet::ALL);
            poll_fn(|cx| self.tape.poll_item(item, cx)).await;
        }
    }

    async fn wait_for_consumer(&mut self, items: &[u32]) {
        if self.tape.is_ahead(items) {
            self.wire.flush(PartySet::ALL);
            poll_fn(|cx| self.tape.poll_room(items, cx)).await;
        }
    }
}
