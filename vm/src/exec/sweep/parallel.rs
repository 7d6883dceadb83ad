//! Spreads a heavy sweep over threads, one tile each.
//!
//! The operations are sorted into three stages: what comes in, what is computed, and what goes
//! out. Threads do the second. The others are done tile after tile, so traffic does not change.

use rustc_hash::FxHashSet;
use tetrad_bytecode::{MicroOp, Reg, Sweep};

use super::op::{Effect, Op, SweepPlan};
use super::plan::writes_read_by;

/// Waking the threads takes some tens of microseconds.
const WORTHWHILE_NANOSECONDS: u64 = 100_000;

/// A sweep that both sends and receives may wait for the answer to an earlier tile, so it stays whole.
pub(super) fn pays(sweep: &Sweep, plan: &SweepPlan) -> bool {
    sweep.len > sweep.tile
        && plan.tile_nanoseconds >= WORTHWHILE_NANOSECONDS
        && (plan.sends.is_empty() || plan.received_bytes == [0; 4])
}

/// The writes whose values pass from one stage to another.
pub(super) fn pinned(sweep: &Sweep) -> FxHashSet<(usize, Reg)> {
    use MicroOp::{Combine, Digest, Get, Put, Receive, Send};
    let goes_out = |op: &_| matches!(op, Send { .. } | Digest { .. } | Combine { .. } | Put { .. });
    let mut writes = writes_read_by(sweep, goes_out);
    for (index, op) in sweep.ops.iter().enumerate() {
        if let Receive { dst, .. } | Get { dst, .. } = *op {
            writes.insert((index, dst));
        }
    }
    writes
}

pub(super) fn arrange(plan: &mut SweepPlan) {
    let stage = |op: &Op| match op {
        Op::Effect(Effect::Receive { .. } | Effect::Get { .. }) => 0,
        Op::Effect(_) => 2,
        _ => 1,
    };
    plan.ops.sort_by_key(stage);
    let end_of = |last| plan.ops.partition_point(|op| stage(op) <= last);
    plan.parallel = Some(end_of(0)..end_of(1));
}
