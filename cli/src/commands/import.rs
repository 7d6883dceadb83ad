//! `tetrad import`: an ONNX model becomes a program and a file of weights.

use std::path::PathBuf;

use clap::Args;
use tetrad_files::import::{self, Options};
use tetrad_files::{Destination, Readers, create_folder};

use crate::failure::{Result, count};
use crate::{cleanup, terminal};

pub const EXAMPLES: &str = "\
Examples:
  tetrad import lenet.onnx -o lenet --batch 100
  tetrad run lenet/model.tet --inputs lenet/weights.npz --input x=images.npy --output y=scores.npy";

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
        let mut options = Options::default();
        (options.batch, options.sizes) = (self.batch, self.dim);
        let model = import::onnx(&self.model, &options)?;

        create_folder(&self.out)?;
        let program = Destination::check(&self.out.join("model.tet"), Readers::Anyone)?;
        let archive = Destination::check(&self.out.join("weights.npz"), Readers::Owner)?;
        cleanup::write(&archive, |out| model.write_weights(out))?;
        cleanup::write(&program, |out| out.write_all(model.program.as_bytes()))?;

        model.warnings.iter().for_each(terminal::warning);
        let numbers = count(model.weight_count(), "weight");
        let (program, archive) = (program.path().display(), archive.path().display());
        terminal::note(format!("wrote {program}, and {numbers} to {archive}"));
        for (kind, names) in [("input", &model.inputs), ("output", &model.outputs)] {
            for name in names {
                terminal::note(format!("`{}` is the {kind} `{}`", name.in_program, name.in_model));
            }
        }
        Ok(())
    }
}
