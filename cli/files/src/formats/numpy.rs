//! NumPy's `.npy` and `.npz`.

use std::io::{self, Read, Seek};

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};
use zip::ZipArchive;

use super::array::{Array, Scalar, unreadable};
use super::source::Loaded;
use super::target::Target;
use crate::error::{Error, Result};

pub const MAGIC: &[u8] = b"\x93NUMPY";

/// NumPy's own limit is 10,000 bytes.
const LONGEST_HEADER: usize = 1 << 14;

/// Reads to the end, so that an archive checks its CRC.
pub fn read(reader: &mut dyn Read, target: &Target) -> Result<Loaded> {
    let loaded = header(reader)?.read(reader, target)?;
    match reader.read(&mut [0]).map_err(unreadable)? {
        more if more == 0 || target.found.is_some() => Ok(loaded),
        _ => Err(Error::new("more data follows the array").hint("save one array to a file")),
    }
}

fn header(reader: &mut dyn Read) -> Result<Array> {
    // npyz trusts the length, the nesting and the shape of a header, so those are checked first.
    let mut bytes = vec![0; 12];
    reader.read_exact(&mut bytes).map_err(unreadable)?;
    let (start, len) = match bytes.strip_prefix(MAGIC) {
        Some(&[1, _, a, b, ..]) => (10, usize::from(u16::from_le_bytes([a, b]))),
        Some(&[_, _, a, b, c, d]) => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => return Err(Error::new("this is not a .npy array")),
    };
    let damaged = || Error::new("the .npy header is damaged");
    if !(2..LONGEST_HEADER).contains(&len) {
        return Err(damaged());
    }
    bytes.resize(start + len, 0);
    reader.read_exact(&mut bytes[12..]).map_err(unreadable)?;
    let text = String::from_utf8_lossy(&bytes[start..]);
    if text.contains('[') {
        return Err(Error::new("the array has named fields")
            .hint("save `numpy.lib.recfunctions.structured_to_unstructured(array)`"));
    }
    let numbers = text.split(|c: char| !c.is_ascii_digit()).filter(|digits| !digits.is_empty());
    let product = numbers.map(|digits| digits.parse().unwrap_or(u64::MAX).max(1));
    if text.matches(['(', '{']).count() > 2 || product.fold(1, u64::saturating_mul) == u64::MAX {
        return Err(damaged());
    }
    let header = NpyHeader::from_reader(&bytes[..]).map_err(|_| damaged())?;
    let DType::Plain(dtype) = header.dtype() else { return Err(damaged()) };
    let scalar = match (dtype.type_char(), dtype.size_field()) {
        (TypeChar::Bool, 1) => Scalar::Bool,
        (TypeChar::Int, 1) => Scalar::I8,
        (TypeChar::Int, 2) => Scalar::I16,
        (TypeChar::Int, 4) => Scalar::I32,
        (TypeChar::Int, 8) => Scalar::I64,
        (TypeChar::Uint, 1) => Scalar::U8,
        (TypeChar::Uint, 2) => Scalar::U16,
        (TypeChar::Uint, 4) => Scalar::U32,
        (TypeChar::Uint, 8) => Scalar::U64,
        (TypeChar::Float, 2) => Scalar::F16,
        (TypeChar::Float, 4) | (TypeChar::Complex, 8) => Scalar::F32,
        (TypeChar::Float, 8) | (TypeChar::Complex, 16) => Scalar::F64,
        (TypeChar::Float, 16) | (TypeChar::Complex, 32) => Scalar::F80,
        _ => {
            return Err(Error::new(format!("the dtype {dtype} does not hold numbers"))
                .hint("save `array.astype(float)`"));
        }
    };
    Ok(Array {
        scalar,
        complex: dtype.type_char() == TypeChar::Complex,
        big_endian: dtype.endianness() == Endianness::Big,
        column_major: header.order() == Order::Fortran,
        shape: header.shape().iter().map(|&axis| axis as usize).collect(),
    })
}

pub struct Archive<R>(ZipArchive<R>);

impl<R: Read + Seek> Archive<R> {
    pub fn open(reader: R) -> Result<Archive<R>> {
        let archive = Archive(ZipArchive::new(reader).map_err(damaged_archive)?);
        if archive.names().is_empty() {
            return Err(Error::new("this zip file holds no .npy array")
                .hint("save a spreadsheet as CSV, and a model as .safetensors or .npz"));
        }
        Ok(archive)
    }

    pub fn names(&self) -> Vec<String> {
        let files = self.0.file_names().flatten();
        files.filter_map(|file| Some(file.strip_suffix(".npy")?.to_owned())).collect()
    }

    pub fn read(&mut self, name: &str, target: &Target) -> Result<Loaded> {
        read(&mut self.0.by_name(&format!("{name}.npy")).map_err(damaged_archive)?, target)
    }
}

fn damaged_archive(error: zip::result::ZipError) -> Error {
    Error::new(format!("the .npz archive cannot be read: {error}"))
}

/// The start of a version 1 file in C order. `descr` is NumPy's name for the dtype.
pub fn write_header(out: &mut dyn io::Write, descr: &str, shape: &[usize]) -> io::Result<()> {
    let axes: String = shape.iter().map(|axis| format!("{axis},")).collect();
    let text = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({axes}), }}");
    let width = (10 + text.len() + 1).next_multiple_of(64) - 10 - 1;
    out.write_all(&[MAGIC, &[1, 0], &(width as u16 + 1).to_le_bytes()].concat())?;
    writeln!(out, "{text:width$}")
}
