//! What the servers say of a run, and which of them that shows to be honest.
//!
//! These rules are pure, and apply to what was broadcast, so all honest servers get the same
//! answer. The product and the model checker both call them.

use serde::{Deserialize, Serialize};
use tetrad_bytecode::Party::{self, P0, P1, P2, P3};

/// What P1, P2 or P3 says of preprocessing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Vote {
    /// Every check passed.
    Pass,
    /// This server's link was lost, or its message was late or malformed.
    Absent(Party),
    /// This co-signer's digest is not that of what P0 sent.
    Differs(Party),
    /// From P3: VrfyP0 failed.
    Sums,
    /// It has heard a complaint, and so need not finish. This is never taken for *pass*, in case
    /// late messages have made the servers hear different things.
    Moot,
}

/// What P0 says of the online phase.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Verdict {
    /// Every pair of digests is equal.
    Accept,
    /// Some pair differs.
    Reject {
        /// What P0 could only have learnt from that.
        sigma: [u8; 16],
    },
    /// The two sides of a check do not fit together.
    Dispute([Party; 2]),
    /// A dispute over a message that was missing, or of the wrong length.
    Absent(Party),
}

/// What follows from the three votes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ruling {
    Passed,
    /// VrfyP0 failed, and only an audit can clear anyone.
    Audit,
    /// This voter's vote, or its lack of a valid one, shows that `trusted` is honest.
    Caught {
        voter: Party,
        vote: Option<Vote>,
        trusted: Party,
    },
    /// This voter and another are silent: more than the protocol bears. Perhaps this server's own
    /// network has failed.
    TooManySilent(Party),
}

/// A server that is honest if the cheater is P0, `first` or `second`.
pub(super) fn outside(first: Party, second: Party) -> Party {
    [P1, P2].into_iter().find(|&it| it != first && it != second).unwrap_or(P3)
}

/// A server that is honest if the cheater is P0 or `suspect`.
pub(super) fn other_than(suspect: Party) -> Party {
    outside(suspect, suspect)
}

/// The vote, if this voter can cast it.
pub(super) fn valid(vote: Option<Vote>, voter: Party, verifies_p0: bool) -> Option<Vote> {
    vote.filter(|&vote| vote != Vote::Sums || (voter == P3 && verifies_p0))
}

/// Whether a server that hears this may vote [`Vote::Moot`].
pub(super) fn is_complaint(vote: Option<Vote>) -> bool {
    !matches!(vote, Some(Vote::Pass | Vote::Moot))
}

/// `votes` are the valid ones of P1, P2 and P3.
pub(super) fn after_votes(votes: [Option<Vote>; 3]) -> Ruling {
    let cast = || [P1, P2, P3].into_iter().zip(votes);
    let caught =
        |voter, vote, other| Ruling::Caught { voter, vote, trusted: outside(voter, other) };
    // A missing vote comes first, as it alone is certain to point at the cheater.
    let mut silent = cast().filter(|(_, vote)| vote.is_none()).map(|(voter, _)| voter);
    match (silent.next(), silent.next()) {
        (Some(voter), None) => return caught(voter, None, voter),
        (Some(voter), Some(_)) => return Ruling::TooManySilent(voter),
        (None, _) => {}
    }
    for (voter, vote) in cast() {
        if let Some(Vote::Absent(other) | Vote::Differs(other)) = vote {
            return caught(voter, vote, other);
        }
    }
    if votes.contains(&Some(Vote::Sums)) {
        return Ruling::Audit;
    }
    // Nobody has complained, so whoever claims to have heard a complaint is lying.
    let liar = cast().find(|&(_, vote)| vote != Some(Vote::Pass));
    liar.map_or(Ruling::Passed, |(voter, vote)| caught(voter, vote, voter))
}

/// `p1_is_contradicted` if P3 broadcast that P0's account of P1's sums is not P1's own. Then the
/// cheater is P0, P1 or P3, and otherwise it is not P1.
pub(super) fn after_audit(p1_is_contradicted: bool) -> Party {
    if p1_is_contradicted { P2 } else { P1 }
}

/// The server to trust, or `None` for *accept*. A *reject* with a wrong `sigma` is no verdict.
pub(super) fn after_verdict(verdict: Option<Verdict>) -> Option<Party> {
    match verdict {
        Some(Verdict::Accept) => None,
        // Preprocessing passed, so P0 cannot have made the digests differ.
        Some(Verdict::Reject { .. }) => Some(P0),
        // If P0 lies in one of these, any other server will do.
        Some(Verdict::Dispute([first, second])) => Some(outside(first, second)),
        Some(Verdict::Absent(party)) => Some(other_than(party)),
        None => Some(other_than(P0)),
    }
}
