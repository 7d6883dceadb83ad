//! Broadcast among four, of whom one may cheat.
//!
//! The sender tells the other three, who echo to each other what they got, or that they got
//! nothing in time. Each takes what two of its three copies say, and otherwise nothing. If the
//! sender is honest, two copies are its message. If not, all three see the same three copies.
//!
//! A party stops as soon as two copies match. If they are both echoes it echoes them: an honest
//! sender said the same, and a cheating one's other two listeners already have their majority.
//!
//! A body that is longer than any honest one counts as nothing. Its echo would take a cheater's
//! time on honest links, and make what follows it late.

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tetrad_bytecode::Party;

use super::inputs::Tag;
use crate::party::message::{Header, Topic};
use crate::party::schedule::Due;
use crate::party::values::dealers;
use crate::party::{Finding, Session};
use crate::transport::Transport;

/// No broadcast but a list of tags is longer.
const LONGEST_WORD: usize = 32;

/// The copies that one listener has of one broadcast.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Copies<V>(Vec<V>);

/// What a listener does on getting a copy.
pub(super) struct Reaction {
    /// Echo this copy, unless something was echoed before.
    pub echoes: bool,
    /// This copy is the result. If none of the three is, the result is nothing.
    pub is_certain: bool,
}

impl<V: Clone + PartialEq> Copies<V> {
    pub fn add(&mut self, copy: &V, is_from_sender: bool) -> Reaction {
        let is_certain = self.0.contains(copy);
        self.0.push(copy.clone());
        Reaction { echoes: is_from_sender || is_certain, is_certain }
    }
}

/// Broadcasts a body that is not empty. Only the first announcement on a topic counts.
pub(crate) fn announce<T: Transport>(session: &Session<'_, T>, topic: Topic, body: &[u8]) {
    session.links.publish(session.role.others(), topic.into(), body);
}

/// What `sender` broadcast. Every honest server gets the same, the sender included.
pub(crate) async fn hear<T: Transport>(
    session: &Session<'_, T>,
    topic: Topic,
    sender: Party,
    due: Due,
) -> Option<Vec<u8>> {
    let links = session.links;
    if sender == session.role {
        return links.receive(sender, topic, due.echoed).await.ok();
    }
    let longest = match topic {
        Topic::InputTags => size_of::<Tag>() * dealers(links.interface).len(),
        _ => LONGEST_WORD,
    };
    let listen = |from| async move {
        let (echo_of, deadline) =
            if from == sender { (None, due.sent) } else { (Some(sender), due.echoed) };
        let copy = links.receive(from, Header { topic, echo_of }, deadline).await.ok();
        (from, copy.filter(|body| body.len() <= longest).unwrap_or_default())
    };
    let mut arrivals: FuturesUnordered<_> = session.role.others().map(listen).collect();
    let mut copies = Copies::default();
    while let Some((from, copy)) = arrivals.next().await {
        let Reaction { echoes, is_certain } = copies.add(&copy, from == sender);
        if echoes {
            echo(session, topic, sender, &copy);
        }
        if is_certain {
            return Some(copy).filter(|body| !body.is_empty());
        }
    }
    None
}

/// Passes on what `sender` said, once. An empty body stands for nothing.
pub(super) fn echo<T: Transport>(
    session: &Session<'_, T>,
    topic: Topic,
    sender: Party,
    body: &[u8],
) {
    let listeners = session.role.others().filter(|&party| party != sender);
    session.links.publish(listeners, Header { topic, echo_of: Some(sender) }, body);
}

/// Why a server's broadcast was missing or made no sense, as far as this one can tell.
pub(crate) fn failure_of<T: Transport>(session: &Session<'_, T>, sender: Party) -> Finding {
    match session.links.ended(sender) {
        Some(fault) => session.links.explain(sender, fault),
        None => Finding::Equivocated(sender),
    }
}
