//! CSV, TSV and plain text. What a file leaves open is detected and reported, or else refused.

pub mod cell;
mod layout;
mod rows;

use serde::{Deserialize, Serialize};

use cell::Evidence;
pub use cell::Mark;
use layout::Layout;
use rows::{Row, Rows};
pub use rows::{SAMPLE, Separator};

use super::date::DateOrder;
use super::number::{self, Flaw, keyword};
use super::rounding::Rounding;
use super::source::Loaded;
use super::target::Target;
use crate::error::{Error, Result};
use crate::wording::count;

/// How a text file is written, as far as the user has said. The rest is detected.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Dialect {
    /// What stands between the cells of a row.
    pub separator: Option<Separator>,
    /// What stands before the decimals.
    pub decimal: Option<Mark>,
    /// Whether the first row names the columns.
    pub header: Option<bool>,
    /// A WHATWG label, such as `cp1251`. A byte-order mark wins over it.
    pub encoding: Option<String>,
    /// Which of the day and the month comes first in dates like 03/01/2024.
    #[serde(default)]
    pub dates: Option<DateOrder>,
}

/// The words of the `chosen` columns (or all, if none), and how the file was understood.
pub fn read(text: &str, chosen: &[String], dialect: &Dialect, target: &Target) -> Result<Loaded> {
    let split_by = |separator| read_split(text, separator, chosen, dialect, target);
    let separator = dialect.separator.unwrap_or_else(|| Separator::detect(text));
    if dialect.separator.is_some() || separator != Separator::Comma {
        return split_by(separator);
    }
    if dialect.decimal == Some(Mark::Comma) && !text.contains('"') {
        return split_by(Separator::None);
    }
    split_by(separator).or_else(|error| {
        // Rows like `1,5` may be one column with decimal commas. That they fit is no proof, as a
        // table with a column too many fits too: some row has to show that there is one column.
        let Ok(column) = split_by(Separator::None) else { return Err(error) };
        let rows = Rows::sample(text, separator);
        let mut widths = rows.iter().filter(|row| !row.is_comment()).map(Row::width);
        let several_names = rows.iter().any(|row| !row.has_values() && row.width() > 1);
        match widths.any(|width| width == 1) {
            _ if several_names => Err(error),
            true => Ok(column),
            false => Err(error.hint("if the commas are decimal commas, pass `--decimal comma`")),
        }
    })
}

/// pandas names columns by numbers, as in `,0,1`. That row could also be data that lacks its first
/// value, so it is a header only if the table fits with it as one, and in no other way.
fn read_split(
    text: &str,
    separator: Separator,
    chosen: &[String],
    dialect: &Dialect,
    target: &Target,
) -> Result<Loaded> {
    let plain = Table::open(text, separator, chosen, dialect, target);
    // In a table without a header, these would be other columns.
    let chooses_positions = plain.is_ok() && !chosen.is_empty();
    let has_header = plain.as_ref().is_ok_and(|table| table.layout.header.is_some());
    plain.and_then(Table::read).or_else(|error| {
        let headed = Dialect { header: Some(true), ..dialect.clone() };
        let table = Table::open(text, separator, chosen, &headed, target).ok();
        let is_open = dialect.header.is_none() && !has_header;
        let Some(table) = table.filter(|table| is_open && table.layout.has_index_column()) else {
            return Err(error);
        };
        let hint = "the first row may be a header of numbers, or data that lacks its first value. \
                    If it is a header, pass `--header yes`";
        let doubt = Error { hints: vec![hint.to_owned()], ..error };
        if chooses_positions { Err(doubt) } else { table.read().or(Err(doubt)) }
    })
}

struct Table<'a> {
    text: &'a str,
    separator: Separator,
    layout: Layout,
    all_columns: bool,
    dialect: &'a Dialect,
    target: &'a Target<'a>,
}

impl<'a> Table<'a> {
    fn open(
        text: &'a str,
        separator: Separator,
        chosen: &[String],
        dialect: &'a Dialect,
        target: &'a Target,
    ) -> Result<Table<'a>> {
        let layout = Layout::find(text, &Rows::sample(text, separator), chosen, dialect.header)?;
        let all_columns = chosen.is_empty();
        let mut table = Table { text, separator, layout, all_columns, dialect, target };
        if table.skips_index() {
            table.layout.columns.remove(0);
        }
        Ok(table)
    }

    fn skips_index(&self) -> bool {
        self.all_columns && self.layout.has_index_column()
    }

    fn for_each_row(&self, mut visit: impl FnMut(&Row) -> Result<bool>) -> Result<()> {
        let mut rows = Rows::new(self.text, self.layout.start, self.separator);
        let mut row = Row::default();
        while rows.read(&mut row) && (row.is_comment() || visit(&row)?) {}
        Ok(())
    }

    /// With an open size, no count of rows tells pandas' header `0,1,2` from data.
    fn check_first_row(&self) -> Result<()> {
        let is_open = self.target.found.is_some() && self.dialect.header.is_none();
        self.for_each_row(|row| {
            let counts_up = row.cells().zip(0u32..).all(|(cell, n)| cell == n.to_string());
            if is_open && self.layout.header.is_none() && row.len() > 1 && counts_up {
                return Err(Error::new("the first row may be a header of numbers, or data")
                    .hint("pass `--header yes` or `--header no`"));
            }
            Ok(false)
        })
    }

    fn read(self) -> Result<Loaded> {
        self.check_first_row()?;
        let mark =
            self.dialect.decimal.map_or_else(|| self.detect_mark(), |mark| Ok(Some(mark)))?;
        let mut words = self.target.allocate()?;
        let (mut slots, mut rows, mut buffer) = (words.iter_mut(), 0, String::new());
        let (columns, assumed) = (&self.layout.columns, mark.unwrap_or(Mark::Point));
        let has_own_columns = self.has_own_columns();
        let mut rounding = match has_own_columns {
            true => Rounding::with_columns(columns.len(), self.target),
            false => Rounding::new(self.target),
        };
        self.for_each_row(|row| {
            self.check_width(row)?;
            for (position, &column) in (rows * columns.len()..).zip(columns) {
                let word = self.encode(row, column, assumed, &mut buffer)?;
                rounding.observe(position, || {
                    let cell = row.cell(column);
                    number::size(cell::plain(cell, assumed, &mut buffer).unwrap_or(cell))
                });
                // Surplus values are only counted.
                slots.next().into_iter().for_each(|slot| *slot = word);
            }
            rows += 1;
            Ok(true)
        })?;
        let shape = [rows, self.layout.columns.len()];
        let shape = if shape[1] > 1 { &shape[..] } else { &shape[..1] };
        self.target.check_shape(shape).map_err(|error| self.explain_count(error, rows))?;
        let name = |at: usize| has_own_columns.then(|| self.layout.column_name(columns[at]));
        Ok(Loaded {
            words,
            note: Some(self.describe(rows, mark)),
            warnings: Vec::from_iter(rounding.warning(name)),
        })
    }

    /// False for a tensor that is saved flat: a matrix in one column, or anything in one bare row.
    fn has_own_columns(&self) -> bool {
        match self.layout.columns.len() {
            1 => self.target.spec.shape.len() < 2,
            columns => self.layout.header.is_some() || columns < self.target.spec.elements(),
        }
    }

    /// A row of another width has lost or gained a cell, so the rest may be in the wrong columns.
    fn check_width(&self, row: &Row) -> Result<()> {
        let width = self.layout.width;
        if row.len() == width || row.len() > width && row.width() <= width {
            return Ok(());
        }
        let model = if self.layout.header.is_some() { "the header has" } else { "most rows have" };
        let cells = if row.len() < width { row.len() } else { row.width() };
        Err(Error::new(format!(
            "row {}, column {}: the row has {}, but {model} {width}",
            row.number(self.text),
            cells.min(width) + 1,
            count(cells, "cell"),
        ))
        .hint(format!(
            "the file was read as {}: `--separator` sets that",
            self.separator.describe()
        )))
    }

    fn encode(&self, row: &Row, column: usize, mark: Mark, buffer: &mut String) -> Result<u64> {
        let (cell, encoder) = (row.cell(column), &self.target.encoder);
        let word = match cell::plain(cell, mark, buffer) {
            Some(number) => encoder.text(number),
            None => keyword(cell).and_then(|value| encoder.integer(value)),
        };
        word.map_err(|flaw| {
            let mut error = encoder.explain(flaw);
            if flaw == Flaw::NotANumber && cell::plain(cell, mark.other(), buffer).is_some() {
                error = mark.mismatch();
            } else if flaw == Flaw::NotANumber && self.all_columns && self.layout.width > 1 {
                error = error.hint(match self.layout.header {
                    None if row.offset == self.layout.start => {
                        "if this row is a header, pass `--header yes`. To leave a column out, \
                         choose the others, as in FILE:2,3"
                    }
                    _ => "to leave a column out, choose the others, as in FILE:age,income",
                });
            }
            error.at(self.place(row, column))
        })
    }

    fn place(&self, row: &Row, column: usize) -> String {
        format!("row {}, {}", row.number(self.text), self.layout.column_name(column))
    }

    /// The first cell that can be read in only one way decides. `None` if no cell has a mark.
    fn detect_mark(&self) -> Result<Option<Mark>> {
        let (mut found, mut doubt, mut buffer) = (None, None, String::new());
        let mut assumed = None;
        self.for_each_row(|row| {
            for &column in &self.layout.columns {
                match cell::evidence(row.cell(column), &mut buffer) {
                    Evidence::Only(mark) => found = found.or(Some(mark)),
                    // Where a point groups digits, spreadsheets separate by semicolons.
                    Evidence::Either(Mark::Point) if self.separator != Separator::Semicolon => {
                        assumed = Some(Mark::Point);
                    }
                    Evidence::Either(mark) if doubt.is_none() => {
                        doubt = Some((mark, self.place(row, column)));
                    }
                    _ => {}
                }
            }
            Ok(found.is_none())
        })?;
        match (found, doubt) {
            (None, Some((mark, place))) => Err(mark.ambiguity().at(place)),
            _ => Ok(found.or(assumed)),
        }
    }

    fn explain_count(&self, error: Error, rows: usize) -> Error {
        let (needed, columns) = (self.target.spec.elements(), self.layout.columns.len());
        match &self.layout.header {
            _ if rows * columns == needed => error,
            Some(header) if (rows + 1) * columns == needed && self.all_columns => {
                let row = header.number(self.text);
                error
                    .hint(format!("row {row}, column 1 is not a number, so that row is the header"))
            }
            None if rows > 1 && (rows - 1) * columns == needed => {
                error.hint("if the first row is a header, pass `--header yes`")
            }
            _ if rows > 0 && needed % rows == 0 && needed / rows < columns => {
                error.hint("choose columns by name or position, as in FILE:age,income")
            }
            _ if rows * columns < needed && self.separator == Separator::None => {
                let is_blank = |line: &str| line.trim().trim_matches('"').is_empty();
                match self.text.trim_end().lines().position(is_blank) {
                    Some(line) => error.hint(format!("row {}, column 1 is empty", line + 1)),
                    None => error,
                }
            }
            _ => error,
        }
    }

    fn describe(&self, rows: usize, mark: Option<Mark>) -> String {
        let mut facts = vec![self.separator.describe().to_owned()];
        facts.extend(mark.map(|mark| format!("decimal {}", mark.name())));
        if self.layout.titles > 0 {
            facts.push(format!("{} skipped", count(self.layout.titles, "title row")));
        }
        facts.push(match &self.layout.header {
            Some(header) => format!("header in row {}", header.number(self.text)),
            None => "no header".to_owned(),
        });
        if self.skips_index() {
            facts.push("unnamed first column skipped".to_owned());
        }
        facts.push(format!("{rows} x {} values", self.layout.columns.len()));
        // A program does not name its columns, so only the user can see that their order is wrong.
        if self.all_columns && self.layout.columns.len() > 1 {
            facts.extend(self.layout.column_names().map(|names| format!("in the order {names}")));
        }
        facts.join(", ")
    }
}
