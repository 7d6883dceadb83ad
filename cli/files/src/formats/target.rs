//! The tensor that a file has to fill.

use std::cell::Cell;

use tetrad_bytecode::{Element, InputSpec};

use super::memory;
use super::number::Encoder;
use crate::error::{Error, Result};
use crate::wording::count;

pub struct Target<'a> {
    pub spec: &'a InputSpec,
    pub encoder: Encoder,
    /// If given, any shape fits, and is noted here. An array's values are then left unread.
    pub found: Option<&'a Cell<Vec<usize>>>,
}

impl Target<'_> {
    /// Room for every element, all zero and not yet touched.
    pub fn allocate(&self) -> Result<Vec<u64>> {
        memory::zeroed_words(self.spec.elements()).ok_or_else(|| {
            Error::new(format!("there is not enough memory for {}", self.type_name()))
        })
    }

    pub fn type_name(&self) -> String {
        type_name(self.spec.element, &self.spec.shape)
    }

    /// Data fits if merging neighbouring axes of one shape gives the other. So flat data always
    /// fits, and a transposed matrix, which would be read in the wrong order, never does.
    pub fn check_shape(&self, shape: &[usize]) -> Result<()> {
        if let Some(found) = self.found {
            found.set(shape.to_vec());
            return if shape.contains(&0) { Err(Error::new("it holds no values")) } else { Ok(()) };
        }
        let needed = self.spec.elements();
        let found = shape.iter().fold(1usize, |product, &axis| product.saturating_mul(axis));
        let sides = || shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" x ");
        if found != needed {
            let layout = if shape.len() > 1 { format!(" ({})", sides()) } else { String::new() };
            return Err(Error::new(format!(
                "found {}{layout}, but {} needs {needed}",
                count(found, "value"),
                self.type_name()
            )));
        }
        if merges(shape, &self.spec.shape) || merges(&self.spec.shape, shape) {
            return Ok(());
        }
        let error = Error::new(format!("the shape {} does not fit {}", sides(), self.type_name()));
        Err(if shape.iter().rev().eq(&self.spec.shape) {
            error.hint("transpose the data, or declare it as it is and call `transpose`")
        } else {
            error.hint("reshape the data, or save it flat, in row-major order")
        })
    }
}

fn merges(coarse: &[usize], fine: &[usize]) -> bool {
    let products = |shape: &[usize]| -> Vec<usize> {
        (0..=shape.len()).map(|axes| shape[..axes].iter().product()).collect()
    };
    let fine = products(fine);
    products(coarse).iter().all(|product| fine.contains(product))
}

/// A tensor's type as the language writes it, such as `fix[2, 3]`.
pub fn type_name(element: Element, shape: &[usize]) -> String {
    let element = match element {
        Element::Int => "int",
        Element::Fix => "fix",
        Element::Bit => "bit",
    };
    if shape.is_empty() { element.to_owned() } else { format!("{element}{shape:?}") }
}

/// Places an error at an element of an array. Indices count from 0, and rows and columns from 1.
pub fn at_index(error: Error, index: &[usize]) -> Error {
    match index {
        [] => error,
        [row, column] => {
            error.at(format!("element {index:?} (row {}, column {})", row + 1, column + 1))
        }
        _ => error.at(format!("element {index:?}")),
    }
}
