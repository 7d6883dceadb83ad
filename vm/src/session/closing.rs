//! The end of a run, once the outputs are out: storing, and the word that it all arrived.
//!
//! A secret counts as stored only on the word of three servers. Two of them are honest, which is
//! enough to keep a later run from silently reading an older value.

use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use tetrad_bytecode::{Party, PartySet, Phase};
use tokio::task::yield_now;
use tokio::time::Instant;

use super::{Error, Finding, Report, Results, Session, Unstored};
use crate::exec::Shares;
use crate::party::error::name;
use crate::party::links::{Links, clients};
use crate::party::message::Topic;
use crate::party::values::recipients;
use crate::store;
use crate::transport::{Peer, Transport};

impl<T: Transport> Session<'_, T> {
    /// `keep` is given this server's shares of the outputs `to store`, if they are to be stored.
    pub(super) async fn conclude(
        &self,
        results: Results,
        keep: impl FnOnce(&Shares) -> Result<(), store::Error>,
    ) -> Result<Report, Error> {
        let Results { outputs, mut stored, trusted, has_defaults } = results;
        let storing = match self.program.interface.stores() {
            false => Ok(()),
            // A stand-in for an input must not take the place of a real secret.
            true if has_defaults => {
                stored.clear();
                Err(Unstored::Replaced)
            }
            true => {
                // The last messages go out now, and not after the disk has had its turn.
                yield_now().await;
                self.agree_on_storing(keep(&stored)).await
            }
        };
        let mut report = Report { outputs, stored, trusted, ..self.links.meter.finish() };
        report.findings.extend(self.unreached_clients().await);
        Unstored::attach(storing, report)
    }

    async fn agree_on_storing(&self, own: Result<(), store::Error>) -> Result<(), Unstored> {
        let (links, word) = (self.links, [u8::from(own.is_ok())]);
        links.publish(self.role.others(), Topic::Stored.into(), &word);
        clients(links.interface).for_each(|client| links.send(client, Topic::Stored, &word));
        let agreed = three_have_stored(links, self.due().stored).await;
        match own {
            Ok(()) => agreed,
            Err(error) if agreed.is_ok() => Err(Unstored::OnlyElsewhere(error)),
            Err(error) => Err(Unstored::Nowhere(error)),
        }
    }

    /// The clients that did not say that they have their outputs.
    async fn unreached_clients(&self) -> Vec<Finding> {
        let (links, due) = (self.links, Instant::now() + self.schedule.farewell);
        links.listen_to_all();
        let clients = recipients(links.interface).into_keys();
        let clients = clients.filter(|peer| matches!(peer, Peer::Client(_)));
        let unreached = join_all(clients.map(|peer| async move {
            let fault = links.receive(peer, Topic::Received, due).await.err()?;
            Some(Finding::Undelivered { client: name(links.interface, peer), fault })
        }));
        unreached.await.into_iter().flatten().collect()
    }
}

/// Waits until three servers have said that they wrote their shares, or two have not.
pub(super) async fn three_have_stored<T: Transport>(
    links: &Links<'_, T>,
    deadline: Instant,
) -> Result<(), Unstored> {
    links.meter.count_rounds(Phase::Output, 1);
    let hear =
        |server| async move { (server, links.receive(server, Topic::Stored, deadline).await) };
    let mut arrivals: FuturesUnordered<_> = Party::ALL.into_iter().map(hear).collect();
    let (mut written, mut failed, mut silent) = (0, PartySet::NONE, PartySet::NONE);
    while let Some((server, word)) = arrivals.next().await {
        match word.as_deref() {
            Ok([1]) if written == 2 => return Ok(()),
            Ok([1]) => written += 1,
            Ok(_) => failed = failed.with(server),
            Err(_) => silent = silent.with(server),
        }
        if failed.union(silent).iter().count() == 2 {
            break;
        }
    }
    Err(Unstored::Unconfirmed { servers: failed.union(silent), were_lost: failed.is_empty() })
}
