//! Random subset sums of words, for VrfyP0.

#[cfg(target_arch = "x86_64")]
use super::isa::x86::*;
use super::isa::{Isa, Level, avx512, vectorised};

/// Each repetition misses a wrong word with probability at most 1/2.
pub(crate) const REPETITIONS: usize = 40;

/// Each repetition's sum, spread over eight lanes.
pub(crate) type Lanes = [[u64; 8]; REPETITIONS];

/// Adds word `i` to repetition `r` if bit `i` of `choices[r]` is set, without a branch.
pub(crate) fn add_chosen(
    isa: Isa,
    sums: &mut Lanes,
    words: &[u64; 64],
    choices: &[u64; REPETITIONS],
) {
    match isa.level() {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: an `Isa` exists only for a level that the CPU has.
        Level::Avx512 => unsafe { add_masked(sums, words, choices) },
        _ => add_plain(isa, sums, words, choices),
    }
}

vectorised! {
    fn add_plain(sums: &mut Lanes, words: &[u64; 64], choices: &[u64; REPETITIONS]) {
        for (lanes, choice) in sums.iter_mut().zip(choices) {
            let chosen = |i: usize| words[i] & (choice >> i & 1).wrapping_neg();
            lanes[0] = (0..64).map(chosen).fold(lanes[0], u64::wrapping_add);
        }
    }
}

avx512! {
    fn add_masked(sums: &mut Lanes, words: &[u64; 64], choices: &[u64; REPETITIONS]) {
        let vectors: [__m512i; 8] = bytemuck::cast(*words);
        let masks: &[[u8; 8]] = bytemuck::cast_slice(choices);
        for (lanes, masks) in sums.iter_mut().zip(masks) {
            let mut sum = load(lanes);
            for i in 0..8 {
                sum = _mm512_mask_add_epi64(sum, masks[i], sum, vectors[i]);
            }
            store(lanes, sum);
        }
    }
}

pub(crate) fn totals(sums: &Lanes) -> [u64; REPETITIONS] {
    sums.map(|lanes| lanes.into_iter().fold(0, u64::wrapping_add))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::sample;

    #[test]
    fn sums_the_chosen_words() {
        for (isa, seed) in Isa::all().flat_map(|isa| (0..8).map(move |seed| (isa, seed))) {
            let words: [u64; 64] = sample(seed, 64).try_into().unwrap();
            let choices: [u64; REPETITIONS] = sample(!seed, REPETITIONS).try_into().unwrap();
            let mut sums = [[1; 8]; REPETITIONS];
            add_chosen(isa, &mut sums, &words, &choices);
            let expected = choices.map(|choice| {
                let chosen = (0..64).filter(|i| choice >> i & 1 == 1);
                chosen.map(|i| words[i]).fold(8, u64::wrapping_add)
            });
            assert_eq!(totals(&sums), expected);
        }
    }
}
