//! Builds the IR from operations on tensors, and knows no syntax tree.
//!
//! Each operation checks its operands, folds if they are all known, and emits nodes otherwise.

mod bounds;
mod choices;
mod convert;
mod gather;
mod layout;
mod magnitude;
mod operators;
mod origin;
mod products;
mod rows;
mod scaling;
mod select;
mod tensor;
mod words;

pub use choices::{Choice, How, chosen_args};
pub use layout::broadcast_shapes;
pub use scaling::Form;
pub use tensor::{Content, Tensor, word};

use super::Result;
use super::limits::{MAX_ELEMENTS, MAX_NODES, MAX_RANK, MAX_WORK};
use crate::diagnostic::{Fault, FaultKind, MAX_FAULTS, library_index};
use crate::ir::{BinaryOp, Data, Elem, Node, Op, Program, Span, Type, Value, World};

/// The weight of a loop, or of a node that the back end turns into a large circuit or product.
pub const HEAVY: u64 = 1 << 17;
/// The weight of any other node on words. One on bits weighs 1.
const WORD: u64 = 32;

pub struct Graph {
    pub program: Program,
    /// One for each node.
    facts: Vec<bounds::Fact>,
    /// For each node: whether it is public, and is known to follow from an opening.
    revealed: Vec<bool>,
    pub world: World,
    /// The expression that faults point at.
    pub here: Span,
    /// The user's expression, which nodes carry.
    pub site: Span,
    pub work: u64,
    /// The total weight of the nodes, by which loops choose whether to unroll.
    pub weight: u64,
    pub warnings: Vec<Fault>,
}

/// A state of the graph to go back to.
#[derive(Clone, Copy)]
pub struct Mark {
    nodes: usize,
    pub weight: u64,
}

impl Graph {
    pub fn new(frac_bits: u32) -> Graph {
        Graph {
            program: Program { frac_bits, ..Program::default() },
            facts: Vec::new(),
            revealed: Vec::new(),
            world: World::Any,
            here: Span::default(),
            site: Span::default(),
            work: 0,
            weight: 0,
            warnings: Vec::new(),
        }
    }

    pub fn frac_bits(&self) -> u32 {
        self.program.frac_bits
    }

    pub fn mark(&self) -> Mark {
        Mark { nodes: self.program.nodes.len(), weight: self.weight }
    }

    pub fn rewind(&mut self, mark: Mark) {
        self.program.nodes.truncate(mark.nodes);
        self.facts.truncate(mark.nodes);
        self.revealed.truncate(mark.nodes);
        self.weight = mark.weight;
    }

    pub fn fault(&self, title: impl Into<String>, label: impl Into<String>) -> Box<Fault> {
        Fault::new(title, self.here, label)
    }

    pub fn warn(&mut self, fault: Box<Fault>) {
        let is_new = self.warnings.iter().all(|warning| warning.span != fault.span);
        if is_new && library_index(fault.span.file).is_none() && self.warnings.len() < MAX_FAULTS {
            self.warnings.push(*fault.kind(FaultKind::Warning));
        }
    }

    #[inline]
    pub fn charge(&mut self, work: usize) -> Result<()> {
        self.work += work as u64;
        if self.work > MAX_WORK { Err(self.too_much_work()) } else { Ok(()) }
    }

    pub fn charge_words(&mut self, words: usize) -> Result<()> {
        self.charge(words / 2)
    }

    #[cold]
    fn too_much_work(&self) -> Box<Fault> {
        self.fault("too much work at compile time", "the limit was reached here")
            .explain(format!(
                "The compiler evaluates at most {MAX_WORK} expressions for a program."
            ))
            .hint("Work on whole tensors, and check that each `while` and each recursion ends.")
            .kind(FaultKind::Exhausted)
    }

    /// Checks a new shape against the limits, and gives its number of elements.
    pub fn admit(&self, shape: &[usize]) -> Result<usize> {
        if shape.len() > MAX_RANK {
            return Err(self
                .fault("too many axes", format!("this would have {}", shape.len()))
                .explain(format!("The limit is {MAX_RANK}."))
                .hint("Merge axes with `reshape`."));
        }
        if shape.iter().fold(1usize, |all, &size| all.saturating_mul(size.max(1))) > MAX_ELEMENTS {
            return Err(self
                .fault("tensor too large", format!("its shape would be {shape:?}"))
                .explain(format!("The limit is 2^{} elements.", MAX_ELEMENTS.ilog2()))
                .hint("Work through the data in batches, with a `for` loop."));
        }
        Ok(shape.iter().product())
    }

    pub fn push(&mut self, op: Op, args: Vec<Value>, ty: Type) -> Result<Value> {
        if self.program.nodes.len() >= MAX_NODES {
            return Err(self
                .fault("program too large", "the limit was reached here")
                .explain(format!("Inlined and unrolled, it has over {MAX_NODES} operations."))
                .hint("One operation covers a whole tensor. Use those in place of loops over elements.")
                .kind(FaultKind::Exhausted));
        }
        self.charge(args.len())?;
        let node = Node { op, args, ty, world: self.world, span: self.site };
        self.weight += self.weigh(&node);
        let fact = self.infer(&node)?;
        self.facts.push(fact);
        let follows = !node.ty.secret && node.args.iter().any(|arg| self.revealed[arg.index()]);
        self.revealed.push(follows || matches!(node.op, Op::Reveal(_)));
        Ok(self.program.push(node))
    }

    fn weigh(&self, node: &Node) -> u64 {
        use BinaryOp::*;
        let garbled = self.world == World::Garbled;
        match node.op {
            Op::Loop(_) | Op::MatMul | Op::Circuit(_) | Op::Precedes => HEAVY,
            Op::Const(_) => 0,
            Op::Binary(Div | Rem) if node.ty.secret => HEAVY,
            // A garbled block is one circuit only as far as its loops are unrolled.
            Op::Binary(Less | Equal) if node.ty.secret && garbled => HEAVY / 256,
            Op::Binary(Less | Equal) if node.ty.secret => HEAVY,
            Op::Binary(Shl | Shr) if self.program[node.args[1]].ty.secret => HEAVY,
            _ if node.ty.elem == Elem::Bit => 1,
            _ => WORD,
        }
    }

    /// The node that holds a tensor, which is not empty.
    pub fn value(&mut self, tensor: &Tensor) -> Result<Value> {
        match &tensor.content {
            Content::Node(value) => Ok(*value),
            Content::Known(data) => self.push(Op::Const(data.clone()), vec![], tensor.ty()),
        }
    }

    pub fn tensor(&self, value: Value) -> Tensor {
        let node = &self.program[value];
        let Type { elem, shape, secret } = node.ty.clone();
        Tensor { elem, shape, secret, content: Content::Node(value) }
    }

    /// Whether `x` is sure to follow from a `reveal`. Through a loop's variable, others may too.
    pub fn is_revealed(&self, x: &Tensor) -> bool {
        x.node().is_some_and(|value| self.revealed[value.index()])
    }

    /// Makes a table a node, so that what is derived from it stays out of the bytecode.
    pub fn unfolded(&mut self, tensor: &Tensor) -> Result<Tensor> {
        match tensor.known() {
            Some(Data::Full(_)) => self.value(tensor).map(|value| self.tensor(value)),
            _ => Ok(tensor.clone()),
        }
    }

    pub fn emit(
        &mut self,
        op: Op,
        args: &[&Tensor],
        elem: Elem,
        shape: Vec<usize>,
    ) -> Result<Tensor> {
        if self.admit(&shape)? == 0 {
            return Ok(Tensor::zeros(elem, shape));
        }
        let secret = match op {
            Op::Input(_) => true,
            Op::Reveal(_) => false,
            _ => op.is_fresh() || args.iter().any(|arg| arg.secret),
        };
        let args = args.iter().map(|arg| self.value(arg)).collect::<Result<_>>()?;
        let value = self.push(op, args, Type { elem, shape: shape.clone(), secret })?;
        Ok(Tensor { elem, shape, secret, content: Content::Node(value) })
    }

    /// Broadcasts the arguments, and then folds or emits.
    pub fn elementwise<const N: usize>(
        &mut self,
        op: Op,
        elem: Elem,
        args: [&Tensor; N],
        fold: impl Fn([u64; N]) -> u64,
    ) -> Result<Tensor> {
        if args.iter().any(|arg| arg.shape != args[0].shape) {
            let spread = self.broadcast_together(&args)?;
            return self.elementwise(op, elem, std::array::from_fn(|i| &spread[i]), fold);
        }
        let shape = args[0].shape.clone();
        if args[0].is_empty() || args.iter().any(|arg| arg.known().is_none()) {
            return self.emit(op, &args, elem, shape);
        }
        let stored = args.map(Tensor::stored);
        let at = |position: usize| fold(stored.map(|words| words[position.min(words.len() - 1)]));
        let result = match stored.iter().map(|words| words.len()).max() {
            Some(count @ 2..) => {
                self.charge_words(count)?;
                Tensor::of_words(elem, shape, (0..count).map(at).collect())
            }
            _ => Tensor::splat(elem, shape, at(0)),
        };
        self.finite(result)
    }

    pub fn finite(&self, tensor: Tensor) -> Result<Tensor> {
        let is_finite = |word: &u64| f64::from_bits(*word).is_finite();
        if tensor.elem == Elem::Real && !tensor.stored().iter().all(is_finite) {
            return Err(self
                .fault("constant is not a finite number", "this overflows or is undefined")
                .hint("Constants are computed as 64-bit floats. Check the operands."));
        }
        Ok(tensor)
    }
}
