//! Buffers for frames, reused because fresh memory is slow to touch.

use std::sync::Mutex;

use super::lock;
use crate::transport::MAX_FRAME;

/// The allocator is as fast as we are below this size.
const SMALLEST: usize = 4 << 10;
const MOST_BYTES: usize = 16 << 20;
const MOST_BUFFERS: usize = 256;

#[derive(Default)]
pub(super) struct Pool(Mutex<Stack>);

/// The latest buffer comes out first, as it is likeliest to be in cache.
#[derive(Default)]
struct Stack {
    buffers: Vec<Vec<u8>>,
    bytes: usize,
}

impl Pool {
    pub fn any(&self) -> Vec<u8> {
        self.take(|_| true).unwrap_or_default()
    }

    /// A buffer of at most twice this size, so that credit bounds memory and not just bytes.
    pub fn fitting(&self, length: usize) -> Vec<u8> {
        let fits = |capacity| (length..=2 * length).contains(&capacity);
        let reused = if length < SMALLEST { None } else { self.take(fits) };
        reused.unwrap_or_else(|| Vec::with_capacity(length))
    }

    fn take(&self, fits: impl Fn(usize) -> bool) -> Option<Vec<u8>> {
        let mut stack = lock(&self.0);
        let index = stack.buffers.iter().rposition(|buffer| fits(buffer.capacity()))?;
        let buffer = stack.buffers.remove(index);
        stack.bytes -= buffer.capacity();
        Some(buffer)
    }

    pub fn put(&self, mut buffer: Vec<u8>) {
        if !(SMALLEST..=2 * MAX_FRAME).contains(&buffer.capacity()) {
            return;
        }
        buffer.clear();
        let mut stack = lock(&self.0);
        stack.bytes += buffer.capacity();
        stack.buffers.push(buffer);
        while stack.bytes > MOST_BYTES || stack.buffers.len() > MOST_BUFFERS {
            stack.bytes -= stack.buffers.remove(0).capacity();
        }
    }
}
