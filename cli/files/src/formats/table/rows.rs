//! Splits text into rows of cells, and finds the separator that does it.

use std::collections::BTreeMap;
use std::str::FromStr;

use csv::StringRecord;
use serde::{Deserialize, Serialize};

use super::cell::is_value;
use crate::error::Error;

/// How many rows the separator and the header are judged by.
pub const SAMPLE: usize = 64;

/// What stands between the cells of a table. It is parsed from its name or its character.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Separator {
    /// `,`
    Comma,
    /// `;`
    Semicolon,
    /// One tab.
    Tab,
    /// `|`
    Bar,
    /// Any number of spaces and tabs.
    Space,
    /// Nothing: each row is one value.
    None,
}

impl FromStr for Separator {
    type Err = Error;

    fn from_str(text: &str) -> Result<Separator, Error> {
        match text.to_ascii_lowercase().as_str() {
            "comma" | "," => Ok(Separator::Comma),
            "semicolon" | ";" => Ok(Separator::Semicolon),
            "tab" | "\t" => Ok(Separator::Tab),
            "bar" | "|" => Ok(Separator::Bar),
            "space" | " " => Ok(Separator::Space),
            "none" => Ok(Separator::None),
            _ => Err(Error::new(
                "it must be one of `comma`, `semicolon`, `tab`, `bar`, `space`, `none`",
            )),
        }
    }
}

impl Separator {
    pub(crate) fn describe(self) -> &'static str {
        match self {
            Separator::Comma => "separated by commas",
            Separator::Semicolon => "separated by semicolons",
            Separator::Tab => "separated by tabs",
            Separator::Bar => "separated by bars",
            Separator::Space => "separated by spaces",
            Separator::None => "one column",
        }
    }

    pub(crate) fn byte(self) -> u8 {
        match self {
            Separator::Comma => b',',
            Separator::Semicolon => b';',
            Separator::Tab => b'\t',
            Separator::Bar => b'|',
            Separator::Space => b' ',
            // Decoded text has no NUL.
            Separator::None => 0,
        }
    }

    /// What Excel's `sep=` line says.
    pub(crate) fn declared(text: &str) -> Option<Separator> {
        text.split(['\r', '\n']).next()?.trim_matches('"').strip_prefix("sep=")?.parse().ok()
    }

    /// The separator under which most rows of numbers have the same several cells.
    pub(crate) fn detect(text: &str) -> Separator {
        use Separator::*;
        let first_line = text.split(['\r', '\n']).next().unwrap_or_default();
        if let Some(separator) = Separator::declared(text) {
            return separator;
        }
        // Spaces also occur inside cells, so they win only with more rows.
        // Of the others, the later wins a tie.
        let scored = [Space, Comma, Bar, Semicolon, Tab].into_iter().filter_map(|separator| {
            let mut sample = Rows::sample(text, separator);
            sample.retain(Row::has_values);
            let width = usual_width(&sample);
            sample.retain(|row| row.width() == width);
            let values = sample.iter().flat_map(Row::cells).filter(|cell| is_value(cell)).count();
            let lone_but_closed = || sample.first().is_some_and(|row| row.len() > 1);
            (width > 1 || lone_but_closed())
                .then_some(((sample.len(), separator != Space, values), separator))
        });
        let best = scored.max_by_key(|&(score, _)| score).map(|(_, separator)| separator);
        // A table without a number will be refused, and the message should be about its cells.
        let in_header = || {
            let has_values = Rows::sample(text, None).iter().any(Row::has_values);
            let splits = |it: &Separator| !has_values && first_line.contains(char::from(it.byte()));
            [Tab, Semicolon, Bar, Comma].into_iter().find(splits)
        };
        best.or_else(in_header).unwrap_or(None)
    }
}

/// The commonest width, and the greater on a tie.
pub fn usual_width(rows: &[Row]) -> usize {
    let mut counts = BTreeMap::new();
    rows.iter().for_each(|row| *counts.entry(row.width()).or_insert(0) += 1);
    counts.into_iter().max_by_key(|&(_, count)| count).map_or(0, |(width, _)| width)
}

#[derive(Clone, Default)]
pub struct Row {
    record: StringRecord,
    /// The byte offset of the row, or of the line breaks before it.
    pub offset: usize,
}

impl Row {
    pub fn len(&self) -> usize {
        self.record.len()
    }

    /// Empty beyond the end of the row.
    pub fn cell(&self, column: usize) -> &str {
        let blank = |c: char| c.is_whitespace() || c == '\u{feff}' || c == '\u{200b}';
        let cell = self.record.get(column).unwrap_or_default().trim_matches(blank);
        // The CSV reader leaves quotes that follow a space, or the `=` that keeps Excel's hands off.
        let quoted = cell.strip_prefix('"').or_else(|| cell.strip_prefix("=\""));
        quoted.and_then(|cell| cell.strip_suffix('"')).map_or(cell, str::trim)
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|column| self.cell(column))
    }

    /// The number of cells up to the last that is not empty.
    pub fn width(&self) -> usize {
        (0..self.len()).rfind(|&column| !self.cell(column).is_empty()).map_or(0, |last| last + 1)
    }

    pub fn is_comment(&self) -> bool {
        let mut characters = self.cell(0).chars();
        characters.next() == Some('#')
            && characters.next().is_some_and(|next| {
                next.is_whitespace() || self.width() == 1 && !is_value(self.cell(0))
            })
    }

    pub fn has_values(&self) -> bool {
        !self.is_comment() && self.cells().any(is_value)
    }

    /// The line that an editor shows, from 1. It takes a pass over the text.
    pub fn number(&self, text: &str) -> usize {
        let rest = text.as_bytes()[self.offset..].iter();
        let start = self.offset + rest.take_while(|byte| b"\r\n".contains(byte)).count();
        let before = &text[..start];
        1 + before.matches(if before.contains('\n') { '\n' } else { '\r' }).count()
    }
}

pub struct Rows<'a> {
    reader: csv::Reader<&'a [u8]>,
    start: usize,
    /// Present if runs of blanks separate.
    spaced: Option<StringRecord>,
}

impl<'a> Rows<'a> {
    /// The rows from the byte offset `start` on.
    pub fn new(text: &'a str, start: usize, separator: Separator) -> Rows<'a> {
        let mut builder = csv::ReaderBuilder::new();
        builder.has_headers(false).flexible(true).delimiter(separator.byte());
        let spaced = (separator == Separator::Space).then(StringRecord::new);
        Rows { reader: builder.from_reader(&text.as_bytes()[start..]), start, spaced }
    }

    pub fn sample(text: &str, separator: Separator) -> Vec<Row> {
        let (mut rows, mut row) = (Rows::new(text, 0, separator), Row::default());
        std::iter::from_fn(|| rows.read(&mut row).then(|| row.clone())).take(SAMPLE).collect()
    }

    /// Reads the next row that is not empty.
    pub fn read(&mut self, row: &mut Row) -> bool {
        loop {
            row.offset = self.start + self.reader.position().byte() as usize;
            // Valid UTF-8 in memory, split flexibly at ASCII, cannot fail to parse.
            let record = self.spaced.as_mut().unwrap_or(&mut row.record);
            if !self.reader.read_record(record).unwrap_or(false) {
                return false;
            }
            if let Some(spaced) = &self.spaced {
                row.record.clear();
                let mut cells = spaced.iter().flat_map(|cell| cell.split('\t'));
                while let Some(cell) = cells.find(|cell| !cell.is_empty()) {
                    match cell {
                        "#" if row.record.is_empty() => {
                            let first = cells.find(|cell| !cell.is_empty()).unwrap_or("#");
                            row.record.push_field(&format!("# {first}"));
                        }
                        _ => row.record.push_field(cell),
                    }
                }
            }
            if row.width() > 0 {
                return true;
            }
        }
    }
}
