//! An output, and the forms that it is written in.

use std::io::{self, Write};

use tetrad_bytecode::{Element, OutputSpec};

use super::number::{write_exact, write_short};
use super::numpy;
use super::target::type_name;

/// Text is handed on in pieces of about this many bytes.
const PIECE: usize = 1 << 16;
/// How much of each end of an axis an abridged tensor shows.
const EDGE: usize = 3;
/// The most elements that are shown in full at a terminal.
const MOST_SHOWN: usize = 1000;

pub struct Tensor<'a> {
    pub spec: &'a OutputSpec,
    pub frac_bits: u32,
    /// One for each element, in row-major order.
    pub words: &'a [u64],
}

impl Tensor<'_> {
    /// Nested arrays. A `fix` always has a point, and bits are 0 and 1.
    pub fn write_json(&self, out: &mut dyn Write) -> io::Result<()> {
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

    /// A vector is a column. Otherwise each row is one run of the last axis.
    pub fn write_table(&self, out: &mut dyn Write, separator: char) -> io::Result<()> {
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

    /// As `int64`, `float64` or `bool`.
    pub fn write_npy(&self, out: &mut dyn Write) -> io::Result<()> {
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

    pub fn is_long(&self) -> bool {
        self.words.len() > MOST_SHOWN
    }

    /// `name = value` for people, with matrices in aligned rows.
    pub fn write_readable(&self, out: &mut dyn Write, abridge: bool) -> io::Result<()> {
        let OutputSpec { name, element, shape, .. } = self.spec;
        let mut readable =
            Readable { tensor: self, abridge, width: 0, widest: 0, cell: String::new() };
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
    tensor: &'a Tensor<'a>,
    abridge: bool,
    width: usize,
    widest: usize,
    cell: String,
}

impl Readable<'_> {
    fn write(&mut self, out: &mut dyn Write, axis: usize, words: &[u64]) -> io::Result<()> {
        let Tensor { spec, frac_bits, .. } = self.tensor;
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
