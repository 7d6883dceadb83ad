//! Checks values against the types that the source declares.

use super::call::Argument;
use super::scope::Access;
use super::value::{COLUMN, COLUMN_HINT, TABLE};
use super::{Elaborator, Val};
use crate::check::Result;
use crate::check::graph::Tensor;
use crate::diagnostic::Fault;
use crate::ir::{Elem, Span};
use crate::syntax::ast::{Expr, Function, Name, Subscript, Type, TypeKind};

pub fn unknown_type(name: &Name) -> Box<Fault> {
    let hint = match &*name.text {
        "f32" | "f64" | "float" | "fixed" | "double" | "real" | "sfix" => {
            "Numbers with a fraction are `fix`."
        }
        "i32" | "i64" | "u32" | "u64" | "usize" | "integer" | "sint" => "Whole numbers are `int`.",
        "num" => "`num` matches `int` and `fix` in a function's type. Here, name one of them.",
        _ => "The element types are `int`, `fix` and `bit`.",
    };
    Fault::new(format!("unknown type `{}`", name.text), name.span, "not a type here").hint(hint)
}

/// Pairs each size that a type names with the size of `shape` that it stands for, if the ranks agree.
fn align<'t>(
    sizes: &'t [Subscript],
    shape: &[usize],
) -> Option<impl Iterator<Item = (&'t Expr, usize)>> {
    let ellipsis = sizes.iter().position(|size| matches!(size, Subscript::Ellipsis(_)));
    let fits = if ellipsis.is_some() {
        shape.len() + 1 >= sizes.len()
    } else {
        shape.len() == sizes.len()
    };
    let pairs = sizes.iter().enumerate().filter_map(move |(index, size)| {
        let Subscript::At(expr) = size else { return None };
        let from_back = ellipsis.is_some_and(|at| index > at);
        Some((expr, shape[if from_back { index + shape.len() - sizes.len() } else { index }]))
    });
    fits.then_some(pairs)
}

fn is_wildcard(size: &Expr) -> bool {
    size.name().is_some_and(|name| &*name.text == "_")
}

/// Finds the size that `name` stands for in a value of this type.
fn infer(name: &Name, ty: &Type, value: &Val) -> Option<usize> {
    match (&ty.kind, value) {
        (TypeKind::Tensor(_, sizes), Val::Tensor(tensor)) => {
            let is_it =
                |(expr, _): &(&Expr, usize)| expr.name().is_some_and(|own| own.text == name.text);
            align(sizes, &tensor.shape)?.find(is_it).map(|(_, size)| size)
        }
        (TypeKind::Tuple(types), Val::Tuple(items, _)) => {
            types.iter().zip(&**items).find_map(|(ty, item)| infer(name, ty, item))
        }
        _ => None,
    }
}

impl<'a> Elaborator<'a> {
    /// Binds each of `<N, M>` to the first size that the arguments give for it.
    pub(super) fn bind_sizes(
        &mut self,
        function: &'a Function,
        slots: &[Option<Argument<'a>>],
    ) -> Result<()> {
        let typed = || {
            let pairs = function.parameters.iter().zip(slots);
            pairs.filter_map(|(parameter, slot)| parameter.ty.as_ref().zip(slot.as_ref()))
        };
        self.graph.charge(
            function.sizes.len()
                * typed().map(|(_, argument)| argument.value.parts()).sum::<usize>(),
        )?;
        for name in &function.sizes {
            if let Some(size) = typed().find_map(|(ty, argument)| infer(name, ty, &argument.value))
            {
                self.scope.bind(name, Tensor::int(size as i64).into(), Access::Fixed);
                continue;
            }
            if let Some((ty, argument)) =
                typed().find(|(ty, argument)| !has_form(ty, &argument.value))
            {
                return Err(self.mismatch(&argument.value, ty, argument.span));
            }
            return Err(Fault::new(format!("cannot infer `{}`", name.text), name.span, "no argument gives this size")
                .hint(format!("Use it alone as a size in a parameter's type, as in `x: fix[{}]`, or take an `int`.", name.text)));
        }
        Ok(())
    }

    /// The value as one of this type. A public `int` becomes a `fix` where the type asks for one.
    pub(super) fn conform(&mut self, value: Val<'a>, ty: &'a Type, span: Span) -> Result<Val<'a>> {
        self.graph.charge(1)?;
        match (&ty.kind, &value) {
            (_, Val::Poison) => Err(Fault::echo()),
            (TypeKind::Tensor(name, sizes), Val::Sealed(TABLE, _))
                if &*name.text == "table" && sizes.is_empty() =>
            {
                Ok(value)
            }
            (TypeKind::Tuple(types), Val::Unit) if types.is_empty() => Ok(value),
            (TypeKind::Tuple(types), Val::Tuple(items, _)) if types.len() == items.len() => {
                let parts = types
                    .iter()
                    .zip(&**items)
                    .map(|(ty, item)| self.conform(item.clone(), ty, span));
                Val::tuple(parts.collect::<Result<_>>()?, span)
            }
            (TypeKind::Tensor(element, sizes), Val::Tensor(tensor)) => {
                check_sizes(sizes)?;
                let wanted = match &*element.text {
                    "int" => Elem::Int,
                    "bit" => Elem::Bit,
                    "fix" if tensor.is_fix() => tensor.elem,
                    "num" if tensor.elem != Elem::Bit => tensor.elem,
                    "fix" | "num" => Elem::Real,
                    _ => return Err(unknown_type(element)),
                };
                let converts =
                    tensor.is_empty() || wanted == Elem::Real && self.graph.serves_as_fix(tensor);
                let pairs =
                    align(sizes, &tensor.shape).filter(|_| wanted == tensor.elem || converts);
                for (expr, size) in pairs.ok_or_else(|| self.mismatch(&value, ty, span))? {
                    if !is_wildcard(expr) {
                        let declared = self.tensor(expr)?;
                        if self.size(&declared, expr.span)? != size {
                            return Err(self.mismatch(&value, ty, span));
                        }
                    }
                }
                if wanted == tensor.elem {
                    return Ok(value);
                }
                self.point_at(span);
                self.graph
                    .convert(tensor, if tensor.secret { Elem::Fix } else { wanted })
                    .map(Val::Tensor)
            }
            _ => Err(self.mismatch(&value, ty, span)),
        }
    }

    fn mismatch(&mut self, value: &Val<'a>, ty: &'a Type, span: Span) -> Box<Fault> {
        let declared = self.project.sources.snippet(ty.span);
        let fault =
            Fault::new("mismatched types", span, format!("expected `{declared}`, found {value}"))
                .also(ty.span, "declared here");
        let (TypeKind::Tensor(element, sizes), Val::Tensor(tensor)) = (&ty.kind, value) else {
            return match value {
                Val::Unit => {
                    fault.hint("A block's value is its last expression, without a `;` after it.")
                }
                Val::Sealed(COLUMN, _) => fault.hint(COLUMN_HINT),
                _ => fault.hint("Change the value, or the type."),
            };
        };
        let mut known = Vec::new();
        for size in sizes {
            if let Subscript::At(expr) = size
                && expr.name().is_some()
                && let Some(word) = self.tensor(expr).ok().and_then(|size| size.scalar())
            {
                known.push(format!(
                    "`{}` is {}",
                    self.project.sources.snippet(expr.span),
                    word as i64
                ));
            }
        }
        known.dedup();
        let hint = match (&*element.text, tensor.elem) {
            ("fix", Elem::Int) if !tensor.secret => "Check the sizes and their order.",
            ("fix", Elem::Int | Elem::Bit) => "Cast it with `as fix`.",
            ("int", Elem::Fix | Elem::Real) | ("int" | "num", Elem::Bit) => {
                "Cast it with `as int`."
            }
            ("bit", Elem::Int | Elem::Fix | Elem::Real) => {
                "`x != 0` gives a bit, and `bits(x)` the 64 bits of a number."
            }
            _ if sizes.is_empty() => {
                "A type without brackets is a scalar. One with `[...]` takes any shape."
            }
            _ => "Check the sizes and their order.",
        };
        if known.is_empty() {
            fault
        } else {
            fault.explain(format!("Here {}.", known.join(" and ")))
        }
        .hint(hint)
    }
}

fn has_form(ty: &Type, value: &Val) -> bool {
    match (&ty.kind, value) {
        (TypeKind::Tensor(_, sizes), Val::Tensor(tensor)) => align(sizes, &tensor.shape).is_some(),
        (TypeKind::Tuple(types), Val::Tuple(items, _)) => {
            types.len() == items.len()
                && types.iter().zip(&**items).all(|(ty, item)| has_form(ty, item))
        }
        _ => false,
    }
}

fn check_sizes(sizes: &[Subscript]) -> Result<()> {
    let mut ellipsis = false;
    for size in sizes {
        let span = match size {
            Subscript::Range(range) => range.span,
            Subscript::Ellipsis(span) if std::mem::replace(&mut ellipsis, true) => *span,
            _ => continue,
        };
        return Err(Fault::new("not a size", span, "this cannot stand here")
            .hint("A type lists sizes, with `_` for any one size and one `...` for any axes."));
    }
    Ok(())
}
