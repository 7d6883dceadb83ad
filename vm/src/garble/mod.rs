//! Half gates (Zahur, Rosulek and Evans, 2015), with free XOR and 128-bit labels.
//!
//! The hash is `H(x, t) = pi(pi(x) ^ t) ^ pi(x)`, with `pi` AES under a key that is fresh for each
//! run. Guo, Katz, Wang and Yu (ePrint 2019/074) show it to be tweakable circular
//! correlation robust. No two halves of any two gates of a run share a tweak.
//!
//! With zero labels `a`, `b`, offset `d`, and `[x]` the low bit of `x`:
//!
//! ```text
//! table[0] = H(a, t) ^ H(a ^ d, t) ^ [b] d
//! table[1] = H(b, t + 1) ^ H(b ^ d, t + 1) ^ a
//! output   = H(a, t) ^ [a] table[0] ^ H(b, t + 1) ^ [b] (table[1] ^ a)
//! ```
//!
//! The evaluator computes the last line on its active labels.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
mod narrow;
mod portable;
#[cfg(target_arch = "x86_64")]
mod wide;

use tetrad_bytecode::Party;

use crate::kernels::aes::Aes;
use crate::kernels::aes::counter_block;
use crate::kernels::isa::Isa;

/// The distance between the tweaks of neighbouring elements.
const TWEAK_STEP: u128 = 8;

/// The tweak of a gate's first half. The second half has the next one.
#[inline]
pub(crate) fn tweak(evaluator: Party, site: u32, iteration: u64, element: usize) -> u128 {
    counter_block(site, iteration) | (element as u128 * TWEAK_STEP) | (evaluator as u128) << 1
}

pub(crate) struct HalfGates(Aes);

impl HalfGates {
    pub fn new(isa: Isa, hash_key: &[u8; 16]) -> HalfGates {
        HalfGates(Aes::new(isa, hash_key))
    }

    /// From the inputs' zero labels to the output's, and the two rows of the table.
    /// `tweak` is the first element's.
    #[inline]
    pub fn garble(&self, offset: u128, tweak: u128, inputs: [&[u64]; 2], out: [&mut [u64]; 3]) {
        match &self.0 {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: the variant exists only on a CPU with these instructions.
            Aes::Wide(keys) => unsafe { wide::garble(keys, offset, tweak, inputs, out) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            Aes::Narrow(keys) => unsafe { narrow::garble(keys, offset, tweak, inputs, out) },
            Aes::Portable(cipher) => portable::garble(cipher, offset, tweak, inputs, out),
        }
    }

    /// From the two inputs' active labels and the two rows of the table to the output's label.
    #[inline]
    pub fn evaluate(&self, tweak: u128, inputs: [&[u64]; 4], out: &mut [u64]) {
        match &self.0 {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: the variant exists only on a CPU with these instructions.
            Aes::Wide(keys) => unsafe { wide::evaluate(keys, tweak, inputs, out) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            Aes::Narrow(keys) => unsafe { narrow::evaluate(keys, tweak, inputs, out) },
            Aes::Portable(cipher) => portable::evaluate(cipher, tweak, inputs, out),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use aes::Aes128;
    use aes::cipher::{BlockCipherEncrypt, KeyInit};
    use proptest::prelude::*;
    use tetrad_bytecode::Kind;
    use tetrad_bytecode::limits::{MAX_ELEMENTS, MAX_ITERATIONS};

    use super::*;
    use crate::kernels::{bit, element, sample, seeded};

    fn hash(key: &[u8; 16], label: u128, tweak: u128) -> u128 {
        let permute = |value: u128| {
            let mut block = value.to_le_bytes().into();
            Aes128::new(key.into()).encrypt_block(&mut block);
            u128::from_le_bytes(block.into())
        };
        permute(permute(label) ^ tweak) ^ permute(label)
    }

    proptest! {
        #![proptest_config(seeded(48))]
        #[test]
        fn tables_follow_the_formulas_and_evaluate_to_and(
            key: [u8; 16], offset: u128, seed: u64, len in prop_oneof![1..4usize, 1..70usize],
        ) {
            let (offset, tweak_of) = (offset | 1, |i| tweak(Party::P2, 5, 9, 128 + i));
            let [a, b, x, y] = &[0, 1, 2, 3].map(|salt| sample(seed ^ salt, 2 * len));
            let label = |words: &[u64], i| element(Kind::Label, words, i);
            let active = |zero: &[u64], bits: &[u64]| -> Vec<u64> {
                let each = |i| label(zero, i) ^ (u128::from(bit(bits, i)) * offset);
                (0..len).flat_map(|i| bytemuck::cast::<_, [u64; 2]>(each(i))).collect()
            };
            for isa in Isa::all() {
                let gates = HalfGates::new(isa, &key);
                let [zero, first, second, found] = &mut [(); 4].map(|()| vec![0; 2 * len]);
                gates.garble(offset, tweak_of(0), [a, b], [zero, first, second]);
                for i in 0..len {
                    let (a, b, t) = (label(a, i), label(b, i), tweak_of(i));
                    let both = |x, t| hash(&key, x, t) ^ hash(&key, x ^ offset, t);
                    prop_assert_eq!(label(first, i), both(a, t) ^ ((b & 1) * offset));
                    prop_assert_eq!(label(second, i), both(b, t + 1) ^ a);
                }
                gates.evaluate(tweak_of(0), [&active(a, x), &active(b, y), first, second], found);
                prop_assert_eq!(&*found, &active(zero, &[x[0] & y[0], x[1] & y[1]]));
            }
        }
    }

    #[test]
    fn no_two_halves_share_a_tweak() {
        let mut seen = HashSet::new();
        for (evaluator, site) in Party::ALL.into_iter().flat_map(|party| [(party, 0), (party, 1)]) {
            for iteration in [0, 1, MAX_ITERATIONS - 1] {
                for element in [0, 1, MAX_ELEMENTS / 2, MAX_ELEMENTS - 1] {
                    let first = tweak(evaluator, site, iteration, element);
                    assert!(seen.insert(first) && seen.insert(first + 1));
                }
            }
        }
    }
}
