//! Stopping a run from another thread.

use tokio::sync::watch;

use super::Error;

/// Stops the runs whose [`RunOptions`](super::RunOptions) hold a clone of it.
///
/// A cancelled party drops its links, wipes its keys and returns [`Error::Cancelled`]. To the other
/// parties it looks like one that died, so a robust run of separate servers goes on without it.
/// So does a fair one, if the party had already sent all that the others need.
#[derive(Clone, Debug, Default)]
pub struct Cancel(watch::Sender<bool>);

impl Cancel {
    /// Returns at once. There is no undoing it: later runs with this token do not start.
    pub fn cancel(&self) {
        self.0.send_replace(true);
    }

    /// Whether this token or a clone was cancelled.
    pub fn is_cancelled(&self) -> bool {
        *self.0.borrow()
    }

    /// Runs a future on this thread, and drops it on cancelling.
    pub(crate) fn block_on<T>(&self, work: impl Future<Output = T>) -> Result<T, Error> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(Error::System)?;
        let (mut changes, work) = (self.0.subscribe(), Box::pin(work));
        let outcome = runtime.block_on(async {
            tokio::select! {
                biased;
                _ = changes.wait_for(|&is_cancelled| is_cancelled) => Err(Error::Cancelled),
                outcome = work => Ok(outcome),
            }
        });
        // A lookup of a host name cannot be interrupted, and is not waited for.
        runtime.shutdown_background();
        outcome
    }
}
