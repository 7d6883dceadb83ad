//! The deadlines of a run: absolute, and the same at every server up to the skew of their starts.
//!
//! A cheater can end any wait for it at the last moment, with all the work that follows still to
//! do. So each deadline allows for the one before it, for all work that can remain after that one,
//! at a pessimistic rate, and for one slack. Half the slack covers the skew, and half the delay of
//! messages. Nobody waits for a deadline once the messages are in, or once their link is lost.
//! `verify/model` checks that an honest party meets every deadline.
//!
//! After each checkpoint the deadlines from there on start again, one [`Schedule::period`] later.
//! Any stretch between two checkpoints may hold nearly all the work, so each allows for all of it.

use std::time::Duration;

use tetrad_bytecode::{Overhead, Phase, Program, Work};
use tokio::time::Instant;

pub(crate) const LINK_BYTES_PER_SECOND: f64 = 250e3;
pub(crate) const DISK_BYTES_PER_SECOND: f64 = 5e6;
pub(crate) const OPERATIONS_PER_SECOND: f64 = 10e6;
const SECONDS_PER_ROUND: f64 = 1.0;
const SECONDS_TO_SYNC: f64 = 10.0;
/// Keeps every sum of allowances within what a timer can hold.
pub(crate) const LONGEST: Duration = Duration::from_secs(365 * 24 * 3600);

/// The latest that checkpoints can move a deadline.
const FOREVER: Duration = LONGEST.saturating_mul(500);

/// The longest that each piece of work takes, for all honest parties together.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Allowances {
    /// Moving, masking and hashing all inputs, and their tags.
    pub inputs: Duration,
    pub outputs: Duration,
    pub pre: Duration,
    /// With all its checkpoints and openings.
    pub online: Duration,
    pub clear: Duration,
    /// Spending a stocked item, or writing the stored outputs.
    pub disk: Duration,
}

impl Allowances {
    /// `sharers` is how many such runs share each party's processor and links.
    pub fn of(program: &Program, sharers: u32) -> Allowances {
        let interface = &program.interface;
        // What the checkpoints add, on demand.
        let whole = Overhead::of_run(program, true);
        let plain = Overhead::of(interface, program.verifies_p0, program.proves_labels);
        let online =
            [Phase::Online, Phase::Verify].iter().fold(program.online.work, |work, &it| Work {
                bytes: work.bytes.saturating_add(whole.total(it) - plain.total(it)),
                rounds: work.rounds.saturating_add(whole.rounds(it) - plain.rounds(it)),
                ..work
            });
        let inputs: f64 = interface.inputs.iter().map(|input| input.elements() as f64).sum();
        let outputs: f64 = interface.outputs.iter().map(|output| output.elements() as f64).sum();
        let shared = |time: f64| seconds(time * f64::from(sharers));
        // Stored secrets move only to and from a trusted party, so the overhead leaves them out.
        let transfer = |phase, elements: f64| {
            shared((plain.total(phase) as f64 + 72.0 * elements) / LINK_BYTES_PER_SECOND)
        };
        let segment = |work: Work| {
            shared(
                work.bytes as f64 / LINK_BYTES_PER_SECOND
                    + work.operations as f64 / OPERATIONS_PER_SECOND
                    + work.rounds as f64 * SECONDS_PER_ROUND,
            )
        };
        Allowances {
            inputs: transfer(Phase::Input, inputs),
            outputs: transfer(Phase::Output, outputs),
            pre: segment(program.pre.work),
            online: segment(online),
            clear: segment(program.clear.work),
            disk: seconds(SECONDS_TO_SYNC + 24.0 * outputs / DISK_BYTES_PER_SECOND),
        }
    }
}

/// The two deadlines of a broadcast.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Due {
    pub sent: Instant,
    pub echoed: Instant,
}

/// Each instant is the time by which that step's messages have arrived.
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
    /// Shares of the values that a checkpoint opens.
    pub shown: Instant,
    /// From the start of the stretch before one checkpoint to that of the next.
    pub period: Duration,
    /// Shares of outputs, or of inputs for a trusted party.
    pub opened: Instant,
    /// A trusted party's results.
    pub delivered: Instant,
    /// Each server's word on whether it wrote the stored outputs.
    pub stored: Instant,
    /// How long a server that has finished waits to hear that a client has its outputs.
    pub farewell: Duration,
}

impl Schedule {
    pub fn new(start: Instant, work: Allowances, on_demand: bool, slack: Duration) -> Schedule {
        const NOTHING: Duration = Duration::ZERO;
        let Allowances { inputs, outputs, pre, online, clear, disk } = work;
        let alongside = if on_demand { online } else { NOTHING };

        let mut clock = Clock { time: start, slack: slack.min(LONGEST) };
        let ready = clock.broadcast(disk, NOTHING);
        let greeted = clock.step(NOTHING);
        let masks = clock.step(inputs);
        let dealt = clock.step(inputs);
        // With many dealers the list of tags is long, and so is its echo.
        let tags = clock.broadcast(inputs, inputs);
        let repaired = clock.step(inputs);

        // A repair is hashed once it is in.
        let split = clock.step(inputs + pre + alongside);
        // P0 then runs the segment once for itself, and once for each receiver.
        let patience = 4 * pre + alongside + clock.slack;
        // P0 can starve the three receivers one after the other before any of them complains.
        let stalled = on_demand.then(|| clock.step(3 * patience + pre + online));
        let preprocessed = clock.step(patience + pre + alongside);
        // A receiver that starts to read only now leaves P0 its whole stream to compute.
        let cosigned = clock.step(pre);
        let votes = clock.broadcast(NOTHING, NOTHING);

        // An audit and the online segment exclude each other.
        let mut audit = clock;
        let audit_seed = audit.step(NOTHING);
        let audit_sums = audit.step(2 * pre + alongside);
        let audit_result = audit.broadcast(NOTHING, NOTHING);

        let online_due = stalled.unwrap_or_else(|| clock.step(online));
        // The last online message may be the first thing that its receiver needs.
        let checks = clock.step(online);
        let verdict = clock.broadcast(NOTHING, NOTHING);
        let shown = { clock }.step(online);
        // On demand, each stretch has its own votes on preprocessing.
        let period = shown - if on_demand { split } else { votes.echoed };

        clock.time = clock.time.max(audit.time);
        let opened = clock.step(inputs + outputs);
        let delivered = clock.step(clear + inputs + outputs);
        let stored = clock.step(disk);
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
            online: online_due,
            checks,
            verdict,
            shown,
            period,
            opened,
            delivered,
            stored,
            farewell: outputs + 2 * clock.slack,
        }
    }

    /// The deadlines once this many checkpoints are passed.
    pub fn after(&self, checkpoints: u64) -> Schedule {
        let (mut schedule, later) = (self.clone(), self.delay(checkpoints));
        let repeated = schedule.deadlines().into_iter().skip_while(|it| it.0 != "preprocessed");
        repeated.for_each(|(_, due)| *due += later);
        schedule
    }

    /// By how much they are then later.
    pub fn delay(&self, checkpoints: u64) -> Duration {
        let times = u32::try_from(checkpoints).unwrap_or(u32::MAX);
        self.period.saturating_mul(times).min(FOREVER)
    }

    /// Every deadline, by name.
    pub fn deadlines(&mut self) -> [(&'static str, &mut Instant); 25] {
        [
            ("ready", &mut self.ready.sent),
            ("ready, echoed", &mut self.ready.echoed),
            ("greeted", &mut self.greeted),
            ("masks", &mut self.masks),
            ("dealt", &mut self.dealt),
            ("tags", &mut self.tags.sent),
            ("tags, echoed", &mut self.tags.echoed),
            ("repaired", &mut self.repaired),
            ("split", &mut self.split),
            ("preprocessed", &mut self.preprocessed),
            ("cosigned", &mut self.cosigned),
            ("votes", &mut self.votes.sent),
            ("votes, echoed", &mut self.votes.echoed),
            ("audit seed", &mut self.audit_seed),
            ("audit sums", &mut self.audit_sums),
            ("audit result", &mut self.audit_result.sent),
            ("audit result, echoed", &mut self.audit_result.echoed),
            ("online", &mut self.online),
            ("checks", &mut self.checks),
            ("verdict", &mut self.verdict.sent),
            ("verdict, echoed", &mut self.verdict.echoed),
            ("shown", &mut self.shown),
            ("opened", &mut self.opened),
            ("delivered", &mut self.delivered),
            ("stored", &mut self.stored),
        ]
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

    fn broadcast(&mut self, to_send: Duration, to_echo: Duration) -> Due {
        Due { sent: self.step(to_send), echoed: self.step(to_echo) }
    }
}

pub(crate) fn seconds(seconds: f64) -> Duration {
    Duration::from_secs_f64(seconds.min(LONGEST.as_secs_f64()))
}
