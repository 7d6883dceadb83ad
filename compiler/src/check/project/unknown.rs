//! Finds unknown names and misplaced statements everywhere in a file. Elaboration alone would miss
//! those in functions that nobody calls and in arms that are not taken.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Item, Project};
use crate::diagnostic::{Fault, MAX_FAULTS};
use crate::syntax::ast::*;

struct Walk<'a> {
    project: &'a Project,
    variables: Vec<&'a str>,
    counts: FxHashMap<&'a str, usize>,
    items: FxHashSet<&'a str>,
    faults: Vec<Fault>,
}

impl Project {
    /// Checks the user's files and, if `also` is one of the library's, that too.
    pub fn unknown_names(&self, also: u32) -> Vec<Fault> {
        let mut files: Vec<u32> = self.modules.keys().copied().chain([also]).collect();
        files.sort_unstable();
        files.dedup();
        let walk = |file| {
            let (variables, counts, items, faults) = Default::default();
            let mut walk = Walk { project: self, variables, counts, items, faults };
            match self.statements(file) {
                Ok(statements) => statements.iter().for_each(|each| walk.statement(each, true)),
                Err(fault) => walk.faults.push(*fault),
            }
            walk.faults
        };
        files.into_iter().flat_map(walk).take(MAX_FAULTS).collect()
    }
}

impl<'a> Walk<'a> {
    fn bind(&mut self, name: &'a Name) {
        self.variables.push(&name.text);
        *self.counts.entry(&name.text).or_default() += 1;
    }

    /// Binds names that stand side by side, and so must differ.
    fn bind_all(&mut self, names: Vec<&'a Name>) {
        let mut seen = FxHashSet::default();
        for name in names.into_iter().filter(|name| &*name.text != "_") {
            if !seen.insert(&name.text) {
                let title = format!("`{}` is defined twice", name.text);
                self.faults
                    .push(*Fault::new(title, name.span, "again here").hint("Rename one of them."));
            }
            self.bind(name);
        }
    }

    fn pattern(&mut self, pattern: &'a Pattern) {
        let mut names = Vec::new();
        pattern.names(&mut |name| names.push(name));
        self.bind_all(names);
    }

    fn scoped(&mut self, inside: impl FnOnce(&mut Self)) {
        let mark = self.variables.len();
        inside(self);
        for name in self.variables.drain(mark..) {
            self.counts.entry(name).and_modify(|count| *count -= 1);
        }
    }

    fn statement(&mut self, statement: &'a Statement, top: bool) {
        use StatementKind::*;
        if self.faults.len() >= MAX_FAULTS {
            return;
        }
        if !top
            && (statement.public
                || matches!(statement.kind, Use(_) | Circuit(..) | Test(..) | Input(_)))
        {
            self.faults.push(
                *Fault::new(
                    "this belongs at the top level",
                    statement.span,
                    "it is inside a block",
                )
                .hint("`input`, `circuit`, `use`, `test` and `pub` stand outside all braces."),
            );
        }
        match &statement.kind {
            Function(function) => return self.function(function),
            Use(imports) if top => imports.iter().for_each(|import| self.import(import)),
            kind => kind.children(&mut |child| self.expr(child)),
        }
        match &statement.kind {
            Let(pattern, ..) => self.pattern(pattern),
            Input(input) => self.bind(&input.name),
            Const(constant) if !top => self.bind(&constant.name),
            _ => {}
        }
    }

    fn import(&mut self, import: &'a Import) {
        match (self.project.resolve_import(import), &import.name) {
            _ if self.faults.len() >= MAX_FAULTS => {}
            (Err(fault), _) => self.faults.push(*fault),
            (Ok(Item::Library | Item::Module(_)), None) | (Ok(_), Some(_)) => {}
            (Ok(_), None) => {
                let last = &import.path[import.path.len() - 1];
                let title = format!("`{}` is not a module", last.text);
                self.faults.push(
                    *Fault::new(title, last.span, "`::*` cannot follow it").hint("Remove `::*`."),
                );
            }
        }
    }

    fn function(&mut self, function: &'a Function) {
        self.scoped(|walk| {
            let mut names = Vec::from_iter(&function.sizes);
            for parameter in &function.parameters {
                parameter.pattern.names(&mut |name| names.push(name));
            }
            walk.bind_all(names);
            function.children(&mut |child| walk.expr(child));
        });
    }

    fn expr(&mut self, expr: &'a Expr) {
        match &expr.kind {
            ExprKind::Path(path) => self.path(path),
            ExprKind::Closure(function) => self.function(function),
            ExprKind::Block(block) => self.scoped(|walk| {
                walk.bind_all(block.functions().map(|function| &function.name).collect());
                block.statements.iter().for_each(|each| walk.statement(each, false));
                block.value.iter().for_each(|value| walk.expr(value));
            }),
            ExprKind::For(each) => self.scoped(|walk| {
                each.over.children(&mut |child| walk.expr(child));
                walk.pattern(&each.pattern);
                walk.expr(&each.body);
            }),
            kind => kind.children(&mut |child| self.expr(child)),
        }
    }

    fn path(&mut self, path: &'a [Name]) {
        let (first, alone) = (&*path[0].text, path.len() == 1);
        let is_variable = first == "_" || self.counts.get(first).is_some_and(|&count| count > 0);
        if alone && (is_variable || self.items.contains(first)) || self.faults.len() >= MAX_FAULTS {
            return;
        }
        match self.project.resolve(path) {
            Ok(Some(_)) => drop(self.items.insert(first)),
            Ok(None) => {
                self.faults.push(*self.project.unknown(&path[0], self.variables.iter().copied()))
            }
            Err(fault) => self.faults.push(*fault),
        }
    }
}
