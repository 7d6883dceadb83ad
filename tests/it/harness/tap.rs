//! A transport that lets a test see, and alter, what one party sends.

use tetrad_vm::transport::{Channel, Lost, Peer, Transport};

/// Shows each frame to a function before it is sent.
pub struct Tap<T, F>(pub T, pub F);

impl<T: Transport, F: Fn(Channel, &mut [u8])> Transport for Tap<T, F> {
    fn send(&self, to: Peer, channel: Channel, mut frame: Vec<u8>) {
        self.1(channel, &mut frame);
        self.0.send(to, channel, frame);
    }

    async fn ready(&self, to: Peer, channel: Channel) -> Result<(), Lost> {
        self.0.ready(to, channel).await
    }

    async fn receive(&self, from: Peer, channel: Channel) -> Result<Vec<u8>, Lost> {
        self.0.receive(from, channel).await
    }

    async fn close(&self) {
        self.0.close().await;
    }
}
