//! Bit injection, `b * x`. Bit2A is the case `x = 1`, and B2A a sum of those.
//!
//! The bit is `bL xor bR`, where P1 and P2 know `bL` and P0 and P3 know `bR`. Let
//! `flip(c, t) = if c { -t - alpha } else { t }`, with the `alpha` of `x`. Then
//!
//! `b * x = bL * left + flip(bL, bR * left - bR * alpha)`.
//!
//! That is linear in `bR`, `bR * alpha` and `alpha`, so halves of those give `y1` and `y2`. For P3,
//! `bL = m_b xor l3_b` and two flips compose, which leaves `flip(m_b, A * m + B)` for two values
//! `A` and `B` that P0 offers.
//!
//! Preprocessing is 4 elements, and 2 of them depend on the bit alone and are made once for it.
//! They are all that Bit2A needs. The paper takes 6 and 3, plus a bit. Its `u3`, which P0 could give
//! to P1 and P2 differently, does not exist here: every message is co-signed or under VrfyP0.

use tetrad_bytecode::UnaryOp;

use super::Protocols;
use super::exchange::Pending;
use super::joint::FULL;
use super::sharing::{Halves, Share};
use crate::dag::{Id, Local};

/// The part of the preprocessing that depends on the bit alone.
struct Lifted {
    /// `bR` in the ring.
    right: Halves,
    /// `A` as P3 got it, and its pad.
    offered: [Id; 2],
}

impl Protocols<'_> {
    pub(super) fn inject(&mut self, bit_node: Id, x: Share) -> Pending {
        // A multiple of 2^8k hides the top k bytes of its factor, so they are not sent.
        let constant = self.joint.as_splat(x.left).filter(|_| self.joint.is_zero(x.alpha[0]));
        let bytes =
            constant.map_or(FULL, |weight| FULL - (weight.trailing_zeros() / 8).min(7) as u8);
        self.inject_within(bit_node, x, bytes)
    }

    /// The same, with the bit right in only the low `bytes` bytes of the ring.
    pub(super) fn inject_within(&mut self, bit_node: Id, x: Share, bytes: u8) -> Pending {
        let bit = self.share(bit_node);
        let Lifted { right, offered: [w_a, s_a] } = self.lift(bit_node, bytes);
        let zero = self.joint.splat_like(x.left, 0);

        let product = self.joint.mul_add(zero, right[0], x.alpha[0], true);
        let product = self.split(product, FULL);
        let [y1, y2] = [1, 2].map(|component| {
            let t = self.joint.mul_add(product[component], right[component], x.left, false);
            self.flip(bit.left, t, x.alpha[component])
        });
        let y3 = self.joint.select(bit.left, x.left, zero);

        let b = [0, 1, 2].map(|component| {
            let t = self.joint.mul_add(product[component], right[component], x.l3, true);
            self.flip(bit.l3, t, x.alpha[component])
        });
        let [w_b, s_b] = self.offer(b, FULL, true);
        let t = self.joint.mul_add(w_b, w_a, x.m, false);
        let v = self.flip(bit.m, t, x.alpha[0]);
        let (m_bit, m) = (self.masked(bit), self.masked(x));
        let t = self.joint.mul_add(s_b, s_a, m, false);
        Pending { y: [y1, y2, y3], r: zero, v, pad: self.flip(m_bit, t, zero), top: [zero; 3] }
    }

    fn flip(&mut self, bit: Id, t: Id, alpha: Id) -> Id {
        let sum = self.joint.add(t, alpha);
        let flipped = self.joint.neg(sum);
        self.joint.select(bit, flipped, t)
    }

    fn lift(&mut self, bit_node: Id, bytes: u8) -> Lifted {
        let net = self.net;
        if let Some((Local::View(layout), &[source])) = net.as_local(bit_node)
            && net.place(source).len <= net.place(bit_node).len
        {
            let Lifted { right, offered } = self.lift(source, bytes);
            let mut view = |value| self.joint.view(value, layout, None);
            return Lifted { right: right.map(&mut view), offered: offered.map(&mut view) };
        }
        let bit = self.share(bit_node);
        let right = self.joint.unary(UnaryOp::Widen, bit.alpha[0]);
        let right = self.split(right, bytes);
        let zero = self.joint.splat_like(right[0], 0);
        let a = right.map(|half| self.flip(bit.l3, half, zero));
        Lifted { right, offered: self.offer(a, bytes, true) }
    }
}
