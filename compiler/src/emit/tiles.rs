//! Tile sizes. All sweeps of one length share one, as the ends of a message or a tape item must.

use rustc_hash::FxHashMap;
use tetrad_bytecode::Kind;

use super::needs::{Needs, Phase};
use crate::protocols::Joint;

/// How many nodes of each kind have each length.
pub(super) struct Tiles(FxHashMap<usize, [usize; 3]>);

impl Tiles {
    pub fn new(joint: &Joint, needs: &Needs) -> Tiles {
        let mut counts: FxHashMap<usize, [usize; 3]> = FxHashMap::default();
        for id in joint.ids() {
            if needs.is_scheduled(id, Phase::Pre) || needs.is_scheduled(id, Phase::Online) {
                let place = joint.place(id);
                counts.entry(place.len).or_default()[place.kind as usize] += 1;
            }
        }
        Tiles(counts)
    }

    /// Long enough to pay for dispatching an operation, and short enough for the live registers to
    /// stay in the second-level cache.
    pub fn of(&self, len: usize) -> usize {
        let counts = self.0.get(&len).copied().unwrap_or_default();
        let [bits, words, labels] =
            [Kind::Bit, Kind::Word, Kind::Label].map(|k| counts[k as usize]);
        match () {
            _ if labels > 0 => 128,
            _ if words > 0 && bits > 4 * words => 8192,
            _ if words > 0 => 2048,
            _ if bits > 1000 => 32768,
            _ => 131072,
        }
    }
}
