//! When the interpreter may drop each tensor, and which views it need not copy.

use crate::ir::{Extent, Op, Program, Value};

pub(super) struct Lifetimes {
    /// The values that are dead after each node. For an `End`, that is after the loop's last step.
    pub ending_at: Vec<Vec<Value>>,
    /// Whether nothing but matrix products reads a value, perhaps after reshaping it.
    pub only_multiplied: Vec<bool>,
}

impl Lifetimes {
    pub fn of(program: &Program) -> Lifetimes {
        let count = program.nodes.len();
        let mut ending_at = vec![Vec::new(); count];
        let mut only_multiplied = vec![true; count];
        let mut used_later = vec![false; count];
        for output in &program.outputs {
            used_later[output.value.index()] = true;
            only_multiplied[output.value.index()] = false;
        }
        let loops = program.loops();
        let mut around: Vec<&Extent> = Vec::new();
        let mut by_end = loops.iter().rev().peekable();
        for value in program.values().rev() {
            let node = &program[value];
            around.extend(by_end.next_if(|extent| extent.end == value));
            // A carry reads its initial value once, before the loop that it belongs to.
            let repeating = &around[..around.len() - usize::from(node.op == Op::Carry)];
            let read = &node.args[usize::from(node.op == Op::Next)..];
            for &arg in read {
                if !std::mem::replace(&mut used_later[arg.index()], true) {
                    let outlives = repeating.iter().find(|extent| arg < extent.head);
                    ending_at[outlives.map_or(value, |extent| extent.end).index()].push(arg);
                }
                only_multiplied[arg.index()] &= match &node.op {
                    Op::MatMul => true,
                    Op::View(layout) if node.args.len() == 1 => {
                        only_multiplied[value.index()]
                            && layout.is_identity(program[arg].ty.elements())
                    }
                    _ => false,
                };
            }
            if matches!(node.op, Op::Loop(_)) {
                around.pop();
            } else if !used_later[value.index()] && node.op != Op::Next {
                ending_at[value.index()].push(value);
            }
        }
        Lifetimes { ending_at, only_multiplied }
    }
}
