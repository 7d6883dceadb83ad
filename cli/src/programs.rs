//! The I/O around the compiler: source files in, diagnostics out, and bytecode files.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use tetrad_bytecode::Party;
use tetrad_compiler::diagnostic::Diagnostics;
use tetrad_compiler::{CompileError, Options, check};

use tetrad_compiler::check::InputAxis;

use crate::bindings::Given;
use crate::embed::{Checked, Compiled, Error, Program, Sizes, Source};
use crate::failure::{Failure, Result, count};
use crate::flags::{BalanceFlag, CompileFlags};
use crate::terminal;

/// Reads a program, a module or a circuit.
pub fn load_source(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(check::MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > check::MAX_FILE_BYTES {
        let limit = check::MAX_FILE_BYTES >> 20;
        return Err(io::Error::other(format!("it is larger than the limit of {limit} MiB")));
    }
    match tetrad_files::decode_text(&bytes) {
        Ok(text) => Ok(text.into_owned()),
        Err(_) => Err(io::Error::new(io::ErrorKind::InvalidData, "it is not a text file")),
    }
}

pub fn read_source(path: &Path) -> Result<String> {
    load_source(path).map_err(|error| Failure::io("read", path, &error))
}

/// Shows the diagnostics, and sums them up.
pub fn refuse(name: &str, diagnostics: &Diagnostics) -> Failure {
    diagnostics.iter().for_each(terminal::diagnostic);
    let errors = diagnostics.iter().filter(|diagnostic| !diagnostic.is_warning()).count();
    Failure::fault(format!("cannot compile {name}: {}", count(errors, "error")))
}

/// Open sizes that no flag sets are taken from `inputs`, if there are any.
pub fn check_file(
    path: &Path,
    flags: &CompileFlags,
    inputs: Option<&mut Given>,
) -> Result<Checked> {
    let name = path.to_string_lossy();
    let refused = |error| match error {
        Error::Source(diagnostics) => refuse(&name, &diagnostics),
        error => error.into(),
    };
    let mut source = flags.apply(Source::new(read_source(path)?).name(&*name).loader(load_source));
    if let Some(inputs) = inputs {
        let open = source.open_sizes().map_err(refused)?;
        let sizes = Sizes::of(&open, |name, element| inputs.shape_of(name, element))?
            .with_tables(&open, |name, columns| inputs.rows_of(name, columns))?;
        for (name, size, input) in &sizes.0 {
            terminal::note(format!("{name} = {size}, from input `{input}`"));
        }
        for (input, _, axes) in &open.inputs {
            let is_unknown = |size: &&String| {
                axes.contains(&InputAxis::Open(size.to_string()))
                    && sizes.0.iter().all(|it| it.0 != **size)
            };
            if let Some(size) = open.names.iter().find(is_unknown) {
                return Err(Failure::fault(format!(
                    "no data for input `{input}` tells the size `{size}`"
                ))
                .hint(format!("pass `--input {input}=FILE` in that shape, or `-D {size}=..`")));
            }
        }
        let is_unknown = |size: &String| sizes.0.iter().all(|it| it.0 != *size);
        if let Some((input, size, _)) = open.tables.iter().find(|table| is_unknown(&table.1)) {
            return Err(Failure::fault(format!(
                "no data for input `{input}` tells the size `{size}`"
            ))
            .hint(format!("pass `--input {input}=FILE`, or `-D {size}=..`")));
        }
        source = source.with_sizes(&sizes);
    }
    let checked = source.check().map_err(refused)?;
    checked.warnings().iter().for_each(terminal::diagnostic);
    tracing::info!("checked {name}: {} nodes", checked.0.program.nodes.len());
    Ok(checked)
}

pub fn compile(checked: &Checked, options: &Options, lanes: BalanceFlag) -> Result<Compiled> {
    let compile = if lanes.balance { Checked::compile_balanced } else { Checked::compile };
    let compiled = compile(checked, options);
    let compiled = compiled.map_err(|error| back_end_failure(checked, &error))?;
    tracing::info!("compiled {}", checked.sources().name(0));
    Ok(compiled)
}

fn back_end_failure(checked: &Checked, error: &Error) -> Failure {
    let sources = checked.sources();
    if let Error::Compile(CompileError::TooLarge { span, cause }) = error {
        let hint =
            "Work through the data in batches, or move it out of `bool` and `garbled` blocks.";
        terminal::diagnostic(&sources.diagnostic("expression too large", *span, cause, "", hint));
        return Failure::fault(format!("cannot compile {}", sources.name(0)));
    }
    let failure = Failure::fault(error).at(format!("cannot compile {}", sources.name(0)));
    let Error::Compile(CompileError::Unbalanced(imbalance)) = error else { return failure };
    let place = imbalance.span().map(|span| format!("see {}, or ", sources.location(span)));
    failure.hint(format!("{}leave out `--balance`", place.unwrap_or_default()))
}

pub fn bytecode_path(folder: &Path, role: Party) -> PathBuf {
    folder.join(format!("{role}.tbc"))
}

pub fn read_bytecode(path: &Path) -> Result<Program> {
    let bytes = std::fs::read(path).map_err(|error| {
        Failure::io("read", path, &error).hint("`tetradc PROGRAM.tet -o DIR` writes the bytecode")
    })?;
    Program::from_bytes(&bytes).map_err(|error| Failure::fault(error).at(path.display()))
}
