//! Where outputs go: files, the terminal, or one JSON object.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal, Write};
use std::path::Path;

use tetrad_bytecode::{Endpoint, Interface};
use tetrad_files::{Destination, Output, OutputFormat, OutputTable, Readers};

use crate::embed::{Declared, Outputs, endpoint_name, output_table};
use crate::failure::{Failure, Result, list};
use crate::flags::OutputFlags;
use crate::{cleanup, terminal};

/// Made before the run, so that no run is wasted on a destination that cannot be written.
pub struct Delivery {
    /// Each with its position among the declared outputs.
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
        let specs = Declared::outputs(interface);
        let recipients = |output: usize| &interface.outputs[specs[output].first].to;
        let is_ours = |output: usize| recipients(output).iter().copied().any(&ours);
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
                    recipients(output).iter().map(|&to| endpoint_name(interface, to)).collect();
                let to = to.join(" and ");
                return Err(Failure::fault(format!("output `{name}` goes only to {to}")));
            }
            let at_output = |error: tetrad_files::Error| error.at(format!("output `{name}`"));
            let format = OutputFormat::of(Path::new(path)).map_err(at_output)?;
            if specs[output].table.is_some() {
                OutputTable::check_format(format).map_err(at_output)?;
            }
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
        let (mut arrived, mut failures) = (BTreeMap::new(), Vec::new());
        for (at, output) in Declared::outputs(interface).iter().enumerate() {
            match Arrived::of(output, interface, outputs) {
                Some(Ok(output)) => _ = arrived.insert(at, output),
                Some(Err(failure)) => failures.push(failure),
                None => {}
            }
        }
        let (mut saved, mut is_unsaved) = (Vec::new(), false);
        for (at, format, file) in &self.files {
            let Some(output) = arrived.get(at) else { continue };
            match cleanup::write(file, |out| output.write(*format, out)) {
                Ok(()) => saved.push(at),
                Err(failure) => {
                    failures.push(failure.hint("the output is on stdout instead"));
                    is_unsaved = true;
                }
            }
        }
        let shown = arrived.iter().filter(|(at, _)| self.json || !saved.contains(at));
        let shown: Vec<_> = shown.map(|(_, output)| output).collect();
        failures.extend(self.show(&shown, !is_unsaved && io::stdout().is_terminal()).err());
        let last = failures.pop();
        failures.iter().for_each(terminal::error);
        last.map_or(Ok(()), Err)
    }

    fn show(&self, outputs: &[&Arrived], may_abridge: bool) -> Result<()> {
        if self.json {
            return terminal::print(|out| write_object(outputs, out));
        }
        let abridges = |output: &Arrived| may_abridge && output.is_long();
        terminal::print(|out| {
            outputs.iter().try_for_each(|it| it.write_readable(out, abridges(it)))
        })?;
        if let Some(name) = outputs.iter().find(|it| abridges(it)).map(|it| it.name()) {
            terminal::note(format!("`--output {name}=FILE` or `--json` gives all of `{name}`"));
        }
        Ok(())
    }

    pub fn write_stats(&self, stats: &impl serde::Serialize) -> Result<()> {
        self.stats.iter().try_for_each(|file| cleanup::write(file, |out| write_pretty(stats, out)))
    }
}

enum Arrived<'a> {
    Tensor(Output<'a>),
    Table(OutputTable<'a>),
}

impl<'a> Arrived<'a> {
    /// `None` if the output went elsewhere.
    fn of(
        output: &Declared,
        interface: &'a Interface,
        outputs: &'a Outputs,
    ) -> Option<Result<Arrived<'a>>> {
        let words = |at: usize| Some(outputs.get(&interface.outputs[at].name)?.words());
        let Some(table) = &output.table else {
            let spec = &interface.outputs[output.first];
            return Some(Ok(Arrived::Tensor(Output::new(
                spec,
                interface.frac_bits,
                words(output.first)?,
            ))));
        };
        table.tensors().all(|at| words(at).is_some()).then(|| {
            let table = output_table(outputs, interface, table);
            let table = table.map_err(|error| error.at(format!("output `{}`", output.name)))?;
            table.warning().into_iter().for_each(terminal::warning);
            Ok(Arrived::Table(table))
        })
    }

    fn name(&self) -> &str {
        match self {
            Arrived::Tensor(it) => it.name(),
            Arrived::Table(it) => it.name(),
        }
    }

    fn is_long(&self) -> bool {
        match self {
            Arrived::Tensor(it) => it.is_long(),
            Arrived::Table(it) => it.is_long(),
        }
    }

    fn write(&self, format: OutputFormat, out: &mut dyn Write) -> io::Result<()> {
        match self {
            Arrived::Tensor(it) => it.write(format, out),
            Arrived::Table(it) => it.write(format, out),
        }
    }

    fn write_json(&self, out: &mut dyn Write) -> io::Result<()> {
        match self {
            Arrived::Tensor(it) => it.write_json(out),
            Arrived::Table(it) => it.write_json(out),
        }
    }

    fn write_readable(&self, out: &mut dyn Write, abridge: bool) -> io::Result<()> {
        match self {
            Arrived::Tensor(it) => it.write_readable(out, abridge),
            Arrived::Table(it) => it.write_readable(out, abridge),
        }
    }
}

pub fn write_pretty(value: &impl serde::Serialize, out: &mut dyn Write) -> io::Result<()> {
    serde_json::to_writer_pretty(&mut *out, value)?;
    writeln!(out)
}

fn write_object(outputs: &[&Arrived], out: &mut dyn Write) -> io::Result<()> {
    out.write_all(b"{")?;
    for (position, output) in outputs.iter().enumerate() {
        let comma = if position == 0 { "" } else { "," };
        write!(out, "{comma}{}:", serde_json::Value::from(output.name()))?;
        output.write_json(out)?;
    }
    out.write_all(b"}\n")
}
