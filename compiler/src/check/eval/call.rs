//! Calls of functions, closures, built-ins and circuits.

use std::sync::Arc;

use super::scope::horizon;
use super::value::Environment;
use super::{Elaborator, Val};
use crate::check::Result;
use crate::check::graph::Tensor;
use crate::check::limits::MAX_CALL_DEPTH;
use crate::check::project::LoadedCircuit;
use crate::diagnostic::Fault;
use crate::ir::{Elem, Op, Span};
use crate::syntax::ast::{self, Expr, ExprKind, Function, Name, Pattern};

pub struct Argument<'a> {
    pub name: Option<&'a Name>,
    pub value: Val<'a>,
    pub span: Span,
}

impl<'a> Argument<'a> {
    pub fn positional(value: Val<'a>, span: Span) -> Argument<'a> {
        Argument { name: None, value, span }
    }
}

/// Puts arguments in the order of the parameters, each of which has a name and may be optional.
pub fn arrange<'a, 'p>(
    callee: &str,
    parameters: impl Iterator<Item = (&'p str, bool)> + Clone,
    arguments: Vec<Argument<'a>>,
    span: Span,
) -> Result<Vec<Option<Argument<'a>>>> {
    let (count, given) = (parameters.clone().count(), arguments.len());
    let usage = |fault: Box<Fault>| {
        let list = parameters
            .clone()
            .map(|(name, optional)| format!("{name}{}", if optional { " = .." } else { "" }));
        fault.hint(format!("It is called as `{callee}({})`.", list.collect::<Vec<_>>().join(", ")))
    };
    let mut slots: Vec<Option<Argument>> = std::iter::repeat_with(|| None).take(count).collect();
    let mut named = false;
    for (position, argument) in arguments.into_iter().enumerate() {
        let slot = match argument.name {
            Some(name) => {
                parameters.clone().position(|(own, _)| own == &*name.text).ok_or_else(|| {
                    usage(Fault::new(
                        format!("`{callee}` has no parameter `{}`", name.text),
                        name.span,
                        "unknown",
                    ))
                })?
            }
            None if named => {
                return Err(Fault::new(
                    "this argument needs a name",
                    argument.span,
                    "it follows a named one",
                )
                .hint("Put the arguments without names first."));
            }
            None if position >= count => {
                let label = format!("{given} are given, and it takes {count}");
                return Err(usage(Fault::new(
                    format!("too many arguments for `{callee}`"),
                    span,
                    label,
                )));
            }
            None => position,
        };
        named |= argument.name.is_some();
        if let Some(first) = slots[slot].replace(argument) {
            return Err(usage(Fault::new(
                "a parameter is given twice",
                first.span,
                "here, and again by name",
            )));
        }
    }
    match parameters.clone().zip(&slots).find(|((_, optional), slot)| slot.is_none() && !optional) {
        Some(((name, _), _)) => Err(usage(Fault::new(
            format!("too few arguments for `{callee}`"),
            span,
            format!("`{name}` is missing"),
        ))),
        None => Ok(slots),
    }
}

/// If there is a parameter `...rest`, makes one argument for it of all that are named or left over:
/// a tuple of `(name, value)`, where the name of an argument without one is `""`.
fn gather_rest<'a>(
    function: &'a Function,
    arguments: &mut Vec<Argument<'a>>,
    span: Span,
) -> Result<()> {
    let Some(first) = function.parameters.iter().position(|it| it.is_rest) else { return Ok(()) };
    let (Pattern::Name { name, .. }, true) =
        (&function.parameters[first].pattern, first + 1 == function.parameters.len())
    else {
        return Err(Fault::new(
            "`...` takes one name, and comes last",
            function.name.span,
            "in this function",
        ));
    };
    let mut position = 0;
    let rest = arguments.extract_if(.., |argument| {
        position += 1;
        argument.name.is_some() || position > first
    });
    let pair = |it: Argument<'a>| {
        Val::tuple(vec![Val::Text(it.name.map_or("", |name| &name.text)), it.value], it.span)
    };
    let value = Val::tuple(rest.map(pair).collect::<Result<_>>()?, span)?;
    arguments.push(Argument { name: Some(name), value, span });
    Ok(())
}

impl<'a> Elaborator<'a> {
    pub(super) fn call_expression(
        &mut self,
        callee: &'a Expr,
        arguments: &'a [ast::Argument],
        span: Span,
    ) -> Result<Val<'a>> {
        let function = match &callee.kind {
            ExprKind::Path(path) => self.path(path, callee.span, true)?,
            _ => self.eval(callee)?,
        };
        let mut values = Vec::with_capacity(arguments.len());
        for ast::Argument { name, value } in arguments {
            values.push(Argument {
                name: name.as_ref(),
                value: self.eval(value)?,
                span: value.span,
            });
        }
        self.point_at(span);
        let function = self.as_aggregate(function, &values)?;
        self.call(&function, values, span)
    }

    pub(super) fn call(
        &mut self,
        callee: &Val<'a>,
        arguments: Vec<Argument<'a>>,
        span: Span,
    ) -> Result<Val<'a>> {
        match callee {
            Val::Function(function, environment) => {
                self.call_function(function, environment.as_ref(), arguments, span)
            }
            Val::Builtin(builtin) => builtin.call(self, arguments, span),
            Val::Circuit(circuit) => self.call_circuit(circuit, arguments, span),
            Val::Poison => Err(Fault::echo()),
            other => Err(Fault::new(
                "only a function can be called",
                span,
                format!("this calls {other}"),
            )
            .hint("Index a tensor with `x[i]`, and multiply with `*`.")),
        }
    }

    /// Calls a function of the library for the checker's own ends.
    pub(super) fn call_library(
        &mut self,
        (module, name): (&str, &str),
        arguments: impl IntoIterator<Item = Val<'a>>,
    ) -> Result<Val<'a>> {
        let span = self.graph.here;
        let missing =
            || self.graph.fault(format!("the library lacks `{module}::{name}`"), "this needs it");
        let function = self.project.library_function(module, name)?.ok_or_else(missing)?;
        let arguments = arguments.into_iter().map(|value| Argument::positional(value, span));
        self.call(&Val::Function(function, None), arguments.collect(), span)
    }

    fn call_function(
        &mut self,
        function: &'a Function,
        environment: Option<&Arc<Environment<'a>>>,
        mut arguments: Vec<Argument<'a>>,
        span: Span,
    ) -> Result<Val<'a>> {
        let name = &*function.name.text;
        if self.call_depth >= MAX_CALL_DEPTH {
            return Err(Fault::new(
                format!("the recursion through `{name}` does not end"),
                span,
                format!("{MAX_CALL_DEPTH} calls deep"),
            )
            .explain("Calls are inlined, and both arms of an `if` on a secret run.")
            .hint("End the recursion by a condition on constants or sizes."));
        }
        gather_rest(function, &mut arguments, span)?;
        let parameters = function.parameters.iter().map(|parameter| match &parameter.pattern {
            Pattern::Name { name, .. } => (&*name.text, parameter.default.is_some()),
            Pattern::Tuple(..) => ("(..)", parameter.default.is_some()),
        });
        let named = arguments.iter().filter(|argument| argument.name.is_some()).count();
        self.graph.charge(named * function.parameters.len() / 8)?;
        let slots = arrange(name, parameters, arguments, span)?;
        let horizon =
            environment.map_or_else(|| horizon(&function.name), |environment| environment.horizon);
        let result = self.in_frame(horizon, |this| {
            if let Some(environment) = environment {
                this.graph.charge(environment.captured.len())?;
                for (name, value, access) in &environment.captured {
                    this.scope.bind(name, value.clone(), *access);
                }
                environment
                    .siblings
                    .iter()
                    .try_for_each(|block| this.bind_functions(block, environment))?;
            }
            this.run(function, slots)
        });
        result.map_err(|mut fault| {
            let Span { file, start, end } = fault.span;
            if file != span.file || start < span.start || end > span.end {
                fault.calls.push((span, name.to_owned()));
            }
            fault
        })
    }

    fn run(&mut self, function: &'a Function, slots: Vec<Option<Argument<'a>>>) -> Result<Val<'a>> {
        if !function.sizes.is_empty() {
            self.bind_sizes(function, &slots)?;
        }
        for (parameter, slot) in function.parameters.iter().zip(slots) {
            let (mut value, span) = match (slot, &parameter.default) {
                (Some(argument), _) => (argument.value, argument.span),
                (None, Some(default)) => (self.eval(default)?, default.span),
                (None, None) => continue,
            };
            if let Some(ty) = &parameter.ty {
                value = self.conform(value, ty, span)?;
            }
            self.bind_pattern(&parameter.pattern, value)?;
        }
        let value = self.eval(&function.body)?;
        let Some(ty) = &function.result else { return Ok(value) };
        let last = match &function.body.kind {
            ExprKind::Block(block) => block.value.as_ref().map(|value| value.span),
            _ => None,
        };
        self.conform(value, ty, last.unwrap_or(function.body.span))
    }

    fn call_circuit(
        &mut self,
        loaded: &'a LoadedCircuit,
        arguments: Vec<Argument<'a>>,
        span: Span,
    ) -> Result<Val<'a>> {
        let circuit = &loaded.circuit;
        let usage = || {
            let inputs: Vec<String> = circuit
                .inputs
                .iter()
                .take(16)
                .map(|width| format!("`bit[..., {width}]`"))
                .collect();
            format!("`{}` takes {}.", circuit.name, inputs.join(", "))
        };
        if arguments.len() != circuit.inputs.len()
            || arguments.iter().any(|argument| argument.name.is_some())
        {
            let label = format!("expected {} arguments, without names", circuit.inputs.len());
            return Err(Fault::new(format!("wrong arguments for `{}`", circuit.name), span, label)
                .hint(usage()));
        }
        let (mut inputs, mut batches) = (Vec::new(), Vec::new());
        for (argument, width) in arguments.into_iter().zip(&circuit.inputs) {
            let input = argument.value.into_tensor(argument.span)?;
            if input.elem != Elem::Bit || input.shape.last() != Some(width) {
                let label = format!("expected `bit[..., {width}]`, found `{input}`");
                return Err(Fault::new("mismatched types", argument.span, label)
                    .explain(usage())
                    .hint("`bits(x)` gives the 64 bits of a number, and `concat` joins bits."));
            }
            batches.push(Tensor::zeros(Elem::Bit, input.shape[..input.rank() - 1].to_vec()));
            inputs.push(input);
        }
        let batch = self.graph.common_shape(&Vec::from_iter(&batches))?;
        for (input, &width) in inputs.iter_mut().zip(&circuit.inputs) {
            *input = self.graph.broadcast_to(input, &[&batch[..], &[width]].concat())?;
        }

        let circuits = &mut self.graph.program.circuits;
        let index =
            circuits.iter().position(|other| Arc::ptr_eq(other, circuit)).unwrap_or_else(|| {
                circuits.push(circuit.clone());
                circuits.len() - 1
            });
        let shape = [&batch[..], &[circuit.outputs.len()]].concat();
        let wires = self.graph.emit(
            Op::Circuit(index as u32),
            &Vec::from_iter(&inputs),
            Elem::Bit,
            shape,
        )?;
        let (mut outputs, mut start) = (Vec::new(), 0);
        for &width in &loaded.output_widths {
            outputs.push(self.graph.narrow(&wires, batch.len(), start, width)?.into());
            start += width;
        }
        if outputs.len() == 1 { Ok(outputs.remove(0)) } else { Val::tuple(outputs, span) }
    }
}
