//! Input sharing.
//!
//! The masks of an input come from the servers' keys. A dealing server holds all that are not zero,
//! and a client is sent each by majority. The dealer sends `m = value + masks` to P1, P2 and P3,
//! who check that they hold the same before any gate sees it.

use std::collections::BTreeMap;

use futures_util::future::{join_all, try_join, try_join_all};
use tetrad_bytecode::{Endpoint, Part, Party, Phase, SlotType};
use zeroize::Zeroizing;

use super::setup::{difference, identity};
use super::{Error, Finding, Inputs, Session, Values};
use crate::exec::{Prf, Shares, Tensor};
use crate::party::error::name;
use crate::party::message::Topic;
use crate::party::opening::{add, offer};
use crate::party::values::{Bundle, dealers, endpoint};
use crate::transport::{Peer, Transport};
use crate::verify::{Cheating, inputs};

/// The inputs as the servers hold them.
pub(super) struct SharedInputs {
    /// Masked values, and the shares of stored secrets. Other masks are drawn when needed.
    pub shares: Shares,
    /// Robust: the dealers whose inputs did not arrive.
    pub replaced: Vec<Endpoint>,
}

impl<T: Transport> Session<'_, T> {
    /// Shares every input. In robust mode, a server that fails as a dealer is caught cheating.
    ///
    /// Stocked preprocessing fixes the masks, so there a client's inputs cannot be replaced safely.
    pub(super) async fn share_inputs(
        &self,
        own: Inputs,
        masks_are_fixed: bool,
    ) -> Result<(SharedInputs, Option<Cheating>), Error> {
        self.enter(Phase::Input);
        let dealers = dealers(&self.program.interface);
        let mut shared = SharedInputs { shares: own.stored, replaced: Vec::new() };
        if dealers.is_empty() {
            return Ok((shared, None));
        }
        let clients = || dealers.keys().filter(|dealer| matches!(dealer, Peer::Client(_)));
        self.links.meter.count_rounds(Phase::Input, 1 + u64::from(clients().count() > 0));

        let received = self.exchange(&dealers, own.values).await?;
        let mut checked = inputs::check(self, &dealers, received).await?;
        let mut cheating = None;
        for (&dealer, bundle) in &dealers {
            match (checked.take(dealer), dealer) {
                (Ok(masked), _) => {
                    bundle.insert(&mut shared.shares, Part::Masked, masked);
                    continue;
                }
                _ if !self.is_robust() => return Err(self.refusal(dealer)),
                (Err(_), Peer::Server(_)) if cheating.is_some() => return Err(self.refusal(dealer)),
                (Err(failed), Peer::Server(_)) => {
                    cheating = failed.into_cheating(self.failed_dealer(dealer));
                }
                (Err(_), Peer::Client(_)) if masks_are_fixed => return Err(self.refusal(dealer)),
                (Err(_), Peer::Client(_)) => self.links.meter.note(self.failed_dealer(dealer)),
            }
            self.links.meter.note(Finding::Replaced { dealer: name(self.links.interface, dealer) });
            shared.replaced.push(endpoint(dealer));
        }
        for &client in clients() {
            let is_accepted = !shared.replaced.contains(&endpoint(client));
            self.links.send(client, Topic::Receipt, &[u8::from(is_accepted)]);
        }
        Ok((shared, cheating))
    }

    /// Deals this server's inputs, and returns the masked values that came complete and in time.
    async fn exchange(
        &self,
        dealers: &BTreeMap<Peer, Bundle>,
        own: Values,
    ) -> Result<BTreeMap<Peer, Vec<Tensor>>, Error> {
        let others = dealers.iter().filter(|&(&dealer, _)| dealer != self.role.into());
        let taking = try_join_all(others.map(|(&dealer, bundle)| self.take(dealer, bundle)));
        let (taken, own) = try_join(taking, self.deal(own)).await?;
        let all = taken.into_iter().flatten().chain([(self.role.into(), own)]);
        Ok(all.filter(|_| self.role != Party::P0).collect())
    }

    async fn take(&self, dealer: Peer, of: &Bundle) -> Result<Option<(Peer, Vec<Tensor>)>, Error> {
        let (links, schedule) = (self.links, &self.schedule);
        if let Peer::Client(_) = dealer {
            let hello = links.receive(dealer, Topic::Hello, schedule.greeted).await;
            if hello != Ok(identity(self.program)) {
                return Ok(None);
            }
            let (ends, share) = ((self.role, dealer), |part| self.input_masks(of, part));
            offer(links, ends, Phase::Input, &Part::MASKS, share, schedule.masks).await?;
        }
        let types = if self.role == Party::P0 { Vec::new() } else { of.types.clone() };
        let masked = links.receive_tensors(dealer, types, schedule.dealt).await?;
        Ok(masked.ok().map(|masked| (dealer, masked)))
    }

    async fn deal(&self, own: Values) -> Result<Vec<Tensor>, Error> {
        let mut masked = Vec::new();
        for (index, mut value) in own {
            self.add_masks(index, &mut value).await?;
            masked.push(value);
        }
        let holders = Part::Masked.holders().without(self.role);
        let send = |holder: Party| {
            self.links.send_tensors(holder.into(), Phase::Input, &masked, self.schedule.dealt)
        };
        join_all(holders.iter().map(send)).await;
        Ok(masked)
    }

    /// Masks an input in place, piece by piece.
    async fn add_masks(&self, index: u32, value: &mut Tensor) -> Result<(), Error> {
        const PIECE: usize = 1 << 11;
        const STRETCH: usize = 1 << 18;
        let input = &self.program.interface.inputs[index as usize];
        let masks = Part::MASKS.into_iter().filter(|&part| !input.is_zero(part));
        let streams: Vec<Prf> = masks.map(|part| Prf::new(self.key(part.holders()))).collect();
        let (kind, words) = (value.kind(), value.words().len());
        let mut mask = Zeroizing::new(vec![0; PIECE.min(words)]);
        for start in (0..words).step_by(STRETCH) {
            if start > 0 {
                tokio::task::yield_now().await;
            }
            value.modify(|all| {
                let stretch = all[start..words.min(start + STRETCH)].chunks_mut(PIECE);
                for (first, piece) in (start as u64..).step_by(PIECE).zip(stretch) {
                    for stream in &streams {
                        stream.fill(index, 0, first, &mut mask[..piece.len()]);
                        add(kind, piece, &mask);
                    }
                }
            })?;
        }
        Ok(())
    }

    /// One mask share of some inputs, none of them stored. This server must hold it.
    pub(super) fn input_masks(&self, bundle: &Bundle, part: Part) -> Result<Vec<Tensor>, Error> {
        let stream = Prf::new(self.key(part.holders()));
        let draw = |(&index, ty): (&u32, &SlotType)| {
            if self.program.interface.inputs[index as usize].is_zero(part) {
                return Tensor::zeros(ty.kind, ty.len);
            }
            Tensor::build(ty.kind, ty.len, |words| stream.fill(index, 0, 0, words))
        };
        Ok(bundle.indices.iter().zip(&bundle.types).map(draw).collect::<Result<_, _>>()?)
    }

    fn failed_dealer(&self, dealer: Peer) -> Finding {
        let inconsistent = || Finding::Input { dealer: name(self.links.interface, dealer) };
        if let (Peer::Client(_), Some(loss)) = (dealer, self.links.loss_of(dealer)) {
            return loss;
        }
        // Without two servers no input has a majority, whatever its dealer did.
        let ended = self.role.others().filter_map(|party| Some((party, self.links.ended(party)?)));
        if let [(party, fault), _, ..] = &ended.collect::<Vec<_>>()[..] {
            return self.links.explain(*party, fault.clone());
        }
        match (dealer, self.links.ended(dealer)) {
            (Peer::Server(party), Some(fault)) => self.links.explain(party, fault),
            _ => self.links.loss_of(dealer).unwrap_or_else(inconsistent),
        }
    }

    fn refusal(&self, dealer: Peer) -> Error {
        let hello = self.links.peek(dealer, Topic::Hello);
        match hello.and_then(|hello| difference(self.program, &hello)) {
            Some(difference) => {
                Error::Mismatch { peers: name(self.links.interface, dealer), difference }
            }
            None => Error::Aborted(self.failed_dealer(dealer)),
        }
    }
}
