//! How a run can fail, and what can be found out on the way.

use tetrad_bytecode::{Interface, Lane, Party, PartySet};

use super::Report;
use crate::exec::{self, OutOfMemory};
use crate::store;
use crate::transport::{Lost, Peer};

/// Why a run failed. Only [`Error::NotStored`] comes with outputs.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message says what it means")]
pub enum Error {
    /// The caller's inputs do not fit the program. Nothing that depends on them was sent.
    #[error("{0}")]
    Input(String),
    /// The parties were not set up for the same run.
    #[error("{peers} {difference}")]
    Mismatch { peers: String, difference: Difference },
    /// A peer cheated or was lost.
    #[error("the run was aborted: {0}")]
    Aborted(Finding),
    /// This party could not do its own work.
    #[error(transparent)]
    Local(#[from] exec::Error),
    #[error(transparent)]
    Store(#[from] store::Error),
    /// The run gave its other outputs, but those `to store` are not all where they should be.
    #[error("{cause}")]
    NotStored { report: Box<Report>, cause: Unstored },
    #[error("the operating system gave no {what}: {cause}")]
    System { what: &'static str, cause: String },
}

impl Error {
    /// Whether a peer's behaviour or loss ended the run, rather than a fault in the set-up.
    pub fn is_abort(&self) -> bool {
        match self {
            Error::Aborted(_) | Error::NotStored { cause: Unstored::Replaced, .. } => true,
            Error::NotStored { cause: Unstored::Unconfirmed { were_lost, .. }, .. } => *were_lost,
            _ => false,
        }
    }
}

/// What went wrong with the outputs `to store`.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message says what it means")]
pub enum Unstored {
    #[error("nothing was stored, as an input did not arrive. What was stored before is unchanged")]
    Replaced,
    #[error("this server did not store its shares, but the other three did: {0}")]
    OnlyElsewhere(store::Error),
    #[error("the secrets are not stored for certain, as fewer than three servers wrote them: {0}")]
    Nowhere(store::Error),
    #[error(
        "the secrets are not stored for certain: three servers must write them, and {} did not",
        servers.iter().map(|it| it.to_string()).collect::<Vec<_>>().join(" and ")
    )]
    Unconfirmed { servers: PartySet, were_lost: bool },
}

impl Unstored {
    pub(crate) fn attach(storing: Result<(), Unstored>, report: Report) -> Result<Report, Error> {
        match storing {
            Ok(()) => Ok(report),
            Err(cause) => Err(Error::NotStored { report: Box::new(report), cause }),
        }
    }
}

impl From<OutOfMemory> for Error {
    fn from(error: OutOfMemory) -> Error {
        Error::Local(error.into())
    }
}

/// How a peer's set-up differs from this party's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message says what it means")]
pub enum Difference {
    #[error(
        "used protocol version {theirs}, and this party version {ours}: install the same release \
         everywhere"
    )]
    Version { theirs: u16, ours: u16 },
    #[error(
        "loaded a different program, or one compiled with different options: give every party \
         its file from one compilation"
    )]
    Program,
    #[error("loaded the bytecode of another role: give every server its own file")]
    Role,
    #[error(
        "started with different options: give all four the same --on-demand, --phase, --count \
         and --generation"
    )]
    Options,
}

/// What was wrong with one peer, as this party saw it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message says what it means")]
pub enum Lapse {
    #[error(transparent)]
    Lost(#[from] Lost),
    #[error("missed a deadline")]
    Late,
    #[error("sent a malformed message")]
    Malformed,
    /// It gave up, and may have said whom it blames.
    #[error("gave up the run")]
    Left(Option<Party>),
}

/// A sign of cheating or failure. Where it names several parties, any one of them may be the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message says what it means")]
pub enum Finding {
    #[error("{peer} {fault}")]
    Failed { peer: String, fault: Lapse },
    #[error("{about} was lost, late or garbled, according to {by}")]
    Reported { by: Party, about: Party },
    #[error("the key set-up with {0} did not check out")]
    Keys(Party),
    #[error("{0} did not say one valid thing to the other servers")]
    Equivocated(Party),
    #[error("{dealer} did not give two servers the same input")]
    Input { dealer: String },
    #[error("the inputs of {dealer} were replaced by zeros")]
    Replaced { dealer: String },
    #[error("{receiver} says that {cosigner} does not confirm what p0 sent in preprocessing")]
    Stream { receiver: Party, cosigner: Party },
    #[error("p3 says that the products that p0 sent in preprocessing do not verify")]
    Products,
    #[error("the online phase stalled, with this server waiting for {0}")]
    Stalled(Party),
    #[error("the online phase did not verify: a server cheated, or missed a deadline")]
    Rejected,
    #[error("two servers sent different shares of the stored `{name}`")]
    Unrestored { name: String },
    #[error("p0 says that the check between {0} and {1} was malformed")]
    Disputed(Party, Party),
    #[error("{client} may not have its outputs: it {fault}")]
    Undelivered { client: String, fault: Lapse },
    #[error("{trusted} was named the trusted party and may have seen all inputs, but {cause}")]
    Unfinished { trusted: Party, cause: Box<Finding> },
    #[error("too few servers sent the same answer")]
    NoMajority,
    #[error("the servers gave up, and can say why")]
    ServersAborted,
    /// A finding in a balanced run, worded with servers in place of that lane's roles.
    #[error("{account}, in {lane}")]
    InLane { lane: Lane, account: String },
}

impl Finding {
    /// The server that this party saw fail, or was told had failed.
    pub(crate) fn lost_server(&self) -> Option<Party> {
        match self {
            // One that gave up had a reason of its own, and did not fail.
            Finding::Failed { fault: Lapse::Left(_), .. } => None,
            Finding::Failed { peer, .. } => {
                Party::ALL.into_iter().find(|party| party.to_string() == *peer)
            }
            Finding::Reported { about, .. } => Some(*about),
            Finding::Unfinished { cause, .. } => cause.lost_server(),
            _ => None,
        }
    }
}

/// A peer as messages call it.
pub(crate) fn name(interface: &Interface, peer: Peer) -> String {
    match peer {
        Peer::Server(party) => party.to_string(),
        Peer::Client(index) => match interface.clients.get(usize::from(index)) {
            Some(name) => format!("client `{name}`"),
            None => format!("client {index}"),
        },
    }
}
