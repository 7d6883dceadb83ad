//! The four servers, and sets of them.

use std::fmt;

use serde::{Deserialize, Serialize};

/// One of the four servers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Party {
    P0,
    P1,
    P2,
    P3,
}

impl Party {
    pub const ALL: [Party; 4] = [Party::P0, Party::P1, Party::P2, Party::P3];

    pub const fn index(self) -> usize {
        self as usize
    }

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
    pub const NONE: PartySet = PartySet(0);
    pub const ALL: PartySet = PartySet(0b1111);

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

    pub const fn from_bits(bits: u8) -> PartySet {
        PartySet(bits & PartySet::ALL.0)
    }

    pub const fn contains(self, party: Party) -> bool {
        self.0 >> party.index() & 1 == 1
    }

    pub const fn with(self, party: Party) -> PartySet {
        PartySet(self.0 | 1 << party.index())
    }

    pub const fn without(self, party: Party) -> PartySet {
        PartySet(self.0 & !(1 << party.index()))
    }

    pub const fn union(self, other: PartySet) -> PartySet {
        PartySet(self.0 | other.0)
    }

    pub const fn intersection(self, other: PartySet) -> PartySet {
        PartySet(self.0 & other.0)
    }

    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = Party> {
        Party::ALL.into_iter().filter(move |&party| self.contains(party))
    }
}

impl fmt::Display for PartySet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.iter().try_for_each(|party| write!(f, "{}", party.index()))
    }
}
