//! What a run gave, and what it cost.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use tetrad_bytecode::{Party, Phase};
use tokio::time::Instant;

use super::{Finding, Values};
use crate::exec::Shares;
use crate::transport::Peer;

/// The result of a run, for one party.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// The outputs addressed to this party.
    pub outputs: Values,
    /// This server's shares of the outputs `to store`.
    pub stored: Shares,
    /// Cheating or failure that the run survived. The caller should show these.
    pub findings: Vec<Finding>,
    /// The server that finished a robust run alone, and so saw every input.
    pub trusted: Option<Party>,
    /// The time that depends on the inputs: their sharing, and all after preprocessing's checks.
    pub latency: Duration,
    pub(crate) phases: [PhaseReport; 5],
}

impl Report {
    /// What this party spent on one phase.
    pub fn phase(&self, phase: Phase) -> &PhaseReport {
        &self.phases[phase as usize]
    }
}

/// What one party spent on one phase.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct PhaseReport {
    /// Payload bytes, by receiver.
    pub sent: BTreeMap<Peer, u64>,
    /// The same at all four servers. A segment's rounds are those that the compiler scheduled.
    pub rounds: u64,
    /// Wall-clock time, waiting included. On demand, preprocessing's counts as online.
    pub time: Duration,
}

impl PhaseReport {
    /// The payload sent to all.
    pub fn bytes(&self) -> u64 {
        self.sent.values().sum()
    }
}

/// Collects a [`Report`] as the run goes.
pub(crate) struct Meter {
    report: RefCell<Report>,
    current: Cell<(Phase, Instant)>,
    preprocessed: Cell<Option<Instant>>,
}

impl Meter {
    pub fn new() -> Meter {
        let current = Cell::new((Phase::Verify, Instant::now()));
        Meter { report: RefCell::default(), current, preprocessed: Cell::new(None) }
    }

    /// Charges the time from now on to `phase`.
    pub fn enter(&self, phase: Phase) {
        let now = Instant::now();
        let (previous, since) = self.current.replace((phase, now));
        self.report.borrow_mut().phases[previous as usize].time += now - since;
    }

    pub fn start_latency(&self) {
        self.preprocessed.set(Some(Instant::now()));
    }

    pub fn count_bytes(&self, phase: Phase, to: Peer, bytes: usize) {
        let mut report = self.report.borrow_mut();
        *report.phases[phase as usize].sent.entry(to).or_default() += bytes as u64;
    }

    /// Takes back some of the bytes just counted.
    pub fn discount(&self, phase: Phase, to: Peer, bytes: usize) {
        let mut report = self.report.borrow_mut();
        report.phases[phase as usize].sent.entry(to).and_modify(|sent| *sent -= bytes as u64);
    }

    pub fn count_rounds(&self, phase: Phase, rounds: u64) {
        let total = &mut self.report.borrow_mut().phases[phase as usize].rounds;
        *total = total.saturating_add(rounds);
    }

    pub fn note(&self, finding: Finding) {
        self.report.borrow_mut().findings.push(finding);
    }

    pub fn finish(&self) -> Report {
        self.enter(Phase::Output);
        let mut report = self.report.take();
        let rest = self.preprocessed.get().map_or(Duration::ZERO, |since| since.elapsed());
        report.latency = report.phase(Phase::Input).time + rest;
        report
    }
}
