//! Emits a loop as a loop.
//!
//! The variables that a step changes are carried, with types that hold for every step. Both are
//! guessed from the unrolled steps, and the body is elaborated again until the guess holds.

use tetrad_bytecode::Layout;

use super::interface::Emitted;
use super::loops::{Checkpoint, SHORT_STEPS, Sequence, too_many_steps};
use super::scope::Snapshot;
use super::{Elaborator, Val};
use crate::check::Result;
use crate::check::graph::{HEAVY, Tensor};
use crate::check::limits::MAX_STEPS;
use crate::diagnostic::Fault;
use crate::ir::{BinaryOp, Elem, Op, Type, Value};
use crate::syntax::ast::For;

struct Guess<'a> {
    /// The parts of all mutable variables before the loop, and the type of each that is carried.
    initial: Vec<Val<'a>>,
    carried: Vec<Option<Type>>,
    /// The type of each output of one step.
    outputs: Vec<Type>,
}

fn leaves<'a>(snapshot: &Snapshot<'a>) -> Vec<Val<'a>> {
    let mut all = Vec::new();
    snapshot.iter().for_each(|(_, value)| value.leaves(&mut all));
    all
}

impl<'a> Guess<'a> {
    /// Takes in the values at the end of a step, and tells whether that changed the guess.
    fn widen(&mut self, after: &[Val<'a>]) -> bool {
        let mut changed = false;
        for ((old, new), carried) in self.initial.iter().zip(after).zip(&mut self.carried) {
            let (Val::Tensor(old), Val::Tensor(new)) = (old, new) else { continue };
            if old.is_empty() || carried.is_none() && old.is_same(new) {
                continue;
            }
            let mut ty = carried.clone().unwrap_or_else(|| old.ty());
            ty.secret |= new.secret;
            if new.elem == Elem::Fix {
                ty.elem = Elem::Fix;
            }
            changed |= carried.as_ref() != Some(&ty);
            *carried = Some(ty);
        }
        changed
    }
}

impl<'a> Elaborator<'a> {
    /// Emits the steps from `start` on. `seen` holds the variables after some of them.
    pub(super) fn keep(
        &mut self,
        each: &'a For,
        sequence: &Sequence,
        start: &Checkpoint<'a>,
        seen: &Snapshot<'a>,
    ) -> Result<()> {
        let initial = leaves(&start.variables);
        let mut guess = Guess { carried: vec![None; initial.len()], initial, outputs: Vec::new() };
        guess.widen(&leaves(seen));

        let outer_steps = self.kept_steps;
        let all_steps = outer_steps.saturating_mul(sequence.count - start.step);
        if all_steps >= MAX_STEPS {
            return Err(too_many_steps(each));
        }
        loop {
            self.kept_steps = all_steps;
            let holds = self.attempt(each, sequence, start, &mut guess);
            self.kept_steps = outer_steps;
            if holds? {
                return Ok(());
            }
            self.rewind(start);
        }
    }

    /// Tells whether the guess held. If it did not, it has been widened.
    fn attempt(
        &mut self,
        each: &'a For,
        sequence: &Sequence,
        start: &Checkpoint<'a>,
        guess: &mut Guess<'a>,
    ) -> Result<bool> {
        let steps = sequence.count - start.step;
        self.point_at(each.header);
        let mut initial = Vec::new();
        for (value, ty) in guess.initial.iter().zip(&guess.carried) {
            if let (Val::Tensor(value), Some(ty)) = (value, ty) {
                initial.push((self.graph.convert(value, ty.elem)?, ty.secret));
            }
        }
        for ty in &guess.outputs {
            let shape = [&[steps as usize], &ty.shape[..]].concat();
            self.graph.admit(&shape)?;
            initial.push((Tensor::zeros(ty.elem, shape), ty.secret));
        }
        let (counter, carries) = self.enter(steps, &initial)?;
        self.set_variables(start, guess, &carries);

        let idle_weight = self.idle_weight;
        let step = match start.step {
            0 => counter.clone(),
            done => self.graph.primitive(BinaryOp::Add, &counter, &Tensor::int(done as i64))?,
        };
        self.step(each, sequence, &step)?;
        if steps <= SHORT_STEPS && self.idle_weight - idle_weight >= HEAVY && !self.can_skip_steps()
        {
            return Err(Fault::new(
                "a heavy arm would run at every step",
                each.header,
                "so this is unrolled",
            ));
        }

        self.point_at(each.header);
        // It also stops if a loop around it has, as nothing counts from then on.
        let stop = match self.has_broken() {
            Some(_) => Some(self.is_unbroken().and_then(|goes_on| self.graph.not(&goes_on))?),
            None => None,
        };
        self.settle_breaks(start.breaks)?;
        let after = self.snapshot()?;
        let mut pairs = start.variables.iter().zip(&after);
        if let Some((_, (position, _))) = pairs.find(|((_, old), (_, new))| !old.is_like(new)) {
            return Err(self.unsteady(*position));
        }
        let (after, mut outputs) = (leaves(&after), self.outputs.split_off(start.outputs));
        let output_types: Vec<Type> = outputs.iter().map(|output| output.value.ty()).collect();
        if guess.widen(&after) || output_types != guess.outputs {
            guess.outputs = output_types;
            return Ok(false);
        }

        let mut next = Vec::with_capacity(carries.len());
        for (value, ty) in after.iter().zip(&guess.carried) {
            if let (Val::Tensor(value), Some(ty)) = (value, ty) {
                next.push(self.graph.convert(value, ty.elem)?);
            }
        }
        let variables = next.len();
        for (output, &stack) in outputs.iter().zip(&carries[variables..]) {
            next.push(self.with_row(stack, &counter, output)?);
        }
        let results = self.close(&carries, &next, stop.as_ref())?;
        self.set_variables(start, guess, &results);
        for (output, &stack) in outputs.iter_mut().zip(&results[variables..]) {
            output.value = self.graph.tensor(stack);
        }
        self.outputs.extend(outputs);
        Ok(true)
    }

    fn enter(&mut self, steps: u64, initial: &[(Tensor, bool)]) -> Result<(Tensor, Vec<Value>)> {
        let values = initial
            .iter()
            .map(|(tensor, _)| self.graph.value(tensor))
            .collect::<Result<Vec<_>>>()?;
        let counter = self.graph.push(Op::Loop(steps), vec![], Tensor::int(0).ty())?;
        let carry = |((tensor, secret), value): (&(Tensor, bool), Value)| {
            self.graph.push(Op::Carry, vec![value], Type { secret: *secret, ..tensor.ty() })
        };
        let carries = initial.iter().zip(values).map(carry).collect::<Result<_>>()?;
        Ok((self.graph.tensor(counter), carries))
    }

    fn close(
        &mut self,
        carries: &[Value],
        next: &[Tensor],
        stop: Option<&Tensor>,
    ) -> Result<Vec<Value>> {
        let stop = stop.map(|stop| self.graph.value(stop)).transpose()?;
        let mut values = Vec::with_capacity(next.len());
        for (&carry, next) in carries.iter().zip(next) {
            // Code that asks `is_const` can make a guess too wide, and the IR wants secrecy exact.
            let node = &self.graph.program[carry];
            let too_wide = node.ty.secret && !self.graph.program[node.args[0]].ty.secret;
            let next = if too_wide { self.graph.conceal(next)? } else { next.clone() };
            values.push(self.graph.value(&next)?);
        }
        let next = |(&carry, value): (&Value, Value)| {
            self.graph.push(Op::Next, vec![carry, value], self.graph.program[carry].ty.clone())
        };
        let results = carries.iter().zip(values).map(next).collect::<Result<_>>()?;
        self.graph.push(Op::End, Vec::from_iter(stop), Tensor::int(0).ty())?;
        Ok(results)
    }

    /// Gives the carried parts of the variables these values, and the others their initial ones.
    fn set_variables(&mut self, start: &Checkpoint<'a>, guess: &Guess<'a>, values: &[Value]) {
        let mut values = values.iter();
        let mut leaves = guess.initial.iter().zip(&guess.carried).map(|(initial, ty)| {
            let carried = ty.as_ref().and_then(|_| values.next());
            carried.map_or_else(|| initial.clone(), |&value| self.graph.tensor(value).into())
        });
        for (position, variable) in &start.variables {
            self.scope.variables[*position].value = variable.with_leaves(&mut leaves);
        }
    }

    fn with_row(&mut self, stack: Value, counter: &Tensor, output: &Emitted) -> Result<Tensor> {
        let row = &output.value;
        let shift =
            self.graph.primitive(BinaryOp::Mul, counter, &Tensor::int(row.elements() as i64))?;
        self.graph.update(
            self.graph.tensor(stack),
            Layout::row_major(&row.shape),
            row,
            Some(&shift),
        )
    }
}
