//! Lets a sweep put its results in the memory of tensors that die with it.
//!
//! Fresh memory is the largest cost of a large elementwise sweep. So a result's tile is computed in
//! scratch, and once the tile is done it is copied over the tile of a *donor*.

use rustc_hash::{FxHashMap, FxHashSet};
use tetrad_bytecode::Slot;

use super::op::{Op, Origin, Place, Source, SweepPlan};

/// Smaller tensors stay in the cache and in the pool, where the extra copy would not pay.
const WORTHWHILE_WORDS: usize = 1 << 12;

impl SweepPlan {
    /// `freed` are the slots that are freed right after the sweep.
    pub fn reuse_memory(&mut self, freed: impl Iterator<Item = Slot>) {
        if self.parallel.is_some() || self.len <= self.tile {
            return;
        }
        let mut donors = self.donors(freed);
        for result in 0..self.places.len() {
            let (kind, Source::Tensor { origin: Origin::Fresh(fresh), width: 1 }) =
                self.places[result]
            else {
                continue;
            };
            let Some((donor, origin)) = donors[kind as usize].pop() else { continue };
            let room = kind.words(self.tile).next_multiple_of(8);
            self.scratch_words += room;
            self.places[result].1 = Source::Scratch { room, fill: None };
            self.places[donor as usize].1 = Source::Donor { origin, fresh };
            self.donors.push((fresh, origin));
            // Cells are bound in order, so this takes the new tensor only if the donor has not.
            let spare = self.places.len() as Place;
            self.places.push((kind, Source::Tensor { origin: Origin::Fresh(fresh), width: 1 }));
            self.ops.push(Op::Keep { src: result as Place, donor, spare });
        }
    }

    /// By kind, the tensors that are read only tile by tile, through one place, and never again.
    fn donors(&self, freed: impl Iterator<Item = Slot>) -> [Vec<(Place, Origin)>; 3] {
        let dying: FxHashSet<Slot> =
            freed.chain(self.to_slots.iter().map(|write| write.0)).collect();
        let read = (0..).zip(&self.places).filter_map(|(place, &(kind, source))| match source {
            Source::Tensor { origin, width } => Some((place, kind, origin, width)),
            _ => None,
        });
        let viewed = self.views.iter().map(|view| Origin::Slot(view.0));
        let kept = self.to_tape.iter().map(|put| put.1).chain(self.to_slots.iter().map(|w| w.1));
        let mut uses: FxHashMap<Origin, usize> = FxHashMap::default();
        for origin in read.clone().map(|read| read.2).chain(viewed).chain(kept) {
            *uses.entry(origin).or_default() += 1;
        }
        let mut donors: [Vec<_>; 3] = Default::default();
        for (place, kind, origin, width) in read {
            let dies = match origin {
                Origin::Slot(slot) => dying.contains(&slot),
                Origin::Got(_) => true,
                Origin::Fresh(_) => false,
            };
            let large = kind.words(self.len) >= WORTHWHILE_WORDS;
            if dies && large && width == 1 && uses[&origin] == 1 {
                donors[kind as usize].push((place, origin));
            }
        }
        donors
    }
}
