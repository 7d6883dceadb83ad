//! Lowers the tensor IR to the gate net.
//!
//! A word lives in the ring, or as the wires of its bits, and is converted only when an operation
//! needs the other form. Operators without a ring form call the circuits in the standard library.

mod arithmetic;
mod compare;
mod confine;
mod convert;
mod fuse;
mod library;
mod logic;
mod loops;
mod mode;
mod movement;
mod net;
mod openings;
mod public;
mod rows;
mod scalarise;
mod tensors;
mod verify;

use std::rc::Rc;
use std::sync::Arc;

use tetrad_bytecode::limits::{MAX_ELEMENTS, MAX_ITERATIONS, MAX_LOOP_DEPTH};
use tetrad_bytecode::{Kind, PartySet};

pub(crate) use confine::widest_confining_method;
pub(crate) use fuse::fuse;
pub(crate) use library::LibraryCache;
use mode::Mode;
pub(crate) use net::{Gate, LEFT, Net, RIGHT};

use crate::dag::{self, Id, Place, Regions};
use crate::error::CompileError;
use crate::ir::{self, BinaryOp, Data, Elem, Op, Value};
use crate::options::{Choice, Options};
use crate::passes::{Range, ranges};

type Result<T> = std::result::Result<T, CompileError>;

/// Beyond this, the net and the bytecode would take gigabytes.
const MAX_GATES: usize = 4_000_000;

/// A program with the analyses that lowering reads.
pub(crate) struct Unit {
    pub program: ir::Program,
    pub ranges: Vec<Range>,
    uses: Vec<u32>,
    /// How many uses read more of a word than the bits that its range needs.
    ring_uses: Vec<u32>,
    openness: openings::Openness,
}

impl Unit {
    pub fn new(program: ir::Program, options: &Options) -> Unit {
        let mut ranges = match options.runs("narrow") {
            true => ranges(&program),
            false => program.nodes.iter().map(|node| Range::of(node.ty.elem)).collect(),
        };
        let mut uses = vec![0; program.nodes.len()];
        let outputs = program.outputs.iter().map(|output| &output.value);
        for value in program.nodes.iter().flat_map(|node| &node.args).chain(outputs) {
            uses[value.index()] += 1;
        }
        // A divider skips the steps for bits that its quotient is assumed not to have.
        for value in program.values().filter(|&value| matches!(program[value].op, Op::Assume(..))) {
            let source = program[value].args[0];
            if program[source].op == Op::Binary(BinaryOp::Div) && uses[source.index()] == 1 {
                ranges[source.index()] = ranges[value.index()];
            }
        }
        let mut ring_uses = uses.clone();
        let reads_bits = |node: &&ir::Node| matches!(node.op, Op::Reveal(_) | Op::Bits | Op::Wires);
        program.nodes.iter().filter(reads_bits).for_each(|it| ring_uses[it.args[0].index()] -= 1);
        Unit { openness: openings::Openness::of(&program), program, ranges, uses, ring_uses }
    }
}

pub(crate) struct Lowered {
    pub net: Net,
    pub outputs: Vec<Id>,
    /// The gates that run even if nothing uses them: each `Break`, and the program's own openings.
    pub effects: Vec<Id>,
    /// What those openings reveal, in words.
    pub reveals: Vec<Arc<str>>,
}

impl Lowered {
    pub fn roots(&self) -> Vec<Id> {
        [&self.outputs[..], &self.effects].concat()
    }
}

/// Who knows the inputs and the random values.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Secrecy {
    Shared,
    /// For a trusted party.
    Clear,
}

/// `plan` gives each value the origin that it is charged to, and the choice for it.
pub(crate) fn lower(
    unit: &Unit,
    cache: &LibraryCache,
    secrecy: Secrecy,
    plan: &dyn Fn(Value) -> (u32, Choice),
) -> Result<Lowered> {
    let mut net = Net::new(Regions::default());
    let mut lowering = Lowering::new(&mut net, unit, cache, secrecy, plan, &[]);
    let outputs = lowering.run()?;
    let Lowering { effects, reveals, .. } = lowering;
    Ok(Lowered { net, outputs, effects, reveals })
}

/// The forms in which a value exists so far.
#[derive(Clone, Default)]
struct Form {
    /// A word in the ring.
    ring: Option<Id>,
    /// A word's bits, if it was computed as bits: lowest first, and the last repeats upwards.
    /// For a bit tensor, one wire for each position of some trailing axes.
    wires: Option<Rc<[Id]>>,
    /// A ring word's bits once they were needed: shared, and garbled.
    converted: [Option<Rc<[Id]>>; 2],
    /// A product before its truncation.
    unscaled: Option<arithmetic::Unscaled>,
}

impl Form {
    fn ring(word: Id) -> Form {
        Form { ring: Some(word), ..Form::default() }
    }

    fn wires(wires: impl Into<Rc<[Id]>>) -> Form {
        Form { wires: Some(wires.into()), ..Form::default() }
    }

    /// A tensor that is one node.
    fn whole(elem: Elem, id: Id) -> Form {
        if elem == Elem::Bit { Form::wires([id]) } else { Form::ring(id) }
    }
}

struct Lowering<'a> {
    net: &'a mut Net,
    unit: &'a Unit,
    cache: &'a LibraryCache<'a>,
    secrecy: Secrecy,
    plan: &'a dyn Fn(Value) -> (u32, Choice),
    /// A library function's arguments, which stand for its inputs.
    arguments: &'a [Id],
    forms: Vec<Form>,
    /// Of the value being lowered.
    mode: Mode,
    loops: Vec<loops::OpenLoop>,
    effects: Vec<Id>,
    reveals: Vec<Arc<str>>,
}

impl<'a> Lowering<'a> {
    fn new(
        net: &'a mut Net,
        unit: &'a Unit,
        cache: &'a LibraryCache<'a>,
        secrecy: Secrecy,
        plan: &'a dyn Fn(Value) -> (u32, Choice),
        arguments: &'a [Id],
    ) -> Lowering<'a> {
        let mode = Mode::new(ir::World::Any, Choice::Ripple);
        let (forms, loops) = (Vec::with_capacity(unit.program.nodes.len()), Vec::new());
        let (effects, reveals) = Default::default();
        Lowering {
            net,
            unit,
            cache,
            secrecy,
            plan,
            arguments,
            forms,
            mode,
            loops,
            effects,
            reveals,
        }
    }

    fn run(&mut self) -> Result<Vec<Id>> {
        for value in self.unit.program.values() {
            let (origin, choice) = (self.plan)(value);
            self.net.origin = origin;
            self.mode = Mode::new(self.node(value).world, choice);
            let before = self.net.size();
            let form = self.with_opened_operands_shared(value, Self::lower)?;
            self.forms.push(form);
            self.check_limits(before, self.node(value).span)?;
            if self.net.size() > MAX_GATES {
                return Err(CompileError::TooManyGates { limit: MAX_GATES });
            }
        }
        self.unit.program.outputs.iter().map(|output| self.whole(output.value)).collect()
    }

    /// Refuses what the bytecode could not hold, among the nodes from `first` on.
    fn check_limits(&self, first: usize, span: ir::Span) -> Result<()> {
        let mut lengths = (first..self.net.size()).map(|id| self.net.place(Id(id as u32)).len);
        let regions = &self.net.regions;
        let cause = if let Some(len) = lengths.find(|&len| len > MAX_ELEMENTS) {
            format!(
                "it needs a tensor of {len} elements, and the limit is 2^{}",
                MAX_ELEMENTS.ilog2()
            )
        } else if regions.repeats(regions.last()) > MAX_ITERATIONS {
            format!("it runs more than 2^{} times", MAX_ITERATIONS.ilog2())
        } else if regions.depth() > MAX_LOOP_DEPTH {
            format!("it lies inside more than {MAX_LOOP_DEPTH} loops")
        } else {
            return Ok(());
        };
        Err(CompileError::TooLarge { span, cause })
    }

    fn lower(&mut self, value: Value) -> Result<Form> {
        let node = self.node(value);
        let (elem, args) = (node.ty.elem, &node.args[..]);
        let (kind, len) = (kind_of(elem), node.ty.elements());
        Ok(match &node.op {
            Op::Const(Data::Splat(word)) => Form::whole(elem, self.net.splat(kind, len, *word)),
            Op::Const(Data::Full(words)) => {
                Form::whole(elem, self.net.constant(kind, words.clone()))
            }
            &Op::Input(index) => Form::whole(elem, self.input(index, kind, len)),
            Op::Random => Form::whole(elem, self.random(Gate::Random, kind, len)),
            Op::Require(_) | Op::Assume(..) | Op::Reinterpret => self.relabel(value, args[0]),
            &Op::Confine(low, high) => self.confine(value, low, high)?,
            Op::Loop(steps) => self.enter_loop(value, *steps),
            Op::Carry => self.carry(value)?,
            Op::Next => self.next(value)?,
            Op::End => self.leave_loop(value)?,
            Op::Cheapest(_) => self.relabel(value, args[0]),
            Op::Reveal(what) => self.reveal(args[0], what.as_ref())?,
            Op::Permutation => Form::ring(self.random(Gate::Permutation, kind, len)),
            Op::Take => self.take(value)?,
            Op::Scatter | Op::Scan | Op::Order => self.on_rows(value)?,
            Op::Wires => {
                let planes = self.any_planes(args[0], self.width(value))?;
                self.word_from_planes(value, &planes)
            }
            Op::Precedes => Form::wires([self.precedes(args)?]),
            Op::View(_) | Op::Update(_) | Op::Concat(_) | Op::Gather => self.movement(value)?,
            Op::Bits => Form::wires(self.planes_extended(args[0], 64)?),
            Op::FromBits => self.word_from_bits(value),
            &Op::Circuit(index) => self.file_circuit(value, index),
            &Op::Sum(axis) if elem == Elem::Bit => self.parity(args[0], axis),
            Op::Binary(_) | Op::Select if self.elem(args[1]) == Elem::Bit => self.bitwise(value),
            op if op.is_pure() && args.iter().all(|&arg| self.is_public(arg)) => {
                self.public(value)?
            }
            Op::Select => self.select(value)?,
            Op::Cast => self.cast(value)?,
            &Op::Truncate(shift) => self.truncate(value, shift)?,
            Op::MatMul => self.matmul(value)?,
            &Op::Sum(axis) => self.sum(value, axis)?,
            &Op::Binary(op) => self.binary(value, op, args[0], args[1])?,
        })
    }

    fn binary(&mut self, value: Value, op: BinaryOp, a: Value, b: Value) -> Result<Form> {
        match op {
            BinaryOp::Add | BinaryOp::Sub => self.add(value, op == BinaryOp::Sub, a, b),
            BinaryOp::Mul => self.multiply(value, a, b),
            BinaryOp::Div if self.elem(a) == Elem::Fix => self.fix_divide(value, a, b),
            BinaryOp::Div | BinaryOp::Rem => self.int_divide(value, op == BinaryOp::Rem, a, b),
            BinaryOp::Shl | BinaryOp::Shr => self.shift(value, op == BinaryOp::Shl, a, b),
            BinaryOp::And | BinaryOp::Xor => self.word_logic(value, op == BinaryOp::And, a, b),
            BinaryOp::Less => Ok(Form::wires([self.less(a, b)?])),
            BinaryOp::Equal => Ok(Form::wires([self.equal(a, b)?])),
        }
    }

    fn secret_holders(&self) -> PartySet {
        if self.secrecy == Secrecy::Clear { PartySet::ALL } else { PartySet::NONE }
    }

    fn input(&mut self, index: u32, kind: Kind, len: usize) -> Id {
        if let Some(&argument) = self.arguments.get(index as usize) {
            return argument;
        }
        let place = Place { holders: self.secret_holders(), ..Place::public(kind, len) };
        self.net.intern(dag::Op::Own(Gate::Input(index)), &[], place)
    }

    /// Fresh in every step of the current loop.
    fn random(&mut self, gate: Gate, kind: Kind, len: usize) -> Id {
        let place = Place { holders: self.secret_holders(), ..Place::public(kind, len) };
        self.net.place_gate(gate, &[], place)
    }

    /// The same words under another type or a narrower range.
    fn relabel(&mut self, value: Value, source: Value) -> Form {
        let mut form = Form { unscaled: None, ..self.forms[source.index()].clone() };
        if self.elem(value) != Elem::Bit {
            for wires in form.converted.iter_mut().chain([&mut form.wires]).flatten() {
                *wires = self.trimmed(value, wires).into();
            }
        }
        form
    }

    fn node(&self, value: Value) -> &'a ir::Node {
        &self.unit.program[value]
    }

    fn elem(&self, value: Value) -> Elem {
        self.node(value).ty.elem
    }

    fn shape(&self, value: Value) -> &'a [usize] {
        &self.node(value).ty.shape
    }

    fn len(&self, value: Value) -> usize {
        self.node(value).ty.elements()
    }

    fn range(&self, value: Value) -> Range {
        self.unit.ranges[value.index()]
    }

    fn width(&self, value: Value) -> usize {
        self.range(value).width() as usize
    }

    fn frac_bits(&self) -> u32 {
        self.unit.program.frac_bits
    }

    fn is_public(&self, value: Value) -> bool {
        let form = &self.forms[value.index()];
        match (&form.wires, form.ring) {
            (Some(wires), _) => {
                wires.iter().all(|&wire| self.net.is_public(wire) && !self.net.is_garbled(wire))
            }
            (None, ring) => ring.is_some_and(|word| self.net.is_public(word)),
        }
    }

    /// The value of a constant whose elements are all equal.
    fn as_splat(&self, value: Value) -> Option<u64> {
        self.net.as_splat(self.forms[value.index()].ring?)
    }
}

fn kind_of(elem: Elem) -> Kind {
    if elem == Elem::Bit { Kind::Bit } else { Kind::Word }
}
