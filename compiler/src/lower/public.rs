//! Operations on words that everyone knows: what follows from loop counters, and a trusted party's
//! whole computation.

use tetrad_bytecode::{BinaryOp, Kind, UnaryOp};

use super::arithmetic::{Factor, power_of_two};
use super::{Form, Lowering, Result};
use crate::dag::{Id, Local};
use crate::ir::{self, Elem, Op, Value};

const SIGN: u64 = 1 << 63;

impl Lowering<'_> {
    pub(super) fn public(&mut self, value: Value) -> Result<Form> {
        let node = self.node(value);
        let args: Vec<Id> = node.args.iter().map(|&arg| self.whole(arg)).collect::<Result<_>>()?;
        let result = match node.op {
            Op::MatMul => return self.matmul(value),
            Op::Sum(axis) if node.ty.elem != Elem::Real => return self.sum(value, axis),
            Op::Sum(axis) => self.sum_reals(args[0], self.shape(node.args[0]), axis),
            Op::Binary(ir::BinaryOp::Mul)
                if (node.ty.elem, self.elem(node.args[1])) == (Elem::Fix, Elem::Real) =>
            {
                return self.multiply_by_real(value, node.args[0], node.args[1]);
            }
            Op::Binary(op) => {
                self.public_binary(op, [node.args[0], node.args[1]], args[0], args[1])
            }
            Op::Select => self.net.select(args[0], args[1], args[2]),
            Op::Truncate(shift) => self.round(args[0], shift),
            _ => self.public_cast(args[0], self.elem(node.args[0]), node.ty.elem),
        };
        Ok(Form::whole(node.ty.elem, result))
    }

    fn public_binary(&mut self, op: ir::BinaryOp, operands: [Value; 2], a: Id, b: Id) -> Id {
        use ir::BinaryOp::*;
        let machine_op = match (op, self.elem(operands[0])) {
            (Sub, Elem::Real) => {
                let negated = self.net.with_constant(BinaryOp::Xor, b, SIGN);
                return self.net.binary(BinaryOp::RealAdd, a, negated);
            }
            (Mul, Elem::Fix) => {
                let product = self.net.mul(a, b);
                return self.round(product, self.product_shift(operands[0], operands[1]));
            }
            (Add, Elem::Real) => BinaryOp::RealAdd,
            (Mul, Elem::Real) => BinaryOp::RealMul,
            (Div, Elem::Real) => BinaryOp::RealDiv,
            (Less, Elem::Real) => BinaryOp::RealLess,
            (Equal, Elem::Real) => BinaryOp::RealEqual,
            (Div, Elem::Fix) => BinaryOp::FixDiv(self.frac_bits() as u8),
            _ => int_op(op),
        };
        self.net.binary(machine_op, a, b)
    }

    fn public_cast(&mut self, x: Id, from: Elem, to: Elem) -> Id {
        let frac_bits = self.frac_bits();
        match (from, to) {
            _ if from == to => x,
            (Elem::Bit, _) => {
                let word = self.net.unary(UnaryOp::Widen, x);
                self.public_cast(word, Elem::Int, to)
            }
            (Elem::Int, Elem::Fix) => self.net.with_constant(BinaryOp::Shl, x, frac_bits.into()),
            (Elem::Fix, Elem::Int) => self.net.with_constant(BinaryOp::Shr, x, frac_bits.into()),
            (Elem::Real, Elem::Int) => self.net.unary(UnaryOp::FloorReal, x),
            (Elem::Real, _) => self.real_to_fixed(x, frac_bits),
            (_, _) => {
                let real = self.net.unary(UnaryOp::IntToReal, x);
                let exponent = if from == Elem::Fix { -(frac_bits as i32) } else { 0 };
                self.net.with_constant(BinaryOp::RealMul, real, power_of_two(exponent))
            }
        }
    }

    fn real_to_fixed(&mut self, real: Id, frac_bits: u32) -> Id {
        let scaled =
            self.net.with_constant(BinaryOp::RealMul, real, power_of_two(frac_bits as i32));
        self.net.unary(UnaryOp::RoundReal, scaled)
    }

    fn sum_reals(&mut self, reals: Id, shape: &[usize], axis: usize) -> Id {
        let mut layout = tetrad_bytecode::Layout::row_major(shape);
        let summed = layout.axes.remove(axis);
        let mut sum = self.net.view(reals, &layout, None);
        for _ in 1..summed.size {
            layout.offset += summed.stride;
            let term = self.net.view(reals, &layout, None);
            sum = self.net.binary(BinaryOp::RealAdd, sum, term);
        }
        sum
    }

    /// `x / 2^shift`, to the nearest.
    fn round(&mut self, x: Id, shift: u32) -> Id {
        let nudged = self.net.with_constant(BinaryOp::Add, x, (1 << shift) >> 1);
        self.net.with_constant(BinaryOp::Shr, nudged, shift.into())
    }

    pub(super) fn scale_public(&mut self, x: Id, factor: Id, shift: u8) -> Id {
        let op = Local::MulShift { shift: shift - 1, signed: true, round_up: false };
        let doubled = self.net.local(op, &[x, factor], Kind::Word, self.net.place(x).len);
        self.round(doubled, 1)
    }

    /// A factor that differs between elements or loop steps keeps all the precision there is.
    pub(super) fn varying_factor(&mut self, real: Id) -> Factor {
        let whole = self.net.unary(UnaryOp::RoundReal, real);
        let rounded = self.net.unary(UnaryOp::IntToReal, whole);
        let negated = self.net.with_constant(BinaryOp::Xor, rounded, SIGN);
        let fraction = self.net.binary(BinaryOp::RealAdd, real, negated);
        Factor { whole, fraction: self.real_to_fixed(fraction, 62), shift: 62 }
    }
}

pub(super) fn int_op(op: ir::BinaryOp) -> BinaryOp {
    use BinaryOp::*;
    match op {
        ir::BinaryOp::Add => Add,
        ir::BinaryOp::Sub => Sub,
        ir::BinaryOp::Mul => Mul,
        ir::BinaryOp::Div => Div,
        ir::BinaryOp::Rem => Rem,
        ir::BinaryOp::Shl => Shl,
        ir::BinaryOp::Shr => Shr,
        ir::BinaryOp::And => And,
        ir::BinaryOp::Xor => Xor,
        ir::BinaryOp::Less => Less,
        ir::BinaryOp::Equal => Equal,
    }
}
