//! Flat tensors.

use std::fmt;
use std::sync::Arc;

use tetrad_bytecode::Kind;

use crate::kernels::memory::{Buffer, OutOfMemory};

/// A flat tensor, whose clones share their words. Bits are packed, lowest first, with zeros after
/// the last. A label is two words, the low one first.
#[derive(Clone)]
pub struct Tensor {
    kind: Kind,
    len: usize,
    words: Arc<Buffer>,
}

impl Tensor {
    /// Adopts `words`, and clears any bits after the last element.
    ///
    /// # Panics
    /// Unless there are `kind.words(len)` words.
    pub fn from_words(kind: Kind, len: usize, words: Vec<u64>) -> Tensor {
        Tensor::from_buffer(kind, len, words.into())
    }

    /// Makes a tensor in reused memory, which is much cheaper than a large new `Vec`.
    /// `fill` must write every word, as they hold leftovers.
    pub fn build(
        kind: Kind,
        len: usize,
        fill: impl FnOnce(&mut [u64]),
    ) -> Result<Tensor, OutOfMemory> {
        let mut words = Buffer::new(kind.words(len))?;
        fill(&mut words);
        Ok(Tensor::from_buffer(kind, len, words))
    }

    pub fn zeros(kind: Kind, len: usize) -> Result<Tensor, OutOfMemory> {
        Tensor::build(kind, len, |words| words.fill(0))
    }

    pub(crate) fn from_buffer(kind: Kind, len: usize, mut words: Buffer) -> Tensor {
        assert_eq!(words.len(), kind.words(len), "wrong number of words for a tensor");
        clear_tail(kind, len, &mut words);
        Tensor { kind, len, words: Arc::new(words) }
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// The number of elements.
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn words(&self) -> &[u64] {
        &self.words
    }

    /// The elements as they travel: little-endian, and bits padded only to a whole byte.
    pub fn bytes(&self) -> &[u8] {
        let bytes: &[u8] = bytemuck::cast_slice(self.words());
        if self.kind == Kind::Bit { &bytes[..self.len.div_ceil(8)] } else { bytes }
    }

    /// Changes the words, in place unless a clone shares them.
    pub fn modify<R>(&mut self, change: impl FnOnce(&mut [u64]) -> R) -> Result<R, OutOfMemory> {
        if self.is_shared() {
            *self = Tensor::build(self.kind, self.len, |new| new.copy_from_slice(self.words()))?;
        }
        let words = Arc::get_mut(&mut self.words).expect("no clone is left");
        let result = change(words);
        clear_tail(self.kind, self.len, words);
        Ok(result)
    }

    /// The memory, unless a clone shares it.
    pub(crate) fn into_buffer(self) -> Option<Buffer> {
        Arc::into_inner(self.words)
    }

    pub(crate) fn is_shared(&self) -> bool {
        Arc::strong_count(&self.words) > 1
    }
}

fn clear_tail(kind: Kind, len: usize, words: &mut [u64]) {
    if kind == Kind::Bit && !len.is_multiple_of(64) {
        words[len / 64] &= (1 << (len % 64)) - 1;
    }
}

/// Not constant-time.
impl PartialEq for Tensor {
    fn eq(&self, other: &Tensor) -> bool {
        (self.kind, self.len) == (other.kind, other.len) && self.words() == other.words()
    }
}

impl Eq for Tensor {}

/// Shows no contents, as they may be secret.
impl fmt::Debug for Tensor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Tensor({:?}, {})", self.kind, self.len)
    }
}
