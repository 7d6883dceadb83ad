//! Arithmetic on bounds.

use crate::ir::{Elem, LIMIT};

/// Inclusive bounds on encoded values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Range {
    pub low: i64,
    pub high: i64,
}

impl Range {
    pub const FULL: Range = Range { low: i64::MIN, high: i64::MAX };

    /// The bits that hold every value in two's complement, the sign among them: 1 to 64.
    pub fn width(self) -> u32 {
        let needed = |word: i64| 65 - (word ^ word >> 63).leading_zeros();
        needed(self.low).max(needed(self.high))
    }

    pub fn contains(self, word: i64) -> bool {
        (self.low..=self.high).contains(&word)
    }

    /// The largest absolute value.
    pub fn magnitude(self) -> u64 {
        self.low.unsigned_abs().max(self.high.unsigned_abs())
    }

    /// The range of a difference, unless that may wrap.
    pub(crate) fn minus(self, other: Range) -> Option<Range> {
        Some(Range {
            low: self.low.checked_sub(other.high)?,
            high: self.high.checked_sub(other.low)?,
        })
    }

    pub(crate) fn of(elem: Elem) -> Range {
        match elem {
            Elem::Int | Elem::Fix | Elem::Real => Range::FULL,
            Elem::Bit => Range { low: 0, high: 1 },
        }
    }

    pub(super) fn hull(self, other: Range) -> Range {
        Range { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    pub(super) fn wide(self) -> Wide {
        Wide(self.low.into(), self.high.into())
    }
}

/// Bounds on an exact result, before it wraps or overflows.
#[derive(Clone, Copy)]
pub(super) struct Wide(pub i128, pub i128);

impl Wide {
    /// For an operation that is monotonic in each argument.
    pub(super) fn corners(self, other: Wide, op: impl Fn(i128, i128) -> i128) -> Wide {
        let all = [(self.0, other.0), (self.0, other.1), (self.1, other.0), (self.1, other.1)];
        let results = all.map(|(a, b)| op(a, b));
        results.iter().fold(Wide(results[0], results[0]), |w, &x| Wide(w.0.min(x), w.1.max(x)))
    }

    pub(super) fn times(self, other: Wide) -> Wide {
        self.corners(other, i128::saturating_mul)
    }

    pub(super) fn repeated(self, count: usize) -> Wide {
        self.times(Wide(count as i128, count as i128))
    }

    pub(super) fn within(self, limit: i64) -> Wide {
        let limit = i128::from(limit);
        Wide(self.0.clamp(-limit, limit), self.1.clamp(-limit, limit))
    }

    pub(super) fn truncated(self, shift: u32) -> Wide {
        let Wide(low, high) = self.within(LIMIT - 1);
        Wide(low >> shift, -(-high >> shift))
    }

    /// Allows for an error of `absolute` plus one part in `2^relative`.
    pub(super) fn padded(self, absolute: i128, relative: u32) -> Wide {
        let error = |bound: i128| absolute + (bound.abs() >> relative);
        Wide(self.0 - error(self.0), self.1 + error(self.1))
    }

    /// The range of the word. If the result `fits_fix`, it is known to be below 2^62 in size.
    pub(super) fn narrow(self, fits_fix: bool) -> Range {
        let Wide(low, high) = if fits_fix { self.within(LIMIT - 1) } else { self };
        match (i64::try_from(low), i64::try_from(high)) {
            (Ok(low), Ok(high)) => Range { low, high },
            _ => Range::FULL,
        }
    }
}
