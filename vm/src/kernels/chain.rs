//! Several elementwise operations in one pass, with the running value kept in registers.
//!
//! Alone, an operation loads two tiles and stores a third, which takes longer than its arithmetic.
//! Its twin is the separate kernels, which run wherever [`is_available`] is false.

#[cfg(target_arch = "x86_64")]
use std::ops::Range;

use super::aes::Aes;
use super::isa::{Isa, Level, avx512};
#[cfg(target_arch = "x86_64")]
use super::{aes::encrypt_wide, bits::low_mask, isa::x86::*};

/// The words that all steps are done on before the next are taken.
pub(crate) const BLOCK: usize = 64;
pub(crate) const MOST_OPERANDS: usize = 16;
pub(crate) const MOST_STREAMS: usize = 8;

/// `value = value <action> term`, where the term is `source`, or `source` times `factor`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ChainOp {
    pub action: Action,
    pub source: Source,
    pub factor: Factor,
    /// The operand that gets the new value.
    pub store: Option<u8>,
}

impl ChainOp {
    /// The same step, with each operand under its new number.
    pub fn renumbered(mut self, numbers: &[u8; MOST_OPERANDS]) -> ChainOp {
        let renumber = |operand: &mut u8| *operand = numbers[usize::from(*operand)];
        if let Source::Operand(operand) = &mut self.source {
            renumber(operand);
        }
        if let Factor::Words(operand) | Factor::Bits(operand) = &mut self.factor {
            renumber(operand);
        }
        self.store.iter_mut().for_each(renumber);
        self
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Set,
    Add,
    Sub,
    /// `term - value`.
    SubFrom,
    Mul,
    Xor,
    And,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Source {
    Operand(u8),
    Stream(u8),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Factor {
    None,
    Words(u8),
    Bits(u8),
}

pub(crate) enum Words<'a> {
    Shared(&'a [u64]),
    Own(&'a mut [u64]),
}

pub(crate) struct Operand<'a> {
    pub words: Words<'a>,
    /// If false, every block uses the first, which then stays in the nearest cache.
    pub advances: bool,
}

/// The encryptions of `counter`, `counter + 1`, ..
pub(crate) struct Stream<'a> {
    pub cipher: &'a Aes,
    pub counter: u128,
}

pub(crate) fn is_available(isa: Isa) -> bool {
    isa.level() == Level::Avx512
}

/// Does `steps` on `len` words.
///
/// # Panics
/// Unless chains are available, each operand has `len` words, and those stored to are `Own`.
#[inline]
pub(crate) fn run<'a>(
    isa: Isa,
    steps: &[ChainOp],
    len: usize,
    operands: impl Iterator<Item = Operand<'a>>,
    streams: impl Iterator<Item = Stream<'a>>,
) {
    assert!(is_available(isa));
    let (mut starts, mut count) = ([std::ptr::null_mut(); MOST_OPERANDS], 0);
    let (mut advancing, mut own) = (0u32, 0u32);
    for Operand { words, advances } in operands {
        own |= u32::from(matches!(words, Words::Own(_))) << count;
        advancing |= u32::from(advances) << count;
        starts[count] = match words {
            Words::Shared(words) => words[..len].as_ptr().cast_mut(),
            Words::Own(words) => words[..len].as_mut_ptr(),
        };
        count += 1;
    }
    let mut ciphers = [const { None }; MOST_STREAMS];
    streams.enumerate().for_each(|(index, stream)| ciphers[index] = Some(stream));
    let bound = Bound { starts: &starts[..count], advancing, own, streams: &ciphers };
    #[cfg(target_arch = "x86_64")]
    // SAFETY: an `Isa` exists only for a level that the CPU has, and each operand has `len` words.
    unsafe {
        let whole = len / BLOCK * BLOCK;
        blocks::<true>(steps, 0..whole, &bound);
        if whole < len {
            blocks::<false>(steps, whole..len, &bound);
        }
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (steps, bound);
}

/// What the steps' numbers stand for. The operands stay borrowed for as long as this lives.
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
struct Bound<'a> {
    starts: &'a [*mut u64],
    /// One bit for each operand.
    advancing: u32,
    own: u32,
    streams: &'a [Option<Stream<'a>>; MOST_STREAMS],
}

avx512! {
    /// # Safety
    /// Each operand must reach to the end of `range`, which is whole blocks if `WHOLE`.
    unsafe fn blocks<const WHOLE: bool>(steps: &[ChainOp], range: Range<usize>, bound: &Bound<'_>) {
        let Bound { starts, advancing, own, streams } = *bound;
        macro_rules! each {
            ($i:ident => $vector:expr) => {{
                let at = |$i: usize| $vector;
                [at(0), at(1), at(2), at(3), at(4), at(5), at(6), at(7)]
            }};
        }
        for first in range.clone().step_by(BLOCK) {
            let present = low_mask(if WHOLE { BLOCK } else { BLOCK.min(range.end - first) });
            let mask = |i: usize| (present >> (8 * i)) as u8;
            let block = |operand: u8| {
                let start = starts[usize::from(operand)];
                let offset = first * (advancing >> operand & 1) as usize;
                start.wrapping_add(offset).cast::<[i64; 8]>()
            };
            let read = |block: *mut [i64; 8], i: usize| {
                // SAFETY: the mask selects words of the range, or as many of the first block.
                unsafe { _mm512_maskz_loadu_epi64(mask(i), block.wrapping_add(i).cast()) }
            };
            let mut value = [_mm512_setzero_si512(); 8];
            for step in steps {
                let term = match step.source {
                    Source::Operand(operand) => {
                        let block = block(operand);
                        each!(i => read(block, i))
                    }
                    Source::Stream(stream) => {
                        let stream = &streams[usize::from(stream)];
                        let Some(Stream { cipher: Aes::Wide(keys), counter }) = stream else {
                            unreachable!("each stream is given, and uses the best instructions");
                        };
                        let start = spread(counter + first as u128 / 2);
                        let start = _mm512_add_epi64(start, load(&[0, 0, 1, 0, 2, 0, 3, 0]));
                        let counters = each!(i => _mm512_add_epi64(start, spread(4 * i as u128)));
                        encrypt_wide(keys, counters)
                    }
                };
                let term = match step.factor {
                    Factor::None => term,
                    Factor::Words(operand) => {
                        let block = block(operand);
                        each!(i => _mm512_mullo_epi64(term[i], read(block, i)))
                    }
                    Factor::Bits(operand) => {
                        let block = block(operand);
                        each!(i => _mm512_and_si512(term[i], read(block, i)))
                    }
                };
                value = match step.action {
                    Action::Set => term,
                    Action::Add => each!(i => _mm512_add_epi64(value[i], term[i])),
                    Action::Sub => each!(i => _mm512_sub_epi64(value[i], term[i])),
                    Action::SubFrom => each!(i => _mm512_sub_epi64(term[i], value[i])),
                    Action::Mul => each!(i => _mm512_mullo_epi64(value[i], term[i])),
                    Action::Xor => each!(i => _mm512_xor_si512(value[i], term[i])),
                    Action::And => each!(i => _mm512_and_si512(value[i], term[i])),
                };
                if let Some(operand) = step.store {
                    let block = block(operand);
                    assert!(own >> operand & 1 == 1);
                    for (i, vector) in value.into_iter().enumerate() {
                        let address = block.wrapping_add(i).cast();
                        // SAFETY: as for `read`, and the operand is borrowed mutably.
                        unsafe { _mm512_mask_storeu_epi64(address, mask(i), vector) };
                    }
                }
            }
        }
    }
}
