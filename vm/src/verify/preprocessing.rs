//! The agreement that preprocessing was right.
//!
//! Only P0 sends there, and nothing depends on an input, so these checks are made in the open.
//!
//! - **Streams.** Each of P1, P2 and P3 sends the other two its digest of what it co-signs for them.
//! - **VrfyP0.** P3 holds `w`, which must be `w1 + w2`. All three have made the same random linear
//!   combinations of their side, with combiners that P0 does not know. P1 sends P3 its sums plus a
//!   pad, and P2 its sums minus the pad.
//! - **Votes.** Each of the three broadcasts *pass* or one complaint. One complaint is enough.
//!
//! On demand there is such a vote before each checkpoint, on all preprocessing up to there. The
//! digests and sums run on, and each vote has a new pad.
//!
//! An honest P0 gets its whole stream to every honest receiver, whatever the cheater does. So an
//! honest server can only ever complain of P0 or of the cheater, and the cheater is always P0, the
//! complainer, or the party complained of. The remaining one is named.

use std::future::pending;

use futures_util::future::{join_all, join3, try_join_all};
use subtle::ConstantTimeEq;
use tetrad_bytecode::Party::{P0, P1, P2, P3};
use tetrad_bytecode::{Digest, PartySet, Phase, Summand};
use tokio::sync::Notify;

use super::blame::{self, Ruling, Vote};
use super::broadcast::{announce, failure_of, hear};
use super::{Cheating, HOLDERS};
use crate::exec::{Key, RunUntil, Shares, Site, Summary, Sums, Transcript};
use crate::party::background::Background;
use crate::party::message::{Topic, decode, encode, majority};
use crate::party::stops::Stops;
use crate::party::{Error, Finding, Session};
use crate::transport::Transport;

/// All four agree that every check passed on the preprocessing that the next verdict rests on.
#[derive(Clone)]
pub(crate) struct Passed(());

impl Passed {
    /// Preprocessing is stocked only after it has passed.
    pub fn when_stocked() -> Passed {
        Passed(())
    }
}

/// Why preprocessing did not pass.
pub(crate) enum Failed {
    Caught(Cheating),
    /// VrfyP0 failed in a robust run, on the stretch before this checkpoint.
    NeedsAudit(u64),
}

impl Failed {
    /// The segments must have stopped. `stored` holds the mask shares of stored secrets.
    pub async fn settle<T: Transport>(
        self,
        session: &Session<'_, T>,
        stored: &Shares,
    ) -> Result<Cheating, Error> {
        match self {
            Failed::Caught(cheating) => Ok(cheating),
            Failed::NeedsAudit(until) => {
                let trusted = blame::after_audit(audit(session, stored, until).await?);
                Ok(Cheating { finding: Finding::Products, trusted })
            }
        }
    }
}

/// Hides `w1` and `w2` from P3, who may learn only their sum.
fn pad<T: Transport>(session: &Session<'_, T>) -> Sums {
    Sums::draw(
        session.key(PartySet::ALL.without(P3)),
        Site::SumsPad,
        session.links.checkpoints_passed(),
    )
}

/// Votes on preprocessing, which is running, as far as the online segment's next stop needs it.
///
/// A server that loses a link complains at once. It still goes on working until all votes are in,
/// so that nobody has cause to complain of it.
pub(crate) async fn agree<T: Transport>(
    session: &Session<'_, T>,
    stops: &Stops,
) -> Result<Result<Passed, Failed>, Error> {
    let cast = |vote: Vote| {
        if session.role != P0 {
            announce(session, Topic::Vote, &encode(&vote));
        }
    };
    let mut work = Background::new(async {
        if session.role != P0 {
            let result = stops.preprocessed().await;
            if !session.options.on_demand {
                session.enter(Phase::Verify);
            }
            cast(match result {
                Ok(summary) => check(session, &summary).await.err().unwrap_or(Vote::Pass),
                Err(halt) => Vote::Absent(halt.peer),
            });
        }
        Ok(())
    });

    let complaint = &Notify::new();
    let vote_of = async |voter| {
        let body = hear(session, Topic::Vote, voter, session.due().votes).await;
        let vote = body.and_then(|body| decode(&body));
        let vote = blame::valid(vote, voter, session.program.verifies_p0);
        if blame::is_complaint(vote) {
            complaint.notify_one();
        }
        vote
    };
    let votes = join3(vote_of(P1), vote_of(P2), vote_of(P3));
    let vote_early = async {
        tokio::select! {
            biased;
            lost = session.links.first_lost() => cast(Vote::Absent(lost)),
            () = complaint.notified() => cast(Vote::Moot),
        }
        pending().await
    };
    let votes = async {
        tokio::select! {
            biased;
            votes = votes => votes,
            votes = vote_early => votes,
        }
    };
    let votes = work.during(votes).await?;
    session.links.meter.count_rounds(Phase::Verify, 3);

    match blame::after_votes(votes.into()) {
        Ruling::Passed => Ok(Ok(Passed(()))),
        Ruling::Audit if !session.is_robust() => Err(Error::Aborted(Finding::Products)),
        Ruling::Audit => Ok(Err(Failed::NeedsAudit(stops.next().await))),
        Ruling::Caught { voter, vote, trusted } => {
            let finding = match vote {
                None => failure_of(session, voter),
                Some(Vote::Absent(party)) => session.links.hearsay(voter, party),
                Some(Vote::Differs(cosigner)) => Finding::Stream { receiver: voter, cosigner },
                Some(Vote::Pass | Vote::Sums | Vote::Moot) => Finding::Equivocated(voter),
            };
            Ok(Err(Failed::Caught(Cheating { finding, trusted })))
        }
        Ruling::TooManySilent(voter) => Err(Error::Aborted(failure_of(session, voter))),
    }
}

/// The checks of P1, P2 or P3.
async fn check<T: Transport>(session: &Session<'_, T>, transcript: &Summary) -> Result<(), Vote> {
    let (links, me, due) = (session.links, session.role, session.due().cosigned);
    let partners = HOLDERS.without(me);
    for receiver in partners.iter() {
        let digest = transcript.digest(Digest::Stream { receiver, cosigner: me });
        links.send(receiver, Topic::Cosignature, &digest);
    }
    if session.program.verifies_p0 && me != P3 {
        let sums = match me {
            P1 => transcript.sums(Summand::First) + pad(session),
            _ => transcript.sums(Summand::Second) - pad(session),
        };
        links.send(P3, Topic::Sums, &sums.to_bytes());
    }

    try_join_all(partners.iter().map(|cosigner| async move {
        let theirs = links.receive_array::<32>(cosigner, Topic::Cosignature, due).await;
        let theirs = theirs.map_err(|_| Vote::Absent(cosigner))?;
        let ours = transcript.digest(Digest::Stream { receiver: me, cosigner });
        bool::from(ours.ct_eq(&theirs)).then_some(()).ok_or(Vote::Differs(cosigner))
    }))
    .await?;

    if session.program.verifies_p0 && me == P3 {
        let sums = try_join_all([P1, P2].map(|party| async move {
            let body = links.receive(party, Topic::Sums, due).await.ok();
            body.and_then(|body| Sums::from_bytes(&body)).ok_or(Vote::Absent(party))
        }))
        .await?;
        if sums[0] + sums[1] != transcript.sums(Summand::Total) {
            return Err(Vote::Sums);
        }
    }
    Ok(())
}

/// After VrfyP0 fails, anyone may be the cheater. This finds out whether P1 is contradicted.
///
/// P0 gets the seed by majority, recomputes P1's padded sums, and sends them to P3, who broadcasts
/// whether they match.
async fn audit<T: Transport>(
    session: &Session<'_, T>,
    stored: &Shares,
    until: u64,
) -> Result<bool, Error> {
    let (links, schedule) = (session.links, &session.due());
    if session.role == P0 {
        let receive = |from| links.receive_array(from, Topic::AuditSeed, schedule.audit_seed);
        let seeds: Vec<_> =
            join_all(HOLDERS.iter().map(receive)).await.into_iter().flatten().collect();
        let seed = majority(&seeds).ok_or(Error::Aborted(Finding::NoMajority))?;
        let mut transcript = Transcript::with_combiners(&Key::from_bytes(*seed));
        let segment = (&session.program.audit, RunUntil(until));
        session.run_alone(segment, &session.keys, stored.clone(), &mut transcript).await?;
        let sums = transcript.summary().sums(Summand::First) + pad(session);
        links.send(P3, Topic::AuditSums, &sums.to_bytes());
    } else {
        links.send(P0, Topic::AuditSeed, session.combiner_seed().as_bytes());
    }
    if session.role == P3 {
        let expected = links.receive(P0, Topic::AuditSums, schedule.audit_sums).await.ok();
        let differs = expected != links.peek(P1, Topic::Sums);
        announce(session, Topic::AuditResult, &[u8::from(differs)]);
    }
    let result = hear(session, Topic::AuditResult, P3, schedule.audit_result).await;
    links.meter.count_rounds(Phase::Verify, 4);
    Ok(result.as_deref() == Some(&[1]))
}
