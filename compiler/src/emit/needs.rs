//! Who must compute each node of the joint program, and in which segment.
//!
//! What needs no input is preprocessing. The online segment computes such a value again if that is
//! cheap, as it is for masks that a PRF draws, and otherwise reads it from the tape.

use std::collections::BTreeMap;

use tetrad_bytecode::{Part, Party, PartySet};

use crate::dag::{Id, Op, Region};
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

/// Walks from the last node to the first. Only a check or a loop's exit comes after what needs it.
struct Walk<'a> {
    joint: &'a Joint,
    audited: bool,
    needs: Vec<Need>,
    /// The walk has passed this node and all later ones.
    position: Id,
    /// Passed nodes with new needs, which their arguments have yet to hear of.
    revisits: Vec<(Id, Phase, PartySet)>,
}

impl Walk<'_> {
    fn need(&mut self, id: Id, phase: Phase, parties: PartySet) {
        let known = &mut self.needs[id.index()].by_phase[phase as usize];
        let new = without(parties, *known);
        *known = known.union(new);
        if id >= self.position && !new.is_empty() {
            self.revisits.push((id, phase, new));
        }
    }

    fn need_at_holders(&mut self, id: Id) {
        let place = self.joint.place(id);
        self.need(id, if place.online { Phase::Online } else { Phase::Pre }, place.holders);
    }

    fn pass_on(&mut self, id: Id, phase: Phase, mut parties: PartySet) {
        let joint = self.joint;
        let node = &joint[id];
        assert!(
            phase == Phase::Audit || without(parties, node.place.holders).is_empty(),
            "a party uses a value that it does not hold"
        );
        if phase == Phase::Online && !node.place.online && matches!(node.op, Op::Own(_)) {
            let storing = parties.iter().filter(|&party| is_stored(joint, id, party));
            let storing = storing.fold(PartySet::NONE, PartySet::with);
            self.needs[id.index()].stored = self.needs[id.index()].stored.union(storing);
            self.need(id, Phase::Pre, storing);
            parties = without(parties, storing);
        }
        match node.op {
            _ if parties.is_empty() => {}
            Op::Own(Action::Pick(first)) => {
                self.need(node.args[0], phase, parties.intersection(first));
                self.need(node.args[1], phase, without(parties, first));
            }
            Op::Own(Action::Send { .. }) => self.need(node.args[0], phase, parties),
            Op::Own(Action::Receive { .. }) => {
                let checks = joint.checks.get(&id).into_iter().flatten();
                node.args.iter().chain(checks).for_each(|&id| self.need_at_holders(id));
            }
            // Every holder sends its shares, and P0 is sent nothing that it has no use for.
            Op::Own(Action::Open { .. }) => {
                self.need(id, phase, Part::Masked.holders());
                for (&share, part) in node.args.iter().zip(Part::ALL) {
                    self.need(share, phase, part.holders());
                }
            }
            Op::Own(Action::Combine { .. }) => {
                for party in parties.iter() {
                    self.need(node.args[summand(party)], phase, PartySet::of(&[party]));
                }
                if self.audited {
                    self.need(id, Phase::Audit, PartySet::of(&[Party::P0]));
                }
            }
            Op::Carry => [node.args[0], joint.exit_of(id)]
                .into_iter()
                .for_each(|id| self.need(id, phase, parties)),
            _ => node.args.iter().for_each(|&arg| self.need(arg, phase, parties)),
        }
    }
}

impl Needs {
    pub fn new(joint: &Joint, audited: bool) -> Needs {
        let nobody = Need { by_phase: [PartySet::NONE; 3], stored: PartySet::NONE };
        let (needs, position) = (vec![nobody; joint.size()], Id(joint.size() as u32));
        let mut walk = Walk { joint, audited, needs, position, revisits: Vec::new() };
        joint.roots.iter().for_each(|&id| walk.need_at_holders(id));
        for id in joint.ids().rev() {
            walk.position = id;
            let phases = [Phase::Pre, Phase::Online, Phase::Audit];
            for (phase, parties) in phases.into_iter().zip(walk.needs[id.index()].by_phase) {
                if !parties.is_empty() {
                    walk.pass_on(id, phase, parties);
                }
            }
            while let Some((id, phase, parties)) = walk.revisits.pop() {
                walk.pass_on(id, phase, parties);
            }
        }
        Needs(walk.needs)
    }

    pub fn parties(&self, id: Id, phase: Phase) -> PartySet {
        self.0[id.index()].by_phase[phase as usize]
    }

    pub fn stored(&self, id: Id) -> PartySet {
        self.0[id.index()].stored
    }

    /// The values that are opened at the start of each region.
    pub(super) fn openings(&self, joint: &Joint) -> BTreeMap<Region, Vec<Id>> {
        let mut all = BTreeMap::<_, Vec<_>>::new();
        let opens =
            |&id: &Id| matches!(joint[id].op, Op::Own(Action::Open { .. })) && self.is_live(id);
        joint
            .ids()
            .filter(opens)
            .for_each(|id| all.entry(joint.place(id).region).or_default().push(id));
        all
    }

    /// Whether any party computes the node.
    pub fn is_live(&self, id: Id) -> bool {
        self.0[id.index()].by_phase != [PartySet::NONE; 3]
    }

    /// Whether the node has a place in this phase's schedule. The audit follows preprocessing's.
    pub fn is_scheduled(&self, id: Id, phase: Phase) -> bool {
        !self.parties(id, phase).is_empty()
            || (phase == Phase::Pre && !self.parties(id, Phase::Audit).is_empty())
    }
}

/// The argument of a `Combine` that a party adds up. In an audit, P0 adds up P1's.
pub(super) fn summand(party: Party) -> usize {
    party.index().saturating_sub(1)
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
