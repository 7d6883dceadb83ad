//! From shares of the inputs to verified shares of the outputs, checkpoint by checkpoint.

use std::future::pending;

use tetrad_bytecode::{Part, Party, Phase};

use super::{Error, Session};
use crate::exec::{Shares, Tape};
use crate::party::stops::{Holds, Stops};
use crate::transport::Transport;
use crate::verify::preprocessing::{self, Failed, Passed};
use crate::verify::{Accepted, Cheating, verdict};

/// Runs `main`, with `segment` going on beside it. An error in either ends both.
async fn beside<R>(
    segment: impl Future<Output = Result<(), Error>>,
    main: impl Future<Output = Result<R, Error>>,
) -> Result<R, Error> {
    let segment = async {
        segment.await?;
        pending().await
    };
    tokio::select! {
        biased;
        result = main => result,
        result = segment => result,
    }
}

impl<T: Transport> Session<'_, T> {
    pub(super) async fn compute(
        &self,
        inputs: Shares,
        stocked: Option<Tape>,
    ) -> Result<Result<(Accepted, Shares), Cheating>, Error> {
        let masks = inputs.iter().filter(|((_, part), _)| *part != Part::Masked);
        let masks: Shares = masks.map(|(key, share)| (*key, share.clone())).collect();
        let (tape, passed) = match stocked {
            Some(tape) => (tape, Some(Passed::when_stocked())),
            None if self.options.on_demand => (Tape::on_demand(), None),
            None => {
                let tape = Tape::in_memory();
                match self.preprocess(&masks, &tape).await? {
                    Ok(passed) => (tape, Some(passed)),
                    Err(cheating) => return Ok(Err(cheating)),
                }
            }
        };
        self.enter(Phase::Online);
        self.links.meter.start_latency();
        let stops = &Stops::new(self.program, passed.is_none());
        let pre = async {
            match passed {
                Some(_) => Ok(()),
                None => self.run_preprocessing(&masks, &tape, stops).await,
            }
        };
        let online = self.run_online(inputs, &tape, stops);
        let checks = self.pass_checkpoints(stops, passed.as_ref());
        match Box::pin(beside(online, beside(pre, checks))).await? {
            Ok(outputs) => Ok(Ok(outputs)),
            Err(failed) => failed.settle(self, &masks).await.map(Err),
        }
    }

    /// Runs all of preprocessing, and votes on it. `stored` holds the mask shares of stored secrets.
    pub(super) async fn preprocess(
        &self,
        stored: &Shares,
        tape: &Tape,
    ) -> Result<Result<Passed, Cheating>, Error> {
        self.enter(Phase::Pre);
        let stops = &Stops::new(self.program, false);
        let votes = async {
            let agreed = preprocessing::agree(self, stops).await?;
            if agreed.is_ok() && self.role == Party::P0 {
                // The others have all that it sends, but its own tape may lack something yet.
                let _ = stops.preprocessed().await;
            }
            Ok(agreed)
        };
        match Box::pin(beside(self.run_preprocessing(stored, tape, stops), votes)).await? {
            Ok(passed) => Ok(Ok(passed)),
            Err(failed) => failed.settle(self, stored).await.map(Err),
        }
    }

    /// Unless all preprocessing has passed, each checkpoint starts with a vote.
    async fn pass_checkpoints(
        &self,
        stops: &Stops,
        all_passed: Option<&Passed>,
    ) -> Result<Result<(Accepted, Shares), Failed>, Error> {
        loop {
            let passed = match all_passed {
                Some(passed) => passed.clone(),
                None => match preprocessing::agree(self, stops).await? {
                    Ok(passed) => passed,
                    Err(failed) => return Ok(Err(failed)),
                },
            };
            match verdict::checkpoint(self, passed, stops).await? {
                Err(cheating) => return Ok(Err(Failed::Caught(cheating))),
                Ok((verdict, Holds::Outputs(outputs))) => return Ok(Ok((verdict, outputs))),
                Ok((verdict, Holds::Values(values))) => {
                    self.links.meter.enter(Phase::Online);
                    let opened = self.open_values(verdict, &values).await?;
                    self.links.pass_checkpoint();
                    stops.resume(opened);
                }
            }
        }
    }
}
