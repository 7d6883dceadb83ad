//! Where a run's parties meet, and how they know each other.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};

use socket2::{Domain, Socket, Type};
use tetrad_bytecode::Party;
use tokio::net::TcpListener;

use super::cluster::Server;
use super::local::{self, Entry, Presence};
use super::{Address, Cluster, Fingerprint, Identity, SetupError};

/// Where the parties find each other.
#[derive(Clone, Debug)]
pub struct Venue(Kind);

#[derive(Clone, Debug)]
enum Kind {
    Cluster(Box<Cluster>, Identity),
    Local(PathBuf),
}

/// What a party needs in order to be found.
pub(super) struct Arrival {
    pub identity: Identity,
    pub listener: Option<TcpListener>,
    pub presence: Option<Presence>,
}

impl Venue {
    /// The hosts of a cluster file, as the holder of `identity`.
    pub fn cluster(cluster: Cluster, identity: Identity) -> Venue {
        Venue(Kind::Cluster(Box::new(cluster), identity))
    }

    /// Loopback, with whoever else was started on the compiled directory `out`.
    pub fn local(out: &Path) -> Result<Venue, SetupError> {
        local::directory_for(out).map(Venue::directory)
    }

    /// Loopback, meeting in this directory. It is made if need be, must be private to the user,
    /// and is removed once it is empty.
    pub fn directory(path: impl Into<PathBuf>) -> Venue {
        Venue(Kind::Local(path.into()))
    }

    pub(super) fn is_local(&self) -> bool {
        matches!(self.0, Kind::Local(_))
    }

    /// `role` is `None` for a client.
    pub(super) async fn arrive(
        &self,
        name: &str,
        role: Option<Party>,
        clients: &[String],
    ) -> Result<Arrival, SetupError> {
        let cannot_listen = |address: &dyn ToString, error| SetupError::Listen {
            party: name.to_owned(),
            address: address.to_string(),
            error,
        };
        match &self.0 {
            Kind::Cluster(cluster, identity) => {
                check_pins(cluster, identity, name, clients)?;
                let listener = match role.map(|role| cluster.server(role)) {
                    Some(server) => Some(listen(server).await.map_err(|error| {
                        cannot_listen(server.listen.as_ref().unwrap_or(&server.address), error)
                    })?),
                    None => None,
                };
                Ok(Arrival { identity: identity.clone(), listener, presence: None })
            }
            Kind::Local(directory) => {
                let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
                let listener = role.map(|_| bind(any_port)).transpose();
                let listener = listener.map_err(|error| cannot_listen(&"loopback", error))?;
                let address = listener.as_ref().map_or(Ok(any_port), TcpListener::local_addr);
                let port = address.map_err(SetupError::system)?.port();
                let identity = Identity::generate(name)?;
                let entry =
                    Entry { name: name.to_owned(), certificate: identity.fingerprint(), port };
                let presence = Some(local::announce(directory, &entry)?);
                Ok(Arrival { identity, listener, presence })
            }
        }
    }

    /// A server's address and certificate, if they are known yet.
    pub(super) fn locate(&self, party: Party) -> Option<(Address, Fingerprint)> {
        match &self.0 {
            Kind::Cluster(cluster, _) => {
                Some((cluster.address(party).clone(), cluster.server(party).certificate))
            }
            Kind::Local(directory) => {
                let Entry { port, certificate, .. } = local::find(directory, &party.to_string())?;
                Some((Address { host: Ipv4Addr::LOCALHOST.to_string(), port }, certificate))
            }
        }
    }

    /// The party for which this certificate is pinned.
    pub(super) fn owner(&self, certificate: Fingerprint) -> Option<String> {
        match &self.0 {
            Kind::Cluster(cluster, _) => cluster.owner(certificate),
            Kind::Local(directory) => local::owner(directory, certificate),
        }
    }
}

fn check_pins(
    cluster: &Cluster,
    identity: &Identity,
    name: &str,
    clients: &[String],
) -> Result<(), SetupError> {
    let problem = match cluster.owner(identity.fingerprint()) {
        Some(owner) if owner != name => format!(
            "{name} was given the key whose certificate the cluster file pins for {owner}. Pass \
             {name}'s own key, or mend the cluster file if the two certificates are swapped"
        ),
        None => format!(
            "{name} was given a key (made for {}) whose certificate is not in the cluster file. \
             Pass the right key, or pin \"{}\" for {name} on every host",
            identity.name(),
            identity.fingerprint()
        ),
        Some(_) => match clients.iter().find(|client| !cluster.has_client(client)) {
            Some(client) => format!(
                "the program names the client {client}, but the cluster file has no \
                 [clients.{client}]. Add the entry that `tetrad keygen {client}` prints"
            ),
            None => return Ok(()),
        },
    };
    Err(SetupError::Mismatch(problem))
}

/// A host's own name often resolves to loopback there, and its public address may belong to a
/// router. Both cases listen on every interface.
async fn listen(server: &Server) -> io::Result<TcpListener> {
    let address = &server.address;
    if let Some(chosen) = &server.listen {
        return bind_first(chosen).await;
    }
    if address.ip().is_some() || address.host.eq_ignore_ascii_case("localhost") {
        match bind_first(address).await {
            Err(error) if error.kind() == io::ErrorKind::AddrNotAvailable => {}
            result => return result,
        }
    }
    match bind((Ipv6Addr::UNSPECIFIED, address.port).into()) {
        Err(error) if error.kind() != io::ErrorKind::AddrInUse => {
            bind((Ipv4Addr::UNSPECIFIED, address.port).into())
        }
        result => result,
    }
}

async fn bind_first(address: &Address) -> io::Result<TcpListener> {
    let mut result = Err(io::ErrorKind::AddrNotAvailable.into());
    for candidate in address.resolve().await? {
        result = bind(candidate);
        if !result.as_ref().is_err_and(|error| error.kind() != io::ErrorKind::AddrInUse) {
            break;
        }
    }
    result
}

fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(false)?;
    }
    // The last run's connections may linger on a fixed port.
    socket.set_reuse_address(address.port() != 0)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(1024)?;
    TcpListener::from_std(socket.into())
}
