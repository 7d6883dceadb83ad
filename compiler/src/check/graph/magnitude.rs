//! How large a tensor's elements can be, by the range analysis of the nodes just before it.

use std::collections::{BTreeSet, VecDeque};

use super::{Graph, Result, Tensor};
use crate::ir::{Data, Node, Op, Program, Value};
use crate::passes::{Range, ranges};

/// How many nodes are followed. Those behind them may hold anything.
const REACH: usize = 256;

impl Graph {
    /// Bounds the size of each word of an `int`, a `bit` or an encoded `fix`.
    pub fn magnitude(&mut self, x: &Tensor) -> Result<u64> {
        Ok(self.range_of(x)?.magnitude())
    }

    /// Bounds each word.
    pub fn range_of(&mut self, x: &Tensor) -> Result<Range> {
        let Some(root) = x.node() else {
            self.charge_words(x.stored().len())?;
            let words = || x.stored().iter().map(|&word| word as i64);
            return Ok(Range { low: words().min().unwrap_or(0), high: words().max().unwrap_or(0) });
        };
        let (mut seen, mut followed) = (BTreeSet::from([root]), BTreeSet::new());
        let mut waiting = VecDeque::from([root]);
        while let Some(value) = waiting.pop_front().filter(|_| followed.len() < REACH) {
            let node = &self.program[value];
            // A loop's variable depends on steps that are not there yet.
            if !matches!(node.op, Op::Carry | Op::Next | Op::Reveal(_)) {
                followed.insert(value);
                waiting.extend(node.args.iter().filter(|&&arg| seen.insert(arg)));
            }
        }

        let order = Vec::from_iter(seen);
        let mut part = Program { frac_bits: self.frac_bits(), ..Program::default() };
        let mut work = order.len();
        for value in &order {
            let mut node = self.program[*value].clone();
            if !followed.contains(value) {
                node = Node { op: Op::Random, args: vec![], ..node };
            } else if let Op::Const(Data::Full(words)) = &node.op {
                work += words.len() / 16;
            }
            for arg in &mut node.args {
                *arg = Value(order.partition_point(|other| other < arg) as u32);
            }
            part.push(node);
        }
        self.charge(work)?;
        Ok(ranges(&part).last().copied().unwrap_or(Range::FULL))
    }
}
