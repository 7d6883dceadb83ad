//! Types of IR values.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Elem {
    Int,
    /// An integer that stands for itself over `2^frac_bits`.
    Fix,
    Bit,
    /// A public `fix` of the source that is not rounded yet: an `f64`. Never secret.
    Real,
}

/// Elements are in row-major order, and no axis is empty.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Type {
    pub elem: Elem,
    pub shape: Vec<usize>,
    /// A public value is a constant, or follows from loop counters and revealed values.
    pub secret: bool,
}

impl Type {
    pub fn elements(&self) -> usize {
        self.shape.iter().product()
    }
}
