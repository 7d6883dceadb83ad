//! Variables, and what names stand for.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::value::{Environment, Extent};
use super::{Elaborator, Purpose, Val};
use crate::check::Result;
use crate::check::graph::Tensor;
use crate::check::project::Item;
use crate::diagnostic::{Fault, FaultKind};
use crate::ir::Span;
use crate::syntax::ast::{Block, Const, Expr, ExprKind, Function, Name, Pattern, StatementKind};

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    Fixed,
    Mutable,
    /// A closure's copy.
    Captured,
    /// A mutable variable from outside a function, which may not use it.
    Barred,
}

pub struct Variable<'a> {
    pub name: &'a Name,
    pub value: Val<'a>,
    pub access: Access,
    shadows: Option<usize>,
}

/// What the running function sees.
#[derive(Clone, Copy, Default)]
pub struct Frame {
    /// Its first variable.
    pub base: usize,
    /// It also sees the top-level variables that the program declares before this byte.
    pub horizon: u32,
}

/// The variables of all open calls and blocks, as one stack.
#[derive(Default)]
pub struct Scope<'a> {
    pub variables: Vec<Variable<'a>>,
    pub frame: Frame,
    latest: FxHashMap<&'a str, Option<usize>>,
    mutable: Vec<usize>,
    top_level: usize,
}

/// The values of the running function's mutable variables, by position.
pub type Snapshot<'a> = Vec<(usize, Val<'a>)>;

impl<'a> Scope<'a> {
    pub fn mark(&self) -> usize {
        self.variables.len()
    }

    pub fn truncate(&mut self, mark: usize) {
        for variable in self.variables.drain(mark..).rev() {
            self.latest.insert(&variable.name.text, variable.shadows);
        }
        while self.mutable.pop_if(|position| *position >= mark).is_some() {}
    }

    pub fn close_top_level_statement(&mut self) {
        self.top_level = self.variables.len();
    }

    pub fn bind(&mut self, name: &'a Name, value: Val<'a>, access: Access) {
        if &*name.text == "_" {
            return;
        }
        let position = self.variables.len();
        let shadows = self.latest.insert(&name.text, Some(position)).flatten();
        self.variables.push(Variable { name, value, access, shadows });
        if access == Access::Mutable {
            self.mutable.push(position);
        }
    }

    /// The visible variable of this name that `wanted` takes, and how many were passed over.
    fn find(&self, name: &str, wanted: impl Fn(&Val) -> bool) -> (Option<usize>, usize) {
        let (mut next, mut passed) = (self.latest.get(name).copied().flatten(), 0);
        while let Some(position) = next {
            let variable = &self.variables[position];
            let is_local = position >= self.frame.base;
            if !is_local && self.frame.horizon == 0 {
                break;
            }
            let is_global =
                position < self.top_level && variable.name.span.start < self.frame.horizon;
            if (is_local || is_global) && wanted(&variable.value) {
                return (next, passed);
            }
            (next, passed) = (variable.shadows, passed + 1);
        }
        (None, passed)
    }

    pub fn restore(&mut self, snapshot: &Snapshot<'a>) {
        for (position, value) in snapshot {
            self.variables[*position].value = value.clone();
        }
    }
}

/// What a function defined at this place sees of the top level.
pub fn horizon(name: &Name) -> u32 {
    if name.span.file == 0 { name.span.start } else { 0 }
}

fn mentions<'a>(expr: &'a Expr, names: &mut Vec<&'a str>) -> usize {
    names.extend(expr.name().map(|name| &*name.text));
    let mut size = 1;
    expr.kind.children(&mut |child| size += mentions(child, names));
    size
}

impl<'a> Elaborator<'a> {
    pub(super) fn snapshot(&mut self) -> Result<Snapshot<'a>> {
        let scope = &self.scope;
        let own = &scope.mutable
            [scope.mutable.partition_point(|&position| position < scope.frame.base)..];
        let snapshot: Snapshot =
            own.iter().map(|&at| (at, scope.variables[at].value.clone())).collect();
        self.graph.charge(snapshot.iter().map(|(_, value)| value.parts()).sum())?;
        Ok(snapshot)
    }

    pub(super) fn variable(&mut self, name: &str, wanted: impl Fn(&Val) -> bool) -> Option<usize> {
        let (found, passed) = self.scope.find(name, wanted);
        self.graph.work += passed as u64 / 8;
        found
    }

    pub(super) fn read_variable(&self, position: usize, span: Span) -> Result<Val<'a>> {
        let variable = &self.scope.variables[position];
        let outside = position < self.scope.frame.base && variable.access == Access::Mutable;
        if outside || variable.access == Access::Barred {
            let title = format!("`{}` cannot be used inside this definition", variable.name.text);
            return Err(Fault::new(title, span, "it is mutable, and declared outside")
                .also(variable.name.span, "declared here")
                .hint("Pass it as an argument, and return the new value."));
        }
        match &variable.value {
            Val::Poison => Err(Fault::echo()),
            value => Ok(value.clone()),
        }
    }

    /// In a call, a variable that is not a function does not hide one, so `let max = max(x)` is harmless.
    pub(super) fn path(&mut self, path: &'a [Name], span: Span, called: bool) -> Result<Val<'a>> {
        if let [name] = path
            && let Some(position) =
                self.variable(&name.text, |value| !called || value.is_callable())
        {
            return self.read_variable(position, span);
        }
        let key = path[path.len() - 1].span;
        let item = match self.items.get(&key) {
            Some(item) => *item,
            None => match self.project.resolve(path)? {
                Some(item) => *self.items.entry(key).or_insert(item),
                None if called && path.len() == 1 => return self.path(path, span, false),
                None => return Err(self.unknown(&path[0])),
            },
        };
        match item {
            Item::Function(function) => Ok(Val::Function(function, None)),
            Item::Builtin(builtin) => Ok(Val::Builtin(builtin)),
            Item::Circuit(circuit) => Ok(Val::Circuit(circuit)),
            Item::Const(constant) => self.constant(constant),
            Item::FracBits => Ok(Tensor::int(self.graph.frac_bits().into()).into()),
            Item::Library | Item::Module(_) => {
                Err(Fault::new("a module is not a value", span, "this is a module")
                    .hint("Name one of its items, as in `module::item`."))
            }
        }
    }

    fn unknown(&self, name: &Name) -> Box<Fault> {
        let visible = self.scope.variables[self.scope.frame.base..].iter();
        let fault = self.project.unknown(name, visible.map(|variable| &*variable.name.text));
        let explanation = match self.purpose {
            Purpose::Test => "A test sees no inputs and no top-level variables.",
            _ => "A definition sees only variables that are set both above it and before its use.",
        };
        fault.explain(explanation).kind(FaultKind::Certain)
    }

    /// A top-level constant, evaluated when it is first needed.
    pub(super) fn constant(&mut self, constant: &'a Const) -> Result<Val<'a>> {
        let key = constant.name.span;
        match self.constants.get(&key) {
            Some(Some(Val::Poison)) => return Err(Fault::echo()),
            Some(Some(value)) => return Ok(value.clone()),
            Some(None) => {
                let title = format!("`{}` is defined in terms of itself", constant.name.text);
                return Err(
                    Fault::new(title, key, "its value needs its value").hint("Break the circle.")
                );
            }
            None => self.constants.insert(key, None),
        };
        let outer = (std::mem::take(&mut self.graph.world), std::mem::take(&mut self.conditions));
        let result = self.in_frame(horizon(&constant.name), |this| {
            let replacement = this.project.replacement(constant).and_then(|it| it.value.as_ref());
            let Some(written) = &constant.value else {
                return this.open_size(constant, replacement);
            };
            let value = this.constant_value(constant, written)?;
            let Some(replacement) = replacement else { return Ok(value) };
            let new = this.constant_value(constant, replacement)?;
            this.point_at(replacement.span);
            this.assignable(&value, new)
                .map_err(|fault| fault.also(key, "the constant is defined here"))
        });
        (self.graph.world, self.conditions) = outer;
        match &result {
            Ok(value) => self.constants.insert(key, Some(value.clone())),
            Err(_) => self.constants.remove(&key),
        };
        result
    }

    pub(super) fn constant_value(
        &mut self,
        constant: &'a Const,
        expr: &'a Expr,
    ) -> Result<Val<'a>> {
        let mut value = self.eval(expr)?;
        if let Some(ty) = &constant.ty {
            value = self.conform(value, ty, expr.span)?;
        }
        let mut leaves = Vec::new();
        value.leaves(&mut leaves);
        self.graph.charge(leaves.len())?;
        for leaf in leaves {
            let tensor = leaf.into_tensor(expr.span)?;
            if tensor.known().is_none() {
                let fault = self.graph.not_known(&tensor, expr.span, "a constant");
                return Err(fault.hint("Use `let` for a value that the program computes."));
            }
        }
        Ok(value)
    }

    pub(super) fn bind_pattern(&mut self, pattern: &'a Pattern, value: Val<'a>) -> Result<()> {
        self.graph.charge(1)?;
        match (pattern, value) {
            (Pattern::Name { name, mutable }, value) => {
                self.scope.bind(
                    name,
                    value,
                    if *mutable { Access::Mutable } else { Access::Fixed },
                );
                Ok(())
            }
            (Pattern::Tuple(patterns, _), Val::Tuple(items, _))
                if patterns.len() == items.len() =>
            {
                patterns
                    .iter()
                    .zip(&*items)
                    .try_for_each(|(pattern, item)| self.bind_pattern(pattern, item.clone()))
            }
            (Pattern::Tuple(patterns, _), Val::Unit) if patterns.is_empty() => Ok(()),
            (Pattern::Tuple(patterns, span), value) => {
                Err(not_a_tuple_of(patterns.len(), &value, *span))
            }
        }
    }

    /// Marks what a failed top-level statement would have set, so that its uses add no faults.
    pub(super) fn poison(&mut self, statement: &'a StatementKind) {
        match statement {
            StatementKind::Let(pattern, ..) => {
                pattern.names(&mut |name| self.scope.bind(name, Val::Poison, Access::Mutable));
            }
            StatementKind::Input(input) => self.scope.bind(&input.name, Val::Poison, Access::Fixed),
            StatementKind::Const(constant) => {
                drop(self.constants.insert(constant.name.span, Some(Val::Poison)))
            }
            StatementKind::Assign(Expr { kind: ExprKind::Path(path), .. }, ..) => {
                if let Some(position) = self.variable(&path[0].text, |_| true)
                    && self.scope.variables[position].access == Access::Mutable
                {
                    self.scope.variables[position].value = Val::Poison;
                }
            }
            _ => {}
        }
    }

    /// Copies the variables that some functions name. `siblings` is their block, unless it is a closure.
    pub(super) fn capture(
        &mut self,
        functions: impl Iterator<Item = &'a Function>,
        siblings: Option<&'a Block>,
    ) -> Result<Arc<Environment<'a>>> {
        let (mut names, mut size) = (Vec::new(), 0);
        functions.for_each(|function| {
            function.children(&mut |child| size += mentions(child, &mut names))
        });
        self.graph.charge(size)?;
        let mut seen: FxHashSet<&str> =
            siblings.iter().flat_map(|b| b.functions()).map(|f| &*f.name.text).collect();
        let mut captured = Vec::new();
        for name in names.into_iter().filter(|name| seen.insert(name)) {
            let base = self.scope.frame.base;
            let Some(position) = self.variable(name, |_| true).filter(|&at| at >= base) else {
                continue;
            };
            let Variable { name, value, access, .. } = &self.scope.variables[position];
            let barred =
                *access == Access::Barred || *access == Access::Mutable && siblings.is_some();
            captured.push((
                *name,
                value.clone(),
                if barred { Access::Barred } else { Access::Captured },
            ));
        }
        let extent = Extent::of(captured.iter().map(|(_, value, _)| value), self.graph.here)?;
        Ok(Arc::new(Environment { captured, siblings, horizon: self.scope.frame.horizon, extent }))
    }

    pub(super) fn bind_functions(
        &mut self,
        block: &'a Block,
        environment: &Arc<Environment<'a>>,
    ) -> Result<()> {
        for function in block.functions() {
            self.scope.bind(
                &function.name,
                Val::Function(function, Some(environment.clone())),
                Access::Fixed,
            );
        }
        self.graph.charge(block.statements.len())
    }
}

pub fn not_a_tuple_of(length: usize, value: &Val, span: Span) -> Box<Fault> {
    Fault::new(format!("expected a tuple of {length}"), span, format!("but the value is {value}"))
        .hint("Give one name for each part, and `_` for a part that you do not need.")
}
