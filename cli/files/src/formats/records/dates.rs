//! Which of day and month comes first in a column of dates.

use super::sheet::{Cells, Sheet};
use crate::error::{Error, Result};
use crate::formats::date::{DateOrder, Spelt};

/// A date that can be read in only one way decides. `None` if the order makes no difference.
pub fn order(sheet: &Sheet, cells: &Cells, column: &str) -> Result<Option<DateOrder>> {
    let (mut day_first, mut month_first, mut doubt) = (None, None, None);
    // Dates that start with their year say nothing, and most do.
    let starts_with_year = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count() > 2;
    for (row, (_, text)) in cells.iter().enumerate().filter(|(_, it)| !starts_with_year(it.1)) {
        let Ok(spelt) = Spelt::parse(text) else { continue };
        let first = match (spelt.date(DateOrder::DayFirst), spelt.date(DateOrder::MonthFirst)) {
            (Ok(_), Err(_)) => &mut day_first,
            (Err(_), Ok(_)) => &mut month_first,
            (Ok(one), Ok(other)) if one != other => &mut doubt,
            _ => continue,
        };
        first.get_or_insert(row);
    }
    match (day_first, month_first, doubt) {
        (Some(one), Some(other), _) => Err(Error::new(format!(
            "{}: the date has its day first, but that of {} has its month first",
            sheet.place(one, column),
            sheet.row_name(other)
        ))
        .hint("save dates as YYYY-MM-DD")),
        (Some(_), None, _) => Ok(Some(DateOrder::DayFirst)),
        (None, Some(_), _) => Ok(Some(DateOrder::MonthFirst)),
        (None, None, Some(row)) => Err(Error::new(format!(
            "{}: the date is ambiguous, as its day or its month may come first",
            sheet.place(row, column)
        ))
        .hint("pass `--dates dmy` or `--dates mdy`")),
        (None, None, None) => Ok(None),
    }
}
