//! Half gates on VAES, four labels to a vector.
//!
//! A batch of one puts all of a gate's hashes in one vector, so it costs the latency of two AES calls.

use super::TWEAK_STEP;
use crate::kernels::aes::{RoundKeys, encrypt_wide};
use crate::kernels::isa::avx512;
use crate::kernels::isa::x86::*;

avx512! {
    #[inline]
    fn hash<const N: usize>(
        keys: &RoundKeys,
        labels: [__m512i; N],
        tweaks: [__m512i; N],
    ) -> [__m512i; N] {
        let once = encrypt_wide(keys, labels);
        let mut blocks = once;
        for i in 0..N {
            blocks[i] = xor(once[i], tweaks[i]);
        }
        blocks = encrypt_wide(keys, blocks);
        for i in 0..N {
            blocks[i] = xor(blocks[i], once[i]);
        }
        blocks
    }

    #[inline]
    fn xor(a: __m512i, b: __m512i) -> __m512i {
        _mm512_xor_si512(a, b)
    }

    /// `base`, XORed with `value` in the quarters where `labels` has its low bit set.
    #[inline]
    fn xor_if(labels: __m512i, base: __m512i, value: __m512i) -> __m512i {
        let low_words = _mm512_shuffle_epi32::<0x44>(labels);
        let colours = _mm512_test_epi64_mask(low_words, _mm512_set1_epi64(1));
        _mm512_mask_xor_epi64(base, colours, base, value)
    }

    /// The tweaks of both halves of four gates, from the one at word `word` on.
    #[inline]
    fn tweaks(tweak: u128, word: usize) -> [__m512i; 2] {
        let steps = bytemuck::cast([0, TWEAK_STEP, 2 * TWEAK_STEP, 3 * TWEAK_STEP]);
        let skipped = _mm512_maskz_set1_epi64(0x55, (word / 2) as i64 * TWEAK_STEP as i64);
        let first = _mm512_add_epi64(_mm512_add_epi64(spread(tweak), steps), skipped);
        [first, xor(first, spread(1))]
    }

    /// The first label in all four quarters.
    #[inline]
    fn single(words: &[u64]) -> __m512i {
        _mm512_broadcast_i32x4(bytemuck::pod_read_unaligned(bytemuck::cast_slice(&words[..2])))
    }

    #[inline]
    fn store_single(words: &mut [u64], vector: __m512i) {
        words.copy_from_slice(&bytemuck::cast::<_, [u64; 2]>(_mm512_castsi512_si128(vector)));
    }

    /// One quarter in all four. `QUARTER` is its number times 0x55.
    #[inline]
    fn quarter<const QUARTER: i32>(vector: __m512i) -> __m512i {
        _mm512_shuffle_i64x2::<QUARTER>(vector, vector)
    }

    /// The output label and the table, from the hashes of `a`, `a ^ offset`, `b` and `b ^ offset`.
    #[inline]
    fn gate(a: __m512i, b: __m512i, offset: __m512i, hashes: [__m512i; 4]) -> [__m512i; 3] {
        let [a0, a1, b0, b1] = hashes;
        let first = xor_if(b, xor(a0, a1), offset);
        [xor_if(b, xor_if(a, xor(a0, b0), first), xor(b0, b1)), first, xor(xor(b0, b1), a)]
    }

    #[inline]
    fn output([a, b, first, second]: [__m512i; 4], hashes: __m512i) -> __m512i {
        xor_if(b, xor_if(a, hashes, first), xor(second, a))
    }

    pub(super) fn garble(
        keys: &RoundKeys,
        offset: u128,
        tweak: u128,
        [a, b]: [&[u64]; 2],
        [out, first_row, second_row]: [&mut [u64]; 3],
    ) {
        let offset = spread(offset);
        if out.len() == 2 {
            let (a, b) = (single(a), single(b));
            let labels = _mm512_mask_blend_epi64(0xf0, a, b);
            let labels = _mm512_mask_xor_epi64(labels, 0xcc, labels, offset);
            let [h] = hash(keys, [labels], [xor(spread(tweak), load(&[0, 0, 0, 0, 1, 0, 1, 0]))]);
            let results = gate(a, b, offset, [h, quarter::<0x55>(h), quarter::<0xaa>(h), quarter::<0xff>(h)]);
            store_single(out, results[0]);
            store_single(first_row, results[1]);
            store_single(second_row, results[2]);
            return;
        }
        for word in (0..out.len()).step_by(8) {
            let (a, b) = (load_some(&a[word..]), load_some(&b[word..]));
            let [t0, t1] = tweaks(tweak, word);
            let hashes = hash(keys, [a, xor(a, offset), b, xor(b, offset)], [t0, t0, t1, t1]);
            let results = gate(a, b, offset, hashes);
            store_some(&mut out[word..], results[0]);
            store_some(&mut first_row[word..], results[1]);
            store_some(&mut second_row[word..], results[2]);
        }
    }

    pub(super) fn evaluate(keys: &RoundKeys, tweak: u128, inputs: [&[u64]; 4], out: &mut [u64]) {
        let [a, b, first, second] = inputs;
        if out.len() == 2 {
            let inputs = [single(a), single(b), single(first), single(second)];
            let labels = _mm512_mask_blend_epi64(0xfc, inputs[0], inputs[1]);
            let [h] = hash(keys, [labels], [xor(spread(tweak), load(&[0, 0, 1, 0, 0, 0, 0, 0]))]);
            return store_single(out, output(inputs, xor(h, quarter::<0x55>(h))));
        }
        let len = out.len();
        let at = |word: usize| {
            let part = |words: &[u64]| load_some(&words[word..]);
            [part(a), part(b), part(first), part(second)]
        };
        for word in (0..len).step_by(16) {
            let next = len.min(word + 8);
            let (x, y) = (at(word), at(next));
            let ([t0, t1], [t2, t3]) = (tweaks(tweak, word), tweaks(tweak, next));
            let h = hash(keys, [x[0], x[1], y[0], y[1]], [t0, t1, t2, t3]);
            store_some(&mut out[word..], output(x, xor(h[0], h[1])));
            store_some(&mut out[next..], output(y, xor(h[2], h[3])));
        }
    }
}
