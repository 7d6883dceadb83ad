//! Buffers of words. Touching fresh memory costs more than most arithmetic on it, so all but the
//! smallest are cut from huge pages, which the process keeps and reuses.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Deref, DerefMut};
use std::ptr;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustix::mm::{self, MapFlags, ProtFlags};

const HUGE_PAGE: usize = 2 << 20;
const CACHE_LINE: usize = 64;
/// Circuits free thousands of buffers of one size in every round, up to about this one.
const LARGEST_STACKED: usize = 256 << 10;
const SMALLEST_POOLED_WORDS: usize = 128;

/// The system refused a request for memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("out of memory: could not get {} MB more", bytes.div_ceil(1_000_000))]
pub struct OutOfMemory {
    /// How much was asked for.
    pub bytes: usize,
}

pub(crate) struct Buffer(Storage);

enum Storage {
    Single(u64),
    Heap(Vec<u64>),
    Pooled { address: usize, words: usize },
}

impl Buffer {
    /// A buffer whose contents are left over from earlier use.
    pub fn new(words: usize) -> Result<Buffer, OutOfMemory> {
        if words == 1 {
            return Ok(Buffer(Storage::Single(0)));
        }
        if words < SMALLEST_POOLED_WORDS {
            return Ok(Buffer::from(vec![0; words]));
        }
        let refusal = OutOfMemory { bytes: words.saturating_mul(8) };
        if refusal.bytes > isize::MAX as usize / 2 {
            return Err(refusal);
        }
        let address = pool().take(extent(words)).ok_or(refusal)?;
        Ok(Buffer(Storage::Pooled { address, words }))
    }
}

impl Default for Buffer {
    fn default() -> Buffer {
        Buffer::from(Vec::new())
    }
}

impl From<Vec<u64>> for Buffer {
    fn from(words: Vec<u64>) -> Buffer {
        Buffer(Storage::Heap(words))
    }
}

impl Deref for Buffer {
    type Target = [u64];

    #[inline]
    fn deref(&self) -> &[u64] {
        match self.0 {
            Storage::Single(ref word) => std::slice::from_ref(word),
            Storage::Heap(ref words) => words,
            // SAFETY: the extent is mapped, hence initialised, and this buffer alone owns it.
            Storage::Pooled { address, words } => unsafe {
                std::slice::from_raw_parts(ptr::with_exposed_provenance(address), words)
            },
        }
    }
}

impl DerefMut for Buffer {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u64] {
        match self.0 {
            Storage::Single(ref mut word) => std::slice::from_mut(word),
            Storage::Heap(ref mut words) => words,
            // SAFETY: the extent is mapped, hence initialised, and this buffer alone owns it.
            Storage::Pooled { address, words } => unsafe {
                std::slice::from_raw_parts_mut(ptr::with_exposed_provenance_mut(address), words)
            },
        }
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if let Storage::Pooled { address, words } = self.0 {
            pool().release(address, extent(words));
        }
    }
}

fn extent(words: usize) -> usize {
    (words * 8).next_multiple_of(CACHE_LINE)
}

fn pool() -> MutexGuard<'static, Pool> {
    static POOL: Mutex<Pool> = Mutex::new(Pool::new());
    POOL.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The idle extents.
struct Pool {
    /// Small ones by size, the latest last, as it is likeliest to be in cache.
    stacks: BTreeMap<usize, Vec<usize>>,
    /// The others, with neighbours merged.
    by_address: BTreeMap<usize, usize>,
    by_size: BTreeSet<(usize, usize)>,
}

impl Pool {
    const fn new() -> Pool {
        Pool { stacks: BTreeMap::new(), by_address: BTreeMap::new(), by_size: BTreeSet::new() }
    }

    fn take(&mut self, bytes: usize) -> Option<usize> {
        if let Some(address) = self.stacks.get_mut(&bytes).and_then(Vec::pop) {
            return Some(address);
        }
        if self.by_size.last().is_none_or(|&(largest, _)| largest < bytes) {
            for (size, stack) in std::mem::take(&mut self.stacks) {
                stack.into_iter().for_each(|address| self.give(address, size));
            }
        }
        let (size, address) = match self.by_size.range((bytes, 0)..).next() {
            Some(&(size, address)) => {
                self.remove(address, size);
                (size, address)
            }
            None => {
                let size = bytes.next_multiple_of(HUGE_PAGE);
                let address = map(size)?;
                #[cfg(target_os = "linux")]
                self.move_idle_pages(address, size)?;
                (size, address)
            }
        };
        self.give(address + bytes, size - bytes);
        Some(address)
    }

    fn release(&mut self, address: usize, size: usize) {
        if size <= LARGEST_STACKED {
            self.stacks.entry(size).or_default().push(address);
        } else {
            self.give(address, size);
        }
    }

    fn give(&mut self, mut address: usize, mut size: usize) {
        if size == 0 {
            return;
        }
        if let Some(&after) = self.by_address.get(&(address + size)) {
            self.remove(address + size, after);
            size += after;
        }
        if let Some((&start, &before)) = self.by_address.range(..address).next_back()
            && start + before == address
        {
            self.remove(start, before);
            (address, size) = (start, before + size);
        }
        self.by_address.insert(address, size);
        self.by_size.insert((size, address));
    }

    fn remove(&mut self, address: usize, size: usize) {
        self.by_address.remove(&address);
        self.by_size.remove(&(size, address));
    }

    /// Backs a new mapping with idle pages, so that fragments cost address space and not memory.
    #[cfg(target_os = "linux")]
    fn move_idle_pages(&mut self, mut target: usize, size: usize) -> Option<()> {
        let target_end = target + size;
        let large: Vec<_> = self.by_size.range((HUGE_PAGE, 0)..).copied().collect();
        for (size, start) in large {
            let first = start.next_multiple_of(HUGE_PAGE);
            let moved = ((start + size - first) / HUGE_PAGE * HUGE_PAGE).min(target_end - target);
            if moved == 0 {
                continue;
            }
            self.remove(start, size);
            self.give(start, first - start);
            self.give(first + moved, start + size - first - moved);
            // One page a call, as an extent may span several mappings.
            for page in (first..first + moved).step_by(HUGE_PAGE) {
                let from = ptr::with_exposed_provenance_mut(page);
                let to = ptr::with_exposed_provenance_mut(target);
                let flags = mm::MremapFlags::MAYMOVE;
                // SAFETY: both pages are the pool's own, and no buffer or idle extent covers them.
                unsafe { mm::mremap_fixed(from, HUGE_PAGE, HUGE_PAGE, flags, to) }.ok()?;
                target += HUGE_PAGE;
            }
        }
        Some(())
    }
}

/// Maps `size` bytes, aligned to a huge page.
fn map(size: usize) -> Option<usize> {
    let (access, flags) = (ProtFlags::READ | ProtFlags::WRITE, MapFlags::PRIVATE);
    // SAFETY: the mapping is new, and the calls after the first stay within it.
    unsafe {
        let start = mm::mmap_anonymous(ptr::null_mut(), size + HUGE_PAGE, access, flags).ok()?;
        let skipped = start.addr().next_multiple_of(HUGE_PAGE) - start.addr();
        let aligned = start.byte_add(skipped);
        if skipped > 0 {
            let _ = mm::munmap(start, skipped);
        }
        let _ = mm::munmap(aligned.byte_add(size), HUGE_PAGE - skipped);
        #[cfg(target_os = "linux")]
        {
            let _ = mm::madvise(aligned, size, mm::Advice::LinuxHugepage);
            let _ = mm::madvise(aligned, size, mm::Advice::LinuxDontDump);
        }
        Some(aligned.expose_provenance())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::sample;

    #[test]
    fn live_buffers_never_overlap() {
        let mut live: Vec<(u64, Buffer)> = Vec::new();
        for (tag, choice) in (1..).zip(sample(1, 300)) {
            if live.len() > 8 {
                let (tag, buffer) = live.swap_remove(choice as usize % live.len());
                assert!(buffer.iter().all(|&word| word == tag));
            }
            let mut buffer = Buffer::new((choice >> 44 >> (tag % 14)) as usize).unwrap();
            buffer.fill(tag);
            live.push((tag, buffer));
        }
    }

    #[test]
    fn freed_neighbours_serve_a_larger_request() {
        let mut pool = Pool::new();
        let (first, second) = (pool.take(4096).unwrap(), pool.take(4096).unwrap());
        pool.take(HUGE_PAGE - 8192).unwrap();
        pool.release(first, 4096);
        pool.release(second, 4096);
        assert_eq!(pool.take(8192), Some(first));
    }

    #[test]
    fn an_impossible_request_is_an_error() {
        assert!(Buffer::new(1 << 56).is_err());
        assert!(Buffer::new(usize::MAX).is_err());
    }
}
