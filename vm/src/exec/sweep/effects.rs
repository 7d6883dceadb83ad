//! The operations that reach outside a sweep: links, transcript and tape.

use tetrad_bytecode::{Kind, Party};

use super::compute::Computer;
use super::op::{Effect, Op, Place, wire_bits};
use super::tiles::Tiles;
use crate::exec::stream::FULL_FRAME;
use crate::exec::tape::Position;
use crate::exec::transcript::Piece;
use crate::exec::wire::Streams;
use crate::exec::{Error, Tape, Transcript};
use crate::kernels::narrow;

/// Narrow words are packed this many at a time.
pub(super) const NARROW_WORDS: usize = 2048;

pub(super) struct World<'a> {
    pub streams: &'a mut Streams,
    pub transcript: &'a mut Transcript,
    pub tape: &'a Tape,
}

/// Why a sweep cannot go on yet.
pub(super) enum Pause {
    /// The frame for this peer is full.
    Flush(Party),
    Bits(Party, usize),
    Item(u32),
}

impl World<'_> {
    /// Does `ops` on the current tile, from `next` to the end or a pause.
    pub fn advance(
        &mut self,
        computer: Computer<'_>,
        ops: &[Op],
        next: &mut usize,
        tiles: &mut Tiles<'_>,
        staging: &mut [u64],
    ) -> Result<Option<Pause>, Error> {
        while let Some((skipped, effect)) = computer.compute(&ops[*next..], tiles, staging) {
            *next += skipped;
            if let Some(pause) = self.attempt(computer, effect, tiles, staging)? {
                return Ok(Some(pause));
            }
            *next += 1;
            if let Effect::Send { to, .. } = effect
                && self.streams.outboxes[to.index()].frame.len() >= FULL_FRAME
            {
                return Ok(Some(Pause::Flush(to)));
            }
        }
        *next = ops.len();
        Ok(None)
    }

    /// Does the effect whole, or else nothing.
    #[inline]
    fn attempt(
        &mut self,
        Computer { isa, iteration, .. }: Computer<'_>,
        effect: Effect,
        tiles: &mut Tiles<'_>,
        staging: &mut [u64],
    ) -> Result<Option<Pause>, Error> {
        match effect {
            Effect::Send { to, src, bytes } => {
                let (outbox, words) = (&mut self.streams.outboxes[to.index()], tiles.read(src));
                if (1..8).contains(&bytes) {
                    for words in words.chunks(NARROW_WORDS) {
                        narrow::pack(isa, staging, words, bytes.into());
                        outbox.push(staging, wire_bits(Kind::Word, bytes, words.len()));
                    }
                } else {
                    outbox.push(words, wire_bits(tiles.kind(src), bytes, tiles.len));
                }
            }
            Effect::Receive { from, dst, bytes } => {
                let inbox = &mut self.streams.inboxes[from.index()];
                let bits = wire_bits(tiles.kind(dst), bytes, tiles.len);
                if !inbox.has(bits) {
                    return Ok(Some(Pause::Bits(from, bits)));
                }
                tiles.write(dst, |words, _| {
                    if !(1..8).contains(&bytes) {
                        return inbox.pop(words, bits);
                    }
                    for words in words.chunks_mut(NARROW_WORDS) {
                        inbox.pop(staging, wire_bits(Kind::Word, bytes, words.len()));
                        narrow::unpack(isa, words, staging, bytes.into());
                    }
                });
            }
            Effect::Digest { digest, src, bytes } => {
                self.transcript.add(digest, piece(tiles, src, bytes));
            }
            Effect::Combine { summand, src, bytes } => {
                self.transcript.combine(summand, piece(tiles, src, bytes));
            }
            Effect::Put { item, src } => self.tape.put(item, tiles.read(src))?,
            Effect::Get { item, .. } if self.tape.is_pending(item) => {
                return Ok(Some(Pause::Item(item)));
            }
            Effect::Get { item, dst } => {
                let at = Position { item, iteration, tile: tiles.number };
                tiles.write(dst, |words, _| self.tape.get(at, words))?;
            }
        }
        Ok(None)
    }
}

#[inline]
fn piece<'a>(tiles: &'a Tiles<'_>, src: Place, bytes: u8) -> Piece<'a> {
    Piece { kind: tiles.kind(src), len: tiles.len, bytes, words: tiles.read(src) }
}
