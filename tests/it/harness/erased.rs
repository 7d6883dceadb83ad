//! Any transport behind one type. The whole session is generic over its transport, and each more
//! copy of it would add most of a minute to the tests' build.

use futures_util::future::LocalBoxFuture;
use tetrad_vm::transport::{Channel, Lost, Peer, Transport};

pub struct Erased<'a>(pub &'a dyn Boxed);

pub trait Boxed {
    fn send_frame(&self, to: Peer, channel: Channel, frame: Vec<u8>);
    fn until_ready(&self, to: Peer, channel: Channel) -> LocalBoxFuture<'_, Result<(), Lost>>;
    fn next_frame(&self, from: Peer, channel: Channel)
    -> LocalBoxFuture<'_, Result<Vec<u8>, Lost>>;
    fn until_closed(&self) -> LocalBoxFuture<'_, ()>;
}

impl<T: Transport> Boxed for T {
    fn send_frame(&self, to: Peer, channel: Channel, frame: Vec<u8>) {
        self.send(to, channel, frame);
    }

    fn until_ready(&self, to: Peer, channel: Channel) -> LocalBoxFuture<'_, Result<(), Lost>> {
        Box::pin(self.ready(to, channel))
    }

    fn next_frame(
        &self,
        from: Peer,
        channel: Channel,
    ) -> LocalBoxFuture<'_, Result<Vec<u8>, Lost>> {
        Box::pin(self.receive(from, channel))
    }

    fn until_closed(&self) -> LocalBoxFuture<'_, ()> {
        Box::pin(self.close())
    }
}

impl Transport for Erased<'_> {
    fn send(&self, to: Peer, channel: Channel, frame: Vec<u8>) {
        self.0.send_frame(to, channel, frame);
    }

    async fn ready(&self, to: Peer, channel: Channel) -> Result<(), Lost> {
        self.0.until_ready(to, channel).await
    }

    async fn receive(&self, from: Peer, channel: Channel) -> Result<Vec<u8>, Lost> {
        self.0.next_frame(from, channel).await
    }

    async fn close(&self) {
        self.0.until_closed().await;
    }
}
