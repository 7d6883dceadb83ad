//! What a compiled program costs.

use serde::{Deserialize, Serialize};

use crate::ir::{Span, World};
use crate::options::Choice;

/// The contents of `cost.json`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cost {
    /// The format's version, [`Cost::VERSION`].
    pub version: u32,
    /// Sharing and checking the inputs.
    pub input: PhaseCost,
    /// Preprocessing.
    pub pre: PhaseCost,
    /// The online phase.
    pub online: PhaseCost,
    /// Key set-up and the checks.
    pub verify: PhaseCost,
    /// Opening the outputs.
    pub output: PhaseCost,
    /// Traffic and server time, at the network's prices.
    pub usd: f64,
    /// Whether a `break` may end a loop early, so that a run costs less than this.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub upper_bounds: bool,
}

impl Cost {
    /// The version of `cost.json`.
    pub const VERSION: u32 = 1;

    /// Each phase, with its key in `cost.json`.
    pub fn phases(&self) -> [(&'static str, &PhaseCost); 5] {
        [
            ("input", &self.input),
            ("pre", &self.pre),
            ("online", &self.online),
            ("verify", &self.verify),
            ("output", &self.output),
        ]
    }

    /// The payload of all phases.
    pub fn bytes(&self) -> u64 {
        self.phases().iter().fold(0, |sum, (_, phase)| sum.saturating_add(phase.bytes))
    }
}

/// What one phase costs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PhaseCost {
    /// Payload, summed over all senders, clients included.
    pub bytes: u64,
    /// Messages that must follow one another.
    pub rounds: u64,
    /// An estimate, on the network that was compiled for.
    pub seconds: f64,
    /// Payload between servers, by sender and then receiver.
    pub links: [[u64; 4]; 4],
}

impl PhaseCost {
    pub(crate) fn followed_by(mut self, other: &PhaseCost) -> PhaseCost {
        let links = self.links.as_flattened_mut().iter_mut().zip(other.links.as_flattened());
        for (sum, term) in
            links.chain([(&mut self.bytes, &other.bytes), (&mut self.rounds, &other.rounds)])
        {
            *sum = sum.saturating_add(*term);
        }
        PhaseCost { seconds: self.seconds + other.seconds, ..self }
    }
}

/// What one expression of the source costs, in all the times that it runs.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SpanCost {
    /// Where the expression is.
    pub span: Span,
    /// Where most of its traffic arises. Never [`World::Any`].
    pub world: World,
    /// How it runs, in a few words.
    pub method: String,
    /// Online rounds in which it sends. Independent expressions share rounds.
    pub rounds: u64,
    /// Sent in preprocessing.
    pub pre_bytes: u64,
    /// Sent online.
    pub online_bytes: u64,
    /// The best of the other choices, if there was a choice.
    pub runner_up: Option<Alternative>,
}

/// What an expression would cost under a method that was not chosen.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Alternative {
    /// The method, in words.
    pub method: String,
    /// Its online rounds.
    pub rounds: u64,
    /// Sent in preprocessing.
    pub pre_bytes: u64,
    /// Sent online.
    pub online_bytes: u64,
}

/// A nonlinear part of the program, for which the optimiser chooses a method.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// Where its expression is.
    pub span: Span,
    /// The methods that it may take.
    pub candidates: Vec<Choice>,
    /// The one that it took.
    pub chosen: Choice,
}
