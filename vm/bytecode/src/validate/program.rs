//! Checks that the segments fit the interface, the protocol and each other.

use std::collections::{HashMap, HashSet};

use super::{Checked, Invalid, Scope, elements, ensure};
use crate::Party::{P0, P1, P2};
use crate::{
    Endpoint, Instruction, Interface, Kind, MicroOp, Part, Party, Program, Segment, Slot, Sweep,
};

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Pre,
    Online,
    Audit,
    Clear,
}

/// What an item's `Put` and `Get` must agree on.
#[derive(PartialEq)]
struct ItemShape {
    kind: Option<Kind>,
    len: usize,
    tile: usize,
    /// Names the counts of the enclosing loops.
    nest: usize,
}

struct Checker<'a> {
    program: &'a Program,
    /// Items that are put, and not yet got.
    items: HashMap<u32, ItemShape>,
    /// Numbers each pair of an enclosing nest and a count, from 1.
    nests: HashMap<(usize, u64), usize>,
}

impl Program {
    /// Checks every invariant of valid bytecode. Loading a file does this.
    pub fn validate(&self) -> Result<(), Invalid> {
        interface(&self.interface)?;
        let mut checker = Checker { program: self, items: HashMap::new(), nests: HashMap::new() };
        for (phase, name, segment) in [
            (Phase::Pre, "pre", &self.pre),
            (Phase::Online, "online", &self.online),
            (Phase::Audit, "audit", &self.audit),
            (Phase::Clear, "clear", &self.clear),
        ] {
            let checked = segment.validate(self.role);
            let checked = checked.and_then(|()| checker.segment(phase, segment));
            checked.map_err(|error| error.at(format_args!("{} {name}", self.role)))?;
        }
        match checker.items.keys().min() {
            Some(item) => Err(Invalid(format!("item {item} is put, but never got"))),
            None => super::checkpoints::check(self),
        }
    }
}

pub(super) fn interface(interface: &Interface) -> Checked {
    ensure!(interface.frac_bits < 63, "{} fractional bits", interface.frac_bits);
    let clients = interface.clients.len();
    ensure!(clients <= usize::from(u16::MAX), "{clients} clients");
    let tensor = |name: &str, shape: &[usize], endpoints: &[Endpoint]| {
        elements(shape.iter().copied()).map_err(|error| error.at(format_args!("{name:?}")))?;
        let unknown = |end: &Endpoint| matches!(*end, Endpoint::Client(i) if i >= clients as u16);
        ensure!(!endpoints.iter().any(unknown), "{name:?} names a client that does not exist");
        Ok(())
    };
    for input in &interface.inputs {
        tensor(&input.name, &input.shape, &[input.from])?;
        let ordered = input.range.is_none_or(|(low, high)| low <= high);
        ensure!(ordered, "{:?} has an empty range", input.name);
    }
    interface.outputs.iter().try_for_each(|output| tensor(&output.name, &output.shape, &output.to))
}

impl Checker<'_> {
    fn segment(&mut self, phase: Phase, segment: &Segment) -> Checked {
        let scope = Scope { role: self.program.role, slots: &segment.slots };
        let (mut shares, mut nests) = (HashSet::new(), Vec::new());
        for (index, instruction) in segment.code.iter().enumerate() {
            let nest = nests.last().copied().unwrap_or(0);
            let checked = match *instruction {
                Instruction::Run(ref sweep) => {
                    sweep.ops.iter().try_for_each(|op| self.op(phase, scope, sweep, op, nest))
                }
                Instruction::Load { dst, input, part } => {
                    self.share(phase, scope, dst, (true, input, part), &mut shares)
                }
                Instruction::Output { src, output, part } => {
                    self.share(phase, scope, src, (false, output, part), &mut shares)
                }
                Instruction::Loop { count, .. } => {
                    let unused = self.nests.len() + 1;
                    nests.push(*self.nests.entry((nest, count)).or_insert(unused));
                    Ok(())
                }
                Instruction::End => {
                    nests.pop();
                    Ok(())
                }
                _ => Ok(()),
            };
            checked.map_err(|error| error.at(format_args!("instruction {index}")))?;
        }
        Ok(())
    }

    fn share(
        &self,
        phase: Phase,
        scope: Scope<'_>,
        slot: Slot,
        share @ (is_input, index, part): (bool, u32, Part),
        seen: &mut HashSet<(bool, u32, Part)>,
    ) -> Checked {
        let Interface { inputs, outputs, .. } = &self.program.interface;
        let (what, spec) = if is_input {
            ("input", inputs.get(index as usize).map(|spec| (spec.element, spec.elements())))
        } else {
            ("output", outputs.get(index as usize).map(|spec| (spec.element, spec.elements())))
        };
        let (element, len) = spec.ok_or_else(|| Invalid(format!("there is no {what} {index}")))?;
        let held = part.holders().contains(scope.role);
        let allowed = match phase {
            Phase::Clear => part == Part::Masked,
            Phase::Online => held,
            Phase::Pre | Phase::Audit => held && is_input && part != Part::Masked,
        };
        ensure!(allowed, "this segment has no access to {part} of {what} {index}");
        ensure!(seen.insert(share), "{part} of {what} {index} appears twice");
        scope.expect(slot, element.kind(), len)
    }

    fn op(
        &mut self,
        phase: Phase,
        scope: Scope<'_>,
        sweep: &Sweep,
        op: &MicroOp,
        nest: usize,
    ) -> Checked {
        let may_send = |from: Party, to: Party| match phase {
            Phase::Pre => from == P0,
            Phase::Online => matches!(from, P1 | P2) && to != P0,
            Phase::Audit | Phase::Clear => false,
        };
        let shape = |reg| ItemShape {
            kind: sweep.kind(reg, scope.slots),
            len: sweep.len,
            tile: sweep.tile,
            nest,
        };
        let allowed = match *op {
            MicroOp::Send { to, .. } => may_send(scope.role, to),
            MicroOp::Receive { from, .. } => may_send(from, scope.role),
            MicroOp::Digest { .. } => matches!(phase, Phase::Pre | Phase::Online),
            MicroOp::Combine { .. } => matches!(phase, Phase::Pre | Phase::Audit),
            MicroOp::Put { item, src } if phase == Phase::Pre => {
                ensure!(self.items.insert(item, shape(src)).is_none(), "item {item} is put twice");
                true
            }
            MicroOp::Get { item, dst } if phase == Phase::Online => {
                let put = self.items.remove(&item);
                ensure!(put.is_some(), "item {item} is never put, or is got twice");
                ensure!(put == Some(shape(dst)), "item {item} is put and got in different shapes");
                true
            }
            MicroOp::Put { .. } | MicroOp::Get { .. } => false,
            _ => true,
        };
        ensure!(allowed, "`{op}` is not allowed in this segment");
        Ok(())
    }
}
