//! Changes to a graph that keep its results and make its program shorter or cheaper.

use std::collections::HashMap;

use tetrad_bytecode::Element;

use super::array::Array;
use super::graph::Graph;
use super::operators::normalisation_factors;
use super::proto::{Name, Node};

/// The attributes of a `BatchNormalization` that leave it a fixed scale and shift.
const INFERENCE_ATTRIBUTES: [&[u8]; 2] = [b"epsilon", b"momentum"];

pub fn run(graph: &mut Graph) {
    let mut uses: HashMap<Name, usize> = HashMap::new();
    for name in graph.nodes.iter().flat_map(|(_, node)| &node.inputs).chain(&graph.outputs) {
        *uses.entry(name.clone()).or_default() += 1;
    }
    let mut makers: HashMap<Name, usize> = HashMap::new();
    let mut done: Vec<(usize, Node)> = Vec::new();
    for (position, mut node) in std::mem::take(&mut graph.nodes) {
        // The node that makes this one's first input, for this one alone.
        let first = node.inputs.first().filter(|name| uses.get(*name) == Some(&1));
        let feeder = first.and_then(|name| makers.get(name).copied());
        let mut entry = position;
        if let Some(at) = feeder.filter(|_| node.outputs.len() == 1) {
            let (feeder_position, feeder) = &mut done[at];
            if fold_normalisation(graph, &uses, feeder, &node) {
                feeder.outputs = node.outputs;
                makers.insert(feeder.outputs[0].clone(), at);
                continue;
            }
            // ReLU keeps the order of numbers, so it can wait for the pool to leave fewer.
            let is_pool = node.is("MaxPool") || node.is("GlobalMaxPool");
            if feeder.is("Relu") && is_pool && node.inputs.len() == 1 {
                std::mem::swap(&mut feeder.inputs, &mut node.inputs);
                std::mem::swap(&mut feeder.outputs, &mut node.outputs);
                std::mem::swap(feeder, &mut node);
                std::mem::swap(feeder_position, &mut entry);
            }
        }
        if let [output] = &node.outputs[..] {
            makers.insert(output.clone(), done.len());
        }
        done.push((entry, node));
    }
    graph.nodes = done;
}

/// Takes a batch normalisation into the weights of the convolution before it, where it is free.
fn fold_normalisation(
    graph: &mut Graph,
    uses: &HashMap<Name, usize>,
    conv: &mut Node,
    norm: &Node,
) -> bool {
    let is_plain = |attribute: &super::proto::Attribute| {
        INFERENCE_ATTRIBUTES.contains(&&attribute.name[..])
            || matches!(
                (&attribute.name[..], attribute.int),
                (b"training_mode", 0) | (b"spatial", 1)
            )
    };
    let applies = conv.is("Conv") && norm.is("BatchNormalization") && graph.opset >= 7;
    if !applies || norm.inputs.len() != 5 || !norm.attributes.iter().all(is_plain) {
        return false;
    }
    let known = |name: &Name| graph.constants.get(name).filter(|it| it.element == Element::Fix);
    let folded = || {
        let weight = known(conv.inputs.get(1).filter(|name| uses.get(*name) == Some(&1))?)?;
        let channels = *weight.shape.first().filter(|_| !weight.words.is_empty())?;
        let vector = |name: &Name| known(name).filter(|array| array.shape == [channels]);
        let [scale, bias, mean, variance] = [1, 2, 3, 4].map(|at| vector(&norm.inputs[at]));
        let epsilon = norm.attribute("epsilon").map_or(1e-5, |epsilon| epsilon.float.into());
        let (factors, shifts) = normalisation_factors([scale?, bias?, mean?, variance?], epsilon);
        let old: Vec<f64> = match conv.inputs.get(2).filter(|name| !name.is_empty()) {
            Some(name) => vector(name)?.floats().collect(),
            None => vec![0.0; channels],
        };
        let width = weight.words.len() / channels;
        let scaled = weight.floats().enumerate().map(|(at, value)| value * factors[at / width]);
        let bias = (0..channels).map(|channel| old[channel] * factors[channel] + shifts[channel]);
        Some((Array::of_floats(scaled).reshaped(&weight.shape), Array::of_floats(bias)))
    };
    let Some((weight, bias)) = folded().filter(|_| conv.inputs.len() <= 3) else { return false };
    // The convolution's old result has no other use, so its name is free for the new bias.
    conv.inputs.truncate(2);
    conv.inputs.push(conv.outputs[0].clone());
    graph.constants.insert(conv.inputs[1].clone(), weight.into_weight());
    graph.constants.insert(conv.inputs[2].clone(), bias.into_weight());
    true
}
