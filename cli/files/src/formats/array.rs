//! Binary arrays, converted to words a piece at a time as they are read.

use std::io::{self, Read};

use half::{bf16, f16};
use zeroize::Zeroizing;

use super::long_double::{self, Origin};
use super::number::{Encoder, Flaw};
use super::rounding::Rounding;
use super::source::Loaded;
use super::target::{Target, at_index};
use crate::error::{Error, Result};
use crate::wording::describe;

/// Elements converted at once: few enough to stay in cache.
const PIECE: usize = 1 << 14;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scalar {
    Bool,
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    U64,
    F8E4M3,
    F8E5M2,
    F16,
    BF16,
    F32,
    F64,
    /// x86's 80-bit `long double`, padded to 16 bytes.
    F80,
}

impl Scalar {
    fn bytes(self) -> usize {
        use Scalar::*;
        match self {
            Bool | I8 | U8 | F8E4M3 | F8E5M2 => 1,
            I16 | U16 | F16 | BF16 => 2,
            I32 | U32 | F32 => 4,
            I64 | U64 | F64 => 8,
            F80 => 16,
        }
    }

    fn is_float(self) -> bool {
        use Scalar::*;
        matches!(self, F8E4M3 | F8E5M2 | F16 | BF16 | F32 | F64 | F80)
    }

    /// The size of one little-endian element. An integer is never rounded, so it counts as 0.
    fn size(self, raw: &[u8]) -> f64 {
        let bits = raw.iter().rfold(0u128, |bits, &byte| bits << 8 | u128::from(byte));
        match self {
            Scalar::F8E4M3 => e4m3(bits as u8),
            Scalar::F8E5M2 => e5m2(bits as u8),
            Scalar::F16 => f16::from_bits(bits as u16).to_f64_const(),
            Scalar::BF16 => bf16::from_bits(bits as u16).to_f64(),
            Scalar::F32 => f32::from_bits(bits as u32).into(),
            Scalar::F64 => f64::from_bits(bits as u64),
            Scalar::F80 => long_double::size(bits),
            _ => 0.0,
        }
        .abs()
    }
}

/// How an array lies in its file.
pub struct Array {
    pub scalar: Scalar,
    /// Each element is followed by an imaginary part, which has to be zero.
    pub complex: bool,
    pub big_endian: bool,
    pub column_major: bool,
    pub shape: Vec<usize>,
}

impl Array {
    pub fn read(&self, reader: &mut dyn Read, target: &Target) -> Result<Loaded> {
        target.check_shape(&self.shape)?;
        if target.found.is_some() {
            return Ok(Loaded { words: Vec::new(), note: None, warnings: Vec::new() });
        }
        let mut words = target.allocate()?;
        let total = words.len();
        let element_bytes = self.scalar.bytes() << u8::from(self.complex);
        let mut bytes = Zeroizing::new(vec![0; PIECE.min(total) * element_bytes]);
        let transposed = self.column_major && self.shape.len() > 1;
        let mut unplaced = Zeroizing::new(vec![0; if transposed { PIECE } else { 0 }]);
        let mut places = ColumnMajor::new(&self.shape);
        let (mut rounding, mut origin) = (Rounding::new(target), Origin::default());
        let size = self.scalar.bytes();
        for start in (0..total).step_by(PIECE) {
            let len = PIECE.min(total - start);
            let bytes = &mut bytes[..len * element_bytes];
            reader.read_exact(bytes).map_err(unreadable)?;
            if self.big_endian {
                bytes.chunks_exact_mut(size).for_each(<[u8]>::reverse);
            }
            if self.scalar == Scalar::F80 {
                origin.examine(bytes)?;
            }
            let out = if transposed { &mut unplaced[..len] } else { &mut words[start..][..len] };
            self.convert(bytes, out, &target.encoder).map_err(|(offset, flaw)| {
                at_index(target.encoder.explain(flaw), &self.index(start + offset))
            })?;
            let elements = bytes.chunks_exact(size).take(len);
            if transposed {
                for (&word, raw) in unplaced.iter().zip(elements) {
                    let place = places.advance();
                    words[place] = word;
                    rounding.observe(place, || self.scalar.size(raw));
                }
            } else if self.scalar.is_float() && !rounding.is_settled() {
                for (place, raw) in (start..).zip(elements) {
                    // A column that is all zero never settles, and this keeps it cheap.
                    if raw.iter().any(|&byte| byte != 0) {
                        rounding.observe(place, || self.scalar.size(raw));
                    }
                }
            }
        }
        origin.conclude()?;
        Ok(Loaded { words, note: None, warnings: Vec::from_iter(rounding.warning(|_| None)) })
    }

    /// The index of the element at this position in the file.
    fn index(&self, mut position: usize) -> Vec<usize> {
        let mut index = vec![0; self.shape.len()];
        for step in 0..index.len() {
            let axis = if self.column_major { step } else { index.len() - 1 - step };
            index[axis] = position % self.shape[axis];
            position /= self.shape[axis];
        }
        index
    }

    fn convert(
        &self,
        bytes: &mut [u8],
        out: &mut [u64],
        to: &Encoder,
    ) -> Result<(), (usize, Flaw)> {
        let size = self.scalar.bytes();
        if self.complex {
            for element in 0..out.len() {
                let imaginary = &bytes[(2 * element + 1) * size..][..size.min(10)];
                if !matches!(imaginary, [low @ .., 0 | 0x80] if low.iter().all(|&byte| byte == 0)) {
                    return Err((element, Flaw::Complex));
                }
                bytes.copy_within(2 * element * size..(2 * element + 1) * size, element * size);
            }
        }
        match self.scalar {
            Scalar::Bool => each(bytes, out, |[byte]| to.integer(byte != 0)),
            Scalar::I8 => each(bytes, out, |raw| to.integer(i8::from_le_bytes(raw))),
            Scalar::I16 => each(bytes, out, |raw| to.integer(i16::from_le_bytes(raw))),
            Scalar::I32 => each(bytes, out, |raw| to.integer(i32::from_le_bytes(raw))),
            Scalar::I64 => each(bytes, out, |raw| to.integer(i64::from_le_bytes(raw))),
            Scalar::U8 => each(bytes, out, |[byte]| to.integer(byte)),
            Scalar::U16 => each(bytes, out, |raw| to.integer(u16::from_le_bytes(raw))),
            Scalar::U32 => each(bytes, out, |raw| to.integer(u32::from_le_bytes(raw))),
            Scalar::U64 => each(bytes, out, |raw| to.integer(u64::from_le_bytes(raw))),
            Scalar::F8E4M3 => each(bytes, out, |[byte]| to.float(e4m3(byte))),
            Scalar::F8E5M2 => each(bytes, out, |[byte]| to.float(e5m2(byte))),
            Scalar::F16 => each(bytes, out, |raw| to.float(f16::from_le_bytes(raw).to_f64_const())),
            Scalar::BF16 => {
                each(bytes, out, |raw| to.float(bf16::from_le_bytes(raw).to_f32().into()))
            }
            Scalar::F32 => floats(bytes, out, to, |raw| f32::from_le_bytes(raw).into()),
            Scalar::F64 => floats(bytes, out, to, f64::from_le_bytes),
            Scalar::F80 => {
                each(bytes, out, |raw| long_double::encode(u128::from_le_bytes(raw), to))
            }
        }
    }
}

pub fn unreadable(error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => Error::new("the file is cut short"),
        _ => Error::new(describe(&error)),
    }
}

#[inline]
fn each<const SIZE: usize>(
    bytes: &[u8],
    out: &mut [u64],
    encode: impl Fn([u8; SIZE]) -> Result<u64, Flaw>,
) -> Result<(), (usize, Flaw)> {
    for (position, (word, &raw)) in out.iter_mut().zip(bytes.as_chunks().0).enumerate() {
        *word = encode(raw).map_err(|flaw| (position, flaw))?;
    }
    Ok(())
}

fn floats<const SIZE: usize>(
    bytes: &[u8],
    out: &mut [u64],
    to: &Encoder,
    decode: impl Fn([u8; SIZE]) -> f64,
) -> Result<(), (usize, Flaw)> {
    if to.floats(bytes.as_chunks().0.iter().map(|&raw| decode(raw)), out) {
        return Ok(());
    }
    each(bytes, out, |raw| to.float(decode(raw)))
}

/// The upper half of an `f16`.
fn e5m2(bits: u8) -> f64 {
    f16::from_le_bytes([0, bits]).to_f64_const()
}

fn e4m3(bits: u8) -> f64 {
    let (exponent, mantissa) = (bits >> 3 & 15, bits & 7);
    let size = match (exponent, mantissa) {
        (15, 7) => f64::NAN,
        (0, _) => f64::from(mantissa),
        _ => f64::from(u32::from(8 + mantissa) << (exponent - 1)),
    } / 512.0;
    if bits >> 7 == 1 { -size } else { size }
}

/// The row-major places of elements that come in column-major order.
struct ColumnMajor {
    /// The length, stride and current index of each axis.
    axes: Vec<(usize, usize, usize)>,
    place: usize,
}

impl ColumnMajor {
    fn new(shape: &[usize]) -> ColumnMajor {
        let axis = |axis: usize| (shape[axis], shape[axis + 1..].iter().product(), 0);
        ColumnMajor { axes: (0..shape.len()).map(axis).collect(), place: 0 }
    }

    fn advance(&mut self) -> usize {
        let place = self.place;
        for (len, stride, index) in &mut self.axes {
            *index += 1;
            self.place += *stride;
            if index < len {
                break;
            }
            *index = 0;
            self.place -= *len * *stride;
        }
        place
    }
}
