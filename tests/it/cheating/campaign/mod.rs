//! The campaign: every role, every message and every kind of fault, in every mode.
//!
//! `TETRAD_CAMPAIGN_RUNS` sets the number of random attacks, and `TETRAD_CAMPAIGN_SEED` their seed.
//! The sweeps are complete once it is 10,000 or more, and sampled below that.

mod balanced;
mod faults;
mod random;
mod stage;
mod sweeps;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect("a whole number"))
}

fn runs() -> usize {
    setting("TETRAD_CAMPAIGN_RUNS", 200) as usize
}

struct Dice(ChaCha8Rng);

impl Dice {
    fn new() -> Dice {
        Dice(ChaCha8Rng::seed_from_u64(setting("TETRAD_CAMPAIGN_SEED", 1)))
    }

    fn below(&mut self, bound: usize) -> usize {
        (self.0.next_u64() % bound as u64) as usize
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }

    fn bytes(&mut self, len: usize) -> Vec<u8> {
        (0..len).map(|_| self.0.next_u32() as u8).collect()
    }

    /// All of the cases in a full campaign, and otherwise about `share` percent of its runs.
    fn sample<T>(&mut self, mut cases: Vec<T>, share: usize) -> Vec<T> {
        let (wanted, all) = (runs() * share / 100, cases.len());
        cases.retain(|_| runs() >= 10_000 || self.below(all) < wanted);
        cases
    }
}
