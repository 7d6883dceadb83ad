//! One fault at a time, at every frame, byte or deadline.

use std::time::Duration;

use tetrad_bytecode::{Party, Security};
use tetrad_vm::transport::{Channel, Peer};

use super::faults::{KINDS, any_error, fault};
use super::stage::{MODES, Mode, Pace, Stage};
use super::{Dice, runs};
use crate::cheating::at;
use crate::cheating::promises::Ending;
use crate::cheating::subjects::{self, GATES, OPENINGS, RANGES};
use crate::harness::adversary::{Act, deviation, stream};
use crate::harness::processor::Slowness;

fn with_and_without_checkpoints(modes: &[Mode]) -> Vec<Stage> {
    [&GATES, &OPENINGS].into_iter().flat_map(|subject| Stage::all(subject, modes)).collect()
}

#[test]
fn every_fault_at_every_frame_breaks_no_promise() {
    let (stages, mut dice) = (with_and_without_checkpoints(&MODES), Dice::new());
    let mut cases = Vec::new();
    for stage in &stages {
        let (sent, eves) = (&stage.sent, stage.eves());
        for (frame, kind) in sent.iter().flat_map(|it| (0..KINDS).map(move |kind| (it, kind))) {
            cases.push((stage, fault(kind, frame, sent, &eves, &mut dice)));
        }
    }
    let cases = dice.sample(cases, 75);
    for (stage, plan) in &cases {
        stage.attack(plan);
    }
    println!("{} runs", cases.len());
}

#[test]
fn a_dealer_gains_nothing_by_any_pattern() {
    let (stages, mut dice) = (Stage::all(&RANGES, &MODES), Dice::new());
    let total = runs().div_ceil(10);
    for _ in 0..total {
        let stage = &stages[dice.below(stages.len())];
        // A dealer's first shares to another server are its masked inputs.
        let place = at(Channel::Shares, 8 * dice.below(2));
        let add = Act::Add(any_error(&mut dice));
        let holders = stage.cheater.others().filter(|&party| party != Party::P0);
        let plan: Vec<_> = holders.map(|to| deviation(to, place, add.clone())).collect();
        assert_eq!(stage.attack(&plan), Ending::Opened, "{}: {plan:?}", stage.describe());
    }
    println!("{total} runs");
}

/// A frame holds many messages. The low bit of a byte is never padding, so changing it must show.
#[test]
fn any_altered_byte_of_a_segment_is_caught() {
    let (mut total, mut dice) = (0, Dice::new());
    for subject in subjects::all() {
        let (stages, mut cases) = (Stage::all(subject, &[Mode::Whole, Mode::OnDemand]), Vec::new());
        for (cheater, to) in
            Party::ALL.into_iter().flat_map(|it| it.others().map(move |to| (it, to)))
        {
            let channel = if cheater == Party::P0 { Channel::Pre } else { Channel::Online };
            let modes: Vec<&Stage> = stages.iter().filter(|it| it.cheater == cheater).collect();
            // The modes take turns, byte by byte, so that each has a byte of every word.
            for (turn, &stage) in modes.iter().enumerate() {
                let length = stream(&stage.sent, to, channel).len();
                // A long stream is mostly labels, and every 15th byte meets each of those.
                let gap = if length > 8192 { 15 } else { 1 };
                let bytes = (turn * gap..length).step_by(modes.len() * gap);
                cases.extend(bytes.map(|it| (stage, deviation(to, at(channel, it), Act::Xor(1)))));
            }
        }
        for (stage, flip) in dice.sample(cases, 20) {
            // A fair run checks a `w` by using it, and never uses those that a `break` skips.
            let program = &stage.job().programs[0];
            let may_be_unused = program.may_break()
                && program.interface.security == Security::Fair
                && (stage.cheater, flip.to) == (Party::P0, Party::P3.into());
            let plan = [flip];
            let is_caught = stage.attack(&plan) != Ending::Opened;
            assert!(is_caught || may_be_unused, "{}: {plan:?}", stage.describe());
            total += 1;
        }
    }
    println!("{total} runs");
}

/// Finds when a server gives up on a message, and delivers it right then. All the work that the
/// deadlines allow is that server's, and still to do.
#[test]
fn a_message_on_the_edge_of_a_deadline_splits_nobody() {
    let (quick, mut dice) = (with_and_without_checkpoints(&MODES), Dice::new());
    let cases = quick.iter().flat_map(|stage| stage.sent.iter().map(move |frame| (stage, frame)));
    let mut total = 0;
    for (quick, frame) in dice.sample(cases.collect(), 8) {
        let mode = (quick.job().interface().security, quick.mode);
        let pace = Pace { work: [(); 3].map(|()| dice.pick(&[0, 700, 700])), ..quick.pace };
        let mut stage = Stage::new(quick.subject, mode, (quick.cheater, true), pace);
        let act = |act| [deviation(frame.peer, frame.place(0), act)];
        let withheld = stage.observe(&act(Act::Delay(Duration::from_secs(1 << 24))));
        let mut reactions = withheld.view(frame.peer).sent.iter().map(|it| it.time);
        let Some(edge) = reactions.find(|&it| it > frame.time + Duration::from_secs(2)) else {
            continue;
        };
        if let Peer::Server(victim) = frame.peer {
            stage.pace.slowness[victim.index()] = Slowness::WORST;
        }
        for early in [0, 1, 2] {
            stage.attack(&act(Act::Until(edge - Duration::from_millis(early))));
            total += 1;
        }
    }
    println!("{total} runs");
}

#[test]
fn a_dead_server_is_named_at_once() {
    for stage in with_and_without_checkpoints(&[Mode::Whole, Mode::OnDemand]) {
        let (cheater, security) = (stage.cheater, stage.job().interface().security);
        for frame in stage.sent.iter().step_by(if runs() >= 10_000 { 1 } else { 7 }) {
            let plan = [deviation(frame.peer, frame.place(0), Act::Disconnect)];
            let observed = stage.observe(&plan);
            let ending = stage.judge(&observed, &plan);
            for party in cheater.others() {
                assert!(observed.run.times[&party.into()].as_secs() < 1, "{cheater}: {plan:?}");
                let cause = match ending {
                    Ending::Opened => continue,
                    Ending::Aborted => observed.run.error(party).to_string(),
                    Ending::Trusted(_) => {
                        assert_eq!(security, Security::Robust);
                        observed.run.report(party).findings.last().unwrap().to_string()
                    }
                };
                let cause = cause.trim_start_matches("the run was aborted: ");
                assert!(cause.starts_with(&cheater.to_string()), "{party}: {cause}: {plan:?}");
            }
        }
    }
}
