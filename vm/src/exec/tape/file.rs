//! A tape on file. Tiles lie in the order in which they are put, so writing is one pass, and the
//! place of any tile follows from the preprocessing segment.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use tetrad_bytecode::{Instruction, MicroOp, Segment};

use super::{Position, missing};
use crate::exec::Error;

const WRITE_BYTES: usize = 1 << 18;
/// Reads shorter than a quarter of a block go through a direct-mapped cache.
const BLOCK_BYTES: u64 = 1 << 14;
const CACHED_BLOCKS: u64 = 256;

pub(super) struct FileTape {
    file: File,
    start: u64,
    map: Map,
    written: u64,
    unwritten: Vec<u8>,
    /// A block's number and its bytes.
    cache: Vec<(Option<u64>, Vec<u8>)>,
}

/// Offsets saturate, so a segment too large for any disk ends in an I/O error.
#[derive(Default)]
struct Map {
    items: HashMap<u32, Item>,
    loops: Vec<Loop>,
    bytes: u64,
}

/// Where an item's tiles lie in the first iteration.
struct Item {
    first_tile: u64,
    tile_stride: u64,
    /// The last tile may be short, so it has its own offset.
    last_tile: (usize, u64),
    within: Option<usize>,
}

struct Loop {
    count: u64,
    start: u64,
    body_bytes: u64,
    within: Option<usize>,
}

pub(super) fn size(pre: &Segment) -> u64 {
    Map::of(pre).bytes
}

impl Map {
    fn of(pre: &Segment) -> Map {
        let mut map = Map::default();
        let mut within = None;
        for instruction in &pre.code {
            match instruction {
                &Instruction::Loop { count, .. } => {
                    map.loops.push(Loop { count, start: map.bytes, body_bytes: 0, within });
                    within = Some(map.loops.len() - 1);
                }
                Instruction::End => {
                    let Some(ended) = within.map(|index| &mut map.loops[index]) else { continue };
                    ended.body_bytes = map.bytes - ended.start;
                    let all = ended.body_bytes.saturating_mul(ended.count);
                    map.bytes = ended.start.saturating_add(all);
                    within = ended.within;
                }
                Instruction::Run(sweep) if sweep.len > 0 && sweep.tile > 0 => {
                    let puts = sweep.ops.iter().filter_map(|op| match *op {
                        MicroOp::Put { item, src } => Some((item, sweep.kind(src, &pre.slots)?)),
                        _ => None,
                    });
                    let last = (sweep.len - 1) / sweep.tile;
                    let tile_stride: u64 =
                        puts.clone().map(|(_, kind)| 8 * kind.words(sweep.tile) as u64).sum();
                    let mut first_tile = map.bytes;
                    map.bytes = map.bytes.saturating_add(tile_stride.saturating_mul(last as u64));
                    for (item, kind) in puts {
                        let last_tile = (last, map.bytes);
                        map.items.insert(item, Item { first_tile, tile_stride, last_tile, within });
                        first_tile = first_tile.saturating_add(8 * kind.words(sweep.tile) as u64);
                        let rest = kind.words(sweep.len - last * sweep.tile);
                        map.bytes = map.bytes.saturating_add(8 * rest as u64);
                    }
                }
                _ => {}
            }
        }
        map
    }

    fn offset(&self, at: Position) -> Option<u64> {
        let item = self.items.get(&at.item)?;
        let mut offset = match item.last_tile {
            (last, offset) if at.tile == last => offset,
            _ => item.first_tile.checked_add(item.tile_stride.checked_mul(at.tile as u64)?)?,
        };
        let (mut iteration, mut within) = (at.iteration, item.within);
        while let Some(enclosing) = within.map(|index| &self.loops[index]) {
            let counter = iteration.checked_rem(enclosing.count)?;
            offset = offset.checked_add(counter.checked_mul(enclosing.body_bytes)?)?;
            (iteration, within) = (iteration / enclosing.count, enclosing.within);
        }
        Some(offset)
    }
}

impl FileTape {
    pub fn new(file: File, start: u64, pre: &Segment) -> FileTape {
        let cache = vec![(None, Vec::new()); CACHED_BLOCKS as usize];
        FileTape { file, start, map: Map::of(pre), written: 0, unwritten: Vec::new(), cache }
    }

    pub fn append(&mut self, words: &[u64]) -> io::Result<()> {
        self.unwritten.extend_from_slice(bytemuck::cast_slice(words));
        if self.unwritten.len() >= WRITE_BYTES { self.flush() } else { Ok(()) }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.file.write_all_at(&self.unwritten, self.start.saturating_add(self.written))?;
        self.written += self.unwritten.len() as u64;
        self.unwritten.clear();
        Ok(())
    }

    pub fn read(&mut self, at: Position, words: &mut [u64]) -> Result<(), Error> {
        let out: &mut [u8] = bytemuck::cast_slice_mut(words);
        let room = self.map.bytes.checked_sub(out.len() as u64);
        let offset = self.map.offset(at).filter(|&offset| Some(offset) <= room);
        self.read_at(offset.ok_or_else(|| missing(at.item))?, out).map_err(Error::Tape)
    }

    fn read_at(&mut self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let (number, inside) = (offset / BLOCK_BYTES, offset % BLOCK_BYTES);
        if out.len() as u64 >= BLOCK_BYTES / 4 || inside + out.len() as u64 > BLOCK_BYTES {
            return self.file.read_exact_at(out, self.start.saturating_add(offset));
        }
        let (cached, block) = &mut self.cache[(number % CACHED_BLOCKS) as usize];
        if *cached != Some(number) {
            *cached = None;
            block.resize((self.map.bytes - (offset - inside)).min(BLOCK_BYTES) as usize, 0);
            self.file.read_exact_at(block, self.start.saturating_add(offset - inside))?;
            *cached = Some(number);
        }
        out.copy_from_slice(&block[inside as usize..][..out.len()]);
        Ok(())
    }
}
