//! Real meshes on loopback, several to a thread.

mod clients;
mod files;
mod links;
mod setup;

use std::time::Duration;

use tempfile::TempDir;
use tetrad_bytecode::Party::{self, *};

use super::*;
use crate::transport::{Channel, Lost, MAX_FRAME, Peer, Transport};

/// For waits that must not run out, even on a loaded machine.
const LONG: Duration = Duration::from_secs(60);

fn meeting() -> (TempDir, Venue) {
    let directory = tempfile::tempdir().unwrap();
    let venue = Venue::directory(directory.path().join("meet"));
    (directory, venue)
}

type Outcomes = [Result<Mesh, SetupError>; 4];

async fn start(clients: &[String], setting: impl Fn(Party) -> (Venue, Options)) -> Outcomes {
    let one = async |party| {
        let (venue, options) = setting(party);
        Mesh::server(party, clients, venue, &options).await
    };
    tokio::join!(one(P0), one(P1), one(P2), one(P3)).into()
}

async fn four(venue: &Venue, clients: &[String], options: &Options) -> [Mesh; 4] {
    start(clients, |_| (venue.clone(), options.clone())).await.map(Result::unwrap)
}

fn server(party: Party) -> Peer {
    Peer::Server(party)
}

/// Checks that each link joins the right two parties, in both directions.
async fn talk(meshes: &[Mesh; 4]) {
    for from in Party::ALL {
        for to in from.others() {
            let frame = vec![from as u8, to as u8];
            meshes[from.index()].send(server(to), Channel::Control, frame.clone());
            assert_eq!(meshes[to.index()].receive(server(from), Channel::Control).await, Ok(frame));
        }
    }
}
