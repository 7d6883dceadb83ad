//! Finds the gathers that pick the same places in every row of a batch, as a sort's do.

use super::rows::Rows;
use crate::ir::layouts::for_each_address;
use crate::ir::{BinaryOp, Data, Node, Op, Program, Value};

/// How many sums and reshapes of indices are looked through.
const DEEPEST: u32 = 8;

/// The pitch of the source, if each row of a gather reads its own row of that, and all read alike.
/// Fewer rows then take a prefix of the same indices.
///
/// The indices must grow by one pitch from row to row. Those of the first and of the last row are in
/// range, so none leaves its row.
pub(super) fn source_pitch(rows: Rows, gather: &Node, pitch: usize) -> Option<usize> {
    let source = &rows.program[gather.args[0]].ty;
    let step = step(rows.program, gather.args[1], pitch, DEEPEST)?;
    let step = usize::try_from(step).ok().filter(|&step| step > 0)?;
    let covers = step.checked_mul(gather.ty.elements() / pitch) == Some(source.elements());
    (covers && rows.fits(&source.shape, step)).then_some(step)
}

/// By how much each element exceeds the one `pitch` before it, if that is the same for all.
fn step(program: &Program, value: Value, pitch: usize, depth: u32) -> Option<i64> {
    let node = &program[value];
    let of = |arg: Value| step(program, arg, pitch, depth.checked_sub(1)?);
    match (&node.op, &node.args[..]) {
        (Op::Const(Data::Splat(_)), _) => Some(0),
        (Op::Const(Data::Full(words)), _) => common_step(words, pitch),
        (Op::Binary(BinaryOp::Add), &[a, b]) => of(a)?.checked_add(of(b)?),
        (Op::View(layout), &[source]) if layout.is_identity(program[source].ty.elements()) => {
            of(source)
        }
        (Op::View(layout), &[source, ..]) => {
            let table = match (&program[source].op, node.args.len()) {
                (Op::Const(Data::Full(words)), 1) => Some(words),
                _ => None,
            };
            let mut read = Vec::with_capacity(layout.elements());
            for_each_address(layout, 0..layout.elements(), |at| {
                read.push(table.map_or(at as u64, |words| words[at as usize]));
            });
            // Of a source that is not known, all rows must read the same addresses.
            common_step(&read, pitch).filter(|&step| table.is_some() || step == 0)
        }
        _ => None,
    }
}

fn common_step(words: &[u64], pitch: usize) -> Option<i64> {
    let mut steps = words.iter().zip(words.get(pitch..)?).map(|(a, b)| b.wrapping_sub(*a) as i64);
    let first = steps.next()?;
    steps.all(|step| step == first).then_some(first)
}
