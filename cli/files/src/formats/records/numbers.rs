//! Numbers in a table's cells: their decimal mark, their currency, and exact decimals.

use std::borrow::Cow;

use tetrad_bytecode::{ColumnKind, Element, Table};

use super::sheet::{Form, Sheet, trim};
use crate::error::Result;
use crate::formats::number::{Encoder, Flaw};
use crate::formats::table::cell::{Evidence, evidence};
use crate::formats::table::{Mark, Separator};

/// Each comes before any that is a part of it.
const CURRENCIES: [&str; 27] = [
    "US$", "R$", "$", "€", "£", "¥", "￥", "₹", "₩", "₽", "₺", "₪", "zł", "Kč", "kr.", "kr", "USD",
    "EUR", "GBP", "CHF", "JPY", "CAD", "AUD", "INR", "SEK", "NOK", "DKK",
];

/// Takes a cell apart into its number and its currency, which is empty if it has none. Accountants'
/// `(5)` and `5-` are -5.
pub fn amount(cell: &str) -> (Cow<'_, str>, &'static str) {
    let cell = trim(cell);
    if cell.bytes().all(|it| it.is_ascii_digit() || it == b'.' || it == b',') {
        return (cell.into(), "");
    }
    let (outer, rest) = without_minus(cell);
    let without =
        |sign: &'static str| Some((rest.strip_prefix(sign).or(rest.strip_suffix(sign))?, sign));
    let (rest, currency) = CURRENCIES.into_iter().find_map(without).unwrap_or((rest, ""));
    match (outer, without_minus(trim(rest))) {
        (false, (false, number)) => (number.into(), currency),
        (true, (true, _)) => (cell.into(), ""),
        (_, (_, number)) => (format!("-{number}").into(), currency),
    }
}

fn without_minus(text: &str) -> (bool, &str) {
    let bracketed = text.strip_prefix('(').and_then(|it| it.strip_suffix(')'));
    let rest = bracketed.or(text.strip_prefix(['-', '\u{2212}'])).or(text.strip_suffix('-'));
    (rest.is_some(), trim(rest.unwrap_or(text)))
}

/// The first cell that can be read in only one way decides. `None` if no cell has a mark.
pub fn mark(sheet: &Sheet, table: &Table) -> Result<Option<Mark>> {
    let (mut assumed, mut doubt, mut buffer) = (None, None, String::new());
    for (column, cells) in table.columns.iter().zip(&sheet.columns) {
        let has_three_places = match column.kind {
            ColumnKind::Plain(element) => element == Element::Fix,
            ColumnKind::Decimal(places) => places >= 3,
            _ => continue,
        };
        // Where a point groups digits, spreadsheets do not separate by commas.
        let is_point_likely = match sheet.separator {
            None | Some(Separator::Comma) => true,
            Some(Separator::Semicolon) => false,
            Some(_) => has_three_places,
        };
        for (row, (_, text)) in cells.iter().enumerate().filter(|(_, it)| it.0 == Form::Text) {
            match evidence(&amount(text).0, &mut buffer) {
                Evidence::Only(mark) => return Ok(Some(mark)),
                Evidence::Either(Mark::Point) if is_point_likely => assumed = Some(Mark::Point),
                Evidence::Either(mark) => doubt = doubt.or(Some((mark, row, &column.name))),
                Evidence::Nothing => {}
            }
        }
    }
    let Some((mark, row, column)) = doubt else { return Ok(assumed) };
    Err(mark.ambiguity().at(sheet.place(row, column)))
}

/// The units of a decimal. Further places are refused, unless they are a binary float's noise.
pub fn decimal(encoder: &Encoder, number: &str, places: u32, form: Form) -> Result<u64, Flaw> {
    match encoder.shifted(number, places) {
        Err(Flaw::Fraction) if form != Form::Exact => {
            encoder.shifted(&without_noise(number, places).ok_or(Flaw::Fraction)?, places)
        }
        units => units,
    }
}

/// Noise fills a double's digits, and is a tiny part of a unit.
fn without_noise(number: &str, places: u32) -> Option<String> {
    let mantissa = number.split(['e', 'E']).next()?;
    let digits = mantissa.trim_matches(['-', '+', '0', '.']).bytes().filter(u8::is_ascii_digit);
    let value: f64 = number.parse().ok()?;
    let rounded = format!("{value:.*}", places as usize);
    let (error, unit) = ((value - rounded.parse::<f64>().ok()?).abs(), 0.1f64.powi(places as i32));
    let step = value.abs() * f64::EPSILON;
    let is_noise =
        digits.count() >= 15 && step < unit / 100.0 && error <= (2.0 * step).max(unit / 1e6);
    is_noise.then_some(rounded)
}
