//! An output table for people, in aligned columns.

use std::io::{self, Write};

use tetrad_bytecode::Element;
use unicode_width::UnicodeWidthStr;

use super::{OutputTable, Value};
use crate::formats::number::write_short;
use crate::wording::count;

/// The most rows that are shown in full at a terminal.
const MOST_SHOWN: usize = 100;
/// How many rows an abridged table shows at each end.
const EDGE: usize = 10;

impl OutputTable<'_> {
    /// Whether it has too many rows to show in full at a terminal.
    pub fn is_long(&self) -> bool {
        self.present.len() > MOST_SHOWN
    }

    /// Its name, a header and the rows. `abridge` leaves out the middle of a long table.
    pub fn write_readable(&self, out: &mut dyn Write, abridge: bool) -> io::Result<()> {
        let len = self.present.len();
        let hidden = if abridge && self.is_long() { EDGE..len - EDGE } else { len..len };
        let lines = || {
            let cells = |&row: &usize| self.row(row).iter().map(show).collect::<Vec<_>>();
            std::iter::once(self.columns().map(escape).collect())
                .chain(self.present[..hidden.start].iter().map(cells))
                .chain((!hidden.is_empty()).then(|| vec!["...".to_owned(); self.columns.len()]))
                .chain(self.present[hidden.end..].iter().map(cells))
        };
        let mut widths = vec![0; self.columns.len()];
        for cells in lines() {
            widths
                .iter_mut()
                .zip(cells)
                .for_each(|(width, cell)| *width = cell.width().max(*width));
        }
        writeln!(out, "{}: {} =", escape(&self.name), count(len, "row"))?;
        for cells in lines() {
            let mut line = String::new();
            for ((cell, width), words) in cells.iter().zip(&widths).zip(&self.columns) {
                let gap = " ".repeat(width - cell.width());
                line.extend(if words.is_text() { ["  ", cell, &gap] } else { ["  ", &gap, cell] });
            }
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

fn show(value: &Value) -> String {
    match *value {
        Value::Missing => "null".to_owned(),
        Value::Text(ref text) if text == "null" => "\"null\"".to_owned(),
        Value::Fix(word, frac_bits) => {
            let mut text = String::new();
            write_short(&mut text, Element::Fix, frac_bits, word as u64);
            text
        }
        _ => escape(&value.to_string()),
    }
}

/// Another party wrote this text, and must not move the cursor or turn the line around.
fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        let is_layout = matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        match character.is_control() || is_layout {
            true => escaped.extend(character.escape_default()),
            false => escaped.push(character),
        }
    }
    escaped
}
