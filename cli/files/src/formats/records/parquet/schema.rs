//! The columns of a Parquet file, and what their bytes mean. The numbers are those of parquet.thrift.

use super::thrift::Value;
use crate::formats::date::Date;
use crate::formats::number::decimal_text;
use crate::formats::records::sheet::Form;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Physical {
    Boolean,
    Int32,
    Int64,
    Int96,
    Float,
    Double,
    Bytes,
    Fixed(usize),
}

impl Physical {
    pub fn width(self) -> Option<usize> {
        match self {
            Physical::Boolean | Physical::Bytes => None,
            Physical::Int32 | Physical::Float => Some(4),
            Physical::Int64 | Physical::Double => Some(8),
            Physical::Int96 => Some(12),
            Physical::Fixed(width) => Some(width),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Logical {
    Plain,
    Unsigned,
    Decimal(u32),
    Date,
    /// With this many ticks in a day.
    Timestamp(i128),
    Uuid,
}

pub struct Field {
    pub name: String,
    /// `None` if it is nested, or of a type that no table has.
    pub leaf: Option<Leaf>,
}

#[derive(Clone, Copy)]
pub struct Leaf {
    /// Its position among a row group's chunks.
    pub chunk: usize,
    pub physical: Physical,
    pub is_optional: bool,
    logical: Logical,
}

/// The top-level fields of a schema, which lists its tree depth first.
pub fn fields(elements: &[Value]) -> Option<Vec<Field>> {
    let (mut fields, mut chunk, mut nested) = (Vec::new(), 0, 0usize);
    for element in elements.get(1..)? {
        let children = element.size(5).unwrap_or(0);
        if nested == 0 {
            let name = String::from_utf8_lossy(element.bytes(4)?).into_owned();
            fields.push(Field { name, leaf: Leaf::of(element, chunk).filter(|_| children == 0) });
        }
        nested = nested.saturating_sub(1).checked_add(children)?;
        chunk += usize::from(children == 0 && element.int(1).is_some());
    }
    Some(fields)
}

impl Leaf {
    fn of(element: &Value, chunk: usize) -> Option<Leaf> {
        use Physical::*;
        const MILLIS: i128 = 86_400_000;
        let physical = match element.size(1)? {
            7 => Fixed(element.size(2).filter(|&width| width > 0)?),
            code => *[Boolean, Int32, Int64, Int96, Float, Double, Bytes].get(code)?,
        };
        let decimal = |scale: usize| (scale <= 76).then_some(Logical::Decimal(scale as u32));
        // The newer annotation, or else the older.
        let logical = match (element.field(10).and_then(|it| it.fields().first()), element.int(6)) {
            (Some((5, it)), _) => decimal(it.size(1)?)?,
            (None, Some(5)) => decimal(element.size(7).unwrap_or(0))?,
            (Some((6, _)), _) | (None, Some(6)) => Logical::Date,
            (Some((8, it)), _) => match it.field(2)?.fields().first()?.0 {
                unit @ 1..=3 => Logical::Timestamp(MILLIS * 1000i128.pow(unit as u32 - 1)),
                _ => return None,
            },
            (None, Some(9)) => Logical::Timestamp(MILLIS),
            (None, Some(10)) => Logical::Timestamp(MILLIS * 1000),
            (Some((10, it)), _) if it.int(2)? == 0 => Logical::Unsigned,
            (None, Some(11..=14)) => Logical::Unsigned,
            (Some((14, _)), _) => Logical::Uuid,
            (Some((1 | 4 | 10 | 11 | 12, _)), _) | (None, None | Some(0 | 4 | 15..=19 | 24)) => {
                Logical::Plain
            }
            _ => return None,
        };
        let is_optional = element.int(3).filter(|it| (0..=1).contains(it))? == 1;
        Some(Leaf { chunk, physical, is_optional, logical })
    }

    /// A value as a text file would have it.
    pub fn cell(&self, bytes: &[u8]) -> Option<(Form, String)> {
        use Physical::*;
        let unfit = |why: &str| (Form::Unfit, why.to_owned());
        let date = |ticks: i128, day: i128| match i64::try_from(ticks / day)
            .ok()
            .and_then(Date::from_days)
        {
            _ if ticks % day != 0 => unfit(
                "the timestamp has a time of day other than midnight (in UTC, if it has a zone)",
            ),
            Some(date) => (Form::Text, date.to_string()),
            None => unfit("the date is not in the years 1 to 9999"),
        };
        let little = |bytes: &[u8]| signed(bytes.iter().rev());
        Some(match (self.physical, self.logical) {
            (Boolean, _) => (Form::Text, (bytes == [1]).to_string()),
            (Int32 | Int64, Logical::Plain) => (Form::Exact, little(bytes)?.to_string()),
            (Int32 | Int64, Logical::Unsigned) => {
                (Form::Exact, signed([0].iter().chain(bytes.iter().rev()))?.to_string())
            }
            (Int32 | Int64, Logical::Decimal(scale)) => {
                (Form::Exact, decimal_text(little(bytes)?, scale))
            }
            (Int32, Logical::Date) => date(little(bytes)?, 1),
            (Int64, Logical::Timestamp(day)) => date(little(bytes)?, day),
            (Int96, _) => {
                // Nanoseconds, and then the Julian day.
                const DAY: i128 = 86_400_000_000_000;
                let (nanos, day) = bytes.split_at_checked(8)?;
                date((little(day)? - 2_440_588) * DAY + little(nanos)?, DAY)
            }
            (Float, _) => match f32::from_le_bytes(bytes.try_into().ok()?) {
                // From here on it lacks whole numbers, and an exponent keeps it from passing for one.
                large if large.abs() >= 16_777_216.0 => float(format!("{:e}", f64::from(large))),
                value => float(format!("{value:?}")),
            },
            (Double, _) => float(format!("{:?}", f64::from_le_bytes(bytes.try_into().ok()?))),
            (Bytes | Fixed(_), Logical::Decimal(scale)) => match signed(bytes.iter()) {
                Some(units) => (Form::Exact, decimal_text(units, scale)),
                None => unfit("the decimal has more than 38 digits"),
            },
            (Fixed(16), Logical::Uuid) => {
                let mut text = format!("{:032x}", u128::from_be_bytes(bytes.try_into().ok()?));
                [20, 16, 12, 8].into_iter().for_each(|at| text.insert(at, '-'));
                (Form::Text, text)
            }
            (Bytes | Fixed(_), Logical::Plain) => match str::from_utf8(bytes) {
                Ok(text) => (Form::Text, text.to_owned()),
                Err(_) => unfit("the text is not valid UTF-8"),
            },
            _ => return None,
        })
    }
}

fn float(text: String) -> (Form, String) {
    (if text == "NaN" { Form::Null } else { Form::Number }, text)
}

/// Two's complement, from the highest byte down.
fn signed<'a>(mut bytes: impl Iterator<Item = &'a u8>) -> Option<i128> {
    let first = i128::from(bytes.next()?.cast_signed());
    bytes.try_fold(first, |number, &byte| number.checked_mul(256)?.checked_add(byte.into()))
}
