//! One parsed file, with its items by name.

use std::sync::{LazyLock, OnceLock};

use rustc_hash::FxHashMap;

use crate::check::Result;
use crate::diagnostic::Fault;
use crate::ir::Span;
use crate::syntax::{self, ast::*};

pub struct Module {
    pub statements: Vec<Statement>,
    /// The statement that defines each name, and which of its imports if it is a `use`.
    items: FxHashMap<Box<str>, (usize, usize, Span)>,
    globs: Vec<(usize, usize)>,
}

type Parsed = std::result::Result<Module, Vec<Fault>>;

static LIBRARY: LazyLock<Vec<OnceLock<Parsed>>> =
    LazyLock::new(|| tetrad_stdlib::MODULES.iter().map(|_| OnceLock::new()).collect());

impl Module {
    pub fn of_library(index: usize) -> Result<&'static Module> {
        let parse = || Module::parse(index as u32 + 1, tetrad_stdlib::MODULES[index].1);
        LIBRARY[index].get_or_init(parse).as_ref().map_err(|faults| Box::new(faults[0].clone()))
    }

    /// Only file 0, the program, may hold statements that run.
    pub fn parse(file: u32, text: &str) -> Parsed {
        let statements = syntax::parse(file, text)?;
        let (mut items, mut tests) = (FxHashMap::default(), FxHashMap::default());
        let (mut globs, mut faults) = (Vec::new(), Vec::new());
        for (index, statement) in statements.iter().enumerate() {
            let (table, names) = match &statement.kind {
                StatementKind::Const(constant) => (&mut items, vec![Some(&constant.name)]),
                StatementKind::Function(function) => (&mut items, vec![Some(&function.name)]),
                StatementKind::Circuit(name, _) => (&mut items, vec![Some(name)]),
                StatementKind::Use(imports) => {
                    (&mut items, imports.iter().map(|i| i.name.as_ref()).collect())
                }
                StatementKind::Test(name, _) => (&mut tests, vec![Some(name)]),
                StatementKind::Empty => continue,
                _ if file == 0 => continue,
                _ => {
                    faults.push(
                        *Fault::new("a module holds only definitions", statement.span, "this would run")
                            .hint("Keep `fn`, `const`, `circuit`, `use` and `test` here, and move the rest to the program."),
                    );
                    continue;
                }
            };
            for (position, name) in names.into_iter().enumerate() {
                let Some(name) = name else {
                    globs.push((index, position));
                    continue;
                };
                if let Some((.., first)) =
                    table.insert(name.text.clone(), (index, position, name.span))
                {
                    faults.push(
                        *Fault::new(
                            format!("`{}` is defined twice", name.text),
                            name.span,
                            "again here",
                        )
                        .also(first, "first here")
                        .hint("Rename one of them. An import takes another name with `as`."),
                    );
                }
            }
        }
        if faults.is_empty() { Ok(Module { statements, items, globs }) } else { Err(faults) }
    }

    pub fn item(&self, name: &str) -> Option<(&Statement, usize)> {
        self.items.get(name).map(|&(index, position, _)| (&self.statements[index], position))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.items.keys().map(|name| &**name)
    }

    /// Each `use path::*`, and whether it is public.
    pub fn globs(&self) -> impl Iterator<Item = (&Import, bool)> {
        self.globs.iter().filter_map(|&(index, position)| match &self.statements[index] {
            Statement { kind: StatementKind::Use(imports), public, .. } => {
                Some((&imports[position], *public))
            }
            _ => None,
        })
    }

    pub fn constants(&self) -> impl Iterator<Item = &Const> {
        self.statements.iter().filter_map(|statement| match &statement.kind {
            StatementKind::Const(constant) => Some(&**constant),
            _ => None,
        })
    }

    /// Whether an import's first name is a file, and not `std` or a module that another `use` names.
    pub fn starts_at_a_file(&self, import: &Import) -> bool {
        let first = &*import.path[0].text;
        first != "std"
            && match self.item(first) {
                Some((Statement { kind: StatementKind::Use(imports), .. }, position)) => {
                    *imports[position].path[0].text == *first
                }
                _ => true,
            }
    }
}
