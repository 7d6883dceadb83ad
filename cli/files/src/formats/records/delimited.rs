//! A table in CSV and its relatives. It may hold no number, so its columns' names find the
//! separator and the header.

use std::cmp::Reverse;

use super::formula::is_total;
use super::names;
use super::sheet::{Form, Sheet, Wanted, trim};
use super::split::{Cell, Quoting, Row, Rows};
use crate::error::{Error, Result, Warning};
use crate::formats::table::{Dialect, SAMPLE, Separator};
use crate::wording::{count, list};

struct Layout<'a> {
    separator: Separator,
    header: Option<Row<'a>>,
    /// The rows of data.
    rows: Rows<'a>,
    width: usize,
    columns: Vec<usize>,
}

pub fn read(text: &str, wanted: Wanted, dialect: &Dialect) -> Result<Sheet> {
    use Separator::{Bar, Comma, Semicolon, Space, Tab};
    let separators = match dialect.separator.or_else(|| Separator::declared(text)) {
        Some(separator) => vec![separator],
        None => vec![Tab, Semicolon, Bar, Comma, Separator::None, Space],
    };
    let layout = match dialect.header {
        Some(false) => Layout::by_position(text, &separators, wanted.columns)?,
        _ => Layout::by_name(text, &separators, wanted.columns)?,
    };
    layout.read(wanted)
}

fn names<'a>(header: &'a Row) -> Vec<&'a str> {
    let mut names: Vec<_> =
        header.cells[..header.width()].iter().map(|it| trim(&it.text)).collect();
    // `numpy.savetxt` writes its header as a comment.
    if let Some(first) = names.first_mut() {
        *first = first.trim_start_matches('#').trim_start();
    }
    names
}

fn starts_comment(row: &Row) -> bool {
    row.cells[0].quoting == Quoting::Bare && row.cells[0].text.starts_with('#')
}

fn fits(row: &Row, width: usize) -> bool {
    row.cells.len() >= width && row.width() <= width
}

/// A separator that splits nothing is not the file's.
fn is_plausible(row: &Row, separator: Separator) -> bool {
    let has_other = || {
        row.cells
            .iter()
            .any(|it| it.quoting != Quoting::Quoted && it.text.contains([',', ';', '|']))
    };
    match separator {
        Separator::None => true,
        Separator::Space => row.cells.len() > 1 && !has_other(),
        _ => row.cells.len() > 1,
    }
}

impl<'a> Layout<'a> {
    fn by_name(text: &'a str, separators: &[Separator], wanted: &[String]) -> Result<Layout<'a>> {
        let loose: Vec<_> = wanted.iter().map(|name| names::loose(name)).collect();
        let mut best: Option<(_, Separator, Row, Rows)> = None;
        for &separator in separators {
            let mut rows = Rows::new(text, separator);
            for _ in 0..SAMPLE {
                let Some(mut row) = rows.find(|row| row.width() > 0) else { break };
                let is_comment = starts_comment(&row);
                if separator == Separator::Space && row.width() > 1 && row.cells[0].text == "#" {
                    row.cells.remove(0);
                }
                let has: Vec<_> = names(&row).into_iter().map(names::loose).collect();
                let found = loose.iter().filter(|name| has.contains(name)).count();
                if found == 0 || separators.len() > 1 && !is_plausible(&row, separator) {
                    continue;
                }
                // A title may repeat a name. A header is as wide as the row below it.
                let below =
                    rows.clone().take(SAMPLE).find(|it| it.width() > 0 && !starts_comment(it));
                let is_even = below.is_some_and(|it| fits(&it, row.width()));
                let score = (found, is_even, !is_comment, Reverse(row.line));
                if best.as_ref().is_none_or(|(best, ..)| score > *best) {
                    best = Some((score, separator, row, rows.clone()));
                }
            }
        }
        let Some((_, separator, header, rows)) = best else {
            let wanted = list(wanted.iter().map(|it| it.escape_debug()));
            return Err(Error::new(format!("no header row names {wanted}"))
                .hint("if the file has other names for them, give those, as in FILE:NAME,NAME")
                .hint("if it has no header, pass `--header no`"));
        };
        let columns = names::find_all(&names(&header), wanted)
            .map_err(|error| error.at(format!("row {}", header.line)))?;
        Ok(Layout { separator, width: header.width(), header: Some(header), rows, columns })
    }

    /// The columns are in the table's order, unless they are chosen by number.
    fn by_position(
        text: &'a str,
        separators: &[Separator],
        wanted: &[String],
    ) -> Result<Layout<'a>> {
        let position = |it: &String| it.parse::<usize>().ok()?.checked_sub(1);
        let chosen: Option<Vec<_>> = wanted.iter().map(position).collect();
        let layout = |&separator: &Separator| {
            let mut rows = Rows::new(text, separator);
            if Separator::declared(text).is_some() {
                rows.next();
            }
            let first = rows.clone().find(|it| it.width() > 0 && !starts_comment(it))?;
            let (width, columns) = match &chosen {
                Some(chosen) => (first.cells.len(), chosen.clone()),
                None => (wanted.len(), (0..wanted.len()).collect()),
            };
            (separators.len() == 1 || is_plausible(&first, separator)).then_some(())?;
            let is_fit = fits(&first, width) && columns.iter().all(|&it| it < width);
            // One column is a whole row only if nothing splits that.
            (is_fit || separator != Separator::None)
                .then(|| is_fit.then_some(Layout { separator, header: None, rows, width, columns }))
        };
        separators.iter().find_map(layout).flatten().ok_or_else(|| {
            Error::new(format!(
                "the first row does not have the table's {}",
                count(wanted.len(), "column")
            ))
            .hint("without a header, choose columns by position, as in FILE:2,3")
        })
    }

    fn read(self, wanted: Wanted) -> Result<Sheet> {
        let mut sheet = Sheet { separator: Some(self.separator), ..Sheet::new(wanted) };
        let (mut comments, mut blanks, mut last) = (0, 0, None);
        for row in self.rows.clone() {
            if row.width() == 0 && !self.is_row_of_missing(&row) {
                blanks += usize::from(row.cells.len() >= self.width);
                continue;
            }
            if self.is_comment(&row)? {
                comments += 1;
                continue;
            }
            self.check(&row)?;
            sheet.rows += 1;
            if sheet.rows <= wanted.most_rows {
                sheet.lines.push(row.line);
                for (cells, &column) in sheet.columns.iter_mut().zip(&self.columns) {
                    let Cell { text, quoting } = &row.cells[column];
                    let is_null = text.is_empty() && *quoting != Quoting::Formula;
                    cells.push(if is_null { Form::Null } else { Form::Text }, text)?;
                }
            }
            sheet.blanks = blanks;
            last = Some(row);
        }
        // Blank lines at the end of a file mean nothing.
        if self.width > 1 {
            sheet.blanks = blanks;
        }
        sheet.warnings.extend(last.map(|row| self.check_total(&row)).transpose()?.flatten());
        sheet.facts.push(self.separator.describe().to_owned());
        sheet.facts.push(
            self.header.map_or("no header".to_owned(), |it| format!("header in row {}", it.line)),
        );
        sheet
            .facts
            .extend((comments > 0).then(|| format!("{} skipped", count(comments, "comment"))));
        Ok(sheet)
    }

    /// `"",,` is how a writer says that it means the row.
    fn is_row_of_missing(&self, row: &Row) -> bool {
        let is_marked = |(at, cell): (usize, &Cell)| (cell.quoting == Quoting::Quoted) == (at == 0);
        row.cells.len() == self.width && row.cells.iter().enumerate().all(is_marked)
    }

    /// Text may start with `#` too, as an order's number does.
    fn is_comment(&self, row: &Row) -> Result<bool> {
        if !starts_comment(row) {
            return Ok(false);
        }
        let text = &row.cells[0].text;
        let is_spaced = text == "#" || text.starts_with("# ");
        if is_spaced && row.width() == 1 && self.width == 1 {
            return Err(Error::new(format!("row {} may be a comment or a value", row.line))
                .hint("remove the row, or put the value in double quotes"));
        }
        Ok(match is_spaced {
            true => {
                self.separator == Separator::Space || row.width() == 1 || !fits(row, self.width)
            }
            false => row.cells.len() == 1 && self.width > 1 && self.separator == Separator::Space,
        })
    }

    fn check(&self, row: &Row) -> Result<()> {
        let (line, width) = (row.line, self.width);
        if let Some(column) = row.cells.iter().position(|it| it.quoting == Quoting::Broken) {
            return Err(Error::new(format!(
                "row {line}, column {}: the cell starts with a quote, but does not end with one",
                column + 1
            ))
            .hint("put the whole cell in double quotes, and double each one inside it"));
        }
        if !fits(row, width) {
            let cells = if row.cells.len() < width { row.cells.len() } else { row.width() };
            let model = if self.header.is_some() { "the header" } else { "the first row" };
            return Err(Error::new(format!(
                "row {line}, column {}: the row has {}, but {model} has {width}",
                cells.min(width) + 1,
                count(cells, "cell"),
            ))
            .hint(format!(
                "the file was read as {}: `--separator` sets that",
                self.separator.describe()
            )));
        }
        let is_same = |(name, cell): (&Cell, &Cell)| {
            name.text == cell.text && cell.quoting != Quoting::Formula
        };
        if self.header.as_ref().is_some_and(|it| it.cells.iter().zip(&row.cells).all(is_same)) {
            return Err(
                Error::new(format!("row {line} repeats the header")).hint("remove that row")
            );
        }
        Ok(())
    }

    /// Where every column takes text or nothing, a row of totals would pass for data.
    fn check_total(&self, last: &Row) -> Result<Option<Warning>> {
        let cells = &last.cells[..self.width];
        let first = cells.iter().find(|it| !it.text.is_empty());
        if !first.is_some_and(|it| it.quoting != Quoting::Formula && is_total(&it.text)) {
            return Ok(None);
        }
        let message = format!("row {} looks like a row of totals", last.line);
        let hint = "remove the row. If it is data, write its first value as =\"VALUE\"";
        match cells.iter().any(|it| it.text.is_empty()) {
            true => Err(Error::new(message).hint(hint)),
            false => Ok(Some(Warning::new(message + ", and was read as data").hint(hint))),
        }
    }
}
