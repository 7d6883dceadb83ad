//! The memory of a sweep's places, one tile at a time.

use std::mem;

use tetrad_bytecode::Kind;

use super::op::{Fill, Origin, Place, Source, SweepPlan};
use crate::exec::secrets::Secrets;
use crate::exec::slots::Slots;
use crate::exec::{Error, Tensor};
use crate::kernels::chain::{Operand, Words};

pub(super) struct Tiles<'a> {
    cells: Vec<Cell<'a>>,
    /// For each view, its tensor and its offset after shifting.
    views: Vec<(&'a [u64], i64)>,
    /// The current tile: its number, its first element and its length.
    pub number: usize,
    pub start: usize,
    pub len: usize,
    /// The words in it, by kind.
    words: [usize; 3],
    /// How many tiles it lies after the one that the cells start at.
    advance: usize,
    first: usize,
}

struct Cell<'a> {
    words: Words<'a>,
    /// Words from one tile to the next.
    step: usize,
    kind: Kind,
}

/// What a sweep reads.
#[derive(Clone, Copy)]
pub(super) struct Inputs<'a> {
    pub slots: &'a Slots,
    pub got: &'a [Option<Tensor>],
    pub secrets: &'a Secrets,
}

impl<'a> Tiles<'a> {
    /// Binds the places from tile `first` on. `fresh` gives each created tensor from that tile on.
    pub fn new(
        plan: &SweepPlan,
        first: usize,
        inputs: Inputs<'a>,
        mut scratch: &'a mut [u64],
        mut fresh: Vec<&'a mut [u64]>,
    ) -> Result<Tiles<'a>, Error> {
        let mut views = Vec::with_capacity(plan.views.len());
        for (slot, access) in &plan.views {
            let tensor = inputs.slots.get(*slot)?;
            views.push((tensor.words(), access.start(inputs.slots, tensor.len())?));
        }
        let got = |index: u32| inputs.got[index as usize].as_ref().map(Tensor::words);
        let mut cells = Vec::with_capacity(plan.places.len());
        for &(kind, source) in &plan.places {
            let shared = |words: &'a [u64], step| (Words::Shared(&words[first * step..]), step);
            let mut own =
                |index: u32, step| (Words::Own(mem::take(&mut fresh[index as usize])), step);
            let (words, step) = match source {
                Source::Scratch { room, fill } => {
                    let words = scratch.split_off_mut(..room).expect("planning sized the scratch");
                    if let Some(fill) = fill {
                        fill_tile(kind, words, fill, inputs.secrets);
                    }
                    (Words::Own(words), 0)
                }
                Source::Tensor { origin, width } => {
                    let step = kind.words(plan.tile * width);
                    match origin {
                        Origin::Slot(slot) => shared(inputs.slots.get(slot)?.words(), step),
                        Origin::Got(index) => shared(got(index).expect("it is no donor"), step),
                        Origin::Fresh(index) => own(index, step),
                    }
                }
                Source::Donor { origin, fresh } => {
                    let intact = match origin {
                        Origin::Slot(slot) => inputs.slots.peek(slot).map(Tensor::words),
                        Origin::Got(index) => got(index),
                        Origin::Fresh(_) => None,
                    };
                    match intact {
                        Some(words) => shared(words, kind.words(plan.tile)),
                        None => own(fresh, kind.words(plan.tile)),
                    }
                }
                Source::Window(view) => {
                    let (words, start) = views[view as usize];
                    shared(&words[kind.words(start as usize)..], kind.words(plan.tile))
                }
            };
            cells.push(Cell { words, step, kind });
        }
        Ok(Tiles { cells, views, number: 0, start: 0, len: 0, words: [0; 3], advance: 0, first })
    }

    pub fn seek(&mut self, plan: &SweepPlan, number: usize) {
        (self.number, self.start, self.advance) = (number, number * plan.tile, number - self.first);
        self.len = plan.tile.min(plan.len - self.start);
        self.words = [Kind::Bit, Kind::Word, Kind::Label].map(|kind| kind.words(self.len));
    }

    #[inline(always)]
    pub fn kind(&self, place: Place) -> Kind {
        self.cells[place as usize].kind
    }

    pub fn owns(&self, place: Place) -> bool {
        matches!(self.cells[place as usize].words, Words::Own(_))
    }

    pub fn view(&self, view: u32) -> (&'a [u64], i64) {
        self.views[view as usize]
    }

    /// A place from the current tile to its end.
    #[inline(always)]
    pub fn rest(&self, place: Place) -> &[u64] {
        let cell = &self.cells[place as usize];
        let words: &[u64] = match &cell.words {
            Words::Shared(words) => words,
            Words::Own(words) => words,
        };
        &words[self.advance * cell.step..]
    }

    #[inline(always)]
    pub fn read(&self, place: Place) -> &[u64] {
        &self.rest(place)[..self.words[self.kind(place) as usize]]
    }

    /// Lends out places, in ascending order, each from the current tile to its end.
    #[inline]
    pub fn operands(&mut self, places: &[(Place, bool)]) -> impl Iterator<Item = Operand<'_>> {
        let (advance, mut cells, mut passed) = (self.advance, self.cells.iter_mut(), 0);
        places.iter().map(
            #[inline(always)]
            move |&(place, advances)| {
                let cell = cells.nth((place - passed) as usize).expect("planning made the place");
                passed = place + 1;
                let words = match &mut cell.words {
                    Words::Shared(words) => Words::Shared(&words[advance * cell.step..]),
                    Words::Own(words) => Words::Own(&mut words[advance * cell.step..]),
                };
                Operand { words, advances }
            },
        )
    }

    /// Lends out a place, from the current tile to its end, beside the others.
    #[inline(always)]
    pub fn write_rest<R>(
        &mut self,
        place: Place,
        write: impl FnOnce(&mut [u64], &mut Self) -> R,
    ) -> R {
        let cell = &mut self.cells[place as usize];
        let Words::Own(words) = &mut cell.words else { unreachable!("planning writes its own") };
        let (words, start) = (mem::take(words), self.advance * cell.step);
        let result = write(&mut words[start..], self);
        self.cells[place as usize].words = Words::Own(words);
        result
    }

    #[inline(always)]
    pub fn write<R>(&mut self, place: Place, write: impl FnOnce(&mut [u64], &mut Self) -> R) -> R {
        let len = self.words[self.kind(place) as usize];
        self.write_rest(
            place,
            #[inline(always)]
            |words, tiles| write(&mut words[..len], tiles),
        )
    }
}

fn fill_tile(kind: Kind, words: &mut [u64], fill: Fill, secrets: &Secrets) {
    let label = match (kind, fill) {
        (Kind::Bit, Fill::Splat(value)) => return words.fill((value & 1).wrapping_neg()),
        (Kind::Word, Fill::Splat(value)) => return words.fill(value),
        (Kind::Label, Fill::Splat(value)) => [value, 0],
        (_, Fill::Offset(evaluator)) => bytemuck::cast(secrets.offset(evaluator)),
    };
    words.as_chunks_mut().0.fill(label);
}
