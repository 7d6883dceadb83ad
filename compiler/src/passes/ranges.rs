//! Range analysis: bounds on the encoded elements of every value.
//!
//! The bounds hold for each element that no overflow and no failed `Assume` has spoiled, however
//! its products are rounded. An `int` that may wrap has the full range.

use crate::ir::{BinaryOp, Data, Elem, LIMIT, Node, Op, Program, Value};

/// Inclusive bounds on encoded values.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Range {
    pub low: i64,
    pub high: i64,
}

impl Range {
    pub const FULL: Range = Range { low: i64::MIN, high: i64::MAX };

    /// The bits that hold every value in two's complement, the sign among them: 1 to 64.
    pub fn width(self) -> u32 {
        let needed = |word: i64| 65 - (word ^ word >> 63).leading_zeros();
        needed(self.low).max(needed(self.high))
    }

    pub fn contains(self, word: i64) -> bool {
        (self.low..=self.high).contains(&word)
    }

    /// The largest absolute value.
    pub fn magnitude(self) -> u64 {
        self.low.unsigned_abs().max(self.high.unsigned_abs())
    }

    pub(crate) fn of(elem: Elem) -> Range {
        match elem {
            Elem::Int | Elem::Real => Range::FULL,
            Elem::Fix => Range { low: 1 - LIMIT, high: LIMIT - 1 },
            Elem::Bit => Range { low: 0, high: 1 },
        }
    }

    fn hull(self, other: Range) -> Range {
        Range { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    fn wide(self) -> Wide {
        Wide(self.low.into(), self.high.into())
    }
}

/// Bounds on an exact result, before it wraps or overflows.
#[derive(Clone, Copy)]
struct Wide(i128, i128);

impl Wide {
    /// For an operation that is monotonic in each argument.
    fn corners(self, other: Wide, op: impl Fn(i128, i128) -> i128) -> Wide {
        let all = [(self.0, other.0), (self.0, other.1), (self.1, other.0), (self.1, other.1)];
        let results = all.map(|(a, b)| op(a, b));
        results.iter().fold(Wide(results[0], results[0]), |w, &x| Wide(w.0.min(x), w.1.max(x)))
    }

    fn times(self, other: Wide) -> Wide {
        self.corners(other, i128::saturating_mul)
    }

    fn repeated(self, count: usize) -> Wide {
        self.times(Wide(count as i128, count as i128))
    }

    fn within(self, limit: i64) -> Wide {
        let limit = i128::from(limit);
        Wide(self.0.clamp(-limit, limit), self.1.clamp(-limit, limit))
    }

    fn truncated(self, shift: u32) -> Wide {
        let Wide(low, high) = self.within(LIMIT - 1);
        Wide(low >> shift, -(-high >> shift))
    }

    /// Allows for an error of `absolute` plus one part in `2^relative`.
    fn padded(self, absolute: i128, relative: u32) -> Wide {
        let error = |bound: i128| absolute + (bound.abs() >> relative);
        Wide(self.0 - error(self.0), self.1 + error(self.1))
    }

    fn narrow(self, elem: Elem) -> Range {
        let Wide(low, high) = if elem == Elem::Fix { self.within(LIMIT - 1) } else { self };
        match (i64::try_from(low), i64::try_from(high)) {
            (Ok(low), Ok(high)) => Range { low, high },
            _ => Range::FULL,
        }
    }
}

/// A loop's carries grow exactly this many times, and then jump to their type's bounds.
const EXACT_ROUNDS: u32 = 2;
/// After this many rounds, all that is left is given up at once.
const LAST_ROUND: u32 = 8;

/// The range of each value. That of a real is full.
pub fn ranges(program: &Program) -> Vec<Range> {
    let mut analysis = Analysis { program, ranges: vec![Range::FULL; program.nodes.len()] };
    let loops = program.loops();
    let mut rounds = vec![0; loops.len()];
    let (mut at, mut reached) = (0, 0);
    while let Some(node) = program.nodes.get(at) {
        let range = analysis.of_node(node, &|arg| analysis.ranges[arg.index()]);
        // A carry only ever grows, so that nested loops do not start again from nothing.
        let grows = node.op == Op::Carry && at < reached;
        analysis.ranges[at] = if grows { range.hull(analysis.ranges[at]) } else { range };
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
        let (old, all) = (self.ranges[carry.index()], Range::of(self.program[carry].ty.elem));
        let mut new = old.hull(self.ranges[next.index()]);
        if round >= LAST_ROUND {
            new = all.hull(new);
        } else if round >= EXACT_ROUNDS {
            if new.low < old.low {
                new.low = if new.low >= 0 { 0 } else { all.low };
            }
            if new.high > old.high {
                new.high = all.high;
            }
        }
        self.ranges[carry.index()] = new;
        new != old
    }

    fn of_node(&self, node: &Node, range: &dyn Fn(Value) -> Range) -> Range {
        let elem = node.ty.elem;
        let arg = |position: usize| range(node.args[position]);
        let arg_type = |position: usize| &self.program[node.args[position]].ty;
        let bounded = |(low, high): (i64, i64)| Range { low, high }.wide().narrow(elem);
        match &node.op {
            Op::Const(data) => {
                let words = match data {
                    Data::Splat(word) => std::slice::from_ref(word),
                    Data::Full(words) => words,
                };
                let key = if elem == Elem::Real { ordered } else { |word| word };
                hull_of(words.iter().map(|&word| key(word as i64))).wide().narrow(elem)
            }
            Op::Input(_) => Range::of(elem),
            &Op::Confine(low, high) => Range { low, high },
            Op::Binary(op) => {
                let elems = (arg_type(0).elem, arg_type(1).elem);
                self.of_binary(*op, elems, arg(0), arg(1)).unwrap_or(Range::of(elem))
            }
            Op::Select => self.of_select(node),
            Op::Cast => self.of_cast(arg_type(0).elem, elem, arg(0)).unwrap_or(Range::of(elem)),
            Op::Reinterpret => arg(0).wide().narrow(elem),
            Op::Truncate(shift) => arg(0).wide().truncated(*shift).narrow(elem),
            Op::FromBits => match arg_type(0).shape.last() {
                Some(&width @ ..64) => Range { low: 0, high: i64::MAX >> (63 - width) },
                _ => Range::FULL,
            },
            Op::MatMul => {
                let sum = arg(0).wide().times(arg(1).wide()).repeated(arg_type(0).shape[2]);
                let rounds = (arg_type(0).elem, arg_type(1).elem) == (Elem::Fix, Elem::Fix);
                if rounds { sum.truncated(self.program.frac_bits) } else { sum }.narrow(elem)
            }
            Op::Sum(axis) if matches!(elem, Elem::Int | Elem::Fix) => {
                arg(0).wide().repeated(arg_type(0).shape[*axis]).narrow(elem)
            }
            Op::View(_) | Op::Gather | Op::Require(_) | Op::Carry => arg(0),
            Op::Next => arg(1),
            Op::Update(_) => arg(0).hull(arg(1)),
            Op::Concat(_) => node.args.iter().fold(arg(0), |all, &part| all.hull(range(part))),
            &Op::Assume(low, high) => {
                bounded((arg(0).low.clamp(low, high), arg(0).high.clamp(low, high)))
            }
            Op::Loop(count) => Wide(0, i128::from(*count) - 1).narrow(Elem::Int),
            Op::Random | Op::Bits | Op::Sum(_) | Op::Circuit(_) | Op::End => Range::of(elem),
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

    fn of_cast(&self, from: Elem, to: Elem, x: Range) -> Option<Range> {
        let frac_bits = self.program.frac_bits;
        let one = f64::from(frac_bits).exp2();
        let Wide(low, high) = x.wide();
        let exact = match (from, to) {
            (_, Elem::Real) => {
                let unit = if from == Elem::Fix { one } else { 1.0 };
                return Some(real_corners([low as f64, high as f64], [unit; 2], |x, unit| {
                    x / unit
                }));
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
        };
        Some(exact.narrow(to))
    }

    fn of_binary(&self, op: BinaryOp, elems: (Elem, Elem), a: Range, b: Range) -> Option<Range> {
        use BinaryOp::*;
        let frac_bits = self.program.frac_bits;
        let (x, y) = (a.wide(), b.wide());
        let verdict = |always: bool, never: bool| Wide(always.into(), (!never).into());
        let amounts = if b.low >= 0 && b.high < 64 { y } else { Wide(0, 63) };
        let exact = match (op, elems) {
            (_, (Elem::Real, _)) => return of_reals(op, real_bounds(a)?, real_bounds(b)?),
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
        };
        Some(exact.narrow(elems.0))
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
