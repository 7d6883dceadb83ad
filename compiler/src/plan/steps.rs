//! Finds the steps of a program: the nonlinear parts for which there is a choice of method.
//!
//! An *origin* is all that one source expression does, the library functions that it calls
//! included. A step is an origin, or several that form one circuit or one tree of products.

use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;

use crate::ir::{BinaryOp, Elem, Node, Op, Span, Value, World};
use crate::lower::{Unit, widest_confining_method};
use crate::options::Choice;

pub(crate) struct Steps {
    /// Of each value.
    pub origins: Vec<u32>,
    /// Of each origin.
    pub spans: Vec<Span>,
    pub step_of: Vec<Option<usize>>,
    pub list: Vec<StepInfo>,
    /// Whether some block is garbled whatever is chosen.
    pub always_garbles: bool,
}

#[derive(Default)]
pub(crate) struct StepInfo {
    pub span: Span,
    /// Whether it has adders, whose radix matters.
    has_adders: bool,
    /// Whether it has circuits that no block keeps from being garbled.
    may_garble: bool,
    /// Whether an operation with a ring form is outside any block.
    has_free_arithmetic: bool,
    /// The last method that it may take, if its traffic is bounded.
    widest: Option<Choice>,
    /// About how many AND gates it has when garbled, in part or whole.
    pub garbled: [GateCount; 2],
}

#[derive(Clone, Copy, Default)]
pub(crate) struct GateCount {
    /// In the code.
    pub distinct: f64,
    /// In a run.
    pub executed: f64,
}

/// The optimiser does not build larger circuits just to see what they would cost.
const MOST_GATES_TO_TRY: f64 = 40_000.0;

impl StepInfo {
    pub fn candidates(&self) -> Vec<Choice> {
        let small =
            |whole: usize| self.may_garble && self.garbled[whole].distinct <= MOST_GATES_TO_TRY;
        let offered = [
            (Choice::Ripple, true),
            (Choice::Radix2, self.has_adders),
            (Choice::Radix4, true),
            (Choice::GarbledParts, self.has_adders && self.has_free_arithmetic && small(0)),
            (Choice::Garbled, small(1)),
        ];
        let offered = offered.into_iter().filter(|offer| offer.1).map(|offer| offer.0);
        offered.filter(|&choice| self.widest.is_none_or(|widest| choice <= widest)).collect()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    /// Public, or only moves elements.
    Free,
    /// Has a ring form.
    Arithmetic,
    /// Single gates on bits.
    Gates,
    /// Needs an adder or the like.
    Circuit,
}

fn role(unit: &Unit, node: &Node) -> Role {
    let arg = |position: usize| &unit.program[node.args[position]].ty;
    match node.op {
        _ if !node.ty.secret => Role::Free,
        Op::Binary(BinaryOp::Less | BinaryOp::Equal) | Op::Bits | Op::Confine(..) => Role::Circuit,
        Op::Wires | Op::Precedes => Role::Circuit,
        Op::Binary(_) | Op::Select | Op::Sum(_) | Op::Circuit(_) if node.ty.elem == Elem::Bit => {
            Role::Gates
        }
        Op::Binary(BinaryOp::Shl) if !arg(1).secret => Role::Arithmetic,
        Op::Binary(BinaryOp::Add | BinaryOp::Sub | BinaryOp::Mul) => Role::Arithmetic,
        Op::Binary(_) => Role::Circuit,
        Op::Cast if arg(0).elem == Elem::Fix => Role::Circuit,
        Op::Select | Op::Sum(_) | Op::MatMul | Op::Truncate(_) => Role::Arithmetic,
        _ => Role::Free,
    }
}

/// A rough count of the AND gates for one element of a garbled node.
fn garbled_gates(unit: &Unit, value: Value) -> f64 {
    let node = &unit.program[value];
    let width = |position: usize| f64::from(unit.ranges[node.args[position].index()].width());
    let product =
        || match unit.program[node.args[1]].ty.secret && unit.program[node.args[0]].ty.secret {
            true => width(0) * width(1) / 2.0,
            false => 2.0 * width(0),
        };
    match node.op {
        Op::Circuit(index) => {
            let circuit = &unit.program.circuits[index as usize];
            let ands = circuit.gates.iter().filter(|gate| matches!(gate, crate::ir::Gate::And(..)));
            ands.count() as f64 / circuit.outputs.len() as f64
        }
        Op::Bits => 1.0,
        Op::Binary(BinaryOp::Xor) | Op::Sum(_) if node.ty.elem == Elem::Bit => 0.0,
        Op::Binary(BinaryOp::Mul) => product(),
        Op::Binary(BinaryOp::Div | BinaryOp::Rem) => width(0) * width(1) / 2.0,
        Op::MatMul => product() * unit.program[node.args[0]].ty.shape[2] as f64,
        Op::Sum(axis) => width(0) * unit.program[node.args[0]].ty.shape[axis] as f64,
        _ => width(node.args.len() - 1),
    }
}

/// Whether `user` continues the circuit or the product that `source` is part of.
fn continues(source: &Node, user: &Node) -> bool {
    let is_product = |node: &Node| node.op == Op::Binary(BinaryOp::Mul) && node.ty.secret;
    let compares = matches!(source.op, Op::Binary(BinaryOp::Less | BinaryOp::Equal));
    let on_bits = source.ty.elem == Elem::Bit && user.ty.elem == Elem::Bit && !compares;
    // A garbled comparison can give its bit to the ring without a further round.
    let converts = compares && user.op == Op::Cast;
    source.ty.secret
        && source.world == user.world
        && (on_bits || converts || (is_product(source) && is_product(user)))
}

pub(crate) fn find(unit: &Unit) -> Steps {
    let program = &unit.program;
    let (mut numbers, mut spans) = (FxHashMap::default(), Vec::new());
    let mut number = |node: &Node| {
        *numbers.entry(node.span).or_insert_with(|| {
            spans.push(node.span);
            spans.len() as u32 - 1
        })
    };
    let origins: Vec<u32> = program.nodes.iter().map(&mut number).collect();

    let mut groups = UnionFind::<u32>::new(spans.len());
    let mut chooses = vec![false; spans.len()];
    for (node, &origin) in program.nodes.iter().zip(&origins) {
        let mut continued = false;
        for arg in node.args.iter().filter(|&&arg| continues(&program[arg], node)) {
            groups.union(origin, origins[arg.index()]);
            continued = true;
        }
        chooses[origin as usize] |= match role(unit, node) {
            _ if node.world == World::Garbled => false,
            Role::Free => false,
            Role::Arithmetic => continued || node.world == World::Bool,
            Role::Gates => !matches!(node.op, Op::Binary(BinaryOp::Xor) | Op::Sum(_)),
            Role::Circuit => true,
        };
    }
    let (mut step_of_group, mut list) = (vec![None; spans.len()], Vec::new());
    for origin in (0..spans.len()).filter(|&origin| chooses[origin]) {
        step_of_group[groups.find_mut(origin as u32) as usize].get_or_insert_with(|| {
            list.push(StepInfo { span: spans[origin], ..StepInfo::default() });
            list.len() - 1
        });
    }
    let step_of =
        (0..spans.len() as u32).map(|origin| step_of_group[groups.find_mut(origin) as usize]);
    let always_garbles = program.nodes.iter().any(|node| node.world == World::Garbled);
    let mut steps = Steps { origins, step_of: step_of.collect(), spans, list, always_garbles };
    describe(unit, &mut steps);
    steps
}

fn describe(unit: &Unit, steps: &mut Steps) {
    let mut repeats = vec![1.0];
    for value in unit.program.values() {
        let (node, times) = (&unit.program[value], repeats[repeats.len() - 1]);
        match node.op {
            Op::Loop(count) => repeats.push(times * count as f64),
            Op::End => drop(repeats.pop()),
            _ => {}
        }
        let (step, role) = (steps.step_of[steps.origins[value.index()] as usize], role(unit, node));
        let Some(step) = step.filter(|_| role != Role::Free && node.world != World::Garbled) else {
            continue;
        };
        let step = &mut steps.list[step];
        if let Op::Confine(low, high) = node.op {
            step.widest = Some(widest_confining_method(low, high, node.ty.elements()));
        }
        let divides = node.op == Op::Binary(BinaryOp::Div) && node.ty.elem == Elem::Fix;
        step.has_adders |=
            role == Role::Circuit || (role == Role::Arithmetic && node.world == World::Bool);
        step.may_garble |= role != Role::Arithmetic && node.world != World::Bool;
        step.has_free_arithmetic |=
            (role == Role::Arithmetic || divides) && node.world == World::Any;
        let gates = garbled_gates(unit, value);
        let columns = match node.ty.shape.last() {
            Some(&last) if node.ty.elem == Elem::Bit && role == Role::Gates => last.min(256) as f64,
            _ => 1.0,
        };
        let counted = if role == Role::Arithmetic || divides { 1 } else { 0 };
        for count in &mut step.garbled[counted..] {
            count.distinct += gates * columns;
            count.executed += gates * node.ty.elements() as f64 * times;
        }
    }
}
