//! How a secure run is made, and what it says on the way.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tetrad_bytecode::{Endpoint, Interface, Network, Phase};
use tetrad_vm::session;
use tetrad_vm::store::Stage;

use super::{Cancel, OptionFault};

/// The least time between two reports of one phase.
const PROGRESS_PERIOD: Duration = Duration::from_millis(100);

/// The settings of a secure run. A client uses only `timeout`, `cancel` and the progress callback.
///
/// ```
/// let mut options = tetrad::RunOptions::default();
/// options.threads = 4;
/// options.on_progress(|progress| eprintln!("{progress:?}"));
/// ```
#[derive(Clone)]
#[non_exhaustive]
pub struct RunOptions {
    /// How long an absent or silent peer is waited for, and in robust mode the slack on each
    /// deadline. The default is a minute. A client waits for as long as its servers are alive.
    pub timeout: Duration,
    /// Whether to preprocess alongside the online phase, in bounded memory. All four servers must
    /// agree. It applies only to [`Stage::Whole`].
    pub on_demand: bool,
    /// The threads that each server computes on. The default is 1.
    pub threads: usize,
    /// The directory for stored secrets and stocked preprocessing. Four servers may share one.
    pub store: Option<PathBuf>,
    /// The part of the program to run. [`Stage::Pre`] ignores the inputs, and gives no outputs.
    pub stage: Stage,
    /// The generation to read of a stored secret, after a run was refused for a dispute over it.
    pub generations: BTreeMap<String, u64>,
    /// Delays and throttles the links between servers, which must be on one machine.
    pub simulate: Option<Network>,
    /// Keep a clone of this to stop the run.
    pub cancel: Cancel,
    pub(super) progress: Option<Arc<dyn Fn(Progress) + Send + Sync>>,
}

/// How far a run is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Progress {
    /// The party has met the others.
    Connected,
    /// A phase, and the fraction of it that is done.
    Phase(Phase, f64),
}

impl Default for RunOptions {
    fn default() -> RunOptions {
        RunOptions {
            timeout: Duration::from_secs(60),
            on_demand: false,
            threads: 1,
            store: None,
            stage: Stage::Whole,
            generations: BTreeMap::new(),
            simulate: None,
            cancel: Cancel::default(),
            progress: None,
        }
    }
}

impl RunOptions {
    /// Sets the callback that hears of each new phase, and of progress within one up to ten times
    /// a second. The party waits for it, so it must be quick. A client hears only
    /// [`Progress::Connected`], and a local run reports as `p1`.
    pub fn on_progress(&mut self, observe: impl Fn(Progress) + Send + Sync + 'static) {
        self.progress = Some(Arc::new(observe));
    }

    pub(super) fn only_preprocesses(&self) -> bool {
        matches!(self.stage, Stage::Pre(_))
    }

    pub(super) fn check_for_clients(&self) -> Result<(), OptionFault> {
        let bounds = Duration::from_millis(1)..=Duration::from_secs(100_000_000);
        bounds.contains(&self.timeout).then_some(()).ok_or(OptionFault::Timeout)
    }

    pub(crate) fn check_for_servers(
        &self,
        interface: &Interface,
        is_balanced: bool,
    ) -> Result<(), OptionFault> {
        self.check_for_clients()?;
        if !(1..=1024).contains(&self.threads) {
            return Err(OptionFault::Threads);
        }
        self.simulate.iter().try_for_each(Network::validate).map_err(OptionFault::Network)?;
        let reads = interface.inputs.iter().filter(|input| input.from == Endpoint::Store);
        let writes = interface.outputs.iter().filter(|output| output.to.contains(&Endpoint::Store));
        let mut stored = reads.map(|input| &input.name).chain(writes.map(|output| &output.name));
        match (&self.store, stored.next()) {
            (Some(_), _) if is_balanced => Err(OptionFault::BalancedWithStore),
            (None, Some(name)) => Err(OptionFault::NoStore(super::declared_name(name).to_owned())),
            (None, None) if self.stage != Stage::Whole || !self.generations.is_empty() => {
                Err(OptionFault::NeedsStore)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn for_session(&self) -> session::Options {
        let mut options = session::Options::default();
        options.timeout = self.timeout;
        options.on_demand = self.on_demand;
        options.threads = self.threads;
        options.progress = self.progress.clone().map(throttled);
        options
    }
}

fn throttled(observe: Arc<dyn Fn(Progress) + Send + Sync>) -> session::Progress {
    let last = Mutex::new((None, Instant::now()));
    Arc::new(move |phase: Phase, done| {
        let Ok(mut last) = last.lock() else { return };
        if last.0 != Some(phase) {
            tracing::info!("phase {}", phase.name());
        } else if last.1.elapsed() < PROGRESS_PERIOD {
            return;
        }
        *last = (Some(phase), Instant::now());
        observe(Progress::Phase(phase, done));
    })
}

impl fmt::Debug for RunOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RunOptions")
            .field("timeout", &self.timeout)
            .field("on_demand", &self.on_demand)
            .field("threads", &self.threads)
            .field("store", &self.store)
            .field("stage", &self.stage)
            .field("generations", &self.generations)
            .field("simulate", &self.simulate)
            .finish_non_exhaustive()
    }
}
