//! What an expression evaluates to. Only tensors outlive compilation.

use std::fmt;
use std::sync::Arc;

use super::builtins::Builtin;
use super::scope::Access;
use crate::check::Result;
use crate::check::graph::Tensor;
use crate::check::limits::{MAX_VALUE_DEPTH, MAX_VALUE_PARTS};
use crate::check::project::LoadedCircuit;
use crate::diagnostic::Fault;
use crate::ir::Span;
use crate::syntax::ast::{Block, Function, Name};

/// What `stdlib/` seals its tables and columns as.
pub const TABLE: &str = "a table";
pub const COLUMN: &str = "a column";

pub const COLUMN_HINT: &str = "`r.x.apply(f)` maps a column, `if` chooses between two, and `t.summarise(total = sum(\"x\"))` reduces one.";

#[derive(Clone)]
pub enum Val<'a> {
    Unit,
    Tensor(Tensor),
    Tuple(Arc<[Val<'a>]>, Extent),
    Text(&'a str),
    /// A value that only the library can look into, and what it is, such as "a table".
    Sealed(&'a str, Arc<Val<'a>>),
    /// A top-level function has no environment.
    Function(&'a Function, Option<Arc<Environment<'a>>>),
    Builtin(&'static Builtin),
    Circuit(&'a LoadedCircuit),
    /// Stands for a variable whose definition was at fault.
    Poison,
}

/// What a closure or a nested function sees of the place where it was defined.
pub struct Environment<'a> {
    pub captured: Vec<(&'a Name, Val<'a>, Access)>,
    /// The block whose functions it may call, itself included.
    pub siblings: Option<&'a Block>,
    pub horizon: u32,
    pub extent: Extent,
}

/// How deep a value nests and how many values it holds, which bounds every walk over it.
#[derive(Clone, Copy)]
pub struct Extent {
    depth: u32,
    pub parts: u32,
}

impl Extent {
    pub fn of<'v, 'a: 'v>(values: impl Iterator<Item = &'v Val<'a>>, span: Span) -> Result<Extent> {
        let mut all = Extent { depth: 1, parts: 1 };
        for value in values {
            let (depth, parts) = match value {
                Val::Tuple(_, extent) => (extent.depth, extent.parts),
                Val::Function(_, Some(environment)) => (environment.extent.depth, 1),
                _ => (0, 1),
            };
            all = Extent { depth: all.depth.max(depth + 1), parts: all.parts + parts };
            if all.depth > MAX_VALUE_DEPTH || all.parts > MAX_VALUE_PARTS {
                return Err(Fault::new("value too complex", span, "this holds too much")
                    .explain(format!("Tuples and closures nest at most {MAX_VALUE_DEPTH} deep, with {MAX_VALUE_PARTS} parts."))
                    .hint("Keep many values of one kind in a tensor."));
            }
        }
        Ok(all)
    }
}

impl<'a> Val<'a> {
    pub fn tuple(items: Vec<Val<'a>>, span: Span) -> Result<Val<'a>> {
        let extent = Extent::of(items.iter(), span)?;
        Ok(if items.is_empty() { Val::Unit } else { Val::Tuple(items.into(), extent) })
    }

    pub fn is_callable(&self) -> bool {
        matches!(self, Val::Function(..) | Val::Builtin(_) | Val::Circuit(_) | Val::Poison)
    }

    pub fn is_column(&self) -> bool {
        matches!(self, Val::Sealed(COLUMN, _))
    }

    pub fn parts(&self) -> usize {
        if let Val::Tuple(_, extent) = self { extent.parts as usize } else { 1 }
    }

    pub fn into_tensor(self, span: Span) -> Result<Tensor> {
        match self {
            Val::Tensor(tensor) => Ok(tensor),
            other => Err(other.not_a_tensor(span)),
        }
    }

    pub fn not_a_tensor(&self, span: Span) -> Box<Fault> {
        let hint = match self {
            Val::Poison => return Fault::echo(),
            Val::Unit => "A block's value is its last expression, without a `;` after it.",
            Val::Tuple(..) => {
                "Take one part with `.0`, or all with `let (a, b) = ..`. A tensor is written `[a, b]`."
            }
            Val::Text(_) => {
                "Text serves only as a message, as a column's name, or beside a column."
            }
            Val::Sealed(COLUMN, _) => COLUMN_HINT,
            Val::Sealed(TABLE, _) => {
                "`t.tensors(\"a\", \"b\")` gives the columns of a table as tensors."
            }
            Val::Sealed(..) => {
                "Give each aggregate a name, and compute with those in a later `with`."
            }
            _ => "Call it, as in `f(x)`.",
        };
        Fault::new("expected a number, a bit or a tensor", span, format!("this is {self}"))
            .hint(hint)
    }

    /// Whether two values are the same, told without comparing elements.
    pub fn is_same(&self, other: &Val<'a>) -> bool {
        match (self, other) {
            (Val::Unit, Val::Unit) | (Val::Poison, Val::Poison) => true,
            (Val::Tensor(a), Val::Tensor(b)) => a.is_same(b),
            (Val::Tuple(a, _), Val::Tuple(b, _)) => Arc::ptr_eq(a, b),
            (Val::Text(a), Val::Text(b)) => a == b,
            (Val::Sealed(_, a), Val::Sealed(_, b)) => Arc::ptr_eq(a, b),
            (Val::Function(a, a_sees), Val::Function(b, b_sees)) => {
                std::ptr::eq(*a, *b)
                    && a_sees.as_ref().map(Arc::as_ptr) == b_sees.as_ref().map(Arc::as_ptr)
            }
            (Val::Builtin(a), Val::Builtin(b)) => a.name == b.name,
            (Val::Circuit(a), Val::Circuit(b)) => std::ptr::eq(*a, *b),
            _ => false,
        }
    }

    /// Appends all that is not a tuple, from left to right.
    pub fn leaves(&self, into: &mut Vec<Val<'a>>) {
        match self {
            Val::Tuple(items, _) => items.iter().for_each(|item| item.leaves(into)),
            leaf => into.push(leaf.clone()),
        }
    }

    /// The same nest of tuples around other leaves.
    pub fn with_leaves(&self, leaves: &mut impl Iterator<Item = Val<'a>>) -> Val<'a> {
        match self {
            Val::Tuple(items, extent) => {
                Val::Tuple(items.iter().map(|item| item.with_leaves(leaves)).collect(), *extent)
            }
            _ => leaves.next().unwrap_or(Val::Poison),
        }
    }

    /// Whether one variable of a kept loop can stand for both: they differ in no more than
    /// elements, secrecy and rounding.
    pub fn is_like(&self, other: &Val<'a>) -> bool {
        match (self, other) {
            (Val::Tensor(a), Val::Tensor(b)) => {
                a.shape == b.shape && (a.elem == b.elem || a.is_fix() && b.is_fix())
            }
            (Val::Tuple(a, _), Val::Tuple(b, _)) => {
                a.len() == b.len() && a.iter().zip(&**b).all(|(a, b)| a.is_like(b))
            }
            _ => self.is_same(other),
        }
    }
}

impl From<Tensor> for Val<'_> {
    fn from(tensor: Tensor) -> Self {
        Val::Tensor(tensor)
    }
}

/// Fits after "this is".
impl fmt::Display for Val<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Val::Unit | Val::Poison => f.write_str("no value"),
            Val::Tensor(tensor) => write!(f, "`{tensor}`"),
            Val::Tuple(items, _) => write!(f, "a tuple of {}", items.len()),
            Val::Text(_) => f.write_str("text"),
            Val::Sealed(what, _) => f.write_str(what),
            Val::Function(..) | Val::Builtin(_) => f.write_str("a function"),
            Val::Circuit(_) => f.write_str("a circuit"),
        }
    }
}
