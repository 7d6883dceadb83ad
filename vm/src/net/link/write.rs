//! Turns a link's queued frames and credit into bytes on its wire.

use super::{Link, SMALL, Stage};
use crate::net::flow::CREDIT_LUMP;
use crate::net::framing::{CHANNELS, Header};
use crate::net::wire::{BATCH, Wire, WireError};

impl Link {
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

    fn write_to(&mut self, wire: &mut Wire) -> Result<bool, WireError> {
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
    fn seal_batch(&mut self, wire: &mut Wire) -> Result<bool, WireError> {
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
        for channel in 0..CHANNELS {
            if self.inbound.flows[channel].owed >= CREDIT_LUMP {
                let owed = std::mem::take(&mut self.inbound.flows[channel].owed);
                self.grant(channel, owed);
            }
        }
    }

    /// Takes a frame that has credit, from each channel in turn. Returns whether there was one.
    fn stage_frame(&mut self) -> bool {
        for channel in (0..CHANNELS).map(|offset| (self.next_channel + offset) % CHANNELS) {
            let Some(frame) = self.inbound.flows[channel].take_affordable() else { continue };
            let length = frame.len();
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
}
