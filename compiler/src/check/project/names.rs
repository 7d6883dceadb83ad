//! Finds the item that a name or path stands for: in its own file, then through the file's `*`
//! imports, then in the prelude, then among the built-ins.

use super::{LoadedCircuit, Project, library_file};
use crate::check::Result;
use crate::check::eval::builtins::{self, Builtin};
use crate::diagnostic::{Fault, library_index};
use crate::syntax::ast::{Const, Function, Import, Name, StatementKind};

/// Bounds on one search through imports, which may form cycles.
const MAX_DEPTH: usize = 64;
const MAX_VISITS: usize = 4096;

#[derive(Clone, Copy)]
pub enum Item<'a> {
    /// `std`.
    Library,
    Module(u32),
    Function(&'a Function),
    Const(&'a Const),
    Circuit(&'a LoadedCircuit),
    Builtin(&'static Builtin),
    FracBits,
}

impl Item<'_> {
    fn is_in_library(self) -> bool {
        let file = match self {
            Item::Module(file) => file,
            Item::Function(Function { name, .. }) | Item::Const(Const { name, .. }) => {
                name.span.file
            }
            Item::Circuit(_) => return false,
            Item::Library | Item::Builtin(_) | Item::FracBits => return true,
        };
        library_index(file).is_some()
    }

    fn is(self, other: Item) -> bool {
        match (self, other) {
            (Item::Library, Item::Library) => true,
            (Item::Module(a), Item::Module(b)) => a == b,
            (Item::Function(a), Item::Function(b)) => std::ptr::eq(a, b),
            (Item::Const(a), Item::Const(b)) => std::ptr::eq(a, b),
            (Item::Circuit(a), Item::Circuit(b)) => std::ptr::eq(a, b),
            _ => false,
        }
    }
}

/// The candidate that a misspelt name most likely means.
pub fn closest<'c>(name: &str, candidates: impl Iterator<Item = &'c str>) -> Option<&'c str> {
    let (lower, allowed) = (name.to_lowercase(), (name.len() / 3).clamp(1, 3));
    let near =
        candidates.filter(|other| other.len().abs_diff(name.len()) <= allowed && other.len() < 100);
    near.map(|other| (strsim::osa_distance(&lower, &other.to_lowercase()), other))
        .filter(|&(distance, other)| distance <= allowed && distance < name.len() && other != name)
        .min()
        .map(|(_, other)| other)
}

struct Search<'a> {
    project: &'a Project,
    open: Vec<(u32, &'a str)>,
    visits: usize,
}

impl<'a> Search<'a> {
    /// A file's own or imported item. From outside, only public ones are seen.
    fn member(&mut self, file: u32, name: &'a Name, outside: bool) -> Result<Option<Item<'a>>> {
        self.visits += 1;
        if self.open.len() == MAX_DEPTH || self.visits > MAX_VISITS {
            return Err(Fault::new("imports are too tangled", name.span, "while looking for this")
                .hint("Import it by name, from the module that defines it."));
        }
        if self.open.contains(&(file, &name.text)) {
            return Ok(None);
        }
        self.open.push((file, &name.text));
        let found = self.look_inside(file, name, outside);
        self.open.pop();
        found
    }

    fn look_inside(
        &mut self,
        file: u32,
        name: &'a Name,
        outside: bool,
    ) -> Result<Option<Item<'a>>> {
        let module = self.project.module(file)?;
        if let Some((statement, position)) = module.item(&name.text) {
            return Ok(match &statement.kind {
                _ if outside && !statement.public => None,
                StatementKind::Function(function) => Some(Item::Function(function)),
                StatementKind::Const(constant) => Some(Item::Const(constant)),
                StatementKind::Circuit(name, _) => {
                    self.project.circuits.get(&name.span).map(Item::Circuit)
                }
                StatementKind::Use(imports) => Some(self.import(&imports[position])?),
                _ => None,
            });
        }
        let mut found: Option<(Item, &Import)> = None;
        for (glob, _) in module.globs().filter(|&(_, public)| public || !outside) {
            let parent = self.import(glob)?;
            match (self.child(parent, name)?, found) {
                // A name that the library gains must not clash with one that a program had.
                (Some(item), Some((other, _))) if item.is_in_library() != other.is_in_library() => {
                    found = if item.is_in_library() { found } else { Some((item, glob)) };
                }
                (Some(item), Some((other, first))) if !item.is(other) => {
                    return Err(Fault::new(
                        format!("`{}` is ambiguous", name.text),
                        name.span,
                        "two imports bring it in",
                    )
                    .also(first.path[first.path.len() - 1].span, "one is here")
                    .also(glob.path[glob.path.len() - 1].span, "and one here")
                    .hint("Import the one that you mean by name."));
                }
                (Some(item), _) => found = Some((item, glob)),
                (None, _) => {}
            }
        }
        Ok(found.map(|(item, _)| item))
    }

    fn child(&mut self, parent: Item<'a>, name: &'a Name) -> Result<Option<Item<'a>>> {
        match parent {
            Item::Library
                if tetrad_stdlib::PRIVATE_MODULES.contains(&&*name.text)
                    && library_index(name.span.file).is_none() =>
            {
                Err(Fault::new("this module is private to the library", name.span, "here")
                    .explain("It could open values without a `reveal`, or show a table's padding.")
                    .hint("What it offers programs needs no `use`."))
            }
            Item::Library => Ok(library_file(&name.text).map(Item::Module)),
            Item::Module(file) => self.member(file, name, true),
            _ => Ok(None),
        }
    }

    fn import(&mut self, import: &'a Import) -> Result<Item<'a>> {
        let first = &import.path[0];
        let start = if &*first.text == "std" {
            Some(Item::Library)
        } else if self.project.module(first.span.file)?.starts_at_a_file(import) {
            self.project.files.get(&first.text).copied().map(Item::Module)
        } else {
            self.member(first.span.file, first, false)?
        };
        self.follow(start.ok_or_else(|| self.project.unknown(first, [].into_iter()))?, &import.path)
    }

    /// `item` is what the path's first name stands for.
    fn follow(&mut self, mut item: Item<'a>, path: &'a [Name]) -> Result<Item<'a>> {
        for (parent, name) in path.iter().zip(&path[1..]) {
            item = self
                .child(item, name)?
                .ok_or_else(|| self.project.no_member(item, parent, name))?;
        }
        Ok(item)
    }

    fn in_scope(&mut self, name: &'a Name) -> Result<Option<Item<'a>>> {
        if let Some(item) = self.member(name.span.file, name, false)? {
            return Ok(Some(item));
        }
        if let Some(prelude) = library_file("prelude")
            && let Some(item) = self.member(prelude, name, true)?
        {
            return Ok(Some(item));
        }
        Ok(match &*name.text {
            "std" => Some(Item::Library),
            "FRAC_BITS" => Some(Item::FracBits),
            other => builtins::seen_from(name.span.file)
                .find(|builtin| builtin.name == other)
                .map(Item::Builtin),
        })
    }
}

impl Project {
    fn search(&self) -> Search<'_> {
        Search { project: self, open: Vec::new(), visits: 0 }
    }

    /// Gives nothing if the path's first name is unknown.
    pub fn resolve<'a>(&'a self, path: &'a [Name]) -> Result<Option<Item<'a>>> {
        let mut search = self.search();
        search.in_scope(&path[0])?.map(|first| search.follow(first, path)).transpose()
    }

    pub(super) fn resolve_import<'a>(&'a self, import: &'a Import) -> Result<Item<'a>> {
        self.search().import(import)
    }

    /// A function that a module of the library defines or imports, public or not.
    pub fn library_function(&self, module: &str, name: &str) -> Result<Option<&Function>> {
        let Some(file) = library_file(module) else { return Ok(None) };
        Ok(match self.module(file)?.item(name).map(|(statement, at)| (&statement.kind, at)) {
            Some((StatementKind::Function(function), _)) => Some(function),
            Some((StatementKind::Use(imports), position)) => {
                match self.resolve_import(&imports[position])? {
                    Item::Function(function) => Some(function),
                    _ => None,
                }
            }
            _ => None,
        })
    }

    fn names_in(&self, file: u32, outside: bool) -> impl Iterator<Item = &str> {
        self.module(file).into_iter().flat_map(move |module| {
            module
                .names()
                .filter(move |name| !outside || module.item(name).is_some_and(|item| item.0.public))
        })
    }

    pub fn unknown<'a>(
        &'a self,
        name: &Name,
        variables: impl Iterator<Item = &'a str>,
    ) -> Box<Fault> {
        let text = &*name.text;
        let fault = Fault::new(format!("unknown name `{text}`"), name.span, "not defined here");
        if library_file(text).is_some() {
            return fault
                .hint(format!("Add `use std::{text};` to reach that module of the library."));
        }
        let prelude =
            library_file("prelude").into_iter().flat_map(|file| self.names_in(file, true));
        let candidates = variables
            .chain(self.names_in(name.span.file, false))
            .chain(prelude)
            .chain(builtins::seen_from(name.span.file).map(|builtin| builtin.name))
            .chain(["FRAC_BITS", "true", "false"]);
        let mut modules = tetrad_stdlib::MODULES.iter().zip(1..);
        let home = modules.find(|&(_, file)| self.names_in(file, true).any(|other| other == text));
        fault.hint(match (closest(text, candidates), home) {
            (Some(close), Some(((module, _), _))) => {
                format!("Did you mean `{close}`, or `std::{module}::{text}`?")
            }
            (None, Some(((module, _), _))) => format!("Add `use std::{module}::{text};`."),
            (Some(close), None) => format!("Did you mean `{close}`?"),
            (None, None) => {
                "A variable is known from its `let` or `input` to the end of its block.".into()
            }
        })
    }

    fn no_member(&self, item: Item, parent: &Name, name: &Name) -> Box<Fault> {
        let text = &*name.text;
        let mut members: Vec<&str> = match item {
            Item::Library => tetrad_stdlib::MODULES.iter().map(|module| module.0).collect(),
            Item::Module(file) if self.names_in(file, true).any(|other| other == text) => {
                return Fault::new(
                    format!("`{text}` is imported in a circle"),
                    name.span,
                    "this leads back here",
                )
                .hint("One module must define it.");
            }
            Item::Module(file) if self.names_in(file, false).any(|other| other == text) => {
                return Fault::new(
                    format!("`{text}` is private"),
                    name.span,
                    format!("only `{}` sees it", parent.text),
                )
                .hint("Put `pub` before its definition to share it.");
            }
            Item::Module(file) => self.names_in(file, true).collect(),
            _ => {
                return Fault::new(
                    format!("`{}` is not a module", parent.text),
                    parent.span,
                    "`::` cannot follow it",
                )
                .hint("A path goes from modules to an item, as in `std::adders::ripple_add`.");
            }
        };
        members.sort_unstable();
        let hint = match closest(text, members.iter().copied()) {
            Some(close) => format!("Did you mean `{close}`?"),
            None if members.is_empty() => "Nothing in it is `pub`.".to_owned(),
            None => format!("It has {}.", members[..members.len().min(40)].join(", ")),
        };
        Fault::new(format!("`{}` has no `{text}`", parent.text), name.span, "not found").hint(hint)
    }
}
