//! Small models, built here, imported, and run in the interpreter.

mod files;
mod operators;
mod programs;
mod values;

use std::path::Path;

use prost::Message;
use tetrad_bytecode::Element;
use tetrad_compiler::check::{self, NoFiles};
use tetrad_compiler::ir;

use super::Options;
use super::proto::*;
use super::translate::Translation;
use crate::error::Result;

const SCALE: f64 = 8192.0;

#[derive(Clone)]
struct Builder {
    graph: Graph,
    opset: i64,
    batch: Option<usize>,
}

fn names(between_spaces: &str) -> Vec<Name> {
    between_spaces.split_whitespace().map(|name| name.replace('_', "").into()).collect()
}

fn attribute(name: &str, kind: i32) -> Attribute {
    Attribute { name: name.into(), kind, ..Attribute::default() }
}

fn int(name: &str, int: i64) -> Attribute {
    Attribute { int, ..attribute(name, kind::INT) }
}

fn ints(name: &str, ints: &[i64]) -> Attribute {
    Attribute { ints: ints.to_vec(), ..attribute(name, kind::INTS) }
}

fn float(name: &str, float: f32) -> Attribute {
    Attribute { float, ..attribute(name, kind::FLOAT) }
}

fn floats(name: &str, floats: &[f32]) -> Attribute {
    Attribute { floats: floats.to_vec(), ..attribute(name, kind::FLOATS) }
}

fn text(name: &str, text: &str) -> Attribute {
    Attribute { text: text.into(), ..attribute(name, kind::TEXT) }
}

fn input(name: &str, data_type: i32, sizes: &[i64]) -> ValueInfo {
    let dims = sizes.iter().map(|&size| Dimension { size, symbol: vec![] }).collect();
    let tensor = Some(TensorType { data_type, shape: Some(Shape { dims }) });
    ValueInfo { name: name.into(), ty: Some(Type { tensor }) }
}

impl Builder {
    /// A model from the input `x`, in which 0 is an open size, to the output `y`.
    fn new(sizes: &[i64]) -> Builder {
        let inputs = vec![input("x", data_type::FLOAT, sizes)];
        let outputs = vec![ValueInfo { name: "y".into(), ty: None }];
        Builder { graph: Graph { inputs, outputs, ..Graph::default() }, opset: 13, batch: None }
    }

    fn opset(self, opset: i64) -> Builder {
        Builder { opset, ..self }
    }

    fn batch(self, batch: usize) -> Builder {
        Builder { batch: Some(batch), ..self }
    }

    fn tensor(mut self, name: &str, dims: &[i64], tensor: Tensor) -> Builder {
        self.graph.initializers.push(Tensor { name: name.into(), dims: dims.to_vec(), ..tensor });
        self
    }

    fn weight(self, name: &str, dims: &[i64], values: &[f32]) -> Builder {
        let raw = Vec::from_iter(values.iter().flat_map(|value| value.to_le_bytes())).into();
        self.tensor(name, dims, Tensor { data_type: data_type::FLOAT, raw, ..Tensor::default() })
    }

    fn list(self, name: &str, values: &[i64]) -> Builder {
        let (data_type, int64s) = (data_type::INT64, values.to_vec());
        self.tensor(name, &[values.len() as i64], Tensor { data_type, int64s, ..Tensor::default() })
    }

    /// A line such as `y = Add a b`, in which `_` is a name left out and `ml.` starts `ai.onnx.ml`.
    fn node<const N: usize>(mut self, line: &str, attributes: [Attribute; N]) -> Builder {
        let (outputs, call) = line.split_once(" = ").unwrap();
        let (operator, inputs) = call.split_once(' ').unwrap_or((call, ""));
        let (domain, operator) =
            operator.strip_prefix("ml.").map_or(("", operator), |name| ("ai.onnx.ml", name));
        self.graph.nodes.push(Node {
            inputs: names(inputs),
            outputs: names(outputs),
            name: vec![],
            operator: operator.into(),
            attributes: attributes.into(),
            domain: domain.into(),
        });
        self
    }

    fn bytes(&self) -> Vec<u8> {
        let opsets = vec![Opset { domain: vec![], version: self.opset }];
        Model { graph: Some(self.graph.clone()), opsets }.encode_to_vec()
    }

    fn import_at(&self, path: &Path) -> Result<Translation> {
        let options = Options { batch: self.batch, sizes: vec![] };
        super::import(self.bytes().into(), path, &options).map(|(_, translation)| translation)
    }

    #[track_caller]
    fn import(&self) -> Translation {
        self.import_at(Path::new("model.onnx")).unwrap_or_else(|error| panic!("{error}"))
    }

    #[track_caller]
    fn is_refused(&self, words: &[&str]) -> String {
        assert_refused(self.import_at(Path::new("model.onnx")), words)
    }

    #[track_caller]
    fn gives(&self, x: &[f64], expected: &[f64]) {
        let translation = self.import();
        let y = run(&translation, x);
        let is_close = |(a, b): (&f64, &f64)| (a - b).abs() < 0.002;
        let agree = y.len() == expected.len() && y.iter().zip(expected).all(is_close);
        assert!(agree, "{y:?} is not {expected:?}\n{}", translation.text);
    }
}

#[track_caller]
fn assert_refused(outcome: Result<Translation>, words: &[&str]) -> String {
    let message = outcome.map(|translation| translation.text).unwrap_err().to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
    message
}

/// The first output, for the input `x`.
fn run(translation: &Translation, x: &[f64]) -> Vec<f64> {
    let x = x.iter().map(|&value| (value * SCALE).round() as i64).collect();
    interpret(translation, vec![x]).remove(0).1
}

/// The type and the values of each output, for the words of the model's own inputs.
fn interpret(
    Translation { text, weights }: &Translation,
    mut inputs: Vec<Vec<i64>>,
) -> Vec<(ir::Type, Vec<f64>)> {
    let program = check::check("model.tet", text, &NoFiles, &Default::default()).unwrap().program;
    for (_, array) in weights {
        let scale = if array.element == Element::Fix { SCALE } else { 1.0 };
        inputs.push(array.floats().map(|value| (value * scale).round() as i64).collect());
    }
    let all = ir::interpret(&program, &inputs).unwrap_or_else(|fault| panic!("{fault:?}\n{text}"));
    let decode = |(output, words): (&ir::Output, Vec<i64>)| {
        let ty = program[output.value].ty.clone();
        let scale = if matches!(ty.elem, ir::Elem::Int | ir::Elem::Bit) { 1.0 } else { SCALE };
        (ty, words.iter().map(|&word| word as f64 / scale).collect())
    };
    program.outputs.iter().zip(all.outputs).map(decode).collect()
}
