//! Every operator against onnxruntime, from the files in `values/`. Their lines are:
//!
//! | Line | Is |
//! |---|---|
//! | `data a float [2,1] 0.5 -3` | A tensor of `float`, `int` or `bool`, tried as an input, a weight and a `Constant` |
//! | `setting axes int [1] 0` | A tensor that is always a constant |
//! | `Pad a pads _ axes mode="edge"` | A node. An attribute is JSON or a tensor's name, and `opset=11` sets the opset |
//! | `-> float [2,1] 0.5 0` | One of that node's results |
//!
//! To add a case, write its node and a bare `->` for each result, and run scripts/onnx_values.py.

use std::collections::HashMap;
use std::fs;

use serde_json::Value as Json;

use super::*;
use crate::import::operators;

const DEFAULT_OPSET: i64 = 20;

#[derive(Clone, Debug)]
struct Values {
    data_type: i32,
    shape: Vec<i64>,
    numbers: Vec<f64>,
}

impl Values {
    fn parse(words: &[&str]) -> Values {
        let data_type = match words[0] {
            "float" => data_type::FLOAT,
            "int" => data_type::INT64,
            "bool" => data_type::BOOL,
            other => panic!("there is no type `{other}`"),
        };
        let numbers = words[2..].iter().map(|word| word.parse().unwrap()).collect();
        Values { data_type, shape: serde_json::from_str(words[1]).unwrap(), numbers }
    }

    fn tensor(&self) -> Tensor {
        let bytes = |&number: &f64| match self.data_type {
            data_type::FLOAT => (number as f32).to_le_bytes().to_vec(),
            data_type::INT64 => (number as i64).to_le_bytes().to_vec(),
            _ => vec![number as u8],
        };
        let raw = Vec::from_iter(self.numbers.iter().flat_map(bytes)).into();
        Tensor { data_type: self.data_type, dims: self.shape.clone(), raw, ..Tensor::default() }
    }

    fn attribute(&self, name: &str) -> Attribute {
        Attribute { tensor: Some(Box::new(self.tensor())), ..attribute(name, kind::TENSOR) }
    }

    fn words(&self) -> Vec<i64> {
        let scale = if self.data_type == data_type::FLOAT { SCALE } else { 1.0 };
        self.numbers.iter().map(|number| (number * scale).round() as i64).collect()
    }

    /// Whole numbers are exact, and floats within 0.002 plus 0.1%.
    fn matches(&self, expected: &Values) -> bool {
        let slack = if self.data_type == data_type::FLOAT { 0.001 } else { 0.0 };
        let is_close = |(a, b): (&f64, &f64)| (a - b).abs() <= slack * (2.0 + b.abs());
        (self.data_type, &self.shape) == (expected.data_type, &expected.shape)
            && self.numbers.len() == expected.numbers.len()
            && self.numbers.iter().zip(&expected.numbers).all(is_close)
    }
}

struct Case {
    line: String,
    /// Has the node and its settings, but no data and no results yet.
    model: Builder,
    data: Vec<(String, Values)>,
    results: Vec<Values>,
}

/// What the data are that are not inputs. The importer may fold either, or make literals of the second.
#[derive(Clone, Copy, Debug)]
enum Rest {
    Weights,
    ConstantNodes,
}

/// Each tensor by its name, and whether it is data.
type Named<'a> = HashMap<&'a str, (Values, bool)>;

fn parse_attribute(name: &str, value: &str, tensors: &Named) -> Attribute {
    if let Some((values, _)) = tensors.get(value) {
        return values.attribute(name);
    }
    let whole = |it: &Json| it.as_i64().unwrap();
    let real = |it: &Json| it.as_f64().unwrap() as f32;
    match &serde_json::from_str(value).unwrap() {
        Json::String(value) => text(name, value),
        Json::Array(all) if all[0].is_f64() => floats(name, &Vec::from_iter(all.iter().map(real))),
        Json::Array(all) => ints(name, &Vec::from_iter(all.iter().map(whole))),
        one if one.is_f64() => float(name, real(one)),
        one => int(name, whole(one)),
    }
}

impl Case {
    fn parse(words: &[&str], tensors: &Named) -> Case {
        let (attributes, call): (Vec<&str>, Vec<&str>) =
            words.iter().partition(|word| word.contains('='));
        let mut model = Builder::new(&[]).opset(DEFAULT_OPSET);
        model = model.node(&format!(" = {}", call.join(" ")), []);
        model.graph.inputs.clear();
        model.graph.outputs.clear();
        for (name, value) in attributes.iter().filter_map(|word| word.split_once('=')) {
            match name {
                "opset" => model.opset = value.parse().unwrap(),
                _ => model.graph.nodes[0].attributes.push(parse_attribute(name, value, tensors)),
            }
        }
        let mut data = Vec::new();
        for (at, &name) in call.iter().enumerate().skip(1) {
            if name != "_" && !call[..at].contains(&name) {
                match &tensors[name] {
                    (values, true) => data.push((name.to_owned(), values.clone())),
                    (values, false) => model = model.tensor(name, &values.shape, values.tensor()),
                }
            }
        }
        Case { line: words.join(" "), model, data, results: Vec::new() }
    }

    /// With this many of the data as inputs.
    fn check(&self, input_count: usize, rest: Rest) -> Result<(), String> {
        let (inputs, constants) = self.data.split_at(input_count);
        let mut model = self.model.clone();
        for (name, values) in inputs {
            model.graph.inputs.push(input(name, values.data_type, &values.shape));
        }
        for (name, values) in constants {
            model = match rest {
                Rest::Weights => model.tensor(name, &values.shape, values.tensor()),
                Rest::ConstantNodes => {
                    model.node(&format!("{name} = Constant"), [values.attribute("value")])
                }
            };
        }
        for index in 0..self.results.len() {
            let name = Name::from(format!("result{index}"));
            model.graph.nodes[0].outputs.push(name.clone());
            model.graph.outputs.push(ValueInfo { name, ty: None });
        }
        let translation = model.import_at(Path::new("m")).map_err(|error| error.to_string())?;
        let words = inputs.iter().map(|(_, values)| values.words()).collect();
        let found =
            Vec::from_iter(interpret(&translation, words).into_iter().map(|(ty, numbers)| {
                let data_type = match ty.elem {
                    ir::Elem::Int => data_type::INT64,
                    ir::Elem::Bit => data_type::BOOL,
                    _ => data_type::FLOAT,
                };
                Values {
                    data_type,
                    shape: ty.shape.iter().map(|&size| size as i64).collect(),
                    numbers,
                }
            }));
        let agree = found.len() == self.results.len()
            && found.iter().zip(&self.results).all(|(found, expected)| found.matches(expected));
        if agree { Ok(()) } else { Err(format!("gives {found:?}\n{}", translation.text)) }
    }
}

fn cases() -> Vec<Case> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/import/tests/values");
    let mut cases: Vec<Case> = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let text = fs::read_to_string(entry.unwrap().path()).unwrap();
        let mut tensors = Named::new();
        for line in text.lines() {
            match &Vec::from_iter(line.split_whitespace())[..] {
                [] | ["#", ..] => {}
                [role @ ("data" | "setting"), name, values @ ..] => {
                    tensors.insert(name, (Values::parse(values), *role == "data"));
                }
                ["->", values @ ..] => {
                    cases.last_mut().unwrap().results.push(Values::parse(values))
                }
                node => cases.push(Case::parse(node, &tensors)),
            }
        }
    }
    cases
}

#[test]
fn operators_give_what_onnxruntime_gives() {
    let mut failures = Vec::new();
    for case in cases() {
        let all = case.data.len();
        let mut forms = vec![(all, Rest::Weights)];
        for inputs in 0..all.min(2) {
            forms.extend([(inputs, Rest::Weights), (inputs, Rest::ConstantNodes)]);
        }
        for (inputs, rest) in forms {
            if let Err(cause) = case.check(inputs, rest) {
                failures.push(format!("{}, with {inputs} inputs and {rest:?}: {cause}", case.line));
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn every_operator_has_a_case() {
    let cases = cases();
    let tested = Vec::from_iter(cases.iter().map(|case| &case.model.graph.nodes[0].operator[..]));
    let names = operators::all().map(|operator| operator.name);
    let untested = Vec::from_iter(names.filter(|name| !tested.contains(&name.as_bytes())));
    assert!(untested.is_empty(), "values/ has no case for {untested:?}");
}
