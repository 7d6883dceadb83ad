//! CSV, TSV and plain text. What a file leaves open is detected and reported, or else refused.

mod cell;
mod layout;
mod rows;

use serde::{Deserialize, Serialize};

use cell::Evidence;
pub use cell::Mark;
use layout::Layout;
pub use rows::Separator;
use rows::{Row, Rows};

use super::number::{Flaw, keyword};
use super::target::Target;
use crate::failure::{Failure, Result, count};

/// What the user has settled. The rest is detected.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Dialect {
    pub separator: Option<Separator>,
    pub decimal: Option<Mark>,
    pub header: Option<bool>,
    pub encoding: Option<String>,
}

/// The words of the `chosen` columns (or all, if none), and how the file was understood.
pub fn read(
    text: &str,
    chosen: &[String],
    dialect: &Dialect,
    target: &Target,
) -> Result<(Vec<u64>, String)> {
    let open = |separator| Table::open(text, separator, chosen, dialect, target);
    let separator = dialect.separator.unwrap_or_else(|| Separator::detect(text));
    if dialect.separator.is_some() || separator != Separator::Comma {
        return open(separator)?.read();
    }
    if dialect.decimal == Some(Mark::Comma) && !text.contains('"') {
        return open(Separator::None)?.read();
    }
    open(separator).and_then(Table::read).or_else(|failure| {
        // Rows like `1,5` may be one column with decimal commas. That they fit is no proof, as a
        // table with a column too many fits too: some row has to show that there is one column.
        let Ok(column) = open(Separator::None).and_then(Table::read) else { return Err(failure) };
        let rows = Rows::sample(text, separator);
        let mut widths = rows.iter().filter(|row| !row.is_comment()).map(Row::width);
        let several_names = rows.iter().any(|row| !row.has_values() && row.width() > 1);
        match widths.any(|width| width == 1) {
            _ if several_names => Err(failure),
            true => Ok(column),
            false => Err(failure.hint("if the commas are decimal commas, pass `--decimal comma`")),
        }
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

    fn read(self) -> Result<(Vec<u64>, String)> {
        let mark =
            self.dialect.decimal.map_or_else(|| self.detect_mark(), |mark| Ok(Some(mark)))?;
        let mut words = self.target.allocate()?;
        let (mut slots, mut rows, mut buffer) = (words.iter_mut(), 0, String::new());
        self.for_each_row(|row| {
            self.check_width(row)?;
            for &column in &self.layout.columns {
                let word = self.encode(row, column, mark.unwrap_or(Mark::Point), &mut buffer)?;
                // Surplus values are only counted.
                slots.next().into_iter().for_each(|slot| *slot = word);
            }
            rows += 1;
            Ok(true)
        })?;
        let shape = [rows, self.layout.columns.len()];
        let shape = if shape[1] > 1 { &shape[..] } else { &shape[..1] };
        self.target.check_shape(shape).map_err(|failure| self.explain_count(failure, rows))?;
        Ok((words, self.describe(rows, mark)))
    }

    /// A row of another width has lost or gained a cell, so the rest may be in the wrong columns.
    fn check_width(&self, row: &Row) -> Result<()> {
        let width = self.layout.width;
        if row.len() == width || row.len() > width && row.width() <= width {
            return Ok(());
        }
        let model = if self.layout.header.is_some() { "the header has" } else { "most rows have" };
        let cells = if row.len() < width { row.len() } else { row.width() };
        Err(Failure::fault(format!(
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
            let mut failure = encoder.explain(flaw);
            if flaw == Flaw::NotANumber && cell::plain(cell, mark.other(), buffer).is_some() {
                let (this, other) = (mark.name(), mark.other().name());
                failure = Failure::fault(format!(
                    "the value is written for a decimal {other}, but the table has a decimal {this}"
                ));
            } else if flaw == Flaw::NotANumber && self.all_columns && self.layout.width > 1 {
                failure = failure.hint(match self.layout.header {
                    None if row.offset == self.layout.start => {
                        "if this row is a header, pass `--header yes`. To leave a column out, \
                         choose the others, as in FILE:2,3"
                    }
                    _ => "to leave a column out, choose the others, as in FILE:age,income",
                });
            }
            failure.at(self.place(row, column))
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
            (None, Some((mark, place))) => Err(Failure::fault(format!(
                "{place}: the value is ambiguous, as its {} may mark decimals or thousands",
                mark.name()
            ))
            .hint("pass `--decimal point` or `--decimal comma`")),
            _ => Ok(found.or(assumed)),
        }
    }

    fn explain_count(&self, failure: Failure, rows: usize) -> Failure {
        let (needed, columns) = (self.target.spec.elements(), self.layout.columns.len());
        match &self.layout.header {
            _ if rows * columns == needed => failure,
            Some(header) if (rows + 1) * columns == needed && self.all_columns => {
                let row = header.number(self.text);
                failure
                    .hint(format!("row {row}, column 1 is not a number, so that row is the header"))
            }
            None if rows > 1 && (rows - 1) * columns == needed => {
                failure.hint("if the first row is a header, pass `--header yes`")
            }
            _ if rows > 0 && needed % rows == 0 && needed / rows < columns => {
                failure.hint("choose columns by name or position, as in FILE:age,income")
            }
            _ if rows * columns < needed && self.separator == Separator::None => {
                let is_blank = |line: &str| line.trim().trim_matches('"').is_empty();
                match self.text.trim_end().lines().position(is_blank) {
                    Some(line) => failure.hint(format!("row {}, column 1 is empty", line + 1)),
                    None => failure,
                }
            }
            _ => failure,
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
        facts.join(", ")
    }
}
