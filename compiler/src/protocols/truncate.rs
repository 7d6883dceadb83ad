//! Truncation and public factors: `x * c / 2^k`.
//!
//! Each side scales its own addend of `x = left + right` in full precision, the left one rounding
//! down and the right one up, which leaves no bias. That is right unless the addends' sum wraps.
//!
//! *Free* truncation reads them as signed, and so is wrong with probability `|x| / 2^64`. After a
//! product it costs nothing, as the product's own `m` and split are then never used.
//!
//! *Safe* truncation adds 2^62 to `left` and reads both as unsigned. For `|x| < 2^62` the sum wraps
//! exactly when the top bit `a` of the one or `b` of the other is set, so it subtracts
//! `c * 2^(64-k) * (a + b - ab)`. Only the low `k` bits of `ab * c` matter: one more round, and five
//! messages of `k` bits in whole bytes.

use tetrad_bytecode::{BinaryOp, Kind};

use super::Protocols;
use super::joint::FULL;
use super::sharing::Share;
use crate::dag::{Id, Local, Place};
use crate::options::Truncation;

impl Protocols<'_> {
    /// Gives the result, and one without the wrap term, whose low `64 - shift` bits are the same.
    pub(super) fn scale(
        &mut self,
        x: Share,
        factor: Id,
        shift: u8,
        truncation: Truncation,
        place: Place,
    ) -> [Share; 2] {
        let signed = truncation == Truncation::Free;
        let offset = if signed { 0 } else { 1 << 62 };
        let left = self.joint.with_constant(BinaryOp::Add, x.left, offset);
        let right = self.joint.neg(x.alpha[0]);
        let [scaled_left, scaled_right] =
            [(left, false), (right, true)].map(|(addend, round_up)| {
                let op = Local::MulShift { shift, signed, round_up };
                self.joint.local(op, &[addend, factor], Kind::Word, place.len)
            });
        let offset = self.joint.with_constant(BinaryOp::Mul, factor, offset >> shift);
        let scaled_left = self.joint.sub(scaled_left, offset);
        let scaled_alpha = self.joint.neg(scaled_right);
        let halves = self.split(scaled_alpha, FULL);
        let unwrapped = self.share_left(scaled_left, halves, FULL);
        if signed {
            return [unwrapped; 2];
        }

        let [minus_a, minus_b] =
            [left, right].map(|addend| self.joint.with_constant(BinaryOp::Shr, addend, 63));
        let unit = self.joint.splat_like(factor, 1 << (64 - shift));
        let wrap = self.joint.mul(factor, unit);
        let left = self.joint.mul_add(scaled_left, minus_a, wrap, false);
        let alpha = self.joint.mul_add(scaled_alpha, minus_b, wrap, true);
        let alpha = self.split(alpha, FULL);

        let (bytes, zeros) = (shift.div_ceil(8), self.zeros(factor));
        let first = self.joint.mul(minus_a, factor);
        let first = self.share_left(first, zeros, bytes);
        let b = self.joint.neg(minus_b);
        let second =
            Share { left: zeros[0], m: zeros[0], l3: zeros[0], alpha: self.split(b, bytes) };
        let both = self.product(&[first, second]);
        let (both_left, both_alpha) = self.exchange(both, place, bytes);
        let left = self.joint.mul_add(left, both_left, unit, false);
        let alpha = [0, 1, 2].map(|i| self.joint.mul_add(alpha[i], both_alpha[i], unit, false));
        [self.share_left(left, alpha, FULL), unwrapped]
    }
}
