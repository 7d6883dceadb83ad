//! One order of turns for all four parties, so that both ends of every message and digest agree.
//!
//! Messages leave in the earliest round that their values allow, which lets independent gates share
//! rounds. All else is computed as late as possible, to keep it in registers or at least short-lived.
//! A turn is one instruction, or a sweep of elementwise nodes of one length.

use rustc_hash::FxHashMap;
use tetrad_bytecode::{Kind, Party};

use super::needs::{Needs, Phase};
use crate::dag::{Id, Local, Op};
use crate::protocols::{Action, Joint};

#[derive(Default)]
pub(super) struct Turn {
    /// The length of the sweep, if it is one.
    pub sweep: Option<usize>,
    /// In the order of their ids, which puts each after its arguments.
    pub nodes: Vec<Id>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Class {
    /// Available everywhere, or set by a loop or a checkpoint.
    Unplaced,
    /// An instruction of its own.
    Whole,
    /// Part of a sweep of this length.
    Elementwise(usize),
    /// One result of its argument, and so in the same turn.
    Result,
}

pub(super) fn class(joint: &Joint, id: Id) -> Class {
    let node = &joint[id];
    match &node.op {
        Op::Counter | Op::Carry | Op::Exit | Op::Own(Action::Open { .. }) => Class::Unplaced,
        Op::Local(Local::Splat(_)) | Op::Own(Action::Offset(_)) => Class::Unplaced,
        Op::Local(Local::Slice(_)) | Op::Own(Action::Table) => Class::Result,
        Op::Own(Action::Load { .. } | Action::Output { .. }) => Class::Whole,
        Op::Local(Local::Const(_) | Local::Update(_) | Local::Concat { .. }) => Class::Whole,
        Op::Local(Local::Gather | Local::Sum { .. } | Local::MatMul(_)) => Class::Whole,
        Op::Local(Local::Take | Local::Scatter | Local::Scan { .. } | Local::Order) => Class::Whole,
        Op::Own(Action::Permutation { .. } | Action::Break) => Class::Whole,
        Op::Local(Local::FromColumns) => Class::Elementwise(node.place.len / node.args.len()),
        _ => Class::Elementwise(node.place.len),
    }
}

/// Whether a node reads its arguments tile by tile, rather than as whole tensors.
pub(super) fn reads_tiles(joint: &Joint, id: Id) -> bool {
    match &joint[id].op {
        Op::Local(Local::View(_)) | Op::Own(Action::Redraw { .. }) => false,
        Op::Local(Local::Slices { .. }) => joint.place(joint[id].args[0]).kind == Kind::Word,
        _ => matches!(class(joint, id), Class::Elementwise(_) | Class::Result),
    }
}

/// Whether this is a message between P1 and P2. Only those are waited for.
fn ends_round(joint: &Joint, id: Id) -> bool {
    let place = joint.place(id);
    matches!(joint[id].op, Op::Own(Action::Receive { .. }))
        && place.online
        && !place.holders.contains(Party::P3)
}

/// The earliest round of each node, counted from the start of its region.
pub(crate) fn earliest_rounds(joint: &Joint, needs: &Needs, phase: Phase) -> Vec<u32> {
    let mut rounds = vec![0; joint.size()];
    for id in joint.ids().filter(|&id| joint.place(id).online && needs.is_scheduled(id, phase)) {
        let region = joint.place(id).region;
        let near = joint[id].args.iter().filter(|&&arg| joint.place(arg).region == region);
        let ready = near.map(|arg| rounds[arg.index()]).max().unwrap_or(0);
        rounds[id.index()] = ready + u32::from(ends_round(joint, id));
    }
    rounds
}

/// The turns of each region.
pub(super) fn schedule(joint: &Joint, needs: &Needs, phase: Phase) -> Vec<Vec<Turn>> {
    let class = |id| if needs.is_scheduled(id, phase) { class(joint, id) } else { Class::Unplaced };
    let classes: Vec<Class> = joint.ids().map(class).collect();
    let placed = |id: &Id| classes[id.index()] != Class::Unplaced;
    // A `Break` and the work for it have a round of their own, before anything can wait.
    let mut rounds = earliest_rounds(joint, needs, phase);
    for id in joint.ids() {
        let is_break = joint[id].op == Op::Own(Action::Break);
        rounds[id.index()] = if is_break { 0 } else { rounds[id.index()] + 1 };
    }
    let mut scheduler = Scheduler {
        joint,
        phase,
        nodes: joint.ids().filter(placed).collect(),
        classes,
        rounds,
        turn_of: vec![0; joint.size()],
        turns: Vec::new(),
    };
    scheduler.delay_rounds();
    let regions = scheduler.place();
    scheduler.delay_turns();
    let mut turns = std::mem::take(&mut scheduler.turns);
    for &id in &scheduler.nodes {
        turns[scheduler.turn_of[scheduler.owner(id).index()]].nodes.push(id);
    }
    let mut turns = turns.into_iter();
    regions.into_iter().map(|count| turns.by_ref().take(count).collect()).collect()
}

struct Scheduler<'a> {
    joint: &'a Joint,
    /// A node that this phase does not need is unplaced.
    classes: Vec<Class>,
    phase: Phase,
    nodes: Vec<Id>,
    rounds: Vec<u32>,
    turn_of: Vec<usize>,
    turns: Vec<Turn>,
}

impl Scheduler<'_> {
    fn owner(&self, id: Id) -> Id {
        if self.classes[id.index()] == Class::Result { self.joint[id].args[0] } else { id }
    }

    /// The scheduled nodes of the same region that must come before `id`.
    fn inputs(&self, id: Id) -> impl Iterator<Item = Id> {
        let region = self.joint.place(id).region;
        let args = self.joint[id].args.iter().filter(move |&&arg| {
            self.classes[arg.index()] != Class::Unplaced && self.joint.place(arg).region == region
        });
        args.map(|&arg| self.owner(arg))
    }

    /// Whether `id` is a message or a check of this phase, which stays where it first can go.
    fn is_pinned(&self, id: Id) -> bool {
        let acts = matches!(
            self.joint[id].op,
            Op::Own(
                Action::Send { .. }
                    | Action::Receive { .. }
                    | Action::Digest { .. }
                    | Action::Combine { .. }
                    | Action::Break
            )
        );
        acts && self.joint.place(id).online == (self.phase == Phase::Online)
    }

    fn delay_rounds(&mut self) {
        let mut first_use = vec![u32::MAX; self.joint.size()];
        let mut last_round = vec![0; self.joint.regions.count()];
        for &id in &self.nodes {
            let last = &mut last_round[self.joint.place(id).region.index()];
            *last = self.rounds[id.index()].max(*last);
        }
        for &id in self.nodes.iter().rev().filter(|&&id| self.classes[id.index()] != Class::Result)
        {
            if !self.is_pinned(id) {
                let last = last_round[self.joint.place(id).region.index()];
                self.rounds[id.index()] = first_use[id.index()].min(last);
            }
            for input in self.inputs(id) {
                first_use[input.index()] = first_use[input.index()].min(self.rounds[id.index()]);
            }
        }
    }

    /// Makes the turns, and gives their number in each region.
    fn place(&mut self) -> Vec<usize> {
        let key = |&id: &Id| (self.joint.place(id).region, self.rounds[id.index()]);
        let owners = self.nodes.iter().filter(|&&id| self.classes[id.index()] != Class::Result);
        let mut order: Vec<_> = owners.map(|id| (key(id), *id)).collect();
        order.sort_unstable();
        let mut counts = vec![0; self.joint.regions.count()];
        for round in order.chunk_by(|a, b| a.0 == b.0) {
            let before = self.turns.len();
            self.place_round(&round.iter().map(|entry| entry.1).collect::<Vec<_>>());
            counts[round[0].0.0.index()] += self.turns.len() - before;
        }
        counts
    }

    fn place_round(&mut self, nodes: &[Id]) {
        let joint = self.joint;
        let sender = |id: Id| joint[id].args[0].index();
        let mut last_sweep: FxHashMap<usize, usize> = FxHashMap::default();
        // Each sweep that sent in the round before is mirrored by one that receives, in that order.
        let mut arrivals: Vec<(usize, Id)> = (nodes.iter().filter(|&&id| ends_round(joint, id)))
            .map(|&id| (self.turn_of[sender(id)], id))
            .collect();
        arrivals.sort_unstable();
        for message in arrivals.chunk_by(|a, b| a.0 == b.0) {
            let len = joint.place(message[0].1).len;
            last_sweep.insert(len, self.new_turn(Some(len)));
            message.iter().for_each(|&(_, id)| self.turn_of[id.index()] = self.turns.len() - 1);
        }
        for &id in nodes.iter().filter(|&&id| !ends_round(joint, id)) {
            let receives = matches!(joint[id].op, Op::Own(Action::Receive { .. }));
            self.turn_of[id.index()] = match self.classes[id.index()] {
                _ if receives && self.is_pinned(id) => self.turn_of[sender(id)],
                Class::Elementwise(len) => {
                    let after = |input: Id| {
                        self.turn_of[input.index()] + usize::from(!self.shares_sweep(input, id))
                    };
                    let earliest = self.inputs(id).map(after).max().unwrap_or(0);
                    let latest = last_sweep.get(&len).copied().filter(|&turn| turn >= earliest);
                    let turn = latest.unwrap_or_else(|| self.new_turn(Some(len)));
                    last_sweep.insert(len, turn);
                    turn
                }
                _ => self.new_turn(None),
            };
        }
    }

    fn new_turn(&mut self, sweep: Option<usize>) -> usize {
        self.turns.push(Turn { sweep, nodes: Vec::new() });
        self.turns.len() - 1
    }

    /// Whether `user` can take `input` from a register of the same sweep.
    fn shares_sweep(&self, input: Id, user: Id) -> bool {
        let len = self.joint.place(input).len;
        reads_tiles(self.joint, user)
            && self.classes[input.index()] == Class::Elementwise(len)
            && self.classes[user.index()] == Class::Elementwise(len)
    }

    /// Moves each elementwise node into the sweep of its first user, where it can.
    fn delay_turns(&mut self) {
        let mut first_use = vec![(usize::MAX, false); self.joint.size()];
        for &id in self.nodes.iter().rev().filter(|&&id| self.classes[id.index()] != Class::Result)
        {
            if let (turn, true) = first_use[id.index()]
                && !self.is_pinned(id)
            {
                self.turn_of[id.index()] = turn;
            }
            for input in self.inputs(id) {
                let used = (self.turn_of[id.index()], self.shares_sweep(input, id));
                first_use[input.index()] = first_use[input.index()].min(used);
            }
        }
    }
}
