//! A network in memory, with latency and back-pressure on tokio's clock.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use tetrad_bytecode::Party;
use tetrad_vm::transport::{Channel, Lost, MAX_FRAME, Peer, Transport};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

const CHANNELS: [Channel; 4] = [Channel::Control, Channel::Shares, Channel::Pre, Channel::Online];

/// A sender, a receiver and a channel.
pub type Route = (Peer, Peer, Channel);

#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// One way. With the default of a millisecond, a run's milliseconds are its rounds.
    pub latency: Duration,
    /// `ready` waits while this many bytes are unread.
    pub window: usize,
    /// Of each channel, in each direction.
    pub bytes_per_second: f64,
}

impl Default for Shape {
    fn default() -> Shape {
        Shape {
            latency: Duration::from_millis(1),
            window: 1 << 20,
            bytes_per_second: f64::INFINITY,
        }
    }
}

pub struct Network {
    shape: Shape,
    pipes: BTreeMap<Route, Pipe>,
}

#[derive(Default)]
struct Pipe {
    /// With their times of arrival. An empty frame is the end of the link.
    frames: RefCell<VecDeque<(Instant, Vec<u8>)>>,
    /// When the last frame has left.
    busy_until: Cell<Option<Instant>>,
    unread: Cell<usize>,
    most_unread: Cell<usize>,
    sent: Cell<u64>,
    is_closed: Cell<bool>,
    changed: Notify,
}

impl Network {
    pub fn new(clients: usize, shape: Shape) -> Rc<Network> {
        let peers = peers(clients);
        let pairs = peers.iter().flat_map(|&from| peers.iter().map(move |&to| (from, to)));
        let links = pairs.filter(|pair| !matches!(pair, (Peer::Client(_), Peer::Client(_))));
        let routes = links.flat_map(|(from, to)| CHANNELS.map(|channel| (from, to, channel)));
        let pipes = routes.filter(|(from, to, _)| from != to).map(|it| (it, Pipe::default()));
        Rc::new(Network { shape, pipes: pipes.collect() })
    }

    pub fn socket(self: &Rc<Network>, me: Peer) -> Socket {
        Socket { network: self.clone(), me }
    }

    /// The bytes handed over for each route that had any.
    pub fn traffic(&self) -> BTreeMap<Route, u64> {
        let used = self.pipes.iter().filter(|(_, pipe)| pipe.sent.get() > 0);
        used.map(|(&route, pipe)| (route, pipe.sent.get())).collect()
    }

    /// The most bytes that were ever unread on one route.
    pub fn longest_queue(&self) -> usize {
        self.pipes.values().map(|pipe| pipe.most_unread.get()).max().unwrap_or(0)
    }
}

/// The four servers, then the clients.
pub fn peers(clients: usize) -> Vec<Peer> {
    Party::ALL.map(Peer::Server).into_iter().chain((0..clients as u16).map(Peer::Client)).collect()
}

/// One party's end of a [`Network`].
pub struct Socket {
    network: Rc<Network>,
    me: Peer,
}

impl Socket {
    fn push(&self, pipe: &Pipe, frame: Vec<u8>) {
        if !pipe.is_closed.get() {
            pipe.unread.set(pipe.unread.get() + frame.len());
            pipe.most_unread.set(pipe.most_unread.get().max(pipe.unread.get()));
            let Shape { latency, bytes_per_second, .. } = self.network.shape;
            let start = pipe.busy_until.get().into_iter().fold(Instant::now(), Instant::max);
            let left = start + Duration::from_secs_f64(frame.len() as f64 / bytes_per_second);
            pipe.busy_until.set(Some(left));
            pipe.frames.borrow_mut().push_back((left + latency, frame));
            pipe.changed.notify_waiters();
        }
    }
}

impl Transport for Socket {
    fn send(&self, to: Peer, channel: Channel, frame: Vec<u8>) {
        assert!((1..=MAX_FRAME).contains(&frame.len()), "a frame of {} bytes", frame.len());
        let pipe = &self.network.pipes[&(self.me, to, channel)];
        pipe.sent.set(pipe.sent.get() + frame.len() as u64);
        self.push(pipe, frame);
    }

    async fn ready(&self, to: Peer, channel: Channel) -> Result<(), Lost> {
        let pipe = &self.network.pipes[&(self.me, to, channel)];
        while pipe.unread.get() >= self.network.shape.window {
            if pipe.is_closed.get() {
                return Err(Lost::Closed);
            }
            pipe.changed.notified().await;
        }
        Ok(())
    }

    async fn receive(&self, from: Peer, channel: Channel) -> Result<Vec<u8>, Lost> {
        let pipe = &self.network.pipes[&(from, self.me, channel)];
        loop {
            let next = pipe.frames.borrow().front().map(|(at, frame)| (*at, frame.len()));
            match next {
                None => pipe.changed.notified().await,
                Some((at, _)) if at > Instant::now() => sleep_until(at).await,
                Some((_, 0)) => return Err(Lost::Closed),
                Some((_, len)) => {
                    pipe.unread.set(pipe.unread.get() - len);
                    pipe.changed.notify_waiters();
                    return Ok(pipe.frames.borrow_mut().pop_front().unwrap().1);
                }
            }
        }
    }

    async fn close(&self) {
        for (&(from, to, _), pipe) in &self.network.pipes {
            if from == self.me || to == self.me {
                self.push(pipe, Vec::new());
                pipe.is_closed.set(true);
                pipe.changed.notify_waiters();
            }
        }
    }
}
