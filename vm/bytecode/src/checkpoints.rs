//! What a program's checkpoints add up to.

use crate::{Bytecode, Instruction, Opening, Program, Segment};

impl Segment {
    /// Each instruction, with how often it runs if no loop ends early.
    #[doc(hidden)]
    pub fn with_repeats(&self) -> impl Iterator<Item = (&Instruction, u64)> {
        self.code.iter().scan(Vec::new(), |open: &mut Vec<u64>, instruction| {
            let repeats = open.last().copied().unwrap_or(1);
            match *instruction {
                Instruction::Loop { count, .. } => open.push(repeats.saturating_mul(count)),
                Instruction::End => drop(open.pop()),
                _ => {}
            }
            Some((instruction, repeats))
        })
    }

    pub(crate) fn checkpoints(&self) -> impl Iterator<Item = (&[Opening], u64)> {
        self.with_repeats().filter_map(|(instruction, repeats)| match instruction {
            Instruction::Checkpoint(openings) => Some((&openings[..], repeats)),
            _ => None,
        })
    }
}

impl Program {
    /// The most checkpoints that a run passes before the one that guards its outputs.
    pub fn checkpoints(&self) -> u64 {
        self.online.checkpoints().fold(0, |sum, (_, repeats)| sum.saturating_add(repeats))
    }

    /// Whether a `break` may end a loop early.
    pub fn may_break(&self) -> bool {
        self.online.code.iter().any(|instruction| matches!(instruction, Instruction::Break(_)))
    }

    /// What the servers learn by `reveal`: each expression with its type, and how often at most.
    pub fn reveals(&self) -> Vec<(&str, u64)> {
        let mut all: Vec<(&str, u64)> = Vec::new();
        for (openings, repeats) in self.online.checkpoints() {
            for what in openings.iter().filter_map(|opening| opening.reveals.as_deref()) {
                match all.iter_mut().find(|(other, _)| *other == what) {
                    Some((_, times)) => *times = times.saturating_add(repeats),
                    None => all.push((what, repeats)),
                }
            }
        }
        all
    }
}

impl Bytecode {
    /// As [`Program::reveals`]. A balanced program reveals nothing.
    pub fn reveals(&self) -> Vec<(&str, u64)> {
        match self {
            Bytecode::Plain(program) => program.reveals(),
            Bytecode::Balanced(_) => Vec::new(),
        }
    }
}
