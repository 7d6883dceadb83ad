//! Cuts the work on a very large batch into strips, which a loop takes one at a time.
//!
//! Temporaries are then small enough to be reused and to stay in the cache, and a run on demand
//! needs bounded memory. The rounds multiply, so the caller sizes a strip for its network.
//!
//! It needs a program without loops whose heavy work all treats the rows of one batch apart.
//! It leaves any other program as it is.

use rustc_hash::FxHashMap;
use tetrad_bytecode::{Axis, Layout};

use crate::ir::{BinaryOp, Builder, Elem, Node, Op, Program, Type, Value, layouts};

/// A batch of fewer strips is left whole.
const FEWEST_STRIPS: usize = 8;

/// `strip` is about the most words that a tensor of one strip should hold.
pub(super) fn run(program: &mut Program, strip: usize) -> bool {
    in_strips(program, strip).map(|cut| *program = cut).is_some()
}

fn in_strips(program: &Program, strip: usize) -> Option<Program> {
    let heaviest = program.nodes.iter().filter(|node| is_heavy(node));
    let heaviest = heaviest.flat_map(|node| node.args.iter().map(|&arg| &program[arg].ty));
    let largest = heaviest.max_by_key(|ty| words(ty))?;
    let strips = words(largest).div_ceil(strip);
    if strips < FEWEST_STRIPS || program.nodes.iter().any(|node| node.op == Op::End) {
        return None;
    }
    // A convolution's matrices have merged the batch with other axes, so the inputs are asked too.
    let shapes = program.inputs.iter().map(|input| &input.shape).chain([&largest.shape]);
    let sizes = shapes.filter_map(|shape| Some(shape[first_axis(shape)?]));
    let mut batches =
        sizes.filter(|&rows| rows >= FEWEST_STRIPS).map(|rows| Batch::new(program, rows));
    let batch = batches.find(|batch| batch.holds_the_work(strip))?;
    let inside = program.values().filter(|&value| batch.role(value) == Role::Rows);
    let widest = inside
        .filter(|&value| !is_read_in_place(program, value))
        .map(|v| words(&program[v].ty))
        .max();
    let strips = widest?.div_ceil(strip).max(strips);
    Some(batch.rewrite(rows_per_strip(batch.rows, strips)))
}

fn is_heavy(node: &Node) -> bool {
    let multiplies = !matches!(node.op, Op::Binary(BinaryOp::Add | BinaryOp::Sub | BinaryOp::Xor));
    let computes = matches!(
        node.op,
        Op::Binary(_)
            | Op::Select
            | Op::Cast
            | Op::Truncate(_)
            | Op::Bits
            | Op::MatMul
            | Op::Circuit(_)
    );
    node.ty.secret && computes && multiplies
}

/// Whether this is a view that repeats elements, which a matrix product reads without a copy.
fn is_read_in_place(program: &Program, value: Value) -> bool {
    let node = &program[value];
    matches!(node.op, Op::View(_)) && program[node.args[0]].ty.elements() < node.ty.elements()
}

fn words(ty: &Type) -> usize {
    if ty.elem == Elem::Bit { ty.elements() / 64 } else { ty.elements() }
}

fn first_axis(shape: &[usize]) -> Option<usize> {
    shape.iter().position(|&size| size > 1)
}

/// Prefers a size that leaves no remainder, and then one that keeps packed bits aligned.
fn rows_per_strip(rows: usize, strips: usize) -> usize {
    let most = rows.div_ceil(strips);
    let mut counts = (strips..=2 * strips).filter(|&count| rows.is_multiple_of(count));
    let aligned = counts.clone().find(|count| (rows / count).is_multiple_of(64));
    match aligned.or_else(|| counts.next().filter(|_| most < 4096)) {
        Some(count) => rows / count,
        None if most >= 64 => most / 64 * 64,
        None => most,
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    /// Needs nothing from the loop.
    Before,
    /// Each row follows from the same rows of its arguments.
    Rows,
    /// A sum over the batch.
    Total,
    After,
}

struct Batch<'a> {
    program: &'a Program,
    rows: usize,
    roles: Vec<Role>,
}

impl<'a> Batch<'a> {
    fn new(program: &'a Program, rows: usize) -> Batch<'a> {
        let mut batch = Batch { program, rows, roles: Vec::new() };
        for node in &program.nodes {
            let has = |role| node.args.iter().any(|&arg| batch.role(arg) == role);
            let (inside, later) = (has(Role::Rows), has(Role::Total) || has(Role::After));
            let wanted = inside || is_heavy(node) || node.op == Op::Random;
            let role = match batch.role_in_loop(node) {
                Some(role) if wanted && !later => role,
                _ if inside || later => Role::After,
                _ => Role::Before,
            };
            batch.roles.push(role);
        }
        batch
    }

    fn role(&self, value: Value) -> Role {
        self.roles[value.index()]
    }

    /// The axis of a shape along which the rows lie.
    fn axis(&self, shape: &[usize]) -> Option<usize> {
        first_axis(shape).filter(|&axis| shape[axis].is_multiple_of(self.rows))
    }

    /// The arguments that are cut into strips. A strip of the node reads the others whole.
    fn cut_args(&self, node: &'a Node) -> &'a [Value] {
        match node.op {
            Op::MatMul if node.ty.shape[0] == 1 && node.ty.shape[1] > 1 => &node.args[..1],
            _ => &node.args,
        }
    }

    fn role_in_loop(&self, node: &'a Node) -> Option<Role> {
        let arg = |position: usize| &self.program[node.args[position]].ty;
        let cut = self.cut_args(node);
        let divisible = cut.iter().all(|&arg| self.axis(&self.program[arg].ty.shape).is_some());
        if !divisible || node.args[cut.len()..].iter().any(|&arg| self.role(arg) != Role::Before) {
            return None;
        }
        if matches!(node.op, Op::Sum(axis) if self.axis(&arg(0).shape) == Some(axis)) {
            return Some(Role::Total);
        }
        let axis = self.axis(&node.ty.shape)?;
        let apart = match &node.op {
            Op::Input(_) | Op::Const(_) | Op::Gather => false,
            Op::View(layout) => self.keeps_rows(layout, axis, arg(0)),
            Op::Update(layout) => self.keeps_rows(layout, self.axis(&arg(1).shape)?, arg(0)),
            &Op::Concat(along) => along > axis,
            Op::MatMul => axis < 2,
            Op::Bits | Op::Circuit(_) => axis + 1 < node.ty.shape.len(),
            _ => true,
        };
        apart.then_some(Role::Rows)
    }

    /// Whether each row of a layout addresses only the same row of the tensor.
    fn keeps_rows(&self, layout: &Layout, axis: usize, tensor: &Type) -> bool {
        let (row, mut first) = (tensor.elements() / self.rows, layout.clone());
        first.axes[axis].size /= self.rows;
        let (Axis { size, stride }, (low, high)) = (first.axes[axis], layouts::bounds(&first));
        stride * size as i64 == row as i64 && low >= 0 && high < row as i128
    }

    fn holds_the_work(&self, strip: usize) -> bool {
        let small = |&arg: &Value| words(&self.program[arg].ty) <= strip;
        let inside = |value: Value| self.role(value) == Role::Rows;
        let mut heavy = self.program.values().filter(|&value| is_heavy(&self.program[value]));
        heavy.all(|value| inside(value) || self.program[value].args.iter().all(small))
    }

    fn rewrite(&self, strip: usize) -> Program {
        let program = self.program;
        let mut builder = Builder::new(Program { nodes: Vec::new(), ..program.clone() });
        let mut renamed = vec![Value(u32::MAX); program.nodes.len()];
        self.copy(&mut builder, &mut renamed, Role::Before);

        let after = program.values().filter(|&value| self.role(value) == Role::After);
        let mut results: Vec<Value> = after.flat_map(|value| program[value].args.clone()).collect();
        results.extend(program.outputs.iter().map(|output| output.value));
        results.retain(|&value| matches!(self.role(value), Role::Rows | Role::Total));
        results.sort();
        results.dedup();
        let like = |builder: &mut Builder, op: Op, args: Vec<Value>, result: Value| {
            builder.program.push(Node { op, args, ..program[result].clone() })
        };
        let zeros = results.iter().map(|&result| {
            builder.stand_at(&program[result]);
            builder.splat(0, program[result].ty.elem, program[result].ty.shape.clone())
        });
        let zeros: Vec<Value> = zeros.collect();

        let counter = builder.node(Op::Loop((self.rows / strip) as u64), vec![], Elem::Int, vec![]);
        let carry = |(&zero, &result)| like(&mut builder, Op::Carry, vec![zero], result);
        let carries: Vec<Value> = zeros.iter().zip(&results).map(carry).collect();
        let start = builder.scale(counter, strip as i64);
        let step = Strip {
            batch: self,
            builder: &mut builder,
            renamed: &renamed,
            start,
            rows: strip,
            cut: FxHashMap::default(),
        };
        let nexts = step.build(&results, &carries);
        let next = |i: usize| like(&mut builder, Op::Next, vec![carries[i], nexts[i]], results[i]);
        let mut finals: Vec<Value> = (0..results.len()).map(next).collect();
        builder.node(Op::End, vec![], Elem::Int, vec![]);

        let rest = self.rows % strip;
        if rest > 0 {
            let start = builder.splat((self.rows - rest) as i64, Elem::Int, vec![]);
            let last = Strip {
                batch: self,
                builder: &mut builder,
                renamed: &renamed,
                start,
                rows: rest,
                cut: FxHashMap::default(),
            };
            finals = last.build(&results, &finals);
        }
        results.iter().zip(finals).for_each(|(result, value)| renamed[result.index()] = value);
        self.copy(&mut builder, &mut renamed, Role::After);
        let mut program = builder.program;
        program.outputs.iter_mut().for_each(|output| output.value = renamed[output.value.index()]);
        program
    }

    fn copy(&self, builder: &mut Builder, renamed: &mut [Value], role: Role) {
        for value in self.program.values().filter(|&value| self.role(value) == role) {
            let mut node = self.program[value].clone();
            node.args.iter_mut().for_each(|arg| *arg = renamed[arg.index()]);
            renamed[value.index()] = builder.push(node);
        }
    }
}

/// The work on `rows` rows from `start`.
struct Strip<'a> {
    batch: &'a Batch<'a>,
    builder: &'a mut Builder,
    renamed: &'a [Value],
    start: Value,
    rows: usize,
    cut: FxHashMap<Value, Value>,
}

impl Strip<'_> {
    /// Gives `so_far` with this strip's part of each result in it.
    fn build(mut self, results: &[Value], so_far: &[Value]) -> Vec<Value> {
        let Batch { program, .. } = self.batch;
        for value in
            program.values().filter(|&v| matches!(self.batch.role(v), Role::Rows | Role::Total))
        {
            let part = self.node(value);
            self.cut.insert(value, part);
        }
        let gather = |(result, &so_far): (&Value, &Value)| {
            let (node, part) = (&program[*result], self.cut[result]);
            self.builder.stand_at(node);
            if self.batch.role(*result) == Role::Total {
                let add = if node.ty.elem == Elem::Bit { BinaryOp::Xor } else { BinaryOp::Add };
                return self.builder.binary(add, so_far, part);
            }
            let (layout, shift) = self.window(&Layout::row_major(&node.ty.shape));
            self.builder.update(so_far, part, layout, Some(shift))
        };
        results.iter().zip(so_far).map(gather).collect()
    }

    fn node(&mut self, value: Value) -> Value {
        let batch = self.batch;
        let original = &batch.program[value];
        let mut node = original.clone();
        let cut = batch.cut_args(original).len();
        for (position, arg) in node.args.iter_mut().enumerate() {
            *arg = if position < cut { self.operand(*arg) } else { self.renamed[arg.index()] };
        }
        if batch.role(value) != Role::Total {
            node.ty.shape = self.shorten(&Layout::row_major(&node.ty.shape)).shape();
        }
        if let Op::View(layout) | Op::Update(layout) = &mut node.op {
            *layout = self.shorten(layout);
        }
        self.builder.push(node)
    }

    /// A strip of a value. Linear work that came before the loop is cut too, to keep it small.
    fn operand(&mut self, value: Value) -> Value {
        if let Some(&part) = self.cut.get(&value) {
            return part;
        }
        let (batch, whole) = (self.batch, self.renamed[value.index()]);
        let node = &batch.program[value];
        self.builder.stand_at(node);
        let everything = Layout::row_major(&node.ty.shape);
        let is_leaf =
            |&arg: &Value| batch.program[arg].args.len() < 2 || self.cut.contains_key(&arg);
        let part = match (&node.op, self.builder.as_splat(whole)) {
            (_, Some(word)) => {
                let shape = self.shorten(&everything).shape();
                self.builder.splat(word, node.ty.elem, shape)
            }
            _ if node.args.iter().all(is_leaf) && batch.role_in_loop(node) == Some(Role::Rows) => {
                self.node(value)
            }
            (Op::View(layout), _) if node.args.len() == 1 => {
                self.view(self.renamed[node.args[0].index()], layout)
            }
            _ => self.view(whole, &everything),
        };
        self.cut.insert(value, part);
        part
    }

    fn view(&mut self, source: Value, layout: &Layout) -> Value {
        let (layout, shift) = self.window(layout);
        let moves = self.builder.as_splat(shift) != Some(0);
        self.builder.view(source, layout, moves.then_some(shift))
    }

    fn shorten(&self, layout: &Layout) -> Layout {
        let mut layout = layout.clone();
        let axis =
            layout.axes.iter_mut().find(|axis| axis.size > 1).expect("the batch has an axis");
        axis.size = axis.size / self.batch.rows * self.rows;
        layout
    }

    /// This strip's part of a layout, and its shift.
    fn window(&mut self, layout: &Layout) -> (Layout, Value) {
        let axis = layout.axes.iter().find(|axis| axis.size > 1).expect("the batch has an axis");
        let row = axis.stride * (axis.size / self.batch.rows) as i64;
        let shift = match row {
            0 => self.builder.splat(0, Elem::Int, vec![]),
            _ => self.builder.scale(self.start, row),
        };
        (self.shorten(layout), shift)
    }
}

#[cfg(test)]
mod tests {
    use crate::check::{self, NoFiles};
    use crate::ir::{Op, interpret};
    use crate::passes::{PassSet, optimise};

    /// Whether the program was cut. Either way it must give what it gave before.
    fn is_cut(body: &str, rows: usize) -> bool {
        let source = format!(
            "input x: int[{rows}, 6] from p1; input w: int[6, 3] from p2; input b: int[3] from p2; {body}"
        );
        let program = check::check("t", &source, &NoFiles, &Default::default()).unwrap().program;
        let values = |count| (0..count as i64).map(|i| i * 7919 % 101 - 50).collect();
        let inputs: Vec<Vec<i64>> = program.inputs.iter().map(|it| values(it.elements())).collect();
        let cut =
            optimise(program.clone(), &PassSet { strip_words: Some(24), ..PassSet::default() });
        let outputs = [&program, &cut].map(|it| interpret(it, &inputs).unwrap().outputs);
        assert_eq!(outputs[0], outputs[1], "{body}");
        cut.nodes.iter().any(|node| node.op == Op::End)
    }

    #[test]
    fn independent_rows_are_cut_with_or_without_a_remainder() {
        for body in [
            "output y = argmax(relu(x @ w + b)) to all;",
            "output y = (x + 1) * (x - 2) to all; output z = x[.., 1] < x[.., 4] to all;",
            "output y = sum(relu(x), axis = 0) * 3 to all;",
            "let mut y = relu(x); y[.., 2] = y[.., 0] * b[1]; output z = y[3..5] to all;",
            "output y = from_bits(bits(x)[..., 0..5] & bits(x)[..., 1..6]) to all;",
        ] {
            assert!(is_cut(body, 64) && is_cut(body, 67), "{body}");
        }
    }

    #[test]
    fn rows_that_meet_or_are_few_stay_whole() {
        assert!(!is_cut("let y = relu(x); output z = y * y[.. by -1] to all;", 64));
        assert!(!is_cut("output z = transpose(x) @ relu(x) to all;", 64));
        assert!(!is_cut("output z = relu(x) to all;", 16));
    }
}
