//! A party that runs the honest code behind a transport that tampers with it.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::future::pending;
use std::time::Duration;

use futures_util::future::join_all;
use tetrad_vm::session::{Error, Report};
pub use tetrad_vm::testing::Topic;
use tetrad_vm::transport::{Channel, Lost, MAX_FRAME, Peer, Transport};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep_until};

use super::{Job, Run};

/// A place in what one party sends to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Place {
    /// A byte of each control message with this first byte.
    Message { header: u8, byte: usize },
    /// Of only one of them, as some come at every checkpoint.
    Nth { header: u8, nth: usize, byte: usize },
    /// A byte of a stream, however that is cut into frames.
    Stream { channel: Channel, byte: usize },
}

impl Place {
    /// The first byte of a message's body.
    pub fn body(topic: Topic) -> Place {
        Place::Message { header: topic.header(), byte: 1 }
    }
}

/// What to do at a place. All but the first two act on the whole frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Act {
    Xor(u8),
    /// Adds to the little-endian word that starts here.
    Add(u64),
    /// Puts other bytes in place of all from here to the end of the frame.
    Rewrite(Vec<u8>),
    /// Pads the frame to the largest that a link carries.
    Inflate,
    Drop,
    Replay,
    /// Holds it back, and all that follows on its channel.
    Delay(Duration),
    /// The same, until this long after the start.
    Until(Duration),
    /// Sends it byte by byte, with this pause before each. A control message is only delayed.
    Drip(Duration),
    /// Sends this peer nothing more, and keeps the link open.
    Stall,
    /// Sends nobody anything more.
    Freeze,
    /// Reads only control messages from this peer from now on.
    StopReading,
    /// The same, until this long after the start.
    ReadFrom(Duration),
    Disconnect,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Deviation {
    pub to: Peer,
    pub place: Place,
    pub act: Act,
}

pub fn deviation(to: impl Into<Peer>, place: Place, act: Act) -> Deviation {
    Deviation { to: to.into(), place, act }
}

/// A frame as the honest code sent or got it.
#[derive(Clone, Debug)]
pub struct Frame {
    pub time: Duration,
    pub peer: Peer,
    pub channel: Channel,
    /// Where it starts in its stream, or how many control messages with its first byte came before.
    pub offset: usize,
    pub bytes: Vec<u8>,
    /// Whether a deviation struck it.
    pub is_struck: bool,
}

impl Frame {
    /// Whether this is a message or an echo on that topic.
    pub fn is(&self, topic: Topic) -> bool {
        self.channel == Channel::Control && topic.covers(self.bytes[0])
    }

    pub fn place(&self, byte: usize) -> Place {
        match self.channel {
            Channel::Control => Place::Nth { header: self.bytes[0], nth: self.offset, byte },
            channel => Place::Stream { channel, byte: self.offset + byte },
        }
    }

    fn find(&self, place: Place) -> Option<usize> {
        let (place, byte) = match place {
            Place::Message { header, byte } => {
                (Place::Nth { header, nth: self.offset, byte }, byte)
            }
            Place::Nth { byte, .. } => (place, byte),
            Place::Stream { byte, .. } => (place, byte.checked_sub(self.offset)?),
        };
        (byte < self.bytes.len() && self.place(byte) == place).then_some(byte)
    }
}

/// All that one party sent and got.
#[derive(Clone, Debug, Default)]
pub struct View {
    pub sent: Vec<Frame>,
    pub received: Vec<Frame>,
}

/// The bytes of some frames that belong to one stream, end to end.
pub fn stream(frames: &[Frame], peer: impl Into<Peer>, channel: Channel) -> Vec<u8> {
    let peer = peer.into();
    let frames = frames.iter().filter(|frame| (frame.peer, frame.channel) == (peer, channel));
    frames.flat_map(|frame| frame.bytes.iter().copied()).collect()
}

type HeldFrame = (Peer, Channel, Vec<u8>);

/// With an empty plan it only records.
pub struct Adversary<'a, T> {
    inner: &'a T,
    plan: &'a [Deviation],
    start: Instant,
    view: RefCell<View>,
    /// Frames that are held back, by time and order.
    outbox: RefCell<BTreeMap<(Instant, usize), HeldFrame>>,
    queued: Cell<usize>,
    busy_until: RefCell<BTreeMap<(Peer, Channel), Instant>>,
    stalled: RefCell<BTreeSet<Peer>>,
    /// The peers that are not read, and until when.
    unread: RefCell<BTreeMap<Peer, Option<Instant>>>,
    is_frozen: Cell<bool>,
    must_disconnect: Cell<bool>,
    changed: Notify,
}

impl<'a, T: Transport> Adversary<'a, T> {
    pub fn new(inner: &'a T, plan: &'a [Deviation]) -> Self {
        let (view, outbox, queued, busy_until, stalled, unread) = Default::default();
        let (is_frozen, must_disconnect, changed) = Default::default();
        #[rustfmt::skip]
        let adversary = Adversary {
            inner, plan, start: Instant::now(), view, outbox, queued, busy_until, stalled, unread,
            is_frozen, must_disconnect, changed,
        };
        adversary
    }

    /// Plays one party of a job. A party that deviates never hangs up unless its plan says so.
    pub async fn play(
        job: &Job<'_>,
        peer: Peer,
        inner: &'a T,
        plan: &'a [Deviation],
    ) -> (Result<Report, Error>, View) {
        let adversary = [Adversary::new(inner, plan)];
        let (result, [view]) = Adversary::serve(&adversary, job.play(peer, &adversary[0])).await;
        (result, view)
    }

    /// Runs a party that uses these transports, and sends all that they hold back.
    pub async fn serve<R, const N: usize>(
        transports: &[Self; N],
        party: impl Future<Output = R>,
    ) -> (R, [View; N]) {
        let deliver =
            |until_empty| join_all(transports.iter().map(move |it| it.deliver(until_empty)));
        let result = tokio::select! {
            biased;
            result = party => result,
            _ = deliver(false) => unreachable!(),
        };
        deliver(true).await;
        (result, transports.each_ref().map(|it| it.view.take()))
    }

    async fn deliver(&self, until_empty: bool) {
        loop {
            if self.must_disconnect.take() {
                self.inner.close().await;
            }
            let next = self.outbox.borrow().keys().next().copied();
            match next {
                None if until_empty => return,
                None => self.changed.notified().await,
                Some(key) if key.0 > Instant::now() => tokio::select! {
                    biased;
                    () = self.changed.notified() => {}
                    () = sleep_until(key.0) => {}
                },
                Some(key) => {
                    let (to, channel, frame) = self.outbox.borrow_mut().remove(&key).unwrap();
                    self.inner.send(to, channel, frame);
                }
            }
        }
    }

    /// Sends a frame `pause` after the one before it on its channel.
    fn post(&self, to: Peer, channel: Channel, pause: Duration, frame: Vec<u8>) {
        if frame.is_empty() || self.is_frozen.get() || self.stalled.borrow().contains(&to) {
            return;
        }
        let mut busy = self.busy_until.borrow_mut();
        if pause.is_zero() && !busy.contains_key(&(to, channel)) {
            return self.inner.send(to, channel, frame);
        }
        let time = busy.entry((to, channel)).or_insert_with(Instant::now);
        *time = Instant::now().max(*time) + pause;
        self.queued.set(self.queued.get() + 1);
        self.outbox.borrow_mut().insert((*time, self.queued.get()), (to, channel, frame));
        self.changed.notify_one();
    }

    fn record(&self, frames: &[Frame], peer: Peer, channel: Channel, bytes: &[u8]) -> Frame {
        let is_control = channel == Channel::Control;
        let before = frames.iter().rfind(|it| {
            (it.peer, it.channel) == (peer, channel) && (!is_control || it.bytes[0] == bytes[0])
        });
        let offset = before.map_or(0, |it| it.offset + if is_control { 1 } else { it.bytes.len() });
        let (time, bytes) = (self.start.elapsed(), bytes.to_vec());
        Frame { time, peer, channel, offset, bytes, is_struck: false }
    }
}

impl<T: Transport> Transport for Adversary<'_, T> {
    fn send(&self, to: Peer, channel: Channel, mut bytes: Vec<u8>) {
        let mut frame = self.record(&self.view.borrow().sent, to, channel, &bytes);
        let (mut copies, mut pause, mut piece) = (1, Duration::ZERO, MAX_FRAME);
        for Deviation { place, act, .. } in self.plan.iter().filter(|it| it.to == to) {
            let Some(at) = frame.find(*place).filter(|&at| at < bytes.len()) else { continue };
            frame.is_struck = true;
            match act {
                Act::Xor(mask) => bytes[at] ^= mask,
                Act::Add(error) => {
                    let mut carry = u128::from(*error);
                    for byte in bytes[at..].iter_mut().take(8) {
                        carry += u128::from(*byte);
                        (*byte, carry) = (carry as u8, carry >> 8);
                    }
                }
                Act::Rewrite(rest) => bytes = [&bytes[..at], rest].concat(),
                Act::Inflate => bytes.resize(MAX_FRAME, 0x55),
                Act::Drop => copies = 0,
                Act::Replay => copies = 2,
                Act::Delay(time) => pause = *time,
                Act::Until(time) => pause = time.saturating_sub(self.start.elapsed()),
                Act::Drip(time) if channel == Channel::Control => pause = *time,
                Act::Drip(time) => (pause, piece) = (*time, 1),
                Act::Stall => drop(self.stalled.borrow_mut().insert(to)),
                Act::Freeze => self.is_frozen.set(true),
                Act::StopReading => drop(self.unread.borrow_mut().insert(to, None)),
                Act::ReadFrom(time) => {
                    self.unread.borrow_mut().insert(to, Some(self.start + *time));
                }
                Act::Disconnect => {
                    self.is_frozen.set(true);
                    self.must_disconnect.set(true);
                    self.changed.notify_one();
                }
            }
        }
        self.view.borrow_mut().sent.push(frame);
        for piece in (0..copies).flat_map(|_| bytes.chunks(piece)) {
            self.post(to, channel, pause, piece.to_vec());
        }
    }

    async fn ready(&self, to: Peer, channel: Channel) -> Result<(), Lost> {
        self.inner.ready(to, channel).await
    }

    async fn receive(&self, from: Peer, channel: Channel) -> Result<Vec<u8>, Lost> {
        let unread = self.unread.borrow().get(&from).copied();
        match unread.filter(|_| channel != Channel::Control) {
            Some(None) => pending().await,
            Some(Some(until)) => sleep_until(until).await,
            None => {}
        }
        let bytes = self.inner.receive(from, channel).await?;
        let frame = self.record(&self.view.borrow().received, from, channel, &bytes);
        self.view.borrow_mut().received.push(frame);
        Ok(bytes)
    }

    async fn close(&self) {
        if self.plan.is_empty() {
            self.inner.close().await;
        }
    }
}

/// A run with every party's view of it.
pub struct Observed {
    pub run: Run,
    pub views: BTreeMap<Peer, View>,
}

impl Observed {
    pub fn view(&self, peer: impl Into<Peer>) -> &View {
        &self.views[&peer.into()]
    }

    /// Whether anyone sent anything in the online segment.
    pub fn went_online(&self) -> bool {
        self.run.traffic.keys().any(|&(.., channel)| channel == Channel::Online)
    }
}

impl Job<'_> {
    pub fn observe(&self) -> Observed {
        self.collude(&[])
    }

    pub fn attack(&self, cheater: impl Into<Peer>, plan: &[Deviation]) -> Observed {
        self.collude(&[(cheater.into(), plan)])
    }

    /// Several parties deviate, such as one server and some clients.
    pub fn collude(&self, plans: &[(Peer, &[Deviation])]) -> Observed {
        let views = RefCell::new(BTreeMap::new());
        let run = self.run_each(async |peer, network| {
            let plan = plans.iter().find(|(who, _)| *who == peer).map_or(&[][..], |(_, plan)| plan);
            let (result, view) = Adversary::play(self, peer, &network.socket(peer), plan).await;
            views.borrow_mut().insert(peer, view);
            result
        });
        Observed { run, views: views.take() }
    }
}
