//! Turns a library function on bits into a list of single gates, by running it on symbols.

use std::rc::Rc;

use rustc_hash::FxHashMap;
use tetrad_bytecode::{Layout, scalar};

use super::public::int_op;
use crate::ir::{BinaryOp, Circuit, Data, Elem, Gate, Op, Program, Value};

/// A public word or bit is itself. Any other bit is `FIRST_WIRE` plus the number of its wire.
type Symbol = u64;
const FIRST_WIRE: Symbol = 2;

pub(super) fn scalarise(program: &Program) -> Result<Circuit, String> {
    let mut inputs: Vec<(u32, Value)> = (program.values())
        .filter_map(|value| match program[value].op {
            Op::Input(index) => Some((index, value)),
            _ => None,
        })
        .collect();
    inputs.sort();
    let mut tracer =
        Tracer { values: vec![Rc::default(); program.nodes.len()], ..Tracer::default() };
    for &(_, input) in &inputs {
        let first = FIRST_WIRE + tracer.inputs as Symbol;
        let width = program[input].ty.elements();
        tracer.values[input.index()] = Rc::new((first..first + width as Symbol).collect());
        tracer.inputs += width;
    }
    tracer.all(program)?;
    let results =
        program.outputs.iter().flat_map(|output| tracer.values[output.value.index()].to_vec());
    let results: Vec<Symbol> = results.collect();
    let outputs = results.into_iter().map(|symbol| tracer.wire(symbol)).collect();
    Ok(without_dead_gates(tracer.inputs, &tracer.gates, outputs))
}

#[derive(Default)]
struct Tracer {
    values: Vec<Rc<Vec<Symbol>>>,
    inputs: usize,
    gates: Vec<Gate>,
    known: FxHashMap<(bool, Symbol, Symbol), Symbol>,
}

impl Tracer {
    fn all(&mut self, program: &Program) -> Result<(), String> {
        let mut loops: Vec<(usize, u64)> = Vec::new();
        let mut position = 0;
        while let Some(node) = program.nodes.get(position) {
            match node.op {
                Op::Input(_) => {}
                Op::Loop(steps) => {
                    loops.push((position, steps));
                    self.values[position] = Rc::new(vec![0]);
                }
                Op::End => {
                    let (head, steps) = loops[loops.len() - 1];
                    let step = self.values[head][0] + 1;
                    if step == steps {
                        loops.pop();
                    } else {
                        self.values[head] = Rc::new(vec![step]);
                        let carries =
                            program.nodes[head + 1..].iter().take_while(|n| n.op == Op::Carry);
                        let count = carries.count();
                        for i in 0..count {
                            self.values[head + 1 + i] = self.values[position - count + i].clone();
                        }
                        position = head + count;
                    }
                }
                _ => self.values[position] = self.node(program, Value(position as u32))?,
            }
            position += 1;
        }
        Ok(())
    }

    fn node(&mut self, program: &Program, value: Value) -> Result<Rc<Vec<Symbol>>, String> {
        let node = &program[value];
        let args: Vec<_> = node.args.iter().map(|arg| self.values[arg.index()].clone()).collect();
        let (len, all) = (node.ty.elements(), 0..node.ty.elements());
        let on_bits = node.args.last().is_some_and(|&arg| program[arg].ty.elem == Elem::Bit);
        let address = |layout: &Layout, shift: usize, i: usize| {
            (layout.address(i) + args.get(shift).map_or(0, |shift| shift[0] as i64)) as usize
        };
        Ok(Rc::new(match &node.op {
            Op::Carry | Op::Require(_) | Op::Assume(..) => return Ok(args[0].clone()),
            Op::Next => return Ok(args[1].clone()),
            Op::Const(Data::Splat(word)) => vec![*word; len],
            Op::Const(Data::Full(words)) => words.to_vec(),
            Op::View(layout) => all.map(|i| args[0][address(layout, 1, i)]).collect(),
            Op::Gather => args[1].iter().map(|&index| args[0][index as usize]).collect(),
            Op::Update(layout) => {
                let mut updated = args[0].to_vec();
                args[1]
                    .iter()
                    .enumerate()
                    .for_each(|(i, &new)| updated[address(layout, 2, i)] = new);
                updated
            }
            &Op::Concat(axis) => {
                let rows: usize = node.ty.shape[..axis].iter().product();
                let row = |row| args.iter().flat_map(move |a| a.chunks(a.len() / rows).nth(row));
                (0..rows).flat_map(row).flatten().copied().collect()
            }
            &Op::Sum(axis) if on_bits => {
                let shape = &program[node.args[0]].ty.shape;
                let (size, inner) = (shape[axis], shape[axis + 1..].iter().product::<usize>());
                let term = |i: usize, j: usize| args[0][(i / inner * size + j) * inner + i % inner];
                all.map(|i| (0..size).fold(0, |sum, j| self.gate(false, sum, term(i, j)))).collect()
            }
            Op::Select if on_bits => all
                .map(|i| {
                    let difference = self.gate(false, args[1][i], args[2][i]);
                    let change = self.gate(true, args[0][i], difference);
                    self.gate(false, args[2][i], change)
                })
                .collect(),
            &Op::Binary(op) if on_bits => {
                all.map(|i| self.gate(op == BinaryOp::And, args[0][i], args[1][i])).collect()
            }
            Op::Select if !node.ty.secret => {
                all.map(|i| args[2 - args[0][i] as usize][i]).collect()
            }
            &Op::Binary(op) if !node.ty.secret && program[node.args[0]].ty.elem == Elem::Int => {
                all.map(|i| scalar::binary(int_op(op), args[0][i], args[1][i])).collect()
            }
            _ => return Err("a circuit may only move bits and apply `&`, `|`, `^` and `!`".into()),
        }))
    }

    fn gate(&mut self, and: bool, a: Symbol, b: Symbol) -> Symbol {
        let (a, b) = (a.min(b), a.max(b));
        match (and, a) {
            (true, 0) => return 0,
            (true, 1) | (false, 0) => return b,
            _ if a == b => return if and { a } else { 0 },
            _ => {}
        }
        if let Some(&known) = self.known.get(&(and, a, b)) {
            return known;
        }
        let gate = match (and, a) {
            (true, _) => Gate::And(self.wire(a), self.wire(b)),
            (false, 1) => Gate::Not(self.wire(b)),
            (false, _) => Gate::Xor(self.wire(a), self.wire(b)),
        };
        let symbol = FIRST_WIRE + Symbol::from(self.push(gate));
        self.known.insert((and, a, b), symbol);
        symbol
    }

    fn wire(&mut self, symbol: Symbol) -> u32 {
        match symbol.checked_sub(FIRST_WIRE) {
            Some(wire) => wire as u32,
            None => self.push(Gate::Const(symbol == 1)),
        }
    }

    fn push(&mut self, gate: Gate) -> u32 {
        self.gates.push(gate);
        (self.inputs + self.gates.len() - 1) as u32
    }
}

fn without_dead_gates(inputs: usize, gates: &[Gate], outputs: Vec<u32>) -> Circuit {
    let mut live = vec![false; inputs + gates.len()];
    outputs.iter().for_each(|&wire| live[wire as usize] = true);
    for (index, gate) in gates.iter().enumerate().rev() {
        match *gate {
            _ if !live[inputs + index] => {}
            Gate::Xor(a, b) | Gate::And(a, b) => {
                (live[a as usize], live[b as usize]) = (true, true)
            }
            Gate::Not(a) => live[a as usize] = true,
            Gate::Const(_) => {}
        }
    }
    let mut numbers: Vec<u32> = (0..inputs as u32).collect();
    let mut kept = Vec::new();
    for (index, &gate) in gates.iter().enumerate() {
        numbers.push((inputs + kept.len()) as u32);
        let number = |wire: u32| numbers[wire as usize];
        kept.extend(live[inputs + index].then(|| match gate {
            Gate::Xor(a, b) => Gate::Xor(number(a), number(b)),
            Gate::And(a, b) => Gate::And(number(a), number(b)),
            Gate::Not(a) => Gate::Not(number(a)),
            Gate::Const(_) => gate,
        }));
    }
    let outputs = outputs.into_iter().map(|wire| numbers[wire as usize]).collect();
    Circuit { name: String::new(), inputs: vec![inputs], gates: kept, outputs }
}
