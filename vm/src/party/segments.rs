//! Running the segments, so that no cheater can make an honest server look silent.
//!
//! P0 computes its three streams together, so a receiver that stops reading holds up the other two.
//! If P0 has not finished at [`Schedule::split`](super::schedule::Schedule::split), it therefore
//! runs the segment again for each receiver alone, and sends what that one still lacks. From then
//! on an honest P0 keeps an honest receiver waiting only while it computes, and a receiver that
//! runs out of patience has caught P0. P0 itself never needs to complain.

use std::cell::Cell;
use std::pin::pin;

use futures_util::future::{try_join, try_join_all};
use tetrad_bytecode::{Party, Phase, Segment};
use tokio::time::timeout_at;

use super::pace::{self, Moment};
use super::streams::{ALL_BYTES, Streams, Waits};
use super::{Error, Lapse, Session};
use crate::exec::{self, Context, Keys, Shares, Tape, Transcript, execute};
use crate::transport::{Channel, Transport};

/// A segment that ran to its end.
pub(crate) struct Finished {
    pub transcript: Transcript,
    pub outputs: Shares,
}

/// The peer that a segment was waiting for when it gave up. It is not always the cause.
pub(crate) struct Halt {
    pub peer: Party,
    pub fault: Lapse,
}

/// The outer error is this party's own failure.
pub(crate) type SegmentResult = Result<Result<Finished, Halt>, Error>;

/// One execution of a segment.
struct Job<'a> {
    segment: &'a Segment,
    channel: Channel,
    keys: &'a Keys,
    inputs: Shares,
    tape: &'a Tape,
    progress: Option<Phase>,
}

impl<T: Transport> Session<'_, T> {
    /// `stored` holds the mask shares of stored secrets.
    pub(crate) async fn run_preprocessing(&self, stored: &Shares, tape: &Tape) -> SegmentResult {
        self.links.meter.count_rounds(Phase::Pre, self.program.pre.work.rounds);
        let progress = (!self.options.on_demand).then_some(Phase::Pre);
        let job = Job { progress, ..self.preprocessing_job(stored, tape) };
        let split = self.schedule.split;
        if self.role != Party::P0 {
            let waits = Waits::Patient { split, left: Cell::new(self.schedule.patience) };
            let transcript = Transcript::with_combiners(&self.combiner_seed());
            return self.run(job, &Streams::new(self.links, Phase::Pre, waits), transcript).await;
        }

        let streams = Streams::new(self.links, Phase::Pre, Waits::Regardless { split });
        let mut together = pin!(self.run(job, &streams, Transcript::new()));
        if let Ok(result) = timeout_at(split, &mut together).await {
            return result;
        }
        let sent = streams.drop_next([ALL_BYTES; 4]);
        let separately = Party::P0.others().map(|receiver| async move {
            let waits = Waits::Until(self.schedule.preprocessed);
            let (streams, tape) = (Streams::new(self.links, Phase::Pre, waits), Tape::discarding());
            streams.drop_next(Party::ALL.map(|to| match to == receiver {
                true => sent[to.index()],
                false => ALL_BYTES,
            }));
            self.run(self.preprocessing_job(stored, &tape), &streams, Transcript::new()).await
        });
        Ok(try_join(together, try_join_all(separately)).await?.0)
    }

    pub(crate) async fn run_online(&self, inputs: Shares, tape: &Tape) -> SegmentResult {
        self.links.meter.count_rounds(Phase::Online, self.program.online.work.rounds);
        let (segment, keys) = (&self.program.online, &self.keys);
        let progress = Some(Phase::Online);
        let job = Job { segment, channel: Channel::Online, keys, inputs, tape, progress };
        let streams = Streams::new(self.links, Phase::Online, Waits::Until(self.schedule.online));
        self.run(job, &streams, Transcript::new()).await
    }

    /// Runs a segment that needs neither the network nor a tape.
    pub(crate) async fn run_alone(
        &self,
        segment: &Segment,
        keys: &Keys,
        inputs: Shares,
        transcript: &mut Transcript,
    ) -> Result<Shares, Error> {
        let tape = &Tape::discarding();
        let job = Job { segment, channel: Channel::Pre, keys, inputs, tape, progress: None };
        let streams =
            Streams::new(self.links, Phase::Verify, Waits::Until(self.schedule.delivered));
        streams.drop_next([ALL_BYTES; 4]);
        Ok(self.execute(job, &streams, transcript).await?)
    }

    fn preprocessing_job<'a>(&'a self, stored: &Shares, tape: &'a Tape) -> Job<'a> {
        let (segment, keys, inputs) = (&self.program.pre, &self.keys, stored.clone());
        Job { segment, channel: Channel::Pre, keys, inputs, tape, progress: None }
    }

    async fn run(
        &self,
        job: Job<'_>,
        streams: &Streams<'_, T>,
        mut transcript: Transcript,
    ) -> SegmentResult {
        match self.execute(job, streams, &mut transcript).await {
            Ok(outputs) => Ok(Ok(Finished { transcript, outputs })),
            Err(exec::Error::Lost { peer, cause }) => {
                let fault = if streams.is_late() { Lapse::Late } else { cause.into() };
                Ok(Err(Halt { peer, fault }))
            }
            Err(error) => Err(error.into()),
        }
    }

    async fn execute(
        &self,
        job: Job<'_>,
        transport: &Streams<'_, T>,
        transcript: &mut Transcript,
    ) -> Result<Shares, exec::Error> {
        let Job { segment, channel, keys, inputs, tape, progress } = job;
        let context = Context {
            role: self.role,
            keys,
            transport,
            channel,
            inputs,
            tape,
            transcript,
            threads: &self.threads,
            progress: &|done| progress.into_iter().for_each(|phase| self.progress(phase, done)),
            sent: &mut [0; 4],
        };
        let execution = execute(segment, context);
        pace::spend(Moment::SegmentStarts, segment.work.operations).await;
        let outputs = execution.await?;
        pace::spend(Moment::SegmentEnds, segment.work.operations).await;
        Ok(outputs)
    }
}
