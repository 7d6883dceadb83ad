//! Where a table's data starts, and which of its columns are wanted.

use super::cell::is_value;
use super::rows::{Row, usual_width};
use crate::error::{Error, Result};
use crate::wording::{count, list};

pub struct Layout {
    pub header: Option<Row>,
    /// How many rows come before the header, or before the data if there is no header.
    pub titles: usize,
    /// The byte offset of the data.
    pub start: usize,
    /// The cells in each row.
    pub width: usize,
    pub columns: Vec<usize>,
}

impl Layout {
    /// `sample` has the first rows of `text`. `chosen` is empty if all columns are wanted.
    pub fn find(
        text: &str,
        sample: &[Row],
        chosen: &[String],
        has_header: Option<bool>,
    ) -> Result<Layout> {
        let by_name = chosen.iter().any(|choice| !is_position(choice));
        let (header, data) = if by_name && has_header != Some(false) {
            let header = named_header(sample, chosen)?;
            (Some(header), header + 1)
        } else {
            guess_header(sample, has_header)
        };
        let width = header.map_or_else(|| usual_width(&sample[data..]), |row| sample[row].width());
        let mut layout = Layout {
            header: header.map(|row| sample[row].clone()),
            titles: header.unwrap_or(data),
            start: sample.get(data).map_or(text.len(), |row| row.offset),
            width,
            columns: (0..width).collect(),
        };
        if !chosen.is_empty() {
            let names = layout.header.as_ref().map(names).unwrap_or_default();
            layout.columns = choose(&names, width, chosen)?;
        }
        Ok(layout)
    }

    /// pandas and R write row labels as a first column with no name.
    pub fn has_index_column(&self) -> bool {
        self.width > 1 && self.header.as_ref().is_some_and(|header| header.cell(0).is_empty())
    }

    /// The names of the wanted columns, if each has one. A number may be a secret, so it is none.
    pub fn column_names(&self) -> Option<String> {
        let names = names(self.header.as_ref()?);
        let name = |&column: &usize| {
            names
                .get(column)
                .filter(|it| !it.is_empty() && !is_value(it))
                .map(|it| it.escape_debug())
        };
        self.columns.iter().map(name).collect::<Option<Vec<_>>>().map(list)
    }

    pub fn column_name(&self, column: usize) -> String {
        match self.header.as_ref().and_then(|header| names(header).get(column).copied()) {
            Some(name) if !name.is_empty() && !is_value(name) => {
                format!("column {} (`{}`)", column + 1, name.escape_debug())
            }
            _ => format!("column {}", column + 1),
        }
    }
}

/// The positions in `sample` of the header, if any, and of the first row of data.
fn guess_header(sample: &[Row], has_header: Option<bool>) -> (Option<usize>, usize) {
    let numeric: Vec<Row> = sample.iter().filter(|row| row.has_values()).cloned().collect();
    let width = usual_width(&numeric);
    let is_full = |row: &Row| row.width() >= width;
    if has_header == Some(true) {
        let header = sample.iter().position(|row| is_full(row) && !row.is_comment());
        return (header, header.map_or(sample.len(), |header| header + 1));
    }
    // A short row with a number in it is a title only if a header follows.
    let first_full = sample.iter().position(is_full).unwrap_or(0);
    let from = if sample.get(first_full).is_some_and(Row::has_values) { 0 } else { first_full };
    let Some(data) = (from..sample.len()).find(|&row| sample[row].has_values()) else {
        // Let the first cell of data be the one that is refused.
        let has_header = has_header != Some(false) && !sample.is_empty();
        return if has_header { (Some(0), 1) } else { (None, 0) };
    };
    if has_header == Some(false) {
        return (None, sample[..data].iter().position(&is_full).unwrap_or(data));
    }
    let candidate = |row: &usize| is_full(&sample[*row]);
    let uncommented = (0..data).filter(candidate).rfind(|&row| !sample[row].is_comment());
    // `numpy.savetxt` writes its header as a comment.
    (uncommented.or_else(|| (0..data).rfind(|&row| sample[row].width() == width)), data)
}

/// The first row that has all the chosen names.
fn named_header(sample: &[Row], chosen: &[String]) -> Result<usize> {
    let (guess, data) = guess_header(sample, None);
    let has_names =
        |row: &usize| choose(&names(&sample[*row]), sample[*row].width(), chosen).is_ok();
    // A title may repeat the name of a column.
    let found = guess.filter(has_names).or_else(|| (0..sample.len().min(data + 5)).find(has_names));
    found.or(guess).ok_or_else(|| {
        Error::new(format!("no header row names {}", list(chosen)))
            .hint("without a header, choose columns by position, as in FILE:2,3")
    })
}

fn names(header: &Row) -> Vec<&str> {
    let mut names: Vec<_> = header.cells().take(header.width()).collect();
    if header.is_comment() {
        names[0] = names[0].trim_start_matches('#').trim_start();
    }
    names
}

fn is_position(choice: &str) -> bool {
    choice.split("..").all(|end| end.trim().parse::<usize>().is_ok())
}

/// Each choice is a name, a position from 1, or `first..last` with both ends included.
fn choose(names: &[&str], width: usize, chosen: &[String]) -> Result<Vec<usize>> {
    let mut columns = Vec::new();
    for choice in chosen {
        match (column(names, width, choice), choice.split_once("..")) {
            (Err(_), Some((first, last))) => {
                let range = column(names, width, first)?..=column(names, width, last)?;
                if range.is_empty() {
                    return Err(Error::new(format!("column `{last}` comes before `{first}`")));
                }
                columns.extend(range);
            }
            (column, _) => columns.push(column?),
        }
    }
    Ok(columns)
}

fn column(names: &[&str], width: usize, wanted: &str) -> Result<usize> {
    let wanted = wanted.trim();
    let loose = |name: &str| name.to_lowercase().split_whitespace().collect::<Vec<_>>().join(" ");
    let matching = |same: &dyn Fn(&str) -> bool| -> Vec<usize> {
        (0..names.len()).filter(|&column| same(names[column])).collect()
    };
    let mut found = matching(&|name| name == wanted);
    if found.is_empty() {
        found = matching(&|name| loose(name) == loose(wanted));
    }
    match (&found[..], wanted.parse::<usize>()) {
        (&[column], _) => Ok(column),
        (&[first, second, ..], _) => Err(Error::new(format!(
            "columns {} and {} are both named `{wanted}`",
            first + 1,
            second + 1
        ))
        .hint("choose by position, as in FILE:2,3")),
        (_, Ok(position)) if (1..=width).contains(&position) => Ok(position - 1),
        (_, Ok(position)) => Err(Error::new(format!(
            "there is no column {position}: the table has {}, counted from 1",
            count(width, "column")
        ))
        .hint("if the header names columns by numbers, pass `--header yes`")),
        _ => {
            let error = Error::new(format!("there is no column `{wanted}`"));
            let shown = list(names.iter().map(|name| name.escape_debug()));
            Err(match shown {
                _ if names.is_empty() => error,
                _ if shown.is_ascii() => error.hint(format!("the header has {shown}")),
                _ => error.hint(format!("the header has {shown}. If garbled, set `--encoding`")),
            })
        }
    }
}
