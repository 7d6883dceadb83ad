//! Fair output: once the verdict is *accept*, each recipient gets the shares it lacks by majority.

use futures_util::future::{try_join, try_join_all};
use serde::{Deserialize, Serialize};
use tetrad_bytecode::{Endpoint, Interface, Part, Party, Phase, Security};

use super::{Error, Results, Session};
use crate::exec::{Shares, Tensor};
use crate::party::links::clients;
use crate::party::message::{Topic, encode};
use crate::party::opening::{Until, gather, lacked_by, offer, unmask};
use crate::party::values::{Bundle, endpoint, recipients};
use crate::transport::{Peer, Transport};
use crate::verify::Accepted;

/// What the servers tell a client before the outputs.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Outcome {
    /// Who sends the outputs in plain. With nobody, they come as shares.
    pub trusted: Option<Party>,
    pub replaced: Vec<Endpoint>,
}

/// Every client of a robust run must hear whether a trusted party saw its inputs.
pub(super) fn is_told_outcome(interface: &Interface, client: Peer) -> bool {
    interface.security == Security::Robust
        || interface.outputs.iter().any(|output| output.to.contains(&endpoint(client)))
}

impl<T: Transport> Session<'_, T> {
    pub(super) async fn open_outputs(
        &self,
        _verdict: Accepted,
        shares: Shares,
        replaced: &[Endpoint],
    ) -> Result<Results, Error> {
        self.enter(Phase::Output);
        self.tell_clients(None, replaced);
        let mut recipients = recipients(&self.program.interface);
        self.links.meter.count_rounds(Phase::Output, u64::from(!recipients.is_empty()));
        let own = recipients.remove(&self.role.into()).unwrap_or_default();

        let shares = &shares;
        let sending = try_join_all(recipients.iter().map(|(&to, bundle)| {
            self.open_to(to, Phase::Output, move |part| bundle.part(shares, part))
        }));
        let receiving = async {
            if own.is_empty() {
                return Ok(Vec::new());
            }
            self.open_here(&own, |part| own.part(shares, part)).await
        };
        let (_, values) = try_join(sending, receiving).await?;

        let mut results = Results { has_defaults: !replaced.is_empty(), ..Results::default() };
        results.outputs.extend(own.indices.iter().copied().zip(values));
        let kept = Bundle::outputs(&self.program.interface, Endpoint::Store);
        for part in Part::ALL.into_iter().filter(|part| part.holders().contains(self.role)) {
            kept.insert(&mut results.stored, part, kept.part(shares, part)?);
        }
        Ok(results)
    }

    /// Helps a peer to learn some values, of which `share` gives this server's parts.
    pub(super) async fn open_to(
        &self,
        to: Peer,
        phase: Phase,
        share: impl Fn(Part) -> Result<Vec<Tensor>, Error>,
    ) -> Result<(), Error> {
        offer(self.links, (self.role, to), phase, &lacked_by(to), share, self.due().opened).await
    }

    /// Learns the values that the other three open to this server.
    pub(super) async fn open_here(
        &self,
        bundle: &Bundle,
        share: impl Fn(Part) -> Result<Vec<Tensor>, Error>,
    ) -> Result<Vec<Tensor>, Error> {
        let lacked = lacked_by(self.role.into());
        let mut gathered =
            gather(self.links, &lacked, &bundle.types, (Until::Majority, self.due().opened))
                .await?;
        let part = |part| if lacked.contains(&part) { Ok(gathered.remove(0)) } else { share(part) };
        unmask(Part::ALL.into_iter().map(part).collect::<Result<_, _>>()?)
    }

    pub(super) fn tell_clients(&self, trusted: Option<Party>, replaced: &[Endpoint]) {
        let outcome = encode(&Outcome { trusted, replaced: replaced.to_vec() });
        let interface = &self.program.interface;
        for client in clients(interface).filter(|&client| is_told_outcome(interface, client)) {
            self.links.send(client, Topic::Outcome, &outcome);
        }
    }
}
