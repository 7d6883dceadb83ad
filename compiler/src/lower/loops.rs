//! Loops, and the form that each variable keeps from step to step.

use tetrad_bytecode::{Kind, PartySet};

use super::{Form, Lowering, Result, Secrecy};
use crate::dag::{Id, Op, Place};
use crate::ir::{Elem, Value};

pub(super) struct OpenLoop {
    may_break: bool,
    /// Those whose next values are known.
    variables: Vec<Variable>,
}

/// A loop variable, as the nodes that carry it and their next values.
struct Variable {
    /// The `Next` that stands for it after the loop.
    result: Value,
    carries: Vec<Id>,
    nexts: Vec<Id>,
    in_wires: bool,
}

impl Lowering<'_> {
    pub(super) fn enter_loop(&mut self, head: Value, steps: u64) -> Form {
        let region = self.net.regions.enter(steps);
        let may_break =
            self.unit.openness.breaking.contains(&head) && self.secrecy == Secrecy::Shared;
        self.loops.push(OpenLoop { may_break, variables: Vec::new() });
        Form::ring(self.net.push(
            Op::Counter,
            &[],
            Place { region, ..Place::public(Kind::Word, 1) },
        ))
    }

    pub(super) fn carry(&mut self, value: Value) -> Result<Form> {
        let (initial, ty) = (self.node(value).args[0], &self.node(value).ty);
        let holders = if ty.secret { self.secret_holders() } else { PartySet::ALL };
        let in_circuit = holders.is_empty() && self.mode.only_circuits;
        // A garbler does not know which step's labels a `break` will leave.
        let may_break = self.loops.last().is_some_and(|open| open.may_break);
        let garbled = in_circuit && self.mode.garbles && !may_break;
        let online = self.unit.openness.opened[value.index()] && self.secrecy == Secrecy::Shared;
        let (initials, kind) = if ty.elem == Elem::Bit {
            (self.columns(initial).to_vec(), Kind::Bit)
        } else if in_circuit {
            (self.planes_extended(initial, self.width(value))?, Kind::Bit)
        } else {
            (vec![self.ring(initial)?], Kind::Word)
        };
        let (kind, region) = (if garbled { Kind::Label } else { kind }, self.net.regions.last());
        let carries: Vec<Id> = (self.in_world(&initials, garbled).into_iter())
            .map(|initial| {
                let place = Place { kind, holders, region, online, ..self.net.place(initial) };
                self.net.push(Op::Carry, &[initial], place)
            })
            .collect();
        Ok(if kind == Kind::Word { Form::ring(carries[0]) } else { Form::wires(carries) })
    }

    pub(super) fn next(&mut self, result: Value) -> Result<Form> {
        let [carry, next] = [0, 1].map(|i| self.node(result).args[i]);
        let form = self.forms[carry.index()].clone();
        let (carries, nexts) = match &form.wires {
            None => (vec![self.ring(carry)?], vec![self.ring(next)?]),
            Some(carries) => {
                let garbled = self.net.is_garbled(carries[0]);
                self.mode.garbles = garbled;
                let nexts = match self.elem(carry) {
                    Elem::Bit => self.regroup(&self.columns(next), carries.len()),
                    _ => self.planes_extended(next, carries.len())?,
                };
                (carries.to_vec(), self.in_world(&nexts, garbled))
            }
        };
        let variable = Variable { result, carries, nexts, in_wires: form.wires.is_some() };
        self.loops.last_mut().expect("a `Next` is inside a loop").variables.push(variable);
        Ok(Form::default())
    }

    pub(super) fn leave_loop(&mut self, end: Value) -> Result<Form> {
        if let Some(stop) = self.node(end).stop() {
            self.break_on(stop)?;
        }
        let region = self.net.regions.leave();
        let OpenLoop { may_break, variables } = self.loops.pop().expect("loops are balanced");
        for variable in variables {
            let exits = variable.carries.iter().zip(&variable.nexts).map(|(&carry, &next)| {
                let place = self.net.place(carry);
                let place = Place { region, online: place.online || may_break, ..place };
                let exit = self.net.push(Op::Exit, &[carry, next], place);
                // Its masks are those of whichever step was the last.
                if may_break && self.net.is_shared(exit) { self.remask(exit) } else { exit }
            });
            let exits: Vec<Id> = exits.collect();
            self.forms[variable.result.index()] =
                if variable.in_wires { Form::wires(exits) } else { Form::ring(exits[0]) };
        }
        Ok(Form::default())
    }
}
