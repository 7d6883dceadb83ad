//! The messages inside TLS. Each starts with a little-endian 64-bit word: the channel in bits 0
//! to 3, the kind in bits 4 to 7, and a value above. Only a frame has more: that many bytes.

use tetrad_bytecode::Lane;

use super::pool::Pool;
use super::wire::WireError;
use crate::transport::{Channel, MAX_FRAME};

/// Changes whenever these messages, the first credit or the greeting's fields do.
pub(super) const WIRE_VERSION: u32 = 3;

/// Four for each lane. A run that is not balanced uses the first lane alone.
pub(super) const CHANNELS: usize = 16;

pub(super) fn channel_in(lane: Lane, channel: Channel) -> usize {
    4 * lane.index() + channel as usize
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Header {
    Frame {
        channel: usize,
        length: usize,
    },
    /// The peer may send this much more.
    Credit {
        channel: usize,
        bytes: usize,
    },
    Heartbeat,
    /// On a simulated link, when the next frame arrives, in microseconds since 1970.
    Due(u64),
    /// The sender has all its links, so it will not connect again.
    Begun,
    /// The sender's lane has ended, so no more frames come on this channel.
    End {
        channel: usize,
    },
}

impl Header {
    pub fn encode(self) -> [u8; 8] {
        let (kind, channel, value) = match self {
            Header::Frame { channel, length } => (0, channel, length as u64),
            Header::Credit { channel, bytes } => (1, channel, bytes as u64),
            Header::Heartbeat => (2, 0, 0),
            Header::Due(time) => (3, 0, time),
            Header::Begun => (4, 0, 0),
            Header::End { channel } => (5, channel, 0),
        };
        (value << 8 | kind << 4 | channel as u64).to_le_bytes()
    }

    fn decode(bytes: [u8; 8]) -> Result<Header, WireError> {
        let word = u64::from_le_bytes(bytes);
        let (kind, channel, value) = (word >> 4 & 15, word as usize & 15, word >> 8);
        let size = usize::try_from(value).unwrap_or(usize::MAX);
        match kind {
            0 if (1..=MAX_FRAME).contains(&size) => Ok(Header::Frame { channel, length: size }),
            0 => Err(WireError::Protocol("a frame of an impossible length")),
            1 => Ok(Header::Credit { channel, bytes: size }),
            2 => Ok(Header::Heartbeat),
            3 => Ok(Header::Due(value)),
            4 => Ok(Header::Begun),
            5 => Ok(Header::End { channel }),
            _ => Err(WireError::Protocol("a message of an unknown kind")),
        }
    }
}

pub(super) enum Message {
    /// A frame's header comes before its bytes are awaited, so it can be refused first.
    Header(Header),
    Frame {
        channel: usize,
        bytes: Vec<u8>,
    },
}

/// Rebuilds messages from bytes that are cut anywhere.
#[derive(Default)]
pub(super) struct Decoder {
    header: [u8; 8],
    header_filled: usize,
    channel: usize,
    frame: Vec<u8>,
    missing: usize,
}

impl Decoder {
    /// Takes bytes off `input` until a message is complete, or none are left.
    pub fn next(&mut self, input: &mut &[u8], pool: &Pool) -> Result<Option<Message>, WireError> {
        if self.missing > 0 {
            let piece = take(input, self.missing);
            self.frame.extend_from_slice(piece);
            self.missing -= piece.len();
            let Decoder { channel, frame, missing: 0, .. } = self else { return Ok(None) };
            return Ok(Some(Message::Frame { channel: *channel, bytes: std::mem::take(frame) }));
        }
        let piece = take(input, self.header.len() - self.header_filled);
        self.header[self.header_filled..][..piece.len()].copy_from_slice(piece);
        self.header_filled += piece.len();
        if self.header_filled < self.header.len() {
            return Ok(None);
        }
        self.header_filled = 0;
        let header = Header::decode(self.header)?;
        if let Header::Frame { channel, length } = header {
            (self.channel, self.missing, self.frame) = (channel, length, pool.fitting(length));
        }
        Ok(Some(Message::Header(header)))
    }
}

fn take<'a>(input: &mut &'a [u8], most: usize) -> &'a [u8] {
    let (piece, rest) = input.split_at(most.min(input.len()));
    *input = rest;
    piece
}
