//! The machine that executes one segment of bytecode.

mod checkpoints;
mod keys;
mod machine;
mod plan;
mod rows;
mod secrets;
mod slots;
mod stream;
mod sums;
mod sweep;
mod tape;
mod tensor;
#[cfg(test)]
mod tests;
mod transcript;
mod whole;
mod wire;

use std::collections::BTreeMap;

use tetrad_bytecode::{Part, Party, Segment};

pub use self::checkpoints::{Checkpoints, RunUntil, Unopened};
pub use self::keys::{Key, Keys, Prf, Site};
pub use self::sums::Sums;
pub use self::tape::Tape;
pub use self::tensor::Tensor;
pub use self::transcript::{Summary, Transcript};
pub use crate::kernels::memory::OutOfMemory;
pub use crate::kernels::threads::Threads;
use crate::transport::{Channel, Lost, Transport};

/// Shares of inputs or of outputs, by index in the interface.
pub type Shares = BTreeMap<(u32, Part), Tensor>;

/// All that a segment works with.
pub struct Context<'a, T> {
    pub role: Party,
    pub keys: &'a Keys,
    pub transport: &'a T,
    /// The segment that runs on [`Channel::Pre`] is the tape's producer.
    pub channel: Channel,
    /// What `Load` takes from. A share with no clone elsewhere is freed after its last use.
    pub inputs: Shares,
    pub tape: &'a Tape,
    pub transcript: &'a mut Transcript,
    pub checkpoints: &'a dyn Checkpoints,
    pub threads: &'a Threads,
    /// Told the fraction done, after about every millisecond of work.
    pub progress: &'a dyn Fn(f64),
    /// Grows by the payload bytes sent to each party, even if the segment does not finish.
    pub sent: &'a mut [u64; 4],
}

/// Why a segment did not finish. None of these depends on what a message holds.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{peer} {cause}")]
    Lost { peer: Party, cause: Lost },
    /// The code is invalid, or needs a key or an input that it was not given.
    #[error("bad bytecode: {0}")]
    Bytecode(String),
    /// On demand, this follows any failure of the preprocessing segment.
    #[error("preprocessing did not provide item {item}")]
    Unprepared { item: u32 },
    #[error(transparent)]
    OutOfMemory(#[from] OutOfMemory),
    #[error("could not use the preprocessing file: {0}")]
    Tape(std::io::Error),
}

/// Runs a segment to its end, and returns the shares that it output.
///
/// It needs a tokio runtime with timers, to which it yields about every millisecond. It has no
/// deadline of its own: drop the future to stop it.
pub fn execute<T: Transport>(
    segment: &Segment,
    context: Context<'_, T>,
) -> impl Future<Output = Result<Shares, Error>> {
    // Taken now, so that it also frees the other segment if this future is never polled.
    let user = context.tape.user(context.channel == Channel::Pre);
    async move {
        let _user = user;
        machine::run(segment, context).await
    }
}
