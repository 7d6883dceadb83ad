//! The circuits that the compiler builds operators from, at many widths and every radix.

use super::{Samples, effort, run};

const RADICES: [u32; 3] = [1, 2, 4];

fn wrap(value: i128, width: u32) -> i64 {
    (value << (128 - width) >> (128 - width)) as i64
}

/// Every pair of narrow numbers, or else samples with equal and opposite pairs among them.
fn operands((a_width, b_width): (u32, u32)) -> [Vec<i64>; 2] {
    if a_width + b_width <= 8 {
        let pairs = 0..1 << (a_width + b_width);
        let pair = |both: i128| (wrap(both, a_width), wrap(both >> a_width, b_width));
        let (a, b) = pairs.map(pair).unzip();
        return [a, b];
    }
    let mut samples = Samples::new();
    let a = samples.many_signed(96 * effort(), a_width);
    let partner = |(at, &a): (usize, &i64)| match at % 12 {
        0 => wrap(a.into(), b_width),
        1 => wrap(-i128::from(a), b_width),
        _ => samples.signed(b_width),
    };
    let b = a.iter().enumerate().map(partner).collect();
    [a, b]
}

/// `circuit` takes the bits `a` and `b`, and gives the low `width` bits of what `expected` does.
/// Where that is `None`, it may give anything.
fn agrees(
    circuit: &str,
    widths: (u32, u32),
    width: u32,
    expected: impl Fn(i128, i128) -> Option<i128>,
) {
    let inputs = operands(widths);
    let (count, (a_width, b_width)) = (inputs[0].len(), widths);
    let source = format!(
        "use std::circuits::*;
         use std::roots::sqrt_unsigned;
         input x: int[{count}] from p1;
         input y: int[{count}] from p2;
         let a = bits(x)[.., 0..{a_width}];
         let b = bits(y)[.., 0..{b_width}];
         output z = from_bits(reshape({circuit}, [{count}, {width}])) to p1;"
    );
    let results = run(&source, 13, &inputs).remove(0);
    for ((&a, &b), &result) in inputs[0].iter().zip(&inputs[1]).zip(&results) {
        if let Some(expected) = expected(a.into(), b.into()) {
            let (result, expected) = (wrap(result.into(), width), wrap(expected, width));
            assert_eq!(result, expected, "{circuit} of {a} and {b} at widths {widths:?}");
        }
    }
}

#[test]
fn adders_and_comparators() {
    for radix in RADICES {
        for width in [1, 2, 3, 4, 5, 6, 9, 14, 17, 18, 33, 51, 64] {
            let both = (width, width);
            let call = |name: &str| format!("{name}(a, b, {radix})");
            let add = |carry: &str| format!("add(a, b, {carry}, {radix})");
            agrees(&add("false"), both, width, |a, b| Some(a + b));
            agrees(&add("a[.., 0]"), both, width, |a, b| Some(a + b + (a & 1)));
            agrees(&call("subtract"), both, width, |a, b| Some(a - b));
            agrees(&call("add_split"), both, width, |a, b| Some(a + b));
            agrees(&call("less"), both, 1, |a, b| Some((a < b).into()));
            agrees(&call("equal"), both, 1, |a, b| Some((a == b).into()));
            agrees(&call("equal_split"), both, 1, |a, b| Some((wrap(a + b, width) == 0).into()));
        }
    }
}

#[test]
fn multipliers() {
    let small = (1..=4).flat_map(|a| (1..=4).flat_map(move |b| [1, 3, 9].map(|all| (a, b, all))));
    for (a_width, b_width, width) in small.chain([(7, 20, 64), (40, 33, 50), (64, 64, 64)]) {
        for radix in [1, 4] {
            let circuit = format!("multiply(a, b, {width}, {radix})");
            agrees(&circuit, (a_width, b_width), width, |a, b| Some(a * b));
        }
    }
}

#[test]
fn products_wider_than_a_word() {
    for radix in [1, 2] {
        let circuit = format!("multiply(a, b, 100, {radix})[.., 36..100]");
        agrees(&circuit, (64, 40), 64, |a, b| Some((a * b) >> 36));
    }
}

#[test]
fn multipliers_by_constants() {
    for constant in [0, 1, -1, 2, 3, -8, 73, -1000, 0x5555_5555_5555, i64::MAX, i64::MIN] {
        for (a_width, width) in [(1, 5), (4, 3), (4, 64), (64, 64)] {
            for radix in [1, 2] {
                let circuit = format!("multiply(bits({constant}), a, {width}, {radix})");
                agrees(&circuit, (a_width, 1), width, |a, _| Some(a * i128::from(constant)));
            }
        }
    }
}

#[test]
fn sums_of_many_operands() {
    for radix in RADICES {
        for count in [1, 2, 3, 4, 7, 12] {
            let rows = format!("bits(unsqueeze(x, -1) + unsqueeze(y, -1) * range({count}))");
            let circuit = format!("sum({rows}[..., 0..20], {radix})");
            agrees(&circuit, (20, 20), 20, |a, b| Some((0..count).map(|k| a + b * k).sum()));
        }
    }
}

#[test]
fn shifters() {
    for (width, amount_width) in [(1, 1), (1, 3), (5, 3), (20, 6), (64, 1), (64, 6)] {
        let amount = |b: i128| b & ((1 << amount_width) - 1);
        let widths = (width, amount_width);
        agrees("shift_left(a, b)", widths, width, |a, b| Some(a << amount(b)));
        agrees("shift_right(a, b)", widths, width, |a, b| Some(a >> amount(b)));
    }
}

#[test]
fn dividers() {
    let small = (1..=4).flat_map(|a| (1..=4).map(move |b| ((a, b), 1)));
    let large = [((64, 64), 1), ((64, 5), 2), ((9, 64), 4), ((20, 17), 4)];
    for (widths, radix) in small.chain(large) {
        let call = format!("divide(a, b, {radix})");
        let width = (widths.0 + 1).min(64);
        agrees(&format!("{call}.0"), widths, width, |a, b| a.checked_div(b).or(Some(0)));
        agrees(&format!("{call}.1"), widths, widths.0, |a, b| a.checked_rem(b).or(Some(a)));
    }
}

#[test]
fn fixed_point_dividers() {
    for (widths, width, radix) in [
        ((4, 4), 30, 1),
        ((4, 4), 14, 2),
        ((1, 1), 15, 1),
        ((20, 24), 15, 4),
        ((64, 9), 20, 1),
        ((63, 63), 50, 1),
    ] {
        agrees(&format!("fix_divide(a, b, {width}, {radix})"), widths, width, |a, b| {
            let quotient = (a << 13).checked_div(b).unwrap_or(0);
            (i128::from(wrap(quotient, width)) == quotient).then_some(quotient)
        });
    }
}

#[test]
fn square_roots() {
    for width in [2, 6, 64] {
        let root = |a: i128, _| Some((a & ((1 << width) - 1)).isqrt());
        agrees("sqrt_unsigned(a, 1)", (width, 1), width / 2, root);
    }
}
