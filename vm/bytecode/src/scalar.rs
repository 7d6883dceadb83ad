//! What each operation does to one word. Constant folding and the VM's kernels both follow this.

use crate::{BinaryOp, UnaryOp};

/// Comparisons give 0 or 1. Shift amounts are taken modulo 64. `x / 0` is 0 and `x % 0` is `x`.
#[inline]
pub fn binary(op: BinaryOp, a: u64, b: u64) -> u64 {
    let (signed_a, signed_b) = (a as i64, b as i64);
    let (real_a, real_b) = (f64::from_bits(a), f64::from_bits(b));
    match op {
        BinaryOp::Add => a.wrapping_add(b),
        BinaryOp::Sub => a.wrapping_sub(b),
        BinaryOp::Mul => a.wrapping_mul(b),
        BinaryOp::And => a & b,
        BinaryOp::Xor => a ^ b,
        BinaryOp::Shl => a << (b % 64),
        BinaryOp::Shr => (signed_a >> (b % 64)) as u64,
        BinaryOp::Div | BinaryOp::FixDiv(_) if b == 0 => 0,
        BinaryOp::Div => signed_a.wrapping_div(signed_b) as u64,
        BinaryOp::FixDiv(frac_bits) => {
            (i128::from(signed_a) << (frac_bits % 64)).wrapping_div(i128::from(signed_b)) as u64
        }
        BinaryOp::Rem if b == 0 => a,
        BinaryOp::Rem => signed_a.wrapping_rem(signed_b) as u64,
        BinaryOp::Less => u64::from(signed_a < signed_b),
        BinaryOp::Equal => u64::from(a == b),
        BinaryOp::RealAdd => (real_a + real_b).to_bits(),
        BinaryOp::RealMul => (real_a * real_b).to_bits(),
        BinaryOp::RealDiv if real_b == 0.0 => 0,
        BinaryOp::RealDiv => (real_a / real_b).to_bits(),
        BinaryOp::RealLess => u64::from(real_a < real_b),
        BinaryOp::RealEqual => u64::from(real_a == real_b),
    }
}

/// A bit or the low half of a label is passed as a word.
#[inline]
pub fn unary(op: UnaryOp, a: u64) -> u64 {
    match op {
        UnaryOp::Copy => a,
        UnaryOp::Widen | UnaryOp::Colour => a & 1,
        UnaryOp::IntToReal => (a as i64 as f64).to_bits(),
        UnaryOp::RoundReal => f64::from_bits(a).round() as i64 as u64,
        UnaryOp::FloorReal => f64::from_bits(a).floor() as i64 as u64,
    }
}

/// `a * b / 2^shift` in full precision, for `shift < 63`. `b` is signed, and `a` is if `signed`.
#[inline]
pub fn mul_shift(a: u64, b: u64, shift: u8, signed: bool, round_up: bool) -> u64 {
    let a = if signed { i128::from(a as i64) } else { i128::from(a) };
    let rounding = if round_up { (1 << shift) - 1 } else { 0 };
    ((a * i128::from(b as i64) + rounding) >> shift) as u64
}
