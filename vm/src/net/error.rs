//! What can go wrong before a run starts. Each message names the party, the cause and the cure.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

/// Why the parties could not connect.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message says what it means")]
pub enum SetupError {
    #[error("cannot use the {kind} {}: {problem}", path.display())]
    File { kind: &'static str, path: PathBuf, problem: String },
    /// The key, the role, the program and the cluster file do not fit together.
    #[error("{0}")]
    Mismatch(String),
    #[error("{party} cannot listen on {address}: {}", listen_advice(error))]
    Listen { party: String, address: String, error: io::Error },
    #[error(
        "another {0} is already running on this program here. Wait for it to end, or copy the \
         compiled directory to run two jobs at once"
    )]
    Duplicate(String),
    #[error("{party} gave up after {:.1} s:{}", waited.as_secs_f64(), bullets(missing))]
    Incomplete { party: String, waited: Duration, missing: Vec<Absentee> },
    #[error("cannot set up the network: {0}")]
    System(String),
}

impl SetupError {
    /// Whether all that went wrong is that peers did not come.
    pub fn is_absence(&self) -> bool {
        matches!(self, SetupError::Incomplete { missing, .. }
            if missing.iter().all(|absentee| absentee.obstacle.is_absence()))
    }

    pub(super) fn file(kind: &'static str, path: &Path, problem: impl fmt::Display) -> SetupError {
        SetupError::File { kind, path: path.to_owned(), problem: problem.to_string() }
    }

    pub(super) fn system(error: impl fmt::Display) -> SetupError {
        SetupError::System(error.to_string())
    }
}

fn listen_advice(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::AddrInUse => "the port is in use. Stop the program that holds it, or give \
                                     this party another port in every copy of the cluster file"
            .to_owned(),
        io::ErrorKind::PermissionDenied => format!("{error}. Choose a port above 1023"),
        _ => format!("{error}. Set `listen` in its entry to an address of this host"),
    }
}

fn bullets(missing: &[Absentee]) -> String {
    missing.iter().map(|absentee| format!("\n  - {absentee}")).collect()
}

/// A peer without a link, and why.
#[derive(Clone, Debug)]
pub struct Absentee {
    /// The server or client.
    pub name: String,
    pub(super) obstacle: Obstacle,
    /// What went wrong with a caller in its name. Anyone can be that caller, so this is only shown.
    pub(super) rumour: Option<Obstacle>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Obstacle {
    /// It should dial us, or announce itself in the local directory.
    Unseen,
    Unreachable {
        address: String,
        error: String,
    },
    Left,
    /// Something answers, but no handshake comes of it.
    NoHandshake {
        address: String,
        error: String,
    },
    /// It already has a link in our name, or no longer wants one.
    Taken,
    /// It runs a job and we the doctor, or the reverse.
    OtherPurpose,
    /// We are a client that its program does not name.
    NotExpected,
    /// Unless we dialled, only the other end's own word says who it is.
    WrongCertificate {
        address: String,
        pinned_for: Option<String>,
    },
    RefusesOurCertificate,
    Version {
        theirs: String,
        ours: String,
    },
}

impl Obstacle {
    pub fn is_absence(&self) -> bool {
        matches!(self, Obstacle::Unseen | Obstacle::Unreachable { .. } | Obstacle::Left)
    }

    /// Only an authenticated peer can cause a final obstacle.
    pub fn is_final(&self) -> bool {
        matches!(self, Obstacle::Version { .. } | Obstacle::NotExpected)
    }

    /// A peer that gives up becomes unreachable, which must not hide why it gave up.
    pub fn weight(&self) -> u8 {
        match self {
            Obstacle::Unseen | Obstacle::Unreachable { .. } => 0,
            Obstacle::NoHandshake { .. } => 1,
            Obstacle::Left => 2,
            Obstacle::Taken | Obstacle::OtherPurpose => 3,
            Obstacle::WrongCertificate { .. } | Obstacle::RefusesOurCertificate => 4,
            Obstacle::Version { .. } | Obstacle::NotExpected => 5,
        }
    }
}

impl fmt::Display for Absentee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.obstacle.explain(&self.name, f)?;
        self.rumour.iter().try_for_each(|rumour| {
            f.write_str(". From a caller that proved nothing: ")?;
            rumour.explain(&self.name, f)
        })
    }
}

impl Obstacle {
    fn explain(&self, name: &str, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Obstacle::Unseen => write!(
                f,
                "{name} has not connected. Start it, and check that it can reach this host, or \
                 allow more time with --timeout"
            ),
            Obstacle::Unreachable { address, error } => write!(
                f,
                "{name} cannot be reached at {address}: {error}. Start it, and check its address \
                 and firewall, or allow more time with --timeout"
            ),
            Obstacle::Left => write!(
                f,
                "{name} connected, then left before the run began. See its own message, and start \
                 it again"
            ),
            Obstacle::NoHandshake { address, error } => write!(
                f,
                "{name} should be at {address}, but what listens there did not complete a \
                 handshake ({error}). Check the address, and that no other program has the port"
            ),
            Obstacle::Taken => write!(
                f,
                "{name} is busy with another run, or no longer waits for this party. Let it \
                 finish, and start it again"
            ),
            Obstacle::OtherPurpose => write!(
                f,
                "{name} and this party differ: one runs `tetrad doctor` and the other a job. Run \
                 the same command on all four"
            ),
            Obstacle::NotExpected => write!(
                f,
                "{name} runs a program that does not name this client. Check the client's name, \
                 and which program the servers run"
            ),
            Obstacle::WrongCertificate { address, pinned_for } => {
                let shown = match pinned_for {
                    Some(owner) => format!("the certificate that is pinned for {owner}"),
                    None => "a certificate that is not pinned here".to_owned(),
                };
                write!(
                    f,
                    "{name}, or someone in its name at {address}, presented {shown}. Check its \
                     address and --key, and that every host has the same cluster file"
                )
            }
            Obstacle::RefusesOurCertificate => write!(
                f,
                "{name} refuses this party's certificate, as its cluster file pins another. Give \
                 every host the same cluster file"
            ),
            Obstacle::Version { theirs, ours } => write!(
                f,
                "{name} runs {theirs}, and this party runs {ours}. Install the same version on \
                 every host"
            ),
        }
    }
}
