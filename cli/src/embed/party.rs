//! One party's run, from encoded inputs to outputs. The only place that calls the VM's session.

use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::Instant;

use tetrad_bytecode::{Bytecode, Endpoint};
use tetrad_vm::net::{self, Mesh, Venue};
use tetrad_vm::session::{self, Report, Values};
use tetrad_vm::store::Store;
use tetrad_vm::transport::Transport;

use super::inputs::Encoded;
use super::pipes::Pipes;
use super::{Error, Outcome, Program, Progress, RunOptions, declared_name, endpoint_name};

/// As much as a main thread has. An unoptimised build needs more than another thread's 2 MiB.
const STACK_BYTES: usize = 8 << 20;

/// How a party reaches the others.
pub enum Links {
    Network(Venue),
    Memory(Pipes),
}

/// A party that has all that it needs, and has not yet met the others.
pub struct Participant<'a> {
    program: &'a Program,
    endpoint: Endpoint,
    inputs: Values,
    store: Option<Store>,
    options: &'a RunOptions,
}

/// A party at work on a thread of its own.
pub struct Working<'scope>(ScopedJoinHandle<'scope, Result<Outcome, Error>>);

impl Working<'_> {
    /// A panic, as of the progress callback, goes on in the caller.
    pub fn finish(self) -> Result<Outcome, Error> {
        self.0.join().unwrap_or_else(|payload| std::panic::resume_unwind(payload))
    }
}

impl<'a> Participant<'a> {
    /// Takes this party's own out of `inputs`, and opens its store.
    pub fn prepare(
        program: &'a Program,
        endpoint: Endpoint,
        inputs: &mut Encoded,
        options: &'a RunOptions,
    ) -> Result<Participant<'a>, Error> {
        let store = match (&program.bytecode, endpoint, &options.store) {
            (Bytecode::Plain(plain), Endpoint::Server(_), Some(directory)) => {
                let mut store =
                    Store::open(directory, plain, options.stage).map_err(Error::Store)?;
                for (name, number) in &options.generations {
                    let inputs = program.interface().inputs.iter().map(|input| &input.name);
                    let mut parts: Vec<_> = inputs.filter(|it| declared_name(it) == name).collect();
                    // The store refuses a name that the program does not read.
                    parts.extend(parts.is_empty().then_some(name));
                    parts.into_iter().for_each(|part| store.choose_generation(part, *number));
                }
                Some(store)
            }
            _ => None,
        };
        let inputs = inputs.take_packed(program.interface(), endpoint);
        Ok(Participant { program, endpoint, inputs, store, options })
    }

    /// Runs on a new thread, unless this one has a large stack and no runtime of the caller's.
    pub fn run_and_wait(self, links: Links) -> Result<Outcome, Error> {
        let is_main = thread::current().name() == Some("main");
        if is_main && tokio::runtime::Handle::try_current().is_err() {
            return self.run(links);
        }
        thread::scope(|scope| self.spawn(scope, links)?.finish())
    }

    pub fn spawn<'scope>(
        self,
        scope: &'scope Scope<'scope, '_>,
        links: Links,
    ) -> Result<Working<'scope>, Error>
    where
        'a: 'scope,
    {
        let builder = thread::Builder::new().name("tetrad".to_owned()).stack_size(STACK_BYTES);
        builder.spawn_scoped(scope, || self.run(links)).map(Working).map_err(Error::System)
    }

    fn run(self, links: Links) -> Result<Outcome, Error> {
        let options = self.options;
        options.cancel.block_on(async {
            match links {
                Links::Memory(pipes) => {
                    let links = pipes.rotation(0);
                    self.play(&links, || [0, 1, 2, 3].map(|it| pipes.rotation(it)), async {}).await
                }
                Links::Network(venue) => {
                    let mesh = self.connect(venue).await?;
                    self.play(&mesh, || mesh.lanes(), mesh.close()).await
                }
            }
        })?
    }

    async fn connect(&self, venue: Venue) -> Result<Mesh, Error> {
        let (interface, mut options) =
            (self.program.interface(), net::Options::new(self.options.timeout));
        let Endpoint::Server(role) = self.endpoint else {
            let name = endpoint_name(interface, self.endpoint);
            return Ok(Mesh::client(&name, venue, &options).await?);
        };
        options.simulate = self.options.simulate.clone();
        let clients = if self.options.only_preprocesses() { &[][..] } else { &interface.clients };
        Ok(Mesh::server(role, clients, venue, &options).await?)
    }

    /// A balanced run uses `rotations` in place of `links`, and needs `close` after them.
    async fn play<T: Transport>(
        self,
        links: &impl Transport,
        rotations: impl FnOnce() -> [T; 4],
        close: impl Future<Output = ()>,
    ) -> Result<Outcome, Error> {
        let Participant { program, endpoint, inputs, store, options } = self;
        tracing::info!("connected");
        options.progress.iter().for_each(|observe| observe(Progress::Connected));
        let (options, start) = (&options.for_session(), Instant::now());
        let result = match (&program.bytecode, endpoint, store) {
            (Bytecode::Balanced(program), ..) => {
                let result = session::run_balanced(program, &rotations(), inputs, options).await;
                close.await;
                result
            }
            (Bytecode::Plain(program), Endpoint::Client(client), _) => {
                session::run_client(program, client, links, inputs, options).await
            }
            (Bytecode::Plain(program), _, Some(store)) => {
                session::run_with_store(program, links, inputs, store, options).await
            }
            (Bytecode::Plain(program), _, None) => {
                session::run_server(program, links, inputs, options).await
            }
        };
        let time = start.elapsed();
        let outcome = |report: Report| {
            tracing::info!("finished");
            Outcome::new(program.interface(), endpoint, report, time)
        };
        let is_abort = result.as_ref().is_err_and(session::Error::is_abort);
        result.map(outcome).map_err(|error| match error {
            session::Error::NotStored { report, cause } => {
                Error::NotStored { outcome: Box::new(outcome(*report)), cause, is_abort }
            }
            session::Error::Aborted(finding) => Error::Aborted(finding),
            session::Error::Store(error) => Error::Store(error),
            error => Error::Session(Box::new(error)),
        })
    }
}
