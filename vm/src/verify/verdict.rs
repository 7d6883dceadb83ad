//! A checkpoint: one blind verdict on the online phase so far.
//!
//! P2 and P3 each hold a digest of all that P1 sent, and P1 and P3 of all that P2 sent. With one
//! garbled circuit, P1 and P2 also hold one of its output labels. After a deviation these depend on
//! secrets, so nobody may see them, and only P0, who sent nothing online, learns which pair differs.
//!
//! 1. P1, P2 and P3 draw `sigma`, and each sends P0 its hash. The two sides of a check draw a key
//!    and 128 pads. Each sends P0 `pad[i] ^ (tag[i] ? sigma : 0)`, with `tag` an HMAC of its digest.
//! 2. P0 XORs the two sides. All zeros is *accept*. A word that is `sigma` is *reject*, which P0
//!    could not have forged. Any other word, or a missing message, is a *dispute* with that pair.
//! 3. P0 broadcasts the verdict.
//!
//! Each checkpoint has its own `sigma`, keys and pads. The digests run on.
//!
//! A party whose segment stalled says nothing of it. It takes random digests, and sends a message
//! like any other.

use std::cell::Cell;

use futures_util::future::try_join_all;
use hmac::Mac;
use sha2::{Digest as _, Sha256};
use subtle::{Choice, ConditionallySelectable};
use tetrad_bytecode::Party::{P0, P1, P2, P3};
use tetrad_bytecode::{Digest, Party, Phase};
use zeroize::Zeroizing;

use super::blame::{self, Verdict};
use super::broadcast::{announce, failure_of, hear};
use super::preprocessing::Passed;
use super::{Cheating, HOLDERS, hmac};
use crate::exec::{Key, Site, Summary};
use crate::party::background::Background;
use crate::party::message::{Topic, decode, encode, majority};
use crate::party::stops::{Holds, Stops};
use crate::party::{Error, Finding, Session, random};
use crate::transport::Transport;

/// All honest servers know that the online phase was right so far, and will open what it holds.
pub(crate) struct Accepted(());

type Word = [u8; 16];
type Hash = [u8; 32];

const TAG_BITS: usize = 128;
const SIDE_BYTES: usize = TAG_BITS * size_of::<Word>();

/// Each digest, with its two sides. No pair has two, so each pair key serves one check.
type Check = (Digest, [Party; 2]);

const CHECKS: [Check; 3] =
    [(Digest::SentBy(P1), [P2, P3]), (Digest::SentBy(P2), [P1, P3]), (Digest::Labels, [P1, P2])];

/// Verifies the online segment, which is running, up to its next stop.
///
/// It listens for the verdict all along, as P0 gives one at once when it loses a link.
pub(crate) async fn checkpoint<T: Transport>(
    session: &Session<'_, T>,
    _preprocessing: Passed,
    stops: &Stops,
) -> Result<Result<(Accepted, Holds), Cheating>, Error> {
    let checks = &CHECKS[..2 + usize::from(session.program.proves_labels)];
    let waited_for = Cell::new(None);
    let mut work = Background::new(async {
        let result = stops.online().await;
        waited_for.set(result.as_ref().err().map(|halt| halt.peer));
        if session.role != P0 {
            session.enter_checks(stops.is_last_stretch());
            submit(session, checks, result.as_ref().ok().map(|stop| &stop.summary))?;
        }
        Ok(result)
    });
    let verdict = work.during(async {
        if session.role == P0 {
            let messages = collect(session, checks).await;
            session.enter_checks(stops.is_last_stretch());
            let verdict = messages.map_or_else(Verdict::Absent, |all| judge(checks, &all));
            announce(session, Topic::Verdict, &encode(&verdict));
        }
        decode(&hear(session, Topic::Verdict, P0, session.due().verdict).await?)
    });
    // Only an honest P0 hears its own verdict, and it found `sigma` in the checks.
    let verdict = verdict.await?.filter(|verdict| match verdict {
        Verdict::Reject { sigma: shown } => session.role == P0 || *shown == *sigma(session),
        _ => true,
    });
    session.links.meter.count_rounds(Phase::Verify, 3);

    let Some(trusted) = blame::after_verdict(verdict) else {
        // Only a cheating P0 accepts early, and then nobody holds up the segment.
        return match work.finish().await? {
            Ok(stop) => Ok(Ok((Accepted(()), stop.holds))),
            Err(halt) => Err(Error::Aborted(session.links.explain(halt.peer, halt.fault))),
        };
    };
    let finding = match verdict {
        Some(Verdict::Reject { .. }) => {
            let stall = |peer| session.links.loss_of(peer).unwrap_or(Finding::Stalled(peer));
            waited_for.get().map_or(Finding::Rejected, stall)
        }
        Some(Verdict::Dispute([first, second])) => Finding::Disputed(first, second),
        Some(Verdict::Absent(party)) => session.links.hearsay(P0, party),
        Some(Verdict::Accept) | None => failure_of(session, P0),
    };
    Ok(Err(Cheating { finding, trusted }))
}

fn sigma<T: Transport>(session: &Session<'_, T>) -> Zeroizing<Word> {
    Zeroizing::new(
        *session.key(HOLDERS).derive(Site::Sigma, session.links.checkpoints_passed()).as_bytes(),
    )
}

fn hash(sigma: &Word) -> Hash {
    Sha256::new_with_prefix(b"tetrad sigma").chain_update(sigma).finalize().into()
}

fn digests_of(party: Party, checks: &[Check]) -> impl Iterator<Item = Digest> {
    checks.iter().filter(move |(_, sides)| sides.contains(&party)).map(|&(digest, _)| digest)
}

/// Sends P0 this party's side of its checks. There is no transcript if the segment stalled.
fn submit<T: Transport>(
    session: &Session<'_, T>,
    checks: &[Check],
    transcript: Option<&Summary>,
) -> Result<(), Error> {
    let sigma = sigma(session);
    let mut message = hash(&sigma).to_vec();
    for digest in digests_of(session.role, checks) {
        let value = transcript.map_or_else(random, |transcript| Ok(transcript.digest(digest)))?;
        let (key, number) = (session.key(digest.keepers()), session.links.checkpoints_passed());
        message.extend(blind(key, number, &sigma, &value));
    }
    session.links.send(P0, Topic::Check, &message);
    Ok(())
}

/// One side of a check. Without the HMAC, P0 could test guesses against the XOR of two digests.
fn blind(pair_key: &Key, checkpoint: u64, sigma: &Word, digest: &Hash) -> Vec<u8> {
    let mac = hmac(&pair_key.derive(Site::CheckKey, checkpoint));
    let tag = mac.chain_update(digest).finalize().into_bytes();
    let mut pads = Zeroizing::new([0; SIDE_BYTES / 8]);
    pair_key.fill(Site::CheckPads, checkpoint, 0, &mut *pads);

    let mut side = bytemuck::cast_slice(&pads[..]).to_vec();
    for (i, word) in side.chunks_mut(size_of::<Word>()).enumerate() {
        let is_set = Choice::from(tag[i / 8] >> (i % 8) & 1);
        for (byte, sigma) in word.iter_mut().zip(sigma) {
            *byte ^= u8::conditional_select(&0, sigma, is_set);
        }
    }
    side
}

/// The messages of P1, P2 and P3, or the first of them that is known to have sent no valid one.
async fn collect<T: Transport>(
    session: &Session<'_, T>,
    checks: &[Check],
) -> Result<Vec<Vec<u8>>, Party> {
    try_join_all([P1, P2, P3].map(|from| async move {
        let len = size_of::<Hash>() + digests_of(from, checks).count() * SIDE_BYTES;
        let body = session.links.receive(from, Topic::Check, session.due().checks).await;
        body.ok().filter(|body| body.len() == len).ok_or(from)
    }))
    .await
}

fn judge(checks: &[Check], messages: &[Vec<u8>]) -> Verdict {
    let split = messages.iter().map(|message| message.split_at(size_of::<Hash>()));
    let (hashes, mut sides): (Vec<_>, Vec<_>) =
        split.map(|(hash, sides)| (hash, sides.chunks(SIDE_BYTES))).unzip();
    let is_sigma = |word: &Word| majority(&hashes) == Some(&&hash(word)[..]);

    let mut verdict = Verdict::Accept;
    for &(_, pair) in checks {
        let [first, second] =
            pair.map(|party| sides[party.index() - 1].next().expect("the length was checked"));
        let sum: Vec<u8> = first.iter().zip(second).map(|(a, b)| a ^ b).collect();
        for word in sum.as_chunks().0.iter().filter(|&&word| word != [0; 16]) {
            if !is_sigma(word) {
                return Verdict::Dispute(pair);
            }
            verdict = Verdict::Reject { sigma: *word };
        }
    }
    verdict
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIGMA: Word = [0xA5; 16];

    /// The three messages, if the two sides of each check differ as given.
    fn messages(differs: [bool; 3]) -> Vec<Vec<u8>> {
        let mut messages = vec![hash(&SIGMA).to_vec(); 3];
        for (i, (_, pair)) in CHECKS.into_iter().enumerate() {
            for (party, digest) in pair.into_iter().zip([0, u8::from(differs[i])]) {
                let side = blind(&Key::from_bytes([i as u8; 16]), 0, &SIGMA, &[digest; 32]);
                messages[party.index() - 1].extend(side);
            }
        }
        messages
    }

    #[test]
    fn p0_gets_sigma_exactly_when_a_pair_differs() {
        assert_eq!(judge(&CHECKS, &messages([false; 3])), Verdict::Accept);
        for differs in (1..8).map(|set| [set & 1 != 0, set & 2 != 0, set & 4 != 0]) {
            assert_eq!(judge(&CHECKS, &messages(differs)), Verdict::Reject { sigma: SIGMA });
        }
        for message in messages([false; 3]) {
            let words = message[32..].as_chunks::<16>().0;
            assert!(words.iter().all(|&word| word != SIGMA && word != [0; 16]), "unpadded");
        }
    }

    #[test]
    fn tampering_ends_the_same_whatever_the_other_side_holds() {
        for position in (32..32 + SIDE_BYTES).step_by(37) {
            for differs in [false, true] {
                let mut all = messages([true, differs, false]);
                all[0][position] ^= 4;
                assert_eq!(judge(&CHECKS, &all), Verdict::Dispute([P1, P3]));
            }
        }
    }

    #[test]
    fn one_wrong_hash_of_sigma_is_outvoted() {
        for liar in 0..3 {
            let mut all = messages([true, false, false]);
            all[liar][..32].copy_from_slice(&hash(&[7; 16]));
            assert_eq!(judge(&CHECKS, &all), Verdict::Reject { sigma: SIGMA });
        }
    }

    #[test]
    fn each_checkpoint_has_its_own_key_and_pads() {
        let side = |number, digest| blind(&Key::from_bytes([1; 16]), number, &SIGMA, &[digest; 32]);
        let xor = |a: Vec<u8>, b: Vec<u8>| a.iter().zip(b).map(|(a, b)| a ^ b).collect::<Vec<u8>>();
        // Under the same pads, two sides of one party would show P0 `sigma` without a mismatch.
        let across = xor(side(0, 1), side(1, 2));
        assert!(across.as_chunks::<16>().0.iter().all(|&word| word != SIGMA && word != [0; 16]));
        assert_ne!(xor(side(0, 1), side(0, 2)), xor(side(1, 1), side(1, 2)));
    }

    #[test]
    fn the_difference_that_p0_sees_depends_on_a_key_that_it_lacks() {
        let difference = |key| {
            let side = |digest| blind(&Key::from_bytes([key; 16]), 0, &SIGMA, &[digest; 32]);
            side(1).iter().zip(side(2)).map(|(a, b)| a ^ b).collect::<Vec<u8>>()
        };
        assert_ne!(difference(1), difference(2));
    }
}
