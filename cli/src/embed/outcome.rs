//! What a secure run gave, and what it cost.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tetrad_bytecode::{Endpoint, Interface, Party, Phase};
use tetrad_compiler::PhaseCost;
use tetrad_vm::session::{Finding, Report};
use tetrad_vm::transport::Peer;

use super::{Error, Tensor};

/// Outputs by name. A table is several tensors here, which [`Outcome::table`] puts together.
pub type Outputs = BTreeMap<String, Tensor>;

/// What a secure run gave: to one party, or in a local run to all of them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    /// The outputs that are addressed here. Those only `to store` are not among them.
    pub outputs: Outputs,
    /// Cheating or failure that the run survived. Show these: in a robust run they may say that
    /// zeros took the place of an input.
    pub findings: Vec<Finding>,
    /// The server that finished a robust run alone, and so saw every input.
    pub trusted: Option<Party>,
    /// Says which inputs lost much when they were rounded to `fix`, and why a party failed in a
    /// local run that survived it.
    pub warnings: Vec<String>,
    /// What was sent, and how long it took.
    pub measured: Measured,
}

impl Outcome {
    pub(super) fn new(
        interface: &Interface,
        endpoint: Endpoint,
        report: Report,
        time: Duration,
    ) -> Outcome {
        let measured = Measured::new(endpoint, &report, time);
        let outputs = report.outputs.into_iter().map(|(output, packed)| {
            let spec = &interface.outputs[output as usize];
            (spec.name.clone(), Tensor::from_output(spec, interface.frac_bits, packed))
        });
        let (findings, trusted) = (report.findings, report.trusted);
        Outcome { outputs: outputs.collect(), findings, trusted, warnings: Vec::new(), measured }
    }

    /// The outcome of a run that has one, whether it failed or not.
    pub(crate) fn within(result: &mut Result<Outcome, Error>) -> Option<&mut Outcome> {
        match result {
            Ok(outcome) => Some(outcome),
            Err(Error::NotStored { outcome, .. }) => Some(outcome),
            Err(_) => None,
        }
    }

    /// Takes in what another party of the same run has.
    pub(super) fn add(&mut self, other: Outcome, endpoint: Endpoint) {
        self.outputs.extend(other.outputs);
        for finding in other.findings {
            if !self.findings.contains(&finding) {
                self.findings.push(finding);
            }
        }
        self.trusted = self.trusted.or(other.trusted);
        self.measured.add(&other.measured, endpoint);
    }
}

/// Measured costs, shaped like the predicted [`Cost`](crate::Cost). Over several parties the bytes
/// add up, and rounds and times are the greatest of any server.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Measured {
    /// Sharing the inputs, and checking them.
    pub input: PhaseCost,
    /// Preprocessing.
    pub pre: PhaseCost,
    /// The online phase. Over several parties its time is the mean of those of `p1` and `p2`.
    pub online: PhaseCost,
    /// Key set-up, the checks on preprocessing, and the verdict.
    pub verify: PhaseCost,
    /// Delivering the outputs.
    pub output: PhaseCost,
    /// From being connected to having the outputs.
    pub seconds: f64,
    /// The part of that which depends on the inputs.
    pub latency_seconds: f64,
}

impl Measured {
    fn new(endpoint: Endpoint, report: &Report, time: Duration) -> Measured {
        let [input, pre, online, verify, output] = Phase::ALL.map(|phase| {
            let (phase, mut cost) = (report.phase(phase), PhaseCost::default());
            if let Endpoint::Server(from) = endpoint {
                let sent = |to| phase.sent.get(&Peer::Server(to)).copied().unwrap_or(0);
                cost.links[from.index()] = Party::ALL.map(sent);
            }
            cost.bytes = phase.bytes();
            cost.rounds = phase.rounds;
            cost.seconds = phase.time.as_secs_f64();
            cost
        });
        let (seconds, latency_seconds) = (time.as_secs_f64(), report.latency.as_secs_f64());
        Measured { input, pre, online, verify, output, seconds, latency_seconds }
    }

    /// The payload of all phases.
    pub fn bytes(&self) -> u64 {
        self.phases().iter().map(|phase| phase.bytes).sum()
    }

    fn phases(&self) -> [&PhaseCost; 5] {
        [&self.input, &self.pre, &self.online, &self.verify, &self.output]
    }

    /// Takes in one party's costs. A client mostly waits, so its rounds and times do not count.
    pub(crate) fn add(&mut self, other: &Measured, endpoint: Endpoint) {
        let is_server = matches!(endpoint, Endpoint::Server(_));
        // P0 and P3 only wait for P1 and P2, and whichever of those starts first waits for the other.
        let computes = matches!(endpoint, Endpoint::Server(Party::P1 | Party::P2));
        let half = if computes { 0.5 } else { 0.0 };
        let online_seconds = self.online.seconds + half * other.online.seconds;
        let Measured { input, pre, online, verify, output, .. } = self;
        for (phase, other) in [input, pre, online, verify, output].into_iter().zip(other.phases()) {
            phase.bytes += other.bytes;
            let links = phase.links.as_flattened_mut().iter_mut();
            links.zip(other.links.as_flattened()).for_each(|(sum, bytes)| *sum += bytes);
            if is_server {
                phase.rounds = phase.rounds.max(other.rounds);
                phase.seconds = phase.seconds.max(other.seconds);
            }
        }
        if is_server {
            self.seconds = self.seconds.max(other.seconds);
            self.latency_seconds = self.latency_seconds.max(other.latency_seconds);
        }
        self.online.seconds = online_seconds;
    }
}
