//! Sorts a program's values by where they go when its batch is taken in strips.

use super::is_heavy;
use crate::ir::{Node, Op, Value};
use crate::passes::rows::Rows;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// Needs nothing from the loop.
    Before,
    /// Each row follows from the same rows of its arguments.
    Rows,
    /// A sum over the batch.
    Total,
    After,
}

pub(super) struct Batch<'a> {
    pub rows: Rows<'a>,
    /// Each value's role, and where its rows lie. Before the loop that is only a guess.
    values: Vec<(Role, Option<usize>)>,
}

impl<'a> Batch<'a> {
    pub fn new(rows: Rows<'a>) -> Batch<'a> {
        let mut batch = Batch { rows, values: Vec::new() };
        for node in &rows.program.nodes {
            let has = |role| node.args.iter().any(|&arg| batch.role(arg) == role);
            let (inside, later) = (has(Role::Rows), has(Role::Total) || has(Role::After));
            let wanted = inside || is_heavy(node) || node.op.is_fresh();
            batch.values.push(match batch.find_pitch(node) {
                _ if later => (Role::After, None),
                Some(pitch) if wanted => (Role::Rows, Some(pitch)),
                None if inside && batch.sums_rows(node) => (Role::Total, None),
                None if inside => (Role::After, None),
                pitch => (Role::Before, pitch),
            });
        }
        batch
    }

    pub fn role(&self, value: Value) -> Role {
        self.values[value.index()].0
    }

    pub fn pitch(&self, value: Value) -> Option<usize> {
        self.values[value.index()].1
    }

    /// The elements of the factor that a matrix product in the loop reads whole, if any.
    pub fn words_read_whole(&self, value: Value) -> usize {
        let node = &self.rows.program[value];
        let pitches = self.pitch(value).and_then(|pitch| self.rows.of_args(node, pitch));
        let whole = node.args.iter().zip(pitches.unwrap_or_default()).filter(|it| it.1.is_none());
        whole.map(|(&arg, _)| self.rows.program[arg].ty.elements()).sum()
    }

    /// The pitch at which a node reads the loop's values by their rows, and others best.
    fn find_pitch(&self, node: &Node) -> Option<usize> {
        if node.args.is_empty() {
            let is_cut = |&pitch: &usize| {
                matches!(node.op, Op::Input(_)) || self.rows.of_args(node, pitch).is_some()
            };
            return self.rows.leading(&node.ty.shape).filter(is_cut);
        }
        let kept = node.args.iter().filter_map(|&arg| self.pitch(arg));
        let rated = self.rows.ways_through(node, kept).filter_map(|(pitch, reads)| {
            let mut agreeing = 0;
            for (&arg, read) in node.args.iter().zip(reads) {
                match read.is_some() && read == self.pitch(arg) {
                    true => agreeing += 1,
                    false if self.role(arg) == Role::Rows => return None,
                    false => {}
                }
            }
            // A broadcast has rows wherever its user wants them, so it makes no guess.
            let starts = is_heavy(node) && self.rows.leading(&node.ty.shape) == Some(pitch);
            (agreeing > 0 || starts).then_some((pitch, agreeing))
        });
        rated.min_by_key(|&(_, agreeing)| std::cmp::Reverse(agreeing)).map(|(pitch, _)| pitch)
    }

    fn sums_rows(&self, node: &Node) -> bool {
        let pitch = node.args.first().and_then(|&terms| self.pitch(terms));
        pitch.is_some_and(|pitch| self.rows.are_summed_by(node, pitch))
    }
}
