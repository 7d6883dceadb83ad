//! Walks the syntax tree, and asks the graph for each operation on tensors.

mod assign;
mod branch;
mod breaks;
pub mod builtins;
mod call;
mod choices;
mod columns;
mod expr;
mod index;
mod interface;
mod kept;
mod lookup;
mod loops;
mod scope;
mod sizes;
mod tables;
mod types;
mod value;

use rustc_hash::FxHashMap;
use tetrad_bytecode::{Endpoint, Party};

use interface::Emitted;
use scope::{Frame, Scope};
use value::Val;

use super::graph::{Graph, Tensor};
use super::project::{Item, Project};
use super::{Arg, Result};
use crate::diagnostic::{Fault, FaultKind, MAX_FAULTS, library_index};
use crate::ir::{Op, Span, World};
use crate::syntax::ast::{Expr, Function, StatementKind};

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Program,
    Test,
    Instance,
}

pub struct Elaborator<'a> {
    project: &'a Project,
    graph: Graph,
    purpose: Purpose,
    scope: Scope<'a>,
    /// What each path stands for, by the place of its last name.
    items: FxHashMap<Span, Item<'a>>,
    /// Top-level constants, by the place of their name. One under evaluation has no value yet.
    constants: FxHashMap<Span, Option<Val<'a>>>,
    /// The conditions of the `if`s around here of which both arms run, and which arm this is.
    conditions: Vec<(Tensor, bool)>,
    /// The loops around here, outermost first.
    loops: Vec<breaks::Breaks<'a>>,
    /// The weight of arms that run at steps of a kept loop where they are not taken.
    idle_weight: u64,
    /// The product of the lengths of the kept loops around here.
    kept_steps: u64,
    /// Loops whose results are needed at compile time, each with the fault that showed it.
    must_unroll: FxHashMap<Span, Fault>,
    outputs: Vec<Emitted<'a>>,
    assertions: Vec<(Tensor, Span)>,
    /// Faults after which the program went on.
    faults: Vec<Fault>,
    call_depth: usize,
    stack_start: usize,
}

/// Runs `job`, and again whenever it turns out that a loop which was kept must be unrolled.
pub fn elaborate<'a>(
    project: &'a Project,
    job: impl Fn(&mut Elaborator<'a>) -> Result<()>,
) -> (Graph, Vec<Fault>) {
    let (mut must_unroll, mut work, mut earlier) = (FxHashMap::default(), 0, Vec::new());
    loop {
        let mut elaborator = Elaborator {
            project,
            graph: Graph::new(project.frac_bits),
            purpose: Purpose::Program,
            scope: Scope::default(),
            items: FxHashMap::default(),
            constants: FxHashMap::default(),
            conditions: Vec::new(),
            loops: Vec::new(),
            idle_weight: 0,
            kept_steps: 1,
            must_unroll,
            outputs: Vec::new(),
            assertions: Vec::new(),
            faults: Vec::new(),
            call_depth: 0,
            stack_start: stack_position(),
        };
        elaborator.graph.work = work;
        let last = job(&mut elaborator).err();
        elaborator.faults.extend(last.map(|fault| *fault));

        (must_unroll, work) = (elaborator.must_unroll, elaborator.graph.work);
        let known = must_unroll.len();
        if elaborator.faults.last().is_some_and(|fault| fault.kind == FaultKind::Exhausted)
            && !earlier.is_empty()
        {
            // Why a loop had to be unrolled says more than that it was too long for that.
            return (elaborator.graph, earlier);
        }
        for fault in &elaborator.faults {
            if let FaultKind::AfterLoops(loops) = &fault.kind {
                must_unroll.extend(loops.iter().map(|&header| (header, fault.clone())));
            }
        }
        if must_unroll.len() == known {
            return (elaborator.graph, elaborator.faults);
        }
        earlier = elaborator.faults;
    }
}

fn stack_position() -> usize {
    let marker = 0u8;
    std::ptr::from_ref(&marker).addr()
}

impl<'a> Elaborator<'a> {
    /// After a fault in one top-level statement it goes on with the next, to find more.
    pub fn program(&mut self) -> Result<()> {
        for statement in self.project.statements(0)? {
            let outputs = self.outputs.len();
            let result = match &statement.kind {
                StatementKind::Function(_) => Ok(()),
                StatementKind::Const(constant) => self.constant(constant).map(drop),
                StatementKind::Input(input) => self.input(input, statement.span),
                _ => self.statement(statement),
            };
            if let Err(fault) = result {
                if fault.kind == FaultKind::Exhausted || self.faults.len() + 1 == MAX_FAULTS {
                    return Err(fault);
                }
                self.faults.extend(Some(*fault).filter(|fault| fault.kind != FaultKind::Echo));
                self.poison(&statement.kind);
                self.outputs.truncate(outputs);
            }
            self.scope.close_top_level_statement();
        }
        self.release_outputs()
    }

    pub fn test(&mut self, body: &'a Expr) -> Result<()> {
        self.purpose = Purpose::Test;
        self.eval(body)?;
        let everyone: Vec<Endpoint> = Party::ALL.map(Endpoint::Server).into();
        for (index, (holds, span)) in std::mem::take(&mut self.assertions).into_iter().enumerate() {
            self.release(format!("assertion{}", index + 1), &holds, everyone.clone(), span)?;
        }
        Ok(())
    }

    pub fn instance(&mut self, function: &'a Function, args: &[Arg], world: World) -> Result<()> {
        (self.purpose, self.graph.world) = (Purpose::Instance, world);
        let (span, mut inputs, mut arguments) = (function.name.span, 0, Vec::new());
        self.point_at(span);
        for arg in args {
            let tensor = match arg {
                Arg::Const(ty, data) => Tensor::constant(ty.elem, ty.shape.clone(), data.clone()),
                Arg::Tensor(ty) => {
                    let value = self.graph.push(Op::Input(inputs), vec![], ty.clone())?;
                    inputs += 1;
                    self.graph.tensor(value)
                }
            };
            arguments.push(call::Argument::positional(tensor.into(), span));
        }
        let mut results = Vec::new();
        self.call(&Val::Function(function, None), arguments, span)?.leaves(&mut results);
        for (index, result) in results.into_iter().enumerate() {
            self.release(index.to_string(), &result.into_tensor(span)?, Vec::new(), span)?;
        }
        Ok(())
    }

    /// Makes the next faults and nodes refer to this place.
    #[inline]
    fn point_at(&mut self, span: Span) {
        self.graph.here = span;
        if self.call_depth == 0 || library_index(span.file).is_none() {
            self.graph.site = span;
        }
    }

    /// Runs `job` where no variable is visible but the top-level ones declared before `horizon`.
    fn in_frame<T>(&mut self, horizon: u32, job: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let base = self.scope.mark();
        let outer = std::mem::replace(&mut self.scope.frame, Frame { base, horizon });
        let place = (self.graph.here, self.graph.site);
        self.call_depth += 1;
        let result = job(self);
        self.call_depth -= 1;
        (self.graph.here, self.graph.site) = place;
        self.scope.frame = outer;
        self.scope.truncate(base);
        result
    }

    fn in_scope<T>(&mut self, job: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let mark = self.scope.mark();
        let result = job(self);
        self.scope.truncate(mark);
        result
    }
}
