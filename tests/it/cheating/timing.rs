//! Cheaters that use time: they drip, stall or stop reading in a run that is too long to buffer.

use std::sync::LazyLock;
use std::time::Duration;

use tetrad_bytecode::Party::{self, P0, P1, P2, P3};
use tetrad_bytecode::{Program, Security};
use tetrad_vm::testing::{Vote, deadlines, decode, encode};
use tetrad_vm::transport::Channel::{Online, Pre, Shares};
use tetrad_vm::transport::Peer;

use super::at;
use super::promises::{Ending, ending};
use super::subjects::{GATES, programs, with_work};
use crate::harness::adversary::{Act, Deviation, Observed, Place, Topic, deviation};
use crate::harness::processor::Slowness;
use crate::harness::{Job, Named, named};

const WIDTH: usize = 1 << 12;
const STEPS: usize = 400;

/// Too long to be unrolled, and with more preprocessing than the on-demand tape holds.
static LONG: LazyLock<([Program; 4], Named)> = LazyLock::new(|| {
    let source = format!(
        "input x: int[{WIDTH}] from p3; let mut y = x;
         for i in 0..{STEPS} {{ y = y * y + x; }} output z = sum(y) to all;"
    );
    (programs(&source, Security::Robust), named([("x", &[3; WIDTH])]))
});

fn attack(on_demand: bool, cheater: Party, plan: &[Deviation]) -> (Ending, Observed) {
    let mut job = Job::new(&LONG.0, &LONG.1);
    (job.options.on_demand, job.shape.window) = (on_demand, 1 << 16);
    let observed = job.attack(cheater, plan);
    let y = (0..STEPS).fold(3i64, |y, _| y.wrapping_mul(y).wrapping_add(3));
    for party in cheater.others() {
        assert_eq!(observed.run.outputs_of(party)["z"], [y.wrapping_mul(WIDTH as i64)]);
    }
    assert!(observed.run.longest_queue < 3 << 20, "a sender ran ahead");
    (ending(&observed, cheater).unwrap(), observed)
}

fn complained(observed: &Observed, party: Party) -> bool {
    let mut sent = observed.view(party).sent.iter().filter(|frame| frame.is(Topic::Vote));
    let is_complaint = |vote| !matches!(vote, Some(Vote::Pass | Vote::Moot));
    sent.any(|it| it.bytes[0] == Topic::Vote.header() && is_complaint(decode(&it.bytes[1..])))
}

#[test]
fn a_receiver_that_stops_reading_does_not_make_p0_look_silent() {
    for cheater in [P1, P3] {
        let plan = [deviation(P0, Place::body(Topic::InputTags), Act::StopReading)];
        let (ending, observed) = attack(false, cheater, &plan);
        assert!(matches!(ending, Ending::Trusted(_)));
        // P2 is sent nothing, and the first step needs less, as its `l3` is zero.
        for party in [P1, P2, P3].into_iter().filter(|&party| party != cheater) {
            let received = observed.view(party).received.iter().filter(|it| it.channel == Pre);
            let bytes: usize = received.map(|frame| frame.bytes.len()).sum();
            assert!(party == P2 || bytes >= 8 * WIDTH * (STEPS - 2), "{party} got {bytes} bytes");
        }
    }
}

/// The other evaluator's tape fills, so it stops reading too, and P0 is held up by an honest server.
#[test]
fn on_demand_an_online_stall_draws_no_complaint_of_preprocessing() {
    let (ending, observed) =
        attack(true, P2, &[deviation(P1, at(Online, 8 * WIDTH), Act::Delay(YEAR))]);
    assert_eq!(ending, Ending::Trusted(P0));
    assert!(!complained(&observed, P1) && !complained(&observed, P3));
    let last = observed.view(P0).sent.iter().rfind(|frame| frame.channel == Pre).unwrap();
    assert!(last.time.as_secs() > 60, "P0 was never held up");
}

const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);

/// A stalled online phase is rejected, and that names P0. So P0 must not be able to cause one.
#[test]
fn on_demand_p0_cannot_stall_the_online_phase_and_be_trusted_for_it() {
    let job = GATES.job(Security::Robust, true);
    let mut endings = Vec::new();
    for seconds in (0..2000).step_by(25) {
        let delay = Act::Delay(Duration::from_secs(seconds));
        let plan = [P1, P3].map(|to| deviation(to, at(Pre, 0), delay.clone()));
        endings.push(ending(&job.attack(P0, &plan), P0).unwrap());
    }
    assert_eq!(endings[0], Ending::Opened);
    assert!(matches!(endings.last(), Some(Ending::Trusted(_))));

    // Each pause is well within a receiver's patience, but together they are not.
    let pause =
        |step| deviation(P1, at(Pre, 8 * WIDTH * step), Act::Delay(Duration::from_secs(300)));
    let (ending, observed) = attack(true, P0, &(0..STEPS - 1).map(pause).collect::<Vec<_>>());
    assert!(matches!(ending, Ending::Trusted(_)) && complained(&observed, P1));
}

/// The audit gives up a preprocessing segment that the online segment is still reading from.
#[test]
fn on_demand_an_audit_may_start_at_any_time() {
    let early = |to| {
        let place = Place::Message {
            header: Topic::InputTags.echo(if to == P2 { P1 } else { P2 }),
            byte: 0,
        };
        deviation(
            to,
            place,
            Act::Rewrite([vec![Topic::Vote.header()], encode(&Vote::Sums)].concat()),
        )
    };
    let quiet = |to| deviation(to, Place::body(Topic::Cosignature), Act::Freeze);
    let plan = [early(P0), early(P1), early(P2), quiet(P1)];
    let (ending, observed) = attack(true, P3, &plan);
    assert_eq!(ending, Ending::Trusted(P1));
    assert!(observed.view(P0).received.iter().any(|frame| frame.is(Topic::AuditSeed)));
}

#[test]
fn a_slow_honest_run_trips_no_deadline() {
    for on_demand in [false, true] {
        let mut job = Job::new(&LONG.0, &LONG.1);
        (job.options.on_demand, job.options.timeout) = (on_demand, Duration::from_secs(2));
        job.shape.latency = Duration::from_millis(400);
        let run = job.run();
        assert_eq!(run.outputs().len(), 1);
        assert!(run.times[&P1.into()] > 20 * job.options.timeout);
    }
}

/// Just before a deadline of the honest servers.
fn eve_of(name: &str, job: &Job<'_>, cheater: Party, margin: Duration) -> Duration {
    let program = &job.programs[cheater.others().next().unwrap().index()];
    let all = deadlines(program, 1, job.options.on_demand, job.options.timeout);
    all.into_iter().find(|(it, _)| *it == name).unwrap().1 - margin
}

const MOMENT: Duration = Duration::from_millis(300);

#[test]
fn online_bytes_that_come_at_the_last_moment_leave_time_for_the_work_after_them() {
    let source = "input a: int from p1; input b: int from p2; output z = a * b to all;";
    let programs = with_work(&programs(source, Security::Robust), [0, 100, 0], P1);
    let inputs = named([("a", &[6]), ("b", &[7])]);
    let mut job = Job::new(&programs, &inputs);
    (job.options.timeout, job.slowness[3]) = (Duration::from_secs(1), Slowness::WORST);
    let release = eve_of("online", &job, P1, MOMENT);
    let observed = job.attack(P1, &[deviation(P3, at(Online, 0), Act::Until(release))]);
    assert_eq!(ending(&observed, P1), Ok(Ending::Opened));
    assert!(observed.run.times[&P3.into()] > release + Duration::from_secs(100));
}

#[test]
fn a_receiver_that_reads_at_the_last_moment_leaves_p0_time_to_finish() {
    let programs = with_work(&LONG.0, [10_000, 0, 0], P1);
    let mut job = Job::new(&programs, &LONG.1);
    (job.shape.window, job.slowness[0]) = (1 << 16, Slowness::WORST);
    let release = eve_of("preprocessed", &job, P1, Duration::from_secs(5));
    let plan = [deviation(P0, Place::body(Topic::InputTags), Act::ReadFrom(release))];
    let observed = job.attack(P1, &plan);
    assert_eq!(ending(&observed, P1), Ok(Ending::Opened));
    let last = observed.view(P0).sent.iter().rfind(|frame| frame.channel == Pre).unwrap();
    assert!(last.time >= release, "P0 was never held up");
}

/// A client makes P2 the odd holder, and P1 holds back its copy of the repair.
#[test]
fn a_repair_that_comes_at_the_last_moment_leaves_time_to_hash_it() {
    let source = "input a: int[2000000] from north; output z = a[0] to all;";
    let programs = with_work(&programs(source, Security::Robust), [0; 3], P1);
    let inputs = named([("a", &vec![5; 2_000_000])]);
    let mut job = Job::new(&programs, &inputs);
    (job.options.timeout, job.slowness[2]) = (Duration::from_millis(200), Slowness::WORST);
    job.shape.window = usize::MAX;
    let release = eve_of("repaired", &job, P1, Duration::from_millis(50));
    let (odd, held) = (deviation(P2, at(Shares, 0), Act::Add(1)), Act::Until(release));
    let held = deviation(P2, at(Shares, 0), held);
    let observed = job.collude(&[(Peer::Client(0), &[odd]), (P1.into(), &[held])]);
    assert_eq!(ending(&observed, P1), Ok(Ending::Opened));
    assert!(observed.run.times[&P2.into()] > release + Duration::from_secs(3));
}

/// The cheater's own links are fast. An honest echo of it would take four seconds.
#[test]
fn a_broadcast_that_is_too_long_is_not_echoed() {
    let job = GATES.job(Security::Robust, false);
    for topic in [Topic::Ready, Topic::InputTags, Topic::Vote] {
        let long = P1.others().map(|to| deviation(to, Place::body(topic), Act::Inflate));
        let observed = job.attack(P1, &long.collect::<Vec<_>>());
        assert!(ending(&observed, P1).is_ok());
        for party in P1.others() {
            assert!(observed.view(party).sent.iter().all(|frame| frame.bytes.len() < 1 << 16));
        }
    }
}
