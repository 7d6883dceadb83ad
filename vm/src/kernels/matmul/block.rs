//! One block of a matrix product.

use std::marker::PhantomData;
use std::ops::Range;

use super::tile::{self, Destination, Rows, TILE_COLUMNS};
use super::{Factor, runs_along_rows};
use crate::kernels::isa::{Isa, vectorised};
use crate::kernels::memory::{Buffer, OutOfMemory};

/// The packed panels of one block stay in the second-level cache.
pub(super) const PANEL_COLUMNS: usize = 11 * TILE_COLUMNS;
const PANEL_DEPTH: usize = 256;
const DOT_DEPTH: usize = 2048;

/// One thread's memory.
pub(crate) struct Workspace {
    /// With room for packing to run over by a vector.
    panels: Buffer,
    /// Addresses along each axis, for the left and the right factor.
    batch: [Vec<i64>; 2],
    outer: [Vec<i64>; 2],
    inner: [Vec<i64>; 2],
}

impl Workspace {
    pub fn new() -> Result<Workspace, OutOfMemory> {
        let [batch, outer, inner] = Default::default();
        Ok(Workspace { panels: Buffer::new(PANEL_COLUMNS * PANEL_DEPTH + 8)?, batch, outer, inner })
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
        let along_rows = runs_along_rows(&self.factors[1]);
        let contiguous =
            !along_rows && self.factors.iter().all(|factor| factor.inner.is_contiguous());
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
            } else if along_rows {
                scaled_rows(self.isa, self, space, adds);
            } else {
                dots(self.isa, self, space, contiguous.then_some(inner), adds);
            }
        }
    }

    /// # Safety
    /// As for [`Task::run`].
    unsafe fn by_panels(&self, space: &mut Workspace, adds: bool) {
        let Workspace { panels, batch, outer: [rows, columns], inner } = space;
        let depth = inner[1].len();
        let mut excess = [0; PANEL_COLUMNS];
        for (index, (&left, &right)) in self.batch.clone().zip(batch[0].iter().zip(&batch[1])) {
            for (first, columns) in (0..).step_by(TILE_COLUMNS).zip(columns.chunks(TILE_COLUMNS)) {
                let (panel, width) =
                    (&mut panels[first * depth..], columns.len().next_multiple_of(8));
                pack(self.isa, panel, self.words[1], right, columns, &inner[1]);
                let excess = &mut excess[first..first + width];
                tile::column_excess(self.isa, excess, &panel[..depth * width], width);
            }
            let left = self.words[0].as_ptr().wrapping_offset(left as isize);
            let mut row = 0;
            while row < rows.len() {
                // SAFETY: the addresses are the factor's own.
                let some = unsafe { Rows::new(self.isa, left, &rows[row..], &inner[0]) };
                for first in (0..columns.len()).step_by(TILE_COLUMNS) {
                    let to = Destination {
                        start: self.output.at(
                            index,
                            self.rows.start + row,
                            self.columns.start + first,
                        ),
                        row_stride: self.output.strides[1],
                        column_stride: self.output.strides[2],
                        columns: TILE_COLUMNS.min(columns.len() - first),
                        adds,
                    };
                    let (panel, excess) = (&panels[first * depth..], &excess[first..]);
                    // SAFETY: the tile is in the block.
                    unsafe { tile::multiply(self.isa, &some, panel, excess, &to) };
                }
                row += some.height;
            }
        }
    }
}

/// Out of line, so that the common copy keeps its constant length.
#[cold]
#[inline(never)]
fn copy_end(target: &mut [u64; 8], source: &[u64]) {
    target[..source.len()].copy_from_slice(source);
}

vectorised! {
    /// Lays out `columns` side by side for each inner position, padded to a multiple of 8.
    /// It may overwrite the 8 words after that.
    fn pack(panel: &mut [u64], words: &[u64], offset: i64, columns: &[i64], inner: &[i64]) {
        let width = columns.len().next_multiple_of(8);
        // Where each stretch of up to 8 neighbouring words starts.
        let (mut stretches, mut count) = ([(0, columns[0]); TILE_COLUMNS], 1);
        for (j, &column) in columns.iter().enumerate().skip(1) {
            if column != columns[j - 1] + 1 || j == stretches[count - 1].0 + 8 {
                (stretches[count], count) = ((j, column), count + 1);
            }
        }
        if 2 * count <= columns.len() {
            for (k, &position) in inner.iter().enumerate() {
                for &(j, column) in &stretches[..count] {
                    let source = &words[(offset + column + position) as usize..];
                    let target = panel[k * width + j..].first_chunk_mut::<8>().expect("it has room");
                    match source.first_chunk() {
                        Some(source) => *target = *source,
                        None => copy_end(target, source),
                    }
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

    /// Adds up multiples of the right factor's rows, which are contiguous.
    fn scaled_rows(task: &Task<'_>, space: &mut Workspace, adds: bool) {
        let ([left, right], Workspace { panels, batch, outer, inner }) = (task.words, space);
        let sums = &mut panels[..task.columns.len()];
        for (index, (&a, &b)) in task.batch.clone().zip(batch[0].iter().zip(&batch[1])) {
            for (row, &i) in task.rows.clone().zip(&outer[0]) {
                sums.fill(0);
                for (p, q) in inner[0].iter().zip(&inner[1]) {
                    let factor = left[(a + i + p) as usize];
                    for (sum, y) in sums.iter_mut().zip(&right[(b + outer[1][0] + q) as usize..]) {
                        *sum = sum.wrapping_add(factor.wrapping_mul(*y));
                    }
                }
                for (column, &sum) in task.columns.clone().zip(&*sums) {
                    // SAFETY: only `Task::run` calls this, and the element is in its block.
                    let element = unsafe { &mut *task.output.at(index, row, column) };
                    *element = if adds { element.wrapping_add(sum) } else { sum };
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
