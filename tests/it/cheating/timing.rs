//! Cheaters that use time: they drip, stall or stop reading in a run that is too long to buffer.

use std::sync::LazyLock;
use std::time::Duration;

use tetrad_bytecode::Party::{self, P0, P1, P2, P3};
use tetrad_bytecode::{Program, Security};
use tetrad_vm::transport::Channel::{Online, Pre};

use super::at;
use super::promises::{Ending, ending};
use super::subjects::{GATES, programs};
use crate::harness::adversary::{Act, Deviation, Observed, Place, Topic, deviation};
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
    sent.any(|frame| frame.bytes[0] == Topic::Vote.header() && matches!(frame.bytes[1], 1..=3))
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
    for seconds in (0..1500).step_by(25) {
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
        let place =
            Place::Message { header: Topic::InputTags.echo(if to == P2 { 1 } else { 2 }), byte: 0 };
        deviation(to, place, Act::Rewrite(vec![Topic::Vote.header(), 3]))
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
