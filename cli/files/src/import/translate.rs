//! A graph to a program, node by node.
//!
//! Shapes are plain numbers here. To write a program in terms of its batch size `N`, the graph is
//! translated with a large prime in that place, whose multiples are then known for what they are.
//! Only if two such primes give the same text, and no node works across the batch, does that text
//! serve for every `N`.

use std::collections::HashMap;
use std::rc::Rc;

use super::array::{Array, elements};
use super::call::Call;
use super::data::element_of;
use super::graph::Graph;
use super::proto::{Dimension, Name, Node, ValueInfo, shown};
use super::writer::{Value, Writer};
use super::{Options, Refusal, ensure, operators};
use crate::error::{Error, Result};
use crate::wording::count;

const PROBES: [usize; 2] = [100_003, 100_019];

/// Folding may make this many elements, and this many for each that the model holds.
const FOLDING_BUDGET: (usize, usize) = (1 << 25, 8);

pub struct Translation {
    pub text: String,
    pub weights: Vec<(String, Array)>,
}

/// `x`, `x1`, `x2` and so on.
pub fn numbered(stem: &str, index: usize) -> String {
    if index == 0 { stem.to_owned() } else { format!("{stem}{index}") }
}

fn dimensions(input: &ValueInfo) -> Option<&[Dimension]> {
    Some(&input.ty.as_ref()?.tensor.as_ref()?.shape.as_ref()?.dims)
}

pub fn translate(graph: &Graph, options: &Options) -> Result<Translation> {
    if options.batch == Some(0) || options.sizes.iter().any(|&(_, size)| size == 0) {
        return Err(Error::new("the size of an axis cannot be 0"));
    }
    let all = || graph.inputs.iter().filter_map(dimensions);
    for (name, _) in &options.sizes {
        if !all().flatten().any(|dim| dim.size <= 0 && dim.symbol == name.as_bytes()) {
            return Err(Error::new(format!("no input has an open size named `{name}`")));
        }
    }
    let attempt = |probe, replaces, batch| {
        let (writer, values) = (Writer::new(probe), HashMap::new());
        Attempt { graph, options, batch, replaces, writer, values, crossing: None }.run()
    };
    let general = |replaces, batch| -> Result<Translation> {
        let [first, second] = PROBES.map(|probe| attempt(Some(probe), replaces, probe));
        let (first, second) = (first?, second?);
        let text = first.writer.text(batch);
        let is_same = |(a, b): (&(String, Array), &(String, Array))| a.1.words == b.1.words;
        let agree = text == second.writer.text(batch)
            && first.writer.weights.iter().zip(&second.writer.weights).all(is_same);
        match first.crossing {
            Some(place) => Err(Error::new(format!("{place} works across the batch"))),
            None if !agree => Err(Error::new("it computes with the batch size")),
            None => Ok(Translation { text, weights: first.writer.weights }),
        }
    };
    let exact = |replaces, batch| {
        let writer = attempt(None, replaces, batch)?.writer;
        Ok(Translation { text: writer.text(batch), weights: writer.weights })
    };

    let leading: Vec<i64> = all().filter_map(|dims| Some(dims.first()?.size)).collect();
    if leading.iter().any(|&size| size <= 0) {
        let batch = options.batch.unwrap_or(1);
        return general(None, batch).or_else(|_| exact(None, batch));
    }
    let as_exported = exact(None, 1)?;
    let Some(batch) = options.batch else { return Ok(as_exported) };
    let Some(&fixed) = leading.first().filter(|&first| leading.iter().all(|size| size == first))
    else {
        return Err(Error::new("`--batch` needs inputs that share their first axis"));
    };
    match general(Some(fixed as usize), batch) {
        Err(_) if batch == fixed as usize => Ok(as_exported),
        outcome => outcome.map_err(|error| {
            error
                .at(format!("the model has a batch of {fixed}, which cannot be made {batch}"))
                .hint("leave out `--batch`, or export the model with an open first axis")
        }),
    }
}

struct Attempt<'a> {
    graph: &'a Graph,
    options: &'a Options,
    batch: usize,
    /// The batch size that the model fixes, if another takes its place.
    replaces: Option<usize>,
    writer: Writer,
    /// Lacks the results of a node that was refused, and of all that depend on it.
    values: HashMap<&'a Name, Value>,
    /// The first place that does not treat the samples of the batch one by one.
    crossing: Option<String>,
}

impl<'a> Attempt<'a> {
    fn run(mut self) -> Result<Self> {
        let graph = self.graph;
        let known = graph.constants.iter().map(|(name, array)| (name, Value::Known(array.clone())));
        self.values.extend(known);
        let mut refusals = Vec::new();
        for (index, input) in graph.inputs.iter().enumerate() {
            if let Err(cause) = self.declare(index, input) {
                refusals.push(format!("the input `{}`: {cause}", shown(&input.name)));
            }
        }
        let held: usize = graph.constants.values().map(|array| array.words.len()).sum();
        let mut budget = FOLDING_BUDGET.0 + FOLDING_BUDGET.1 * held;
        for (position, node) in &graph.nodes {
            if let Err(cause) = self.node(*position, node, &mut budget) {
                refusals.push(format!("{}: {cause}", node.describe(*position)));
            }
        }
        for (index, name) in graph.outputs.iter().enumerate() {
            let Some(value) = self.values.get(name) else { continue };
            let is_batched = value.shape().first().is_some_and(|&size| size == self.batch);
            if self.replaces.is_some() && !is_batched {
                self.crossing.get_or_insert_with(|| format!("the output `{}`", shown(name)));
            }
            if let Err(cause) = self.writer.output(&numbered("y", index), value) {
                refusals.push(format!("the output `{}`: {cause}", shown(name)));
            }
        }
        match &refusals[..] {
            [] => Ok(self),
            [only] => Err(Error::new(only)),
            all => {
                let heading = format!("{} cannot be translated:", count(all.len(), "part"));
                Err(Error::new(all.iter().fold(heading, |text, line| text + "\n  " + line)))
            }
        }
    }

    fn declare(&mut self, index: usize, input: &'a ValueInfo) -> Result<(), Refusal> {
        let ty = input.ty.as_ref().and_then(|ty| ty.tensor.as_ref()).ok_or("it is no tensor")?;
        let element = element_of(ty.data_type)?;
        let dims = dimensions(input).ok_or("the model does not give its shape")?;
        let size = |(axis, dim): (usize, &Dimension)| {
            let named = self.options.sizes.iter().rfind(|(name, _)| dim.symbol == name.as_bytes());
            let leads = |dims: &[Dimension]| dims.first().is_some_and(|it| it.symbol == dim.symbol);
            match (dim.size, named) {
                (1.., _) if axis == 0 && self.replaces.is_some() => Ok(self.batch),
                (size @ 1.., _) => Ok(size as usize),
                (_, Some(&(_, size))) => Ok(size),
                _ if axis == 0 => Ok(self.batch),
                _ if dim.symbol.is_empty() => Err(format!("axis {axis} has no size and no name")),
                _ if self.graph.inputs.iter().filter_map(dimensions).any(leads) => Ok(self.batch),
                _ => Err(format!(
                    "give axis {axis} a size, with `--dim {}=SIZE`",
                    shown(&dim.symbol)
                )),
            }
        };
        let shape = dims.iter().enumerate().map(size).collect::<Result<Vec<_>, _>>()?;
        elements(&shape)?;
        self.values.insert(&input.name, self.writer.input(numbered("x", index), element, shape));
        Ok(())
    }

    fn node(&mut self, position: usize, node: &'a Node, budget: &mut usize) -> Result<(), Refusal> {
        let operator = operators::find(node)?;
        let input = |name: &Name| match name.is_empty() {
            true => Some(None),
            false => self.values.get(name).cloned().map(Some),
        };
        let Some(mut inputs) = node.inputs.iter().map(input).collect::<Option<Vec<_>>>() else {
            return Ok(());
        };
        if let (Some(fixed), true) = (self.replaces, node.is("Reshape")) {
            self.rebatch_target(&mut inputs, fixed);
        }
        let mut call = Call {
            node,
            opset: self.graph.opset,
            inputs,
            writer: &mut self.writer,
            folder: &self.graph.folder,
            stem: operator.stem,
            name: None,
            crosses_batch: false,
        };
        let results = (operator.translate)(&mut call)?;
        let mut crosses = call.crosses_batch;
        for (name, value) in node.outputs.iter().zip(&results) {
            // An array that shares its words with another is not new.
            if let Some(array) = value.known().filter(|array| Rc::strong_count(&array.words) == 1) {
                *budget = budget.saturating_sub(array.words.len());
                ensure!(*budget > 0, "the model computes too many constants");
            }
            let later_axes = value.shape().get(1..).unwrap_or_default();
            crosses |=
                self.replaces.is_some() && later_axes.iter().any(|&n| self.writer.is_batch(n));
            self.values.insert(name, value.clone());
        }
        if crosses {
            self.crossing.get_or_insert_with(|| node.describe(position));
        }
        let mut others = node.outputs.iter().enumerate().skip(results.len());
        match others.find(|(_, name)| !name.is_empty()) {
            Some((index, _)) => Err(format!("its output {index} is not supported")),
            None => Ok(()),
        }
    }

    /// A model with a fixed batch size also has it in the targets of its `Reshape` nodes.
    fn rebatch_target(&self, inputs: &mut [Option<Value>], fixed: usize) {
        if let [Some(x), Some(Value::Known(target))] = inputs
            && x.shape().first().is_some_and(|&size| self.writer.is_batch(size))
            && let Some(&first) = target.words.first()
            && (1..1 << 30).contains(&first)
            && !self.writer.is_batch(first as usize)
            && first.is_multiple_of(fixed as u64)
        {
            Rc::make_mut(&mut target.words)[0] = first / fixed as u64 * self.batch as u64;
        }
    }
}
