//! Polling for a frame that is only microseconds away. Going to sleep and being woken costs more
//! than a whole round on a fast link.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

const LIMIT: Duration = Duration::from_micros(100);
/// After repeated misses, one wait in 2 to this power still tries.
const MOST_MISSES: u32 = 8;

/// Backs off while polling does not pay, as on a slow link or a crowded machine.
#[derive(Default)]
pub(super) struct Spinner {
    misses: AtomicU32,
    to_skip: AtomicU32,
}

impl Spinner {
    pub fn spin(&self, mut has_arrived: impl FnMut() -> bool) {
        if let Some(left) = self.to_skip.load(Relaxed).checked_sub(1) {
            return self.to_skip.store(left, Relaxed);
        }
        let start = Instant::now();
        while !has_arrived() && start.elapsed() < LIMIT {
            // The peer may be waiting for this very core.
            std::thread::yield_now();
        }
        let misses = self.misses.load(Relaxed);
        if start.elapsed() < LIMIT {
            self.misses.store(misses.saturating_sub(1), Relaxed);
        } else {
            self.misses.store(MOST_MISSES.min(misses + 1), Relaxed);
            self.to_skip.store(1 << misses, Relaxed);
        }
    }
}
