//! POLYVAL (RFC 8452) over groups of 32 blocks: on VPCLMULQDQ, or else by the `polyval` crate.

use polyval::universal_hash::UniversalHash;
#[cfg(target_arch = "x86_64")]
use zeroize::Zeroizing;

#[cfg(target_arch = "x86_64")]
use super::isa::x86::*;
use super::isa::{Isa, Level, avx512};

/// The words that share one reduction.
pub(crate) type Group = [u64; 64];

#[derive(Clone)]
pub(crate) struct Polyval(State);

#[derive(Clone)]
enum State {
    /// `powers` runs from the 32nd power of the key down to the first.
    #[cfg(target_arch = "x86_64")]
    Wide {
        powers: Box<Zeroizing<[u128; 32]>>,
        sum: u128,
    },
    Portable(Box<polyval::Polyval>),
}

impl Polyval {
    pub fn new(isa: Isa, key: &[u8; 16]) -> Polyval {
        Polyval(match isa.level() {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: an `Isa` exists only for a level that the CPU has.
            Level::Avx512 => State::Wide { powers: unsafe { powers(key) }, sum: 0 },
            _ => State::Portable(Box::new(polyval::Polyval::new(key.into()))),
        })
    }

    pub fn absorb(&mut self, groups: &[Group]) {
        match &mut self.0 {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: `new` makes this state only on a CPU with these instructions.
            State::Wide { powers, sum } => *sum = unsafe { absorb_wide(powers, *sum, groups) },
            State::Portable(hash) => {
                hash.update_padded(bytemuck::cast_slice(groups.as_flattened()));
            }
        }
    }

    pub fn value(&self) -> u128 {
        match &self.0 {
            #[cfg(target_arch = "x86_64")]
            State::Wide { sum, .. } => *sum,
            State::Portable(hash) => u128::from_le_bytes(hash.clone().finalize().into()),
        }
    }
}

avx512! {
    /// The sum of `a[i] * b[i] / x^128` over all quarters.
    #[inline]
    fn dot<const N: usize>(a: [__m512i; N], b: [__m512i; N]) -> u128 {
        let [mut low, mut middle, mut high] = [_mm512_setzero_si512(); 3];
        // The first pair waits for the previous sum, so it goes last.
        for i in (0..N).rev() {
            low = _mm512_xor_si512(low, _mm512_clmulepi64_epi128::<0x00>(a[i], b[i]));
            high = _mm512_xor_si512(high, _mm512_clmulepi64_epi128::<0x11>(a[i], b[i]));
            middle = _mm512_ternarylogic_epi64::<0x96>(
                middle,
                _mm512_clmulepi64_epi128::<0x01>(a[i], b[i]),
                _mm512_clmulepi64_epi128::<0x10>(a[i], b[i]),
            );
        }
        let modulus = _mm_set_epi64x(0, 0xc200_0000_0000_0000_u64 as i64);
        let divide_by_x64 = |value| {
            let swapped = _mm_shuffle_epi32::<0x4e>(value);
            _mm_xor_si128(swapped, _mm_clmulepi64_si128::<0x00>(value, modulus))
        };
        let middle = _mm_xor_si128(fold(middle), divide_by_x64(fold(low)));
        bytemuck::cast(_mm_xor_si128(fold(high), divide_by_x64(middle)))
    }

    #[inline]
    fn first_quarter(block: u128) -> __m512i {
        _mm512_zextsi128_si512(bytemuck::cast(block))
    }

    fn powers(key: &[u8; 16]) -> Box<Zeroizing<[u128; 32]>> {
        let mut powers = Box::new(Zeroizing::new([u128::from_le_bytes(*key); 32]));
        for i in (0..31).rev() {
            powers[i] = dot([first_quarter(powers[i + 1])], [first_quarter(powers[31])]);
        }
        powers
    }

    fn absorb_wide(powers: &[u128; 32], mut sum: u128, groups: &[Group]) -> u128 {
        let powers: [__m512i; 8] = bytemuck::cast(*powers);
        for group in groups {
            let mut blocks: [__m512i; 8] = bytemuck::cast(*group);
            blocks[0] = _mm512_xor_si512(blocks[0], first_quarter(sum));
            sum = dot(blocks, powers);
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::kernels::{sample, seeded};

    proptest! {
        #![proptest_config(seeded(32))]
        #[test]
        fn equals_the_polyval_crate(key: [u8; 16], seed: u64, head in 0..4usize, tail in 0..4usize) {
            let words = sample(seed, 64 * (head + tail));
            let mut twin = polyval::Polyval::new(&key.into());
            twin.update_padded(bytemuck::cast_slice(&words));
            let expected = u128::from_le_bytes(twin.finalize().into());
            for isa in Isa::all() {
                let mut hash = Polyval::new(isa, &key);
                hash.absorb(&words.as_chunks().0[..head]);
                hash.absorb(&words.as_chunks().0[head..]);
                prop_assert_eq!(hash.value(), expected);
            }
        }
    }
}
