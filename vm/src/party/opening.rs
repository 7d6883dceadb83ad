//! Opening shares by majority. Of a share's three holders, two send it and the last sends its
//! SHA-256 digest, so one of them can neither withhold nor falsify it.

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use sha2::{Digest as _, Sha256};
use tetrad_bytecode::{Kind, Part, Party, Phase, SlotType};
use tokio::time::Instant;

use super::links::{Links, wire_bytes};
use super::pace::{self, Moment};
use super::{Error, Finding, Lapse};
use crate::exec::Tensor;
use crate::transport::{Peer, Transport};

/// Up to this size a copy fits one frame, so leaving it unread does not hold up its sender.
const SMALL_BYTES: usize = 1 << 14;

const DIGEST: SlotType = SlotType { kind: Kind::Word, len: 4 };

/// The parts that a peer needs in order to learn a value.
pub(crate) fn lacked_by(peer: Peer) -> Vec<Part> {
    let lacks = |part: &Part| matches!(peer, Peer::Client(_)) || peer == part.lacked_by().into();
    Part::ALL.into_iter().filter(lacks).collect()
}

fn sends_digest(holder: Party, part: Part) -> bool {
    part.holders().iter().last() == Some(holder)
}

/// This server's side of [`gather`]. `share` gives one part of each of the values.
pub(crate) async fn offer<T: Transport>(
    links: &Links<'_, T>,
    (me, to): (Party, Peer),
    phase: Phase,
    parts: &[Part],
    share: impl Fn(Part) -> Result<Vec<Tensor>, Error>,
    deadline: Instant,
) -> Result<(), Error> {
    let mut tensors = Vec::new();
    for &part in parts.iter().filter(|part| part.holders().contains(me)) {
        let share = share(part)?;
        if sends_digest(me, part) {
            tensors.push(digest(&share).await);
        } else {
            tensors.extend(share);
        }
    }
    links.send_tensors(to, phase, &tensors, deadline).await;
    Ok(())
}

/// What has come of one part.
#[derive(Default)]
struct Copies {
    values: Vec<Vec<Tensor>>,
    digest: Option<Tensor>,
}

impl Copies {
    async fn majority(&self) -> Option<Vec<Tensor>> {
        if let [first, second] = &self.values[..]
            && first == second
        {
            return Some(first.clone());
        }
        for value in &self.values {
            if *self.digest.as_ref()? == digest(value).await {
                return Some(value.clone());
            }
        }
        None
    }
}

/// When [`gather`] stops listening.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Until {
    /// Two holders agree, unless the third's copy is so large that leaving it would hold that one up.
    Majority,
    /// All three have spoken. That keeps honest servers within one checkpoint of each other, which
    /// [`Links`] relies on. Else a P0 that accepts early could run two of them ahead of the third.
    All,
}

/// Gets these parts of some values from their holders. The result is by part, then by value.
pub(crate) async fn gather<T: Transport>(
    links: &Links<'_, T>,
    parts: &[Part],
    types: &[SlotType],
    (until, deadline): (Until, Instant),
) -> Result<Vec<Vec<Tensor>>, Error> {
    let held = |server| (0..parts.len()).filter(move |&i| parts[i].holders().contains(server));
    let layout = |server, i: usize| if sends_digest(server, parts[i]) { &[DIGEST] } else { types };
    let mut arrivals: FuturesUnordered<_> = Party::ALL
        .into_iter()
        .filter(|&server| held(server).next().is_some())
        .map(|server| {
            let expected = held(server).flat_map(|i| layout(server, i)).copied().collect();
            let arrival = links.receive_tensors(server.into(), expected, deadline);
            async move { (server, arrival.await) }
        })
        .collect();

    let mut copies: Vec<Copies> = parts.iter().map(|_| Copies::default()).collect();
    let mut faults = Vec::new();
    while let Some((server, arrival)) = arrivals.next().await {
        match arrival? {
            Err(fault) => {
                if until == Until::All && fault == Lapse::Late {
                    tracing::warn!("{server} held up an opening until its deadline");
                }
                faults.push((server, fault));
            }
            Ok(tensors) => {
                let mut tensors = tensors.into_iter();
                for i in held(server) {
                    if sends_digest(server, parts[i]) {
                        copies[i].digest = tensors.next();
                    } else {
                        copies[i].values.push(tensors.by_ref().take(types.len()).collect());
                    }
                }
            }
        }
        if (arrivals.is_empty() || (until == Until::Majority && wire_bytes(types) <= SMALL_BYTES))
            && let Some(shares) = majorities(&copies).await
        {
            return Ok(shares);
        }
    }
    let cause = faults.into_iter().next().map(|(server, fault)| links.explain(server, fault));
    Err(Error::Aborted(cause.unwrap_or(Finding::NoMajority)))
}

async fn majorities(copies: &[Copies]) -> Option<Vec<Vec<Tensor>>> {
    let mut shares = Vec::new();
    for part in copies {
        shares.push(part.majority().await?);
    }
    Some(shares)
}

async fn digest(tensors: &[Tensor]) -> Tensor {
    let mut hash = Sha256::new();
    absorb(tensors, |bytes| hash.update(bytes)).await;
    let words: [u64; 4] = bytemuck::cast(<[u8; 32]>::from(hash.finalize()));
    Tensor::from_words(DIGEST.kind, DIGEST.len, words.to_vec())
}

/// Feeds tensors to a hash, with pauses in which the links are served. The program fixes their
/// sizes, so none is hashed.
pub(crate) async fn absorb(tensors: &[Tensor], mut update: impl FnMut(&[u8])) {
    const STRETCH: usize = 1 << 20;
    for bytes in tensors.iter().flat_map(|tensor| tensor.bytes().chunks(STRETCH)) {
        update(bytes);
        pace::spend(Moment::Hashing, bytes.len() as u64).await;
        if bytes.len() == STRETCH {
            tokio::task::yield_now().await;
        }
    }
}

/// Adds `mask` to `words`, in the ring of `kind`.
pub(crate) fn add(kind: Kind, words: &mut [u64], mask: &[u64]) {
    let pairs = words.iter_mut().zip(mask);
    match kind {
        Kind::Word => pairs.for_each(|(word, mask)| *word = word.wrapping_add(*mask)),
        Kind::Bit | Kind::Label => pairs.for_each(|(word, mask)| *word ^= mask),
    }
}

fn subtract(kind: Kind, words: &mut [u64], mask: &[u64]) {
    match kind {
        Kind::Word => {
            words.iter_mut().zip(mask).for_each(|(word, mask)| *word = word.wrapping_sub(*mask));
        }
        Kind::Bit | Kind::Label => add(kind, words, mask),
    }
}

/// Takes the three masks off the masked values. `parts` is by part, then by value.
pub(crate) fn unmask(parts: Vec<Vec<Tensor>>) -> Result<Vec<Tensor>, Error> {
    let mut parts = parts.into_iter();
    let mut values = parts.next().unwrap_or_default();
    for masks in parts {
        for (value, mask) in values.iter_mut().zip(masks) {
            value.modify(|words| subtract(mask.kind(), words, mask.words()))?;
        }
    }
    Ok(values)
}
