//! `weights.npz`.

use std::io::{self, BufWriter, Cursor, Write};

use tetrad_bytecode::Element;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::array::Array;
use crate::error::Warning;
use crate::formats::write_npy_header;

/// Below this, the largest weight of a tensor keeps fewer than 7 of the default 13 fractional bits.
const SMALL: f64 = 1.0 / 64.0;

pub fn write(out: &mut dyn Write, weights: &[(String, Array)]) -> io::Result<()> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, array) in weights {
        let options = SimpleFileOptions::default()
            .compression_method(zip::CompressionMethod::Stored)
            .large_file(array.words.len() >= 1 << 28);
        archive.start_file(format!("{name}.npy"), options)?;
        let is_single = array.floats().all(|value| f64::from(value as f32) == value);
        let (dtype, bytes) = match array.element {
            Element::Fix if is_single => ("<f4", 4),
            Element::Fix => ("<f8", 8),
            Element::Int => ("<i8", 8),
            Element::Bit => ("|b1", 1),
        };
        let mut file = BufWriter::new(&mut archive);
        write_npy_header(&mut file, dtype, &array.shape)?;
        for &word in array.words.iter() {
            let word =
                if bytes == 4 { (f64::from_bits(word) as f32).to_bits().into() } else { word };
            file.write_all(&word.to_le_bytes()[..bytes])?;
        }
        file.flush()?;
    }
    out.write_all(archive.finish()?.get_ref())
}

/// A bias that rounds away changes little, but factors that do change the result.
pub fn warning((name, array): &(String, Array)) -> Option<Warning> {
    let largest = array.floats().fold(0.0, |largest, value| value.abs().max(largest));
    (name.contains("_weight") && largest > 0.0 && largest < SMALL).then(|| {
        Warning::new(format!(
            "all of `{name}` is small for 13 fractional bits: raise `--frac-bits` when you run it"
        ))
    })
}
