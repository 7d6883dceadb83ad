//! Dates as days from 1970-01-01, and the ways that people spell them.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use tetrad_bytecode::ColumnKind;

use crate::error::Error;

/// How to read a date like 03/01/2024. It is parsed from `dmy` or `mdy`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum DateOrder {
    /// As 3 January.
    DayFirst,
    /// As 1 March.
    MonthFirst,
}

impl DateOrder {
    pub(crate) fn other(self) -> DateOrder {
        match self {
            DateOrder::DayFirst => DateOrder::MonthFirst,
            DateOrder::MonthFirst => DateOrder::DayFirst,
        }
    }

    pub(crate) fn describe(self) -> &'static str {
        match self {
            DateOrder::DayFirst => "day first",
            DateOrder::MonthFirst => "month first",
        }
    }
}

impl FromStr for DateOrder {
    type Err = Error;

    fn from_str(text: &str) -> Result<DateOrder, Error> {
        match text.to_ascii_lowercase().as_str() {
            "dmy" => Ok(DateOrder::DayFirst),
            "mdy" => Ok(DateOrder::MonthFirst),
            _ => Err(Error::new("it must be one of `dmy`, `mdy`")),
        }
    }
}

/// A day from 0001-01-01 to 9999-12-31, displayed like those. It is not `Debug`, as it may be secret.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Date(i64);

impl Date {
    /// The date this many days from 1970-01-01.
    pub fn from_days(days: i64) -> Option<Date> {
        (ColumnKind::DATES.0..=ColumnKind::DATES.1).contains(&days).then_some(Date(days))
    }

    /// The days from 1970-01-01.
    pub fn days(self) -> i64 {
        self.0
    }

    fn new(year: i64, month: i64, day: i64) -> Result<Date, DateFlaw> {
        let exists = (1..=9999).contains(&year) && (1..=12).contains(&month) && day >= 1;
        let date = exists.then(|| first_of(year, month) + day - 1);
        date.filter(|&date| date < first_of(year, month + 1)).map(Date).ok_or(DateFlaw::NoSuchDay)
    }
}

/// Month 13 is the next year's January.
fn first_of(year: i64, month: i64) -> i64 {
    // In years that start in March, the leap day comes last.
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 - 719_468
}

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let latest = 1972 + self.0 * 400 / 146_097;
        let year = (1..=latest).rfind(|&year| first_of(year, 1) <= self.0).unwrap_or(1);
        let month = (1..=12).rfind(|&month| first_of(year, month) <= self.0).unwrap_or(1);
        write!(f, "{year:04}-{month:02}-{:02}", self.0 - first_of(year, month) + 1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateFlaw {
    NotADate,
    NoSuchDay,
    ShortYear,
    Serial,
    Time,
}

impl DateFlaw {
    pub fn explain(self) -> Error {
        let message = match self {
            DateFlaw::NotADate => "the value is not a date",
            DateFlaw::NoSuchDay => return Error::new("the calendar has no such day"),
            DateFlaw::ShortYear => "the year has two digits, so its century is ambiguous",
            DateFlaw::Serial => {
                "the value is a number and not a date. Spreadsheets' serial numbers and \
                 timestamps count from different days"
            }
            DateFlaw::Time => {
                return Error::new("the date has a time of day other than midnight")
                    .hint("save the column without its times");
            }
        };
        Error::new(message).hint("save dates as YYYY-MM-DD")
    }
}

/// A date as far as its own cell tells.
pub enum Spelt {
    Sure(Date),
    /// A day and a month in either order, and the year.
    Unordered(i64, i64, i64),
}

impl Spelt {
    pub fn parse(text: &str) -> Result<Spelt, DateFlaw> {
        let text = text.to_lowercase();
        let text = without_time(&text)?;
        let (mut numbers, mut month) = (Vec::new(), None);
        for word in words(text) {
            if let Ok(number @ ..100_000_000i64) = word.parse() {
                numbers.push((number, word.len()));
            } else if word.starts_with(|it: char| it.is_ascii_digit()) {
                return Err(DateFlaw::Serial);
            } else if !is_filler(word) && month.replace(month_of(word)?).is_some() {
                return Err(DateFlaw::NotADate);
            }
        }
        let (year, month, day) = match (&numbers[..], month) {
            (&[(all, 8)], None) if (1000..3000).contains(&(all / 10_000)) => {
                (all / 10_000, all / 100 % 100, all % 100)
            }
            (&[(year, 4), (month, ..=2), (day, ..=2)], None) => (year, month, day),
            (&[(first, ..=2), (second, ..=2), (year, 4)], None) => {
                return Ok(Spelt::Unordered(first, second, year));
            }
            (&[(year, 4), (day, ..=2)] | &[(day, ..=2), (year, 4)], Some(month)) => {
                (year, month, day)
            }
            (&[(_, ..=2), (_, ..=2), (_, ..=2)], None) | (&[(_, ..=2), (_, ..=2)], Some(_)) => {
                return Err(DateFlaw::ShortYear);
            }
            _ if text.replace(',', ".").parse::<f64>().is_ok() => return Err(DateFlaw::Serial),
            _ => return Err(DateFlaw::NotADate),
        };
        Date::new(year, month, day).map(Spelt::Sure)
    }

    pub fn date(&self, order: DateOrder) -> Result<Date, DateFlaw> {
        match (self, order) {
            (&Spelt::Sure(date), _) => Ok(date),
            (&Spelt::Unordered(day, month, year), DateOrder::DayFirst)
            | (&Spelt::Unordered(month, day, year), DateOrder::MonthFirst) => {
                Date::new(year, month, day)
            }
        }
    }
}

/// The runs of digits, and of letters.
fn words(text: &str) -> impl Iterator<Item = &str> {
    let mut rest = text;
    std::iter::from_fn(move || {
        rest = rest.trim_start_matches(|it: char| !it.is_alphanumeric());
        let is_number = rest.chars().next()?.is_ascii_digit();
        let end = rest.find(|it: char| !it.is_alphanumeric() || it.is_ascii_digit() != is_number);
        let word;
        (word, rest) = rest.split_at(end.unwrap_or(rest.len()));
        Some(word)
    })
}

/// A time must be midnight. Its zone does not change the day that is written.
fn without_time(text: &str) -> Result<&str, DateFlaw> {
    let Some(colon) = text.find(':') else { return Ok(text) };
    let date = text[..colon].trim_end_matches(|it: char| it.is_ascii_digit());
    let time = text[date.len()..].split(['+', '-']).next().unwrap_or_default();
    let is_zero = |word: &str| word.bytes().all(|it| it == b'0');
    let mut parts = words(time);
    let is_midnight =
        parts.next().is_some_and(|it| is_zero(it) || it == "12" && time.contains("am"))
            && parts.all(|it| is_zero(it) || ["am", "z", "utc", "gmt"].contains(&it));
    match date.trim() {
        "" => Err(DateFlaw::NotADate),
        date if is_midnight => Ok(date),
        _ => Err(DateFlaw::Time),
    }
}

fn is_filler(word: &str) -> bool {
    const DAYS: [&str; 7] =
        ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
    ["t", "st", "nd", "rd", "th", "of", "de", "年", "月", "日"].contains(&word)
        || word.len() >= 3 && DAYS.iter().any(|day| day.starts_with(word))
}

/// The month whose English, German, French or Spanish name starts with this word in lower case.
pub fn month_of(word: &str) -> Result<i64, DateFlaw> {
    const NAMES: [&str; 12] = [
        "january janvier enero",
        "february février febrero",
        "march märz mrz mars marzo",
        "april avril abril",
        "may mai mayo",
        "june juni juin junio",
        "july juli juillet julio",
        "august août agosto",
        "september septembre septiembre",
        "october oktober octobre octubre",
        "november novembre noviembre",
        "december dezember décembre diciembre",
    ];
    let is_named = |names: &str| word.len() >= 3 && names.split(' ').any(|it| it.starts_with(word));
    let mut months = (1..).zip(NAMES).filter(|(_, names)| is_named(names));
    match (months.next(), months.next()) {
        (Some((month, _)), None) => Ok(month),
        _ => Err(DateFlaw::NotADate),
    }
}
