//! The meaning of [`Op::Confine`](super::Op::Confine).

/// A range of `2^bits + extra` words from `low` up, where `extra` is below `2^bits`.
#[derive(Clone, Copy)]
pub(crate) struct Confinement {
    pub low: i64,
    pub bits: u32,
    pub extra: u64,
}

impl Confinement {
    /// `None` if the range holds every word.
    pub fn new(low: i64, high: i64) -> Option<Confinement> {
        let count = high.abs_diff(low).checked_add(1)?;
        let bits = count.ilog2();
        Some(Confinement { low, bits, extra: count - (1 << bits) })
    }

    pub fn apply(self, word: i64) -> i64 {
        let (offset, top) = (word.wrapping_sub(self.low) as u64, 1 << self.bits);
        let rest = offset & (top - 1);
        self.low.wrapping_add_unsigned(if rest < self.extra { rest | offset & top } else { rest })
    }
}
