//! The lanes of a balanced run. They share a mesh's links, each on four channels of its own.

use tetrad_bytecode::{Lane, Party};

use super::framing::channel_in;
use super::{Mesh, lock};
use crate::transport::{Channel, Lost, Peer, Transport};

impl Mesh {
    /// One transport for each lane. Closing one ends only that lane, and does not wait, so the mesh
    /// must still be closed.
    pub fn lanes(&self) -> [impl Transport + '_; 4] {
        self.links[..Party::ALL.len()].iter().for_each(|link| lock(link).start_lanes());
        Lane::ALL.map(|lane| MeshLane { mesh: self, lane })
    }
}

struct MeshLane<'a> {
    mesh: &'a Mesh,
    lane: Lane,
}

impl Transport for MeshLane<'_> {
    fn send(&self, to: Peer, channel: Channel, frame: Vec<u8>) {
        self.mesh.send_in(self.lane, to, channel, frame);
    }

    async fn ready(&self, to: Peer, channel: Channel) -> Result<(), Lost> {
        self.mesh.ready_in(self.lane, to, channel).await
    }

    async fn receive(&self, from: Peer, channel: Channel) -> Result<Vec<u8>, Lost> {
        self.mesh.receive_in(self.lane, from, channel).await
    }

    async fn close(&self) {
        let channels = [Channel::Control, Channel::Shares, Channel::Pre, Channel::Online];
        for link in &self.mesh.links[..Party::ALL.len()] {
            lock(link).end(channels.map(|channel| channel_in(self.lane, channel)));
        }
    }

    fn buffer(&self) -> Vec<u8> {
        self.mesh.buffer()
    }

    fn recycle(&self, frame: Vec<u8>) {
        self.mesh.recycle(frame);
    }
}
