//! Inputs and outputs that a program declares as a `table`.
//!
//! Each format's reader gives a [`sheet::Sheet`] of the wanted columns as text, so one set of rules
//! encodes them all.

mod column;
mod dates;
mod delimited;
mod encode;
mod formula;
mod json;
mod names;
mod numbers;
mod output;
mod parquet;
mod sheet;
mod split;

use tetrad_bytecode::{Interface, Table};

pub use encode::LoadedTable;
pub use output::{OutputTable, Value};
use sheet::{Decoding, Sheet, Wanted};

use super::number::check_frac_bits;
use super::source::{Format, Source, is_json, read_all};
use super::table::Dialect;
use super::text;
use crate::error::{Error, Result};

impl Source {
    /// Reads one of the interface's [input tables](Interface::input_tables), checks it against its
    /// columns, ranges and unique keys, and encodes it.
    pub fn load_table(
        &self,
        interface: &Interface,
        table: &Table,
        dialect: &Dialect,
    ) -> Result<LoadedTable> {
        check_frac_bits(interface.frac_bits)?;
        if !interface.input_tables().contains(table) {
            return Err(Error::new(format!("the program has no such table `{}`", table.name)));
        }
        let columns: Vec<_> = table.columns.iter().map(|it| it.name.clone()).collect();
        let wanted = Wanted { table: &table.name, columns: &columns, most_rows: table.rows };
        let place = self.place(&table.name);
        let loaded =
            self.sheet(wanted, dialect).and_then(|it| encode::table(it, interface, table, dialect));
        let LoadedTable { tensors, note, warnings } = loaded.map_err(|error| error.at(&place))?;
        let warnings = warnings.into_iter().map(|warning| warning.at(&place)).collect();
        Ok(LoadedTable { tensors, note: format!("{place}: {note}"), warnings })
    }

    /// The rows of the input `table`, which has these `columns`. Their cells are not checked.
    pub fn count_rows(&self, table: &str, columns: &[String], dialect: &Dialect) -> Result<usize> {
        let sheet = self.sheet(Wanted { table, columns, most_rows: 0 }, dialect);
        Ok(sheet.map_err(|error| error.at(self.place(table)))?.rows)
    }

    fn place(&self, table: &str) -> String {
        match self {
            Source::Literal(_) => format!("input `{table}`"),
            Source::File { path, .. } | Source::Contents { path, .. } => {
                format!("input `{table}`: {}", path.display())
            }
        }
    }

    fn sheet(&self, wanted: Wanted, dialect: &Dialect) -> Result<Sheet> {
        let (path, chosen) = match self {
            Source::File { path, chosen } | Source::Contents { path, chosen, .. } => (path, chosen),
            Source::Literal(text) => return json::read(text, &[], wanted),
        };
        let mut reader = self.open()?;
        let bytes = match Format::of(&mut *reader, path)? {
            Format::Parquet => {
                return parquet::read(&read_all(&mut *reader)?, wanted.renamed(chosen)?);
            }
            Format::Text => read_all(&mut *reader)?,
            _ => {
                return Err(Error::new(
                    "a table cannot be read from a workbook, an archive or an array",
                )
                .hint("save it as CSV, JSON records or Parquet"));
            }
        };
        let (text, encoding) = text::decode(&bytes, dialect.encoding.as_deref())?;
        let text = text::trim(&text);
        let mut sheet = match is_json(path, text) {
            true => json::read(text, chosen, wanted)?,
            false => delimited::read(text, wanted.renamed(chosen)?, dialect)?,
        };
        sheet.facts.insert(0, encoding.to_owned());
        if encoding == "windows-1252" && dialect.encoding.is_none() {
            sheet.decoding = Decoding::Guessed;
        } else if encoding != "UTF-8" || str::from_utf8(&bytes).is_err() {
            sheet.decoding = Decoding::Replacing(encoding);
        }
        Ok(sheet)
    }
}
