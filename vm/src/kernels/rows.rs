//! Moving rows by indices, and making such indices. Each works on a range, so that it can pause.

use std::ops::Range;

use tetrad_bytecode::Kind;

use super::bits;

/// How many words are asked of memory before they are needed. Random reads wait for little else.
const AHEAD: usize = 64;

#[inline(always)]
fn prefetch(words: &[u64], at: u64) {
    let address = words.as_ptr().wrapping_add(at as usize);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is only a hint, and is ignored at a bad address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// For each `i` in `range`, row `i` of `dst` becomes row `indices[i]` of `src`, or zeros.
pub(crate) fn take(
    (kind, row): (Kind, usize),
    dst: &mut [u64],
    (src, rows): (&[u64], usize),
    indices: &[u64],
    range: Range<usize>,
) {
    let source = |i: usize| (indices[i] < rows as u64).then(|| indices[i] as usize * row);
    match (kind, row) {
        (Kind::Bit, 1) => bits::write_with(dst, range.start, range.len(), |first, count| {
            let bit = |k| source(range.start + first + k).map_or(0, |at| bits::bit(src, at));
            (0..count).fold(0, |word, k| word | bit(k) << k)
        }),
        (Kind::Bit, _) => range.for_each(|i| {
            let read = |first, _| source(i).map_or(0, |at| bits::read(src, at + first));
            bits::write_with(dst, i * row, row, read);
        }),
        (_, 1) => {
            for i in range {
                indices.get(i + AHEAD).into_iter().for_each(|&next| prefetch(src, next));
                dst[i] = src.get(indices[i] as usize).copied().unwrap_or(0);
            }
        }
        _ => range.for_each(|i| match source(i) {
            Some(at) => dst[i * row..][..row].copy_from_slice(&src[at..][..row]),
            None => dst[i * row..][..row].fill(0),
        }),
    }
}

/// For each `i` in `range`, adds row `i` of `src` to row `indices[i]` of `dst`, if there is one.
pub(crate) fn scatter(
    row: usize,
    dst: &mut [u64],
    src: &[u64],
    indices: &[u64],
    range: Range<usize>,
) {
    let rows = (dst.len() / row) as u64;
    for i in range.filter(|&i| indices[i] < rows) {
        let sums = &mut dst[indices[i] as usize * row..][..row];
        sums.iter_mut().zip(&src[i * row..]).for_each(|(sum, &term)| *sum = sum.wrapping_add(term));
    }
}

/// Running sums along the middle axis of `[_, size, inner]`. `dst` is done up to `range`.
pub(crate) fn scan(dst: &mut [u64], src: &[u64], [size, inner]: [usize; 2], range: Range<usize>) {
    let mut in_block = range.start % (size * inner);
    for i in range {
        dst[i] = if in_block < inner { src[i] } else { src[i].wrapping_add(dst[i - inner]) };
        in_block = if in_block + 1 == size * inner { 0 } else { in_block + 1 };
    }
}

/// Extends a uniform order of `0..range.start` to one of `0..range.end` (Fisher and Yates).
pub(crate) fn shuffle(order: &mut [u64], range: Range<usize>, mut random: impl FnMut() -> u64) {
    let mut partners = [0; AHEAD];
    for first in range.clone().step_by(AHEAD) {
        let batch = first..range.end.min(first + AHEAD);
        for (i, j) in batch.clone().zip(&mut partners) {
            *j = below(i as u64 + 1, &mut random);
            prefetch(order, *j);
        }
        for (i, &j) in batch.zip(&partners) {
            order[i] = order[j as usize];
            order[j as usize] = i as u64;
        }
    }
}

/// Exactly uniform: the few words that would favour some results are drawn again (Lemire).
#[inline]
fn below(bound: u64, mut random: impl FnMut() -> u64) -> u64 {
    loop {
        let product = u128::from(random()) * u128::from(bound);
        if product as u64 >= bound || product as u64 >= bound.wrapping_neg() % bound {
            return (product >> 64) as u64;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand_chacha::rand_core::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn a_word_that_would_bias_the_result_is_drawn_again() {
        // 2^64 is 1 more than a multiple of 3, and the spare word is 0.
        let mut words = [0, u64::MAX].into_iter();
        assert_eq!(below(3, || words.next().unwrap()), 2);
        assert_eq!(below(3, || 1), 0);
    }

    #[test]
    fn every_order_is_as_likely_as_any_other() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let mut counts = BTreeMap::<[u64; 4], f64>::new();
        for _ in 0..24_000 {
            let mut order = [9; 4];
            [0..1, 1..4].into_iter().for_each(|it| shuffle(&mut order, it, || rng.next_u64()));
            *counts.entry(order).or_default() += 1.0;
        }
        let chi_square: f64 = counts.values().map(|count| (count - 1e3).powi(2) / 1e3).sum();
        assert!(counts.len() == 24 && chi_square < 50.0, "{counts:?}");
    }
}
