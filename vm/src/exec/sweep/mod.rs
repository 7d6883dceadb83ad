//! Executes sweeps.

mod columns;
mod compute;
mod effects;
mod fuse;
mod op;
mod parallel;
mod plan;
mod reuse;
mod tiles;

use std::ops::Range;

use self::compute::Computer;
use self::effects::{Pause, World};
pub(super) use self::op::SweepPlan;
use self::op::{Op, Origin, Source};
pub(super) use self::plan::Setting;
use self::tiles::{Inputs, Tiles};
use super::machine::{Machine, Outside};
use super::{Error, Tensor};
use crate::kernels::isa::Isa;
use crate::kernels::memory::Buffer;
use crate::kernels::narrow;
use crate::transport::Transport;
use tetrad_bytecode::PartySet;

/// The most work between two looks at the clock, in nanoseconds.
const STRETCH: u64 = 50_000;

/// Space to rearrange a part of a tile in.
const STAGING_WORDS: usize = {
    let (packing, transposing) = (narrow::room(effects::NARROW_WORDS, 8), 64 * columns::BLOCKS);
    (if packing > transposing { packing } else { transposing }).next_multiple_of(8)
};

impl SweepPlan {
    /// The scratch space that this sweep needs.
    pub fn workspace_words(&self, threads: usize) -> usize {
        let workers = if self.parallel.is_some() { threads } else { 1 };
        self.words_per_worker().saturating_mul(workers)
    }

    fn words_per_worker(&self) -> usize {
        STAGING_WORDS + self.scratch_words
    }

    /// The tape items that this sweep gets, each with its words unless it passes as a whole tensor.
    pub fn gets(&self) -> impl Iterator<Item = (u32, Option<usize>)> {
        let copied = self.ops.iter().filter_map(|op| match *op {
            Op::Effect(op::Effect::Get { item, dst }) => {
                Some((item, Some(self.places[dst as usize].0.words(self.len))))
            }
            _ => None,
        });
        copied.chain(self.got.iter().map(|&(item, _)| (item, None)))
    }

    /// The tape items that this sweep puts.
    pub fn items(&self) -> impl Iterator<Item = u32> {
        let copied = self.ops.iter().filter_map(|op| match op {
            Op::Effect(op::Effect::Put { item, .. }) => Some(*item),
            _ => None,
        });
        copied.chain(self.to_tape.iter().map(|&(item, _)| item))
    }
}

impl<T: Transport> Machine<'_, T> {
    pub(super) async fn sweep(&mut self, plan: &SweepPlan) -> Result<(), Error> {
        let mut got = Vec::with_capacity(plan.got.len());
        for &(item, ty) in &plan.got {
            self.outside.wait_for_item(item).await;
            let tensor = self.outside.tape.get_whole(item)?;
            if (tensor.kind(), tensor.len()) != (ty.kind, ty.len) {
                return Err(Error::Unprepared { item });
            }
            got.push(Some(tensor));
        }
        let mut fresh = self.allocate(plan, &mut got)?;

        let Machine { outside, slots, secrets, scratch, iteration, .. } = self;
        let inputs = Inputs { slots, got: &got, secrets };
        let computer = Computer { isa: Isa::best(), plan, secrets, iteration: *iteration };
        if let Some(middle) = plan.parallel.clone() {
            Box::pin(outside.in_waves(computer, middle, inputs, scratch, &mut fresh)).await?;
        } else {
            let (staging, scratch) = scratch.split_at_mut(STAGING_WORDS);
            let fresh = fresh.iter_mut().map(|buffer| &mut **buffer).collect();
            let mut tiles = Tiles::new(plan, 0, inputs, scratch, fresh)?;
            // A sweep that only moves whole tensors has nothing left to do on its tiles.
            let count = if plan.ops.is_empty() { 0 } else { plan.len.div_ceil(plan.tile) };
            for number in 0..count {
                tiles.seek(plan, number);
                outside.in_order(computer, &plan.ops, &mut tiles, staging).await?;
            }
        }
        outside.end_sweep(plan.sends);

        let finish = |(words, ty): (_, &tetrad_bytecode::SlotType)| {
            Tensor::from_buffer(ty.kind, ty.len, words)
        };
        let fresh: Vec<Tensor> = fresh.into_iter().zip(&plan.fresh).map(finish).collect();
        let tensor = |origin, slots: &super::slots::Slots| match origin {
            Origin::Slot(slot) => slots.get(slot).cloned(),
            Origin::Fresh(index) => Ok(fresh[index as usize].clone()),
            Origin::Got(index) => Ok(got[index as usize].clone().expect("it is no donor")),
        };
        for &(item, origin) in &plan.to_tape {
            outside.tape.put_whole(item, tensor(origin, slots)?);
        }
        for &(slot, origin) in &plan.to_slots {
            slots.set(slot, tensor(origin, slots)?);
        }
        Ok(())
    }

    /// Memory for the tensors that a sweep creates: that of their donors, where nothing shares it.
    fn allocate(
        &mut self,
        plan: &SweepPlan,
        got: &mut [Option<Tensor>],
    ) -> Result<Vec<Buffer>, Error> {
        let mut fresh: Vec<Buffer> = plan.fresh.iter().map(|_| Buffer::default()).collect();
        for &(index, origin) in &plan.donors {
            let donor = match origin {
                Origin::Slot(slot) if !self.slots.get(slot)?.is_shared() => {
                    self.slots.take(slot).ok()
                }
                Origin::Got(index) => got[index as usize].take_if(|tensor| !tensor.is_shared()),
                _ => None,
            };
            fresh[index as usize] = donor.and_then(Tensor::into_buffer).unwrap_or_default();
        }
        for (buffer, ty) in fresh.iter_mut().zip(&plan.fresh).filter(|pair| pair.0.is_empty()) {
            *buffer = Buffer::new(ty.kind.words(ty.len))?;
        }
        Ok(fresh)
    }
}

impl<T: Transport> Outside<'_, T> {
    /// Does `ops` on the current tile.
    async fn in_order(
        &mut self,
        computer: Computer<'_>,
        ops: &[Op],
        tiles: &mut Tiles<'_>,
        staging: &mut [u64],
    ) -> Result<(), Error> {
        let (cost, all_ops) = (computer.plan.tile_nanoseconds, computer.plan.ops.len() as u64);
        let stretch = if cost <= STRETCH { all_ops } else { STRETCH * all_ops / cost };
        for ops in ops.chunks(stretch.max(1) as usize) {
            let mut next = 0;
            loop {
                let streams = &mut self.wire.streams;
                let mut world = World { streams, transcript: self.transcript, tape: self.tape };
                match world.advance(computer, ops, &mut next, tiles, staging)? {
                    None => break,
                    Some(Pause::Flush(peer)) => {
                        self.wire.flush(PartySet::of(&[peer]));
                        self.wire.wait_for_room().await?;
                    }
                    Some(Pause::Bits(peer, bits)) => self.wire.wait_for_bits(peer, bits).await?,
                    Some(Pause::Item(item)) => self.wait_for_item(item).await,
                }
            }
            if self.spend(cost.saturating_mul(ops.len() as u64) / all_ops) {
                self.breathe().await?;
            }
        }
        Ok(())
    }

    /// Does as many tiles at a time as there are threads, which share the `middle` operations.
    async fn in_waves(
        &mut self,
        computer: Computer<'_>,
        middle: Range<usize>,
        inputs: Inputs<'_>,
        scratch: &mut [u64],
        fresh: &mut [Buffer],
    ) -> Result<(), Error> {
        let (plan, threads) = (computer.plan, self.threads);
        let steps = plan.places.iter().filter_map(|place| match *place {
            (kind, Source::Tensor { origin: Origin::Fresh(_), width }) => {
                Some(kind.words(plan.tile * width))
            }
            _ => None,
        });
        let mut pieces: Vec<_> = fresh
            .iter_mut()
            .zip(steps)
            .map(|(words, step)| words.chunks_mut(step.max(1)))
            .collect();
        let (count, all_ops) = (plan.len.div_ceil(plan.tile), plan.ops.len() as u64);
        for first in (0..count).step_by(threads.count()) {
            let numbers = first..count.min(first + threads.count());
            let mut wave = Vec::new();
            for (number, scratch) in numbers.zip(scratch.chunks_mut(plan.words_per_worker())) {
                let (staging, scratch) = scratch.split_at_mut(STAGING_WORDS);
                let fresh = pieces.iter_mut().map(|pieces| pieces.next().unwrap_or_default());
                let mut tiles = Tiles::new(plan, number, inputs, scratch, fresh.collect())?;
                tiles.seek(plan, number);
                self.in_order(computer, &plan.ops[..middle.start], &mut tiles, staging).await?;
                wave.push((tiles, staging));
            }
            let stretch = 20 * STRETCH * all_ops / plan.tile_nanoseconds;
            for ops in plan.ops[middle.clone()].chunks(stretch.max(1) as usize) {
                threads
                    .each(&mut wave, |(tiles, staging)| _ = computer.compute(ops, tiles, staging));
                let share = (ops.len() * wave.len()) as u64;
                if self.spend(plan.tile_nanoseconds.saturating_mul(share) / all_ops) {
                    self.breathe().await?;
                }
            }
            for (tiles, staging) in &mut wave {
                self.in_order(computer, &plan.ops[middle.end..], tiles, staging).await?;
            }
        }
        Ok(())
    }
}
