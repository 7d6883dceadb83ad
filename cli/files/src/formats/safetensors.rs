//! `.safetensors`: a JSON header, then the arrays.

use std::io::{Read, Seek, SeekFrom};

use safetensors::tensor::{Dtype, Metadata};

use super::array::{Array, Scalar, unreadable};
use super::source::Loaded;
use super::target::Target;
use crate::error::{Error, Result};

/// The format's own limit.
const LONGEST_HEADER: u64 = 100_000_000;

pub struct Archive<R> {
    reader: R,
    metadata: Metadata,
    data_start: u64,
}

impl<R: Read + Seek> Archive<R> {
    pub fn open(mut reader: R) -> Result<Archive<R>> {
        let damaged = || Error::new("the safetensors header is damaged");
        let mut len = [0; 8];
        reader.read_exact(&mut len).map_err(unreadable)?;
        let len = u64::from_le_bytes(len);
        if len > LONGEST_HEADER {
            return Err(damaged());
        }
        let mut header = Vec::new();
        reader.by_ref().take(len).read_to_end(&mut header).map_err(unreadable)?;
        let metadata = serde_json::from_slice(&header).map_err(|_| damaged())?;
        Ok(Archive { reader, metadata, data_start: 8 + len })
    }

    pub fn names(&self) -> Vec<String> {
        self.metadata.offset_keys()
    }

    pub fn read(&mut self, name: &str, target: &Target) -> Result<Loaded> {
        let info = self.metadata.info(name).ok_or_else(|| Error::new("no such array"))?;
        let scalar = match info.dtype {
            Dtype::BOOL => Scalar::Bool,
            Dtype::I8 => Scalar::I8,
            Dtype::I16 => Scalar::I16,
            Dtype::I32 => Scalar::I32,
            Dtype::I64 => Scalar::I64,
            Dtype::U8 => Scalar::U8,
            Dtype::U16 => Scalar::U16,
            Dtype::U32 => Scalar::U32,
            Dtype::U64 => Scalar::U64,
            Dtype::F8_E4M3 => Scalar::F8E4M3,
            Dtype::F8_E5M2 => Scalar::F8E5M2,
            Dtype::F16 => Scalar::F16,
            Dtype::BF16 => Scalar::BF16,
            Dtype::F32 | Dtype::C64 => Scalar::F32,
            Dtype::F64 => Scalar::F64,
            other => {
                return Err(Error::new(format!("the dtype {other:?} is not supported"))
                    .hint("save the array as F16, BF16 or F32"));
            }
        };
        let start = self.data_start.saturating_add(info.data_offsets.0 as u64);
        self.reader.seek(SeekFrom::Start(start)).map_err(unreadable)?;
        let (complex, shape) = (info.dtype == Dtype::C64, info.shape.clone());
        Array { scalar, complex, big_endian: false, column_major: false, shape }
            .read(&mut self.reader, target)
    }
}
