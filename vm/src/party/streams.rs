//! The network as a segment sees it: the real links, with the traffic counted and every wait bounded.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use tetrad_bytecode::{Party, Phase};
use tokio::time::{Instant, timeout_at};

use super::links::Links;
use super::schedule::Schedule;
use crate::transport::{Channel, Lost, Peer, Transport};

/// How a segment's waits end.
pub(crate) enum Waits {
    /// With failure, at a deadline.
    Until(Instant),
    /// With failure, at the online deadline of the stretch that the run is in.
    Online(Box<Schedule>),
    /// With failure, once the time spent waiting after `split` adds up to `left`.
    Patient { split: Instant, left: Cell<Duration> },
    /// With success, at `split` or when the receiver is lost. P0 owes the others their streams.
    Regardless { split: Instant },
}

pub(crate) struct Streams<'a, T> {
    links: &'a Links<'a, T>,
    phase: Phase,
    waits: Waits,
    /// For each server, how many more bytes to drop before any are sent.
    dropping: RefCell<[u64; 4]>,
    sent: RefCell<[u64; 4]>,
    /// Whether a wait failed for lack of time.
    is_late: Cell<bool>,
}

/// Drops the whole of a stream.
pub(crate) const ALL_BYTES: u64 = u64::MAX;

impl<'a, T: Transport> Streams<'a, T> {
    pub fn new(links: &'a Links<'a, T>, phase: Phase, waits: Waits) -> Self {
        let (dropping, sent, is_late) = Default::default();
        Streams { links, phase, waits, dropping, sent, is_late }
    }

    /// Drops this many of the coming bytes for each server. Returns how many were sent so far.
    pub fn drop_next(&self, bytes: [u64; 4]) -> [u64; 4] {
        self.dropping.replace(bytes);
        *self.sent.borrow()
    }

    pub fn is_late(&self) -> bool {
        self.is_late.get()
    }

    async fn bounded<R>(&self, wait: impl Future<Output = Result<R, Lost>>) -> Result<R, Lost> {
        let result = match &self.waits {
            Waits::Until(deadline) | Waits::Regardless { split: deadline } => {
                timeout_at(*deadline, wait).await
            }
            Waits::Online(schedule) => {
                let later = schedule.delay(self.links.checkpoints_passed());
                timeout_at(schedule.online + later, wait).await
            }
            Waits::Patient { split, left } => {
                let since = Instant::now().max(*split);
                let _charge = Charge { left, since };
                timeout_at(since + left.get(), wait).await
            }
        };
        self.is_late.set(result.is_err());
        result.unwrap_or(Err(Lost::Silent))
    }
}

/// Takes a wait's length off the patience, even if the wait is cancelled.
struct Charge<'a> {
    left: &'a Cell<Duration>,
    since: Instant,
}

impl Drop for Charge<'_> {
    fn drop(&mut self) {
        self.left.set(self.left.get().saturating_sub(self.since.elapsed()));
    }
}

/// Segments speak only to servers.
fn index(peer: Peer) -> usize {
    Party::ALL.iter().position(|&party| peer == party.into()).expect("a segment's peer is a server")
}

impl<T: Transport> Transport for Streams<'_, T> {
    fn send(&self, to: Peer, channel: Channel, mut frame: Vec<u8>) {
        let dropping = &mut self.dropping.borrow_mut()[index(to)];
        let dropped = (*dropping).min(frame.len() as u64);
        *dropping -= dropped;
        frame.drain(..dropped as usize);
        if frame.is_empty() {
            return self.recycle(frame);
        }
        self.sent.borrow_mut()[index(to)] += frame.len() as u64;
        self.links.meter.count_bytes(self.phase, to, frame.len());
        self.links.transport.send(to, channel, frame);
    }

    async fn ready(&self, to: Peer, channel: Channel) -> Result<(), Lost> {
        if self.dropping.borrow()[index(to)] > 0 {
            return Ok(());
        }
        let ready = self.bounded(self.links.transport.ready(to, channel)).await;
        if let Waits::Regardless { .. } = self.waits { Ok(()) } else { ready }
    }

    async fn receive(&self, from: Peer, channel: Channel) -> Result<Vec<u8>, Lost> {
        self.bounded(self.links.transport.receive(from, channel)).await
    }

    async fn close(&self) {}

    fn buffer(&self) -> Vec<u8> {
        self.links.transport.buffer()
    }

    fn recycle(&self, frame: Vec<u8>) {
        self.links.transport.recycle(frame);
    }
}
