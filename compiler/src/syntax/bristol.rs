//! Reads Bristol Fashion.
//!
//! The header's three lines give the numbers of gates and wires, the inputs' widths and the
//! outputs' widths. Each later line is a gate: its numbers of inputs and outputs, those wires, and
//! its kind. The first wires are the inputs, and the last ones the outputs.

use crate::diagnostic::Fault;
use crate::ir::{Circuit, Gate, Span};

/// The most wires that a file may declare.
const MAX_WIRES: usize = 1 << 24;
const UNSET: u32 = u32::MAX;

type Result<T> = std::result::Result<T, Box<Fault>>;

/// A circuit, and the width of each of its outputs.
pub fn parse(name: &str, file: u32, text: &str) -> Result<(Circuit, Vec<usize>)> {
    let mut reader = Reader {
        rest: text,
        line: "",
        number: 0,
        span: Span { file, start: 0, end: 0 },
        offset: 0,
    };
    let &[gate_count, wire_count] = &reader.header_line()?[..] else {
        return Err(reader.fault("expected the number of gates and the number of wires"));
    };
    let header = reader.span;
    if wire_count > MAX_WIRES {
        return Err(reader.fault(format!("more than the limit of {MAX_WIRES} wires")));
    }
    let inputs = reader.widths("input", wire_count)?;
    let outputs = reader.widths("output", wire_count)?;
    let output_line = reader.clone();

    let input_bits = inputs.iter().sum::<usize>() as u32;
    let mut wires = Wires { numbers: (0..input_bits).collect(), input_bits, gates: Vec::new() };
    wires.numbers.resize(wire_count, UNSET);
    let (mut lines, mut fields) = (0, Vec::new());
    while reader.advance() {
        lines += 1;
        if lines > gate_count {
            return Err(reader
                .fault("one gate too many")
                .also(header, format!("{gate_count} gates are declared")));
        }
        wires.gate(reader.line, &mut fields).map_err(|label| reader.fault(label))?;
    }
    if lines < gate_count {
        let label = format!("the file ends after {lines} of its {gate_count} gates");
        return Err(reader.fault(label));
    }

    let first_output = wire_count - outputs.iter().sum::<usize>();
    if let Some(wire) = (first_output..wire_count).find(|&wire| wires.numbers[wire] == UNSET) {
        return Err(output_line.fault(format!("no gate sets output wire {wire}")));
    }
    let (gates, output_wires) = (wires.gates, wires.numbers[first_output..].to_vec());
    Ok((Circuit { name: name.to_owned(), inputs, gates, outputs: output_wires }, outputs))
}

#[derive(Clone)]
struct Reader<'s> {
    rest: &'s str,
    offset: usize,
    line: &'s str,
    number: usize,
    span: Span,
}

impl Reader<'_> {
    /// Moves to the next line that is not blank, if there is one.
    fn advance(&mut self) -> bool {
        let mut number = self.number;
        while !self.rest.is_empty() {
            let length = self.rest.find('\n').map_or(self.rest.len(), |end| end + 1);
            let (start, line) = (self.offset, self.rest[..length].trim_ascii_end());
            (self.rest, self.offset, number) = (&self.rest[length..], start + length, number + 1);
            if !line.is_empty() {
                (self.line, self.number) = (line, number);
                (self.span.start, self.span.end) = (start as u32, (start + line.len()) as u32);
                return true;
            }
        }
        false
    }

    fn fault(&self, label: impl Into<String>) -> Box<Fault> {
        Fault::new(format!("malformed circuit at line {}", self.number.max(1)), self.span, label)
            .hint("The file must be in Bristol Fashion, which lang-spec/circuits.md describes.")
    }

    fn header_line(&mut self) -> Result<Vec<usize>> {
        if !self.advance() {
            return Err(self.fault("the file ends before its three lines of header do"));
        }
        let numbers: Option<_> =
            self.line.split_ascii_whitespace().map(|n| n.parse().ok()).collect();
        numbers.ok_or_else(|| self.fault("the header's three lines hold only whole numbers"))
    }

    fn widths(&mut self, what: &str, wire_count: usize) -> Result<Vec<usize>> {
        let numbers = self.header_line()?;
        let widths = &numbers[1..];
        if widths.len() != numbers[0] || widths.is_empty() || widths.contains(&0) {
            return Err(
                self.fault(format!("expected the number of {what}s, then each one's width"))
            );
        }
        if widths.iter().fold(0usize, |sum, &width| sum.saturating_add(width)) > wire_count {
            return Err(self.fault(format!("the {what}s are wider than all {wire_count} wires")));
        }
        Ok(widths.to_vec())
    }
}

struct Wires {
    /// For each of the file's wires, its number in order of definition.
    numbers: Vec<u32>,
    input_bits: u32,
    gates: Vec<Gate>,
}

impl Wires {
    fn gate(&mut self, line: &str, fields: &mut Vec<usize>) -> std::result::Result<(), String> {
        let mut words = line.split_ascii_whitespace();
        let kind = words.next_back().unwrap_or_default();
        fields.clear();
        for word in words {
            fields.push(word.parse().map_err(|_| "expected whole numbers, then the gate's kind")?);
        }
        let (&[ins, outs], wires) = fields.split_first_chunk().ok_or("this gate is incomplete")?;
        if ins.checked_add(outs) != Some(wires.len()) {
            return Err(format!("expected {ins} input and {outs} output wires, then the kind"));
        }
        match (kind, wires.split_at(ins)) {
            ("XOR", (&[a, b], &[out])) => self.define(out, Gate::Xor(self.read(a)?, self.read(b)?)),
            ("AND", (&[a, b], &[out])) => self.define(out, Gate::And(self.read(a)?, self.read(b)?)),
            ("INV" | "NOT", (&[a], &[out])) => self.define(out, Gate::Not(self.read(a)?)),
            ("EQ", (&[value @ (0 | 1)], &[out])) => self.define(out, Gate::Const(value == 1)),
            ("EQW", (&[a], &[out])) => self.set(out, self.read(a)?),
            ("MAND", (from, to)) if ins == 2 * outs && outs > 0 => {
                let from: Vec<u32> = from
                    .iter()
                    .map(|&wire| self.read(wire))
                    .collect::<std::result::Result<_, _>>()?;
                (0..outs).try_for_each(|i| self.define(to[i], Gate::And(from[i], from[outs + i])))
            }
            ("XOR" | "AND", _) => Err(format!("{kind} has two inputs and one output")),
            ("INV" | "NOT" | "EQW", _) => Err(format!("{kind} has one input and one output")),
            ("EQ", _) => Err("EQ has the constant 0 or 1 and one output".to_owned()),
            ("MAND", _) => Err("MAND has two inputs for each output".to_owned()),
            _ => Err("the kinds of gate are XOR, AND, INV, NOT, EQ, EQW and MAND".to_owned()),
        }
    }

    fn number(&self, wire: usize) -> std::result::Result<u32, String> {
        let count = self.numbers.len();
        self.numbers
            .get(wire)
            .copied()
            .ok_or_else(|| format!("wire {wire} is beyond the {count} declared"))
    }

    fn read(&self, wire: usize) -> std::result::Result<u32, String> {
        match self.number(wire)? {
            UNSET => Err(format!("wire {wire} is read before it is set")),
            number => Ok(number),
        }
    }

    fn set(&mut self, wire: usize, number: u32) -> std::result::Result<(), String> {
        if self.number(wire)? != UNSET {
            return Err(format!("wire {wire} is set twice"));
        }
        self.numbers[wire] = number;
        Ok(())
    }

    fn define(&mut self, wire: usize, gate: Gate) -> std::result::Result<(), String> {
        self.gates.push(gate);
        self.set(wire, self.input_bits + self.gates.len() as u32 - 1)
    }
}
