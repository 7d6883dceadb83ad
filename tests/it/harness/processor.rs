//! A processor on which computing takes virtual time.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use tetrad_vm::testing::{Moment, on_processor};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

/// How slowly one party computes. The default takes no time.
#[derive(Clone, Copy, Debug, Default)]
pub struct Slowness {
    /// Its part of the time that the deadlines allow. The honest parties' parts add up to 1 at most.
    pub share: f64,
    /// The part of a segment's work that follows its last message. The rest precedes its first.
    pub late: f64,
}

impl Slowness {
    /// All the time that is allowed, and all of it after the last message.
    pub const WORST: Slowness = Slowness { share: 1.0, late: 1.0 };

    pub async fn run<R>(self, party: impl Future<Output = R>) -> R {
        let core = Rc::new(Core::default());
        let processor = Rc::new(move |moment, allowed: Duration| {
            let part = match moment {
                Moment::SegmentStarts => 1.0 - self.late,
                Moment::SegmentEnds => self.late,
                Moment::Hashing => 1.0,
            };
            Box::pin(core.clone().work(allowed.mul_f64(self.share * part))) as _
        });
        on_processor(processor, party).await
    }
}

/// Shared evenly among all that is running on it.
#[derive(Default)]
struct Core {
    jobs: Cell<u32>,
    changed: Notify,
}

struct Running(Rc<Core>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.jobs.set(self.0.jobs.get() - 1);
        self.0.changed.notify_waiters();
    }
}

impl Core {
    async fn work(self: Rc<Core>, mut left: Duration) {
        // The clock ticks in milliseconds, so shorter work would be charged too much.
        if left < Duration::from_millis(1) {
            return;
        }
        self.jobs.set(self.jobs.get() + 1);
        self.changed.notify_waiters();
        let _running = Running(self.clone());
        loop {
            let (jobs, since) = (self.jobs.get(), Instant::now());
            tokio::select! {
                biased;
                () = self.changed.notified() => left = left.saturating_sub(since.elapsed() / jobs),
                () = sleep(left * jobs) => return,
            }
        }
    }
}
