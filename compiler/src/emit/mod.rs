//! Projects the joint program onto each party: its own instructions, and no others.

mod needs;
mod order;
mod project;
mod schedule;
mod sweep;
mod tiles;
mod traffic;
mod whole;

use rustc_hash::FxHashMap;
use tetrad_bytecode::{Party, Segment};

pub(crate) use needs::{Needs, Phase};
use project::{View, project};
pub(crate) use schedule::earliest_rounds;
use schedule::schedule;
use tiles::Tiles;
pub(crate) use traffic::{element_bits, sent};

use crate::dag::Id;
use crate::parallel;
use crate::protocols::Joint;

/// Each party's preprocessing, online and audit segments.
pub(crate) fn emit(joint: &Joint, needs: &Needs) -> [[Segment; 3]; 4] {
    let (tiles, has_checkpoints) = (&Tiles::new(joint, needs), !needs.openings(joint).is_empty());
    let [pre, online] =
        parallel::map_array(&[Phase::Pre, Phase::Online], |&phase| schedule(joint, needs, phase));
    parallel::map_array(&Party::ALL, |&party| {
        let stored = joint.ids().filter(|&id| needs.stored(id).contains(party));
        let items: &FxHashMap<Id, u32> = &stored.zip(0..).collect();
        [(Phase::Pre, &pre), (Phase::Online, &online), (Phase::Audit, &pre)].map(
            |(phase, turns)| {
                let has_marks = has_checkpoints && phase != Phase::Audit;
                if !has_marks && !joint.ids().any(|id| needs.parties(id, phase).contains(party)) {
                    return Segment::default();
                }
                project(View { joint, needs, tiles, party, phase, items }, turns)
            },
        )
    })
}
