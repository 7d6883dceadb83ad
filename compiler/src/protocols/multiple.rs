//! Words whose low bits are known to be zero, which need not be sent.

use tetrad_bytecode::{BinaryOp, UnaryOp};

use super::Protocols;
use super::exchange::Pending;
use super::sharing::Share;
use crate::dag::{Id, Place};

impl Protocols<'_> {
    /// `2^shift * (left + right + plus - minus)`: two Bit2A and a word from each side, in one
    /// exchange of `64 - shift` bits in whole bytes. That is 8 such elements in all.
    pub(super) fn multiple(&mut self, shift: u8, args: &[Id], place: Place) -> Share {
        let bytes = (64 - shift).div_ceil(8);
        let (left, right) = (self.known(args[0]), self.known(args[1]));
        let zeros = self.zeros(left);
        let none = Pending::from_components([zeros[0]; 9]);
        let mut sum = Pending { y: [zeros[0], zeros[0], left], r: right, ..none }.components();
        for (bit, weight) in [(args[2], 1), (args[3], u64::MAX)] {
            if !self.net.is_zero(bit) {
                let weight = self.joint.splat_like(left, weight);
                let weight = self.share_left(weight, zeros, bytes);
                let term = self.inject_within(bit, weight, bytes).components();
                sum = std::array::from_fn(|i| self.joint.add(sum[i], term[i]));
            }
        }
        let (left, alpha) = self.exchange(Pending::from_components(sum), place, bytes);
        let components = self.share_left(left, alpha, bytes).components();
        Share::from_components(
            components
                .map(|component| self.joint.with_constant(BinaryOp::Shl, component, shift.into())),
        )
    }

    /// `2^63 * bit`. Multiples of 2^63 add as bits do, so this is local.
    pub(super) fn sign_bit(&mut self, bit: Id) -> Share {
        Share::from_components(self.share(bit).components().map(|component| {
            let word = self.joint.unary(UnaryOp::Widen, component);
            self.joint.with_constant(BinaryOp::Shl, word, 63)
        }))
    }
}
