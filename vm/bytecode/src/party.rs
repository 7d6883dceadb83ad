//! The four servers, and sets of them.

use std::fmt;

use serde::{Deserialize, Serialize};

/// One of the four servers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Party {
    /// Knows every mask, and sends the preprocessing.
    P0,
    /// Computes the online phase with P2.
    P1,
    /// Computes the online phase with P1.
    P2,
    /// Listens to the online phase, and checks it.
    P3,
}

impl Party {
    /// In order.
    pub const ALL: [Party; 4] = [Party::P0, Party::P1, Party::P2, Party::P3];

    /// 0 to 3.
    pub const fn index(self) -> usize {
        self as usize
    }

    /// `None` above 3.
    pub fn from_index(index: usize) -> Option<Party> {
        Party::ALL.get(index).copied()
    }

    /// The other three, in order.
    pub fn others(self) -> impl Iterator<Item = Party> {
        Party::ALL.into_iter().filter(move |&party| party != self)
    }
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "p{}", self.index())
    }
}

/// A set of servers. It also names the key that exactly those servers share.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct PartySet(u8);

impl PartySet {
    /// The empty set.
    pub const NONE: PartySet = PartySet(0);
    /// All four.
    pub const ALL: PartySet = PartySet(0b1111);

    /// The set of these servers.
    pub const fn of(parties: &[Party]) -> PartySet {
        match parties {
            [] => PartySet::NONE,
            [first, rest @ ..] => PartySet::of(rest).with(*first),
        }
    }

    /// Bit `i` stands for party `i`.
    pub const fn bits(self) -> u8 {
        self.0
    }

    /// The reverse of [`PartySet::bits`].
    pub const fn from_bits(bits: u8) -> PartySet {
        PartySet(bits & PartySet::ALL.0)
    }

    /// Whether a server is in it.
    pub const fn contains(self, party: Party) -> bool {
        self.0 >> party.index() & 1 == 1
    }

    /// With one more server.
    pub const fn with(self, party: Party) -> PartySet {
        PartySet(self.0 | 1 << party.index())
    }

    /// Without one server.
    pub const fn without(self, party: Party) -> PartySet {
        PartySet(self.0 & !(1 << party.index()))
    }

    /// Those in either.
    pub const fn union(self, other: PartySet) -> PartySet {
        PartySet(self.0 | other.0)
    }

    /// Those in both.
    pub const fn intersection(self, other: PartySet) -> PartySet {
        PartySet(self.0 & other.0)
    }

    /// Whether it has no server.
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Its servers, in order.
    pub fn iter(self) -> impl Iterator<Item = Party> {
        Party::ALL.into_iter().filter(move |&party| self.contains(party))
    }
}

impl fmt::Display for PartySet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().try_for_each(|party| write!(f, "{}", party.index()))
    }
}
