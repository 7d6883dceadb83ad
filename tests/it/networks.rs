//! Neural networks through the commands: training, the store, traffic, and `tetrad import`.

use serde_json::json;

use crate::sandbox::{Sandbox, assert_close};

/// A small LeNet, and inputs for it that depend on nothing.
const NETWORK: &str = "
use std::nn::{conv, dense, flatten_samples, max_pool, relu};
pub fn network(x, (w1, b1, w2, w3)) {
    let h = relu(max_pool(conv(x, w1, b1, padding = 1), 2));
    dense(flatten_samples(relu(conv(h, w2))), w3)
}
pub fn sample(sizes, seed) {
    let positions = range(product(sizes)) + seed;
    secret(reshape((positions * positions * 37 % 101 - 45) as fix / 64.0, sizes))
}";

#[test]
fn a_network_trains_into_the_store_and_predicts_from_it() {
    let sandbox = Sandbox::new();
    sandbox.write("small.tet", NETWORK);
    let train = "
        use small::{network, sample};
        use std::nn::{backward, primal, sgd, track};
        let x = sample([2, 1, 6, 6], 0);
        let first = (sample([2, 1, 3, 3], 1), sample([2], 2), sample([3, 2, 2, 2], 3), sample([12, 2], 4) / 8.0);
        let mut w = first;
        for step in 0..6 {
            let scores = network(track(x), w);
            w = sgd(w, backward(scores, softmax(primal(scores)) - [[1.0, 0.0], [0.0, 1.0]]), 0.25);
        }";
    let outputs = "output w1 = w.0 to store; output b1 = w.1 to store;
        output w2 = w.2 to store; output w3 = w.3 to store;";
    sandbox.write("train.tet", format!("{train}{outputs}"));
    sandbox.write("whole.tet", format!("{train}output y = softmax(network(x, w)) to p2;"));
    sandbox.write(
        "predict.tet",
        "use small::{network, sample};
        input w1: fix[2, 1, 3, 3] from store; input b1: fix[2] from store;
        input w2: fix[3, 2, 2, 2] from store; input w3: fix[12, 2] from store;
        output y = softmax(network(sample([2, 1, 6, 6], 0), (w1, b1, w2, w3))) to p2;",
    );
    sandbox.run("tetrad run train.tet --store shares").succeeds();
    let secure = sandbox.run("tetrad run predict.tet --store shares --json").json();
    assert_close(&secure, &sandbox.run("tetrad run whole.tet --clear --json").json(), 0.02);
    assert_close(&secure, &json!({"y": [[1.0, 0.0], [0.0, 1.0]]}), 0.25);
}

#[test]
fn a_convolution_and_its_gradients_send_for_their_results_and_copy_no_windows() {
    let sandbox = Sandbox::with_program(
        "use std::nn::{backward, conv, primal, sgd, track};
        input x: fix[4, 3, 16, 16] from p1;
        input w: fix[2, 3, 7, 7] from p2;
        let y = conv(track(x, with_input = true), w, padding = 3);
        let (of_x, of_w) = backward(y, primal(y));
        output passed = of_x to p1;
        output trained = sgd((w,), (of_w,), 0.125).0 to p2;",
    );
    sandbox.run("tetradc main.tet -o out --truncation free").succeeds();
    let cost = sandbox.json("out/cost.json");
    let sent: u64 = ["pre", "online"].iter().map(|at| cost[at]["bytes"].as_u64().unwrap()).sum();
    assert_eq!(sent, 40 * (4 * 2 * 16 * 16 + 4 * 3 * 16 * 16 + 2 * 3 * 7 * 7));

    let listing = sandbox.run("tetrad disassemble out/p1.tbc").succeeds().stdout;
    let lengths = listing.split("word[").skip(1).filter_map(|rest| rest.split_once(']'));
    let padded_image = 4 * 3 * 22 * 22;
    assert_eq!(lengths.filter_map(|(length, _)| length.parse().ok()).max(), Some(padded_image));
}

#[test]
fn the_backward_pass_compares_nothing() {
    let sandbox = Sandbox::with_program(
        "use std::nn::{backward, max_pool, primal, relu, track};
        const BACK = false;
        input x: fix[8, 1, 2, 2] from p1;
        let y = relu(max_pool(track(x, with_input = true), 2));
        output result = primal(y) to p1;
        output gradient = if BACK { backward(y, primal(y)).0 } else { x } to p1;",
    );
    let sent = |back| {
        sandbox
            .run(&format!("tetradc main.tet -o out --optimize traffic -D BACK={back}"))
            .succeeds();
        let cost = sandbox.json("out/cost.json");
        ["pre", "online"].iter().map(|at| cost[at]["bytes"].as_u64().unwrap()).sum::<u64>()
    };
    let (choices, bytes_of_a_choice) = (8 * 4, 56);
    assert!(sent(true) - sent(false) <= choices * bytes_of_a_choice);
}

/// A protocol buffer field of under 128 bytes.
fn field(number: u8, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    [&[number << 3 | 2, u8::try_from(body.len()).unwrap()], &body[..]].concat()
}

/// `scores = operator(features, w)`, from two features to two scores, for any batch size.
fn model(operator: &[u8]) -> Vec<u8> {
    let node = field(1, &[b"\x0a\x08features\x0a\x01w\x12\x06scores", &field(4, &[operator])]);
    let values = [1.0_f32, 2.0, -0.5, 4.0].map(f32::to_le_bytes).concat();
    let weight = field(5, &[b"\x08\x02\x08\x02\x10\x01\x42\x01w", &field(9, &[&values])]);
    let ty = field(1, &[b"\x08\x01", &field(2, &[b"\x0a\x03\x12\x01n\x0a\x02\x08\x02"])]);
    let input = field(11, &[b"\x0a\x08features", &field(2, &[&ty])]);
    let graph = field(7, &[&node, &weight, &input, &field(12, &[b"\x0a\x06scores"])]);
    [graph, field(8, &[b"\x10\x0d"])].concat()
}

#[test]
fn an_imported_model_runs_securely() {
    let sandbox = Sandbox::new();
    sandbox.write("m.onnx", model(b"MatMul"));
    let notes = sandbox.run("tetrad import m.onnx -o new/m --batch 2").succeeds().stderr;
    assert!(notes.contains("`x` is the input `features`"), "{notes}");
    assert_eq!(sandbox.list("new/m"), ["model.tet", "weights.npz"]);
    let line =
        "tetrad run new/m/model.tet --inputs new/m/weights.npz --input x=[[1,2],[0,-1]] --json";
    assert_close(&sandbox.run(line).json(), &json!({"y": [[0.0, 10.0], [0.5, -4.0]]}), 0.001);
}

#[test]
fn a_refused_model_leaves_no_file() {
    let sandbox = Sandbox::new();
    sandbox.write("m.onnx", model(b"Einsum"));
    sandbox.run("tetrad import m.onnx -o m").fails(1, &["m.onnx", "Einsum", "not supported"]);
    sandbox.run("tetrad import absent.onnx -o m").fails(1, &["absent.onnx"]);
    sandbox.run("tetrad import m.onnx -o m --dim t=3").fails(1, &["`t`"]);
    sandbox.run("tetrad import m.onnx -o m --batch 0").fails(2, &["--batch"]);
    assert!(!sandbox.path("m").exists());
}
