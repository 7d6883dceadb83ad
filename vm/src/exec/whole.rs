//! The instructions that work on whole tensors, in pieces between which the machine can yield.

use std::ops::Range;

use tetrad_bytecode::{Slot, SlotType};

use super::machine::{Machine, Outside};
use super::slots::Access;
use super::{Error, Tensor};
use crate::kernels::isa::Isa;
use crate::kernels::matmul::{self, Job, Workspace};
use crate::kernels::memory::Buffer;
use crate::kernels::reduce;
use crate::transport::Transport;

const PIECE: usize = 1 << 16;

impl<T: Transport> Outside<'_, T> {
    /// Covers `0..len`, at about a nanosecond for each.
    pub async fn in_pieces(
        &mut self,
        len: usize,
        work: impl FnMut(Range<usize>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.in_rows(len, 1, work).await
    }

    /// Covers `0..rows`, at about `row` nanoseconds for each.
    pub async fn in_rows(
        &mut self,
        rows: usize,
        row: usize,
        mut work: impl FnMut(Range<usize>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let step = PIECE.div_ceil(row);
        for start in (0..rows).step_by(step) {
            let piece = start..rows.min(start + step);
            if self.spend((piece.len() * row) as u64) {
                self.breathe().await?;
            }
            work(piece)?;
        }
        Ok(())
    }

    pub async fn zero(&mut self, words: &mut [u64]) -> Result<(), Error> {
        self.in_pieces(words.len(), |piece| done(|| words[piece].fill(0))).await
    }
}

pub(super) fn done(work: impl FnOnce()) -> Result<(), Error> {
    work();
    Ok(())
}

impl<T: Transport> Machine<'_, T> {
    pub(super) fn buffer_for(&self, dst: Slot) -> Result<Buffer, Error> {
        let SlotType { kind, len } = self.type_of(dst);
        Ok(Buffer::new(kind.words(len))?)
    }

    pub(super) fn finish(&mut self, dst: Slot, words: Buffer) -> Result<(), Error> {
        let SlotType { kind, len } = self.type_of(dst);
        self.slots.set(dst, Tensor::from_buffer(kind, len, words));
        Ok(())
    }

    pub(super) async fn update(
        &mut self,
        dst: Slot,
        src: Slot,
        access: &Access,
    ) -> Result<(), Error> {
        let start = access.start(&self.slots, self.type_of(dst).len)?;
        let (src, mut tensor) = (self.slots.get(src)?.clone(), self.slots.take(dst)?);
        if tensor.is_shared() {
            let (mut copy, old) = (self.buffer_for(dst)?, tensor.words());
            let part =
                |piece: Range<usize>| done(|| copy[piece.clone()].copy_from_slice(&old[piece]));
            self.outside.in_pieces(old.len(), part).await?;
            tensor = Tensor::from_buffer(tensor.kind(), tensor.len(), copy);
        }
        let write = |piece| {
            Ok(tensor
                .modify(|dst| access.walk.write(src.kind(), dst, src.words(), start, piece))?)
        };
        self.outside.in_pieces(src.len(), write).await?;
        self.slots.set(dst, tensor);
        Ok(())
    }

    pub(super) async fn concat(
        &mut self,
        dst: Slot,
        parts: &[(Slot, Access)],
    ) -> Result<(), Error> {
        let mut words = self.buffer_for(dst)?;
        for &(part, Access { ref walk, offset, .. }) in parts {
            let src = self.slots.get(part)?;
            let write =
                |piece| done(|| walk.write(src.kind(), &mut words, src.words(), offset, piece));
            self.outside.in_pieces(src.len(), write).await?;
        }
        self.finish(dst, words)
    }

    pub(super) async fn gather(&mut self, dst: Slot, src: Slot, at: Slot) -> Result<(), Error> {
        let mut words = self.buffer_for(dst)?;
        let (src, indices) = (self.slots.get(src)?, self.slots.get(at)?.words());
        let gather = |piece: Range<usize>| {
            let len = src.len();
            if indices[piece.clone()].iter().any(|&index| index >= len as u64) {
                return Err(Error::Bytecode(format!("an index in {at} is not below {len}")));
            }
            done(|| reduce::gather(src.kind(), &mut words, src.words(), indices, piece))
        };
        self.outside.in_pieces(indices.len(), gather).await?;
        self.finish(dst, words)
    }

    pub(super) async fn sum(
        &mut self,
        dst: Slot,
        src: Slot,
        shape: [usize; 2],
    ) -> Result<(), Error> {
        let (mut words, src, isa) = (self.buffer_for(dst)?, self.slots.get(src)?, Isa::best());
        self.outside.zero(&mut words).await?;
        let add =
            |piece| done(|| reduce::sum(isa, src.kind(), &mut words, src.words(), shape, piece));
        self.outside.in_pieces(src.len(), add).await?;
        self.finish(dst, words)
    }

    pub(super) async fn matmul(&mut self, dst: Slot, plan: &matmul::Blocking) -> Result<(), Error> {
        let (mut words, threads) = (self.buffer_for(dst)?, self.outside.threads);
        while self.workspaces.len() < threads.count() {
            self.workspaces.push(Workspace::new()?);
        }
        let operands = plan.slots().map(|slot| self.slots.get(slot).map(Tensor::words));
        let operands = operands.collect::<Result<Vec<_>, _>>()?;
        if operands.is_empty() {
            self.outside.zero(&mut words).await?;
            return self.finish(dst, words);
        }
        let mut job = Job::new(Isa::best(), plan, operands, &mut words, threads.count());
        // A partner should not wait for a whole step.
        if self.outside.is_due_within(plan.nanoseconds()) {
            self.outside.breathe().await?;
        }
        while let Some(share) = job.step(&mut self.workspaces, threads) {
            if self.outside.spend((share * plan.nanoseconds() as f64) as u64) {
                self.outside.breathe().await?;
            }
        }
        self.finish(dst, words)
    }
}
