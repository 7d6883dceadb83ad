//! What a party remembers of a segment in order to check it later.

use sha2::{Digest as _, Sha256};
use tetrad_bytecode::{Digest, Kind, Summand};

use super::sums::Combination;
use super::{Key, Keys, Site, Sums};
use crate::kernels::isa::Isa;
use crate::kernels::narrow;
use crate::kernels::polyval::{Group, Polyval};

/// Running digests, and VrfyP0's sums. Segments that run at the same time each need their own.
#[derive(Default)]
pub struct Transcript {
    /// By [`number`].
    keyed: [Option<Box<Hasher>>; 20],
    labels: Sha256,
    combinations: Option<Box<[Combination; 3]>>,
}

/// All that a transcript's checks need of it, as it was at one moment.
#[derive(Clone)]
pub struct Summary {
    keyed: [u128; 20],
    labels: [u8; 32],
    sums: [Sums; 3],
}

impl Summary {
    /// One that nothing was added to has a fixed value, equal for both keepers.
    ///
    /// Except for `Labels`, this is a POLYVAL followed by zeros. Whoever knows the data can work
    /// out the key from it, so the sender must never see it.
    pub fn digest(&self, digest: Digest) -> [u8; 32] {
        number(digest).map_or(self.labels, |number| bytemuck::cast([self.keyed[number], 0]))
    }

    /// One side of VrfyP0's equation: zero if nothing was combined.
    pub fn sums(&self, summand: Summand) -> Sums {
        self.sums[summand as usize]
    }
}

/// One operand of `Digest` or `Combine`, on one tile.
#[derive(Clone, Copy)]
pub(super) struct Piece<'a> {
    pub kind: Kind,
    pub len: usize,
    pub bytes: u8,
    pub words: &'a [u64],
}

impl Piece<'_> {
    /// Passes on the words with all that does not count cleared, and narrow words moved to the top,
    /// where their sums wrap as they should.
    #[inline]
    pub fn normalised(self, mut sink: impl FnMut(&[u64])) {
        match self.kind {
            Kind::Bit if !self.len.is_multiple_of(64) => {
                sink(&self.words[..self.len / 64]);
                sink(&[self.words[self.len / 64] & ((1 << (self.len % 64)) - 1)]);
            }
            Kind::Word if self.bytes < 8 => {
                let shift = 64 - 8 * u32::from(self.bytes);
                if let [word] = self.words {
                    return sink(&[word << shift]);
                }
                let mut shifted = [0; 256];
                for chunk in self.words.chunks(shifted.len()) {
                    shifted.iter_mut().zip(chunk).for_each(|(out, word)| *out = word << shift);
                    sink(&shifted[..chunk.len()]);
                }
            }
            _ => sink(self.words),
        }
    }

    /// As [`Piece::normalised`], but with narrow words packed, so that there is less to hash.
    #[inline]
    fn packed(self, mut sink: impl FnMut(&[u64])) {
        const CHUNK: usize = 512;
        if self.kind != Kind::Word || self.bytes == 8 || self.len < 64 {
            return self.normalised(sink);
        }
        let mut packed = [0; narrow::room(CHUNK, 7)];
        for words in self.words.chunks(CHUNK) {
            narrow::pack(Isa::best(), &mut packed, words, self.bytes.into());
            let len = 8 * usize::from(self.bytes) * words.len();
            Piece { kind: Kind::Bit, len, bytes: 0, words: &packed[..len.div_ceil(64)] }
                .normalised(&mut sink);
        }
    }
}

impl Transcript {
    /// A transcript for a segment without `Combine`.
    pub fn new() -> Transcript {
        Transcript::default()
    }

    /// A transcript that also keeps VrfyP0's sums. P0 must not know `seed` before it has sent all.
    pub fn with_combiners(seed: &Key) -> Transcript {
        let combinations = Box::new(std::array::from_fn(|_| Combination::new(seed)));
        Transcript { combinations: Some(combinations), ..Transcript::default() }
    }

    /// The digests and sums so far. They go on running.
    pub fn summary(&self) -> Summary {
        let sums = |all: &[Combination; 3]| all.each_ref().map(Combination::sums);
        Summary {
            keyed: self.keyed.each_ref().map(|hasher| hasher.as_ref().map_or(0, |it| it.value())),
            labels: self.labels.clone().finalize().into(),
            sums: self.combinations.as_deref().map_or([Sums::ZERO; 3], sums),
        }
    }

    /// Readies a digest for [`Transcript::add`]. False if its key is missing.
    pub(super) fn open(&mut self, digest: Digest, keys: &Keys) -> bool {
        let Some(number) = number(digest) else { return true };
        if self.keyed[number].is_none() {
            let Some(pair_key) = keys.get(digest.keepers()) else { return false };
            let key = pair_key.derive(Site::DigestKey, number as u64);
            self.keyed[number] = Some(Box::new(Hasher::new(&key)));
        }
        true
    }

    pub(super) fn has_combiners(&self) -> bool {
        self.combinations.is_some()
    }

    #[inline]
    pub(super) fn add(&mut self, digest: Digest, piece: Piece<'_>) {
        match number(digest) {
            Some(number) => {
                let hasher = self.keyed[number].as_mut().expect("planning opened the digest");
                piece.packed(|words| hasher.add(words));
            }
            None => piece.normalised(|words| self.labels.update(bytemuck::cast_slice(words))),
        }
    }

    pub(super) fn combine(&mut self, summand: Summand, piece: Piece<'_>) {
        let all = self.combinations.as_mut().expect("planning found the combiners");
        all[summand as usize].add(piece);
    }
}

/// Tells the keyed digests apart.
fn number(digest: Digest) -> Option<usize> {
    match digest {
        Digest::Stream { receiver, cosigner } => Some(4 * receiver.index() + cosigner.index()),
        Digest::SentBy(sender) => Some(16 + sender.index()),
        Digest::Labels => None,
    }
}

/// Cuts a stream of words into whole groups, so that a tiny piece costs only a copy.
#[derive(Clone)]
pub(super) struct Grouper {
    partial: Group,
    filled: usize,
}

impl Grouper {
    pub const EMPTY: Grouper = Grouper { partial: [0; 64], filled: 0 };

    #[inline]
    pub fn add(&mut self, mut words: &[u64], mut sink: impl FnMut(&[Group])) {
        if self.filled > 0 {
            let (head, rest) = words.split_at(words.len().min(64 - self.filled));
            self.partial[self.filled..][..head.len()].copy_from_slice(head);
            self.filled += head.len();
            if self.filled < 64 {
                return;
            }
            sink(&[self.partial]);
            words = rest;
        }
        let (groups, rest) = words.as_chunks();
        sink(groups);
        self.partial[..rest.len()].copy_from_slice(rest);
        self.filled = rest.len();
    }

    /// The words left over, padded with zeros.
    pub fn rest(&self) -> Group {
        std::array::from_fn(|i| if i < self.filled { self.partial[i] } else { 0 })
    }
}

/// POLYVAL of a stream of words. The program fixes the length, so none is hashed, and the value is
/// linear in the stream.
pub(super) struct Hasher {
    hash: Polyval,
    grouper: Grouper,
}

impl Hasher {
    pub fn new(key: &Key) -> Hasher {
        Hasher { hash: Polyval::new(Isa::best(), key.as_bytes()), grouper: Grouper::EMPTY }
    }

    #[inline]
    pub fn add(&mut self, words: &[u64]) {
        self.grouper.add(words, |groups| self.hash.absorb(groups));
    }

    pub fn value(&self) -> u128 {
        let mut hash = self.hash.clone();
        hash.absorb(&[self.grouper.rest()]);
        hash.value()
    }
}
