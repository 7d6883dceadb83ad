//! Measured costs, as `--stats` writes them: shaped like `cost.json`, for one party or for all.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tetrad_bytecode::{Endpoint, Party, Phase};
use tetrad_vm::session::Report;
use tetrad_vm::transport::Peer;

use crate::os;

const VERSION: u32 = 1;

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Stats {
    version: u32,
    input: PhaseStats,
    pre: PhaseStats,
    online: PhaseStats,
    verify: PhaseStats,
    output: PhaseStats,
    /// From being connected to having the outputs.
    seconds: f64,
    /// The part of that which depends on the inputs.
    latency_seconds: f64,
    /// The server that finished a robust run, and saw the inputs.
    trusted_party: Option<String>,
    parties: BTreeMap<String, PartyStats>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
struct PhaseStats {
    bytes: u64,
    rounds: u64,
    seconds: f64,
    /// Between servers, by sender and then receiver.
    links: [[u64; 4]; 4],
}

/// For the whole process, reading its inputs included.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct PartyStats {
    bytes: u64,
    cpu_seconds: f64,
    peak_memory_bytes: u64,
}

impl Stats {
    pub fn measure(name: &str, endpoint: Endpoint, report: &Report, time: Duration) -> Stats {
        let [input, pre, online, verify, output] = Phase::ALL.map(|phase| {
            let phase = report.phase(phase);
            let mut links = [[0; 4]; 4];
            if let Endpoint::Server(from) = endpoint {
                let sent = |to| phase.sent.get(&Peer::Server(to)).copied().unwrap_or(0);
                links[from.index()] = Party::ALL.map(sent);
            }
            let seconds = phase.time.as_secs_f64();
            PhaseStats { bytes: phase.bytes(), rounds: phase.rounds, seconds, links }
        });
        let os::Usage { cpu_seconds, peak_memory_bytes } = os::usage();
        let bytes = Phase::ALL.iter().map(|&phase| report.phase(phase).bytes()).sum();
        Stats {
            version: VERSION,
            input,
            pre,
            online,
            verify,
            output,
            seconds: time.as_secs_f64(),
            latency_seconds: report.latency.as_secs_f64(),
            trusted_party: report.trusted.map(|party| party.to_string()),
            parties: [(name.to_owned(), PartyStats { bytes, cpu_seconds, peak_memory_bytes })]
                .into(),
        }
    }

    /// Adds up the bytes. Rounds and times are the greatest of any server: a client mostly waits.
    pub fn merge(&mut self, mut other: Stats, is_server: bool) {
        // P0 and P3 only wait for P1 and P2, and whichever of those starts first waits for the other.
        let computes = |party: &Party| other.parties.contains_key(&party.to_string());
        let half = if [Party::P1, Party::P2].iter().any(computes) { 0.5 } else { 0.0 };
        let online_seconds = self.online.seconds + half * other.online.seconds;
        for (phase, other) in self.phases().into_iter().zip(other.phases()) {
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
        self.version = VERSION;
        self.trusted_party = self.trusted_party.take().or(other.trusted_party);
        self.parties.append(&mut other.parties);
    }

    fn phases(&mut self) -> [&mut PhaseStats; 5] {
        [&mut self.input, &mut self.pre, &mut self.online, &mut self.verify, &mut self.output]
    }
}
