//! Moving rows by positions that are known only when the program runs.

use super::{Graph, Result, Tensor, word};
use crate::ir::{Node, Op, Type, evaluate};

/// A larger result is left to the run, so that it does not fill the bytecode.
const MOST_FOLDED: usize = 4096;

impl Graph {
    /// The rows of `x` at a vector of positions, and zeros for those out of range.
    pub fn take(&mut self, x: &Tensor, positions: &Tensor) -> Result<Tensor> {
        let shape = [&positions.shape, &x.shape[1..]].concat();
        if x.is_empty() {
            return Ok(Tensor::zeros(x.elem, shape));
        }
        self.on_rows(Op::Take, &[x, positions], shape)
    }

    /// An operation with the element type of its first argument, which folds if it is small.
    pub fn on_rows(&mut self, op: Op, args: &[&Tensor], shape: Vec<usize>) -> Result<Tensor> {
        let (elem, elements) = (args[0].elem, self.admit(&shape)?);
        if elements == 0 || args[0].is_empty() {
            return Ok(Tensor::zeros(elem, shape));
        }
        let words = |x: &&Tensor| {
            let data = x.known().filter(|_| x.elements().max(elements) <= MOST_FOLDED)?;
            Some((0..x.elements()).map(|at| word(data, at) as i64).collect::<Vec<_>>())
        };
        let ty = Type { elem, shape: shape.clone(), secret: false };
        let node = Node { op, args: Vec::new(), ty, world: self.world, span: self.site };
        let known: Option<Vec<_>> = args.iter().map(words).collect();
        match known.and_then(|known| evaluate(&self.program, &node, known)) {
            Some(words) => {
                self.charge_words(elements)?;
                Ok(Tensor::of_words(elem, shape, words.into_iter().map(|it| it as u64).collect()))
            }
            None => self.emit(node.op, args, elem, shape),
        }
    }

    /// `x` if the public scalar `bit` is set, and zeros otherwise.
    pub fn or_zeros(&mut self, bit: &Tensor, x: &Tensor) -> Result<Tensor> {
        if bit.scalar() == Some(1) {
            return Ok(x.clone());
        }
        self.select(bit, x, &Tensor::zeros(x.elem, vec![]))
    }
}
