//! External weights, and files that are damaged or made to do harm.

use std::fs;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use super::*;

fn external(entries: &[(&str, &str)]) -> Builder {
    let entry = |&(key, value): &(&str, &str)| Entry { key: key.into(), value: value.into() };
    let (data_type, external) = (data_type::FLOAT16, entries.iter().map(entry).collect());
    let tensor = Tensor { data_type, external, is_external: true, ..Tensor::default() };
    Builder::new(&[2]).tensor("b", &[2], tensor).node("y = Add x b", [])
}

#[test]
fn external_weights_stay_within_the_folder() {
    let root = tempfile::tempdir().unwrap();
    let (folder, outside) = (root.path().join("model"), root.path().join("outside.bin"));
    fs::create_dir_all(folder.join("data")).unwrap();
    let bytes = [0, 0, 0x00, 0x3c, 0x00, 0xc1];
    fs::write(folder.join("data/b.bin"), bytes).unwrap();
    fs::write(&outside, bytes).unwrap();
    std::os::unix::fs::symlink(&outside, folder.join("link")).unwrap();
    let import = |location, offset| {
        external(&[("location", location), ("offset", offset)]).import_at(&folder.join("m.onnx"))
    };
    assert_eq!(run(&import("data/b.bin", "2").unwrap(), &[1.0, 1.0]), [2.0, -1.5]);
    for location in ["../outside.bin", "data/../../outside.bin", outside.to_str().unwrap(), "link"]
    {
        assert_refused(import(location, "2"), &["`b`", "outside the model's folder"]);
    }
    assert_refused(import("data", "0"), &["not a plain file"]);
    assert_refused(import("absent.bin", "0"), &["cannot read absent.bin"]);
    assert_refused(import("data/b.bin", "18446744073709551615"), &["cut short"]);
}

#[test]
fn sizes_are_checked_before_they_are_used() {
    let add = |dims: &[i64]| Builder::new(&[1]).weight("b", dims, &[1.0]).node("y = Add x b", []);
    add(&[1 << 40]).is_refused(&["`b`", "do not fill"]);
    add(&[1 << 32, 1 << 32]).is_refused(&["too large"]);
    add(&[-1]).is_refused(&["negative"]);
    Builder::new(&[1 << 40]).node("y = Relu x", []).is_refused(&["would not compile"]);
    Builder::new(&[1, 0]).node("y = Relu x", []).is_refused(&["`x`", "axis 1"]);
    Builder::new(&[0]).batch(0).node("y = Relu x", []).is_refused(&["cannot be 0"]);
    let model = Builder::new(&[1]).weight("b", &[1], &[f32::NAN]);
    model.node("y = Add x b", []).is_refused(&["not a number"]);
}

#[test]
fn constants_cannot_grow_without_bound() {
    let model = Builder::new(&[1]).weight("a", &[4096, 1], &[1.0; 4096]);
    model.node("b = Transpose a", []).node("y = Add a b", []).is_refused(&["16777216 elements"]);
}

#[test]
fn a_graph_must_be_whole_and_without_cycles() {
    let model = Builder::new(&[1]);
    model.clone().node("a = Add x y", []).node("y = Relu a", []).is_refused(&["its own result"]);
    model.clone().node("y = Relu z", []).is_refused(&["`z`", "nothing defines it"]);
    model.clone().node("y = Relu x", []).node("y = Abs x", []).is_refused(&["defined twice"]);
    model.opset(5).node("y = Relu x", []).is_refused(&["opset 5"]);
    for bytes in [&b""[..], b"PK\x03\x04 not a model"] {
        let outcome = crate::import::import(bytes.into(), Path::new("m"), &Options::default());
        assert_refused(outcome.map(|(_, translation)| translation), &["not an ONNX model"]);
    }
}

/// Every operator, on inputs of odd shapes with extreme settings.
#[test]
fn no_node_makes_the_importer_panic() {
    const EDGES: [i64; 10] = [0, 1, 1, 2, -1, -2, 3, 1 << 30, i64::MAX, i64::MIN];
    let mut rng = ChaCha8Rng::seed_from_u64(8);
    let mut below = |count: usize| rng.next_u32() as usize % count;
    let rounds = std::env::var("TETRAD_IMPORT_ROUNDS").map_or(100, |text| text.parse().unwrap());
    let mut translated = 0;
    for operator in crate::import::operators::all().flat_map(|it| std::iter::repeat_n(it, rounds)) {
        let shapes: [&[i64]; 6] = [&[], &[2], &[0, 2], &[2, 2], &[1, 2, 2], &[2, 1, 2, 2]];
        let mut model = Builder::new(shapes[below(6)]).opset([6, 11, 13][below(3)]);
        for name in ["a", "b"] {
            let dims = shapes[below(6)];
            model = model.weight(name, dims, &vec![0.5; dims.iter().product::<i64>() as usize]);
        }
        for name in ["i", "j"] {
            model = model.list(name, &Vec::from_iter((0..below(5)).map(|_| EDGES[below(10)])));
        }
        let inputs = (0..below(6)).map(|_| ["x", "x", "a", "b", "i", "j", "_"][below(7)]);
        let line = format!("y = {} {}", operator.name, Vec::from_iter(inputs).join(" "));
        model = model.node(&line, []);
        let node = &mut model.graph.nodes[0];
        if crate::import::operators::find(node).is_err() {
            node.domain = "ai.onnx.ml".into();
        }
        for name in operator.attributes.split_whitespace() {
            let ints = Vec::from_iter((0..below(4)).map(|_| EDGES[below(10)]));
            let (int, floats) = (EDGES[below(10)], vec![1.0; ints.len()]);
            let setting = Attribute { int, float: int as f32, ints, floats, ..attribute(name, 0) };
            node.attributes.extend((below(3) == 0).then_some(setting));
        }
        let model = Model::decode(&model.bytes()[..]).unwrap();
        let folder = crate::import::data::Folder::of(Path::new("m"));
        let graph = crate::import::graph::Graph::of(model, folder).unwrap();
        let options = Options { batch: (below(2) == 0).then_some(2), sizes: vec![] };
        translated += usize::from(crate::import::translate(&graph, &options).is_ok());
    }
    assert!(translated > 5 * rounds);
}
