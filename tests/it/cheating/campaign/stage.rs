//! A subject in one mode, on some machines and links, and an honest run that shows what to attack.

use std::time::Duration;

use tetrad_bytecode::{Party, Program, Security};
use tetrad_vm::testing::deadlines;

use super::Dice;
use crate::cheating::BOTH;
use crate::cheating::promises::{Ending, keep_by};
use crate::cheating::subjects::{Subject, with_work};
use crate::harness::Job;
use crate::harness::adversary::{Deviation, Frame, Observed, Topic};
use crate::harness::memory::Shape;
use crate::harness::processor::Slowness;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Whole,
    OnDemand,
    Stocked,
}

pub const MODES: [Mode; 3] = [Mode::Whole, Mode::OnDemand, Mode::Stocked];

/// How slow the machines and the links are.
#[derive(Clone, Copy, Debug)]
pub struct Pace {
    pub timeout: Duration,
    pub shape: Shape,
    /// Seconds of computing in the preprocessing, online and cleartext segments.
    pub work: [u64; 3],
    pub slowness: [Slowness; 4],
}

impl Pace {
    /// Computing takes no time, and a message a millisecond. Any unread frame holds up the next.
    pub fn quick() -> Pace {
        let shape = Shape { window: 1, ..Shape::default() };
        Pace { timeout: Duration::from_secs(30), shape, work: [0; 3], slowness: Default::default() }
    }

    /// The honest servers together are as slow as the deadlines allow.
    pub fn slowest(cheater: Party, dice: &mut Dice) -> Pace {
        let mut pace = Pace::quick();
        pace.timeout = Duration::from_secs(dice.pick(&[1, 30]));
        pace.work = [(); 3].map(|()| dice.pick(&[0, 700]));
        if dice.below(2) == 0 {
            pace.shape.latency = Duration::from_millis(200);
            pace.shape.bytes_per_second = 250e3;
        }
        let honest: Vec<Party> = cheater.others().collect();
        let parts = dice.pick(&[1, 1, 3]);
        for _ in 0..parts {
            let slow = &mut pace.slowness[dice.pick(&honest).index()];
            (slow.share, slow.late) =
                (slow.share + 1.0 / f64::from(parts), dice.pick(&[0.0, 0.5, 1.0]));
        }
        pace
    }
}

pub struct Stage {
    pub subject: &'static Subject,
    pub cheater: Party,
    pub mode: Mode,
    pub pace: Pace,
    programs: [Program; 4],
    /// What the cheater sends if it does not cheat.
    pub sent: Vec<Frame>,
}

impl Stage {
    /// A `patient` cheater's own code keeps no deadline.
    pub fn new(
        subject: &'static Subject,
        (security, mode): (Security, Mode),
        (cheater, patient): (Party, bool),
        pace: Pace,
    ) -> Stage {
        let mut programs = with_work(subject.job(security, false).programs, pace.work, cheater);
        if !patient {
            let honest = programs[cheater.others().next().unwrap().index()].clone();
            let own = &mut programs[cheater.index()];
            (own.pre.work, own.online.work) = (honest.pre.work, honest.online.work);
            own.clear.work = honest.clear.work;
        }
        let mut stage = Stage { subject, cheater, mode, pace, programs, sent: Vec::new() };
        let honest = stage.observe(&[]);
        assert_eq!(stage.judge(&honest, &[]), Ending::Opened, "{}", stage.describe());
        stage.sent = honest.view(cheater).sent.clone();
        stage
    }

    /// Every cheater in each of these modes, fair and robust, at the quick pace.
    pub fn all(subject: &'static Subject, modes: &[Mode]) -> Vec<Stage> {
        let modes = BOTH.into_iter().flat_map(|it| modes.iter().map(move |&mode| (it, mode)));
        let stage =
            |mode| Party::ALL.map(|it| Stage::new(subject, mode, (it, false), Pace::quick()));
        modes.flat_map(stage).collect()
    }

    pub fn job(&self) -> Job<'_> {
        let mut job = Job::new(&self.programs, &self.subject.inputs);
        (job.options.on_demand, job.options.timeout) =
            (self.mode == Mode::OnDemand, self.pace.timeout);
        (job.shape, job.slowness) = (self.pace.shape, self.pace.slowness);
        job
    }

    pub fn observe(&self, plan: &[Deviation]) -> Observed {
        if self.mode != Mode::Stocked {
            return self.job().attack(self.cheater, plan);
        }
        // Syncing a real disk would take most of the campaign's time.
        let store = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        self.job().stocked(store.path()).attack(self.cheater, plan)
    }

    pub fn attack(&self, plan: &[Deviation]) -> Ending {
        self.judge(&self.observe(plan), plan)
    }

    pub fn judge(&self, observed: &Observed, plan: &[Deviation]) -> Ending {
        let last = self.deadlines().into_iter().map(|(_, due)| due).max().unwrap();
        keep_by(last, self.subject, observed, self.cheater)
            .unwrap_or_else(|broken| panic!("{broken}\n{}: {plan:?}", self.describe()))
    }

    pub fn describe(&self) -> String {
        let Stage { subject, cheater, mode, pace, .. } = self;
        let security = self.programs[0].interface.security;
        format!("{}, {security:?}, {mode:?}, {pace:?}, {cheater}", subject.name)
    }

    /// When to send a short frame, so that it arrives just before each deadline.
    pub fn eves(&self) -> Vec<Duration> {
        eves(self.deadlines(), &self.sent)
    }

    fn deadlines(&self) -> Vec<(&'static str, Duration)> {
        let honest = &self.programs[self.cheater.others().next().unwrap().index()];
        deadlines(honest, 1, self.mode == Mode::OnDemand, self.pace.timeout)
    }
}

/// The set-up ends a flight after the reveals leave, and a frame takes a flight too.
pub fn eves(deadlines: Vec<(&str, Duration)>, sent: &[Frame]) -> Vec<Duration> {
    let revealed = sent.iter().find(|frame| frame.is(Topic::Reveal)).unwrap().time;
    deadlines.into_iter().map(|(_, due)| revealed + due - Duration::from_millis(25)).collect()
}
