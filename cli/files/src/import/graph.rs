//! A model as the translation wants it: only the nodes that an output needs, each after those that
//! feed it, and all constants read.

use std::collections::{HashMap, HashSet};

use super::array::Array;
use super::data::Folder;
use super::proto::{self, Name, Node, ValueInfo, data_type, shown};
use super::{Refusal, ensure};

const OLDEST_OPSET: i64 = 6;

pub struct Graph {
    pub opset: i64,
    pub inputs: Vec<ValueInfo>,
    pub outputs: Vec<Name>,
    /// Each with its position in the file. A result that nothing uses has an empty name.
    pub nodes: Vec<(usize, Node)>,
    /// Initializers, and the results of `Constant` nodes that hold a tensor.
    pub constants: HashMap<Name, Array>,
    /// Whether class labels were text, for which their positions stand.
    pub has_text_labels: bool,
    pub folder: Folder,
}

impl Node {
    pub fn is_standard(&self) -> bool {
        matches!(&self.domain[..], b"" | b"ai.onnx")
    }

    pub fn is(&self, operator: &str) -> bool {
        self.is_standard() && self.operator == operator.as_bytes()
    }

    pub fn attribute(&self, name: &str) -> Option<&proto::Attribute> {
        self.attributes.iter().find(|attribute| attribute.name == name.as_bytes())
    }

    pub fn describe(&self, position: usize) -> String {
        let domain = if self.is_standard() { String::new() } else { shown(&self.domain) + "." };
        let name = if self.name.is_empty() { self.outputs.first() } else { Some(&self.name) };
        let name = name.map_or(String::new(), |name| format!(" `{}`", shown(name)));
        format!("{domain}{} (node {position}{name})", shown(&self.operator))
    }
}

impl Graph {
    pub fn of(model: proto::Model, folder: Folder) -> Result<Graph, Refusal> {
        let file = model.graph.ok_or("this is not an ONNX model: it has no graph")?;
        ensure!(!file.outputs.is_empty(), "the model has no output");
        ensure!(file.sparse_initializers.is_empty(), "sparse weights are not supported");
        let outputs: Vec<Name> = file.outputs.into_iter().map(|output| output.name).collect();
        // Old exporters list every weight among the inputs.
        let weights: HashSet<&Name> = file.initializers.iter().map(|tensor| &tensor.name).collect();
        ensure!(weights.len() == file.initializers.len(), "two weights have the same name");
        let mut inputs = file.inputs;
        inputs.retain(|input| !weights.contains(&input.name));
        let given = weights.into_iter().chain(inputs.iter().map(|input| &input.name));
        let order = needed_in_order(&file.nodes, given, &outputs)?;
        let mut nodes: Vec<Option<Node>> = file.nodes.into_iter().map(Some).collect();
        let mut nodes: Vec<_> =
            order.iter().filter_map(|&at| Some((at, nodes[at].take()?))).collect();
        let used: HashSet<Name> =
            nodes.iter().flat_map(|(_, node)| &node.inputs).chain(&outputs).cloned().collect();
        let results = nodes.iter_mut().flat_map(|(_, node)| &mut node.outputs);
        results.filter(|name| !used.contains(*name)).for_each(Vec::clear);

        let is_standard = |opset: &&proto::Opset| matches!(&opset.domain[..], b"" | b"ai.onnx");
        let opset = model.opsets.iter().find(is_standard).map_or(0, |opset| opset.version);
        // scikit-learn's exporter names opset 1 beside operators that never changed.
        let is_dated = |node: &Node| node.is_standard() && !node.is("Identity");
        ensure!(
            opset >= OLDEST_OPSET || !nodes.iter().any(|(_, node)| is_dated(node)),
            "the model has opset {opset}, and the oldest that is supported is {OLDEST_OPSET}"
        );
        let constants = HashMap::new();
        let mut graph =
            Graph { opset, inputs, outputs, nodes, constants, has_text_labels: false, folder };
        graph.read_constants(file.initializers, &used)?;
        Ok(graph)
    }

    fn read_constants(
        &mut self,
        initializers: Vec<proto::Tensor>,
        used: &HashSet<Name>,
    ) -> Result<(), Refusal> {
        let mut tensors: Vec<_> = initializers.into_iter().map(|tensor| (tensor, true)).collect();
        self.nodes.retain_mut(|(_, node)| {
            let is_plain = node.is("Constant") && node.outputs.len() == 1;
            let [attribute] = &mut node.attributes[..] else { return true };
            let Some(tensor) = attribute.tensor.take_if(|_| is_plain) else { return true };
            tensors.push((proto::Tensor { name: node.outputs[0].clone(), ..*tensor }, false));
            false
        });
        let nodes = || self.nodes.iter().map(|(_, node)| node);
        let is_lookup = |node: &&Node| node.operator == b"ArrayFeatureExtractor";
        let labels: HashSet<&Name> =
            nodes().filter(is_lookup).filter_map(|node| node.inputs.first()).collect();
        for (tensor, is_weight) in tensors.into_iter().filter(|it| used.contains(&it.0.name)) {
            let array = if tensor.data_type == data_type::STRING && labels.contains(&tensor.name) {
                self.has_text_labels = true;
                Array::of_ints(0..tensor.texts.len() as i64)
            } else {
                let place = |cause| format!("the tensor `{}`: {cause}", shown(&tensor.name));
                Array { is_weight, ..self.folder.read(&tensor).map_err(place)? }
            };
            self.constants.insert(tensor.name, array);
        }
        self.has_text_labels |= nodes().any(|node| node.attribute("classlabels_strings").is_some());
        Ok(())
    }
}

/// A walk back from the outputs, since some exporters write nodes in any order.
fn needed_in_order<'a>(
    nodes: &'a [Node],
    given: impl Iterator<Item = &'a Name>,
    outputs: &'a [Name],
) -> Result<Vec<usize>, Refusal> {
    let mut makers: HashMap<&Name, Option<usize>> = HashMap::new();
    let made = nodes.iter().enumerate();
    let made = made.flat_map(|(at, node)| node.outputs.iter().map(move |name| (name, Some(at))));
    for (name, maker) in given.map(|name| (name, None)).chain(made.filter(|it| !it.0.is_empty())) {
        ensure!(makers.insert(name, maker).is_none(), "`{}` is defined twice", shown(name));
    }
    enum Task<'a> {
        Need(&'a Name),
        Finish(usize),
    }
    let (mut started, mut finished) = (vec![false; nodes.len()], vec![false; nodes.len()]);
    let (mut tasks, mut order) = (Vec::from_iter(outputs.iter().rev().map(Task::Need)), Vec::new());
    while let Some(task) = tasks.pop() {
        match task {
            Task::Finish(at) => {
                finished[at] = true;
                order.push(at);
            }
            Task::Need(name) => match makers.get(name) {
                None => return Err(format!("`{}` is used, but nothing defines it", shown(name))),
                Some(&Some(at)) if !finished[at] => {
                    ensure!(!started[at], "{} depends on its own result", nodes[at].describe(at));
                    started[at] = true;
                    tasks.push(Task::Finish(at));
                    let inputs = nodes[at].inputs.iter().filter(|name| !name.is_empty());
                    tasks.extend(inputs.rev().map(Task::Need));
                }
                Some(_) => {}
            },
        }
    }
    Ok(order)
}
