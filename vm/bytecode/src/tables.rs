//! Tables. In an [`Interface`] a table is several ordinary tensors, whose names say what they are:
//!
//! | name | tensor |
//! |---|---|
//! | `orders.spend: optional decimal(2)` | a column's values, with one row for each of the table's |
//! | `orders.email: id(trim) unique 0` | the same, for a column of the table's first unique key |
//! | `orders.spend: known` | a bit for each row, which is clear where the value is missing |
//! | `orders: present` | a bit for each row, which is clear where the row is only padding |
//! | `orders: whole` | one bit, which is clear if a join had more rows than its bound |
//!
//! So the VM and the store know nothing of tables, and the program's id covers each column's type.

use std::fmt;

use crate::{Element, Interface};

/// What a column holds, and how each value is encoded.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ColumnKind {
    /// As in a tensor.
    Plain(Element),
    /// An `int` that counts units of this decimal place.
    Decimal(u32),
    /// An `int` that counts days from 1970-01-01.
    Date,
    /// Up to this many bytes of UTF-8, padded with zeros to a row of `int`s. Each is eight bytes,
    /// big-endian, with its top bit flipped, so that the words compare as the bytes do.
    Text(usize),
    /// An `int`: the first eight bytes, big-endian, of the SHA-256 of the cleaned text in UTF-8.
    Id(Cleaning),
    /// An `int`: the position of a label. No label has a `"` in it.
    Category(Vec<String>),
}

/// What is done to an identifier before it is hashed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cleaning {
    /// White space around it goes.
    pub trim: bool,
    /// Unicode's case folding.
    pub fold_case: bool,
    /// Unicode's NFKC.
    pub normalise: bool,
}

impl Cleaning {
    /// As the language spells the fields, in their order.
    pub const NAMES: [&str; 3] = ["trim", "fold_case", "normalise"];

    /// Those of [`Cleaning::NAMES`] that `has` takes.
    pub fn of(has: impl Fn(&str) -> bool) -> Cleaning {
        let [trim, fold_case, normalise] = Cleaning::NAMES.map(has);
        Cleaning { trim, fold_case, normalise }
    }

    /// The names of the steps that are taken.
    pub fn names(self) -> impl Iterator<Item = &'static str> {
        let steps = Cleaning::NAMES.into_iter().zip([self.trim, self.fold_case, self.normalise]);
        steps.filter_map(|(name, is_taken)| is_taken.then_some(name))
    }
}

impl ColumnKind {
    /// The days from 0001-01-01 to 9999-12-31.
    pub const DATES: (i64, i64) = (-719_162, 2_932_896);
    /// The most decimal places that a word has room for.
    pub const MOST_PLACES: u32 = 18;

    /// The element type and the shape of its tensor.
    pub fn tensor(&self, rows: usize) -> (Element, Vec<usize>) {
        match *self {
            ColumnKind::Plain(element) => (element, vec![rows]),
            ColumnKind::Text(bytes) => (Element::Int, vec![rows, bytes.div_ceil(8)]),
            _ => (Element::Int, vec![rows]),
        }
    }

    fn parse(text: &str) -> Option<ColumnKind> {
        let (name, list) = text.split_once('(').unwrap_or((text, ")"));
        let list = list.strip_suffix(')')?;
        let kind = match name {
            "int" => ColumnKind::Plain(Element::Int),
            "fix" => ColumnKind::Plain(Element::Fix),
            "bit" => ColumnKind::Plain(Element::Bit),
            "date" => ColumnKind::Date,
            "decimal" => {
                ColumnKind::Decimal(list.parse().ok().filter(|&it| it <= Self::MOST_PLACES)?)
            }
            "text" => ColumnKind::Text(list.parse().ok()?),
            "id" => ColumnKind::Id(Cleaning::of(|step| list.contains(step))),
            "category" => {
                ColumnKind::Category(list.split('"').skip(1).step_by(2).map(String::from).collect())
            }
            _ => return None,
        };
        (kind.to_string() == text).then_some(kind)
    }
}

/// As the language writes it.
impl fmt::Display for ColumnKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            ColumnKind::Plain(Element::Int) => f.write_str("int"),
            ColumnKind::Plain(Element::Fix) => f.write_str("fix"),
            ColumnKind::Plain(Element::Bit) => f.write_str("bit"),
            ColumnKind::Date => f.write_str("date"),
            ColumnKind::Decimal(places) => write!(f, "decimal({places})"),
            ColumnKind::Text(bytes) => write!(f, "text({bytes})"),
            ColumnKind::Id(steps) if *steps == Cleaning::default() => f.write_str("id"),
            ColumnKind::Id(steps) => write!(f, "id({})", Vec::from_iter(steps.names()).join(", ")),
            ColumnKind::Category(labels) => write!(f, "category(\"{}\")", labels.join("\", \"")),
        }
    }
}

/// One column. Its numbers are positions among the interface's inputs, or among its outputs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Column {
    /// As in the source.
    pub name: String,
    /// What it holds.
    pub kind: ColumnKind,
    /// The tensor of its values. An input's range is there.
    pub values: usize,
    /// The tensor that says which values are not missing, if the column is optional.
    pub known: Option<usize>,
    /// The unique keys that it is part of, by number. No two rows of an input may agree in all
    /// columns of one key, unless one of those values is missing.
    pub keys: Vec<usize>,
}

/// One table. Its numbers are positions among the interface's inputs, or among its outputs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Table {
    /// As in the source.
    pub name: String,
    /// With the padding.
    pub rows: usize,
    /// In source order.
    pub columns: Vec<Column>,
    /// The tensor that says which rows are not padding, if their count is hidden.
    pub present: Option<usize>,
    /// The bit that says that no row was lost, if one may have been.
    pub whole: Option<usize>,
}

/// One of a table's tensors.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the module's table explains them")]
pub enum TablePart<'a> {
    Values { column: &'a str, kind: ColumnKind, is_optional: bool, keys: Vec<usize> },
    Known { column: &'a str },
    Present,
    Whole,
}

impl TablePart<'_> {
    /// Its tensor's name.
    pub fn name(&self, table: &str) -> String {
        match self {
            TablePart::Values { column, kind, is_optional, keys } => {
                let optional = if *is_optional { "optional " } else { "" };
                let keys: String = keys.iter().map(|key| format!(" unique {key}")).collect();
                format!("{table}.{column}: {optional}{kind}{keys}")
            }
            TablePart::Known { column } => format!("{table}.{column}: known"),
            TablePart::Present => format!("{table}: present"),
            TablePart::Whole => format!("{table}: whole"),
        }
    }

    /// The table that a tensor of this name belongs to, if any, and which part of it that is.
    pub fn of(name: &str) -> Option<(&str, TablePart<'_>)> {
        let (path, mut what) = name.split_once(": ")?;
        Some(match (path.split_once('.'), what) {
            (None, "present") => (path, TablePart::Present),
            (None, "whole") => (path, TablePart::Whole),
            (None, _) => return None,
            (Some((table, column)), "known") => (table, TablePart::Known { column }),
            (Some((table, column)), _) => {
                let mut keys = Vec::new();
                while let Some((rest, Ok(key))) =
                    what.rsplit_once(" unique ").map(|it| (it.0, it.1.parse()))
                {
                    keys.insert(0, key);
                    what = rest;
                }
                let kind = what.strip_prefix("optional ");
                let (is_optional, kind) =
                    (kind.is_some(), ColumnKind::parse(kind.unwrap_or(what))?);
                (table, TablePart::Values { column, kind, is_optional, keys })
            }
        })
    }
}

impl Table {
    /// The positions of all its tensors.
    pub fn tensors(&self) -> impl Iterator<Item = usize> {
        let columns = self.columns.iter().flat_map(|it| [Some(it.values), it.known]);
        columns.chain([self.present, self.whole]).flatten()
    }

    /// A tensor of the wrong type, or one that comes before any column, is no part of a table.
    fn gather<'a>(tensors: impl Iterator<Item = (&'a str, Element, &'a [usize])>) -> Vec<Table> {
        let mut tables: Vec<Table> = Vec::new();
        for (at, (name, element, shape)) in tensors.enumerate() {
            let Some((name, part)) = TablePart::of(name) else { continue };
            if matches!(part, TablePart::Values { .. })
                && tables.last().is_none_or(|it| it.name != name)
            {
                let (name, rows) = (name.to_owned(), shape.first().copied().unwrap_or(0));
                tables.push(Table { name, rows, columns: Vec::new(), present: None, whole: None });
            }
            let Some(table) = tables.last_mut().filter(|it| it.name == name) else { continue };
            let is_flags = element == Element::Bit && shape == [table.rows];
            match (part, table.columns.last_mut()) {
                (TablePart::Values { column, kind, keys, .. }, _)
                    if kind.tensor(table.rows) == (element, shape.to_vec()) =>
                {
                    let name = column.to_owned();
                    table.columns.push(Column { name, kind, values: at, known: None, keys });
                }
                (TablePart::Known { column }, Some(last)) if is_flags && last.name == column => {
                    last.known = Some(at);
                }
                (TablePart::Present, _) if is_flags => table.present = Some(at),
                (TablePart::Whole, _) if element == Element::Bit && shape.is_empty() => {
                    table.whole = Some(at);
                }
                _ => {}
            }
        }
        tables.retain(|table| !table.columns.is_empty());
        tables
    }
}

impl Interface {
    /// The tables among its inputs.
    pub fn input_tables(&self) -> Vec<Table> {
        Table::gather(self.inputs.iter().map(|it| (&*it.name, it.element, &*it.shape)))
    }

    /// The tables among its outputs.
    pub fn output_tables(&self) -> Vec<Table> {
        Table::gather(self.outputs.iter().map(|it| (&*it.name, it.element, &*it.shape)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_reads_back() {
        let labels = vec!["a, b".into(), "(c) unique 1".into(), ": ".into()];
        let cleaned = ColumnKind::Id(Cleaning::of(|step| step != "fold_case"));
        let kinds =
            [ColumnKind::Category(labels), cleaned, ColumnKind::Decimal(2), ColumnKind::Date];
        let values = (0..).zip(kinds).map(|(keys, kind)| TablePart::Values {
            column: "c",
            kind,
            is_optional: keys % 2 == 0,
            keys: (0..keys).collect(),
        });
        for part in values.chain([TablePart::Known { column: "c" }, TablePart::Present]) {
            assert_eq!(TablePart::of(&part.name("t")), Some(("t", part.clone())));
        }
        assert_eq!(["x", "t.c: decimal(19)", "t.c: id(x)"].map(TablePart::of), [None, None, None]);
    }
}
