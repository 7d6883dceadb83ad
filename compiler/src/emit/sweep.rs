//! The micro-operations of one sweep, with registers allocated by liveness.

use rustc_hash::FxHashMap;
use tetrad_bytecode::{Instruction, Kind, MicroOp, Reg, Register, Summand, Sweep};

use super::needs::{Phase, summand};
use super::order;
use super::project::Projection;
use super::schedule::reads_tiles;
use crate::dag::{Args, Id, Local, Op};
use crate::protocols::Action;

impl Projection<'_> {
    pub(super) fn sweep(&mut self, len: usize, nodes: &[Id]) {
        let acts = |&&id: &&Id| self.view.acts_on(id) && !self.is_remade(id);
        let nodes: Vec<(Id, Args)> =
            nodes.iter().filter(acts).map(|&id| (id, self.view.operands(id))).collect();
        if nodes.is_empty() {
            return;
        }
        let tile = self.view.tiles.of(len);
        let may_wait = |id| {
            matches!(self.view.joint[id].op, Op::Local(Local::Binary(_) | Local::MulAdd { .. }))
                && !self.outlives_sweep(id)
        };
        // The VM joins operations only on long tiles.
        let nodes = if len >= 128 { order::in_trees(nodes, may_wait) } else { nodes };
        let mut builder = Builder {
            sweep: Sweep { len, tile, registers: Vec::new(), ops: Vec::new() },
            projection: self,
            values: FxHashMap::default(),
            reads_left: FxHashMap::default(),
            slices: FxHashMap::default(),
            spare: Default::default(),
        };
        builder.build(&nodes);
        let sweep = builder.sweep;
        self.segment.code.push(Instruction::Run(sweep));
    }
}

struct Builder<'p, 'a> {
    projection: &'p mut Projection<'a>,
    sweep: Sweep,
    values: FxHashMap<Id, Reg>,
    reads_left: FxHashMap<Id, u32>,
    /// The slices in use, by the node that stands for them all.
    slices: FxHashMap<Id, Vec<(u32, Id)>>,
    /// Free scratch registers of each kind.
    spare: [Vec<Reg>; 3],
}

impl Builder<'_, '_> {
    fn build(&mut self, nodes: &[(Id, Args)]) {
        let joint = self.projection.view.joint;
        for (id, operands) in nodes {
            operands.iter().for_each(|&value| *self.reads_left.entry(value).or_default() += 1);
            if let Op::Local(Local::Slice(index)) = joint[*id].op {
                self.slices.entry(joint[*id].args[0]).or_default().push((index, *id));
            }
        }
        for (id, operands) in nodes {
            let tiled = reads_tiles(joint, *id);
            let regs: Vec<Reg> = operands.iter().filter(|_| tiled).map(|&v| self.read(v)).collect();
            let op = self.op(*id, operands, &regs);
            self.sweep.ops.extend(op);
            let view = &self.projection.view;
            if let Some(item) = view.item(*id).filter(|_| view.phase == Phase::Pre) {
                let src = self.values[&view.resolve(*id)];
                self.sweep.ops.push(MicroOp::Put { item, src });
            }
            for &value in operands {
                self.reads_left.entry(value).and_modify(|reads| *reads -= 1);
                self.release(value);
            }
            self.release(*id);
        }
    }

    fn register(&mut self, register: Register) -> Reg {
        self.sweep.registers.push(register);
        Reg(self.sweep.registers.len() as u32 - 1)
    }

    fn read(&mut self, id: Id) -> Reg {
        if let Some(&reg) = self.values.get(&id) {
            return reg;
        }
        let register = match self.projection.view.constant(id) {
            Some(constant) => constant,
            None if self.projection.is_remade(id) => {
                let again = self.op(id, &self.projection.view.operands(id), &[]);
                self.sweep.ops.extend(again);
                return self.values[&id];
            }
            None => Register::Read(self.projection.slot(id)),
        };
        let reg = self.register(register);
        self.values.insert(id, reg);
        reg
    }

    fn write(&mut self, id: Id) -> Reg {
        let kind = self.projection.view.joint.place(id).kind;
        let reg = if self.projection.outlives_sweep(id) {
            let slot = self.projection.define(id);
            self.register(Register::Write(slot))
        } else {
            self.spare[kind as usize]
                .pop()
                .unwrap_or_else(|| self.register(Register::Scratch(kind)))
        };
        self.values.insert(id, reg);
        reg
    }

    /// Lets a value's scratch register be used again, if nothing will read it.
    fn release(&mut self, id: Id) {
        if self.reads_left.get(&id).is_none_or(|&reads| reads == 0)
            && let Some(&reg) = self.values.get(&id)
            && let Register::Scratch(kind) = self.sweep.registers[reg.0 as usize]
        {
            self.values.remove(&id);
            self.spare[kind as usize].push(reg);
        }
    }

    fn op(&mut self, id: Id, operands: &[Id], regs: &[Reg]) -> Option<MicroOp> {
        let view = &self.projection.view;
        if let Some(item) = view.item(id).filter(|_| view.gets(id)) {
            return Some(MicroOp::Get { item, dst: self.write(id) });
        }
        let joint = view.joint;
        match &joint[id].op {
            Op::Local(op) => self.local(id, op, operands, regs),
            &Op::Own(action) => self.action(id, action, operands, regs),
            Op::Counter | Op::Carry | Op::Exit => unreachable!("loops set these"),
        }
    }

    fn local(&mut self, id: Id, op: &Local, operands: &[Id], regs: &[Reg]) -> Option<MicroOp> {
        Some(match (op, regs) {
            (&Local::Unary(op), &[a]) => MicroOp::Unary { op, dst: self.write(id), a },
            (&Local::Binary(op), &[a, b]) => MicroOp::Binary { op, dst: self.write(id), a, b },
            (&Local::MulAdd { subtract }, &[a, b, c]) => {
                MicroOp::MulAdd { dst: self.write(id), a, b, c, subtract }
            }
            (Local::Select, &[bit, a, b]) => MicroOp::Select { dst: self.write(id), bit, a, b },
            (&Local::MulShift { shift, signed, round_up }, &[a, b]) => {
                MicroOp::MulShift { dst: self.write(id), a, b, shift, signed, round_up }
            }
            (&Local::Slices { width }, _) => {
                let slices = self.slices.remove(&id).unwrap_or_default().into_iter();
                let slices = slices.map(|(index, slice)| (index, self.write(slice))).collect();
                match self.projection.view.joint.place(operands[0]).kind {
                    Kind::Word => MicroOp::Planes { src: regs[0], planes: slices },
                    _ => {
                        let src = self.projection.slot(operands[0]);
                        MicroOp::Columns { src, width, columns: slices }
                    }
                }
            }
            (Local::Slice(_), _) => return None,
            (Local::FromPlanes, _) => {
                MicroOp::FromPlanes { dst: self.write(id), planes: regs.to_vec() }
            }
            (Local::FromColumns, _) => {
                MicroOp::FromColumns { dst: self.projection.define(id), columns: regs.to_vec() }
            }
            (Local::View(layout), _)
                if let Some((key, site)) = self.projection.view.sampled_draw(id) =>
            {
                let layout = Box::new((**layout).clone());
                MicroOp::Sample {
                    dst: self.write(id),
                    key: self.projection.view.key(key),
                    site,
                    layout,
                }
            }
            (Local::View(layout), _) => MicroOp::View {
                src: self.projection.slot(operands[0]),
                shift: operands.get(1).map(|&shift| self.projection.slot(shift)),
                layout: Box::new((**layout).clone()),
                dst: self.write(id),
            },
            _ => unreachable!("all other nodes are instructions of their own"),
        })
    }

    fn action(&mut self, id: Id, action: Action, operands: &[Id], regs: &[Reg]) -> Option<MicroOp> {
        let party = self.projection.view.party;
        Some(match (action, regs) {
            (Action::Draw { key, site }, _) => {
                MicroOp::Draw { dst: self.write(id), key: self.projection.view.key(key), site }
            }
            (Action::Redraw { key, site, offset }, _) => {
                let shift = operands.first().map(|&shift| self.projection.slot(shift));
                MicroOp::Redraw { dst: self.write(id), key, site, offset, shift }
            }
            (Action::Send { to, bytes }, &[src]) => MicroOp::Send { to, src, bytes },
            (Action::Receive { from, bytes }, _) => {
                MicroOp::Receive { from, dst: self.write(id), bytes }
            }
            (Action::Digest { digest, bytes }, &[src]) => MicroOp::Digest { digest, src, bytes },
            (Action::Combine { bytes }, &[src]) => {
                let summand = [Summand::First, Summand::Second, Summand::Total][summand(party)];
                MicroOp::Combine { summand, src, bytes }
            }
            (Action::Garble { evaluator, site }, &[a, b]) => {
                let table = [1, 2].map(|after| self.write(Id(id.0 + after)));
                MicroOp::Garble { dst: self.write(id), table, a, b, evaluator, site }
            }
            (Action::Evaluate { site }, &[a, b, first, second]) => {
                MicroOp::Evaluate { dst: self.write(id), table: [first, second], a, b, site }
            }
            (Action::Keep | Action::Table, _) => return None,
            _ => unreachable!("all other nodes are instructions of their own, or none"),
        })
    }
}
