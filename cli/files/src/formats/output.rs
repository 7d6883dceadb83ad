//! An output, and the forms that it is written in.

use std::io::{self, Write};
use std::path::Path;

use tetrad_bytecode::{Element, OutputSpec};

use super::number::{check_frac_bits, write_exact, write_short};
use super::numpy;
use super::source::extension;
use super::target::type_name;
use crate::error::{Error, Result};

/// Text is handed on in pieces of about this many bytes.
const PIECE: usize = 1 << 16;
/// How much of each end of an axis an abridged tensor shows.
const EDGE: usize = 3;
/// The most elements that are shown in full at a terminal.
const MOST_SHOWN: usize = 1000;

/// The kinds of file that an output can be written as.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OutputFormat {
    /// A table with commas. A vector is a column, and otherwise the last axis makes the rows.
    Csv,
    /// A table with tabs.
    Tsv,
    /// A table with spaces.
    Text,
    /// Nested arrays, on one line.
    Json,
    /// A NumPy array of `int64`, `float64` or `bool`.
    Npy,
}

impl OutputFormat {
    /// The format that a path's extension names. A device gets CSV.
    pub fn of(path: &Path) -> Result<OutputFormat> {
        match extension(path).as_str() {
            "csv" => Ok(OutputFormat::Csv),
            "tsv" => Ok(OutputFormat::Tsv),
            "txt" => Ok(OutputFormat::Text),
            "json" => Ok(OutputFormat::Json),
            "npy" => Ok(OutputFormat::Npy),
            "" if path.starts_with("/dev") => Ok(OutputFormat::Csv),
            _ => Err(Error::new(format!("cannot tell the format of {}", path.display()))
                .hint("end the name in .csv, .tsv, .txt, .json or .npy")),
        }
    }
}

/// The values of one output, ready to be written. It is not `Debug`, as they are secret.
pub struct Output<'a> {
    spec: &'a OutputSpec,
    frac_bits: u32,
    words: &'a [u64],
}

impl<'a> Output<'a> {
    /// `words` has one for each element, in row-major order, or else writing fails. `frac_bits` is
    /// the program's.
    pub fn new(spec: &'a OutputSpec, frac_bits: u32, words: &'a [u64]) -> Output<'a> {
        Output { spec, frac_bits, words }
    }

    /// The output's name in the program.
    pub fn name(&self) -> &'a str {
        &self.spec.name
    }

    /// Writes a whole file. Text has every decimal of a `fix`, so it reads back exactly.
    pub fn write(&self, format: OutputFormat, out: &mut dyn Write) -> io::Result<()> {
        self.check()?;
        match format {
            OutputFormat::Csv => self.write_table(out, ','),
            OutputFormat::Tsv => self.write_table(out, '\t'),
            OutputFormat::Text => self.write_table(out, ' '),
            OutputFormat::Json => self.write_json(out).and_then(|()| writeln!(out)),
            OutputFormat::Npy => self.write_npy(out),
        }
    }

    fn check(&self) -> io::Result<()> {
        let invalid = |error| io::Error::new(io::ErrorKind::InvalidInput, error);
        check_frac_bits(self.frac_bits).map_err(invalid)?;
        let (found, OutputSpec { name, element, shape, .. }) = (self.words.len(), self.spec);
        if found == shape.iter().product::<usize>() {
            return Ok(());
        }
        let message =
            format!("output `{name}` is {}, but has {found} words", type_name(*element, shape));
        Err(invalid(Error::new(message)))
    }

    /// Writes one JSON value, with no line break. A `fix` always has a point, and bits are 0 and 1.
    pub fn write_json(&self, out: &mut dyn Write) -> io::Result<()> {
        self.check()?;
        let shape = &self.spec.shape;
        let blocks: Vec<usize> =
            (0..shape.len()).map(|axis| shape[axis..].iter().product()).collect();
        out.write_all("[".repeat(shape.len()).as_bytes())?;
        self.write_exact(out, |text, written| {
            let ended = blocks.iter().rev().take_while(|&&block| written % block == 0).count();
            text.extend(std::iter::repeat_n(']', ended));
            if written < self.words.len() {
                text.push(',');
                text.extend(std::iter::repeat_n('[', ended));
            }
        })
    }

    fn write_table(&self, out: &mut dyn Write, separator: char) -> io::Result<()> {
        let width = if let [_, .., last] = self.spec.shape[..] { last } else { 1 };
        self.write_exact(out, |text, written| {
            text.push(if written % width == 0 { '\n' } else { separator });
        })
    }

    fn write_exact(
        &self,
        out: &mut dyn Write,
        after: impl Fn(&mut String, usize),
    ) -> io::Result<()> {
        let mut text = String::new();
        for (position, &word) in self.words.iter().enumerate() {
            write_exact(&mut text, self.spec.element, self.frac_bits, word);
            after(&mut text, position + 1);
            if text.len() >= PIECE {
                out.write_all(text.as_bytes())?;
                text.clear();
            }
        }
        out.write_all(text.as_bytes())
    }

    fn write_npy(&self, out: &mut dyn Write) -> io::Result<()> {
        let descr = match self.spec.element {
            Element::Int => "<i8",
            Element::Fix => "<f8",
            Element::Bit => "|b1",
        };
        numpy::write_header(out, descr, &self.spec.shape)?;
        let unit = 0.5f64.powi(self.frac_bits as i32);
        let mut bytes = Vec::new();
        for words in self.words.chunks(PIECE / 8) {
            let words = words.iter();
            match self.spec.element {
                Element::Int => bytes.extend(words.flat_map(|word| word.to_le_bytes())),
                Element::Fix => {
                    bytes.extend(words.flat_map(|&word| (word as i64 as f64 * unit).to_le_bytes()));
                }
                Element::Bit => bytes.extend(words.map(|&word| word as u8)),
            }
            out.write_all(&bytes)?;
            bytes.clear();
        }
        Ok(())
    }

    /// Whether it has too many elements to show in full at a terminal.
    pub fn is_long(&self) -> bool {
        self.words.len() > MOST_SHOWN
    }

    /// `name = value` for people, with matrices in aligned rows. `abridge` leaves out the middle of
    /// each long axis.
    pub fn write_readable(&self, out: &mut dyn Write, abridge: bool) -> io::Result<()> {
        self.check()?;
        let OutputSpec { name, element, shape, .. } = self.spec;
        let mut readable =
            Readable { output: self, abridge, width: 0, widest: 0, cell: String::new() };
        if shape.len() < 2 {
            write!(out, "{name} = ")?;
        } else {
            readable.write(&mut io::sink(), 0, self.words)?;
            readable.width = readable.widest;
            writeln!(out, "{name}: {} =", type_name(*element, shape))?;
        }
        readable.write(out, 0, self.words)?;
        writeln!(out)
    }
}

struct Readable<'a> {
    output: &'a Output<'a>,
    abridge: bool,
    width: usize,
    widest: usize,
    cell: String,
}

impl Readable<'_> {
    fn write(&mut self, out: &mut dyn Write, axis: usize, words: &[u64]) -> io::Result<()> {
        let Output { spec, frac_bits, .. } = self.output;
        let Some(&len) = spec.shape.get(axis) else {
            self.cell.clear();
            write_short(&mut self.cell, spec.element, *frac_bits, words[0]);
            self.widest = self.widest.max(self.cell.len());
            return write!(out, "{:>1$}", self.cell, self.width);
        };
        let gap = match spec.shape.len() - axis {
            1 => ", ".to_owned(),
            _ => format!(",\n{}", " ".repeat(axis + 1)),
        };
        let hidden = if self.abridge && len > 2 * EDGE + 1 { EDGE..len - EDGE } else { len..len };
        let size = words.len() / len;
        for index in (0..hidden.start).chain(hidden.end..len) {
            out.write_all(if index == 0 { b"[" } else { gap.as_bytes() })?;
            if index == hidden.end {
                write!(out, "...{gap}")?;
            }
            self.write(out, axis + 1, &words[index * size..][..size])?;
        }
        out.write_all(b"]")
    }
}
