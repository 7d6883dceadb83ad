//! Operations on each element of a tile. `scalar` in the bytecode crate is their twin.
//! Operands are at least as long as `dst`. Bits after the last element may hold anything.

use tetrad_bytecode::{BinaryOp, UnaryOp, scalar};

use super::isa::vectorised;

/// The operands of `MulShift` that are the same for every element.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scaling {
    pub shift: u8,
    pub signed: bool,
    pub round_up: bool,
}

/// Assigns an expression of the operands' elements to each element of `dst`.
macro_rules! each {
    ($dst:ident, |$($operand:ident),*| $value:expr) => {{
        $(let $operand = &$operand[..$dst.len()];)*
        for i in 0..$dst.len() {
            $(let $operand = $operand[i];)*
            $dst[i] = $value;
        }
    }};
}

/// Gives each of the listed operations a loop of its own, which the compiler can vectorise.
macro_rules! specialise {
    ($op:ident in [$($variant:ident)*] $body:expr) => {
        match $op {
            $(BinaryOp::$variant => {
                let $op = BinaryOp::$variant;
                $body
            })*
            _ => $body,
        }
    };
}

/// All ones if bit `i` is set.
#[inline(always)]
fn mask(bits: u64, i: usize) -> u64 {
    (bits >> (i % 64) & 1).wrapping_neg()
}

vectorised! {
    pub(crate) fn xor(dst: &mut [u64], a: &[u64], b: &[u64]) {
        each!(dst, |a, b| a ^ b)
    }

    pub(crate) fn binary(op: BinaryOp, dst: &mut [u64], a: &[u64], b: &[u64]) {
        specialise!(op in [Add Sub Mul And] each!(dst, |a, b| scalar::binary(op, a, b)))
    }

    pub(crate) fn binary_splat(op: BinaryOp, dst: &mut [u64], a: &[u64], b: u64) {
        specialise!(op in [Add Sub Mul And Xor Shl Shr] each!(dst, |a| scalar::binary(op, a, b)))
    }

    pub(crate) fn subtract_from(dst: &mut [u64], a: u64, b: &[u64]) {
        each!(dst, |b| a.wrapping_sub(b))
    }

    /// Packs the results, one bit each.
    pub(crate) fn compare(op: BinaryOp, dst: &mut [u64], a: &[u64], b: &[u64]) {
        for (bits, (a, b)) in dst.iter_mut().zip(a.chunks(64).zip(b.chunks(64))) {
            *bits = 0;
            specialise!(op in [Less Equal] for i in 0..a.len().min(b.len()) {
                *bits |= scalar::binary(op, a[i], b[i]) << i;
            })
        }
    }

    pub(crate) fn mul_add(dst: &mut [u64], a: &[u64], b: &[u64], c: &[u64], subtract: bool) {
        if subtract {
            each!(dst, |a, b, c| c.wrapping_sub(a.wrapping_mul(b)))
        } else {
            each!(dst, |a, b, c| c.wrapping_add(a.wrapping_mul(b)))
        }
    }

    pub(crate) fn mul_add_splat(dst: &mut [u64], a: &[u64], b: u64, c: &[u64]) {
        each!(dst, |a, c| c.wrapping_add(a.wrapping_mul(b)))
    }

    pub(crate) fn and_xor(dst: &mut [u64], a: &[u64], b: &[u64], c: &[u64]) {
        each!(dst, |a, b, c| c ^ (a & b))
    }

    pub(crate) fn select_bits(dst: &mut [u64], bits: &[u64], a: &[u64], b: &[u64]) {
        each!(dst, |bits, a, b| b ^ (bits & (a ^ b)))
    }

    pub(crate) fn select_words(dst: &mut [u64], bits: &[u64], a: &[u64], b: &[u64]) {
        for (group, (dst, &bits)) in dst.chunks_mut(64).zip(bits).enumerate() {
            let (a, b) = (&a[64 * group..][..dst.len()], &b[64 * group..][..dst.len()]);
            for i in 0..dst.len() {
                dst[i] = b[i] ^ (mask(bits, i) & (a[i] ^ b[i]));
            }
        }
    }

    pub(crate) fn select_labels(dst: &mut [u64], bits: &[u64], a: &[u64], b: &[u64]) {
        for (group, (dst, &bits)) in dst.chunks_mut(128).zip(bits).enumerate() {
            let (a, b) = (&a[128 * group..][..dst.len()], &b[128 * group..][..dst.len()]);
            for i in 0..dst.len() {
                dst[i] = b[i] ^ (mask(bits, i / 2) & (a[i] ^ b[i]));
            }
        }
    }

    pub(crate) fn unary(op: UnaryOp, dst: &mut [u64], a: &[u64]) {
        match op {
            UnaryOp::Copy => dst.copy_from_slice(a),
            UnaryOp::Widen => {
                for (dst, &bits) in dst.chunks_mut(64).zip(a) {
                    for (i, word) in dst.iter_mut().enumerate() {
                        *word = bits >> i & 1;
                    }
                }
            }
            UnaryOp::Colour => {
                for (bits, labels) in dst.iter_mut().zip(a.as_chunks::<2>().0.chunks(64)) {
                    *bits = 0;
                    for (i, label) in labels.iter().enumerate() {
                        *bits |= (label[0] & 1) << i;
                    }
                }
            }
            _ => each!(dst, |a| scalar::unary(op, a)),
        }
    }

    pub(crate) fn mul_shift(dst: &mut [u64], a: &[u64], b: &[u64], scaling: Scaling) {
        let Scaling { shift, signed, round_up } = scaling;
        each!(dst, |a, b| scalar::mul_shift(a, b, shift % 64, signed, round_up))
    }

    /// [`mul_shift`] by 1.
    pub(crate) fn shift(dst: &mut [u64], a: &[u64], scaling: Scaling) {
        let shift = scaling.shift % 64;
        let rounding: u64 = if scaling.round_up { (1 << shift) - 1 } else { 0 };
        let carry = |a: u64| ((a & rounding) + rounding) >> shift;
        if scaling.signed {
            each!(dst, |a| ((a as i64 >> shift) as u64).wrapping_add(carry(a)))
        } else {
            each!(dst, |a| (a >> shift).wrapping_add(carry(a)))
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use tetrad_bytecode::BinaryOp::*;

    use super::*;
    use crate::kernels::isa::Isa;
    use crate::kernels::{bit, sample, seeded};

    /// Checks each word that a kernel writes.
    #[track_caller]
    fn words(len: usize, kernel: impl Fn(Isa, &mut [u64]), twin: impl Fn(usize) -> u64) {
        for isa in Isa::all() {
            let mut dst = sample(0, len);
            kernel(isa, &mut dst);
            assert_eq!(dst, (0..len).map(&twin).collect::<Vec<_>>(), "{isa:?}");
        }
    }

    #[track_caller]
    fn bits(len: usize, kernel: impl Fn(Isa, &mut [u64]), twin: impl Fn(usize) -> u64) {
        for isa in Isa::all() {
            let mut dst = sample(0, len.div_ceil(64));
            kernel(isa, &mut dst);
            assert!((0..len).all(|i| bit(&dst, i) == twin(i)), "{isa:?}");
        }
    }

    proptest! {
        #![proptest_config(seeded(32))]
        #[test]
        fn arithmetic_equals_its_twin(seed: u64, len in 1..200usize, subtract: bool) {
            let [a, b, c] = &[1, 2, 3].map(|salt| sample(seed ^ salt, len));
            for op in [Add, Sub, Mul, And, Xor, Shl, Shr, Div, Rem, FixDiv(13)] {
                let twin = |a, b| scalar::binary(op, a, b);
                words(len, |isa, d| binary(isa, op, d, a, b), |i| twin(a[i], b[i]));
                words(len, |isa, d| binary_splat(isa, op, d, a, b[0]), |i| twin(a[i], b[0]));
            }
            for op in [Less, Equal, RealLess, RealEqual] {
                bits(len, |isa, d| compare(isa, op, d, a, b), |i| scalar::binary(op, a[i], b[i]));
            }
            for op in [UnaryOp::Copy, UnaryOp::IntToReal, UnaryOp::RoundReal, UnaryOp::FloorReal] {
                words(len, |isa, d| unary(isa, op, d, a), |i| scalar::unary(op, a[i]));
            }
            let sum = |i: usize, factor: u64| c[i].wrapping_add(a[i].wrapping_mul(factor));
            let signed = |i: usize| if subtract { b[i].wrapping_neg() } else { b[i] };
            words(len, |isa, d| mul_add(isa, d, a, b, c, subtract), |i| sum(i, signed(i)));
            words(len, |isa, d| mul_add_splat(isa, d, a, b[0], c), |i| sum(i, b[0]));
            words(len, |isa, d| subtract_from(isa, d, a[0], b), |i| a[0].wrapping_sub(b[i]));
            words(len, |isa, d| xor(isa, d, a, b), |i| a[i] ^ b[i]);
            words(len, |isa, d| and_xor(isa, d, a, b, c), |i| c[i] ^ (a[i] & b[i]));
        }

        #[test]
        fn scaling_equals_its_twin(seed: u64, by in 0..63u8, signed: bool, round_up: bool) {
            let (a, b) = (&sample(seed, 99), &sample(!seed, 99));
            let scaling = Scaling { shift: by, signed, round_up };
            let twin = |a, b| scalar::mul_shift(a, b, by, signed, round_up);
            words(99, |isa, d| mul_shift(isa, d, a, b, scaling), |i| twin(a[i], b[i]));
            words(99, |isa, d| shift(isa, d, a, scaling), |i| twin(a[i], 1));
        }

        #[test]
        fn bits_pick_their_own_elements(seed: u64, len in 1..200usize) {
            let [a, b, c] = &[1, 2, 3].map(|salt| sample(seed ^ salt, 2 * len));
            let pick = |i: usize| if bit(c, i) == 1 { a } else { b };
            words(len, |isa, d| select_words(isa, d, c, a, b), |i| pick(i)[i]);
            words(2 * len, |isa, d| select_labels(isa, d, c, a, b), |i| pick(i / 2)[i]);
            bits(len, |isa, d| select_bits(isa, d, c, a, b), |i| bit(pick(i), i));
            words(len, |isa, d| unary(isa, UnaryOp::Widen, d, c), |i| bit(c, i));
            bits(len, |isa, d| unary(isa, UnaryOp::Colour, d, a), |i| a[2 * i] & 1);
        }
    }
}
