//! Open sizes: constants without a value, which a run takes from its inputs.

use super::interface::input_element;
use super::tables::{columns, row_count};
use super::{Elaborator, Val};
use crate::check::{InputAxis, OpenSizes, Result};
use crate::diagnostic::Fault;
use crate::syntax::ast::{Const, Expr, StatementKind, Subscript, TypeKind};

pub(super) fn misplaced(constant: &Const) -> Box<Fault> {
    let name = &constant.name;
    Fault::new(format!("`{}` needs a value", name.text), name.span, "none is given")
        .explain("Only the program's own top level may leave a size open.")
        .hint(format!("Write `const {} = ..;`, or pass the size as an argument.", name.text))
}

impl<'a> Elaborator<'a> {
    pub(super) fn open_size(
        &mut self,
        constant: &'a Const,
        given: Option<&'a Expr>,
    ) -> Result<Val<'a>> {
        let name = &constant.name;
        let Some(given) = given else {
            if name.span.file != 0 {
                return Err(misplaced(constant));
            }
            return Err(Fault::new(
                format!("the size `{}` has no value", name.text),
                name.span,
                "it is left open here",
            )
            .explain("Sizes are public, and all four servers must compile with the same ones.")
            .hint(format!(
                "Give it with `-D {}=..`. `tetrad run` takes it from an input that has it, alone, as an axis.",
                name.text
            )));
        };
        let value = self.constant_value(constant, given)?;
        self.size(&value.clone().into_tensor(given.span)?, given.span)?;
        Ok(value)
    }

    pub fn open_sizes(&mut self) -> Result<OpenSizes> {
        let (statements, mut open) = (self.project.statements(0)?, OpenSizes::default());
        for statement in statements {
            if let StatementKind::Const(constant) = &statement.kind
                && constant.value.is_none()
                && self.project.replacement(constant).is_none()
            {
                open.names.push(constant.name.text.to_string());
            }
        }
        for statement in statements.iter().filter(|_| !open.names.is_empty()) {
            let StatementKind::Input(input) = &statement.kind else { continue };
            if let (Some((rows, false)), Some(items)) = (row_count(input), &input.columns)
                && let Some(size) =
                    rows.name().map(|it| it.text.to_string()).filter(|it| open.names.contains(it))
            {
                let names = columns(items).map(|column| column.name.text.to_string()).collect();
                open.tables.push((input.name.text.to_string(), size, names));
            }
            let TypeKind::Tensor(element, sizes) = &input.ty.kind else { continue };
            let Ok((element, _)) = input_element(element) else { continue };
            let axes = sizes.iter().map(|size| self.input_axis(size, &open.names)).collect();
            open.inputs.push((input.name.text.to_string(), element, axes));
        }
        Ok(open)
    }

    fn input_axis(&mut self, size: &'a Subscript, open: &[String]) -> InputAxis {
        let Subscript::At(expr) = size else { return InputAxis::Other };
        match expr.name().filter(|name| open.iter().any(|open| **open == *name.text)) {
            Some(name) => InputAxis::Open(name.text.to_string()),
            None => {
                let size = self.tensor(expr).and_then(|size| self.size(&size, expr.span));
                size.map_or(InputAxis::Other, InputAxis::Fixed)
            }
        }
    }
}
