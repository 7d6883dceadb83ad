//! Adds up the traffic, local work and rounds of a joint program, in all and for each origin.

use rustc_hash::FxHashSet;
use tetrad_bytecode::{Kind, Party};

use crate::dag::{Id, Local, Op};
use crate::emit::{Needs, Phase, earliest_rounds, element_bits};
use crate::protocols::{Action, Joint};

/// What one segment spends.
#[derive(Clone, Copy, Default)]
pub(crate) struct Spend {
    /// Bytes, by sender and receiver.
    pub links: [[f64; 4]; 4],
    /// Each party's work, in units of one multiply-add of the matrix kernel.
    pub operations: [f64; 4],
    pub rounds: f64,
}

impl Spend {
    pub fn bytes(&self) -> f64 {
        self.links.iter().flatten().sum()
    }

    /// What P1 and P2 wait for. P3 catches up before the verdict.
    pub fn without_p3(mut self) -> Spend {
        self.operations[Party::P3.index()] = 0.0;
        self.links.iter_mut().for_each(|links| links[Party::P3.index()] = 0.0);
        self
    }

    fn add(&mut self, other: &Spend) {
        let links = self.links.iter_mut().flatten().zip(other.links.iter().flatten());
        for (sum, term) in links.chain(self.operations.iter_mut().zip(&other.operations)) {
            *sum += term;
        }
        self.rounds += other.rounds;
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub pre: Spend,
    pub online: Spend,
    /// Bytes sent, by the kind of their elements.
    pub by_kind: [f64; 3],
}

impl Tally {
    /// The least that so many garbled AND gates can cost.
    pub fn of_tables(gates: f64) -> Tally {
        let mut tally = Tally::default();
        tally.pre.links[0][1] = 32.0 * gates;
        tally.online.operations[1] = 2.0 * EVALUATE * gates;
        tally
    }

    pub fn add(&mut self, other: &Tally) {
        self.pre.add(&other.pre);
        self.online.add(&other.online);
        self.by_kind.iter_mut().zip(other.by_kind).for_each(|(sum, term)| *sum += term);
    }

    pub fn bytes(&self) -> f64 {
        self.pre.bytes() + self.online.bytes()
    }
}

/// The whole, with the rounds of its critical path, and each origin, with the rounds that it is in.
pub(crate) fn tally(joint: &Joint, needs: &Needs, origins: usize) -> (Tally, Vec<Tally>) {
    let mut parts = vec![Tally::default(); origins];
    let rounds = earliest_rounds(joint, needs, Phase::Online);
    let mut lengths = vec![0; joint.regions.count()];
    let mut waits = FxHashSet::default();
    for id in joint.ids() {
        let (pre, online) = (needs.parties(id, Phase::Pre), needs.parties(id, Phase::Online));
        if pre.is_empty() && online.is_empty() {
            continue;
        }
        let (node, place) = (&joint[id], joint.place(id));
        let (part, repeats) =
            (&mut parts[node.origin as usize], joint.regions.repeats(place.region) as f64);
        let (work, stored) = (operations(joint, id) * repeats, needs.stored(id));
        let taping = (DISPATCH + 10.0 * words(place.kind, place.len)) * repeats;
        for party in pre.iter() {
            part.pre.operations[party.index()] +=
                work + if stored.contains(party) { taping } else { 0.0 };
        }
        for party in online.iter() {
            part.online.operations[party.index()] +=
                if stored.contains(party) { taping } else { work };
        }
        match node.op {
            Op::Own(Action::Send { to, bytes }) => {
                let from = place.holders.iter().next().expect("a send has a sender");
                let bytes =
                    element_bits(place.kind, bytes) as f64 / 8.0 * place.len as f64 * repeats;
                let spend = if place.online { &mut part.online } else { &mut part.pre };
                spend.links[from.index()][to.index()] += bytes;
                part.by_kind[place.kind as usize] += bytes;
            }
            Op::Own(Action::Receive { .. }) if place.online && !online.contains(Party::P3) => {
                let (round, length) = (rounds[id.index()], &mut lengths[place.region.index()]);
                *length = round.max(*length);
                if waits.insert((node.origin, place.region, round)) {
                    part.online.rounds += repeats;
                }
            }
            _ => {}
        }
    }
    let mut whole = Tally::default();
    parts.iter().for_each(|part| whole.add(part));
    let lengths = joint.regions.all().zip(lengths);
    whole.online.rounds = lengths
        .map(|(region, length)| joint.regions.repeats(region) as f64 * f64::from(length))
        .sum();
    whole.pre.rounds = f64::from(whole.pre.bytes() > 0.0);
    (whole, parts)
}

/// The cost of starting one operation.
const DISPATCH: f64 = 100.0;
const EVALUATE: f64 = 30.0;

fn words(kind: Kind, len: usize) -> f64 {
    element_bits(kind, 8) as f64 / 64.0 * len as f64
}

/// The weights are ratios of the kernels' measured rates, for each 64 bits of a result.
fn operations(joint: &Joint, id: Id) -> f64 {
    let node = &joint[id];
    let weight = match &node.op {
        Op::Counter | Op::Carry | Op::Exit => return DISPATCH,
        Op::Local(Local::Splat(_) | Local::Slice(_)) => return 0.0,
        Op::Own(Action::Pick(_) | Action::Keep | Action::Table | Action::Offset(_)) => return 0.0,
        // It writes in place.
        Op::Local(Local::Update(_)) => {
            return DISPATCH + 10.0 * words(node.place.kind, joint.place(node.args[1]).len);
        }
        Op::Local(Local::MatMul(strides)) => {
            (strides[0].size(2) * node.args.len() / 2) as f64 + 10.0
        }
        Op::Local(Local::Slices { width }) => 12.0 * *width as f64,
        Op::Local(Local::Sum { size, .. }) => 4.0 * *size as f64,
        Op::Local(Local::FromPlanes | Local::FromColumns | Local::MulShift { .. }) => 12.0,
        Op::Local(Local::Unary(_) | Local::Binary(_) | Local::MulAdd { .. } | Local::Select) => 3.0,
        // Each looks into memory at random.
        Op::Local(Local::Take | Local::Scatter) => 30.0,
        Op::Local(Local::Order) | Op::Own(Action::Permutation { .. }) => 80.0,
        Op::Own(Action::Open { .. }) => 200.0,
        Op::Own(Action::Break) => 0.0,
        Op::Local(_) => 10.0,
        Op::Own(Action::Draw { .. } | Action::Redraw { .. } | Action::Digest { .. }) => 8.0,
        Op::Own(Action::Send { .. } | Action::Receive { .. }) => 40.0,
        Op::Own(Action::Combine { .. }) if node.place.kind == Kind::Word => 20.0,
        Op::Own(Action::Combine { .. } | Action::Load { .. } | Action::Output { .. }) => 8.0,
        Op::Own(Action::Garble { .. }) => 60.0,
        Op::Own(Action::Evaluate { .. }) => EVALUATE,
    };
    DISPATCH + weight * words(node.place.kind, node.place.len)
}
