//! A graph as text: one line for each node, region by region.
//!
//! ```text
//! %9 = add %7 %8 : word[6] at p0,p3
//! ```

use std::fmt::{Debug, Write};
use std::hash::Hash;

use tetrad_bytecode::PartySet;

use super::{Boundary, Dag, Id, Local, Op};

impl<X: Clone + Eq + Hash + Debug> Dag<X> {
    /// `note` leaves a node out with `None`, and otherwise gives what to add to its line.
    pub fn print(&self, note: impl Fn(Id) -> Option<String>) -> String {
        let mut lines = vec![Vec::new(); self.regions.count()];
        for id in self.ids() {
            let line = note(id).map(|note| self.line(id) + &note);
            lines[self.place(id).region.index()].extend(line);
        }
        let (mut text, mut depth) = (String::new(), 0);
        let mut put = |depth: usize, line: &str| _ = writeln!(text, "{}{line}", "  ".repeat(depth));
        for (region, lines) in self.regions.all().zip(lines) {
            match self.regions.boundary(region) {
                Boundary::Start => {}
                Boundary::Checkpoint => put(depth, "checkpoint"),
                Boundary::Enter(steps) => {
                    put(depth, &format!("loop {steps}"));
                    depth += 1;
                }
                Boundary::Leave(_) => {
                    depth -= 1;
                    put(depth, "end");
                }
            }
            lines.iter().for_each(|line| put(depth, line));
        }
        text
    }

    pub fn line(&self, id: Id) -> String {
        let (node, place) = (&self[id], self.place(id));
        let op = match &node.op {
            Op::Local(Local::Const(_)) => "const".to_owned(),
            Op::Local(Local::MatMul(_)) => "matmul".to_owned(),
            Op::Local(Local::View(_)) => "view".to_owned(),
            Op::Local(Local::Update(_)) => "update".to_owned(),
            Op::Local(Local::Unary(op)) => words(op),
            Op::Local(Local::Binary(op)) => words(op),
            Op::Local(op) => words(op),
            Op::Own(op) => words(op),
            frame => words(frame),
        };
        let args: String = node.args.iter().map(|arg| format!(" %{}", arg.0)).collect();
        let holders = match place.holders {
            PartySet::NONE => "secret".to_owned(),
            PartySet::ALL => "public".to_owned(),
            some => format!("at {}", names(some)),
        };
        let online = if place.online { " online" } else { "" };
        format!("%{} = {op}{args} : {}[{}] {holders}{online}", id.0, place.kind, place.len)
    }
}

fn names(set: PartySet) -> String {
    set.iter().map(|party| party.to_string()).collect::<Vec<_>>().join(",")
}

/// `MulAdd { subtract: true }` as `mul_add(subtract: true)`.
fn words(op: &impl Debug) -> String {
    let mut text = format!("{op:?}").replace(" { ", "(").replace(" }", ")");
    for set in (0..16).map(PartySet::from_bits) {
        text = text.replace(&format!("{set:?}"), &names(set));
    }
    let mut words = String::new();
    for letter in text.chars() {
        if letter.is_uppercase() && words.ends_with(|last: char| last.is_lowercase()) {
            words.push('_');
        }
        words.push(letter.to_ascii_lowercase());
    }
    words
}
