//! One channel of a link: its queues and its credit, in both directions.

use std::collections::VecDeque;
use std::task::{Context, Poll, Waker};

use super::wire::WireError;
use crate::transport::MAX_FRAME;

/// A channel's credit when it opens, and all that `Control` ever has between servers.
pub(super) const FIRST_CREDIT: usize = 2 << 20;
/// Credit goes back in lumps. What is left must still admit the longest frame.
pub(super) const CREDIT_LUMP: usize = 512 << 10;
/// What a frame costs beyond its bytes, so that tiny ones cannot outgrow the window.
pub(super) const FRAME_COST: usize = 64;
/// More is worth making while less than this is queued.
pub(super) const LOW_WATER: usize = 256 << 10;

/// An empty frame stands for the channel's end.
#[derive(Default)]
pub(super) struct Flow {
    pub outbox: VecDeque<Vec<u8>>,
    pub queued: usize,
    /// What we may still send. `None` until the peer opens the channel.
    pub credit: Option<usize>,
    /// Frames, with the time at which a simulated link delivers them.
    pub inbox: VecDeque<(Vec<u8>, u64)>,
    /// What the peer may still send. `None` until we open the channel.
    pub allowance: Option<usize>,
    /// Credit that is yet to be granted.
    pub owed: usize,
    /// Whether frames that arrive are dropped.
    pub has_ended: bool,
    pub waiting: Waiters,
}

impl Flow {
    /// Whether more is worth making, and the longest frame would go without further credit.
    pub fn has_room(&self) -> bool {
        match self.credit {
            Some(credit) => {
                self.queued < LOW_WATER && self.queued + MAX_FRAME + FRAME_COST <= credit
            }
            // A small message does not wait for a peer that is slow to ask for it, or absent.
            None => self.queued < LOW_WATER,
        }
    }

    /// The next frame to send, if there is credit for it.
    pub fn take_affordable(&mut self) -> Option<Vec<u8>> {
        let cost = self.outbox.front()?.len() + FRAME_COST;
        self.credit = Some(self.credit?.checked_sub(cost)?);
        let was_full = self.queued >= LOW_WATER;
        self.queued -= cost;
        if was_full && self.queued < LOW_WATER {
            self.waiting.wake();
        }
        self.outbox.pop_front()
    }

    pub fn admit(&mut self, length: usize) -> Result<(), WireError> {
        let left = self.allowance.and_then(|it| it.checked_sub(length + FRAME_COST));
        self.allowance = Some(left.ok_or(WireError::Protocol("more data than was asked for"))?);
        Ok(())
    }

    pub fn deliver(&mut self, frame: Vec<u8>, due: u64) {
        self.inbox.push_back((frame, due));
        self.waiting.wake();
    }
}

#[derive(Default)]
pub(super) struct Waiters(Vec<Waker>);

impl Waiters {
    pub fn add<T>(&mut self, cx: &Context<'_>) -> Poll<T> {
        if !self.0.iter().any(|waker| waker.will_wake(cx.waker())) {
            self.0.push(cx.waker().clone());
        }
        Poll::Pending
    }

    pub fn wake(&mut self) {
        self.0.drain(..).for_each(Waker::wake);
    }
}
