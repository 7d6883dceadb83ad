//! Inputs by name, and their encoding as the program declares them.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use tetrad_bytecode::{Element, Endpoint, InputSpec, Interface, Kind, Table};
use tetrad_files::{Dialect, Source};
use tetrad_vm::exec;
use tetrad_vm::session::Values;

use super::tensor::{Form, adopt};
use super::{Declared, Error, InputFault, Tensor, declared_name, endpoint_name};

/// Inputs by name. A run checks each against its declared type, shape and range before it sends
/// anything.
///
/// A shape fits if merging neighbouring axes of it gives the declared one, or the reverse. So flat
/// data always fits, and a 3 x 2 matrix does not fit `int[2, 3]`.
#[derive(Clone, Debug, Default)]
pub struct Inputs(BTreeMap<String, Input>);

#[derive(Clone)]
enum Input {
    Tensor(Tensor),
    Table(Source, Dialect),
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Input::Tensor(tensor) => tensor.fmt(f),
            Input::Table(..) => f.write_str("Table"),
        }
    }
}

/// Inputs that fit their program.
#[derive(Default)]
pub(super) struct Encoded {
    /// By their index in the program, with one word for each element.
    pub words: BTreeMap<u32, exec::Tensor>,
    pub warnings: Vec<String>,
}

impl Inputs {
    /// No inputs.
    pub fn new() -> Inputs {
        Inputs::default()
    }

    /// Adds an input, in place of any earlier one of that name.
    pub fn with(mut self, name: impl Into<String>, value: impl Into<Tensor>) -> Inputs {
        self.0.insert(name.into(), Input::Tensor(value.into()));
        self
    }

    /// Adds a table from a file, or from text in CSV or JSON. It is read when the run starts.
    ///
    /// ```
    /// use tetrad::files::{Dialect, Source};
    ///
    /// let pay = Source::text("name,pay\nAda,10.50\n");
    /// let inputs = tetrad::Inputs::new().with_table("staff", pay, Dialect::default());
    /// ```
    pub fn with_table(
        mut self,
        name: impl Into<String>,
        source: Source,
        dialect: Dialect,
    ) -> Inputs {
        self.0.insert(name.into(), Input::Table(source, dialect));
        self
    }

    pub(super) fn shape_of(&self, name: &str) -> Option<Vec<usize>> {
        let Input::Tensor(tensor) = self.0.get(name)? else { return None };
        Some(tensor.shape().to_vec())
    }

    pub(super) fn rows_of(&self, name: &str, columns: &[String]) -> Result<Option<usize>, Error> {
        let Some(Input::Table(source, dialect)) = self.0.get(name) else { return Ok(None) };
        let rows = source.count_rows(name, columns, dialect);
        rows.map(Some)
            .map_err(|error| Error::Input { name: name.to_owned(), fault: unfit(name, &error) })
    }

    /// These must be exactly the inputs that come from an endpoint of `ours`.
    pub(super) fn encode(
        mut self,
        interface: &Interface,
        ours: impl Fn(Endpoint) -> bool,
    ) -> Result<Encoded, Error> {
        let mut encoded = Encoded::default();
        for input in Declared::inputs(interface) {
            let (Some(table), from) = (&input.table, interface.inputs[input.first].from) else {
                continue;
            };
            let added = match self.0.remove(&input.name) {
                None => Ok(()),
                Some(_) if !ours(from) => Err(InputFault::NotOurs(endpoint_name(interface, from))),
                Some(Input::Tensor(_)) => {
                    Err(InputFault::Unfit("it is a table, and not a tensor".into()))
                }
                Some(Input::Table(source, dialect)) => {
                    encoded.add_table(&source, &dialect, interface, table)
                }
            };
            added.map_err(|fault| Error::Input { name: input.name, fault })?;
        }
        let given: Vec<_> = interface.inputs.iter().map(|spec| self.0.remove(&spec.name)).collect();
        // A misspelt name also leaves an input missing, and this is the better complaint.
        if let Some((name, _)) = self.0.pop_first() {
            return Err(Error::Input { name, fault: InputFault::Unknown });
        }
        for ((index, spec), tensor) in (0..).zip(&interface.inputs).zip(given) {
            let added = match (tensor, ours(spec.from)) {
                (Some(Input::Tensor(tensor)), true) => {
                    encoded.add(index, tensor, spec, interface.frac_bits)
                }
                (Some(Input::Table(..)), true) => {
                    Err(InputFault::Unfit("it is a tensor, and not a table".into()))
                }
                (Some(_), false) => Err(InputFault::NotOurs(endpoint_name(interface, spec.from))),
                (None, true) if !encoded.words.contains_key(&index) => Err(InputFault::Missing),
                (None, _) => Ok(()),
            };
            added.map_err(|fault| Error::Input {
                name: declared_name(&spec.name).to_owned(),
                fault,
            })?;
        }
        Ok(encoded)
    }
}

impl<N: Into<String>, T: Into<Tensor>> FromIterator<(N, T)> for Inputs {
    fn from_iter<I: IntoIterator<Item = (N, T)>>(inputs: I) -> Inputs {
        inputs.into_iter().fold(Inputs::new(), |inputs, (name, value)| inputs.with(name, value))
    }
}

impl Encoded {
    fn add(
        &mut self,
        index: u32,
        tensor: Tensor,
        spec: &InputSpec,
        frac_bits: u32,
    ) -> Result<(), InputFault> {
        if is_encoded(&tensor, spec, frac_bits) {
            self.words.insert(index, tensor.words);
            return Ok(());
        }
        // The reader of `.npy` files has the one set of rules for shapes, rounding and ranges.
        let (path, chosen) = (PathBuf::new(), Vec::new());
        let source = Source::Contents { path, chosen, bytes: as_npy(&tensor) };
        drop(tensor);
        let place = format!("input `{}`: : ", spec.name);
        let unplaced = |text: String| text.strip_prefix(&place).unwrap_or(&text).to_owned();
        let loaded = source.load(spec, frac_bits, &Dialect::default());
        let loaded = loaded.map_err(|error| InputFault::Unfit(unplaced(error.to_string())))?;
        let warnings = loaded.warnings.iter().map(|warning| unplaced(warning.to_string()));
        self.warnings.extend(warnings.map(|text| format!("input `{}`: {text}", spec.name)));
        self.words.insert(index, adopt(loaded.words));
        Ok(())
    }

    fn add_table(
        &mut self,
        source: &Source,
        dialect: &Dialect,
        interface: &Interface,
        table: &Table,
    ) -> Result<(), InputFault> {
        let loaded = source
            .load_table(interface, table, dialect)
            .map_err(|error| unfit(&table.name, &error))?;
        self.warnings.extend(loaded.warnings.iter().map(ToString::to_string));
        self.words.extend(loaded.tensors.into_iter().map(|(at, words)| (at as u32, adopt(words))));
        Ok(())
    }

    /// Hands over one party's inputs, as the session takes them.
    pub fn take_packed(&mut self, interface: &Interface, from: Endpoint) -> Values {
        let spec = |index: u32| &interface.inputs[index as usize];
        let own = self.words.extract_if(.., |&index, _| spec(index).from == from);
        own.map(|(index, words)| match spec(index).element {
            Element::Bit => (index, pack(words.words())),
            _ => (index, words),
        })
        .collect()
    }
}

/// [`Error::Input`] names the input itself.
fn unfit(input: &str, error: &tetrad_files::Error) -> InputFault {
    let text = error.to_string();
    InputFault::Unfit(text.strip_prefix(&format!("input `{input}`: ")).unwrap_or(&text).to_owned())
}

/// The words that a `fix` input may be, as in a file.
const FIX_RANGE: (i64, i64) = (1 - (1 << 62), (1 << 62) - 1);

/// Whether the words can be used as they are, without a copy.
fn is_encoded(tensor: &Tensor, spec: &InputSpec, frac_bits: u32) -> bool {
    let within = |(low, high): (i64, i64)| {
        tensor.words().iter().all(|word| (low..=high).contains(&word.cast_signed()))
    };
    tensor.form == Form::of(spec.element, frac_bits)
        && (tensor.shape() == spec.shape || tensor.shape() == [spec.elements()])
        && spec.range.or((spec.element == Element::Fix).then_some(FIX_RANGE)).is_none_or(within)
}

fn as_npy(tensor: &Tensor) -> Vec<u8> {
    let rescaled;
    let (descr, elements): (_, &[u8]) = match tensor.form {
        Form::Int | Form::Bit => ("<i8", tensor.words.bytes()),
        Form::Float => ("<f8", tensor.words.bytes()),
        Form::Fix(_) => {
            rescaled = tensor.to_f64();
            ("<f8", bytemuck::cast_slice(&rescaled))
        }
    };
    let shape: String = tensor.shape().iter().map(|axis| format!("{axis},")).collect();
    let header = format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({shape})}}\n");
    let length = (header.len() as u32).to_le_bytes();
    [&b"\x93NUMPY\x02\x00"[..], &length, header.as_bytes(), elements].concat()
}

fn pack(bits: &[u64]) -> exec::Tensor {
    let word = |bits: &[u64]| bits.iter().rfold(0, |word, bit| word << 1 | bit);
    exec::Tensor::from_words(Kind::Bit, bits.len(), bits.chunks(64).map(word).collect())
}
