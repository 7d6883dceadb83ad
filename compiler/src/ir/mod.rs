//! The tensor IR: typed SSA over whole tensors, with loops kept as loops.
//!
//! A program is a flat list of nodes, each after its arguments. A loop is the stretch
//! `Loop, Carry.., body.., Next.., End`, so a pass is one walk over the list.

mod builder;
mod circuit;
mod confine;
mod interpret;
pub(crate) mod layouts;
mod liveness;
mod op;
mod print;
mod types;
mod verify;

use std::sync::Arc;

use tetrad_bytecode::{Element, Endpoint, InputSpec, Interface, OutputSpec, Security};

pub(crate) use builder::Builder;
pub use circuit::{Circuit, Gate};
pub(crate) use confine::Confinement;
pub(crate) use interpret::{LIMIT, evaluate};
pub use interpret::{Outcome, Rounding, Settings, Trap, interpret, interpret_with};
pub use op::{BinaryOp, Data, Estimate, Op};
pub use types::{Elem, Type};
pub use verify::{Invalid, verify};

/// The earlier name of [`Trap`].
#[deprecated = "use `Trap`"]
pub type Fault = Trap;

/// A node, and the tensor that it defines.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Value(pub u32);

impl Value {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Bytes `start..end` of one source file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    pub file: u32,
    pub start: u32,
    pub end: u32,
}

/// Where an operation runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum World {
    /// No block pins it, so the compiler chooses.
    #[default]
    Any,
    Arith,
    Bool,
    Garbled,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    pub op: Op,
    pub args: Vec<Value>,
    pub ty: Type,
    /// The innermost block around it.
    pub world: World,
    /// The user's expression. Inside the library, that is the call that led there.
    pub span: Span,
}

impl Node {
    /// Whether the program says that the servers see it, so that it runs even if nothing uses it.
    pub(crate) fn is_observed(&self) -> bool {
        matches!(self.op, Op::Reveal(Some(_)))
    }

    pub(crate) fn needs_checkpoint(&self) -> bool {
        matches!(self.op, Op::Reveal(_)) || self.stop().is_some()
    }

    /// The bit on which an `End` leaves its loop early.
    pub(crate) fn stop(&self) -> Option<Value> {
        self.args.first().copied().filter(|_| self.op == Op::End)
    }

    /// Its secrecy, given whether an argument is secret.
    pub(crate) fn is_secret(&self, from_secret: bool) -> bool {
        match self.op {
            Op::Input(_) | Op::Carry => self.ty.secret,
            Op::Reveal(_) => false,
            _ => self.op.is_fresh() || from_secret,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Output {
    pub name: String,
    /// An `int`, `fix` or `bit` tensor, secret or public.
    pub value: Value,
    pub to: Vec<Endpoint>,
    pub span: Span,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Program {
    pub frac_bits: u32,
    /// Names of the clients, which [`Endpoint::Client`] indexes.
    pub clients: Vec<String>,
    pub inputs: Vec<InputSpec>,
    pub nodes: Vec<Node>,
    pub outputs: Vec<Output>,
    pub circuits: Vec<Arc<Circuit>>,
}

impl Program {
    pub fn push(&mut self, node: Node) -> Value {
        self.nodes.push(node);
        Value(self.nodes.len() as u32 - 1)
    }

    /// What the program takes and gives.
    pub fn interface(&self, security: Security) -> Interface {
        let output = |output: &Output| {
            let ty = &self[output.value].ty;
            let element = match ty.elem {
                Elem::Int => Element::Int,
                Elem::Fix | Elem::Real => Element::Fix,
                Elem::Bit => Element::Bit,
            };
            let (name, to) = (output.name.clone(), output.to.clone());
            OutputSpec { name, element, shape: ty.shape.clone(), to }
        };
        Interface {
            security,
            frac_bits: self.frac_bits,
            clients: self.clients.clone(),
            inputs: self.inputs.clone(),
            outputs: self.outputs.iter().map(output).collect(),
        }
    }

    pub fn values(&self) -> impl DoubleEndedIterator<Item = Value> + use<> {
        (0..self.nodes.len() as u32).map(Value)
    }

    /// Every loop, in the order of their ends.
    pub(crate) fn loops(&self) -> Vec<Extent> {
        let (mut open, mut loops) = (Vec::new(), Vec::new());
        for value in self.values() {
            match (&self[value].op, open.last_mut()) {
                (&Op::Loop(count), _) => {
                    open.push(Extent { head: value, end: value, carries: 0, count });
                }
                (Op::Carry, Some(innermost)) => innermost.carries += 1,
                (Op::End, _) => loops.extend(open.pop().map(|open| Extent { end: value, ..open })),
                _ => {}
            }
        }
        loops
    }
}

/// Where a loop lies in its program.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extent {
    pub head: Value,
    pub end: Value,
    pub carries: u32,
    pub count: u64,
}

impl Extent {
    /// Each `Carry` with its `Next`.
    pub fn variables(self) -> impl Iterator<Item = (Value, Value)> {
        let (first_carry, first_next) = (self.head.0 + 1, self.end.0 - self.carries);
        (0..self.carries).map(move |k| (Value(first_carry + k), Value(first_next + k)))
    }

    /// The nodes between the last `Carry` and the first `Next`.
    pub fn body(self) -> impl Iterator<Item = Value> {
        (self.head.0 + 1 + self.carries..self.end.0 - self.carries).map(Value)
    }
}

impl std::ops::Index<Value> for Program {
    type Output = Node;

    fn index(&self, value: Value) -> &Node {
        &self.nodes[value.index()]
    }
}
