//! Where the two segments meet the run around them: at their checkpoints, and at their ends.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use futures_util::future::LocalBoxFuture;
use tetrad_bytecode::{Party, Program};
use tokio::sync::Notify;

use super::Lapse;
use super::pace::{self, Moment};
use crate::exec::{Checkpoints, Shares, Summary, Tensor, Transcript, Unopened};

/// Preprocessing runs at most this many checkpoints ahead of the votes.
const MOST_MARKS: usize = 1024;

/// The peer that a segment was waiting for when it gave up. It is not always the cause.
#[derive(Clone)]
pub(crate) struct Halt {
    pub peer: Party,
    pub fault: Lapse,
}

/// The online segment, waiting for a verdict.
pub(crate) struct Stop {
    pub summary: Summary,
    pub holds: Holds,
}

/// What only an *accept* may open.
pub(crate) enum Holds {
    Values(Vec<Unopened>),
    Outputs(Shares),
}

pub(crate) struct Stops {
    /// The number that stands for the segments' ends.
    end: u64,
    /// The online work between two stops, on average.
    stretch: u64,
    /// Whether each checkpoint has a vote of its own, which this server casts.
    keeps_marks: bool,
    /// The checkpoint that the next vote must reach. A `break` may be about to decide it.
    next: Cell<Option<u64>>,
    /// Preprocessing's transcript at the checkpoints that it has passed, and at its end.
    marks: RefCell<VecDeque<(u64, Summary)>>,
    preprocessed: RefCell<Option<Result<Summary, Halt>>>,
    stop: RefCell<Option<Result<Stop, Halt>>>,
    opened: RefCell<Option<Vec<Tensor>>>,
    changed: Notify,
}

impl Stops {
    pub fn new(program: &Program, on_demand: bool) -> Stops {
        let end = program.checkpoints().saturating_add(1);
        let (marks, preprocessed, stop, opened, changed) = Default::default();
        Stops {
            end,
            stretch: program.online.work.operations / end,
            keeps_marks: on_demand && program.role != Party::P0,
            next: Cell::new(Some(if on_demand { 1 } else { end })),
            marks,
            preprocessed,
            stop,
            opened,
            changed,
        }
    }

    pub fn operations_per_stretch(&self) -> u64 {
        self.stretch
    }

    /// Whether only the outputs' verdict is still to come.
    pub fn is_last_stretch(&self) -> bool {
        self.next.get() == Some(self.end)
    }

    async fn until<R>(&self, look: impl Fn() -> Option<R>) -> R {
        loop {
            match look() {
                Some(found) => return found,
                None => self.changed.notified().await,
            }
        }
    }

    pub fn end_preprocessing(&self, result: Result<Summary, Halt>) {
        self.preprocessed.replace(Some(result));
        self.changed.notify_waiters();
    }

    pub fn has_preprocessed_all(&self) -> bool {
        matches!(*self.preprocessed.borrow(), Some(Ok(_)))
    }

    /// Preprocessing's transcript of all that the online segment uses before its next stop.
    pub async fn preprocessed(&self) -> Result<Summary, Halt> {
        self.until(|| {
            let marks = self.marks.borrow();
            let mark = marks.front().filter(|mark| Some(mark.0) == self.next.get());
            let ended = self.preprocessed.borrow().clone();
            let ended = ended.filter(|result| result.is_err() || self.is_last_stretch());
            mark.map(|mark| Ok(mark.1.clone())).or(ended)
        })
        .await
    }

    /// The checkpoint that the votes now being cast reach to.
    pub async fn next(&self) -> u64 {
        self.until(|| self.next.get()).await
    }

    pub fn stop_online(&self, stop: Result<Stop, Halt>) {
        self.stop.replace(Some(stop));
        self.changed.notify_waiters();
    }

    /// Waits for the online segment to reach a checkpoint or its end, or to stall.
    pub async fn online(&self) -> Result<Stop, Halt> {
        self.until(|| self.stop.take()).await
    }

    /// Lets the online segment go on from its checkpoint.
    pub fn resume(&self, opened: Vec<Tensor>) {
        self.next.set(None);
        self.opened.replace(Some(opened));
        self.changed.notify_waiters();
    }
}

/// The online segment's side.
impl Checkpoints for Stops {
    fn heads_for(&self, number: u64) {
        self.next.set(Some(number));
        let mut marks = self.marks.borrow_mut();
        while marks.pop_front_if(|mark| mark.0 < number).is_some() {}
        self.changed.notify_waiters();
    }

    fn pass<'a>(
        &'a self,
        _: u64,
        transcript: &'a Transcript,
        values: Vec<Unopened>,
    ) -> LocalBoxFuture<'a, Option<Vec<Tensor>>> {
        Box::pin(async move {
            pace::spend(Moment::SegmentEnds, self.stretch).await;
            self.stop_online(Ok(Stop {
                summary: transcript.summary(),
                holds: Holds::Values(values),
            }));
            let opened = self.until(|| self.opened.take()).await;
            pace::spend(Moment::SegmentStarts, self.stretch).await;
            Some(opened)
        })
    }
}

/// Preprocessing's side, which never waits for an opening.
pub(crate) struct Marks<'a>(pub &'a Stops);

impl Checkpoints for Marks<'_> {
    fn pass<'a>(
        &'a self,
        number: u64,
        transcript: &'a Transcript,
        _: Vec<Unopened>,
    ) -> LocalBoxFuture<'a, Option<Vec<Tensor>>> {
        let Marks(stops) = self;
        Box::pin(async move {
            stops.until(|| (stops.marks.borrow().len() < MOST_MARKS).then_some(())).await;
            if stops.keeps_marks && stops.next.get().is_none_or(|next| number >= next) {
                stops.marks.borrow_mut().push_back((number, transcript.summary()));
                stops.changed.notify_waiters();
            }
            Some(Vec::new())
        })
    }
}
