//! The elements of a model's tensors, from the model itself or from files beside it.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Component, Path, PathBuf};

use half::{bf16, f16};
use tetrad_bytecode::Element;

use super::array::{Array, elements};
use super::proto::data_type::*;
use super::proto::{Tensor, shown};
use super::{Refusal, ensure};
use crate::wording::describe;

/// How often over a file may be read. Tied weights share bytes, but a small file must not be able
/// to fill the memory.
const MAX_REREADS: u64 = 8;

pub fn element_of(data_type: i32) -> Result<Element, Refusal> {
    match data_type {
        FLOAT | DOUBLE | FLOAT16 | BFLOAT16 => Ok(Element::Fix),
        UINT8 | INT8 | UINT16 | INT16 | INT32 | INT64 | UINT32 | UINT64 => Ok(Element::Int),
        BOOL => Ok(Element::Bit),
        STRING => Err("text is not supported".into()),
        other => Err(format!("ONNX's data type {other} is not supported")),
    }
}

fn bytes_of(data_type: i32) -> usize {
    match data_type {
        UINT8 | INT8 | BOOL => 1,
        UINT16 | INT16 | FLOAT16 | BFLOAT16 => 2,
        FLOAT | INT32 | UINT32 => 4,
        _ => 8,
    }
}

/// An element's word, from its stored bits.
fn word(data_type: i32, bits: u64) -> u64 {
    match data_type {
        FLOAT => f64::from(f32::from_bits(bits as u32)).to_bits(),
        FLOAT16 => f16::from_bits(bits as u16).to_f64_const().to_bits(),
        BFLOAT16 => bf16::from_bits(bits as u16).to_f64().to_bits(),
        INT8 => bits as i8 as u64,
        INT16 => bits as i16 as u64,
        INT32 => bits as i32 as u64,
        BOOL => u64::from(bits != 0),
        _ => bits,
    }
}

/// The folder of a model, which holds all files that it may read.
pub struct Folder {
    path: PathBuf,
    bytes_read: RefCell<HashMap<PathBuf, u64>>,
}

impl Folder {
    pub fn of(model: &Path) -> Folder {
        let path = model.parent().filter(|parent| !parent.as_os_str().is_empty());
        Folder { path: path.unwrap_or(Path::new(".")).to_owned(), bytes_read: RefCell::default() }
    }

    pub fn read(&self, tensor: &Tensor) -> Result<Array, Refusal> {
        let (ty, dims) = (tensor.data_type, &tensor.dims);
        let element = element_of(ty)?;
        let shape: Option<Vec<usize>> = dims.iter().map(|&size| size.try_into().ok()).collect();
        let shape = shape.ok_or("it has a negative size")?;
        let (count, width) = (elements(&shape)?, bytes_of(ty));
        let unpack = |bytes: &[u8]| -> Result<Vec<u64>, Refusal> {
            ensure!(bytes.len() == count * width, "{} bytes do not fill {shape:?}", bytes.len());
            let bits = |raw: &[u8]| raw.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte));
            Ok(bytes.chunks_exact(width).map(|raw| word(ty, bits(raw))).collect())
        };
        let words = match ty {
            _ if tensor.is_external => unpack(&self.external(tensor, count * width)?)?,
            _ if !tensor.raw.is_empty() => unpack(&tensor.raw)?,
            FLOAT => tensor.floats.iter().map(|&value| f64::from(value).to_bits()).collect(),
            DOUBLE => tensor.doubles.iter().map(|value| value.to_bits()).collect(),
            INT64 => tensor.int64s.iter().map(|&value| value as u64).collect(),
            UINT32 | UINT64 => tensor.uint64s.clone(),
            _ => tensor.int32s.iter().map(|&bits| word(ty, bits as u64)).collect(),
        };
        ensure!(words.len() == count, "{} elements do not fill {shape:?}", words.len());
        ensure!(ty != UINT64 || words.iter().all(|word| word >> 63 == 0), "it does not fit `int`");
        Ok(Array::new(element, shape, words))
    }

    fn external(&self, tensor: &Tensor, length: usize) -> Result<Vec<u8>, Refusal> {
        let entry = |key: &str| tensor.external.iter().find(|entry| entry.key == key.as_bytes());
        let number = |key: &str, default: u64| match entry(key) {
            None => Ok(default),
            Some(entry) => (String::from_utf8_lossy(&entry.value).parse())
                .map_err(|_| format!("the {key} of its external data is not a number")),
        };
        let location = &entry("location").ok_or("its external data has no location")?.value;
        let name = shown(location);
        let unreadable = |error| format!("cannot read {name}: {}", describe(&error));

        let relative = Path::new(OsStr::from_bytes(location));
        let descends = |part| matches!(part, Component::Normal(_) | Component::CurDir);
        ensure!(relative.components().all(descends), "{name} is outside the model's folder");
        let folder = fs::canonicalize(&self.path).map_err(unreadable)?;
        let path = fs::canonicalize(folder.join(relative)).map_err(unreadable)?;
        ensure!(path.starts_with(&folder), "{name} links to outside the model's folder");
        // Opening a pipe would wait for ever.
        let found = fs::metadata(&path).map_err(unreadable)?;
        ensure!(found.is_file(), "{name} is not a plain file");

        let (offset, wanted) = (number("offset", 0)?, length as u64);
        let stated = number("length", wanted)?;
        ensure!(stated == wanted, "its shape needs {wanted} bytes of {name}, not {stated}");
        ensure!(offset.saturating_add(wanted) <= found.len(), "{name} is cut short");
        let mut bytes_read = self.bytes_read.borrow_mut();
        let total = bytes_read.entry(path.clone()).or_default();
        *total += wanted;
        ensure!(*total / MAX_REREADS <= found.len(), "too many tensors share the bytes of {name}");
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(length).map_err(|_| "it does not fit in memory")?;
        bytes.resize(length, 0);
        let read = File::open(&path).and_then(|file| file.read_exact_at(&mut bytes, offset));
        read.map(|()| bytes).map_err(unreadable)
    }
}
