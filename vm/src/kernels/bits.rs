//! Packed bits at any position, and their transposition.

#[cfg(target_arch = "x86_64")]
use super::isa::x86::*;
use super::isa::{Isa, Level, avx512, vectorised};

/// A word with its low `count` bits set, for `count` from 1 to 64.
#[inline(always)]
pub(crate) fn low_mask(count: usize) -> u64 {
    u64::MAX >> (64 - count)
}

#[inline(always)]
pub(crate) fn bit(words: &[u64], position: usize) -> u64 {
    words[position / 64] >> (position % 64) & 1
}

/// The 64 bits from `position` on, with zeros after the end.
#[inline(always)]
pub(crate) fn read(words: &[u64], position: usize) -> u64 {
    let next = words.get(position / 64 + 1).copied().unwrap_or(0);
    ((u128::from(next) << 64 | u128::from(words[position / 64])) >> (position % 64)) as u64
}

/// Stores the low `count` bits of `value`, for `count` from 1 to 64.
#[inline(always)]
pub(crate) fn write(words: &mut [u64], position: usize, count: usize, value: u64) {
    let (index, shift, mask) = (position / 64, position % 64, low_mask(count));
    words[index] = words[index] & !(mask << shift) | (value & mask) << shift;
    if shift + count > 64 {
        let written = 64 - shift;
        words[index + 1] = words[index + 1] & !(mask >> written) | (value & mask) >> written;
    }
}

/// Stores `count` bits. `source(first, count)` gives up to 64 of them at a time.
#[inline(always)]
pub(crate) fn write_with(
    words: &mut [u64],
    position: usize,
    count: usize,
    mut source: impl FnMut(usize, usize) -> u64,
) {
    let mut done = 0;
    while done < count {
        let piece = (64 - (position + done) % 64).min(count - done);
        if piece == 64 {
            words[(position + done) / 64] = source(done, 64);
        } else {
            write(words, position + done, piece, source(done, piece));
        }
        done += piece;
    }
}

/// Swaps bit `j` of word `i` with bit `i` of word `j`, in each block.
pub(crate) fn transpose(isa: Isa, blocks: &mut [[u64; 64]]) {
    match isa.level() {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: an `Isa` exists only for a level that the CPU has.
        Level::Avx512 => unsafe { transpose_wide(blocks) },
        _ => transpose_by_halves(isa, blocks),
    }
}

/// Swaps the off-diagonal quarters of every square of side `2 * SIDE`.
#[inline(always)]
fn swap_quarters<const SIDE: usize>(block: &mut [u64; 64]) {
    let mask = u64::MAX / ((1 << SIDE) + 1);
    for square in 0..32 / SIDE {
        for i in 2 * SIDE * square..2 * SIDE * square + SIDE {
            let change = (block[i] >> SIDE ^ block[i + SIDE]) & mask;
            block[i] ^= change << SIDE;
            block[i + SIDE] ^= change;
        }
    }
}

vectorised! {
    fn transpose_by_halves(blocks: &mut [[u64; 64]]) {
        for block in blocks {
            swap_quarters::<32>(block);
            swap_quarters::<16>(block);
            swap_quarters::<8>(block);
            swap_quarters::<4>(block);
            swap_quarters::<2>(block);
            swap_quarters::<1>(block);
        }
    }
}

avx512! {
    /// Gathers each 8 x 8 square into one word, transposes it by GFNI, and moves it across.
    fn transpose_wide(blocks: &mut [[u64; 64]]) {
        let bytes = |source: fn(usize) -> usize| -> __m512i {
            bytemuck::cast(std::array::from_fn::<u8, 64, _>(|i| source(i) as u8))
        };
        // The affine instruction reads the rows of its matrix from the top byte down.
        let to_squares = bytes(|i| (7 - i % 8) * 8 + i / 8);
        let to_rows = bytes(|i| i % 8 * 8 + i / 8);
        let identity = bytes(|i| 1 << (i % 8));
        let (low, high) = (load(&[0, 8, 1, 9, 2, 10, 3, 11]), load(&[4, 12, 5, 13, 6, 14, 7, 15]));
        for block in blocks {
            let mut vectors: [__m512i; 8] = bytemuck::cast(*block);
            for vector in &mut vectors {
                let squares = _mm512_permutexvar_epi8(to_squares, *vector);
                *vector = _mm512_gf2p8affine_epi64_epi8::<0>(identity, squares);
            }
            // Three perfect shuffles transpose 8 x 8 words.
            for _ in 0..3 {
                let before = vectors;
                for i in 0..4 {
                    vectors[2 * i] = _mm512_permutex2var_epi64(before[i], low, before[i + 4]);
                    vectors[2 * i + 1] = _mm512_permutex2var_epi64(before[i], high, before[i + 4]);
                }
            }
            for vector in &mut vectors {
                *vector = _mm512_permutexvar_epi8(to_rows, *vector);
            }
            *block = bytemuck::cast(vectors);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::kernels::{sample, seeded};

    proptest! {
        #![proptest_config(seeded(64))]
        #[test]
        fn transposition_moves_every_bit(seed: u64) {
            let before = sample(seed, 128);
            let mirrored = |i: usize| i / 4096 * 4096 + i % 64 * 64 + i / 64 % 64;
            for isa in Isa::all() {
                let mut after = before.clone();
                transpose(isa, after.as_chunks_mut().0);
                prop_assert!((0..8192).all(|i| bit(&after, i) == bit(&before, mirrored(i))));
            }
        }

        #[test]
        fn a_copy_changes_only_its_bits(
            seed: u64, from in 0..130usize, to in 0..130usize, count in 0..250usize,
        ) {
            let (src, before) = (sample(seed, 6), sample(!seed, 6));
            let mut after = before.clone();
            write_with(&mut after, to, count, |done, _| read(&src, from + done));
            for i in 0..384 {
                let copied = (to..to + count).contains(&i);
                let expected = if copied { bit(&src, from + i - to) } else { bit(&before, i) };
                prop_assert_eq!(bit(&after, i), expected);
            }
        }
    }
}
