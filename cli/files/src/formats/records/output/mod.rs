//! An output table, and its values.

mod readable;
mod write;

use std::fmt;

use tetrad_bytecode::{Column, ColumnKind, Element, Interface, Table};

use super::column::TOP_BIT;
use crate::error::{Error, Result, Warning};
use crate::formats::date::Date;
use crate::formats::number::{check_frac_bits, decimal_text, write_exact};
use crate::wording::list;

/// One cell of an output table. It is displayed exactly, and is not `Debug`, as it is secret.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value {
    /// In an optional column. It is displayed as nothing.
    Missing,
    /// An `int`.
    Int(i64),
    /// A `fix` times 2 to the power of the second number.
    Fix(i64, u32),
    /// A `bit`.
    Bit(bool),
    /// A `decimal` times 10 to the power of the second number.
    Decimal(i64, u32),
    /// A `date`.
    Date(Date),
    /// Text, or a category's label. U+FFFD stands for bytes that are not UTF-8.
    Text(String),
    /// The hash of an `id`.
    Id(u64),
    /// A word that is no date or no label. It is displayed as U+FFFD.
    Invalid,
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Value::Missing => Ok(()),
            Value::Int(int) => write!(f, "{int}"),
            Value::Fix(word, bits) if check_frac_bits(bits).is_ok() => {
                let mut text = String::new();
                write_exact(&mut text, Element::Fix, bits, word as u64);
                f.write_str(&text)
            }
            Value::Bit(bit) => write!(f, "{}", u8::from(bit)),
            Value::Decimal(units, places @ ..=ColumnKind::MOST_PLACES) => {
                f.write_str(&decimal_text(units.into(), places))
            }
            Value::Date(date) => write!(f, "{date}"),
            Value::Text(ref text) => f.write_str(text),
            Value::Id(hash) => write!(f, "{hash:#018x}"),
            _ => f.write_str("\u{fffd}"),
        }
    }
}

/// The rows of an output table that are present. It is not `Debug`, as they are secret.
pub struct OutputTable<'a> {
    name: String,
    frac_bits: u32,
    columns: Vec<Words<'a>>,
    /// Their positions among all rows.
    present: Vec<usize>,
}

struct Words<'a> {
    column: Column,
    values: &'a [u64],
    /// The words in each row.
    width: usize,
    known: Option<&'a [u64]>,
}

impl<'a> OutputTable<'a> {
    /// `table` is one of the interface's [output tables](Interface::output_tables). `words` gives
    /// the output at a position, with a word for each element. A table that has lost rows is an error.
    pub fn new(
        interface: &Interface,
        table: &Table,
        words: impl Fn(usize) -> Option<&'a [u64]>,
    ) -> Result<OutputTable<'a>> {
        check_frac_bits(interface.frac_bits)?;
        let tensor = |output: usize, len: usize| {
            words(output)
                .filter(|it| it.len() == len)
                .ok_or_else(|| Error::new("it did not arrive here"))
        };
        let flags = |output: Option<usize>| output.map(|it| tensor(it, table.rows)).transpose();
        if table.whole.map(|it| tensor(it, 1)).transpose()?.is_some_and(|it| it != [1]) {
            return Err(Error::new(
                "a join had more rows than its `most_rows`, so the table is incomplete",
            )
            .hint("raise `most_rows`, and run the program again"));
        }
        let columns = table.columns.iter().map(|column| {
            let width = column.kind.tensor(1).1.iter().product();
            let values = tensor(column.values, table.rows.saturating_mul(width))?;
            Ok(Words { column: column.clone(), values, width, known: flags(column.known)? })
        });
        let (columns, present) = (columns.collect::<Result<_>>()?, flags(table.present)?);
        let present =
            (0..table.rows).filter(|&row| present.is_none_or(|it| it[row] == 1)).collect();
        Ok(OutputTable {
            name: table.name.clone(),
            frac_bits: interface.frac_bits,
            columns,
            present,
        })
    }

    /// The output's name in the program.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The names of its columns.
    pub fn columns(&self) -> impl ExactSizeIterator<Item = &str> {
        self.columns.iter().map(|it| it.column.name.as_str())
    }

    /// Its rows in order, with a value for each column.
    pub fn rows(&self) -> impl ExactSizeIterator<Item = Vec<Value>> {
        self.present.iter().map(|&row| self.row(row))
    }

    /// Names the columns with values that no honest input gives.
    pub fn warning(&self) -> Option<Warning> {
        let is_spoilt = |words: &&Words| match words.column.kind {
            ColumnKind::Date | ColumnKind::Category(_) => {
                self.present.iter().any(|&row| self.value(words, row) == Value::Invalid)
            }
            ColumnKind::Text(_) => self.present.iter().any(|&row| {
                let bytes = words.text(row);
                words.is_known(row) && (bytes.contains(&0) || str::from_utf8(&bytes).is_err())
            }),
            _ => false,
        };
        let spoilt: Vec<_> =
            self.columns.iter().filter(is_spoilt).map(|it| it.column.name.escape_debug()).collect();
        (!spoilt.is_empty()).then(|| {
            let (name, spoilt) = (&self.name, list(spoilt));
            Warning::new(format!(
                "output `{name}`: some values of {spoilt} are not of their type, and show as U+FFFD"
            ))
        })
    }

    fn row(&self, row: usize) -> Vec<Value> {
        self.columns.iter().map(|words| self.value(words, row)).collect()
    }

    fn value(&self, words: &Words, row: usize) -> Value {
        let word = words.values.get(row).copied().unwrap_or(0);
        match &words.column.kind {
            _ if !words.is_known(row) => Value::Missing,
            ColumnKind::Plain(Element::Int) => Value::Int(word as i64),
            ColumnKind::Plain(Element::Fix) => Value::Fix(word as i64, self.frac_bits),
            ColumnKind::Plain(Element::Bit) => Value::Bit(word == 1),
            &ColumnKind::Decimal(places) => Value::Decimal(word as i64, places),
            ColumnKind::Date => Date::from_days(word as i64).map_or(Value::Invalid, Value::Date),
            ColumnKind::Text(_) => {
                Value::Text(String::from_utf8_lossy(&words.text(row)).replace('\0', "\u{fffd}"))
            }
            ColumnKind::Id(_) => Value::Id(word),
            ColumnKind::Category(labels) => {
                let label = usize::try_from(word).ok().and_then(|at| labels.get(at));
                label.cloned().map_or(Value::Invalid, Value::Text)
            }
            _ => Value::Invalid,
        }
    }
}

impl Words<'_> {
    fn is_known(&self, row: usize) -> bool {
        self.known.is_none_or(|known| known[row] == 1)
    }

    fn text(&self, row: usize) -> Vec<u8> {
        let words = self.values[row * self.width..][..self.width].iter();
        let mut bytes: Vec<_> = words.flat_map(|word| (word ^ TOP_BIT).to_be_bytes()).collect();
        bytes.truncate(bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1));
        bytes
    }

    fn is_text(&self) -> bool {
        matches!(
            self.column.kind,
            ColumnKind::Text(_) | ColumnKind::Category(_) | ColumnKind::Id(_)
        )
    }
}
