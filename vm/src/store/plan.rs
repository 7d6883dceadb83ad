//! From what the four say that they hold, to what the run uses. All four see the same claims, of
//! which one may be false, and so make the same plan.
//!
//! A secret's generation is the newest that three hold. One server can therefore neither bring an
//! old one back nor invent a new one, and a server that missed a generation is sent its shares.
//! An item of preprocessing must be held by all four, as one honest server may have spent it.

use serde::{Deserialize, Serialize};
use tetrad_bytecode::{Endpoint, Party, Program};

use super::stock::{ItemId, Shelf};
use super::{Form, Generation, Stage, secret_names};

/// What one server holds that matters to a program.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Holdings {
    /// For each secret in the order of their names, its generations, newest first.
    pub secrets: Vec<Vec<Generation>>,
    pub items: Shelf,
}

#[derive(Debug)]
pub(crate) struct Read {
    pub input: u32,
    pub generation: Generation,
    pub lacking: Option<Party>,
}

#[derive(Debug)]
pub(crate) struct Write {
    pub output: u32,
    pub previous: Option<Generation>,
}

#[derive(Debug, Default)]
pub(crate) struct Plan {
    /// In the order of their names.
    pub reads: Vec<Read>,
    pub writes: Vec<Write>,
    pub next_number: u64,
    pub item: Option<ItemId>,
    /// Whether some server needs something that it has not read yet.
    pub needs_catch_up: bool,
    pub warnings: Vec<String>,
}

impl Plan {
    pub(super) fn make(program: &Program, stage: Stage, all: &[Holdings]) -> Result<Plan, String> {
        let interface = &program.interface;
        let mut plan = Plan { next_number: 1, ..Plan::default() };
        for (position, name) in secret_names(program).into_iter().enumerate() {
            let claims =
                all.iter().map(|it| it.secrets.get(position).map_or(&[][..], Vec::as_slice));
            let claims = Claims(claims.collect());
            for (input, spec) in (0..).zip(&interface.inputs) {
                if spec.from == Endpoint::Store && spec.name == name {
                    let form = Form::new(spec.element, &spec.shape, interface.frac_bits);
                    plan.read(input, name, &form, &claims)?;
                }
            }
            for (output, spec) in (0..).zip(&interface.outputs) {
                if spec.to.contains(&Endpoint::Store) && spec.name == name {
                    plan.writes.push(Write { output, previous: claims.newest(3).cloned() });
                    // Whatever two hold may yet be chosen, and one of two is honest.
                    let highest = claims.newest(2).map_or(0, |generation| generation.number);
                    plan.next_number = plan.next_number.max(highest.saturating_add(1));
                }
            }
        }
        if stage == Stage::Online {
            plan.choose_item(all)?;
        }
        Ok(plan)
    }

    pub fn basis(&self) -> [u8; 8] {
        ItemId::basis(self.reads.iter().map(|read| &read.generation))
    }

    fn read(&mut self, input: u32, name: &str, form: &Form, claims: &Claims) -> Result<(), String> {
        let Some(generation) = claims.newest(3) else {
            let owners = parties(|party| !claims.0[party.index()].is_empty());
            return Err(match owners.len() {
                0 => format!("no secret `{name}` is stored. First run the program that stores it"),
                _ => format!(
                    "no three servers hold the same stored `{name}`, and only {} any. Check each \
                     server's --store, or store it again",
                    phrase(&owners, "holds", "hold")
                ),
            });
        };
        if generation.form != *form {
            let stored = &generation.form;
            return Err(format!("`{name}` is stored as {stored}, but the program reads {form}"));
        }
        if let Some(newest) = claims.newest(1).filter(|&newest| newest != generation) {
            self.warnings.push(format!(
                "using generation {} of `{name}`, as only {} the later one, {}",
                generation.number,
                phrase(&claims.holders(newest), "holds", "hold"),
                newest.number
            ));
        }
        let holders = claims.holders(generation);
        let lacking = Party::ALL.into_iter().find(|party| !holders.contains(party));
        self.warnings.extend(lacking.map(|party| {
            let number = generation.number;
            format!(
                "{party} lacks generation {number} of `{name}`, so the others restore its shares"
            )
        }));
        self.needs_catch_up |= claims.0.iter().any(|held| held.first() != Some(generation));
        self.reads.push(Read { input, generation: generation.clone(), lacking });
        Ok(())
    }

    fn choose_item(&mut self, all: &[Holdings]) -> Result<(), String> {
        const CURE: &str = "Run --phase pre on all four";
        let items = |party: Party| match &all[party.index()].items {
            Shelf::Items(items) => items.as_slice(),
            _ => &[],
        };
        if let Some(first) = parties(|party| items(party).is_empty()).first() {
            let shelf = &all[first.index()].items;
            let who = phrase(&parties(|it| all[it.index()].items == *shelf), "has", "have");
            return Err(match shelf {
                Shelf::Refused(id, defect) => format!(
                    "{who} preprocessing, {id}, that {defect}. It is set aside: run again to use \
                     the next, or stock more with --phase pre"
                ),
                Shelf::AllSpent => format!(
                    "{who} already spent all preprocessing for this program, and each run needs \
                     its own. {CURE}"
                ),
                Shelf::OnlyOtherPrograms => format!(
                    "{who} preprocessing only for another program, or for other options. {CURE}"
                ),
                Shelf::OnlyFor(owner) => format!(
                    "{who} a store with {owner}'s preprocessing, and none of its own. Check \
                     --store, or run --phase pre on all four"
                ),
                Shelf::Items(_) | Shelf::Empty => {
                    format!("{who} no preprocessing for this program. {CURE}")
                }
            });
        }
        let is_common = |id: &&ItemId| Party::ALL.iter().all(|&party| items(party).contains(id));
        let mut common = items(Party::P0).iter().filter(is_common).peekable();
        if common.peek().is_none() {
            let next = Party::ALL.map(|party| format!("{party} that {}", items(party)[0]));
            return Err(format!(
                "the preprocessing is mixed from different runs, and the four have none in common: \
                 {}. {CURE}",
                next.join(", ")
            ));
        }
        let item = common.filter(|id| id.basis == self.basis()).min().ok_or_else(|| {
            format!(
                "the preprocessing was made for another generation of the stored secrets. {CURE}"
            )
        })?;
        self.needs_catch_up |= Party::ALL.iter().any(|&party| items(party)[0] != *item);
        self.item = Some(*item);
        Ok(())
    }
}

/// Each server's generations of one secret.
struct Claims<'a>(Vec<&'a [Generation]>);

impl Claims<'_> {
    fn holders(&self, generation: &Generation) -> Vec<Party> {
        parties(|party| self.0[party.index()].contains(generation))
    }

    /// The newest that at least this many servers hold.
    fn newest(&self, holders: usize) -> Option<&Generation> {
        // The cut bounds the work, and only a cheater's list is that long.
        let all = self.0.iter().flat_map(|held| held.iter().take(64));
        all.filter(|it| self.holders(it).len() >= holders).max_by_key(|it| (it.number, it.run))
    }
}

fn parties(keep: impl Fn(Party) -> bool) -> Vec<Party> {
    Party::ALL.into_iter().filter(|&party| keep(party)).collect()
}

/// "p0 has", or "p0, p1 and p2 have".
fn phrase(parties: &[Party], one: &str, many: &str) -> String {
    match &parties.iter().map(Party::to_string).collect::<Vec<_>>()[..] {
        [] => format!("nobody {one}"),
        [only] => format!("{only} {one}"),
        [rest @ .., last] => format!("{} and {last} {many}", rest.join(", ")),
    }
}
