//! Random valid segments for P0, which use every instruction but checkpoints and breaks.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use tetrad_bytecode::Kind::{Bit, Label, Word};
use tetrad_bytecode::*;

use super::SEEN;
use crate::kernels::sample;

pub struct Dice(ChaCha8Rng);

impl Dice {
    pub fn new(seed: u64) -> Dice {
        Dice(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.0.next_u64() as usize % bound
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }
}

struct Generator {
    dice: Dice,
    segment: Segment,
    sweep: Sweep,
    /// The registers of `sweep` that hold a value, and those that the next operation reads or writes.
    readable: Vec<(Reg, Kind)>,
    busy: Vec<Reg>,
    /// The slots from before `sweep`.
    full: usize,
    items: u32,
    /// If given, sweeps have only this kind, and mostly the operations that chains take.
    chained: Option<Kind>,
}

/// Each `Put` is followed by a `Send` to P1 and a `Digest` of the same register.
/// With `heavy`, sweeps are long enough to be shared among threads.
pub fn random_segment(seed: u64, heavy: bool) -> Segment {
    let mut g = Generator::new(seed);
    if heavy {
        g.sweep(1100, 256, 1500);
        return g.segment;
    }
    let mut depth = 0;
    for _ in 0..12 {
        match g.dice.below(8) {
            0 if depth < 2 => {
                let (count, counter) = (1 + g.dice.below(3) as u64, g.slot(Word, 1));
                g.segment.code.push(Instruction::Loop { count, counter });
                depth += 1;
            }
            1 if depth > 0 => {
                g.segment.code.push(Instruction::End);
                depth -= 1;
            }
            2..4 => g.whole(),
            4 => g.rows(),
            _ => {
                let len = g.dice.pick(&[0, 1, 1, 3, 12, 64, 130, 256, 300, 300, 4200]);
                let tile = g.dice.pick(&[128, 256, 4096]);
                g.sweep(len, tile, if len > 300 { 5 } else { 14 });
            }
        }
    }
    g.segment.code.extend(vec![Instruction::End; depth]);
    g.segment
}

/// One sweep of ring operations and draws, on tiles long enough to be joined into chains.
pub fn random_chains(seed: u64) -> Segment {
    let mut g = Generator::new(seed);
    let kind = g.dice.pick(&[Bit, Word, Word, Word, Label]);
    let len = g.dice.pick(&[128, 200, 321, 600]);
    let scale = if kind == Bit { 64 } else { 1 };
    g.chained = Some(kind);
    g.sweep(len * scale + usize::from(kind == Bit), 256 * scale, if kind == Bit { 20 } else { 70 });
    g.segment
}

impl Generator {
    fn new(seed: u64) -> Generator {
        let sweep = Sweep { len: 0, tile: 128, registers: vec![], ops: vec![] };
        let (dice, segment) = (Dice::new(seed), Segment::default());
        Generator {
            dice,
            segment,
            sweep,
            readable: vec![],
            busy: vec![],
            full: 0,
            items: 0,
            chained: None,
        }
    }

    fn slot(&mut self, kind: Kind, len: usize) -> Slot {
        self.segment.slots.push(SlotType { kind, len });
        Slot(self.segment.slots.len() as u32 - 1)
    }

    fn constant(&mut self, kind: Kind, len: usize, words: Vec<u64>) -> Slot {
        let dst = self.slot(kind, len);
        self.segment.code.push(Instruction::Const { dst, words });
        dst
    }

    /// A full slot of this type, usually one that exists.
    fn tensor(&mut self, kind: Kind, len: usize) -> Slot {
        let fits = |&i: &usize| self.segment.slots[i] == SlotType { kind, len };
        let found: Vec<usize> = (0..self.full).filter(fits).collect();
        if found.is_empty() || self.dice.below(4) == 0 {
            let words = sample(self.dice.below(1 << 30) as u64, kind.words(len));
            return self.constant(kind, len, words);
        }
        Slot(self.dice.pick(&found) as u32)
    }

    fn axes(&mut self, len: usize) -> Vec<Axis> {
        let rows = self.dice.pick(&[1, 1, 2, 3, 10]);
        let sizes = if len.is_multiple_of(rows) { [rows, len / rows] } else { [1, len] };
        sizes.map(|size| Axis { size, stride: self.dice.pick(&[1, 1, 1, 0, -1, 2, 3]) }).to_vec()
    }

    /// A tensor, and a way to address `len` of its elements.
    fn strided(&mut self, kind: Kind, len: usize) -> (Slot, Layout, Option<Slot>) {
        let (axes, margin) = (self.axes(len), self.dice.pick(&[0, 0, 5, 64]));
        let (low, high) = span(0, &axes);
        let slot = self.tensor(kind, (high - low + 1 + margin) as usize);
        let shift = (self.dice.below(3) == 0).then(|| self.constant(Word, 1, vec![7]));
        (slot, Layout { offset: margin - low - if shift.is_some() { 7 } else { 0 }, axes }, shift)
    }

    fn matrix(&mut self, sizes: [usize; 3]) -> Matrix {
        let [batch, rows, columns] = sizes.map(|size| self.axes(size));
        let (low, high) = span(0, batch.iter().chain(&rows).chain(&columns));
        Matrix {
            slot: self.tensor(Word, (high - low + 1) as usize),
            offset: -low,
            batch,
            rows,
            columns,
        }
    }

    fn whole(&mut self) {
        self.full = self.segment.slots.len();
        let kind = self.dice.pick(&[Bit, Word, Label]);
        let [a, b, c] = [(); 3].map(|()| self.dice.pick(&[0, 1, 1, 1, 2, 3, 3, 4, 10, 13]));
        let instruction = match self.dice.below(5) {
            0 => {
                let ((dst, layout, shift), src) =
                    (self.strided(kind, a * b), self.tensor(kind, a * b));
                let alias = self.slot(kind, self.segment.slots[dst.0 as usize].len);
                self.segment.code.push(Instruction::Alias { dst: alias, src: dst });
                if self.dice.below(2) == 0 {
                    let dst = self.slot(kind, a * b);
                    self.segment
                        .code
                        .extend([Instruction::Alias { dst, src }, Instruction::Free(dst)]);
                    self.segment.code.push(Instruction::Alias { dst, src });
                }
                Instruction::Update { dst: alias, src, layout, shift }
            }
            1 => {
                let parts = vec![self.tensor(kind, a * b), self.tensor(kind, a * c * 10)];
                Instruction::Concat { dst: self.slot(kind, a * (b + c * 10)), rows: a, parts }
            }
            2 => {
                let indices = (0..a * b).map(|_| self.dice.below(130) as u64).collect();
                let (src, indices) = (self.tensor(kind, 130), self.constant(Word, a * b, indices));
                Instruction::Gather { dst: self.slot(kind, a * b), src, indices }
            }
            3 => {
                let src = self.tensor(kind, a * b * c);
                Instruction::Sum { dst: self.slot(kind, a * c), src, size: b, inner: c }
            }
            _ => {
                let products = [self.dice.below(3), 7].map(|inner| Product {
                    left: self.matrix([a, b, inner]),
                    right: self.matrix([a, inner, c]),
                });
                Instruction::MatMul { dst: self.slot(Word, a * b * c), products: products.into() }
            }
        };
        self.segment.code.push(instruction);
    }

    fn rows(&mut self) {
        self.full = self.segment.slots.len();
        let [rows, count, row] = [(); 3].map(|()| self.dice.pick(&[1, 1, 2, 3, 70]));
        let index = |dice: &mut Dice| (dice.below(rows + 2) as u64).wrapping_sub(1);
        let indices = (0..count).map(|_| index(&mut self.dice)).collect();
        let (indices, kind) = (self.constant(Word, count, indices), self.dice.pick(&[Bit, Word]));
        let words = self.tensor(Word, count * row);
        let instruction = match self.dice.below(6) {
            0 | 1 => {
                let src = self.tensor(kind, rows * row);
                Instruction::Take { dst: self.slot(kind, count * row), src, indices }
            }
            2 => Instruction::Scatter { dst: self.slot(Word, rows * row), src: words, indices },
            3 => {
                let (dst, size) = (self.slot(Word, count * row), self.dice.pick(&[count, 1]));
                Instruction::Scan { dst, src: words, size, inner: row }
            }
            4 => {
                let src = self.dice.pick(&[words, indices]);
                let dst = self.slot(Word, self.segment.slots[src.0 as usize].len);
                Instruction::Order { dst, src }
            }
            _ => {
                let dst = self.slot(Word, 10 * rows);
                Instruction::Permutation { dst, key: PartySet::ALL, site: 5 }
            }
        };
        self.segment.code.push(instruction);
    }

    fn register(&mut self, register: Register) -> Reg {
        self.sweep.registers.push(register);
        Reg(self.sweep.registers.len() as u32 - 1)
    }

    fn read(&mut self, kind: Kind) -> Reg {
        let live: Vec<Reg> = self.readable.iter().filter(|r| r.1 == kind).map(|r| r.0).collect();
        let register = match self.dice.below(8) {
            2.. if !live.is_empty() => None,
            0 if kind == Label && self.dice.below(2) == 0 => Some(Register::Offset(Party::P2)),
            0 => Some(Register::Splat(kind, self.dice.pick(&[0, 1, 1, 13, u64::MAX]))),
            _ => Some(Register::Read(self.tensor(kind, self.sweep.len))),
        };
        // Mostly a recent value, so that many are read just once, and right away.
        let recent =
            if self.chained.is_some() { self.dice.pick(&[1, 2, 3, 99]) } else { live.len() };
        let live = &live[live.len().saturating_sub(recent)..];
        let reg = register.map(|new| self.register(new)).unwrap_or_else(|| self.dice.pick(live));
        self.busy.push(reg);
        reg
    }

    /// Call after the operation's reads.
    fn write(&mut self, kind: Kind) -> Reg {
        let is_free = |&reg: &Reg| {
            self.sweep.registers[reg.0 as usize] == Register::Scratch(kind)
                && !self.busy.contains(&reg)
        };
        let free: Vec<Reg> = self.readable.iter().map(|r| r.0).filter(is_free).collect();
        let reg = match self.dice.below(5) {
            0 | 1 if !free.is_empty() => self.dice.pick(&free),
            2 | 3 => {
                let slot = self.slot(kind, self.sweep.len);
                self.register(Register::Write(slot))
            }
            _ => self.register(Register::Scratch(kind)),
        };
        self.readable.push((reg, kind));
        self.busy.push(reg);
        reg
    }

    fn sweep(&mut self, len: usize, tile: usize, ops: usize) {
        self.sweep = Sweep { len, tile, registers: vec![], ops: vec![] };
        (self.full, self.readable) = (self.segment.slots.len(), vec![]);
        let dying = if len > 4096 && self.chained.is_none() {
            vec![self.dying(Word), self.dying(Label)]
        } else {
            vec![]
        };
        for _ in 0..ops {
            self.busy.clear();
            let op = self.op();
            self.sweep.ops.push(op);
        }
        self.segment.code.push(Instruction::Run(self.sweep.clone()));
        self.segment.code.extend(dying.iter().map(|pair| Instruction::Free(pair.0)));
        self.segment.code.extend(dying.into_iter().map(|pair| pair.1));
    }

    /// A tensor for the sweep to read and take over, and the instruction that fills its slot.
    fn dying(&mut self, kind: Kind) -> (Slot, Instruction) {
        let (len, src) = (self.sweep.len, self.slot(kind, self.sweep.len));
        let ops = vec![MicroOp::Draw { dst: Reg(0), key: PartySet::ALL, site: 9 }];
        let fill =
            Instruction::Run(Sweep { len, tile: 128, registers: vec![Register::Write(src)], ops });
        self.segment.code.push(fill.clone());
        if self.dice.below(3) == 0 {
            let dst = self.slot(kind, len);
            self.segment.code.push(Instruction::Alias { dst, src });
        }
        let reg = self.register(Register::Read(src));
        self.readable.push((reg, kind));
        (src, fill)
    }

    fn op(&mut self) -> MicroOp {
        use BinaryOp::*;
        let (kind, len) = (self.dice.pick(&[Bit, Word, Word, Label]), self.sweep.len);
        let (site, flag) = (self.dice.below(4) as u32, self.dice.below(2) == 0);
        let (choice, kind) = match self.chained {
            Some(kind) => (self.dice.pick(&[0, 0, 0, 4, 4, 4, 4, 8, 8, 8, 15]), kind),
            None => (self.dice.below(16), kind),
        };
        match (choice, kind) {
            (0, Word) if flag && self.chained.is_none() => {
                let shift = (site < 2).then(|| self.constant(Word, 1, vec![7]));
                let (key, offset) = (PartySet::ALL, self.dice.below(100) as u64);
                MicroOp::Redraw { dst: self.write(Word), key, site, offset, shift }
            }
            (1, _) if flag => {
                let axes = self.axes(len);
                let layout = Layout { offset: self.dice.below(99) as i64 - span(0, &axes).0, axes };
                let (dst, layout) = (self.write(kind), Box::new(layout));
                MicroOp::Sample { dst, key: PartySet::ALL, site, layout }
            }
            (0, _) => MicroOp::Draw { dst: self.write(kind), key: PartySet::ALL, site },
            (1 | 2, _) => {
                let (src, layout, shift) = self.strided(kind, len);
                MicroOp::View { dst: self.write(kind), src, layout: Box::new(layout), shift }
            }
            (3, _) => {
                let (op, to) = match kind {
                    _ if flag => (UnaryOp::Copy, kind),
                    Bit => (UnaryOp::Widen, Word),
                    Label => (UnaryOp::Colour, Bit),
                    Word => (self.dice.pick(&[UnaryOp::IntToReal, UnaryOp::FloorReal]), Word),
                };
                MicroOp::Unary { op, a: self.read(kind), dst: self.write(to) }
            }
            (4..7, _) => {
                let op = match kind {
                    Word if self.chained.is_some() => self.dice.pick(&[Add, Sub, Sub, Mul, Xor]),
                    Word => {
                        self.dice.pick(&[Add, Sub, Sub, Mul, And, Xor, Shl, Shr, Div, Less, Equal])
                    }
                    Bit if flag => And,
                    _ => Xor,
                };
                let to = if matches!(op, Less | Equal) { Bit } else { kind };
                MicroOp::Binary { op, a: self.read(kind), b: self.read(kind), dst: self.write(to) }
            }
            (7, _) => {
                let [bit, a, b] = [Bit, kind, kind].map(|kind| self.read(kind));
                MicroOp::Select { dst: self.write(kind), bit, a, b }
            }
            (8 | 9, Bit | Word) => {
                let [a, b, c] = [kind; 3].map(|kind| self.read(kind));
                MicroOp::MulAdd { dst: self.write(kind), a, b, c, subtract: flag }
            }
            (10, Word) => {
                let (a, b, shift) = (self.read(Word), self.read(Word), self.dice.below(63) as u8);
                let round_up = site % 2 == 0;
                MicroOp::MulShift { dst: self.write(Word), a, b, shift, signed: flag, round_up }
            }
            (11, Word) => MicroOp::Planes { src: self.read(Word), planes: self.chosen(64) },
            (12, Word) => {
                let planes = (0..self.dice.pick(&[0, 1, 5, 64])).map(|_| self.read(Bit)).collect();
                MicroOp::FromPlanes { planes, dst: self.write(Word) }
            }
            (10..13, Bit) => {
                let width = self.dice.pick(&[1, 3, 64, 70, 128]);
                if flag {
                    let src = self.tensor(Bit, len * width);
                    return MicroOp::Columns { src, width, columns: self.chosen(width) };
                }
                let columns = (0..width).map(|_| self.read(Bit)).collect();
                MicroOp::FromColumns { dst: self.slot(Bit, len * width), columns }
            }
            (8..13, _) => {
                let [a, b, c, d] = [Label; 4].map(|kind| self.read(kind));
                let dst = self.write(Label);
                if flag {
                    return MicroOp::Evaluate { dst, table: [c, d], a, b, site };
                }
                let table = [self.write(Label), self.write(Label)];
                MicroOp::Garble { dst, table, a, b, evaluator: Party::P1, site }
            }
            _ => {
                let src = self.read(kind);
                let bytes = if kind == Word { self.dice.pick(&[1, 2, 5, 8, 8]) } else { 0 };
                self.items += self.dice.pick(&[1, 300]);
                self.sweep.ops.push(MicroOp::Put { item: self.items, src });
                self.sweep.ops.push(MicroOp::Send { to: Party::P1, src, bytes });
                MicroOp::Digest { digest: SEEN, src, bytes }
            }
        }
    }

    fn chosen(&mut self, width: usize) -> Vec<(u32, Reg)> {
        (0..self.dice.below(5)).map(|_| (self.dice.below(width) as u32, self.write(Bit))).collect()
    }
}

/// The other end of `original`: it gets what was put, in the opposite order, or else receives what
/// was sent. Either way it ends with the same digest.
pub fn other_end(original: &Segment, from_tape: bool) -> Segment {
    let mut segment = Segment { slots: original.slots.clone(), ..Segment::default() };
    for instruction in &original.code {
        let Instruction::Run(sweep) = instruction else {
            if matches!(instruction, Instruction::Loop { .. } | Instruction::End) {
                segment.code.push(instruction.clone());
            }
            continue;
        };
        let (mut registers, mut ops) = (vec![], vec![]);
        for pair in sweep.ops.windows(2) {
            let [MicroOp::Put { item, src }, MicroOp::Send { bytes, .. }] = *pair else { continue };
            let (kind, dst) =
                (sweep.kind(src, &original.slots).unwrap(), Reg(registers.len() as u32));
            registers.push(Register::Scratch(kind));
            if item % 2 == 0 {
                registers[dst.0 as usize] = Register::Write(Slot(segment.slots.len() as u32));
                segment.slots.push(SlotType { kind, len: sweep.len });
            }
            match from_tape {
                true => ops.insert(0, MicroOp::Get { item, dst }),
                false => ops.push(MicroOp::Receive { from: Party::P0, dst, bytes }),
            }
            ops.push(MicroOp::Digest { digest: SEEN, src: dst, bytes });
        }
        segment.code.push(Instruction::Run(Sweep {
            len: sweep.len,
            tile: sweep.tile,
            registers,
            ops,
        }));
    }
    segment
}
