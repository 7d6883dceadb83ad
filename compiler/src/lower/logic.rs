//! Operations on bit tensors, and those on words that go bit by bit.

use tetrad_bytecode::Kind;

use super::convert::extended;
use super::library::Operand;
use super::{Form, Lowering, Result};
use crate::dag::{Id, Local};
use crate::ir::{BinaryOp, Elem, Op, Value};

impl Lowering<'_> {
    /// Brings the operands of a gate into one world. Outside a garbled block, they stay garbled
    /// only if that costs no new labels.
    fn in_one_world<const N: usize>(&mut self, operands: [Vec<Id>; N]) -> [Vec<Id>; N] {
        let fits = |&wire: &Id| self.net.is_garbled(wire) || self.net.is_public(wire);
        let garbled =
            self.mode.garbles && (self.mode.only_circuits || operands.iter().flatten().all(fits));
        operands.map(|wires| self.in_world(&wires, garbled))
    }

    pub(super) fn bitwise(&mut self, value: Value) -> Form {
        let node = self.node(value);
        let count = node.args.iter().map(|&arg| self.columns(arg).len()).max().unwrap_or(1);
        let mut operand = |position: usize| {
            let columns = self.columns(node.args[position]);
            self.regroup(&columns, count)
        };
        if node.op == Op::Select {
            let operands = [0, 1, 2].map(operand);
            let [bits, then, otherwise] = self.in_one_world(operands);
            return Form::wires(self.multiplex(&bits, &then, &otherwise));
        }
        let operands = [operand(0), operand(1)];
        let [a, b] = self.in_one_world(operands);
        Form::wires(self.gates(node.op == Op::Binary(BinaryOp::And), &a, &b))
    }

    fn gates(&mut self, and: bool, a: &[Id], b: &[Id]) -> Vec<Id> {
        a.iter().zip(b).map(|(&a, &b)| self.gate(and, a, b)).collect()
    }

    /// An AND or an XOR. On bits that a whole batch shares, such as a key's, it is done once.
    pub(super) fn gate(&mut self, and: bool, a: Id, b: Id) -> Id {
        if let Some((sources, layout)) = self.common_broadcast(&[a, b]) {
            let once = self.gate(and, sources[0], sources[1]);
            return self.net.view(once, &layout, None);
        }
        if and { self.net.mul(a, b) } else { self.net.add(a, b) }
    }

    fn multiplex(&mut self, bits: &[Id], then: &[Id], otherwise: &[Id]) -> Vec<Id> {
        let differences = self.gates(false, then, otherwise);
        let changes = self.gates(true, bits, &differences);
        self.gates(false, otherwise, &changes)
    }

    pub(super) fn parity(&mut self, bits: Value, axis: usize) -> Form {
        let shape = self.shape(bits);
        let (size, inner) = (shape[axis], shape[axis + 1..].iter().product::<usize>());
        let [columns] = self.in_one_world([self.columns(bits).to_vec()]);
        if columns.len() <= inner {
            let op = Local::Sum { size, inner: inner / columns.len() };
            let sum = |&column: &Id| {
                let place = self.net.place(column);
                self.net.local(op.clone(), &[column], place.kind, place.len / size)
            };
            return Form::wires(columns.iter().map(sum).collect::<Vec<_>>());
        }
        let sums = columns.chunks(size * inner).flat_map(|block| {
            let rows = block[inner..].chunks(inner);
            rows.fold(block[..inner].to_vec(), |sum, row| self.gates(false, &sum, row))
        });
        Form::wires(sums.collect::<Vec<_>>())
    }

    /// Chooses between words: by a bit injection in the ring, or bit by bit.
    pub(super) fn select(&mut self, value: Value) -> Result<Form> {
        let [condition, then, otherwise] = [0, 1, 2].map(|i| self.node(value).args[i]);
        let columns = self.columns(condition);
        let arms = [then, otherwise];
        let in_wires = arms.iter().all(|&arm| self.has_wires(arm))
            && (self.mode.garbles || !arms.iter().any(|&arm| self.is_garbled(arm)))
            && arms.iter().any(|&arm| self.only_in_wires(arm));
        if in_wires || (self.mode.garbles && self.mode.only_circuits) {
            let width = self.width(value);
            let [columns] = self.in_one_world([columns.to_vec()]);
            let bits = vec![self.regroup(&columns, 1)[0]; width];
            let arms = (self.any_planes(then, width)?, self.any_planes(otherwise, width)?);
            let [bits, then, otherwise] = self.in_one_world([bits, arms.0, arms.1]);
            let planes = self.multiplex(&bits, &then, &otherwise);
            return Ok(self.word_from_planes(value, &planes));
        }
        let bit = self.whole(condition)?;
        let (then, otherwise) = (self.ring(then)?, self.ring(otherwise)?);
        if self.net.is_public(bit) {
            return Ok(Form::ring(self.net.select(bit, then, otherwise)));
        }
        // One order for both arms lets the two halves of a swap share their injection.
        if then < otherwise && self.net.is_shared(then) && self.net.is_shared(otherwise) {
            let difference = self.net.sub(otherwise, then);
            let change = self.net.inject(bit, difference);
            return Ok(Form::ring(self.net.sub(otherwise, change)));
        }
        let difference = self.net.sub(then, otherwise);
        let change = self.net.inject(bit, difference);
        Ok(Form::ring(self.net.add(otherwise, change)))
    }

    /// A word's bits, in whichever world they already are.
    pub(super) fn any_planes(&mut self, value: Value, width: usize) -> Result<Vec<Id>> {
        match &self.forms[value.index()].wires {
            Some(planes) => Ok(extended(planes, width)),
            None => self.planes_extended(value, width),
        }
    }

    pub(super) fn word_logic(
        &mut self,
        value: Value,
        and: bool,
        a: Value,
        b: Value,
    ) -> Result<Form> {
        let complemented = [(a, b), (b, a)].into_iter().find(|&(x, ones)| {
            !and && self.as_splat(ones) == Some(u64::MAX) && !self.only_in_wires(x)
        });
        if let Some((x, ones)) = complemented {
            let (ones, x) = (self.ring(ones)?, self.ring(x)?);
            return Ok(Form::ring(self.net.sub(ones, x)));
        }
        let width = self.width(value);
        let operands = [self.any_planes(a, width)?, self.any_planes(b, width)?];
        let [a, b] = self.in_one_world(operands);
        let planes = self.gates(and, &a, &b);
        Ok(self.word_from_planes(value, &planes))
    }

    pub(super) fn shift(&mut self, value: Value, left: bool, x: Value, by: Value) -> Result<Form> {
        if let Some(amount) = self.as_splat(by) {
            let amount = (amount % 64) as usize;
            return if left {
                self.shift_up(value, x, amount)
            } else {
                self.shift_down(value, x, amount)
            };
        }
        let width = if left { self.width(value) } else { self.width(x) };
        let (planes, amount) = (self.planes_extended(x, width)?, self.planes_extended(by, 6)?);
        let function = if left { "shift_left" } else { "shift_right" };
        let shifted =
            self.library_circuit(function, &[Operand::Wires(&planes), Operand::Wires(&amount)])?;
        Ok(self.word_from_planes(value, &shifted))
    }

    fn shift_up(&mut self, value: Value, x: Value, amount: usize) -> Result<Form> {
        if !self.only_in_wires(x) {
            let word = self.ring(x)?;
            let factor = self.net.splat_like(word, 1 << amount);
            return Ok(Form::ring(self.net.mul(word, factor)));
        }
        let zeros = vec![self.net.splat(Kind::Bit, self.len(x), 0); amount];
        let planes = [zeros, self.any_planes(x, 64 - amount)?].concat();
        Ok(self.word_from_planes(value, &planes))
    }

    fn shift_down(&mut self, value: Value, x: Value, amount: usize) -> Result<Form> {
        if amount == 0 {
            return Ok(self.relabel(value, x));
        }
        let planes = self.any_planes(x, 64)?;
        Ok(self.word_from_planes(value, &planes[amount..]))
    }

    pub(super) fn cast(&mut self, value: Value) -> Result<Form> {
        let x = self.node(value).args[0];
        let frac_bits = self.frac_bits() as usize;
        match (self.elem(x), self.elem(value)) {
            (Elem::Int, Elem::Fix) => self.shift_up(value, x, frac_bits),
            (Elem::Fix, Elem::Int) => self.shift_down(value, x, frac_bits),
            (Elem::Bit, elem) => {
                let [columns] = self.in_one_world([self.columns(x).to_vec()]);
                let bit = self.regroup(&columns, 1)[0];
                let zero = self.net.splat(Kind::Bit, self.len(x), 0);
                let below = vec![zero; if elem == Elem::Fix { frac_bits } else { 0 }];
                Ok(Form::wires([below, vec![bit, zero]].concat()))
            }
            _ => Ok(self.relabel(value, x)),
        }
    }

    pub(super) fn word_from_bits(&mut self, value: Value) -> Form {
        let bits = self.node(value).args[0];
        let mut planes = self.last_axis(bits);
        if planes.len() < 64 {
            planes.push(self.net.splat(Kind::Bit, self.len(value), 0));
        }
        self.word_from_planes(value, &planes)
    }

    pub(super) fn file_circuit(&mut self, value: Value, index: u32) -> Form {
        let inputs = self.node(value).args.iter().flat_map(|&arg| self.last_axis(arg));
        let inputs: Vec<Id> = inputs.collect();
        let inputs = self.in_world(&inputs, self.mode.garbles);
        let circuit = &self.unit.program.circuits[index as usize];
        let len = self.len(value) / circuit.outputs.len();
        Form::wires(self.replay(circuit, inputs, len))
    }

    /// One wire for each position of a bit tensor's last axis.
    fn last_axis(&mut self, bits: Value) -> Vec<Id> {
        let count = self.shape(bits).last().copied().unwrap_or(1);
        let columns = self.columns(bits);
        self.regroup(&columns, count)
    }
}
