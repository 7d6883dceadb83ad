//! One link's channels: queues, credit, liveness and closing. Nothing here waits.
//!
//! A receiver grants credit per channel, and returns it as frames are taken. So the socket can
//! always be read, an unread channel stops only itself, and a peer's frames take bounded memory.
//!
//! A client gets credit for its hello once the server has begun, and on another channel once the
//! server reads there. So until then nothing of the client's has left it, and either may come again.

mod write;

use std::collections::VecDeque;
use std::net::TcpStream;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tetrad_bytecode::Lane;

use super::flow::{CREDIT_LUMP, FIRST_CREDIT, FRAME_COST, Waiters};
use super::framing::{Header, channel_in};
use super::inbound::{Ends, Inbound};
use super::pool::Pool;
use super::simulate::{self, Pacer};
use super::wire::{Wire, WireError};
use crate::transport::{Channel, Lost};

/// All that a client may ever send on `Control`, where it only says hello and goodbye.
pub(super) const CLIENT_CONTROL: usize = 16 << 10;
/// Shorter frames wait for the sender to yield, and share a record and a system call.
const SMALL: usize = 8 << 10;

pub(super) enum Delivery {
    Frame(Vec<u8>),
    /// The next frame is still on a simulated link.
    NotBefore(u64),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    /// The run has not begun, so a peer that leaves may come again.
    Gathering,
    Running,
    Closing,
    SaidGoodbye,
}

pub(super) struct Link {
    ends: Ends,
    wire: Option<Wire>,
    inbound: Inbound,
    stage: Stage,
    lost: Option<Lost>,
    pacer: Option<Pacer>,
    /// Headers and small frames, about to be encrypted together.
    staged: Vec<u8>,
    /// A large frame, and how much of it is encrypted.
    large: Option<(Vec<u8>, usize)>,
    next_channel: usize,
    /// Credit beyond the first that is held back: for the other lanes until they are opened, or for
    /// a client until it has sent as much that was wanted.
    widening: usize,
    /// Whether there may be something to write.
    dirty: bool,
    dropped_frames: bool,
    spoke: bool,
    /// Whether anybody has waited for this peer.
    wanted: bool,
    quiet: Duration,
    /// The task that polls the socket, and whoever awaits the end.
    watchers: Waiters,
}

impl Link {
    pub fn new(ends: Ends, pool: Arc<Pool>, pacer: Option<Pacer>) -> Link {
        Link {
            ends,
            wire: None,
            inbound: Inbound::new(pool, ends),
            stage: Stage::Gathering,
            lost: None,
            pacer,
            staged: Vec::new(),
            large: None,
            next_channel: 0,
            widening: 0,
            dirty: false,
            dropped_frames: false,
            spoke: false,
            wanted: false,
            quiet: Duration::ZERO,
            watchers: Waiters::default(),
        }
    }

    pub fn is_vacant(&self) -> bool {
        self.wire.is_none() && self.lost.is_none()
    }

    pub fn is_simulated(&self) -> bool {
        self.pacer.is_some()
    }

    pub fn uses(&self, socket: &Arc<TcpStream>) -> bool {
        self.wire.as_ref().is_some_and(|wire| Arc::ptr_eq(wire.socket(), socket))
    }

    /// Starts to use a wire on a vacant link. `early` came with the greeting.
    pub fn attach(&mut self, wire: Wire, early: &[u8], window: usize) {
        (self.wire, self.quiet, self.dirty) = (Some(wire), Duration::ZERO, true);
        self.widening = window - FIRST_CREDIT;
        match self.ends {
            Ends::Servers => self.widen(&Lane::ALL[..1], self.widening),
            Ends::ToServer => self.inbound.flows[Channel::Shares as usize].owed += self.widening,
            Ends::ToClient => {}
        }
        if let Err(fault) = self.inbound.accept(early) {
            self.fail(fault);
        }
    }

    /// Gives the other lanes the window that the first has.
    pub fn start_lanes(&mut self) {
        let credit = std::mem::take(&mut self.widening);
        self.widen(&Lane::ALL[1..], credit);
        self.write_now();
    }

    fn widen(&mut self, lanes: &[Lane], credit: usize) {
        for &lane in lanes {
            for channel in [Channel::Shares, Channel::Pre, Channel::Online] {
                self.inbound.flows[channel_in(lane, channel)].owed += credit;
            }
        }
        self.dirty |= self.wire.is_some();
    }

    /// Closes some channels. The peer gets what is queued on them, and then finds them closed.
    pub fn end(&mut self, channels: [usize; 4]) {
        for channel in channels {
            self.inbound.flows[channel].has_ended = true;
            if self.wire.is_some() {
                self.send(channel, Vec::new());
            }
        }
        self.discard_frames();
        self.write_now();
    }

    pub fn begin(&mut self) {
        (self.stage, self.dirty) = (Stage::Running, true);
        self.staged.extend(Header::Begun.encode());
        if self.ends == Ends::ToClient {
            self.grant(Channel::Control as usize, CLIENT_CONTROL);
        }
        self.watchers.wake();
    }

    fn grant(&mut self, channel: usize, bytes: usize) {
        *self.inbound.flows[channel].allowance.get_or_insert(0) += bytes;
        self.staged.extend(Header::Credit { channel, bytes }.encode());
        self.dirty = true;
    }

    pub fn send(&mut self, channel: usize, frame: Vec<u8>) {
        if self.lost.is_some() || self.stage == Stage::SaidGoodbye {
            self.dropped_frames = true;
            return;
        }
        let flow = &mut self.inbound.flows[channel];
        flow.queued += frame.len() + FRAME_COST;
        flow.outbox.push_back(frame);
        self.dirty = true;
        // Much data goes at once, while it is in cache. A simulated link notes the time.
        if flow.queued >= SMALL || self.is_simulated() {
            self.write_now();
        } else {
            self.watchers.wake();
        }
    }

    pub fn poll_ready(&mut self, channel: usize, cx: &Context<'_>) -> Poll<Result<(), Lost>> {
        let flow = &mut self.inbound.flows[channel];
        match &self.lost {
            // A peer may well finish between our last frame and this call.
            Some(Lost::Closed) if !self.dropped_frames => Poll::Ready(Ok(())),
            Some(lost) => Poll::Ready(Err(lost.clone())),
            None if flow.has_room() => Poll::Ready(Ok(())),
            None => {
                self.wanted = true;
                flow.waiting.add(cx)
            }
        }
    }

    /// Whether a frame, or the end, awaits a receiver.
    pub fn has_news(&self, channel: usize) -> bool {
        self.lost.is_some() || !self.inbound.flows[channel].inbox.is_empty()
    }

    pub fn poll_receive(
        &mut self,
        channel: usize,
        cx: &Context<'_>,
    ) -> Poll<Result<Delivery, Lost>> {
        self.wanted = true;
        if self.inbound.flows[channel].allowance.is_none() {
            self.grant(channel, FIRST_CREDIT);
        }
        // The peer may be waiting for what we queued, and the caller need not yield for long.
        self.write_now();
        let flow = &mut self.inbound.flows[channel];
        if let Some(&(_, due)) = flow.inbox.front()
            && self.pacer.is_some()
            && due > simulate::now()
        {
            return Poll::Ready(Ok(Delivery::NotBefore(due)));
        }
        if flow.inbox.front().is_some_and(|(frame, _)| frame.is_empty()) {
            return Poll::Ready(Err(Lost::Closed));
        }
        let Some((frame, _)) = flow.inbox.pop_front() else {
            return self.lost.clone().map_or_else(|| flow.waiting.add(cx), |why| Err(why).into());
        };
        flow.owed += frame.len() + FRAME_COST;
        if self.ends == Ends::ToClient && channel != Channel::Control as usize {
            let earned = self.widening.min(frame.len());
            (flow.owed, self.widening) = (flow.owed + earned, self.widening - earned);
        }
        if flow.owed >= CREDIT_LUMP {
            self.dirty = true;
            self.write_now();
        }
        Poll::Ready(Ok(Delivery::Frame(frame)))
    }

    /// Asks to be woken when there is something to write, or the link ends.
    pub fn watch<T>(&mut self, cx: &Context<'_>) -> Poll<T> {
        self.watchers.add(cx)
    }

    /// Reads once. Returns whether more may be waiting.
    pub fn read(&mut self) -> bool {
        let Some(wire) = &mut self.wire else { return false };
        let result = wire.read(&mut |bytes| self.inbound.accept(bytes));
        self.discard_frames();
        self.dirty |= self.inbound.flows.iter().any(|flow| flow.queued > 0);
        if self.dirty {
            self.watchers.wake();
        }
        result.unwrap_or_else(|fault| {
            self.fail(fault);
            false
        })
    }

    pub fn queued(&self) -> usize {
        self.inbound.flows.iter().map(|flow| flow.queued).sum()
    }

    /// Keeps the link alive and moving while the main thread computes, and notices silence.
    pub fn tick(&mut self, elapsed: Duration, timeout: Duration) {
        for _ in 0..16 {
            if !self.read() {
                break;
            }
        }
        if self.wire.is_some() && !std::mem::take(&mut self.spoke) && self.staged.is_empty() {
            self.staged.extend(Header::Heartbeat.encode());
            self.dirty = true;
        }
        self.write_now();
        if std::mem::take(&mut self.inbound.heard) || (self.wire.is_none() && !self.wanted) {
            self.quiet = Duration::ZERO;
        } else {
            self.quiet += elapsed;
        }
        if self.quiet >= timeout {
            self.lose(if self.wire.is_some() { Lost::Silent } else { Lost::Absent });
        }
    }

    /// Says goodbye once all is sent. The peer then hangs up, which shows that it read
    /// everything. Hanging up first could reset the connection under our last frames.
    pub fn close(&mut self) {
        if self.wire.is_none() && self.queued() == 0 {
            self.lose(Lost::Closed);
        }
        (self.stage, self.wanted, self.dirty) = (self.stage.max(Stage::Closing), true, true);
        self.discard_frames();
        self.write_now();
    }

    /// If the peer has not connected, treats it as awaited for at least this long.
    pub fn count_absent(&mut self, time: Duration) {
        if self.wire.is_none() {
            self.quiet = self.quiet.max(time);
        }
    }

    pub fn poll_closed(&mut self, cx: &Context<'_>) -> Poll<()> {
        if self.lost.is_some() { Poll::Ready(()) } else { self.watch(cx) }
    }

    /// A peer that is closing too may need credit to finish.
    fn discard_frames(&mut self) {
        let is_closing = self.stage >= Stage::Closing;
        for flow in self.inbound.flows.iter_mut().filter(|flow| is_closing || flow.has_ended) {
            let costs = flow.inbox.drain(..).map(|(frame, _)| frame.len() + FRAME_COST);
            flow.owed += costs.sum::<usize>();
            self.dirty |= flow.owed >= CREDIT_LUMP;
        }
    }

    fn fail(&mut self, fault: WireError) {
        if self.wire.is_some() {
            self.lose(match fault {
                WireError::Closed => Lost::Closed,
                fault => Lost::Broken(fault.to_string()),
            });
        }
    }

    pub fn lose(&mut self, why: Lost) {
        self.watchers.wake();
        // Only a server's frames can have come while we gather, and they are worth keeping.
        let has_spoken = self.inbound.has_begun && self.ends != Ends::ToClient;
        if self.stage == Stage::Gathering && !has_spoken {
            *self = Link::new(self.ends, self.inbound.pool.clone(), self.pacer.take());
            return;
        }
        let is_early = self.stage == Stage::Running && !self.inbound.has_begun;
        if self.ends == Ends::ToServer && is_early && why == Lost::Closed {
            return self.await_return();
        }
        self.wire = None;
        self.lost.get_or_insert(why);
        self.dropped_frames |= self.queued() > 0 || self.large.take().is_some();
        for flow in &mut self.inbound.flows {
            (flow.outbox, flow.queued) = (VecDeque::new(), 0);
            flow.waiting.wake();
        }
    }

    /// Keeps a client's frames for a server that left before it began, and may be started again.
    fn await_return(&mut self) {
        let fresh = Link::new(self.ends, self.inbound.pool.clone(), None);
        let old = std::mem::replace(self, Link { stage: self.stage, wanted: self.wanted, ..fresh });
        for (flow, old) in self.inbound.flows.iter_mut().zip(old.inbound.flows) {
            (flow.outbox, flow.queued, flow.waiting) = (old.outbox, old.queued, old.waiting);
        }
    }
}

#[cfg(test)]
impl Link {
    /// Sends bytes without framing or credit, as a hostile peer could.
    pub fn send_raw(&mut self, bytes: &[u8]) {
        self.staged.extend_from_slice(bytes);
        self.dirty = true;
        self.write_now();
    }
}
