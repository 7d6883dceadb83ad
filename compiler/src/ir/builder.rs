//! Appends nodes to a program, working out their types.

use tetrad_bytecode::{Axis, Layout};

use super::{BinaryOp, Data, Elem, Node, Op, Program, Span, Type, Value, World};

pub(crate) struct Builder {
    pub program: Program,
    /// Given to each new node.
    pub world: World,
    /// Given to each new node.
    pub span: Span,
}

impl std::ops::Index<Value> for Builder {
    type Output = Node;

    fn index(&self, value: Value) -> &Node {
        &self.program[value]
    }
}

impl Builder {
    pub fn new(program: Program) -> Builder {
        Builder { program, world: World::Any, span: Span::default() }
    }

    /// Makes new nodes stand where this one does.
    pub fn stand_at(&mut self, node: &Node) {
        (self.world, self.span) = (node.world, node.span);
    }

    /// Appends a node as it is, but for a secrecy that follows from its arguments.
    pub fn push(&mut self, mut node: Node) -> Value {
        node.ty.secret = node.is_secret(node.args.iter().any(|&arg| self[arg].ty.secret));
        self.program.push(node)
    }

    pub fn node(&mut self, op: Op, args: Vec<Value>, elem: Elem, shape: Vec<usize>) -> Value {
        let ty = Type { elem, shape, secret: false };
        self.push(Node { op, args, ty, world: self.world, span: self.span })
    }

    pub fn shape(&self, value: Value) -> Vec<usize> {
        self[value].ty.shape.clone()
    }

    pub fn splat(&mut self, word: i64, elem: Elem, shape: Vec<usize>) -> Value {
        self.node(Op::Const(Data::Splat(word as u64)), vec![], elem, shape)
    }

    /// The one word that a constant holds everywhere.
    pub fn as_splat(&self, value: Value) -> Option<i64> {
        match self[value].op {
            Op::Const(Data::Splat(word)) => Some(word as i64),
            _ => None,
        }
    }

    pub fn binary(&mut self, op: BinaryOp, a: Value, b: Value) -> Value {
        let compares = matches!(op, BinaryOp::Less | BinaryOp::Equal);
        let elem = if compares { Elem::Bit } else { self[a].ty.elem };
        self.node(Op::Binary(op), vec![a, b], elem, self.shape(a))
    }

    /// `x` times an integer, exactly.
    pub fn scale(&mut self, x: Value, factor: i64) -> Value {
        if factor == 1 {
            return x;
        }
        let factor = self.splat(factor, Elem::Int, self.shape(x));
        self.binary(BinaryOp::Mul, x, factor)
    }

    /// The sum of those that are there.
    pub fn add_present(&mut self, a: Option<Value>, b: Option<Value>) -> Option<Value> {
        match (a, b) {
            (Some(a), Some(b)) => Some(self.binary(BinaryOp::Add, a, b)),
            _ => a.or(b),
        }
    }

    pub fn select(&mut self, condition: Value, then: Value, otherwise: Value) -> Value {
        let args = vec![condition, then, otherwise];
        self.node(Op::Select, args, self[then].ty.elem, self.shape(then))
    }

    pub fn sum(&mut self, x: Value, axis: usize) -> Value {
        let mut shape = self.shape(x);
        shape.remove(axis);
        self.node(Op::Sum(axis), vec![x], self[x].ty.elem, shape)
    }

    /// `x` itself, if the view would change nothing.
    pub fn view(&mut self, x: Value, layout: Layout, shift: Option<Value>) -> Value {
        let (ty, shape) = (&self[x].ty, layout.shape());
        if shape == ty.shape && shift.is_none() && layout.is_identity(ty.elements()) {
            return x;
        }
        self.node(Op::View(layout), [x].into_iter().chain(shift).collect(), ty.elem, shape)
    }

    pub fn reshape(&mut self, x: Value, shape: &[usize]) -> Value {
        self.view(x, Layout::row_major(shape), None)
    }

    /// `x`, `count` times along a new first axis.
    pub fn repeat(&mut self, x: Value, count: usize) -> Value {
        let mut layout = Layout::row_major(&self[x].ty.shape);
        layout.axes.insert(0, Axis { size: count, stride: 0 });
        self.view(x, layout, None)
    }

    pub fn update(&mut self, x: Value, new: Value, layout: Layout, shift: Option<Value>) -> Value {
        let args = [x, new].into_iter().chain(shift).collect();
        self.node(Op::Update(layout), args, self[x].ty.elem, self.shape(x))
    }

    pub fn concat(&mut self, parts: Vec<Value>, axis: usize) -> Value {
        let (elem, mut shape) = (self[parts[0]].ty.elem, self.shape(parts[0]));
        shape[axis] = parts.iter().map(|&part| self[part].ty.shape[axis]).sum();
        self.node(Op::Concat(axis), parts, elem, shape)
    }
}
