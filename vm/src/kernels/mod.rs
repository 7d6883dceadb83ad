//! The inner loops. Each is chosen at run time for the CPU, and tested against a scalar twin.
//! This module and `garble` hold all of the executor's `unsafe`, behind safe functions.
#![allow(unsafe_code)]

pub(crate) mod aes;
pub(crate) mod bits;
pub(crate) mod chain;
pub(crate) mod combine;
pub(crate) mod elementwise;
pub(crate) mod isa;
pub(crate) mod matmul;
pub(crate) mod memory;
pub(crate) mod narrow;
pub(crate) mod polyval;
pub(crate) mod reduce;
pub(crate) mod rows;
pub(crate) mod strided;
pub(crate) mod threads;

#[cfg(target_endian = "big")]
compile_error!("tensors go on the wire as they lie in memory, which must be little-endian");

/// Seeded words for tests, with edge values mixed in.
#[cfg(test)]
pub(crate) fn sample(seed: u64, len: usize) -> Vec<u64> {
    use rand_chacha::rand_core::{Rng, SeedableRng};
    const EDGES: [u64; 6] = [0, 1, u64::MAX, 1 << 63, (1 << 63) - 1, 1 << 32];
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
    let mut word = || EDGES.get(rng.next_u32() as usize % 48).copied().unwrap_or(rng.next_u64());
    (0..len).map(|_| word()).collect()
}

/// The same cases on every run.
#[cfg(test)]
pub(crate) fn seeded(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Config::default() }
}

#[cfg(test)]
pub(crate) use bits::bit;

#[cfg(test)]
pub(crate) fn element(kind: tetrad_bytecode::Kind, words: &[u64], index: usize) -> u128 {
    match kind {
        tetrad_bytecode::Kind::Bit => bit(words, index).into(),
        tetrad_bytecode::Kind::Word => words[index].into(),
        tetrad_bytecode::Kind::Label => bytemuck::cast([words[2 * index], words[2 * index + 1]]),
    }
}
