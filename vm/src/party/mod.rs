//! One party in a run: its links, keys, deadlines and segments, and how it fails. The checks in
//! `verify` are built on this, and the order of a run in `session` on both.

pub(crate) mod background;
pub(crate) mod error;
pub(crate) mod links;
pub(crate) mod message;
pub(crate) mod opening;
pub(crate) mod pace;
pub(crate) mod report;
pub(crate) mod schedule;
pub(crate) mod segments;
pub(crate) mod stops;
mod streams;
pub(crate) mod values;

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tetrad_bytecode::{Party, PartySet, Phase, Program, Security};

pub(crate) use self::error::{Error, Finding, Lapse};
use self::links::Links;
use self::report::Report;
use self::schedule::Schedule;
use crate::exec::{Key, Keys, Shares, Site, Tensor, Threads};
use crate::transport::Transport;

/// Plain inputs or outputs, by their index in the program's interface. A `fix` is its encoding.
pub type Values = BTreeMap<u32, Tensor>;

/// What a server brings to a run.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Inputs {
    /// Exactly the inputs that it deals. One with no clone elsewhere is masked in place.
    pub values: Values,
    /// Its shares of the inputs `from store`.
    pub stored: Shares,
}

impl From<Values> for Inputs {
    fn from(values: Values) -> Inputs {
        Inputs { values, stored: Shares::new() }
    }
}

/// Told each phase as it starts, and in a segment the fraction that is done.
pub type Progress = Arc<dyn Fn(Phase, f64) + Send + Sync>;

/// How a party takes part. Start from the default.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// How long the other servers' hellos are waited for. The second longest of the four servers'
    /// timeouts is the slack on every later deadline.
    pub timeout: Duration,
    /// Whether to preprocess alongside the online phase. All four must agree.
    pub on_demand: bool,
    /// How many threads heavy work is spread over.
    pub threads: usize,
    /// Told how far the run has got.
    pub progress: Option<Progress>,
}

impl Default for Options {
    fn default() -> Options {
        Options { timeout: Duration::from_secs(30), on_demand: false, threads: 1, progress: None }
    }
}

/// A server that has agreed on keys and deadlines with the other three.
pub(crate) struct Session<'a, T> {
    pub program: &'a Program,
    pub role: Party,
    pub links: &'a Links<'a, T>,
    pub keys: Rc<Keys>,
    /// Before any checkpoint. [`Session::due`] has the deadlines that hold now.
    pub schedule: Schedule,
    pub options: &'a Options,
    pub threads: Rc<Threads>,
}

impl<T: Transport> Session<'_, T> {
    pub fn is_robust(&self) -> bool {
        self.program.interface.security == Security::Robust
    }

    pub fn due(&self) -> Schedule {
        self.schedule.after(self.links.checkpoints_passed())
    }

    /// The key of a set of two or more that this server belongs to.
    pub fn key(&self, holders: PartySet) -> &Key {
        self.keys.get(holders).expect("set-up gave this server the key of each of its sets")
    }

    /// The seed of VrfyP0's combiners. P0 gets it only for an audit, when the run is over.
    pub fn combiner_seed(&self) -> Key {
        self.key(PartySet::ALL.without(Party::P0)).derive(Site::CombinerSeed, 0)
    }

    pub fn enter(&self, phase: Phase) {
        self.links.meter.enter(phase);
        self.progress(phase, 0.0);
    }

    /// Charges the time from now on to the checks. Between checkpoints, the segment's progress stands.
    pub fn enter_checks(&self, is_last: bool) {
        if is_last { self.enter(Phase::Verify) } else { self.links.meter.enter(Phase::Verify) }
    }

    fn progress(&self, phase: Phase, done: f64) {
        if let Some(progress) = &self.options.progress {
            progress(phase, done);
        }
    }
}

/// Bytes from the operating system's generator.
pub(crate) fn random<const N: usize>() -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes)
        .map_err(|cause| Error::System { what: "randomness", cause: cause.to_string() })?;
    Ok(bytes)
}
