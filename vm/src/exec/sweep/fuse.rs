//! Joins neighbouring draws and ring operations into chains, which take one pass over a tile.
//!
//! A result is stored only if something reads it other than the next step, and a draw that one
//! step reads is made by that step.

use tetrad_bytecode::{BinaryOp, Kind, PartySet, Sweep};

use super::op::Place;
use crate::kernels::chain::{Action, BLOCK, ChainOp, Factor, MOST_OPERANDS, MOST_STREAMS, Source};

/// On a shorter tile, starting a chain costs more than it saves.
pub(super) const FEWEST_WORDS: usize = 2 * BLOCK;
const MOST_STEPS: usize = 64;

/// The parts of all the chains of a sweep, end to end.
#[derive(Default)]
pub(super) struct Chains {
    steps: Vec<ChainOp>,
    /// Ascending within a chain, each with whether it advances from block to block.
    operands: Vec<(Place, bool)>,
    /// The key and site of each stream.
    draws: Vec<(PartySet, u32)>,
}

/// Where one chain's steps, operands and draws lie in its [`Chains`].
#[derive(Clone, Copy)]
pub(super) struct Chain {
    pub kind: Kind,
    starts: [u32; 3],
    lens: [u8; 3],
}

impl Chain {
    #[inline]
    fn part<T>(self, index: usize, all: &[T]) -> &[T] {
        &all[self.starts[index] as usize..][..self.lens[index].into()]
    }

    #[inline]
    pub fn steps(self, all: &Chains) -> &[ChainOp] {
        self.part(0, &all.steps)
    }

    #[inline]
    pub fn operands(self, all: &Chains) -> &[(Place, bool)] {
        self.part(1, &all.operands)
    }

    #[inline]
    pub fn draws(self, all: &Chains) -> &[(PartySet, u32)] {
        self.part(2, &all.draws)
    }
}

/// A place that an operation reads.
#[derive(Clone, Copy)]
pub(super) struct Input {
    pub place: Place,
    /// Whether all its blocks are equal.
    pub is_uniform: bool,
}

/// A place that an operation writes.
#[derive(Clone, Copy)]
pub(super) struct Output {
    pub place: Place,
    /// How often the value is read, or `KEPT`.
    pub reads: u32,
}

/// The reads of a value that outlives the sweep.
pub(super) const KEPT: u32 = u32::MAX;

/// For each operation, how often the value that it writes last is read.
pub(super) fn count_reads(sweep: &Sweep) -> Vec<u32> {
    let (mut later, mut counts) = (vec![0u32; sweep.registers.len()], vec![0; sweep.ops.len()]);
    for (op, count) in sweep.ops.iter().zip(&mut counts).rev() {
        op.for_each_write(|reg| *count = std::mem::take(&mut later[reg.0 as usize]));
        op.for_each_read(|reg| later[reg.0 as usize] += 1);
    }
    counts
}

pub(super) fn action(op: BinaryOp) -> Option<Action> {
    Some(match op {
        BinaryOp::Add => Action::Add,
        BinaryOp::Sub => Action::Sub,
        BinaryOp::Mul => Action::Mul,
        BinaryOp::Xor => Action::Xor,
        BinaryOp::And => Action::And,
        _ => return None,
    })
}

struct Usage {
    place: Place,
    /// What the steps call it so far.
    number: u8,
    /// Whether the chain reads a value that was there before it.
    is_incoming: bool,
    /// Of the value that was stored last.
    reads_left: u32,
}

#[derive(Default)]
pub(super) struct Fuser {
    pub ended: Chains,
    kind: Option<Kind>,
    steps: Vec<ChainOp>,
    usages: Vec<Usage>,
    draws: Vec<(PartySet, u32)>,
    /// The result of the last step, which is not stored yet.
    held: Option<Output>,
    /// Draws that wait for their one reader.
    postponed: Vec<(Output, Source)>,
}

impl Fuser {
    /// Readies the chain for an operation on `kind`, and gives the old one if that had to end.
    pub fn admit(&mut self, kind: Kind) -> Option<Chain> {
        // An operation takes up to four more operands, and a postponed draw may take one.
        let is_full = self.usages.len() + self.postponed.len() + 5 > MOST_OPERANDS
            || self.draws.len() == MOST_STREAMS
            || self.steps.len() > MOST_STEPS;
        let ended = if self.kind == Some(kind) && !is_full { None } else { self.finish() };
        self.kind = Some(kind);
        ended
    }

    pub fn draw(&mut self, output: Output, key: PartySet, site: u32) {
        let source = Source::Stream(self.draws.len() as u8);
        self.draws.push((key, site));
        match output.reads {
            1 => self.postponed.push((output, source)),
            _ => self.make(output, source),
        }
    }

    pub fn binary(&mut self, output: Output, action: Action, a: Input, b: Input) {
        let (first, action, second) = match (self.holds(b) && !self.holds(a), action) {
            (true, Action::Sub) => (b, Action::SubFrom, a),
            (true, _) => (b, action, a),
            (false, _) => (a, action, b),
        };
        self.start(first);
        let source = self.source(second);
        self.push(action, source, Factor::None);
        self.held = Some(output);
    }

    /// `c + a * b`, or `c - a * b`.
    pub fn mul_add(&mut self, output: Output, [a, b, c]: [Input; 3], subtract: bool) {
        let on_bits = self.kind == Some(Kind::Bit);
        let [times, plus, reversed] = match (on_bits, subtract) {
            (true, _) => [Action::And, Action::Xor, Action::Xor],
            (false, true) => [Action::Mul, Action::Sub, Action::SubFrom],
            (false, false) => [Action::Mul, Action::Add, Action::Add],
        };
        let (a, b) = if self.holds(b) || self.is_postponed(b) { (b, a) } else { (a, b) };
        if self.is_postponed(b) || self.holds(a) {
            self.start(a);
            for (action, input) in [(times, b), (reversed, c)] {
                let source = self.source(input);
                self.push(action, source, Factor::None);
            }
        } else {
            self.start(c);
            let (source, factor) = (self.source(a), self.read(b));
            self.push(
                plus,
                source,
                if on_bits { Factor::Bits(factor) } else { Factor::Words(factor) },
            );
        }
        self.held = Some(output);
    }

    pub fn finish(&mut self) -> Option<Chain> {
        let kind = self.kind.take()?;
        while let Some((output, source)) = self.postponed.pop() {
            self.make(output, source);
        }
        self.store();

        let Fuser { steps, usages, draws, ended, .. } = self;
        let starts =
            [ended.steps.len(), ended.operands.len(), ended.draws.len()].map(|it| it as u32);
        let lens = [steps.len(), usages.len(), draws.len()].map(|it| it as u8);
        usages.sort_unstable_by_key(|usage| usage.place);
        let mut ranks = [0; MOST_OPERANDS];
        for (rank, Usage { place, number, is_incoming, reads_left }) in (0..).zip(usages.drain(..))
        {
            ranks[usize::from(number)] = rank;
            ended.operands.push((place, is_incoming || reads_left > 0));
        }
        ended.steps.extend(steps.drain(..).map(|step| step.renumbered(&ranks)));
        ended.draws.append(draws);
        Some(Chain { kind, starts, lens })
    }

    fn holds(&self, input: Input) -> bool {
        // A postponed draw may have taken the place of a result that nothing reads.
        self.held.is_some_and(|held| held.place == input.place) && !self.is_postponed(input)
    }

    fn is_postponed(&self, input: Input) -> bool {
        self.postponed.iter().any(|(output, _)| output.place == input.place)
    }

    fn push(&mut self, action: Action, source: Source, factor: Factor) {
        self.steps.push(ChainOp { action, source, factor, store: None });
    }

    fn make(&mut self, output: Output, source: Source) {
        self.store();
        self.push(Action::Set, source, Factor::None);
        self.held = Some(output);
    }

    /// Makes `input` the running value.
    fn start(&mut self, input: Input) {
        let is_held = self.holds(input);
        if let Some(held) = self.held.as_mut().filter(|held| is_held && held.reads != KEPT) {
            held.reads -= 1;
        }
        self.store();
        if !is_held {
            let source = self.source(input);
            self.push(Action::Set, source, Factor::None);
        }
    }

    /// Has the last step store its result, if that has readers left.
    fn store(&mut self) {
        let Some(output) = self.held.take().filter(|held| held.reads > 0) else { return };
        let operand = self.operand(output.place, false);
        self.usages[usize::from(operand)].reads_left = output.reads;
        self.steps.last_mut().expect("a step made the result").store = Some(operand);
    }

    fn source(&mut self, input: Input) -> Source {
        match self.postponed.iter().position(|(output, _)| output.place == input.place) {
            Some(index) => self.postponed.swap_remove(index).1,
            None => Source::Operand(self.read(input)),
        }
    }

    fn read(&mut self, input: Input) -> u8 {
        let operand = self.operand(input.place, !input.is_uniform);
        let reads_left = &mut self.usages[usize::from(operand)].reads_left;
        if *reads_left != KEPT {
            *reads_left = reads_left.saturating_sub(1);
        }
        operand
    }

    fn operand(&mut self, place: Place, is_incoming: bool) -> u8 {
        let known = self.usages.iter().position(|usage| usage.place == place);
        known.unwrap_or_else(|| {
            self.usages.push(Usage {
                place,
                number: self.usages.len() as u8,
                is_incoming,
                reads_left: 0,
            });
            self.usages.len() - 1
        }) as u8
    }
}
