//! Hello and key set-up, in two rounds.
//!
//! 1. Each server sends the other three one hello: its version, program, role, mode and timeout,
//!    and a commitment to its contribution to each key that it will hold.
//! 2. It sends each of them a digest of all four hellos, and its contributions to the keys that
//!    the two share.
//!
//! A key is the hash of that digest and of all its holders' contributions. Equal digests and valid
//! openings mean equal keys. Any failure aborts, in robust mode too.

use std::time::Duration;

use futures_util::future::join_all;
use sha2::{Digest as _, Sha256};
use tetrad_bytecode::{Party, PartySet, Phase, Program};
use tokio::time::Instant;
use zeroize::Zeroizing;

use super::{Difference, Error, Finding, Lapse};
use crate::exec::{Key, Keys};
use crate::party::links::Links;
use crate::party::message::{Topic, VERSION};
use crate::party::random;
use crate::party::schedule::LONGEST;
use crate::store::RunId;
use crate::transport::Transport;

type Hash = [u8; 32];
type Contribution = Zeroizing<[u8; 32]>;

/// What a server proposes for the run, besides its program.
pub(super) struct Proposal<'a> {
    /// Must be equal at all four.
    pub mode: u8,
    pub timeout: Duration,
    /// Anything else that the other three should know.
    pub offer: &'a [u8],
}

/// What every server that finishes the set-up has in common with the others that do.
pub(super) struct Agreement {
    pub keys: Keys,
    /// The second longest timeout, which lies between two honest ones.
    pub slack: Duration,
    pub run: RunId,
    /// By server.
    pub offers: Vec<Vec<u8>>,
}

struct Hello {
    role: u8,
    mode: u8,
    timeout: Duration,
    /// In the order of [`key_sets`].
    commitments: [Hash; 7],
    offer: Vec<u8>,
}

pub(super) async fn set_up<T: Transport>(
    links: &Links<'_, T>,
    program: &Program,
    proposal: Proposal<'_>,
) -> Result<Agreement, Error> {
    let me = program.role;
    let timeout = proposal.timeout.min(LONGEST);
    let own: Vec<(PartySet, Contribution)> = key_sets(me)
        .map(|set| Ok((set, Zeroizing::new(random()?))))
        .collect::<Result<_, Error>>()?;

    let mut hello = identity(program);
    hello.extend([me as u8, proposal.mode]);
    hello.extend((timeout.as_millis() as u64).to_le_bytes());
    hello.extend(own.iter().flat_map(|(set, contribution)| commit(*set, me, contribution)));
    hello.extend(proposal.offer);
    links.publish(me.others(), Topic::Hello.into(), &hello);
    // An offer lists what is on disk, which no compiler can predict, and is not payload.
    me.others().for_each(|to| links.meter.discount(Phase::Verify, to.into(), proposal.offer.len()));
    let bodies = collect(links, Party::ALL, Topic::Hello, Instant::now() + timeout).await;
    refuse_differences(program, proposal.mode, &bodies)?;
    let bodies = all_of(links, Party::ALL, bodies)?;
    let parse = |body: &Vec<u8>| Hello::parse(body).ok_or(Lapse::Malformed);
    let hellos = all_of(links, Party::ALL, bodies.iter().map(parse).collect())?;

    let mut timeouts: Vec<Duration> = hellos.iter().map(|hello| hello.timeout).collect();
    timeouts.sort();
    let slack = timeouts[2];
    let mut run = Sha256::new_with_prefix(b"tetrad run");
    bodies.iter().for_each(|body| run.update(Sha256::digest(body)));
    let run: Hash = run.finalize().into();

    for peer in me.others() {
        let shared = own.iter().filter(|(set, _)| set.contains(peer));
        let mut reveal = Zeroizing::new(Vec::with_capacity(5 * 32));
        reveal.extend(run.iter().chain(shared.flat_map(|(_, contribution)| contribution.iter())));
        links.send(peer, Topic::Reveal, &reveal);
    }
    // Nobody can finish before this server's reveal, so all who finish do so within half a slack.
    let reveals = collect(links, me.others(), Topic::Reveal, Instant::now() + slack / 2).await;
    let reveals = Zeroizing::new(all_of(links, me.others(), reveals)?);
    me.others().for_each(|peer| links.forget(peer, Topic::Reveal));
    links.meter.count_rounds(Phase::Verify, 2);

    let mut contributions: Vec<_> = own.into_iter().map(|(set, value)| (set, me, value)).collect();
    for (peer, reveal) in me.others().zip(reveals.iter()) {
        let revealed = check_reveal(me, peer, &hellos[peer.index()], &run, reveal);
        contributions.extend(revealed.ok_or(Error::Aborted(Finding::Keys(peer)))?);
    }
    let mut keys = Keys::default();
    for set in key_sets(me) {
        let mut hash = Sha256::new_with_prefix(b"tetrad key").chain_update(run);
        for holder in set.iter() {
            let given = contributions.iter().filter(|(of, by, _)| (*of, *by) == (set, holder));
            given.for_each(|(.., contribution)| hash.update(contribution.as_slice()));
        }
        let hash: Zeroizing<Hash> = Zeroizing::new(hash.finalize().into());
        keys.insert(set, Key::from_bytes(std::array::from_fn(|i| hash[i])));
    }
    let offers = hellos.into_iter().map(|hello| hello.offer).collect();
    Ok(Agreement { keys, slack, run: std::array::from_fn(|i| run[i]), offers })
}

/// The contributions in a peer's reveal, if it saw the same hellos and they are what it committed to.
fn check_reveal(
    me: Party,
    peer: Party,
    hello: &Hello,
    run: &Hash,
    reveal: &[u8],
) -> Option<Vec<(PartySet, Party, Contribution)>> {
    let ([seen, values @ ..], []) = reveal.as_chunks::<32>() else { return None };
    if seen != run || values.len() != 4 {
        return None;
    }
    let shared = key_sets(peer).zip(&hello.commitments).filter(|(set, _)| set.contains(me));
    let check = |((set, commitment), value): ((PartySet, &Hash), &[u8; 32])| {
        (commit(set, peer, value) == *commitment).then(|| (set, peer, Zeroizing::new(*value)))
    };
    shared.zip(values).map(check).collect()
}

/// The three pairs, three triples and one set of four that a server belongs to.
fn key_sets(party: Party) -> impl Iterator<Item = PartySet> {
    let sets = (0..16).map(PartySet::from_bits);
    sets.filter(move |set| set.contains(party) && !set.without(party).is_empty())
}

fn commit(set: PartySet, by: Party, contribution: &[u8; 32]) -> Hash {
    let hash = Sha256::new_with_prefix(b"tetrad commitment").chain_update([set.bits(), by as u8]);
    hash.chain_update(contribution).finalize().into()
}

/// How every hello starts, a client's too.
pub(super) fn identity(program: &Program) -> Vec<u8> {
    [&VERSION.to_le_bytes()[..], &program.id].concat()
}

/// How the start of a hello differs from [`identity`], if it can be read.
pub(super) fn difference(program: &Program, hello: &[u8]) -> Option<Difference> {
    let (version, rest) = hello.split_first_chunk()?;
    match u16::from_le_bytes(*version) {
        VERSION => (*rest.first_chunk()? != program.id).then_some(Difference::Program),
        theirs => Some(Difference::Version { theirs, ours: VERSION }),
    }
}

/// Names all the servers that differ from this one as the first of them does.
fn refuse_differences(
    program: &Program,
    mode: u8,
    bodies: &[Result<Vec<u8>, Lapse>],
) -> Result<(), Error> {
    let differs = |party: Party| {
        let body = bodies[party.index()].as_ref().ok()?;
        difference(program, body).or_else(|| match Hello::parse(body)? {
            hello if hello.role != party as u8 => Some(Difference::Role),
            hello => (hello.mode != mode).then_some(Difference::Options),
        })
    };
    let Some(difference) = Party::ALL.into_iter().find_map(differs) else { return Ok(()) };
    let peers = Party::ALL.into_iter().filter(|&party| differs(party) == Some(difference));
    let names: Vec<String> = peers.map(|party| party.to_string()).collect();
    Err(Error::Mismatch { peers: names.join(" and "), difference })
}

impl Hello {
    fn parse(body: &[u8]) -> Option<Hello> {
        let (&[.., role, mode], rest) = body.split_first_chunk::<{ 2 + 32 + 2 }>()?;
        let (timeout, rest) = rest.split_first_chunk()?;
        let timeout = Duration::from_millis(u64::from_le_bytes(*timeout)).min(LONGEST);
        let commitments: [Hash; 7] = *rest.as_chunks().0.first_chunk()?;
        let offer = rest[size_of_val(&commitments)..].to_vec();
        Some(Hello { role, mode, timeout, commitments, offer })
    }
}

pub(super) async fn collect<T: Transport>(
    links: &Links<'_, T>,
    from: impl IntoIterator<Item = Party>,
    topic: Topic,
    deadline: Instant,
) -> Vec<Result<Vec<u8>, Lapse>> {
    join_all(from.into_iter().map(|party| links.receive(party, topic, deadline))).await
}

/// Blames a server that failed ahead of one that only gave up.
pub(super) fn all_of<T: Transport, R>(
    links: &Links<'_, T>,
    from: impl IntoIterator<Item = Party>,
    results: Vec<Result<R, Lapse>>,
) -> Result<Vec<R>, Error> {
    let faults = from.into_iter().zip(&results);
    let faults = faults.filter_map(|(party, result)| Some((party, result.as_ref().err()?.clone())));
    match faults.min_by_key(|(_, fault)| matches!(fault, Lapse::Left(_))) {
        Some((party, fault)) => Err(Error::Aborted(links.explain(party, fault))),
        None => Ok(results.into_iter().flatten().collect()),
    }
}
