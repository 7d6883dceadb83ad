//! Assignment to a variable, to a part of one, or to several.

use super::expr::field;
use super::index::Pick;
use super::scope::{Access, not_a_tuple_of};
use super::{Elaborator, Val};
use crate::check::Result;
use crate::diagnostic::Fault;
use crate::ir::{Elem, Span};
use crate::syntax::ast::{Expr, ExprKind, Name, Operator};

/// One move from a variable towards the part of it that is assigned.
enum Selector {
    Field(usize),
    Index(Vec<Pick>),
}

impl<'a> Elaborator<'a> {
    pub(super) fn assignment(
        &mut self,
        place: &'a Expr,
        op: Option<Operator>,
        value: &'a Expr,
        span: Span,
    ) -> Result<()> {
        let mut new = self.eval(value)?;
        let Some(op) = op else { return self.assign(place, new, span) };
        let mut steps = Vec::new();
        let position = self.place(place, &mut steps)?;
        self.warn_of_lost_updates(&steps, op);
        let mut old = self.read_variable(position, place.span)?;
        self.point_at(place.span);
        for step in &steps {
            old = self.part(&old, step)?;
        }
        self.point_at(span);
        new =
            self.operate(op, &old.into_tensor(place.span)?, &new.into_tensor(value.span)?)?.into();
        self.store(position, &steps, new)
    }

    /// `h[i] += v` looks like a group-by.
    fn warn_of_lost_updates(&mut self, steps: &[Selector], op: Operator) {
        for step in steps {
            let Selector::Index(picks) = step else { continue };
            for pick in picks {
                if let Pick::At(index, span) = pick
                    && index.elements() > 1
                    && (index.secret || self.graph.is_revealed(index))
                {
                    let title =
                        format!("`{}=` keeps only the last write to each position", op.symbol());
                    self.graph.warn(
                        Fault::new(title, *span, "these positions may repeat")
                            .explain("All positions are read first, and then written, as in NumPy.")
                            .hint("To add up the values for each position, write `h = scatter_add(h, i, v)`."),
                    );
                }
            }
        }
    }

    fn assign(&mut self, place: &'a Expr, new: Val<'a>, span: Span) -> Result<()> {
        self.graph.charge(1)?;
        match (&place.kind, &new) {
            (ExprKind::Tuple(places), Val::Tuple(items, _)) if places.len() == items.len() => {
                places
                    .iter()
                    .zip(&**items)
                    .try_for_each(|(place, item)| self.assign(place, item.clone(), span))
            }
            (ExprKind::Tuple(places), _) => Err(not_a_tuple_of(places.len(), &new, place.span)),
            _ if place.name().is_some_and(|name| &*name.text == "_") => Ok(()),
            _ => {
                let mut steps = Vec::new();
                let position = self.place(place, &mut steps)?;
                self.point_at(span);
                self.store(position, &steps, new)
            }
        }
    }

    /// Evaluates the indices of a place, and gives its variable.
    fn place(&mut self, place: &'a Expr, steps: &mut Vec<Selector>) -> Result<usize> {
        self.graph.charge(1)?;
        match &place.kind {
            ExprKind::Path(path) if path.len() == 1 => self.mutable_variable(path),
            ExprKind::Field(tuple, index) => {
                self.place(tuple, steps).inspect(|_| steps.push(Selector::Field(*index)))
            }
            ExprKind::Index(tensor, subscripts) => {
                let position = self.place(tensor, steps)?;
                steps.push(Selector::Index(self.picks(subscripts)?));
                Ok(position)
            }
            _ => Err(Fault::new(
                "cannot assign to this",
                place.span,
                "not a variable, nor a part of one",
            )
            .hint("The left of `=` looks like `x`, `x[i]`, `t.0` or `(a, b)`. Compare with `==`.")),
        }
    }

    fn mutable_variable(&mut self, path: &'a [Name]) -> Result<usize> {
        let name = &path[0];
        let refusal =
            |label| Fault::new(format!("cannot assign to `{}`", name.text), name.span, label);
        let Some(position) = self.variable(&name.text, |_| true) else {
            self.path(path, name.span, false)?;
            return Err(refusal("it is not a variable").hint("Declare a variable with `let mut`."));
        };
        self.read_variable(position, name.span)?;
        let variable = &self.scope.variables[position];
        match variable.access {
            Access::Mutable => Ok(position),
            Access::Fixed if position >= self.scope.frame.base => {
                Err(refusal("it is not mutable").also(variable.name.span, "declared here").hint(
                    format!("Declare it with `mut`, or copy it: `let mut {0} = {0};`.", name.text),
                ))
            }
            _ => Err(refusal("it belongs to the code outside this function")
                .also(variable.name.span, "declared here")
                .hint("Return the new value, and assign it outside.")),
        }
    }

    fn part(&mut self, whole: &Val<'a>, step: &Selector) -> Result<Val<'a>> {
        match (step, whole) {
            (Selector::Field(index), _) => field(whole, *index, self.graph.here),
            (Selector::Index(picks), Val::Tensor(tensor)) => {
                self.read(tensor, picks).map(Val::Tensor)
            }
            (Selector::Index(_), _) => Err(whole.not_a_tensor(self.graph.here)),
        }
    }

    fn store(&mut self, position: usize, steps: &[Selector], new: Val<'a>) -> Result<()> {
        // Taken out, so that a table is not shared while it changes.
        let old = std::mem::replace(&mut self.scope.variables[position].value, Val::Poison);
        self.scope.variables[position].value = self.replaced(old, steps, new)?;
        Ok(())
    }

    fn replaced(
        &mut self,
        whole: Val<'a>,
        steps: &[Selector],
        mut new: Val<'a>,
    ) -> Result<Val<'a>> {
        let Some((step, rest)) = steps.split_first() else { return self.assignable(&whole, new) };
        if !rest.is_empty() || matches!(step, Selector::Field(_)) {
            let part = self.part(&whole, step)?;
            new = self.replaced(part, rest, new)?;
        }
        let span = self.graph.here;
        match (step, whole) {
            (Selector::Field(index), Val::Tuple(items, _)) => {
                self.graph.charge(items.len())?;
                let mut items = items.to_vec();
                items[*index] = new;
                Val::tuple(items, span)
            }
            (Selector::Index(picks), Val::Tensor(tensor)) => {
                let new = self.assignable(&tensor.clone().into(), new)?.into_tensor(span)?;
                self.write(tensor, picks, &new).map(Val::Tensor)
            }
            (_, other) => Err(other.not_a_tensor(span)),
        }
    }

    /// `new` as the next value of a variable. Its shape and secrecy may change, but its element type
    /// only from a public `int` to `fix`.
    pub(super) fn assignable(&mut self, old: &Val<'a>, new: Val<'a>) -> Result<Val<'a>> {
        match (old, &new) {
            (Val::Tensor(a), Val::Tensor(b)) if a.elem == b.elem || a.is_empty() => Ok(new),
            (Val::Tensor(a), Val::Tensor(b))
                if self.graph.common_elem(&[a, b], false).is_some() =>
            {
                if a.is_fix() && b.elem == Elem::Int {
                    self.graph.as_fix(b).map(Val::Tensor)
                } else {
                    Ok(new)
                }
            }
            (Val::Tuple(a, _), Val::Tuple(b, _)) if a.len() == b.len() => {
                self.graph.charge(a.len())?;
                let parts = a.iter().zip(&**b).map(|(a, b)| self.assignable(a, b.clone()));
                Val::tuple(parts.collect::<Result<_>>()?, self.graph.here)
            }
            (Val::Tensor(_), _) | (_, Val::Tensor(_)) => {
                let hint = match (old, &new) {
                    (Val::Tensor(_), Val::Tensor(_)) => {
                        "Cast the value with `as`, or declare a new variable with `let`."
                    }
                    _ => "Declare a new variable with `let`.",
                };
                Err(self
                    .graph
                    .fault("mismatched types", format!("this gives {new} to what holds {old}"))
                    .hint(hint))
            }
            _ => Ok(new),
        }
    }
}
