//! Conversions between the ring, shared bits and garbled bits.

use std::sync::Arc;

use tetrad_bytecode::{BinaryOp, Kind, Layout, PartySet};

use super::library::Operand;
use super::{Form, Gate, LEFT, Lowering, RIGHT, Result};
use crate::dag::{Id, Local, Op};
use crate::ir::{Elem, Value};
use crate::options::Truncation;

impl Lowering<'_> {
    /// A tensor as one node that is not garbled.
    pub(super) fn whole(&mut self, value: Value) -> Result<Id> {
        if self.elem(value) != Elem::Bit {
            return self.ring(value);
        }
        let columns = self.charged_to(value, |this| this.in_world(&this.columns(value), false));
        Ok(self.regroup(&columns, 1)[0])
    }

    /// A word in the ring.
    pub(super) fn ring(&mut self, value: Value) -> Result<Id> {
        let form = &self.forms[value.index()];
        let (None, Some(planes)) = (form.ring, form.wires.clone()) else {
            return Ok(form.ring.expect("a word has one form or the other"));
        };
        let word = self.charged_to(value, |this| this.planes_to_ring(&planes))?;
        self.forms[value.index()].ring = Some(word);
        Ok(word)
    }

    /// The way out of a circuit is part of that circuit's cost.
    fn charged_to<T>(&mut self, value: Value, convert: impl FnOnce(&mut Self) -> T) -> T {
        let user = std::mem::replace(&mut self.net.origin, (self.plan)(value).0);
        let converted = convert(self);
        self.net.origin = user;
        converted
    }

    /// Whether a secret word was computed as bits, and never needed in the ring.
    pub(super) fn only_in_wires(&self, value: Value) -> bool {
        self.forms[value.index()].ring.is_none() && !self.is_public(value)
    }

    pub(super) fn is_garbled(&self, value: Value) -> bool {
        let wires = self.forms[value.index()].wires.as_deref().unwrap_or_default();
        wires.iter().any(|&wire| self.net.is_garbled(wire))
    }

    /// Whether a word's bits cost no conversion.
    pub(super) fn has_wires(&self, value: Value) -> bool {
        self.forms[value.index()].wires.is_some() || self.is_public(value)
    }

    /// A word's bits in the current mode's world, as few as its range needs.
    pub(super) fn planes(&mut self, value: Value) -> Result<Vec<Id>> {
        let garbled = self.mode.garbles;
        let form = &self.forms[value.index()];
        if let Some(planes) = form.wires.as_ref().or(form.converted[usize::from(garbled)].as_ref())
        {
            return Ok(self.in_world(&planes.clone(), garbled));
        }
        let word = self.ring(value)?;
        let planes = self.ring_to_planes(word, self.width(value))?;
        let planes = self.trimmed(value, &planes);
        self.forms[value.index()].converted[usize::from(garbled)] = Some(planes.clone().into());
        Ok(planes)
    }

    pub(super) fn planes_extended(&mut self, value: Value, width: usize) -> Result<Vec<Id>> {
        Ok(extended(&self.planes(value)?, width))
    }

    /// Drops the bits that the range of `value` makes copies of the sign, and fills in a known sign.
    pub(super) fn trimmed(&mut self, value: Value, planes: &[Id]) -> Vec<Id> {
        let (range, width) = (self.range(value), self.width(value));
        let mut planes = planes[..width.min(planes.len())].to_vec();
        if range.low >= 0 || range.high < 0 {
            let sign = self.net.splat(Kind::Bit, self.len(value), u64::from(range.high < 0));
            *planes.last_mut().expect("a word has a sign") = sign;
        }
        planes
    }

    pub(super) fn word_from_planes(&mut self, value: Value, planes: &[Id]) -> Form {
        Form::wires(self.trimmed(value, planes))
    }

    /// The low `width` bits of a ring word: a circuit adds up its addends.
    pub(super) fn ring_to_planes(&mut self, word: Id, width: usize) -> Result<Vec<Id>> {
        if self.net.is_public(word) {
            return Ok(self.net.planes(word, width));
        }
        if let Some((source, layout)) = self.broadcast_source(word) {
            let planes = self.ring_to_planes(source, width)?;
            return Ok(planes.iter().map(|&plane| self.net.view(plane, &layout, None)).collect());
        }
        if !self.mode.garbles {
            let [left, right] = self.addends(word, width).map(|side| self.net.planes(side, width));
            let operands = [Operand::Wires(&left), Operand::Wires(&right), self.radix()];
            return self.library_circuit("add_split", &operands);
        }
        let word = self.unwrapped(word, width, 3);
        let [online, first, second] = [0, 1, 2].map(|addend| {
            let gate = |bit| Gate::GarbledAddend { addend, bit };
            let label = |bit| self.net.gate(gate(bit), &[word], Kind::Label, PartySet::NONE);
            (0..width as u8).map(label).collect::<Vec<_>>()
        });
        // The masks are added first, as the evaluator can do that in preprocessing.
        let mask = self.garbled_add(&first, &second)?;
        self.garbled_add(&online, &mask)
    }

    fn garbled_add(&mut self, a: &[Id], b: &[Id]) -> Result<Vec<Id>> {
        let operands = [Operand::Wires(a), Operand::Wires(b), Operand::Bit(false), Operand::Int(1)];
        self.library_circuit("add", &operands)
    }

    /// Two words, one known to each side, whose sum has the low `width` bits of `word`.
    pub(super) fn addends(&mut self, word: Id, width: usize) -> [Id; 2] {
        if self.net.is_public(word) {
            return [word, self.net.splat_like(word, 0)];
        }
        let word = self.unwrapped(word, width, 3);
        [LEFT, RIGHT].map(|side| self.net.gate(Gate::Addend(side), &[word], Kind::Word, side))
    }

    /// A word with the same low `width` bits that does not wait for a truncation's wrap term.
    fn unwrapped(&mut self, word: Id, width: usize, depth: u32) -> Id {
        let node = &self.net[word];
        match (&node.op, &node.args[..]) {
            (&Op::Own(Gate::Scale(shift, Truncation::Safe)), _)
                if width + usize::from(shift) <= 64 =>
            {
                self.net.gate(Gate::Unwrapped, &[word], Kind::Word, PartySet::NONE)
            }
            (&Op::Local(Local::Binary(op @ (BinaryOp::Add | BinaryOp::Sub))), &[a, b])
                if depth > 0 =>
            {
                let [a, b] = [a, b].map(|term| self.unwrapped(term, width, depth - 1));
                self.net.binary(op, a, b)
            }
            _ => word,
        }
    }

    fn planes_to_ring(&mut self, planes: &[Id]) -> Result<Id> {
        if let Some((sources, layout)) = self.common_broadcast(planes) {
            let word = self.planes_to_ring(&sources)?;
            return Ok(self.net.view(word, &layout, None));
        }
        let len = self.net.place(planes[0]).len;
        if planes.iter().any(|&plane| self.net.is_garbled(plane)) {
            let planes = self.in_world(planes, true);
            let mask = self.net.mask_for(&planes, Kind::Word);
            let mask_planes = self.net.planes(mask, 64);
            let mask_planes = self.in_world(&mask_planes, true);
            let masked = self.garbled_add(&extended(&planes, 64), &mask_planes)?;
            let decoded: Vec<Id> = masked.iter().map(|&label| self.decode(label)).collect();
            let masked = self.net.local(Local::FromPlanes, &decoded, Kind::Word, len);
            return Ok(self.net.sub(masked, mask));
        }
        if planes.iter().all(|&plane| self.net.is_public(plane)) {
            return Ok(self.net.local(Local::FromPlanes, &extended(planes, 64), Kind::Word, len));
        }
        let mut weights: Vec<(Id, u64)> = Vec::new();
        for (position, plane) in extended(planes, 64).into_iter().enumerate() {
            match weights.iter_mut().find(|(known, _)| *known == plane) {
                Some((_, weight)) => *weight |= 1 << position,
                None => weights.push((plane, 1 << position)),
            }
        }
        let mut sum = self.net.splat(Kind::Word, len, 0);
        for (plane, weight) in weights {
            let weight = self.net.splat(Kind::Word, len, weight);
            let term = self.net.inject(plane, weight);
            sum = self.net.add(sum, term);
        }
        Ok(sum)
    }

    fn decode(&mut self, masked: Id) -> Id {
        self.net.gate(Gate::Decode, &[masked], Kind::Bit, LEFT)
    }

    /// The same bits, all garbled or all not. Public bits fit in either world.
    pub(super) fn in_world(&mut self, wires: &[Id], garbled: bool) -> Vec<Id> {
        let convert = if garbled { Self::garble } else { Self::ungarble };
        wires.iter().map(|&wire| convert(self, wire)).collect()
    }

    fn garble(&mut self, bit: Id) -> Id {
        if self.net.is_garbled(bit) || self.net.is_public(bit) {
            return bit;
        }
        if let Some(label) = self.net.garbled_twin(bit) {
            return label;
        }
        match self.broadcast_source(bit) {
            Some((source, layout)) => {
                let label = self.garble(source);
                self.net.view(label, &layout, None)
            }
            None => self.net.gate(Gate::Garble, &[bit], Kind::Label, PartySet::NONE),
        }
    }

    pub(super) fn ungarble(&mut self, label: Id) -> Id {
        if !self.net.is_garbled(label) {
            return label;
        }
        if let Some((source, layout)) = self.broadcast_source(label) {
            let bit = self.ungarble(source);
            return self.net.view(bit, &layout, None);
        }
        match (&self.net[label].op, &self.net[label].args[..]) {
            (Op::Own(Gate::Garble), &[bit]) => return bit,
            (&Op::Local(Local::Splat(bit)), _) => {
                return self.net.splat(Kind::Bit, self.net.place(label).len, bit);
            }
            _ => {}
        }
        let mask = self.net.mask_for(&[label], Kind::Bit);
        let garbled_mask = self.garble(mask);
        let masked = self.net.add(label, garbled_mask);
        let decoded = self.decode(masked);
        self.net.add(decoded, mask)
    }

    /// If `id` repeats the elements of something smaller, that and how.
    fn broadcast_source(&self, id: Id) -> Option<(Id, Arc<Layout>)> {
        match self.net.as_local(id)? {
            (Local::View(layout), &[source])
                if self.net.place(source).len < self.net.place(id).len =>
            {
                Some((source, layout.clone()))
            }
            _ => None,
        }
    }

    pub(super) fn common_broadcast(&mut self, planes: &[Id]) -> Option<(Vec<Id>, Arc<Layout>)> {
        let (first, layout) = planes.iter().find_map(|&plane| self.broadcast_source(plane))?;
        let len = self.net.place(first).len;
        let sources = planes.iter().map(|&plane| match self.net.as_splat(plane) {
            Some(bit) => Some(self.net.splat(Kind::Bit, len, bit)),
            None => {
                let (source, own) = self.broadcast_source(plane)?;
                (own == layout && self.net.place(source).len == len).then_some(source)
            }
        });
        Some((sources.collect::<Option<_>>()?, layout))
    }
}

/// The low `width` bits of a signed number.
pub(super) fn extended(planes: &[Id], width: usize) -> Vec<Id> {
    (0..width).map(|position| planes[position.min(planes.len() - 1)]).collect()
}
