//! Encodes the cells of one column.

use std::borrow::Cow;
use std::collections::HashMap;

use sha2::{Digest, Sha256};
use tetrad_bytecode::{Cleaning, ColumnKind, Element, Endpoint, InputSpec};
use unicode_normalization::UnicodeNormalization;

use super::names::fold;
use super::numbers;
use super::sheet::{Decoding, Form, trim};
use crate::error::{Error, Result, Warning};
use crate::formats::date::{Date, DateFlaw, DateOrder, Spelt};
use crate::formats::number::{self, Encoder, Flaw, decimal_text, keyword};
use crate::formats::rounding::Rounding;
use crate::formats::table::{Mark, cell};
use crate::formats::target::Target;
use crate::wording::{count, list};

/// Flipped in each word of text.
pub const TOP_BIT: u64 = 1 << 63;

/// What was found out about the file.
#[derive(Clone, Copy)]
pub struct Habits {
    pub mark: Mark,
    pub order: DateOrder,
    pub decoding: Decoding,
}

pub struct ColumnEncoder<'a> {
    kind: &'a ColumnKind,
    spec: &'a InputSpec,
    habits: Habits,
    encoder: Encoder,
    rounding: Rounding,
    labels: HashMap<&'a str, usize>,
    /// `None` where several labels fold alike.
    folded_labels: HashMap<String, Option<usize>>,
    currency: &'static str,
    has_float_id: bool,
    buffer: String,
}

impl<'a> ColumnEncoder<'a> {
    pub fn new(kind: &'a ColumnKind, target: &Target<'a>, habits: Habits) -> ColumnEncoder<'a> {
        let (mut labels, mut folded_labels) = (HashMap::new(), HashMap::new());
        if let ColumnKind::Category(all) = kind {
            for (at, label) in all.iter().enumerate() {
                labels.insert(label.as_str(), at);
                folded_labels
                    .entry(fold(trim(label)))
                    .and_modify(|it| *it = None)
                    .or_insert(Some(at));
            }
        }
        ColumnEncoder {
            kind,
            spec: target.spec,
            habits,
            encoder: target.encoder,
            rounding: Rounding::with_columns(1, target),
            labels,
            folded_labels,
            currency: "",
            has_float_id: false,
            buffer: String::new(),
        }
    }

    /// The word for padding and for missing values.
    pub fn filler(&self) -> u64 {
        let word = if matches!(self.kind, ColumnKind::Text(_)) { i64::MIN } else { 0 };
        self.spec.range.map_or(word, |(low, high)| word.max(low).min(high)) as u64
    }

    /// Fills a row's words, unless the value is missing. Then the result is false.
    pub fn encode(&mut self, form: Form, text: &str, words: &mut [u64]) -> Result<bool> {
        let word = match (self.kind, form) {
            (_, Form::Null) => None,
            (_, Form::Unfit) => return Err(Error::new(text)),
            (&ColumnKind::Text(bytes), _) => return self.text(text, bytes, words).map(|()| true),
            (&ColumnKind::Id(cleaning), _) => self.id(form, text, cleaning)?,
            (ColumnKind::Category(labels), _) => self.category(form, text, labels)?,
            _ if is_failed_formula(text) => {
                return Err(Error::new("the value is a spreadsheet's error")
                    .hint("mend the formula, or empty the cell"));
            }
            _ if is_missing(text) => None,
            (ColumnKind::Date, _) => Some(self.date(text)?),
            _ => Some(self.number(form, text)?),
        };
        words.iter_mut().zip(word).for_each(|(slot, word)| *slot = word);
        Ok(word.is_some())
    }

    pub fn warning(&self, column: &str) -> Option<Warning> {
        let column = format!("column `{}`", column.escape_debug());
        if self.has_float_id {
            let warning = Warning::new(format!(
                "{column} has ids that are written as floats, like 12.0 or 1.2E+11, which will not \
                 match their plain digits"
            ));
            return Some(warning.hint("save the column as text"));
        }
        self.rounding.warning(|_| Some(column.clone()))
    }

    fn check_characters(&self, text: &str) -> Result<()> {
        match self.habits.decoding {
            Decoding::Guessed if !text.is_ascii() => Err(unknown_code_page()),
            Decoding::Replacing(name) if text.contains('\u{fffd}') => {
                Err(Error::new(format!("the text is not valid {name}"))
                    .hint("save the file as UTF-8, or set `--encoding`"))
            }
            _ => Ok(()),
        }
    }

    fn text(&self, text: &str, most: usize, words: &mut [u64]) -> Result<()> {
        self.check_characters(text)?;
        if text.len() > most {
            return Err(Error::new(format!(
                "the text is longer than the declared {} of UTF-8",
                count(most, "byte")
            ))
            .hint("shorten it, or declare a longer `text`"));
        }
        if text.contains('\0') {
            return Err(Error::new("the text has a NUL character"));
        }
        for (word, piece) in words.iter_mut().zip(text.as_bytes().chunks(8)) {
            *word = first_word(piece) ^ TOP_BIT;
        }
        Ok(())
    }

    fn id(&mut self, form: Form, text: &str, cleaning: Cleaning) -> Result<Option<u64>> {
        self.check_characters(text)?;
        // A run in the clear writes a stored id as its hash, and the next one reads that.
        if self.spec.from == Endpoint::Store
            && let Some(hex) = text.strip_prefix("0x").filter(|it| it.len() == 16)
            && let Ok(hash) = u64::from_str_radix(hex, 16)
        {
            return Ok(Some(hash));
        }
        let mut text = match form {
            Form::Number => Cow::from(digits(text).ok_or_else(|| {
                Error::new("the id is a float that is not whole, or may have lost digits")
                    .hint("save the column as text or as integers")
            })?),
            _ => Cow::from(text),
        };
        self.has_float_id |=
            (text.ends_with(".0") || text.contains("E+")) && number::is_decimal(&text);
        let normalise = |text: &mut Cow<str>| {
            if cleaning.normalise && !text.is_ascii() {
                *text = text.nfkc().collect::<String>().into();
            }
        };
        normalise(&mut text);
        if cleaning.fold_case {
            text = match text.is_ascii() {
                true => text.to_ascii_lowercase().into(),
                false => caseless::default_case_fold_str(&text).into(),
            };
            // Folding can take a composed letter apart.
            normalise(&mut text);
        }
        let text = if cleaning.trim { trim(&text) } else { &text };
        Ok((!text.is_empty()).then(|| first_word(&Sha256::digest(text))))
    }

    fn category(&self, form: Form, text: &str, labels: &[String]) -> Result<Option<u64>> {
        let text = if form == Form::Number { digits(text).unwrap_or(text) } else { text };
        let loosely = || self.folded_labels.get(&fold(trim(text))).copied().flatten();
        match self.labels.get(text).copied().or_else(loosely) {
            Some(at) => self.encoder.integer(at as u64).map(Some).map_err(|it| self.explain(it)),
            None if is_missing(text) && !is_failed_formula(text) => Ok(None),
            None => {
                self.check_characters(text)?;
                let labels = list(labels.iter().map(|it| it.escape_debug()));
                Err(Error::new(format!("the value is not one of the labels {labels}")))
            }
        }
    }

    fn date(&self, text: &str) -> Result<u64> {
        let spelt = Spelt::parse(text).map_err(DateFlaw::explain)?;
        let date = spelt.date(self.habits.order).map_err(|flaw| {
            match spelt.date(self.habits.order.other()) {
                Ok(_) => flaw
                    .explain()
                    .hint("it would be a date with its day and month the other way: see `--dates`"),
                Err(_) => flaw.explain(),
            }
        })?;
        self.encoder.integer(date.days()).map_err(|flaw| self.explain(flaw))
    }

    fn number(&mut self, form: Form, text: &str) -> Result<u64> {
        let (number, currency) = numbers::amount(text);
        let mark = if form == Form::Text { self.habits.mark } else { Mark::Point };
        let word = match (cell::plain(&number, mark, &mut self.buffer), self.kind) {
            (Some(number), &ColumnKind::Decimal(places)) => {
                numbers::decimal(&self.encoder, number, places, form)
            }
            (Some(number), _) => {
                self.rounding.observe(0, || number::size(number));
                self.encoder.text(number)
            }
            (None, ColumnKind::Decimal(_)) => {
                Err(keyword(&number).err().unwrap_or(Flaw::NotANumber))
            }
            (None, ColumnKind::Plain(Element::Bit)) => match &*number.to_ascii_lowercase() {
                "yes" | "y" | "t" => self.encoder.integer(1),
                "no" | "n" | "f" => self.encoder.integer(0),
                other => self.encoder.text(other),
            },
            (None, _) => keyword(&number).and_then(|value| self.encoder.integer(value)),
        };
        let word = word.map_err(|flaw| match flaw {
            Flaw::NotANumber
                if cell::plain(&number, mark.other(), &mut String::new()).is_some() =>
            {
                mark.mismatch()
            }
            Flaw::Empty => self.explain(Flaw::NotANumber),
            _ => self.explain(flaw),
        })?;
        if self.currency.is_empty() {
            self.currency = currency;
        } else if !currency.is_empty() && currency != self.currency {
            return Err(Error::new("the amount has another currency than those above it"));
        }
        Ok(word)
    }

    /// Speaks of dates and decimals, where the encoder knows only their words.
    fn explain(&self, flaw: Flaw) -> Error {
        let (low, high) = self.spec.range.unwrap_or((i64::MIN, i64::MAX));
        let show = |word: i64| match (self.kind, Date::from_days(word)) {
            (&ColumnKind::Decimal(places), _) => decimal_text(word.into(), places),
            (_, Some(date)) => date.to_string(),
            _ => word.to_string(),
        };
        match (flaw, self.kind) {
            (Flaw::OutOfRange, ColumnKind::Decimal(_) | ColumnKind::Date) => {
                let range = if self.spec.range.is_some() { "declared range" } else { "range" };
                Error::new(format!(
                    "the value is out of the {range} {}..={}",
                    show(low),
                    show(high)
                ))
            }
            (Flaw::Fraction, ColumnKind::Decimal(places)) => {
                Error::new(format!("the value has more decimal places than the declared {places}"))
                    .hint("round it, or declare more places")
            }
            _ => self.encoder.explain(flaw),
        }
    }
}

fn unknown_code_page() -> Error {
    Error::new("the text is ambiguous, as the file is not UTF-8 and does not name its encoding")
        .hint(
            "save the file as UTF-8, or pass its code page: `--encoding windows-1252` is that of \
         western Europe and the Americas",
        )
}

/// Unlike `#N/A`, these hide a value that should be there.
fn is_failed_formula(text: &str) -> bool {
    trim(text).starts_with('#') && trim(text).ends_with(['!', '?'])
}

fn is_missing(text: &str) -> bool {
    let text = trim(text);
    matches!(keyword(text), Err(Flaw::Empty | Flaw::Missing)) || ["NaT", "\\N"].contains(&text)
}

/// The digits of a whole number. pandas makes floats of a column of integers that has a gap.
fn digits(number: &str) -> Option<&str> {
    let whole = number.strip_suffix(".0").filter(|it| it.len() <= 15).unwrap_or(number);
    whole.bytes().all(|it| it.is_ascii_digit() || it == b'-').then_some(whole)
}

/// Up to eight bytes, big-endian, padded with zeros.
fn first_word(bytes: &[u8]) -> u64 {
    u64::from_be_bytes(std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0)))
}
