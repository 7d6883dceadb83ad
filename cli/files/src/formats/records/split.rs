//! Splits text into rows of cells. Unlike the `csv` crate, it tells which cells were in quotes, and
//! notices a quote that is never closed: in a table of text, both change values.

use std::borrow::Cow;

use super::formula;
use super::sheet::{is_blank, trim};
use crate::formats::table::Separator;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quoting {
    Bare,
    Quoted,
    /// As in `="007"`.
    Formula,
    /// It has no closing quote, or text after it.
    Broken,
}

pub struct Cell<'a> {
    pub text: Cow<'a, str>,
    pub quoting: Quoting,
}

pub struct Row<'a> {
    pub cells: Vec<Cell<'a>>,
    /// As an editor shows it.
    pub line: usize,
}

impl Row<'_> {
    /// The number of cells up to the last that is not empty.
    pub fn width(&self) -> usize {
        let is_filled = |cell: &Cell| !cell.text.is_empty() || cell.quoting == Quoting::Formula;
        self.cells.iter().rposition(is_filled).map_or(0, |last| last + 1)
    }
}

#[derive(Clone)]
pub struct Rows<'a> {
    rest: &'a str,
    line: usize,
    separator: Separator,
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a str, separator: Separator) -> Rows<'a> {
        Rows { rest: text, line: 1, separator }
    }

    fn ends_cell(&self, byte: u8) -> bool {
        byte == self.separator.byte()
            || matches!(byte, b'\r' | b'\n')
            || byte == b'\t' && self.separator == Separator::Space
    }

    fn skip_blanks(&self, text: &'a str) -> &'a str {
        text.trim_start_matches(|it: char| {
            is_blank(it) && !(it.is_ascii() && self.ends_cell(it as u8))
        })
    }

    fn cell(&mut self) -> Cell<'a> {
        let start = self.skip_blanks(self.rest);
        let is_formula = start.starts_with("=\"");
        let opened = start[usize::from(is_formula)..].strip_prefix('"');
        if let Some((inside, after)) = opened.and_then(close_quote)
            && let after = self.skip_blanks(after)
            && after.bytes().next().is_none_or(|byte| self.ends_cell(byte))
        {
            self.rest = after;
            self.line += inside.matches(if inside.contains('\n') { '\n' } else { '\r' }).count();
            let text = if inside.contains('"') {
                inside.replace("\"\"", "\"").into()
            } else {
                Cow::from(inside)
            };
            return match formula::unwrap(&text) {
                _ if is_formula => Cell { text, quoting: Quoting::Formula },
                Some(text) => Cell { text: text.into(), quoting: Quoting::Formula },
                None => Cell { text, quoting: Quoting::Quoted },
            };
        }
        let end = start.bytes().position(|byte| self.ends_cell(byte)).unwrap_or(start.len());
        self.rest = &start[end..];
        let quoting = if opened.is_some() { Quoting::Broken } else { Quoting::Bare };
        Cell { text: trim(&start[..end]).into(), quoting }
    }

    fn skip_run(&mut self) {
        if self.separator == Separator::Space {
            self.rest = self.rest.trim_start_matches([' ', '\t']);
        }
    }
}

/// What comes before the first quote that is not doubled, and after it.
fn close_quote(text: &str) -> Option<(&str, &str)> {
    let mut at = text.find('"')?;
    while text[at + 1..].starts_with('"') {
        at += 2 + text[at + 2..].find('"')?;
    }
    Some((&text[..at], &text[at + 1..]))
}

impl<'a> Iterator for Rows<'a> {
    type Item = Row<'a>;

    fn next(&mut self) -> Option<Row<'a>> {
        self.skip_run();
        if self.rest.is_empty() {
            return None;
        }
        let mut row = Row { cells: Vec::new(), line: self.line };
        loop {
            row.cells.push(self.cell());
            self.skip_run();
            match self.rest.as_bytes().first() {
                None | Some(b'\r' | b'\n') => break,
                _ if self.separator == Separator::Space => {}
                _ => self.rest = &self.rest[1..],
            }
        }
        // Python on Windows may end a line with two returns.
        let ending =
            ["\r\r\n", "\r\n", "\n", "\r"].iter().find_map(|it| self.rest.strip_prefix(it));
        self.rest = ending.unwrap_or_default();
        self.line += 1;
        Some(row)
    }
}
