//! The stream of bits on each link, between tiles and frames.

use std::collections::VecDeque;

use crate::kernels::bits;

/// A frame goes out once it is this long, which keeps it in cache and the system calls few.
pub(super) const FULL_FRAME: usize = 192 << 10;
/// Shorter frames are joined, so that a dripping peer costs no more memory than its bytes.
const TINY_FRAME: usize = 4 << 10;

/// The bits after the last whole byte: fewer than 8, with zeros above.
#[derive(Clone, Copy, Default)]
struct Carry {
    value: u64,
    bits: usize,
}

#[derive(Default)]
pub(super) struct Outbox {
    pub frame: Vec<u8>,
    carry: Carry,
}

impl Outbox {
    /// Appends the first `count` bits of `words`.
    #[inline]
    pub fn push(&mut self, words: &[u64], count: usize) {
        let whole = &words[..count / 64];
        let Carry { mut value, bits } = self.carry;
        if bits == 0 {
            self.frame.extend_from_slice(bytemuck::cast_slice(whole));
        } else {
            for word in whole {
                self.frame.extend_from_slice(&(value | word << bits).to_le_bytes());
                value = word >> (64 - bits);
            }
        }
        self.carry.value = value;
        if !count.is_multiple_of(64) {
            let last = words[count / 64] & bits::low_mask(count % 64);
            let (value, bits) = (u128::from(value) | u128::from(last) << bits, bits + count % 64);
            self.frame.extend_from_slice(&value.to_le_bytes()[..bits / 8]);
            self.carry = Carry { value: (value >> (bits / 8 * 8)) as u64, bits: bits % 8 };
        }
    }

    /// Pads to a whole byte.
    pub fn end_sweep(&mut self) {
        if self.carry.bits > 0 {
            self.frame.push(std::mem::take(&mut self.carry).value as u8);
        }
    }
}

#[derive(Default)]
pub(super) struct Inbox {
    frames: VecDeque<Vec<u8>>,
    /// How much of the first frame is read.
    position: usize,
    unread: usize,
    carry: Carry,
    /// Frames whose buffers can be reused.
    pub spent: Vec<Vec<u8>>,
}

impl Inbox {
    pub fn accept(&mut self, frame: Vec<u8>) {
        self.unread += frame.len();
        match self.frames.back_mut() {
            Some(last) if frame.len() < TINY_FRAME && last.len() < TINY_FRAME => {
                last.extend_from_slice(&frame);
            }
            _ => self.frames.push_back(frame),
        }
    }

    #[inline]
    pub fn has(&self, count: usize) -> bool {
        8 * self.unread + self.carry.bits >= count
    }

    /// Moves `count` bits, which must have arrived, to `words`. What follows them there is junk.
    #[inline]
    pub fn pop(&mut self, words: &mut [u64], count: usize) {
        let Carry { mut value, bits } = self.carry;
        if count <= bits {
            words[0] = value;
            self.carry = Carry { value: value >> count, bits: bits - count };
            return;
        }
        let bytes = &mut bytemuck::cast_slice_mut(words)[..(count - bits).div_ceil(8)];
        self.read(bytes);
        let left = bits + 8 * bytes.len() - count;
        self.carry = Carry { value: u64::from(bytes[bytes.len() - 1]) >> (8 - left), bits: left };
        if bits > 0 {
            for word in &mut words[..count.div_ceil(64)] {
                (*word, value) = (*word << bits | value, *word >> (64 - bits));
            }
        }
    }

    fn read(&mut self, mut out: &mut [u8]) {
        self.unread -= out.len();
        while !out.is_empty() {
            let available = &self.frames[0][self.position..];
            let (head, rest) = out.split_at_mut(out.len().min(available.len()));
            head.copy_from_slice(&available[..head.len()]);
            self.position += head.len();
            if head.len() == available.len() {
                self.spent.extend(self.frames.pop_front());
                self.position = 0;
            }
            out = rest;
        }
    }

    /// Skips the padding, whatever it holds.
    pub fn end_sweep(&mut self) {
        self.carry = Carry::default();
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::kernels::{bit, sample, seeded};

    proptest! {
        #![proptest_config(seeded(200))]
        #[test]
        fn pieces_survive_any_framing(
            sweeps in prop::collection::vec(
                prop::collection::vec(prop_oneof![1..9usize, 1..300usize, Just(64)], 1..9),
                1..4,
            ),
            frame_bytes in prop_oneof![1..40usize, Just(5000)],
        ) {
            let piece = |count: usize| sample(count as u64, count.div_ceil(64));
            let (mut outbox, mut expected) = (Outbox::default(), Vec::new());
            for sweep in &sweeps {
                for &count in sweep {
                    let words = piece(count);
                    outbox.push(&words, count);
                    expected.extend((0..count).map(|i| bit(&words, i) as u8));
                }
                outbox.end_sweep();
                expected.resize(expected.len().next_multiple_of(8), 0);
            }
            let sent = outbox.frame.iter().flat_map(|byte| (0..8).map(move |i| byte >> i & 1));
            prop_assert_eq!(sent.collect::<Vec<_>>(), expected);

            let (mut inbox, mut frames) = (Inbox::default(), outbox.frame.chunks(frame_bytes));
            for sweep in &sweeps {
                for &count in sweep {
                    while !inbox.has(count) {
                        inbox.accept(frames.next().unwrap().to_vec());
                    }
                    let (mut found, words) = (sample(0, count.div_ceil(64)), piece(count));
                    inbox.pop(&mut found, count);
                    prop_assert!((0..count).all(|i| bit(&found, i) == bit(&words, i)));
                }
                inbox.end_sweep();
            }
            prop_assert!(frames.next().is_none() && !inbox.has(1));
        }
    }
}
