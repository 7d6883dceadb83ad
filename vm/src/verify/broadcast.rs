//! Broadcast among four, of whom one may cheat.
//!
//! The sender tells the other three, who echo to each other what they got, or that they got
//! nothing in time. Each takes what two of its three copies say, and otherwise nothing. If the
//! sender is honest, two copies are its message. If not, all three see the same three copies.
//!
//! A party stops as soon as two copies match. If they are both echoes it echoes them: an honest
//! sender said the same, and a cheating one's other two listeners already have their majority.

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tetrad_bytecode::Party;

use crate::session::message::{Header, Topic};
use crate::session::{Due, Finding, Session};
use crate::transport::Transport;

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
    let listen = |from| async move {
        let (echo_of, deadline) =
            if from == sender { (None, due.sent) } else { (Some(sender), due.echoed) };
        (from, links.receive(from, Header { topic, echo_of }, deadline).await.unwrap_or_default())
    };
    let mut arrivals: FuturesUnordered<_> = session.role.others().map(listen).collect();
    let mut copies = Vec::new();
    while let Some((from, copy)) = arrivals.next().await {
        let is_certain = copies.contains(&copy);
        if from == sender || is_certain {
            echo(session, topic, sender, &copy);
        }
        if is_certain {
            return Some(copy).filter(|body| !body.is_empty());
        }
        copies.push(copy);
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
