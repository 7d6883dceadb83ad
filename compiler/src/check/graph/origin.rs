//! Explains why a value is not known at compile time.

use rustc_hash::FxHashSet;

use super::{Graph, Tensor};
use crate::diagnostic::{Fault, FaultKind};
use crate::ir::{Node, Op, Span};

impl Graph {
    /// `what` names the thing that has to be known, such as "a loop bound".
    pub fn not_known(&mut self, x: &Tensor, span: Span, what: &str) -> Box<Fault> {
        let title = format!("{what} must be known at compile time");
        let (origins, visited) = self.origins(x);
        let fault = if x.secret {
            self.secret_origin(Fault::new(title, span, "this is secret"), origins.first().copied())
        } else if let Some(reveal) = origins.iter().find(|node| matches!(node.op, Op::Reveal(_))) {
            Fault::new(title, span, "this is only known when the program runs")
                .also(reveal.span, "it is revealed here")
                .explain("Preprocessing is made before any value is revealed, so sizes and bounds are fixed.")
                .hint("Use a public maximum. A revealed value may index, and decide an `if` or a `break`.")
        } else if let Some(origin) = origins.first() {
            let ended = origins.iter().filter(|node| node.op == Op::Next).map(|node| node.span);
            Fault::new(title, span, "this is only known when the program runs")
                .also(origin.span, "it follows from this loop")
                .hint("Compute it from constants, outside the loop.")
                .kind(FaultKind::AfterLoops(ended.collect()))
        } else {
            Fault::new(title, span, "this is only known when the program runs")
                .explain(
                    "The compiler does not evaluate circuits, failed checks or very large tensors.",
                )
                .hint("Compute it from smaller constants.")
        };
        self.work += visited as u64;
        fault
    }

    fn secret_origin(&self, fault: Box<Fault>, origin: Option<&Node>) -> Box<Fault> {
        let fault = fault
            .explain(
                "What the servers do cannot depend on a secret, or it would give the secret away.",
            )
            .hint(
                "Use a public maximum, and let an `if` on the secret choose which results count.",
            );
        match origin {
            Some(Node { op: Op::Input(index), span, .. }) => {
                match self.program.inputs.get(*index as usize) {
                    Some(input) => {
                        fault.also(*span, format!("the secret comes from `{}`", input.name))
                    }
                    None => fault,
                }
            }
            Some(Node { op: Op::Random, span, .. }) => fault.also(*span, "the secret is made here"),
            Some(Node { span, .. }) => fault.also(*span, "it becomes secret in this loop"),
            None => fault,
        }
    }

    /// The inputs and random values behind a secret, or the loops behind a public value, and how
    /// many nodes it took to find them.
    fn origins(&self, x: &Tensor) -> (Vec<&Node>, usize) {
        let mut waiting = Vec::from_iter(x.node());
        let (mut seen, mut origins) = (FxHashSet::default(), Vec::new());
        while let Some(value) = waiting.pop() {
            let node = &self.program[value];
            if node.ty.secret != x.secret || !seen.insert(value) {
                continue;
            }
            match node.op {
                Op::Input(_) | Op::Random | Op::Loop(_) | Op::Carry | Op::Reveal(_) => {
                    origins.push(node)
                }
                Op::Next if !x.secret => origins.push(node),
                _ => {}
            }
            waiting.extend(node.args.iter().rev());
        }
        origins.sort_by_key(|node| node.op == Op::Carry);
        (origins, seen.len())
    }
}
