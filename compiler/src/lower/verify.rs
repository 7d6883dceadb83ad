//! The rules of the gate net, on top of [those of every graph](crate::dag::Dag::verify_structure).
//!
//! - Each gate has the arguments that [`Gate`] gives it, and inputs are read outside all loops.
//! - No output is garbled.
//! - **What leaves a garbled circuit is masked.** Each `Decode` has a random bit of its own that only
//!   P0 and P3 know, added to its wire and drawn as often as the wire is decoded.
//! - **No mask depends on an opening.** An opened value meets a secret only through a `Share`, or
//!   as an address. A share that was moved by one is used by nothing but its `Remask`.

use rustc_hash::FxHashSet;
use tetrad_bytecode::{BinaryOp, Kind};

use super::{Gate, LEFT, Lowered, Net, RIGHT};
use crate::dag::{Boundary, Breach, Id, Local, Op, Region, ensure};

/// An adder's sum is this many XORs from its operands, at most.
const MASK_DEPTH: u32 = 3;

impl Lowered {
    pub fn verify(&self) -> Result<(), Breach> {
        let (net, mut used_masks) = (&self.net, FxHashSet::default());
        net.verify_structure()?;
        let uses = net.uses(&self.roots());
        let mut is_stale = vec![false; net.size()];
        for id in net.ids().filter(|id| uses[id.index()] > 0) {
            is_stale[id.index()] = has_opened_masks(net, id, &is_stale)?;
            let Op::Own(gate) = net[id].op else { continue };
            ensure(is_well_formed(net, id, gate), id, "a gate has the wrong arguments")?;
            if gate == Gate::Decode {
                let mut masks = Vec::new();
                find_masks(net, net[id].args[0], MASK_DEPTH, &mut masks);
                // Only the newest counts, or two wires could share two masks.
                let is_masked = masks.into_iter().max().is_some_and(|mask| {
                    net.place(mask).region == net.place(id).region && used_masks.insert(mask)
                });
                ensure(is_masked, id, "a wire is decoded without a fresh mask of its own")?;
            }
        }
        self.outputs.iter().try_for_each(|&id| {
            ensure(!is_stale[id.index()], id, STALE)?;
            ensure(!net.is_garbled(id), id, "an output is garbled")
        })
    }

    pub fn print(&self) -> String {
        let uses = self.net.uses(&self.roots());
        self.net.print(|id| {
            let outputs = self.outputs.iter().enumerate().filter(|&(_, &output)| output == id);
            (uses[id.index()] > 0)
                .then(|| outputs.map(|(i, _)| format!("  ; output {i}")).collect())
        })
    }
}

const STALE: &str = "a mask depends on an opened value";

/// `is_stale` tells this of all earlier nodes.
fn has_opened_masks(net: &Net, id: Id, is_stale: &[bool]) -> Result<bool, Breach> {
    let node = &net[id];
    let from_stale = node.args.iter().any(|arg| is_stale[arg.index()]);
    let from_opened = node.args.iter().any(|&arg| net.is_opened(arg));
    match &node.op {
        Op::Own(Gate::Remask) => Ok(false),
        Op::Local(Local::Slices { .. } | Local::Slice(_)) if from_stale => Ok(true),
        _ if from_stale => Err(Breach { node: id, rule: STALE }),
        Op::Exit => Ok(net.is_shared(id) && node.place.online),
        Op::Own(Gate::Share) => Ok(false),
        _ if !from_opened || (net.is_public(id) && !net.is_garbled(id)) => Ok(false),
        Op::Local(
            Local::View(_) | Local::Update(_) | Local::Gather | Local::Take | Local::Scatter,
        ) if net.is_shared(id) => Ok(true),
        _ => Err(Breach { node: id, rule: STALE }),
    }
}

fn is_well_formed(net: &Net, id: Id, gate: Gate) -> bool {
    let (args, place) = (&net[id].args[..], net.place(id));
    let is = |arg: Id, kind| (net.place(arg).kind, net.place(arg).len) == (kind, place.len);
    let is_secret = place.holders.is_empty();
    match (gate, args) {
        (Gate::Input(_), []) => place.region == Region::FIRST,
        (Gate::Random | Gate::Permutation, []) => is_secret,
        (Gate::Open { .. }, &[x]) => {
            net.regions.boundary(place.region) == Boundary::Checkpoint
                && net.place(x).region < place.region
                && net.is_shared(x)
        }
        (Gate::Break, &[bit]) => net.is_opened(bit) && net.place(bit).region == place.region,
        (Gate::Share | Gate::Remask, &[x]) => is_secret && is(x, place.kind) && !net.is_garbled(x),
        (Gate::Shuffle(_), &[order, ref columns @ ..]) => {
            net[order].op == Op::Own(Gate::Permutation)
                && net.place(order).region == place.region
                && columns.iter().all(|&column| net.is_shared(column) && is(column, place.kind))
        }
        (Gate::Shuffled(_), &[all]) => matches!(net[all].op, Op::Own(Gate::Shuffle(_))),
        (Gate::Random, _) => place.holders == RIGHT,
        (Gate::Product, [_, _, _] | [_, _, _, _]) => {
            is_secret && args.iter().all(|&arg| is(arg, place.kind))
        }
        (Gate::Inject, &[bit, word]) => is_secret && is(bit, Kind::Bit) && is(word, Kind::Word),
        (Gate::Multiple(_), &[left, right, plus, minus]) => {
            let is_at = |arg, side| net.place(arg).holders.intersection(side) == side;
            is_at(left, LEFT) && is_at(right, RIGHT) && is(plus, Kind::Bit) && is(minus, Kind::Bit)
        }
        (Gate::SignBit, &[bit]) => is_secret && is(bit, Kind::Bit),
        (Gate::Scale(..), &[x, factor]) => is(x, Kind::Word) && net.is_public(factor),
        (Gate::Unwrapped, &[scale]) => matches!(net[scale].op, Op::Own(Gate::Scale(..))),
        (Gate::Addend(side), &[x]) => {
            [LEFT, RIGHT].contains(&side) && place.holders == side && is(x, Kind::Word)
        }
        (Gate::GarbledAddend { addend, bit }, &[x]) => addend < 3 && bit < 64 && is(x, Kind::Word),
        (Gate::Garble, &[bit]) => net.is_garbled(id) && is(bit, Kind::Bit),
        (Gate::Decode, &[label]) => place.holders == LEFT && is(label, Kind::Label),
        _ => false,
    }
}

/// The random bits of P0 and P3 that are added to a wire an odd number of times.
fn find_masks(net: &Net, wire: Id, depth: u32, masks: &mut Vec<Id>) {
    match (&net[wire].op, &net[wire].args[..]) {
        (Op::Local(Local::Binary(BinaryOp::Xor)), terms) if depth > 0 => {
            terms.iter().for_each(|&term| find_masks(net, term, depth - 1, masks));
        }
        (Op::Own(Gate::Garble), &[bit]) if is_random(net, bit) => {
            match masks.iter().position(|&mask| mask == bit) {
                Some(twin) => _ = masks.remove(twin),
                None => masks.push(bit),
            }
        }
        _ => {}
    }
}

fn is_random(net: &Net, bit: Id) -> bool {
    match (&net[bit].op, &net[bit].args[..]) {
        (Op::Local(Local::Slice(_) | Local::Slices { .. }), &[word]) => is_random(net, word),
        (op, _) => *op == Op::Own(Gate::Random) && net.place(bit).holders == RIGHT,
    }
}

#[cfg(test)]
mod tests {
    use tetrad_bytecode::PartySet;

    use super::*;
    use crate::dag::{Place, Regions};

    /// Decodes a wire from outside a loop and one from inside, under the masks that `masks` picks.
    fn decoded_under(masks: fn([Id; 2]) -> [Option<Id>; 2]) -> Result<(), &'static str> {
        let mut net = Net::new(Regions::default());
        let place = Place { holders: PartySet::NONE, ..Place::public(Kind::Bit, 4) };
        let regions = [Region::FIRST, net.regions.enter(3)];
        let wires = regions.map(|region| {
            let bit = net.push(Op::Own(Gate::Random), &[], Place { region, ..place });
            net.gate(Gate::Garble, &[bit], Kind::Label, PartySet::NONE)
        });
        let own = wires.map(|wire| net.mask_for(&[wire], Kind::Bit));
        let outputs = wires.into_iter().zip(masks(own)).map(|(wire, mask)| {
            let mask = mask.map(|it| net.gate(Gate::Garble, &[it], Kind::Label, PartySet::NONE));
            let masked = mask.map_or(wire, |mask| net.add(wire, mask));
            net.gate(Gate::Decode, &[masked], Kind::Bit, LEFT)
        });
        let outputs = outputs.collect();
        Lowered { net, outputs, effects: vec![], reveals: vec![] }
            .verify()
            .map_err(|breach| breach.rule)
    }

    #[test]
    fn a_share_that_an_opened_index_has_moved_needs_new_masks() {
        let moved = |is_remasked: bool| {
            let (mut net, public) = (Net::new(Regions::default()), Place::public(Kind::Word, 4));
            let x =
                net.push(Op::Own(Gate::Random), &[], Place { holders: PartySet::NONE, ..public });
            let region = net.regions.opening(Region::FIRST);
            let open = Op::Own(Gate::Open { width: 2, reveals: None });
            let index = net.push(open, &[x], Place { region, online: true, ..public });
            let mut output = net.local(Local::Gather, &[x, index], Kind::Word, 4);
            if is_remasked {
                output = net.gate(Gate::Remask, &[output], Kind::Word, PartySet::NONE);
            }
            let lowered = Lowered { net, outputs: vec![output], effects: vec![], reveals: vec![] };
            lowered.verify().map_err(|breach| breach.rule)
        };
        assert_eq!([true, false].map(moved), [Ok(()), Err(STALE)]);
    }

    #[test]
    fn a_decoded_wire_needs_a_mask_of_its_own_in_each_step() {
        let refusal = Err("a wire is decoded without a fresh mask of its own");
        assert_eq!(decoded_under(|own| own.map(Some)), Ok(()));
        assert_eq!(decoded_under(|[outer, _]| [Some(outer), None]), refusal);
        assert_eq!(decoded_under(|[_, inner]| [Some(inner); 2]), refusal);
        assert_eq!(decoded_under(|[outer, _]| [Some(outer); 2]), refusal);
    }
}
