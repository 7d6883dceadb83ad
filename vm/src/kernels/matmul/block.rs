//! One block of a matrix product.

use std::marker::PhantomData;
use std::ops::Range;

use super::Factor;
use super::tile::{self, Destination, TILE_COLUMNS};
use crate::kernels::isa::{Isa, vectorised};
use crate::kernels::memory::{Buffer, OutOfMemory};

/// The packed panels of one block stay in the second-level cache.
pub(super) const PANEL_COLUMNS: usize = 256;
const PANEL_DEPTH: usize = 256;
const DOT_DEPTH: usize = 2048;

/// One thread's memory.
pub(crate) struct Workspace {
    panels: Buffer,
    /// Addresses along each axis, for the left and the right factor.
    batch: [Vec<i64>; 2],
    outer: [Vec<i64>; 2],
    inner: [Vec<i64>; 2],
}

impl Workspace {
    pub fn new() -> Result<Workspace, OutOfMemory> {
        let [batch, outer, inner] = Default::default();
        Ok(Workspace { panels: Buffer::new(PANEL_COLUMNS * PANEL_DEPTH)?, batch, outer, inner })
    }
}

/// The result, which several tasks write at once.
pub(super) struct Output<'a> {
    start: *mut u64,
    strides: [usize; 3],
    borrow: PhantomData<&'a mut [u64]>,
}

// SAFETY: only `Task::run` writes through it, and its callers keep tasks apart.
unsafe impl Sync for Output<'_> {}

impl<'a> Output<'a> {
    pub fn new(result: &'a mut [u64], strides: [usize; 3]) -> Output<'a> {
        Output { start: result.as_mut_ptr(), strides, borrow: PhantomData }
    }

    #[inline(always)]
    fn at(&self, batch: usize, row: usize, column: usize) -> *mut u64 {
        let strides = self.strides;
        self.start.wrapping_add(batch * strides[0] + row * strides[1] + column * strides[2])
    }
}

pub(super) struct Task<'a> {
    pub isa: Isa,
    pub factors: &'a [Factor; 2],
    pub words: [&'a [u64]; 2],
    pub output: &'a Output<'a>,
    pub batch: Range<usize>,
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    pub inner: Range<usize>,
    /// Whether the block already holds a partial sum.
    pub adds: bool,
    pub packs: bool,
}

impl Task<'_> {
    pub fn elements(&self) -> usize {
        self.batch.len() * self.rows.len() * self.columns.len()
    }

    /// # Safety
    /// Each factor must fit its words, the block must lie in the output, and nothing else may use
    /// the block meanwhile.
    pub unsafe fn run(&self, space: &mut Workspace) {
        for (side, outer) in [&self.rows, &self.columns].into_iter().enumerate() {
            let factor = &self.factors[side];
            factor.batch.list(factor.offset, self.batch.clone(), &mut space.batch[side]);
            factor.outer.list(0, outer.clone(), &mut space.outer[side]);
        }
        let contiguous = self.factors.iter().all(|factor| factor.inner.is_contiguous());
        let depth = if self.packs { PANEL_DEPTH } else { DOT_DEPTH };
        for start in self.inner.clone().step_by(depth) {
            let inner = start..self.inner.end.min(start + depth);
            let adds = self.adds || start > self.inner.start;
            if self.packs || !contiguous {
                for (factor, addresses) in self.factors.iter().zip(&mut space.inner) {
                    factor.inner.list(0, inner.clone(), addresses);
                }
            }
            if self.packs {
                // SAFETY: the caller's promise.
                unsafe { self.by_panels(space, adds) };
            } else {
                dots(self.isa, self, space, contiguous.then_some(inner), adds);
            }
        }
    }

    /// # Safety
    /// As for [`Task::run`].
    unsafe fn by_panels(&self, space: &mut Workspace, adds: bool) {
        let Workspace { panels, batch, outer: [rows, columns], inner } = space;
        let panel_words = TILE_COLUMNS * inner[1].len();
        for (index, (&left, &right)) in self.batch.clone().zip(batch[0].iter().zip(&batch[1])) {
            for (panel, columns) in panels.chunks_mut(panel_words).zip(columns.chunks(TILE_COLUMNS))
            {
                pack(self.isa, panel, self.words[1], right, columns, &inner[1]);
            }
            let left = self.words[0].as_ptr().wrapping_offset(left as isize);
            let mut row = 0;
            while row < rows.len() {
                let height = tile::height(rows.len() - row);
                let starts = (0..columns.len()).step_by(TILE_COLUMNS);
                for (panel, column) in panels.chunks(panel_words).zip(starts) {
                    let to = Destination {
                        start: self.output.at(
                            index,
                            self.rows.start + row,
                            self.columns.start + column,
                        ),
                        row_stride: self.output.strides[1],
                        column_stride: self.output.strides[2],
                        columns: TILE_COLUMNS.min(columns.len() - column),
                        adds,
                    };
                    let rows = &rows[row..row + height];
                    // SAFETY: the addresses are the factor's own, and the tile is in the block.
                    unsafe { tile::multiply(self.isa, left, rows, &inner[0], panel, to) };
                }
                row += height;
            }
        }
    }
}

vectorised! {
    /// Lays out `columns` side by side for each inner position, padded to a multiple of 8.
    fn pack(panel: &mut [u64], words: &[u64], offset: i64, columns: &[i64], inner: &[i64]) {
        let width = columns.len().next_multiple_of(8);
        if columns.windows(2).all(|pair| pair[1] == pair[0] + 1) {
            for (row, &position) in panel.chunks_exact_mut(width).zip(inner) {
                let source = &words[(offset + columns[0] + position) as usize..];
                match (row.first_chunk_mut::<TILE_COLUMNS>(), source.first_chunk()) {
                    (Some(row), Some(source)) => *row = *source,
                    _ => row[..columns.len()].copy_from_slice(&source[..columns.len()]),
                }
            }
            return;
        }
        // Eight positions at a time use whole cache lines, whichever way the matrix lies.
        for (band, inner) in panel.chunks_mut(8 * width).zip(inner.chunks(8)) {
            for (j, &column) in columns.iter().enumerate() {
                for (i, &position) in inner.iter().enumerate() {
                    band[i * width + j] = words[(offset + column + position) as usize];
                }
            }
        }
    }

    /// `contiguous` is the range of the inner axis, if both factors have a stride of 1 along it.
    fn dots(task: &Task<'_>, space: &Workspace, contiguous: Option<Range<usize>>, adds: bool) {
        let ([left, right], Workspace { batch, outer, inner, .. }) = (task.words, space);
        for (index, (&a, &b)) in task.batch.clone().zip(batch[0].iter().zip(&batch[1])) {
            for (row, &i) in task.rows.clone().zip(&outer[0]) {
                for (column, &j) in task.columns.clone().zip(&outer[1]) {
                    let mut sum = 0u64;
                    if let Some(range) = &contiguous {
                        let left = &left[(a + i) as usize..][range.clone()];
                        for (x, y) in left.iter().zip(&right[(b + j) as usize..][range.clone()]) {
                            sum = sum.wrapping_add(x.wrapping_mul(*y));
                        }
                    } else {
                        for (p, q) in inner[0].iter().zip(&inner[1]) {
                            let (x, y) = (left[(a + i + p) as usize], right[(b + j + q) as usize]);
                            sum = sum.wrapping_add(x.wrapping_mul(y));
                        }
                    }
                    // SAFETY: only `Task::run` calls this, and the element is in its block.
                    let element = unsafe { &mut *task.output.at(index, row, column) };
                    *element = if adds { element.wrapping_add(sum) } else { sum };
                }
            }
        }
    }
}
