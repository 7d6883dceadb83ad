//! Products of a secret with reals that are not rounded: in `@`, as a divisor, or chosen by a secret.
//!
//! The exact product is wider than a word. So the secret is cut into *limbs*, and each real into
//! whole *digits*, all so narrow that their sums of products fit. The smaller the secret is known to
//! be, the fewer there are: with one of each, this is one product and one truncation.

use tetrad_bytecode::Layout;

use super::{Graph, Result, Tensor};
use crate::ir::{BinaryOp, Elem, Op};

/// The digits that are dropped add up to less than 2^-GUARD of a last place.
const GUARD: u32 = 4;
/// The guard grows by as much as this, where that takes no further digit.
const SPARE_GUARD: u32 = 6;
const MOST_LIMBS: u32 = 8;
/// Rounding a narrower digit would eat the guard.
const FEWEST_PLACES: u32 = 8;
/// The digits of a larger table are left to the passes, which fold them only once.
const MOST_FOLDED: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Product,
    /// Exact where the quotient is a `fix`.
    Quotient,
    /// `secret @ reals`.
    SecretFirst,
    /// `reals @ secret`.
    RealsFirst,
}

/// A product that awaits the digits of its reals.
pub struct Scaling {
    form: Form,
    /// The secret's words, as a `fix`.
    words: Tensor,
    /// By which the reals must be multiplied to stand for the same product.
    unit: f64,
    /// The smallest tensor that the words are a view of, and the views from there.
    source: Tensor,
    views: Vec<Layout>,
    cut: Cut,
}

#[derive(Clone, Copy)]
struct Cut {
    limbs: u32,
    /// The bits in a limb.
    width: u32,
    /// The fractional digits for each limb.
    digits: u32,
    /// The bits in a digit.
    places: u32,
}

impl Cut {
    /// The cut with the fewest truncations, for sums of `terms` products with words up to `2^bits`.
    fn cheapest(bits: u32, terms: usize, inputs: usize, outputs: usize) -> Cut {
        let of = |limbs: u32| {
            let width = bits.div_ceil(limbs);
            let growth = width + (terms * limbs as usize).next_power_of_two().ilog2();
            let room = 61_u32.saturating_sub(growth).max(1);
            let digits = (growth + GUARD).div_ceil(room);
            let places = room.min((growth + GUARD + SPARE_GUARD).div_ceil(digits));
            Cut { limbs, width, digits, places }
        };
        let cost = |cut: &Cut| inputs * (cut.limbs as usize - 1) + outputs * cut.digits as usize;
        let cuts = (1..MOST_LIMBS).map(of).filter(|cut| cut.places >= FEWEST_PLACES);
        cuts.min_by_key(cost).unwrap_or(of(MOST_LIMBS))
    }
}

impl Graph {
    /// `x` times or over public reals. The result has this many elements.
    pub(super) fn scaled(
        &mut self,
        form: Form,
        x: &Tensor,
        reals: &Tensor,
        elements: usize,
    ) -> Result<Tensor> {
        let scaling = self.scaling(form, x, elements)?;
        let digits = self.digits(&scaling, reals)?;
        self.apply(&scaling, &digits)
    }

    /// Prepares a product of an `int` or `fix`, whose result has this many elements.
    pub fn scaling(&mut self, form: Form, x: &Tensor, elements: usize) -> Result<Scaling> {
        let x = self.encoded(x)?;
        let (words, unit) = match x.elem {
            Elem::Int => (self.reinterpret(&x)?, self.scale()),
            _ => (x.clone(), 1.0),
        };
        let terms = match form {
            Form::Product | Form::Quotient => 1,
            Form::SecretFirst => x.shape[x.rank() - 1],
            Form::RealsFirst => x.shape[x.rank().saturating_sub(2)],
        };
        let bits = self.magnitude(&x)?.clamp(2, 1 << 62).next_power_of_two().ilog2();
        let (source, views) = self.behind_views(&x);
        let cut = Cut::cheapest(bits, terms, source.elements(), elements);
        Ok(Scaling { form, words, unit, source, views, cut })
    }

    /// Looks through broadcasts and windows, so that no element is cut twice.
    fn behind_views(&self, x: &Tensor) -> (Tensor, Vec<Layout>) {
        let (mut smallest, mut views, mut needed) = (x.clone(), Vec::new(), 0);
        let mut next = x.node();
        while let Some(node) = next.map(|value| &self.program[value])
            && let (Op::View(layout), &[source]) = (&node.op, &node.args[..])
        {
            views.push(layout.clone());
            if self.program[source].ty.elements() < smallest.elements() {
                (smallest, needed) = (self.tensor(source), views.len());
            }
            next = Some(source);
        }
        views.truncate(needed);
        views.reverse();
        (smallest, views)
    }

    /// The whole part of the reals, and then for each limb the whole part and the digits of what is
    /// left of them at its weight. A sum of reals has the sum of their digits.
    pub fn digits(&mut self, scaling: &Scaling, reals: &Tensor) -> Result<Vec<Tensor>> {
        let mut reals = self.convert(reals, Elem::Real)?;
        if reals.elements() > MOST_FOLDED {
            reals = self.unfolded(&reals)?;
        }
        if scaling.form != Form::Quotient {
            return self.digits_of(scaling, &reals);
        }
        let [high, low] = self.wide_inverse(&reals)?;
        let (high, low) = (self.digits_of(scaling, &high)?, self.digits_of(scaling, &low)?);
        high.iter().zip(&low).map(|(a, b)| self.primitive(BinaryOp::Add, a, b)).collect()
    }

    fn digits_of(&mut self, scaling: &Scaling, reals: &Tensor) -> Result<Vec<Tensor>> {
        let Cut { limbs, width, digits, places } = scaling.cut;
        let mut all = Vec::new();
        let mut next_digit = |this: &mut Self, rest: &Tensor, weight: f64| {
            let scaled = this.primitive(BinaryOp::Mul, rest, &Tensor::real(weight))?;
            let nudged = this.primitive(BinaryOp::Add, &scaled, &Tensor::real(0.5))?;
            let digit = this.convert(&nudged, Elem::Int)?;
            let taken = this.convert(&digit, Elem::Real)?;
            all.push(digit);
            this.primitive(BinaryOp::Sub, &scaled, &taken)
        };
        let fraction = next_digit(self, reals, scaling.unit)?;
        for limb in 0..limbs {
            let mut rest = next_digit(self, &fraction, f64::from(limb * width).exp2())?;
            for _ in 0..digits {
                rest = next_digit(self, &rest, f64::from(places).exp2())?;
            }
        }
        Ok(all)
    }

    /// `1 / x` as a sum of two reals, since one has fewer bits than a word. Halves of reals multiply
    /// without rounding, which gives the first one's error.
    fn wide_inverse(&mut self, x: &Tensor) -> Result<[Tensor; 2]> {
        let inverse = self.primitive(BinaryOp::Div, &Tensor::real(1.0), x)?;
        let ([high, _], halves) = (self.halves(&inverse)?, self.halves(x)?);
        let mut error = Tensor::real(1.0);
        for half in &halves {
            let product = self.primitive(BinaryOp::Mul, &high, half)?;
            error = self.primitive(BinaryOp::Sub, &error, &product)?;
        }
        Ok([high, self.primitive(BinaryOp::Div, &error, x)?])
    }

    /// Veltkamp's split of a real into two of 26 bits.
    fn halves(&mut self, x: &Tensor) -> Result<[Tensor; 2]> {
        let spread = self.primitive(BinaryOp::Mul, x, &Tensor::real(27_f64.exp2() + 1.0))?;
        let excess = self.primitive(BinaryOp::Sub, &spread, x)?;
        let high = self.primitive(BinaryOp::Sub, &spread, &excess)?;
        let low = self.primitive(BinaryOp::Sub, x, &high)?;
        Ok([high, low])
    }

    /// Finishes the product. The digits may be secret.
    pub fn apply(&mut self, scaling: &Scaling, digits: &[Tensor]) -> Result<Tensor> {
        let Cut { places, digits: count, .. } = scaling.cut;
        let times = |this: &mut Self, x: &Tensor, digit: &Tensor| match scaling.form {
            Form::Product | Form::Quotient => this.primitive(BinaryOp::Mul, x, digit),
            Form::SecretFirst => this.matmul(x, digit),
            Form::RealsFirst => this.matmul(digit, x),
        };
        let limbs = self.limbs(scaling)?;
        let mut sum = Tensor::int(0);
        for level in (0..=count as usize).rev() {
            sum = match level {
                0 if scaling.form == Form::Quotient => self.nearest(&sum, places)?,
                _ => self.truncate(&sum, places)?,
            };
            for (limb, own) in limbs.iter().zip(digits[1..].chunks(count as usize + 1)) {
                let product = times(self, limb, &own[level])?;
                sum = self.primitive(BinaryOp::Add, &sum, &product)?;
            }
        }
        // As a `fix`, so that a run in the clear sees it overflow.
        let whole = times(self, &scaling.words, &digits[0])?;
        let rest = self.reinterpret(&sum)?;
        self.primitive(BinaryOp::Add, &whole, &rest)
    }

    /// Lowest first.
    fn limbs(&mut self, scaling: &Scaling) -> Result<Vec<Tensor>> {
        let Scaling { source, views, cut: Cut { limbs, width, .. }, .. } = scaling;
        let mut rest = if source.is_fix() { self.reinterpret(source)? } else { source.clone() };
        let mut all = Vec::new();
        for _ in 1..*limbs {
            let (upper, remainder) = self.with_remainder(&rest, *width)?;
            all.push(remainder);
            rest = upper;
        }
        all.push(rest);
        let viewed =
            |limb| views.iter().try_fold(limb, |x, view| self.view(&x, view.clone(), None));
        all.into_iter().map(viewed).collect()
    }

    /// A truncation and what it leaves. That is small for any word, even one that is too large to
    /// truncate, since a wrong truncation is off by a multiple of 2^(64 - shift).
    fn with_remainder(&mut self, x: &Tensor, shift: u32) -> Result<(Tensor, Tensor)> {
        let upper = self.truncate(x, shift)?;
        let taken = self.primitive(BinaryOp::Mul, &upper, &Tensor::int(1 << shift))?;
        let remainder = self.primitive(BinaryOp::Sub, x, &taken)?;
        Ok((upper, self.assume(&remainder, -(1 << shift), (1 << shift) - 1)?))
    }

    /// `x / 2^shift`, rounded so that an error of less than 1/4 leaves a whole result unchanged.
    fn nearest(&mut self, x: &Tensor, shift: u32) -> Result<Tensor> {
        let quarters = self.truncate(x, shift - 2)?;
        let nudged = self.primitive(BinaryOp::Add, &quarters, &Tensor::int(2))?;
        let (upper, remainder) = self.with_remainder(&nudged, 2)?;
        let went_up = self.primitive(BinaryOp::Less, &remainder, &Tensor::int(0))?;
        let went_up = self.convert(&went_up, Elem::Int)?;
        self.primitive(BinaryOp::Sub, &upper, &went_up)
    }
}
