//! Packs the low bytes of words end to end, and back.

#[cfg(target_arch = "x86_64")]
use super::isa::x86::*;
use super::isa::{Isa, Level, avx512};

/// How many words a packed buffer must have: both kernels move whole vectors.
pub(crate) const fn room(len: usize, bytes: usize) -> usize {
    len * bytes / 8 + 9
}

pub(crate) fn pack(isa: Isa, packed: &mut [u64], words: &[u64], bytes: usize) {
    let packed: &mut [u8] = bytemuck::cast_slice_mut(packed);
    let done = match isa.level() {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: an `Isa` exists only for a level that the CPU has.
        Level::Avx512 => unsafe { pack_wide(packed, words.as_chunks().0, bytes) },
        _ => 0,
    };
    for (i, word) in words.iter().enumerate().skip(done) {
        packed[i * bytes..][..8].copy_from_slice(&word.to_le_bytes());
    }
}

pub(crate) fn unpack(isa: Isa, words: &mut [u64], packed: &[u64], bytes: usize) {
    let packed: &[u8] = bytemuck::cast_slice(packed);
    let done = match isa.level() {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: an `Isa` exists only for a level that the CPU has.
        Level::Avx512 => unsafe { unpack_wide(words.as_chunks_mut().0, packed, bytes) },
        _ => 0,
    };
    let mask = u64::MAX >> (64 - 8 * bytes);
    for (i, word) in words.iter_mut().enumerate().skip(done) {
        *word = bytemuck::pod_read_unaligned::<u64>(&packed[i * bytes..][..8]) & mask;
    }
}

/// For each width, where each byte of a vector comes from when packing, and when unpacking.
#[cfg(target_arch = "x86_64")]
static SOURCES: [[[u8; 64]; 2]; 9] = {
    let mut sources = [[[0; 64]; 2]; 9];
    let mut entry = 64;
    while entry < 9 * 64 {
        let (bytes, i) = (entry / 64, entry % 64);
        sources[bytes][0][i] = (i / bytes * 8 + i % bytes) as u8;
        sources[bytes][1][i] = (i / 8 * bytes + i % 8) as u8;
        entry += 1;
    }
    sources
};

avx512! {
    fn pack_wide(packed: &mut [u8], groups: &[[u64; 8]], bytes: usize) -> usize {
        let sources = bytemuck::cast(SOURCES[bytes][0]);
        for (i, group) in groups.iter().enumerate() {
            let vector: [u8; 64] = bytemuck::cast(_mm512_permutexvar_epi8(sources, load(group)));
            packed[8 * i * bytes..][..64].copy_from_slice(&vector);
        }
        8 * groups.len()
    }

    fn unpack_wide(groups: &mut [[u64; 8]], packed: &[u8], bytes: usize) -> usize {
        let sources = bytemuck::cast(SOURCES[bytes][1]);
        let kept = u64::from_le_bytes([u8::MAX >> (8 - bytes); 8]);
        for (i, group) in groups.iter_mut().enumerate() {
            let vector = bytemuck::pod_read_unaligned(&packed[8 * i * bytes..][..64]);
            store(group, _mm512_maskz_permutexvar_epi8(kept, sources, vector));
        }
        8 * groups.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::sample;

    #[test]
    fn keeps_exactly_the_low_bytes() {
        for isa in Isa::all() {
            for (bytes, len) in (1..=8).flat_map(|bytes| (0..35).map(move |len| (bytes, len))) {
                let words = sample(len as u64, len);
                let mut packed = sample(99, room(len, bytes));
                pack(isa, &mut packed, &words, bytes);
                let low = words.iter().flat_map(|word| word.to_le_bytes().into_iter().take(bytes));
                let found: &[u8] = bytemuck::cast_slice(&packed);
                assert_eq!(found[..len * bytes], low.collect::<Vec<_>>());

                let mut back = sample(98, len);
                unpack(isa, &mut back, &packed, bytes);
                let cut = words.iter().map(|&word| (u128::from(word) % (1 << (8 * bytes))) as u64);
                assert_eq!(back, cut.collect::<Vec<_>>());
            }
        }
    }
}
