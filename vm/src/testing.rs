//! What tests need in order to play a cheater or a slow machine. Only the `testing` feature has it.

use std::time::Duration;

use tetrad_bytecode::{Party, Program};
use tokio::time::Instant;

use crate::party::message::Header;
pub use crate::party::message::{Topic, decode, encode};
pub use crate::party::pace::Moment;
pub use crate::party::pace::simulated::{Processor, on_processor};
use crate::party::schedule::{Allowances, Schedule};
pub use crate::verify::blame::{Verdict, Vote};

/// How long after the end of the set-up each deadline falls, for each checkpoint in turn.
/// `sharers` is 4 for a balanced run.
pub fn deadlines(
    program: &Program,
    sharers: u32,
    on_demand: bool,
    slack: Duration,
) -> Vec<(&'static str, Duration)> {
    let start = Instant::now();
    let schedule = Schedule::new(start, Allowances::of(program, sharers), on_demand, slack);
    let after = |passed| schedule.after(passed).deadlines().map(|(name, due)| (name, *due - start));
    let mut all: Vec<_> = (0..=program.checkpoints()).flat_map(after).collect();
    let mut seen = std::collections::HashSet::new();
    all.retain(|deadline| seen.insert(*deadline));
    all
}

impl Topic {
    /// The first byte of a message that is not an echo.
    pub fn header(self) -> u8 {
        Header::from(self).byte()
    }

    /// The first byte of an echo of what `sender` said.
    pub fn echo(self, sender: Party) -> u8 {
        Header { topic: self, echo_of: Some(sender) }.byte()
    }

    /// Whether a control frame with this first byte is a message or an echo on this topic.
    pub fn covers(self, header: u8) -> bool {
        header == self.header() || Party::ALL.into_iter().any(|sender| header == self.echo(sender))
    }
}
