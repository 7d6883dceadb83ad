//! Inputs and outputs.

use rustc_hash::FxHashMap;
use tetrad_bytecode::{Element, Endpoint, InputSpec, Party};

use super::scope::Access;
use super::types::unknown_type;
use super::value::TABLE;
use super::{Elaborator, Purpose, Val};
use crate::check::Result;
use crate::check::graph::Tensor;
use crate::check::limits::{MAX_CLIENTS, MAX_INPUTS};
use crate::diagnostic::Fault;
use crate::ir::{self, Elem, Op, Span};
use crate::syntax::ast::{Expr, Input, Name, Output, Range, Subscript, TypeKind};

/// What an `output` statement gave, stacked over the loops around it that have ended.
#[derive(Clone)]
pub struct Emitted<'a> {
    pub statement: &'a Output,
    /// In the interface, where a table has several.
    pub name: String,
    pub value: Tensor,
    pub span: Span,
}

pub(super) fn input_element(name: &Name) -> Result<(Element, Elem)> {
    match &*name.text {
        "int" => Ok((Element::Int, Elem::Int)),
        "fix" => Ok((Element::Fix, Elem::Fix)),
        "bit" => Ok((Element::Bit, Elem::Bit)),
        _ => Err(unknown_type(name)),
    }
}

fn meaningless(range: &Range) -> Box<Fault> {
    Fault::new("this range has no meaning here", range.span, "on this input")
        .hint("An `int` or `fix` input may have two bounds, as in `in 0..=130`.")
}

impl<'a> Elaborator<'a> {
    pub(super) fn input(&mut self, input: &'a Input, span: Span) -> Result<()> {
        let TypeKind::Tensor(element, sizes) = &input.ty.kind else {
            return Err(Fault::new("an input is one tensor", input.ty.span, "this is a tuple")
                .hint("Declare an input for each part."));
        };
        if input.columns.is_some() || &*element.text == "table" {
            let from = self.dealer(input)?;
            return self.table_input(input, from, span);
        }
        let (element, elem) = input_element(element)?;
        let shape = sizes
            .iter()
            .map(|size| self.input_size(size, input.ty.span))
            .collect::<Result<Vec<_>>>()?;
        let range = match &input.range {
            Some(range) if elem == Elem::Bit => return Err(meaningless(range)),
            Some(range) => Some(self.input_range(range, |this, it| this.encoded_bound(it, elem))?),
            None => None,
        };
        let (name, from) = (input.name.text.to_string(), self.dealer(input)?);
        let spec = InputSpec { name, element, shape, from, range };
        let value = self.declare_input(spec, input.unchecked, span)?;
        self.scope.bind(&input.name, value.into(), Access::Fixed);
        Ok(())
    }

    /// Also refuses a name that is taken.
    fn dealer(&mut self, input: &Input) -> Result<Endpoint> {
        if &*input.from.text == "all" {
            return Err(Fault::new("an input has one owner", input.from.span, "this names four")
                .hint("Name a server, a client or `store`. A value that all know is a `const`."));
        }
        let name = &*input.name.text;
        if self.graph.program.inputs.iter().any(|it| it.name.split(['.', ':']).next() == Some(name))
        {
            return Err(Fault::new(
                format!("there are two inputs called `{name}`"),
                input.name.span,
                "the second",
            )
            .hint("Inputs are bound by name, so each needs its own."));
        }
        self.endpoint(&input.from)
    }

    pub(super) fn declare_input(
        &mut self,
        spec: InputSpec,
        is_unchecked: bool,
        span: Span,
    ) -> Result<Tensor> {
        let index = self.graph.program.inputs.len();
        if index == MAX_INPUTS {
            return Err(Fault::new("too many inputs", span, format!("the limit is {MAX_INPUTS}"))
                .hint("Put values of one owner in one tensor."));
        }
        let elem = match spec.element {
            Element::Int => Elem::Int,
            Element::Fix => Elem::Fix,
            Element::Bit => Elem::Bit,
        };
        self.point_at(span);
        let mut value = self.graph.emit(Op::Input(index as u32), &[], elem, spec.shape.clone())?;
        if let Some((low, high)) = spec.range {
            let op = if is_unchecked { Op::Assume(low, high) } else { Op::Confine(low, high) };
            value = self.graph.emit(op, &[&value], elem, spec.shape.clone())?;
        }
        self.graph.program.inputs.push(spec);
        Ok(value)
    }

    fn input_size(&mut self, size: &'a Subscript, ty: Span) -> Result<usize> {
        let Subscript::At(expr) = size else {
            return Err(Fault::new("an input needs all its sizes", ty, "one is left open")
                .hint("Name it with a `const`, which `-D NAME=VALUE` can override. `const N;` takes it from the data."));
        };
        self.positive_size(expr)
    }

    pub(super) fn positive_size(&mut self, expr: &'a Expr) -> Result<usize> {
        let size = self.tensor(expr)?;
        match self.size(&size, expr.span)? {
            0 => Err(Fault::new("an input cannot be empty", expr.span, "this size is 0")
                .hint("Sizes start at 1.")),
            size => Ok(size),
        }
    }

    pub(super) fn input_range(
        &mut self,
        range: &'a Range,
        bound: impl Fn(&mut Self, &'a Expr) -> Result<i64>,
    ) -> Result<(i64, i64)> {
        let (Some(start), Some(end), None) = (&range.start, &range.end, &range.step) else {
            return Err(meaningless(range));
        };
        let (low, high) = (bound(self, start)?, bound(self, end)?);
        match high.checked_sub(i64::from(!range.inclusive)) {
            Some(high) if low <= high => Ok((low, high)),
            _ => Err(Fault::new("this range is empty", range.span, "no value lies in it").hint(
                "Put the lower bound first. `a..b` leaves `b` out, and `a..=b` takes it in.",
            )),
        }
    }

    fn encoded_bound(&mut self, expr: &'a Expr, elem: Elem) -> Result<i64> {
        let mut bound = self.tensor(expr)?;
        if elem == Elem::Fix && bound.elem != Elem::Bit {
            self.point_at(expr.span);
            bound = Tensor { elem: Elem::Int, ..self.graph.convert(&bound, elem)? };
        }
        self.known_int(&bound, expr.span, "the bound of an input")
    }

    fn endpoint(&mut self, name: &Name) -> Result<Endpoint> {
        let text = &*name.text;
        if let Some(index) = ["p0", "p1", "p2", "p3"].iter().position(|server| *server == text) {
            return Ok(Endpoint::Server(Party::ALL[index]));
        }
        if text == "store" {
            return Ok(Endpoint::Store);
        }
        let numbered =
            text.strip_prefix(['p', 'P']).is_some_and(|number| number.parse::<u8>().is_ok());
        if numbered || ["all", "store"].iter().any(|special| special.eq_ignore_ascii_case(text)) {
            self.graph.warn(
                Fault::new(format!("`{text}` is a client"), name.span, "not one of the servers")
                    .hint("The servers are `p0` to `p3`, or `all`. If a client is meant, give it a clearer name."),
            );
        }
        let clients = &mut self.graph.program.clients;
        let index = clients.iter().position(|client| client == text).unwrap_or(clients.len());
        if index == MAX_CLIENTS {
            return Err(Fault::new(
                "too many clients",
                name.span,
                format!("the limit is {MAX_CLIENTS}"),
            )
            .hint("Gather them over several runs, through the store."));
        }
        if index == clients.len() {
            clients.push(text.to_owned());
        }
        self.graph.charge(index / 16)?;
        Ok(Endpoint::Client(index as u16))
    }

    pub(super) fn output(&mut self, statement: &'a Output, span: Span) -> Result<()> {
        if self.call_depth > 0 || self.purpose != Purpose::Program {
            return Err(Fault::new(
                "`output` belongs at the top level",
                span,
                "this is inside a definition",
            )
            .hint("Return the value, and output it at the top level or in a top-level `for`."));
        }
        if !self.conditions.is_empty() {
            return Err(Fault::new(
                "an output cannot depend on a condition",
                span,
                "this is inside an `if`",
            )
            .explain("What is sent is fixed at compile time, and could otherwise give a secret condition away.")
            .hint("Choose the value instead: `output y = if c { x } else { 0 } to ..`."));
        }
        let value = match self.eval(&statement.value)? {
            table @ Val::Sealed(TABLE, _) => return self.table_output(statement, table, span),
            value => value.into_tensor(statement.value.span)?,
        };
        if value.is_empty() {
            return Err(Fault::new(
                "an output cannot be empty",
                statement.value.span,
                format!("this is `{value}`"),
            )
            .hint("Check the bounds of its slices."));
        }
        self.point_at(statement.value.span);
        let (value, unbroken) = (self.graph.encoded(&value)?, self.is_unbroken()?);
        let value = self.graph.or_zeros(&unbroken, &value)?;
        self.outputs.push(Emitted {
            statement,
            name: statement.name.text.to_string(),
            value,
            span,
        });
        Ok(())
    }

    /// Joins what each statement gave in the steps of a loop, which is all from `first` on.
    pub(super) fn stack_outputs(&mut self, first: usize) -> Result<()> {
        let mut stacks: Vec<(&Output, Span, Vec<Tensor>)> = Vec::new();
        let mut positions = FxHashMap::default();
        for Emitted { statement, value, span, .. } in self.outputs.split_off(first) {
            let position = *positions.entry(span).or_insert(stacks.len());
            match stacks.get_mut(position) {
                None => stacks.push((statement, span, vec![value])),
                Some((.., rows)) if rows[0].shape[1..] == value.shape[1..] => rows.push(value),
                Some((.., rows)) => {
                    let label = format!(
                        "first {:?}, and then {:?}",
                        &rows[0].shape[1..],
                        &value.shape[1..]
                    );
                    return Err(Fault::new(
                        "this output changes its shape from step to step",
                        span,
                        label,
                    )
                    .hint("The steps' values are stacked, so `pad` them to one shape."));
                }
            }
        }
        for (statement, span, rows) in stacks {
            self.point_at(span);
            let value = self.graph.concat(&rows, 0)?;
            self.outputs.push(Emitted {
                statement,
                name: statement.name.text.to_string(),
                value,
                span,
            });
        }
        Ok(())
    }

    pub(super) fn release_outputs(&mut self) -> Result<()> {
        let mut seen = FxHashMap::default();
        for Emitted { statement, name: tensor, value, span } in std::mem::take(&mut self.outputs) {
            let name = &statement.name;
            let is_part = |first: &Span| *first == name.span && *tensor != *name.text;
            if let Some(first) = seen.insert(&name.text, name.span).filter(|it| !is_part(it)) {
                let fault = Fault::new(
                    format!("there are two outputs called `{}`", name.text),
                    name.span,
                    "the second",
                );
                return Err(match first == name.span {
                    true => fault.hint("Only a `for` stacks the values of an output."),
                    false => fault
                        .also(first, "the first")
                        .hint("Give each its own name, or list several receivers after `to`."),
                });
            }
            let mut to = Vec::new();
            for receiver in &statement.to {
                match &*receiver.text {
                    "all" => to.extend(Party::ALL.map(Endpoint::Server)),
                    _ => to.push(self.endpoint(receiver)?),
                }
            }
            to.sort_unstable();
            to.dedup();
            self.release(tensor, &value, to, span)?;
        }
        Ok(())
    }

    pub(super) fn release(
        &mut self,
        name: String,
        value: &Tensor,
        to: Vec<Endpoint>,
        span: Span,
    ) -> Result<()> {
        self.point_at(span);
        if value.is_empty() {
            return Err(self.graph.fault("a result cannot be empty", format!("this is `{value}`")));
        }
        let value = self.graph.encoded(value)?;
        let value = self.graph.value(&value)?;
        self.graph.program.outputs.push(ir::Output { name, value, to, span });
        Ok(())
    }
}
