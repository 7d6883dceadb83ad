//! The one online exchange that ends every product gate, and every sum of them.
//!
//! A gate leaves its result as `z = y1 + y2 + y3 + r`. Pi knows `yi`, both know `y3`, and P0 and P3
//! know `r`. P3 knows `y1 + y2` but for pads that P1 and P2 know. All of this is linear, so a sum of
//! gates (a dot product, a piecewise polynomial, a carry) is added up first and exchanged once:
//!
//! - P1 sends `y1 + u1` to P2, and P2 sends `y2 + u2` to P1, where `ui` is known to P0, P3 and Pi.
//! - Both add up `left = y1 + u1 + y2 + u2 + y3`, and `alpha = u1 + u2 - r`.
//! - P1 and P2 each digest the padded sum of the two messages, and P3 its own value of it.
//!
//! With P1's `m` to P3 that is 3 elements online. Preprocessing is `w` and a split of `alpha`: 2
//! elements, or none for what is zero.

use tetrad_bytecode::Digest;
use tetrad_bytecode::Party::{P1, P2, P3};

use super::Protocols;
use super::joint::{FULL, all_but, only};
use super::sharing::{Halves, Share};
use crate::dag::{Id, Place};

#[derive(Clone, Copy)]
pub(super) struct Pending {
    pub y: [Id; 3],
    pub r: Id,
    /// P3's part of `y1 + y2 + pad = v + top`.
    pub v: Id,
    pub pad: Id,
    /// What only P0 knows of that sum, and no online value multiplies.
    pub top: Halves,
}

impl Pending {
    pub fn components(self) -> [Id; 9] {
        let Pending { y: [y1, y2, y3], r, v, pad, top: [top, top1, top2] } = self;
        [y1, y2, y3, r, v, pad, top, top1, top2]
    }

    pub fn from_components([y1, y2, y3, r, v, pad, top, top1, top2]: [Id; 9]) -> Pending {
        Pending { y: [y1, y2, y3], r, v, pad, top: [top, top1, top2] }
    }
}

impl Protocols<'_> {
    /// The halves of a gate's `top`. Only the robust variant needs P1's and P2's: in the fair one,
    /// an error in this `w` fails the online check whatever the secrets are.
    pub(super) fn top(&mut self, mut component: impl FnMut(&mut Self, usize) -> Id) -> Halves {
        let whole = component(self, 0);
        match self.robust {
            true => [whole, component(self, 1), component(self, 2)],
            false => [whole, self.joint.splat_like(whole, 0), self.joint.splat_like(whole, 0)],
        }
    }

    /// Gives `left` and the halves of `alpha`, in the ring of the low `bytes` bytes.
    pub(super) fn exchange(&mut self, pending: Pending, place: Place, bytes: u8) -> (Id, Halves) {
        let Pending { y: [y1, y2, y3], r, v, pad, top } = pending;
        let [u1, u2] = [P2, P1].map(|receiver| self.joint.fresh(all_but(receiver), place));
        let (y1, y2) = (self.joint.add(y1, u1), self.joint.add(y2, u2));
        let at_p2 = self.joint.send(&[y1, y3], P1, P2, bytes);
        let at_p1 = self.joint.send(&[y2, y3], P2, P1, bytes);
        let sums = (self.joint.add(y1, at_p1), self.joint.add(at_p2, y2));
        let sum = self.joint.pick(only(P1), sums.0, sums.1);

        let u = self.joint.add(u1, u2);
        let [w, s] = self.offer(top, bytes, self.robust);
        let found = [pad, s].into_iter().fold(sum, |sum, term| self.joint.add(sum, term));
        let mut early = self.joint.add(w, u);
        if !self.joint.is_zero(s) {
            // P3 must store `w` anyway, and so need not draw the pads a second time.
            early = self.joint.keep(early);
        }
        let expected = self.joint.add(v, early);
        let check = self.joint.pick(only(P3), expected, found);
        for sender in [P1, P2] {
            self.joint.digest(Digest::SentBy(sender), check, bytes, &[at_p1, at_p2]);
        }

        let alpha = match self.joint.is_zero(r) {
            true => [u, u1, u2],
            false => {
                let alpha = self.joint.sub(u, r);
                self.split(alpha, bytes)
            }
        };
        (self.joint.add(sum, y3), alpha)
    }

    pub(super) fn finish(&mut self, pending: Pending, place: Place) -> Share {
        let (left, alpha) = self.exchange(pending, place, FULL);
        self.share_left(left, alpha, FULL)
    }
}
