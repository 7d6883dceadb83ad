//! Checks that nothing can be opened without a vote on the preprocessing that it rests on.

use std::collections::HashMap;

use super::{Checked, ensure};
use crate::limits::MAX_ITERATIONS;
use crate::{Instruction, MicroOp, Program, Segment};

/// What is left of a segment without all but its checkpoints and the loops around them.
#[derive(PartialEq)]
enum Landmark {
    Loop(u64),
    Checkpoint,
    End,
}

#[derive(Default)]
struct Outline {
    landmarks: Vec<Landmark>,
    /// For each tape item, how many checkpoints stand before its `Put` or `Get`.
    items: HashMap<u32, usize>,
    opens: bool,
    breaks: bool,
}

pub(super) fn check(program: &Program) -> Checked {
    let [pre, online, audit, clear] =
        [&program.pre, &program.online, &program.audit, &program.clear].map(Outline::of);
    ensure!(
        !pre.opens && !audit.opens && clear.landmarks.is_empty(),
        "a value is opened outside the online segment"
    );
    ensure!(!pre.breaks && !audit.breaks, "preprocessing depends on an opening");
    ensure!(
        pre.landmarks == online.landmarks
            && (program.audit.code.is_empty() || audit.landmarks == online.landmarks),
        "an opening has no checkpoint at its place in preprocessing"
    );
    let is_voted_on = |(item, got)| pre.items.get(item).is_some_and(|put| put <= got);
    ensure!(online.items.iter().all(is_voted_on), "an item is used before a vote covers it");
    ensure!(program.checkpoints() <= MAX_ITERATIONS, "more than {MAX_ITERATIONS} checkpoints");
    breaks_follow_checkpoints(&program.online)
}

impl Outline {
    fn of(segment: &Segment) -> Outline {
        let (mut outline, mut checkpoints) = (Outline::default(), 0);
        for instruction in &segment.code {
            match instruction {
                &Instruction::Loop { count, .. } => outline.landmarks.push(Landmark::Loop(count)),
                Instruction::End => match outline.landmarks.last() {
                    Some(Landmark::Loop(_)) => drop(outline.landmarks.pop()),
                    _ => outline.landmarks.push(Landmark::End),
                },
                Instruction::Checkpoint(openings) => {
                    outline.landmarks.push(Landmark::Checkpoint);
                    outline.opens |= !openings.is_empty();
                    checkpoints += 1;
                }
                Instruction::Break(_) => outline.breaks = true,
                Instruction::Run(sweep) => {
                    for op in &sweep.ops {
                        if let MicroOp::Put { item, .. } | MicroOp::Get { item, .. } = *op {
                            outline.items.insert(item, checkpoints);
                        }
                    }
                }
                _ => {}
            }
        }
        outline
    }
}

/// A server that a cheater stalls must still know which checkpoint comes next, or it would vote on
/// another stretch of preprocessing than the others. And each opening keeps the servers in step.
fn breaks_follow_checkpoints(online: &Segment) -> Checked {
    let waits = |op: &MicroOp| {
        matches!(op, MicroOp::Send { .. } | MicroOp::Receive { .. } | MicroOp::Get { .. })
    };
    let mut is_at_checkpoint = false;
    for (instruction, repeats) in online.with_repeats() {
        is_at_checkpoint = match instruction {
            Instruction::Checkpoint(openings) => {
                ensure!(!openings.is_empty() && repeats > 0, "a checkpoint opens nothing");
                true
            }
            Instruction::Break(_) => {
                ensure!(is_at_checkpoint, "a break does not follow a checkpoint at once");
                false
            }
            Instruction::Loop { .. } | Instruction::End => false,
            Instruction::Run(sweep) => is_at_checkpoint && !sweep.ops.iter().any(waits),
            _ => is_at_checkpoint,
        };
    }
    Ok(())
}
