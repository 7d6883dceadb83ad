//! The protocols, each written once for all four parties: from the gate net to the joint program.

mod exchange;
mod garbled;
mod inject;
mod joint;
mod linear;
mod multiple;
mod opened;
mod product;
mod sharing;
mod shuffle;
mod truncate;
mod verify;

use rustc_hash::FxHashMap;
use tetrad_bytecode::{BinaryOp, InputSpec, Kind, Part, Party, PartySet, Security};

use exchange::Pending;
use garbled::{Wire, Wires};
use joint::FULL;
pub(crate) use joint::{Action, Joint};
use sharing::{Halves, Share};

use crate::dag::{Args, Id, Local, Op, Place};
use crate::lower::{Gate, LEFT, Lowered, Net, RIGHT, Secrecy};
use crate::options::{Garbling, Options};

/// How the parties hold a node of the net.
#[derive(Clone, Default)]
enum Held {
    #[default]
    Dead,
    /// In the clear, by all or by one side.
    Known(Id),
    Shared(Share),
    /// A sum of gates that awaits its exchange, plus a share.
    Awaiting(Box<(Pending, Share)>),
    /// A truncation, and the same without its wrap term.
    Truncated(Box<[Share; 2]>),
    Garbled(Wires),
    /// The four permutations that make up a secret order.
    Order([Id; 4]),
    /// The columns of a shuffle.
    Table(Vec<Share>),
}

struct Protocols<'a> {
    net: &'a Net,
    inputs: &'a [InputSpec],
    robust: bool,
    garbling: Garbling,
    merges_sums: bool,
    uses: Vec<u32>,
    held: Vec<Held>,
    joint: Joint,
    shared_by_a_side: FxHashMap<Id, Share>,
    /// The four shares of each input.
    input_parts: FxHashMap<u32, [Id; 4]>,
    splits: FxHashMap<(Id, u8), Halves>,
    offers: FxHashMap<(Id, u8, bool), [Id; 2]>,
}

pub(crate) fn build(
    lowered: &Lowered,
    inputs: &[InputSpec],
    options: &Options,
    garbling: Garbling,
    secrecy: Secrecy,
) -> Joint {
    let net = &lowered.net;
    let mut protocols = Protocols {
        net,
        inputs,
        robust: options.security == Security::Robust,
        garbling,
        merges_sums: options.runs("merge-sums"),
        uses: net.uses(&lowered.roots()),
        held: vec![Held::Dead; net.size()],
        joint: Joint::new(net.regions.clone(), inputs.len()),
        shared_by_a_side: FxHashMap::default(),
        input_parts: FxHashMap::default(),
        splits: FxHashMap::default(),
        offers: FxHashMap::default(),
    };
    for id in net.ids() {
        if protocols.uses[id.index()] > 0 {
            protocols.joint.origin = net[id].origin;
            protocols.held[id.index()] = protocols.node(id);
        }
    }
    for (index, &output) in lowered.outputs.iter().enumerate() {
        protocols.joint.origin = net[output].origin;
        if secrecy == Secrecy::Clear {
            let value = protocols.known(output);
            protocols.hand_over(index as u32, Part::Masked, value, PartySet::ALL);
        } else {
            let share = protocols.share(output);
            protocols.output(index as u32, share);
        }
    }
    let effects: Vec<Id> = lowered.effects.iter().map(|&effect| protocols.known(effect)).collect();
    protocols.joint.roots.extend(effects);
    protocols.joint.reveals = lowered.reveals.clone();
    protocols.joint
}

impl Protocols<'_> {
    fn node(&mut self, id: Id) -> Held {
        let net = self.net;
        // Which parts of a secret are online is the protocols' affair.
        let (node, place) = (&net[id], Place { online: net.is_opened(id), ..net.place(id) });
        let args = &node.args[..];
        match &node.op {
            Op::Counter => Held::Known(self.joint.push(Op::Counter, &[], place)),
            Op::Carry | Op::Exit => self.loop_variable(id),
            &Op::Own(gate) => self.gate(gate, args, place),
            Op::Local(op) if place.kind == Kind::Label => {
                Held::Garbled(self.garbled(op, args, place))
            }
            Op::Local(op) if !place.holders.is_empty() => {
                let args: Args = args.iter().map(|&arg| self.known(arg)).collect();
                Held::Known(self.joint.local(op.clone(), &args, place.kind, place.len))
            }
            Op::Local(_) if net.is_product(id) => self.gate(Gate::Product, args, place),
            Op::Local(Local::MatMul(strides)) if args.iter().all(|&arg| !net.is_public(arg)) => {
                let (a, b) = (self.share(args[0]), self.share(args[1]));
                let pending = self.matrix_product(strides, a, b);
                self.awaiting(pending)
            }
            Op::Local(op) => {
                self.slice_of_input(id).map_or_else(|| self.linear(op, id), Held::Shared)
            }
        }
    }

    fn gate(&mut self, gate: Gate, args: &[Id], place: Place) -> Held {
        match gate {
            Gate::Input(input) if place.holders == PartySet::ALL => {
                let load = Action::Load { input, part: Part::Masked };
                Held::Known(self.joint.push(Op::Own(load), &[], Place { online: true, ..place }))
            }
            Gate::Input(input) => {
                let inputs = self.inputs;
                Held::Shared(self.input(input, &inputs[input as usize], place))
            }
            Gate::Random if place.holders.is_empty() => Held::Shared(self.random(place)),
            Gate::Random if place.holders == RIGHT => Held::Known(self.joint.fresh(RIGHT, place)),
            Gate::Random => {
                let draw = Action::Draw { key: PartySet::NONE, site: self.joint.site() };
                Held::Known(self.joint.push(Op::Own(draw), &[], place))
            }
            Gate::Permutation if place.holders.is_empty() => Held::Order(self.permutations(place)),
            Gate::Permutation => Held::Known(self.joint.permutation(PartySet::NONE, place)),
            Gate::Shuffle(bytes) => {
                let Held::Order(order) = self.held[args[0].index()] else {
                    unreachable!("a shuffle starts with its permutation")
                };
                let columns: Vec<Share> = args[1..].iter().map(|&arg| self.share(arg)).collect();
                Held::Table(self.shuffle(order, &columns, place, bytes))
            }
            Gate::Shuffled(column) => match &self.held[args[0].index()] {
                Held::Table(columns) => Held::Shared(columns[column as usize]),
                _ => unreachable!("only a shuffle has columns"),
            },
            Gate::Open { width, reveals } => {
                let share = self.share(args[0]);
                let parts = self.parts(share);
                Held::Known(self.joint.push(
                    Op::Own(Action::Open { width, reveals }),
                    &parts,
                    place,
                ))
            }
            Gate::Break => {
                let bit = self.known(args[0]);
                Held::Known(self.joint.push(Op::Own(Action::Break), &[bit], place))
            }
            Gate::Share if self.net.is_opened(args[0]) => {
                Held::Shared(self.share_opened(self.known(args[0])))
            }
            Gate::Share => Held::Shared(self.share(args[0])),
            Gate::Remask => {
                let moved = self.share(args[0]);
                let pending = self.remask(moved);
                self.awaiting(pending)
            }
            Gate::Product => {
                let factors: Vec<Share> = args.iter().map(|&arg| self.share(arg)).collect();
                let pending = self.product(&factors);
                self.awaiting(pending)
            }
            Gate::Inject => {
                let word = self.share(args[1]);
                let pending = self.inject(args[0], word);
                self.awaiting(pending)
            }
            Gate::Multiple(shift) => Held::Shared(self.multiple(shift, args, place)),
            Gate::SignBit => Held::Shared(self.sign_bit(args[0])),
            Gate::Scale(shift, truncation) => {
                let (x, factor) = (self.share(args[0]), self.known(args[1]));
                Held::Truncated(Box::new(self.scale(x, factor, shift, truncation, place)))
            }
            Gate::Unwrapped => match &self.held[args[0].index()] {
                Held::Truncated(forms) => Held::Shared(forms[1]),
                _ => unreachable!("only a truncation is unwrapped"),
            },
            Gate::Addend(side) => {
                let x = self.share(args[0]);
                Held::Known(if side == LEFT { x.left } else { self.joint.neg(x.alpha[0]) })
            }
            Gate::GarbledAddend { addend, bit } => {
                let x = self.share(args[0]);
                Held::Garbled(self.for_evaluators(|this, _, evaluator| {
                    let word = this.addend(x, addend, evaluator);
                    let bit = this.joint.plane(word, bit.into());
                    this.input_wire(bit, addend, evaluator, place)
                }))
            }
            Gate::Garble if self.net.place(args[0]).holders == RIGHT => {
                let bit = self.known(args[0]);
                Held::Garbled(self.for_evaluators(|this, _, by| this.input_wire(bit, 2, by, place)))
            }
            Gate::Garble => {
                let bit = self.share(args[0]);
                Held::Garbled(self.for_evaluators(|this, _, by| this.garble_bit(bit, by, place)))
            }
            Gate::Decode => {
                let wires = self.wires(args[0]);
                Held::Known(self.decode(&wires))
            }
        }
    }

    fn garbled(&mut self, op: &Local, args: &[Id], place: Place) -> Wires {
        let net = self.net;
        match (op, args) {
            (&Local::Splat(bit), _) => {
                let bit = self.joint.splat(Kind::Bit, place.len, bit);
                self.for_evaluators(|this, _, evaluator| this.public_wire(bit, evaluator))
            }
            (Local::Binary(BinaryOp::And), &[a, b]) if net.is_garbled(a) && net.is_garbled(b) => {
                let (a, b) = (self.wires(a), self.wires(b));
                self.for_evaluators(|this, i, by| this.garbled_and(a[i], b[i], by, place))
            }
            (Local::Binary(BinaryOp::And), &[a, b]) => {
                let (wires, bit) = if net.is_garbled(a) { (a, b) } else { (b, a) };
                let (wires, bit) = (self.wires(wires), self.known(bit));
                let none = self.joint.splat(Kind::Label, place.len, 0);
                self.for_evaluators(|this, i, _| Wire {
                    zero: this.joint.select(bit, wires[i].zero, none),
                    active: this.joint.select(bit, wires[i].active, none),
                })
            }
            _ => self.linear_on_labels(op, args, place),
        }
    }

    fn for_evaluators(&mut self, mut wire: impl FnMut(&mut Self, usize, Party) -> Wire) -> Wires {
        self.evaluators().iter().enumerate().map(|(i, &party)| wire(self, i, party)).collect()
    }

    fn awaiting(&mut self, pending: Pending) -> Held {
        let zero = self.joint.splat_like(pending.r, 0);
        Held::Awaiting(Box::new((pending, Share::from_components([zero; 6]))))
    }

    fn known(&self, id: Id) -> Id {
        match self.held[id.index()] {
            Held::Known(value) => value,
            _ => unreachable!("a node with holders is held in the clear"),
        }
    }

    fn wires(&mut self, id: Id) -> Wires {
        match self.held[id.index()] {
            Held::Garbled(ref wires) => wires.clone(),
            _ => {
                let bit = self.known(id);
                self.for_evaluators(|this, _, evaluator| this.public_wire(bit, evaluator))
            }
        }
    }

    /// A node as a share. This runs its exchange, or has its holders share it, on first use.
    fn share(&mut self, id: Id) -> Share {
        let user = std::mem::replace(&mut self.joint.origin, self.net[id].origin);
        let share = match &self.held[id.index()] {
            &Held::Shared(share) => share,
            Held::Truncated(forms) => forms[0],
            Held::Awaiting(gates) => {
                let (pending, rest) = **gates;
                let gates = self.finish(pending, self.net.place(id));
                let share = self.add_shares(gates, rest, false);
                self.held[id.index()] = Held::Shared(share);
                share
            }
            &Held::Known(value) => self.share_known(id, value),
            Held::Dead | Held::Garbled(_) | Held::Order(_) | Held::Table(_) => {
                unreachable!("lowering ungarbles what must be shared")
            }
        };
        self.joint.origin = user;
        share
    }

    fn share_known(&mut self, id: Id, value: Id) -> Share {
        if let Some(&share) = self.shared_by_a_side.get(&id) {
            return share;
        }
        let zeros = self.zeros(value);
        let share = if self.net.place(id).holders == RIGHT {
            let alpha = self.joint.neg(value);
            let alpha = self.split(alpha, FULL);
            self.share_left(zeros[0], alpha, FULL)
        } else {
            self.share_left(value, zeros, FULL)
        };
        self.shared_by_a_side.insert(id, share);
        share
    }
}
