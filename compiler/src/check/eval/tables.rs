//! Tables as inputs and outputs, where each is several tensors of the interface. `stdlib/tables.tet`
//! makes a table of those, and takes one apart.

use tetrad_bytecode::{Cleaning, ColumnKind, Element, Endpoint, InputSpec, TablePart};

use super::interface::Emitted;
use super::scope::Access;
use super::{Elaborator, Val};
use crate::check::Result;
use crate::check::graph::Tensor;
use crate::diagnostic::Fault;
use crate::ir::Span;
use crate::syntax::ast::{Column, Expr, Input, Name, Output, Subscript, TableItem, TypeKind};

const EXAMPLE: &str =
    "A table reads `input t: table[N] { age: int in 0..=130, name: optional text(20) } from p1;`.";
const KINDS: &str = "The kinds are `int`, `fix`, `bit`, `decimal(2)`, `date`, `text(20)`, `category(\"a\", \"b\")` and `id`, which may have `(trim, fold_case, normalise)`.";
const LONGEST_TEXT: usize = 1024;

/// The expression for a table's row count, and whether that is only a maximum.
pub(super) fn row_count(input: &Input) -> Option<(&Expr, bool)> {
    let TypeKind::Tensor(name, sizes) = &input.ty.kind else { return None };
    match &sizes[..] {
        _ if &*name.text != "table" || input.range.is_some() => None,
        [Subscript::At(rows)] => Some((rows, false)),
        [Subscript::Range(range)]
            if range.inclusive && range.start.is_none() && range.step.is_none() =>
        {
            Some((range.end.as_ref()?, true))
        }
        _ => None,
    }
}

pub(super) fn columns(items: &[TableItem]) -> impl Iterator<Item = &Column> {
    items
        .iter()
        .filter_map(|item| if let TableItem::Column(it) = item { Some(&**it) } else { None })
}

/// The columns of each `unique(..)`.
fn unique_keys(items: &[TableItem]) -> Result<Vec<&[Name]>> {
    let (mut keys, mut names) = (Vec::new(), Vec::new());
    for name in columns(items).map(|column| &column.name) {
        if names.contains(&&name.text) {
            return Err(Fault::new(
                format!("there are two columns called `{}`", name.text),
                name.span,
                "the second",
            ));
        }
        names.push(&name.text);
    }
    for item in items {
        let TableItem::Constraint(word, key) = item else { continue };
        if &*word.text != "unique" {
            return Err(Fault::new(
                "expected a column or `unique(..)`",
                word.span,
                "this is neither",
            )
            .hint(EXAMPLE));
        }
        if let Some(name) = key.iter().find(|name| !names.contains(&&name.text)) {
            return Err(Fault::new(
                format!("there is no column `{}`", name.text),
                name.span,
                "not in this table",
            ));
        }
        keys.push(&key[..]);
    }
    Ok(keys)
}

fn parts<'v, 'a>(value: &'v Val<'a>) -> &'v [Val<'a>] {
    if let Val::Tuple(items, _) = value { items } else { &[] }
}

/// A kind as the library has it, which is its name and a detail.
fn kind_of(value: &Val) -> Option<ColumnKind> {
    let [Val::Text(name), detail] = parts(value) else { return None };
    let texts = parts(detail)
        .iter()
        .filter_map(|it| if let Val::Text(text) = it { Some(*text) } else { None });
    let number = || if let Val::Tensor(number) = detail { number.scalar() } else { None };
    Some(match *name {
        "int" => ColumnKind::Plain(Element::Int),
        "fix" => ColumnKind::Plain(Element::Fix),
        "bit" => ColumnKind::Plain(Element::Bit),
        "date" => ColumnKind::Date,
        "decimal" => {
            ColumnKind::Decimal(number().filter(|&it| it <= ColumnKind::MOST_PLACES.into())? as u32)
        }
        "text" => ColumnKind::Text(
            number().filter(|&it| (1..=LONGEST_TEXT as u64).contains(&it))? as usize
        ),
        "id" => ColumnKind::Id(Cleaning::of(|step| texts.clone().any(|it| it == step))),
        "category" => {
            let labels: Vec<String> = texts.map(String::from).collect();
            let is_fit = |(at, it): (usize, &String)| {
                !it.is_empty() && !it.contains('"') && !labels[..at].contains(it)
            };
            let are_fit =
                labels.len() == parts(detail).len() && labels.iter().enumerate().all(is_fit);
            ColumnKind::Category((are_fit && !labels.is_empty()).then_some(labels)?)
        }
        _ => return None,
    })
}

impl<'a> Elaborator<'a> {
    pub(super) fn table_input(
        &mut self,
        input: &'a Input,
        from: Endpoint,
        span: Span,
    ) -> Result<()> {
        let items = input.columns.as_deref().filter(|items| columns(items).next().is_some());
        let Some(((count, is_hidden), items)) = row_count(input).zip(items) else {
            return Err(Fault::new(
                "a table has a row count and columns",
                input.ty.span,
                "this one",
            )
            .explain("`table[N]` has N rows, and `table[..=N]` a hidden number of up to N.")
            .hint(EXAMPLE));
        };
        let (rows, keys) = (self.positive_size(count)?, unique_keys(items)?);
        if let Some(key) = keys.first().filter(|_| from == Endpoint::Store) {
            return Err(Fault::new(
                "nobody can check that a stored key is unique",
                key[0].span,
                "this one",
            )
            .hint(
                "`distinct` and `group_by` give unique keys, and `most_rows` joins without any.",
            ));
        }
        let spec = |part: TablePart, (element, shape), range| InputSpec {
            name: part.name(&input.name.text),
            element,
            shape,
            from,
            range,
        };
        let flags = || (Element::Bit, vec![rows]);
        let mut all = Vec::new();
        for declared in columns(items) {
            let (column, (described, kind)) = (&*declared.name.text, self.column_kind(declared)?);
            let is_optional = declared.modifier.is_some();
            let range = self.column_range(declared, &described, &kind)?;
            let is_in = |key: &usize| keys[*key].iter().any(|name| &*name.text == column);
            let (tensor, keys) = (kind.tensor(rows), (0..keys.len()).filter(is_in).collect());
            let part = TablePart::Values { column, kind, is_optional, keys };
            let values = self.declare_input(spec(part, tensor, range), false, span)?;
            let known = match is_optional {
                true => self.declare_input(
                    spec(TablePart::Known { column }, flags(), None),
                    false,
                    span,
                )?,
                false => Tensor::bit(true),
            };
            all.push(Val::tuple(
                vec![Val::Text(column), described, values.into(), known.into()],
                span,
            )?);
        }
        let present = match is_hidden || from == Endpoint::Store {
            true => self.declare_input(spec(TablePart::Present, flags(), None), false, span)?,
            false => Tensor::bit(true),
        };
        let names =
            |key: &&'a [Name]| Val::tuple(key.iter().map(|it| Val::Text(&it.text)).collect(), span);
        let keys = Val::tuple(keys.iter().map(names).collect::<Result<_>>()?, span)?;
        let table = self.call_library(
            ("tables", "from_input"),
            [Val::tuple(all, span)?, present.into(), keys],
        )?;
        self.scope.bind(&input.name, table, Access::Fixed);
        Ok(())
    }

    /// As the library has it, and as the interface does.
    fn column_kind(&mut self, column: &'a Column) -> Result<(Val<'a>, ColumnKind)> {
        let (Name { text: name, span }, arguments) = (&column.kind, &column.arguments);
        if let Some(word) = column.modifier.as_ref().filter(|word| &*word.text != "optional") {
            return Err(Fault::new(
                "expected `optional` or a kind of column",
                word.span,
                "then a comma",
            )
            .hint(EXAMPLE));
        }
        let refusal = || {
            Fault::new("not a kind of column", *span, "this, with its arguments")
                .explain(format!("A decimal has up to {} places, a text up to {LONGEST_TEXT} bytes, and a category distinct labels without `\"`.", ColumnKind::MOST_PLACES))
                .hint(KINDS)
        };
        let detail = match (&**name, &arguments[..]) {
            ("id", _) => {
                let words: Vec<&str> =
                    arguments.iter().filter_map(|it| Some(&*it.name()?.text)).collect();
                let steps: Vec<Val> =
                    Cleaning::of(|step| words.contains(&step)).names().map(Val::Text).collect();
                if steps.len() < arguments.len() {
                    return Err(refusal());
                }
                Val::tuple(steps, *span)?
            }
            ("category", _) => {
                Val::tuple(arguments.iter().map(|it| self.eval(it)).collect::<Result<_>>()?, *span)?
            }
            ("decimal" | "text", [size]) => {
                let value = self.tensor(size)?;
                Tensor::int(self.size(&value, size.span)? as i64).into()
            }
            (_, []) => Val::Unit,
            _ => return Err(refusal()),
        };
        let described = Val::tuple(vec![Val::Text(name), detail], *span)?;
        let kind = kind_of(&described).ok_or_else(refusal)?;
        Ok((described, kind))
    }

    fn column_range(
        &mut self,
        column: &'a Column,
        described: &Val<'a>,
        kind: &ColumnKind,
    ) -> Result<Option<(i64, i64)>> {
        let Some(range) = &column.range else {
            return Ok(match kind {
                ColumnKind::Date => Some(ColumnKind::DATES),
                ColumnKind::Category(labels) => Some((0, labels.len() as i64 - 1)),
                _ => None,
            });
        };
        let bound = |this: &mut Self, expr: &'a Expr| {
            let value = this.eval(expr)?;
            this.point_at(expr.span);
            let word = this.on_columns("encoded_bound", [described.clone(), value])?;
            this.known_int(&word.into_tensor(expr.span)?, expr.span, "the bound of a column")
        };
        self.input_range(range, bound).map(Some)
    }

    pub(super) fn table_output(
        &mut self,
        statement: &'a Output,
        table: Val<'a>,
        span: Span,
    ) -> Result<()> {
        let is_stored = statement.to.iter().any(|to| &*to.text == "store");
        if !self.loops.is_empty() || (is_stored && statement.to.len() > 1) {
            return Err(Fault::new(
                "a table is output once, to parties or to the store",
                span,
                "this one",
            )
            .hint("Output it after the loop, and write one `output` for the store alone."));
        }
        self.point_at(statement.value.span);
        let taken_apart =
            self.call_library(("tables", "for_output"), [table, Tensor::bit(is_stored).into()])?;
        let malformed = || {
            Fault::new("this table cannot be output", span, "one of its columns has no such kind")
                .hint(KINDS)
        };
        let [columns, Val::Tensor(present), Val::Tensor(whole)] = parts(&taken_apart) else {
            return Err(malformed());
        };
        let mut tensors = Vec::new();
        for column in parts(columns) {
            let [Val::Text(column), kind, Val::Tensor(values), Val::Tensor(known)] = parts(column)
            else {
                return Err(malformed());
            };
            let (kind, is_optional) = (kind_of(kind).ok_or_else(malformed)?, known.rank() > 0);
            tensors
                .push((TablePart::Values { column, kind, is_optional, keys: Vec::new() }, values));
            tensors.extend(is_optional.then_some((TablePart::Known { column }, known)));
        }
        tensors.push((TablePart::Present, present));
        tensors.extend(whole.secret.then_some((TablePart::Whole, whole)));
        for (part, value) in tensors {
            let (name, value) = (part.name(&statement.name.text), self.graph.encoded(value)?);
            self.outputs.push(Emitted { statement, name, value, span });
        }
        Ok(())
    }
}
