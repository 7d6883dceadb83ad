//! What a robust run takes in place of inputs that did not arrive.
//!
//! The masks of an input are fixed, so giving it the value zero means opening them. That is safe
//! only if no masked value can exist: a client that was cut off may have sent its `m` to the
//! cheater alone. Such a client's inputs get `m = 0` instead, which stands for random values.

use futures_util::future::{try_join, try_join_all};
use serde::{Deserialize, Serialize};
use tetrad_bytecode::{Endpoint, InputSpec, Interface, Kind, Part, Party, Phase};

use super::error::name;
use super::opening::{add, gather, lacked_by, offer};
use super::values::{Bundle, peer};
use super::{Error, Finding, Session};
use crate::exec::{Shares, Tensor};
use crate::transport::{Peer, Transport};

/// A dealer whose inputs were replaced, by zeros or else by random values.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Replacement {
    pub dealer: Endpoint,
    pub zeros: bool,
}

impl Replacement {
    pub fn finding(self, interface: &Interface) -> Finding {
        let dealer = peer(self.dealer).map_or_else(|| "the store".into(), |it| name(interface, it));
        Finding::Replaced { dealer, zeros: self.zeros }
    }
}

/// Zero, or the nearest value in the input's range.
pub(super) fn zeros(input: &InputSpec) -> Result<Tensor, Error> {
    let kind = input.element.kind();
    let range = input.range.filter(|_| kind == Kind::Word);
    let value = range.map_or(0, |(low, high)| low.max(0).min(high));
    Ok(Tensor::build(kind, input.elements(), |words| words.fill(value as u64))?)
}

impl<T: Transport> Session<'_, T> {
    pub(super) fn share_random_values(
        &self,
        of: &Bundle,
        shares: &mut Shares,
    ) -> Result<(), Error> {
        let held = of.types.iter().filter(|_| self.role != Party::P0);
        let masked = held.map(|ty| Tensor::zeros(ty.kind, ty.len)).collect::<Result<_, _>>()?;
        of.insert(shares, Part::Masked, masked);
        Ok(())
    }

    /// For the inputs of clients that never got their masks: P1, P2 and P3 each get the mask share
    /// that they lack, and mask the zeros themselves.
    pub(super) async fn share_zeros(&self, of: &Bundle, shares: &mut Shares) -> Result<(), Error> {
        if of.is_empty() {
            return Ok(());
        }
        let due = self.schedule.zeroed;
        let holders = Part::Masked.holders().without(self.role).iter().map(Peer::Server);
        let giving = try_join_all(holders.map(|to| async move {
            let share = |part| self.input_masks(of, part);
            offer(self.links, (self.role, to), Phase::Input, &lacked_by(to), share, due).await
        }));
        if self.role == Party::P0 {
            return giving.await.map(drop);
        }
        let lacked = lacked_by(self.role.into());
        let (_, mut masks) = try_join(giving, gather(self.links, &lacked, &of.types, due)).await?;
        for part in Part::MASKS.into_iter().filter(|part| !lacked.contains(part)) {
            masks.push(self.input_masks(of, part)?);
        }
        for (position, &index) in of.indices.iter().enumerate() {
            let mut value = zeros(&self.program.interface.inputs[index as usize])?;
            for mask in masks.iter().map(|part| &part[position]) {
                value.modify(|words| add(mask.kind(), words, mask.words()))?;
            }
            shares.insert((index, Part::Masked), value);
        }
        Ok(())
    }
}
