//! The order of a sweep's nodes. Each small tree of ring operations comes together, right before the
//! node that reads it, so that the VM keeps its inner values in registers.

use rustc_hash::FxHashMap;

use crate::dag::{Args, Id};

/// A larger tree would keep too many of its leaves waiting.
const LARGEST_TREE: u32 = 8;

/// `may_wait` tells which nodes have no effect, and no reader outside the sweep. All others keep
/// their order, on which the parties agree.
pub(super) fn in_trees(nodes: Vec<(Id, Args)>, may_wait: impl Fn(Id) -> bool) -> Vec<(Id, Args)> {
    let mut reads: FxHashMap<Id, u32> = FxHashMap::default();
    for &value in nodes.iter().flat_map(|node| &node.1) {
        *reads.entry(value).or_default() += 1;
    }
    let (mut ordered, mut waiting) = (Vec::with_capacity(nodes.len()), Waiting::default());
    for (id, operands) in nodes {
        let below = operands.iter().filter_map(|value| waiting.get(value));
        let size = 1 + below.map(|(_, size)| size).sum::<u32>();
        if size < LARGEST_TREE && reads.get(&id) == Some(&1) && may_wait(id) {
            waiting.insert(id, (operands, size));
        } else {
            push_tree(id, operands, &mut waiting, &mut ordered);
        }
    }
    ordered
}

/// Each node's operands, and the size of its tree.
type Waiting = FxHashMap<Id, (Args, u32)>;

fn push_tree(id: Id, operands: Args, waiting: &mut Waiting, ordered: &mut Vec<(Id, Args)>) {
    for value in &operands {
        if let Some((below, _)) = waiting.remove(value) {
            push_tree(*value, below, waiting, ordered);
        }
    }
    ordered.push((id, operands));
}
