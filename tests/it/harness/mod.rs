//! Runs all the parties of a program in one thread, on virtual time.
#![allow(dead_code)]

pub mod adversary;
mod erased;
pub mod lanes;
pub mod memory;
pub mod processor;
pub mod segments;
pub mod tap;

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::path::Path;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::join_all;
use tetrad_bytecode::{Element, Endpoint, Interface, Kind, Party, Phase, Program};
use tetrad_vm::exec::{Shares, Tensor};
use tetrad_vm::session::{Error, Inputs, Options, Report, run_client, run_server, run_with_store};
use tetrad_vm::store::{Stage, Store};
use tetrad_vm::transport::{Peer, Transport};
use tokio::time::Instant;

use self::erased::Erased;
use self::memory::{Network, Route, Shape};
use self::processor::Slowness;

/// Values by name, as the interpreter has them: a bit is 0 or 1, and a `fix` is its encoding.
pub type Named = BTreeMap<String, Vec<i64>>;

pub fn named<const N: usize>(values: [(&str, &[i64]); N]) -> Named {
    values.into_iter().map(|(name, value)| (name.to_owned(), value.to_vec())).collect()
}

/// Everything that the parties of a run are given.
#[derive(Clone)]
pub struct Job<'a> {
    pub programs: &'a [Program; 4],
    pub inputs: &'a Named,
    /// Each server's shares of the inputs `from store`.
    pub stored: [Shares; 4],
    /// A directory that the servers use in place of `stored`, and what they run on it.
    pub store: Option<(&'a Path, Stage)>,
    /// The operators' choices of generation, by secret.
    pub choices: &'a [(&'a str, u64)],
    pub options: Options,
    pub shape: Shape,
    /// By server.
    pub slowness: [Slowness; 4],
}

/// Runs honest parties, with their inputs picked by name.
pub fn run(programs: &[Program; 4], inputs: &Named, options: &Options) -> Run {
    Job { options: options.clone(), ..Job::new(programs, inputs) }.run()
}

impl<'a> Job<'a> {
    pub fn new(programs: &'a [Program; 4], inputs: &'a Named) -> Job<'a> {
        let (stored, store, choices, options, shape, slowness) = Default::default();
        Job { programs, inputs, stored, store, choices, options, shape, slowness }
    }

    /// Stocks one item in `directory`, and returns the job that spends it.
    pub fn stocked<'b>(&self, directory: &'b Path) -> Job<'b>
    where
        'a: 'b,
    {
        let store = Some((directory, Stage::Pre(NonZeroU32::MIN)));
        Job { store, ..Job::new(self.programs, self.inputs) }.run().outputs();
        Job { store: Some((directory, Stage::Online)), ..self.clone() }
    }

    pub fn interface(&self) -> &Interface {
        &self.programs[0].interface
    }

    pub fn peers(&self) -> Vec<Peer> {
        memory::peers(self.interface().clients.len())
    }

    pub fn run(&self) -> Run {
        self.run_each(async |peer, network| self.play(peer, &network.socket(peer)).await)
    }

    /// Runs `party` for every peer, on a new network.
    pub fn run_each(
        &self,
        party: impl AsyncFn(Peer, &Rc<Network>) -> Result<Report, Error>,
    ) -> Run {
        let mut runtime = tokio::runtime::Builder::new_current_thread();
        runtime.enable_time().start_paused(true).build().unwrap().block_on(async {
            let network = Network::new(self.interface().clients.len(), self.shape);
            let mut run = self.gather(async |peer| party(peer, &network).await).await;
            (run.traffic, run.longest_queue) = (network.traffic(), network.longest_queue());
            run
        })
    }

    /// Runs `party` for every peer, on the caller's runtime.
    pub async fn gather(&self, party: impl AsyncFn(Peer) -> Result<Report, Error>) -> Run {
        let start = Instant::now();
        let timed = async |peer| {
            let result = Box::pin(party(peer)).await;
            ((peer, result), (peer, start.elapsed()))
        };
        let all = join_all(self.peers().into_iter().map(timed));
        // A cheater that drips an inflated frame takes decades over it.
        let ages = Duration::from_secs(1000 * 365 * 24 * 3600);
        let ended = tokio::time::timeout(ages, all).await.expect("the run hangs");
        let (results, times) = ended.into_iter().unzip();
        let interface = self.interface().clone();
        Run { interface, results, times, traffic: BTreeMap::new(), longest_queue: 0 }
    }

    /// One party's whole run, on any transport.
    pub async fn play(&self, peer: Peer, transport: &impl Transport) -> Result<Report, Error> {
        self.play_erased(peer, &Erased(transport)).await
    }

    async fn play_erased(&self, peer: Peer, transport: &Erased<'_>) -> Result<Report, Error> {
        let specs = (0..).zip(&self.interface().inputs);
        let own = specs.filter(|(_, input)| input.from == endpoint(peer));
        let values = own.map(|(i, input)| (i, tensor(input.element, &self.inputs[&input.name])));
        let (values, options) = (values.collect::<BTreeMap<_, _>>(), &self.options);
        let party = match (peer, self.store) {
            (Peer::Server(party), _) => party.index(),
            (Peer::Client(_), Some((_, Stage::Pre(_)))) => return Ok(Report::default()),
            (Peer::Client(index), _) => {
                return run_client(&self.programs[0], index, transport, values, options).await;
            }
        };
        let (program, slowness) = (&self.programs[party], self.slowness[party]);
        if let Some((directory, stage)) = self.store {
            let mut store = Store::open(directory, program, stage)?;
            self.choices.iter().for_each(|&(name, number)| store.choose_generation(name, number));
            let run = run_with_store(program, transport, values, store, options);
            return slowness.run(Box::pin(run)).await;
        }
        let mut inputs = Inputs::from(values);
        inputs.stored = self.stored[party].clone();
        slowness.run(run_server(program, transport, inputs, options)).await
    }
}

/// How a run ended for each party.
pub struct Run {
    pub interface: Interface,
    pub results: BTreeMap<Peer, Result<Report, Error>>,
    /// When each party returned.
    pub times: BTreeMap<Peer, Duration>,
    /// As the network counted it.
    pub traffic: BTreeMap<Route, u64>,
    pub longest_queue: usize,
}

impl Run {
    /// Panics if the party failed.
    pub fn report(&self, peer: impl Into<Peer>) -> &Report {
        let peer = peer.into();
        self.results[&peer].as_ref().unwrap_or_else(|error| panic!("{peer:?} failed: {error}"))
    }

    /// Panics if the party did not fail.
    pub fn error(&self, peer: impl Into<Peer>) -> &Error {
        let peer = peer.into();
        self.results[&peer].as_ref().err().unwrap_or_else(|| panic!("{peer:?} succeeded"))
    }

    pub fn outputs_of(&self, peer: impl Into<Peer>) -> Named {
        let outputs = self.report(peer).outputs.iter();
        outputs
            .map(|(&i, it)| (self.interface.outputs[i as usize].name.clone(), values(it)))
            .collect()
    }

    /// All outputs of an undisturbed run. Panics if any party failed or found anything, or if two
    /// differ on an output.
    pub fn outputs(&self) -> Named {
        let mut all = Named::new();
        for &peer in self.results.keys() {
            assert_eq!(self.report(peer).findings, [], "at {peer:?}");
            for (name, value) in self.outputs_of(peer) {
                assert_eq!(*all.entry(name.clone()).or_insert(value.clone()), value, "{name}");
            }
        }
        all
    }

    /// The payload of a phase, over all senders.
    pub fn bytes(&self, phase: Phase) -> u64 {
        self.results.keys().map(|&peer| self.report(peer).phase(phase).bytes()).sum()
    }

    pub fn sent(&self, phase: Phase, from: Party, to: Party) -> u64 {
        self.report(from).phase(phase).sent.get(&to.into()).copied().unwrap_or(0)
    }

    /// Each server's shares of the outputs `to store`.
    pub fn stored(&self) -> [Shares; 4] {
        Party::ALL.map(|party| self.report(party).stored.clone())
    }
}

pub fn endpoint(peer: Peer) -> Endpoint {
    match peer {
        Peer::Server(party) => Endpoint::Server(party),
        Peer::Client(index) => Endpoint::Client(index),
    }
}

pub fn tensor(element: Element, values: &[i64]) -> Tensor {
    let pack = |bits: &[i64]| bits.iter().rev().fold(0, |word, &bit| word << 1 | bit as u64 & 1);
    let words = match element {
        Element::Bit => values.chunks(64).map(pack).collect(),
        Element::Int | Element::Fix => values.iter().map(|&value| value as u64).collect(),
    };
    Tensor::from_words(element.kind(), values.len(), words)
}

pub fn values(tensor: &Tensor) -> Vec<i64> {
    let words = tensor.words();
    match tensor.kind() {
        Kind::Bit => (0..tensor.len()).map(|i| (words[i / 64] >> (i % 64) & 1) as i64).collect(),
        _ => words.iter().map(|&word| word as i64).collect(),
    }
}

/// Compiles a program that imports nothing but the library.
pub fn compile(source: &str, options: &tetrad_compiler::Options) -> tetrad_compiler::Compiled {
    let no_files = |_: &std::path::Path| Err(std::io::ErrorKind::NotFound.into());
    let checked = tetrad_compiler::check::check("test.tet", source, &no_files, &Default::default());
    let checked = checked.unwrap_or_else(|diagnostics| panic!("{diagnostics:?}"));
    tetrad_compiler::compile(&checked.program, options).unwrap()
}
