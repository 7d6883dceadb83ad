//! Sums of batched matrix products over Z_2^64, read straight from strided operands.
//!
//! One factor is packed into panels that vectors run along. The other is read in place, one word
//! at a time, so a convolution's windows are never copied. Thin products pack nothing.

mod block;
mod tile;

use std::ops::Range;

use tetrad_bytecode::{Axis, Matrix, Product, Slot};

pub(crate) use self::block::Workspace;
use self::block::{Output, PANEL_COLUMNS, Task};
use self::tile::TILE_COLUMNS;
use super::isa::Isa;
use super::strided::Walk;
use crate::kernels::threads::Threads;

/// Cycles of work in one step, between which the caller can yield.
const STEP_CYCLES: usize = 3 << 20;

/// How to compute one `MatMul`. Rows and columns are those of the result, or of its transpose.
pub(crate) struct Blocking {
    /// Batch, rows and columns.
    shape: [usize; 3],
    /// How far apart the result's batches, rows and columns lie.
    strides: [usize; 3],
    terms: Vec<[Factor; 2]>,
    packs: bool,
    cycles: f64,
}

struct Factor {
    slot: Slot,
    offset: i64,
    batch: Walk,
    /// The rows of a left factor, or the columns of a right one.
    outer: Walk,
    inner: Walk,
    /// For each element, were this the packed factor.
    packing_cycles: f64,
}

impl Factor {
    fn new(matrix: &Matrix, outer: &[Axis], inner: &[Axis]) -> Factor {
        let packing_cycles = match outer.iter().rfind(|axis| axis.size > 1) {
            Some(&Axis { size, stride: 1 }) => 3.0 / size.clamp(2, 8) as f64,
            _ => 1.5,
        };
        let [batch, outer, inner] = [&matrix.batch[..], outer, inner].map(Walk::new);
        Factor { slot: matrix.slot, offset: matrix.offset, batch, outer, inner, packing_cycles }
    }

    fn fits(&self, len: usize) -> bool {
        let spans = [&self.batch, &self.outer, &self.inner].map(Walk::span);
        let low: i128 = spans.iter().map(|span| i128::from(span.0)).sum();
        let high: i128 = spans.iter().map(|span| i128::from(span.1)).sum();
        i128::from(self.offset) + low >= 0 && i128::from(self.offset) + high < len as i128
    }
}

impl Blocking {
    /// For validated products.
    pub fn new(products: &[Product]) -> Blocking {
        let factors = |Product { left, right }: &Product| {
            let left = Factor::new(left, &left.rows, &left.columns);
            [left, Factor::new(right, &right.columns, &right.rows)]
        };
        let mut terms: Vec<[Factor; 2]> = products.iter().map(factors).collect();
        let shape = |[a, b]: &[Factor; 2]| [a.batch.len(), a.outer.len(), b.outer.len()];
        let [batch, rows, columns] = shape(&terms[0]);
        terms.retain(|term| term[0].inner.len() > 0 && !shape(term).contains(&0));
        assert!(terms.iter().all(|term| shape(term) == [batch, rows, columns]));

        let total = |cycles: &dyn Fn(&Factor, &Factor) -> f64| -> f64 {
            terms.iter().map(|[a, b]| cycles(a, b) * batch as f64).sum()
        };
        let unpacked = total(&unpacked_cycles);
        let straight = total(&|a, b| packed_cycles(a, b, 0.3));
        let transposed = total(&|a, b| packed_cycles(b, a, if columns == 1 { 0.3 } else { 1.5 }));
        let cycles = unpacked.min(straight).min(transposed);
        let (mut shape, mut strides) = ([batch, rows, columns], [rows * columns, columns, 1]);
        if transposed < unpacked.min(straight) {
            shape.swap(1, 2);
            strides.swap(1, 2);
            terms.iter_mut().for_each(|term| term.swap(0, 1));
        }
        Blocking { shape, strides, terms, packs: cycles < unpacked, cycles }
    }

    /// The slots whose words [`Job::new`] needs, in order. With none, the result is zero.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.terms.iter().flatten().map(|factor| factor.slot)
    }

    /// An estimate of the whole time.
    pub fn nanoseconds(&self) -> u64 {
        (self.cycles / 3.0) as u64 + 100
    }

    /// The size of a block of the result, and how much of the inner axis one step covers.
    fn steps(&self, threads: usize) -> ([usize; 3], usize) {
        let [batch, rows, columns] = self.shape;
        let inner: f64 = self.terms.iter().map(|term| term[0].inner.len() as f64).sum();
        let products = (batch * rows * columns) as f64 * inner;
        let budget = (STEP_CYCLES as f64 * products / self.cycles.max(1.0)) as usize;
        let inner = inner as usize / self.terms.len().max(1) + 1;

        let mut columns = columns.clamp(1, PANEL_COLUMNS);
        let mut rows = rows.min((budget / columns / inner).clamp(516, 8190)).max(1);
        let mut batch = batch.min((budget / (columns * rows) / inner).min(4096)).max(1);
        let blocks = |size: [usize; 3]| -> usize {
            (0..3).map(|i| self.shape[i].div_ceil(size[i])).product()
        };
        while self.cycles > 100_000.0 && blocks([batch, rows, columns]) < threads {
            match (batch, rows, columns) {
                (2.., _, _) => batch = batch.div_ceil(2),
                (_, _, 25..) => columns = columns.div_ceil(2).next_multiple_of(TILE_COLUMNS),
                (_, 7.., _) => rows = rows.div_ceil(2),
                _ => break,
            }
        }
        ([batch, rows, columns], (budget / (batch * rows * columns)).max(1).next_multiple_of(256))
    }
}

/// Whether, without packing, vectors should run along the rows of `b` and not along the inner axis.
fn runs_along_rows(b: &Factor) -> bool {
    b.outer.is_contiguous() && b.outer.len() >= 16
}

fn unpacked_cycles(a: &Factor, b: &Factor) -> f64 {
    if runs_along_rows(b) {
        return (a.outer.len() * a.inner.len()) as f64 * (0.45 * b.outer.len() as f64 + 10.0);
    }
    let each = if a.inner.is_contiguous() && b.inner.is_contiguous() { 0.35 } else { 1.5 };
    (a.outer.len() * b.outer.len()) as f64 * (each * a.inner.len() as f64 + 10.0)
}

/// With `b` packed, and `store` cycles to add one element to the result.
fn packed_cycles(a: &Factor, b: &Factor, store: f64) -> f64 {
    let (rows, inner, columns) = (a.outer.len() as f64, a.inner.len() as f64, b.outer.len() as f64);
    let padded = b.outer.len().next_multiple_of(8) as f64;
    let pack = inner * (b.packing_cycles * columns + 0.1 * padded + 4.0);
    let stores = rows * (store * columns + 6.0) * (inner / 256.0).ceil();
    pack * (rows / 516.0).ceil() + rows * (padded + 6.0) * inner / 7.5 + stores + 200.0
}

/// A `MatMul` under way.
pub(crate) struct Job<'a> {
    isa: Isa,
    plan: &'a Blocking,
    operands: Vec<&'a [u64]>,
    result: &'a mut [u64],
    block_size: [usize; 3],
    inner_step: usize,
    /// The next step: its first block, its term, and where it starts on the inner axis.
    block: usize,
    term: usize,
    inner: usize,
}

impl<'a> Job<'a> {
    pub fn new(
        isa: Isa,
        plan: &'a Blocking,
        operands: Vec<&'a [u64]>,
        result: &'a mut [u64],
        threads: usize,
    ) -> Job<'a> {
        // The kernels read and write without further checks.
        assert!(result.len() == plan.shape.iter().product::<usize>());
        assert!(operands.len() == 2 * plan.terms.len());
        assert!(plan.terms.iter().flatten().zip(&operands).all(|(f, words)| f.fits(words.len())));
        let (block_size, inner_step) = plan.steps(threads);
        Job { isa, plan, operands, result, block_size, inner_step, block: 0, term: 0, inner: 0 }
    }

    /// Does about a millisecond of work with each workspace, and returns the share of the whole
    /// that it was. `None` means that the result is complete.
    pub fn step(&mut self, workspaces: &mut [Workspace], threads: &Threads) -> Option<f64> {
        let Blocking { shape, strides, ref terms, packs, .. } = *self.plan;
        let counts = [0, 1, 2].map(|i| shape[i].div_ceil(self.block_size[i]));
        let blocks = self.block..(self.block + workspaces.len()).min(counts.iter().product());
        let factors = terms.get(self.term).filter(|_| !blocks.is_empty())?;
        let inner_len = factors[0].inner.len();
        let inner = self.inner..inner_len.min(self.inner + self.inner_step);

        let output = Output::new(self.result, strides);
        let task = |block: usize| {
            let at =
                [block / counts[2] / counts[1], block / counts[2] % counts[1], block % counts[2]];
            let [batch, rows, columns]: [Range<usize>; 3] = [0, 1, 2].map(|i| {
                at[i] * self.block_size[i]..shape[i].min((at[i] + 1) * self.block_size[i])
            });
            Task {
                isa: self.isa,
                factors,
                words: [self.operands[2 * self.term], self.operands[2 * self.term + 1]],
                output: &output,
                batch,
                rows,
                columns,
                inner: inner.clone(),
                adds: self.term > 0 || self.inner > 0,
                packs,
            }
        };
        let mut tasks: Vec<_> = blocks.clone().map(task).zip(workspaces).collect();
        // SAFETY: `new` checked the operands and the result, and the blocks do not overlap.
        threads.each(&mut tasks, |(task, workspace)| unsafe { task.run(workspace) });

        let elements: usize = tasks.iter().map(|(task, _)| task.elements()).sum();
        let share = elements as f64 / shape.iter().product::<usize>() as f64;
        self.inner = inner.end;
        if self.inner == inner_len {
            (self.inner, self.term) = (0, self.term + 1);
            if self.term == terms.len() {
                (self.term, self.block) = (0, blocks.end);
            }
        }
        Some(share * inner.len() as f64 / inner_len as f64 / terms.len() as f64)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use tetrad_bytecode::{Layout, span};

    use super::*;
    use crate::kernels::{sample, seeded};

    /// A matrix of these sizes, dense in some order or else with arbitrary strides.
    fn matrix(slot: u32, sizes: [&[usize]; 3], seed: u64) -> (Matrix, Vec<u64>) {
        let mut strides = sample(seed, 8).into_iter().map(|word| (word % 41) as i64 - 10);
        let mut axes: [Vec<Axis>; 3] = Default::default();
        let mut dense = 1;
        for index in if seed.is_multiple_of(3) { [2, 1, 0] } else { [1, 2, 0] } {
            for &size in sizes[index].iter().rev() {
                let stride = if seed % 3 == 2 { strides.next().unwrap() } else { dense };
                axes[index].insert(0, Axis { size, stride });
                dense *= size as i64;
            }
        }
        let (low, high) = span(0, axes.iter().flatten());
        let [batch, rows, columns] = axes;
        let matrix = Matrix { slot: Slot(slot), offset: -low, batch, rows, columns };
        (matrix, sample(seed, (high - low + 1) as usize))
    }

    fn dense(matrix: &Matrix, words: &[u64]) -> Vec<u64> {
        let axes = [&matrix.batch[..], &matrix.rows, &matrix.columns].concat();
        let layout = Layout { offset: matrix.offset, axes };
        (0..layout.elements()).map(|i| words[layout.address(i) as usize]).collect()
    }

    fn check(batch: &[usize], rows: &[usize], inners: &[Vec<usize>], columns: &[usize], seed: u64) {
        let [b, m, n]: [usize; 3] = [batch, rows, columns].map(|sizes| sizes.iter().product());
        let (mut products, mut tensors, mut expected) = (vec![], vec![], vec![0u64; b * m * n]);
        for (slot, inner) in (0..).step_by(2).zip(inners) {
            let (left, a) = matrix(slot, [batch, rows, inner], seed >> slot);
            let (right, c) = matrix(slot + 1, [batch, inner, columns], seed >> 20 >> slot);
            let (x, y, k): (_, _, usize) =
                (dense(&left, &a), dense(&right, &c), inner.iter().product());
            for (i, sum) in expected.iter_mut().enumerate() {
                let term =
                    |p: usize| x[i / n * k + p].wrapping_mul(y[(i / n / m * k + p) * n + i % n]);
                *sum = (0..k).map(term).fold(*sum, u64::wrapping_add);
            }
            products.push(Product { left, right });
            tensors.extend([a, c]);
        }
        let mut plan = Blocking::new(&products);
        for (isa, count) in Isa::all().flat_map(|isa| [(isa, 1), (isa, 1), (isa, 3)]) {
            plan.packs ^= count == 1;
            let threads = Threads::new(count).unwrap();
            let mut workspaces: Vec<_> = (0..count).map(|_| Workspace::new().unwrap()).collect();
            let operands = plan.slots().map(|slot| &tensors[slot.0 as usize][..]).collect();
            let mut result = sample(1, expected.len());
            let mut job = Job::new(isa, &plan, operands, &mut result, count);
            let done: f64 = std::iter::from_fn(|| job.step(&mut workspaces, &threads)).sum();
            assert!(result == expected, "{isa:?}, {count} threads, packs: {}", plan.packs);
            assert!((done - 1.0).abs() < 1e-9);
        }
    }

    proptest! {
        #![proptest_config(seeded(100))]
        #[test]
        fn equals_the_schoolbook_product(
            batch in prop::collection::vec(1..4usize, 0..3),
            rows in prop::collection::vec(1..9usize, 0..3),
            inners in prop::collection::vec(prop::collection::vec(1..9usize, 0..3), 1..4),
            columns in prop::collection::vec(1..10usize, 0..3),
            seed: u64,
        ) {
            check(&batch, &rows, &inners, &columns, seed);
        }
    }

    #[test]
    fn crosses_the_edges_of_blocks() {
        for seed in [0, 1, 1 << 21, 2] {
            check(&[], &[13], &[vec![259], vec![3]], &[269], seed);
            check(&[], &[8200], &[vec![3]], &[10], seed);
            check(&[4100], &[2], &[vec![3]], &[], seed);
            check(&[], &[], &[vec![9000]], &[2], seed);
        }
        check(&[], &[520], &[vec![300]], &[130], 0);
    }
}
