//! One party's run, from loaded inputs to outputs. The only place that calls the VM's session.

use std::num::NonZeroU32;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use tetrad_bytecode::{Bytecode, Element, Endpoint, Interface, Kind, Phase, Program};
use tetrad_vm::exec::Tensor;
use tetrad_vm::net::{self, Mesh, SetupError, Venue};
use tetrad_vm::session::{self, Report, Values};
use tetrad_vm::store::{Stage, Store};
use tetrad_vm::transport::Transport;
use tokio::sync::oneshot;

use crate::bindings::{Binding, endpoint_name};
use crate::delivery::{Delivery, Outputs, words_tensor};
use crate::failure::{Cause, Failure, Result};
use crate::flags::{self, ServerFlags};
use crate::stats::Stats;
use crate::{cleanup, logging, os, terminal};

/// How long a signal waits for the run to drop its links and wipe its keys.
const TIME_TO_LEAVE: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Settings {
    pub timeout: Duration,
    pub server: ServerFlags,
}

impl Settings {
    /// Such a run takes no inputs and gives no outputs.
    pub fn only_preprocesses(&self) -> bool {
        self.server.phase == Some(flags::Phase::Pre)
    }

    /// Refuses what can be refused before any party starts.
    pub fn check(&self, interface: &Interface, is_balanced: bool) -> Result<()> {
        if is_balanced && self.server.store.is_some() {
            return Err(Failure::usage("a program compiled with `--balance` cannot use `--store`"));
        }
        if self.server.count.is_some() && !self.only_preprocesses() {
            return Err(Failure::usage("`--count` goes with `--phase pre`"));
        }
        let reads = interface.inputs.iter().filter(|input| input.from == Endpoint::Store);
        let writes = interface.outputs.iter().filter(|output| output.to.contains(&Endpoint::Store));
        let mut stored = reads.map(|input| &input.name).chain(writes.map(|output| &output.name));
        if let (Some(name), None) = (stored.next(), &self.server.store) {
            return Err(Failure::fault(format!(
                "`{name}` is a stored secret, but there is no store"
            ))
            .hint("pass `--store DIR`"));
        }
        self.for_network().map(drop)
    }

    fn open_store(&self, program: &Program) -> Result<Option<Store>> {
        let count = self.server.count.and_then(NonZeroU32::new).unwrap_or(NonZeroU32::MIN);
        let stage = match self.server.phase {
            None => Stage::Whole,
            Some(flags::Phase::Pre) => Stage::Pre(count),
            Some(flags::Phase::Online) => Stage::Online,
        };
        let Some(directory) = &self.server.store else { return Ok(None) };
        let mut store = Store::open(directory, program, stage).map_err(Failure::fault)?;
        for (name, number) in &self.server.generation {
            store.choose_generation(name, *number);
        }
        Ok(Some(store))
    }

    fn for_network(&self) -> Result<net::Options> {
        let mut options = net::Options::new(self.timeout);
        options.simulate = self.server.simulate.as_deref().map(net::load_network).transpose()?;
        Ok(options)
    }
}

pub enum Milestone {
    Connected,
    /// A phase, and how much of it is done.
    Progress(&'static str, f64),
}

pub fn load_inputs(bindings: Vec<Binding>, interface: &Interface) -> Result<Values> {
    let load = |binding: Binding| {
        let (words, element) = (binding.load(interface)?, interface.inputs[binding.input].element);
        let len = words.len();
        let pack = |bits: &[u64]| bits.iter().rfold(0, |word, bit| word << 1 | bit);
        let words =
            if element == Element::Bit { words.chunks(64).map(pack).collect() } else { words };
        Ok((binding.input as u32, Tensor::from_words(element.kind(), len, words)))
    };
    bindings.into_iter().map(load).collect()
}

/// One word for each element.
fn unpack(tensor: Tensor) -> Tensor {
    if tensor.kind() != Kind::Bit {
        return tensor;
    }
    let bits = (0..tensor.len()).map(|bit| tensor.words()[bit / 64] >> (bit % 64) & 1);
    words_tensor(bits.collect())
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
        match (delivered.and(delivery.write_stats(&self.stats)), self.loss) {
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
    bytecode: &Bytecode,
    endpoint: Endpoint,
    inputs: Values,
    venue: Venue,
    settings: &Settings,
    observe: impl Fn(Milestone) + Send + Sync + 'static,
) -> Result<Played> {
    let name = endpoint_name(bytecode.interface(), endpoint);
    logging::speak_as(&name);
    os::survive_file_size_limit();
    let observe = Arc::new(observe);
    let mut options = session::Options::default();
    options.timeout = settings.timeout;
    options.on_demand = settings.server.on_demand;
    options.threads = settings.server.threads.map_or(1, usize::from);
    options.progress = Some(throttled(observe.clone()));

    let (result, time) = until_stopped(async {
        let store = match (bytecode, endpoint) {
            (Bytecode::Plain(program), Endpoint::Server(_)) => settings.open_store(program)?,
            _ => None,
        };
        let clients =
            if settings.only_preprocesses() { &[][..] } else { &bytecode.interface().clients };
        let links = settings.for_network()?;
        let mesh = match endpoint {
            Endpoint::Client(_) => {
                Mesh::client(&name, venue, &net::Options::new(settings.timeout)).await?
            }
            _ => Mesh::server(bytecode.server(), clients, venue, &links).await?,
        };
        tracing::info!("connected");
        observe(Milestone::Connected);
        crate::bug::test_point(&name);
        let start = Instant::now();
        let result = match (bytecode, endpoint, store) {
            (Bytecode::Balanced(program), ..) => {
                let result = session::run_balanced(program, &mesh.lanes(), inputs, &options).await;
                mesh.close().await;
                result
            }
            (Bytecode::Plain(program), Endpoint::Client(client), _) => {
                session::run_client(program, client, &mesh, inputs, &options).await
            }
            (Bytecode::Plain(program), _, Some(store)) => {
                session::run_with_store(program, &mesh, inputs, store, &options).await
            }
            (Bytecode::Plain(program), _, None) => {
                session::run_server(program, &mesh, inputs, &options).await
            }
        };
        Ok((result, start.elapsed()))
    })?;
    let loss = result.as_ref().err().map(Failure::from);
    let report = match result {
        Ok(report) => report,
        Err(session::Error::NotStored { report, .. }) => *report,
        Err(error) => return Err(Failure::from(&error)),
    };
    tracing::info!("finished");
    warn_of_findings(&report);
    let stats = Stats::measure(&name, endpoint, &report, time);
    let outputs =
        report.outputs.into_iter().map(|(output, words)| (output as usize, unpack(words)));
    Ok(Played { outputs: outputs.collect(), stats, loss })
}

fn warn_of_findings(report: &Report) {
    report.findings.iter().for_each(terminal::warning);
    if let Some(trusted) = report.trusted {
        terminal::warning(format!(
            "{trusted} was named the trusted party: it saw all inputs, and finished the run"
        ));
    }
}

/// Passes on each new phase, and progress within one a few times a second.
fn throttled(observe: Arc<impl Fn(Milestone) + Send + Sync + 'static>) -> session::Progress {
    let last = std::sync::Mutex::new((None, Instant::now()));
    Arc::new(move |phase: Phase, done| {
        let Ok(mut last) = last.lock() else { return };
        if last.0 != Some(phase) {
            tracing::info!("phase {}", phase.name());
        } else if last.1.elapsed() < Duration::from_millis(100) {
            return;
        }
        *last = (Some(phase), Instant::now());
        observe(Milestone::Progress(phase.name(), done));
    })
}

/// Runs a future on this thread. A signal drops it first, so that it leaves nothing behind.
pub fn until_stopped<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|error| Failure::fault(format!("cannot start: {error}")))?;
    let (stop, stopped) = oneshot::channel();
    let (leaving, left) = mpsc::channel::<()>();
    let _guard = cleanup::on_stop(move || {
        let _ = stop.send(());
        let _ = left.recv_timeout(TIME_TO_LEAVE);
    });
    let outcome = runtime.block_on(async {
        tokio::select! {
            outcome = work => outcome,
            _ = stopped => Err(Failure::new(Cause::Aborted, "stopped")),
        }
    });
    runtime.shutdown_background();
    drop(leaving);
    outcome
}

impl From<SetupError> for Failure {
    fn from(error: SetupError) -> Failure {
        Failure::new(if error.is_absence() { Cause::Aborted } else { Cause::Fault }, error)
    }
}

impl From<&session::Error> for Failure {
    fn from(error: &session::Error) -> Failure {
        Failure::new(if error.is_abort() { Cause::Aborted } else { Cause::Fault }, error)
    }
}
