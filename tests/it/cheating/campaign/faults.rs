//! What a cheater can do to one frame, and where a random attack strikes next.

use std::time::Duration;

use rand_chacha::rand_core::Rng;
use tetrad_bytecode::Party;
use tetrad_vm::testing::{Verdict, Vote, encode};
use tetrad_vm::transport::Channel;

use super::Dice;
use crate::harness::adversary::{Act, Deviation, Frame, Topic, deviation};

pub const KINDS: usize = 20;

/// Small, large, near a power of two, or anything.
pub fn any_error(dice: &mut Dice) -> u64 {
    let (any, power) = (dice.0.next_u64(), 1u64 << dice.below(64));
    dice.pick(&[any, any >> 52, any << 40, power, power - 1, power.wrapping_neg()])
}

/// One of the kinds of fault, at one frame. `eves` are the times just before the deadlines.
pub fn fault(
    kind: usize,
    frame: &Frame,
    sent: &[Frame],
    eves: &[Duration],
    dice: &mut Dice,
) -> Vec<Deviation> {
    let (len, is_control) = (frame.bytes.len(), frame.channel == Channel::Control);
    let act = |byte, act| deviation(frame.peer, frame.place(byte), act);
    let pause = Duration::from_millis(dice.pick(&[2, 900, 14_000, 31_000, 100_000, 1_000_000]));
    let (byte, body) = (dice.below(len), usize::from(is_control).min(len - 1));
    // The same message as the other parties get it.
    let copies = sent.iter().filter(|it| it.place(0) == frame.place(0));
    match kind {
        0 => vec![act(byte, Act::Xor(1))],
        1 => vec![act(byte, Act::Xor(0x80))],
        2 => {
            let error = dice.pick(&[1, 1 << 63, 12_345]);
            let [first, second] = [byte, dice.below(len)].map(|byte| byte / 8 * 8);
            vec![act(first, Act::Add(error)), act(second, Act::Add(error.wrapping_neg()))]
        }
        3 => copies.map(|it| deviation(it.peer, frame.place(byte), Act::Xor(1))).collect(),
        4 => {
            let lie =
                |(it, mask): (&Frame, u8)| deviation(it.peer, frame.place(byte), Act::Xor(mask));
            copies.zip(1..).map(lie).collect()
        }
        5 => vec![act(byte, Act::Rewrite(Vec::new()))],
        6 => vec![act(body, Act::Rewrite(dice.bytes(len - body)))],
        7 => vec![act(0, Act::Inflate)],
        8 => vec![act(0, Act::Drop)],
        9 => vec![act(0, Act::Replay)],
        10 => vec![act(0, Act::Delay(pause))],
        11 => vec![act(0, Act::Drip(pause))],
        12 => vec![act(0, Act::Stall)],
        13 => vec![act(0, Act::Freeze)],
        14 => vec![act(0, Act::StopReading)],
        15 => vec![act(0, Act::Disconnect)],
        16 => vec![act(0, Act::Until(dice.pick(eves)))],
        17 => vec![act(0, Act::ReadFrom(dice.pick(eves)))],
        // The same other word for all: as a dealer, any 64-bit pattern.
        18 => {
            let error = any_error(dice);
            copies
                .map(|it| deviation(it.peer, frame.place(byte / 8 * 8), Act::Add(error)))
                .collect()
        }
        // A false complaint or verdict, to one, some or all.
        _ => {
            let (first, second) = (dice.pick(&Party::ALL), dice.pick(&Party::ALL));
            let sigma = dice.bytes(16).try_into().unwrap();
            let votes =
                [Vote::Pass, Vote::Sums, Vote::Moot, Vote::Absent(first), Vote::Differs(first)];
            let verdicts = [
                Verdict::Accept,
                Verdict::Reject { sigma },
                Verdict::Dispute([first, second]),
                Verdict::Absent(first),
            ];
            let claim = match frame.is(Topic::Verdict) {
                true => encode(&dice.pick(&verdicts)),
                false => encode(&dice.pick(&votes)),
            };
            let told = copies.filter(|it| it.peer == frame.peer || dice.below(4) > 0);
            told.map(|it| deviation(it.peer, frame.place(body), Act::Rewrite(claim.clone())))
                .collect()
        }
    }
}

/// A fault at one of the frames that the cheater sent under its plan so far. So audits, repairs
/// and the trusted party's messages are attacked too.
pub fn random_fault(sent: &[Frame], eves: &[Duration], dice: &mut Dice) -> Vec<Deviation> {
    let kind = dice.below(KINDS + 2);
    let is_claim = |it: &&Frame| it.is(Topic::Vote) || it.is(Topic::Verdict);
    let is_segment = |it: &&Frame| matches!(it.channel, Channel::Pre | Channel::Online);
    let mut frames: Vec<&Frame> = match dice.below(3) {
        _ if kind >= KINDS - 1 => sent.iter().filter(is_claim).collect(),
        _ if kind == KINDS - 2 => sent.iter().filter(|it| it.channel == Channel::Shares).collect(),
        0 => sent.iter().filter(is_segment).collect(),
        1 => sent.iter().skip_while(|it| !it.is_struck).collect(),
        _ => Vec::new(),
    };
    if frames.is_empty() {
        frames = sent.iter().collect();
    }
    fault(kind, dice.pick(&frames), sent, eves, dice)
}
