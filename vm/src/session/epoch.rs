//! Several sessions among the servers, one after the other, on one transport.

use std::cell::Cell;
use std::future::pending;
use std::time::Duration;

use futures_util::future::join_all;
use tetrad_bytecode::Party;

use crate::transport::{Channel, Lost, Peer, Transport};

/// Ends one session's control messages. No topic has this byte.
const END: [u8; 1] = [0xff];

/// The transport as one session sees it. Closing it leaves the real links open.
pub(super) struct Epoch<'a, T> {
    transport: &'a T,
    me: Party,
    timeout: Duration,
    has_ended: [Cell<bool>; 4],
}

impl<'a, T> Epoch<'a, T> {
    pub fn new(transport: &'a T, me: Party, timeout: Duration) -> Self {
        Epoch { transport, me, timeout, has_ended: Default::default() }
    }
}

impl<T: Transport> Transport for Epoch<'_, T> {
    fn send(&self, to: Peer, channel: Channel, frame: Vec<u8>) {
        if let Peer::Server(_) = to {
            self.transport.send(to, channel, frame);
        }
    }

    async fn ready(&self, to: Peer, channel: Channel) -> Result<(), Lost> {
        self.transport.ready(to, channel).await
    }

    async fn receive(&self, from: Peer, channel: Channel) -> Result<Vec<u8>, Lost> {
        let Peer::Server(party) = from else { return pending().await };
        let has_ended = &self.has_ended[party.index()];
        if channel != Channel::Control {
            return self.transport.receive(from, channel).await;
        }
        if !has_ended.get() {
            let frame = self.transport.receive(from, channel).await?;
            if frame != END {
                return Ok(frame);
            }
            has_ended.set(true);
        }
        Err(Lost::Closed)
    }

    /// Skips the echoes that this session did not need. If a peer is too slow for that, the next
    /// session fails in its set-up.
    async fn close(&self) {
        let finish = |peer: Party| async move {
            self.send(peer.into(), Channel::Control, END.to_vec());
            while self.receive(peer.into(), Channel::Control).await.is_ok() {}
        };
        let _ = tokio::time::timeout(self.timeout, join_all(self.me.others().map(finish))).await;
    }

    fn buffer(&self) -> Vec<u8> {
        self.transport.buffer()
    }

    fn recycle(&self, frame: Vec<u8>) {
        self.transport.recycle(frame);
    }
}
