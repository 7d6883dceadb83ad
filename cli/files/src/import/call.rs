//! One node while it is translated: its inputs, its attributes, and ways to write its result.

use tetrad_bytecode::Element;

use super::array::Array;
use super::data::Folder;
use super::proto::{Attribute, Node, kind, shown};
use super::writer::{Value, Writer, element_name};
use super::{Refusal, ensure};

/// Above any real size, stride or padding, and low enough that sums of their products cannot wrap.
const MAX_SETTING: i64 = 1 << 30;

pub type Outcome = Result<Vec<Value>, Refusal>;

pub struct Call<'a> {
    pub node: &'a Node,
    pub opset: i64,
    pub inputs: Vec<Option<Value>>,
    pub writer: &'a mut Writer,
    pub folder: &'a Folder,
    /// What the result's name starts with.
    pub stem: &'static str,
    /// The result's name, once something has needed it.
    pub name: Option<String>,
    /// Whether the node treats the samples of a batch other than one by one.
    pub crosses_batch: bool,
}

pub fn setting(value: i64, least: i64, what: &str) -> Result<usize, Refusal> {
    ensure!((least..=MAX_SETTING).contains(&value), "{what} cannot be {value}");
    Ok(value as usize)
}

/// Numbers in brackets.
pub fn list<T: ToString>(items: impl IntoIterator<Item = T>) -> String {
    format!("[{}]", Vec::from_iter(items.into_iter().map(|item| item.to_string())).join(", "))
}

impl<'a> Call<'a> {
    pub fn optional(&self, index: usize) -> Option<Value> {
        self.inputs.get(index).cloned().flatten()
    }

    pub fn input(&self, index: usize) -> Result<Value, Refusal> {
        self.optional(index).ok_or_else(|| format!("input {index} is missing"))
    }

    pub fn all_inputs(&self) -> Result<Vec<Value>, Refusal> {
        (0..self.inputs.len().max(1)).map(|index| self.input(index)).collect()
    }

    pub fn typed(&self, index: usize, element: Element) -> Result<Value, Refusal> {
        let (value, wanted) = (self.input(index)?, element_name(element));
        let found = element_name(value.element());
        ensure!(found == wanted, "input {index} is `{found}`, and only `{wanted}` is supported");
        Ok(value)
    }

    pub fn fix(&self, index: usize) -> Result<Value, Refusal> {
        self.typed(index, Element::Fix)
    }

    /// An input that shapes the program, so it cannot wait for the run.
    pub fn constant(&self, index: usize) -> Result<Option<Array>, Refusal> {
        match self.optional(index) {
            Some(Value::Variable { .. }) => Err(format!("input {index} must be a constant")),
            value => Ok(value.and_then(|value| value.known().cloned())),
        }
    }

    fn attribute(&self, name: &str, kind: i32) -> Result<Option<&'a Attribute>, Refusal> {
        let attribute = self.node.attribute(name);
        let fits = attribute.is_none_or(|attribute| [0, kind].contains(&attribute.kind));
        ensure!(fits, "the attribute `{name}` has the wrong type");
        Ok(attribute)
    }

    pub fn int(&self, name: &str, default: i64) -> Result<i64, Refusal> {
        Ok(self.attribute(name, kind::INT)?.map_or(default, |attribute| attribute.int))
    }

    pub fn flag(&self, name: &str, default: bool) -> Result<bool, Refusal> {
        Ok(self.int(name, default.into())? != 0)
    }

    pub fn float(&self, name: &str, default: f32) -> Result<f64, Refusal> {
        Ok(self.attribute(name, kind::FLOAT)?.map_or(default, |attribute| attribute.float).into())
    }

    pub fn text(&self, name: &str, default: &str) -> Result<String, Refusal> {
        Ok(self.attribute(name, kind::TEXT)?.map_or(default.into(), |it| shown(&it.text)))
    }

    pub fn texts(&self, name: &str) -> Result<Option<usize>, Refusal> {
        Ok(self.attribute(name, kind::TEXTS)?.map(|attribute| attribute.texts.len()))
    }

    pub fn ints(&self, name: &str) -> Result<Option<Vec<i64>>, Refusal> {
        Ok(self.attribute(name, kind::INTS)?.map(|attribute| attribute.ints.clone()))
    }

    pub fn floats(&self, name: &str) -> Result<Option<Array>, Refusal> {
        let array = |it: &Attribute| Array::of_floats(it.floats.iter().map(|&value| value.into()));
        Ok(self.attribute(name, kind::FLOATS)?.map(array))
    }

    pub fn tensor(&self, name: &str) -> Result<Option<Array>, Refusal> {
        let tensor = self.attribute(name, kind::TENSOR)?.and_then(|it| it.tensor.as_deref());
        tensor.map(|tensor| self.folder.read(tensor)).transpose()
    }

    /// Whole numbers that old opsets give as an attribute, and new ones as an input.
    pub fn ints_at(&self, name: &str, index: usize) -> Result<Option<Vec<i64>>, Refusal> {
        let Some(array) = self.constant(index)? else { return self.ints(name) };
        ensure!(array.element == Element::Int, "`{name}` must be whole numbers");
        Ok(Some(array.words.iter().map(|&word| word as i64).collect()))
    }

    pub fn required_ints(&self, name: &str, index: usize) -> Result<Vec<i64>, Refusal> {
        self.ints_at(name, index)?.ok_or_else(|| format!("`{name}` is missing"))
    }

    /// An axis that the node works along. A negative one counts from the end.
    pub fn axis(&mut self, axis: i64, shape: &[usize]) -> Result<usize, Refusal> {
        let axis = wrap_axis(axis, shape.len())?;
        self.crosses_batch |= self.writer.is_batch(shape[axis]);
        Ok(axis)
    }

    pub fn axes(&mut self, axes: &[i64], shape: &[usize]) -> Result<Vec<usize>, Refusal> {
        distinct(axes.iter().map(|&axis| self.axis(axis, shape)))
    }

    fn name(&mut self) -> String {
        self.name.get_or_insert_with(|| self.writer.fresh(self.stem)).clone()
    }

    /// An expression for a value. A weight is named after the result and its role there.
    pub fn operand(&mut self, value: &Value, role: &str) -> Result<String, Refusal> {
        let name = format!("{}_{role}", self.name());
        self.writer.operand(value, &name)
    }

    /// Writes one `let`. A node may write several.
    pub fn define(
        &mut self,
        expression: &str,
        element: Element,
        shape: &[usize],
    ) -> Result<Value, Refusal> {
        let name = self.name();
        self.name = None;
        self.writer.define(name, expression, element, shape.to_vec())
    }

    pub fn result(&mut self, expression: &str, element: Element, shape: &[usize]) -> Outcome {
        Ok(vec![self.define(expression, element, shape)?])
    }

    /// The shape has as many elements as the value.
    pub fn reshape(&mut self, value: &Value, shape: &[usize]) -> Result<Value, Refusal> {
        match value {
            _ if value.shape() == shape => Ok(value.clone()),
            Value::Known(array) => Ok(Value::Known(array.reshaped(shape))),
            Value::Variable { name, element, .. } => {
                let expression = format!("reshape({name}, {})", self.writer.sizes(shape));
                let name = self.writer.fresh("reshaped");
                self.writer.define(name, &expression, *element, shape.to_vec())
            }
        }
    }
}

pub fn wrap_axis(axis: i64, rank: usize) -> Result<usize, Refusal> {
    let rank = rank as i64;
    ensure!((-rank..rank).contains(&axis), "there is no axis {axis} among {rank}");
    Ok(axis.rem_euclid(rank) as usize)
}

pub fn distinct(axes: impl Iterator<Item = Result<usize, Refusal>>) -> Result<Vec<usize>, Refusal> {
    let mut all = Vec::new();
    for axis in axes {
        let axis = axis?;
        ensure!(!all.contains(&axis), "axis {axis} is named twice");
        all.push(axis);
    }
    Ok(all)
}
