//! Reads the inputs of a Tetrad program from files, writes its outputs, and imports ONNX models.
//!
//! In memory, a tensor is one 64-bit word for each element, in row-major order. A `fix` is its value
//! times 2^`frac_bits`.
//!
//! ```
//! use tetrad_bytecode::{Element, Endpoint, InputSpec, OutputSpec, Party};
//! use tetrad_files::{Dialect, Output, OutputFormat, Source};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let folder = tempfile::tempdir()?;
//! let path = folder.path().join("clinic.csv");
//! std::fs::write(&path, "age;bmi\n61;22,5\n48;31,25\n")?;
//!
//! // A compiled program has these descriptions in its `Interface`.
//! let (element, from, frac_bits) = (Element::Fix, Endpoint::Server(Party::P1), 13);
//! let input = InputSpec { name: "bmi".into(), element, shape: vec![2], from, range: None };
//! let output = OutputSpec { name: "bmi".into(), element, shape: vec![2], to: vec![from] };
//!
//! let column = Source::file(&path, vec!["bmi".into()])?;
//! let loaded = column.load(&input, frac_bits, &Dialect::default())?;
//! assert_eq!(loaded.words, [184_320, 256_000]);
//!
//! let mut json = Vec::new();
//! Output::new(&output, frac_bits, &loaded.words).write(OutputFormat::Json, &mut json)?;
//! assert_eq!(json, b"[22.5,31.25]\n");
//! # Ok(())
//! # }
//! ```
//!
//! | To | Use |
//! |---|---|
//! | read CSV, TSV, text, JSON, `.npy`, `.npz` or `.safetensors` | [`Source`] |
//! | write an output as a table, JSON or `.npy` | [`Output`] |
//! | read a `table` input from CSV, JSON or Parquet | [`Source::load_table`] |
//! | write a `table` output, or go through its rows | [`OutputTable`] |
//! | make a file appear whole or not at all | [`Destination`] |
//! | turn an ONNX model into a program and its weights | [`import::onnx`] |
//!
//! The crate prints nothing, handles no signal and keeps no global state. It returns each [`Error`]
//! and [`Warning`], and neither holds a value from an input.

#![warn(missing_docs)]
#![cfg_attr(
    not(test),
    deny(clippy::unwrap_used, clippy::expect_used, clippy::panic, clippy::unreachable)
)]

mod error;
mod formats;
pub mod import;
#[doc(hidden)]
pub mod wording;

pub use error::{Error, Result, Warning};
#[doc(hidden)]
pub use formats::zeroed_words;
pub use formats::{
    Date, DateOrder, Destination, Dialect, Loaded, LoadedTable, Mark, Output, OutputFormat,
    OutputTable, Readers, Separator, Source, Value, create_folder, decode_text, sync_folder_of,
    type_name,
};
