//! One party's links, as a [`Transport`].
//!
//! Frames are encrypted, written, read and decrypted on the caller's thread, by the caller or by
//! one task per link. A second thread only keeps time, so that a long computation neither looks
//! like silence to a peer nor makes a peer look silent.

use std::future::poll_fn;
use std::net::TcpStream;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};
use std::{io, thread};

use tetrad_bytecode::{Lane, Network, Party};
use tokio::io::unix::AsyncFd;
use tokio::task::JoinSet;

use super::framing::channel_in;
use super::inbound::Ends;
use super::link::{Delivery, Link};
use super::local::Presence;
use super::lock;
use super::pool::Pool;
use super::simulate::{self, Pacer};
use super::spin::Spinner;
use crate::transport::{Channel, Lost, MAX_FRAME, Peer, Transport};

/// A peer that reads more slowly than this, in bytes a second, is not waited for at the end.
const SLOWEST_READER: u64 = 1 << 20;

/// How long a client that is done still tries its fourth server.
const LAST_CALL: Duration = Duration::from_secs(2);

/// The four servers' links and then the clients'. A server's own stays vacant.
pub(super) type Links = Arc<[Mutex<Link>]>;

/// A party's connections to the others. It needs a tokio runtime with I/O and time enabled, and
/// is fastest on a single-threaded one.
pub struct Mesh {
    pub(super) links: Links,
    pool: Arc<Pool>,
    timeout: Duration,
    spinner: Spinner,
    pub(super) tasks: JoinSet<()>,
    pub(super) presence: Option<Presence>,
    /// Dropping this ends the thread that keeps time.
    _keeper: mpsc::Sender<()>,
}

impl Mesh {
    pub(super) fn new(
        role: Option<Party>,
        clients: usize,
        timeout: Duration,
        simulate: Option<&Network>,
    ) -> io::Result<Mesh> {
        let pool = Arc::new(Pool::default());
        let pacer = |index| Some(Pacer::new(simulate?.link(role?, Party::from_index(index)?)));
        let ends = |index| match (role, Party::from_index(index)) {
            (None, _) => Ends::ToServer,
            (_, None) => Ends::ToClient,
            _ => Ends::Servers,
        };
        let link = |index| Mutex::new(Link::new(ends(index), pool.clone(), pacer(index)));
        let links: Links = (0..Party::ALL.len() + clients).map(link).collect();
        let (keeper, stop) = mpsc::channel();
        let kept = links.clone();
        thread::Builder::new()
            .name("heartbeat".into())
            .spawn(move || keep(&kept, timeout, &stop))?;
        let (spinner, tasks) = Default::default();
        Ok(Mesh { links, pool, timeout, spinner, tasks, presence: None, _keeper: keeper })
    }

    fn link(&self, peer: Peer) -> Result<&Mutex<Link>, Lost> {
        let index = match peer {
            Peer::Server(party) => party.index(),
            Peer::Client(index) => Party::ALL.len() + usize::from(index),
        };
        self.links.get(index).ok_or(Lost::Absent)
    }

    pub(super) fn send_in(&self, lane: Lane, to: Peer, channel: Channel, frame: Vec<u8>) {
        debug_assert!((1..=MAX_FRAME).contains(&frame.len()), "a frame of {} bytes", frame.len());
        if let Ok(link) = self.link(to) {
            lock(link).send(channel_in(lane, channel), frame);
        }
    }

    pub(super) async fn ready_in(
        &self,
        lane: Lane,
        to: Peer,
        channel: Channel,
    ) -> Result<(), Lost> {
        let link = self.link(to)?;
        poll_fn(|cx| lock(link).poll_ready(channel_in(lane, channel), cx)).await
    }

    pub(super) async fn receive_in(
        &self,
        lane: Lane,
        from: Peer,
        channel: Channel,
    ) -> Result<Vec<u8>, Lost> {
        let link = self.link(from)?;
        let (is_online, channel) = (channel == Channel::Online, channel_in(lane, channel));
        // Only the online phase has many short rounds.
        if is_online && !lock(link).has_news(channel) {
            lock(link).write_now();
            self.links[..Party::ALL.len()].iter().for_each(|other| lock(other).write_now());
            self.spinner.spin(|| {
                let mut link = lock(link);
                link.read();
                link.has_news(channel)
            });
        }
        loop {
            match poll_fn(|cx| lock(link).poll_receive(channel, cx)).await? {
                Delivery::Frame(frame) => return Ok(frame),
                Delivery::NotBefore(due) => simulate::wait_until(due).await,
            }
        }
    }
}

impl Transport for Mesh {
    fn send(&self, to: Peer, channel: Channel, frame: Vec<u8>) {
        self.send_in(Lane::ALL[0], to, channel, frame);
    }

    async fn ready(&self, to: Peer, channel: Channel) -> Result<(), Lost> {
        self.ready_in(Lane::ALL[0], to, channel).await
    }

    async fn receive(&self, from: Peer, channel: Channel) -> Result<Vec<u8>, Lost> {
        self.receive_in(Lane::ALL[0], from, channel).await
    }

    async fn close(&self) {
        self.links.iter().for_each(|link| lock(link).close());
        for server in &self.links[..Party::ALL.len()] {
            lock(server).count_absent(self.timeout.saturating_sub(LAST_CALL));
        }
        let queued = self.links.iter().map(|link| lock(link).queued()).max().unwrap_or(0);
        let patience = Duration::from_secs(queued as u64 / SLOWEST_READER);
        let all_closed = async {
            for link in self.links.iter() {
                poll_fn(|cx| lock(link).poll_closed(cx)).await;
            }
        };
        let _ = tokio::time::timeout(self.timeout.saturating_add(patience), all_closed).await;
        self.links.iter().for_each(|link| lock(link).lose(Lost::Closed));
    }

    fn buffer(&self) -> Vec<u8> {
        self.pool.any()
    }

    fn recycle(&self, frame: Vec<u8>) {
        self.pool.put(frame);
    }
}

impl Drop for Mesh {
    fn drop(&mut self) {
        for link in self.links.iter() {
            let mut link = lock(link);
            link.close();
            link.lose(Lost::Closed);
        }
    }
}

impl std::fmt::Debug for Mesh {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Mesh").finish_non_exhaustive()
    }
}

fn keep(links: &[Mutex<Link>], timeout: Duration, stop: &mpsc::Receiver<()>) {
    let period = (timeout / 10).clamp(Duration::from_millis(1), Duration::from_millis(100));
    let mut last = Instant::now();
    while stop.recv_timeout(period) == Err(RecvTimeoutError::Timeout) {
        // Time during which this process was stopped is not the peers' silence.
        let elapsed = std::mem::replace(&mut last, Instant::now()).elapsed().min(2 * period);
        links.iter().for_each(|link| lock(link).tick(elapsed, timeout));
    }
}

/// Moves a link's bytes whenever its socket allows, for as long as it uses that socket.
pub(super) async fn drive(link: &Mutex<Link>, socket: AsyncFd<Arc<TcpStream>>) {
    poll_fn(|cx| {
        let mut link = lock(link);
        if link.uses(socket.get_ref()) && turn(&mut link, &socket, cx).is_err() {
            link.lose(Lost::Broken("the runtime has shut down".to_owned()));
        }
        if link.uses(socket.get_ref()) { link.watch(cx) } else { Poll::Ready(()) }
    })
    .await;
}

fn turn(link: &mut Link, socket: &AsyncFd<Arc<TcpStream>>, cx: &mut Context<'_>) -> io::Result<()> {
    while let Poll::Ready(mut readable) = socket.poll_read_ready(cx)? {
        // One read a turn, so that a flood starves nobody.
        if link.read() || !link.uses(socket.get_ref()) || readable.ready().is_read_closed() {
            cx.waker().wake_by_ref();
            break;
        }
        readable.clear_ready();
    }
    while link.is_dirty() && link.uses(socket.get_ref()) {
        let Poll::Ready(mut writable) = socket.poll_write_ready(cx)? else { break };
        link.write();
        if link.is_dirty() {
            writable.clear_ready();
        }
    }
    Ok(())
}

#[cfg(test)]
impl Mesh {
    /// Stops all activity and leaves the sockets open, as SIGSTOP would.
    pub(super) fn freeze(&mut self) {
        self.tasks.abort_all();
        self._keeper = mpsc::channel().0;
    }
}
