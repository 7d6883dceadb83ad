//! One party as a command: its flags as the library's options, and what it has at the end.

use std::num::NonZeroU32;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tetrad_bytecode::{Endpoint, Interface};
use tetrad_vm::net::{self, Venue};

use crate::delivery::Delivery;
use crate::embed::{
    Error, Inputs, Outcome, Outputs, Program, Progress, RunOptions, endpoint_name, naming_tables,
};
use crate::failure::{Failure, Result};
use crate::flags::{Phase, ServerFlags};
use crate::stats::Stats;
use crate::{bug, cleanup, logging, terminal};
use tetrad_vm::store::Stage;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Settings {
    pub timeout: Duration,
    pub server: ServerFlags,
}

impl Settings {
    /// Such a run takes no inputs and gives no outputs.
    pub fn only_preprocesses(&self) -> bool {
        self.server.phase == Some(Phase::Pre)
    }

    /// Refuses what can be refused before any party starts.
    pub fn check(&self, interface: &Interface, is_balanced: bool) -> Result<()> {
        if self.server.count.is_some() && !self.only_preprocesses() {
            return Err(Failure::usage("`--count` goes with `--phase pre`"));
        }
        let checked = self.options()?.check_for_servers(interface, is_balanced);
        checked.map_err(|fault| Error::Options(fault).into())
    }

    fn options(&self) -> Result<RunOptions> {
        let (flags, mut options) = (&self.server, RunOptions::default());
        let count = flags.count.and_then(NonZeroU32::new).unwrap_or(NonZeroU32::MIN);
        options.timeout = self.timeout;
        options.on_demand = flags.on_demand;
        options.threads = flags.threads.map_or(1, usize::from);
        options.store = flags.store.clone();
        options.stage = match flags.phase {
            None => Stage::Whole,
            Some(Phase::Pre) => Stage::Pre(count),
            Some(Phase::Online) => Stage::Online,
        };
        options.generations = flags.generation.iter().cloned().collect();
        options.simulate = flags.simulate.as_deref().map(net::load_network).transpose()?;
        Ok(options)
    }
}

/// What a party has at the end of a run that gave outputs.
pub struct Played {
    pub outputs: Outputs,
    pub stats: Stats,
    /// Set if the run did not do all that it should have. The outputs are right all the same.
    pub loss: Option<Failure>,
}

impl Played {
    pub fn deliver(self, delivery: &Delivery, interface: &Interface) -> Result<()> {
        let delivered = delivery.deliver(interface, &self.outputs);
        match (delivered.and(delivery.write_stats(&self.stats.as_file())), self.loss) {
            (Err(undelivered), Some(loss)) => {
                terminal::error(&loss);
                Err(undelivered)
            }
            (delivered, loss) => delivered.and(loss.map_or(Ok(()), Err)),
        }
    }
}

/// Acts as the server that `program` is for, or as one of its clients.
pub fn play(
    program: &Program,
    endpoint: Endpoint,
    inputs: Inputs,
    venue: Venue,
    settings: &Settings,
    observe: impl Fn(Progress) + Send + Sync + 'static,
) -> Result<Played> {
    let name = endpoint_name(program.interface(), endpoint);
    logging::speak_as(&name);
    let (mut options, point) = (settings.options()?, name.clone());
    options.on_progress(move |progress| {
        observe(progress);
        if progress == Progress::Connected {
            bug::test_point(&point);
        }
    });
    let result = cleanup::cancel_on_stop(&options.cancel, || match endpoint {
        Endpoint::Client(_) => program.run_client(&name, venue, inputs, &options),
        _ => program.run_server(venue, inputs, &options),
    });
    let loss = result.as_ref().err().map(Failure::from);
    let outcome = match result {
        Ok(outcome) => outcome,
        Err(Error::NotStored { outcome, .. }) => *outcome,
        Err(error) => return Err(error.into()),
    };
    warn_of_findings(&outcome);
    Ok(Played { stats: Stats::measure(&name, &outcome), outputs: outcome.outputs, loss })
}

fn warn_of_findings(outcome: &Outcome) {
    outcome.findings.iter().for_each(|it| terminal::warning(naming_tables(&it.to_string())));
    if let Some(trusted) = outcome.trusted {
        terminal::warning(format!(
            "{trusted} was named the trusted party: it saw all inputs, and finished the run"
        ));
    }
}
