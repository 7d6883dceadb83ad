//! Tensors that are known when a model is imported, and the rearrangements that fold them.

use std::rc::Rc;

use tetrad_bytecode::{Axis, Element, Layout};

use super::{Refusal, ensure};

pub const MAX_RANK: usize = 16;

/// The most elements that folding may make out of fewer.
const MAX_GROWTH: usize = 1 << 22;

#[derive(Clone)]
pub struct Array {
    pub element: Element,
    pub shape: Vec<usize>,
    /// The bits of an `f64` for `fix`, an `i64` for `int`, and 0 or 1 for `bit`.
    pub words: Rc<Vec<u64>>,
    /// Whether this comes from the model's weights, rather than from the settings of its nodes.
    pub is_weight: bool,
}

/// The elements of a shape, if that many could exist.
pub fn elements(shape: &[usize]) -> Result<usize, Refusal> {
    ensure!(shape.len() <= MAX_RANK, "a tensor has more than {MAX_RANK} axes");
    let bound = shape.iter().fold(1_usize, |count, &size| count.saturating_mul(size.max(1)));
    ensure!(bound < 1 << 60, "a tensor of shape {shape:?} is too large");
    Ok(shape.iter().product())
}

pub fn broadcast_shapes(a: &[usize], b: &[usize]) -> Result<Vec<usize>, Refusal> {
    let (long, short) = if a.len() >= b.len() { (a, b) } else { (b, a) };
    let mut shape = long.to_vec();
    for (size, &other) in shape.iter_mut().rev().zip(short.iter().rev()) {
        ensure!(*size == other || *size == 1 || other == 1, "{a:?} and {b:?} do not broadcast");
        *size = if *size == 1 { other } else { *size };
    }
    elements(&shape)?;
    Ok(shape)
}

impl Array {
    pub fn new(element: Element, shape: Vec<usize>, words: Vec<u64>) -> Array {
        Array { element, shape, words: Rc::new(words), is_weight: false }
    }

    pub fn of_ints(values: impl IntoIterator<Item = i64>) -> Array {
        let words: Vec<u64> = values.into_iter().map(|value| value as u64).collect();
        Array::new(Element::Int, vec![words.len()], words)
    }

    pub fn of_floats(values: impl IntoIterator<Item = f64>) -> Array {
        let words: Vec<u64> = values.into_iter().map(f64::to_bits).collect();
        Array::new(Element::Fix, vec![words.len()], words)
    }

    pub fn into_weight(self) -> Array {
        Array { is_weight: true, ..self }
    }

    /// The shape has as many elements as this array.
    pub fn reshaped(&self, shape: &[usize]) -> Array {
        Array { shape: shape.to_vec(), ..self.clone() }
    }

    pub fn floats(&self) -> impl Iterator<Item = f64> + '_ {
        self.words.iter().map(|&word| match self.element {
            Element::Fix => f64::from_bits(word),
            _ => word as i64 as f64,
        })
    }

    pub fn cast(&self, element: Element) -> Array {
        let words = match (self.element, element) {
            (from, to) if from == to => return self.clone(),
            (_, Element::Fix) => self.floats().map(f64::to_bits).collect(),
            (_, Element::Bit) => self.floats().map(|value| u64::from(value != 0.0)).collect(),
            (Element::Fix, _) => self.floats().map(|value| value as i64 as u64).collect(),
            _ => self.words.to_vec(),
        };
        Array { element, words: Rc::new(words), ..self.clone() }
    }

    /// An array like this one, of the words that `word` gives for each position of `shape`.
    pub fn build(&self, shape: &[usize], word: impl Fn(usize) -> u64) -> Result<Array, Refusal> {
        let count = elements(shape)?;
        ensure!(
            count <= self.words.len().saturating_add(MAX_GROWTH),
            "it would make a constant of {count} elements"
        );
        Ok(Array { words: Rc::new((0..count).map(word).collect()), ..self.reshaped(shape) })
    }

    /// The layout's addresses lie within this array.
    pub fn view(&self, layout: &Layout) -> Result<Array, Refusal> {
        self.build(&layout.shape(), |position| self.words[layout.address(position) as usize])
    }

    /// This array broadcasts to the shape.
    pub fn broadcast(&self, shape: &[usize]) -> Result<Array, Refusal> {
        let mut axes: Vec<Axis> = shape.iter().map(|&size| Axis { size, stride: 0 }).collect();
        let own = Layout::row_major(&self.shape).axes;
        for (axis, own) in axes.iter_mut().rev().zip(own.iter().rev()) {
            axis.stride = if own.size == 1 { 0 } else { own.stride };
        }
        self.view(&Layout { offset: 0, axes })
    }

    /// Picks along an axis by positions in range.
    pub fn take(&self, axis: usize, at: &[usize], shape: &[usize]) -> Result<Array, Refusal> {
        let inner: usize = self.shape[axis + 1..].iter().product();
        self.build(shape, |position| {
            let (outer, pick) = (position / inner / at.len(), at[position / inner % at.len()]);
            self.words[(outer * self.shape[axis] + pick) * inner + position % inner]
        })
    }

    /// The parts agree in all but this axis, and together have the shape.
    pub fn concat(parts: &[Array], axis: usize, shape: &[usize]) -> Result<Array, Refusal> {
        let (count, rows) = (elements(shape)?, shape[..axis].iter().product());
        let largest = parts.iter().map(|part| part.words.len()).max().unwrap_or(0);
        ensure!(count <= 4 * largest + MAX_GROWTH, "it would make a constant of {count} elements");
        let mut words = Vec::with_capacity(count);
        for row in 0..if count == 0 { 0 } else { rows } {
            for part in parts {
                let width = part.words.len() / rows;
                words.extend(&part.words[row * width..][..width]);
            }
        }
        let is_weight = parts.iter().any(|part| part.is_weight);
        Ok(Array { is_weight, ..Array::new(parts[0].element, shape.to_vec(), words) })
    }
}
