//! From a file's cells to a table's tensors.

use std::collections::{BTreeMap, BTreeSet};

use tetrad_bytecode::{Column, ColumnKind, Interface, Table};

use super::column::{ColumnEncoder, Habits};
use super::sheet::Sheet;
use super::{dates, numbers};
use crate::error::{Error, Result, Warning};
use crate::formats::date::DateOrder;
use crate::formats::number::Encoder;
use crate::formats::table::{Dialect, Mark};
use crate::formats::target::Target;
use crate::wording::{count, list};

/// The values of an input table. It is not `Debug`, as they are secret.
#[non_exhaustive]
pub struct LoadedTable {
    /// The words of each of its tensors, by position among the interface's inputs.
    pub tensors: BTreeMap<usize, Vec<u64>>,
    /// What was detected about the file.
    pub note: String,
    /// What the user should check.
    pub warnings: Vec<Warning>,
}

pub fn table(
    mut sheet: Sheet,
    interface: &Interface,
    table: &Table,
    dialect: &Dialect,
) -> Result<LoadedTable> {
    check_rows(&sheet, table)?;
    let target = |input: usize| {
        let spec = &interface.inputs[input];
        Target { spec, encoder: Encoder::new(spec, interface.frac_bits), found: None }
    };
    let mark = dialect.decimal.map_or_else(|| numbers::mark(&sheet, table), |it| Ok(Some(it)))?;
    sheet.facts.extend(mark.map(|mark| format!("decimal {}", mark.name())));
    let mut tensors = BTreeMap::new();
    for (at, column) in table.columns.iter().enumerate() {
        let cells = std::mem::take(&mut sheet.columns[at]);
        let order = match (&column.kind, dialect.dates) {
            (ColumnKind::Date, None) => dates::order(&sheet, &cells, &column.name)?,
            _ => None,
        };
        sheet.facts.extend(
            order.map(|it| format!("{} in `{}`", it.describe(), column.name.escape_debug())),
        );
        let order = dialect.dates.or(order).unwrap_or(DateOrder::DayFirst);
        let habits = Habits { mark: mark.unwrap_or(Mark::Point), order, decoding: sheet.decoding };
        let values = target(column.values);
        let mut encoder = ColumnEncoder::new(&column.kind, &values, habits);
        let mut words = values.allocate()?;
        words.fill(encoder.filler());
        let mut known = column.known.map(|input| target(input).allocate()).transpose()?;
        let width = words.len() / table.rows.max(1);
        for (row, (form, text)) in cells.iter().enumerate() {
            let outcome = encoder.encode(form, text, &mut words[row * width..][..width]);
            let place = || sheet.place(row, &column.name);
            match (outcome.map_err(|error| error.at(place()))?, &mut known) {
                (is_known, Some(known)) => known[row] = is_known.into(),
                (true, None) => {}
                (false, None) => {
                    return Err(Error::new("the value is empty or missing")
                        .hint("fill it in, leave the row out, or declare the column `optional`")
                        .at(place()));
                }
            }
        }
        sheet.warnings.extend(encoder.warning(&column.name));
        tensors.insert(column.values, words);
        tensors.extend(column.known.zip(known));
    }
    check_keys(&sheet, table, &tensors)?;
    if let Some(present) = table.present {
        let mut words = target(present).allocate()?;
        words[..sheet.rows].fill(1);
        tensors.insert(present, words);
    }
    tensors.extend(table.whole.map(|whole| (whole, vec![1])));
    if sheet.blanks > 0 && table.columns.iter().all(|it| it.known.is_some()) {
        let warning = Warning::new(format!(
            "skipped {}, though every column is optional",
            count(sheet.blanks, "empty row")
        ));
        sheet
            .warnings
            .push(warning.hint("a row of missing values counts if its first cell is \"\""));
    }
    // A hidden count is a secret, and notes end up in logs.
    sheet.facts.extend(table.present.is_none().then(|| count(sheet.rows, "row")));
    Ok(LoadedTable { tensors, note: sheet.facts.join(", "), warnings: sheet.warnings })
}

fn check_rows(sheet: &Sheet, table: &Table) -> Result<()> {
    match (sheet.rows, table.rows, table.present) {
        (found, most, Some(_)) if found > most => {
            Err(Error::new(format!("it has more rows than the table's maximum of {most}")))
        }
        (found, declared, None) if found != declared => Err(Error::new(format!(
            "it has {}, but the table is declared with {declared}",
            count(found, "row")
        ))
        .hint("`table[..=N]` takes any number of rows up to N")),
        _ => Ok(()),
    }
}

fn check_keys(sheet: &Sheet, table: &Table, tensors: &BTreeMap<usize, Vec<u64>>) -> Result<()> {
    for key in table.columns.iter().flat_map(|it| &it.keys).collect::<BTreeSet<_>>() {
        let columns: Vec<&Column> =
            table.columns.iter().filter(|it| it.keys.contains(key)).collect();
        let values: Vec<_> = columns
            .iter()
            .map(|it| &tensors[&it.values])
            .map(|it| (it, it.len() / table.rows.max(1)))
            .collect();
        let key_of =
            |row: usize| values.iter().map(move |&(words, width)| &words[row * width..][..width]);
        let is_known =
            |&row: &usize| columns.iter().flat_map(|it| it.known).all(|it| tensors[&it][row] == 1);
        // The first word settles most comparisons.
        let first_word = |row| key_of(row).flatten().next().copied().unwrap_or(0);
        let mut rows: Vec<_> =
            (0..sheet.rows).filter(is_known).map(|row| (first_word(row), row)).collect();
        rows.sort_unstable_by(|a, b| {
            a.0.cmp(&b.0).then_with(|| key_of(a.1).cmp(key_of(b.1)).then(a.1.cmp(&b.1)))
        });
        let twins =
            rows.windows(2).filter(|it| it[0].0 == it[1].0 && key_of(it[0].1).eq(key_of(it[1].1)));
        if let Some((second, first)) = twins.map(|it| (it[1].1, it[0].1)).min() {
            let error = Error::new(format!(
                "{} and {} have the same {}, which is declared unique",
                sheet.row_name(first),
                sheet.row_name(second),
                list(columns.iter().map(|it| it.name.escape_debug()))
            ));
            let is_cleaned = |it: &&Column| matches!(it.kind, ColumnKind::Id(steps) if steps.names().count() > 0);
            return Err(match columns.iter().any(is_cleaned) {
                true => error.hint("ids are compared after the cleaning that the program declares"),
                false => error,
            });
        }
    }
    Ok(())
}
