//! The sharing of a value, and the ways in which parties share what they know.
//!
//! A value is `m - l1 - l2 - l3`. P0 holds the three masks, and each other party `m` and two masks.
//! It is also `left - alpha`, where P1 and P2 know `left = m - l3`, and P0 and P3 `alpha = l1 + l2`.

use tetrad_bytecode::Party::{P0, P1, P2, P3};
use tetrad_bytecode::{Axis, Endpoint, InputSpec, Kind, Part, PartySet};

use super::Protocols;
use super::joint::{Action, all_but, only};
use crate::dag::{Id, Local, Op, Place};
use crate::lower::{Gate, LEFT, RIGHT};

/// A value that P0 knows, then P1's and P2's additive parts of it, which P0 knows too.
pub(super) type Halves = [Id; 3];

/// Each party computes only the components that it needs, so the redundant ones cost nothing.
#[derive(Clone, Copy)]
pub(super) struct Share {
    pub left: Id,
    /// P3's copy of `m`.
    pub m: Id,
    pub l3: Id,
    /// `alpha`, `l1` and `l2`.
    pub alpha: Halves,
}

impl Share {
    /// Who holds each of [`Share::components`], and whether only online.
    pub const PLACES: [(PartySet, bool); 6] = [
        (LEFT, true),
        (only(P3), true),
        (all_but(P3), false),
        (RIGHT, false),
        (all_but(P2), false),
        (all_but(P1), false),
    ];

    pub fn components(self) -> [Id; 6] {
        [self.left, self.m, self.l3, self.alpha[0], self.alpha[1], self.alpha[2]]
    }

    pub fn from_components([left, m, l3, alpha, l1, l2]: [Id; 6]) -> Share {
        Share { left, m, l3, alpha: [alpha, l1, l2] }
    }
}

impl Protocols<'_> {
    pub(super) fn zeros(&mut self, like: Id) -> Halves {
        [self.joint.splat_like(like, 0); 3]
    }

    /// `m` for P1 and P2.
    pub(super) fn masked(&mut self, share: Share) -> Id {
        self.joint.add(share.left, share.l3)
    }

    pub(super) fn add_shares(&mut self, a: Share, b: Share, subtract: bool) -> Share {
        let (a, b) = (a.components(), b.components());
        Share::from_components(std::array::from_fn(|i| self.add_or_sub(a[i], b[i], subtract)))
    }

    pub(super) fn add_or_sub(&mut self, a: Id, b: Id, subtract: bool) -> Id {
        if subtract { self.joint.sub(a, b) } else { self.joint.add(a, b) }
    }

    /// Shares `left - alpha`, where P1 and P2 know `left`. P1 sends `m = left + l3` to P3 and P2
    /// co-signs: one element, which nobody but P3 waits for. The fresh `l3` hides `left` from P3.
    pub(super) fn share_left(&mut self, left: Id, alpha: Halves, bytes: u8) -> Share {
        let place = self.joint.place(left);
        if place.holders == PartySet::ALL {
            return Share { left, m: left, l3: self.joint.splat_like(left, 0), alpha };
        }
        let l3 = self.joint.fresh(all_but(P3), place);
        let m = self.joint.add(left, l3);
        Share { left, m: self.joint.joint_send(m, [P1, P2, P3], bytes), l3, alpha }
    }

    /// Gives P1 and P2 additive parts of what P0 and P3 know. P2's part is drawn. P0 sends P1 the
    /// rest, and P3 co-signs: one element, once for each value.
    pub(super) fn split(&mut self, value: Id, bytes: u8) -> Halves {
        let zero = self.joint.splat_like(value, 0);
        if self.joint.knows(P1, value) {
            return [value, value, zero];
        }
        if self.joint.knows(P2, value) {
            return [value, zero, value];
        }
        if let Some(&halves) = self.splits.get(&(value, bytes)) {
            return halves;
        }
        let second = self.joint.fresh(all_but(P1), self.joint.dag.place(value));
        let first = self.joint.sub(value, second);
        let halves = [value, self.joint.joint_send(first, [P0, P3, P1], bytes), second];
        self.splits.insert((value, bytes), halves);
        halves
    }

    /// Lets P3 check with a value that only P0 knows whole: P0 sends it `w = value + s`, for an `s`
    /// that P1 and P2 know. Gives `w` and `s`, for one element, once for each value.
    ///
    /// No one can co-sign `w`. If `verified`, VrfyP0 compares it with P1's and P2's parts. That is
    /// a must wherever `w` is multiplied by an online value: else P0 could put in an error, and
    /// learn from the verdict whether the product of the two is zero.
    pub(super) fn offer(&mut self, halves: Halves, bytes: u8, verified: bool) -> [Id; 2] {
        let [value, first, second] = halves;
        if self.joint.knows(P3, value) {
            return [value, self.joint.splat_like(value, 0)];
        }
        if let Some(&offered) = self.offers.get(&(value, bytes, verified)) {
            return offered;
        }
        let s = self.joint.fresh(all_but(P3), self.joint.dag.place(value));
        let w = self.joint.add(value, s);
        let w = self.joint.send(&[w], P0, P3, bytes);
        if verified {
            let summands = [self.joint.add(first, s), second, w];
            let Place { kind, len, .. } = self.joint.place(w);
            let place = Place { holders: all_but(P0), ..self.joint.meet(&summands, kind, len) };
            let bytes = if kind == Kind::Word { bytes } else { 0 };
            let check = self.joint.push(Op::Own(Action::Combine { bytes }), &summands, place);
            self.joint.checks.entry(w).or_default().push(check);
        }
        self.offers.insert((value, bytes, verified), [w, s]);
        [w, s]
    }

    /// The VM shares and checks inputs before the online segment, under these masks.
    pub(super) fn input(&mut self, input: u32, spec: &InputSpec, place: Place) -> Share {
        let parts = Part::ALL.map(|part| {
            let place = Place { holders: part.holders(), online: part == Part::Masked, ..place };
            let action = match part == Part::Masked || spec.from == Endpoint::Store {
                true => Action::Load { input, part },
                false if spec.is_zero(part) => return self.joint.splat(place.kind, place.len, 0),
                false => Action::Draw { key: part.holders(), site: input },
            };
            self.joint.push(Op::Own(action), &[], place)
        });
        self.input_parts.insert(input, parts);
        self.share_of_parts(parts)
    }

    /// A stretch of an input has its masks drawn in place, so that the whole ones never exist.
    pub(super) fn slice_of_input(&mut self, id: Id) -> Option<Share> {
        let net = self.net;
        let (Local::View(layout), args) = net.as_local(id)? else { return None };
        let Op::Own(Gate::Input(input)) = net[args[0]].op else { return None };
        let offset = u64::try_from(layout.offset).ok().filter(|_| !net.place(id).online)?;
        if net.place(id).kind != Kind::Word
            || !matches!(layout.axes[..], [] | [Axis { stride: 1, .. }])
        {
            return None;
        }
        let shift = args.get(1).map(|&shift| self.known(shift));
        let parts = self.input_parts[&input].map(|part| match self.joint[part].op {
            Op::Own(Action::Draw { key, site }) => {
                let place = Place {
                    holders: key,
                    ..self.joint.meet(shift.as_slice(), Kind::Word, net.place(id).len)
                };
                self.joint.push(
                    Op::Own(Action::Redraw { key, site, offset }),
                    shift.as_slice(),
                    place,
                )
            }
            _ => self.joint.view(part, layout, shift),
        });
        Some(self.share_of_parts(parts))
    }

    /// Each party lacks one of four uniform shares, so nobody knows the value.
    pub(super) fn random(&mut self, place: Place) -> Share {
        let parts = Part::ALL.map(|part| self.joint.fresh(part.holders(), place));
        self.share_of_parts(parts)
    }

    fn share_of_parts(&mut self, [m, l1, l2, l3]: [Id; 4]) -> Share {
        Share { left: self.joint.sub(m, l3), m, l3, alpha: [self.joint.add(l1, l2), l1, l2] }
    }

    /// The four shares, ready for the VM to open.
    pub(super) fn parts(&mut self, share: Share) -> [Id; 4] {
        let [l1, l2, l3] = [share.alpha[1], share.alpha[2], share.l3].map(|l| self.joint.keep(l));
        let m = self.joint.add(share.left, l3);
        [self.joint.pick(only(P3), share.m, m), l1, l2, l3]
    }

    /// Hands each share to the VM, which opens it after the verdict.
    pub(super) fn output(&mut self, output: u32, share: Share) {
        for (part, value) in Part::ALL.into_iter().zip(self.parts(share)) {
            self.hand_over(output, part, value, part.holders());
        }
    }

    pub(super) fn hand_over(&mut self, output: u32, part: Part, value: Id, holders: PartySet) {
        let place = Place { holders, online: true, ..self.joint.place(value) };
        let root = self.joint.push(Op::Own(Action::Output { output, part }), &[value], place);
        self.joint.roots.push(root);
    }
}
