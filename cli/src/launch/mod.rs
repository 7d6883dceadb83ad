//! Runs all the parties of a program on this machine, each as a process of its own.
//!
//! Each child reads its own inputs, so they are parsed once, while the program is compiled, and
//! never copied. None connects before all have found theirs good.

mod child;
mod family;
mod pipe;

use std::collections::HashSet;
use std::time::{Duration, Instant};

use tetrad_bytecode::{Endpoint, Interface, Party};

pub use child::{parent_version, serve};
use family::{Family, News};
use pipe::{Assignment, Event};

use crate::bindings::Binding;
use crate::embed::{Outputs, Program, Tensor, declared_name, endpoint_name};
use crate::failure::{Cause, Failure, Result};
use crate::flags::Verbosity;
use crate::party::{Played, Settings};
use crate::stats::Stats;
use crate::terminal::{self, Progress};

/// How long the others may take to say why, once a run cannot succeed.
const LAST_WORDS: Duration = Duration::from_millis(300);

enum State {
    Loading,
    Ready,
    Connected,
    Finished {
        outputs: Vec<usize>,
        stats: Box<Stats>,
        loss: Option<Failure>,
    },
    Failed(Failure),
    /// It died, or fell silent, without a word of its own.
    Lost(String),
}

impl State {
    fn is_running(&self) -> bool {
        matches!(self, State::Loading | State::Ready | State::Connected)
    }
}

/// The servers come first among the members, then the clients.
struct Launch {
    family: Family,
    names: Vec<String>,
    states: Vec<State>,
    said: HashSet<String>,
    progress: Progress,
    timeout: Duration,
    /// The first panic of a member. Whatever else goes wrong may follow from it.
    bug: Option<Failure>,
}

pub fn launch(
    interface: &Interface,
    compile: impl FnOnce() -> Result<[Program; 4]>,
    mut bindings: Vec<Binding>,
    settings: &Settings,
    verbosity: Verbosity,
) -> Result<Played> {
    let clients = if settings.only_preprocesses() { 0 } else { interface.clients.len() };
    let servers = Party::ALL.into_iter().map(Endpoint::Server);
    let endpoints: Vec<_> = servers.chain((0..clients as u16).map(Endpoint::Client)).collect();
    let names: Vec<_> = endpoints.iter().map(|&it| endpoint_name(interface, it)).collect();
    let mut family = Family::start(&names)?;
    for (member, &endpoint) in endpoints.iter().enumerate() {
        let is_own = |binding: &mut Binding| interface.inputs[binding.input].from == endpoint;
        let assignment = Assignment {
            endpoint,
            interface: interface.clone(),
            bindings: bindings.extract_if(.., is_own).collect(),
            meeting: family.meeting.clone(),
            settings: settings.clone(),
            verbosity,
        };
        family.tell(member, &assignment);
    }
    let programs = compile()?;
    for member in 0..endpoints.len() {
        family.tell(member, &programs.get(member).unwrap_or(&programs[0]).bytecode.to_bytes());
    }
    let mut launch = Launch {
        family,
        states: names.iter().map(|_| State::Loading).collect(),
        names,
        said: HashSet::new(),
        progress: Progress::start(),
        timeout: settings.timeout,
        bug: None,
    };
    let outcome = launch.await_inputs().and_then(|()| {
        (0..endpoints.len()).for_each(|member| launch.family.tell(member, &()));
        crate::bug::test_point("launch");
        launch.await_end().map(|()| launch.collect(interface, &endpoints, settings))
    });
    match (outcome, launch.bug) {
        (outcome, None) => outcome,
        (Ok(outcome), bug) => {
            outcome.loss.iter().for_each(terminal::error);
            Ok(Played { loss: bug, ..outcome })
        }
        (Err(_), Some(bug)) => Err(bug),
    }
}

impl Launch {
    /// Takes in one piece of news, and hands on the words of an output. `Err` if none comes.
    fn listen(&mut self, within: Duration) -> Result<Option<Vec<u64>>, ()> {
        let (member, news) = self.family.news(within).ok_or(())?;
        let state = &mut self.states[member];
        match news {
            News::Words(words) => return Ok(Some(words)),
            News::Gone if matches!(state, State::Failed(_)) => {}
            News::Gone => *state = State::Lost(self.family.fate(member)),
            News::Event(Event::Said(text)) if self.said.insert(text.clone()) => {
                terminal::emit(&text)
            }
            News::Event(Event::Bug(failure)) => {
                self.bug.get_or_insert(failure.at(&self.names[member]));
                // The others need not wait while it cleans up.
                self.family.fate(member);
                *state = State::Failed(Failure::new(Cause::Aborted, "it ended on a bug"));
            }
            News::Event(Event::Ready) => *state = State::Ready,
            News::Event(Event::Connected) => *state = State::Connected,
            News::Event(Event::Failed(failure)) => *state = State::Failed(failure),
            News::Event(Event::Finished { outputs, stats, loss }) => {
                *state = State::Finished { outputs, stats, loss };
            }
            // P1 is at work in every phase.
            News::Event(Event::Progress(phase, fraction)) if member == 1 => {
                self.progress.show(&phase, fraction);
            }
            News::Event(_) => {}
        }
        Ok(None)
    }

    fn await_inputs(&mut self) -> Result<()> {
        while self.states.iter().any(|state| matches!(state, State::Loading))
            && self.listen(Duration::MAX).is_ok()
        {}
        let mut failures = self.states.iter().filter_map(|state| match state {
            State::Failed(failure) => Some(failure),
            _ => None,
        });
        match failures.next_back() {
            // These are about different inputs, so each is worth showing.
            Some(last) => {
                failures.filter(|&failure| failure != last).for_each(terminal::error);
                Err(last.clone())
            }
            None if self.states.iter().all(State::is_running) => Ok(()),
            None => Err(self.blame()),
        }
    }

    /// Succeeds if at least three servers do.
    fn await_end(&mut self) -> Result<()> {
        let mut deadline: Option<Instant> = None;
        while self.states.iter().any(State::is_running) {
            let patience = self.patience().map(|patience| Instant::now() + patience);
            deadline = deadline.into_iter().chain(patience).min();
            let left = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
            if self.listen(left.unwrap_or(Duration::MAX)).is_err() {
                break;
            }
        }
        if self.servers(|state| matches!(state, State::Finished { .. })) < 3 {
            return Err(self.blame());
        }
        for state in self.states.iter_mut().filter(|state| state.is_running()) {
            *state = State::Lost("did not finish".to_owned());
        }
        Ok(())
    }

    fn servers(&self, test: impl Fn(&State) -> bool) -> usize {
        self.states[..4].iter().filter(|state| test(state)).count()
    }

    /// How much longer to wait for those still running. `None` while they keep their own deadlines.
    fn patience(&self) -> Option<Duration> {
        let failed = self.servers(|state| matches!(state, State::Failed(_) | State::Lost(_)));
        let unconnected = self.servers(|state| matches!(state, State::Ready));
        let finished = self.servers(|state| matches!(state, State::Finished { .. }));
        let is_fault =
            |state: &State| matches!(state, State::Failed(it) if it.cause != Cause::Aborted);
        let never_met =
            unconnected > 0 && self.states.iter().any(is_fault) || failed > 0 && unconnected == 3;
        // The servers would wait for it to come again.
        let client_has_bug = self.bug.is_some() && failed == 0 && finished == 0;
        if failed > 1 || never_met || client_has_bug {
            Some(LAST_WORDS)
        } else {
            (finished >= 3).then_some(self.timeout)
        }
    }

    /// One reason for a failed run. Most of what the parties say only follows from it.
    fn blame(&self) -> Failure {
        let mut failures = Vec::new();
        for (name, state) in self.names.iter().zip(&self.states) {
            match state {
                State::Lost(fate) => return Failure::new(Cause::Aborted, format!("{name} {fate}")),
                State::Failed(failure) => {
                    tracing::info!("{name} failed: {}", failure.message);
                    failures.push(failure);
                }
                _ => {}
            }
        }
        let votes = |failure: &Failure| failures.iter().filter(|other| **other == failure).count();
        let chosen = failures.iter().min_by_key(|it| (it.cause, std::cmp::Reverse(votes(it))));
        chosen.map_or_else(
            || Failure::new(Cause::Aborted, "the servers fell silent"),
            |&it| it.clone(),
        )
    }

    fn collect(
        &mut self,
        interface: &Interface,
        endpoints: &[Endpoint],
        settings: &Settings,
    ) -> Played {
        let mut outcome = Played { outputs: Outputs::new(), stats: Stats::default(), loss: None };
        let mut losses = Vec::new();
        for ((name, state), &endpoint) in self.names.iter().zip(&mut self.states).zip(endpoints) {
            match state {
                State::Finished { stats, loss, .. } => {
                    outcome.stats.add(std::mem::take(stats), endpoint);
                    losses.extend(loss.take().filter(|loss| !losses.contains(loss)));
                }
                State::Lost(fate) => terminal::warning(format!("{name} {fate}")),
                State::Failed(failure) if failure.cause != Cause::Aborted => {
                    losses.push(failure.clone());
                }
                State::Failed(failure) => terminal::warning(failure.clone().at(name)),
                _ => {}
            }
        }
        let outputs =
            interface.outputs.iter().enumerate().filter(|_| !settings.only_preprocesses());
        for (output, spec) in
            outputs.filter(|(_, spec)| spec.to.iter().any(|&to| to != Endpoint::Store))
        {
            match (0..self.names.len()).find_map(|member| self.fetch(member, output)) {
                Some(words) => {
                    let (frac_bits, shape) = (interface.frac_bits, spec.shape.clone());
                    let tensor = Tensor::encoded(spec.element, frac_bits, shape, words);
                    outcome.outputs.insert(spec.name.clone(), tensor);
                }
                None => {
                    let to: Vec<_> =
                        spec.to.iter().map(|&to| endpoint_name(interface, to)).collect();
                    let message = format!(
                        "output `{}` was lost with {}",
                        declared_name(&spec.name),
                        to.join(" and ")
                    );
                    losses.push(Failure::new(Cause::Aborted, message));
                    losses.dedup();
                }
            }
        }
        outcome.loss = losses.pop();
        losses.iter().for_each(terminal::error);
        outcome
    }

    fn fetch(&mut self, member: usize, output: usize) -> Option<Vec<u64>> {
        let holds = |state: &State| matches!(state, State::Finished { outputs, .. } if outputs.contains(&output));
        if holds(&self.states[member]) {
            self.family.tell(member, &output);
        }
        while holds(&self.states[member]) {
            if let Some(words) = self.listen(Duration::MAX).ok()? {
                return Some(words);
            }
        }
        None
    }
}
