//! Work that goes on while a party listens for a decision that may make it needless.

use std::pin::Pin;

use super::Error;

pub(crate) struct Background<'a, R> {
    work: Pin<Box<dyn Future<Output = Result<R, Error>> + 'a>>,
    result: Option<R>,
}

impl<'a, R> Background<'a, R> {
    pub fn new(work: impl Future<Output = Result<R, Error>> + 'a) -> Self {
        Background { work: Box::pin(work), result: None }
    }

    /// Works until `decision` is there. An error in the work ends the wait.
    pub async fn during<D>(&mut self, decision: impl Future<Output = D>) -> Result<D, Error> {
        tokio::pin!(decision);
        if self.result.is_none() {
            tokio::select! {
                biased;
                decision = &mut decision => return Ok(decision),
                result = &mut self.work => self.result = Some(result?),
            }
        }
        Ok(decision.await)
    }

    pub async fn finish(self) -> Result<R, Error> {
        match self.result {
            Some(result) => Ok(result),
            None => self.work.await,
        }
    }
}
