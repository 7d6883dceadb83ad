//! Sums, products, truncations and quotients of words: in the ring, or as circuits.

use tetrad_bytecode::{BinaryOp, Kind, PartySet};

use super::convert::extended;
use super::library::Operand;
use super::{Form, Gate, Lowering, Result};
use crate::dag::Id;
use crate::ir::{Elem, Value};
use crate::options::Truncation;

/// Truncation is right for words below this size.
const LIMIT: u128 = 1 << 62;

/// A word that is yet to be divided by `2^shift`.
#[derive(Clone, Copy)]
pub(super) struct Unscaled {
    pub word: Id,
    pub shift: u32,
    /// Bounds its size.
    pub magnitude: u128,
}

/// A real factor as `whole + fraction / 2^shift`.
pub(super) struct Factor {
    pub whole: Id,
    pub fraction: Id,
    pub shift: u8,
}

impl Lowering<'_> {
    pub(super) fn add(&mut self, value: Value, subtract: bool, a: Value, b: Value) -> Result<Form> {
        if !self.mode.only_circuits {
            let (a, b) = (self.ring(a)?, self.ring(b)?);
            return Ok(Form::ring(if subtract { self.net.sub(a, b) } else { self.net.add(a, b) }));
        }
        let width = self.width(value);
        let (a, b) = (self.planes_extended(a, width)?, self.planes_extended(b, width)?);
        let planes = match subtract {
            true => self.library_circuit(
                "subtract",
                &[Operand::Wires(&a), Operand::Wires(&b), self.radix()],
            )?,
            false => self.add_planes(&a, &b)?,
        };
        Ok(self.word_from_planes(value, &planes))
    }

    pub(super) fn add_planes(&mut self, a: &[Id], b: &[Id]) -> Result<Vec<Id>> {
        self.library_circuit(
            "add",
            &[Operand::Wires(a), Operand::Wires(b), Operand::Bit(false), self.radix()],
        )
    }

    pub(super) fn multiply_planes(&mut self, a: &[Id], b: &[Id], width: usize) -> Result<Vec<Id>> {
        let exact = width.min(a.len() + b.len());
        let [a, b] = [a, b].map(|planes| &planes[..planes.len().min(exact)]);
        let [a, b] = self.factors(a, b);
        let product =
            self.library_circuit("multiply", &[a, b, Operand::Int(exact as i64), self.radix()])?;
        Ok(extended(&product, width))
    }

    /// The bits of `planes / 2^shift`, to the nearest.
    pub(super) fn round_planes(
        &mut self,
        value: Value,
        planes: &[Id],
        shift: usize,
    ) -> Result<Form> {
        if shift == 0 {
            return Ok(self.word_from_planes(value, planes));
        }
        let width = self.width(value);
        let planes = extended(planes, shift + width);
        let mut half = vec![self.net.splat(Kind::Bit, self.len(value), 0); width];
        half[0] = planes[shift - 1];
        let rounded = self.add_planes(&planes[shift..], &half)?;
        Ok(self.word_from_planes(value, &rounded))
    }

    /// The bits that a product of these two must drop.
    pub(super) fn product_shift(&self, a: Value, b: Value) -> u32 {
        if (self.elem(a), self.elem(b)) == (Elem::Fix, Elem::Fix) { self.frac_bits() } else { 0 }
    }

    pub(super) fn multiply(&mut self, value: Value, a: Value, b: Value) -> Result<Form> {
        if self.elem(b) == Elem::Real {
            let real = self.ring(b)?;
            if self.net.is_opened(real) {
                let x = self.ring(a)?;
                return Ok(Form::ring(self.times_opened_real(x, real)));
            }
            return self.multiply_by_real(value, a, b);
        }
        let shift = self.product_shift(a, b);
        if self.mode.only_circuits {
            let width = self.width(value) + shift as usize;
            let (a, b) = (self.planes(a)?, self.planes(b)?);
            let product = self.multiply_planes(&a, &b, width)?;
            return self.round_planes(value, &product, shift as usize);
        }
        for (flag, other) in [(a, b), (b, a)] {
            if let Some(bit) = self.as_flag(flag, shift as usize) {
                let (bit, other) = (self.ungarble(bit), self.ring(other)?);
                return Ok(Form::ring(self.net.inject(bit, other)));
            }
        }
        let plain = [self.scaled(a)?, self.scaled(b)?];
        let early =
            [(a, plain[0]), (b, plain[1])].map(|(x, plain)| self.unscaled(x).unwrap_or(plain));
        let fits = |[a, b]: [Unscaled; 2]| {
            a.magnitude.saturating_mul(b.magnitude) < LIMIT && a.shift + b.shift + shift <= 62
        };
        let choices = [early, [early[0], plain[1]], [plain[0], early[1]]];
        let fuses = shift > 0 && self.mode.fuses && self.cache.options.runs("fuse");
        let [a, b] = choices.into_iter().find(|&pair| fuses && fits(pair)).unwrap_or(plain);
        let word = self.net.mul(a.word, b.word);
        let magnitude = a.magnitude.saturating_mul(b.magnitude);
        Ok(self.rescale(Unscaled { word, shift: a.shift + b.shift + shift, magnitude }))
    }

    /// The bit of a word that is either 0 or `2^position`.
    fn as_flag(&self, value: Value, position: usize) -> Option<Id> {
        let planes = self.forms[value.index()].wires.as_ref()?;
        let mut others = planes.iter().enumerate().filter(|(i, _)| *i != position);
        let is_flag = planes.len() == position + 2 && others.all(|(_, &bit)| self.net.is_zero(bit));
        is_flag.then(|| planes[position])
    }

    fn scaled(&mut self, value: Value) -> Result<Unscaled> {
        let magnitude = self.range(value).magnitude().into();
        Ok(Unscaled { word: self.ring(value)?, shift: 0, magnitude })
    }

    /// A product before its truncation, if nothing else needs it truncated.
    pub(super) fn unscaled(&self, value: Value) -> Option<Unscaled> {
        self.forms[value.index()].unscaled.filter(|_| self.unit.uses[value.index()] == 1)
    }

    pub(super) fn rescale(&mut self, product: Unscaled) -> Form {
        self.rescale_by(product, self.cache.options.truncation)
    }

    fn rescale_by(&mut self, product: Unscaled, truncation: Truncation) -> Form {
        if product.shift == 0 {
            return Form::ring(product.word);
        }
        let one = self.net.splat_like(product.word, 1);
        let word = self.scale(product.word, one, product.shift as u8, truncation);
        Form { unscaled: Some(product), ..Form::ring(word) }
    }

    /// `x * factor / 2^shift`.
    fn scale(&mut self, x: Id, factor: Id, shift: u8, truncation: Truncation) -> Id {
        if shift == 0 || self.net.is_zero(factor) {
            self.net.mul(x, factor)
        } else if self.net.is_public(x) {
            self.scale_public(x, factor, shift)
        } else {
            self.net.gate(Gate::Scale(shift, truncation), &[x, factor], Kind::Word, PartySet::NONE)
        }
    }

    pub(super) fn multiply_by_real(&mut self, value: Value, x: Value, real: Value) -> Result<Form> {
        let real = self.ring(real)?;
        if self.mode.only_circuits && !self.is_public(x) {
            let Factor { whole, fraction, shift } = self.factor(real, self.range(x).magnitude());
            let (x, width) = (self.planes(x)?, self.width(value) + usize::from(shift));
            let zeros = vec![self.net.splat(Kind::Bit, self.len(value), 0); shift.into()];
            let whole = [zeros, self.net.planes(whole, 64)].concat();
            let fraction = extended(&self.net.planes(fraction, 64), whole.len());
            let mut factor = self.add_planes(&whole, &fraction)?;
            while factor.len() > 1 && factor[factor.len() - 1] == factor[factor.len() - 2] {
                factor.pop();
            }
            let product = self.multiply_planes(&x, &factor, width)?;
            return self.round_planes(value, &product, shift.into());
        }
        // One truncation serves a product and the factor after it.
        let x = match self.unscaled(x).filter(|_| self.cache.options.runs("fuse")) {
            Some(product) => product,
            None => self.scaled(x)?,
        };
        let real = self.net.with_constant(BinaryOp::RealMul, real, power_of_two(-(x.shift as i32)));
        let Factor { whole, fraction, shift } = self.factor(real, x.magnitude.min(LIMIT) as u64);
        let exact = self.net.mul(x.word, whole);
        let rest = self.scale(x.word, fraction, shift, self.cache.options.truncation);
        Ok(Form::ring(self.net.add(exact, rest)))
    }

    /// Splits a real with enough fractional bits to be right to the last place, for a multiplicand
    /// of this size. Fewer bits make the wrap term of a safe truncation cheaper.
    fn factor(&mut self, real: Id, magnitude: u64) -> Factor {
        const GUARD_BITS: u32 = 10;
        let Some(constant) = self.net.as_splat(real).map(f64::from_bits) else {
            return self.varying_factor(real);
        };
        let largest = (f64::from(62 - self.frac_bits()).exp2() / constant.abs()) as u64;
        let shift = (64 - magnitude.min(largest).leading_zeros() + GUARD_BITS).min(62);
        let fraction = (constant.fract() * f64::from(shift).exp2()).round() as i64;
        let spare = fraction.trailing_zeros().min(shift);
        Factor {
            whole: self.net.splat_like(real, constant.trunc() as i64 as u64),
            fraction: self.net.splat_like(real, (fraction >> spare) as u64),
            shift: (shift - spare) as u8,
        }
    }

    pub(super) fn truncate(&mut self, value: Value, shift: u32) -> Result<Form> {
        let x = self.node(value).args[0];
        if self.mode.only_circuits {
            let planes = self.planes(x)?;
            return self.round_planes(value, &planes, shift as usize);
        }
        let product = Unscaled { shift, ..self.scaled(x)? };
        // The library truncates words that are close to the limit, where free truncation would fail.
        Ok(match self.elem(value) {
            Elem::Fix => self.rescale(product),
            _ => self.rescale_by(product, Truncation::Safe),
        })
    }

    pub(super) fn fix_divide(&mut self, value: Value, a: Value, b: Value) -> Result<Form> {
        if !self.mode.only_circuits {
            let bound = self.range(value).magnitude().min(1 << (62 - self.frac_bits()));
            return self.call(value, "division", "fix_quotient", [a, b], &[bound]);
        }
        let (a, b, width) = (self.planes(a)?, self.planes(b)?, self.width(value) as i64);
        let operands = [Operand::Wires(&a), Operand::Wires(&b), Operand::Int(width), self.radix()];
        let quotient = self.library_circuit("fix_divide", &operands)?;
        Ok(self.word_from_planes(value, &quotient))
    }

    pub(super) fn int_divide(
        &mut self,
        value: Value,
        rem: bool,
        a: Value,
        b: Value,
    ) -> Result<Form> {
        if self.as_splat(b).is_some() && !self.mode.only_circuits {
            let quotient = self.call(value, "division", "int_quotient_by_constant", [a, b], &[])?;
            let Some(word) = quotient.ring.filter(|_| rem) else { return Ok(quotient) };
            let (a, b) = (self.ring(a)?, self.ring(b)?);
            let multiple = self.net.mul(word, b);
            return Ok(Form::ring(self.net.sub(a, multiple)));
        }
        let (a, b) = (self.planes(a)?, self.planes(b)?);
        let both = self
            .library_circuit("divide", &[Operand::Wires(&a), Operand::Wires(&b), self.radix()])?;
        let (quotient, remainder) = both.split_at(both.len() - a.len());
        Ok(self.word_from_planes(value, if rem { remainder } else { quotient }))
    }
}

pub(super) fn power_of_two(exponent: i32) -> u64 {
    f64::from(exponent).exp2().to_bits()
}
