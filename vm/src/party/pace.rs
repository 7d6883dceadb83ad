//! Marks where a party computes, so that a test on virtual time can make that take time.

/// Where some work is charged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Moment {
    /// Before a segment's first message. The test divides its work between this and the next.
    SegmentStarts,
    /// After a segment's last message.
    SegmentEnds,
    /// Hashing shares, at one operation a byte.
    Hashing,
}

#[cfg(not(feature = "testing"))]
pub(crate) async fn spend(_: Moment, _operations: u64) {}

#[cfg(feature = "testing")]
pub(crate) use self::simulated::spend;

#[cfg(feature = "testing")]
pub(crate) mod simulated {
    use std::rc::Rc;
    use std::time::Duration;

    use futures_util::future::LocalBoxFuture;

    use super::Moment;
    use crate::party::schedule::{OPERATIONS_PER_SECOND, seconds};

    /// Given the longest that the deadlines allow for some work, takes as long as the test likes.
    pub type Processor = Rc<dyn Fn(Moment, Duration) -> LocalBoxFuture<'static, ()>>;

    tokio::task_local!(static PROCESSOR: Processor);

    /// Runs one party on a simulated processor.
    pub async fn on_processor<R>(processor: Processor, party: impl Future<Output = R>) -> R {
        PROCESSOR.scope(processor, party).await
    }

    pub(crate) async fn spend(moment: Moment, operations: u64) {
        if let Ok(processor) = PROCESSOR.try_with(Processor::clone) {
            processor(moment, seconds(operations as f64 / OPERATIONS_PER_SECOND)).await;
        }
    }
}
