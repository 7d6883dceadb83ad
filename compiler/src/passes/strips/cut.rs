//! Rewrites a program as a loop over the strips of its batch.

use rustc_hash::FxHashMap;
use tetrad_bytecode::Layout;

use super::batch::{Batch, Role};
use crate::ir::{BinaryOp, Builder, Elem, Node, Op, Program, Value};
use crate::passes::rows::Rows;

/// How far back a strip redoes the light work before the loop.
const REDONE_DEPTH: u32 = 32;

impl Batch<'_> {
    /// The program, with a loop that takes `strip` rows at a time.
    pub fn in_strips_of(&self, strip: usize) -> Program {
        let Rows { program, count, .. } = self.rows;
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

        let counter = builder.node(Op::Loop((count / strip) as u64), vec![], Elem::Int, vec![]);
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

        let rest = count % strip;
        if rest > 0 {
            let start = builder.splat((count - rest) as i64, Elem::Int, vec![]);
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
        let program = self.rows.program;
        for value in program.values().filter(|&value| self.role(value) == role) {
            let mut node = program[value].clone();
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
    /// This strip's part of each value, by the pitch at which it was cut.
    cut: FxHashMap<(Value, Option<usize>), Value>,
}

impl Strip<'_> {
    /// Gives `so_far` with this strip's part of each result in it.
    fn build(mut self, results: &[Value], so_far: &[Value]) -> Vec<Value> {
        let (batch, program) = (self.batch, self.batch.rows.program);
        for value in program.values() {
            let part = match (batch.role(value), batch.pitch(value)) {
                (Role::Rows, Some(pitch)) => {
                    self.node(value, pitch, REDONE_DEPTH).expect("it keeps rows apart")
                }
                (Role::Total, _) => {
                    let terms = program[value].args[0];
                    let args = vec![self.cut[&(terms, batch.pitch(terms))]];
                    self.builder.push(Node { args, ..program[value].clone() })
                }
                _ => continue,
            };
            self.cut.insert((value, batch.pitch(value)), part);
        }
        let gather = |(&result, &so_far): (&Value, &Value)| {
            let (node, pitch) = (&program[result], batch.pitch(result));
            let part = self.cut[&(result, pitch)];
            self.builder.stand_at(node);
            let Some(pitch) = pitch else {
                let add = if node.ty.elem == Elem::Bit { BinaryOp::Xor } else { BinaryOp::Add };
                return self.builder.binary(add, so_far, part);
            };
            let (layout, shift) = self.window(&Layout::row_major(&node.ty.shape), pitch);
            let part = self.builder.reshape(part, &layout.shape());
            self.builder.update(so_far, part, layout, shift)
        };
        results.iter().zip(so_far).map(gather).collect()
    }

    /// The same operation on a strip of its arguments, if it keeps these rows apart.
    fn node(&mut self, value: Value, pitch: usize, depth: u32) -> Option<Value> {
        let rows = self.batch.rows;
        let node = &rows.program[value];
        let pitches = rows.of_args(node, pitch)?;
        let args = node.args.iter().zip(&pitches).map(|(&arg, pitch)| match *pitch {
            Some(pitch) => self.operand(arg, pitch, depth),
            None => self.renamed[arg.index()],
        });
        let node = Node { args: args.collect(), ..node.clone() };
        let source = pitches.first().copied().flatten();
        let node = rows.on_fewer(node, [Some(pitch), source], self.rows, self.builder);
        Some(self.builder.push(node))
    }

    /// A strip of a value. Linear work that came before the loop is cut too, to keep it small.
    fn operand(&mut self, value: Value, pitch: usize, depth: u32) -> Value {
        if let Some(&part) = self.cut.get(&(value, Some(pitch))) {
            return part;
        }
        let (rows, whole) = (self.batch.rows, self.renamed[value.index()]);
        let node = &rows.program[value];
        let shape = rows.shorten(&node.ty.shape, pitch, self.rows);
        let is_leaf = |&arg: &Value| {
            rows.program[arg].args.len() < 2 || self.cut.contains_key(&(arg, self.batch.pitch(arg)))
        };
        // What is random or costly must not be made a second time.
        let is_cheap = node.op.is_pure() && !super::is_heavy(node);
        let is_redone = depth > 0 && is_cheap && node.args.iter().all(is_leaf);
        let part =
            is_redone.then(|| self.node(value, pitch, depth - 1)).flatten().unwrap_or_else(|| {
                self.builder.stand_at(node);
                let everything = Layout::row_major(&node.ty.shape);
                let (source, layout) = match (&node.op, &node.args[..]) {
                    _ if let Some(word) = self.builder.as_splat(whole) => {
                        return self.builder.splat(word, node.ty.elem, shape);
                    }
                    (Op::View(layout), [source]) => (self.renamed[source.index()], layout),
                    _ => (whole, &everything),
                };
                let (layout, shift) = self.window(layout, pitch);
                let window = self.builder.view(source, layout, shift);
                self.builder.reshape(window, &shape)
            });
        self.cut.insert((value, Some(pitch)), part);
        part
    }

    /// This strip's part of a layout, and its shift.
    fn window(&mut self, layout: &Layout, pitch: usize) -> (Layout, Option<Value>) {
        let rows = self.batch.rows;
        let [first, second] = [0, 1].map(|row| rows.window(layout, pitch, row..row + self.rows));
        let step = second.offset - first.offset;
        (first, (step != 0).then(|| self.builder.scale(self.start, step)))
    }
}
