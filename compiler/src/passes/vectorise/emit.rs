//! Emits many steps of a planned loop at once.

use std::collections::VecDeque;

use tetrad_bytecode::{Axis, Layout};

use super::plan::{Cell, Place, Rewrite, Role};
use crate::ir::layouts::bounds;
use crate::ir::{BinaryOp, Builder, Data, Elem, Node, Op, Program, Value};
use crate::passes::contraction::Contraction;

/// The longest count that is stored whole. Longer ones are sums of shorter ones.
const STORED_COUNT: usize = 1024;

/// Emits `count` steps from step `first` on, and gives each variable's value after them.
pub(super) fn steps(
    builder: &mut Builder,
    old: &Program,
    outside: &[Value],
    plan: &Rewrite,
    (first, count): (Value, usize),
    initial: &[Value],
) -> Vec<Value> {
    let offsets = count_up(builder, count);
    let firsts = builder.repeat(first, count);
    let mut inside = vec![Some(builder.binary(BinaryOp::Add, offsets, firsts))];
    inside.resize(1 + initial.len(), None);
    let frame = VecDeque::new();
    let mut emitter = Emitter { builder, old, outside, plan, first, count, initial, inside, frame };
    for value in plan.extent.body() {
        let new = emitter.node(value);
        emitter.inside.push(new);
    }
    let mut state = initial.to_vec();
    for cell in &plan.cells {
        state[cell.variable] = emitter.settle(cell, state[cell.variable]);
    }
    state
}

struct Emitter<'a> {
    builder: &'a mut Builder,
    old: &'a Program,
    /// The new value of each node before the loop.
    outside: &'a [Value],
    plan: &'a Rewrite,
    first: Value,
    count: usize,
    initial: &'a [Value],
    /// The new value of each node of the loop so far. For a running total it is what each step has
    /// added, if anything.
    inside: Vec<Option<Value>>,
    /// Arguments for an inner loop's carries or nexts, between which nothing may stand.
    frame: VecDeque<Value>,
}

impl Emitter<'_> {
    fn get(&self, value: Value) -> Option<Value> {
        match value.index().checked_sub(self.plan.extent.head.index()) {
            Some(index) => self.inside[index],
            None => Some(self.outside[value.index()]),
        }
    }

    fn plain(&self, value: Value) -> Value {
        self.get(value).expect("an invariant or varying value is emitted")
    }

    /// With the axis of steps.
    fn stepped(&mut self, value: Value) -> Value {
        let new = self.plain(value);
        if self.varies(value) { new } else { self.builder.repeat(new, self.count) }
    }

    fn varies(&self, value: Value) -> bool {
        self.plan.role(value) == Role::Varying
    }

    fn stepped_shape(&self, shape: &[usize]) -> Vec<usize> {
        [&[self.count], shape].concat()
    }

    /// The layout and shift that address a place, in all steps or in the first.
    fn address(&mut self, place: &Place, all_steps: bool) -> (Layout, Option<Value>) {
        let mut layout = if all_steps { place.over(self.count) } else { place.layout.clone() };
        // The layout is kept inside its tensor, even without the shift.
        let lowest = bounds(&layout).0 as i64;
        layout.offset = layout.offset.wrapping_sub(lowest);
        let mut shift = self.builder.splat(lowest, Elem::Int, vec![]);
        let moved = (place.step != 0).then_some((self.first, place.step));
        let terms: Vec<_> =
            place.terms.iter().map(|&(x, factor)| (self.plain(x), factor)).collect();
        for (value, factor) in moved.into_iter().chain(terms) {
            let term = self.builder.scale(value, factor);
            shift = self.builder.binary(BinaryOp::Add, term, shift);
        }
        (layout, Some(shift))
    }

    fn node(&mut self, value: Value) -> Option<Value> {
        let (old, plan) = (self.old, self.plan);
        let node = &old[value];
        self.builder.stand_at(node);
        self.prepare_frame(value);
        if let Some(&written) = plan.forwarded.get(&value) {
            return self.get(written);
        }
        match (plan.role(value), node.args.first().map(|&first| plan.role(first))) {
            (Role::Version(_), _) | (Role::Running(_), Some(Role::Version(_))) => None,
            (Role::Running(_), _) => self.added(node),
            (role, Some(Role::Version(variable))) => {
                let (layout, shift) = self.address(&plan.places[&value], role == Role::Varying);
                Some(self.builder.view(self.initial[variable], layout, shift))
            }
            (Role::Invariant, _) => {
                let args = node.args.iter().map(|&arg| self.plain(arg)).collect();
                Some(self.builder.push(Node { args, ..node.clone() }))
            }
            (Role::Varying, _) => Some(self.varying(value)),
        }
    }

    fn prepare_frame(&mut self, value: Value) {
        let (op, from) = match self.old[value].op {
            Op::Loop(_) => (Op::Carry, value.index() + 1),
            Op::Next if self.frame.is_empty() => (Op::Next, value.index()),
            _ => return,
        };
        for node in self.old.nodes[from..].iter().take_while(|node| node.op == op) {
            let stepped = self.stepped(node.args[node.args.len() - 1]);
            self.frame.push_back(stepped);
        }
    }

    fn added(&mut self, node: &Node) -> Option<Value> {
        let shape = self.stepped_shape(&node.ty.shape);
        let or_zero = |builder: &mut Builder, added: Option<Value>| {
            added.unwrap_or_else(|| builder.splat(0, node.ty.elem, shape.clone()))
        };
        match (&node.op, &node.args[..]) {
            (&Op::Binary(op), &[a, b]) => {
                let (total, term) =
                    if matches!(self.plan.role(a), Role::Running(_)) { (a, b) } else { (b, a) };
                let (so_far, term) = (self.get(total), self.stepped(term));
                // The total's own sign is settled at the end, so a lone term stays next to its sum.
                let op = match self.plan.role(total) {
                    Role::Running(cell) if self.subtracts(&self.plan.cells[cell]) => {
                        if op == BinaryOp::Sub { BinaryOp::Add } else { BinaryOp::Sub }
                    }
                    _ => op,
                };
                let so_far = or_zero(self.builder, so_far);
                Some(self.builder.binary(op, so_far, term))
            }
            (_, &[condition, then, otherwise]) => {
                let condition = self.stepped(condition);
                let arms = [self.get(then), self.get(otherwise)];
                let [then, otherwise] = arms.map(|arm| or_zero(self.builder, arm));
                Some(self.builder.select(condition, then, otherwise))
            }
            _ => unreachable!("only sums and selections keep a total running"),
        }
    }

    fn subtracts(&self, cell: &Cell) -> bool {
        cell.accumulated_by.is_some_and(|first| self.old[first].op == Op::Binary(BinaryOp::Sub))
    }

    fn varying(&mut self, value: Value) -> Value {
        let node = &self.old[value];
        let mut stepped = Node { args: vec![], ..node.clone() };
        stepped.ty.shape.insert(0, self.count);
        match &mut stepped.op {
            Op::View(layout) => return self.view(value, layout),
            Op::Update(_) => {
                let place = &self.plan.places[&value];
                let (x, new) = (self.stepped(node.args[0]), self.stepped(node.args[1]));
                let (mut layout, shift) = self.address(place, true);
                layout.axes[0].stride += node.ty.elements() as i64;
                return self.builder.update(x, new, layout, shift);
            }
            Op::Gather => {
                let indices = self.stepped(node.args[1]);
                return self.gather(node.args[0], indices);
            }
            Op::MatMul => return self.matmul(node),
            Op::Carry | Op::Next => {
                stepped.args.extend((node.op == Op::Next).then(|| self.plain(node.args[0])));
                stepped.args.extend(self.frame.pop_front());
                return self.builder.push(stepped);
            }
            Op::Sum(axis) | Op::Concat(axis) => *axis += 1,
            _ => {}
        }
        stepped.args = node.args.iter().map(|&arg| self.stepped(arg)).collect();
        self.builder.push(stepped)
    }

    fn view(&mut self, value: Value, layout: &Layout) -> Value {
        let node = &self.old[value];
        let x = node.args[0];
        if let Some(place) = self.plan.places.get(&value) {
            let (mut layout, shift) = self.address(place, true);
            if self.varies(x) {
                layout.axes[0].stride += self.old[x].ty.elements() as i64;
            }
            return self.builder.view(self.plain(x), layout, shift);
        }
        let shape = self.stepped_shape(&node.ty.shape);
        let shifts = self.stepped(node.args[1]);
        let mut indices = along(self.builder, shifts, 0, &shape);
        for (index, axis) in layout.axes.iter().enumerate() {
            indices = add_ramp(self.builder, indices, index + 1, axis.stride);
        }
        let offset = self.builder.splat(layout.offset, Elem::Int, shape);
        let indices = self.builder.binary(BinaryOp::Add, indices, offset);
        self.gather(x, indices)
    }

    fn gather(&mut self, x: Value, mut indices: Value) -> Value {
        let ty = &self.old[x].ty;
        if self.varies(x) {
            indices = add_ramp(self.builder, indices, 0, ty.elements() as i64);
        }
        let shape = self.builder.shape(indices);
        self.builder.node(Op::Gather, vec![self.plain(x), indices], ty.elem, shape)
    }

    fn matmul(&mut self, node: &Node) -> Value {
        let shapes = [0, 1].map(|side| &self.old[node.args[side]].ty.shape[..]);
        let mut contraction = Contraction::of(node, shapes);
        for factor in &mut contraction.factors {
            let elements = self.old[factor.value].ty.elements() as i64;
            let stride = if self.varies(factor.value) { elements } else { 0 };
            factor.kept.axes.insert(0, Axis { size: self.count, stride });
            factor.value = self.plain(factor.value);
        }
        contraction.emit(self.builder)
    }

    /// Applies to a variable what all the steps did to one of its cells.
    fn settle(&mut self, cell: &Cell, variable: Value) -> Value {
        let at = cell.accumulated_by.unwrap_or(cell.last);
        self.builder.stand_at(&self.old[at]);
        let place = cell.place.as_ref().map(|place| self.address(place, cell.moves()));
        let content = match (self.plan.role(cell.last), self.get(cell.last), &self.old[at].op) {
            (Role::Running(_), Some(added), &Op::Binary(op)) => {
                let total = total(self.builder, op, added);
                let before = place
                    .clone()
                    .map_or(variable, |(layout, shift)| self.builder.view(variable, layout, shift));
                self.builder.binary(op, before, total)
            }
            (Role::Running(_), ..) => return variable,
            _ if cell.moves() => self.stepped(cell.last),
            (Role::Varying, Some(all), _) => {
                let ty = &self.old[cell.last].ty;
                let offset = ((self.count - 1) * ty.elements()) as i64;
                self.builder.view(all, Layout { offset, ..Layout::row_major(&ty.shape) }, None)
            }
            _ => self.plain(cell.last),
        };
        let Some((layout, shift)) = place else { return content };
        self.builder.update(variable, content, layout, shift)
    }
}

/// Combines what the steps added. Only bits have a sum that is an XOR.
fn total(builder: &mut Builder, op: BinaryOp, added: Value) -> Value {
    if op != BinaryOp::Xor || builder[added].ty.elem == Elem::Bit {
        return builder.sum(added, 0);
    }
    let shape = builder.shape(added);
    let bits = builder.node(Op::Bits, vec![added], Elem::Bit, [&shape[..], &[64]].concat());
    let parities = builder.sum(bits, 0);
    builder.node(Op::FromBits, vec![parities], Elem::Int, shape[1..].to_vec())
}

/// `0, 1, ..`, in bytecode whose size barely depends on the count.
fn count_up(builder: &mut Builder, count: usize) -> Value {
    if count <= STORED_COUNT {
        let data = Data::Full((0..count as u64).collect());
        return builder.node(Op::Const(data), vec![], Elem::Int, vec![count]);
    }
    let width = count.isqrt().min(STORED_COUNT);
    let shape = [count.div_ceil(width), width];
    let columns = count_up(builder, width);
    let columns = along(builder, columns, 1, &shape);
    let grid = add_ramp(builder, columns, 0, width as i64);
    builder.view(grid, Layout::row_major(&[count]), None)
}

/// Broadcasts a vector to a shape, along one of its axes.
fn along(builder: &mut Builder, vector: Value, axis: usize, shape: &[usize]) -> Value {
    let axes =
        shape.iter().enumerate().map(|(k, &size)| Axis { size, stride: i64::from(k == axis) });
    builder.view(vector, Layout { offset: 0, axes: axes.collect() }, None)
}

/// Adds to each element `stride` times its position along an axis.
fn add_ramp(builder: &mut Builder, x: Value, axis: usize, stride: i64) -> Value {
    let shape = builder.shape(x);
    let positions = count_up(builder, shape[axis]);
    let ramp = builder.scale(positions, stride);
    let ramp = along(builder, ramp, axis, &shape);
    builder.binary(BinaryOp::Add, x, ramp)
}
