//! A description of the links between the four servers, for the cost model and for simulation.

use serde::{Deserialize, Serialize};

use crate::Party;

/// The contents of a network file. Call [`Network::validate`] on one that was read.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Network {
    /// The format's version, [`Network::VERSION`].
    pub version: u32,
    /// The price of traffic.
    #[serde(default = "defaults::usd_per_gb")]
    pub usd_per_gb: f64,
    /// The price of one server.
    #[serde(default = "defaults::usd_per_server_hour")]
    pub usd_per_server_hour: f64,
    /// One server's rate, in the units of [`Work::operations`](crate::Work::operations).
    #[serde(default = "defaults::operations_per_second")]
    pub operations_per_second: f64,
    /// The six links between the servers.
    pub links: Links,
}

/// The six links. Each is the same in both directions.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Links {
    p0_p1: Link,
    p0_p2: Link,
    p0_p3: Link,
    p1_p2: Link,
    p1_p3: Link,
    p2_p3: Link,
}

/// The link between two servers.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Link {
    /// A round trip, in milliseconds.
    pub rtt_ms: f64,
    /// In each direction, with 10^6 bytes to the megabyte.
    pub megabytes_per_second: f64,
}

/// Why a network is refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[allow(missing_docs, reason = "the message explains each field")]
#[non_exhaustive]
pub enum NetworkError {
    /// It has another format version.
    #[error("its format is version {0}, but this Tetrad reads version {v}", v = Network::VERSION)]
    Version(u32),
    /// A figure is out of range.
    #[error("`{key}` is {value}, but must be from {least} to {most}")]
    Range { key: String, value: f64, least: f64, most: f64 },
}

/// The paper's prices, and the matrix kernel's rate on one core.
mod defaults {
    pub fn usd_per_gb() -> f64 {
        0.08
    }

    pub fn usd_per_server_hour() -> f64 {
        3.04
    }

    pub fn operations_per_second() -> f64 {
        1e10
    }
}

impl Network {
    /// The version of network files.
    pub const VERSION: u32 = 1;

    /// The ends of the six links, in the order that [`Network::new`] takes them.
    pub const PAIRS: [(Party, Party); 6] = {
        use Party::*;
        [(P0, P1), (P0, P2), (P0, P3), (P1, P2), (P1, P3), (P2, P3)]
    };

    /// These links, with the default prices and compute rate.
    pub fn new([p0_p1, p0_p2, p0_p3, p1_p2, p1_p3, p2_p3]: [Link; 6]) -> Network {
        Network {
            version: Network::VERSION,
            usd_per_gb: defaults::usd_per_gb(),
            usd_per_server_hour: defaults::usd_per_server_hour(),
            operations_per_second: defaults::operations_per_second(),
            links: Links { p0_p1, p0_p2, p0_p3, p1_p2, p1_p3, p2_p3 },
        }
    }

    /// One data centre, on 10 Gb/s Ethernet.
    pub fn lan() -> Network {
        Network::new([Link { rtt_ms: 0.1, megabytes_per_second: 1250.0 }; 6])
    }

    /// The paper's four regions.
    pub fn wan() -> Network {
        let rtts = [154.0, 93.0, 275.0, 62.0, 174.0, 219.0];
        Network::new(rtts.map(|rtt_ms| Link { rtt_ms, megabytes_per_second: 40.0 }))
    }

    /// A party reaches itself at once.
    pub fn link(&self, a: Party, b: Party) -> Link {
        use Party::*;
        match (a.min(b), a.max(b)) {
            (P0, P1) => self.links.p0_p1,
            (P0, P2) => self.links.p0_p2,
            (P0, P3) => self.links.p0_p3,
            (P1, P2) => self.links.p1_p2,
            (P1, P3) => self.links.p1_p3,
            (P2, P3) => self.links.p2_p3,
            _ => Link { rtt_ms: 0.0, megabytes_per_second: f64::INFINITY },
        }
    }

    /// A round trip between two servers, in milliseconds.
    pub fn rtt_ms(&self, a: Party, b: Party) -> f64 {
        self.link(a, b).rtt_ms
    }

    /// The bandwidth between two servers, each way.
    pub fn megabytes_per_second(&self, a: Party, b: Party) -> f64 {
        self.link(a, b).megabytes_per_second
    }

    /// The bounds are far from any real network, and keep every derived time finite.
    pub fn validate(&self) -> Result<(), NetworkError> {
        if self.version != Network::VERSION {
            return Err(NetworkError::Version(self.version));
        }
        within("usd_per_gb", self.usd_per_gb, 0.0, 1e6)?;
        within("usd_per_server_hour", self.usd_per_server_hour, 0.0, 1e6)?;
        within("operations_per_second", self.operations_per_second, 1e3, 1e18)?;
        Network::PAIRS.into_iter().try_for_each(|(a, b)| {
            let Link { rtt_ms, megabytes_per_second: rate } = self.link(a, b);
            within(&format!("links.{a}-{b}.rtt_ms"), rtt_ms, 0.0, 60_000.0)?;
            within(&format!("links.{a}-{b}.megabytes_per_second"), rate, 0.001, 1e9)
        })
    }
}

impl Default for Network {
    fn default() -> Network {
        Network::lan()
    }
}

fn within(key: &str, value: f64, least: f64, most: f64) -> Result<(), NetworkError> {
    if (least..=most).contains(&value) {
        return Ok(());
    }
    Err(NetworkError::Range { key: key.to_owned(), value, least, most })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn links_are_symmetric_and_the_presets_valid() {
        let wan = Network::wan();
        assert_eq!(wan.rtt_ms(Party::P3, Party::P0), 275.0);
        assert_eq!(wan.rtt_ms(Party::P1, Party::P2), 62.0);
        assert_eq!((wan.validate(), Network::lan().validate()), (Ok(()), Ok(())));
    }

    #[test]
    fn a_bad_value_is_refused_by_key() {
        for rate in [0.0, -1.0, f64::NAN, f64::INFINITY] {
            let mut network = Network::wan();
            network.links.p1_p3.megabytes_per_second = rate;
            let message = network.validate().unwrap_err().to_string();
            assert!(message.contains("links.p1-p3.megabytes_per_second"), "{message}");
        }
    }
}
