//! The end of a robust run in which someone cheated: a server known to be honest finishes it alone.
//!
//! The inputs are opened to that server by majority, so nobody can change one now. It computes the
//! function in the clear, sends each output to its recipients, and deals fresh shares of those that
//! go to the store.

use std::collections::BTreeMap;

use futures_util::future::join_all;
use tetrad_bytecode::{Endpoint, InputSpec, Part, Party, PartySet, Phase};

use super::defaults::zeros;
use super::input::SharedInputs;
use super::{Error, Results, Session};
use crate::exec::{Key, Keys, RunUntil, Shares, Tensor, Transcript};
use crate::party::message::Topic;
use crate::party::opening::add;
use crate::party::random;
use crate::party::values::{Bundle, recipients};
use crate::store::parts_of;
use crate::transport::{Peer, Transport};
use crate::verify::Cheating;

impl<T: Transport> Session<'_, T> {
    pub(super) async fn finish_with_trusted_party(
        &self,
        cheating: Cheating,
        inputs: SharedInputs,
    ) -> Result<Results, Error> {
        let trusted = cheating.trusted();
        self.links.meter.note(cheating.into_finding());
        self.enter(Phase::Output);
        self.links.meter.count_rounds(Phase::Output, 2);
        self.tell_clients(Some(trusted), &inputs.replaced);

        let (interface, has_defaults) = (&self.program.interface, !inputs.replaced.is_empty());
        let is_void = |input: &InputSpec| inputs.replaced.contains(&input.from);
        let opened = Bundle::inputs(interface, |input| !is_void(input));
        let share = |part| self.input_shares(&opened, &inputs.shares, part);
        let delivery = if self.role == trusted {
            let mut plain = Shares::new();
            opened.insert(&mut plain, Part::Masked, self.open_here(&opened, share).await?);
            for (index, input) in (0..).zip(&interface.inputs).filter(|(_, it)| is_void(it)) {
                plain.insert((index, Part::Masked), zeros(input)?);
            }
            drop(inputs);
            self.compute_and_deliver(plain).await?
        } else {
            self.open_to(trusted.into(), Phase::Output, share).await?;
            self.await_delivery(trusted).await?
        };

        let mut delivery = delivery.into_iter();
        let (own, kept) = self.delivered_bundles();
        let mut results = Results { trusted: Some(trusted), has_defaults, ..Results::default() };
        results.outputs.extend(own.indices.iter().copied().zip(&mut delivery));
        for part in parts_of(self.role) {
            kept.insert(
                &mut results.stored,
                part,
                delivery.by_ref().take(kept.types.len()).collect(),
            );
        }
        Ok(results)
    }

    /// One part of each of these inputs, dealt or stored.
    fn input_shares(&self, of: &Bundle, held: &Shares, part: Part) -> Result<Vec<Tensor>, Error> {
        let mut tensors = Vec::new();
        for (&index, &ty) in of.indices.iter().zip(&of.types) {
            let one = Bundle { indices: vec![index], types: vec![ty] };
            let is_stored = self.program.interface.inputs[index as usize].from == Endpoint::Store;
            let is_held = is_stored || part == Part::Masked;
            tensors.extend(if is_held {
                one.part(held, part)
            } else {
                self.input_masks(&one, part)
            }?);
        }
        Ok(tensors)
    }

    /// A server is sent its own outputs, and then its three shares of the stored ones.
    fn delivered_bundles(&self) -> (Bundle, Bundle) {
        let to = |endpoint| Bundle::outputs(&self.program.interface, endpoint);
        (to(Endpoint::Server(self.role)), to(Endpoint::Store))
    }

    /// Returns what this server would have sent itself.
    async fn compute_and_deliver(&self, inputs: Shares) -> Result<Vec<Tensor>, Error> {
        // The cheater holds some of the run's keys, so random values come from new ones.
        let mut keys = Keys::default();
        for set in (1..16).map(PartySet::from_bits) {
            keys.insert(set, Key::from_bytes(random()?));
        }
        let plain = self
            .run_alone((&self.program.clear, RunUntil::END), &keys, inputs, &mut Transcript::new())
            .await?;

        let mut deliveries = BTreeMap::new();
        for (recipient, bundle) in recipients(&self.program.interface) {
            deliveries.insert(recipient, bundle.part(&plain, Part::Masked)?);
        }
        let (_, kept) = self.delivered_bundles();
        let fresh = reshare(kept.part(&plain, Part::Masked)?)?;
        for server in Party::ALL {
            let shares = parts_of(server).flat_map(|part| fresh[part as usize].iter().cloned());
            deliveries.entry(server.into()).or_default().extend(shares);
        }
        let own = deliveries.remove(&self.role.into()).unwrap_or_default();
        self.links.publish(self.role.others(), Topic::Finished.into(), &[]);
        let due = self.due().delivered;
        let send =
            |(&to, tensors): (&Peer, _)| self.links.send_tensors(to, Phase::Output, tensors, due);
        join_all(deliveries.iter().map(|(to, tensors)| send((to, tensors.as_slice())))).await;
        Ok(own)
    }

    async fn await_delivery(&self, trusted: Party) -> Result<Vec<Tensor>, Error> {
        let (own, kept) = self.delivered_bundles();
        let (types, due) = ([own.types, kept.types.repeat(3)].concat(), self.due().delivered);
        let lost = |fault| self.links.unfinished(trusted, fault);
        // A server without outputs must not report success either, unless there was one.
        self.links.receive(trusted, Topic::Finished, due).await.map_err(lost)?;
        self.links.receive_tensors(trusted.into(), types, due).await?.map_err(lost)
    }
}

/// A new sharing of some values, by part and then by value.
fn reshare(mut values: Vec<Tensor>) -> Result<Vec<Vec<Tensor>>, Error> {
    let mut parts = Vec::new();
    for _ in Part::MASKS {
        let key = Key::from_bytes(random()?);
        let mut masks = Vec::new();
        for (site, value) in (0u32..).zip(&mut values) {
            let mask =
                Tensor::build(value.kind(), value.len(), |words| key.fill(site, 0, 0, words))?;
            value.modify(|words| add(mask.kind(), words, mask.words()))?;
            masks.push(mask);
        }
        parts.push(masks);
    }
    parts.insert(Part::Masked as usize, values);
    Ok(parts)
}
