//! What the program looks like, and its batch size.

use super::*;

fn convolutional(batch: i64) -> Builder {
    let model = Builder::new(&[batch, 1, 3, 3]).weight("w", &[1, 1, 2, 2], &[0.375; 4]);
    let model = model.weight("v", &[1, 2], &[0.625, -1.0]).weight("b", &[2], &[0.875, 0.0]);
    let model = model.list("rows", &[if batch == 0 { -1 } else { batch }, 1]);
    // Out of order, as keras2onnx writes them.
    let model =
        model.node("y = Gemm f v b", []).node("f = Reshape p rows", []).node("c = Conv x w", []);
    model.node("r = Relu c", []).node("p = MaxPool r", [ints("kernel_shape", &[2, 2])])
}

#[test]
fn the_program_is_readable_and_pools_before_relu() {
    let text = convolutional(0).batch(5).import().text;
    let lines = text.lines().filter_map(|line| line.split("//").next()).map(str::trim_end);
    let expected = [
        "use std::nn::{conv, max_pool};",
        "const N = 5;",
        "input x: fix[N, 1, 3, 3] from p2;",
        "input conv1_weight: fix[1, 1, 2, 2] from p1;",
        "input dense1_weight: fix[1, 2] from p1;",
        "input dense1_bias: fix[2] from p1;",
        "let conv1 = conv(x, conv1_weight);",
        "let pool1 = max_pool(conv1, 2, stride = 1);",
        "let relu1 = relu(pool1);",
        "let reshaped1 = reshape(relu1, [N, 1]);",
        "let dense1 = reshaped1 @ dense1_weight + dense1_bias;",
        "output y = dense1 to p2;",
    ];
    assert_eq!(Vec::from_iter(lines.filter(|line| !line.is_empty())), expected);
}

#[test]
fn relu_stays_where_another_node_needs_it() {
    let model = Builder::new(&[1, 1, 2]).node("r = Relu x", []).node("p = GlobalMaxPool r", []);
    model.node("y = Add r p", []).gives(&[-1.0, 2.0], &[2.0, 4.0]);
}

#[test]
fn names_and_weights_do_not_reach_the_program() {
    let (plain, mut odd) = (convolutional(0), convolutional(0));
    let spoil = |name: &mut Name| name.extend(b"\xff\n output leak = x to all; // ../#{}");
    for node in &mut odd.graph.nodes {
        node.inputs.iter_mut().chain(&mut node.outputs).chain([&mut node.name]).for_each(spoil);
    }
    odd.graph.inputs.iter_mut().chain(&mut odd.graph.outputs).for_each(|it| spoil(&mut it.name));
    for tensor in &mut odd.graph.initializers {
        spoil(&mut tensor.name);
        tensor.raw = vec![0; tensor.raw.len()].into();
    }
    assert_eq!(odd.import().text, plain.import().text);
}

#[test]
fn a_fixed_batch_can_be_replaced() {
    assert_eq!(convolutional(1).batch(5).import().text, convolutional(0).batch(5).import().text);
    assert_eq!(convolutional(3).batch(5).import().text, convolutional(0).batch(5).import().text);
    let images = [[2.0; 9], [-1.0; 9]].concat();
    convolutional(1).batch(2).gives(&images, &[2.75, -3.0, 0.875, 0.0]);
}

#[test]
fn a_fixed_batch_stays_if_samples_mix() {
    let model = Builder::new(&[1, 2]).node("y = Softmax x", [int("axis", 0)]);
    model.clone().batch(1).gives(&[3.0, 4.0], &[1.0, 1.0]);
    model.batch(2).is_refused(&["batch of 1", "Softmax (node 0", "across the batch"]);
    let model = Builder::new(&[1, 2]).list("column", &[2, -1]).node("y = Reshape x column", []);
    model.batch(2).is_refused(&["across the batch"]);
}

#[test]
fn shapes_are_computed_at_import() {
    let model = Builder::new(&[0, 2, 1]).batch(3).list("first", &[0]).list("rest", &[-1]);
    let model = model.node("s = Shape x", []).node("n = Gather s first", []);
    let flat =
        model.clone().node("t = Concat n rest", [int("axis", 0)]).node("y = Reshape x t", []);
    assert!(flat.import().text.contains("reshape(x, [N, 2])"));
    // This program is right for one batch size only, so it has no `N` to change.
    let mean = model.node("f = Cast n", [int("to", 1)]).node("y = Div x f", []);
    assert!(!mean.import().text.contains("const N"));
    mean.gives(&[3.0; 6], &[1.0; 6]);
}

#[test]
fn one_error_lists_every_unsupported_node() {
    let model = Builder::new(&[1, 1, 2]).node("a = LSTM x", []).node("b = Einsum a", []);
    let model = model.node("c = Relu b", [int("future", 1)]).node("unused = Det x", []);
    let model =
        model.node("p i = MaxPool x", [ints("kernel_shape", &[2])]).node("y = Sum c p i", []);
    let message =
        model.is_refused(&["4 parts", "LSTM (node 0 `a`)", "Einsum", "`future`", "output 1"]);
    assert!(!message.contains("Det"));
}
