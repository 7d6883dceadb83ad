//! What a party is shown before it takes part: which program this is, and who learns what.

use tetrad_bytecode::{Endpoint, Interface, ProgramId, Security};

use crate::embed::{Declared, Program, endpoint_name};
use crate::failure::{Failure, Result};
use crate::terminal;

pub struct Disclosure<'a> {
    /// `None` if the bytecode only states an id, which altered bytecode could do as well.
    id: Option<ProgramId>,
    interface: &'a Interface,
    reveals: Vec<(&'a str, u64)>,
}

impl Disclosure<'_> {
    pub fn of(program: &Program) -> Disclosure<'_> {
        Disclosure { id: program.id(), interface: program.interface(), reveals: program.reveals() }
    }

    /// Shows the program, and refuses it unless it is the expected one.
    pub fn show_and_check(&self, expected: Option<ProgramId>) -> Result<()> {
        terminal::note(self.describe());
        if self.interface.security == Security::Robust {
            terminal::warning(
                "in robust mode, once a server cheats or dies, an honest server is named as the \
                 trusted party and sees all inputs in the clear",
            );
        }
        if self.id.is_none() && self.interface.inputs.iter().any(|input| input.range.is_some()) {
            terminal::warning(
                "in bytecode of format 1, only an input's dealer checks its range. Compile the \
                 program again, so that the servers enforce it",
            );
        }
        match (expected, self.id) {
            (Some(_), None) => Err(Failure::fault(
                "`--expect` cannot check this bytecode: a file of format 1 does not prove its id",
            )
            .hint("compile the program again from its source")),
            (Some(expected), Some(id)) if id != expected => Err(Failure::fault(format!(
                "this is not the expected program: its id is {id}, and not {expected}"
            ))
            .hint("compile the source that you approved, with the same flags and version")),
            _ => Ok(()),
        }
    }

    /// No list is cut short, as an output could hide in the rest.
    fn describe(&self) -> String {
        let Interface { security, inputs, outputs, .. } = self.interface;
        let mode = format!("{security:?}").to_lowercase();
        let mut text = match self.id {
            Some(id) => format!("program {id}, {mode} mode"),
            None => format!("program of format 1, whose id cannot be checked, {mode} mode"),
        };
        let given = Declared::inputs(self.interface).into_iter().map(|it| {
            let columns = it.table.map(|_| format!(" ({})", it.type_name)).unwrap_or_default();
            (inputs[it.first].from, format!("`{}`{columns}", it.name.escape_debug()))
        });
        for (from, names) in group(given) {
            text += &format!("\n  {} gives {names}", self.name(from));
        }
        for &(what, times) in &self.reveals {
            let (what, ty) = what.rsplit_once(": ").unwrap_or((what, ""));
            let often = if times == 1 { String::new() } else { format!(", up to {times} times") };
            let (what, ty) = (what.escape_debug(), ty.escape_debug());
            text += &format!("\n  it reveals `{what}` ({ty}) to all four servers{often}");
        }
        let mut learnt = Vec::new();
        for output in Declared::outputs(self.interface) {
            let (name, ty) = (output.name.escape_debug(), &output.type_name);
            let (store, parties) =
                outputs[output.first].to.iter().partition(|&&to| to == Endpoint::Store);
            let ends: [Vec<Endpoint>; 2] = [parties, store];
            let ends = ends.into_iter().filter(|to| !to.is_empty());
            learnt.extend(ends.map(|to| (to, format!("`{name}` ({ty})"))));
        }
        for (to, names) in group(learnt) {
            let verb = match to[..] {
                [Endpoint::Store] => "keeps shares of",
                [_] => "learns",
                _ => "learn",
            };
            let to: Vec<_> = to.into_iter().map(|to| self.name(to)).collect();
            text += &format!("\n  {} {verb} {names}", to.join(", "));
        }
        text
    }

    /// A name in bytecode could otherwise forge a line.
    fn name(&self, endpoint: Endpoint) -> String {
        endpoint_name(self.interface, endpoint).escape_debug().to_string()
    }
}

/// Joins the texts of each key, in the order in which the keys first come.
fn group<K: PartialEq>(items: impl IntoIterator<Item = (K, String)>) -> Vec<(K, String)> {
    let mut groups: Vec<(K, String)> = Vec::new();
    for (key, text) in items {
        match groups.iter_mut().find(|(known, _)| *known == key) {
            Some((_, texts)) => texts.extend([", ", &text]),
            None => groups.push((key, text)),
        }
    }
    groups
}
