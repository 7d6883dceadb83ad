//! TLS over a non-blocking socket, through rustls's unbuffered interface, so that one system call
//! moves many records. Nothing here waits.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;

use rustls::CommonState;
use rustls::client::UnbufferedClientConnection;
use rustls::server::UnbufferedServerConnection;
use rustls::unbuffered::{ConnectionState, EncodeError, UnbufferedStatus};

/// How much passes in one system call: enough to hide its cost, little enough to stay in cache.
pub(super) const BATCH: usize = 256 << 10;

/// Room for the longest TLS record. A link that stays quiet never needs more.
const RECORD: usize = 17 << 10;

#[derive(Debug, thiserror::Error)]
pub(super) enum WireError {
    #[error("the connection was closed")]
    Closed,
    #[error("{0}")]
    Io(io::Error),
    #[error("{0}")]
    Tls(#[from] rustls::Error),
    #[error("{0}")]
    Protocol(&'static str),
}

impl From<io::Error> for WireError {
    fn from(error: io::Error) -> WireError {
        use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset};
        match error.kind() {
            BrokenPipe | ConnectionAborted | ConnectionReset => WireError::Closed,
            _ => WireError::Io(error),
        }
    }
}

pub(super) enum Tls {
    Dialler(Box<UnbufferedClientConnection>),
    Listener(Box<UnbufferedServerConnection>),
}

/// Takes decrypted bytes.
pub(super) type Sink<'a> = &'a mut dyn FnMut(&[u8]) -> Result<(), WireError>;

/// What to encrypt once all that has arrived is processed.
#[derive(Clone, Copy)]
enum Then<'a> {
    Nothing,
    Seal(&'a [u8]),
    SayGoodbye,
}

#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    start: usize,
    end: usize,
}

impl Buffer {
    fn filled(&mut self) -> &mut [u8] {
        &mut self.bytes[self.start..self.end]
    }

    fn consume(&mut self, count: usize) {
        self.start += count;
        if self.start == self.end {
            (self.start, self.end) = (0, 0);
        }
    }

    /// The free tail, made at least this long.
    fn room(&mut self, least: usize) -> &mut [u8] {
        if self.bytes.len() < self.end + least && self.start > 0 {
            self.bytes.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if self.bytes.len() < self.end + least {
            self.bytes.resize(self.end + least, 0);
        }
        &mut self.bytes[self.end..]
    }
}

pub(super) struct Wire {
    socket: Arc<TcpStream>,
    tls: Tls,
    incoming: Buffer,
    outgoing: Buffer,
    read_size: usize,
}

impl Wire {
    pub fn new(socket: Arc<TcpStream>, tls: Tls) -> Wire {
        let (incoming, outgoing) = Default::default();
        Wire { socket, tls, incoming, outgoing, read_size: RECORD }
    }

    pub fn socket(&self) -> &Arc<TcpStream> {
        &self.socket
    }

    pub fn session(&self) -> &CommonState {
        match &self.tls {
            Tls::Dialler(connection) => connection,
            Tls::Listener(connection) => connection,
        }
    }

    /// Reads once, and passes on what that completes. Returns whether more may be waiting.
    pub fn read(&mut self, sink: Sink<'_>) -> Result<bool, WireError> {
        let room = self.incoming.room(self.read_size);
        let count = match (&*self.socket).read(room) {
            Ok(0) => return Err(WireError::Closed),
            Ok(count) => count,
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(false),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(true),
            Err(error) => return Err(error.into()),
        };
        let more = count == room.len();
        if more {
            self.read_size = BATCH.min(self.read_size * 4);
        }
        self.incoming.end += count;
        self.advance(Then::Nothing, sink)?;
        // Only a handshake message that never ends can leave this much.
        if self.incoming.filled().len() > BATCH {
            return Err(WireError::Protocol("an overlong TLS message"));
        }
        Ok(more)
    }

    /// Queues the first handshake message, if this end has one.
    pub fn start(&mut self) -> Result<(), WireError> {
        self.encrypt(Then::Nothing)
    }

    /// Encrypts bytes for the next [`Wire::flush`]. The handshake must be over.
    pub fn seal(&mut self, bytes: &[u8]) -> Result<(), WireError> {
        self.encrypt(Then::Seal(bytes))
    }

    /// Queues TLS's closing alert.
    pub fn say_goodbye(&mut self) -> Result<(), WireError> {
        self.encrypt(Then::SayGoodbye)
    }

    fn encrypt(&mut self, then: Then<'_>) -> Result<(), WireError> {
        // `read` leaves no whole record behind.
        self.advance(then, &mut |_| Err(WireError::Protocol("data out of turn")))
    }

    /// Writes what is encrypted. Returns whether the socket took it all.
    pub fn flush(&mut self) -> Result<bool, WireError> {
        while !self.outgoing.filled().is_empty() {
            match (&*self.socket).write(self.outgoing.filled()) {
                Ok(0) => return Err(WireError::Closed),
                Ok(count) => self.outgoing.consume(count),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(false),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(true)
    }

    /// Tells the other end why TLS failed, if the socket takes it at once.
    pub fn send_alert(&mut self) {
        while self.session().wants_write() && self.step(Then::Nothing, &mut |_| Ok(())).is_ok() {}
        let _ = self.flush();
    }

    fn advance(&mut self, then: Then<'_>, sink: Sink<'_>) -> Result<(), WireError> {
        while self.step(then, sink)? {}
        Ok(())
    }

    fn step(&mut self, then: Then<'_>, sink: Sink<'_>) -> Result<bool, WireError> {
        let (records, out) = (self.incoming.filled(), &mut self.outgoing);
        let (discard, result) = match &mut self.tls {
            Tls::Dialler(tls) => {
                let UnbufferedStatus { discard, state } = tls.process_tls_records(records);
                (discard, act(state, then, sink, out))
            }
            Tls::Listener(tls) => {
                let UnbufferedStatus { discard, state } = tls.process_tls_records(records);
                (discard, act(state, then, sink, out))
            }
        };
        self.incoming.consume(discard);
        result
    }
}

/// Does what rustls asks for. Returns whether it has more to ask.
fn act<Side>(
    state: Result<ConnectionState<'_, '_, Side>, rustls::Error>,
    then: Then<'_>,
    sink: Sink<'_>,
    out: &mut Buffer,
) -> Result<bool, WireError> {
    const CANNOT_ENCRYPT: WireError = WireError::Protocol("TLS cannot encrypt");
    match (state?, then) {
        (ConnectionState::ReadTraffic(mut traffic), _) => {
            while let Some(record) = traffic.next_record() {
                sink(record?.payload)?;
            }
        }
        (ConnectionState::EncodeTlsData(mut message), _) => {
            let Err(EncodeError::InsufficientSize(size)) = message.encode(&mut []) else {
                return Err(CANNOT_ENCRYPT);
            };
            out.end += message.encode(out.room(size.required_size)).or(Err(CANNOT_ENCRYPT))?;
        }
        (ConnectionState::TransmitTlsData(queued), _) => queued.done(),
        (ConnectionState::BlockedHandshake | ConnectionState::WriteTraffic(_), Then::Nothing) => {
            return Ok(false);
        }
        (ConnectionState::WriteTraffic(mut traffic), Then::Seal(bytes)) => {
            // 22 bytes a record, and perhaps a key update.
            let room = out.room(bytes.len() + bytes.len() / 512 + 256);
            out.end += traffic.encrypt(bytes, room).or(Err(CANNOT_ENCRYPT))?;
            return Ok(false);
        }
        (ConnectionState::WriteTraffic(mut traffic), Then::SayGoodbye) => {
            out.end += traffic.queue_close_notify(out.room(256)).or(Err(CANNOT_ENCRYPT))?;
            return Ok(false);
        }
        (ConnectionState::PeerClosed | ConnectionState::Closed, _) => {
            return Err(WireError::Closed);
        }
        _ => return Err(CANNOT_ENCRYPT),
    }
    Ok(true)
}

impl Drop for Wire {
    /// The task that polls the socket holds it open a little longer.
    fn drop(&mut self) {
        let _ = self.socket.shutdown(Shutdown::Both);
    }
}
