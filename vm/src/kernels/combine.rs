//! Random subset sums of words, for VrfyP0.

#[cfg(target_arch = "x86_64")]
use super::isa::x86::*;
use super::isa::{Isa, Level, avx512, vectorised};

/// Each repetition misses a wrong word with probability at most 1/2.
pub(crate) const REPETITIONS: usize = 40;

/// One word for each repetition.
pub(crate) type Repetitions = [u64; REPETITIONS];

/// Adds word `i` to `sums[r]` if bit `i` of `choices[r]` is set, without a branch.
pub(crate) fn add_chosen(
    isa: Isa,
    sums: &mut Repetitions,
    words: &[u64; 64],
    choices: &Repetitions,
) {
    match isa.level() {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: an `Isa` exists only for a level that the CPU has.
        Level::Avx512 => unsafe { add_from_tables(sums, words, choices) },
        _ => add_masked(isa, sums, words, choices),
    }
}

vectorised! {
    fn add_masked(sums: &mut Repetitions, words: &[u64; 64], choices: &Repetitions) {
        for (i, word) in words.iter().enumerate() {
            for (sum, choice) in sums.iter_mut().zip(choices) {
                *sum = sum.wrapping_add(word & (choice >> i & 1).wrapping_neg());
            }
        }
    }
}

avx512! {
    /// Two registers hold the 16 subset sums of four words, and each repetition picks one.
    fn add_from_tables(sums: &mut Repetitions, words: &[u64; 64], choices: &Repetitions) {
        let vectors = |totals: &Repetitions| -> [__m512i; REPETITIONS / 8] {
            bytemuck::pod_read_unaligned(bytemuck::cast_slice(totals))
        };
        let (mut totals, mut choices) = (vectors(sums), vectors(choices));
        for four in words.as_chunks::<4>().0 {
            let word = |i: usize| _mm512_set1_epi64(four[i] as i64);
            let low = _mm512_maskz_mov_epi64(0xaa, word(0));
            let low = _mm512_mask_add_epi64(low, 0xcc, low, word(1));
            let low = _mm512_mask_add_epi64(low, 0xf0, low, word(2));
            let high = _mm512_add_epi64(low, word(3));
            for (total, choice) in totals.iter_mut().zip(&mut choices) {
                *total = _mm512_add_epi64(*total, _mm512_permutex2var_epi64(low, *choice, high));
                *choice = _mm512_srli_epi64::<4>(*choice);
            }
        }
        sums.copy_from_slice(bytemuck::cast_slice(&totals));
    }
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
            let mut sums = [8; REPETITIONS];
            add_chosen(isa, &mut sums, &words, &choices);
            let expected = choices.map(|choice| {
                let chosen = (0..64).filter(|i| choice >> i & 1 == 1);
                chosen.map(|i| words[i]).fold(8, u64::wrapping_add)
            });
            assert_eq!(sums, expected);
        }
    }
}
