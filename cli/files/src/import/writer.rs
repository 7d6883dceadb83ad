//! The text of the program. No name from the model reaches it: all are made here.

use std::collections::{BTreeSet, HashMap};
use std::fmt::Write;
use std::rc::Rc;

use tetrad_bytecode::Element;

use super::array::{Array, elements};
use super::{Refusal, ensure};

/// The most whole numbers of a setting, such as a shape, that are written into the program.
const LONGEST_LITERAL: usize = 16;
const COMMENT_COLUMN: usize = 72;

/// A tensor of the model.
#[derive(Clone)]
pub enum Value {
    Known(Array),
    Variable { name: String, element: Element, shape: Vec<usize> },
}

impl Value {
    pub fn shape(&self) -> &[usize] {
        match self {
            Value::Known(Array { shape, .. }) | Value::Variable { shape, .. } => shape,
        }
    }

    pub fn element(&self) -> Element {
        match self {
            Value::Known(Array { element, .. }) | Value::Variable { element, .. } => *element,
        }
    }

    pub fn known(&self) -> Option<&Array> {
        if let Value::Known(array) = self { Some(array) } else { None }
    }
}

#[derive(Default)]
pub struct Writer {
    /// A size that stands for the batch. Its multiples are written in terms of `N`.
    probe: Option<usize>,
    functions: BTreeSet<&'static str>,
    inputs: String,
    pub weights: Vec<(String, Array)>,
    /// The position in `weights` of each array, by its address and shape.
    declared: HashMap<(*const Vec<u64>, Vec<usize>), usize>,
    body: String,
    outputs: String,
    /// How often each stem has been used in a name.
    stems: HashMap<&'static str, usize>,
    /// How many weights have asked for each name. Both factors of a product may be weights.
    weight_names: HashMap<String, usize>,
}

pub fn element_name(element: Element) -> &'static str {
    match element {
        Element::Fix => "fix",
        Element::Int => "int",
        Element::Bit => "bit",
    }
}

/// The shortest text that gives the number back, at the precision at which models store it.
pub fn float(value: f64) -> Result<String, Refusal> {
    ensure!(value.abs() < 2_f64.powi(62), "the number {value:e} does not fit `fix`");
    let narrow = value as f32;
    Ok(if f64::from(narrow) == value { format!("{narrow:?}") } else { format!("{value:?}") })
}

impl Writer {
    pub fn new(probe: Option<usize>) -> Writer {
        Writer { probe, ..Writer::default() }
    }

    pub fn is_batch(&self, size: usize) -> bool {
        size > 0 && self.probe.is_some_and(|probe| size.is_multiple_of(probe))
    }

    pub fn size(&self, size: usize) -> String {
        match self.probe.filter(|_| self.is_batch(size)).map(|probe| size / probe) {
            None => size.to_string(),
            Some(1) => "N".to_owned(),
            Some(times) => format!("{times} * N"),
        }
    }

    pub fn sizes(&self, shape: &[usize]) -> String {
        format!("[{}]", Vec::from_iter(shape.iter().map(|&size| self.size(size))).join(", "))
    }

    fn ty(&self, element: Element, shape: &[usize]) -> String {
        let sizes = if shape.is_empty() { String::new() } else { self.sizes(shape) };
        format!("{}{sizes}", element_name(element))
    }

    /// The name of a function of `std::nn`, which the program then imports.
    pub fn library(&mut self, function: &'static str) -> &'static str {
        self.functions.insert(function);
        function
    }

    /// A stem ends in a letter and is not `x` or `y`, so no two names are equal.
    pub fn fresh(&mut self, stem: &'static str) -> String {
        let count = self.stems.entry(stem).or_default();
        *count += 1;
        format!("{stem}{count}")
    }

    pub fn input(&mut self, name: String, element: Element, shape: Vec<usize>) -> Value {
        let _ = writeln!(self.inputs, "input {name}: {} from p2;", self.ty(element, &shape));
        Value::Variable { name, element, shape }
    }

    pub fn output(&mut self, name: &str, value: &Value) -> Result<(), Refusal> {
        ensure!(!value.shape().contains(&0), "it is empty");
        let value = self.operand(value, &format!("{name}_value"))?;
        let _ = writeln!(self.outputs, "output {name} = {value} to p2;");
        Ok(())
    }

    pub fn define(
        &mut self,
        name: String,
        expression: &str,
        element: Element,
        shape: Vec<usize>,
    ) -> Result<Value, Refusal> {
        elements(&shape)?;
        let (line, ty) = (format!("let {name} = {expression};"), self.ty(element, &shape));
        let _ = writeln!(self.body, "{line:COMMENT_COLUMN$} // {ty}");
        Ok(Value::Variable { name, element, shape })
    }

    /// An expression for a value. A constant becomes an input of this name, unless it is a setting.
    pub fn operand(&mut self, value: &Value, name: &str) -> Result<String, Refusal> {
        let array = match value {
            Value::Variable { name, .. } => return Ok(name.clone()),
            Value::Known(array) => array,
        };
        ensure!(!array.words.is_empty(), "an empty constant is not supported here");
        let longest = if array.element == Element::Int { LONGEST_LITERAL } else { 1 };
        if !array.is_weight && array.words.len() <= longest {
            return self.literal(array.element, &array.shape, &array.words);
        }
        let (key, next) = ((Rc::as_ptr(&array.words), array.shape.clone()), self.weights.len());
        if !self.declared.contains_key(&key) {
            let fits = array.element != Element::Fix || array.floats().all(f64::is_finite);
            ensure!(fits, "a weight is infinite or not a number");
            let count = self.weight_names.entry(name.to_owned()).or_default();
            *count += 1;
            let name = if *count == 1 { name.to_owned() } else { format!("{name}_{count}") };
            self.weights.push((name, array.clone()));
        }
        Ok(self.weights[*self.declared.entry(key).or_insert(next)].0.clone())
    }

    pub fn literal(
        &self,
        element: Element,
        shape: &[usize],
        words: &[u64],
    ) -> Result<String, Refusal> {
        ensure!(!words.is_empty(), "an empty constant is not supported here");
        match (shape, element) {
            ([], Element::Fix) => float(f64::from_bits(words[0])),
            ([], Element::Bit) => Ok((words[0] == 1).to_string()),
            ([], Element::Int) => Ok(match words[0] as i64 {
                size if size > 0 && self.is_batch(size as usize) => {
                    format!("({})", self.size(size as usize))
                }
                number => number.to_string(),
            }),
            ([rows, rest @ ..], _) => {
                let rows = words.chunks(words.len() / rows);
                let rows: Result<Vec<_>, _> =
                    rows.map(|row| self.literal(element, rest, row)).collect();
                Ok(format!("[{}]", rows?.join(", ")))
            }
        }
    }

    /// The program, with `N` set to `batch` if it has one.
    pub fn text(&self, batch: usize) -> String {
        let mut head =
            "// Imported from ONNX. p1 owns the weights, which are in weights.npz. p2 owns the\n\
                        // inputs, and alone learns the outputs.\n"
                .to_owned();
        if !self.functions.is_empty() {
            let functions = Vec::from_iter(self.functions.iter().copied()).join(", ");
            let _ = writeln!(head, "use std::nn::{{{functions}}};");
        }
        let constant = self.probe.map_or(String::new(), |_| format!("const N = {batch};\n"));
        let weights = self.weights.iter().fold(String::new(), |lines, (name, array)| {
            lines + &format!("input {name}: {} from p1;\n", self.ty(array.element, &array.shape))
        });
        let parts = [&head, &constant, &self.inputs, &weights, &self.body, &self.outputs];
        Vec::from_iter(parts.into_iter().filter(|part| !part.is_empty()).cloned()).join("\n")
    }
}
