//! A party's links, as the protocols use them: control messages by topic, and lists of tensors.
//!
//! Every wait has an absolute deadline, and no length is taken from the network. A peer that sends
//! an unknown or repeated control message is not heard again, which is no more than it could have
//! had by falling silent.
//!
//! The messages of the checks come once for each checkpoint, and are told apart by counting. Each
//! opening needs every server, so an honest one is never more than one checkpoint ahead.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::convert::Infallible;
use std::future::pending;

use futures_util::future::join_all;
use tetrad_bytecode::{Interface, Kind, Party, Phase, SlotType};
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};
use zeroize::Zeroize;

use super::error::name;
use super::message::{Header, Topic};
use super::report::Meter;
use super::values::dealers;
use super::{Error, Finding, Lapse};
use crate::exec::Tensor;
use crate::transport::{Channel, Peer, Transport};

/// Tensors travel in frames of this size, small enough to stay in the cache.
const FRAME_BYTES: usize = 1 << 17;

pub(crate) struct Links<'a, T> {
    pub transport: &'a T,
    pub interface: &'a Interface,
    pub meter: Meter,
    me: Peer,
    /// This party has one too, for what it has broadcast.
    inboxes: BTreeMap<Peer, Inbox>,
    listens_to_all: Cell<bool>,
    checkpoints_passed: Cell<u64>,
    changed: Notify,
}

#[derive(Default)]
struct Inbox {
    /// Bodies by header byte and checkpoint.
    messages: RefCell<BTreeMap<(u8, u64), Vec<u8>>>,
    /// How many have come with each header.
    counts: RefCell<BTreeMap<u8, u64>>,
    ended: RefCell<Option<Lapse>>,
    /// Bytes of tensors that were asked for, and read so far.
    expected: Cell<usize>,
    read: Cell<usize>,
}

impl<'a, T: Transport> Links<'a, T> {
    pub fn new(transport: &'a T, interface: &'a Interface, me: Peer) -> Self {
        let clients = clients(interface).filter(|_| matches!(me, Peer::Server(_)));
        let peers = Party::ALL.map(Peer::Server).into_iter().chain(clients).chain([me]);
        let inboxes = peers.map(|peer| (peer, Inbox::default())).collect();
        let (meter, (listens_to_all, checkpoints_passed, changed)) =
            (Meter::new(), Default::default());
        Links {
            transport,
            interface,
            meter,
            me,
            inboxes,
            listens_to_all,
            checkpoints_passed,
            changed,
        }
    }

    /// Those that this party has been through. A `break` may have skipped others.
    pub fn checkpoints_passed(&self) -> u64 {
        self.checkpoints_passed.get()
    }

    /// Moves on to the next checkpoint's messages.
    pub fn pass_checkpoint(&self) {
        self.checkpoints_passed.update(|passed| passed + 1);
        for inbox in self.inboxes.values() {
            inbox.messages.borrow_mut().retain(|&(header, of), _| of >= self.key(header).1);
        }
    }

    /// Where the message with this header that counts now is filed.
    fn key(&self, header: u8) -> (u8, u64) {
        (header, if Header::repeats(header) { self.checkpoints_passed.get() } else { 0 })
    }

    /// Runs a whole protocol while reading every peer's control messages, then closes the links.
    pub async fn attend<R>(
        &self,
        protocol: impl Future<Output = Result<R, Error>>,
    ) -> Result<R, Error> {
        // Reading comes first, so that a message that is here is never found late.
        let result = tokio::select! {
            biased;
            never = self.read_all() => match never {},
            result = protocol => result,
        };
        if let Err(error) = &result {
            let blamed = match error {
                Error::Aborted(finding) => finding.lost_server(),
                _ => None,
            };
            for &peer in self.inboxes.keys().filter(|&&peer| peer != self.me) {
                self.send(peer, Topic::Leaving, blamed.map(|party| party as u8).as_slice());
            }
        }
        self.transport.close().await;
        result
    }

    async fn read_all(&self) -> Infallible {
        let dealers = &dealers(self.interface);
        let peers = self.inboxes.iter().filter(|&(&peer, _)| peer != self.me);
        join_all(peers.map(|(&peer, inbox)| async move {
            // A client that only gets outputs may connect late, so nobody waits for it early.
            if matches!(peer, Peer::Client(_)) && !dealers.contains_key(&peer) {
                self.until(|| self.listens_to_all.get().then_some(())).await;
            }
            let Err(fault) = self.read_from(peer, inbox).await;
            inbox.ended.replace(Some(fault));
            self.changed.notify_waiters();
        }))
        .await;
        pending().await
    }

    /// Starts to read from the clients that give no inputs.
    pub fn listen_to_all(&self) {
        self.listens_to_all.set(true);
        self.changed.notify_waiters();
    }

    async fn read_from(&self, peer: Peer, inbox: &Inbox) -> Result<Infallible, Lapse> {
        loop {
            let frame = self.transport.receive(peer, Channel::Control).await?;
            let (&header, body) = frame.split_first().ok_or(Lapse::Malformed)?;
            if header == Header::from(Topic::Leaving).byte() {
                return Err(Lapse::Left(body.first().and_then(|&i| Party::from_index(i.into()))));
            }
            let is_expected = match peer {
                Peer::Server(_) => Header::is_valid(header),
                Peer::Client(_) => [Topic::Hello, Topic::Received]
                    .map(|it| Header::from(it).byte())
                    .contains(&header),
            };
            let mut counts = inbox.counts.borrow_mut();
            let (count, (_, now)) = (counts.entry(header).or_default(), self.key(header));
            if !is_expected || *count > now + u64::from(Header::repeats(header)) {
                return Err(Lapse::Malformed);
            }
            // An echo may come after its checkpoint.
            if *count >= now {
                self.file(inbox, (header, *count), body);
            }
            *count += 1;
        }
    }

    /// False if there is such a message already.
    fn file(&self, inbox: &Inbox, key: (u8, u64), body: &[u8]) -> bool {
        let mut messages = inbox.messages.borrow_mut();
        let is_new = !messages.contains_key(&key);
        if is_new {
            messages.insert(key, body.to_vec());
            self.changed.notify_waiters();
        }
        is_new
    }

    pub fn send(&self, to: impl Into<Peer>, header: impl Into<Header>, body: &[u8]) {
        let (to, header) = (to.into(), header.into());
        self.meter.count_bytes(header.phase(), to, 1 + body.len());
        self.transport.send(to, Channel::Control, [&[header.byte()], body].concat());
    }

    /// Sends to several servers and keeps a copy, unless this was done for this header before.
    pub fn publish(&self, to: impl Iterator<Item = Party>, header: Header, body: &[u8]) {
        if self.file(&self.inboxes[&self.me], self.key(header.byte()), body) {
            to.for_each(|party| self.send(party, header, body));
        }
    }

    /// A message that has already come.
    pub fn peek(&self, from: impl Into<Peer>, header: impl Into<Header>) -> Option<Vec<u8>> {
        self.inboxes[&from.into()].messages.borrow().get(&self.key(header.into().byte())).cloned()
    }

    /// Wipes a message that held secrets.
    pub fn forget(&self, from: Party, topic: Topic) {
        let mut messages = self.inboxes[&from.into()].messages.borrow_mut();
        messages.entry(self.key(Header::from(topic).byte())).and_modify(Zeroize::zeroize);
    }

    pub async fn receive(
        &self,
        from: impl Into<Peer>,
        header: impl Into<Header>,
        deadline: Instant,
    ) -> Result<Vec<u8>, Lapse> {
        let (from, header) = (from.into(), header.into());
        let news = self.until(|| self.peek(from, header).map(Ok).or(self.ended(from).map(Err)));
        timeout_at(deadline, news).await.unwrap_or(Err(Lapse::Late))
    }

    /// A message of a fixed length.
    pub async fn receive_array<const N: usize>(
        &self,
        from: Party,
        topic: Topic,
        deadline: Instant,
    ) -> Result<[u8; N], Lapse> {
        self.receive(from, topic, deadline).await?.try_into().map_err(|_| Lapse::Malformed)
    }

    /// Waits for the link to some server to end.
    pub async fn first_lost(&self) -> Party {
        self.until(|| Party::ALL.into_iter().find(|&party| self.ended(party).is_some())).await
    }

    /// Waits for the links to two servers to end.
    pub async fn until_two_have_left(&self) {
        self.until(|| Party::ALL.into_iter().filter(|&it| self.ended(it).is_some()).nth(1)).await;
    }

    async fn until<R>(&self, look: impl Fn() -> Option<R>) -> R {
        loop {
            match look() {
                Some(found) => return found,
                None => self.changed.notified().await,
            }
        }
    }

    pub fn ended(&self, peer: impl Into<Peer>) -> Option<Lapse> {
        self.inboxes[&peer.into()].ended.borrow().clone()
    }

    /// The loss of this peer, unless it is still here or left of its own accord.
    pub fn loss_of(&self, peer: impl Into<Peer>) -> Option<Finding> {
        let peer = peer.into();
        let fault = self.ended(peer).filter(|fault| !matches!(fault, Lapse::Left(_)))?;
        Some(Finding::Failed { peer: name(self.interface, peer), fault })
    }

    /// What one server says of another, or better what this party saw itself.
    pub fn hearsay(&self, by: Party, about: Party) -> Finding {
        self.loss_of(about).unwrap_or(Finding::Reported { by, about })
    }

    /// Traces a peer's fault to the server that was lost first.
    pub fn explain(&self, peer: Party, fault: Lapse) -> Finding {
        let fault =
            if let Lapse::Lost(_) = fault { self.ended(peer).unwrap_or(fault) } else { fault };
        match fault {
            Lapse::Left(Some(about)) => self.hearsay(peer, about),
            fault => Finding::Failed { peer: peer.to_string(), fault },
        }
    }

    /// The loss of a trusted party, who may have seen the inputs all the same.
    pub fn unfinished(&self, trusted: Party, fault: Lapse) -> Error {
        let cause = Box::new(self.explain(trusted, fault));
        Error::Aborted(Finding::Unfinished { trusted, cause })
    }

    /// Sends tensors end to end. It gives up on a peer that is lost, or has not read them in time.
    pub async fn send_tensors(&self, to: Peer, phase: Phase, tensors: &[Tensor], by: Instant) {
        let mut pieces = tensors.iter().map(Tensor::bytes).filter(|bytes| !bytes.is_empty());
        let mut rest = pieces.next();
        while rest.is_some() {
            let is_small = rest.is_some_and(|bytes| bytes.len() < FRAME_BYTES);
            let mut frame = if is_small { Vec::new() } else { self.transport.buffer() };
            while let Some(bytes) = rest.filter(|_| frame.len() < FRAME_BYTES) {
                let (head, tail) = bytes.split_at(bytes.len().min(FRAME_BYTES - frame.len()));
                frame.extend_from_slice(head);
                rest = if tail.is_empty() { pieces.next() } else { Some(tail) };
            }
            let ready = timeout_at(by, self.transport.ready(to, Channel::Shares)).await;
            // A peer with a majority may have left without this copy, which still counts as sent.
            self.meter.count_bytes(phase, to, frame.len());
            if !matches!(ready, Ok(Ok(()))) {
                return;
            }
            self.transport.send(to, Channel::Shares, frame);
        }
    }

    /// The next tensors from a peer. If the future is dropped, the next call skips them.
    pub fn receive_tensors(
        &self,
        from: Peer,
        types: Vec<SlotType>,
        deadline: Instant,
    ) -> impl Future<Output = Result<Result<Vec<Tensor>, Lapse>, Error>> {
        let inbox = &self.inboxes[&from];
        let start = inbox.expected.get();
        inbox.expected.set(start + wire_bytes(&types));
        async move {
            let blank = |ty: &SlotType| Tensor::build(ty.kind, ty.len, |_| {});
            let mut tensors = types.iter().map(blank).collect::<Result<Vec<_>, _>>()?;
            let filled = timeout_at(deadline, self.fill(from, start, &mut tensors)).await;
            Ok(filled.unwrap_or(Err(Lapse::Late)).map(|()| tensors))
        }
    }

    async fn fill(&self, from: Peer, start: usize, tensors: &mut [Tensor]) -> Result<(), Lapse> {
        let inbox = &self.inboxes[&from];
        let (mut frame, mut used) = (Vec::new(), 0);
        for tensor in tensors {
            let (mut filled, size) = (0, tensor.bytes().len());
            while filled < size {
                if used >= frame.len() {
                    self.transport.recycle(std::mem::take(&mut frame));
                    frame = self.transport.receive(from, Channel::Shares).await?;
                    used = start.saturating_sub(inbox.read.get());
                    inbox.read.set(inbox.read.get() + frame.len());
                    continue;
                }
                let piece = &frame[used..][..(frame.len() - used).min(size - filled)];
                let copy = |words: &mut [u64]| {
                    bytemuck::cast_slice_mut(words)[filled..][..piece.len()].copy_from_slice(piece);
                };
                tensor.modify(copy).expect("a tensor with no clone is changed in place");
                (filled, used) = (filled + piece.len(), used + piece.len());
            }
        }
        if used < frame.len() { Err(Lapse::Malformed) } else { Ok(()) }
    }
}

pub(crate) fn clients(interface: &Interface) -> impl Iterator<Item = Peer> + use<> {
    (0..=u16::MAX).take(interface.clients.len()).map(Peer::Client)
}

pub(crate) fn wire_bytes(types: &[SlotType]) -> usize {
    let bytes = |ty: &SlotType| match ty.kind {
        Kind::Bit => ty.len.div_ceil(8),
        kind => 8 * kind.words(ty.len),
    };
    types.iter().map(bytes).sum()
}

impl From<Party> for Peer {
    fn from(party: Party) -> Peer {
        Peer::Server(party)
    }
}
