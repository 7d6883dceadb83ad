//! Gathering the parties. Each server dials those numbered below it, and a client dials all four.
//! Every failure is retried and remembered: only an authenticated peer can end the wait early.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustls::server::UnbufferedServerConnection;
use rustls::{AlertDescription, ServerConfig};
use tetrad_bytecode::{Network, Party};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep, timeout};

use super::error::{Absentee, Obstacle};
use super::framing::WIRE_VERSION;
use super::greeting::{Caller, Greeting, answer};
use super::mesh::{Links, drive};
use super::wire::{Tls, WireError};
use super::{Address, Fingerprint, Identity, Mesh, SetupError, Venue, lock, tls};

/// Credit per channel: 110 MB/s at a round trip of 300 ms.
const WINDOW: usize = 32 << 20;
/// Without delay to cover, less is faster, as it stays in cache.
const LOOPBACK_WINDOW: usize = 4 << 20;
const CONNECT_LIMIT: Duration = Duration::from_secs(4);
const HANDSHAKE_LIMIT: Duration = Duration::from_secs(15);
/// Beyond this many unfinished handshakes, the oldest is dropped.
pub(super) const MOST_CALLERS: usize = 128;
const FIRST_NOTICE: Duration = Duration::from_secs(2);

/// How to connect.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// How long an absent or silent peer is waited for.
    pub timeout: Duration,
    /// Delays and throttles the links between servers, which must be on one machine.
    pub simulate: Option<Network>,
    /// Parties with different purposes refuse each other.
    pub purpose: Purpose,
    /// The release that this party claims to be. All must be the same.
    #[doc(hidden)]
    pub version: &'static str,
}

impl Options {
    /// For a job on the real links.
    pub fn new(timeout: Duration) -> Options {
        Options {
            timeout,
            simulate: None,
            purpose: Purpose::Job,
            version: env!("CARGO_PKG_VERSION"),
        }
    }
}

/// Parties link up only for the same purpose, so a check-up never disturbs a job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// To run a program.
    Job,
    /// To test the links, as `tetrad doctor` does.
    Doctor,
}

impl Mesh {
    /// Returns once the other three servers are linked. `clients` are the program's, which may
    /// connect at any time until they have been awaited for the timeout.
    pub async fn server(
        role: Party,
        clients: &[String],
        venue: Venue,
        options: &Options,
    ) -> Result<Mesh, SetupError> {
        gather(&role.to_string(), Some(role), clients, venue, options).await
    }

    /// Returns once three servers are linked, and keeps trying the fourth.
    pub async fn client(name: &str, venue: Venue, options: &Options) -> Result<Mesh, SetupError> {
        if Party::ALL.iter().any(|party| party.to_string() == name) {
            return Err(SetupError::Mismatch(format!(
                "{name} is a server, not a client. Use the client's own name and key"
            )));
        }
        gather(name, None, &[], venue, options).await
    }
}

async fn gather(
    name: &str,
    role: Option<Party>,
    clients: &[String],
    venue: Venue,
    options: &Options,
) -> Result<Mesh, SetupError> {
    // A mesh that was just dropped holds its port until the runtime has ended its tasks.
    tokio::task::yield_now().await;
    let arrival = venue.arrive(name, role, clients).await?;
    let mut mesh = Mesh::new(role, clients.len(), options.timeout, options.simulate.as_ref())
        .map_err(SetupError::system)?;
    mesh.presence = arrival.presence;
    let servers = Party::ALL.iter().map(Party::to_string);
    let host = Arc::new(Host {
        name: name.to_owned(),
        role,
        identity: arrival.identity,
        venue,
        version: format!("Tetrad {} (wire protocol {WIRE_VERSION})", options.version),
        purpose: match options.purpose {
            Purpose::Job => "job",
            Purpose::Doctor => "doctor",
        },
        names: servers.chain(clients.iter().cloned()).collect(),
        links: mesh.links.clone(),
        obstacles: Mutex::new(vec![Obstacle::Unseen; mesh.links.len()]),
        rumours: Mutex::new(vec![None; mesh.links.len()]),
        changed: Notify::new(),
    });
    if let Some(listener) = arrival.listener {
        let config = tls::listener(&host.identity, host.venue.clone());
        mesh.tasks.spawn(host.clone().listen(listener, config.map_err(SetupError::system)?));
    }
    for party in Party::ALL.into_iter().filter(|&party| role.is_none_or(|role| party < role)) {
        mesh.tasks.spawn(host.clone().dial(party));
    }
    host.wait(options.timeout).await?;
    Ok(mesh)
}

/// What the tasks that dial and listen share. Peers are numbered as in [`Links`].
struct Host {
    name: String,
    role: Option<Party>,
    identity: Identity,
    venue: Venue,
    version: String,
    purpose: &'static str,
    names: Vec<String>,
    links: Links,
    obstacles: Mutex<Vec<Obstacle>>,
    rumours: Mutex<Vec<Option<Obstacle>>>,
    changed: Notify,
}

impl Host {
    async fn wait(&self, limit: Duration) -> Result<(), SetupError> {
        let start = Instant::now();
        let mut notice = FIRST_NOTICE;
        loop {
            let missing = self.missing();
            if missing.len() <= usize::from(self.role.is_none()) {
                self.links.iter().for_each(|link| lock(link).begin());
                return Ok(());
            }
            // Leaving at the first mismatch would keep the cause from the parties yet to come.
            let mut staying = missing.iter().filter(|peer| peer.obstacle != Obstacle::Left);
            let hopeless =
                staying.clone().count() > 0 && staying.all(|peer| peer.obstacle.is_final());
            let waited = start.elapsed();
            if hopeless || waited >= limit {
                return Err(SetupError::Incomplete { party: self.name.clone(), waited, missing });
            }
            if waited >= notice {
                let names: Vec<_> = missing.into_iter().map(|absentee| absentee.name).collect();
                tracing::warn!("{} is waiting for {}", self.name, names.join(", "));
                notice = waited * 4;
            }
            let _ = timeout(limit.min(notice) - waited, self.changed.notified()).await;
        }
    }

    fn missing(&self) -> Vec<Absentee> {
        let others = Party::ALL.into_iter().filter(|&party| Some(party) != self.role);
        let vacant = others.map(Party::index).filter(|&peer| self.is_vacant(peer));
        vacant.map(|peer| self.absentee(peer)).collect()
    }

    fn is_vacant(&self, peer: usize) -> bool {
        lock(&self.links[peer]).is_vacant()
    }

    fn absentee(&self, peer: usize) -> Absentee {
        let obstacle = lock(&self.obstacles)[peer].clone();
        let rumour = lock(&self.rumours)[peer].clone();
        Absentee { name: self.names[peer].clone(), obstacle, rumour }
    }

    /// For what a caller says or does before it has proved who it is.
    fn note_rumour(&self, peer: usize, rumour: Obstacle) {
        if self.is_vacant(peer) && lock(&self.rumours)[peer].replace(rumour).is_none() {
            tracing::warn!("{}: {}", self.name, self.absentee(peer));
        }
    }

    fn note(&self, peer: usize, obstacle: Obstacle) {
        let known = self.absentee(peer).obstacle.weight();
        if !self.is_vacant(peer) || obstacle.weight() < known {
            return;
        }
        // The light ones are what a peer that is starting or stopping looks like.
        let is_news = obstacle.weight() > known.max(Obstacle::Left.weight());
        lock(&self.obstacles)[peer] = obstacle;
        if is_news {
            tracing::warn!("{}: {}", self.name, self.absentee(peer));
        }
        self.changed.notify_one();
    }

    /// Makes the caller this peer's link, and serves it to the end.
    async fn serve(&self, peer: usize, caller: Caller) {
        {
            let mut link = lock(&self.links[peer]);
            if !link.is_vacant() {
                return;
            }
            let is_instant = caller.is_loopback && !link.is_simulated();
            link.attach(
                caller.wire,
                &caller.early,
                if is_instant { LOOPBACK_WINDOW } else { WINDOW },
            );
        }
        tracing::debug!("{} is linked to {}", self.name, self.names[peer]);
        lock(&self.obstacles)[peer] = Obstacle::Left;
        lock(&self.rumours)[peer] = None;
        self.changed.notify_one();
        drive(&self.links[peer], caller.socket).await;
        self.changed.notify_one();
    }

    fn greeting(&self, word: &str) -> Greeting {
        let (version, purpose) = (self.version.clone(), self.purpose.to_owned());
        Greeting { version, purpose, word: word.to_owned() }
    }

    fn difference(&self, theirs: &Greeting) -> Option<Obstacle> {
        if theirs.version != self.version {
            return Some(Obstacle::Version {
                theirs: theirs.version.clone(),
                ours: self.version.clone(),
            });
        }
        (theirs.purpose != self.purpose).then_some(Obstacle::OtherPurpose)
    }

    fn certificate_trouble(&self, fault: &WireError, address: String) -> Option<Obstacle> {
        match fault {
            WireError::Tls(rustls::Error::AlertReceived(AlertDescription::CertificateUnknown)) => {
                Some(Obstacle::RefusesOurCertificate)
            }
            WireError::Tls(error) => tls::refused_certificate(error).map(|shown| {
                Obstacle::WrongCertificate { address, pinned_for: self.venue.owner(shown) }
            }),
            _ => None,
        }
    }

    async fn dial(self: Arc<Host>, party: Party) {
        let start = Instant::now();
        let longest_pause = Duration::from_millis(if self.venue.is_local() { 20 } else { 250 });
        while self.is_vacant(party.index()) {
            if let Some((address, certificate)) = self.venue.locate(party) {
                match self.call(&address, certificate).await {
                    Ok(caller) => self.serve(party.index(), caller).await,
                    Err(obstacle) => self.note(party.index(), obstacle),
                }
            }
            sleep((start.elapsed() / 16).min(longest_pause)).await;
        }
    }

    async fn call(&self, address: &Address, certificate: Fingerprint) -> Result<Caller, Obstacle> {
        let stream = reach(address).await.map_err(|error| Obstacle::Unreachable {
            address: address.to_string(),
            error: error.to_string(),
        })?;
        let introduce = async {
            let tls = tls::dialler(&self.identity, self.role, certificate)?;
            let mut caller = Caller::new(stream, Tls::Dialler(Box::new(tls)))?;
            caller.handshake().await?;
            caller.greet(&self.greeting(&self.name))?;
            Ok((caller.greeting().await?, caller))
        };
        let (theirs, caller) = in_time(introduce).await.map_err(|fault| {
            self.certificate_trouble(&fault, address.to_string()).unwrap_or_else(|| {
                Obstacle::NoHandshake { address: address.to_string(), error: fault.to_string() }
            })
        })?;
        match (self.difference(&theirs), theirs.word.as_str()) {
            (Some(difference), _) => Err(difference),
            (None, answer::WELCOME) => Ok(caller),
            (None, answer::MISNAMED) => Err(Obstacle::RefusesOurCertificate),
            (None, answer::NOT_EXPECTED) if self.role.is_none() => Err(Obstacle::NotExpected),
            (None, _) => Err(Obstacle::Taken),
        }
    }

    async fn listen(self: Arc<Host>, listener: TcpListener, config: Arc<ServerConfig>) {
        let (mut callers, mut links) = (JoinSet::new(), JoinSet::new());
        let mut by_age = VecDeque::<AbortHandle>::new();
        loop {
            tokio::select! {
                biased;
                Some(admitted) = callers.join_next() => if let Ok(Some((peer, caller))) = admitted {
                    let host = self.clone();
                    links.spawn(async move { host.serve(peer, caller).await });
                },
                Some(_) = links.join_next() => {}
                accepted = listener.accept() => {
                    by_age.retain(|caller| !caller.is_finished());
                    // Most likely, an error means that we are out of descriptors.
                    if accepted.is_err() || by_age.len() >= MOST_CALLERS {
                        by_age.pop_front().inspect(AbortHandle::abort);
                    }
                    match accepted {
                        Ok((stream, from)) => by_age.push_back(
                            callers.spawn(self.clone().answer(stream, from, config.clone())),
                        ),
                        Err(_) => sleep(Duration::from_millis(10)).await,
                    }
                }
            }
        }
    }

    async fn answer(
        self: Arc<Host>,
        stream: TcpStream,
        from: SocketAddr,
        config: Arc<ServerConfig>,
    ) -> Option<(usize, Caller)> {
        let tls = Tls::Listener(Box::new(UnbufferedServerConnection::new(config).ok()?));
        let mut caller = Caller::new(stream, tls).ok()?;
        let from = from.ip().to_canonical().to_string();
        match in_time(self.admit(&mut caller, &from)).await {
            Ok(peer) => Some((peer?, caller)),
            Err(fault) => {
                tracing::debug!("{} turned away a connection from {from}: {fault}", self.name);
                let claim = caller.wire.session().alpn_protocol()?;
                let party = Party::ALL.into_iter().find(|&p| tls::claim(Some(p)) == claim)?;
                if Some(party) > self.role {
                    self.note_rumour(party.index(), self.certificate_trouble(&fault, from)?);
                }
                None
            }
        }
    }

    /// Hears a caller out, and says which peer it is if it may stay.
    async fn admit(&self, caller: &mut Caller, from: &str) -> Result<Option<usize>, WireError> {
        let owner = self.venue.owner(caller.handshake().await?).ok_or(WireError::Closed)?;
        let theirs = caller.greeting().await?;
        let dialler = |name: &str| {
            let peer = self.names.iter().position(|known| known == name);
            peer.filter(|&peer| self.role.is_some_and(|role| peer > role.index()))
        };
        let peer = dialler(&owner);
        let word = match (self.difference(&theirs), peer) {
            (Some(difference), _) => {
                peer.inspect(|&peer| self.note(peer, difference));
                answer::DIFFERENT
            }
            _ if theirs.word != owner => {
                let (address, pinned_for) = (from.to_owned(), Some(owner));
                let obstacle = Obstacle::WrongCertificate { address, pinned_for };
                dialler(&theirs.word).inspect(|&claimed| self.note(claimed, obstacle));
                answer::MISNAMED
            }
            (None, None) => answer::NOT_EXPECTED,
            (None, Some(peer)) if self.is_vacant(peer) => answer::WELCOME,
            (None, Some(_)) => answer::TAKEN,
        };
        caller.greet(&self.greeting(word))?;
        caller.flush().await?;
        Ok(peer.filter(|_| word == answer::WELCOME))
    }
}

async fn in_time<T>(handshake: impl Future<Output = Result<T, WireError>>) -> Result<T, WireError> {
    timeout(HANDSHAKE_LIMIT, handshake).await.unwrap_or(Err(WireError::Protocol("no answer")))
}

/// Tries each of the host's addresses in turn.
async fn reach(address: &Address) -> io::Result<TcpStream> {
    let mut failure = io::Error::other("the name has no address");
    for candidate in address.resolve().await? {
        match timeout(CONNECT_LIMIT, TcpStream::connect(candidate)).await {
            Ok(Ok(stream)) => return Ok(stream),
            Ok(Err(error)) => failure = error,
            Err(_) => failure = io::ErrorKind::TimedOut.into(),
        }
    }
    Err(failure)
}
