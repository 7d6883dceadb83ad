//! Cuts the work on a large batch into strips, which a loop takes one at a time.
//!
//! Temporaries are then small enough to be reused and to stay in the cache, and a run on demand
//! needs bounded memory. The rounds multiply, so the caller sizes a strip for its network.
//!
//! It needs a program without loops whose heavy work all treats the rows of one batch apart.
//! It leaves any other program as it is.

mod batch;
mod cut;
mod sums;

use batch::{Batch, Role};
use sums::Merged;

use super::rows::Rows;
use crate::ir::{BinaryOp, Elem, Node, Op, Program, Value};

/// A batch of fewer strips is left whole.
const FEWEST_STRIPS: usize = 4;

/// `strip` is how many products of words make up for one more round.
pub(super) fn run(program: &mut Program, strip: usize) -> bool {
    in_strips(program, strip).map(|cut| *program = cut).is_some()
}

fn in_strips(program: &Program, strip: usize) -> Option<Program> {
    let heavy = || program.values().filter(|&value| is_heavy(&program[value]));
    let heaviest = heavy().max_by_key(|&value| Effort::of(program, value).products)?;
    let all: usize =
        heavy().map(|value| Effort::of(program, value).products).fold(0, usize::saturating_add);
    if all < FEWEST_STRIPS * strip
        || program.nodes.iter().any(|node| node.op.is_control_flow() || node.needs_checkpoint())
    {
        return None;
    }
    // A convolution's matrices have merged the batch with other axes, so the inputs are asked too.
    let shapes = program.inputs.iter().map(|it| &it.shape).chain([&program[heaviest].ty.shape]);
    let ranges = &super::ranges(program);
    Rows::candidates(program, ranges, shapes, FEWEST_STRIPS).find_map(|rows| {
        let (batch, count) = (Batch::new(rows), rows.count);
        let strips = worthwhile_strips(&batch, strip, all)?.min(count);
        (strips >= FEWEST_STRIPS).then(|| batch.in_strips_of(rows_per_strip(count, strips)))
    })
}

/// As many as each still have much more work than cutting adds. `all` is the program's work.
fn worthwhile_strips(batch: &Batch, strip: usize, all: usize) -> Option<usize> {
    /// Products in a strip for each word of a matrix that all strips read.
    const REPACKING: usize = 2;
    /// The same for each word of a total, which every strip exchanges.
    const EXCHANGING: usize = 64;
    /// Gates that share a sum's exchange send nothing, and take this much less time.
    const MERGED: usize = 16;
    let (program, sums) = (batch.rows.program, sums::find(batch));
    let (mut inside, mut work, mut overhead) = (0usize, 0usize, 0usize);
    for value in
        program.values().filter(|&it| batch.role(it) == Role::Rows && is_heavy(&program[it]))
    {
        let Effort { products, rounds } = Effort::of(program, value);
        let (share, exchanged) = match sums[value.index()] {
            Merged::No => (1, 0),
            Merged::InTotal(words) => (MERGED, words),
            Merged::AfterLoop => return None,
        };
        inside = inside.saturating_add(products);
        work = work.saturating_add(products / share);
        let repacked = batch.words_read_whole(value);
        let added = [(rounds, strip), (REPACKING, repacked), (EXCHANGING, exchanged)];
        overhead =
            added.iter().fold(overhead, |sum, &(a, b)| sum.saturating_add(a.saturating_mul(b)));
    }
    (inside >= all / 4 * 3).then(|| work / overhead.max(1))
}

/// Roughly what a heavy node takes.
struct Effort {
    /// Its time, in products of two words.
    products: usize,
    rounds: usize,
}

impl Effort {
    fn of(program: &Program, value: Value) -> Effort {
        let node = &program[value];
        let (elements, first) = (node.ty.elements(), &program[node.args[0]].ty);
        let (products, rounds) = match node.op {
            Op::MatMul => (elements.saturating_mul(1 + first.shape[2] / 100), 1),
            Op::Circuit(index) => {
                let circuit = &program.circuits[index as usize];
                let gates = circuit.gates.len();
                // Starting a hundred gates takes about as long as a round.
                ((elements / circuit.outputs.len()).saturating_mul(gates) / 256, 1 + gates / 100)
            }
            Op::Bits => (2 * first.elements(), 8),
            Op::Binary(BinaryOp::And) | Op::Select if node.ty.elem == Elem::Bit => {
                (elements / 64, 1)
            }
            Op::Binary(BinaryOp::Mul) | Op::Select | Op::Truncate(_) => (elements, 1),
            Op::Cast if first.elem != Elem::Fix => (elements, 1),
            Op::Binary(BinaryOp::Div | BinaryOp::Rem) => (40 * elements, 80),
            // Its ripple takes a round for each bit of the range.
            Op::Confine(low, high) => {
                (2 * elements, 66 - high.abs_diff(low).leading_zeros() as usize)
            }
            _ => (2 * elements, 8),
        };
        Effort { products, rounds }
    }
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
            | Op::Confine(..)
            | Op::MatMul
            | Op::Circuit(_)
    );
    node.ty.secret && computes && multiplies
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
            optimise(program.clone(), &PassSet { strip_words: Some(4), ..PassSet::default() });
        let outputs = [&program, &cut].map(|it| interpret(it, &inputs).unwrap().outputs);
        assert_eq!(outputs[0], outputs[1], "{body}");
        cut.nodes.iter().any(|node| node.op == Op::End)
    }

    #[test]
    fn independent_rows_are_cut_with_or_without_a_remainder() {
        for body in [
            "output y = argmax(relu(x @ w + b)) to all;",
            "output y = (x + 1) * (x - 2) to all; output z = x[.., 1] < x[.., 4] to all;",
            "output y = sum(relu(x) >> 1 & 6, axis = 0) * 3 to all;",
            "let mut y = relu(x); y[.., 2] = y[.., 0] * b[1]; output z = y[3..5] to all;",
            "output y = from_bits(bits(x)[..., 0..5] & bits(x)[..., 1..6]) to all;",
            "output y = transpose(relu(transpose(w) @ transpose(x))) to all;",
            "use std::nn::{conv, max_pool};
             let (image, taps) = (reshape(x, [-1, 1, 2, 3]) as fix, reshape(w, [2, 1, 3, 3]) as fix);
             output y = max_pool(conv(image, taps, padding = 1), 2) to all;",
        ] {
            assert!(is_cut(body, 64) && is_cut(body, 67), "{body}");
        }
    }

    #[test]
    fn products_that_share_one_exchange_keep_it() {
        assert!(!is_cut("output z = sum(reshape(x * x + x, [6, 64]), axis = 0) to all;", 64));
        assert!(!is_cut("output z = sum(x * x + x, axis = 0) to all;", 64));
    }

    #[test]
    fn rows_that_meet_or_are_few_stay_whole() {
        assert!(!is_cut("let y = x * x; output z = y * y[.. by -1] to all;", 64));
        assert!(!is_cut("output z = transpose(x) @ x to all;", 64));
        assert!(!is_cut("output z = relu(x) to all;", 6));
    }
}
