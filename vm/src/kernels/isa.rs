//! Which vector instructions the kernels may use.

use std::sync::LazyLock;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Level {
    Portable,
    /// With AES-NI.
    Avx2,
    /// With VAES, VPCLMULQDQ, VBMI and GFNI: Ice Lake, Zen 4 and later.
    Avx512,
}

/// Proof that this CPU has the instructions of a [`Level`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Isa(Level);

impl Isa {
    /// The best that the CPU has and `TETRAD_KERNELS` allows.
    pub fn best() -> Isa {
        static BEST: LazyLock<Isa> = LazyLock::new(|| {
            let allowed = match std::env::var("TETRAD_KERNELS").as_deref() {
                Ok("portable") => Level::Portable,
                Ok("avx2") => Level::Avx2,
                Ok("avx512" | "") | Err(_) => Level::Avx512,
                Ok(other) => {
                    tracing::warn!("ignoring TETRAD_KERNELS={other}: use portable, avx2 or avx512");
                    Level::Avx512
                }
            };
            Isa(detect().min(allowed))
        });
        *BEST
    }

    /// Every level that this CPU has.
    #[cfg(test)]
    pub fn all() -> impl Iterator<Item = Isa> {
        let levels = [Level::Portable, Level::Avx2, Level::Avx512];
        levels.into_iter().filter(|&level| level <= detect()).map(Isa)
    }

    #[inline(always)]
    pub fn level(self) -> Level {
        self.0
    }
}

fn detect() -> Level {
    #[cfg(target_arch = "x86_64")]
    {
        macro_rules! has {
            ($($feature:tt)*) => { $(is_x86_feature_detected!($feature))&&* };
        }
        if has!("avx2" "bmi2" "aes") {
            let wide = has!("avx512f" "avx512bw" "avx512dq" "avx512vl" "avx512vbmi")
                && has!("vaes" "pclmulqdq" "vpclmulqdq" "gfni");
            return if wide { Level::Avx512 } else { Level::Avx2 };
        }
    }
    Level::Portable
}

/// Compiles functions for [`Level::Avx2`].
macro_rules! avx2 {
    ($($function:item)*) => {$(
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx2,bmi2,aes")]
        $function
    )*};
}

/// Compiles functions for [`Level::Avx512`].
macro_rules! avx512 {
    ($($function:item)*) => {$(
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx2,bmi2,avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi")]
        #[target_feature(enable = "aes,vaes,pclmulqdq,vpclmulqdq,gfni")]
        $function
    )*};
}

/// Compiles plain loops once for each level. The function gains an [`Isa`] as its first argument.
macro_rules! vectorised {
    ($($(#[$doc:meta])* $vis:vis fn $name:ident($($arg:ident: $type:ty),* $(,)?) $(-> $result:ty)?
        $body:block)*) => {$(
        $(#[$doc])*
        #[inline]
        $vis fn $name(isa: $crate::kernels::isa::Isa, $($arg: $type),*) $(-> $result)? {
            #[inline(always)]
            fn body($($arg: $type),*) $(-> $result)? $body
            #[inline(never)]
            fn portable($($arg: $type),*) $(-> $result)? { body($($arg),*) }
            $crate::kernels::isa::avx2! {
                fn avx2($($arg: $type),*) $(-> $result)? { body($($arg),*) }
            }
            $crate::kernels::isa::avx512! {
                fn avx512($($arg: $type),*) $(-> $result)? { body($($arg),*) }
            }
            match isa.level() {
                #[cfg(target_arch = "x86_64")]
                // SAFETY: an `Isa` exists only for a level that the CPU has.
                $crate::kernels::isa::Level::Avx512 => unsafe { avx512($($arg),*) },
                #[cfg(target_arch = "x86_64")]
                // SAFETY: as above.
                $crate::kernels::isa::Level::Avx2 => unsafe { avx2($($arg),*) },
                _ => portable($($arg),*),
            }
        }
    )*};
}

pub(crate) use {avx2, avx512, vectorised};

#[cfg(target_arch = "x86_64")]
pub(crate) mod x86 {
    //! Safe moves between slices and vectors.

    pub use std::arch::x86_64::*;

    avx512! {
        #[inline]
        pub fn load(words: &[u64; 8]) -> __m512i {
            bytemuck::cast(*words)
        }

        #[inline]
        pub fn store(words: &mut [u64; 8], vector: __m512i) {
            *words = bytemuck::cast(vector);
        }

        /// Up to 8 words, and zeros above them.
        #[inline]
        pub fn load_some(words: &[u64]) -> __m512i {
            let mask = ((1u32 << words.len().min(8)) - 1) as u8;
            // SAFETY: the mask covers only words of the slice.
            unsafe { _mm512_maskz_loadu_epi64(mask, words.as_ptr().cast()) }
        }

        /// Stores as many words as fit, up to 8.
        #[inline]
        pub fn store_some(words: &mut [u64], vector: __m512i) {
            let mask = ((1u32 << words.len().min(8)) - 1) as u8;
            // SAFETY: the mask covers only words of the slice.
            unsafe { _mm512_mask_storeu_epi64(words.as_mut_ptr().cast(), mask, vector) }
        }

        /// One block in all four quarters.
        #[inline]
        pub fn spread(block: u128) -> __m512i {
            _mm512_broadcast_i32x4(bytemuck::cast(block))
        }

        /// The XOR of the four quarters.
        #[inline]
        pub fn fold(vector: __m512i) -> __m128i {
            let upper = _mm512_extracti64x4_epi64::<1>(vector);
            let half = _mm256_xor_si256(_mm512_castsi512_si256(vector), upper);
            _mm_xor_si128(_mm256_castsi256_si128(half), _mm256_extracti128_si256::<1>(half))
        }
    }
}
