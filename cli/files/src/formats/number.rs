//! Numbers to words and back, exactly: text never passes through a float.

use std::fmt::Write;

use tetrad_bytecode::{Element, InputSpec};

use crate::error::Error;

/// The largest `fix`, encoded.
const FIX_LIMIT: i64 = (1 << 62) - 1;

/// As many as the compiler allows. The arithmetic here has no room for many more.
const MAX_FRAC_BITS: u32 = 24;

pub fn check_frac_bits(frac_bits: u32) -> Result<(), Error> {
    if frac_bits > MAX_FRAC_BITS {
        return Err(Error::new(format!(
            "a `fix` has at most {MAX_FRAC_BITS} fractional bits, not {frac_bits}"
        )));
    }
    Ok(())
}

/// What is wrong with one value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flaw {
    Empty,
    NotANumber,
    /// NaN, or a word for a missing value.
    Missing,
    Infinite,
    Fraction,
    Complex,
    OutOfRange,
}

/// Encodes the values of one input.
#[derive(Clone, Copy, Debug)]
pub struct Encoder {
    element: Element,
    /// Zero unless the element is `fix`.
    frac_bits: u32,
    low: i64,
    high: i64,
    declared: bool,
}

impl Encoder {
    pub fn new(spec: &InputSpec, frac_bits: u32) -> Encoder {
        let (frac_bits, low, high) = match spec.element {
            Element::Int => (0, i64::MIN, i64::MAX),
            Element::Fix => (frac_bits, -FIX_LIMIT, FIX_LIMIT),
            Element::Bit => (0, 0, 1),
        };
        let (low, high) = spec.range.map_or((low, high), |(a, b)| (a.max(low), b.min(high)));
        Encoder { element: spec.element, frac_bits, low, high, declared: spec.range.is_some() }
    }

    pub fn frac_bits(&self) -> u32 {
        self.frac_bits
    }

    #[inline]
    fn bounded(&self, word: i128) -> Result<u64, Flaw> {
        match i64::try_from(word) {
            Ok(word) if self.low <= word && word <= self.high => Ok(word as u64),
            _ => Err(Flaw::OutOfRange),
        }
    }

    /// For integers of at most 64 bits and a sign.
    #[inline]
    pub fn integer(&self, value: impl Into<i128>) -> Result<u64, Flaw> {
        self.bounded(value.into() << (self.frac_bits % 32))
    }

    /// Rounds a `fix` to the nearest, halves away from zero, as the compiler rounds constants.
    #[inline]
    pub fn float(&self, value: f64) -> Result<u64, Flaw> {
        const BELOW_HALF: f64 = 0.5f64.next_down();
        const WORDS: std::ops::Range<f64> = i64::MIN as f64..-(i64::MIN as f64);
        let scaled = value * f64::from(1u32 << self.frac_bits);
        if !WORDS.contains(&scaled) {
            return Err(match value {
                _ if value.is_nan() => Flaw::Missing,
                _ if value.is_infinite() => Flaw::Infinite,
                _ => Flaw::OutOfRange,
            });
        }
        // The same as `f64::round`, which is a library call on baseline x86-64.
        let word = (scaled + BELOW_HALF.copysign(scaled)) as i64;
        if self.element != Element::Fix && word as f64 != scaled {
            return Err(Flaw::Fraction);
        }
        self.bounded(word.into())
    }

    /// [`Encoder::float`] for many ordinary `fix` values, without a branch so that it vectorises.
    /// If this returns false, they have to be taken one by one.
    #[inline]
    pub fn floats(&self, values: impl Iterator<Item = f64>, out: &mut [u64]) -> bool {
        // From here up floats are one apart, so adding this rounds, with halves to even.
        const WHOLE: f64 = (1u64 << 52) as f64;
        let (low, high) = (self.low.max(-1 << 51) as f64, self.high.min(1 << 51) as f64);
        let scale = f64::from(1u32 << self.frac_bits);
        let mut ordinary = self.element == Element::Fix;
        for (word, value) in out.iter_mut().zip(values) {
            let scaled = value * scale;
            ordinary &= (low <= scaled) & (scaled <= high);
            let rounded = scaled.abs() + WHOLE;
            let dropped_half = u64::from(scaled.abs() - (rounded - WHOLE) == 0.5);
            let size = rounded.to_bits().wrapping_sub(WHOLE.to_bits()).wrapping_add(dropped_half);
            let sign = (scaled.to_bits() >> 63).wrapping_neg();
            *word = (size ^ sign).wrapping_sub(sign);
        }
        ordinary
    }

    /// `mantissa * 2^exponent`, for floats wider than `f64`.
    pub fn binary(&self, negative: bool, mantissa: u64, exponent: i32) -> Result<u64, Flaw> {
        let (mantissa, shift) = (u128::from(mantissa), exponent + self.frac_bits as i32);
        let size = if shift >= 0 {
            mantissa << shift.min(63)
        } else {
            let dropped = shift.unsigned_abs().min(66);
            if self.element != Element::Fix && mantissa % (1 << dropped) != 0 {
                return Err(Flaw::Fraction);
            }
            (mantissa >> (dropped - 1)).div_ceil(2)
        } as i128;
        self.bounded(if negative { -size } else { size })
    }

    /// A number with a decimal point and no grouping, or `true` or `false`.
    pub fn text(&self, text: &str) -> Result<u64, Flaw> {
        match Decimal::parse(text) {
            Some(decimal) => self.decimal(&decimal),
            None => self.integer(keyword(text)?),
        }
    }

    /// A number like those of [`Encoder::text`], times 10^`places`.
    pub fn shifted(&self, text: &str, places: u32) -> Result<u64, Flaw> {
        let decimal = Decimal::parse(text).ok_or(Flaw::NotANumber)?;
        self.decimal(&Decimal {
            exponent: decimal.exponent.saturating_add(places.into()),
            ..decimal
        })
    }

    fn decimal(&self, decimal: &Decimal) -> Result<u64, Flaw> {
        // A halfway point has `frac_bits + 1` decimals, so later digits cannot change the rounding.
        let finest = 10u128.pow(self.frac_bits + 1);
        let (mut whole, mut numerator, mut denominator, mut exact) = (0u128, 0u128, 1u128, true);
        let mut before_point = (decimal.whole.len() as i64).saturating_add(decimal.exponent);
        for _ in before_point.max(-i64::from(self.frac_bits + 1))..0 {
            denominator *= 10;
        }
        for digit in decimal.whole.iter().chain(decimal.fraction).map(|digit| digit - b'0') {
            if before_point > 0 {
                whole = (whole * 10 + u128::from(digit)).min(1 << 64);
                before_point -= 1;
            } else {
                exact &= digit == 0;
                if denominator < finest {
                    numerator = numerator * 10 + u128::from(digit);
                    denominator *= 10;
                }
            }
        }
        for _ in 0..before_point.min(20) {
            whole = (whole * 10).min(1 << 64);
        }
        if !exact && self.element != Element::Fix {
            return Err(Flaw::Fraction);
        }
        let halves = if exact { 0 } else { (numerator << (self.frac_bits + 1)) / denominator };
        let size = ((whole << self.frac_bits) + halves.div_ceil(2)) as i128;
        self.bounded(if decimal.negative { -size } else { size })
    }

    /// Says what is wrong without giving the value, which is secret.
    pub fn explain(&self, flaw: Flaw) -> Error {
        let show = |word: i64| {
            let mut text = String::new();
            write_short(&mut text, self.element, self.frac_bits, word as u64);
            text
        };
        let fill = "fill it in, or leave the row out";
        match (flaw, self.element) {
            (Flaw::Empty, _) => Error::new("the cell is empty").hint(fill),
            (Flaw::Missing, _) => Error::new("the value is NaN or missing").hint(fill),
            (Flaw::Infinite, _) => Error::new("the value is infinite"),
            (Flaw::Complex, _) => Error::new("the value has an imaginary part"),
            (_, Element::Bit) => Error::new("a `bit` must be 0, 1, true or false"),
            (Flaw::NotANumber, _) => Error::new("the value is not a number"),
            (Flaw::Fraction, _) => Error::new("the value is a fraction, not an `int`")
                .hint("round it, or declare the input as `fix`"),
            (Flaw::OutOfRange, _) if self.declared => Error::new(format!(
                "the value is out of the declared range {}..={}",
                show(self.low),
                show(self.high)
            )),
            (Flaw::OutOfRange, Element::Int) => {
                Error::new("the value is out of range: an `int` has 64 bits, with the sign")
            }
            (Flaw::OutOfRange, Element::Fix) => Error::new(format!(
                "the value is out of range: a `fix` stays below 2^{} in size",
                62 - self.frac_bits
            ))
            .hint("scale the data down, or use fewer `--frac-bits`"),
        }
    }
}

/// The value of a word that stands where a number should.
pub fn keyword(text: &str) -> Result<u8, Flaw> {
    const MISSING: [&str; 9] =
        ["nan", "na", "n/a", "#n/a", "<na>", "null", "none", "#div/0!", "#value!"];
    let unsigned = text.trim_start_matches(['+', '-']);
    let among = |words: &[&str]| words.iter().any(|word| unsigned.eq_ignore_ascii_case(word));
    match text {
        "" => Err(Flaw::Empty),
        _ if text.eq_ignore_ascii_case("true") => Ok(1),
        _ if text.eq_ignore_ascii_case("false") => Ok(0),
        _ if among(&MISSING) => Err(Flaw::Missing),
        _ if among(&["inf", "infinity"]) => Err(Flaw::Infinite),
        _ => Err(Flaw::NotANumber),
    }
}

/// The size of a number that [`Encoder::text`] accepts, roughly.
pub fn size(text: &str) -> f64 {
    let unsigned = text.trim_start_matches(['+', '-', '\u{2212}']);
    unsigned.parse().unwrap_or_else(|_| keyword(text).map_or(0.0, f64::from))
}

pub fn is_decimal(text: &str) -> bool {
    Decimal::parse(text).is_some()
}

/// `whole.fraction * 10^exponent`, in ASCII digits.
struct Decimal<'a> {
    negative: bool,
    whole: &'a [u8],
    fraction: &'a [u8],
    exponent: i64,
}

impl Decimal<'_> {
    fn parse(text: &str) -> Option<Decimal<'_>> {
        let (negative, rest) = split_sign(text.as_bytes());
        let (whole, rest) = split_digits(rest);
        let (fraction, rest) = rest.strip_prefix(b".").map_or((&[][..], rest), split_digits);
        let exponent = match rest {
            [] => 0,
            [b'e' | b'E', rest @ ..] => {
                let (negative, rest) = split_sign(rest);
                let (digits @ [_, ..], []) = split_digits(rest) else { return None };
                let size = digits.iter().fold(0i64, |size, digit| {
                    size.saturating_mul(10).saturating_add(i64::from(digit - b'0'))
                });
                if negative { -size } else { size }
            }
            _ => return None,
        };
        (whole.len() + fraction.len() > 0).then_some(Decimal {
            negative,
            whole,
            fraction,
            exponent,
        })
    }
}

fn split_sign(text: &[u8]) -> (bool, &[u8]) {
    match text {
        // The second is U+2212, the typographic minus.
        [b'-', rest @ ..] | [0xe2, 0x88, 0x92, rest @ ..] => (true, rest),
        [b'+', rest @ ..] | rest => (false, rest),
    }
}

fn split_digits(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count())
}

/// `units` of a decimal place, with all the `places`.
pub fn decimal_text(units: i128, places: u32) -> String {
    let mut text = format!("{:01$}", units.unsigned_abs(), places as usize + 1);
    if places > 0 {
        text.insert(text.len() - places as usize, '.');
    }
    if units < 0 {
        text.insert(0, '-');
    }
    text
}

/// A `fix` with all its decimals, of which it has at most `frac_bits`, and at least one.
pub fn write_exact(out: &mut String, element: Element, frac_bits: u32, word: u64) {
    if element != Element::Fix {
        let _ = write!(out, "{}", word as i64);
        return;
    }
    let mask = (1 << frac_bits) - 1;
    let mut fraction = write_whole(out, frac_bits, word);
    loop {
        fraction *= 10;
        out.push(char::from(b'0' + (fraction >> frac_bits) as u8));
        fraction &= mask;
        if fraction == 0 {
            return;
        }
    }
}

/// A `fix` with the fewest decimals that encode to the same word, so an input of 0.1 shows as 0.1.
pub fn write_short(out: &mut String, element: Element, frac_bits: u32, word: u64) {
    if element != Element::Fix {
        return write_exact(out, element, frac_bits, word);
    }
    let fraction = u128::from(write_whole(out, frac_bits, word));
    for decimals in 1.. {
        let power = 10u128.pow(decimals as u32);
        let digits = ((2 * fraction * power) >> frac_bits).div_ceil(2);
        if ((digits << (frac_bits + 1)) / power).div_ceil(2) == fraction {
            let _ = write!(out, "{digits:0decimals$}");
            return;
        }
    }
}

/// Writes up to the point, and returns the bits that are left.
fn write_whole(out: &mut String, frac_bits: u32, word: u64) -> u64 {
    let size = (word as i64).unsigned_abs();
    let _ = write!(out, "{}{}.", if (word as i64) < 0 { "-" } else { "" }, size >> frac_bits);
    size & ((1 << frac_bits) - 1)
}
