//! Measured costs, as `--stats` writes them: shaped like `cost.json`, for one party or for all.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tetrad_bytecode::Endpoint;

use crate::embed::{Measured, Outcome};
use crate::os;

const VERSION: u32 = 1;

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Stats {
    measured: Measured,
    /// The server that finished a robust run, and saw the inputs.
    trusted_party: Option<String>,
    parties: BTreeMap<String, PartyStats>,
}

/// For the whole process, reading its inputs included.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct PartyStats {
    bytes: u64,
    cpu_seconds: f64,
    peak_memory_bytes: u64,
}

/// Apart from [`Stats`], as the pipe from a child cannot carry a flattened field.
#[derive(Serialize)]
struct StatsFile<'a> {
    version: u32,
    #[serde(flatten)]
    measured: &'a Measured,
    trusted_party: &'a Option<String>,
    parties: &'a BTreeMap<String, PartyStats>,
}

impl Stats {
    pub fn measure(name: &str, outcome: &Outcome) -> Stats {
        let os::Usage { cpu_seconds, peak_memory_bytes } = os::usage();
        let party = PartyStats { bytes: outcome.measured.bytes(), cpu_seconds, peak_memory_bytes };
        Stats {
            measured: outcome.measured.clone(),
            trusted_party: outcome.trusted.map(|party| party.to_string()),
            parties: [(name.to_owned(), party)].into(),
        }
    }

    pub fn add(&mut self, mut other: Stats, endpoint: Endpoint) {
        self.measured.add(&other.measured, endpoint);
        self.trusted_party = self.trusted_party.take().or(other.trusted_party);
        self.parties.append(&mut other.parties);
    }

    pub fn as_file(&self) -> impl Serialize {
        let Stats { measured, trusted_party, parties } = self;
        StatsFile { version: VERSION, measured, trusted_party, parties }
    }
}
