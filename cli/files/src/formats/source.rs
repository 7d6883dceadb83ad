//! Where an input's values are, and which reader they need.

use std::cell::Cell;
use std::fs::File;
use std::io::{Cursor, Read, Seek};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tetrad_bytecode::{Element, Endpoint, InputSpec};
use zeroize::{Zeroize, Zeroizing};

use super::array::unreadable;
use super::number::{Encoder, Flaw, check_frac_bits, is_decimal, keyword};
use super::table::Dialect;
use super::target::Target;
use super::{json, numpy, safetensors, table, text};
use crate::error::{Error, Result, Warning};
use crate::wording::list;

/// Where the values of an input are. It is not `Debug`, as it may hold a secret.
#[derive(Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Source {
    /// A number or nested arrays, in JSON.
    Literal(String),
    /// A plain file, which is read when it is loaded.
    File {
        /// Its place.
        path: PathBuf,
        /// Columns of a table, or one array of an archive. None stands for all columns.
        chosen: Vec<String>,
    },
    /// Text or an array that was read already: from a pipe, or as one member of a JSON file.
    Contents {
        /// Names it in messages. The extension helps to tell the format.
        path: PathBuf,
        /// As for a file.
        chosen: Vec<String>,
        /// All that a file would hold.
        bytes: Vec<u8>,
    },
}

/// The values of an input. It is not `Debug`, as they are secret.
#[non_exhaustive]
pub struct Loaded {
    /// One for each element, in row-major order.
    pub words: Vec<u64>,
    /// What was detected about the file.
    pub note: Option<String>,
    /// What the user should check, as when rounding took much away.
    pub warnings: Vec<Warning>,
}

impl Loaded {
    /// Puts the place of the values in front of all that is said about them.
    fn at(loaded: Result<Loaded>, place: &str) -> Result<Loaded> {
        let Loaded { words, note, warnings } = loaded.map_err(|error| error.at(place))?;
        let note = note.map(|note| format!("{place}: {note}"));
        let warnings = warnings.into_iter().map(|warning| warning.at(place)).collect();
        Ok(Loaded { words, note, warnings })
    }
}

impl Source {
    /// Reads what a user typed: a literal, `FILE` or `FILE:COLUMN,COLUMN`.
    pub fn parse(argument: &str) -> Result<Source> {
        let trimmed = argument.trim();
        let exists = |path: &str| Path::new(path).try_exists().unwrap_or(false);
        if is_decimal(trimmed)
            || !exists(argument)
                && (trimmed.starts_with(['[', '"']) || keyword(trimmed) != Err(Flaw::NotANumber))
        {
            return Ok(Source::Literal(trimmed.to_owned()));
        }
        let cuts = argument.rmatch_indices(':').map(|(colon, _)| colon);
        let mut cuts = std::iter::once(argument.len()).chain(cuts);
        let has_extension = |&cut: &usize| {
            let extension = Path::new(&argument[..cut]).extension().and_then(|end| end.to_str());
            extension.is_some_and(|end| {
                end.starts_with(char::is_alphabetic) && end.chars().all(char::is_alphanumeric)
            })
        };
        let found = cuts.clone().find(|&cut| exists(&argument[..cut]));
        let cut = found.or_else(|| cuts.find(has_extension)).ok_or_else(|| {
            // It may be a mistyped secret, so it is not repeated.
            Error::new("the value is neither a file nor a literal")
                .hint("a literal is JSON, such as 5, -2.5, true or [1,2]")
        })?;
        let chosen = argument.get(cut + 1..).map(split_names).unwrap_or_default();
        Source::file(Path::new(&argument[..cut]), chosen)
    }

    /// The `chosen` columns or array of a file. A pipe or a device is read to its end at once.
    pub fn file(path: &Path, chosen: Vec<String>) -> Result<Source> {
        let cannot_read = |error| Error::io("read", path, &error);
        let path = path.to_owned();
        // Pipes can be read only once, and descriptors mean something else in another process.
        if path.metadata().map_err(cannot_read)?.is_file() && !is_descriptor(&path) {
            return Ok(Source::File { path, chosen });
        }
        Ok(Source::Contents { bytes: std::fs::read(&path).map_err(cannot_read)?, path, chosen })
    }

    /// CSV or JSON that is in memory.
    pub fn text(text: impl Into<String>) -> Source {
        Source::Contents {
            path: "text".into(),
            chosen: Vec::new(),
            bytes: text.into().into_bytes(),
        }
    }

    /// The named arrays of a `.json`, `.npz` or `.safetensors` file.
    pub fn bundle(path: &Path) -> Result<Vec<(String, Source)>> {
        let whole = Source::file(path, Vec::new())?;
        let mut reader = whole.open()?;
        let mut members = || {
            let names = match Format::of(&mut *reader, path)? {
                Format::Npz => numpy::Archive::open(&mut reader)?.names(),
                Format::Safetensors => safetensors::Archive::open(&mut reader)?.names(),
                Format::Npy | Format::Parquet => return Err(no_names()),
                Format::Text => return json_members(&read_all(&mut *reader)?, path),
            };
            let member = |name: String| {
                let mut source = whole.clone();
                if let Source::File { chosen, .. } | Source::Contents { chosen, .. } = &mut source {
                    chosen.push(name.clone());
                }
                (name, source)
            };
            Ok(names.into_iter().map(member).collect())
        };
        members().map_err(|error| error.at(path.display()))
    }

    pub(super) fn open(&self) -> Result<Box<dyn Seekable + '_>> {
        Ok(match self {
            Source::Literal(text) => Box::new(Cursor::new(text)),
            Source::Contents { bytes, .. } => Box::new(Cursor::new(bytes)),
            Source::File { path, .. } => {
                Box::new(File::open(path).map_err(|error| Error::io("read", path, &error))?)
            }
        })
    }

    /// Reads the values, checks them against the input's type, shape and range, and encodes them.
    /// `frac_bits` is the program's.
    pub fn load(&self, spec: &InputSpec, frac_bits: u32, dialect: &Dialect) -> Result<Loaded> {
        check_frac_bits(frac_bits)?;
        self.read_into(
            &Target { spec, encoder: Encoder::new(spec, frac_bits), found: None },
            dialect,
        )
    }

    /// The shape of the values, as the file has them. A table of one column is a vector. `name` is
    /// the input's, which picks from a file of several arrays.
    pub fn shape(&self, name: &str, element: Element, dialect: &Dialect) -> Result<Vec<usize>> {
        let spec = InputSpec {
            name: name.into(),
            element,
            shape: Vec::new(),
            from: Endpoint::Store,
            range: None,
        };
        let found = Cell::default();
        let target = Target { spec: &spec, encoder: Encoder::new(&spec, 1), found: Some(&found) };
        self.read_into(&target, dialect)?.words.zeroize();
        Ok(found.take())
    }

    fn read_into(&self, target: &Target, dialect: &Dialect) -> Result<Loaded> {
        let input = format!("input `{}`", target.spec.name);
        let (path, chosen) = match self {
            Source::File { path, chosen } | Source::Contents { path, chosen, .. } => (path, chosen),
            Source::Literal(text) => return Loaded::at(json::read(text, &[], target), &input),
        };
        let mut reader = self.open().map_err(|error| error.at(&input))?;
        let place = format!("{input}: {}", path.display());
        Loaded::at(read(&mut *reader, path, chosen, dialect, target), &place)
    }
}

pub trait Seekable: Read + Seek {}

impl<T: Read + Seek> Seekable for T {}

pub enum Format {
    Parquet,
    Npy,
    Npz,
    Safetensors,
    Text,
}

impl Format {
    /// The first bytes decide. The extension only makes the complaint about a damaged file apt.
    pub fn of(reader: &mut dyn Seekable, path: &Path) -> Result<Format> {
        let mut start = Vec::new();
        reader.take(9).read_to_end(&mut start).and_then(|_| reader.rewind()).map_err(unreadable)?;
        Ok(match (&start[..], extension(path).as_str()) {
            ([], _) => return Err(Error::new("the file is empty")),
            _ if start.starts_with(numpy::MAGIC) => Format::Npy,
            ([b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..], _) | (_, "npz") => Format::Npz,
            ([_, _, _, _, 0, 0, 0, 0, b'{'], _) | (_, "safetensors") => Format::Safetensors,
            // A header may start with these letters, but goes on with text.
            ([b'P', b'A', b'R', b'1' | b'E', 0x15, ..], _) | (_, "parquet") => Format::Parquet,
            (_, "npy") => Format::Npy,
            _ => Format::Text,
        })
    }
}

/// Whether a path stands for one of this process's open files.
pub fn is_descriptor(path: &Path) -> bool {
    let places = ["/dev/stdin", "/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"];
    places.iter().any(|place| path.starts_with(place))
}

pub fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

fn read(
    reader: &mut dyn Seekable,
    path: &Path,
    chosen: &[String],
    dialect: &Dialect,
    target: &Target,
) -> Result<Loaded> {
    let named =
        |names: Vec<String>| pick(&names, chosen, &target.spec.name).map(|at| names[at].clone());
    match Format::of(reader, path)? {
        Format::Npy if chosen.is_empty() => numpy::read(reader, target),
        Format::Npy => Err(no_names()),
        Format::Parquet => Err(Error::new("Parquet is read only for an input that is a `table`")),
        Format::Npz => {
            let mut archive = numpy::Archive::open(reader)?;
            let name = named(archive.names())?;
            Loaded::at(archive.read(&name, target), &format!("array `{name}`"))
        }
        Format::Safetensors => {
            let mut archive = safetensors::Archive::open(reader)?;
            let name = named(archive.names())?;
            Loaded::at(archive.read(&name, target), &format!("array `{name}`"))
        }
        Format::Text => read_text(&read_all(reader)?, path, chosen, dialect, target),
    }
}

fn read_text(
    bytes: &[u8],
    path: &Path,
    chosen: &[String],
    dialect: &Dialect,
    target: &Target,
) -> Result<Loaded> {
    let (text, encoding) = text::decode(bytes, dialect.encoding.as_deref())?;
    let text = text::trim(&text);
    let first = text.trim_start().chars().next();
    if !is_json(path, text) {
        let table = table::read(text, chosen, dialect, target)?;
        return Ok(Loaded {
            note: table.note.map(|facts| format!("{encoding}, {facts}")),
            ..table
        });
    }
    if first == Some('{') && chosen.len() < 2 {
        let (names, values): (Vec<_>, Vec<_>) = json::members(text)?.into_iter().unzip();
        let at = pick(&names, chosen, &target.spec.name)?;
        Loaded::at(json::read(values[at].get(), &[], target), &format!("key `{}`", names[at]))
    } else if first == Some('{') {
        // Side by side, several arrays would come out transposed.
        Err(one_name())
    } else {
        json::read(text, chosen, target)
    }
}

pub fn is_json(path: &Path, text: &str) -> bool {
    match extension(path).as_str() {
        "json" => true,
        "csv" | "tsv" => false,
        _ => text.trim_start().starts_with(['[', '{']),
    }
}

fn json_members(bytes: &[u8], path: &Path) -> Result<Vec<(String, Source)>> {
    let (text, _) = text::decode(bytes, None)?;
    if !text::trim(&text).trim_start().starts_with('{') {
        return Err(no_names());
    }
    let is_utf8 = str::from_utf8(bytes).is_ok();
    let member = |(name, value): (String, &serde_json::value::RawValue)| {
        // Still an object, so that errors name the key, but without the other inputs.
        let bytes = match is_utf8 || value.get().is_ascii() {
            true => format!("{{{}:{value}}}", serde_json::Value::from(name.as_str())).into_bytes(),
            // A table's text must not pass through a guess at its encoding.
            false => bytes.to_vec(),
        };
        (name.clone(), Source::Contents { path: path.to_owned(), chosen: vec![name], bytes })
    };
    Ok(json::members(text::trim(&text))?.into_iter().map(member).collect())
}

/// The chosen array, or else the one named like the input, or else the only one.
fn pick(names: &[String], chosen: &[String], input: &str) -> Result<usize> {
    let wanted = match chosen {
        [] if names.len() == 1 => return Ok(0),
        [] => input,
        [name] => name,
        _ => return Err(one_name()),
    };
    names.iter().position(|name| name == wanted).ok_or_else(|| {
        Error::new(format!("nothing in it is named `{wanted}`"))
            .hint(format!("it has {}: choose one, as in FILE:NAME", list(names)))
    })
}

fn one_name() -> Error {
    Error::new("an input takes one array, but several are named")
}

fn no_names() -> Error {
    Error::new("this file has no named arrays")
        .hint("a JSON object, a .npz and a .safetensors have. Give others as `--input NAME=FILE`")
}

pub fn read_all(reader: &mut dyn Seekable) -> Result<Zeroizing<Vec<u8>>> {
    let mut bytes = Zeroizing::new(Vec::new());
    reader.read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes)
}

/// Like a row of CSV, so a name with a comma goes in double quotes.
fn split_names(text: &str) -> Vec<String> {
    let mut reader = csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes());
    let record = reader.records().flatten().next().unwrap_or_default();
    record.iter().map(|name| name.trim().to_owned()).collect()
}
