//! Input sharing.
//!
//! The masks of an input come from the servers' keys. A dealing server holds all that are not zero,
//! and a client is sent each by majority. The dealer sends `m = value + masks` to P1, P2 and P3,
//! who check that they hold the same before any gate sees it.

use std::collections::BTreeMap;

use futures_util::future::{join_all, try_join, try_join_all};
use tetrad_bytecode::{Part, Party, Phase, Security, SlotType};
use zeroize::Zeroizing;

use super::error::name;
use super::message::Topic;
use super::opening::{add, offer};
use super::setup::difference;
use super::values::{Bundle, dealers};
use super::{Error, Finding, Inputs, Session};
use crate::exec::{Prf, Shares, Tensor};
use crate::transport::{Peer, Transport};
use crate::verify::{Cheating, inputs};

/// The inputs as the servers hold them.
pub(super) struct SharedInputs {
    /// Masked values, and the shares of stored secrets. Other masks are drawn when needed.
    pub shares: Shares,
    /// Robust: the dealers whose inputs did not arrive, and got the default.
    pub defaulted: Vec<Peer>,
}

impl<T: Transport> Session<'_, T> {
    /// Shares every input. In robust mode, a server that fails as a dealer is caught cheating.
    pub(super) async fn share_inputs(
        &self,
        mut own: Inputs,
    ) -> Result<(SharedInputs, Option<Cheating>), Error> {
        self.enter(Phase::Input);
        let dealers = dealers(&self.program.interface);
        let mut shared = SharedInputs { shares: own.stored, defaulted: Vec::new() };
        if dealers.is_empty() {
            return Ok((shared, None));
        }
        let has_clients = dealers.keys().any(|dealer| matches!(dealer, Peer::Client(_)));
        self.links.meter.count_rounds(Phase::Input, 1 + u64::from(has_clients));

        let own = std::mem::take(&mut own.values).into_iter().collect();
        let received = self.exchange(&dealers, own).await?;
        let mut checked = inputs::check(self, &dealers, received).await?;
        for (&dealer, bundle) in &dealers {
            let masked = match checked.remove(&dealer) {
                Some(masked) => masked,
                None if self.program.interface.security == Security::Fair => {
                    return Err(self.refusal(dealer));
                }
                None => {
                    shared.defaulted.push(dealer);
                    self.default_masked(bundle)?
                }
            };
            bundle.insert(&mut shared.shares, Part::Masked, masked);
        }
        for &client in dealers.keys().filter(|dealer| matches!(dealer, Peer::Client(_))) {
            let is_accepted = !shared.defaulted.contains(&client);
            self.links.send(client, Topic::Receipt, &[u8::from(is_accepted)]);
        }

        let mut failed_servers = Vec::new();
        for &dealer in &shared.defaulted {
            match dealer {
                Peer::Server(party) => failed_servers.push(party),
                Peer::Client(_) => self.links.meter.note(self.failed_dealer(dealer)),
            }
            self.links.meter.note(replaced(self.links.interface, dealer));
        }
        match failed_servers[..] {
            [] => Ok((shared, None)),
            [party] => Ok((shared, Some(Cheating::by(party, self.failed_dealer(party.into()))))),
            [party, ..] => Err(self.refusal(party.into())),
        }
    }

    /// Deals this server's inputs, and returns the masked values that came complete and in time.
    async fn exchange(
        &self,
        dealers: &BTreeMap<Peer, Bundle>,
        own: Vec<(u32, Tensor)>,
    ) -> Result<BTreeMap<Peer, Vec<Tensor>>, Error> {
        let is_holder = self.role != Party::P0;
        let others = dealers.iter().filter(|&(&dealer, _)| dealer != self.role.into());
        let receiving = try_join_all(others.map(|(&dealer, bundle)| async move {
            let masks = async {
                let Peer::Client(_) = dealer else { return Ok(()) };
                let share = |part| self.input_masks(bundle, part);
                let (ends, due) = ((self.role, dealer), self.schedule.masks);
                offer(self.links, ends, Phase::Input, &Part::MASKS, share, due).await
            };
            let types = if is_holder { bundle.types.clone() } else { Vec::new() };
            let masked = self.links.receive_tensors(dealer, types, self.schedule.dealt);
            let ((), masked) = try_join(masks, masked).await?;
            Ok::<_, Error>(masked.ok().map(|masked| (dealer, masked)))
        }));
        let (received, own) = try_join(receiving, self.deal(own)).await?;
        let own = (!own.is_empty()).then_some((self.role.into(), own));
        Ok(received.into_iter().chain([own]).flatten().filter(|_| is_holder).collect())
    }

    async fn deal(&self, own: Vec<(u32, Tensor)>) -> Result<Vec<Tensor>, Error> {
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

    /// The default is `m = 0`, which stands for a random value. To make the value zero the masks
    /// would have to be opened, and a client that was cut off may have sent one server its real `m`.
    fn default_masked(&self, bundle: &Bundle) -> Result<Vec<Tensor>, Error> {
        let held = bundle.types.iter().filter(|_| self.role != Party::P0);
        Ok(held.map(|ty| Tensor::zeros(ty.kind, ty.len)).collect::<Result<_, _>>()?)
    }

    fn failed_dealer(&self, dealer: Peer) -> Finding {
        let inconsistent = || Finding::Input { dealer: name(self.links.interface, dealer) };
        self.links.loss_of(dealer).unwrap_or_else(inconsistent)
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

/// A failed server leads to a trusted party, which can use zeros.
pub(super) fn replaced(interface: &tetrad_bytecode::Interface, dealer: Peer) -> Finding {
    Finding::Replaced { dealer: name(interface, dealer), zeros: matches!(dealer, Peer::Server(_)) }
}
