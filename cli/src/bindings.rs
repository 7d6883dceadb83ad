//! Matches `--input` and `--inputs` to the inputs that a program declares.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tetrad_bytecode::{Element, Endpoint, Interface};
use tetrad_files::{Dialect, Source};

use crate::embed::{Declared, Inputs, Tensor, endpoint_name};
use crate::failure::{Failure, Result, list};
use crate::flags::InputFlags;
use crate::terminal;

#[derive(Serialize, Deserialize)]
pub struct Binding {
    /// An index into the program's inputs. For a table, that of its first tensor.
    pub input: usize,
    pub source: Source,
    pub dialect: Dialect,
}

pub fn load(bindings: Vec<Binding>, interface: &Interface) -> Result<Inputs> {
    let (declared, frac_bits) = (Declared::inputs(interface), interface.frac_bits);
    let mut inputs = Inputs::new();
    for Binding { input, source, dialect } in bindings {
        let found = declared.binary_search_by_key(&input, |it| it.first).ok();
        let (tensors, note, warnings) = match found.and_then(|at| declared[at].table.as_ref()) {
            Some(table) => {
                let loaded = source.load_table(interface, table, &dialect)?;
                (loaded.tensors, Some(loaded.note), loaded.warnings)
            }
            None => {
                let loaded = source.load(&interface.inputs[input], frac_bits, &dialect)?;
                ([(input, loaded.words)].into(), loaded.note, loaded.warnings)
            }
        };
        note.into_iter().for_each(terminal::note);
        warnings.into_iter().for_each(terminal::warning);
        for (input, words) in tensors {
            let spec = &interface.inputs[input];
            inputs = inputs.with(
                &spec.name,
                Tensor::encoded(spec.element, frac_bits, spec.shape.clone(), words),
            );
        }
    }
    Ok(inputs)
}

/// The inputs on the command line. A pipe can be read only once, so what was opened to find the
/// sizes is kept for binding.
pub struct Given<'a> {
    flags: &'a InputFlags,
    sources: BTreeMap<String, Source>,
    bundles: BTreeMap<PathBuf, Vec<(String, Source)>>,
}

impl<'a> Given<'a> {
    pub fn new(flags: &'a InputFlags) -> Given<'a> {
        Given { flags, sources: BTreeMap::new(), bundles: BTreeMap::new() }
    }

    /// The shape of an input's data, if any is given.
    pub fn shape_of(&mut self, name: &str, element: Element) -> Result<Option<Vec<usize>>> {
        self.measure(name, |source, dialect| source.shape(name, element, dialect))
    }

    /// The rows of a table's data, if any is given.
    pub fn rows_of(&mut self, name: &str, columns: &[String]) -> Result<Option<usize>> {
        self.measure(name, |source, dialect| source.count_rows(name, columns, dialect))
    }

    fn measure<T>(
        &mut self,
        name: &str,
        measure: impl FnOnce(&Source, &Dialect) -> tetrad_files::Result<T>,
    ) -> Result<Option<T>> {
        let (flags, dialect) = (self.flags, self.flags.dialect(name));
        let mut named = flags.input.iter().filter_map(|argument| argument.split_once('='));
        if let Some((_, value)) = named.find(|(given, _)| given.trim() == name) {
            let source = self.take_source(name, value)?;
            return Ok(Some(measure(self.sources.entry(name.into()).or_insert(source), &dialect)?));
        }
        for path in &flags.inputs {
            let members = self.take_bundle(path)?;
            let members = self.bundles.entry(path.clone()).or_insert(members);
            if let Some((_, source)) = members.iter().find(|member| member.0 == name) {
                return Ok(Some(measure(source, &dialect)?));
            }
        }
        Ok(None)
    }

    fn take_source(&mut self, name: &str, value: &str) -> Result<Source> {
        let source = self.sources.remove(name.trim()).map_or_else(|| Source::parse(value), Ok);
        Ok(source.map_err(|failure| failure.at(format!("input `{name}`")))?)
    }

    fn take_bundle(&mut self, path: &Path) -> Result<Vec<(String, Source)>> {
        Ok(self.bundles.remove(path).map_or_else(|| Source::bundle(path), Ok)?)
    }
}

/// One binding for each input that comes from an endpoint of `ours`, in the program's order.
pub fn bind(
    mut given: Given,
    interface: &Interface,
    ours: impl Fn(Endpoint) -> bool,
) -> Result<Vec<Binding>> {
    let (flags, specs) = (given.flags, Declared::inputs(interface));
    let from = |input: usize| interface.inputs[specs[input].first].from;
    let our_inputs = || specs.iter().enumerate().filter(|&(input, _)| ours(from(input)));
    let our_names = || list(our_inputs().map(|(_, spec)| &spec.name));
    let by_name: BTreeMap<&str, usize> =
        specs.iter().enumerate().map(|(index, spec)| (spec.name.as_str(), index)).collect();
    let find = |name: &str| match by_name.get(name) {
        Some(&input) if ours(from(input)) => Ok(input),
        Some(&input) => Err(Failure::fault(format!(
            "input `{name}` comes from {}, so it cannot be given here",
            endpoint_name(interface, from(input))
        ))),
        None => Err(Failure::fault(format!("the program has no input `{name}`"))
            .hint(format!("the inputs to give here are: {}", our_names()))),
    };
    flags.scopes().try_for_each(|name| find(name).map(drop))?;

    let mut sources = BTreeMap::new();
    for argument in &flags.input {
        let (name, value) = argument.split_once('=').ok_or_else(|| {
            Failure::usage("`--input` takes NAME=VALUE")
                .hint("as in `--input a=5` or `--input x=x.csv`. `--inputs FILE` binds by name")
        })?;
        let input = find(name.trim())?;
        let source = given.take_source(name, value)?;
        if sources.insert(input, source).is_some() {
            return Err(Failure::usage(format!("input `{name}` is given twice")));
        }
    }

    let mut bundled = BTreeMap::new();
    for path in &flags.inputs {
        let members = given.take_bundle(path)?;
        if !members.iter().any(|(name, _)| by_name.contains_key(name.as_str())) {
            let has = list(members.iter().map(|(name, _)| name));
            return Err(Failure::fault(format!("{} names none of the inputs", path.display()))
                .hint(format!("it has {has}, and the inputs to give here are: {}", our_names())));
        }
        for (name, source) in members {
            // `--input` wins, and a file may hold more than this party needs.
            let Some(input) = by_name.get(name.as_str()).copied() else { continue };
            if ours(from(input))
                && !sources.contains_key(&input)
                && let Some((earlier, _)) = bundled.insert(input, (path, source))
            {
                let (earlier, path) = (earlier.display(), path.display());
                return Err(Failure::fault(format!(
                    "input `{name}` is in both {earlier} and {path}"
                ))
                .hint(format!("choose with `--input {name}={path}`")));
            }
        }
    }
    sources.extend(bundled.into_iter().map(|(input, (_, source))| (input, source)));

    let missing: Vec<_> = our_inputs().filter(|(input, _)| !sources.contains_key(input)).collect();
    if let Some((_, first)) = missing.first() {
        let declared = |spec: &Declared| {
            let from = endpoint_name(interface, interface.inputs[spec.first].from);
            format!("`{}` ({} from {from})", spec.name, spec.type_name)
        };
        let all: Vec<_> = missing.iter().map(|(_, spec)| declared(spec)).collect();
        let inputs = if all.len() == 1 { "input" } else { "inputs" };
        let name = &first.name;
        let literal = if first.table.is_some() {
            String::new()
        } else {
            format!(" or `--input {name}=VALUE`")
        };
        return Err(Failure::fault(format!("no value is given for {inputs} {}", all.join(", ")))
            .hint(format!("pass `--input {name}=FILE`{literal}")));
    }
    let binding = |(input, source): (usize, Source)| Binding {
        input: specs[input].first,
        source,
        dialect: flags.dialect(&specs[input].name),
    };
    Ok(sources.into_iter().map(binding).collect())
}
