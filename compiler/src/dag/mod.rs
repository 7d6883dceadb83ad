//! A graph of operations on flat tensors, in which every value knows who holds it.
//!
//! Both lower stages are such graphs: the gate net, and the protocols' joint program. Each adds its
//! own operations to the local ones here. Equal nodes are shared, and each node sits in the earliest
//! region that its arguments allow, which lifts invariant work out of loops.

mod algebra;
mod local;
mod print;
mod regions;
mod verify;

use std::hash::{BuildHasher, Hash};

use hashbrown::HashTable;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;
use tetrad_bytecode::{Kind, PartySet};

pub(crate) use local::{Local, Strides};
pub(crate) use regions::{Boundary, Region, Regions};
pub(crate) use verify::{Breach, ensure};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Id(pub u32);

impl Id {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

pub(crate) type Args = SmallVec<[Id; 4]>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op<X> {
    Local(Local),
    /// The counter of the loop that starts with this node's region.
    Counter,
    /// `(initial)`: a loop variable at the start of each step.
    Carry,
    /// `(carry, next)`: the variable after the loop. `next` is its value at the end of each step.
    Exit,
    Own(X),
}

#[derive(Clone, Debug)]
pub(crate) struct Node<X> {
    pub op: Op<X>,
    pub args: Args,
    pub place: Place,
    /// The source expression that it is charged to.
    pub origin: u32,
}

/// What a value is, who has it, and when.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub kind: Kind,
    pub len: usize,
    pub holders: PartySet,
    /// Whether it has to wait for the inputs. In the gate net: for an opening.
    pub online: bool,
    pub region: Region,
}

impl Place {
    pub fn public(kind: Kind, len: usize) -> Place {
        Place { kind, len, holders: PartySet::ALL, online: false, region: Region::FIRST }
    }
}

pub(crate) struct Dag<X> {
    nodes: Vec<Node<X>>,
    /// The nodes that may be shared, each with its hash.
    known: HashTable<(u32, Id)>,
    /// The last zero and one of each kind, which most gates ask for again.
    recent_splats: [[Option<Id>; 2]; 3],
    /// The `Exit` of each `Carry`.
    exits: FxHashMap<Id, Id>,
    pub regions: Regions,
    /// What new nodes are charged to.
    pub origin: u32,
}

impl<X: Clone + Eq + Hash> Dag<X> {
    pub fn new(regions: Regions) -> Dag<X> {
        Dag {
            nodes: Vec::new(),
            known: HashTable::new(),
            recent_splats: Default::default(),
            exits: FxHashMap::default(),
            regions,
            origin: 0,
        }
    }

    pub fn size(&self) -> usize {
        self.nodes.len()
    }

    pub fn ids(&self) -> impl DoubleEndedIterator<Item = Id> + use<X> {
        (0..self.nodes.len() as u32).map(Id)
    }

    pub fn place(&self, id: Id) -> Place {
        self[id].place
    }

    /// The place of a result of `args`: held by those who hold them all, once all exist.
    pub fn meet(&self, args: &[Id], kind: Kind, len: usize) -> Place {
        args.iter().map(|&arg| self.place(arg)).fold(Place::public(kind, len), |all, arg| Place {
            holders: all.holders.intersection(arg.holders),
            online: all.online || arg.online,
            region: all.region.max(arg.region),
            ..all
        })
    }

    /// Adds a node that is distinct from all others.
    pub fn push(&mut self, op: Op<X>, args: &[Id], place: Place) -> Id {
        let id = Id(self.nodes.len() as u32);
        if op == Op::Exit {
            self.exits.insert(args[0], id);
        }
        self.nodes.push(Node { op, args: Args::from_slice(args), place, origin: self.origin });
        id
    }

    /// Adds a node, unless an equal one exists.
    pub fn intern(&mut self, op: Op<X>, args: &[Id], place: Place) -> Id {
        let hash = FxBuildHasher.hash_one((&op, args, place.len)) as u32;
        let spread = |hash: u32| u64::from(hash) << 32 | u64::from(hash);
        let is_equal = |&(other, id): &(u32, Id)| {
            other == hash && {
                let node = &self.nodes[id.index()];
                let alike = (node.place.kind, node.place.len) == (place.kind, place.len);
                alike && node.op == op && node.args[..] == *args
            }
        };
        if let Some(&(_, id)) = self.known.find(spread(hash), is_equal) {
            return id;
        }
        let id = self.push(op, args, place);
        self.known.insert_unique(spread(hash), (hash, id), |entry| spread(entry.0));
        id
    }

    /// A hash of the whole graph.
    pub fn fingerprint(&self) -> u64 {
        let mix = |hash, node: &Node<X>| {
            FxBuildHasher.hash_one((hash, &node.op, &node.args, node.place.len))
        };
        self.nodes.iter().fold(0u64, mix)
    }

    pub fn exit_of(&self, carry: Id) -> Id {
        self.exits[&carry]
    }

    /// How many times each node is used by the nodes that `roots` depend on, or as a root.
    pub fn uses(&self, roots: &[Id]) -> Vec<u32> {
        let mut uses = vec![0; self.size()];
        let mut pending = roots.to_vec();
        while let Some(id) = pending.pop() {
            uses[id.index()] += 1;
            if uses[id.index()] == 1 {
                pending.extend(&self[id].args);
                if self[id].op == Op::Carry {
                    pending.push(self.exit_of(id));
                }
            }
        }
        uses
    }
}

impl<X> std::ops::Index<Id> for Dag<X> {
    type Output = Node<X>;

    fn index(&self, id: Id) -> &Node<X> {
        &self.nodes[id.index()]
    }
}
