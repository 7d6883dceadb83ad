//! The checks of a run, and how the four servers come to agree on their results.
//!
//! Each check that passes returns a token, which only this module can make and which the next step
//! requires: the verdict needs [`Passed`](preprocessing::Passed), opening any value needs
//! [`Accepted`], and opening the inputs to a trusted party needs [`Cheating`].

pub(crate) mod blame;
pub(crate) mod broadcast;
pub(crate) mod inputs;
#[cfg(test)]
mod model;
pub(crate) mod preprocessing;
pub(crate) mod verdict;

use hmac::{Hmac, KeyInit};
use sha2::Sha256;
use tetrad_bytecode::{Party, PartySet};

pub(crate) use self::verdict::Accepted;
use crate::exec::Key;
use crate::party::Finding;

/// The three servers that see masked values, and that P0 sends to.
const HOLDERS: PartySet = PartySet::ALL.without(Party::P0);

/// Agreed proof that someone cheated or failed, with a server that is certain not to be the one.
pub(crate) struct Cheating {
    finding: Finding,
    trusted: Party,
}

impl Cheating {
    pub fn trusted(&self) -> Party {
        self.trusted
    }

    pub fn into_finding(self) -> Finding {
        self.finding
    }
}

/// A cheater can fail the set-up at one honest server only. If the other two went on, they would
/// take that server for the cheater in a robust run, and might trust the real one. In a fair run its
/// missing vote stops them, but on stocked preprocessing there are no votes.
pub(crate) fn must_confirm_ready(is_robust: bool, is_stocked: bool) -> bool {
    is_robust || is_stocked
}

fn hmac(key: &Key) -> Hmac<Sha256> {
    Hmac::new_from_slice(key.as_bytes()).expect("HMAC takes keys of any length")
}
