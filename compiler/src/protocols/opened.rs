//! Secrets that meet opened values.
//!
//! Masks are fixed before any value is opened. So a share that is moved by an opened index `p` has
//! masks `p(l1)`, `p(l2)` and `p(l3)` that preprocessing did not know, and no gate could use it. It
//! goes through the exchange with `y1 = -p(l1)`, `y2 = -p(l2)` and `y3 = p(left)`, under pads for each
//! position of the result. P3 knows `p(alpha)`, so there is no `w` and nothing to preprocess: three
//! elements. The same serves a loop's result after a `break`.

use tetrad_bytecode::Party::P3;

use super::Protocols;
use super::exchange::Pending;
use super::joint::{Action, only};
use super::sharing::Share;
use crate::dag::{Id, Op, Place};
use crate::lower::LEFT;

impl Protocols<'_> {
    pub(super) fn remask(&mut self, moved: Share) -> Pending {
        let [v, y1, y2] = moved.alpha.map(|mask| self.joint.neg(mask));
        let zero = self.joint.splat_like(v, 0);
        Pending { y: [y1, y2, moved.left], r: zero, v, pad: zero, top: [zero; 3] }
    }

    /// An opened value under masks of zero. Only those who would hold a secret's parts hold these,
    /// so that no protocol can ask P0 to know one in preprocessing.
    pub(super) fn share_opened(&mut self, value: Id) -> Share {
        let [left, m] = [LEFT, only(P3)].map(|holders| {
            let place = Place { holders, ..self.joint.place(value) };
            self.joint.intern(Op::Own(Action::Pick(holders)), &[value, value], place)
        });
        let zeros = self.zeros(value);
        Share { left, m, l3: zeros[0], alpha: zeros }
    }
}
