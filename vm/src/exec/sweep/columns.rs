//! Between rows of bits and one register for each column, by 64 x 64 transposition.

use super::op::Columns;
use super::tiles::Tiles;
use crate::kernels::bits;
use crate::kernels::isa::Isa;

/// This many blocks are transposed at a time, in the first-level cache.
pub(super) const BLOCKS: usize = 32;

/// The first row and the number of rows of each band of a tile.
fn bands(len: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..len).step_by(64 * BLOCKS).map(move |first| (first, (len - first).min(64 * BLOCKS)))
}

pub(super) fn split(isa: Isa, tiles: &mut Tiles<'_>, op: &Columns, staging: &mut [u64]) {
    for (first, rows) in bands(tiles.len) {
        let blocks = &mut staging.as_chunks_mut::<64>().0[..rows.div_ceil(64)];
        for group in op.columns.chunk_by(|a, b| a.0 / 64 == b.0 / 64) {
            let (src, words) = (tiles.rest(op.rows), &mut blocks.as_flattened_mut()[..rows]);
            let start = first * op.width + group[0].0 as usize / 64 * 64;
            if op.width == 64 {
                words.copy_from_slice(&src[first..][..rows]);
            } else if op.width.is_multiple_of(64) {
                let src = src[start / 64..].iter().step_by(op.width / 64);
                words.iter_mut().zip(src).for_each(|(word, row)| *word = *row);
            } else {
                for (row, word) in words.iter_mut().enumerate() {
                    *word = bits::read(src, start + row * op.width);
                }
            }
            bits::transpose(isa, blocks);
            for &(column, place) in group {
                tiles.write(place, |dst, _| {
                    for (word, block) in dst[first / 64..].iter_mut().zip(&*blocks) {
                        *word = block[column as usize % 64];
                    }
                });
            }
        }
    }
}

pub(super) fn join(isa: Isa, tiles: &mut Tiles<'_>, op: &Columns, staging: &mut [u64]) {
    for (first, rows) in bands(tiles.len) {
        let blocks = &mut staging.as_chunks_mut::<64>().0[..rows.div_ceil(64)];
        for left in (0..op.width).step_by(64) {
            let group = &op.columns[left..op.columns.len().min(left + 64)];
            if group.len() < 64 {
                blocks.fill([0; 64]);
            }
            for &(column, place) in group {
                for (word, block) in tiles.read(place)[first / 64..].iter().zip(&mut *blocks) {
                    block[column as usize % 64] = *word;
                }
            }
            bits::transpose(isa, blocks);
            let (words, start) = (&blocks.as_flattened()[..rows], first * op.width + left);
            tiles.write_rest(op.rows, |dst, _| {
                if op.width == 64 {
                    dst[first..][..rows].copy_from_slice(words);
                } else if op.width.is_multiple_of(64) {
                    let dst = dst[start / 64..].iter_mut().step_by(op.width / 64);
                    words.iter().zip(dst).for_each(|(word, row)| *row = *word);
                } else {
                    for (row, &word) in words.iter().enumerate() {
                        bits::write(dst, start + row * op.width, group.len(), word);
                    }
                }
            });
        }
    }
}
