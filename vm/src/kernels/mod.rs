//! The inner loops. Each is chosen at run time for the CPU, and tested against a scalar twin.
//! This module and `garble` hold all of the executor's `unsafe`, behind safe functions.
#![allow(unsafe_code)]

pub(crate) mod aes;
pub(crate) mod combine;
pub(crate) mod isa;
pub(crate) mod memory;
pub(crate) mod polyval;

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
