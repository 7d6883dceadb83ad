//! `tetrad import`: an ONNX model becomes a program and a file of weights.
//!
//! `graph` reads and orders the nodes, `rewrite` simplifies them, and `translate` hands each to its
//! entry in `operators`, which folds it or writes a line through `writer`. The file is not trusted:
//! every size in it is checked before it is used, and the program is checked before it is written.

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
use std::io::Read;
use std::path::{Path, PathBuf};

use clap::Args;
use prost::Message;
use prost::bytes::Bytes;
use tetrad_compiler::check::{self, NoFiles};

use self::data::Folder;
use self::graph::Graph;
use self::proto::shown;
use self::translate::{Sizes, Translation, numbered, translate};
use crate::failure::{Failure, Result, count};
use crate::formats::{Destination, Readers, create_folder};
use crate::terminal;

pub const EXAMPLES: &str = "\
Examples:
  tetrad import lenet.onnx -o lenet --batch 100
  tetrad run lenet/model.tet --inputs lenet/weights.npz --input x=images.npy --output y=scores.npy";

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

#[derive(Args, Debug)]
pub struct Import {
    #[arg(value_name = "MODEL.onnx")]
    model: PathBuf,
    /// The folder for model.tet and weights.npz
    #[arg(short = 'o', long = "out", value_name = "DIR")]
    out: PathBuf,
    /// The size of the inputs' first axis [default: the model's own, or 1 if it leaves that open]
    #[arg(long, value_name = "N", value_parser = size)]
    batch: Option<usize>,
    /// The size of another axis that the model leaves open, by its name there
    #[arg(long, value_name = "NAME=SIZE", value_parser = named_size)]
    dim: Vec<(String, usize)>,
}

fn size(text: &str) -> Result<usize, &'static str> {
    let size = text.parse::<u32>().ok().filter(|&size| size > 0);
    size.map(|size| size as usize).ok_or("expected a whole number from 1 to 4294967295")
}

fn named_size(text: &str) -> Result<(String, usize), &'static str> {
    let (name, number) = text.rsplit_once('=').ok_or("expected NAME=SIZE")?;
    Ok((name.to_owned(), size(number)?))
}

impl Import {
    pub fn run(self) -> Result<()> {
        let sizes = Sizes { batch: self.batch, named: self.dim };
        let (graph, Translation { text, weights }) =
            import(read(&self.model)?, &self.model, &sizes)
                .map_err(|failure| failure.at(format!("cannot import {}", self.model.display())))?;

        create_folder(&self.out)?;
        let program = Destination::check(&self.out.join("model.tet"), Readers::Anyone)?;
        let archive = Destination::check(&self.out.join("weights.npz"), Readers::Owner)?;
        archive.write(|out| weights::write(out, &weights))?;
        program.write(|out| out.write_all(text.as_bytes()))?;

        weights.iter().filter_map(weights::warning).for_each(terminal::warning);
        if graph.has_text_labels {
            terminal::warning("the class labels are text, so the program gives their positions");
        }
        let numbers = count(weights.iter().map(|(_, array)| array.words.len()).sum(), "weight");
        let (program, archive) = (program.path.display(), archive.path.display());
        terminal::note(format!("wrote {program}, and {numbers} to {archive}"));
        for (index, input) in graph.inputs.iter().enumerate() {
            terminal::note(format!(
                "`{}` is the input `{}`",
                numbered("x", index),
                shown(&input.name)
            ));
        }
        for (index, name) in graph.outputs.iter().enumerate() {
            terminal::note(format!("`{}` is the output `{}`", numbered("y", index), shown(name)));
        }
        Ok(())
    }
}

fn read(path: &Path) -> Result<Bytes> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_MODEL_BYTES).read_to_end(&mut bytes));
    if read.map_err(|error| Failure::io("read", path, &error))? as u64 == MAX_MODEL_BYTES {
        return Err(Failure::fault(format!("{} is larger than ONNX allows", path.display())));
    }
    Ok(bytes.into())
}

fn import(bytes: Bytes, path: &Path, sizes: &Sizes) -> Result<(Graph, Translation)> {
    let model = proto::Model::decode(bytes).map_err(|_| {
        Failure::fault("this is not an ONNX model, or it is damaged")
            .hint("export one with `torch.onnx.export`, tf2onnx or skl2onnx")
    })?;
    let mut graph = Graph::of(model, Folder::of(path)).map_err(Failure::fault)?;
    rewrite::run(&mut graph);
    let translation = translate(&graph, sizes)?;
    check::check("model.tet", &translation.text, &NoFiles, &check::Options::default())
        .map_err(|diagnostics| Failure::fault(diagnostics).at("its program would not compile"))?;
    Ok((graph, translation))
}
