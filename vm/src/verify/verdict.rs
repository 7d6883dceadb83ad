//! The checkpoint: one blind verdict on the whole online phase.
//!
//! P2 and P3 each hold a digest of all that P1 sent, and P1 and P3 of all that P2 sent. After a
//! deviation these depend on secrets, so no party may see them, or even learn which pair differs,
//! unless that party is P0, who sent nothing online.
//!
//! 1. P1, P2 and P3 draw `sigma`, and each sends P0 its hash. The two sides of a check draw a key
//!    and 128 pads. Each sends P0 `pad[i] ^ (tag[i] ? sigma : 0)`, with `tag` an HMAC of its digest.
//! 2. P0 XORs the two sides. All zeros is *accept*. A word that is `sigma` is *reject*, which P0
//!    could not have forged. Any other word, or a missing message, is a *dispute* with that pair.
//! 3. P0 broadcasts the verdict.
//!
//! A party whose segment stalled, or that found a bad label, says nothing of it. It takes a random
//! digest, and sends a message like any other.

use std::cell::Cell;

use futures_util::future::try_join3;
use hmac::Mac;
use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};
use subtle::{Choice, ConditionallySelectable, ConstantTimeEq};
use tetrad_bytecode::Party::{P0, P1, P2, P3};
use tetrad_bytecode::{Digest, Party, Phase};
use zeroize::Zeroizing;

use super::broadcast::{announce, failure_of, hear};
use super::preprocessing::Passed;
use super::{Cheating, HOLDERS, hmac};
use crate::exec::{Key, Shares, Site, Transcript};
use crate::session::message::{Topic, decode, encode, majority};
use crate::session::{Background, Error, Finding, SegmentResult, Session, random};
use crate::transport::Transport;

/// All honest servers know that the online phase was right, and will open the outputs.
pub(crate) struct Accepted(());

type Word = [u8; 16];
type Hash = [u8; 32];

const TAG_BITS: usize = 128;
const SIDE_BYTES: usize = TAG_BITS * size_of::<Word>();

/// Whose messages each check covers. Its sides are P3 and the other of these two.
const SENDERS: [Party; 2] = [P1, P2];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Verdict {
    Accept,
    Reject {
        sigma: Word,
    },
    /// The check of `side` against P3 was malformed, or lacked the message of `absent`.
    Dispute {
        side: Party,
        absent: Option<Party>,
    },
}

/// Finishes the online segment and verifies it. Returns this server's shares of the outputs.
///
/// It listens for the verdict all along, as P0 disputes at once when it loses a link.
pub(crate) async fn checkpoint<T: Transport>(
    session: &Session<'_, T>,
    _preprocessing: Passed,
    online: impl Future<Output = SegmentResult>,
) -> Result<Result<(Accepted, Shares), Cheating>, Error> {
    let waited_for = Cell::new(None);
    let mut work = Background::new(async {
        let result = online.await?;
        waited_for.set(result.as_ref().err().map(|halt| halt.peer));
        if session.role != P0 {
            session.enter(Phase::Verify);
            submit(session, result.as_ref().ok().map(|finished| &finished.transcript)).await?;
        }
        Ok(result)
    });
    let verdict = work.during(async {
        if session.role == P0 {
            announce(session, Topic::Verdict, &encode(&collect_and_judge(session).await));
        }
        decode(&hear(session, Topic::Verdict, P0, session.schedule.verdict).await?)
    });
    let verdict = verdict.await?;
    let rounds = 3 + u64::from(session.program.proves_labels);
    session.links.meter.count_rounds(Phase::Verify, rounds);

    Ok(Err(match verdict {
        Some(Verdict::Accept) => {
            // Only a cheating P0 accepts early, and then nobody holds up the segment.
            return match work.finish().await? {
                Ok(finished) => Ok(Ok((Accepted(()), finished.outputs))),
                Err(halt) => Err(Error::Aborted(session.links.explain(halt.peer, halt.fault))),
            };
        }
        // Preprocessing passed, so P0 cannot have made the digests differ: it is honest.
        Some(Verdict::Reject { sigma: shown })
            if session.role == P0 || shown == *sigma(session) =>
        {
            let stall = |peer| session.links.loss_of(peer).unwrap_or(Finding::Stalled(peer));
            Cheating { finding: waited_for.get().map_or(Finding::Rejected, stall), trusted: P0 }
        }
        Some(Verdict::Dispute { side, absent }) if SENDERS.contains(&side) => {
            let report = |absent| session.links.hearsay(P0, absent);
            Cheating::among(side, P3, absent.map_or(Finding::Disputed(side), report))
        }
        _ => Cheating::by(P0, failure_of(session, P0)),
    }))
}

fn sigma<T: Transport>(session: &Session<'_, T>) -> Zeroizing<Word> {
    Zeroizing::new(*session.key(HOLDERS).derive(Site::Sigma, 0).as_bytes())
}

fn hash(sigma: &Word) -> Hash {
    Sha256::new_with_prefix(b"tetrad sigma").chain_update(sigma).finalize().into()
}

/// Sends P0 this party's side of its checks. There is no transcript if the segment stalled.
async fn submit<T: Transport>(
    session: &Session<'_, T>,
    transcript: Option<&Transcript>,
) -> Result<(), Error> {
    let (links, me) = (session.links, session.role);
    let digest =
        |digest| transcript.map_or_else(random, |transcript| Ok(transcript.digest(digest)));
    let mut is_sound = Choice::from(1);
    if session.program.proves_labels && me == P1 {
        links.send(P2, Topic::Labels, &digest(Digest::Labels)?);
    } else if session.program.proves_labels && me == P2 && transcript.is_some() {
        let proof = links.receive(P1, Topic::Labels, session.schedule.labels).await;
        is_sound = proof.unwrap_or_default().ct_eq(&digest(Digest::Labels)?);
    }

    let sigma = sigma(session);
    let mut message = hash(&sigma).to_vec();
    for check in SENDERS.into_iter().filter(|&sender| sender != me).map(Digest::SentBy) {
        let (real, decoy): (Hash, Hash) = (digest(check)?, random()?);
        let chosen = std::array::from_fn(|i| u8::conditional_select(&decoy[i], &real[i], is_sound));
        message.extend(blind(session.key(check.keepers()), &sigma, &chosen));
    }
    links.send(P0, Topic::Check, &message);
    Ok(())
}

/// One side of a check. Without the HMAC, P0 could test guesses against the XOR of two digests.
fn blind(pair_key: &Key, sigma: &Word, digest: &Hash) -> Vec<u8> {
    let mac = hmac(&pair_key.derive(Site::CheckKey, 0));
    let tag = mac.chain_update(digest).finalize().into_bytes();
    let mut pads = Zeroizing::new([0; SIDE_BYTES / 8]);
    pair_key.fill(Site::CheckPads, 0, 0, &mut *pads);

    let mut side = bytemuck::cast_slice(&pads[..]).to_vec();
    for (i, word) in side.chunks_mut(size_of::<Word>()).enumerate() {
        let is_set = Choice::from(tag[i / 8] >> (i % 8) & 1);
        for (byte, sigma) in word.iter_mut().zip(sigma) {
            *byte ^= u8::conditional_select(&0, sigma, is_set);
        }
    }
    side
}

async fn collect_and_judge<T: Transport>(session: &Session<'_, T>) -> Verdict {
    let receive = |from, sides: usize| async move {
        let body = session.links.receive(from, Topic::Check, session.schedule.checks).await;
        body.ok().filter(|body| body.len() == size_of::<Hash>() + sides * SIDE_BYTES).ok_or(from)
    };
    let messages = try_join3(receive(P1, 1), receive(P2, 1), receive(P3, 2)).await;
    session.enter(Phase::Verify);
    match messages {
        Ok((p1, p2, p3)) => judge(&p1, &p2, &p3),
        Err(P1) => Verdict::Dispute { side: P1, absent: Some(P1) },
        Err(absent) => Verdict::Dispute { side: P2, absent: Some(absent) },
    }
}

/// The messages have the right lengths.
fn judge(p1: &[u8], p2: &[u8], p3: &[u8]) -> Verdict {
    let [(hash1, p1), (hash2, p2), (hash3, p3)] =
        [p1, p2, p3].map(|it| it.split_at(size_of::<Hash>()));
    let hashes = [hash1, hash2, hash3];
    let is_sigma = |word: &Word| majority(&hashes) == Some(&&hash(word)[..]);

    let mut verdict = Verdict::Accept;
    for ((side, words), third) in [(P2, p2), (P1, p1)].into_iter().zip(p3.chunks(SIDE_BYTES)) {
        let sum: Vec<u8> = words.iter().zip(third).map(|(a, b)| a ^ b).collect();
        for word in sum.as_chunks().0.iter().filter(|&&word| word != [0; 16]) {
            if !is_sigma(word) {
                return Verdict::Dispute { side, absent: None };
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

    /// P1's, P2's and P3's messages, from P2's and P3's digests of P1, then P1's and P3's of P2.
    fn messages(digests: [u8; 4]) -> [Vec<u8>; 3] {
        let side = |key, i: usize| blind(&Key::from_bytes([key; 16]), &SIGMA, &[digests[i]; 32]);
        [vec![side(13, 2)], vec![side(23, 0)], vec![side(23, 1), side(13, 3)]]
            .map(|sides| [hash(&SIGMA).to_vec(), sides.concat()].concat())
    }

    fn verdict([p1, p2, p3]: &[Vec<u8>; 3]) -> Verdict {
        judge(p1, p2, p3)
    }

    #[test]
    fn p0_gets_sigma_exactly_when_a_pair_differs() {
        assert_eq!(verdict(&messages([1, 1, 2, 2])), Verdict::Accept);
        for digests in [[0, 1, 2, 2], [1, 1, 2, 3], [0, 1, 2, 3]] {
            assert_eq!(verdict(&messages(digests)), Verdict::Reject { sigma: SIGMA });
        }
        for message in messages([1, 1, 2, 2]) {
            let words = message[32..].as_chunks::<16>().0;
            assert!(words.iter().all(|&word| word != SIGMA && word != [0; 16]), "unpadded");
        }
    }

    #[test]
    fn tampering_ends_the_same_whatever_the_other_side_holds() {
        for position in (32..32 + SIDE_BYTES).step_by(37) {
            for digest_of_p3 in [2, 3] {
                let mut all = messages([0, 1, 2, digest_of_p3]);
                all[0][position] ^= 4;
                assert_eq!(verdict(&all), Verdict::Dispute { side: P1, absent: None });
            }
        }
    }

    #[test]
    fn one_wrong_hash_of_sigma_is_outvoted() {
        for liar in 0..3 {
            let mut all = messages([0, 1, 2, 2]);
            all[liar][..32].copy_from_slice(&hash(&[7; 16]));
            assert_eq!(verdict(&all), Verdict::Reject { sigma: SIGMA });
        }
    }

    #[test]
    fn the_difference_that_p0_sees_depends_on_a_key_that_it_lacks() {
        let difference = |key| {
            let side = |digest| blind(&Key::from_bytes([key; 16]), &SIGMA, &[digest; 32]);
            side(1).iter().zip(side(2)).map(|(a, b)| a ^ b).collect::<Vec<u8>>()
        };
        assert_ne!(difference(1), difference(2));
    }
}
