//! Shared keys, and the PRF that expands them.

use std::fmt;

use tetrad_bytecode::limits::FIRST_VM_SITE;
use tetrad_bytecode::{Kind, PartySet};
use zeroize::Zeroizing;

use crate::kernels::aes::{Aes, counter_block};
use crate::kernels::bits;
use crate::kernels::chain::Stream;
use crate::kernels::isa::Isa;

/// Every use that the VM itself makes of the PRF. One list keeps their streams apart.
/// Stored preprocessing depends on the numbers, so new ones go at the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Site {
    /// The POLYVAL key of a running digest, from its keepers' pair key.
    DigestKey = FIRST_VM_SITE,
    /// VrfyP0's 0/1 combiners for words, from the combiner seed.
    WordCombiners,
    /// VrfyP0's POLYVAL key for bits, from the combiner seed.
    BitCombiner,
    /// A free-XOR offset, from the key of all but the evaluator.
    GarblingOffset,
    /// The key of the half-gates hash, from the key of all four.
    GarblingHash,
    /// The HMAC key of the input check, from the key of P1, P2 and P3.
    InputTag,
    /// VrfyP0's combiner seed, from the same key.
    CombinerSeed,
    /// The pad on P1's and P2's sums, from the key of all but P3.
    SumsPad,
    /// The verdict's proof of a mismatch, from the key of P1, P2 and P3.
    Sigma,
    /// The HMAC key of one check of the verdict, from its two sides' key.
    CheckKey,
    /// That check's pads, from the same key.
    CheckPads,
}

impl From<Site> for u32 {
    fn from(site: Site) -> u32 {
        site as u32
    }
}

/// A 128-bit key, wiped when dropped.
#[derive(Clone)]
pub struct Key(Zeroizing<[u8; 16]>);

impl Key {
    pub fn from_bytes(bytes: [u8; 16]) -> Key {
        Key(Zeroizing::new(bytes))
    }

    pub fn as_bytes(&self) -> &[u8; 16] {
        &self.0
    }

    /// [`Prf::fill`], for a key that is used only a few times.
    pub fn fill(&self, site: impl Into<u32>, iteration: u64, first_word: u64, out: &mut [u64]) {
        Prf::new(self).fill(site, iteration, first_word, out);
    }

    /// The first 128 bits of a stream, as a key.
    pub fn derive(&self, site: Site, iteration: u64) -> Key {
        let mut words = Zeroizing::new([0; 2]);
        self.fill(site, iteration, 0, &mut *words);
        Key::from_bytes(bytemuck::cast(*words))
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

/// The keys that one party holds, each named by the set that shares it.
#[derive(Clone, Debug, Default)]
pub struct Keys([Option<Key>; 16]);

impl Keys {
    pub fn insert(&mut self, holders: PartySet, key: Key) {
        self.0[usize::from(holders.bits())] = Some(key);
    }

    pub fn get(&self, holders: PartySet) -> Option<&Key> {
        self.0[usize::from(holders.bits())].as_ref()
    }

    pub fn iter(&self) -> impl Iterator<Item = (PartySet, &Key)> {
        (0..16).map(PartySet::from_bits).filter_map(|set| Some((set, self.get(set)?)))
    }
}

/// AES-128 in counter mode. A counter block is 32 bits of site, 56 of iteration and 40 of block
/// index, so no two streams overlap.
pub struct Prf(Aes);

impl Prf {
    pub fn new(key: &Key) -> Prf {
        Prf(Aes::new(Isa::best(), key.as_bytes()))
    }

    /// Fills `out` from the stream of `(site, iteration)`, starting at word `first_word`.
    ///
    /// # Panics
    /// If `iteration` is 2^56 or more, or the words go past 2^41.
    #[inline]
    pub fn fill(&self, site: impl Into<u32>, iteration: u64, first_word: u64, out: &mut [u64]) {
        assert!(first_word.saturating_add(out.len() as u64) <= 1 << 41, "the stream has ended");
        self.0.stream(counter_block(site.into(), iteration), first_word, out);
    }

    /// What [`Prf::fill`] would give, from an even word of a tensor on.
    #[inline]
    pub(super) fn stream(&self, site: u32, iteration: u64, first_word: u64) -> Stream<'_> {
        assert!(first_word.is_multiple_of(2) && first_word < 1 << 40);
        Stream {
            cipher: &self.0,
            counter: counter_block(site, iteration) + u128::from(first_word / 2),
        }
    }

    /// Fills `out` with the elements at these addresses of a stream.
    pub(super) fn sample(
        &self,
        site: u32,
        iteration: u64,
        kind: Kind,
        addresses: impl Iterator<Item = u64>,
        out: &mut [u64],
    ) {
        for (i, address) in addresses.enumerate() {
            match kind {
                Kind::Bit => {
                    let mut word = [0];
                    self.fill(site, iteration, address / 64, &mut word);
                    bits::write(out, i, 1, word[0] >> (address % 64));
                }
                Kind::Word => self.fill(site, iteration, address, &mut out[i..][..1]),
                Kind::Label => self.fill(site, iteration, 2 * address, &mut out[2 * i..][..2]),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn streams_do_not_meet_even_at_their_ends() {
        let prf = Prf::new(&Key::from_bytes([7; 16]));
        let mut seen = HashSet::new();
        for site in [0, 1, FIRST_VM_SITE, u32::MAX] {
            for iteration in [0, 1, 1 << 24, tetrad_bytecode::limits::MAX_ITERATIONS - 1] {
                for first_word in [0, (1 << 41) - 40] {
                    let mut words = [0; 40];
                    prf.fill(site, iteration, first_word, &mut words);
                    assert!(words.into_iter().all(|word| seen.insert(word)));
                }
            }
        }
    }
}
