//! Loop vectorisation: a loop whose steps are independent becomes the operations of one step, on
//! tensors with a new first axis. It then takes the rounds of one step.
//!
//! Steps are independent if each variable is only added to, or overwritten without being read, or
//! written at places that no other step touches. Any other loop is left as it is. One run takes the
//! innermost loops that qualify, and the pipeline tidies up before it runs again.

mod affine;
mod emit;
mod plan;

use crate::ir::{Builder, Elem, Node, Op, Program, Value};
use affine::Affines;
use plan::Rewrite;

/// A vectorised tensor may have this many elements, or [`GROWTH`] times as many as the largest
/// input or variable. Beyond that, an outer loop runs over chunks of steps.
const LARGEST: usize = 1 << 24;
const GROWTH: usize = 4;

pub(super) fn run(program: &mut Program) -> bool {
    run_within(program, LARGEST)
}

fn run_within(program: &mut Program, largest: usize) -> bool {
    let loops = program.loops();
    if loops.is_empty() {
        return false;
    }
    let affines = Affines::of(program);
    let largest_input = program.inputs.iter().map(|input| input.elements()).max().unwrap_or(0);
    let mut plans: Vec<(Rewrite, u64)> = Vec::new();
    for extent in loops {
        if plans.last().is_none_or(|(earlier, _)| earlier.extent.end < extent.head)
            && let Some(plan) = Rewrite::of(program, &affines, extent)
        {
            let variables = extent.variables().map(|(carry, _)| program[carry].ty.elements());
            let chunk = largest.max(GROWTH * variables.fold(largest_input, usize::max))
                / plan.largest_in_step;
            if chunk >= 2 {
                plans.push((plan, extent.count.min(chunk as u64)));
            }
        }
    }
    if plans.is_empty() {
        return false;
    }

    let nodes = std::mem::take(&mut program.nodes);
    let mut builder = Builder::new(program.clone());
    program.nodes = nodes;
    let mut renamed: Vec<Value> = Vec::with_capacity(program.nodes.len());
    let mut plans = plans.into_iter().peekable();
    while let Some(node) = program.nodes.get(renamed.len()) {
        match plans.next_if(|(plan, _)| plan.extent.head.index() == renamed.len()) {
            Some((plan, chunk)) => {
                let finals = replace(&mut builder, program, &renamed, &plan, chunk);
                renamed.resize(plan.extent.end.index() + 1, Value(u32::MAX));
                for ((_, next), last) in plan.extent.variables().zip(finals) {
                    renamed[next.index()] = last;
                }
            }
            None => {
                let args = node.args.iter().map(|arg| renamed[arg.index()]).collect();
                renamed.push(builder.push(Node { args, ..node.clone() }));
            }
        }
    }
    *program = builder.program;
    program.outputs.iter_mut().for_each(|output| output.value = renamed[output.value.index()]);
    true
}

/// Emits all of a loop's steps, `chunk` at a time, and gives each variable's last value.
fn replace(
    builder: &mut Builder,
    old: &Program,
    renamed: &[Value],
    plan: &Rewrite,
    chunk: u64,
) -> Vec<Value> {
    let extent = plan.extent;
    let steps = |builder: &mut Builder, first: Value, count: u64, initial: &[Value]| {
        emit::steps(builder, old, renamed, plan, (first, count as usize), initial)
    };
    let initial = extent.variables().map(|(carry, _)| renamed[old[carry].args[0].index()]);
    let mut state: Vec<Value> = initial.collect();
    let mut done = 0;
    builder.stand_at(&old[extent.head]);
    if chunk < extent.count {
        let chunks = extent.count / chunk;
        let counter = builder.push(Node { op: Op::Loop(chunks), ..old[extent.head].clone() });
        let carries: Vec<Value> = (extent.variables().zip(&state))
            .map(|((carry, _), &start)| {
                builder.push(Node { args: vec![start], ..old[carry].clone() })
            })
            .collect();
        let first = builder.scale(counter, chunk as i64);
        let ends = steps(builder, first, chunk, &carries);
        state = (extent.variables().zip(carries.into_iter().zip(ends)))
            .map(|((_, next), (carry, end))| {
                builder.push(Node { args: vec![carry, end], ..old[next].clone() })
            })
            .collect();
        builder.push(old[extent.end].clone());
        done = chunks * chunk;
    }
    if done < extent.count {
        let first = builder.splat(done as i64, Elem::Int, vec![]);
        state = steps(builder, first, extent.count - done, &state);
    }
    state
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::check::{NoFiles, Options, check};
    use crate::ir::{interpret, verify};
    use crate::passes::{PassSet, optimise};

    #[test]
    fn chunks_and_their_remainder_cover_every_step() {
        let source = "input a: int[20] from p1;
            let mut total = 0; let mut last = 0; let mut y = [0; 203];
            for i in 0..203 { total -= a[i % 20] ^ i; last = a[0] * i; y[202 - i] = sum(a ^ i); }
            output t = total to all; output l = last to all; output ys = y to all;";
        let written = check("test.tet", source, &NoFiles, &Options::default()).unwrap().program;
        let passes = PassSet { disabled: ["vectorise".into()].into(), ..PassSet::default() };
        let mut chunked = optimise(written.clone(), &passes);
        assert!(run_within(&mut chunked, 1000));
        verify(&chunked).unwrap();
        assert_eq!(chunked.loops().iter().map(|extent| extent.count).collect::<Vec<_>>(), [4]);
        let inputs = [(0..20).map(|k| k * k - 70).collect()];
        assert_eq!(interpret(&chunked, &inputs), interpret(&written, &inputs));
    }
}
