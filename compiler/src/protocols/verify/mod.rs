//! The privacy rules of the joint program. Every compile checks them, on top of
//! [those of every graph](crate::dag::Dag::verify_structure).
//!
//! 1. **Senders.** P0 sends only what needs no input. P1 and P2 send only online, and P3 never.
//! 2. **Pads.** A message is a pad, plus something that was fixed before the pad was drawn. The
//!    receiver lacks the pad's key, and the pad is drawn each time that the message is sent. So a
//!    party's messages are together uniform. [`Cover`] names the exceptions, all in garbled circuits.
//! 3. **Once only.** No pad serves two messages, and no site two draws or two garbled gates.
//! 4. **Checks.** All bytes of a received value enter a digest that its sender does not keep, or
//!    VrfyP0, apart from that sender's other messages. [`Check`] names the exceptions.
//! 5. **Nothing online is compared in the open.** A stream's digest and VrfyP0 need no input.
//! 6. **Nothing is opened unchecked.** A message and its check lie between the same checkpoints, and
//!    an opening takes only shares from before its own.

#[cfg(test)]
mod tests;

use rustc_hash::FxHashSet;
use tetrad_bytecode::Party::{self, P0, P1, P2, P3};
use tetrad_bytecode::{BinaryOp, Digest, Kind, PartySet, UnaryOp};

use super::{Action, Joint};
use crate::dag::{Boundary, Breach, Id, Local, Op, Region, ensure};

/// How far a received value may lie from the value that is digested for it.
const CHECK_DEPTH: u32 = 8;

/// Why a message tells its receiver nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Cover {
    Pad(Id),
    /// Half gates hide it, under a tweak of the gate's own site.
    GarbledTable,
    /// The colour of a zero label. It decodes a wire, and the gate net has masked each such wire.
    DecodingBit,
    /// With one circuit, P1 tells P2 the masked bit that it decoded.
    DecodedBit,
    /// With one circuit, P2 gets that wire's zero label in order to check the bit. It sees no other.
    ZeroLabel,
}

/// Why a false message is caught before any output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Check {
    /// A digest, or VrfyP0.
    By(Id),
    /// P1 digests the active label, and P2 the label of the bit that it was told.
    Labels(Id),
    /// In a fair run, a `w` that is only ever added into the online check. An error in it then fails
    /// that check whatever the secrets are.
    TopDegree,
}

impl Joint {
    /// The first `inputs` sites are those of the inputs' masks.
    pub fn verify(&self, inputs: u32, is_robust: bool) -> Result<(), Breach> {
        self.verify_structure()?;
        let (mut sites, mut pads, mut checks) =
            (FxHashSet::default(), FxHashSet::default(), FxHashSet::default());
        let mut is_unchecked = vec![false; self.size()];
        for id in self.ids() {
            let (node, place) = (&self[id], self.place(id));
            if node.args.iter().any(|arg| is_unchecked[arg.index()]) {
                let ends_here =
                    matches!(node.op, Op::Own(Action::Digest { digest: Digest::SentBy(_), .. }));
                let only_adds =
                    self.terms(id).is_some() || matches!(node.op, Op::Own(Action::Pick(_)));
                ensure(ends_here || only_adds, id, "an unchecked `w` is used for more than a sum")?;
                is_unchecked[id.index()] = true;
            }
            let Op::Own(action) = node.op else { continue };
            match action {
                Action::Draw { key, site } | Action::Permutation { key, site } => {
                    ensure(key == place.holders, id, "a draw is held without its key")?;
                    let drawer = (site, if site < inputs { key } else { PartySet::NONE });
                    ensure(sites.insert(drawer), id, "a site serves twice")?;
                }
                Action::Garble { site, .. } => {
                    let is_new = site >= inputs && sites.insert((site, PartySet::NONE));
                    ensure(is_new, id, "a site serves twice")?;
                }
                Action::Redraw { site, .. } => {
                    ensure(site < inputs, id, "a pad is drawn a second time")?;
                }
                Action::Send { to, .. } => {
                    let (from, value) = (self.sender(id), self.place(node.args[0]));
                    let is_its_turn = match from {
                        P0 => !value.online && !place.online,
                        P1 | P2 => place.online,
                        P3 => false,
                    };
                    ensure(is_its_turn && to != P0, id, "this party may not send here")?;
                    ensure(value.holders.contains(from), id, "a party sends what it lacks")?;
                    let cover = self.cover(id).ok_or(Breach {
                        node: id,
                        rule: "a message has no fresh pad that its receiver lacks",
                    })?;
                    if let Cover::Pad(pad) = cover {
                        let is_a_mask = matches!(self[pad].op,
                            Op::Own(Action::Draw { site, .. }) if site < inputs);
                        ensure(!is_a_mask && pads.insert(pad), id, "a pad serves twice")?;
                    }
                    let is_bit = cover == Cover::DecodedBit;
                    let is_labelled = matches!(self.check(Id(id.0 + 1)), Some(Check::Labels(_)));
                    ensure(
                        is_bit == is_labelled,
                        id,
                        "only a decoded bit is checked by its label",
                    )?;
                }
                Action::Receive { .. } => {
                    let check = self.check(id).filter(|&it| it != Check::TopDegree || !is_robust);
                    ensure(check.is_some(), id, "a received value is not checked")?;
                    if let Some(Check::By(check) | Check::Labels(check)) = check {
                        let later = place.region.0 + 1..=self.place(check).region.0;
                        let mut later = later.map(|it| self.regions.boundary(Region(it)));
                        let is_in_time = later.all(|it| it != Boundary::Checkpoint);
                        ensure(is_in_time, id, "a message is checked only after an opening")?;
                        ensure(checks.insert(check), id, "errors in two messages could cancel")?;
                    }
                    is_unchecked[id.index()] = check == Some(Check::TopDegree);
                }
                Action::Digest { digest: Digest::Stream { .. }, .. } | Action::Combine { .. } => {
                    let needs_input = node.args.iter().any(|&arg| self.place(arg).online);
                    ensure(!needs_input, id, "an online value is compared in the open")?;
                }
                Action::Open { .. } => {
                    let is_guarded = self.regions.boundary(place.region) == Boundary::Checkpoint
                        && node.args.iter().all(|&arg| self.place(arg).region < place.region);
                    ensure(is_guarded, id, "a value is opened without a checkpoint")?;
                }
                Action::Digest { digest: Digest::SentBy(_) | Digest::Labels, .. }
                | Action::Break
                | Action::Load { .. }
                | Action::Offset(_)
                | Action::Pick(_)
                | Action::Keep
                | Action::Output { .. }
                | Action::Table
                | Action::Evaluate { .. } => {}
            }
        }
        Ok(())
    }

    /// The nodes for which `is_live`, with what covers and checks each message.
    pub fn print(&self, is_live: impl Fn(Id) -> bool) -> String {
        let note = |id: Id| match self[id].op {
            Op::Own(Action::Send { .. }) => match self.cover(id)? {
                Cover::Pad(pad) => Some(format!("pad %{}", pad.0)),
                Cover::GarbledTable => Some("no pad: a garbled table".into()),
                Cover::DecodingBit => Some("no pad: decodes a masked wire".into()),
                Cover::DecodedBit => Some("no pad: a masked wire's value".into()),
                Cover::ZeroLabel => Some("no pad: a masked wire's zero label".into()),
            },
            Op::Own(Action::Receive { .. }) => match self.check(id)? {
                Check::By(check) | Check::Labels(check) => Some(format!("checked by %{}", check.0)),
                Check::TopDegree => Some("unchecked: only added into the online check".into()),
            },
            _ => None,
        };
        let suffix = |id| note(id).map_or(String::new(), |note| format!("  ; {note}"));
        self.dag.print(|id| is_live(id).then(|| suffix(id)))
    }

    fn sender(&self, send: Id) -> Party {
        self.place(send).holders.iter().next().unwrap_or(P3)
    }

    /// The arguments of a node that only adds them up or passes one on.
    fn terms(&self, id: Id) -> Option<&[Id]> {
        let adds = matches!(
            self[id].op,
            Op::Local(Local::Binary(BinaryOp::Add | BinaryOp::Sub | BinaryOp::Xor))
                | Op::Own(Action::Keep)
        );
        adds.then(|| &self[id].args[..])
    }

    fn coloured(&self, id: Id) -> Option<Id> {
        match self.as_local(id)? {
            (Local::Unary(UnaryOp::Colour), &[label]) => Some(label),
            _ => None,
        }
    }

    fn cover(&self, send: Id) -> Option<Cover> {
        let Op::Own(Action::Send { to, .. }) = self[send].op else { return None };
        let (from, value) = (self.sender(send), self[send].args[0]);
        let terms = self.terms(value).unwrap_or(std::slice::from_ref(&value));
        let is_pad = |&pad: &Id| {
            let rest = terms.iter().filter(|&&term| term != pad);
            matches!(self[pad].op, Op::Own(Action::Draw { key, .. }) if !key.contains(to))
                && self.place(pad).region == self.place(send).region
                && rest.clone().count() + 1 == terms.len()
                && rest.into_iter().all(|&term| self.was_fixed_before(term, pad))
        };
        if let Some(pad) = terms.iter().copied().find(is_pad) {
            return Some(Cover::Pad(pad));
        }
        let is_decoded = |label, evaluator| self.decoded.contains(&(label, evaluator));
        let is_its_table = || {
            self[value].op == Op::Own(Action::Table)
                && matches!(self[self[value].args[0]].op,
                    Op::Own(Action::Garble { evaluator, .. }) if evaluator == to)
        };
        match (from, to) {
            (P0, _) if is_its_table() => Some(Cover::GarbledTable),
            (P0, _) if self.coloured(value).is_some_and(|label| is_decoded(label, to)) => {
                Some(Cover::DecodingBit)
            }
            (P0, P2) if is_decoded(value, P1) => Some(Cover::ZeroLabel),
            (P1, P2) if self.place(value).kind == Kind::Bit => {
                let decodes = terms.iter().any(|&term| self.coloured(term).is_some());
                decodes.then_some(Cover::DecodedBit)
            }
            _ => None,
        }
    }

    /// Whether a value follows from nodes older than `pad`, with nothing drawn or received since.
    fn was_fixed_before(&self, value: Id, pad: Id) -> bool {
        value < pad
            || (matches!(
                self[value].op,
                Op::Local(_) | Op::Own(Action::Offset(_) | Action::Pick(_))
            ) && self[value].args.iter().all(|&arg| self.was_fixed_before(arg, pad)))
    }

    fn check(&self, received: Id) -> Option<Check> {
        let Op::Own(Action::Receive { from, bytes: sent }) = self[received].op else { return None };
        let to = self.place(received).holders.iter().next()?;
        let Some(checks) = self.checks.get(&received) else {
            return ((from, to) == (P0, P3)).then_some(Check::TopDegree);
        };
        checks.iter().find_map(|&check| match (&self[check].op, &self[check].args[..]) {
            (&Op::Own(Action::Digest { digest: Digest::Labels, .. }), &[labels]) => {
                let is_label_of_it = (from, to) == (P1, P2) && self.is_label_of(labels, received);
                is_label_of_it.then_some(Check::Labels(check))
            }
            (&Op::Own(Action::Digest { digest, bytes }), &[value]) => {
                let keepers = digest.keepers();
                let is_its_kind = match digest {
                    Digest::Stream { receiver, .. } => (from, to) == (P0, receiver),
                    other => other == Digest::SentBy(from),
                };
                let is_kept = self.place(check).holders == keepers && keepers.contains(to);
                let holds_it = bytes >= sent && self.has_term(value, received, to, CHECK_DEPTH);
                (is_its_kind && is_kept && !keepers.contains(from) && holds_it)
                    .then_some(Check::By(check))
            }
            (&Op::Own(Action::Combine { bytes }), &[_, _, total]) => {
                ((from, to, total) == (P0, P3, received) && bytes >= sent)
                    .then_some(Check::By(check))
            }
            _ => None,
        })
    }

    /// Whether P2's side of `labels` adds P1's offset to a zero label where `bit` is set.
    fn is_label_of(&self, labels: Id, bit: Id) -> bool {
        let (Op::Own(Action::Pick(_)), &[_, at_p2]) = (&self[labels].op, &self[labels].args[..])
        else {
            return false;
        };
        let adds_offset = |&term: &Id| {
            matches!(self.as_local(term), Some((Local::Select, &[by, offset, _]))
                if by == bit && self[offset].op == Op::Own(Action::Offset(P1)))
        };
        self.terms(at_p2).unwrap_or(&[at_p2]).iter().any(adds_offset)
    }

    /// Whether `party` computes `sum` by adding something to `term`.
    fn has_term(&self, sum: Id, term: Id, party: Party, depth: u32) -> bool {
        let within = |&part: &Id| self.has_term(part, term, party, depth - 1);
        match self[sum].op {
            _ if sum <= term || depth == 0 => sum == term,
            Op::Own(Action::Pick(first)) => {
                within(&self[sum].args[usize::from(!first.contains(party))])
            }
            _ => self
                .terms(sum)
                .is_some_and(|terms| terms.iter().filter(|it| within(it)).count() == 1),
        }
    }
}
