//! The instructions that move rows by indices, and those that make indices.

use tetrad_bytecode::{PartySet, Slot};
use zeroize::Zeroizing;

use super::Error;
use super::machine::Machine;
use super::whole::done;
use crate::kernels::memory::Buffer;
use crate::kernels::rows;
use crate::transport::Transport;

impl<T: Transport> Machine<'_, T> {
    pub(super) async fn take(&mut self, dst: Slot, src: Slot, at: Slot) -> Result<(), Error> {
        let (mut words, len) = (self.buffer_for(dst)?, self.type_of(dst).len);
        let (src, indices) = (self.slots.get(src)?, self.slots.get(at)?.words());
        let row = len / indices.len();
        let table = (src.words(), src.len() / row);
        let take =
            |piece| done(|| rows::take((src.kind(), row), &mut words, table, indices, piece));
        self.outside.in_rows(indices.len(), row, take).await?;
        self.finish(dst, words)
    }

    pub(super) async fn scatter(&mut self, dst: Slot, src: Slot, at: Slot) -> Result<(), Error> {
        let mut words = self.buffer_for(dst)?;
        let (src, indices) = (self.slots.get(src)?.words(), self.slots.get(at)?.words());
        let row = src.len() / indices.len();
        self.outside.zero(&mut words).await?;
        let add = |piece| done(|| rows::scatter(row, &mut words, src, indices, piece));
        self.outside.in_rows(indices.len(), row, add).await?;
        self.finish(dst, words)
    }

    pub(super) async fn scan(
        &mut self,
        dst: Slot,
        src: Slot,
        shape: [usize; 2],
    ) -> Result<(), Error> {
        let (mut words, src) = (self.buffer_for(dst)?, self.slots.get(src)?.words());
        let add = |piece| done(|| rows::scan(&mut words, src, shape, piece));
        self.outside.in_pieces(src.len(), add).await?;
        self.finish(dst, words)
    }

    /// A radix sort whose digit is as wide as a position, so that keys that are positions take one
    /// pass.
    pub(super) async fn order(&mut self, dst: Slot, src: Slot) -> Result<(), Error> {
        let (mut order, keys) = (self.buffer_for(dst)?, self.slots.get(src)?.words());
        let (mut least, mut most) = (i64::MAX, i64::MIN);
        let start = |piece: std::ops::Range<usize>| {
            done(|| {
                for i in piece {
                    order[i] = i as u64;
                    (least, most) = (least.min(keys[i] as i64), most.max(keys[i] as i64));
                }
            })
        };
        self.outside.in_pieces(keys.len(), start).await?;
        let width = |most: u64| u64::BITS - most.leading_zeros();
        let key_bits = width(most.abs_diff(least));
        let digit_bits = width(keys.len() as u64).min(key_bits).max(1);
        for shift in (0..key_bits).step_by(digit_bits as usize) {
            let digit = |key: u64| {
                (key.wrapping_sub(least as u64) >> shift) as usize & ((1 << digit_bits) - 1)
            };
            let (mut starts, mut next) = (Buffer::new(1 << digit_bits)?, self.buffer_for(dst)?);
            self.outside.zero(&mut starts).await?;
            let count = |piece: std::ops::Range<usize>| {
                done(|| keys[piece].iter().for_each(|&key| starts[digit(key)] += 1))
            };
            self.outside.in_pieces(keys.len(), count).await?;
            starts.iter_mut().fold(0, |sum, count| sum + std::mem::replace(count, sum));
            let place = |piece: std::ops::Range<usize>| {
                done(|| {
                    for &i in &order[piece] {
                        let start = &mut starts[digit(keys[i as usize])];
                        next[*start as usize] = i;
                        *start += 1;
                    }
                })
            };
            self.outside.in_pieces(keys.len(), place).await?;
            order = next;
        }
        self.finish(dst, order)
    }

    pub(super) async fn permutation(
        &mut self,
        dst: Slot,
        key: PartySet,
        site: u32,
    ) -> Result<(), Error> {
        const BATCH: usize = 512;
        let (mut order, prf) = (self.buffer_for(dst)?, self.secrets.prf(key));
        let (mut batch, mut drawn, iteration) = (Zeroizing::new([0; BATCH]), 0, self.iteration);
        let mut random = || {
            if drawn % BATCH == 0 {
                prf.fill(site, iteration, drawn as u64, &mut *batch);
            }
            drawn += 1;
            batch[(drawn - 1) % BATCH]
        };
        let len = order.len();
        let extend = |piece| done(|| rows::shuffle(&mut order, piece, &mut random));
        self.outside.in_pieces(len, extend).await?;
        self.finish(dst, order)
    }
}
