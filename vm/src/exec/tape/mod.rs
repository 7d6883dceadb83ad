//! Where preprocessing keeps values for the online segment.

mod file;
mod memory;

use std::cell::RefCell;
use std::fs::File;
use std::task::{Context, Poll, Waker};

use tetrad_bytecode::Segment;

use self::file::FileTape;
use self::memory::MemoryTape;
use super::{Error, Tensor};

/// On demand, preprocessing pauses once it is this many words ahead.
const LEAD_WORDS: usize = 1 << 18;

/// Carries each `Put` of the preprocessing segment to its `Get` in the online segment.
pub struct Tape(RefCell<State>);

struct State {
    medium: Medium,
    /// Whether the other segment may still put, and may still get. Only ever true on demand.
    producing: bool,
    consuming: bool,
    /// The item that the consumer waits for.
    wanted: Option<(u32, Waker)>,
    paused: Option<Waker>,
}

enum Medium {
    Memory(MemoryTape),
    File(FileTape),
    /// Nobody will read it.
    Nowhere,
}

/// Which part of an item an operation moves.
#[derive(Clone, Copy)]
pub(super) struct Position {
    pub item: u32,
    pub iteration: u64,
    pub tile: usize,
}

impl Tape {
    /// For segments that run one after the other. Memory is freed as it is read.
    pub fn in_memory() -> Tape {
        Tape::new(Medium::Memory(MemoryTape::default()), false)
    }

    /// For segments that run together, as two futures of one task. A `Get` waits for its `Put`,
    /// and preprocessing stays only two megabytes, or one iteration, ahead in any loop.
    /// Once the online segment has ended or is dropped, the rest is discarded.
    pub fn on_demand() -> Tape {
        Tape::new(Medium::Memory(MemoryTape::default()), true)
    }

    /// For a segment whose items nobody will read.
    pub fn discarding() -> Tape {
        Tape::new(Medium::Nowhere, false)
    }

    /// A tape in the [`Tape::file_bytes`] bytes of `file` that start at `offset`. Running `pre`
    /// writes them all, in order, and does not sync. Running the online segment reads them.
    pub fn on_file(file: File, offset: u64, pre: &Segment) -> Tape {
        Tape::new(Medium::File(FileTape::new(file, offset, pre)), false)
    }

    /// How many bytes the tape of this preprocessing segment takes on file.
    pub fn file_bytes(pre: &Segment) -> u64 {
        file::size(pre)
    }

    fn new(medium: Medium, concurrent: bool) -> Tape {
        let (producing, consuming) = (concurrent, concurrent);
        Tape(RefCell::new(State { medium, producing, consuming, wanted: None, paused: None }))
    }

    /// Whether an item of this many words passes as a whole tensor, without a copy.
    pub(super) fn takes_whole(&self, words: usize, tiles: usize) -> bool {
        matches!(self.0.borrow().medium, Medium::Memory(_)) && (words > 16 || tiles > 1)
    }

    pub(super) fn put_whole(&self, item: u32, tensor: Tensor) {
        let mut state = self.0.borrow_mut();
        if let Medium::Memory(tape) = &mut state.medium {
            tape.put_whole(item, tensor);
        }
        state.after_put(item);
    }

    pub(super) fn get_whole(&self, item: u32) -> Result<Tensor, Error> {
        let mut state = self.0.borrow_mut();
        let Medium::Memory(tape) = &mut state.medium else { return Err(missing(item)) };
        let tensor = tape.get_whole(item).ok_or_else(|| missing(item))?;
        state.after_get(item);
        Ok(tensor)
    }

    #[inline]
    pub(super) fn put(&self, item: u32, words: &[u64]) -> Result<(), Error> {
        let mut state = self.0.borrow_mut();
        match &mut state.medium {
            Medium::Memory(tape) => tape.put(item, words)?,
            Medium::File(tape) => tape.append(words).map_err(Error::Tape)?,
            Medium::Nowhere => {}
        }
        state.after_put(item);
        Ok(())
    }

    #[inline]
    pub(super) fn get(&self, at: Position, words: &mut [u64]) -> Result<(), Error> {
        let mut state = self.0.borrow_mut();
        match &mut state.medium {
            Medium::Memory(tape) => tape.get(at.item, words).ok_or_else(|| missing(at.item))?,
            Medium::File(tape) => tape.read(at, words)?,
            Medium::Nowhere => return Err(missing(at.item)),
        }
        state.after_get(at.item);
        Ok(())
    }

    /// Whether each item must be read in the order in which it was put.
    pub(super) fn is_a_queue(&self) -> bool {
        matches!(self.0.borrow().medium, Medium::Memory(_))
    }

    /// Drops the next entry of a queue: this many words, or a whole tensor.
    pub(super) fn discard(&self, item: u32, words: Option<usize>) -> Result<(), Error> {
        match words {
            Some(words) => self.get(Position { item, iteration: 0, tile: 0 }, &mut vec![0; words]),
            None => self.get_whole(item).map(drop),
        }
    }

    /// Writes out what is buffered.
    pub(super) fn flush(&self) -> Result<(), Error> {
        match &mut self.0.borrow_mut().medium {
            Medium::Memory(_) | Medium::Nowhere => Ok(()),
            Medium::File(tape) => tape.flush().map_err(Error::Tape),
        }
    }

    /// Whether a `Get` of this item would be too early.
    pub(super) fn is_pending(&self, item: u32) -> bool {
        let state = self.0.borrow();
        state.producing && !state.holds(item)
    }

    pub(super) fn poll_item(&self, item: u32, cx: &mut Context<'_>) -> Poll<()> {
        if !self.is_pending(item) {
            return Poll::Ready(());
        }
        let mut state = self.0.borrow_mut();
        state.wanted = Some((item, cx.waker().clone()));
        state.resume();
        Poll::Pending
    }

    /// Whether the producer should pause before another iteration of the loop that puts `items`.
    ///
    /// It does so only while one of those items is unread. The consumer is then in an earlier
    /// iteration, for which every party has all it needs, so the four cannot deadlock.
    pub(super) fn is_ahead(&self, items: &[u32]) -> bool {
        let state = self.0.borrow();
        state.consuming
            && state.wanted.is_none()
            && state.held_words() > LEAD_WORDS
            && items.iter().any(|&item| state.holds(item))
    }

    pub(super) fn poll_room(&self, items: &[u32], cx: &mut Context<'_>) -> Poll<()> {
        if !self.is_ahead(items) {
            return Poll::Ready(());
        }
        self.0.borrow_mut().paused = Some(cx.waker().clone());
        Poll::Pending
    }

    /// Marks one segment's use of the tape, so that its end, however it comes, frees the other.
    pub(super) fn user(&self, produces: bool) -> User<'_> {
        User { tape: self, produces }
    }
}

pub(super) struct User<'a> {
    tape: &'a Tape,
    produces: bool,
}

impl Drop for User<'_> {
    fn drop(&mut self) {
        let mut state = self.tape.0.borrow_mut();
        if self.produces {
            state.producing = false;
        } else if state.consuming {
            (state.consuming, state.medium) = (false, Medium::Nowhere);
        }
        if let Some((_, consumer)) = state.wanted.take() {
            consumer.wake();
        }
        state.resume();
    }
}

impl State {
    fn holds(&self, item: u32) -> bool {
        matches!(&self.medium, Medium::Memory(tape) if tape.holds(item))
    }

    fn held_words(&self) -> usize {
        match &self.medium {
            Medium::Memory(tape) => tape.held_words(),
            Medium::File(_) | Medium::Nowhere => 0,
        }
    }

    #[inline]
    fn after_put(&mut self, item: u32) {
        if let Some((_, consumer)) = self.wanted.take_if(|(wanted, _)| *wanted == item) {
            consumer.wake();
        }
    }

    #[inline]
    fn after_get(&mut self, item: u32) {
        if self.paused.is_some() && (self.held_words() < LEAD_WORDS / 2 || !self.holds(item)) {
            self.resume();
        }
    }

    fn resume(&mut self) {
        if let Some(producer) = self.paused.take() {
            producer.wake();
        }
    }
}

fn missing(item: u32) -> Error {
    Error::Unprepared { item }
}
