//! Who must compute each node of the joint program, and in which segment.
//!
//! What needs no input is preprocessing. The online segment computes such a value again if that is
//! cheap, as it is for masks that a PRF draws, and otherwise reads it from the tape.

use tetrad_bytecode::{Party, PartySet};

use crate::dag::{Id, Op};
use crate::protocols::{Action, Joint};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Pre,
    Online,
    Audit,
}

#[derive(Clone, Copy)]
struct Need {
    by_phase: [PartySet; 3],
    /// Who keeps it from preprocessing for the online segment.
    stored: PartySet,
}

pub(crate) struct Needs(Vec<Need>);

impl Needs {
    pub fn new(joint: &Joint, audited: bool) -> Needs {
        let nobody = Need { by_phase: [PartySet::NONE; 3], stored: PartySet::NONE };
        let mut needs = vec![nobody; joint.size()];
        let by_holders = |id: Id| {
            let place = joint.place(id);
            (id, if place.online { Phase::Online } else { Phase::Pre }, place.holders)
        };
        let mut pending: Vec<_> = joint.outputs.iter().map(|&id| by_holders(id)).collect();
        while let Some((id, phase, parties)) = pending.pop() {
            let (need, node) = (&mut needs[id.index()], &joint[id]);
            let mut new = without(parties, need.by_phase[phase as usize]);
            if new.is_empty() {
                continue;
            }
            need.by_phase[phase as usize] = need.by_phase[phase as usize].union(new);
            if phase == Phase::Online && !node.place.online {
                let storing = new.iter().filter(|&party| is_stored(joint, id, party));
                let storing = storing.fold(PartySet::NONE, PartySet::with);
                need.stored = need.stored.union(storing);
                pending.push((id, Phase::Pre, storing));
                new = without(new, storing);
                if new.is_empty() {
                    continue;
                }
            }
            assert!(
                phase == Phase::Audit || without(new, node.place.holders).is_empty(),
                "a party uses a value that it does not hold"
            );
            match node.op {
                Op::Own(Action::Pick(first)) => {
                    pending.push((node.args[0], phase, new.intersection(first)));
                    pending.push((node.args[1], phase, without(new, first)));
                }
                Op::Own(Action::Send { .. }) => pending.push((node.args[0], phase, new)),
                Op::Own(Action::Receive { .. }) => {
                    let checks = joint.checks.get(&id).into_iter().flatten();
                    pending.extend(node.args.iter().chain(checks).map(|&id| by_holders(id)));
                }
                Op::Own(Action::Combine { .. }) => {
                    for party in new.iter() {
                        let summands = &node.args[summands(party)];
                        pending
                            .extend(summands.iter().map(|&id| (id, phase, PartySet::of(&[party]))));
                    }
                    if audited {
                        pending.push((id, Phase::Audit, PartySet::of(&[Party::P0])));
                    }
                }
                _ => {
                    let exit = (node.op == Op::Carry).then(|| joint.exit_of(id));
                    pending
                        .extend(node.args.iter().copied().chain(exit).map(|id| (id, phase, new)));
                }
            }
        }
        Needs(needs)
    }

    pub fn parties(&self, id: Id, phase: Phase) -> PartySet {
        self.0[id.index()].by_phase[phase as usize]
    }

    pub fn stored(&self, id: Id) -> PartySet {
        self.0[id.index()].stored
    }

    /// Whether the node has a place in this phase's schedule. The audit follows preprocessing's.
    pub fn is_scheduled(&self, id: Id, phase: Phase) -> bool {
        !self.parties(id, phase).is_empty()
            || (phase == Phase::Pre && !self.parties(id, Phase::Audit).is_empty())
    }
}

/// The arguments of a `Combine` that a party adds up. In an audit, P0 adds up P1's.
pub(super) fn summands(party: Party) -> std::ops::Range<usize> {
    match party {
        Party::P0 => 0..1,
        _ => party.index() - 1..party.index(),
    }
}

fn without(set: PartySet, removed: PartySet) -> PartySet {
    PartySet::from_bits(set.bits() & !removed.bits())
}

fn is_stored(joint: &Joint, id: Id, party: Party) -> bool {
    match joint[id].op {
        Op::Own(Action::Receive { .. } | Action::Evaluate { .. }) => true,
        Op::Own(Action::Keep) => {
            let mut kept = joint[id].args[0];
            while let Op::Own(Action::Pick(first)) = joint[kept].op {
                kept = joint[kept].args[usize::from(!first.contains(party))];
            }
            !joint[kept].args.is_empty() && !is_stored(joint, kept, party)
        }
        _ => false,
    }
}
