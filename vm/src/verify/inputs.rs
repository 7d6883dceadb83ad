//! The check that P1, P2 and P3 hold the same masked inputs.
//!
//! Each broadcasts, for each dealer, an HMAC-SHA-256 of what it got. P0 hears the tags and knows the
//! masks, so it lacks the keys, and each dealer has its own: equal tags would show it equal `m`. A
//! tag must resist collisions even for someone who knows the key, as a dealer may. Where two tags
//! agree, their two owners send the third party their value, and it takes one with that tag.

use std::collections::BTreeMap;

use futures_util::future::{join, join_all, try_join_all};
use hmac::Mac;
use tetrad_bytecode::{Party, Phase};

use super::broadcast::{announce, echo, hear};
use super::{Cheating, HOLDERS, blame, hmac};
use crate::exec::{Site, Tensor};
use crate::party::message::{Topic, majority};
use crate::party::opening::absorb;
use crate::party::values::Bundle;
use crate::party::{Error, Finding, Session};
use crate::transport::{Peer, Transport};

pub(super) type Tag = [u8; 32];

/// The tag of an input that did not arrive.
const MISSING: Tag = [0; 32];

/// Masked values, by dealer.
type Masked = BTreeMap<Peer, Vec<Tensor>>;

/// A dealer's input on which the holders do not all agree.
struct Repair<'a> {
    dealer: Peer,
    bundle: &'a Bundle,
    tag: Tag,
    odd: Party,
}

/// The masked values of the dealers that passed. P0's lists are empty.
pub(crate) struct Checked(Masked);

/// All honest servers know that this dealer did not give two holders the same input.
pub(crate) struct FailedDealer(Peer);

impl Checked {
    pub fn take(&mut self, dealer: Peer) -> Result<Vec<Tensor>, FailedDealer> {
        self.0.get_mut(&dealer).map(std::mem::take).ok_or(FailedDealer(dealer))
    }
}

impl FailedDealer {
    /// A client's failure clears no server.
    pub fn into_cheating(self, finding: Finding) -> Option<Cheating> {
        let Peer::Server(dealer) = self.0 else { return None };
        Some(Cheating { finding, trusted: blame::other_than(dealer) })
    }
}

pub(crate) async fn check<T: Transport>(
    session: &Session<'_, T>,
    dealers: &BTreeMap<Peer, Bundle>,
    mut received: Masked,
) -> Result<Checked, Error> {
    if session.role != Party::P0 {
        let mut tags = Vec::new();
        for &dealer in dealers.keys() {
            tags.extend(match received.get(&dealer) {
                Some(masked) => tag(session, dealer, masked).await,
                None => MISSING,
            });
        }
        announce(session, Topic::InputTags, &tags);
    }
    let lists = agree_on_tags(session).await;
    let lists: Vec<(Party, &[Tag])> = (HOLDERS.iter().zip(&lists))
        .filter_map(|(holder, list)| Some((holder, list.as_ref()?)))
        .filter(|(_, list)| list.len() == size_of::<Tag>() * dealers.len())
        .map(|(holder, list)| (holder, list.as_chunks().0))
        .collect();

    let (mut passed, mut repairs) = (Masked::new(), Vec::new());
    for (position, (&dealer, bundle)) in dealers.iter().enumerate() {
        let tags: Vec<Tag> = lists.iter().map(|(_, list)| list[position]).collect();
        let Some(&tag) = majority(&tags).filter(|&&tag| tag != MISSING) else { continue };
        passed.insert(dealer, received.remove(&dealer).unwrap_or_default());
        if let Some(&(odd, _)) = lists.iter().find(|(_, list)| list[position] != tag) {
            repairs.push(Repair { dealer, bundle, tag, odd });
        }
    }
    if session.role != Party::P0 && !repairs.is_empty() {
        let (_, repaired) =
            join(send(session, &repairs, &passed), receive(session, &repairs)).await;
        passed.extend(repaired?);
    }
    Ok(Checked(passed))
}

async fn tag<T: Transport>(session: &Session<'_, T>, dealer: Peer, masked: &[Tensor]) -> Tag {
    let number = match dealer {
        Peer::Server(party) => party as u64,
        Peer::Client(index) => 4 + u64::from(index),
    };
    let mut mac = hmac(&session.key(HOLDERS).derive(Site::InputTag, number));
    absorb(masked, |bytes| mac.update(bytes)).await;
    mac.finalize().into_bytes().into()
}

/// The three holders' lists of tags.
///
/// If all three tell this party the same, it need not wait for the echoes: the honest holders are
/// the majority, and none of them needs a repair.
async fn agree_on_tags<T: Transport>(session: &Session<'_, T>) -> Vec<Option<Vec<u8>>> {
    let (links, due) = (session.links, session.schedule.tags);
    let agreed =
        join_all(HOLDERS.iter().map(|holder| hear(session, Topic::InputTags, holder, due)));
    let unanimous = async {
        let direct = HOLDERS.iter().map(|holder| links.receive(holder, Topic::InputTags, due.sent));
        let [Ok(list), rest @ ..] = &join_all(direct).await[..] else { return None };
        rest.iter().all(|other| other.as_ref() == Ok(list)).then(|| list.clone())
    };
    links.meter.count_rounds(Phase::Input, 1);
    tokio::select! {
        biased;
        Some(list) = unanimous => {
            for holder in HOLDERS.without(session.role).iter() {
                echo(session, Topic::InputTags, holder, &list);
            }
            vec![Some(list); 3]
        }
        lists = agreed => lists,
    }
}

async fn send<T: Transport>(session: &Session<'_, T>, repairs: &[Repair<'_>], held: &Masked) {
    join_all(HOLDERS.without(session.role).iter().map(|odd| async move {
        let lacked = repairs.iter().filter(|repair| repair.odd == odd);
        let tensors: Vec<Tensor> = lacked.flat_map(|repair| held[&repair.dealer].clone()).collect();
        let due = session.schedule.repaired;
        session.links.send_tensors(odd.into(), Phase::Input, &tensors, due).await;
    }))
    .await;
}

async fn receive<T: Transport>(
    session: &Session<'_, T>,
    repairs: &[Repair<'_>],
) -> Result<Masked, Error> {
    let lacked = || repairs.iter().filter(|repair| repair.odd == session.role);
    let copies = try_join_all(HOLDERS.without(session.role).iter().map(|holder| {
        let types = lacked().flat_map(|repair| repair.bundle.types.clone()).collect();
        session.links.receive_tensors(holder.into(), types, session.schedule.repaired)
    }))
    .await?;

    let mut repaired = Masked::new();
    for copy in copies.into_iter().flatten() {
        let mut tensors = copy.into_iter();
        for repair in lacked() {
            let masked: Vec<Tensor> = tensors.by_ref().take(repair.bundle.types.len()).collect();
            if tag(session, repair.dealer, &masked).await == repair.tag {
                repaired.insert(repair.dealer, masked);
            }
        }
    }
    if repaired.len() < lacked().count() {
        return Err(Error::Aborted(Finding::NoMajority));
    }
    Ok(repaired)
}
