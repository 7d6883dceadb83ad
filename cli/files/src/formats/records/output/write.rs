//! An output table as a file.

use std::io::{self, Write};

use super::{OutputTable, Value};
use crate::error::{Error, Result};
use crate::formats::output::OutputFormat;
use crate::formats::records::formula;
use crate::formats::records::sheet::is_blank;

impl OutputTable<'_> {
    /// Whether a table can be written in this format.
    pub fn check_format(format: OutputFormat) -> Result<()> {
        match format {
            OutputFormat::Npy => Err(Error::new("a table cannot be written as .npy")
                .hint("end the name in .csv, .tsv or .json")),
            _ => Ok(()),
        }
    }

    /// Writes a whole file, which reads back as the same table. Plain text gets tabs.
    pub fn write(&self, format: OutputFormat, out: &mut dyn Write) -> io::Result<()> {
        Self::check_format(format).map_err(|it| io::Error::new(io::ErrorKind::InvalidInput, it))?;
        match format {
            OutputFormat::Json => self.write_json(out).and_then(|()| writeln!(out)),
            OutputFormat::Csv => self.write_delimited(out, ","),
            _ => self.write_delimited(out, "\t"),
        }
    }

    /// Writes an array of records, with no line break.
    pub fn write_json(&self, out: &mut dyn Write) -> io::Result<()> {
        let string = |text: &str| serde_json::Value::from(text).to_string();
        let keys: Vec<_> = self.columns().map(string).collect();
        let member = |(key, value): (&String, Value)| match value {
            Value::Missing => format!("{key}:null"),
            Value::Int(_) | Value::Fix(..) | Value::Bit(_) | Value::Decimal(..) => {
                format!("{key}:{value}")
            }
            _ => format!("{key}:{}", string(&value.to_string())),
        };
        out.write_all(b"[")?;
        for (at, row) in self.rows().enumerate() {
            let members: Vec<_> = keys.iter().zip(row).map(member).collect();
            write!(out, "{}{{{}}}", if at == 0 { "" } else { "," }, members.join(","))?;
        }
        out.write_all(b"]")
    }

    fn write_delimited(&self, out: &mut dyn Write, separator: &str) -> io::Result<()> {
        // Excel needs the mark to see UTF-8, and other tools are better off without it.
        let is_ascii = |words: &super::Words| {
            let is_ascii = |&row: &usize| self.value(words, row).to_string().is_ascii();
            words.column.name.is_ascii() && (!words.is_text() || self.present.iter().all(is_ascii))
        };
        if !self.columns.iter().all(is_ascii) {
            out.write_all("\u{feff}".as_bytes())?;
        }
        let header: Vec<_> = self
            .columns()
            .map(|name| match name.chars().all(|it| it.is_alphanumeric() || it == '_') {
                true => name.to_owned(),
                false => text_cell(name, ""),
            })
            .collect();
        writeln!(out, "{}", header.join(separator))?;
        for row in self.rows() {
            let cell = |(value, column): (&Value, &str)| match value {
                Value::Text(text) => text_cell(text, column),
                _ => value.to_string(),
            };
            let cells: Vec<_> = row.iter().zip(self.columns()).map(cell).collect();
            // An empty row would be skipped.
            let start = if cells.iter().all(String::is_empty) { "\"\"" } else { "" };
            writeln!(out, "{start}{}", cells.join(separator))?;
        }
        Ok(())
    }
}

/// Our own reader would question a row that looks like the header, or like totals.
fn text_cell(text: &str, column: &str) -> String {
    let quote = |text: &str| format!("\"{}\"", text.replace('"', "\"\""));
    if formula::is_needed(text) || formula::is_total(text) || text == column {
        quote(&formula::wrap(text))
    } else if text.ends_with(is_blank)
        || text.contains(|it: char| it.is_control() || "\",;|".contains(it))
    {
        quote(text)
    } else {
        text.to_owned()
    }
}
