//! One link's channels: queues, credit, liveness and closing. Nothing here waits.
//!
//! A receiver grants credit per channel, and returns it as frames are taken. So the socket can
//! always be read, an unread channel stops only itself, and a peer's frames take bounded memory.

use std::collections::VecDeque;
use std::net::TcpStream;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tetrad_bytecode::Lane;

use super::framing::{CHANNELS, Decoder, Header, Message, channel_in};
use super::pool::Pool;
use super::simulate::{self, Pacer};
use super::wire::{BATCH, Fault, Wire};
use crate::transport::{Channel, Lost, MAX_FRAME};

/// Each channel's credit at the start, and all that `Control` ever has.
pub(super) const FIRST_CREDIT: usize = 2 << 20;
/// Credit goes back in lumps. What is left must still admit the longest frame.
const CREDIT_LUMP: usize = 512 << 10;
/// What a frame costs beyond its bytes, so that tiny ones cannot outgrow the window.
const FRAME_COST: usize = 64;
/// More is worth making while less than this is queued.
const LOW_WATER: usize = 256 << 10;
/// Shorter frames wait for the sender to yield, and share a record and a system call.
const SMALL: usize = 8 << 10;

/// One channel, in both directions. An empty frame stands for its end.
#[derive(Default)]
struct Flow {
    outbox: VecDeque<Vec<u8>>,
    queued: usize,
    /// What we may still send.
    credit: usize,
    /// Frames, with the time at which a simulated link delivers them.
    inbox: VecDeque<(Vec<u8>, u64)>,
    /// What the peer may still send.
    allowance: usize,
    /// Credit that is yet to be granted.
    owed: usize,
    /// Whether frames that arrive are dropped.
    has_ended: bool,
    waiting: Waiters,
}

impl Flow {
    /// Whether more is worth making, and the longest frame would go without further credit.
    fn has_room(&self) -> bool {
        self.queued < LOW_WATER && self.queued + MAX_FRAME + FRAME_COST <= self.credit
    }

    fn admit(&mut self, length: usize) -> Result<(), Fault> {
        let left = self.allowance.checked_sub(length + FRAME_COST);
        self.allowance = left.ok_or(Fault::Protocol("more data than was asked for"))?;
        Ok(())
    }

    fn deliver(&mut self, frame: Vec<u8>, due: u64) {
        self.inbox.push_back((frame, due));
        self.waiting.wake();
    }
}

#[derive(Default)]
struct Waiters(Vec<Waker>);

impl Waiters {
    fn add<T>(&mut self, cx: &Context<'_>) -> Poll<T> {
        if !self.0.iter().any(|waker| waker.will_wake(cx.waker())) {
            self.0.push(cx.waker().clone());
        }
        Poll::Pending
    }

    fn wake(&mut self) {
        self.0.drain(..).for_each(Waker::wake);
    }
}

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
    /// The credit beyond the first that the other lanes get, once they are opened.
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

/// The part that decrypted bytes act on.
struct Inbound {
    flows: [Flow; CHANNELS],
    decoder: Decoder,
    pool: Arc<Pool>,
    due: u64,
    heard: bool,
    has_begun: bool,
}

impl Inbound {
    fn new(pool: Arc<Pool>) -> Inbound {
        let flow = |_| Flow { credit: FIRST_CREDIT, allowance: FIRST_CREDIT, ..Flow::default() };
        let (flows, decoder) = (std::array::from_fn(flow), Decoder::default());
        Inbound { flows, decoder, pool, due: 0, heard: false, has_begun: false }
    }

    fn accept(&mut self, mut bytes: &[u8]) -> Result<(), Fault> {
        self.heard = true;
        while let Some(message) = self.decoder.next(&mut bytes, &self.pool)? {
            match message {
                Message::Header(Header::Frame { channel, length }) => {
                    self.flows[channel].admit(length)?
                }
                Message::Header(Header::End { channel }) => {
                    self.flows[channel].admit(0)?;
                    self.flows[channel].deliver(Vec::new(), self.due);
                }
                Message::Header(Header::Credit { channel, bytes }) => {
                    let flow = &mut self.flows[channel];
                    flow.credit = flow.credit.saturating_add(bytes);
                    flow.waiting.wake();
                }
                Message::Header(Header::Due(time)) => self.due = time,
                Message::Header(Header::Heartbeat) => {}
                Message::Header(Header::Begun) => self.has_begun = true,
                Message::Frame { channel, bytes } => self.flows[channel].deliver(bytes, self.due),
            }
        }
        Ok(())
    }
}

impl Link {
    pub fn new(pool: Arc<Pool>, pacer: Option<Pacer>) -> Link {
        Link {
            wire: None,
            inbound: Inbound::new(pool),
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
        self.widen(&Lane::ALL[..1], self.widening);
        if let Err(fault) = self.inbound.accept(early) {
            self.fail(fault);
        }
    }

    /// Gives the other lanes the window that the first has.
    pub fn open_lanes(&mut self) {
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
        self.watchers.wake();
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

    pub fn is_dirty(&self) -> bool {
        self.dirty
    }

    /// Writes all that credit allows. The link stays dirty only if the socket is full.
    pub fn write(&mut self) {
        let Some(mut wire) = self.wire.take() else { return };
        let result = self.write_to(&mut wire);
        self.wire = Some(wire);
        match result {
            Ok(done) => self.dirty = !done,
            Err(fault) => {
                // The peer's last frames may have arrived before it left.
                while self.read() {}
                self.fail(fault);
            }
        }
    }

    /// Writes if need be, and leaves to the link's task what the socket cannot take.
    pub fn write_now(&mut self) {
        if self.dirty {
            self.write();
        }
        if self.dirty {
            self.watchers.wake();
        }
    }

    fn write_to(&mut self, wire: &mut Wire) -> Result<bool, Fault> {
        while wire.flush()? {
            if self.stage == Stage::SaidGoodbye {
                return Ok(true);
            }
            if !self.seal_batch(wire)? {
                if self.stage != Stage::Closing || self.queued() > 0 {
                    return Ok(true);
                }
                wire.say_goodbye()?;
                self.stage = Stage::SaidGoodbye;
            }
            self.spoke = true;
        }
        Ok(false)
    }

    /// Encrypts enough for one system call. Returns whether there was anything.
    fn seal_batch(&mut self, wire: &mut Wire) -> Result<bool, Fault> {
        let mut any = false;
        if self.large.is_none() {
            self.stage_credit();
            while self.large.is_none() && self.staged.len() < BATCH && self.stage_frame() {}
            any = !self.staged.is_empty();
            if any {
                wire.seal(&self.staged)?;
                self.staged.clear();
            }
        }
        let Some((frame, done)) = self.large.take() else { return Ok(any) };
        let end = if frame.len() < done + BATCH + SMALL { frame.len() } else { done + BATCH };
        wire.seal(&frame[done..end])?;
        if end < frame.len() {
            self.large = Some((frame, end));
        } else {
            self.inbound.pool.put(frame);
        }
        Ok(true)
    }

    fn stage_credit(&mut self) {
        for (channel, flow) in self.inbound.flows.iter_mut().enumerate() {
            if flow.owed >= CREDIT_LUMP {
                self.staged.extend(Header::Credit { channel, bytes: flow.owed }.encode());
                flow.allowance += std::mem::take(&mut flow.owed);
            }
        }
    }

    /// Takes a frame that has credit, from each channel in turn. Returns whether there was one.
    fn stage_frame(&mut self) -> bool {
        for channel in (0..CHANNELS).map(|offset| (self.next_channel + offset) % CHANNELS) {
            let flow = &mut self.inbound.flows[channel];
            let affordable = |frame: &mut Vec<u8>| frame.len() + FRAME_COST <= flow.credit;
            let Some(frame) = flow.outbox.pop_front_if(affordable) else { continue };
            let (length, was_full) = (frame.len(), flow.queued >= LOW_WATER);
            flow.credit -= length + FRAME_COST;
            flow.queued -= length + FRAME_COST;
            if was_full && flow.queued < LOW_WATER {
                flow.waiting.wake();
            }
            if let Some(pacer) = &mut self.pacer {
                self.staged.extend(Header::Due(pacer.due(length)).encode());
            }
            let header = if length == 0 {
                Header::End { channel }
            } else {
                Header::Frame { channel, length }
            };
            self.staged.extend(header.encode());
            if length < SMALL {
                self.staged.extend_from_slice(&frame);
                self.inbound.pool.put(frame);
            } else {
                self.large = Some((frame, 0));
            }
            self.next_channel = channel + 1;
            return true;
        }
        false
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

    fn fail(&mut self, fault: Fault) {
        if self.wire.is_some() {
            self.lose(match fault {
                Fault::Closed => Lost::Closed,
                fault => Lost::Broken(fault.to_string()),
            });
        }
    }

    pub fn lose(&mut self, why: Lost) {
        self.watchers.wake();
        if self.stage == Stage::Gathering && !self.inbound.has_begun {
            *self = Link::new(self.inbound.pool.clone(), self.pacer.take());
            return;
        }
        self.wire = None;
        self.lost.get_or_insert(why);
        self.dropped_frames |= self.queued() > 0 || self.large.take().is_some();
        for flow in &mut self.inbound.flows {
            (flow.outbox, flow.queued) = (VecDeque::new(), 0);
            flow.waiting.wake();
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
