//! Decides whether a loop's steps are independent, and what part each of its nodes plays.

use rustc_hash::FxHashMap;
use tetrad_bytecode::{Axis, Layout};

use super::affine::Affines;
use crate::ir::layouts::{bounds, for_each_address, is_injective};
use crate::ir::{BinaryOp, Elem, Extent, Node, Op, Program, Value};

/// Bounds on the work of telling the places of one variable apart.
const MOST_ACCESSES: usize = 256;
const MOST_ADDRESSES: i128 = 1 << 24;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    /// The same in every step.
    Invariant,
    /// Depends on the step, but on no earlier one.
    Varying,
    /// A state of this variable, which is only read and written place by place.
    Version(usize),
    /// What this cell held when the step began, plus something that depends on no earlier step.
    Running(usize),
}

/// The elements that a view or an update addresses in step `i`: the layout's, moved by `step * i`
/// and by multiples of values that the loop does not change.
#[derive(Clone, PartialEq)]
pub(super) struct Place {
    pub layout: Layout,
    pub step: i64,
    pub terms: Vec<(Value, i64)>,
}

impl Place {
    /// The addresses of all steps, but for the terms.
    pub fn over(&self, steps: usize) -> Layout {
        let mut layout = self.layout.clone();
        layout.axes.insert(0, Axis { size: steps, stride: self.step });
        layout
    }
}

/// A whole variable, or one place in it that the loop writes.
pub(super) struct Cell {
    pub variable: usize,
    pub place: Option<Place>,
    /// What it holds when a step ends.
    pub last: Value,
    /// An addition, subtraction or XOR that accumulates into it.
    pub accumulated_by: Option<Value>,
}

impl Cell {
    pub fn moves(&self) -> bool {
        self.place.as_ref().is_some_and(|place| place.step != 0)
    }
}

pub(super) struct Rewrite {
    pub extent: Extent,
    /// For each node of the loop.
    roles: Vec<Role>,
    pub cells: Vec<Cell>,
    /// For each view and update whose shift is affine in the counter.
    pub places: FxHashMap<Value, Place>,
    /// Reads of what was written earlier in the same step.
    pub forwarded: FxHashMap<Value, Value>,
    /// The most elements in a tensor that one step computes.
    pub largest_in_step: usize,
}

impl Rewrite {
    pub fn of(program: &Program, affines: &Affines, extent: Extent) -> Option<Rewrite> {
        let moves_rows =
            |op: &Op| matches!(op, Op::Permutation | Op::Take | Op::Scatter | Op::Scan | Op::Order);
        let mut nodes = extent.body().chain([extent.end]).map(|value| &program[value]);
        if nodes.any(|node| node.needs_checkpoint() || moves_rows(&node.op)) {
            return None;
        }
        let mut plan = Rewrite {
            extent,
            roles: vec![Role::Varying],
            cells: Vec::new(),
            places: FxHashMap::default(),
            forwarded: FxHashMap::default(),

            largest_in_step: 1,
        };
        for (variable, (carry, next)) in extent.variables().enumerate() {
            plan.add_variable(program, affines, variable, carry, program[next].args[1])?;
        }
        let mut accesses: Vec<Vec<Value>> = vec![Vec::new(); extent.carries as usize];
        let mut depth = 0;
        for value in extent.body() {
            let node = &program[value];
            depth += usize::from(matches!(node.op, Op::Loop(_)));
            depth -= usize::from(node.op == Op::End);
            let place = place_of(affines, extent.head, node).filter(|place| {
                place.terms.iter().all(|term| plan.role(term.0) == Role::Invariant)
            });
            plan.places.extend(place.map(|place| (value, place)));
            let role = match node.args.first().map(|&first| plan.role(first)) {
                Some(Role::Version(variable)) if depth == 0 => {
                    accesses[variable].push(value);
                    (accesses[variable].len() <= MOST_ACCESSES).then_some(())?;
                    plan.access(program, variable, value)?
                }
                _ => plan.operation(program, value)?,
            };
            plan.roles.push(role);
            plan.measure(program, value);
        }
        let ends_well = |(index, cell): (usize, &Cell)| match plan.role(cell.last) {
            Role::Invariant | Role::Varying => true,
            role => role == Role::Running(index),
        };
        let independent = plan.cells.iter().enumerate().all(ends_well)
            && accesses.iter().enumerate().all(|(variable, all)| plan.are_apart(variable, all));
        independent.then_some(plan)
    }

    pub fn role(&self, value: Value) -> Role {
        let inside = value.index().checked_sub(self.extent.head.index());
        inside.map_or(Role::Invariant, |index| self.roles[index])
    }

    fn add_variable(
        &mut self,
        program: &Program,
        affines: &Affines,
        variable: usize,
        carry: Value,
        last: Value,
    ) -> Option<()> {
        let writes: Vec<Value> = writes(program, last, carry).take(MOST_ACCESSES).collect();
        if writes.last().is_none_or(|&earliest| program[earliest].args[0] != carry) {
            self.roles.push(Role::Running(self.cells.len()));
            self.cells.push(Cell { variable, place: None, last, accumulated_by: None });
            return Some(());
        }
        self.roles.push(Role::Version(variable));
        for write in writes {
            let place = place_of(affines, self.extent.head, &program[write])?;
            if self.cell_at(variable, &place).is_none() {
                let last = program[write].args[1];
                self.cells.push(Cell { variable, place: Some(place), last, accumulated_by: None });
            }
        }
        Some(())
    }

    fn cell_at(&self, variable: usize, place: &Place) -> Option<usize> {
        let own = self.cells.partition_point(|cell| cell.variable < variable);
        (own..self.cells.len())
            .take_while(|&index| self.cells[index].variable == variable)
            .find(|&index| self.cells[index].place.as_ref() == Some(place))
    }

    /// The role of a node that takes a version of a variable as its first argument.
    fn access(&mut self, program: &Program, variable: usize, value: Value) -> Option<Role> {
        let (node, place) = (&program[value], self.places.get(&value)?);
        let cell = self.cell_at(variable, place);
        if matches!(node.op, Op::Update(_)) {
            let plain = !matches!(self.role(node.args[1]), Role::Version(_));
            return (cell.is_some() && plain).then_some(Role::Version(variable));
        }
        let mut earlier = writes(program, node.args[0], self.extent.head);
        if let Some(write) = earlier.find(|write| self.places.get(write) == Some(place)) {
            self.forwarded.insert(value, program[write].args[1]);
            return Some(self.role(program[write].args[1]));
        }
        Some(match cell {
            _ if place.step != 0 => Role::Varying,
            Some(cell) => Role::Running(cell),
            None => Role::Invariant,
        })
    }

    fn operation(&mut self, program: &Program, value: Value) -> Option<Role> {
        use BinaryOp::{Add, Sub, Xor};
        use Role::{Invariant, Running, Varying};
        let node = &program[value];
        // One more axis does not make a fresh operation on a tensor, such as a shuffle, one a step.
        if node.op.has_effect() || (node.op.is_fresh() && !node.args.is_empty()) {
            return None;
        }
        let roles: Vec<Role> = node.args.iter().map(|&arg| self.role(arg)).collect();
        if roles.iter().all(|role| matches!(role, Invariant | Varying)) {
            let varies = roles.contains(&Varying) || node.op.is_fresh() || node.op == Op::Carry;
            let scatters = matches!(node.op, Op::Update(_)) && !self.places.contains_key(&value);
            return if varies { (!scatters).then_some(Varying) } else { Some(Invariant) };
        }
        match (&node.op, &roles[..]) {
            // The order of additions matters for reals.
            _ if node.ty.elem == Elem::Real => None,
            (Op::Binary(op @ (Add | Sub | Xor)), &[Running(cell), Invariant | Varying])
            | (Op::Binary(op @ (Add | Xor)), &[Invariant | Varying, Running(cell)]) => {
                let first = *self.cells[cell].accumulated_by.get_or_insert(value);
                ((program[first].op == Op::Binary(Xor)) == (*op == Xor)).then_some(Running(cell))
            }
            (Op::Select, &[Invariant | Varying, Running(cell), otherwise]) => {
                (otherwise == Running(cell)).then_some(otherwise)
            }
            _ => None,
        }
    }

    /// A view counts only once something copies it, which a matrix product does not.
    fn measure(&mut self, program: &Program, value: Value) {
        let node = &program[value];
        let copied = match node.op {
            Op::View(_) => return,
            Op::MatMul => &[][..],
            _ => &node.args[..],
        };
        for &tensor in copied.iter().chain([&value]) {
            if matches!(self.role(tensor), Role::Varying | Role::Running(_)) {
                self.largest_in_step = self.largest_in_step.max(program[tensor].ty.elements());
            }
        }
    }

    /// Whether each element that is written belongs to one cell, and of a moving cell to one step.
    fn are_apart(&self, variable: usize, accesses: &[Value]) -> bool {
        let mut places: Vec<&Place> = Vec::new();
        for place in accesses.iter().map(|access| &self.places[access]) {
            if !places.contains(&place) {
                places.push(place);
            }
        }
        let steps = |place: &Place| if place.step == 0 { 1 } else { self.extent.count as usize };
        let (mut written, mut read) = (Vec::new(), Vec::new());
        for &place in &places {
            let kind =
                if self.cell_at(variable, place).is_some() { &mut written } else { &mut read };
            kind.push(place.over(steps(place)));
        }
        places.iter().all(|place| place.terms == places[0].terms) && are_disjoint(&written, &read)
    }
}

/// The updates that made a value, newest first, as far back as `after`.
fn writes(program: &Program, newest: Value, after: Value) -> impl Iterator<Item = Value> {
    let is_write =
        move |&value: &Value| value > after && matches!(program[value].op, Op::Update(_));
    let earlier = move |&write: &Value| Some(program[write].args[0]).filter(is_write);
    std::iter::successors(Some(newest).filter(is_write), earlier)
}

fn place_of(affines: &Affines, counter: Value, node: &Node) -> Option<Place> {
    let (layout, shift) = match &node.op {
        Op::View(layout) => (layout, node.args.get(1)),
        Op::Update(layout) => (layout, node.args.get(2)),
        _ => return None,
    };
    let mut shift = shift.map(|&shift| affines.get(shift)).unwrap_or_default();
    let step = shift.terms.extract_if(.., |term| term.0 == counter).map(|term| term.1).sum();
    let mut layout =
        Layout { offset: layout.offset.wrapping_add(shift.constant), ..layout.clone() };
    layout.axes.iter_mut().filter(|axis| axis.size == 1).for_each(|axis| axis.stride = 0);
    Some(Place { layout, step, terms: shift.terms })
}

/// Whether no address is written twice, or both written and read.
fn are_disjoint(written: &[Layout], read: &[Layout]) -> bool {
    let spans: Vec<(i128, i128)> = written.iter().chain(read).map(bounds).collect();
    let clear_of_others = |at: usize| {
        spans[at + 1..].iter().all(|other| other.1 < spans[at].0 || spans[at].1 < other.0)
    };
    if written.iter().all(is_injective) && (0..written.len()).all(clear_of_others) {
        return true;
    }
    let lowest = spans.iter().map(|span| span.0).min().unwrap_or(0);
    let highest = spans.iter().map(|span| span.1).max().unwrap_or(0);
    let addresses: i128 = written.iter().chain(read).map(|layout| layout.elements() as i128).sum();
    if addresses.max(highest - lowest) > MOST_ADDRESSES {
        return false;
    }
    let mut taken = vec![false; (highest - lowest + 1) as usize];
    let mut clash = false;
    for (index, layout) in written.iter().chain(read).enumerate() {
        for_each_address(layout, 0..layout.elements(), |address| {
            let taken = &mut taken[(i128::from(address) - lowest) as usize];
            clash |= *taken;
            *taken |= index < written.len();
        });
    }
    !clash
}
