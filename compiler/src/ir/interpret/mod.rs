//! The cleartext interpreter: the meaning of the IR, and the engine of `--clear`.
//!
//! It computes with the CPU's own operations, and shares no circuit with a secure run. An overflow
//! or a failed check marks the elements that it spoils, and is reported only if one of them reaches
//! an output or a `reveal`. So the arm that a secret `if` does not take may go wrong freely.

mod arithmetic;
mod lifetimes;
mod matmul;
mod operations;
mod rows;
mod tensor;

use std::rc::Rc;

use tetrad_bytecode::Layout;

use super::layouts::bounds;
use super::{BinaryOp, Elem, Node, Op, Program, Span, Value};
use arithmetic::Arithmetic;
pub(crate) use arithmetic::LIMIT;
use lifetimes::Lifetimes;
use matmul::Operand;
use tensor::{Mark, Tensor};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Rounding {
    /// To the nearer neighbour, and on a tie to the even one.
    #[default]
    Nearest,
    /// To either neighbour without bias, as in a secure run.
    Random,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    pub rounding: Rounding,
    /// Decides random rounding and the program's random values.
    pub seed: u64,
    /// Gives wrapped results instead of reporting overflows and failed checks, and takes inputs
    /// outside their ranges as the servers take them from a cheating dealer.
    pub lenient: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    /// One encoded word for each element, in the order of the program's outputs.
    pub outputs: Vec<Vec<i64>>,
    /// For each output, the elements that a fault spoiled. Only a lenient run has any.
    pub spoiled: Vec<Vec<usize>>,
    /// A bound on the chance that free truncation would have gone wrong somewhere in this run.
    pub free_truncation_risk: f64,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct Trap {
    pub message: String,
    pub span: Span,
    /// The output that the fault reached, and its first spoiled element.
    pub reached: Option<(String, usize)>,
}

/// Runs a program on one encoded word for each element of each input.
pub fn interpret(program: &Program, inputs: &[Vec<i64>]) -> Result<Outcome, Trap> {
    interpret_with(program, inputs, &Settings::default())
}

pub fn interpret_with(
    program: &Program,
    inputs: &[Vec<i64>],
    settings: &Settings,
) -> Result<Outcome, Trap> {
    check_inputs(program, inputs, settings.lenient)?;
    // The way that sends least is also the least work here.
    let chosen =
        program.has_choices().then(|| program.clone().with_cheapest(|way, _| way.bytes as f64));
    let program = chosen.as_ref().unwrap_or(program);
    let mut machine = Machine {
        program,
        inputs,
        lenient: settings.lenient,
        lifetimes: Lifetimes::of(program),
        slots: vec![None; program.nodes.len()],
        arithmetic: Arithmetic::new(program.frac_bits, settings),
    };
    machine.run()?;

    let free_truncation_risk = machine.arithmetic.free_truncation_risk();
    let mut outcome = Outcome { outputs: vec![], spoiled: vec![], free_truncation_risk };
    for output in &program.outputs {
        let Tensor { words, marks } = &*machine.slot(output.value).tensor;
        let spoiled: Vec<usize> = (0..marks.len()).filter(|&at| marks[at].is_some()).collect();
        if let Some(mark) = marks.iter().flatten().next().filter(|_| !settings.lenient) {
            let node = &program[mark.value()];
            let reached = Some((output.name.clone(), spoiled[0]));
            return Err(Trap { message: explain(program, node), span: node.span, reached });
        }
        outcome.outputs.push(words.clone());
        outcome.spoiled.push(spoiled);
    }
    Ok(outcome)
}

/// What a node gives on these arguments, unless it faults. It must not read an input, be random,
/// take a layout or belong to a loop's frame. An elementwise node takes any one length.
pub(crate) fn evaluate(program: &Program, node: &Node, args: Vec<Vec<i64>>) -> Option<Vec<i64>> {
    let mut arithmetic = Arithmetic::new(program.frac_bits, &Settings::default());
    let args: Vec<Tensor> = args.into_iter().map(Tensor::from).collect();
    let args: Vec<&Tensor> = args.iter().collect();
    let result = operations::apply(&mut arithmetic, program, node, Mark::of(Value(0)), &args)?;
    result.marks.iter().all(Option::is_none).then_some(result.words)
}

fn check_inputs(program: &Program, inputs: &[Vec<i64>], lenient: bool) -> Result<(), Trap> {
    let refuse = |message| Err(Trap { message, span: Span::default(), reached: None });
    let (wanted, given) = (program.inputs.len(), inputs.len());
    if wanted != given {
        return refuse(format!("the program takes {wanted} inputs, but {given} were given"));
    }
    for (spec, words) in program.inputs.iter().zip(inputs) {
        let (name, wanted, given) = (&spec.name, spec.elements(), words.len());
        if wanted != given {
            return refuse(format!("input `{name}` has {wanted} elements, but {given} were given"));
        }
        let bits = (spec.element == tetrad_bytecode::Element::Bit).then_some((0, 1));
        if let Some((low, high)) = spec.range.filter(|_| !lenient).or(bits)
            && let Some(at) = words.iter().position(|word| !(low..=high).contains(word))
        {
            return refuse(format!("element {at} of input `{name}` is outside its range"));
        }
    }
    Ok(())
}

fn explain(program: &Program, node: &Node) -> String {
    let frac_bits = program.frac_bits;
    let exact = node.args.iter().any(|&arg| program[arg].ty.elem == Elem::Int);
    let (what, bits) = match &node.op {
        Op::Require(message) => return message.to_string(),
        Op::Assume(low, high) => {
            let scale = if node.ty.elem == Elem::Fix { f64::from(frac_bits).exp2() } else { 1.0 };
            let (low, high) = (*low as f64 / scale, *high as f64 / scale);
            return format!("a value is outside its assumed range {low}..={high}");
        }
        Op::Truncate(_) => ("a value to be truncated", 62),
        Op::Binary(BinaryOp::Mul) | Op::MatMul if !exact => ("a product", 62 - 2 * frac_bits),
        Op::Binary(BinaryOp::Div) => ("a quotient", 62 - 2 * frac_bits),
        _ => ("a value", 62 - frac_bits),
    };
    format!("fixed-point overflow: {what} must stay below 2^{bits} in size")
}

#[derive(Clone)]
struct Slot {
    tensor: Rc<Tensor>,
    /// A view that is not copied, because only matrix products read it.
    through: Option<Rc<Layout>>,
}

impl From<Tensor> for Slot {
    fn from(tensor: Tensor) -> Slot {
        Slot { tensor: Rc::new(tensor), through: None }
    }
}

struct Machine<'a> {
    program: &'a Program,
    inputs: &'a [Vec<i64>],
    lenient: bool,
    lifetimes: Lifetimes,
    slots: Vec<Option<Slot>>,
    arithmetic: Arithmetic,
}

struct RunningLoop {
    head: usize,
    carries: usize,
    step: u64,
    count: u64,
}

impl Machine<'_> {
    fn slot(&self, value: Value) -> &Slot {
        self.slots[value.index()].as_ref().expect("a value lives until its last use")
    }

    fn run(&mut self) -> Result<(), Trap> {
        let nodes = &self.program.nodes;
        let mut running: Vec<RunningLoop> = Vec::new();
        let mut at = 0;
        while let Some(node) = nodes.get(at) {
            match node.op {
                Op::Loop(count) => {
                    let carries = nodes[at + 1..].iter().take_while(|n| n.op == Op::Carry).count();
                    running.push(RunningLoop { head: at, carries, step: 0, count });
                    self.slots[at] = Some(Tensor::from(vec![0]).into());
                }
                Op::End => {
                    let stops = node.stop().is_some_and(|bit| self.slot(bit).tensor.words[0] == 1);
                    let current = running.last_mut().expect("an `End` closes a loop");
                    current.step += 1;
                    if current.step < current.count && !stops {
                        let RunningLoop { head, carries, step, .. } = *current;
                        self.slots[head] = Some(Tensor::from(vec![step as i64]).into());
                        for carry in 0..carries {
                            self.slots[head + 1 + carry] = self.slots[at - carries + carry].take();
                        }
                        at = head + 1 + carries;
                        continue;
                    }
                    running.pop();
                }
                _ => {
                    let result = self.compute(Value(at as u32)).ok_or_else(|| Trap {
                        message: "an index is out of range".into(),
                        span: node.span,
                        reached: None,
                    })?;
                    let spoiled = result.tensor.marks.iter().flatten().next();
                    if let Some(mark) = spoiled.filter(|_| node.is_observed() && !self.lenient) {
                        let cause = &self.program[mark.value()];
                        let message = explain(self.program, cause);
                        return Err(Trap { message, span: cause.span, reached: None });
                    }
                    self.slots[at] = Some(result);
                }
            }
            self.release(at);
            at += 1;
        }
        Ok(())
    }

    fn release(&mut self, at: usize) {
        for dead in &self.lifetimes.ending_at[at] {
            self.slots[dead.index()] = None;
        }
    }

    /// `None` if an address is out of range.
    fn compute(&mut self, value: Value) -> Option<Slot> {
        let node = &self.program[value];
        let mark = Mark::of(value);
        Some(match &node.op {
            Op::Input(index) => {
                let mut tensor = Tensor::from(self.inputs[*index as usize].clone());
                tensor.check_size(node.ty.elem, mark);
                tensor.into()
            }
            Op::Carry | Op::Reveal(_) | Op::Wires | Op::Cheapest(_) => {
                self.slot(node.args[0]).clone()
            }
            Op::Next => self.slot(node.args[1]).clone(),
            Op::View(layout) => {
                let layout = self.shifted(layout, node.args[0], node.args.get(1))?;
                let source = self.slot(node.args[0]);
                if layout.is_identity(self.program[node.args[0]].ty.elements()) {
                    source.clone()
                } else if self.lifetimes.only_multiplied[value.index()] {
                    Slot { tensor: source.tensor.clone(), through: Some(Rc::new(layout)) }
                } else {
                    source.tensor.read(&layout, 0..layout.elements()).into()
                }
            }
            Op::Update(layout) => {
                let layout = self.shifted(layout, node.args[0], node.args.get(2))?;
                let (mut target, new) =
                    (self.slot(node.args[0]).clone(), self.slot(node.args[1]).clone());
                // If this was the old tensor's last use, the write now happens in place.
                self.release(value.index());
                Rc::make_mut(&mut target.tensor).write(&layout, &new.tensor);
                target
            }
            Op::MatMul => {
                let [a, b] = [0, 1].map(|side| self.slot(node.args[side]).clone());
                let [a, b] = [&a, &b]
                    .map(|slot| Operand { tensor: &slot.tensor, through: slot.through.as_deref() });
                matmul::multiply(&mut self.arithmetic, self.program, node, mark, a, b).into()
            }
            _ => {
                let live = |arg: &Value| self.slots[arg.index()].as_ref().map(|slot| &*slot.tensor);
                let args: Vec<&Tensor> = node.args.iter().filter_map(live).collect();
                operations::apply(&mut self.arithmetic, self.program, node, mark, &args)?.into()
            }
        })
    }

    fn shifted(&self, layout: &Layout, tensor: Value, shift: Option<&Value>) -> Option<Layout> {
        let mut layout = layout.merged();
        let shift = shift.map_or(0, |&shift| self.slot(shift).tensor.words[0]);
        layout.offset = layout.offset.wrapping_add(shift);
        let (lowest, highest) = bounds(&layout);
        (lowest >= 0 && highest < self.program[tensor].ty.elements() as i128).then_some(layout)
    }
}
