//! `cluster.toml`: where the four servers are, and every party's pinned certificate.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::path::Path;
use std::str::FromStr;

use serde::Deserialize;
use tetrad_bytecode::Party;

use super::identity::{parse_toml, read_text};
use super::{Fingerprint, SetupError};

const KIND: &str = "cluster file";

/// A host name or IP address, with a port.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Address {
    pub(super) host: String,
    pub(super) port: u16,
}

impl Address {
    pub(super) fn ip(&self) -> Option<IpAddr> {
        self.host.parse().ok()
    }

    /// Looks the host up.
    pub async fn resolve(&self) -> std::io::Result<Vec<std::net::SocketAddr>> {
        Ok(tokio::net::lookup_host((self.host.as_str(), self.port)).await?.collect())
    }
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Address, Self::Err> {
        const FORM: &str = "expected HOST:PORT, such as a.example:7000 or [2001:db8::1]:7000";
        let (host, port) = text.rsplit_once(':').ok_or(FORM)?;
        let is_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        let host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
            Some(ipv6) if ipv6.parse::<Ipv6Addr>().is_ok() => ipv6,
            None if !host.is_empty() && host.chars().all(is_name) => host,
            _ => return Err(FORM),
        };
        let port = port.parse().ok().filter(|&port| port != 0);
        Ok(Address { host: host.to_owned(), port: port.ok_or("a port is from 1 to 65535")? })
    }
}

impl TryFrom<String> for Address {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Address, Self::Error> {
        text.parse()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Address { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Server {
    pub address: Address,
    pub certificate: Fingerprint,
    /// Where to bind, if that is not where the others dial.
    pub listen: Option<Address>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Client {
    certificate: Fingerprint,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ClusterFile {
    #[serde(rename = "version")]
    _version: u32,
    p0: Server,
    p1: Server,
    p2: Server,
    p3: Server,
    #[serde(default)]
    clients: BTreeMap<String, Client>,
}

/// A checked cluster file. It holds nothing secret.
#[derive(Clone, Debug)]
pub struct Cluster {
    servers: [Server; 4],
    clients: BTreeMap<String, Client>,
}

impl Cluster {
    /// The version of cluster files.
    pub const VERSION: u32 = 1;

    /// Reads and checks a cluster file.
    pub fn load(path: &Path) -> Result<Cluster, SetupError> {
        read_text(KIND, path)?.parse().map_err(|problem| SetupError::file(KIND, path, problem))
    }

    /// Where the others reach a server.
    pub fn address(&self, party: Party) -> &Address {
        &self.server(party).address
    }

    /// Every party's name and certificate, servers first.
    pub fn pins(&self) -> impl Iterator<Item = (String, Fingerprint)> {
        let servers = Party::ALL.map(|party| (party.to_string(), self.server(party).certificate));
        let clients = self.clients.iter().map(|(name, client)| (name.clone(), client.certificate));
        servers.into_iter().chain(clients)
    }

    /// The party for which this certificate is pinned.
    pub fn owner(&self, certificate: Fingerprint) -> Option<String> {
        self.pins().find(|&(_, pin)| pin == certificate).map(|(name, _)| name)
    }

    pub(super) fn server(&self, party: Party) -> &Server {
        &self.servers[party.index()]
    }

    pub(super) fn has_client(&self, name: &str) -> bool {
        self.clients.contains_key(name)
    }

    fn check(&self) -> Result<(), String> {
        if let Some(party) = Party::ALL.iter().find(|party| self.has_client(&party.to_string())) {
            return Err(format!("{party} is a server, so no client can have that name"));
        }
        for (name, certificate) in self.pins() {
            if let Some(first) = self.owner(certificate).filter(|first| *first != name) {
                return Err(format!(
                    "{first} and {name} have the same certificate. Each party needs a key of its \
                     own, from `tetrad keygen`"
                ));
            }
        }
        for (a, b) in tetrad_bytecode::Network::PAIRS {
            if self.address(a) == self.address(b) {
                let address = self.address(a);
                return Err(format!(
                    "{a} and {b} are both at {address}. Give each its own address"
                ));
            }
        }
        Ok(())
    }
}

impl FromStr for Cluster {
    type Err = String;

    fn from_str(text: &str) -> Result<Cluster, String> {
        let ClusterFile { p0, p1, p2, p3, clients, .. } = parse_toml(text, Cluster::VERSION)?;
        let cluster = Cluster { servers: [p0, p1, p2, p3], clients };
        cluster.check()?;
        Ok(cluster)
    }
}
