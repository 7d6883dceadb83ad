//! AES-128: on 512-bit VAES, on AES-NI, or else by the `aes` crate.

use aes::Aes128Enc;
use aes::cipher::{Array, BlockCipherEncrypt, KeyInit};
#[cfg(target_arch = "x86_64")]
use zeroize::Zeroizing;

#[cfg(target_arch = "x86_64")]
use super::isa::x86::*;
use super::isa::{Isa, Level, avx2, avx512};

/// Each variant exists only on a CPU with its instructions.
pub(crate) enum Aes {
    #[cfg(target_arch = "x86_64")]
    Wide(RoundKeys),
    #[cfg(target_arch = "x86_64")]
    Narrow(RoundKeys),
    Portable(Box<Aes128Enc>),
}

#[cfg(target_arch = "x86_64")]
pub(crate) struct RoundKeys(Zeroizing<[u128; 11]>);

impl Aes {
    pub fn new(isa: Isa, key: &[u8; 16]) -> Aes {
        match isa.level() {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: an `Isa` exists only for a level that the CPU has.
            Level::Avx512 => Aes::Wide(unsafe { expand(key) }),
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            Level::Avx2 => Aes::Narrow(unsafe { expand(key) }),
            _ => Aes::Portable(Box::new(Aes128Enc::new(key.into()))),
        }
    }

    /// Word `first_word` and on of the encryptions of `base`, `base + 1`, ..
    /// The count must not carry out of the low 64 bits.
    #[inline]
    pub fn stream(&self, base: u128, first_word: u64, mut out: &mut [u64]) {
        let mut counter = base + u128::from(first_word / 2);
        if first_word % 2 == 1
            && let Some(head) = out.split_off_first_mut()
        {
            let mut block = [0; 2];
            self.count(counter, &mut block);
            *head = block[1];
            counter = counter.wrapping_add(1);
        }
        self.count(counter, out);
    }

    #[inline]
    fn count(&self, counter: u128, out: &mut [u64]) {
        match self {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: the variant exists only on a CPU with these instructions.
            Aes::Wide(keys) => unsafe { count_wide(keys, counter, out) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            Aes::Narrow(keys) => unsafe { count_narrow(keys, counter, out) },
            Aes::Portable(cipher) => count_portable(cipher, counter, out),
        }
    }
}

pub(crate) fn encrypt_portable(cipher: &Aes128Enc, blocks: &mut [[u8; 16]]) {
    cipher.encrypt_blocks(Array::cast_slice_from_core_mut(blocks));
}

fn count_portable(cipher: &Aes128Enc, counter: u128, out: &mut [u64]) {
    let (blocks, rest) = bytemuck::cast_slice_mut::<u64, u8>(out).as_chunks_mut::<16>();
    for (block, index) in blocks.iter_mut().zip(0..) {
        *block = (counter + index).to_le_bytes();
    }
    encrypt_portable(cipher, blocks);
    if !rest.is_empty() {
        let mut last = [(counter + blocks.len() as u128).to_le_bytes()];
        encrypt_portable(cipher, &mut last);
        rest.copy_from_slice(&last[0][..8]);
    }
}

avx2! {
    fn expand(key: &[u8; 16]) -> RoundKeys {
        let mut keys = Zeroizing::new([u128::from_le_bytes(*key); 11]);
        let rotated_last_column = _mm_set1_epi32(0x0c0f_0e0d);
        for (round, constant) in [1, 2, 4, 8, 16, 32, 64, 128, 0x1b, 0x36].into_iter().enumerate() {
            let mut key: __m128i = bytemuck::cast(keys[round]);
            // With four equal columns ShiftRows does nothing, which leaves SubBytes and the XOR.
            let columns = _mm_shuffle_epi8(key, rotated_last_column);
            let mixed = _mm_aesenclast_si128(columns, _mm_set1_epi32(constant));
            key = _mm_xor_si128(key, _mm_slli_si128::<4>(key));
            key = _mm_xor_si128(key, _mm_slli_si128::<8>(key));
            keys[round + 1] = bytemuck::cast(_mm_xor_si128(key, mixed));
        }
        RoundKeys(keys)
    }

    /// Encrypts `N` blocks, interleaved to hide the latency of a round.
    #[inline]
    pub(crate) fn encrypt_narrow<const N: usize>(
        keys: &RoundKeys,
        mut blocks: [__m128i; N],
    ) -> [__m128i; N] {
        for block in &mut blocks {
            *block = _mm_xor_si128(*block, bytemuck::cast(keys.0[0]));
        }
        for &key in &keys.0[1..10] {
            for block in &mut blocks {
                *block = _mm_aesenc_si128(*block, bytemuck::cast(key));
            }
        }
        for block in &mut blocks {
            *block = _mm_aesenclast_si128(*block, bytemuck::cast(keys.0[10]));
        }
        blocks
    }

    fn count_narrow(keys: &RoundKeys, counter: u128, out: &mut [u64]) {
        let mut counter: __m128i = bytemuck::cast(counter);
        let mut next = || {
            let current = counter;
            counter = _mm_add_epi64(counter, _mm_cvtsi64_si128(1));
            current
        };
        let (groups, rest) = out.as_chunks_mut::<16>();
        for group in groups {
            let counters = [next(), next(), next(), next(), next(), next(), next(), next()];
            *group = bytemuck::cast(encrypt_narrow(keys, counters));
        }
        for words in rest.chunks_mut(2) {
            let block: [u64; 2] = bytemuck::cast(encrypt_narrow(keys, [next()]));
            words.iter_mut().zip(block).for_each(|(word, value)| *word = value);
        }
    }
}

avx512! {
    /// Encrypts `4 * N` blocks, interleaved to hide the latency of a round.
    #[inline]
    pub(crate) fn encrypt_wide<const N: usize>(
        keys: &RoundKeys,
        mut blocks: [__m512i; N],
    ) -> [__m512i; N] {
        for block in &mut blocks {
            *block = _mm512_xor_si512(*block, spread(keys.0[0]));
        }
        for &key in &keys.0[1..10] {
            for block in &mut blocks {
                *block = _mm512_aesenc_epi128(*block, spread(key));
            }
        }
        for block in &mut blocks {
            *block = _mm512_aesenclast_epi128(*block, spread(keys.0[10]));
        }
        blocks
    }

    fn count_wide(keys: &RoundKeys, counter: u128, out: &mut [u64]) {
        let mut counters = _mm512_add_epi64(spread(counter), load(&[0, 0, 1, 0, 2, 0, 3, 0]));
        let mut next = || {
            let current = counters;
            counters = _mm512_add_epi64(counters, spread(4));
            current
        };
        let (groups, rest) = out.as_chunks_mut::<32>();
        for group in groups {
            *group = bytemuck::cast(encrypt_wide(keys, [next(), next(), next(), next()]));
        }
        for words in rest.chunks_mut(8) {
            let [blocks] = encrypt_wide(keys, [next()]);
            match words {
                // A plain store can be forwarded to the next load, and a masked one cannot.
                [word] => *word = _mm_cvtsi128_si64(_mm512_castsi512_si128(blocks)) as u64,
                _ => store_some(words, blocks),
            }
        }
    }
}

/// Where the counters of one site and iteration start. It leaves the low 40 bits zero.
#[inline]
pub(crate) fn counter_block(site: u32, iteration: u64) -> u128 {
    assert!(
        iteration < tetrad_bytecode::limits::MAX_ITERATIONS,
        "the iteration would spill into the site"
    );
    u128::from(site) << 96 | u128::from(iteration) << 40
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::kernels::seeded;

    #[test]
    fn gives_the_fips_197_ciphertext() {
        let key = 0x0001_0203_0405_0607_0809_0a0b_0c0d_0e0f_u128.to_be_bytes();
        let plain = 0x0011_2233_4455_6677_8899_aabb_ccdd_eeff_u128.swap_bytes();
        for isa in Isa::all() {
            let mut out = [0; 2];
            Aes::new(isa, &key).stream(plain, 0, &mut out);
            let cipher = bytemuck::cast::<_, u128>(out).swap_bytes();
            assert_eq!(cipher, 0x69c4_e0d8_6a7b_0430_d8cd_b780_70b4_c55a);
        }
    }

    proptest! {
        #![proptest_config(seeded(64))]
        #[test]
        fn any_window_equals_single_blocks(
            key: [u8; 16], high: u64, first in 0..1u64 << 40, len in 0..150usize,
        ) {
            let (base, cipher) = (u128::from(high) << 64, Aes128Enc::new(&key.into()));
            let expected: Vec<u64> = (first..).take(len).map(|word| {
                let mut block = (base + u128::from(word / 2)).to_le_bytes().into();
                cipher.encrypt_block(&mut block);
                (u128::from_le_bytes(block.into()) >> (word % 2 * 64)) as u64
            }).collect();
            for isa in Isa::all() {
                let mut out = vec![0; len];
                Aes::new(isa, &key).stream(base, first, &mut out);
                prop_assert_eq!(&out, &expected);
            }
        }
    }
}
