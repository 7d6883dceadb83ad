//! One party's instructions for one segment.

use rustc_hash::FxHashMap;
use tetrad_bytecode::{
    Axis, Instruction, Kind, MicroOp, Part, Party, PartySet, Reg, Register, Segment, Slot,
    SlotType, Sweep, UnaryOp,
};

use super::needs::{Needs, Phase, summand};
use super::schedule::{Turn, reads_tiles};
use super::tiles::Tiles;
use crate::dag::{Args, Boundary, Id, Local, Op, Region};
use crate::protocols::{Action, Joint};

/// What one party does in one phase.
pub(super) struct View<'a> {
    pub joint: &'a Joint,
    pub needs: &'a Needs,
    pub tiles: &'a Tiles,
    pub party: Party,
    pub phase: Phase,
    /// The number of each value on this party's tape.
    pub items: &'a FxHashMap<Id, u32>,
}

impl View<'_> {
    pub fn needs(&self, id: Id) -> bool {
        self.needs.parties(id, self.phase).contains(self.party)
    }

    /// The tape item that this phase puts or gets for a node.
    pub fn item(&self, id: Id) -> Option<u32> {
        let on_tape = self.phase != Phase::Audit && self.needs.stored(id).contains(self.party);
        on_tape.then(|| self.items[&id])
    }

    pub fn gets(&self, id: Id) -> bool {
        self.phase == Phase::Online && self.item(id).is_some()
    }

    /// A draw without holders uses the key that this party keeps to itself.
    pub fn key(&self, holders: PartySet) -> PartySet {
        if holders.is_empty() { PartySet::of(&[self.party]) } else { holders }
    }

    /// The node that makes this party's copy of a value.
    pub fn resolve(&self, mut id: Id) -> Id {
        loop {
            let node = &self.joint[id];
            id = match node.op {
                Op::Own(Action::Pick(first)) => node.args[usize::from(!first.contains(self.party))],
                Op::Own(Action::Keep) if !self.gets(id) => node.args[0],
                _ => return id,
            };
        }
    }

    /// The register of a value that is the same in every element, and that nothing computes.
    pub fn constant(&self, id: Id) -> Option<Register> {
        match self.joint[id].op {
            Op::Local(Local::Splat(value)) => {
                Some(Register::Splat(self.joint.place(id).kind, value))
            }
            Op::Own(Action::Offset(evaluator)) => Some(Register::Offset(evaluator)),
            _ => None,
        }
    }

    /// Whether this party does anything for a node.
    pub fn acts_on(&self, id: Id) -> bool {
        let is_alias = || matches!(self.joint[id].op, Op::Own(Action::Pick(_) | Action::Keep));
        self.needs(id) && (!is_alias() || self.item(id).is_some())
    }

    /// The key and site of a draw, if this node views so little of one that it is drawn in place.
    pub fn sampled_draw(&self, id: Id) -> Option<(PartySet, u32)> {
        /// An element on its own costs about as much as this many words of a stream.
        const SPARSE: usize = 32;
        let (Local::View(_), &[source]) = self.joint.as_local(id)? else { return None };
        let source = &self.joint[self.resolve(source)];
        let Op::Own(Action::Draw { key, site }) = source.op else { return None };
        let (view, all) = (self.joint.place(id), source.place);
        // The stream follows the loop iteration, so both must be in one region.
        (view.region == all.region && SPARSE * view.len <= all.kind.words(all.len))
            .then_some((key, site))
    }

    /// Draws, and the stretch of an input that a loop is at, which the VM reads in place.
    fn is_cheap_to_remake(&self, id: Id) -> bool {
        let node = &self.joint[id];
        match (&node.op, &node.args[..]) {
            (Op::Own(Action::Draw { .. } | Action::Redraw { .. }), _) => true,
            (Op::Local(Local::View(layout)), &[source, _shift]) => {
                matches!(self.joint[source].op, Op::Own(Action::Load { .. }))
                    && node.place.kind == Kind::Word
                    && matches!(layout.axes[..], [Axis { stride: 1, .. }])
            }
            _ => false,
        }
    }

    /// The values that it reads to act on a node.
    pub fn operands(&self, id: Id) -> Args {
        let node = &self.joint[id];
        let args = match node.op {
            Op::Own(Action::Open { .. }) => {
                let held =
                    node.args.iter().zip(Part::ALL).filter(|it| it.1.lacked_by() != self.party);
                return held.map(|(&share, _)| self.resolve(share)).collect();
            }
            _ if self.gets(id) || self.sampled_draw(id).is_some() => &[],
            Op::Own(Action::Receive { .. } | Action::Table) | Op::Local(Local::Slice(_)) => &[],
            Op::Own(Action::Send { .. }) => &node.args[..1],
            Op::Own(Action::Combine { .. }) => {
                std::slice::from_ref(&node.args[summand(self.party)])
            }
            _ => &node.args[..],
        };
        args.iter().map(|&arg| self.resolve(arg)).collect()
    }
}

/// A point in the segment.
enum Point<'a> {
    Turn(&'a Turn),
    Enter(Region, u64),
    Leave(Region),
    /// With the values that it opens.
    Checkpoint(&'a [Id]),
}

#[derive(Clone, Copy, Default)]
struct Life {
    /// The point that makes it.
    made: usize,
    /// The last point at which it must exist.
    last_use: usize,
    /// Whether it is read whole, or outside its region.
    read_whole: bool,
}

pub(super) struct Projection<'a> {
    pub view: View<'a>,
    lives: Vec<Life>,
    slots: FxHashMap<Id, Slot>,
    /// The needed variables and counter of each loop, by its first region.
    carries: FxHashMap<Region, Vec<Id>>,
    counters: FxHashMap<Region, Id>,
    /// The slots to free after each point.
    deaths: Vec<Vec<Id>>,
    /// Constants that the current instruction reads as whole tensors.
    pub temporaries: Vec<Slot>,
    pub segment: Segment,
}

pub(super) fn project(view: View, schedule: &[Vec<Turn>]) -> Segment {
    let joint = view.joint;
    let (mut points, openings) = (Vec::new(), view.needs.openings(joint));
    for (region, turns) in joint.regions.all().zip(schedule) {
        match joint.regions.boundary(region) {
            Boundary::Start => {}
            Boundary::Enter(count) => points.push(Point::Enter(region, count)),
            Boundary::Leave(first) => points.push(Point::Leave(first)),
            Boundary::Checkpoint => {
                points.extend(openings.get(&region).map(|all| {
                    Point::Checkpoint(if view.phase == Phase::Online { all } else { &[] })
                }))
            }
        }
        points.extend(turns.iter().map(Point::Turn));
    }
    let mut projection = Projection {
        view,
        lives: vec![Life::default(); joint.size()],
        slots: FxHashMap::default(),
        carries: FxHashMap::default(),
        counters: FxHashMap::default(),
        deaths: vec![Vec::new(); points.len()],
        temporaries: Vec::new(),
        segment: Segment::default(),
    };
    projection.find_lives(&points);
    for (now, point) in points.iter().enumerate() {
        projection.emit(point, now);
    }
    projection.segment
}

impl Projection<'_> {
    fn find_lives(&mut self, points: &[Point]) {
        let joint = self.view.joint;
        let has_loops = joint.regions.count() > 1;
        for id in joint.ids().take_while(|_| has_loops).filter(|&id| self.view.needs(id)) {
            match joint[id].op {
                Op::Carry => self.carries.entry(joint.place(id).region).or_default().push(id),
                Op::Counter => drop(self.counters.insert(joint.place(id).region, id)),
                _ => {}
            }
        }
        let mut ends: FxHashMap<Region, usize> = FxHashMap::default();
        for (now, point) in points.iter().enumerate() {
            if let Point::Leave(first) = point {
                ends.insert(*first, now);
            }
        }
        let mut open: Vec<Region> = Vec::new();
        for (now, point) in points.iter().enumerate() {
            // What was made before a loop must last until that loop ends.
            let used = |lives: &mut [Life], value: Id, whole: bool, open: &[Region]| {
                let outer = open.iter().find(|&&first| first > joint.place(value).region);
                let life = &mut lives[value.index()];
                life.last_use = life.last_use.max(outer.map_or(now, |first| ends[first]));
                life.read_whole |= whole;
            };
            match point {
                Point::Turn(turn) => {
                    for &id in turn.nodes.iter().filter(|&&id| self.view.acts_on(id)) {
                        self.lives[id.index()] =
                            Life { made: now, last_use: now, read_whole: false };
                        let (region, tiled) = (joint.place(id).region, reads_tiles(joint, id));
                        for value in self.view.operands(id) {
                            let far = joint.place(value).region != region;
                            used(&mut self.lives, value, far || !tiled, &open);
                            if self.view.is_cheap_to_remake(value) {
                                for source in self.view.operands(value) {
                                    used(&mut self.lives, source, true, &open);
                                }
                            }
                        }
                    }
                }
                Point::Checkpoint(openings) => {
                    for &id in *openings {
                        self.lives[id.index()] =
                            Life { made: now, last_use: now, read_whole: true };
                        for share in self.view.operands(id) {
                            used(&mut self.lives, share, true, &open);
                        }
                    }
                }
                &Point::Enter(first, _) => {
                    for &carry in self.carries.get(&first).into_iter().flatten() {
                        self.lives[carry.index()] =
                            Life { made: now, last_use: now, read_whole: true };
                        used(&mut self.lives, self.view.resolve(joint[carry].args[0]), true, &open);
                    }
                    open.push(first);
                }
                Point::Leave(first) => {
                    for &carry in self.carries.get(first).into_iter().flatten() {
                        let exit = joint.exit_of(carry);
                        self.lives[exit.index()] =
                            Life { made: now, last_use: now, read_whole: true };
                        used(&mut self.lives, self.view.resolve(joint[exit].args[1]), true, &open);
                    }
                    open.pop();
                }
            }
        }
    }

    /// Whether a value is made again by each sweep that reads it, rather than kept.
    pub fn is_remade(&self, id: Id) -> bool {
        self.view.is_cheap_to_remake(id) && !self.lives[id.index()].read_whole
    }

    /// Whether a value that a sweep makes is needed after that sweep.
    pub fn outlives_sweep(&self, id: Id) -> bool {
        let life = self.lives[id.index()];
        !self.is_remade(id) && (life.read_whole || life.last_use > life.made)
    }

    fn new_slot(&mut self, kind: Kind, len: usize) -> Slot {
        self.segment.slots.push(SlotType { kind, len });
        Slot(self.segment.slots.len() as u32 - 1)
    }

    /// The slot of a value that is made now. It is freed after the value's last use.
    pub fn define(&mut self, id: Id) -> Slot {
        let place = self.view.joint.place(id);
        let slot = self.new_slot(place.kind, place.len);
        self.slots.insert(id, slot);
        self.deaths[self.lives[id.index()].last_use].push(id);
        slot
    }

    /// The slot of an operand. A constant is written to one first.
    pub fn slot(&mut self, id: Id) -> Slot {
        let Some(constant) = self.view.constant(id) else { return self.slots[&id] };
        let place = self.view.joint.place(id);
        let slot = self.new_slot(place.kind, place.len);
        self.segment.code.push(Instruction::Run(Sweep {
            len: place.len,
            tile: self.view.tiles.of(place.len),
            registers: vec![constant, Register::Write(slot)],
            ops: vec![MicroOp::Unary { op: UnaryOp::Copy, dst: Reg(1), a: Reg(0) }],
        }));
        self.temporaries.push(slot);
        slot
    }

    fn emit(&mut self, point: &Point, now: usize) {
        match *point {
            Point::Turn(Turn { sweep: Some(len), nodes }) => self.sweep(*len, nodes),
            Point::Turn(turn) if self.view.acts_on(turn.nodes[0]) => self.whole(turn.nodes[0], now),
            Point::Turn(_) => {}
            Point::Enter(first, count) => return self.enter(first, count, now),
            Point::Leave(first) => self.leave(first, now),
            Point::Checkpoint(openings) => self.checkpoint(openings),
        }
        self.free(now, |_, _| true);
    }

    /// Frees the temporaries, and those of the values last used now that `chosen` picks.
    pub fn free(&mut self, now: usize, chosen: impl Fn(&Joint, Id) -> bool) {
        let dead = self.deaths[now].extract_if(.., |id| chosen(self.view.joint, *id));
        let dead = dead.map(|id| self.slots[&id]).chain(self.temporaries.drain(..));
        self.segment.code.extend(dead.map(Instruction::Free));
    }

    pub fn alias(&mut self, dst: Slot, src: Slot) {
        self.segment.code.push(Instruction::Alias { dst, src });
    }

    fn enter(&mut self, first: Region, count: u64, now: usize) {
        let joint = self.view.joint;
        for carry in self.carries.get(&first).cloned().unwrap_or_default() {
            let initial = self.slot(self.view.resolve(joint[carry].args[0]));
            let slot = self.define(carry);
            self.alias(slot, initial);
        }
        self.free(now, |joint, id| joint.place(id).region < first);
        let counter = self.new_slot(Kind::Word, 1);
        self.slots.extend(self.counters.get(&first).map(|&id| (id, counter)));
        self.segment.code.push(Instruction::Loop { count, counter });
        self.free(now, |_, _| true);
    }

    /// Variables pass through their exits' slots, as one's next value may be another's old one.
    fn leave(&mut self, first: Region, now: usize) {
        let joint = self.view.joint;
        let mut variables = Vec::new();
        let carries = self.carries.get(&first).cloned().unwrap_or_default();
        for &carry in &carries {
            let exit = joint.exit_of(carry);
            let next = self.slot(self.view.resolve(joint[exit].args[1]));
            let slot = self.define(exit);
            self.alias(slot, next);
            variables.push((self.slots[&carry], slot));
        }
        let ends_here = |joint: &Joint, id: Id| {
            joint[id].op == Op::Exit && joint.place(joint[id].args[0]).region == first
        };
        self.free(now, |joint, id| joint.place(id).region >= first && !ends_here(joint, id));
        for &(carry, exit) in &variables {
            self.alias(carry, exit);
            self.segment.code.push(Instruction::Free(exit));
        }
        match self.segment.code.last() {
            Some(Instruction::Loop { .. }) => drop(self.segment.code.pop()),
            _ => self.segment.code.push(Instruction::End),
        }
        for (carry, exit) in variables {
            self.alias(exit, carry);
            self.segment.code.push(Instruction::Free(carry));
        }
    }
}
