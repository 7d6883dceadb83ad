//! Each rule against a small program that breaks it. Every compile in the other tests shows that
//! the real protocols keep them all.

use tetrad_bytecode::Part;

use super::*;
use crate::dag::{Place, Region, Regions};
use crate::protocols::joint::{FULL, all_but, only};

struct Draft {
    joint: Joint,
    place: Place,
    /// What P1 and P2 know online, and what P0 and P3 know beforehand.
    left: Id,
    right: Id,
}

impl Draft {
    /// Its values are made in a loop.
    fn new() -> Draft {
        let mut regions = Regions::default();
        let place = Place { region: regions.enter(5), ..Place::public(Kind::Word, 4) };
        let mut joint = Joint::new(regions, 0);
        let online = Place { holders: only(P1).with(P2), online: true, ..place };
        let left = joint.push(Op::Own(Action::Load { input: 0, part: Part::Masked }), &[], online);
        let right = joint.fresh(only(P0).with(P3), place);
        Draft { joint, place, left, right }
    }

    fn pad_against(&mut self, receiver: Party) -> Id {
        self.joint.fresh(all_but(receiver), self.place)
    }

    fn tell_p3(&mut self, value: Id, pad: Id) {
        let message = self.joint.add(value, pad);
        self.joint.joint_send(message, [P1, P2, P3], FULL);
    }

    /// A `w` with no check.
    fn offer(&mut self) -> Id {
        let pad = self.pad_against(P3);
        let w = self.joint.add(self.right, pad);
        self.joint.send(&[w], P0, P3, FULL)
    }

    fn breach(&self, is_robust: bool) -> Option<&'static str> {
        self.joint.verify(0, is_robust).err().map(|breach| breach.rule)
    }
}

fn breach_of(build: impl FnOnce(&mut Draft)) -> Option<&'static str> {
    let mut draft = Draft::new();
    build(&mut draft);
    draft.breach(false)
}

const NO_PAD: Option<&str> = Some("a message has no fresh pad that its receiver lacks");
const NO_CHECK: Option<&str> = Some("a received value is not checked");

#[test]
fn a_message_needs_a_pad_that_its_receiver_lacks() {
    let padded_against = |party| {
        breach_of(|it| {
            let pad = it.pad_against(party);
            it.tell_p3(it.left, pad);
        })
    };
    assert_eq!([P3, P0].map(padded_against), [None, NO_PAD]);
    assert_eq!(breach_of(|it| _ = it.joint.joint_send(it.left, [P1, P2, P3], FULL)), NO_PAD);
}

#[test]
fn a_pad_from_outside_the_loop_is_not_fresh() {
    let hoisted = breach_of(|it| {
        let pad = it.joint.fresh(all_but(P3), Place { region: Region::FIRST, ..it.place });
        it.tell_p3(it.left, pad);
    });
    assert_eq!(hoisted, NO_PAD);
}

#[test]
fn a_pad_must_not_cancel_or_serve_twice() {
    let cancelled = breach_of(|it| {
        let pad = it.pad_against(P3);
        let product = it.joint.mul(it.left, pad);
        it.tell_p3(product, pad);
    });
    assert_eq!(cancelled, NO_PAD);
    let reused = breach_of(|it| {
        let square = it.joint.mul(it.left, it.left);
        let pad = it.pad_against(P3);
        [it.left, square].into_iter().for_each(|value| it.tell_p3(value, pad));
    });
    assert_eq!(reused, Some("a pad serves twice"));
}

#[test]
fn a_site_must_not_serve_twice() {
    let again = breach_of(|it| {
        let (op, place) = (it.joint[it.right].op.clone(), it.joint.place(it.right));
        it.joint.push(op, &[], place);
    });
    assert_eq!(again, Some("a site serves twice"));
}

#[test]
fn a_received_value_must_be_in_the_digest_of_its_sender() {
    let digested = |digest: Option<(Digest, bool)>| {
        breach_of(|it| {
            let pad = it.pad_against(P3);
            let message = it.joint.add(it.left, pad);
            let received = it.joint.send(&[message], P1, P3, FULL);
            if let Some((digest, has_it)) = digest {
                let copies =
                    it.joint.pick(only(P3), if has_it { received } else { it.right }, message);
                it.joint.digest(digest, copies, FULL, &[received]);
            }
        })
    };
    assert_eq!(digested(Some((Digest::SentBy(P1), true))), None);
    assert_eq!(digested(None), NO_CHECK);
    assert_eq!(digested(Some((Digest::SentBy(P2), true))), NO_CHECK);
    assert_eq!(digested(Some((Digest::SentBy(P1), false))), NO_CHECK);
}

#[test]
fn an_unchecked_w_may_only_be_added_and_only_in_a_fair_run() {
    let mut draft = Draft::new();
    let w = draft.offer();
    draft.joint.add(w, draft.right);
    assert_eq!([false, true].map(|is_robust| draft.breach(is_robust)), [None, NO_CHECK]);
    draft.joint.mul(w, draft.right);
    assert_eq!(draft.breach(false), Some("an unchecked `w` is used for more than a sum"));
}

#[test]
fn nothing_online_is_compared_in_the_open() {
    let stream = Digest::Stream { receiver: P1, cosigner: P2 };
    let compared = breach_of(|it| it.joint.digest(stream, it.left, FULL, &[]));
    assert_eq!(compared, Some("an online value is compared in the open"));
}

#[test]
fn a_message_is_checked_before_the_next_opening() {
    let checked = |is_late: bool| {
        breach_of(|it| {
            let pad = it.pad_against(P3);
            let message = it.joint.add(it.left, pad);
            let received = it.joint.send(&[message], P1, P3, FULL);
            let mut copies = it.joint.pick(only(P3), received, message);
            if is_late {
                let region = it.joint.regions.opening(it.place.region);
                let (op, place) = (it.joint[copies].op.clone(), it.joint.place(copies));
                copies = it.joint.push(op, &[received, message], Place { region, ..place });
            }
            it.joint.digest(Digest::SentBy(P1), copies, FULL, &[received]);
        })
    };
    assert_eq!(
        [false, true].map(checked),
        [None, Some("a message is checked only after an opening")]
    );
}

#[test]
fn an_opening_stands_right_after_a_checkpoint() {
    let opened = |has_checkpoint: bool| {
        breach_of(|it| {
            let here = it.place.region;
            let region = if has_checkpoint { it.joint.regions.opening(here) } else { here };
            let open = Op::Own(Action::Open { width: 64, reveals: None });
            it.joint.push(open, &[it.left; 4], Place { region, online: true, ..it.place });
        })
    };
    assert_eq!([true, false].map(opened), [None, Some("a value is opened without a checkpoint")]);
}

#[test]
fn p3_never_sends() {
    let sent = breach_of(|it| _ = it.joint.send(&[it.right], P3, P1, FULL));
    assert_eq!(sent, Some("this party may not send here"));
}

#[test]
fn a_digest_must_be_as_wide_as_its_message_and_cover_only_that() {
    let digested = |bytes, messages| {
        breach_of(|it| {
            let (mut sent, mut all) = (it.joint.splat_like(it.left, 0), Vec::new());
            let mut got = sent;
            for _ in 0..messages {
                let pad = it.pad_against(P3);
                let message = it.joint.add(it.left, pad);
                all.push(it.joint.send(&[message], P1, P3, FULL));
                (sent, got) = (it.joint.add(sent, message), it.joint.add(got, all[all.len() - 1]));
            }
            let copies = it.joint.pick(only(P3), got, sent);
            it.joint.digest(Digest::SentBy(P1), copies, bytes, &all);
        })
    };
    assert_eq!([digested(FULL, 1), digested(FULL - 1, 1)], [None, NO_CHECK]);
    assert_eq!(digested(FULL, 2), Some("errors in two messages could cancel"));
}

#[test]
fn a_sender_cannot_vouch_for_itself() {
    let cosigned_by = |cosigner| {
        breach_of(|it| {
            let pad = it.pad_against(P1);
            let message = it.joint.add(it.right, pad);
            it.joint.joint_send(message, [P0, cosigner, P1], FULL);
        })
    };
    assert_eq!([P3, P0].map(cosigned_by), [None, NO_CHECK]);
}

#[test]
fn only_a_wire_that_the_net_decodes_may_have_its_colour_sent() {
    let told = |evaluator| {
        breach_of(|it| {
            let zero = it.joint.fresh(all_but(P1), Place { kind: Kind::Label, ..it.place });
            it.joint.decoded.insert((zero, evaluator));
            let colour = it.joint.unary(UnaryOp::Colour, zero);
            it.joint.joint_send(colour, [P0, P3, P1], 0);
        })
    };
    assert_eq!([P1, P2].map(told), [None, NO_PAD]);
}
