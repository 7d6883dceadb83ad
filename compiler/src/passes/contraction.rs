//! Sums of products over any axes, and the one matrix product that computes each.

use tetrad_bytecode::{Axis, Layout};

use crate::ir::layouts::compose;
use crate::ir::{Builder, Elem, Node, Op, Value};

/// Two tensors read over common axes, multiplied, and summed over the last of those axes.
#[derive(Clone)]
pub(super) struct Contraction {
    pub factors: [Factor; 2],
    pub elem: Elem,
}

#[derive(Clone)]
pub(super) struct Factor {
    pub value: Value,
    /// Over the axes of the result.
    pub kept: Layout,
    pub summed: Vec<Axis>,
}

impl Contraction {
    /// For an elementwise product or a matrix product, whose arguments have these shapes.
    pub fn of(node: &Node, shapes: [&[usize]; 2]) -> Contraction {
        let factors = [0, 1].map(|side| {
            let mut kept = Layout::row_major(shapes[side]);
            let mut summed = Vec::new();
            if node.op == Op::MatMul {
                // The left lacks the columns, and the right lacks the rows.
                let inner = 2 - side;
                let lacking = Axis { size: node.ty.shape[inner], stride: 0 };
                summed.push(std::mem::replace(&mut kept.axes[inner], lacking));
            }
            Factor { value: node.args[side], kept, summed }
        });
        Contraction { factors, elem: node.ty.elem }
    }

    /// How many products each element of the result adds up.
    pub fn terms(&self) -> usize {
        self.factors[0].summed.iter().map(|axis| axis.size).product()
    }

    pub fn sum(&mut self, axis: usize) {
        for factor in &mut self.factors {
            factor.summed.insert(0, factor.kept.axes.remove(axis));
        }
    }

    pub fn viewed(mut self, layout: &Layout) -> Option<Contraction> {
        for factor in &mut self.factors {
            factor.kept = compose(layout, &factor.kept)?;
        }
        Some(self)
    }

    /// An axis along which one factor does not change joins the other's rows or columns.
    pub fn emit(&self, builder: &mut Builder) -> Value {
        let [(a, left), (b, right)] = self.factors.each_ref().map(|factor| factor.source(builder));
        let shape = self.factors[0].kept.shape();
        let (mut batch, mut rows, mut columns) = (Vec::new(), Vec::new(), Vec::new());
        for axis in 0..shape.len() {
            match (left.axes[axis].stride, right.axes[axis].stride) {
                (_, 0) => rows.push(axis),
                (0, _) => columns.push(axis),
                _ => batch.push(axis),
            }
        }
        let inner: Vec<usize> = (shape.len()..left.axes.len()).collect();
        let size = |group: &Vec<usize>| group.iter().map(|&axis| left.axes[axis].size).product();
        let mut matrix = |x: Value, layout: &Layout, groups: [&Vec<usize>; 3]| {
            let axes = groups.into_iter().flatten().map(|&axis| layout.axes[axis]).collect();
            let ordered = builder.view(x, Layout { offset: layout.offset, axes }, None);
            builder.reshape(ordered, &groups.map(size))
        };
        let args = vec![
            matrix(a, &left, [&batch, &rows, &inner]),
            matrix(b, &right, [&batch, &inner, &columns]),
        ];
        let groups = [&batch, &rows, &columns];
        let product = builder.node(Op::MatMul, args, self.elem, groups.map(size).to_vec());

        let order: Vec<usize> = groups.into_iter().flatten().copied().collect();
        let stored = Layout::row_major(&order.iter().map(|&axis| shape[axis]).collect::<Vec<_>>());
        let mut restored = stored.clone();
        for (&axis, stored) in order.iter().zip(stored.axes) {
            restored.axes[axis] = stored;
        }
        builder.view(product, restored, None)
    }
}

impl Factor {
    /// Looks through views, which shows the axes that are broadcast.
    fn source(&self, builder: &Builder) -> (Value, Layout) {
        let (mut value, mut layout) = (self.value, self.kept.clone());
        layout.axes.extend(&self.summed);
        while let (Op::View(inner), &[source]) = (&builder[value].op, &builder[value].args[..])
            && let Some(composed) = compose(&layout, inner)
        {
            (value, layout) = (source, composed);
        }
        (value, layout)
    }
}
