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
    pub input: PhaseCost,
    pub pre: PhaseCost,
    pub online: PhaseCost,
    pub verify: PhaseCost,
    pub output: PhaseCost,
    /// Traffic and server time, at the network's prices.
    pub usd: f64,
}

impl Cost {
    pub const VERSION: u32 = 1;

    pub fn phases(&self) -> [(&'static str, &PhaseCost); 5] {
        [
            ("input", &self.input),
            ("pre", &self.pre),
            ("online", &self.online),
            ("verify", &self.verify),
            ("output", &self.output),
        ]
    }

    pub fn bytes(&self) -> u64 {
        self.phases().iter().fold(0, |sum, (_, phase)| sum.saturating_add(phase.bytes))
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PhaseCost {
    /// Payload, summed over all senders, clients included.
    pub bytes: u64,
    pub rounds: u64,
    pub seconds: f64,
    /// Payload between servers, by sender and then receiver.
    pub links: [[u64; 4]; 4],
}

/// What one expression of the source costs, in all the times that it runs.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SpanCost {
    pub span: Span,
    /// Where most of its traffic arises. Never [`World::Any`].
    pub world: World,
    /// How it runs, in a few words.
    pub method: String,
    /// Online rounds in which it sends. Independent expressions share rounds.
    pub rounds: u64,
    pub pre_bytes: u64,
    pub online_bytes: u64,
    /// The best of the other choices, if there was a choice.
    pub runner_up: Option<Alternative>,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Alternative {
    pub method: String,
    pub rounds: u64,
    pub pre_bytes: u64,
    pub online_bytes: u64,
}

/// A nonlinear part of the program, for which the optimiser chooses a method.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    pub span: Span,
    pub candidates: Vec<Choice>,
    pub chosen: Choice,
}
