//! One truncation for a sum of `fix` products: `a * b + c * d` adds the products as integers, and
//! truncates once. The sum must then fit where each product had to, so this is done only where the
//! ranges prove that, or truncation is free.

use rustc_hash::FxHashMap;

use super::ranges;
use super::rewrite::{rewrite, use_counts};
use crate::ir::{BinaryOp, Builder, Elem, LIMIT, Node, Op, Program, Value, World};

/// Whether a node may run on arithmetic shares, where sums of products are cheap.
pub(super) fn is_shared(node: &Node) -> bool {
    node.ty.secret && matches!(node.world, World::Any | World::Arith)
}

pub(super) fn fits(size: u128) -> bool {
    size < LIMIT as u128
}

fn is_rounded_product(program: &Program, node: &Node) -> bool {
    matches!(node.op, Op::Binary(BinaryOp::Mul) | Op::MatMul)
        && node.args.iter().all(|&arg| program[arg].ty.elem == Elem::Fix)
        && is_shared(node)
}

/// For each node that multiplies `fix` by `fix`, a bound on one product before truncation. With
/// free truncation that is 0, so every sum counts as fitting.
pub(super) fn product_sizes(program: &Program, free_truncation: bool) -> Vec<Option<u128>> {
    let ranges = ranges(program);
    let size = |node: &Node| -> u128 {
        let sizes = node.args.iter().map(|arg| u128::from(ranges[arg.index()].magnitude()));
        if free_truncation { 0 } else { sizes.product() }
    };
    program.nodes.iter().map(|node| is_rounded_product(program, node).then(|| size(node))).collect()
}

/// A value as `truncate(raw) + rest`.
#[derive(Clone, Copy)]
struct Split {
    raw: Value,
    /// A bound on `raw`.
    size: u128,
    rest: Option<Value>,
    /// Whether `raw` holds several products. If not, the value is best left as it was written.
    merged: bool,
}

pub(super) fn run(program: &mut Program, free_truncation: bool) -> bool {
    let uses = use_counts(program);
    let is_sum = |node: &Node| {
        matches!(node.op, Op::Binary(BinaryOp::Add | BinaryOp::Sub)) && is_shared(node)
    };
    // How many products each value adds up, counting only those that nothing else needs.
    let mut products = vec![0_usize; program.nodes.len()];
    for value in program.values() {
        let node = &program[value];
        let own = node.args.iter().filter(|arg| uses[arg.index()] == 1);
        products[value.index()] = if is_sum(node) {
            own.map(|arg| products[arg.index()]).sum()
        } else {
            usize::from(is_rounded_product(program, node))
        };
    }
    if program.frac_bits == 0 || products.iter().all(|&count| count < 2) {
        return false;
    }

    let sizes = product_sizes(program, free_truncation);
    let mut splits: FxHashMap<Value, Split> = FxHashMap::default();
    rewrite(program, |builder, old, node| {
        let split = match (&node.op, sizes[old.index()]) {
            _ if products[old.index()] == 0 => None,
            (_, Some(size)) => Some(split_product(builder, &node, size)),
            (&Op::Binary(op), None) => {
                let sides = [0, 1].map(|side| (node.args[side], splits.remove(&node.args[side])));
                split_sum(builder, op, sides)
            }
            _ => None,
        };
        let value = match split {
            Some(split) if split.merged => truncated(builder, split),
            _ => builder.push(node),
        };
        splits.extend(split.filter(|_| uses[old.index()] == 1).map(|split| (value, split)));
        value
    });
    true
}

fn split_product(builder: &mut Builder, node: &Node, size: u128) -> Split {
    let terms = if node.op == Op::MatMul { builder[node.args[0]].ty.shape[2] } else { 1 };
    let as_int =
        |&arg: &Value| builder.node(Op::Reinterpret, vec![arg], Elem::Int, builder.shape(arg));
    let args = node.args.iter().map(as_int).collect();
    let raw = builder.node(node.op.clone(), args, Elem::Int, node.ty.shape.clone());
    Split { raw, size: size.saturating_mul(terms as u128), rest: None, merged: false }
}

fn split_sum(
    builder: &mut Builder,
    op: BinaryOp,
    sides: [(Value, Option<Split>); 2],
) -> Option<Split> {
    let [(a, left), (b, right)] =
        sides.map(|(value, split)| (value, split.filter(|s| fits(s.size))));
    let size = [left, right].iter().flatten().map(|split| split.size).sum();
    if !fits(size) {
        return None;
    }
    let mut combine = |a: Option<Value>, b: Option<Value>| match (a, b) {
        (Some(a), Some(b)) => Some(builder.binary(op, a, b)),
        (None, Some(b)) if op == BinaryOp::Sub => Some(builder.scale(b, -1)),
        _ => a.or(b),
    };
    let raw = combine(left.map(|split| split.raw), right.map(|split| split.raw))?;
    let rest = combine(left.map_or(Some(a), |s| s.rest), right.map_or(Some(b), |s| s.rest));
    Some(Split { raw, size, rest, merged: left.is_some() && right.is_some() })
}

fn truncated(builder: &mut Builder, split: Split) -> Value {
    let (shift, shape) = (builder.program.frac_bits, builder.shape(split.raw));
    let sum = builder.node(Op::Truncate(shift), vec![split.raw], Elem::Fix, shape);
    split.rest.map_or(sum, |rest| builder.binary(BinaryOp::Add, sum, rest))
}
