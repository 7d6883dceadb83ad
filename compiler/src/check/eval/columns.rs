//! Expressions on the columns of a table. Their meaning is in `stdlib/columns.tet`.

use super::call::Argument;
use super::{Elaborator, Val};
use crate::check::Result;
use crate::diagnostic::{Fault, library_index};
use crate::ir::Span;
use crate::syntax::ast::{Expr, Name};

/// The reductions that also take the name of a column.
const AGGREGATES: [&str; 5] = ["sum", "mean", "min", "max", "median"];

impl<'a> Elaborator<'a> {
    pub(super) fn on_columns<const N: usize>(
        &mut self,
        function: &str,
        arguments: [Val<'a>; N],
    ) -> Result<Val<'a>> {
        self.call_library(("columns", function), arguments)
    }

    pub(super) fn member(&mut self, row: &'a Expr, name: &'a Name) -> Result<Val<'a>> {
        let row = self.eval(row)?;
        self.point_at(name.span);
        match row {
            Val::Sealed(..) => self.on_columns("member", [row, Val::Text(&name.text)]),
            Val::Poison => Err(Fault::echo()),
            _ => Err(Fault::new(
                format!("there is no column `{}`", name.text),
                name.span,
                format!("this is asked of {row}"),
            )
            .hint(format!(
                "Only a table's row has columns. To call a function, write `.{}()`.",
                name.text
            ))),
        }
    }

    pub(super) fn branch_on_column(
        &mut self,
        condition: Val<'a>,
        then: &'a Expr,
        otherwise: Option<&'a Expr>,
        span: Span,
    ) -> Result<Val<'a>> {
        let before = self.snapshot()?;
        let (yes, no) = (self.eval(then)?, otherwise.map(|arm| self.eval(arm)).transpose()?);
        let assigns = before.iter().zip(&self.snapshot()?).any(|(old, new)| !old.1.is_same(&new.1));
        let Some(no) = no.filter(|_| !assigns) else {
            return Err(Fault::new("an `if` on a column only chooses a value", span, "this one")
                .hint("Give it an `else`, and assign its result outside."));
        };
        self.point_at(span);
        self.on_columns("choose", [condition, yes, no])
    }

    /// The library's `sum("spend")` is an aggregate, and not the reduction of a tensor.
    pub(super) fn as_aggregate(
        &self,
        callee: Val<'a>,
        arguments: &[Argument<'a>],
    ) -> Result<Val<'a>> {
        if let (
            Val::Function(function, _),
            [Argument { value: Val::Text(_) | Val::Function(..), .. }],
        ) = (&callee, arguments)
            && AGGREGATES.contains(&&*function.name.text)
            && library_index(function.name.span.file).is_some()
            && let Some(aggregate) =
                self.project.library_function("aggregates", &function.name.text)?
        {
            return Ok(Val::Function(aggregate, None));
        }
        Ok(callee)
    }
}
