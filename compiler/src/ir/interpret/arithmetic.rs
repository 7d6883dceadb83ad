//! What operations do to one element. Each gives its wrapped result, and whether that is valid.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use super::{Rounding, Settings};
use crate::ir::{BinaryOp, Elem};

/// An encoded `fix`, and a product before its truncation, stay below this in size.
pub(crate) const LIMIT: i64 = 1 << 62;

pub(super) fn fits(exact: i128) -> bool {
    exact.unsigned_abs() < LIMIT as u128
}

pub(super) fn checked(exact: i128) -> (i64, bool) {
    (exact as i64, fits(exact))
}

fn real(word: i64) -> f64 {
    f64::from_bits(word as u64)
}

fn real_word(real: f64) -> i64 {
    real.to_bits() as i64
}

pub(super) struct Arithmetic {
    pub frac_bits: u32,
    rounding: Rounding,
    seed: u64,
    /// Made on first use, which keeps constant folding cheap.
    rng: Option<ChaCha8Rng>,
    /// The sizes of all secret values that were truncated, added up.
    truncated: f64,
}

impl Arithmetic {
    pub fn new(frac_bits: u32, settings: &Settings) -> Arithmetic {
        let Settings { rounding, seed, .. } = *settings;
        Arithmetic { frac_bits, rounding, seed, rng: None, truncated: 0.0 }
    }

    pub fn free_truncation_risk(&self) -> f64 {
        (self.truncated / 64_f64.exp2()).min(1.0)
    }

    pub fn random(&mut self) -> i64 {
        self.rng.get_or_insert_with(|| ChaCha8Rng::seed_from_u64(self.seed)).next_u64() as i64
    }

    /// Rounds `floor + remainder / divisor`, where the fraction is below 1.
    fn round(&mut self, floor: i128, remainder: u128, divisor: u128) -> i128 {
        let up = match self.rounding {
            Rounding::Nearest => 2 * remainder + (floor & 1) as u128 > divisor,
            Rounding::Random => {
                let wide =
                    u128::from(self.random() as u64) << 64 | u128::from(self.random() as u64);
                wide % divisor < remainder
            }
        };
        floor + i128::from(up)
    }

    fn shift_rounding(&mut self, exact: i128, shift: u32) -> i128 {
        self.round(exact >> shift, exact as u128 & ((1 << shift) - 1), 1 << shift)
    }

    /// A truncation is `at_risk` if a secure run may make it a free one.
    pub fn truncate(&mut self, exact: i128, shift: u32, at_risk: bool) -> (i64, bool) {
        if at_risk {
            self.truncated += (exact as i64).unsigned_abs() as f64;
        }
        (self.shift_rounding(exact, shift) as i64, fits(exact))
    }

    fn fits_product(&self, rounded: i128) -> bool {
        rounded.unsigned_abs() < (LIMIT >> self.frac_bits) as u128
    }

    /// Multiplies by the exact value of the `f64`.
    fn scale(&mut self, x: i64, factor: f64, secret: bool) -> (i64, bool) {
        if secret && factor.fract() != 0.0 {
            self.truncated += x.unsigned_abs() as f64;
        }
        let biased = (factor.to_bits() >> 52 & 0x7ff) as i32;
        let size = i128::from(factor.to_bits() & ((1 << 52) - 1) | u64::from(biased > 0) << 52);
        let product = i128::from(x) * if factor < 0.0 { -size } else { size };
        let exponent = biased.max(1) - 1075;
        let result = match exponent {
            ..0 => self.shift_rounding(product, exponent.unsigned_abs().min(126)),
            _ => product.saturating_mul(1 << exponent.min(126)),
        };
        (result as i64, factor.is_finite() && self.fits_product(result))
    }

    fn divide(&mut self, a: i64, b: i64) -> (i64, bool) {
        if b == 0 {
            return (0, true);
        }
        let dividend = (i128::from(a) << self.frac_bits) * i128::from(b.signum());
        let divisor = i128::from(b.unsigned_abs());
        let (floor, remainder) = (dividend.div_euclid(divisor), dividend.rem_euclid(divisor));
        let quotient = self.round(floor, remainder as u128, divisor as u128);
        (quotient as i64, self.fits_product(quotient))
    }

    #[inline]
    pub fn binary(
        &mut self,
        op: BinaryOp,
        elems: (Elem, Elem),
        secret: bool,
        (a, b): (i64, i64),
    ) -> (i64, bool) {
        use BinaryOp::*;
        let (wide_a, wide_b) = (i128::from(a), i128::from(b));
        let word = match (op, elems) {
            (Add, (Elem::Fix, _)) => return checked(wide_a + wide_b),
            (Sub, (Elem::Fix, _)) => return checked(wide_a - wide_b),
            (Mul, (Elem::Fix, Elem::Int)) => return checked(wide_a * wide_b),
            (Mul, (Elem::Fix, Elem::Real)) => return self.scale(a, real(b), secret),
            (Mul, (Elem::Fix, _)) => return self.truncate(wide_a * wide_b, self.frac_bits, secret),
            (Div, (Elem::Fix, _)) => return self.divide(a, b),

            (Add, (Elem::Real, _)) => real_word(real(a) + real(b)),
            (Sub, (Elem::Real, _)) => real_word(real(a) - real(b)),
            (Mul, (Elem::Real, _)) => real_word(real(a) * real(b)),
            (Div, (Elem::Real, _)) if real(b) == 0.0 => 0,
            (Div, (Elem::Real, _)) => real_word(real(a) / real(b)),
            (Less, (Elem::Real, _)) => i64::from(real(a) < real(b)),
            (Equal, (Elem::Real, _)) => i64::from(real(a) == real(b)),

            (Add, _) => a.wrapping_add(b),
            (Sub, _) => a.wrapping_sub(b),
            (Mul, _) => a.wrapping_mul(b),
            (Div, _) if b == 0 => 0,
            (Div, _) => a.wrapping_div(b),
            (Rem, _) if b == 0 => a,
            (Rem, _) => a.wrapping_rem(b),
            (Shl, _) => a << (b & 63),
            (Shr, _) => a >> (b & 63),
            (And, _) => a & b,
            (Xor, _) => a ^ b,
            (Less, _) => i64::from(a < b),
            (Equal, _) => i64::from(a == b),
        };
        (word, true)
    }

    pub fn cast(&self, from: Elem, to: Elem, x: i64) -> (i64, bool) {
        let one = (1_u64 << self.frac_bits) as f64;
        match (from, to) {
            (Elem::Int | Elem::Bit, Elem::Fix) => checked(i128::from(x) << self.frac_bits),
            (Elem::Int | Elem::Bit, Elem::Real) => (real_word(x as f64), true),
            (Elem::Fix, Elem::Int) => (x >> self.frac_bits, true),
            (Elem::Fix, Elem::Real) => (real_word(x as f64 / one), true),
            (Elem::Real, Elem::Int) => (real(x).floor() as i64, true),
            (Elem::Real, Elem::Fix) => {
                let rounded = (real(x) * one).round();
                (rounded as i64, rounded.abs() < LIMIT as f64)
            }
            _ => (x, true),
        }
    }
}
