//! From a TCP connection to an authenticated wire: the TLS handshake, then one greeting each way.
//!
//! A greeting is a 16-bit length and lines of text. Its first line is the version in every release,
//! so that any two can tell each other apart.

use std::net::TcpStream;
use std::sync::Arc;

use tokio::io::unix::AsyncFd;

use super::Fingerprint;
use super::wire::{Tls, Wire, WireError};

/// A listener's answers.
pub(super) mod answer {
    pub const WELCOME: &str = "welcome";
    pub const TAKEN: &str = "taken";
    pub const MISNAMED: &str = "misnamed";
    pub const NOT_EXPECTED: &str = "not expected";
    /// The version or the purpose differs, which the dialler can see for itself.
    pub const DIFFERENT: &str = "different";
}

pub(super) struct Greeting {
    pub version: String,
    pub purpose: String,
    /// The dialler's name, or the listener's answer.
    pub word: String,
}

/// A connection that is not yet a link.
pub(super) struct Caller {
    pub socket: AsyncFd<Arc<TcpStream>>,
    pub wire: Wire,
    /// What has been decrypted and not used.
    pub early: Vec<u8>,
    pub is_loopback: bool,
}

impl Caller {
    pub fn new(stream: tokio::net::TcpStream, tls: Tls) -> Result<Caller, WireError> {
        stream.set_nodelay(true)?;
        let is_loopback = stream.peer_addr()?.ip().to_canonical().is_loopback();
        // Some defaults, such as BBR, pace packets by timer, which only slows loopback down.
        #[cfg(target_os = "linux")]
        if is_loopback {
            let _ = socket2::SockRef::from(&stream).set_tcp_congestion(b"reno");
        }
        let stream = Arc::new(stream.into_std()?);
        let socket = register(stream.clone())?;
        Ok(Caller { socket, wire: Wire::new(stream, tls), early: Vec::new(), is_loopback })
    }

    /// Completes the handshake, and returns the certificate whose key the other end holds.
    pub async fn handshake(&mut self) -> Result<Fingerprint, WireError> {
        self.wire.start()?;
        while self.wire.session().is_handshaking() {
            self.exchange().await?;
        }
        let certificate = self.wire.session().peer_certificates().and_then(<[_]>::first);
        certificate.map(Fingerprint::of).ok_or(WireError::Protocol("no certificate"))
    }

    /// Queues our greeting.
    pub fn greet(
        &mut self,
        Greeting { version, purpose, word }: &Greeting,
    ) -> Result<(), WireError> {
        let text = format!("{version}\n{purpose}\n{word}");
        let length = u16::try_from(text.len()).or(Err(WireError::Protocol("an overlong name")))?;
        self.wire.seal(&[&length.to_le_bytes(), text.as_bytes()].concat())
    }

    pub async fn greeting(&mut self) -> Result<Greeting, WireError> {
        loop {
            if let Some((length, rest)) = self.early.split_first_chunk()
                && let Some((text, rest)) =
                    rest.split_at_checked(u16::from_le_bytes(*length).into())
            {
                let text = String::from_utf8_lossy(text).into_owned();
                self.early = rest.to_vec();
                // These words may reach a terminal.
                let mut lines = text.split('\n').map(|line| line.replace(char::is_control, "?"));
                let [version, purpose, word] = [(); 3].map(|()| lines.next().unwrap_or_default());
                return Ok(Greeting { version: version.chars().take(80).collect(), purpose, word });
            }
            self.exchange().await?;
        }
    }

    pub async fn flush(&mut self) -> Result<(), WireError> {
        while !self.wire.flush()? {
            self.socket.writable().await?.clear_ready();
        }
        Ok(())
    }

    /// Sends what is queued, and reads once.
    async fn exchange(&mut self) -> Result<(), WireError> {
        self.flush().await?;
        let mut readable = self.socket.readable().await?;
        let before = self.early.len();
        let more = self.wire.read(&mut |bytes| {
            self.early.extend_from_slice(bytes);
            Ok(())
        });
        match more {
            Ok(false) => readable.clear_ready(),
            // Its last words still count. The next read or write meets the end again.
            Err(WireError::Closed) if self.early.len() > before => return Ok(()),
            Err(WireError::Tls(_)) => self.wire.send_alert(),
            _ => {}
        }
        more.map(drop)
    }
}

#[allow(unsafe_code)]
fn register(stream: Arc<TcpStream>) -> std::io::Result<AsyncFd<Arc<TcpStream>>> {
    // SAFETY: the registration owns a reference to the stream, whose descriptor therefore stays
    // open and unchanged for as long as it lasts.
    Ok(unsafe { AsyncFd::register(stream) }?)
}
