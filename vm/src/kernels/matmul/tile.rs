//! The innermost loop of a matrix product: a few rows times one packed panel, in registers.

#[cfg(target_arch = "x86_64")]
use crate::kernels::isa::x86::*;
use crate::kernels::isa::{Isa, Level, avx512};

pub(super) const TILE_COLUMNS: usize = 32;

/// How many of the remaining rows the next tile takes.
#[inline]
pub(super) fn height(remaining: usize) -> usize {
    if remaining >= 6 { 6 } else { remaining.min(2) }
}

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

/// Multiplies the words at `left + rows[i] + inner[k]` by a panel of `to.columns` columns, padded
/// to a multiple of 8. The number of rows comes from [`height`].
///
/// # Safety
/// All those words must be readable, and the tile at `to` must be the caller's to write.
#[inline]
pub(super) unsafe fn multiply(
    isa: Isa,
    left: *const u64,
    rows: &[i64],
    inner: &[i64],
    panel: &[u64],
    to: Destination,
) {
    let panel = &panel[..inner.len() * to.columns.next_multiple_of(8)];
    // SAFETY: the caller's promise, and an `Isa` exists only for a level that the CPU has.
    unsafe {
        match isa.level() {
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => {
                let by_width = match rows.len() {
                    6 => [wide::<6, 1>, wide::<6, 2>, wide::<6, 3>, wide::<6, 4>],
                    2 => [wide::<2, 1>, wide::<2, 2>, wide::<2, 3>, wide::<2, 4>],
                    _ => [wide::<1, 1>, wide::<1, 2>, wide::<1, 3>, wide::<1, 4>],
                };
                by_width[to.columns.div_ceil(8) - 1](left, rows, inner, panel, to);
            }
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => by_halves(left, rows, inner, panel, to),
            _ => portable(left, rows, inner, panel, to),
        }
    }
}

/// # Safety
/// As for [`multiply`].
unsafe fn portable(left: *const u64, rows: &[i64], inner: &[i64], panel: &[u64], to: Destination) {
    let width = to.columns.next_multiple_of(8);
    for (i, &row) in rows.iter().enumerate() {
        for column in (0..width).step_by(8) {
            let mut sums = [0u64; 8];
            for (&position, right) in inner.iter().zip(panel.chunks_exact(width)) {
                // SAFETY: the caller's promise.
                let word = unsafe { *left.wrapping_offset((row + position) as isize) };
                for (sum, other) in sums.iter_mut().zip(&right[column..column + 8]) {
                    *sum = sum.wrapping_add(word.wrapping_mul(*other));
                }
            }
            // SAFETY: the row is the tile's.
            unsafe { to.store(i, column, &sums) };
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
unsafe fn by_halves(left: *const u64, rows: &[i64], inner: &[i64], panel: &[u64], to: Destination) {
    let width = to.columns.next_multiple_of(8);
    for (first, rows) in (0..).step_by(2).zip(rows.chunks(2)) {
        let starts = [rows[0], rows[rows.len() - 1]].map(|row| left.wrapping_offset(row as isize));
        for column in (0..width).step_by(8) {
            let [mut low, mut cross] = [[[_mm256_setzero_si256(); 2]; 2]; 2];
            for (&position, right) in inner.iter().zip(panel.chunks_exact(width)) {
                let right: [__m256i; 2] =
                    bytemuck::pod_read_unaligned(bytemuck::cast_slice(&right[column..column + 8]));
                for i in 0..2 {
                    // SAFETY: the caller's promise.
                    let word = unsafe { *starts[i].wrapping_offset(position as isize) };
                    let word = _mm256_set1_epi64x(word as i64);
                    let swapped = _mm256_shuffle_epi32::<0xb1>(word);
                    for j in 0..2 {
                        low[i][j] = _mm256_add_epi64(low[i][j], _mm256_mul_epu32(word, right[j]));
                        let products = _mm256_mullo_epi32(swapped, right[j]);
                        cross[i][j] = _mm256_add_epi32(cross[i][j], products);
                    }
                }
            }
            for i in 0..rows.len() {
                let [low, cross]: [[u64; 8]; 2] = bytemuck::cast([low[i], cross[i]]);
                let sum =
                    |j: usize| low[j].wrapping_add(cross[j].wrapping_add(cross[j] >> 32) << 32);
                // SAFETY: the row is the tile's.
                unsafe { to.store(first + i, column, &std::array::from_fn::<_, 8, _>(sum)) };
            }
        }
    }
}

avx512! {
    /// # Safety
    /// As for [`multiply`], with `ROWS` rows and a panel `VECTORS` vectors wide.
    unsafe fn wide<const ROWS: usize, const VECTORS: usize>(
        left: *const u64,
        rows: &[i64],
        inner: &[i64],
        panel: &[u64],
        to: Destination,
    ) {
        let mut starts = [left; ROWS];
        for i in 0..ROWS {
            starts[i] = left.wrapping_offset(rows[i] as isize);
        }
        let mut sums = [[_mm512_setzero_si512(); VECTORS]; ROWS];
        for (&position, right) in inner.iter().zip(panel.as_chunks().0.as_chunks::<VECTORS>().0) {
            for i in 0..ROWS {
                // SAFETY: the caller's promise.
                let word = unsafe { *starts[i].wrapping_offset(position as isize) };
                let word = _mm512_set1_epi64(word as i64);
                for j in 0..VECTORS {
                    let product = _mm512_mullo_epi64(word, load(&right[j]));
                    sums[i][j] = _mm512_add_epi64(sums[i][j], product);
                }
            }
        }
        if to.column_stride != 1 {
            let sums = sums;
            for (i, sums) in sums.iter().enumerate() {
                // SAFETY: the row is the tile's.
                unsafe { to.store(i, 0, bytemuck::cast_slice(sums)) };
            }
            return;
        }
        let lanes = u64::MAX >> (64 - to.columns);
        let added = if to.adds { lanes } else { 0 };
        for i in 0..ROWS {
            for j in 0..VECTORS {
                // SAFETY: the masks cover only columns of the tile.
                unsafe {
                    let address = to.start.add(i * to.row_stride + 8 * j).cast();
                    let before = _mm512_maskz_loadu_epi64((added >> (8 * j)) as u8, address);
                    let sum = _mm512_add_epi64(before, sums[i][j]);
                    _mm512_mask_storeu_epi64(address, (lanes >> (8 * j)) as u8, sum);
                }
            }
        }
    }
}
