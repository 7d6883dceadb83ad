//! `if`. With a condition that is one known bit, only the taken arm is elaborated. Otherwise both
//! are, and their values and the variables that they changed are selected.

use super::breaks::{broken, unless_broken};
use super::scope::Snapshot;
use super::{Elaborator, Val};
use crate::check::Result;
use crate::check::graph::Tensor;
use crate::diagnostic::{Fault, FaultKind};
use crate::ir::{Elem, Span};
use crate::syntax::ast::Expr;

impl<'a> Elaborator<'a> {
    pub(super) fn condition(&mut self, expr: &'a Expr) -> Result<Tensor> {
        let value = self.eval(expr)?;
        Self::bits(value, expr)
    }

    fn bits(value: Val<'a>, expr: &Expr) -> Result<Tensor> {
        let condition = value.into_tensor(expr.span)?;
        if condition.elem != Elem::Bit {
            return Err(Fault::new(
                "a condition must be a `bit`",
                expr.span,
                format!("this is `{condition}`"),
            )
            .hint("Compare it, as in `x != 0`."));
        }
        Ok(condition)
    }

    pub(super) fn branch(
        &mut self,
        test: &'a Expr,
        then: &'a Expr,
        otherwise: Option<&'a Expr>,
        span: Span,
    ) -> Result<Val<'a>> {
        let condition = self.eval(test)?;
        if condition.is_column() {
            return self.branch_on_column(condition, then, otherwise, span);
        }
        let condition = Self::bits(condition, test)?;
        let lone_arm = |value: Val<'a>| match value {
            Val::Unit => Ok(value),
            _ if otherwise.is_some() => Ok(value),
            _ => Err(Fault::new("this `if` needs an `else`", span, format!("its arm is {value}"))
                .hint("Give the value for when the condition fails.")),
        };
        match condition.scalar() {
            Some(0) => return otherwise.map_or(Ok(Val::Unit), |arm| self.eval(arm)),
            Some(_) => return lone_arm(self.eval(then)?),
            None => {}
        }

        let before = self.snapshot()?;
        let yes = self.arm(&condition, true, then)?.map(lone_arm).transpose()?;
        let if_set = self.snapshot()?;
        self.scope.restore(&before);
        let no = otherwise.map_or(Ok(Some(Val::Unit)), |arm| self.arm(&condition, false, arm))?;
        // What follows counts only if no arm has ended at a `break`.
        let (yes, no) = match (yes, no) {
            (Some(yes), Some(no)) => (yes, no),
            (None, Some(no)) => return Ok(no),
            (yes, None) => {
                self.scope.restore(&if_set);
                return yes.ok_or_else(broken);
            }
        };
        let if_clear = self.snapshot()?;
        self.point_at(span);
        self.merge_variables(&condition, &before, &if_set, &if_clear)?;
        self.choose(&condition, None, &yes, &no)
    }

    /// The right side of `&&` or `||`, which counts only where the left side is `goes_on`.
    pub(super) fn second_operand(
        &mut self,
        left: &Tensor,
        goes_on: bool,
        right: &'a Expr,
    ) -> Result<Val<'a>> {
        let before = self.snapshot()?;
        let Some(value) = self.arm(left, goes_on, right)? else {
            self.scope.restore(&before);
            return Ok(left.clone().into());
        };
        let after = self.snapshot()?;
        let (if_set, if_clear) = if goes_on { (&after, &before) } else { (&before, &after) };
        self.merge_variables(left, &before, if_set, if_clear)?;
        Ok(value)
    }

    /// `None` if it ends at a `break`.
    fn arm(
        &mut self,
        condition: &Tensor,
        taken_if: bool,
        arm: &'a Expr,
    ) -> Result<Option<Val<'a>>> {
        let weight = self.graph.weight;
        self.conditions.push((condition.clone(), taken_if));
        let result = unless_broken(self.eval(arm));
        self.conditions.pop();
        if !condition.secret && condition.shape.is_empty() {
            self.idle_weight += self.graph.weight.saturating_sub(weight);
        }
        // Unrolling may settle the condition, and so end a recursion that both arms keep going.
        result.map_err(|fault| match self.kept_loops_behind(condition, &fault) {
            Some(loops) => fault.kind(loops),
            None => fault,
        })
    }

    fn kept_loops_behind(&mut self, condition: &Tensor, fault: &Fault) -> Option<FaultKind> {
        if fault.kind != FaultKind::Error || condition.secret || condition.known().is_some() {
            return None;
        }
        Some(self.graph.not_known(condition, fault.span, "").kind)
            .filter(|kind| *kind != FaultKind::Error)
    }

    pub(super) fn merge_variables(
        &mut self,
        condition: &Tensor,
        before: &Snapshot<'a>,
        if_set: &Snapshot<'a>,
        if_clear: &Snapshot<'a>,
    ) -> Result<()> {
        for (((position, old), (_, yes)), (_, no)) in before.iter().zip(if_set).zip(if_clear) {
            let name = self.scope.variables[*position].name;
            let merged = self.choose(condition, Some(old), yes, no);
            self.scope.variables[*position].value =
                merged.map_err(|fault| fault.also(name.span, "the arms assign to this"))?;
        }
        Ok(())
    }

    /// `before` is given for a variable, which keeps its shape if neither arm changed it.
    fn choose(
        &mut self,
        condition: &Tensor,
        before: Option<&Val<'a>>,
        yes: &Val<'a>,
        no: &Val<'a>,
    ) -> Result<Val<'a>> {
        match (before, yes, no) {
            (Some(old), ..) if yes.is_same(old) && no.is_same(old) => Ok(old.clone()),
            (Some(Val::Tensor(old)), Val::Tensor(yes), Val::Tensor(no)) => {
                self.graph.merge(condition, old, yes, no).map(Val::Tensor)
            }
            (_, Val::Tensor(yes), Val::Tensor(no)) => self.graph.select(condition, yes, no).map(Val::Tensor),
            (_, Val::Tuple(yes, _), Val::Tuple(no, _)) if yes.len() == no.len() => {
                self.graph.charge(yes.len())?;
                let old = |index| match before {
                    Some(Val::Tuple(items, _)) => items.get(index),
                    _ => None,
                };
                let parts = (0..yes.len()).map(|index| self.choose(condition, old(index), &yes[index], &no[index]));
                Val::tuple(parts.collect::<Result<_>>()?, self.graph.here)
            }
            _ if yes.is_same(no) => Ok(yes.clone()),
            _ if yes.is_column() || no.is_column() => {
                self.on_columns("choose", [condition.clone().into(), yes.clone(), no.clone()])
            }
            _ => Err(self
                .graph
                .fault("cannot choose between the arms", format!("one gives {yes}, and the other {no}"))
                .explain("The condition is not known at compile time, so both arms run and one result is selected.")
                .hint("Let both give tensors, or tuples of one length.")),
        }
    }
}
