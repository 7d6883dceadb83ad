//! One kind of run, and the state of the honest servers between its stages.

use std::time::Duration;

use tetrad_bytecode::{Party, PartySet};
use tokio::time::Instant;

use super::choices::Choices;
use super::stages::Transition;
use crate::party::schedule::{Allowances, Schedule};
use crate::verify::blame::{Verdict, Vote};

pub const SLACK: Duration = Duration::from_secs(4);
/// The most by which two honest servers' starts, and so their deadlines, differ.
pub const SKEW: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Whole,
    OnDemand,
    Stocked,
}

/// One kind of run. Its schedule is that of the honest server that starts first.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub is_robust: bool,
    pub mode: Mode,
    pub work: Allowances,
    pub start: Instant,
    pub schedule: Schedule,
    /// Whether the servers broadcast that they have their keys.
    pub confirms_ready: bool,
    /// The most before the outputs' own. A `break` may skip any of them.
    pub checkpoints: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Ending {
    Opened,
    Trusted(Party),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Stage {
    SetUp,
    Inputs,
    Preprocessing,
    /// The honest servers' votes.
    Voting([Option<Vote>; 4]),
    Audit,
    Online,
    /// What P0 finds, if it is honest.
    Judging(Option<Verdict>),
    /// The shares of what a checkpoint opens.
    Showing,
    Closing(Ending),
    Aborted,
    Over,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct State {
    pub stage: Stage,
    pub cheater: Party,
    pub checkpoints_passed: u64,
    /// The latest that an online segment can have gone on from the last of them.
    pub resumed: Instant,
    /// The honest servers that have not left.
    pub present: PartySet,
    /// The latest that each honest server can have begun this stage.
    pub clock: [Instant; 4],
    /// The latest that each can have finished the work that goes on while it listens.
    pub busy: [Instant; 4],
    /// Whether the cheater has put an error into a segment.
    pub is_tainted: bool,
    pub p1_sent_wrong_sums: bool,
    /// Whether the online digests can differ, which is what shows P0 `sigma`.
    pub digests_differ: bool,
    /// Whether all honest servers got past the set-up.
    pub has_begun: bool,
    /// Whether honest servers have gone on to different stages.
    pub is_split: bool,
    pub is_cheater_named: bool,
    /// How the run ends for those that have not aborted.
    pub ending: Option<Ending>,
}

impl Scenario {
    pub fn first_state(&self, cheater: Party) -> State {
        State {
            stage: Stage::SetUp,
            checkpoints_passed: 0,
            resumed: self.start,
            cheater,
            present: PartySet::ALL.without(cheater),
            clock: [self.start + SKEW; 4],
            busy: [self.start; 4],
            is_tainted: false,
            p1_sent_wrong_sums: false,
            digests_differ: false,
            has_begun: false,
            is_split: false,
            is_cheater_named: false,
            ending: None,
        }
    }

    pub fn step(&self, state: &State, choices: &mut Choices) -> Option<State> {
        let due = &self.schedule.after(state.checkpoints_passed);
        let mut step = Transition { run: self, due, state: state.clone(), choices };
        let next = step.take()?;
        let mut state = step.state;
        let going_on = state.present.iter().filter(|party| next[party.index()] != Stage::Aborted);
        state.present = going_on.fold(PartySet::NONE, PartySet::with);
        let stages: Vec<Stage> = state.present.iter().map(|party| next[party.index()]).collect();
        state.stage = stages.first().copied().unwrap_or(Stage::Over);
        if let Stage::Closing(ending) = state.stage {
            state.ending = Some(ending);
        }
        state.is_cheater_named |= stages.contains(&Stage::Closing(Ending::Trusted(state.cheater)));
        if stages.iter().any(|&stage| stage != state.stage) {
            (state.stage, state.is_split) = (Stage::Over, true);
        }
        Some(state)
    }
}

impl State {
    pub fn some_have_aborted(&self) -> bool {
        self.present.iter().count() < 3
    }
}
