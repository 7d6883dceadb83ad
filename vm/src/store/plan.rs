//! From what the four say that they hold, to what the run uses. All four see the same claims, of
//! which one may be false, and so make the same plan.
//!
//! A secret's generation is the newest that three hold, so one server cannot invent one, and a
//! server that missed it is sent its shares. If two hold a later one, a third may be hiding its
//! copy, so the run is refused until the operators choose.
//!
//! An item of preprocessing must be held by all four, as one honest server may have spent it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tetrad_bytecode::{Column, Endpoint, Interface, Party, PartySet, Program};

use super::stock::{self, ItemId, Shelf};
use super::{Form, Generation, Stage, secret_names, secrets};

/// What one server holds that matters to a program.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Holdings {
    /// For each secret in the order of their names, its generations, newest first.
    pub secrets: Vec<Vec<Generation>>,
    pub items: Shelf,
    /// The generation that the operators chose for each disputed secret.
    pub decisions: BTreeMap<String, u64>,
}

impl Holdings {
    /// Whether an honest server could have sent this. Longer lists would take long to compare.
    pub fn is_modest(&self) -> bool {
        self.secrets.iter().all(|held| held.len() <= secrets::MOST_OFFERED)
            && self.item_ids().len() <= stock::MOST_OFFERED
    }

    fn item_ids(&self) -> &[ItemId] {
        match &self.items {
            Shelf::Items(items) => items,
            _ => &[],
        }
    }
}

#[derive(Debug)]
pub(crate) struct Read {
    pub input: u32,
    pub generation: Generation,
    pub lacking: PartySet,
}

#[derive(Debug)]
pub(crate) struct Write {
    pub output: u32,
    pub previous: Option<Generation>,
}

#[derive(Debug, Default)]
pub(crate) struct Selection {
    /// In the order of their names.
    pub reads: Vec<Read>,
    pub writes: Vec<Write>,
    pub next_number: u64,
    pub item: Option<ItemId>,
    /// This server's items that two servers lack. One of them is honest, so no run can use these.
    pub unusable_items: Vec<ItemId>,
    /// This server's other items that some server lacks, and that server.
    pub lacked_items: Vec<(ItemId, Party)>,
    /// Whether some server needs something that it has not read yet.
    pub needs_catch_up: bool,
    pub warnings: Vec<String>,
}

impl Selection {
    pub(super) fn make(
        program: &Program,
        stage: Stage,
        all: &[Holdings],
    ) -> Result<Selection, String> {
        let interface = &program.interface;
        let mut plan = Selection { next_number: 1, ..Selection::default() };
        let (mut decisions, mut disputes) =
            (all[program.role.index()].decisions.clone(), Vec::new());
        for (position, name) in secret_names(program).into_iter().enumerate() {
            let claims =
                all.iter().map(|it| it.secrets.get(position).map_or(&[][..], Vec::as_slice));
            let claims = Claims(claims.collect());
            for (input, spec) in (0..).zip(&interface.inputs) {
                if spec.from == Endpoint::Store && spec.name == name {
                    let form = Form::new(spec.element, &spec.shape, interface.frac_bits);
                    match claims.choose(name, decisions.remove(name))? {
                        Ok(generation) => plan.read(input, name, &form, generation, &claims)?,
                        Err(dispute) => disputes.push(dispute),
                    }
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
        if let Some(name) = decisions.keys().next() {
            return Err(format!("--generation names `{name}`, which the program does not read"));
        }
        if !disputes.is_empty() {
            return Err(disputes.join(". "));
        }
        plan.check_tables(interface)?;
        if stage == Stage::Online {
            let chosen = plan.choose_item(all)?;
            plan.note_lacked_items(program.role, chosen, all);
        }
        Ok(plan)
    }

    /// A table's tensors are separate secrets. A column that the last writer left out is older than
    /// the rest, and its rows do not line up with theirs.
    fn check_tables(&self, interface: &Interface) -> Result<(), String> {
        let number = |input: usize| {
            self.reads.iter().find(|it| it.input as usize == input).map(|it| it.generation.number)
        };
        for table in interface.input_tables() {
            let rows = table.present.and_then(number);
            let is_stale =
                |it: &&Column| [it.values].into_iter().chain(it.known).any(|at| number(at) != rows);
            if let Some(column) = table.columns.iter().find(is_stale) {
                return Err(format!(
                    "the table `{}` was last stored without a column `{}` of this kind",
                    table.name, column.name
                ));
            }
        }
        Ok(())
    }

    pub fn basis(&self) -> [u8; 8] {
        ItemId::basis(self.reads.iter().map(|read| &read.generation))
    }

    fn read(
        &mut self,
        input: u32,
        name: &str,
        form: &Form,
        generation: &Generation,
        claims: &Claims,
    ) -> Result<(), String> {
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
        let lacking = PartySet::of(&parties(|party| !holders.contains(&party)));
        self.warnings.extend(lacking.iter().map(|party| {
            let number = generation.number;
            format!(
                "{party} lacks generation {number} of `{name}`, so the others restore its shares"
            )
        }));
        self.needs_catch_up |= claims.0.iter().any(|held| held.first() != Some(generation));
        self.reads.push(Read { input, generation: generation.clone(), lacking });
        Ok(())
    }

    fn choose_item(&mut self, all: &[Holdings]) -> Result<ItemId, String> {
        const CURE: &str = "Run --phase pre on all four";
        let items = |party: Party| all[party.index()].item_ids();
        if let Some(first) = parties(|party| items(party).is_empty()).first() {
            let shelf = &all[first.index()].items;
            let who = phrase(&parties(|it| all[it.index()].items == *shelf), "has", "have");
            let why = match shelf {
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
                    "{who} no preprocessing for this program, though its --store has a folder with \
                     {owner}'s. Check --store, or run --phase pre on all four"
                ),
                Shelf::Items(_) | Shelf::Empty => {
                    format!("{who} no preprocessing for this program. {CURE}")
                }
            };
            let holders = parties(|party| !items(party).is_empty());
            return Err(match holders.is_empty() {
                true => why,
                false => {
                    format!("{why}. Items that {} are kept", phrase(&holders, "holds", "hold"))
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
        Ok(*item)
    }

    fn note_lacked_items(&mut self, me: Party, chosen: ItemId, all: &[Holdings]) {
        let items = |party: Party| all[party.index()].item_ids();
        // A list of full length may have been cut short.
        let is_whole = |party: Party| items(party).len() < stock::MOST_OFFERED;
        for &id in items(me).iter().filter(|id| id.basis == chosen.basis) {
            let lacking = parties(|it| !items(it).contains(&id) && (is_whole(it) || id < chosen));
            if lacking.iter().filter(|&&party| is_whole(party)).count() >= 2 {
                self.unusable_items.push(id);
            } else if let Some(&party) = lacking.first() {
                self.lacked_items.push((id, party));
            }
        }
    }
}

/// Each server's generations of one secret.
struct Claims<'a>(Vec<&'a [Generation]>);

impl Claims<'_> {
    /// The generation to read. The inner error is a dispute that the operators have yet to settle.
    fn choose(
        &self,
        name: &str,
        decision: Option<u64>,
    ) -> Result<Result<&Generation, String>, String> {
        let Some(common) = self.newest(3) else {
            let owners = parties(|party| !self.0[party.index()].is_empty());
            let of_two = self.newest_of_two();
            return match (of_two.filter(|it| decision == Some(it.number)), of_two) {
                (Some(chosen), _) => Ok(Ok(chosen)),
                _ if owners.is_empty() => Err(format!(
                    "no secret `{name}` is stored. First run the program that stores it"
                )),
                (None, held) => Err(format!(
                    "no three servers hold the same stored `{name}`, and only {} any. Check each \
                     server's --store, or store it again{}",
                    phrase(&owners, "holds", "hold"),
                    held.map_or(String::new(), |it| format!(
                        ". To trust the two that agree, give all four --generation {name}={}",
                        it.number
                    ))
                )),
            };
        };
        let is_later = |generation: &Generation| generation.number > common.number;
        let ahead = parties(|party| self.0[party.index()].iter().any(is_later));
        let later = self.newest_of_two().filter(|it| is_later(it));
        match decision {
            None if ahead.len() < 2 => Ok(Ok(common)),
            Some(_) if ahead.len() < 2 => {
                Err(format!("the servers agree on `{name}`, so leave out --generation {name}"))
            }
            Some(number) if number == common.number => Ok(Ok(common)),
            _ => Ok(later.filter(|it| decision == Some(it.number)).ok_or_else(|| {
                let forward = later.map_or(String::new(), |it| {
                    let holders = phrase(&self.holders(it), "holds", "hold");
                    format!(", or --generation {name}={} to trust what {holders}", it.number)
                });
                format!(
                    "three servers hold generation {0} of `{name}`, but {1} a later one: a run \
                     failed while storing it, or a server has lost or hides its copy. Store it \
                     again, or give all four --generation {name}={0} to go back{forward}",
                    common.number,
                    phrase(&ahead, "holds", "hold")
                )
            })),
        }
    }

    fn holders(&self, generation: &Generation) -> Vec<Party> {
        parties(|party| self.0[party.index()].contains(generation))
    }

    /// The newest that two hold, unless the other two hold another of the same number.
    fn newest_of_two(&self) -> Option<&Generation> {
        let newest = self.newest(2)?;
        let is_rival = |it: &Generation| it.number == newest.number && it != newest;
        let mut all = self.0.iter().copied().flatten();
        (!all.any(|it| is_rival(it) && self.holders(it).len() >= 2)).then_some(newest)
    }

    /// The newest that at least this many servers hold.
    fn newest(&self, holders: usize) -> Option<&Generation> {
        let all = self.0.iter().copied().flatten();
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
