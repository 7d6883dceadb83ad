//! A shuffle: 3 elements in preprocessing and 5 online, in two rounds, over words or bits.
//!
//! The order is `pi(sigma(tau(rho(.))))`. P1 lacks `rho`, P2 `tau`, P3 `sigma` and P0 `pi`. The masked
//! value passes from P2 to P1 and back, under pads, while P0 takes the masks the same way:
//!
//! | phase | from | to | value | checked by |
//! |---|---|---|---|---|
//! | pre | P0 | P1 | `t = rho(l3) + b` | P2 co-signs |
//! | pre | P0 | P2 | `h2 = tau(rho(alpha) + a - b) + c - h1` | P3 co-signs |
//! | pre | P0 | P3 | `w = sigma(h1 + tau(t) + h2) + s` | VrfyP0 |
//! | online 1 | P1, P2 | each other | `y1 = -pi(sigma(h1 + tau(t)))`, `y2 = -pi(sigma(h2))` | the exchange |
//! | online 1 | P2 | P1 | `m1 = rho(m) + a` | P3 co-signs |
//! | online 2 | P1 | P2 | `m2 = tau(m1) + c` | P3 co-signs |
//! | online 2 | P1 | P3 | the new `m`, with `y3 = pi(sigma(m2))` | P2 co-signs |
//!
//! Each message has its own check. With one at the end, a cheater could add an error before a
//! permutation and take it off after, and so test a guess of it. `pi` moves `w`, so `w` is verified
//! in fair mode too.

use tetrad_bytecode::Party::{self, P0, P1, P2, P3};

use super::Protocols;
use super::exchange::Pending;
use super::joint::{all_but, only};
use super::sharing::Share;
use crate::dag::{Id, Place};

/// One node for each column.
type Columns = Vec<Id>;

impl Protocols<'_> {
    /// `rho`, `tau`, `sigma` and `pi`. Keeping one for the online phase costs less than drawing it again.
    pub(super) fn permutations(&mut self, place: Place) -> [Id; 4] {
        [P1, P2, P3, P0].map(|lacked_by| {
            let order = self.joint.permutation(all_but(lacked_by), place);
            self.joint.keep(order)
        })
    }

    /// All columns move together, and each has its own pads.
    pub(super) fn shuffle(
        &mut self,
        [rho, tau, sigma, pi]: [Id; 4],
        shares: &[Share],
        place: Place,
        bytes: u8,
    ) -> Vec<Share> {
        let pads = |this: &mut Self, lacked_by| -> Columns {
            shares.iter().map(|_| this.joint.fresh(all_but(lacked_by), place)).collect()
        };
        let send = |this: &mut Self, values: Columns, route: [Party; 3]| -> Columns {
            values.into_iter().map(|value| this.joint.joint_send(value, route, bytes)).collect()
        };
        let masked = |share: &Share| {
            let at_p2 = self.masked(*share);
            self.joint.pick(only(P3), share.m, at_p2)
        };
        let m: Columns = shares.iter().map(masked).collect();
        let l3: Columns = shares.iter().map(|share| share.l3).collect();
        let alpha: Columns = shares.iter().map(|share| share.alpha[0]).collect();

        let a = pads(self, P1);
        let m1 = self.permuted_plus(rho, &m, &a);
        let m1 = send(self, m1, [P2, P3, P1]);
        let c = pads(self, P2);
        let m2 = self.permuted_plus(tau, &m1, &c);
        let m2 = send(self, m2, [P1, P3, P2]);

        let b = pads(self, P1);
        let t = self.permuted_plus(rho, &l3, &b);
        let t = send(self, t, [P0, P2, P1]);
        let rest = self.permuted_plus(rho, &alpha, &a);
        let rest = self.columnwise(&rest, &b, true);
        let rest = self.permuted_plus(tau, &rest, &c);
        let h1 = pads(self, P2);
        let h2 = self.columnwise(&rest, &h1, true);
        let h2 = send(self, h2, [P0, P3, P2]);

        let first = self.permuted_plus(tau, &t, &h1);
        let whole = self.columnwise(&first, &h2, false);
        let [whole, first, second] = [whole, first, h2].map(|it| self.permuted(sigma, &it));
        let offer = |i: usize| -> (Id, Id) {
            self.offer([whole[i], first[i], second[i]], bytes, true).into()
        };
        let (w, s): (Columns, Columns) = (0..shares.len()).map(offer).unzip();

        let [y1, y2] = [first, second].map(|half| {
            let moved = self.permuted(pi, &half);
            moved.into_iter().map(|column| self.joint.keep(column)).collect::<Columns>()
        });
        let m2 = self.permuted(sigma, &m2);
        let [y3, v, pad] = [m2, w, s].map(|it| self.permuted(pi, &it));
        let zero = self.joint.splat_like(y3[0], 0);
        let finish = |i: usize| {
            let [y1, y2, v, pad] = [y1[i], y2[i], v[i], pad[i]].map(|it| self.joint.neg(it));
            // `y3` is added afterwards, so that the swap does not wait for it.
            let pending = Pending { y: [y1, y2, zero], r: zero, v, pad, top: [zero; 3] };
            let (swapped, alpha) = self.exchange(pending, place, bytes);
            let left = self.joint.add(swapped, y3[i]);
            self.share_left(left, alpha, bytes)
        };
        (0..shares.len()).map(finish).collect()
    }

    fn permuted(&mut self, order: Id, columns: &[Id]) -> Columns {
        let rows = self.joint.place(order).len;
        self.joint.take(columns, rows, order)
    }

    fn permuted_plus(&mut self, order: Id, columns: &[Id], terms: &[Id]) -> Columns {
        let moved = self.permuted(order, columns);
        self.columnwise(&moved, terms, false)
    }

    fn columnwise(&mut self, a: &[Id], b: &[Id], subtract: bool) -> Columns {
        a.iter().zip(b).map(|(&a, &b)| self.add_or_sub(a, b, subtract)).collect()
    }
}
