//! Turns a trained model into a program and a file of weights.
//!
//! ```no_run
//! use std::path::Path;
//!
//! use tetrad_files::{Destination, Readers, import};
//!
//! # fn main() -> tetrad_files::Result<()> {
//! let mut options = import::Options::default();
//! options.batch = Some(100);
//! let model = import::onnx(Path::new("lenet.onnx"), &options)?;
//! model.warnings.iter().for_each(|warning| eprintln!("{warning}"));
//! println!("{}", model.program);
//! let weights = Destination::check(Path::new("weights.npz"), Readers::Owner)?;
//! weights.write(|out| model.write_weights(out))
//! # }
//! ```
//!
//! The file is not trusted: every size in it is checked before it is used, and the program is checked
//! before it is returned.

// `graph` reads and orders the nodes, `rewrite` simplifies them, and `translate` hands each to its
// entry in `operators`, which folds it or writes a line through `writer`.

mod array;
mod call;
mod data;
mod graph;
mod operators;
mod proto;
mod rewrite;
#[cfg(test)]
mod tests;
mod translate;
mod weights;
mod writer;

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use prost::Message;
use prost::bytes::Bytes;
use tetrad_compiler::check::{self, NoFiles};

use self::array::Array;
use self::data::Folder;
use self::graph::Graph;
use self::proto::{Name, shown};
use self::translate::{Translation, numbered, translate};
use crate::error::{Error, Result, Warning};

/// Protocol buffers end here. A larger model keeps its weights in external files.
const MAX_MODEL_BYTES: u64 = 1 << 31;

/// Why a part of a model cannot be imported. The caller adds which part.
type Refusal = String;

macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(format!($($message)+));
        }
    };
}
use ensure;

/// What a model leaves open, or what is to change in it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The size of the inputs' first axis. By default it is the model's own, or 1 if that is open.
    pub batch: Option<usize>,
    /// The sizes of other open axes, by their names in the model.
    pub sizes: Vec<(String, usize)>,
}

/// A model as a program. It is not `Debug`, as the weights are secret.
pub struct Imported {
    /// The source text. It takes the weights from p1 and the inputs from p2, who gets the outputs.
    pub program: String,
    /// The model's inputs, in its order.
    pub inputs: Vec<Renamed>,
    /// The model's outputs, in its order.
    pub outputs: Vec<Renamed>,
    /// Where the program's results may differ from the model's.
    pub warnings: Vec<Warning>,
    weights: Vec<(String, Array)>,
}

/// The two names of an input or output.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Renamed {
    /// `x`, `x1`, .. or `y`, `y1`, ..
    pub in_program: String,
    /// Escaped, and cut short if it is long, so that it is safe to display.
    pub in_model: String,
}

impl Imported {
    /// How many numbers the weights hold.
    pub fn weight_count(&self) -> usize {
        self.weights.iter().map(|(_, array)| array.words.len()).sum()
    }

    /// Writes a `.npz` archive, with an array for each input that the program takes from p1.
    pub fn write_weights(&self, out: &mut dyn Write) -> io::Result<()> {
        weights::write(out, &self.weights)
    }
}

/// Imports an ONNX file. Its external weights, if it has any, must lie within its folder.
pub fn onnx(path: &Path, options: &Options) -> Result<Imported> {
    let (graph, Translation { text, weights }) = import(read(path)?, path, options)
        .map_err(|error| error.at(format!("cannot import {}", path.display())))?;
    let mut warnings: Vec<_> = weights.iter().filter_map(weights::warning).collect();
    if graph.has_text_labels {
        warnings
            .push(Warning::new("the class labels are text, so the program gives their positions"));
    }
    let inputs = renamed("x", graph.inputs.iter().map(|input| &input.name));
    let outputs = renamed("y", graph.outputs.iter());
    Ok(Imported { program: text, inputs, outputs, warnings, weights })
}

fn renamed<'a>(stem: &str, names: impl Iterator<Item = &'a Name>) -> Vec<Renamed> {
    let both = |(index, name): (usize, &Name)| Renamed {
        in_program: numbered(stem, index),
        in_model: shown(name),
    };
    names.enumerate().map(both).collect()
}

fn read(path: &Path) -> Result<Bytes> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_MODEL_BYTES).read_to_end(&mut bytes));
    if read.map_err(|error| Error::io("read", path, &error))? as u64 == MAX_MODEL_BYTES {
        return Err(Error::new(format!("{} is larger than ONNX allows", path.display())));
    }
    Ok(bytes.into())
}

fn import(bytes: Bytes, path: &Path, options: &Options) -> Result<(Graph, Translation)> {
    let model = proto::Model::decode(bytes).map_err(|_| {
        Error::new("this is not an ONNX model, or it is damaged")
            .hint("export one with `torch.onnx.export`, tf2onnx or skl2onnx")
    })?;
    let mut graph = Graph::of(model, Folder::of(path)).map_err(Error::new)?;
    rewrite::run(&mut graph);
    let translation = translate(&graph, options)?;
    check::check("model.tet", &translation.text, &NoFiles, &check::Options::default())
        .map_err(|diagnostics| Error::new(diagnostics).at("its program would not compile"))?;
    Ok((graph, translation))
}
