//! A segment's variables.

use tetrad_bytecode::Slot;

use super::{Error, Tensor};
use crate::kernels::strided::Walk;

/// A full slot always holds a tensor of its declared type.
pub(super) struct Slots(Vec<Option<Tensor>>);

impl Slots {
    pub fn new(count: usize) -> Slots {
        Slots(vec![None; count])
    }

    #[inline]
    pub fn get(&self, slot: Slot) -> Result<&Tensor, Error> {
        self.peek(slot).ok_or_else(|| empty(slot))
    }

    pub fn peek(&self, slot: Slot) -> Option<&Tensor> {
        self.0[slot.0 as usize].as_ref()
    }

    #[inline]
    pub fn take(&mut self, slot: Slot) -> Result<Tensor, Error> {
        self.0[slot.0 as usize].take().ok_or_else(|| empty(slot))
    }

    #[inline]
    pub fn set(&mut self, slot: Slot, tensor: Tensor) {
        self.0[slot.0 as usize] = Some(tensor);
    }

    #[inline]
    pub fn free(&mut self, slot: Slot) {
        self.0[slot.0 as usize] = None;
    }
}

#[cold]
fn empty(slot: Slot) -> Error {
    Error::Bytecode(format!("{slot} is empty"))
}

/// A layout, ready to be walked.
pub(super) struct Access {
    pub walk: Walk,
    pub offset: i64,
    pub shift: Option<Slot>,
}

impl Access {
    /// The offset after shifting, checked against a tensor of `len` elements.
    #[inline]
    pub fn start(&self, slots: &Slots, len: usize) -> Result<i64, Error> {
        let Some(shift) = self.shift else { return Ok(self.offset) };
        let start = self.offset.saturating_add(slots.get(shift)?.words()[0] as i64);
        if self.walk.len() == 0 || self.walk.fits(start, len) {
            return Ok(start);
        }
        Err(Error::Bytecode(format!("the shift in {shift} leaves a tensor of length {len}")))
    }
}
