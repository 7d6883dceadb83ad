//! What the protocols need from a network: ordered, authentic frames on independent channels.

use std::future::Future;

use tetrad_bytecode::Party;

/// The longest frame, in bytes. A longer one from the network ends the link.
pub const MAX_FRAME: usize = 1 << 20;

/// The other end of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Peer {
    /// One of the four servers.
    Server(Party),
    /// An index into the program's clients.
    Client(u16),
}

/// Each channel of a link has its own flow control, so an unread one never holds up another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Channel {
    /// Set-up, complaints and verdicts.
    Control,
    /// Shares of inputs and outputs.
    Shares,
    /// The preprocessing segment's stream.
    Pre,
    /// The online segment's stream.
    Online,
}

/// Why nothing more will pass over a link.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Lost {
    /// It hung up.
    #[error("closed the connection")]
    Closed,
    /// Not even a heartbeat came within the timeout.
    #[error("fell silent")]
    Silent,
    /// A client, or a client's fourth server, did not connect within the timeout.
    #[error("never connected")]
    Absent,
    /// The connection failed, for this reason.
    #[error("broke the connection: {0}")]
    Broken(String),
}

/// One party's links. Several tasks of one thread may use it at once, each on its own channels.
/// Every future is safe to cancel.
pub trait Transport {
    /// Queues a frame of 1 to [`MAX_FRAME`] bytes. It goes out without a further call, once the
    /// caller yields. A frame for a lost peer is dropped.
    fn send(&self, to: Peer, channel: Channel, frame: Vec<u8>);

    /// Waits until few enough bytes are queued on this channel for more to be worth making.
    fn ready(&self, to: Peer, channel: Channel) -> impl Future<Output = Result<(), Lost>>;

    /// The next frame. Frames that arrived before a link was lost are still delivered.
    fn receive(&self, from: Peer, channel: Channel) -> impl Future<Output = Result<Vec<u8>, Lost>>;

    /// Delivers what is queued, for a bounded time, and closes every link.
    fn close(&self) -> impl Future<Output = ()>;

    /// An empty buffer for a frame, reused if possible.
    fn buffer(&self) -> Vec<u8> {
        Vec::new()
    }

    /// Offers a frame's buffer for reuse.
    fn recycle(&self, _frame: Vec<u8>) {}
}
