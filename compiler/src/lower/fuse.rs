//! Regroups trees of products by when their factors arrive, and drops dead gates.
//!
//! A first walk finds the earliest round of every node if products take up to four factors. A walk
//! back then gives each tree the narrowest gates that still meet the round in which it is needed,
//! so wide gates, with their costly preprocessing, appear on the critical path only.

use smallvec::SmallVec;
use tetrad_bytecode::PartySet;

use super::{Gate, Lowered, Net};
use crate::dag::{Args, Id, Local, Op};
use crate::options::{Garbling, Truncation};

type Factors = SmallVec<[Id; 4]>;

/// `arity` gives the most factors that a gate of an origin may take: 2 to 4.
pub(crate) fn fuse(lowered: &Lowered, garbling: Garbling, arity: &dyn Fn(u32) -> usize) -> Lowered {
    let net = &lowered.net;
    let roots = lowered.roots();
    let uses = net.uses(&roots);
    let mut fusion = Fusion {
        net,
        garbling,
        arity,
        inner: vec![false; net.size()],
        wide: vec![Factors::new(); net.size()],
        earliest: vec![0; net.size()],
    };
    let live: Vec<Id> = net.ids().filter(|id| uses[id.index()] > 0).collect();
    for &id in live.iter().filter(|&&id| net.is_product(id)) {
        for &arg in &net[id].args {
            fusion.inner[arg.index()] = uses[arg.index()] == 1 && fusion.is_factor_of(arg, id);
        }
    }
    live.iter().for_each(|&id| fusion.arrive(id));
    let trees = fusion.choose(&live, &roots);
    rebuild(lowered, &trees)
}

struct Fusion<'a> {
    net: &'a Net,
    garbling: Garbling,
    arity: &'a dyn Fn(u32) -> usize,
    /// Products that only feed a larger one.
    inner: Vec<bool>,
    /// The factors of each tree, with shared products expanded where that saves a round.
    wide: Vec<Factors>,
    earliest: Vec<u32>,
}

/// Gates in order, each over factors or earlier gates. The last is the root.
struct Tree {
    gates: Vec<SmallVec<[Operand; 4]>>,
    round: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Operand {
    Factor(Id),
    Gate(usize),
}

impl Fusion<'_> {
    fn is_factor_of(&self, factor: Id, product: Id) -> bool {
        self.net.is_product(factor)
            && self.net.place(factor).region == self.net.place(product).region
    }

    /// Rounds count from the start of the user's region.
    fn ready(&self, arg: Id, user: Id) -> u32 {
        let same_region = self.net.place(arg).region == self.net.place(user).region;
        if same_region { self.earliest[arg.index()] } else { 0 }
    }

    /// The rounds that a node other than a product adds.
    fn delay(&self, id: Id) -> u32 {
        let node = &self.net[id];
        let secret = |&arg: &Id| self.net.is_shared(arg);
        u32::from(match node.op {
            Op::Local(Local::MatMul(_)) => node.args.iter().all(secret),
            Op::Own(Gate::Inject | Gate::Multiple(_) | Gate::GarbledAddend { addend: 0, .. }) => {
                true
            }
            Op::Own(Gate::Remask) => true,
            Op::Own(Gate::Shuffle(_)) => return 2,
            Op::Own(Gate::Garble) => secret(&node.args[0]),
            Op::Own(Gate::Scale(_, truncation)) => truncation == Truncation::Safe,
            Op::Own(Gate::Decode) => self.garbling == Garbling::One,
            _ => false,
        })
    }

    /// The nodes that `id` waits for.
    fn sources(&self, id: Id) -> &[Id] {
        let node = &self.net[id];
        match node.op {
            Op::Own(Gate::Unwrapped) => &self.net[node.args[0]].args,
            Op::Own(Gate::Random | Gate::Addend(super::RIGHT)) => &[],
            _ => &node.args,
        }
    }

    fn factors(&self, root: Id) -> Factors {
        let (mut factors, mut pending) = (Factors::new(), self.net[root].args.to_vec());
        while let Some(id) = pending.pop() {
            match self.inner[id.index()] {
                true => pending.extend(&self.net[id].args),
                false => factors.push(id),
            }
        }
        factors
    }

    fn arrive(&mut self, id: Id) {
        if !self.net.is_product(id) {
            let ready = self.sources(id).iter().map(|&arg| self.ready(arg, id)).max();
            self.earliest[id.index()] = ready.unwrap_or(0) + self.delay(id);
        } else if !self.inner[id.index()] {
            let arity = (self.arity)(self.net[id].origin);
            let mut factors = self.factors(id);
            while let Some(expanded) =
                self.expand_latest(id, &factors).filter(|all| all.len() <= arity)
            {
                factors = expanded;
            }
            self.earliest[id.index()] = self.tree(id, &factors, arity).round;
            self.wide[id.index()] = factors;
        }
    }

    /// Replaces the factors that arrive last by their own factors, if all of them are products.
    fn expand_latest(&self, id: Id, factors: &Factors) -> Option<Factors> {
        let last = factors.iter().map(|&factor| self.ready(factor, id)).max()?;
        let mut expanded = Factors::new();
        for &factor in factors {
            match self.ready(factor, id) {
                round if round < last => expanded.push(factor),
                _ if self.is_factor_of(factor, id) => {
                    expanded.extend_from_slice(&self.wide[factor.index()])
                }
                _ => return None,
            }
        }
        Some(expanded)
    }

    /// The shallowest tree, as Huffman's rule builds it: the earliest factors are joined first.
    fn tree(&self, root: Id, factors: &[Id], arity: usize) -> Tree {
        use std::cmp::Reverse;
        let mut waiting: std::collections::BinaryHeap<_> = factors
            .iter()
            .map(|&id| Reverse((self.ready(id, root), Operand::Factor(id))))
            .collect();
        let mut tree = Tree { gates: Vec::new(), round: 0 };
        let mut take = (factors.len() - 2) % (arity - 1) + 2;
        while waiting.len() > 1 {
            let taken: SmallVec<[_; 4]> = (0..take).filter_map(|_| waiting.pop()).collect();
            tree.round = taken[take - 1].0.0 + 1;
            waiting.push(Reverse((tree.round, Operand::Gate(tree.gates.len()))));
            tree.gates.push(taken.iter().map(|entry| entry.0.1).collect());
            take = arity;
        }
        tree
    }

    /// For each node that stays: nothing, or the tree that replaces it.
    fn choose(&self, live: &[Id], outputs: &[Id]) -> Vec<Option<Option<Tree>>> {
        let region = |id: Id| self.net.place(id).region.index();
        let mut length = vec![0; self.net.regions.count()];
        for &id in live {
            length[region(id)] = self.earliest[id.index()].max(length[region(id)]);
        }
        let mut needed_by: Vec<Option<u32>> = vec![None; self.net.size()];
        let exits = live.iter().filter(|&&id| self.net[id].op == Op::Exit);
        for &id in outputs.iter().chain(exits) {
            needed_by[id.index()] = Some(length[region(id)]);
        }
        let mut trees: Vec<_> = self.net.ids().map(|_| None).collect();
        for &id in live.iter().rev() {
            let Some(deadline) = needed_by[id.index()] else { continue };
            let mut need = |arg: Id, round: u32| {
                let round = if region(arg) == region(id) { round } else { length[region(arg)] };
                needed_by[arg.index()] =
                    Some(needed_by[arg.index()].map_or(round, |r| r.min(round)));
            };
            if !self.net.is_product(id) {
                self.net[id].args.iter().for_each(|&arg| need(arg, length[region(arg)]));
                let round = deadline.saturating_sub(self.delay(id));
                self.sources(id).iter().for_each(|&arg| need(arg, round));
                trees[id.index()] = Some(None);
                continue;
            }
            let tree = self.narrowest_tree(id, deadline);
            let mut deadlines = vec![deadline; tree.gates.len()];
            for (gate, operands) in tree.gates.iter().enumerate().rev() {
                let round = deadlines[gate].saturating_sub(1);
                for &operand in operands {
                    match operand {
                        Operand::Factor(factor) => need(factor, round),
                        Operand::Gate(earlier) => deadlines[earlier] = round,
                    }
                }
            }
            trees[id.index()] = Some(Some(tree));
        }
        trees
    }

    fn narrowest_tree(&self, id: Id, deadline: u32) -> Tree {
        let (factors, widest) = (self.factors(id), (self.arity)(self.net[id].origin));
        let mut trees = (2..=widest).map(|arity| self.tree(id, &factors, arity));
        let in_time = trees.find(|tree| tree.round <= deadline);
        in_time.unwrap_or_else(|| self.tree(id, &self.wide[id.index()], widest))
    }
}

fn rebuild(lowered: &Lowered, trees: &[Option<Option<Tree>>]) -> Lowered {
    let old = &lowered.net;
    let mut net = Net::new(old.regions.clone());
    let mut renamed = vec![Id(0); old.size()];
    for (id, tree) in old.ids().zip(trees) {
        let Some(tree) = tree else { continue };
        let node = &old[id];
        net.origin = node.origin;
        let Some(tree) = tree else {
            let args: Args = node.args.iter().map(|arg| renamed[arg.index()]).collect();
            renamed[id.index()] = net.push(node.op.clone(), &args, node.place);
            continue;
        };
        let mut gates: Vec<Id> = Vec::new();
        for operands in &tree.gates {
            let operand = |operand: &Operand| match *operand {
                Operand::Factor(factor) => renamed[factor.index()],
                Operand::Gate(gate) => gates[gate],
            };
            let mut factors: Args = operands.iter().map(operand).collect();
            factors.sort();
            gates.push(match factors[..] {
                [a, b] => net.mul(a, b),
                _ => net.gate(Gate::Product, &factors, node.place.kind, PartySet::NONE),
            });
        }
        renamed[id.index()] = gates[gates.len() - 1];
    }
    let [outputs, effects] = [&lowered.outputs, &lowered.effects]
        .map(|roots| roots.iter().map(|id| renamed[id.index()]).collect());
    Lowered { net, outputs, effects, reveals: lowered.reveals.clone() }
}
