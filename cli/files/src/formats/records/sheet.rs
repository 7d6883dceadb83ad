//! A file's wanted columns, as text.

use zeroize::Zeroizing;

use crate::error::{Error, Result, Warning};
use crate::formats::table::Separator;
use crate::wording::{count, list};

/// What a reader is to look for.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    pub table: &'a str,
    pub columns: &'a [String],
    /// Beyond this, rows are only counted.
    pub most_rows: usize,
}

impl<'a> Wanted<'a> {
    /// The user may say what the file calls the columns, as in FILE:A,B.
    pub fn renamed(self, chosen: &'a [String]) -> Result<Wanted<'a>> {
        match chosen.len() {
            0 => Ok(self),
            len if len == self.columns.len() => Ok(Wanted { columns: chosen, ..self }),
            len => Err(Error::new(format!(
                "the table has {}, but the list after the colon has {len}",
                count(self.columns.len(), "column")
            ))
            .hint(format!("choose none, or one for each of {}", list(self.columns)))),
        }
    }
}

/// What a file says of a cell, beside its text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Null,
    /// As a person would write it, in any locale.
    Text,
    /// A number with a decimal point, which may have been a binary float.
    Number,
    /// Such a number, which never was.
    Exact,
    /// No column can take it. The text says why.
    Unfit,
}

#[derive(Default)]
pub struct Cells {
    text: Zeroizing<String>,
    ends: Vec<(u32, Form)>,
}

impl Cells {
    pub fn push(&mut self, form: Form, text: &str) -> Result<()> {
        let end = u32::try_from(self.text.len() + text.len())
            .map_err(|_| Error::new("a column has more than 4 GB of text"))?;
        let room = self.text.try_reserve(text.len()).and_then(|()| self.ends.try_reserve(1));
        room.map_err(|_| Error::new("there is not enough memory for the table"))?;
        self.text.push_str(text);
        self.ends.push((end, form));
        Ok(())
    }

    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn get(&self, row: usize) -> Option<(Form, &str)> {
        let &(end, form) = self.ends.get(row)?;
        let start = row.checked_sub(1).map_or(0, |before| self.ends[before].0);
        Some((form, &self.text[start as usize..end as usize]))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Form, &str)> {
        (0..self.len()).filter_map(|row| self.get(row))
    }
}

/// How far the characters beyond ASCII can be trusted.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Decoding {
    #[default]
    Sure,
    /// The file does not say which code page it has.
    Guessed,
    /// U+FFFD may stand for bytes that are not of this encoding.
    Replacing(&'static str),
}

#[derive(Default)]
pub struct Sheet {
    /// In the table's order. They are complete unless there are too many rows.
    pub columns: Vec<Cells>,
    pub rows: usize,
    /// The line of each row, if the file has lines.
    pub lines: Vec<usize>,
    pub is_records: bool,
    pub separator: Option<Separator>,
    pub decoding: Decoding,
    /// Empty rows that were skipped, and could have been rows of missing values.
    pub blanks: usize,
    pub facts: Vec<String>,
    pub warnings: Vec<Warning>,
}

impl Sheet {
    pub fn new(wanted: Wanted) -> Sheet {
        Sheet {
            columns: wanted.columns.iter().map(|_| Cells::default()).collect(),
            ..Sheet::default()
        }
    }

    pub fn row_name(&self, row: usize) -> String {
        let noun = if self.is_records { "record" } else { "row" };
        format!("{noun} {}", self.lines.get(row).copied().unwrap_or(row + 1))
    }

    pub fn place(&self, row: usize, column: &str) -> String {
        format!("{}, column `{}`", self.row_name(row), column.escape_debug())
    }
}

pub fn trim(text: &str) -> &str {
    text.trim_matches(is_blank)
}

/// White space, also the kinds that have no width.
pub fn is_blank(character: char) -> bool {
    character.is_whitespace() || character == '\u{feff}' || character == '\u{200b}'
}
