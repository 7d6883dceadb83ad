//! The innermost loop of a matrix product: a few rows times one packed panel, in registers.
//!
//! On AVX-512 the multiplier is the limit, so Winograd's identity trades half of the products for
//! additions: `a0 b0 + a1 b1 = (a0 + b1)(a1 + b0) - a0 a1 - b0 b1`. The last two terms, the
//! *excess*, depend only on the row or only on the column, and are summed once for many tiles.

use std::array::from_fn;

#[cfg(target_arch = "x86_64")]
use crate::kernels::isa::x86::*;
use crate::kernels::isa::{Isa, Level, avx512};

pub(super) const TILE_COLUMNS: usize = 24;

const TILE_ROWS: usize = 6;

#[derive(Clone, Copy)]
pub(super) struct Destination {
    pub start: *mut u64,
    pub row_stride: usize,
    pub column_stride: usize,
    pub columns: usize,
    pub adds: bool,
}

impl Destination {
    /// Stores those of `sums` that are not padding.
    ///
    /// # Safety
    /// The row must be the tile's.
    #[inline(always)]
    unsafe fn store(self, row: usize, first_column: usize, sums: &[u64]) {
        for (column, &sum) in (first_column..self.columns).zip(sums) {
            let offset = row * self.row_stride + column * self.column_stride;
            // SAFETY: the row and the column are the tile's.
            let element = unsafe { &mut *self.start.add(offset) };
            *element = if self.adds { element.wrapping_add(sum) } else { sum };
        }
    }
}

/// The words at `starts[i] + inner[k]`, for the rows of one tile.
pub(super) struct Rows<'a> {
    starts: [*const u64; TILE_ROWS],
    /// Those of the next tile, which are fetched meanwhile.
    upcoming: [*const u64; 8],
    pub height: usize,
    inner: &'a [i64],
    excess: [u64; TILE_ROWS],
}

impl<'a> Rows<'a> {
    /// Takes 6, 2 or 1 of `rows`.
    ///
    /// # Safety
    /// The words at `left + rows[i] + inner[k]` must be readable for as long as this lives.
    #[inline]
    pub unsafe fn new(isa: Isa, left: *const u64, rows: &[i64], inner: &'a [i64]) -> Rows<'a> {
        let height = if rows.len() >= TILE_ROWS { TILE_ROWS } else { rows.len().min(2) };
        let start = |i: usize| left.wrapping_offset(rows[i.min(rows.len() - 1)] as isize);
        let (starts, upcoming) = (from_fn(start), from_fn(|i| start(height + i)));
        let mut rows = Rows { starts, upcoming, height, inner, excess: [0; TILE_ROWS] };
        match (isa.level(), height) {
            (Level::Avx512, TILE_ROWS) => rows.sum_excess::<TILE_ROWS>(),
            (Level::Avx512, _) => rows.sum_excess::<2>(),
            _ => {}
        }
        rows
    }

    fn sum_excess<const ROWS: usize>(&mut self) {
        let mut sums = [0u64; ROWS];
        for &[even, odd] in self.inner.as_chunks().0 {
            for (row, sum) in sums.iter_mut().enumerate() {
                // SAFETY: the positions are from `inner`.
                let (a0, a1) = unsafe { (self.word(row, even), self.word(row, odd)) };
                *sum = sum.wrapping_add(a0.wrapping_mul(a1));
            }
        }
        self.excess[..ROWS].copy_from_slice(&sums);
    }

    /// # Safety
    /// `position` must be one of `inner`.
    #[inline(always)]
    unsafe fn word(&self, row: usize, position: i64) -> u64 {
        // SAFETY: the promise made to `new`.
        unsafe { *self.starts[row].wrapping_offset(position as isize) }
    }
}

/// Sums the excess of each column of a panel `width` wide.
pub(super) fn column_excess(isa: Isa, excess: &mut [u64], panel: &[u64], width: usize) {
    match isa.level() {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: an `Isa` exists only for a level that the CPU has.
        Level::Avx512 => unsafe { column_excess_wide(excess, panel.as_chunks().0, width / 8) },
        _ => excess.fill(0),
    }
}

/// Multiplies `rows` by a panel of `to.columns` columns, padded to a multiple of 8.
///
/// # Safety
/// The tile at `to` must be the caller's to write.
#[inline]
pub(super) unsafe fn multiply(
    isa: Isa,
    rows: &Rows<'_>,
    panel: &[u64],
    excess: &[u64],
    to: &Destination,
) {
    // SAFETY: the caller's promise, and an `Isa` exists only for a level that the CPU has.
    unsafe {
        match isa.level() {
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => {
                let by_width = match rows.height {
                    6 => [wide::<6, 1>, wide::<6, 2>, wide::<6, 3>],
                    2 => [wide::<2, 1>, wide::<2, 2>, wide::<2, 3>],
                    _ => [wide::<1, 1>, wide::<1, 2>, wide::<1, 3>],
                };
                by_width[to.columns.div_ceil(8) - 1](rows, panel, excess, to);
            }
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => by_halves(rows, panel, to),
            _ => portable(rows, panel, to),
        }
    }
}

/// # Safety
/// As for [`multiply`].
unsafe fn portable(rows: &Rows<'_>, panel: &[u64], to: &Destination) {
    let width = to.columns.next_multiple_of(8);
    for row in 0..rows.height {
        for column in (0..width).step_by(8) {
            let mut sums = [0u64; 8];
            for (&position, right) in rows.inner.iter().zip(panel.chunks_exact(width)) {
                // SAFETY: the position is from `inner`.
                let word = unsafe { rows.word(row, position) };
                for (sum, other) in sums.iter_mut().zip(&right[column..][..8]) {
                    *sum = sum.wrapping_add(word.wrapping_mul(*other));
                }
            }
            // SAFETY: the row is the tile's.
            unsafe { to.store(row, column, &sums) };
        }
    }
}

/// AVX2 has no 64-bit product. So this sums the products of the low halves, and apart from them
/// the two cross products, of which only 32 bits count.
///
/// # Safety
/// As for [`multiply`].
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
unsafe fn by_halves(rows: &Rows<'_>, panel: &[u64], to: &Destination) {
    let width = to.columns.next_multiple_of(8);
    for first in (0..rows.height).step_by(2) {
        for column in (0..width).step_by(8) {
            let [mut low, mut cross] = [[[_mm256_setzero_si256(); 2]; 2]; 2];
            for (&position, right) in rows.inner.iter().zip(panel.chunks_exact(width)) {
                let right = bytemuck::cast_slice(&right[column..][..8]);
                let right: [__m256i; 2] = bytemuck::pod_read_unaligned(right);
                for i in 0..2 {
                    // SAFETY: the position is from `inner`.
                    let word = _mm256_set1_epi64x(unsafe { rows.word(first + i, position) } as i64);
                    let swapped = _mm256_shuffle_epi32::<0xb1>(word);
                    for j in 0..2 {
                        low[i][j] = _mm256_add_epi64(low[i][j], _mm256_mul_epu32(word, right[j]));
                        let products = _mm256_mullo_epi32(swapped, right[j]);
                        cross[i][j] = _mm256_add_epi32(cross[i][j], products);
                    }
                }
            }
            let [low, cross]: [[[u64; 8]; 2]; 2] = bytemuck::cast([low, cross]);
            for (row, (low, cross)) in (first..rows.height).zip(low.iter().zip(cross)) {
                let sum =
                    |j: usize| low[j].wrapping_add(cross[j].wrapping_add(cross[j] >> 32) << 32);
                // SAFETY: the row is the tile's.
                unsafe { to.store(row, column, &from_fn::<_, 8, _>(sum)) };
            }
        }
    }
}

avx512! {
    fn column_excess_wide(excess: &mut [u64], panel: &[[u64; 8]], vectors: usize) {
        for (j, excess) in excess.as_chunks_mut().0[..vectors].iter_mut().enumerate() {
            let mut sum = _mm512_setzero_si512();
            for pair in panel.chunks_exact(2 * vectors) {
                let product = _mm512_mullo_epi64(load(&pair[j]), load(&pair[vectors + j]));
                sum = _mm512_add_epi64(sum, product);
            }
            store(excess, sum);
        }
    }

    /// # Safety
    /// As for [`multiply`], with a height of `ROWS` and a panel `VECTORS` vectors wide.
    #[allow(clippy::needless_range_loop, reason = "index loops unroll into registers")]
    unsafe fn wide<const ROWS: usize, const VECTORS: usize>(
        rows: &Rows<'_>,
        panel: &[u64],
        excess: &[u64],
        to: &Destination,
    ) {
        let panel = &panel.as_chunks().0.as_chunks::<VECTORS>().0[..rows.inner.len()];
        let ((pairs, last), excess) = (rows.inner.as_chunks(), excess.as_chunks().0);
        // SAFETY: every position below is from `inner`.
        let left = |row, position| _mm512_set1_epi64(unsafe { rows.word(row, position) } as i64);
        let mut sums = [[_mm512_setzero_si512(); VECTORS]; ROWS];
        for i in 0..ROWS {
            for j in 0..VECTORS {
                let row = _mm512_set1_epi64(rows.excess[i].wrapping_neg() as i64);
                sums[i][j] = _mm512_sub_epi64(row, load(&excess[j]));
            }
        }
        for (k, (&[p0, p1], [even, odd])) in pairs.iter().zip(panel.as_chunks().0).enumerate() {
            for row in [k % 4, k % 4 + 4] {
                _mm_prefetch::<_MM_HINT_T1>(rows.upcoming[row].wrapping_offset(p0 as isize).cast());
            }
            for i in 0..ROWS {
                let (a0, a1) = (left(i, p0), left(i, p1));
                for j in 0..VECTORS {
                    let one = _mm512_add_epi64(a0, load(&odd[j]));
                    let other = _mm512_add_epi64(a1, load(&even[j]));
                    sums[i][j] = _mm512_add_epi64(sums[i][j], _mm512_mullo_epi64(one, other));
                }
            }
        }
        if let (&[position], Some(last)) = (last, panel.last()) {
            for i in 0..ROWS {
                for j in 0..VECTORS {
                    let product = _mm512_mullo_epi64(left(i, position), load(&last[j]));
                    sums[i][j] = _mm512_add_epi64(sums[i][j], product);
                }
            }
        }
        let to = *to;
        if to.column_stride != 1 {
            let sums = sums;
            for (i, sums) in sums.iter().enumerate() {
                // SAFETY: the row is the tile's.
                unsafe { to.store(i, 0, bytemuck::cast_slice(sums)) };
            }
            return;
        }
        let present = u64::MAX >> (64 - to.columns);
        let added = if to.adds { present } else { 0 };
        for i in 0..ROWS {
            for j in 0..VECTORS {
                // SAFETY: the masks cover only columns of the tile.
                unsafe {
                    let address = to.start.add(i * to.row_stride + 8 * j).cast();
                    let before = _mm512_maskz_loadu_epi64((added >> (8 * j)) as u8, address);
                    let sum = _mm512_add_epi64(before, sums[i][j]);
                    _mm512_mask_storeu_epi64(address, (present >> (8 * j)) as u8, sum);
                }
            }
        }
    }
}
