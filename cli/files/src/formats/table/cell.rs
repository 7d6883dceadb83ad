//! Numbers as spreadsheets write them: with a decimal comma, or with their digits in groups.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::formats::number::{Flaw, is_decimal, keyword};

/// The decimal mark. It is parsed from its name or its character.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mark {
    /// As in 1.5.
    Point,
    /// As in 1,5.
    Comma,
}

impl FromStr for Mark {
    type Err = Error;

    fn from_str(text: &str) -> Result<Mark, Error> {
        match text.to_ascii_lowercase().as_str() {
            "point" | "." => Ok(Mark::Point),
            "comma" | "," => Ok(Mark::Comma),
            _ => Err(Error::new("it must be one of `point`, `comma`")),
        }
    }
}

impl Mark {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Mark::Point => "point",
            Mark::Comma => "comma",
        }
    }

    pub(crate) fn other(self) -> Mark {
        match self {
            Mark::Point => Mark::Comma,
            Mark::Comma => Mark::Point,
        }
    }

    /// For a value like `1,234` with this mark.
    pub(crate) fn ambiguity(self) -> Error {
        let name = self.name();
        Error::new(format!("the value is ambiguous, as its {name} may mark decimals or thousands"))
            .hint("pass `--decimal point` or `--decimal comma`")
    }

    /// For a value with the other mark, in a table with this one.
    pub(crate) fn mismatch(self) -> Error {
        let (this, other) = (self.name(), self.other().name());
        Error::new(format!(
            "the value is written for a decimal {other}, but the table has a decimal {this}"
        ))
    }

    pub(crate) fn symbol(self) -> char {
        match self {
            Mark::Point => '.',
            Mark::Comma => ',',
        }
    }
}

/// Spells a cell with a decimal point and no grouping, if it is a number under this mark.
pub fn plain<'a>(cell: &'a str, mark: Mark, buffer: &'a mut String) -> Option<&'a str> {
    if (mark == Mark::Point || !cell.contains('.')) && is_decimal(cell) {
        return Some(cell);
    }
    let unsigned = cell.strip_prefix(['-', '+', '\u{2212}']).unwrap_or(cell);
    let (whole, fraction) = unsigned.split_once(mark.symbol()).unwrap_or((unsigned, ""));
    buffer.clear();
    buffer.push_str(&cell[..cell.len() - unsigned.len()]);
    let spacers = [mark.other().symbol(), ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '\u{2019}'];
    match whole.chars().find(|c| spacers.contains(c)) {
        Some(spacer) if !is_grouped(whole, spacer) => return None,
        Some(spacer) => buffer.extend(whole.split(spacer)),
        None => buffer.push_str(whole),
    }
    buffer.push('.');
    buffer.push_str(fraction);
    is_decimal(buffer).then_some(buffer)
}

/// In threes, or as in India: in twos before the last three.
fn is_grouped(whole: &str, spacer: char) -> bool {
    let groups = || whole.split(spacer);
    let mut lengths = groups().map(str::len);
    let (Some(first), Some(3)) = (lengths.next(), lengths.next_back()) else { return false };
    groups().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()))
        && !whole.starts_with('0')
        && (1..=3).contains(&first)
        && (lengths.clone().all(|len| len == 3) || first < 3 && lengths.all(|len| len == 2))
}

/// What one cell says about its table's decimal mark.
pub enum Evidence {
    Nothing,
    Only(Mark),
    /// Its one mark, like that of `1,234`, could be decimal or could group digits.
    Either(Mark),
}

pub fn evidence(cell: &str, buffer: &mut String) -> Evidence {
    if !cell.bytes().any(|byte| byte == b'.' || byte == b',') {
        return Evidence::Nothing;
    }
    match [Mark::Point, Mark::Comma].map(|mark| plain(cell, mark, buffer).is_some()) {
        [true, true] if cell.contains('.') => Evidence::Either(Mark::Point),
        [true, true] => Evidence::Either(Mark::Comma),
        [true, false] => Evidence::Only(Mark::Point),
        [false, true] => Evidence::Only(Mark::Comma),
        [false, false] => Evidence::Nothing,
    }
}

/// Whether a cell is data, good or bad, rather than a name.
pub fn is_value(cell: &str) -> bool {
    [Mark::Point, Mark::Comma].iter().any(|&mark| plain(cell, mark, &mut String::new()).is_some())
        || !matches!(keyword(cell), Err(Flaw::NotANumber | Flaw::Empty))
}
