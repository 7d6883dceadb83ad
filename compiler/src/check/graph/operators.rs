//! The language's operators, in terms of the IR's.

use tetrad_bytecode::{BinaryOp as WordOp, scalar};

use super::{Form, Graph, Result, Tensor};
use crate::diagnostic::Fault;
use crate::ir::{BinaryOp, Elem, Op};
use crate::syntax::ast::Operator;

/// Folds as the VM computes. `elem` is that of the first operand.
fn fold(op: BinaryOp, elem: Elem, a: u64, b: u64) -> u64 {
    let word_op = match (op, elem) {
        (BinaryOp::Add, Elem::Real) => WordOp::RealAdd,
        (BinaryOp::Sub, Elem::Real) => return (f64::from_bits(a) - f64::from_bits(b)).to_bits(),
        (BinaryOp::Mul, Elem::Real) => WordOp::RealMul,
        (BinaryOp::Div, Elem::Real) => WordOp::RealDiv,
        (BinaryOp::Less, Elem::Real) => WordOp::RealLess,
        (BinaryOp::Equal, Elem::Real) => WordOp::RealEqual,
        (BinaryOp::Add, _) => WordOp::Add,
        (BinaryOp::Sub, _) => WordOp::Sub,
        (BinaryOp::Mul, _) => WordOp::Mul,
        (BinaryOp::Div, _) => WordOp::Div,
        (BinaryOp::Rem, _) => WordOp::Rem,
        (BinaryOp::Shl, _) => WordOp::Shl,
        (BinaryOp::Shr, _) => WordOp::Shr,
        (BinaryOp::And, _) => WordOp::And,
        (BinaryOp::Xor, _) => WordOp::Xor,
        (BinaryOp::Less, _) => WordOp::Less,
        (BinaryOp::Equal, _) => WordOp::Equal,
    };
    scalar::binary(word_op, a, b)
}

/// Whether a product with the inverses of these known reals is exact wherever the quotient is a `fix`.
/// So it is for powers of two, and for the likes of 0.001. Beyond 2^62, only 0 has a quotient.
fn inverts_exactly(divisors: &Tensor) -> bool {
    let exact = |&word: &u64| {
        let inverse = f64::from_bits(word).abs().recip();
        let is_whole = inverse.fract() == 0.0 && inverse < 32_f64.exp2();
        word << 12 == 0 || is_whole || !(f64::MIN_POSITIVE.sqrt()..62_f64.exp2()).contains(&inverse)
    };
    divisors.stored().iter().all(exact)
}

impl Graph {
    /// One of the IR's operations, on element types that it takes. A product or quotient of two
    /// public `fix` values comes here as reals.
    pub fn primitive(&mut self, op: BinaryOp, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        let elem = if matches!(op, BinaryOp::Less | BinaryOp::Equal) { Elem::Bit } else { a.elem };
        match (a.scalar(), b.scalar()) {
            (Some(x), Some(y)) => self.finite(Tensor::splat(elem, vec![], fold(op, a.elem, x, y))),
            _ => self.elementwise(Op::Binary(op), elem, [a, b], |[x, y]| fold(op, a.elem, x, y)),
        }
    }

    pub fn binary(&mut self, op: Operator, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        use Operator::*;
        self.check_operands(op, a, b)?;
        match op {
            Add => self.unified(BinaryOp::Add, a, b, "add"),
            Sub => self.unified(BinaryOp::Sub, a, b, "subtract"),
            Mul => self.multiply(a, b),
            Div => self.divide(a, b),
            MatMul => self.matmul(a, b),
            Rem => self.primitive(BinaryOp::Rem, a, b),
            Shl => self.primitive(BinaryOp::Shl, a, b),
            Shr => self.primitive(BinaryOp::Shr, a, b),
            And | AndThen => self.unified(BinaryOp::And, a, b, "combine"),
            Xor => self.unified(BinaryOp::Xor, a, b, "combine"),
            Or | OrElse => {
                let (a, b) = (self.not(a)?, self.not(b)?);
                let neither = self.unified(BinaryOp::And, &a, &b, "combine")?;
                self.not(&neither)
            }
            NotEqual if a.elem == Elem::Bit => self.unified(BinaryOp::Xor, a, b, "compare"),
            Equal if a.elem == Elem::Bit => self.negated(NotEqual, a, b),
            Equal => self.unified(BinaryOp::Equal, a, b, "compare"),
            NotEqual => self.negated(Equal, a, b),
            Less => self.unified(BinaryOp::Less, a, b, "compare"),
            Greater => self.unified(BinaryOp::Less, b, a, "compare"),
            LessEqual => self.negated(Greater, a, b),
            GreaterEqual => self.negated(Less, a, b),
        }
    }

    fn check_operands(&self, op: Operator, a: &Tensor, b: &Tensor) -> Result<()> {
        use Operator::*;
        let any_bit = a.elem == Elem::Bit || b.elem == Elem::Bit;
        let any_fix = a.is_fix() || b.is_fix();
        let hint = match op {
            AndThen | OrElse if a.elem != Elem::Bit || b.elem != Elem::Bit => {
                "`&&` and `||` take bits. Compare a number first, as in `x != 0`."
            }
            AndThen | OrElse | Equal | NotEqual => return Ok(()),
            And | Or | Xor if any_fix => {
                "Bitwise operators take `int` or `bit`. `raw(x)` is the encoding of a `fix`."
            }
            And | Or | Xor => return Ok(()),
            Mul if any_bit => "To keep a value where a bit is set, write `if b { x } else { 0 }`.",
            _ if any_bit => {
                "Bits take `&`, `|`, `^`, `!`, `==` and `!=`. To count or order them, cast with `as int`."
            }
            Shl | Shr if any_fix => {
                "Only an `int` shifts. Multiply or divide a `fix` by a power of two."
            }
            Rem if any_fix => "Only an `int` has a remainder. `as int` rounds a `fix` down.",
            _ => return Ok(()),
        };
        let symbol = op.symbol();
        Err(self
            .fault(format!("`{symbol}` does not take these types"), format!("`{a}` {symbol} `{b}`"))
            .hint(hint))
    }

    fn unified(&mut self, op: BinaryOp, a: &Tensor, b: &Tensor, verb: &str) -> Result<Tensor> {
        if a.elem == b.elem {
            return self.primitive(op, a, b);
        }
        let [a, b] = self.unify(a, b, verb)?;
        self.primitive(op, &a, &b)
    }

    fn negated(&mut self, op: Operator, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        let opposite = self.binary(op, a, b)?;
        self.not(&opposite)
    }

    pub fn not(&mut self, x: &Tensor) -> Result<Tensor> {
        let ones = match x.elem {
            Elem::Bit => 1,
            Elem::Int => u64::MAX,
            _ => return Err(self.unary_fault("!", x).hint("`!` takes a `bit` or an `int`.")),
        };
        self.primitive(BinaryOp::Xor, x, &Tensor::splat(x.elem, x.shape.clone(), ones))
    }

    pub fn negate(&mut self, x: &Tensor) -> Result<Tensor> {
        if x.elem == Elem::Bit {
            return Err(self
                .unary_fault("-", x)
                .hint("`!` flips a bit, and `as int` makes it a number."));
        }
        self.primitive(BinaryOp::Sub, &Tensor::zeros(x.elem, x.shape.clone()), x)
    }

    fn unary_fault(&self, symbol: &str, x: &Tensor) -> Box<Fault> {
        self.fault(format!("`{symbol}` does not take this type"), format!("{symbol} `{x}`"))
    }

    fn multiply(&mut self, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        if a.elem == Elem::Int && b.elem == Elem::Int {
            return self.primitive(BinaryOp::Mul, a, b);
        }
        self.common_shape(&[a, b])?;
        // The IR wants the `fix` first, and of two the secret one.
        let (a, b) =
            if a.is_fix() && (a.secret || !b.is_fix() || !b.secret) { (a, b) } else { (b, a) };
        let (a, b) = match (a.elem, b.elem) {
            (Elem::Fix, Elem::Int) => (a.clone(), b.clone()),
            (Elem::Real, Elem::Int) if b.secret && self.encodes_exactly(a) => {
                (self.encoded(a)?, b.clone())
            }
            (Elem::Real, Elem::Int) if b.secret => (self.as_fix(b)?, a.clone()),
            _ => (self.factor(a)?, self.factor(b)?),
        };
        self.primitive(BinaryOp::Mul, &a, &b)
    }

    /// A public factor is a real, so that it loses nothing to the encoding.
    fn factor(&mut self, x: &Tensor) -> Result<Tensor> {
        self.convert(x, if x.secret { Elem::Fix } else { Elem::Real })
    }

    fn encodes_exactly(&self, real: &Tensor) -> bool {
        let is_whole = |encoded: f64| encoded.fract() == 0.0 && encoded.abs() < 1e18;
        real.known().is_some()
            && real.stored().iter().all(|&word| is_whole(f64::from_bits(word) * self.scale()))
    }

    fn divide(&mut self, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        if a.elem == Elem::Int && b.elem == Elem::Int {
            return self.primitive(BinaryOp::Div, a, b);
        }
        if self.common_elem(&[a, b], false).is_none() {
            return Err(self.mixed(a, b, "divide"));
        }
        if b.secret {
            let (a, b) = (self.convert(a, Elem::Fix)?, self.convert(b, Elem::Fix)?);
            return self.primitive(BinaryOp::Div, &a, &b);
        }
        let (a, b) = (self.factor(a)?, self.factor(b)?);
        if !a.secret {
            return self.primitive(BinaryOp::Div, &a, &b);
        }
        let inverse = self.primitive(BinaryOp::Div, &Tensor::real(1.0), &b)?;
        let elements = self.admit(&self.common_shape(&[&a, &b])?)?;
        if elements == 0 || inverse.known().is_some() && inverts_exactly(&b) {
            return self.primitive(BinaryOp::Mul, &a, &inverse);
        }
        self.scaled(Form::Quotient, &a, &b, elements)
    }
}
