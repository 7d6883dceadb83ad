//! One link's four channels: queues, credit, liveness and closing. Nothing here waits.
//!
//! A receiver grants credit per channel, and returns it as frames are taken. So the socket can
//! always be read, an unread channel stops only itself, and a peer's frames take bounded memory.

use std::collections::VecDeque;
use std::net::TcpStream;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::framing::{CHANNELS, Decoder, Header, Message};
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

#[derive(Default)]
struct Lane {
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
    waiting: Waiters,
}

impl Lane {
    /// Whether more is worth making, and the longest frame would go without further credit.
    fn has_room(&self) -> bool {
        self.queued < LOW_WATER && self.queued + MAX_FRAME + FRAME_COST <= self.credit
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
    lanes: [Lane; CHANNELS],
    decoder: Decoder,
    pool: Arc<Pool>,
    due: u64,
    heard: bool,
    has_begun: bool,
}

impl Inbound {
    fn new(pool: Arc<Pool>) -> Inbound {
        let lane = |_| Lane { credit: FIRST_CREDIT, allowance: FIRST_CREDIT, ..Lane::default() };
        let (lanes, decoder) = (std::array::from_fn(lane), Decoder::default());
        Inbound { lanes, decoder, pool, due: 0, heard: false, has_begun: false }
    }

    fn accept(&mut self, mut bytes: &[u8]) -> Result<(), Fault> {
        self.heard = true;
        while let Some(message) = self.decoder.next(&mut bytes, &self.pool)? {
            match message {
                Message::Header(Header::Frame { channel, length }) => {
                    let allowance = &mut self.lanes[channel].allowance;
                    let left = allowance.checked_sub(length + FRAME_COST);
                    *allowance = left.ok_or(Fault::Protocol("more data than was asked for"))?;
                }
                Message::Header(Header::Credit { channel, bytes }) => {
                    let lane = &mut self.lanes[channel];
                    lane.credit = lane.credit.saturating_add(bytes);
                    lane.waiting.wake();
                }
                Message::Header(Header::Due(time)) => self.due = time,
                Message::Header(Header::Heartbeat) => {}
                Message::Header(Header::Begun) => self.has_begun = true,
                Message::Frame { channel, bytes } => {
                    self.lanes[channel].inbox.push_back((bytes, self.due));
                    self.lanes[channel].waiting.wake();
                }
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
        for channel in [Channel::Shares, Channel::Pre, Channel::Online] {
            self.inbound.lanes[channel as usize].owed = window - FIRST_CREDIT;
        }
        if let Err(fault) = self.inbound.accept(early) {
            self.fail(fault);
        }
    }

    pub fn begin(&mut self) {
        (self.stage, self.dirty) = (Stage::Running, true);
        self.staged.extend(Header::Begun.encode());
        self.watchers.wake();
    }

    pub fn send(&mut self, channel: Channel, frame: Vec<u8>) {
        if self.lost.is_some() || self.stage == Stage::SaidGoodbye {
            self.dropped_frames = true;
            return;
        }
        let lane = &mut self.inbound.lanes[channel as usize];
        lane.queued += frame.len() + FRAME_COST;
        lane.outbox.push_back(frame);
        self.dirty = true;
        // Much data goes at once, while it is in cache. A simulated link notes the time.
        if lane.queued >= SMALL || self.is_simulated() {
            self.write_now();
        } else {
            self.watchers.wake();
        }
    }

    pub fn poll_ready(&mut self, channel: Channel, cx: &Context<'_>) -> Poll<Result<(), Lost>> {
        let lane = &mut self.inbound.lanes[channel as usize];
        match &self.lost {
            // A peer may well finish between our last frame and this call.
            Some(Lost::Closed) if !self.dropped_frames => Poll::Ready(Ok(())),
            Some(lost) => Poll::Ready(Err(lost.clone())),
            None if lane.has_room() => Poll::Ready(Ok(())),
            None => {
                self.wanted = true;
                lane.waiting.add(cx)
            }
        }
    }

    /// Whether a frame, or the end, awaits a receiver.
    pub fn has_news(&self, channel: Channel) -> bool {
        self.lost.is_some() || !self.inbound.lanes[channel as usize].inbox.is_empty()
    }

    pub fn poll_receive(
        &mut self,
        channel: Channel,
        cx: &Context<'_>,
    ) -> Poll<Result<Delivery, Lost>> {
        self.wanted = true;
        // The peer may be waiting for what we queued, and the caller need not yield for long.
        self.write_now();
        let lane = &mut self.inbound.lanes[channel as usize];
        if let Some(&(_, due)) = lane.inbox.front()
            && self.pacer.is_some()
            && due > simulate::now()
        {
            return Poll::Ready(Ok(Delivery::NotBefore(due)));
        }
        let Some((frame, _)) = lane.inbox.pop_front() else {
            return self.lost.clone().map_or_else(|| lane.waiting.add(cx), |why| Err(why).into());
        };
        lane.owed += frame.len() + FRAME_COST;
        if lane.owed >= CREDIT_LUMP {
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
        if self.stage >= Stage::Closing {
            self.discard_frames();
        }
        self.dirty |= self.inbound.lanes.iter().any(|lane| lane.queued > 0);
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
        for (channel, lane) in self.inbound.lanes.iter_mut().enumerate() {
            if lane.owed >= CREDIT_LUMP {
                self.staged.extend(Header::Credit { channel, bytes: lane.owed }.encode());
                lane.allowance += std::mem::take(&mut lane.owed);
            }
        }
    }

    /// Takes a frame that has credit, from each channel in turn. Returns whether there was one.
    fn stage_frame(&mut self) -> bool {
        for channel in (0..CHANNELS).map(|offset| (self.next_channel + offset) % CHANNELS) {
            let lane = &mut self.inbound.lanes[channel];
            let affordable = |frame: &mut Vec<u8>| frame.len() + FRAME_COST <= lane.credit;
            let Some(frame) = lane.outbox.pop_front_if(affordable) else { continue };
            let (length, was_full) = (frame.len(), lane.queued >= LOW_WATER);
            lane.credit -= length + FRAME_COST;
            lane.queued -= length + FRAME_COST;
            if was_full && lane.queued < LOW_WATER {
                lane.waiting.wake();
            }
            if let Some(pacer) = &mut self.pacer {
                self.staged.extend(Header::Due(pacer.due(length)).encode());
            }
            self.staged.extend(Header::Frame { channel, length }.encode());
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
        self.inbound.lanes.iter().map(|lane| lane.queued).sum()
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
        for lane in &mut self.inbound.lanes {
            let costs = lane.inbox.drain(..).map(|(frame, _)| frame.len() + FRAME_COST);
            lane.owed += costs.sum::<usize>();
            self.dirty |= lane.owed >= CREDIT_LUMP;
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
        for lane in &mut self.inbound.lanes {
            (lane.outbox, lane.queued) = (VecDeque::new(), 0);
            lane.waiting.wake();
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
