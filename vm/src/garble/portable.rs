//! Half gates on the `aes` crate, in batches that fill its pipeline.

use aes::Aes128Enc;

use super::TWEAK_STEP;
use crate::kernels::aes::encrypt_portable;

const BATCH_BLOCKS: usize = 64;

#[inline]
fn label(words: &[u64], index: usize) -> u128 {
    u128::from(words[2 * index + 1]) << 64 | u128::from(words[2 * index])
}

#[inline]
fn set(words: &mut [u64], index: usize, label: u128) {
    (words[2 * index], words[2 * index + 1]) = (label as u64, (label >> 64) as u64);
}

/// `value` if the low bit of `label` is set, without a branch.
#[inline]
fn times_colour(label: u128, value: u128) -> u128 {
    (label & 1).wrapping_neg() & value
}

/// Hashes `N` labels for each of `len` gates: half under its first tweak, half under its second.
fn hash_gates<const N: usize>(
    cipher: &Aes128Enc,
    tweak: u128,
    len: usize,
    labels: impl Fn(usize) -> [u128; N],
    mut finish: impl FnMut(usize, [u128; N]),
) {
    let [mut once, mut twice] = [[0u128; BATCH_BLOCKS]; 2];
    for first in (0..len).step_by(BATCH_BLOCKS / N) {
        let blocks = BATCH_BLOCKS.min(N * (len - first));
        let (once, twice) = (&mut once[..blocks], &mut twice[..blocks]);
        for (gate, inputs) in (first..).zip(once.as_chunks_mut().0) {
            *inputs = labels(gate);
        }
        encrypt_portable(cipher, bytemuck::cast_slice_mut(once));
        for (i, (twice, once)) in twice.iter_mut().zip(&*once).enumerate() {
            let (gate, half) = ((first + i / N) as u128, (i % N / (N / 2)) as u128);
            *twice = once ^ (tweak + gate * TWEAK_STEP + half);
        }
        encrypt_portable(cipher, bytemuck::cast_slice_mut(twice));
        for gate in 0..blocks / N {
            finish(first + gate, std::array::from_fn(|i| once[N * gate + i] ^ twice[N * gate + i]));
        }
    }
}

pub(super) fn garble(
    cipher: &Aes128Enc,
    offset: u128,
    tweak: u128,
    [a, b]: [&[u64]; 2],
    [out, first_row, second_row]: [&mut [u64]; 3],
) {
    let labels = |i| [label(a, i), label(a, i) ^ offset, label(b, i), label(b, i) ^ offset];
    hash_gates(cipher, tweak, out.len() / 2, labels, |i, [a0, a1, b0, b1]| {
        let (a, b) = (label(a, i), label(b, i));
        let first = a0 ^ a1 ^ times_colour(b, offset);
        set(first_row, i, first);
        set(second_row, i, b0 ^ b1 ^ a);
        set(out, i, a0 ^ times_colour(a, first) ^ b0 ^ times_colour(b, b0 ^ b1));
    });
}

pub(super) fn evaluate(
    cipher: &Aes128Enc,
    tweak: u128,
    [a, b, first_row, second_row]: [&[u64]; 4],
    out: &mut [u64],
) {
    let labels = |i| [label(a, i), label(b, i)];
    hash_gates(cipher, tweak, out.len() / 2, labels, |i, [hash_a, hash_b]| {
        let [a, b] = labels(i);
        let rows = times_colour(a, label(first_row, i)) ^ times_colour(b, label(second_row, i) ^ a);
        set(out, i, hash_a ^ hash_b ^ rows);
    });
}
