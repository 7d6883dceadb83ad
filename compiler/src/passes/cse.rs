//! Common subexpressions: a node is replaced by an equal one that is in scope and in its world.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap};

use super::rewrite::rewrite;
use crate::ir::{BinaryOp, Builder, Node, Op, Program, Value, World};

pub(super) fn run(program: &mut Program) {
    // Keyed by hash, to copy no node. A collision only loses a merge.
    let mut seen: FxHashMap<u64, Value> = FxHashMap::default();
    let mut scopes: Vec<Vec<u64>> = Vec::new();
    rewrite(program, |builder, _, node| {
        match node.op {
            Op::Loop(_) => scopes.push(Vec::new()),
            Op::End => scopes.pop().into_iter().flatten().for_each(|hash| _ = seen.remove(&hash)),
            _ if !node.op.is_pure() => {}
            _ => {
                let hash = FxBuildHasher.hash_one(identity(builder, &node));
                if let Some(&earlier) = seen.get(&hash)
                    && identity(builder, &builder[earlier]) == identity(builder, &node)
                {
                    return earlier;
                }
                let value = builder.push(node);
                seen.insert(hash, value);
                scopes.last_mut().into_iter().for_each(|scope| scope.push(hash));
                return value;
            }
        }
        builder.push(node)
    });
}

/// All that decides what a node computes, and where.
fn identity<'a>(builder: &Builder, node: &'a Node) -> impl Eq + std::hash::Hash + use<'a> {
    use BinaryOp::{Add, And, Equal, Mul, Xor};
    let (unordered, ordered) = match (&node.op, &node.args[..]) {
        (Op::Binary(Add | Mul | And | Xor | Equal), &[a, b]) => {
            (Some((a.min(b), a.max(b))), &[][..])
        }
        (_, args) => (None, args),
    };
    let secret = node.args.iter().any(|&arg| builder[arg].ty.secret);
    let world = if secret { node.world } else { World::Any };
    (&node.op, unordered, ordered, node.ty.elem, &node.ty.shape, world)
}
