//! Sums along an axis, and gathers.

use std::ops::Range;

use tetrad_bytecode::Kind;

use super::bits;
use super::isa::{Isa, vectorised};

/// Adds the elements in `range` of `src`, read as `[_, size, inner]`, to `dst`, as `[_, inner]`.
pub(crate) fn sum(
    isa: Isa,
    kind: Kind,
    dst: &mut [u64],
    src: &[u64],
    [size, inner]: [usize; 2],
    range: Range<usize>,
) {
    match kind {
        Kind::Word => sum_words(isa, dst, src, [size, inner], range),
        Kind::Label => xor_words(isa, dst, src, [size, 2 * inner], 2 * range.start..2 * range.end),
        Kind::Bit => {
            for Span { from, to, len } in spans([size, inner], range) {
                for done in (0..len).step_by(64) {
                    let count = (len - done).min(64);
                    let piece = bits::read(src, from + done) & bits::low_mask(count);
                    if inner == 1 {
                        dst[to / 64] ^= u64::from(piece.count_ones() % 2) << (to % 64);
                    } else {
                        bits::write(dst, to + done, count, piece ^ bits::read(dst, to + done));
                    }
                }
            }
        }
    }
}

/// Consecutive elements of the source that go to consecutive ones of the result, or all to one
/// if `inner` is 1.
struct Span {
    from: usize,
    to: usize,
    len: usize,
}

#[inline(always)]
fn spans([size, inner]: [usize; 2], range: Range<usize>) -> impl Iterator<Item = Span> {
    let (width, rows) = if inner == 1 { (size, 1) } else { (inner, size) };
    let mut from = range.start;
    let (mut column, mut row) = (from % width, from / width % rows);
    let mut result = from / width / rows * inner;
    std::iter::from_fn(move || {
        let len = (width - column).min(range.end - from);
        let span = Span { from, to: if inner == 1 { result } else { result + column }, len };
        (from, column, row) = (from + len, 0, row + 1);
        if row == rows {
            (row, result) = (0, result + inner);
        }
        (len > 0).then_some(span)
    })
}

vectorised! {
    fn sum_words(dst: &mut [u64], src: &[u64], shape: [usize; 2], range: Range<usize>) {
        for Span { from, to, len } in spans(shape, range) {
            let src = &src[from..][..len];
            if shape[1] == 1 {
                let mut total = dst[to];
                for &word in src {
                    total = total.wrapping_add(word);
                }
                dst[to] = total;
            } else {
                for (total, &word) in dst[to..][..len].iter_mut().zip(src) {
                    *total = total.wrapping_add(word);
                }
            }
        }
    }

    fn xor_words(dst: &mut [u64], src: &[u64], shape: [usize; 2], range: Range<usize>) {
        for Span { from, to, len } in spans(shape, range) {
            for (total, &word) in dst[to..][..len].iter_mut().zip(&src[from..][..len]) {
                *total ^= word;
            }
        }
    }
}

/// `dst[i] = src[indices[i]]` for each `i` in `range`.
pub(crate) fn gather(
    kind: Kind,
    dst: &mut [u64],
    src: &[u64],
    indices: &[u64],
    range: Range<usize>,
) {
    let index = |i: usize| indices[i] as usize;
    match kind {
        Kind::Word => range.for_each(|i| dst[i] = src[index(i)]),
        Kind::Label => {
            let (dst, src) = (dst.as_chunks_mut::<2>().0, src.as_chunks().0);
            range.for_each(|i| dst[i] = src[index(i)]);
        }
        Kind::Bit => bits::write_with(dst, range.start, range.len(), |done, count| {
            (0..count).fold(0, |word, i| word | bits::bit(src, index(range.start + done + i)) << i)
        }),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::kernels::{element, sample, seeded};

    const KINDS: [Kind; 3] = [Kind::Bit, Kind::Word, Kind::Label];

    proptest! {
        #![proptest_config(seeded(100))]
        #[test]
        fn sums_in_any_two_pieces(
            outer in 1..4usize,
            size in prop_oneof![1..4usize, 1..150usize],
            inner in prop_oneof![Just(1usize), 1..150usize],
            seed: u64,
        ) {
            let len = outer * size * inner;
            for (isa, kind) in Isa::all().flat_map(|isa| KINDS.map(|kind| (isa, kind))) {
                let (src, cut) = (sample(seed, kind.words(len)), seed as usize % len);
                let mut dst = vec![0; kind.words(outer * inner)];
                sum(isa, kind, &mut dst, &src, [size, inner], 0..cut);
                sum(isa, kind, &mut dst, &src, [size, inner], cut..len);
                for i in 0..outer * inner {
                    let term = |j| element(kind, &src, (i / inner * size + j) * inner + i % inner);
                    let expected = match kind {
                        Kind::Word => (0..size).map(term).sum::<u128>() % (1 << 64),
                        _ => (0..size).map(term).fold(0, |a, b| a ^ b),
                    };
                    prop_assert_eq!(element(kind, &dst, i), expected);
                }
            }
        }

        #[test]
        fn gathers_in_any_two_pieces(
            indices in prop::collection::vec(0..100u64, 1..200), seed: u64,
        ) {
            let (len, cut) = (indices.len(), seed as usize % indices.len());
            for kind in KINDS {
                let (src, mut dst) = (sample(seed, kind.words(100)), sample(0, kind.words(len)));
                gather(kind, &mut dst, &src, &indices, 0..cut);
                gather(kind, &mut dst, &src, &indices, cut..len);
                for (i, &index) in indices.iter().enumerate() {
                    prop_assert_eq!(element(kind, &dst, i), element(kind, &src, index as usize));
                }
            }
        }
    }
}
