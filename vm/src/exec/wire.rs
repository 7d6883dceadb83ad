//! When frames go out and come in.
//!
//! A *partner* is a peer that also sends to us, and may be waiting: it gets what is pending before
//! every wait. Any other peer only listens, so its small messages are batched for a millisecond.

use std::future::{pending, poll_fn};
use std::pin::{Pin, pin};
use std::task::Poll;
use std::time::Duration;

use tetrad_bytecode::{Party, PartySet};
use tokio::time::{Instant, Sleep};

use super::Error;
use super::stream::{FULL_FRAME, Inbox, Outbox};
use crate::transport::{Channel, Lost, Peer, Transport};

const LONGEST_FRAME: usize = 256 << 10;
/// A shorter frame is copied, which keeps the large buffer for the next one.
const COPIED_FRAME: usize = 16 << 10;
const BATCHING: Duration = Duration::from_millis(1);
/// After waiting this long for one peer we read the others too, as they may be holding it up.
const PATIENCE: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Streams {
    pub outboxes: [Outbox; 4],
    pub inboxes: [Inbox; 4],
}

pub(super) struct Wire<'a, T> {
    pub streams: Streams,
    transport: &'a T,
    channel: Channel,
    sent: &'a mut [u64; 4],
    /// The bytes still to come from each peer. Nothing is read beyond them.
    expected: [u64; 4],
    /// Kept until that peer's bytes are needed.
    lost: [Option<Lost>; 4],
    /// Peers that were sent a frame since they were last known to have room.
    unchecked: PartySet,
    batch_timer: Option<Pin<Box<Sleep>>>,
    batching: bool,
}

impl<'a, T: Transport> Wire<'a, T> {
    pub fn new(
        transport: &'a T,
        channel: Channel,
        expected: [u64; 4],
        sent: &'a mut [u64; 4],
    ) -> Self {
        Wire {
            streams: Streams::default(),
            transport,
            channel,
            sent,
            expected,
            lost: Default::default(),
            unchecked: PartySet::NONE,
            batch_timer: None,
            batching: false,
        }
    }

    fn those(test: impl Fn(usize) -> bool) -> PartySet {
        PartySet::from_bits((0..4).map(|index| u8::from(test(index)) << index).sum())
    }

    pub fn partners(&self) -> PartySet {
        Self::those(|index| self.expected[index] > 0 && self.lost[index].is_none())
    }

    /// The peers for which bytes are pending.
    pub fn owed(&self) -> PartySet {
        Self::those(|index| !self.streams.outboxes[index].frame.is_empty())
    }

    /// Hands what is pending for these peers to the transport.
    pub fn flush(&mut self, peers: PartySet) {
        for peer in peers.intersection(self.owed()).iter() {
            let frame = &mut self.streams.outboxes[peer.index()].frame;
            let send = |frame| self.transport.send(Peer::Server(peer), self.channel, frame);
            self.sent[peer.index()] += frame.len() as u64;
            self.unchecked = self.unchecked.with(peer);
            if (COPIED_FRAME..=LONGEST_FRAME).contains(&frame.len()) {
                send(std::mem::take(frame));
                *frame = self.transport.buffer();
                frame.clear();
                if frame.capacity() < LONGEST_FRAME {
                    *frame = Vec::with_capacity(LONGEST_FRAME);
                }
            } else {
                frame.chunks(FULL_FRAME).for_each(|chunk| send(chunk.to_vec()));
                frame.clear();
            }
        }
    }

    /// After a verdict nothing that was sent is unread, so no wait for room can follow from it.
    pub fn forget_sent(&mut self) {
        self.unchecked = PartySet::NONE;
    }

    /// Waits until every peer that was sent something has room for more.
    ///
    /// P1 and P2 each send a whole sweep before they receive, so we keep reading meanwhile.
    pub async fn wait_for_room(&mut self) -> Result<(), Error> {
        let (transport, channel) = (self.transport, self.channel);
        self.recycle();
        for peer in self.unchecked.iter() {
            let mut ready = pin!(transport.ready(Peer::Server(peer), channel));
            let mut outcome = poll_fn(|cx| Poll::Ready(ready.as_mut().poll(cx))).await;
            while outcome.is_pending() {
                self.flush(PartySet::ALL.without(peer));
                tokio::select! {
                    biased;
                    result = &mut ready => outcome = Poll::Ready(result),
                    (from, frame) = next_frame(transport, channel, self.partners()) => {
                        self.accept(from, frame);
                    }
                }
            }
            if let Poll::Ready(Err(cause)) = outcome {
                return Err(Error::Lost { peer, cause });
            }
            self.unchecked = self.unchecked.without(peer);
        }
        Ok(())
    }

    /// Waits until `bits` more bits of a peer's stream are here.
    pub async fn wait_for_bits(&mut self, peer: Party, bits: usize) -> Result<(), Error> {
        let (transport, channel) = (self.transport, self.channel);
        self.recycle();
        self.flush(self.partners());
        if !self.batching && !self.owed().is_empty() {
            let due = Instant::now() + BATCHING;
            match &mut self.batch_timer {
                Some(timer) => timer.as_mut().reset(due),
                None => self.batch_timer = Some(Box::pin(tokio::time::sleep_until(due))),
            }
            self.batching = true;
        }
        let mut read_from = PartySet::of(&[peer]);
        while !self.streams.inboxes[peer.index()].has(bits) {
            if let Some(cause) = self.lost[peer.index()].clone() {
                return Err(Error::Lost { peer, cause });
            }
            let partners = self.partners();
            read_from = read_from.intersection(partners);
            let timer = &mut self.batch_timer;
            tokio::select! {
                biased;
                (from, frame) = next_frame(transport, channel, read_from) => self.accept(from, frame),
                _ = async { timer.as_mut()?.await; Some(()) }, if self.batching => {
                    self.batching = false;
                    self.flush(PartySet::ALL);
                }
                () = async { tokio::time::sleep(PATIENCE).await }, if read_from != partners => {
                    read_from = partners;
                }
            }
        }
        Ok(())
    }

    fn accept(&mut self, from: Party, frame: Result<Vec<u8>, Lost>) {
        let index = from.index();
        match frame {
            Ok(frame) => {
                self.expected[index] = self.expected[index].saturating_sub(frame.len() as u64);
                self.streams.inboxes[index].accept(frame);
            }
            Err(cause) => self.lost[index] = Some(cause),
        }
    }

    pub fn recycle(&mut self) {
        for inbox in &mut self.streams.inboxes {
            inbox.spent.drain(..).for_each(|frame| self.transport.recycle(frame));
        }
    }
}

/// The next frame from any of `peers`.
async fn next_frame(
    transport: &impl Transport,
    channel: Channel,
    peers: PartySet,
) -> (Party, Result<Vec<u8>, Lost>) {
    let from = async |peer| (peer, transport.receive(Peer::Server(peer), channel).await);
    tokio::select! {
        biased;
        frame = from(Party::P0), if peers.contains(Party::P0) => frame,
        frame = from(Party::P1), if peers.contains(Party::P1) => frame,
        frame = from(Party::P2), if peers.contains(Party::P2) => frame,
        frame = from(Party::P3), if peers.contains(Party::P3) => frame,
        else => pending().await,
    }
}
