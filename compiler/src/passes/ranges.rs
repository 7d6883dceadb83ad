//! Range analysis: bounds on the encoded elements of every value.
//!
//! Comparisons are narrowed and removed by these bounds, so a cheating dealer must not be able to
//! break them. An input may hold any words, and a result that may wrap has the full range, be it an
//! `int` or a `fix`. Only two things are taken on trust:
//!
//! - An `Assume`: an `unchecked` range, or the promise of the program or the library.
//! - That no rounded product or quotient overflows. Where the operands do not prove that, the
//!   result and what follows from it are *unproven*, and an unproven `fix` is taken to stay below
//!   2^62. So a comparison after a product reads few bits, and needs one adder.

use super::intervals::{Range, Wide};
use crate::ir::{BinaryOp, Data, Elem, LIMIT, Node, Op, Program, Value};

/// A loop's carries grow exactly this many times, and then jump to their type's bounds.
const EXACT_ROUNDS: u32 = 2;
/// After this many rounds, all that is left is given up at once.
const LAST_ROUND: u32 = 8;

/// The range of each value. That of a real is full.
pub fn ranges(program: &Program) -> Vec<Range> {
    let (ranges, unproven) =
        (vec![Range::FULL; program.nodes.len()], vec![false; program.nodes.len()]);
    let mut analysis = Analysis { program, ranges, unproven };
    let loops = program.loops();
    let mut rounds = vec![0; loops.len()];
    let (mut at, mut reached) = (0, 0);
    while let Some(node) = program.nodes.get(at) {
        let range = analysis.of_node(node, &|arg| analysis.ranges[arg.index()]);
        // A carry only ever grows, so that nested loops do not start again from nothing.
        let grows = node.op == Op::Carry && at < reached;
        analysis.ranges[at] = if grows { range.hull(analysis.ranges[at]) } else { range };
        analysis.unproven[at] =
            (grows && analysis.unproven[at]) || analysis.is_unproven(node, range);
        at += 1;
        reached = reached.max(at);
        if node.op == Op::End {
            let index = loops.partition_point(|extent| extent.end.index() < at - 1);
            let mut changed = false;
            for (carry, next) in loops[index].variables() {
                changed |= analysis.widen(carry, next, rounds[index]);
            }
            if changed {
                rounds[index] += 1;
                at = loops[index].head.index();
            }
        }
    }
    let typed = analysis.ranges.into_iter().zip(&program.nodes);
    typed
        .map(|(range, node)| if node.ty.elem == Elem::Real { Range::FULL } else { range })
        .collect()
}

struct Analysis<'a> {
    program: &'a Program,
    /// For a real, these bound its [`ordered`] word.
    ranges: Vec<Range>,
    /// Whether a value follows from a rounded product or quotient that may overflow.
    unproven: Vec<bool>,
}

/// Turns an `f64`'s bits into a word that sorts as the number does, and back.
fn ordered(word: i64) -> i64 {
    word ^ (word >> 63 & i64::MAX)
}

fn real_bounds(range: Range) -> Option<[f64; 2]> {
    let bounds = [range.low, range.high].map(|word| f64::from_bits(ordered(word) as u64));
    bounds.iter().all(|bound| bound.is_finite()).then_some(bounds)
}

fn real_corners(a: [f64; 2], b: [f64; 2], op: impl Fn(f64, f64) -> f64) -> Range {
    let words = [(0, 0), (0, 1), (1, 0), (1, 1)].map(|(i, j)| op(a[i], b[j]).to_bits() as i64);
    hull_of(words.into_iter().map(ordered))
}

fn hull_of(words: impl Iterator<Item = i64>) -> Range {
    words.map(|word| Range { low: word, high: word }).reduce(Range::hull).unwrap_or(Range::FULL)
}

impl Analysis<'_> {
    fn widen(&mut self, carry: Value, next: Value, round: u32) -> bool {
        let (old, elem) = (self.ranges[carry.index()], self.program[carry].ty.elem);
        let loses_proof = self.unproven[next.index()] && !self.unproven[carry.index()];
        self.unproven[carry.index()] |= loses_proof;
        let mut new = old.hull(self.ranges[next.index()]);
        let fits_fix = elem == Elem::Fix && self.unproven[carry.index()];
        let all = Range::of(elem).wide().narrow(fits_fix).hull(new);
        if round >= LAST_ROUND {
            new = all;
        } else if round >= EXACT_ROUNDS {
            if new.low < old.low {
                new.low = if new.low >= 0 { 0 } else { all.low };
            }
            if new.high > old.high {
                new.high = all.high;
            }
        }
        self.ranges[carry.index()] = new;
        new != old || loses_proof
    }

    /// A `fix` that may pass 2^62 has inputs beside its products, and is not taken on trust.
    fn follows_unproven(&self, node: &Node) -> bool {
        node.args.iter().any(|&arg| {
            let fits = self.ranges[arg.index()].magnitude() < LIMIT as u64;
            self.unproven[arg.index()] && (fits || self.program[arg].ty.elem != Elem::Fix)
        })
    }

    /// A rounded result's range is cut off at its limit, so it may overflow if it reaches that.
    fn is_unproven(&self, node: &Node, range: Range) -> bool {
        let elem = |position: usize| self.program[node.args[position]].ty.elem;
        let shift = match node.op {
            _ if node.ty.elem == Elem::Bit => return false,
            Op::Reveal(_) => return false,
            Op::Assume(low, high) if (Range { low, high }).magnitude() < LIMIT as u64 => {
                return false;
            }
            Op::Truncate(shift) => shift,
            Op::Binary(BinaryOp::Mul | BinaryOp::Div) | Op::MatMul
                if node.ty.elem == Elem::Fix && elem(0) != Elem::Int && elem(1) != Elem::Int =>
            {
                self.program.frac_bits
            }
            _ => return self.follows_unproven(node),
        };
        let words = node.args.iter().filter(|&&arg| self.program[arg].ty.elem != Elem::Real);
        let largest = words.map(|arg| self.ranges[arg.index()].magnitude()).max();
        self.follows_unproven(node)
            || largest >= Some(LIMIT as u64)
            || range.magnitude() >= (LIMIT >> shift) as u64
    }

    fn of_node(&self, node: &Node, range: &dyn Fn(Value) -> Range) -> Range {
        let elem = node.ty.elem;
        let arg = |position: usize| range(node.args[position]);
        let arg_type = |position: usize| &self.program[node.args[position]].ty;
        let fits_fix = elem == Elem::Fix && self.follows_unproven(node);
        match &node.op {
            Op::Const(data) => {
                let words = match data {
                    Data::Splat(word) => std::slice::from_ref(word),
                    Data::Full(words) => words,
                };
                let key = if elem == Elem::Real { ordered } else { |word| word };
                hull_of(words.iter().map(|&word| key(word as i64)))
            }
            Op::Input(_) => Range::of(elem),
            &Op::Confine(low, high) => Range { low, high },
            Op::Binary(op) => {
                let elems = (arg_type(0).elem, arg_type(1).elem);
                let exact = self.of_binary(*op, elems, arg(0), arg(1));
                exact.map_or(Range::of(elem), |exact| exact.narrow(fits_fix))
            }
            Op::Select => self.of_select(node),
            Op::Cast => {
                let exact = self.of_cast(arg_type(0).elem, elem, arg(0));
                exact.map_or(Range::of(elem), |exact| exact.narrow(fits_fix))
            }
            Op::Reinterpret => arg(0).wide().narrow(fits_fix),
            Op::Truncate(shift) => arg(0).wide().truncated(*shift).narrow(fits_fix),
            Op::FromBits => match arg_type(0).shape.last() {
                Some(&width @ ..64) => Range { low: 0, high: i64::MAX >> (63 - width) },
                _ => Range::FULL,
            },
            Op::MatMul => {
                let sum = arg(0).wide().times(arg(1).wide()).repeated(arg_type(0).shape[2]);
                let rounds = (arg_type(0).elem, arg_type(1).elem) == (Elem::Fix, Elem::Fix);
                if rounds { sum.truncated(self.program.frac_bits) } else { sum }.narrow(fits_fix)
            }
            Op::Sum(axis) if matches!(elem, Elem::Int | Elem::Fix) => {
                arg(0).wide().repeated(arg_type(0).shape[*axis]).narrow(fits_fix)
            }
            Op::View(_) | Op::Gather | Op::Require(_) | Op::Carry => arg(0),
            Op::Next => arg(1),
            Op::Update(_) => arg(0).hull(arg(1)),
            Op::Concat(_) => node.args.iter().fold(arg(0), |all, &part| all.hull(range(part))),
            &Op::Assume(low, high) => {
                Range { low: arg(0).low.clamp(low, high), high: arg(0).high.clamp(low, high) }
            }
            Op::Loop(count) => Wide(0, i128::from(*count) - 1).narrow(false),
            Op::Wires => arg(0),
            Op::Cheapest(_) => node.args.iter().fold(arg(0), |all, &way| all.hull(range(way))),
            Op::Permutation | Op::Order => Wide(0, node.ty.elements() as i128 - 1).narrow(false),
            Op::Take if arg_type(1).secret => arg(0),
            Op::Take => arg(0).hull(Range { low: 0, high: 0 }),
            Op::Scan => arg(0).hull(arg(0).wide().repeated(node.ty.shape[0]).narrow(false)),
            Op::Scatter => {
                let all = arg(0).wide().repeated(arg_type(0).shape[0]).narrow(false);
                all.hull(Range { low: 0, high: 0 })
            }
            // What is opened steers the servers, so no promise about it is taken on trust.
            Op::Reveal(_) => Range::of(elem),
            Op::Random | Op::Bits | Op::Sum(_) | Op::Circuit(_) | Op::Precedes | Op::End => {
                Range::of(elem)
            }
        }
    }

    /// Each arm is taken only where the condition allows, which bounds `relu`, `min` and `abs`.
    fn of_select(&self, node: &Node) -> Range {
        let range = |value: Value| self.ranges[value.index()];
        let (mut condition, mut then, mut otherwise) = (node.args[0], node.args[1], node.args[2]);
        if let (Op::Binary(BinaryOp::Xor), &[negated, one]) =
            (&self.program[condition].op, &self.program[condition].args[..])
            && range(one).low == 1
        {
            (condition, then, otherwise) = (negated, otherwise, then);
        }
        let test = &self.program[condition];
        let compared = test.op == Op::Binary(BinaryOp::Less)
            && self.program[test.args[0]].ty.elem != Elem::Real;
        let (then, otherwise) = if compared {
            let (a, b) = (test.args[0], test.args[1]);
            (self.given_order(then, a, b, 1), self.given_order(otherwise, b, a, 0))
        } else {
            let Range { low, high } = range(condition);
            ((high == 1).then(|| range(then)), (low == 0).then(|| range(otherwise)))
        };
        then.into_iter().chain(otherwise).reduce(Range::hull).unwrap_or(Range::of(node.ty.elem))
    }

    /// The range of `arm` where `small + gap <= large`, or `None` if that is nowhere.
    fn given_order(&self, arm: Value, small: Value, large: Value, gap: i64) -> Option<Range> {
        let (below, above) = (self.ranges[small.index()], self.ranges[large.index()]);
        if below.low.checked_add(gap)? > above.high {
            return None;
        }
        let refined = |value: Value| match value {
            _ if value == small => Range { high: below.high.min(above.high - gap), ..below },
            _ if value == large => Range { low: above.low.max(below.low + gap), ..above },
            _ => self.ranges[value.index()],
        };
        let node = &self.program[arm];
        let derived = matches!(node.op, Op::Binary(_)) && arm != small && arm != large;
        Some(if derived { self.of_node(node, &refined) } else { refined(arm) })
    }

    fn of_cast(&self, from: Elem, to: Elem, x: Range) -> Option<Wide> {
        let frac_bits = self.program.frac_bits;
        let one = f64::from(frac_bits).exp2();
        let Wide(low, high) = x.wide();
        Some(match (from, to) {
            (_, Elem::Real) => {
                let unit = if from == Elem::Fix { one } else { 1.0 };
                real_corners([low as f64, high as f64], [unit; 2], |x, unit| x / unit).wide()
            }
            (Elem::Real, _) => {
                let [low, high] = real_bounds(x)?.map(|real| match to {
                    Elem::Fix => (real * one).round() as i64,
                    _ => real.floor() as i64,
                });
                Range { low, high }.wide()
            }
            (_, Elem::Fix) => Wide(low << frac_bits, high << frac_bits),
            (Elem::Fix, _) => Wide(low >> frac_bits, high >> frac_bits),
            _ => Wide(low, high),
        })
    }

    fn of_binary(&self, op: BinaryOp, elems: (Elem, Elem), a: Range, b: Range) -> Option<Wide> {
        use BinaryOp::*;
        let frac_bits = self.program.frac_bits;
        let (x, y) = (a.wide(), b.wide());
        let verdict = |always: bool, never: bool| Wide(always.into(), (!never).into());
        let amounts = if b.low >= 0 && b.high < 64 { y } else { Wide(0, 63) };
        Some(match (op, elems) {
            (_, (Elem::Real, _)) => of_reals(op, real_bounds(a)?, real_bounds(b)?)?.wide(),
            (Add, _) => Wide(x.0 + y.0, x.1 + y.1),
            (Sub, _) => Wide(x.0 - y.1, x.1 - y.0),
            (Mul, (_, Elem::Int)) => x.times(y),
            (Mul, (_, Elem::Real)) => {
                let products = real_bounds(b).and_then(|factors| {
                    real_bounds(real_corners([x.0 as f64, x.1 as f64], factors, |x, c| x * c))
                });
                let [low, high] = products.unwrap_or([f64::MIN, f64::MAX]);
                let rounded = Wide(low.floor() as i128, high.ceil() as i128);
                rounded.within(LIMIT >> frac_bits).padded(1, 40)
            }
            (Mul, _) => x.times(y).truncated(frac_bits),
            // A secret `fix` quotient is approximate.
            (Div, (Elem::Fix, _)) => {
                let quotient = quotients(Wide(x.0 << frac_bits, x.1 << frac_bits), y);
                quotient.within(LIMIT >> frac_bits).padded(4, 12)
            }
            (Div, _) => quotients(x, y),
            (Rem, _) => {
                let most = if b.contains(0) { i128::MAX } else { i128::from(b.magnitude()) - 1 };
                Wide(x.0.clamp(-most, 0), x.1.clamp(0, most))
            }
            (Shl, _) => x.corners(amounts, |x, amount| x << amount),
            (Shr, _) => x.corners(amounts, |x, amount| x >> amount),
            (And | Xor, _) if x.0 == x.1 && y.0 == y.1 => {
                x.corners(y, |x, y| if op == And { x & y } else { x ^ y })
            }
            (And, _) if x.0 >= 0 || y.0 >= 0 => {
                Wide(0, [x, y].iter().filter(|side| side.0 >= 0).map(|side| side.1).min()?)
            }
            (And | Xor, _) => {
                let top = 1_i128 << (a.hull(b).width() - 1);
                Wide(if x.0 >= 0 && y.0 >= 0 { 0 } else { -top }, top - 1)
            }
            (Less, _) => verdict(x.1 < y.0, x.0 >= y.1),
            (Equal, _) => verdict(x.0 == y.1 && x.1 == y.0, x.1 < y.0 || y.1 < x.0),
        })
    }
}

/// Rounds towards zero. A zero divisor gives zero.
fn quotients(dividend: Wide, divisor: Wide) -> Wide {
    if divisor.0 > 0 || divisor.1 < 0 {
        return dividend.corners(divisor, |a, b| a / b);
    }
    let Wide(low, high) = dividend.times(Wide(divisor.0.signum(), divisor.1.signum()));
    Wide(low.min(0), high.max(0))
}

fn of_reals(op: BinaryOp, a: [f64; 2], b: [f64; 2]) -> Option<Range> {
    Some(match op {
        BinaryOp::Add => real_corners(a, b, |a, b| a + b),
        BinaryOp::Sub => real_corners(a, b, |a, b| a - b),
        BinaryOp::Mul => real_corners(a, b, |a, b| a * b),
        BinaryOp::Div if b[0] > 0.0 || b[1] < 0.0 => real_corners(a, b, |a, b| a / b),
        _ => return None,
    })
}
