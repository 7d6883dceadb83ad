//! Changes of element type, asked for or implied.

use super::{Graph, Result, Tensor};
use crate::diagnostic::Fault;
use crate::ir::{Elem, Op};

/// No encoded `fix` constant is larger than this.
const FIX_LIMIT: f64 = (1u64 << 62) as f64;

impl Graph {
    pub fn scale(&self) -> f64 {
        (1u64 << self.frac_bits()) as f64
    }

    /// The same values as another element type. Nothing becomes a bit, and no secret a real.
    pub fn convert(&mut self, x: &Tensor, to: Elem) -> Result<Tensor> {
        if (x.elem, to) == (Elem::Real, Elem::Fix) {
            self.warn_if_lost(x);
        }
        self.cast(x, to)
    }

    /// Encodes reals, with no warning if they become 0.
    pub fn round_silently(&mut self, reals: &Tensor) -> Result<Tensor> {
        self.cast(reals, Elem::Fix)
    }

    fn cast(&mut self, x: &Tensor, to: Elem) -> Result<Tensor> {
        if x.elem == to || x.is_empty() {
            return Ok(Tensor { elem: to, ..x.clone() });
        }
        let (scale, shift, from) = (self.scale(), self.frac_bits(), x.elem);
        match (from, to) {
            (Elem::Bit, Elem::Real) => {
                let whole = self.convert(x, Elem::Int)?;
                return self.convert(&whole, to);
            }
            (Elem::Int | Elem::Real, Elem::Fix) => self.check_fits_fix(x)?,
            (Elem::Real, Elem::Int) => self.check_fits_int(x)?,
            _ => {}
        }
        self.elementwise(Op::Cast, to, [x], |[word]| match (from, to) {
            (Elem::Int | Elem::Bit, Elem::Fix) => word << shift,
            (Elem::Fix, Elem::Int) => (word as i64 >> shift) as u64,
            (Elem::Real, Elem::Int) => f64::from_bits(word).floor() as i64 as u64,
            (Elem::Real, Elem::Fix) => (f64::from_bits(word) * scale).round() as i64 as u64,
            (Elem::Int, Elem::Real) => (word as i64 as f64).to_bits(),
            (Elem::Fix, Elem::Real) => (word as i64 as f64 / scale).to_bits(),
            _ => word,
        })
    }

    fn check_fits_fix(&self, x: &Tensor) -> Result<()> {
        let (scale, bits) = (self.scale(), self.frac_bits());
        let mut values = x.stored().iter().map(|&word| match x.elem {
            Elem::Real => f64::from_bits(word),
            _ => word as i64 as f64,
        });
        if let Some(value) = values.find(|value| (value * scale).abs() > FIX_LIMIT) {
            return Err(self
                .fault("constant does not fit a `fix`", format!("{value:e} would overflow"))
                .explain(format!(
                    "With {bits} fractional bits, a `fix` stays below 2^{}.",
                    62 - bits
                ))
                .hint("Scale the data down, or lower `--frac-bits`."));
        }
        Ok(())
    }

    /// A tensor of weights is expected to have some that are tiny, so only a single value warns.
    fn warn_if_lost(&mut self, reals: &Tensor) {
        if let one @ [_] = reals.stored() {
            self.warn_if_any_is_lost(one);
        }
    }

    pub(super) fn warn_if_any_is_lost(&mut self, reals: &[u64]) {
        let (scale, bits) = (self.scale(), self.frac_bits());
        let mut values = reals.iter().map(|&word| f64::from_bits(word));
        if let Some(value) = values.find(|value| *value != 0.0 && (value * scale).round() == 0.0) {
            self.warn(
                self.fault("constant rounds to zero", format!("{value:e} becomes 0 here"))
                    .explain(format!("With {bits} fractional bits, the least step is {}.", 1.0 / scale))
                    .hint("Scale the data up, or raise `--frac-bits`. A factor or divisor is never rounded."),
            );
        }
    }

    /// Whether these are reals that the encoding may change.
    pub fn loses_by_rounding(&self, x: &Tensor) -> bool {
        let Some(mut value) = x.node().filter(|_| x.elem == Elem::Real) else {
            let changes = |&word: &u64| (f64::from_bits(word) * self.scale()).fract() != 0.0;
            return x.elem == Elem::Real && x.stored().iter().any(changes);
        };
        while let Op::View(_) = self.program[value].op {
            value = self.program[value].args[0];
        }
        match &self.program[value].op {
            Op::Const(data) => {
                self.loses_by_rounding(&Tensor::constant(x.elem, vec![], data.clone()))
            }
            op => *op != Op::Cast,
        }
    }

    fn check_fits_int(&self, x: &Tensor) -> Result<()> {
        let mut values = x.stored().iter().map(|&word| f64::from_bits(word));
        match values.find(|value| !(i64::MIN as f64..i64::MAX as f64).contains(value)) {
            None => Ok(()),
            Some(value) => Err(self
                .fault("constant does not fit an `int`", format!("{value:e} would overflow"))
                .hint("An `int` lies between -2^63 and 2^63 - 1.")),
        }
    }

    /// `x as fix`, which stays unrounded while it is public.
    pub fn as_fix(&mut self, x: &Tensor) -> Result<Tensor> {
        self.convert(x, if x.secret || x.elem == Elem::Fix { Elem::Fix } else { Elem::Real })
    }

    /// Rounds a real, and leaves any other tensor as it is.
    pub fn encoded(&mut self, x: &Tensor) -> Result<Tensor> {
        self.convert(x, if x.elem == Elem::Real { Elem::Fix } else { x.elem })
    }

    /// The element type that all can take without a cast, if there is one. `secret` says that they
    /// are about to meet a secret.
    pub fn common_elem(&self, all: &[&Tensor], secret: bool) -> Option<Elem> {
        let present = || all.iter().filter(|x| !x.is_empty());
        let first = present().next().or(all.first())?.elem;
        let elem = if present().all(|x| x.elem == first) {
            first
        } else if !present().all(|x| x.is_fix() || self.serves_as_fix(x)) {
            return None;
        } else if present().any(|x| x.elem == Elem::Real) {
            Elem::Real
        } else {
            Elem::Fix
        };
        let rounded = elem == Elem::Real && (secret || present().any(|x| x.secret));
        Some(if rounded { Elem::Fix } else { elem })
    }

    /// Brings two tensors to one element type. `verb` says what is done with them, for the error.
    pub fn unify(&mut self, a: &Tensor, b: &Tensor, verb: &str) -> Result<[Tensor; 2]> {
        let elem = self.common_elem(&[a, b], false).ok_or_else(|| self.mixed(a, b, verb))?;
        Ok([self.convert(a, elem)?, self.convert(b, elem)?])
    }

    /// The same for two tensors that are chosen from. `secret` says that a secret chooses.
    pub fn unify_options(
        &mut self,
        a: &Tensor,
        b: &Tensor,
        secret: bool,
        verb: &str,
    ) -> Result<[Tensor; 2]> {
        let elem = self.common_elem(&[a, b], secret).ok_or_else(|| self.mixed(a, b, verb))?;
        Ok([self.convert_option(a, elem)?, self.convert_option(b, elem)?])
    }

    pub fn mixed(&self, a: &Tensor, b: &Tensor, verb: &str) -> Box<Fault> {
        let fault = self.fault("mismatched types", format!("cannot {verb} `{a}` and `{b}`"));
        if a.elem == Elem::Bit || b.elem == Elem::Bit {
            fault.hint("A bit becomes a number with `as int`, and a number a bit with `!= 0`. The bits are `true` and `false`.")
        } else {
            fault
                .explain("A secret `int` is never taken as a `fix` unasked, since it may not fit.")
                .hint("Cast one side, with `as fix` or `as int`.")
        }
    }
}
