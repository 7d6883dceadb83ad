//! Resolves what can be known about a segment before it runs, so that loops do not repeat it.

use std::ops::Range;

use tetrad_bytecode::{Axis, Instruction, Opening, Part, PartySet, Segment, Slot, SlotType};

use super::slots::Access;
use super::sweep::{Setting, SweepPlan};
use super::{Error, Tensor};
use crate::kernels::matmul;
use crate::kernels::strided::Walk;

/// What any instruction costs, in nanoseconds, besides its elements.
pub(super) const STEP_NANOSECONDS: u64 = 20;

/// One for each instruction.
pub(super) enum Task {
    Sweep(Box<SweepPlan>),
    Const {
        dst: Slot,
        tensor: Tensor,
    },
    Load {
        dst: Slot,
        input: u32,
        part: Part,
    },
    Output {
        src: Slot,
        output: u32,
        part: Part,
    },
    Alias {
        dst: Slot,
        src: Slot,
    },
    Free(Slot),
    Update {
        dst: Slot,
        src: Slot,
        access: Box<Access>,
    },
    Concat {
        dst: Slot,
        parts: Vec<(Slot, Access)>,
    },
    Gather {
        dst: Slot,
        src: Slot,
        indices: Slot,
    },
    Sum {
        dst: Slot,
        src: Slot,
        shape: [usize; 2],
    },
    MatMul {
        dst: Slot,
        plan: Box<matmul::Blocking>,
    },
    Take {
        dst: Slot,
        src: Slot,
        indices: Slot,
    },
    Scatter {
        dst: Slot,
        src: Slot,
        indices: Slot,
    },
    Scan {
        dst: Slot,
        src: Slot,
        shape: [usize; 2],
    },
    Order {
        dst: Slot,
        src: Slot,
    },
    Permutation {
        dst: Slot,
        key: PartySet,
        site: u32,
    },
    Checkpoint {
        openings: Vec<Opening>,
        decides_break: bool,
    },
    Break(Slot),
    /// `items` are those that the body puts, as a range of [`Routine::items`]. One step has this
    /// many `checkpoints`.
    Loop {
        checkpoints: u64,
        count: u64,
        counter: Slot,
        end: usize,
        items: Range<usize>,
    },
    End {
        start: usize,
    },
}

#[derive(Default)]
pub(super) struct Routine {
    pub steps: Vec<Task>,
    pub items: Vec<u32>,
    /// The positions of the checkpoints.
    pub checkpoints: Vec<usize>,
    pub scratch_words: usize,
    /// With loops counted in full.
    pub received_bytes: [u64; 4],
    pub nanoseconds: u64,
}

impl Routine {
    /// For a validated segment.
    pub fn new(segment: &Segment, mut setting: Setting<'_>) -> Result<Routine, Error> {
        let mut plan = Routine::default();
        let ty = |slot: Slot| segment.slots[slot.0 as usize];
        // The start of each open loop, and how often its body runs in all.
        let mut loops: Vec<(usize, u64)> = Vec::new();
        for (index, instruction) in segment.code.iter().enumerate() {
            let repeats = loops.last().map_or(1, |open| open.1);
            let step = match *instruction {
                Instruction::Run(ref sweep) => {
                    let mut sweep = SweepPlan::new(sweep, &mut setting)?;
                    sweep.reuse_memory(segment.code[index + 1..].iter().map_while(
                        |next| match next {
                            Instruction::Free(slot) => Some(*slot),
                            _ => None,
                        },
                    ));
                    plan.add_sweep(&sweep, repeats, setting.threads);
                    Task::Sweep(Box::new(sweep))
                }
                Instruction::Const { dst, ref words } => {
                    let SlotType { kind, len } = ty(dst);
                    let tensor = Tensor::build(kind, len, |new| new.copy_from_slice(words))?;
                    Task::Const { dst, tensor }
                }
                Instruction::Load { dst, input, part } => Task::Load { dst, input, part },
                Instruction::Output { src, output, part } => Task::Output { src, output, part },
                Instruction::Alias { dst, src } => Task::Alias { dst, src },
                Instruction::Free(slot) => Task::Free(slot),
                Instruction::Update { dst, src, ref layout, shift } => {
                    let access =
                        Access { walk: Walk::new(&layout.axes), offset: layout.offset, shift };
                    Task::Update { dst, src, access: Box::new(access) }
                }
                Instruction::Concat { dst, rows, ref parts } => {
                    let lens = parts.iter().map(|&part| (part, ty(part).len));
                    Task::Concat { dst, parts: side_by_side(lens, rows, ty(dst).len) }
                }
                Instruction::Gather { dst, src, indices } => Task::Gather { dst, src, indices },
                Instruction::Sum { dst, src, size, inner } => {
                    Task::Sum { dst, src, shape: [size, inner] }
                }
                Instruction::MatMul { dst, ref products } => {
                    Task::MatMul { dst, plan: Box::new(matmul::Blocking::new(products)) }
                }
                Instruction::Loop { count, counter } => {
                    loops.push((index, repeats * count));
                    Task::Loop {
                        count,
                        counter,
                        end: 0,
                        items: plan.items.len()..0,
                        checkpoints: 0,
                    }
                }
                Instruction::End => {
                    let (start, _) = loops.pop().expect("valid loops nest");
                    if let Task::Loop { end, items, .. } = &mut plan.steps[start] {
                        (*end, items.end) = (index, plan.items.len());
                    }
                    if let Task::Loop { count, checkpoints, .. } = plan.steps[start] {
                        plan.count_checkpoints(&loops, count.saturating_mul(checkpoints));
                    }
                    Task::End { start }
                }
                Instruction::Take { dst, src, indices } => Task::Take { dst, src, indices },
                Instruction::Scatter { dst, src, indices } => Task::Scatter { dst, src, indices },
                Instruction::Scan { dst, src, size, inner } => {
                    Task::Scan { dst, src, shape: [size, inner] }
                }
                Instruction::Order { dst, src } => Task::Order { dst, src },
                Instruction::Permutation { dst, key, site } => {
                    setting.secrets.need_prf(setting.keys, key)?;
                    Task::Permutation { dst, key, site }
                }
                Instruction::Checkpoint(ref openings) => {
                    plan.checkpoints.push(index);
                    plan.count_checkpoints(&loops, 1);
                    Task::Checkpoint { openings: openings.clone(), decides_break: false }
                }
                Instruction::Break(bit) => {
                    let last = plan.checkpoints.last().map(|&at| &mut plan.steps[at]);
                    if let Some(Task::Checkpoint { decides_break, .. }) = last {
                        *decides_break = true;
                    }
                    Task::Break(bit)
                }
            };
            let work = match step {
                Task::Sweep(ref sweep) => sweep.nanoseconds,
                Task::MatMul { ref plan, .. } => plan.nanoseconds(),
                Task::Update { src: slot, .. }
                | Task::Sum { src: slot, .. }
                | Task::Scatter { src: slot, .. }
                | Task::Scan { src: slot, .. }
                | Task::Order { src: slot, .. }
                | Task::Take { dst: slot, .. }
                | Task::Permutation { dst: slot, .. }
                | Task::Concat { dst: slot, .. }
                | Task::Gather { dst: slot, .. } => ty(slot).len as u64,
                _ => 0,
            };
            let total = work.saturating_add(STEP_NANOSECONDS).saturating_mul(repeats);
            plan.nanoseconds = plan.nanoseconds.saturating_add(total);
            plan.steps.push(step);
        }
        Ok(plan)
    }

    /// Adds to the checkpoints in one step of the innermost open loop.
    fn count_checkpoints(&mut self, loops: &[(usize, u64)], more: u64) {
        if let Some(Task::Loop { checkpoints, .. }) = loops.last().map(|it| &mut self.steps[it.0]) {
            *checkpoints = checkpoints.saturating_add(more);
        }
    }

    fn add_sweep(&mut self, sweep: &SweepPlan, repeats: u64, threads: usize) {
        self.items.extend(sweep.items());
        self.scratch_words = self.scratch_words.max(sweep.workspace_words(threads));
        for (total, bytes) in self.received_bytes.iter_mut().zip(sweep.received_bytes) {
            *total = total.saturating_add(bytes.saturating_mul(repeats));
        }
    }
}

/// Where each part of a `Concat` goes.
fn side_by_side(
    parts: impl Iterator<Item = (Slot, usize)>,
    rows: usize,
    total: usize,
) -> Vec<(Slot, Access)> {
    let mut next = 0;
    let place = |(part, len): (Slot, usize)| {
        let row = Axis { size: len / rows, stride: 1 };
        let walk = Walk::new(&[Axis { size: rows, stride: (total / rows) as i64 }, row]);
        let offset = next;
        next += row.size as i64;
        (part, Access { walk, offset, shift: None })
    };
    parts.filter(|&(_, len)| len > 0).map(place).collect()
}
