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
use super::stops::{Halt, Holds, Marks, Stop, Stops};
use super::streams::{ALL_BYTES, Streams, Waits};
use super::{Error, Lapse, Session};
use crate::exec::{self, Checkpoints, Context, Keys, RunUntil, Shares, Tape, Transcript, execute};
use crate::transport::{Channel, Transport};

/// One execution of a segment.
struct Job<'a> {
    segment: &'a Segment,
    channel: Channel,
    keys: &'a Keys,
    inputs: Shares,
    tape: &'a Tape,
    checkpoints: &'a dyn Checkpoints,
    progress: Option<Phase>,
    /// The work that a simulated processor charges for its start and its end.
    operations: u64,
}

impl<T: Transport> Session<'_, T> {
    /// Tells `stops` how far it has got. `stored` holds the mask shares of stored secrets.
    pub(crate) async fn run_preprocessing(
        &self,
        stored: &Shares,
        tape: &Tape,
        stops: &Stops,
    ) -> Result<(), Error> {
        self.links.meter.count_rounds(Phase::Pre, self.program.pre.work.rounds);
        let progress = (!self.options.on_demand).then_some(Phase::Pre);
        let job =
            Job { progress, checkpoints: &Marks(stops), ..self.preprocessing_job(stored, tape) };
        let split = self.schedule.split;
        let (waits, transcript) = match self.role {
            Party::P0 => (Waits::Regardless { split }, Transcript::new()),
            _ => (
                Waits::Patient { split, left: Cell::new(self.schedule.patience) },
                Transcript::with_combiners(&self.combiner_seed()),
            ),
        };
        let streams = Streams::new(self.links, Phase::Pre, waits);
        let mut together = pin!(async {
            let result = self.run(job, &streams, transcript).await?;
            stops.end_preprocessing(result.map(|stop| stop.summary));
            Ok(())
        });
        if self.role != Party::P0 {
            return together.await;
        }
        if let Ok(result) = timeout_at(split, &mut together).await {
            return result;
        }
        let sent = streams.drop_next([ALL_BYTES; 4]);
        // On demand an honest receiver reads no further than its next checkpoints need.
        let last = self.schedule.after(self.program.checkpoints()).preprocessed;
        let separately = Party::P0.others().map(|receiver| async move {
            let (streams, tape) =
                (Streams::new(self.links, Phase::Pre, Waits::Until(last)), Tape::discarding());
            streams.drop_next(Party::ALL.map(|to| match to == receiver {
                true => sent[to.index()],
                false => ALL_BYTES,
            }));
            self.run(self.preprocessing_job(stored, &tape), &streams, Transcript::new()).await
        });
        try_join(together, try_join_all(separately)).await.map(drop)
    }

    /// Tells `stops` of each checkpoint, and of how it ended.
    pub(crate) async fn run_online(
        &self,
        inputs: Shares,
        tape: &Tape,
        stops: &Stops,
    ) -> Result<(), Error> {
        self.links.meter.count_rounds(Phase::Online, self.program.online.work.rounds);
        let job = Job {
            segment: &self.program.online,
            channel: Channel::Online,
            keys: &self.keys,
            inputs,
            tape,
            checkpoints: stops,
            progress: Some(Phase::Online),
            operations: stops.operations_per_stretch(),
        };
        let waits = Waits::Online(Box::new(self.schedule.clone()));
        let streams = Streams::new(self.links, Phase::Online, waits);
        stops.stop_online(match self.run(job, &streams, Transcript::new()).await {
            // Preprocessing that fails on demand leaves the online segment short.
            Err(Error::Local(exec::Error::Unprepared { .. }))
                if self.options.on_demand && !stops.has_preprocessed_all() =>
            {
                Err(Halt { peer: Party::P0, fault: Lapse::Late })
            }
            result => result?,
        });
        Ok(())
    }

    /// Runs a segment that needs neither the network nor a tape.
    pub(crate) async fn run_alone(
        &self,
        (segment, until): (&Segment, RunUntil),
        keys: &Keys,
        inputs: Shares,
        transcript: &mut Transcript,
    ) -> Result<Shares, Error> {
        let (tape, operations) = (&Tape::discarding(), segment.work.operations);
        let job = self.preprocessing_job(&inputs, tape);
        drop(inputs);
        let job = Job { segment, keys, checkpoints: &until, operations, ..job };
        let streams = Streams::new(self.links, Phase::Verify, Waits::Until(self.due().delivered));
        streams.drop_next([ALL_BYTES; 4]);
        Ok(self.execute(job, &streams, transcript).await?)
    }

    fn preprocessing_job<'a>(&'a self, stored: &Shares, tape: &'a Tape) -> Job<'a> {
        Job {
            segment: &self.program.pre,
            channel: Channel::Pre,
            keys: &self.keys,
            inputs: stored.clone(),
            tape,
            checkpoints: &RunUntil::END,
            progress: None,
            operations: self.program.pre.work.operations,
        }
    }

    /// The outer error is this party's own failure.
    async fn run(
        &self,
        job: Job<'_>,
        streams: &Streams<'_, T>,
        mut transcript: Transcript,
    ) -> Result<Result<Stop, Halt>, Error> {
        match self.execute(job, streams, &mut transcript).await {
            Ok(outputs) => {
                Ok(Ok(Stop { summary: transcript.summary(), holds: Holds::Outputs(outputs) }))
            }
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
        let Job { segment, channel, keys, inputs, tape, checkpoints, progress, operations } = job;
        let context = Context {
            role: self.role,
            keys,
            transport,
            channel,
            inputs,
            tape,
            transcript,
            checkpoints,
            threads: &self.threads,
            progress: &|done| progress.into_iter().for_each(|phase| self.progress(phase, done)),
            sent: &mut [0; 4],
        };
        let execution = execute(segment, context);
        pace::spend(Moment::SegmentStarts, operations).await;
        let outputs = execution.await?;
        pace::spend(Moment::SegmentEnds, operations).await;
        Ok(outputs)
    }
}
