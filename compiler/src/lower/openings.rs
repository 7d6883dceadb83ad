//! Opened values: how they arise, and how they meet secrets without preprocessing's knowing.

use std::sync::Arc;

use rustc_hash::FxHashSet;
use tetrad_bytecode::{BinaryOp, Kind, Layout, PartySet, span};

use super::arithmetic::Factor;
use super::convert::extended;
use super::{Form, Gate, Lowering, Result, Secrecy};
use crate::dag::{self, Id, Local, Place};
use crate::ir::{Elem, Op, Program, Value};
use crate::options::Truncation;

/// What a loop must know at its start about what comes later.
pub(super) struct Openness {
    /// By value: whether it is public, and may follow from an opening.
    pub opened: Vec<bool>,
    /// The heads of the loops that may end early.
    pub breaking: FxHashSet<Value>,
}

impl Openness {
    pub fn of(program: &Program) -> Openness {
        let (mut opened, loops) = (vec![false; program.nodes.len()], program.loops());
        let breaks = || loops.iter().filter(|extent| program[extent.end].stop().is_some());
        // After a `break`, the last step of a loop is itself an opened value.
        for (_, next) in breaks().flat_map(|extent| extent.variables()) {
            opened[next.index()] = !program[next].ty.secret;
        }
        let mut has_changed = program.nodes.iter().any(|node| node.needs_checkpoint());
        while std::mem::take(&mut has_changed) {
            for (at, node) in program.nodes.iter().enumerate().filter(|it| !it.1.ty.secret) {
                opened[at] |= matches!(node.op, Op::Reveal(_))
                    || node.args.iter().any(|arg| opened[arg.index()]);
            }
            for (carry, next) in loops.iter().flat_map(|extent| extent.variables()) {
                if opened[program[next].args[1].index()] && !program[carry].ty.secret {
                    has_changed |= !std::mem::replace(&mut opened[carry.index()], true);
                }
            }
        }
        Openness { opened, breaking: breaks().map(|extent| extent.head).collect() }
    }
}

impl Lowering<'_> {
    /// Lowers a value. If it is secret, its opened operands count as secrets too, except where
    /// they are addresses or reals, and no part of the result is left opened.
    pub(super) fn with_opened_operands_shared(
        &mut self,
        value: Value,
        lower: impl FnOnce(&mut Self, Value) -> Result<Form>,
    ) -> Result<Form> {
        let node = self.node(value);
        let is_opened = |arg: &&Value| self.unit.openness.opened[arg.index()];
        if !node.ty.secret || !node.args.iter().any(|arg| is_opened(&arg)) {
            return lower(self, value);
        }
        let operands = match node.op {
            Op::View(_) | Op::Gather | Op::Take | Op::Scatter => &node.args[..1],
            Op::Update(_) => &node.args[..2],
            _ => &node.args[..],
        };
        let operands = operands.iter().filter(is_opened).filter(|&&it| self.elem(it) != Elem::Real);
        let originals: Vec<_> = operands.map(|&it| (it, self.forms[it.index()].clone())).collect();
        for (operand, form) in &originals {
            self.forms[operand.index()] = self.as_trivial_shares(*operand, form.clone());
        }
        let form = lower(self, value);
        originals.into_iter().for_each(|(operand, form)| self.forms[operand.index()] = form);
        let mut form = form?;
        form.ring = form.ring.map(|word| self.unless_opened(word));
        form.wires = form.wires.map(|all| all.iter().map(|&it| self.unless_opened(it)).collect());
        Ok(form)
    }

    /// The bits of an opened word are at hand, so no adder has to find them.
    fn as_trivial_shares(&mut self, value: Value, form: Form) -> Form {
        let planes = form.ring.filter(|&word| self.net.is_opened(word)).map(|word| {
            let planes = self.net.planes(word, self.width(value));
            self.trimmed(value, &planes).into()
        });
        let mut shared = |wires: Option<std::rc::Rc<[Id]>>| {
            wires.map(|all| all.iter().map(|&wire| self.unless_opened(wire)).collect())
        };
        let (wires, converted) = (shared(form.wires), [shared(planes), None]);
        Form {
            ring: form.ring.map(|word| self.unless_opened(word)),
            wires,
            converted,
            unscaled: None,
        }
    }

    fn unless_opened(&mut self, id: Id) -> Id {
        if self.net.is_opened(id) { self.shared(id) } else { id }
    }

    /// Any value as a share.
    pub(super) fn shared(&mut self, id: Id) -> Id {
        let id = self.ungarble(id);
        match self.net.is_shared(id) {
            true => id,
            false => self.net.gate(Gate::Share, &[id], self.net.place(id).kind, PartySet::NONE),
        }
    }

    /// Applies a linear `movement` by a public address. If that is opened, each result is exchanged
    /// for one under new masks.
    pub(super) fn moved_by(
        &mut self,
        address: Option<Id>,
        parts: &[Id],
        movement: impl FnOnce(&mut Self, &[Id]) -> Vec<Id>,
    ) -> Vec<Id> {
        let is_plain =
            |this: &Self, part: Id| this.net.is_public(part) && !this.net.is_garbled(part);
        if !address.is_some_and(|it| self.net.is_opened(it))
            || parts.iter().all(|&part| is_plain(self, part))
        {
            return movement(self, parts);
        }
        let parts: Vec<Id> = parts.iter().map(|&part| self.shared(part)).collect();
        movement(self, &parts).into_iter().map(|moved| self.remask(moved)).collect()
    }

    pub(super) fn remask(&mut self, share: Id) -> Id {
        self.net.gate(Gate::Remask, &[share], self.net.place(share).kind, PartySet::NONE)
    }

    /// An opened address, forced to where `layout` stays inside `len` elements. The checker has
    /// shown that it is there, but perhaps by a promise that a cheating dealer broke, and an
    /// opening must never stop a server, or a trusted party.
    pub(super) fn within(
        &mut self,
        value: Value,
        layout: Option<&Layout>,
        len: usize,
    ) -> Result<Id> {
        let address = self.ring(value)?;
        if !self.unit.openness.opened[value.index()] {
            return Ok(address);
        }
        let (first, last) = layout.map_or((0, 0), |layout| span(layout.offset, &layout.axes));
        let [least, most] =
            [-first, len as i64 - 1 - last].map(|it| self.net.splat_like(address, it as u64));
        let is_low = self.net.binary(BinaryOp::Less, address, least);
        let raised = self.net.select(is_low, least, address);
        let is_high = self.net.binary(BinaryOp::Less, most, raised);
        Ok(self.net.select(is_high, most, raised))
    }

    pub(super) fn reveal(&mut self, x: Value, what: Option<&Arc<str>>) -> Result<Form> {
        if self.is_public(x) {
            return Ok(self.forms[x.index()].clone());
        }
        if self.elem(x) == Elem::Bit {
            let bits = self.whole(x)?;
            return Ok(Form::wires([self.open(bits, 1, what)]));
        }
        if self.only_in_wires(x) {
            let (planes, mut what) = (self.any_planes(x, self.width(x))?, what);
            let mut opened: Vec<Id> = self.in_world(&planes, false);
            for at in 0..planes.len() {
                opened[at] = match planes[..at].iter().position(|&it| it == planes[at]) {
                    Some(twin) => opened[twin],
                    None if self.net.is_public(opened[at]) => opened[at],
                    None => self.open(opened[at], 1, what.take()),
                };
            }
            let planes = extended(&opened, 64);
            return Ok(Form::ring(self.net.local(
                Local::FromPlanes,
                &planes,
                Kind::Word,
                self.len(x),
            )));
        }
        let (word, range) = (self.ring(x)?, self.range(x));
        let width = (u64::BITS - range.high.abs_diff(range.low).leading_zeros()).max(1);
        let offset = self.net.with_constant(BinaryOp::Sub, word, range.low as u64);
        let opened = self.open(offset, width as u8, what);
        Ok(Form::ring(self.net.with_constant(BinaryOp::Add, opened, range.low as u64)))
    }

    fn open(&mut self, x: Id, width: u8, what: Option<&Arc<str>>) -> Id {
        let (x, reveals) = (self.shared(x), what.map(|_| self.reveals.len() as u32));
        let source = self.net.place(x);
        let region = self.net.regions.opening(source.region);
        let place = Place { holders: PartySet::ALL, online: true, region, ..source };
        let opened = self.net.push(dag::Op::Own(Gate::Open { width, reveals }), &[x], place);
        self.reveals.extend(what.cloned());
        self.effects.extend(what.map(|_| opened));
        opened
    }

    /// Ends the innermost loop after any step in which `stop` is set.
    pub(super) fn break_on(&mut self, stop: Value) -> Result<()> {
        let mut bit = self.whole(stop)?;
        let mut place = self.net.place(bit);
        if self.secrecy == Secrecy::Clear {
            place.region = self.net.regions.last();
        } else if !self.net.regions.is_checkpoint_of_this_loop(place.region) {
            // The VM decides a `break` only right after a checkpoint.
            bit = self.open(bit, 1, None);
            place = self.net.place(bit);
        }
        let place = Place { online: true, ..place };
        self.effects.push(self.net.push(dag::Op::Own(Gate::Break), &[bit], place));
        Ok(())
    }

    /// A secret word times an opened real. No side can scale its addend in preprocessing, so both
    /// the word and the fraction are cut in halves, whose products fit.
    pub(super) fn times_opened_real(&mut self, x: Id, real: Id) -> Id {
        const HALF: u8 = 31;
        let Factor { whole, fraction, .. } = self.varying_factor(real);
        let nudged = self.net.with_constant(BinaryOp::Add, fraction, 1 << (HALF - 1));
        let upper = self.net.with_constant(BinaryOp::Shr, nudged, HALF.into());
        let taken = self.net.with_constant(BinaryOp::Shl, upper, HALF.into());
        let lower = self.net.sub(fraction, taken);
        let [whole, upper, lower] = [whole, upper, lower].map(|it| self.shared(it));
        let (x, one) = (self.shared(x), self.net.splat_like(x, 1));
        let halved = |this: &mut Self, word| {
            this.net.gate(
                Gate::Scale(HALF, Truncation::Safe),
                &[word, one],
                Kind::Word,
                PartySet::NONE,
            )
        };
        let high = halved(self, x);
        let taken = self.net.with_constant(BinaryOp::Mul, high, 1 << HALF);
        let low = self.net.sub(x, taken);
        let mut sum = self.net.mul(low, lower);
        for terms in [[(high, lower), (low, upper)], [(high, upper), (x, whole)]] {
            sum = halved(self, sum);
            for (a, b) in terms {
                let product = self.net.mul(a, b);
                sum = self.net.add(sum, product);
            }
        }
        sum
    }
}
