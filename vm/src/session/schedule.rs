//! The deadlines of a run: absolute, and the same at every server up to the skew of their starts.
//!
//! Each allows for the one before it, for the work in between at a pessimistic rate, and for one
//! slack. Half the slack covers the skew, and half the delay of a message. So an honest party that
//! a cheater held up until one deadline still meets the next. Nobody waits for a deadline once the
//! messages are in, or once the link that they would come on is lost.

use std::time::Duration;

use tetrad_bytecode::{Overhead, Phase, Program, Security, Work};
use tokio::time::Instant;

const BYTES_PER_SECOND: f64 = 250e3;
const OPERATIONS_PER_SECOND: f64 = 10e6;
const SECONDS_PER_ROUND: f64 = 1.0;
/// Keeps every sum of allowances within what a timer can hold.
pub(super) const LONGEST: Duration = Duration::from_secs(365 * 24 * 3600);

/// The two deadlines of a broadcast.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Due {
    pub sent: Instant,
    pub echoed: Instant,
}

/// Each field is the time by which that step's messages have arrived.
#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    pub ready: Due,
    /// The hellos of clients that give inputs.
    pub greeted: Instant,
    pub masks: Instant,
    pub dealt: Instant,
    pub tags: Due,
    pub repaired: Instant,
    /// An undisturbed run has finished preprocessing. From here P0 serves each receiver separately.
    pub split: Instant,
    /// How long a receiver waits for P0 in all, after the split.
    pub patience: Duration,
    pub preprocessed: Instant,
    pub cosigned: Instant,
    pub votes: Due,
    pub audit_seed: Instant,
    pub audit_sums: Instant,
    pub audit_result: Due,
    pub online: Instant,
    pub checks: Instant,
    pub verdict: Due,
    /// Shares of outputs, or of inputs for a trusted party.
    pub opened: Instant,
    /// A trusted party's results.
    pub delivered: Instant,
}

impl Schedule {
    /// The schedule of a run that starts now.
    pub fn new(program: &Program, on_demand: bool, slack: Duration) -> Schedule {
        let overhead = Overhead::of(&program.interface, false, false);
        let inputs = program.interface.inputs.iter().map(|input| input.elements() as f64);
        let outputs = program.interface.outputs.iter().map(|output| output.elements() as f64);
        // Stored secrets move only to and from a trusted party, so the overhead leaves them out.
        let transfer = |phase, elements: f64| {
            seconds((overhead.total(phase) as f64 + 72.0 * elements) / BYTES_PER_SECOND)
        };
        let (inputs, outputs) =
            (transfer(Phase::Input, inputs.sum()), transfer(Phase::Output, outputs.sum()));
        let (pre, online) = (allowance(program.pre.work), allowance(program.online.work));
        let alongside = if on_demand { online } else { Duration::ZERO };
        let is_robust = program.interface.security == Security::Robust;

        let mut clock = Clock { time: Instant::now(), slack: slack.min(LONGEST) };
        let ready = clock.broadcast_if(is_robust);
        let has_clients = !program.interface.clients.is_empty();
        let greeted = clock.step_if(has_clients, Duration::ZERO);
        let masks = clock.step_if(has_clients, inputs);
        let dealt = clock.step(inputs);
        clock.time += inputs;
        let tags = clock.broadcast_if(true);
        let repaired = clock.step(inputs);

        let split = clock.step(pre + alongside);
        // P0 then runs the segment once for itself, and once for each receiver.
        let patience = 4 * pre + alongside + clock.slack;
        // P0 can starve the three receivers one after the other before any of them complains.
        let stalled = on_demand.then(|| clock.step(3 * patience + pre + online));
        let preprocessed = clock.step(patience + pre);
        let cosigned = clock.step(Duration::ZERO);
        let votes = clock.broadcast_if(true);

        // An audit and the online segment exclude each other.
        let mut audit = clock;
        let audit_seed = audit.step(Duration::ZERO);
        let audit_sums = audit.step(2 * pre);
        let audit_result = audit.broadcast_if(true);

        let online = stalled.unwrap_or_else(|| clock.step(online));
        let checks = clock.step(Duration::ZERO);
        let verdict = clock.broadcast_if(true);

        clock.time = clock.time.max(audit.time);
        let opened = clock.step(inputs + outputs);
        let delivered = clock.step(allowance(program.clear.work) + inputs + outputs);
        Schedule {
            ready,
            greeted,
            masks,
            dealt,
            tags,
            repaired,
            split,
            patience,
            preprocessed,
            cosigned,
            votes,
            audit_seed,
            audit_sums,
            audit_result,
            online,
            checks,
            verdict,
            opened,
            delivered,
        }
    }
}

#[derive(Clone, Copy)]
struct Clock {
    time: Instant,
    slack: Duration,
}

impl Clock {
    fn step(&mut self, work: Duration) -> Instant {
        self.time += work + self.slack;
        self.time
    }

    fn step_if(&mut self, happens: bool, work: Duration) -> Instant {
        if happens { self.step(work) } else { self.time }
    }

    fn broadcast_if(&mut self, happens: bool) -> Due {
        let mut step = || self.step_if(happens, Duration::ZERO);
        Due { sent: step(), echoed: step() }
    }
}

fn allowance(work: Work) -> Duration {
    seconds(
        work.bytes as f64 / BYTES_PER_SECOND
            + work.operations as f64 / OPERATIONS_PER_SECOND
            + work.rounds as f64 * SECONDS_PER_ROUND,
    )
}

fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds.min(LONGEST.as_secs_f64()))
}
