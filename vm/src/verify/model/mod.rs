//! A model check of how the servers agree: broadcast, the votes, the verdict and the deadlines.
//!
//! The deadlines are a real [`Schedule`], the blame rules are [`blame`](super::blame), and a
//! listener is [`Copies`](super::broadcast::Copies). The model adds what the cheater can do, and
//! which work follows which wait. The cheating campaign tries that part on the real code.
//!
//! - **Behaviour.** The cheater says anything, to anyone, or nothing. Cryptography is taken as
//!   perfect: an error shows in a digest, and `sigma` cannot be guessed.
//! - **Timing.** A state holds the latest time at which each honest server can be where it is, given
//!   the worst skew, flights, work and waits for the cheater. That bounds every earlier timing too.
//!   Wherever a message can arrive after its receiver's earliest deadline, both outcomes are explored.
//! - **Scope.** It starts where the set-up ends, and has one lane. It has up to two checkpoints before
//!   the outputs' own, as the deadlines after any later one stand in the same relation.
//! - **Sizes.** Times and deadlines are sums of the allowances, so it is enough that each allowance
//!   dwarfs the rest once.

mod broadcast;
mod choices;
mod run;
mod stages;

use std::collections::HashSet;
use std::time::Duration;

use stateright::{Checker, HasDiscoveries, Model, Property};
use tetrad_bytecode::Party;
use tokio::time::Instant;

use self::choices::{Choices, Way};
use self::run::{Ending, Mode, SLACK, Scenario, Stage, State};
use crate::party::schedule::{Allowances, Schedule};

const AGREE: &str = "the honest servers agree";
const NOT_NAMED: &str = "the cheater is never named";
const DELIVERS: &str = "a robust run that has begun delivers";
const CORRECT: &str = "no tainted value is opened";

impl Model for Scenario {
    type State = State;
    type Action = (Way, State);

    fn init_states(&self) -> Vec<State> {
        Party::ALL.map(|cheater| self.first_state(cheater)).into()
    }

    fn actions(&self, state: &State, actions: &mut Vec<Self::Action>) {
        let mut seen = HashSet::new();
        let ways = Choices::all(|choices| self.step(state, choices)).into_iter();
        actions.extend(ways.filter(|(_, next)| seen.insert(next.clone())));
    }

    fn next_state(&self, _: &State, (_, next): Self::Action) -> Option<State> {
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always(AGREE, |_, state: &State| {
                !state.is_split && (state.ending.is_none() || !state.some_have_aborted())
            }),
            Property::always(NOT_NAMED, |_, state: &State| !state.is_cheater_named),
            Property::always(DELIVERS, |run: &Scenario, state: &State| {
                !(run.is_robust && state.has_begun && state.some_have_aborted())
            }),
            Property::always(CORRECT, |_, state: &State| {
                let opens = state.stage == Stage::Showing || state.ending == Some(Ending::Opened);
                !(state.is_tainted && opens)
            }),
            // A model that got nowhere would break no promise either.
            Property::sometimes("outputs are opened", |run: &Scenario, state: &State| {
                state.ending == Some(Ending::Opened) && state.checkpoints_passed == run.checkpoints
            }),
            Property::sometimes("P0 is named", |run: &Scenario, state: &State| {
                !run.is_robust || state.ending == Some(Ending::Trusted(Party::P0))
            }),
            Property::sometimes("there is an audit", |run: &Scenario, state: &State| {
                !run.is_robust || run.mode == Mode::Stocked || state.stage == Stage::Audit
            }),
        ]
    }
}

const LONG: Duration = Duration::from_secs(10_000);

/// No work at all, each kind of work alone, and all together.
fn sizes() -> [Allowances; 8] {
    let none = Allowances::default();
    let (inputs, outputs, pre, online, clear, disk) = (LONG, LONG, LONG, LONG, LONG, LONG);
    [
        none,
        Allowances { inputs, ..none },
        Allowances { outputs, ..none },
        Allowances { pre, ..none },
        Allowances { online, ..none },
        Allowances { clear, ..none },
        Allowances { disk, ..none },
        Allowances { inputs, outputs, pre, online, clear, disk },
    ]
}

fn run(is_robust: bool, mode: Mode, work: Allowances) -> Scenario {
    let start = Instant::now();
    let schedule = Schedule::new(start, work, mode == Mode::OnDemand, SLACK);
    let confirms_ready = super::must_confirm_ready(is_robust, mode == Mode::Stocked);
    Scenario { is_robust, mode, work, start, schedule, confirms_ready, checkpoints: 2 }
}

/// The choices that break this promise, if any do.
fn attack_on(promise: &'static str, run: &Scenario) -> Option<String> {
    let finish = HasDiscoveries::AnyOf([promise].into());
    let path = run.clone().checker().finish_when(finish).spawn_dfs().join().discovery(promise)?;
    let steps = path.into_vec().into_iter().filter_map(|(state, action)| {
        let story = Choices::tell(action?.0, |choices| run.step(&state, choices));
        Some(format!("{} cheats in {:?}: {}\n", state.cheater, state.stage, story.join(", ")))
    });
    Some(steps.collect())
}

#[test]
fn no_cheater_breaks_a_promise_in_any_mode_at_any_size() {
    let mut states = 0;
    for mode in [Mode::Whole, Mode::OnDemand, Mode::Stocked] {
        for (is_robust, work) in sizes().into_iter().flat_map(|it| [(true, it), (false, it)]) {
            let run = run(is_robust, mode, work);
            let checker = run.clone().checker().spawn_bfs().join();
            for promise in [AGREE, NOT_NAMED, DELIVERS, CORRECT] {
                let attack = checker.discovery(promise).and_then(|_| attack_on(promise, &run));
                assert!(
                    attack.is_none(),
                    "not: {promise}\n{mode:?}, {work:?}\n{}",
                    attack.unwrap()
                );
            }
            checker.assert_properties();
            states += checker.unique_state_count();
        }
    }
    println!("{states} states");
}

/// The same run, with no time for [`LONG`] work before this deadline.
fn without_time_before(deadline: &str, mut run: Scenario) -> Scenario {
    let mut deadlines = run.schedule.deadlines();
    let from = *deadlines.iter().find(|(name, _)| *name == deadline).unwrap().1;
    deadlines.iter_mut().filter(|(_, due)| **due >= from).for_each(|(_, due)| **due -= LONG);
    run
}

#[test]
fn with_no_time_to_catch_up_after_the_online_deadline_the_cheater_is_named() {
    let work = Allowances { online: LONG, ..Allowances::default() };
    let hasty = without_time_before("checks", run(true, Mode::Whole, work));
    assert_eq!(hasty.schedule.checks, hasty.schedule.online + SLACK);
    let attack = attack_on(NOT_NAMED, &hasty).unwrap();
    assert!(attack.contains("\"they come at the last moment\": true"), "{attack}");
}

#[test]
fn every_other_allowance_for_work_after_a_wait_is_needed_too() {
    let none = Allowances::default();
    let (inputs, pre) = (Allowances { inputs: LONG, ..none }, Allowances { pre: LONG, ..none });
    for (deadline, work, promise) in [
        ("cosigned", pre, NOT_NAMED),
        ("split", inputs, NOT_NAMED),
        ("tags", inputs, DELIVERS),
        ("tags, echoed", inputs, AGREE),
        ("ready", Allowances { disk: LONG, ..none }, AGREE),
        ("delivered", Allowances { clear: LONG, ..none }, AGREE),
    ] {
        let hasty = without_time_before(deadline, run(true, Mode::Whole, work));
        assert!(attack_on(promise, &hasty).is_some(), "{deadline}");
    }
}

#[test]
fn a_checkpoint_must_allow_for_its_opening_and_for_the_work_after_it() {
    let work = Allowances { online: LONG, ..Allowances::default() };
    for mode in [Mode::Whole, Mode::OnDemand, Mode::Stocked] {
        let mut hasty = run(true, mode, work);
        hasty.schedule.shown -= LONG;
        assert!(attack_on(DELIVERS, &hasty).unwrap().contains("shown"));
        let mut hasty = run(true, mode, work);
        hasty.schedule.period = Duration::ZERO;
        assert!(attack_on(NOT_NAMED, &hasty).is_some(), "{mode:?}");
    }
}

#[test]
fn a_stocked_fair_run_must_confirm_that_all_are_ready() {
    let run =
        Scenario { confirms_ready: false, ..run(false, Mode::Stocked, Allowances::default()) };
    assert!(attack_on(AGREE, &run).unwrap().contains("fails the set-up"));
}
