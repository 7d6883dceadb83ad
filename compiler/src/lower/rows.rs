//! Rows that move by positions: shuffles, and what the library's sorting is made of.

use tetrad_bytecode::{Kind, PartySet};

use super::{Form, Gate, Lowering, Result};
use crate::dag::{Id, Local};
use crate::ir::{Elem, Op, Value};

impl Lowering<'_> {
    pub(super) fn take(&mut self, value: Value) -> Result<Form> {
        let [x, positions] = [0, 1].map(|i| self.node(value).args[i]);
        let (rows, positions) = (self.shape(x)[0], self.ring(positions)?);
        if self.elem(x) == Elem::Bit {
            let columns = self.columns(x);
            let count = if columns.len() * rows <= self.len(x) { columns.len() } else { 1 };
            let count = if (self.len(x) / rows).is_multiple_of(count) { count } else { 1 };
            let columns = self.regroup(&columns, count);
            return Ok(Form::wires(self.take_columns(&columns, rows, positions, 0)));
        }
        // A word that is only read as bits need not be sent, or right, above them.
        let is_narrow = self.unit.ring_uses[value.index()] == 0;
        let form = &self.forms[x.index()];
        if form.wires.is_some() && (is_narrow || form.ring.is_none()) {
            let planes = self.any_planes(x, self.width(value))?;
            let planes = self.take_columns(&planes, rows, positions, 0);
            return Ok(self.word_from_planes(value, &planes));
        }
        let bytes = if is_narrow { self.width(value).div_ceil(8) as u8 } else { 8 };
        let word = self.ring(x)?;
        Ok(Form::ring(self.take_columns(&[word], rows, positions, bytes)[0]))
    }

    /// Each distinct column moves once, and one that moving leaves as it is not at all.
    fn take_columns(&mut self, columns: &[Id], rows: usize, positions: Id, bytes: u8) -> Vec<Id> {
        let (columns, is_shuffle) = (self.in_world(columns, false), !self.net.is_public(positions));
        let len = self.net.place(columns[0]).len / rows * self.net.place(positions).len;
        let constant =
            |this: &Self, column| this.net.as_splat(column).filter(|&it| is_shuffle || it == 0);
        let mut moving: Vec<Id> =
            columns.iter().copied().filter(|&it| constant(self, it).is_none()).collect();
        moving.sort_unstable();
        moving.dedup();
        let moved = match () {
            () if moving.is_empty() => Vec::new(),
            () if is_shuffle => self.shuffle(&moving, positions, bytes),
            () => {
                let mut parts = moving.clone();
                if !parts.iter().all(|&part| self.net.is_public(part)) {
                    parts.iter_mut().for_each(|part| *part = self.shared(*part));
                }
                self.moved_by(Some(positions), &parts, |this, all| {
                    this.net.take(all, rows, positions)
                })
            }
        };
        let result = |&column: &Id| match constant(self, column) {
            Some(word) => self.net.splat(self.net.place(column).kind, len, word),
            None => moved[moving.partition_point(|&other| other < column)],
        };
        columns.iter().map(result).collect()
    }

    fn shuffle(&mut self, columns: &[Id], permutation: Id, bytes: u8) -> Vec<Id> {
        let mut args = vec![permutation];
        args.extend(columns.iter().map(|&column| self.shared(column)));
        let (kind, len) = (self.net.place(args[1]).kind, self.net.place(args[1]).len);
        let place =
            crate::dag::Place { holders: PartySet::NONE, ..self.net.meet(&args, kind, len) };
        let all = self.net.place_gate(Gate::Shuffle(bytes), &args, place);
        let column = |i| self.net.gate(Gate::Shuffled(i), &[all], kind, PartySet::NONE);
        (0..columns.len() as u32).map(column).collect()
    }

    /// `Scatter`, `Scan` and `Order`, which work in the ring.
    pub(super) fn on_rows(&mut self, value: Value) -> Result<Form> {
        let (node, len) = (self.node(value), self.len(value));
        let x = self.ring(node.args[0])?;
        let positions = node.args.get(1).map(|&positions| self.ring(positions)).transpose()?;
        let op = match node.op {
            Op::Scatter => Local::Scatter,
            Op::Scan => Local::Scan { size: node.ty.shape[0], inner: len / node.ty.shape[0] },
            _ => Local::Order,
        };
        let moved = self.moved_by(positions, &[x], |this, x| {
            vec![this.net.local(op, &[x, positions.as_slice()].concat(), Kind::Word, len)]
        });
        Ok(Form::ring(moved[0]))
    }
}
