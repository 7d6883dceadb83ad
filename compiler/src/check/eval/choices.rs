//! Operators on a secret choice among public values, which as a factor or a divisor is not rounded.

use std::collections::{BTreeMap, BTreeSet};

use super::Elaborator;
use crate::check::Result;
use crate::check::graph::{Choice, Form, Graph, How, Tensor, chosen_args};
use crate::ir::{BinaryOp, Data, Elem, Op, Value};
use crate::syntax::ast::Operator;

/// Gives some `int` tensors for a tensor of reals, element by element.
type Digits<'f> = &'f dyn Fn(&mut Graph, &Tensor) -> Result<Vec<Tensor>>;

impl Elaborator<'_> {
    pub(super) fn operate(&mut self, op: Operator, a: &Tensor, b: &Tensor) -> Result<Tensor> {
        use Operator::{Add, Div, MatMul, Mul, Sub};
        // This checks the operands, and is left unused if something more precise replaces it.
        let plain = self.graph.binary(op, a, b)?;
        if !plain.secret || plain.elem != Elem::Fix {
            return Ok(plain);
        }
        for (chosen, other, is_second) in [(b, a, true), (a, b, false)] {
            let Some(choice) = self.graph.choice(chosen).filter(|_| chosen.secret) else {
                continue;
            };
            let is_uniform =
                matches!(other.known(), Some(Data::Splat(_))) && chosen.shape == plain.shape;
            let form = match op {
                Add | Sub | Mul | Div if is_uniform => return self.derive(op, [a, b], &plain),
                _ if !choice.rounded || self.graph.loses_by_rounding(other) => continue,
                Mul => Form::Product,
                Div if is_second => Form::Quotient,
                MatMul if is_second => Form::SecretFirst,
                MatMul => Form::RealsFirst,
                _ => continue,
            };
            let scaling = self.graph.scaling(form, other, plain.elements())?;
            let digits =
                self.choose_again(chosen, &|graph, reals| graph.digits(&scaling, reals))?;
            return self.graph.apply(&scaling, &digits);
        }
        Ok(plain)
    }

    pub(super) fn negate(&mut self, x: &Tensor) -> Result<Tensor> {
        if x.secret && x.elem == Elem::Fix {
            return self.operate(Operator::Sub, &Tensor::zeros(x.elem, x.shape.clone()), x);
        }
        self.graph.negate(x)
    }

    /// Notes that `plain` is a choice too: the same arithmetic is done to each of the values.
    fn derive(&mut self, op: Operator, operands: [&Tensor; 2], plain: &Tensor) -> Result<Tensor> {
        let [chosen, constant] =
            if operands[0].secret { operands } else { [operands[1], operands[0]] };
        let was_rounded = self.graph.choice(chosen).is_some_and(|choice| choice.rounded);
        let constant = Tensor { shape: vec![], ..constant.clone() };
        let constant = self.graph.convert(&constant, Elem::Real)?;
        let is_sum = matches!(op, Operator::Add | Operator::Sub);
        let rounds = match constant.scalar().map(f64::from_bits) {
            _ if is_sum => self.graph.loses_by_rounding(&constant),
            Some(factor) if op == Operator::Mul => factor.fract() != 0.0,
            _ => true,
        };
        let how =
            How::Operation(op, operands.map(|x| if x.secret { x } else { &constant }.clone()));
        let choice = Choice { rounded: was_rounded || rounds, derived: true, how };
        self.graph.note_choice(plain, choice.clone());
        if is_sum || !was_rounded {
            return Ok(plain.clone());
        }
        // A factor would enlarge the rounding error.
        let words = self.choose_again(plain, &|graph, reals| {
            let rounded = graph.round_silently(reals)?;
            Ok(vec![graph.reinterpret(&rounded)?])
        })?;
        let result = self.graph.reinterpret(&words[0])?;
        self.graph.note_choice(&result, choice);
        Ok(result)
    }

    /// The digits of the values that were chosen.
    fn choose_again(&mut self, chosen: &Tensor, digits: Digits) -> Result<Vec<Tensor>> {
        let nodes = self.nodes_of_choice(chosen)?;
        let operations = nodes.values().filter_map(|how| match how {
            How::Operation(op, operands) => Some((*op, operands)),
            _ => None,
        });
        let of_values = |graph: &mut Graph, values: &Tensor| {
            let unrounded = values.node().and_then(|value| graph.before_rounding(value));
            let mut reals = graph.convert(unrounded.as_ref().unwrap_or(values), Elem::Real)?;
            for (op, operands) in operations.clone() {
                let [a, b] = operands.each_ref().map(|x| if x.secret { &reals } else { x });
                reals = graph.binary(op, a, b)?;
            }
            digits(graph, &reals)
        };
        let mut made: BTreeMap<Value, Vec<Tensor>> = BTreeMap::new();
        let (world, mut last) = (self.graph.world, Vec::new());
        for (&value, how) in &nodes {
            let mut sources = Vec::new();
            for source in self.sources(value, how) {
                let known = source.node().and_then(|value| made.get(&value)).cloned();
                sources.push(known.map_or_else(|| of_values(&mut self.graph, &source), Ok)?);
            }
            self.graph.world = self.graph.program[value].world;
            let again = match how {
                How::Moved => self.move_again(value, &sources),
                How::Operation(..) => Ok(sources.remove(0)),
                How::Read { positions, .. } => of_values(&mut self.graph, &Tensor::real(0.0))
                    .and_then(|absent| self.read_again(&sources[0], positions, &absent)),
            };
            self.graph.world = world;
            last = again?;
            made.insert(value, last.clone());
        }
        Ok(last)
    }

    /// All that lies between the public values and the choice, which is last.
    fn nodes_of_choice(&mut self, chosen: &Tensor) -> Result<BTreeMap<Value, How>> {
        let (mut nodes, mut waiting) = (BTreeMap::new(), BTreeSet::from_iter(chosen.node()));
        while let Some(value) = waiting.pop_last() {
            self.graph.charge(1)?;
            if let Some(Choice { how, .. }) = self.graph.choice(&self.graph.tensor(value)) {
                waiting.extend(self.sources(value, how).iter().filter_map(Tensor::node));
                nodes.insert(value, how.clone());
            }
        }
        Ok(nodes)
    }

    fn sources(&self, value: Value, how: &How) -> Vec<Tensor> {
        let node = &self.graph.program[value];
        match how {
            How::Moved => {
                node.args[chosen_args(node)].iter().map(|&arg| self.graph.tensor(arg)).collect()
            }
            How::Read { table, .. } => vec![table.clone()],
            How::Operation(_, operands) => operands.iter().filter(|x| x.secret).cloned().collect(),
        }
    }

    fn move_again(&mut self, value: Value, sources: &[Vec<Tensor>]) -> Result<Vec<Tensor>> {
        let node = self.graph.program[value].clone();
        if node.op == Op::Cast {
            return Ok(sources[0].clone());
        }
        let mut args: Vec<Tensor> = node.args.iter().map(|&arg| self.graph.tensor(arg)).collect();
        let moved = (0..sources[0].len()).map(|digit| {
            for (arg, source) in args[chosen_args(&node)].iter_mut().zip(sources) {
                *arg = source[digit].clone();
            }
            self.graph.emit(
                node.op.clone(),
                &Vec::from_iter(&args),
                Elem::Int,
                node.ty.shape.clone(),
            )
        });
        moved.collect()
    }

    /// A read out of range gives the value 0, whose digits are `absent`.
    fn read_again(
        &mut self,
        tables: &[Tensor],
        positions: &Tensor,
        absent: &[Tensor],
    ) -> Result<Vec<Tensor>> {
        let read = |(table, absent)| {
            let table = self.graph.primitive(BinaryOp::Sub, table, absent)?;
            if table.known() == Some(&Data::Splat(0)) {
                let shape = [&positions.shape, &table.shape[1..]].concat();
                return self.graph.broadcast_to(absent, &shape);
            }
            let found = self.call_index("read", &[&table, positions])?;
            self.graph.primitive(BinaryOp::Add, &found, absent)
        };
        tables.iter().zip(absent).map(read).collect()
    }

    /// `table[positions]` for secret positions.
    pub(super) fn read_secretly(&mut self, table: &Tensor, positions: &Tensor) -> Result<Tensor> {
        let rounded = match self.graph.choice(table) {
            Some(choice) => Some(choice.rounded).filter(|_| !choice.derived),
            None => (!table.secret).then(|| self.graph.loses_by_rounding(table)),
        };
        let found = self.call_index("read", &[table, positions])?;
        if let Some(rounded) = rounded {
            let how = How::Read { table: table.clone(), positions: positions.clone() };
            self.graph.note_choice(&found, Choice { rounded, derived: false, how });
        }
        Ok(found)
    }
}
