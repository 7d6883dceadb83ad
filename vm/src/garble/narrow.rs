//! Half gates on AES-NI, one label to a vector.

use super::TWEAK_STEP;
use crate::kernels::aes::{RoundKeys, encrypt_narrow};
use crate::kernels::isa::avx2;
use crate::kernels::isa::x86::*;

avx2! {
    #[inline]
    fn label(words: &[u64], gate: usize) -> __m128i {
        bytemuck::cast(words.as_chunks::<2>().0[gate])
    }

    #[inline]
    fn set(words: &mut [u64], gate: usize, label: __m128i) {
        words.as_chunks_mut::<2>().0[gate] = bytemuck::cast(label);
    }

    #[inline]
    fn xor(a: __m128i, b: __m128i) -> __m128i {
        _mm_xor_si128(a, b)
    }

    /// `base`, XORed with `value` if the low bit of `label` is set.
    #[inline]
    fn xor_if(label: __m128i, base: __m128i, value: __m128i) -> __m128i {
        let colour = _mm_srai_epi32::<31>(_mm_slli_epi32::<31>(_mm_shuffle_epi32::<0>(label)));
        xor(base, _mm_and_si128(colour, value))
    }

    /// Hashes eight labels, in equal shares for the two halves of each of `gates`.
    #[inline]
    fn hash<const GATES: usize>(
        keys: &RoundKeys,
        tweak: u128,
        gates: [usize; GATES],
        labels: [__m128i; 8],
    ) -> [__m128i; 8] {
        let (each, tweak) = (8 / GATES, bytemuck::cast(tweak));
        let once = encrypt_narrow(keys, labels);
        let mut blocks = once;
        for i in 0..8 {
            let step = gates[i / each] * TWEAK_STEP as usize + i % each / (each / 2);
            blocks[i] = xor(once[i], _mm_add_epi64(tweak, _mm_cvtsi64_si128(step as i64)));
        }
        blocks = encrypt_narrow(keys, blocks);
        for i in 0..8 {
            blocks[i] = xor(blocks[i], once[i]);
        }
        blocks
    }

    pub(super) fn garble(
        keys: &RoundKeys,
        offset: u128,
        tweak: u128,
        [a, b]: [&[u64]; 2],
        [out, first_row, second_row]: [&mut [u64]; 3],
    ) {
        let (len, offset) = (out.len() / 2, bytemuck::cast(offset));
        for start in (0..len).step_by(2) {
            // A short last group does its last gate again.
            let gates = [start, (start + 1).min(len - 1)];
            let mut labels = [offset; 8];
            for (four, gate) in labels.as_chunks_mut().0.iter_mut().zip(gates) {
                let (a, b) = (label(a, gate), label(b, gate));
                *four = [a, xor(a, offset), b, xor(b, offset)];
            }
            let hashes = hash(keys, tweak, gates, labels);
            for (&[a0, a1, b0, b1], gate) in hashes.as_chunks().0.iter().zip(gates) {
                let (a, b) = (label(a, gate), label(b, gate));
                let first = xor_if(b, xor(a0, a1), offset);
                set(first_row, gate, first);
                set(second_row, gate, xor(xor(b0, b1), a));
                set(out, gate, xor_if(b, xor_if(a, xor(a0, b0), first), xor(b0, b1)));
            }
        }
    }

    pub(super) fn evaluate(keys: &RoundKeys, tweak: u128, inputs: [&[u64]; 4], out: &mut [u64]) {
        let ([a, b, first_row, second_row], len) = (inputs, out.len() / 2);
        for start in (0..len).step_by(4) {
            let gates: [usize; 4] = std::array::from_fn(|i| (start + i).min(len - 1));
            let mut labels = [_mm_setzero_si128(); 8];
            for (two, gate) in labels.as_chunks_mut().0.iter_mut().zip(gates) {
                *two = [label(a, gate), label(b, gate)];
            }
            let hashes = hash(keys, tweak, gates, labels);
            for (&[hash_a, hash_b], gate) in hashes.as_chunks().0.iter().zip(gates) {
                let (a, b) = (label(a, gate), label(b, gate));
                let half = xor_if(a, xor(hash_a, hash_b), label(first_row, gate));
                set(out, gate, xor_if(b, half, xor(label(second_row, gate), a)));
            }
        }
    }
}
