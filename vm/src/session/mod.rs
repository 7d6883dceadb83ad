//! A run, apart from what its bytecode computes. `docs/protocols.md` gives the reasoning.
//!
//! ```text
//! hello and keys -> inputs -> preprocessing -> votes -> online -> verdict -> outputs
//!                     |                          |         ^        |
//!                     |                          |         +- open -+
//!                     +--------------------------+------------------+--> abort, or a trusted party
//! ```
//!
//! On demand the online segment starts together with preprocessing, and each verdict has its votes.
//! A run is one future for a single-threaded tokio runtime with timers. Dropping it stops all work
//! and wipes the keys.

mod client;
mod closing;
mod compute;
mod defaults;
mod epoch;
mod input;
mod lanes;
mod openings;
mod output;
mod setup;
mod stock;
mod trusted;

use std::rc::Rc;

use futures_util::future::{join_all, try_join};
pub use tetrad_bytecode::Phase;
use tetrad_bytecode::{Part, Party, Program};
use tokio::time::Instant;

pub use self::client::run_client;
use self::input::SharedInputs;
pub use self::lanes::run_balanced;
use self::setup::Proposal;
pub use self::stock::run_with_store;
pub use crate::exec::{Shares, Tensor};
use crate::exec::{Tape, Threads};
pub use crate::party::error::{Difference, Error, Finding, Lapse, Unstored};
use crate::party::links::{self, Links};
use crate::party::message::Topic;
pub use crate::party::report::{PhaseReport, Report};
use crate::party::schedule::{Allowances, Schedule};
use crate::party::values::Bundle;
pub use crate::party::{Inputs, Options, Progress, Values};
use crate::party::{Session, values};
use crate::transport::Transport;
use crate::verify::{Cheating, broadcast, must_confirm_ready};

/// The earlier name of [`Lapse`].
#[deprecated = "use `Lapse`"]
pub type Fault = Lapse;

/// Acts as the server that `program` was compiled for, and closes the transport. The caller must
/// keep [`Report::stored`]: the other parties are told that this server has.
pub async fn run_server(
    program: &Program,
    transport: &impl Transport,
    inputs: impl Into<Inputs>,
    options: &Options,
) -> Result<Report, Error> {
    let inputs = inputs.into();
    let links = Links::new(transport, &program.interface, program.role.into());
    let run = async {
        values::check(&program.interface, program.role.into(), &inputs)?;
        let session = Session::establish(&links, program, options, 1).await?;
        let results = session.run_whole(inputs, None).await?;
        session.conclude(results, |_| Ok(())).await
    };
    links.attend(Box::pin(run)).await
}

#[derive(Default)]
struct Results {
    outputs: Values,
    stored: Shares,
    trusted: Option<Party>,
    /// Whether a default stood in for some input.
    has_defaults: bool,
}

impl<'a, T: Transport> Session<'a, T> {
    /// `sharers` is how many sessions this server runs at once.
    async fn establish(
        links: &'a Links<'a, T>,
        program: &'a Program,
        options: &'a Options,
        sharers: u32,
    ) -> Result<Self, Error> {
        let proposal =
            Proposal { mode: u8::from(options.on_demand), timeout: options.timeout, offer: &[] };
        let agreement = setup::set_up(links, program, proposal).await?;
        Session::start(links, program, options, agreement, sharers)
    }

    /// Starts the clock, here and at the clients. Nothing slow may come between the set-up and
    /// this, as the deadlines rest on all starting together.
    fn start(
        links: &'a Links<'a, T>,
        program: &'a Program,
        options: &'a Options,
        setup::Agreement { keys, slack, .. }: setup::Agreement,
        sharers: u32,
    ) -> Result<Self, Error> {
        let work = Allowances::of(program, sharers);
        let schedule = Schedule::new(Instant::now(), work, options.on_demand, slack);
        let welcome = client::welcome(program, options.on_demand, slack);
        links::clients(&program.interface).for_each(|to| links.send(to, Topic::Hello, &welcome));
        let threads = Threads::new(options.threads)
            .map_err(|cause| Error::System { what: "threads", cause: cause.to_string() })?;
        let (keys, threads) = (Rc::new(keys), Rc::new(threads));
        Ok(Session { program, role: program.role, links, keys, schedule, options, threads })
    }

    async fn confirm_all_ready(&self, is_stocked: bool) -> Result<(), Error> {
        if !must_confirm_ready(self.is_robust(), is_stocked) {
            return Ok(());
        }
        broadcast::announce(self, Topic::Ready, &[1]);
        let hear = |party| broadcast::hear(self, Topic::Ready, party, self.schedule.ready);
        let ready = join_all(Party::ALL.map(hear)).await;
        self.links.meter.count_rounds(Phase::Verify, if self.is_robust() { 2 } else { 0 });
        let missing = Party::ALL.into_iter().filter(|party| ready[party.index()].is_none());
        match missing.min_by_key(|&party| self.links.loss_of(party).is_none()) {
            Some(party) => Err(Error::Aborted(broadcast::failure_of(self, party))),
            None => Ok(()),
        }
    }

    /// Inputs come first, so that a robust run does not lose those of a server that dies later.
    async fn run_whole(&self, own: Inputs, stocked: Option<Tape>) -> Result<Results, Error> {
        let ready = self.confirm_all_ready(stocked.is_some());
        let sharing = self.share_inputs(own, stocked.is_some());
        // A fair run blames nobody, so there the two can share their rounds.
        let ((), (mut inputs, cheating)) = match self.is_robust() {
            true => (ready.await?, sharing.await?),
            false => try_join(ready, sharing).await?,
        };
        let interface = &self.program.interface;
        let replaced = Bundle::inputs(interface, |input| inputs.replaced.contains(&input.from));
        if replaced.is_empty() {
            return self.run_on(inputs, cheating, stocked).await;
        }
        for &index in replaced.indices.iter().filter(|_| self.role != Party::P0) {
            let zeros = defaults::zeros(&interface.inputs[index as usize])?;
            inputs.shares.insert((index, Part::Masked), zeros);
        }
        let program = &defaults::without_masks(self.program, &replaced.indices);
        let (keys, threads) = (self.keys.clone(), self.threads.clone());
        let session = Session { program, keys, threads, schedule: self.schedule.clone(), ..*self };
        Box::pin(session.run_on(inputs, cheating, stocked)).await
    }

    async fn run_on(
        &self,
        mut inputs: SharedInputs,
        cheating: Option<Cheating>,
        stocked: Option<Tape>,
    ) -> Result<Results, Error> {
        let cheating = match cheating {
            Some(cheating) => cheating,
            None => {
                // Only a trusted party would need them again, so a fair run frees them as it goes.
                let shares = match self.is_robust() {
                    true => inputs.shares.clone(),
                    false => std::mem::take(&mut inputs.shares),
                };
                match self.compute(shares, stocked).await? {
                    Ok((verdict, outputs)) => {
                        return self.open_outputs(verdict, outputs, &inputs.replaced).await;
                    }
                    Err(cheating) => cheating,
                }
            }
        };
        if !self.is_robust() {
            return Err(Error::Aborted(cheating.into_finding()));
        }
        self.finish_with_trusted_party(cheating, inputs).await
    }
}
