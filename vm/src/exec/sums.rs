//! VrfyP0's random linear combinations.

use std::fmt;
use std::ops::{Add, Sub};

use subtle::ConstantTimeEq;
use tetrad_bytecode::Kind;

use super::transcript::{Grouper, Hasher, Piece};
use super::{Key, Prf, Site};
use crate::kernels::combine::{self, REPETITIONS, Repetitions};
use crate::kernels::isa::Isa;
use crate::kernels::polyval::Group;

/// One side of VrfyP0's equation: 40 random subset sums of its words, and a POLYVAL of its bits.
/// Both are linear, so `first + second == total` if that holds for every element.
/// Equality is tested in constant time.
#[derive(Clone, Copy)]
pub struct Sums {
    words: [u64; REPETITIONS],
    bits: u128,
}

impl Sums {
    /// The length of [`Sums::to_bytes`].
    pub const BYTES: usize = 8 * REPETITIONS + 16;
    pub const ZERO: Sums = Sums { words: [0; REPETITIONS], bits: 0 };

    /// A uniform pad.
    pub fn draw(key: &Key, site: Site, iteration: u64) -> Sums {
        let mut words = [0; Sums::BYTES / 8];
        key.fill(site, iteration, 0, &mut words);
        Sums::from_bytes(bytemuck::cast_slice(&words)).expect("the length is right")
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        [bytemuck::cast_slice(&self.words), &self.bits.to_le_bytes()[..]].concat()
    }

    /// Accepts any [`Sums::BYTES`] bytes.
    pub fn from_bytes(bytes: &[u8]) -> Option<Sums> {
        let (words, bits) = bytes.split_at_checked(8 * REPETITIONS)?;
        let mut sums = Sums { bits: u128::from_le_bytes(bits.try_into().ok()?), ..Sums::ZERO };
        bytemuck::cast_slice_mut(&mut sums.words).copy_from_slice(words);
        Some(sums)
    }

    fn zip(self, other: Sums, op: fn(u64, u64) -> u64) -> Sums {
        let words = std::array::from_fn(|i| op(self.words[i], other.words[i]));
        Sums { words, bits: self.bits ^ other.bits }
    }
}

impl Add for Sums {
    type Output = Sums;

    fn add(self, other: Sums) -> Sums {
        self.zip(other, u64::wrapping_add)
    }
}

impl Sub for Sums {
    type Output = Sums;

    fn sub(self, other: Sums) -> Sums {
        self.zip(other, u64::wrapping_sub)
    }
}

impl PartialEq for Sums {
    fn eq(&self, other: &Sums) -> bool {
        self.to_bytes().ct_eq(&other.to_bytes()).into()
    }
}

impl Eq for Sums {}

impl fmt::Debug for Sums {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Sums(..)")
    }
}

/// [`Sums`] in the making.
pub(super) struct Combination {
    combiners: Prf,
    groups_done: u64,
    totals: Repetitions,
    grouper: Grouper,
    bits: Hasher,
}

impl Combination {
    pub fn new(seed: &Key) -> Combination {
        Combination {
            combiners: Prf::new(seed),
            groups_done: 0,
            totals: [0; REPETITIONS],
            grouper: Grouper::EMPTY,
            bits: Hasher::new(&seed.derive(Site::BitCombiner, 0)),
        }
    }

    pub fn add(&mut self, piece: Piece<'_>) {
        if piece.kind == Kind::Bit {
            return piece.normalised(|words| self.bits.add(words));
        }
        piece.normalised(|words| {
            self.grouper.add(words, |groups| {
                for group in groups {
                    add_group(&self.combiners, self.groups_done, group, &mut self.totals);
                    self.groups_done += 1;
                }
            });
        });
    }

    pub fn sums(&self) -> Sums {
        let mut totals = self.totals;
        add_group(&self.combiners, self.groups_done, &self.grouper.rest(), &mut totals);
        Sums { words: totals, bits: self.bits.value() }
    }
}

fn add_group(combiners: &Prf, index: u64, group: &Group, totals: &mut Repetitions) {
    let mut choices = [0; REPETITIONS];
    combiners.fill(Site::WordCombiners, index, 0, &mut choices);
    combine::add_chosen(Isa::best(), totals, group, &choices);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::sample;

    fn sums(kind: Kind, len: usize, bytes: u8, words: &[u64]) -> Sums {
        let mut combination = Combination::new(&Key::from_bytes([3; 16]));
        combination.add(Piece { kind, len, bytes, words });
        combination.add(Piece { kind, len, bytes, words });
        combination.sums()
    }

    #[test]
    fn the_equation_holds_exactly_when_every_element_is_right() {
        for (kind, len, bytes) in [(Kind::Word, 300, 8), (Kind::Word, 300, 2), (Kind::Bit, 9001, 0)]
        {
            let (first, second) = (sample(1, kind.words(len)), sample(2, kind.words(len)));
            let add = |(a, b): (&u64, &u64)| if bytes == 0 { a ^ b } else { a.wrapping_add(*b) };
            let total: Vec<u64> = first.iter().zip(&second).map(add).collect();
            let expected = sums(kind, len, bytes, &first) + sums(kind, len, bytes, &second);
            assert_eq!(sums(kind, len, bytes, &total), expected);

            // The top bit is a zero divisor, and two of them cancel in a plain sum.
            let top = if bytes == 0 { 1 } else { 1 << (8 * bytes - 1) };
            for position in 1..total.len() {
                let mut wrong = total.clone();
                wrong[position] ^= top;
                assert_ne!(sums(kind, len, bytes, &wrong), expected);
                wrong[position % 64 / 2] ^= top;
                assert_ne!(sums(kind, len, bytes, &wrong), expected);
            }
        }
    }

    #[test]
    fn survives_the_wire_and_a_pad() {
        let value = sums(Kind::Word, 5, 8, &sample(1, 5)) + sums(Kind::Bit, 64, 0, &[9]);
        let pad = Sums::draw(&Key::from_bytes([1; 16]), Site::DigestKey, 0);
        assert_ne!(value + pad, value);
        assert_eq!(Sums::from_bytes(&(value + pad).to_bytes()).unwrap() - pad, value);
        assert_eq!(Sums::from_bytes(&[0; Sums::BYTES + 1]), None);
    }
}
