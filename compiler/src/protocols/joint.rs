//! The joint program: what all four parties do, as one graph in which values move only by a send.
//!
//! The only roots are the outputs, the breaks and what the program reveals. A message is kept if its receiver uses it, and then its checks
//! are kept with it, so no received value can be used unchecked.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use tetrad_bytecode::{Digest, Kind, Part, Party, PartySet};

use crate::dag::{Dag, Id, Op, Place, Regions};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Action {
    /// From the key of the holders. With no key, from one that each party keeps to itself.
    Draw {
        key: PartySet,
        site: u32,
    },
    /// `()` or `(shift)`: a stretch of what a top-level draw gives, from `offset + shift` on.
    Redraw {
        key: PartySet,
        site: u32,
        offset: u64,
    },
    Load {
        input: u32,
        part: Part,
    },
    /// The free-XOR offset of this evaluator's circuits.
    Offset(Party),
    /// `(a, b)`: `a` for these parties, and `b` for the others. Honest copies are equal.
    Pick(PartySet),
    /// `(x)`: `x`, but stored by preprocessing rather than computed again online.
    Keep,
    /// `(x)`, or `(x, y)` to have `y` computed before the wait for an answer.
    Send {
        to: Party,
        bytes: u8,
    },
    /// `(send)`.
    Receive {
        from: Party,
        bytes: u8,
    },
    /// `(x)`, at both keepers.
    Digest {
        digest: Digest,
        bytes: u8,
    },
    /// `(first, second, total)`, at P1, P2 and P3.
    Combine {
        bytes: u8,
    },
    /// `(share)`.
    Output {
        output: u32,
        part: Part,
    },
    /// `(m, l1, l2, l3)`: their value's low `width` bits, which the VM opens at the checkpoint that
    /// starts this region. `reveals` is a position in [`Joint::reveals`].
    Open {
        width: u8,
        reveals: Option<u32>,
    },
    /// `(bit)`.
    Break,
    /// As `Draw`: a uniform order.
    Permutation {
        key: PartySet,
        site: u32,
    },
    /// `(a, b)`, on zero labels. Its two `Table` nodes follow it.
    Garble {
        evaluator: Party,
        site: u32,
    },
    /// `(garble)`.
    Table,
    /// `(a, b, table, table)`, on active labels.
    Evaluate {
        site: u32,
    },
}

pub(crate) struct Joint {
    pub dag: Dag<Action>,
    pub roots: Vec<Id>,
    pub reveals: Vec<std::sync::Arc<str>>,
    /// For each `Receive`, the nodes that check it.
    pub checks: FxHashMap<Id, SmallVec<[Id; 2]>>,
    /// The zero label of each wire that the gate net decodes, with its evaluator.
    pub(super) decoded: FxHashSet<(Id, Party)>,
    sites: u32,
}

impl std::ops::Deref for Joint {
    type Target = Dag<Action>;

    fn deref(&self) -> &Dag<Action> {
        &self.dag
    }
}

impl std::ops::DerefMut for Joint {
    fn deref_mut(&mut self) -> &mut Dag<Action> {
        &mut self.dag
    }
}

/// All of a word.
pub(super) const FULL: u8 = 8;

pub(super) const fn only(party: Party) -> PartySet {
    PartySet::NONE.with(party)
}

pub(super) const fn all_but(party: Party) -> PartySet {
    PartySet::ALL.without(party)
}

impl Joint {
    /// The first sites belong to the inputs' masks.
    pub(super) fn new(regions: Regions, inputs: usize) -> Joint {
        let (roots, reveals, checks, decoded) = Default::default();
        Joint { dag: Dag::new(regions), roots, reveals, checks, decoded, sites: inputs as u32 }
    }

    pub(super) fn knows(&self, party: Party, value: Id) -> bool {
        self.place(value).holders.contains(party)
    }

    /// A number that no other draw or garbled gate has.
    pub(super) fn site(&mut self) -> u32 {
        self.sites += 1;
        self.sites - 1
    }

    /// A uniform value known to `key`'s holders alone, new each time that `like` is computed.
    pub(super) fn fresh(&mut self, key: PartySet, like: Place) -> Id {
        let site = self.site();
        self.push(
            Op::Own(Action::Draw { key, site }),
            &[],
            Place { holders: key, online: false, ..like },
        )
    }

    /// A uniform order, as [`Joint::fresh`] gives a uniform value.
    pub(super) fn permutation(&mut self, key: PartySet, like: Place) -> Id {
        let action = Action::Permutation { key, site: self.site() };
        let holders = if key.is_empty() { PartySet::ALL } else { key };
        self.push(Op::Own(action), &[], Place { holders, online: false, ..like })
    }

    pub(super) fn pick(&mut self, parties: PartySet, theirs: Id, others: Id) -> Id {
        if theirs == others {
            return theirs;
        }
        let (first, second) = (self.place(theirs), self.place(others));
        let rest = PartySet::from_bits(second.holders.bits() & !parties.bits());
        let holders = first.holders.intersection(parties).union(rest);
        let place = Place { holders, ..self.meet(&[theirs, others], first.kind, first.len) };
        self.intern(Op::Own(Action::Pick(parties)), &[theirs, others], place)
    }

    pub(super) fn keep(&mut self, value: Id) -> Id {
        let place = self.place(value);
        if place.online || place.holders == PartySet::ALL {
            return value;
        }
        self.intern(Op::Own(Action::Keep), &[value], place)
    }

    /// Sends `args[0]`, and gives the receiver's copy. P0 sends in preprocessing, the others online.
    /// The caller must attach a check to the result.
    pub(super) fn send(&mut self, args: &[Id], from: Party, to: Party, bytes: u8) -> Id {
        let value = self.place(args[0]);
        assert!(value.holders.contains(from) && !(from == Party::P0 && value.online));
        let bytes = if value.kind == Kind::Word { bytes } else { 0 };
        let place = Place { online: from != Party::P0, ..self.meet(args, value.kind, value.len) };
        let sent = Place { holders: only(from), ..place };
        let sent = self.push(Op::Own(Action::Send { to, bytes }), args, sent);
        self.push(
            Op::Own(Action::Receive { from, bytes }),
            &[sent],
            Place { holders: only(to), ..place },
        )
    }

    /// Makes the use of any of `received` depend on the keepers' agreeing on `value`.
    pub(super) fn digest(&mut self, digest: Digest, value: Id, bytes: u8, received: &[Id]) {
        let (holders, online) = match digest {
            Digest::Stream { receiver, cosigner } => (only(receiver).with(cosigner), false),
            Digest::SentBy(sender) => (all_but(Party::P0).without(sender), true),
            Digest::Labels => (only(Party::P1).with(Party::P2), true),
        };
        let place = Place { holders, online, ..self.place(value) };
        let bytes = if place.kind == Kind::Word { bytes } else { 0 };
        let check = self.push(Op::Own(Action::Digest { digest, bytes }), &[value], place);
        received.iter().for_each(|&message| self.checks.entry(message).or_default().push(check));
    }

    /// Joint send: `from` sends a value that `cosigner` also knows, and the receiver and the
    /// co-signer digest it. It costs one element, unless the receiver knows the value already.
    pub(super) fn joint_send(
        &mut self,
        value: Id,
        [from, cosigner, to]: [Party; 3],
        bytes: u8,
    ) -> Id {
        if self.place(value).holders == PartySet::ALL
            || (from == Party::P0 && self.knows(to, value))
        {
            return value;
        }
        let received = self.send(&[value], from, to, bytes);
        let copies = self.pick(only(to), received, value);
        let digest = match from {
            Party::P0 => Digest::Stream { receiver: to, cosigner },
            _ => Digest::SentBy(from),
        };
        self.digest(digest, copies, bytes, &[received]);
        copies
    }
}
