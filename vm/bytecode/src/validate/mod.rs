//! The validator. Valid code keeps these invariants, on which the executor relies:
//!
//! - Every slot, register, input, output and client that is named exists, and has the kind and
//!   length that its use needs. Sizes keep to [`limits`](crate::limits).
//! - Layouts and matrices stay inside their tensors, unless a `shift` moves them.
//! - Loops nest. `Load` and `Output` stand outside them, once for each share.
//! - A register is written before it is read, and no operation writes one that it reads.
//! - Keys, digests and shares are ones that the role holds, and PRF sites are not the VM's.
//! - Each segment sends only as the protocol allows.
//! - Each tape item has one `Put` and one `Get`, of the same shape.
//! - Only an online checkpoint opens, and it always does, to P1, P2 and P3. Preprocessing and the
//!   audit have the same checkpoints in the same loops, and each `Put` precedes those that its
//!   `Get` does. Preprocessing never breaks, and nothing waits between a checkpoint and its `Break`.
//!
//! What depends on values is left to the executor: empty slots, shifts and gathered indices.

mod balanced;
mod checkpoints;
mod instruction;
mod program;
mod sweep;

use crate::limits::{FIRST_VM_SITE, MAX_AXES, MAX_ELEMENTS};
use crate::{Axis, Kind, Party, PartySet, Slot, SlotType};

/// A broken invariant, and where.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(String);

impl Invalid {
    fn at(self, place: impl std::fmt::Display) -> Invalid {
        Invalid(format!("{place}: {}", self.0))
    }
}

type Checked<T = ()> = Result<T, Invalid>;

macro_rules! ensure {
    ($condition:expr, $($message:tt)*) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::validate::Invalid(format!($($message)*)));
        }
    };
}
use ensure;

/// What the instructions of one segment are checked against.
#[derive(Clone, Copy)]
struct Scope<'a> {
    role: Party,
    slots: &'a [SlotType],
}

impl Scope<'_> {
    fn slot(self, slot: Slot) -> Checked<SlotType> {
        let found = self.slots.get(slot.0 as usize).copied();
        found.ok_or_else(|| Invalid(format!("there is no slot {slot}")))
    }

    /// The length of a slot of this kind.
    fn len(self, slot: Slot, kind: Kind) -> Checked<usize> {
        let found = self.slot(slot)?;
        ensure!(found.kind == kind, "{slot} is {found}, but a {kind} tensor is needed");
        Ok(found.len)
    }

    fn expect(self, slot: Slot, kind: Kind, len: usize) -> Checked {
        let (found, needed) = (self.slot(slot)?, SlotType { kind, len });
        ensure!(found == needed, "{slot} is {found}, but {needed} is needed");
        Ok(())
    }

    /// Checks that bytecode may draw from this PRF stream.
    fn stream(self, key: PartySet, site: u32) -> Checked {
        let exists = key.intersection(PartySet::ALL) == key;
        ensure!(exists && key.contains(self.role), "{} does not hold this key", self.role);
        own_site(site)
    }

    /// Checks strided addressing into a slot, and returns how many elements it addresses.
    fn addresses(
        self,
        slot: Slot,
        offset: i64,
        axes: &[&[Axis]],
        shift: Option<Slot>,
    ) -> Checked<usize> {
        ensure!(axes.iter().all(|axes| axes.len() <= MAX_AXES), "more than {MAX_AXES} axes");
        let axes = axes.iter().copied().flatten();
        let count = elements(axes.clone().map(|axis| axis.size))?;
        let (first, last) = crate::span(offset, axes);
        let reach = 4 * MAX_ELEMENTS as i64;
        ensure!(-reach <= first && last <= reach, "the addresses in {slot} are too large");
        let len = self.slot(slot)?.len;
        match shift {
            Some(shift) => self.expect(shift, Kind::Word, 1)?,
            None => {
                let inside = count == 0 || (first >= 0 && last < len as i64);
                ensure!(inside, "addresses {first} to {last} leave {slot}, of length {len}");
            }
        }
        Ok(count)
    }
}

fn own_site(site: u32) -> Checked {
    ensure!(site < FIRST_VM_SITE, "site {site} belongs to the VM");
    Ok(())
}

/// The product of `sizes`, no partial product of which is too large.
fn elements(sizes: impl IntoIterator<Item = usize>) -> Checked<usize> {
    let (mut product, mut empty) = (1usize, false);
    for size in sizes {
        product = product.saturating_mul(size.max(1));
        empty |= size == 0;
    }
    ensure!(product <= MAX_ELEMENTS, "more than {MAX_ELEMENTS} elements");
    Ok(if empty { 0 } else { product })
}
