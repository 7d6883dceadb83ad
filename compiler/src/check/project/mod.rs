//! The files of a program, parsed, and what their names stand for.

mod module;
mod names;
mod unknown;

use std::path::Path;

use rustc_hash::FxHashMap;

use module::Module;
pub use names::Item;

use super::limits::{MAX_FILE_BYTES, MAX_FILES, MAX_FRAC_BITS, MAX_SOURCE_BYTES};
use super::{Loader, Options, Result};
use crate::diagnostic::{Diagnostic, Diagnostics, Fault, Sources, library_index, render_all};
use crate::ir::{Circuit, Span};
use crate::syntax::ast::{Const, Name, Statement, StatementKind};
use crate::syntax::bristol;

pub struct LoadedCircuit {
    pub circuit: std::sync::Arc<Circuit>,
    pub output_widths: Vec<usize>,
}

pub struct Project {
    pub sources: Sources,
    pub frac_bits: u32,
    /// By file. The library's are parsed once for the process, and kept elsewhere.
    modules: FxHashMap<u32, Module>,
    /// The file of each of the user's modules. They all lie beside the program.
    files: FxHashMap<Box<str>, u32>,
    /// By the place of the name that declares it.
    circuits: FxHashMap<Span, LoadedCircuit>,
    /// For each constant that an option overrides, the file that holds its new value.
    defines: FxHashMap<Box<str>, u32>,
}

impl Project {
    /// The standard library alone.
    pub fn empty(frac_bits: u32) -> Project {
        Project {
            sources: Sources::new("", ""),
            frac_bits,
            modules: FxHashMap::default(),
            files: FxHashMap::default(),
            circuits: FxHashMap::default(),
            defines: FxHashMap::default(),
        }
    }

    pub fn check_frac_bits(frac_bits: u32) -> Result<(), Diagnostic> {
        if (1..=MAX_FRAC_BITS).contains(&frac_bits) {
            return Ok(());
        }
        Err(Diagnostic::plain(
            format!("a `fix` cannot have {frac_bits} fractional bits"),
            format!("`--frac-bits` takes 1 to {MAX_FRAC_BITS}, so that products fit in 64 bits."),
        ))
    }

    pub fn load(
        name: &str,
        text: &str,
        loader: &dyn Loader,
        options: &Options,
    ) -> Result<Project, Diagnostics> {
        Project::check_frac_bits(options.frac_bits)?;
        if text.len() > MAX_SOURCE_BYTES {
            return Err(Diagnostic::plain(
                format!("{name} is larger than the limit of {} MiB", MAX_SOURCE_BYTES >> 20),
                "Give data to a program as inputs, not as source text.",
            )
            .into());
        }
        let project =
            Project { sources: Sources::new(name, text), ..Project::empty(options.frac_bits) };
        let folder = Path::new(name).parent().unwrap_or(Path::new(""));
        let mut loading = Loading {
            project,
            loader,
            folder,
            waiting: vec![0],
            faults: vec![],
            source_bytes: text.len(),
            all_bytes: text.len(),
            reads: 0,
        };
        while let Some(file) = loading.waiting.pop() {
            loading.module(file);
        }
        let Loading { mut project, faults, .. } = loading;
        if !faults.is_empty() {
            return Err(render_all(faults, &project.sources));
        }
        for (name, value) in &options.defines {
            project.define(name, value)?;
        }
        Ok(project)
    }

    fn define(&mut self, name: &str, value: &str) -> Result<(), Diagnostic> {
        let constants = || self.modules[&0].constants().map(|constant| &*constant.name.text);
        if !constants().any(|constant| constant == name) {
            let all = constants().take(20).collect::<Vec<_>>().join(", ");
            let hint = match names::closest(name, constants()) {
                Some(close) => format!("Did you mean `{close}`?"),
                None if all.is_empty() => "It has no top-level `const` at all.".to_owned(),
                None => format!("Its top-level constants are {all}."),
            };
            let title = format!("-D {name}: {} has no constant of that name", self.sources.name(0));
            return Err(Diagnostic::plain(title, hint));
        }
        let file = self.sources.add(format!("-D {name}"), &format!("const {name} = {value};"));
        match Module::parse(file, self.sources.text(file)) {
            Ok(module) if module.statements.len() == 1 => {
                self.modules.insert(file, module);
                self.defines.insert(name.into(), file);
                Ok(())
            }
            _ => Err(Diagnostic::plain(
                format!("-D {name}: `{}` is not a value", value.escape_debug()),
                "Write it as in a program: `500`, `0.25`, `true` or `[1, 2]`.",
            )),
        }
    }

    fn module(&self, file: u32) -> Result<&Module> {
        match library_index(file) {
            Some(index) => Module::of_library(index),
            None => Ok(&self.modules[&file]),
        }
    }

    pub fn statements(&self, file: u32) -> Result<&[Statement]> {
        Ok(&self.module(file)?.statements)
    }

    /// The definition that an option puts in the place of this one.
    pub fn replacement(&self, constant: &Const) -> Option<&Const> {
        let file =
            self.defines.get(&constant.name.text).filter(|_| constant.name.span.file == 0)?;
        self.modules[file].constants().next()
    }
}

pub fn library_file(module: &str) -> Option<u32> {
    tetrad_stdlib::MODULES
        .iter()
        .position(|(name, _)| *name == module)
        .map(|index| index as u32 + 1)
}

struct Loading<'l> {
    project: Project,
    loader: &'l dyn Loader,
    folder: &'l Path,
    waiting: Vec<u32>,
    faults: Vec<Fault>,
    source_bytes: usize,
    all_bytes: usize,
    reads: usize,
}

impl Loading<'_> {
    fn module(&mut self, file: u32) {
        let module = match Module::parse(file, self.project.sources.text(file)) {
            Ok(module) => module,
            Err(faults) => return self.faults.extend(faults),
        };
        for statement in &module.statements {
            let loaded = match &statement.kind {
                StatementKind::Use(imports) => {
                    let mut files = imports.iter().filter(|import| module.starts_at_a_file(import));
                    files.try_for_each(|import| self.import(&import.path[0]))
                }
                StatementKind::Circuit(name, path) => self.circuit(name, path),
                _ => Ok(()),
            };
            self.faults.extend(loaded.err().map(|fault| *fault));
        }
        self.project.modules.insert(file, module);
    }

    fn read(&mut self, path: &str, span: Span, hint: &str) -> Result<u32> {
        let path = self.folder.join(path);
        let refusal =
            |label: String| Fault::new(format!("cannot load {}", path.display()), span, label);
        self.reads += 1;
        if self.reads > MAX_FILES || self.all_bytes > MAX_FILE_BYTES {
            let limit =
                format!("the limit is {MAX_FILES} files and {} MiB in all", MAX_FILE_BYTES >> 20);
            return Err(refusal(limit));
        }
        let text =
            self.loader.load(&path).map_err(|error| refusal(error.to_string()).hint(hint))?;
        self.all_bytes += text.len();
        if self.all_bytes > MAX_FILE_BYTES {
            return Err(refusal(format!(
                "a program's files may total {} MiB",
                MAX_FILE_BYTES >> 20
            )));
        }
        Ok(self.project.sources.add(path.display().to_string(), &text))
    }

    fn import(&mut self, name: &Name) -> Result<()> {
        if self.project.files.contains_key(&name.text) {
            return Ok(());
        }
        let hint = match library_file(&name.text) {
            Some(_) => format!("The library's module is `std::{}`.", name.text),
            None => {
                "A module is a file beside the program. The library's are under `std::`.".into()
            }
        };
        let file = self.read(&format!("{}.tet", name.text), name.span, &hint)?;
        self.source_bytes += self.project.sources.text(file).len();
        if self.source_bytes > MAX_SOURCE_BYTES {
            return Err(Fault::new("too much source text", name.span, "with this module")
                .explain(format!("The limit is {} MiB in all.", MAX_SOURCE_BYTES >> 20))
                .hint("Give data to a program as inputs, not as source text."));
        }
        self.project.files.insert(name.text.clone(), file);
        self.waiting.push(file);
        Ok(())
    }

    fn circuit(&mut self, name: &Name, path: &Name) -> Result<()> {
        let file =
            self.read(&path.text, path.span, "The path starts from the program's folder.")?;
        let (circuit, output_widths) =
            bristol::parse(&name.text, file, self.project.sources.text(file))?;
        // A short file can declare wide inputs, which it hands on as outputs.
        self.all_bytes += circuit.inputs.iter().sum::<usize>();
        self.project
            .circuits
            .insert(name.span, LoadedCircuit { circuit: circuit.into(), output_widths });
        Ok(())
    }
}
