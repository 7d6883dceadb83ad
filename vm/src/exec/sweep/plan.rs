//! Resolves a sweep, once, into a [`SweepPlan`].
//!
//! Values are copied as little as possible. What goes on a tape in memory is computed straight
//! into the tensor that the tape keeps, and what comes from it, or from a contiguous view, is read
//! where it lies.

use rustc_hash::FxHashSet;
use tetrad_bytecode::{
    BinaryOp, Kind, MicroOp, Party, Reg, Register, Slot, SlotType, Sweep, UnaryOp,
};

use super::fuse::{self, Fuser, Input, Output};
use super::op::{Columns, Effect, Fill, Op, Origin, Place, Source, SweepPlan, wire_bits};
use super::parallel;
use crate::exec::secrets::Secrets;
use crate::exec::slots::Access;
use crate::exec::{Error, Keys, Tape, Transcript};
use crate::kernels::chain;
use crate::kernels::elementwise::Scaling;
use crate::kernels::isa::Isa;
use crate::kernels::strided::Walk;

/// What the sweeps of one segment are planned against.
pub(in crate::exec) struct Setting<'a> {
    pub role: Party,
    pub slots: &'a [SlotType],
    pub keys: &'a Keys,
    pub tape: &'a Tape,
    pub threads: usize,
    pub transcript: &'a mut Transcript,
    pub secrets: &'a mut Secrets,
}

struct Planner<'a, 'b> {
    setting: &'a mut Setting<'b>,
    sweep: &'a Sweep,
    plan: SweepPlan,
    /// Where each register's value is now, and its own scratch place.
    current: Vec<Option<Place>>,
    scratch: Vec<Option<Place>>,
    /// The index of the operation being planned.
    index: usize,
    /// Writes, by operation and register, whose value the tape takes whole.
    taped: FxHashSet<(usize, Reg)>,
    /// Writes whose value needs a place that nothing else uses.
    pinned: FxHashSet<(usize, Reg)>,
    fuser: Fuser,
    /// How often each operation's result is read. Empty if the sweep has no chains.
    reads: Vec<u32>,
}

impl SweepPlan {
    /// For a validated sweep.
    pub fn new(sweep: &Sweep, setting: &mut Setting<'_>) -> Result<SweepPlan, Error> {
        let unset = vec![None; sweep.registers.len()];
        let mut planner = Planner {
            setting,
            sweep,
            plan: SweepPlan { len: sweep.len, tile: sweep.tile, ..SweepPlan::default() },
            current: unset.clone(),
            scratch: unset,
            index: 0,
            taped: FxHashSet::default(),
            pinned: FxHashSet::default(),
            fuser: Fuser::default(),
            reads: Vec::new(),
        };
        planner.count_costs();
        if chain::is_available(Isa::best()) && 2 * sweep.len >= fuse::FEWEST_WORDS {
            planner.reads = fuse::count_reads(sweep);
        }
        planner.taped = writes_read_by(
            sweep,
            |op| matches!(*op, MicroOp::Put { src, .. } if planner.passes_whole(src)),
        );
        let parallel = planner.setting.threads > 1 && parallel::pays(sweep, &planner.plan);
        if parallel {
            planner.pinned = parallel::pinned(sweep);
        }
        planner.plan.ops.reserve(sweep.ops.len());
        planner.plan.places.reserve(sweep.registers.len());
        for (index, op) in sweep.ops.iter().enumerate() {
            planner.index = index;
            if !planner.fuse(op)? {
                planner.end_chain();
                let op = planner.op(op)?;
                planner.plan.ops.extend(op);
            }
        }
        planner.end_chain();
        planner.plan.chains = std::mem::take(&mut planner.fuser.ended);
        for register in &sweep.registers {
            if let Register::Offset(evaluator) = *register {
                planner.setting.secrets.need_offset(planner.setting.keys, evaluator)?;
            }
        }
        if parallel {
            parallel::arrange(&mut planner.plan);
        }
        Ok(planner.plan)
    }
}

/// The writes, by operation and register, whose value some operation that passes `test` reads.
pub(super) fn writes_read_by(
    sweep: &Sweep,
    test: impl Fn(&MicroOp) -> bool,
) -> FxHashSet<(usize, Reg)> {
    let mut writes = FxHashSet::default();
    let Some(last) = sweep.ops.iter().rposition(&test) else { return writes };
    let mut wanted = vec![false; sweep.registers.len()];
    for (index, op) in sweep.ops[..=last].iter().enumerate().rev() {
        op.for_each_write(|reg| {
            if std::mem::take(&mut wanted[reg.0 as usize]) {
                writes.insert((index, reg));
            }
        });
        if test(op) {
            op.for_each_read(|reg| wanted[reg.0 as usize] = true);
        }
    }
    writes
}

impl Planner<'_, '_> {
    fn register(&self, reg: Reg) -> Register {
        self.sweep.registers[reg.0 as usize]
    }

    fn kind(&self, reg: Reg) -> Kind {
        self.sweep.kind(reg, self.setting.slots).expect("the sweep is valid")
    }

    fn passes_whole(&self, reg: Reg) -> bool {
        let Sweep { len, tile, .. } = *self.sweep;
        self.setting.tape.takes_whole(self.kind(reg).words(len), len.div_ceil(tile))
    }

    fn count_costs(&mut self) {
        let Sweep { len, tile, .. } = *self.sweep;
        let (mut received, mut cost) = ([0u64; 4], 0);
        for op in &self.sweep.ops {
            let mut words = 0;
            let mut count = |reg| words += self.kind(reg).words(len.min(tile)) as u64;
            op.for_each_read(&mut count);
            op.for_each_write(&mut count);
            let sixteenths = match *op {
                MicroOp::Receive { from, dst, bytes } => {
                    let bits = wire_bits(self.kind(dst), bytes, len) as u64;
                    received[from.index()] = received[from.index()].saturating_add(bits);
                    16
                }
                MicroOp::Send { to, .. } => {
                    self.plan.sends = self.plan.sends.with(to);
                    16
                }
                MicroOp::View { .. } | MicroOp::Combine { .. } | MicroOp::Put { .. } => 16,
                MicroOp::Columns { .. } | MicroOp::FromColumns { .. } => 32,
                MicroOp::Sample { dst, .. } if self.kind(dst) == Kind::Bit => 64 * 160,
                MicroOp::Sample { .. } => 160,
                MicroOp::Garble { .. }
                | MicroOp::Evaluate { .. }
                | MicroOp::Draw { .. }
                | MicroOp::Redraw { .. } => 8,
                MicroOp::Binary { .. } | MicroOp::MulAdd { .. } | MicroOp::Select { .. } => 1,
                _ => 4,
            };
            cost += 4 + words * sixteenths / 16;
        }
        self.plan.received_bytes = received.map(|bits| bits.div_ceil(8));
        self.plan.tile_nanoseconds = cost;
        self.plan.nanoseconds = cost.saturating_mul(len.div_ceil(tile) as u64);
    }

    fn place(&mut self, kind: Kind, source: Source) -> Place {
        self.plan.places.push((kind, source));
        (self.plan.places.len() - 1) as Place
    }

    fn new_scratch(&mut self, kind: Kind, fill: Option<Fill>) -> Place {
        let words = kind.words(self.sweep.len.min(self.sweep.tile));
        let room = if self.sweep.len < 8 { words } else { words.next_multiple_of(8) };
        self.plan.scratch_words += room;
        self.place(kind, Source::Scratch { room, fill })
    }

    fn new_tensor(&mut self, kind: Kind, width: usize, slot: Option<Slot>) -> (Place, Origin) {
        let origin = Origin::Fresh(self.plan.fresh.len() as u32);
        self.plan.fresh.push(SlotType { kind, len: self.sweep.len * width });
        self.plan.to_slots.extend(slot.map(|slot| (slot, origin)));
        (self.place(kind, Source::Tensor { origin, width }), origin)
    }

    fn bind(&mut self, reg: Reg, place: Place) -> Place {
        *self.current[reg.0 as usize].insert(place)
    }

    fn read(&mut self, reg: Reg) -> Place {
        if let Some(place) = self.current[reg.0 as usize] {
            return place;
        }
        let kind = self.kind(reg);
        let place = match self.register(reg) {
            Register::Read(slot) => {
                self.place(kind, Source::Tensor { origin: Origin::Slot(slot), width: 1 })
            }
            Register::Splat(_, value) => self.new_scratch(kind, Some(Fill::Splat(value))),
            Register::Offset(evaluator) => self.new_scratch(kind, Some(Fill::Offset(evaluator))),
            Register::Scratch(_) | Register::Write(_) => unreachable!("valid sweeps write first"),
        };
        self.bind(reg, place)
    }

    fn write(&mut self, reg: Reg) -> Place {
        let (kind, this) = (self.kind(reg), (self.index, reg));
        let place = match (self.register(reg), self.scratch[reg.0 as usize]) {
            (Register::Write(slot), _) => self.new_tensor(kind, 1, Some(slot)).0,
            _ if self.taped.contains(&this) => self.new_tensor(kind, 1, None).0,
            _ if self.pinned.contains(&this) => self.new_scratch(kind, None),
            (_, Some(place)) => place,
            (_, None) => {
                let place = self.new_scratch(kind, None);
                *self.scratch[reg.0 as usize].insert(place)
            }
        };
        self.bind(reg, place)
    }

    /// The word that fills a splat's tile, unless it is a label.
    fn splat(&self, reg: Reg) -> Option<u64> {
        match self.register(reg) {
            Register::Splat(Kind::Word, value) => Some(value),
            Register::Splat(Kind::Bit, value) => Some((value & 1).wrapping_neg()),
            _ => None,
        }
    }

    /// Puts a splat second.
    fn commute(&self, a: Reg, b: Reg) -> (Reg, Reg) {
        if self.splat(a).is_some() { (b, a) } else { (a, b) }
    }

    /// Adds an operation to the current chain, if a chain can do it.
    fn fuse(&mut self, op: &MicroOp) -> Result<bool, Error> {
        let dst = match *op {
            _ if self.reads.is_empty() => return Ok(false),
            MicroOp::Draw { dst, .. } | MicroOp::MulAdd { dst, .. } => dst,
            MicroOp::Binary { op, dst, .. } if fuse::action(op).is_some() => dst,
            _ => return Ok(false),
        };
        let kind = self.kind(dst);
        if kind.words(self.sweep.len.min(self.sweep.tile)) < fuse::FEWEST_WORDS {
            return Ok(false);
        }
        let ended = self.fuser.admit(kind);
        self.plan.ops.extend(ended.map(Op::Chain));
        let place = self.write(dst);
        let is_scratch = matches!(self.plan.places[place as usize].1, Source::Scratch { .. });
        let output =
            Output { place, reads: if is_scratch { self.reads[self.index] } else { fuse::KEPT } };
        match *op {
            MicroOp::Draw { key, site, .. } => {
                self.setting.secrets.need_prf(self.setting.keys, key)?;
                self.fuser.draw(output, key, site);
            }
            MicroOp::Binary { op, a, b, .. } if let Some(action) = fuse::action(op) => {
                let [a, b] = [a, b].map(|reg| self.input(reg));
                self.fuser.binary(output, action, a, b);
            }
            MicroOp::MulAdd { a, b, c, subtract, .. } => {
                let inputs = [a, b, c].map(|reg| self.input(reg));
                self.fuser.mul_add(output, inputs, subtract);
            }
            _ => unreachable!("a chain does no other operation"),
        }
        Ok(true)
    }

    fn input(&mut self, reg: Reg) -> Input {
        let is_uniform = matches!(self.register(reg), Register::Splat(..) | Register::Offset(_));
        Input { place: self.read(reg), is_uniform }
    }

    fn end_chain(&mut self) {
        let ended = self.fuser.finish();
        self.plan.ops.extend(ended.map(Op::Chain));
    }

    fn op(&mut self, op: &MicroOp) -> Result<Option<Op>, Error> {
        let Setting { role, keys, .. } = *self.setting;
        Ok(Some(match *op {
            MicroOp::Draw { dst, key, site } => {
                self.setting.secrets.need_prf(keys, key)?;
                Op::Draw { dst: self.write(dst), key, site }
            }
            MicroOp::Redraw { dst, key, site, offset, shift } => {
                self.setting.secrets.need_prf(keys, key)?;
                let shift = shift.map(|slot| {
                    let access = Access { walk: Walk::new(&[]), offset: 0, shift: None };
                    self.plan.views.push((slot, access));
                    self.plan.views.len() as u32 - 1
                });
                Op::Redraw { dst: self.write(dst), key, site, offset, shift }
            }
            MicroOp::Sample { dst, key, site, ref layout } => {
                self.setting.secrets.need_prf(keys, key)?;
                Op::Sample { dst: self.write(dst), key, site, layout: layout.clone() }
            }
            MicroOp::View { dst, src, ref layout, shift } => {
                let walk = Walk::new(&layout.axes);
                return Ok(self.view(dst, src, Access { walk, offset: layout.offset, shift }));
            }
            MicroOp::Unary { op, dst, a } => {
                Op::Unary { op, a: self.read(a), dst: self.write(dst) }
            }
            MicroOp::Binary { op, dst, a, b } => self.binary(op, dst, a, b),
            MicroOp::MulAdd { dst, a, b, c, subtract } => {
                let (a, b) = self.commute(a, b);
                let (kind, a, c, dst) = (self.kind(a), self.read(a), self.read(c), self.write(dst));
                match (kind, self.splat(b)) {
                    (Kind::Bit, _) => Op::AndXor { dst, a, b: self.read(b), c },
                    (_, Some(b)) if subtract => Op::MulAddSplat { dst, a, b: b.wrapping_neg(), c },
                    (_, Some(b)) => Op::MulAddSplat { dst, a, b, c },
                    (_, None) => Op::MulAdd { dst, a, b: self.read(b), c, subtract },
                }
            }
            MicroOp::Select { dst, bit, a, b } => {
                let [bit, a, b] = [bit, a, b].map(|reg| self.read(reg));
                Op::Select { dst: self.write(dst), bit, a, b }
            }
            MicroOp::MulShift { dst, a, b, shift, signed, round_up } => {
                let (a, dst) = (self.read(a), self.write(dst));
                let scaling = Scaling { shift, signed, round_up };
                match self.splat(b) {
                    Some(1) => Op::Shift { dst, a, scaling },
                    _ => Op::MulShift { dst, a, b: self.read(b), scaling },
                }
            }
            MicroOp::Planes { src, ref planes } => {
                let rows = self.read(src);
                self.split(rows, 64, planes)
            }
            MicroOp::Columns { src, width, ref columns } => {
                let source = Source::Tensor { origin: Origin::Slot(src), width };
                let rows = self.place(Kind::Bit, source);
                self.split(rows, width, columns)
            }
            MicroOp::FromPlanes { dst, ref planes } => {
                let rows = self.write(dst);
                self.join(rows, 64, planes)
            }
            MicroOp::FromColumns { dst, ref columns } => {
                let (rows, _) = self.new_tensor(Kind::Bit, columns.len(), Some(dst));
                self.join(rows, columns.len(), columns)
            }
            MicroOp::Send { to, src, bytes } => {
                Op::Effect(Effect::Send { to, src: self.read(src), bytes })
            }
            MicroOp::Receive { from, dst, bytes } => {
                Op::Effect(Effect::Receive { from, dst: self.write(dst), bytes })
            }
            MicroOp::Digest { digest, src, bytes } => {
                if !self.setting.transcript.open(digest, keys) {
                    return Err(Error::Bytecode(format!("the key of {digest} was not set up")));
                }
                Op::Effect(Effect::Digest { digest, src: self.read(src), bytes })
            }
            MicroOp::Combine { summand, src, bytes } => {
                if !self.setting.transcript.has_combiners() {
                    return Err(Error::Bytecode("VrfyP0's combiners were not set up".into()));
                }
                Op::Effect(Effect::Combine { summand, src: self.read(src), bytes })
            }
            MicroOp::Put { item, src } => return Ok(self.put(item, src)),
            MicroOp::Get { item, dst } => return Ok(self.get(item, dst)),
            MicroOp::Garble { dst, table, a, b, evaluator, site } => {
                self.setting.secrets.need_gates(keys)?;
                self.setting.secrets.need_offset(keys, evaluator)?;
                let (a, b) = (self.read(a), self.read(b));
                let out = [dst, table[0], table[1]].map(|reg| self.write(reg));
                Op::Garble { out, a, b, evaluator, site }
            }
            MicroOp::Evaluate { dst, table, a, b, site } => {
                self.setting.secrets.need_gates(keys)?;
                let inputs = [a, b, table[0], table[1]].map(|reg| self.read(reg));
                Op::Evaluate { dst: self.write(dst), inputs, evaluator: role, site }
            }
        }))
    }

    fn binary(&mut self, op: BinaryOp, dst: Reg, a: Reg, b: Reg) -> Op {
        use BinaryOp::{Add, And, Mul, Sub, Xor};
        let compares = self.kind(dst) != self.kind(a);
        let (a, b) = if matches!(op, Add | Mul | And | Xor) { self.commute(a, b) } else { (a, b) };
        let dst = self.write(dst);
        match (op, self.splat(a), self.splat(b)) {
            _ if compares => Op::Compare { op, dst, a: self.read(a), b: self.read(b) },
            (_, _, Some(b)) => Op::BinarySplat { op, dst, a: self.read(a), b },
            (Sub, Some(a), _) => Op::SubtractFrom { dst, a, b: self.read(b) },
            (Xor, _, _) => Op::Xor { dst, a: self.read(a), b: self.read(b) },
            _ => Op::Binary { op, dst, a: self.read(a), b: self.read(b) },
        }
    }

    fn view(&mut self, dst: Reg, src: Slot, access: Access) -> Option<Op> {
        let (kind, view) = (self.kind(dst), self.plan.views.len() as u32);
        let aligned = kind != Kind::Bit || (access.shift.is_none() && access.offset % 64 == 0);
        let in_place = aligned && access.walk.is_contiguous() && self.sweep.len > 0;
        self.plan.views.push((src, access));
        if in_place && matches!(self.register(dst), Register::Scratch(_)) {
            let place = self.place(kind, Source::Window(view));
            self.bind(dst, place);
            return None;
        }
        Some(Op::View { dst: self.write(dst), view })
    }

    fn split(&mut self, rows: Place, width: usize, chosen: &[(u32, Reg)]) -> Op {
        let mut columns: Vec<_> = chosen.iter().map(|&(at, reg)| (at, self.write(reg))).collect();
        columns.sort_unstable();
        Op::Split(Box::new(Columns { rows, width, columns }))
    }

    fn join(&mut self, rows: Place, width: usize, regs: &[Reg]) -> Op {
        let columns = (0..).zip(regs).map(|(at, &reg)| (at, self.read(reg))).collect();
        Op::Join(Box::new(Columns { rows, width, columns }))
    }

    fn put(&mut self, item: u32, reg: Reg) -> Option<Op> {
        let src = self.read(reg);
        if !self.passes_whole(reg) {
            return Some(Op::Effect(Effect::Put { item, src }));
        }
        let (origin, copy) = match self.plan.places[src as usize] {
            (_, Source::Tensor { origin, .. }) => (origin, None),
            (kind, _) => {
                let (dst, origin) = self.new_tensor(kind, 1, None);
                (origin, Some(Op::Unary { op: UnaryOp::Copy, dst, a: src }))
            }
        };
        self.plan.to_tape.push((item, origin));
        copy
    }

    fn get(&mut self, item: u32, dst: Reg) -> Option<Op> {
        if !self.passes_whole(dst) {
            return Some(Op::Effect(Effect::Get { item, dst: self.write(dst) }));
        }
        let (kind, origin) = (self.kind(dst), Origin::Got(self.plan.got.len() as u32));
        self.plan.got.push((item, SlotType { kind, len: self.sweep.len }));
        if let Register::Write(slot) = self.register(dst) {
            self.plan.to_slots.push((slot, origin));
        }
        let place = self.place(kind, Source::Tensor { origin, width: 1 });
        self.bind(dst, place);
        None
    }
}
