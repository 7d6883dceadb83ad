//! Opening values in the middle of a run, once their checkpoint's verdict is *accept*.
//!
//! Each server gets the share that it lacks by majority, so one cheater cannot make an opening fail.
//! Nothing that is sent here enters a digest, and nobody is blamed for it.

use futures_util::future::{try_join, try_join_all};
use tetrad_bytecode::{Kind, Part, Party, Phase, SlotType};

use super::{Error, Session};
use crate::exec::{Tensor, Unopened};
use crate::kernels::bits::low_mask;
use crate::party::opening::{Until, gather, lacked_by, offer, unmask};
use crate::store::parts_of;
use crate::transport::Transport;
use crate::verify::Accepted;

impl<T: Transport> Session<'_, T> {
    /// Gives those of the values that are for this server.
    pub(super) async fn open_values(
        &self,
        _verdict: Accepted,
        values: &[Unopened],
    ) -> Result<Vec<Tensor>, Error> {
        let (links, me, due) = (self.links, self.role, self.due().shown);
        links.meter.count_rounds(Phase::Online, 1);
        let meant_for = |party| values.iter().filter(move |it| it.opening.to.contains(party));
        let receivers = me.others().filter(|&to| meant_for(to).next().is_some());
        let sending = try_join_all(receivers.map(|to| async move {
            let copies =
                |part| meant_for(to).map(|value| pack(value, held(value, me, part))).collect();
            offer(links, (me, to.into()), Phase::Online, &lacked_by(to.into()), copies, due).await
        }));
        let receiving = async {
            let types: Vec<SlotType> = meant_for(me).map(packed_type).collect();
            if types.is_empty() {
                return Ok(Vec::new());
            }
            let mut parts = gather(links, &lacked_by(me.into()), &types, (Until::All, due)).await?;
            meant_for(me).zip(parts.remove(0)).map(|(value, got)| join(value, me, &got)).collect()
        };
        Ok(try_join(sending, receiving).await?.1)
    }
}

fn held(value: &Unopened, me: Party, part: Part) -> &Tensor {
    &value.shares[parts_of(me).take_while(|&own| own != part).count()]
}

/// A share as it travels.
fn packed_type(Unopened { opening, shares: [share, ..] }: &Unopened) -> SlotType {
    let bytes = opening.bytes(SlotType { kind: share.kind(), len: share.len() });
    SlotType {
        kind: Kind::Bit,
        len: if share.kind() == Kind::Bit { share.len() } else { 8 * bytes },
    }
}

/// The high bits of a narrow value's shares are left out, as they may add up to a secret.
fn pack(value: &Unopened, share: &Tensor) -> Result<Tensor, Error> {
    if share.kind() == Kind::Bit {
        return Ok(share.clone());
    }
    let width = usize::from(value.opening.width);
    let size = width.div_ceil(8);
    Ok(Tensor::build(Kind::Bit, packed_type(value).len, |words| {
        let places = bytemuck::cast_slice_mut::<u64, u8>(words).chunks_exact_mut(size);
        for (place, word) in places.zip(share.words()) {
            place.copy_from_slice(&(word & low_mask(width)).to_le_bytes()[..size]);
        }
    })?)
}

/// The value, from this server's shares and the packed one that it lacks.
fn join(value: &Unopened, me: Party, packed: &Tensor) -> Result<Tensor, Error> {
    let (like, width) = (&value.shares[0], usize::from(value.opening.width));
    let lacked = match like.kind() {
        Kind::Bit => packed.clone(),
        kind => Tensor::build(kind, like.len(), |words| {
            for (word, bytes) in words.iter_mut().zip(packed.bytes().chunks(width.div_ceil(8))) {
                *word = bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte));
            }
        })?,
    };
    let share = |part: Part| if part.lacked_by() == me { &lacked } else { held(value, me, part) };
    let mut opened = unmask(Part::ALL.map(|part| vec![share(part).clone()]).into())?.remove(0);
    if like.kind() == Kind::Word {
        opened.modify(|words| words.iter_mut().for_each(|word| *word &= low_mask(width)))?;
    }
    Ok(opened)
}
