//! NumPy's 16-byte `longdouble`. A file does not say which machine's it holds: x86's 80 bits and six
//! bytes of leftovers, an IEEE 128-bit float, or a pair of doubles. Only the first is read.

use super::number::{Encoder, Flaw};
use crate::error::{Error, Result};

const BIAS: i32 = 16383;
const SPECIAL: i32 = 0x7fff;
/// A little beyond the exponents of a double. Other bits in an exponent's place seldom fall within.
const USUAL: std::ops::RangeInclusive<i32> = BIAS - 1100..=BIAS + 1100;

fn x86_parts(bits: u128) -> (u64, i32) {
    (bits as u64, (bits >> 64) as i32 & SPECIAL)
}

pub fn encode(bits: u128, to: &Encoder) -> Result<u64, Flaw> {
    match x86_parts(bits) {
        (0x8000_0000_0000_0000, SPECIAL) => Err(Flaw::Infinite),
        (_, SPECIAL) => Err(Flaw::Missing),
        (mantissa, exponent) => to.binary(bits >> 79 & 1 == 1, mantissa, exponent - BIAS - 63),
    }
}

/// The size, roughly. It is not zero unless the value is.
pub fn size(bits: u128) -> f64 {
    let (mantissa, exponent) = x86_parts(bits);
    mantissa as f64 * 2f64.powi((exponent - BIAS - 63).max(-1000))
}

/// What the elements so far say about the machine that wrote them.
#[derive(Default)]
pub struct Origin {
    has_ieee_number: bool,
    is_not_ieee: bool,
}

impl Origin {
    /// Refuses at once what no x86 wrote.
    pub fn examine(&mut self, bytes: &[u8]) -> Result<()> {
        for bits in bytes.as_chunks().0.iter().map(|&raw| u128::from_le_bytes(raw)) {
            let (mantissa, exponent) = x86_parts(bits);
            let is_normal = mantissa >> 63 == 1 && exponent >= *USUAL.start();
            if !is_normal && (mantissa, exponent) != (0, 0) {
                return Err(foreign("is"));
            }
            let ieee_exponent = (bits >> 112) as i32 & SPECIAL;
            let is_number = USUAL.contains(&ieee_exponent) || ieee_exponent == SPECIAL;
            self.has_ieee_number |= is_number;
            // An IEEE number whose low bits are zero passes for an x86 zero, however small it is.
            self.is_not_ieee |= !is_number && mantissa != 0;
        }
        Ok(())
    }

    pub fn conclude(self) -> Result<()> {
        if self.has_ieee_number && !self.is_not_ieee { Err(foreign("may be")) } else { Ok(()) }
    }
}

fn foreign(is: &str) -> Error {
    Error::new(format!(
        "the array's `longdouble` {is} of another kind than x86's, such as 128-bit IEEE"
    ))
    .hint("save `array.astype('float64')`, on the machine that made it")
}
