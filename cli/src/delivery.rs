//! Where outputs go: files, the terminal, or one JSON object.

use std::io::{self, IsTerminal, Write};
use std::path::Path;

use tetrad_bytecode::{Endpoint, Interface};
use tetrad_files::{Destination, Output, OutputFormat, Readers};

use crate::embed::{Outputs, endpoint_name};
use crate::failure::{Failure, Result, list};
use crate::flags::OutputFlags;
use crate::{cleanup, terminal};

/// Made before the run, so that no run is wasted on a destination that cannot be written.
pub struct Delivery {
    files: Vec<(usize, OutputFormat, Destination)>,
    stats: Option<Destination>,
    json: bool,
}

impl Delivery {
    /// Only outputs to an endpoint of `ours` can be asked for.
    pub fn plan(
        flags: &OutputFlags,
        interface: &Interface,
        ours: impl Fn(Endpoint) -> bool,
    ) -> Result<Delivery> {
        let specs = &interface.outputs;
        let is_ours = |output: usize| specs[output].to.iter().copied().any(&ours);
        let stats = flags.stats.as_ref().map(|path| Destination::check(path, Readers::Anyone));
        let mut delivery =
            Delivery { files: Vec::new(), stats: stats.transpose()?, json: flags.json };
        for (name, path) in &flags.output {
            let Some(output) = specs.iter().position(|spec| spec.name == *name) else {
                let names = (0..specs.len()).filter(|&at| is_ours(at)).map(|at| &specs[at].name);
                return Err(Failure::fault(format!("the program has no output `{name}`"))
                    .hint(format!("the outputs that arrive here are: {}", list(names))));
            };
            if !is_ours(output) {
                let to: Vec<_> =
                    specs[output].to.iter().map(|&to| endpoint_name(interface, to)).collect();
                let to = to.join(" and ");
                return Err(Failure::fault(format!("output `{name}` goes only to {to}")));
            }
            let at_output = |error: tetrad_files::Error| error.at(format!("output `{name}`"));
            let format = OutputFormat::of(Path::new(path)).map_err(at_output)?;
            let file = Destination::check(Path::new(path), Readers::Owner).map_err(at_output)?;
            let mut taken = delivery.files.iter().map(|(_, _, file)| file).chain(&delivery.stats);
            if taken.any(|other| other.is_same_file(&file)) {
                return Err(Failure::fault(format!(
                    "output `{name}`: {path} would be written twice"
                )));
            }
            delivery.files.push((output, format, file));
        }
        Ok(delivery)
    }

    /// Delivers all that it can, even after a failure: a run may be costly, or impossible to repeat.
    pub fn deliver(&self, interface: &Interface, outputs: &Outputs) -> Result<()> {
        let tensor = |output: usize| {
            let spec = &interface.outputs[output];
            Some(Output::new(spec, interface.frac_bits, outputs.get(&spec.name)?.words()))
        };
        let (mut saved, mut outcome) = (Vec::new(), Ok(()));
        for (output, format, file) in &self.files {
            let Some(tensor) = tensor(*output) else { continue };
            match cleanup::write(file, |out| tensor.write(*format, out)) {
                Ok(()) => saved.push(*output),
                Err(failure) => outcome = Err(failure.hint("the output is on stdout instead")),
            }
        }
        let shown = (0..interface.outputs.len()).filter(|it| self.json || !saved.contains(it));
        let shown: Vec<_> = shown.filter_map(tensor).collect();
        if self.json {
            return terminal::print(|out| write_object(&shown, out)).and(outcome);
        }
        let abridges =
            |tensor: &Output| outcome.is_ok() && tensor.is_long() && io::stdout().is_terminal();
        terminal::print(|out| {
            shown.iter().try_for_each(|it| it.write_readable(out, abridges(it)))
        })?;
        if let Some(name) = shown.iter().find(|tensor| abridges(tensor)).map(Output::name) {
            terminal::note(format!("`--output {name}=FILE` or `--json` gives all of `{name}`"));
        }
        outcome
    }

    pub fn write_stats(&self, stats: &impl serde::Serialize) -> Result<()> {
        self.stats.iter().try_for_each(|file| cleanup::write(file, |out| write_pretty(stats, out)))
    }
}

pub fn write_pretty(value: &impl serde::Serialize, out: &mut dyn Write) -> io::Result<()> {
    serde_json::to_writer_pretty(&mut *out, value)?;
    writeln!(out)
}

fn write_object(tensors: &[Output], out: &mut dyn Write) -> io::Result<()> {
    out.write_all(b"{")?;
    for (position, tensor) in tensors.iter().enumerate() {
        let comma = if position == 0 { "" } else { "," };
        write!(out, "{comma}{}:", serde_json::Value::from(tensor.name()))?;
        tensor.write_json(out)?;
    }
    out.write_all(b"}\n")
}
