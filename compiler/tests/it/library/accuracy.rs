//! Sweeps each inexact function over its whole domain, against `f64`.
//!
//! `TETRAD_SWEEP=100` takes a hundred times the samples, at every `--frac-bits`. With `--nocapture`,
//! each sweep prints its worst error as a share of the bound.

use super::{Samples, WORLDS, effort, program, run, try_run};

/// The greatest encoded `fix`.
const GREATEST: i64 = (1 << 62) - 1;

/// The places and worlds to sweep, each with its number of samples. Circuits are slow to interpret.
fn settings() -> Vec<(u32, &'static str, usize)> {
    let places = if effort() > 1 { (1..=24).collect() } else { vec![4, 13, 15, 20, 24] };
    let count = |world| effort() * if world == "arith" { 1500 } else { 400 };
    let all = places.into_iter().flat_map(|f| WORLDS.map(|world| (f, world, count(world))));
    all.filter(|&(f, world, _)| world != "bool" || f == 13).collect()
}

fn one(frac_bits: u32) -> f64 {
    f64::from(frac_bits).exp2()
}

/// Asserts the library's bound: two units in the last place or 2^-12 relative, whichever is larger.
fn assert_close(what: &str, results: &[i64], exact: impl Fn(usize) -> (f64, String)) {
    let mut worst = 0_f64;
    for (at, &result) in results.iter().enumerate() {
        let (exact, arguments) = exact(at);
        let share = (result as f64 - exact).abs() / (exact.abs() / 4096.0).max(2.0);
        assert!(share <= 1.0, "{what} of the encoded {arguments} is {result}, not {exact}");
        worst = worst.max(share);
    }
    println!("{what}: {worst:.2}");
}

/// Encoded values in `low..=high`: both ends, all sizes, and many where functions bend.
fn arguments(count: usize, frac_bits: u32, low: i64, high: i64) -> Vec<i64> {
    let mut samples = Samples::new();
    let unit = 1 << frac_bits;
    let mut values = vec![low, high];
    while values.len() < count {
        let value = match values.len() % 6 {
            0 => samples.between(-48 * unit, 48 * unit),
            1 => samples.between(-2 * unit, 2 * unit),
            2 => unit + samples.signed(frac_bits),
            3 => samples.between(-96, 96) * unit / 2 + samples.between(-1, 1),
            _ => samples.signed(63),
        };
        values.extend(Some(value).filter(|value| (low..=high).contains(value)));
    }
    values
}

fn unary(function: &str, world: &str, count: usize) -> String {
    format!("input x: fix[{count}] from p1; output y = {world} {{ {function}(x) }} to p1;")
}

fn sweep(function: &str, domain: impl Fn(u32) -> (i64, i64), exact: fn(f64) -> f64) {
    for (f, world, count) in settings() {
        let (low, high) = domain(f);
        let x = arguments(count, f, low, high);
        let results = run(&unary(function, world, count), f, std::slice::from_ref(&x));
        assert_close(&format!("{function} in {world} at {f}"), &results[0], |at| {
            (exact(x[at] as f64 / one(f)) * one(f), x[at].to_string())
        });
    }
}

#[test]
fn square_roots() {
    sweep("sqrt", |_| (0, GREATEST), f64::sqrt);
    sweep("inverse_sqrt", |_| (1, GREATEST), |x| x.sqrt().recip());
}

#[test]
fn logarithms() {
    sweep("log", |_| (1, GREATEST), f64::ln);
    sweep("log2", |_| (1, GREATEST), f64::log2);
    sweep("log10", |_| (1, GREATEST), f64::log10);
}

#[test]
fn exponential() {
    let domain = |f| (-GREATEST, (f64::from(61 - f) * std::f64::consts::LN_2 * one(f)) as i64);
    sweep("exp", domain, f64::exp);
}

#[test]
fn sigmoid_and_tanh() {
    sweep("sigmoid", |_| (-GREATEST, GREATEST), |x| 1.0 / (1.0 + (-x).exp()));
    sweep("tanh", |_| (-GREATEST, GREATEST), f64::tanh);
}

#[test]
fn fixed_point_division() {
    for f in 1..=24 {
        // Each bound on the quotient takes its own number of steps.
        for bound in [13_999, 1 << 26, 1 << (62 - f)] {
            let mut samples = Samples::new();
            let pairs = std::iter::repeat_with(|| {
                let b = i128::from(samples.signed(63).max(-GREATEST));
                let quotient = [samples.signed(63), samples.between(-bound, bound), bound - 1];
                let quotient = i128::from(quotient[samples.between(0, 2) as usize]);
                let whole = samples.between(0, 1) * i64::from(f);
                (((quotient >> whole << whole) * b) >> f, b)
            });
            let fits = |&(a, b): &(i128, i128)| {
                a.abs() <= GREATEST.into() && a.abs() << f <= b.abs() * i128::from(bound)
            };
            let pairs = pairs.filter(fits).take(1000 * effort());
            let (a, b): (Vec<_>, Vec<_>) = pairs.map(|(a, b)| (a as i64, b as i64)).unzip();
            let source = format!(
                "use std::division::fix_quotient;
                 input a: fix[{0}] from p1; input b: fix[{0}] from p2;
                 output q = fix_quotient(a, b, {bound}) to p1;",
                a.len()
            );
            let results = run(&source, f, &[a.clone(), b.clone()]).remove(0);
            for ((a, b), q) in a.into_iter().zip(b).zip(results) {
                let [a, b, q] = [a, b, q].map(i128::from);
                let right = if b == 0 { q == 0 } else { (q * b - (a << f)).abs() < b.abs() };
                assert!(right, "{a} / {b} gives {q} at {f} places, below {bound}");
            }
        }
    }
}

/// Rows of scores around any centre, each row with its own spread.
fn scores(rows: usize, length: usize, frac_bits: u32) -> Vec<i64> {
    let mut samples = Samples::new();
    let mut scores = vec![];
    for _ in 0..rows {
        let centre = samples.signed(60);
        let spread = [0, 1, 3, 10, 30, 1 << 20][samples.between(0, 5) as usize] << frac_bits;
        scores.extend((0..length).map(|_| centre + samples.between(-spread, spread)));
    }
    scores
}

#[test]
fn softmax_and_its_logarithm() {
    for (f, world, count) in settings() {
        for length in [1, 2, 10, 200, 1024, 1500] {
            if length > 10 && (world != "arith" || f % 11 != 2) {
                continue;
            }
            let rows = (count / 4 / length).max(6);
            let x = scores(rows, length, f);
            let source = format!(
                "input x: fix[{rows}, {length}] from p1;
                 output p = {world} {{ softmax(x) }} to p1;
                 output l = {world} {{ log_softmax(x) }} to p1;"
            );
            let results = run(&source, f, std::slice::from_ref(&x));
            let mut exact = vec![];
            for row in x.chunks(length) {
                let top = row.iter().max().expect("a row is not empty");
                let below = row.iter().map(|score| (score - top) as f64 / one(f));
                let total: f64 = below.clone().map(f64::exp).sum();
                exact.extend(below.map(|below| below - total.ln()));
            }
            assert_close(&format!("softmax of {length} in {world} at {f}"), &results[0], |at| {
                (exact[at].exp() * one(f), x[at].to_string())
            });
            for (&result, exact) in results[1].iter().zip(exact) {
                let error = (result as f64 / one(f) - exact).abs();
                assert!(error <= 3.0 / one(f) + 1.0 / 1024.0, "{length} in {world} at {f}");
            }
        }
    }
}

#[test]
fn outside_a_domain_the_result_is_defined_and_the_fault_is_named() {
    let least_log = -14.0 * std::f64::consts::LN_2;
    for (function, outside, defined, named) in [
        ("sqrt", vec![-1, -8192, -GREATEST], 0.0, "`sqrt`"),
        ("inverse_sqrt", vec![0, -1, -GREATEST], 0.0, "`inverse_sqrt`"),
        ("log", vec![0, -1, -12345, -GREATEST], least_log, "logarithm"),
        ("exp", vec![34 << 13, 100 << 13, GREATEST], 48_f64.exp2(), "overflow"),
    ] {
        for world in WORLDS {
            let program = program(&unary(function, world, outside.len()), 13);
            let inputs = std::slice::from_ref(&outside);
            let results = try_run(&program, inputs, true).unwrap();
            assert_close(function, &results[0], |at| (defined * one(13), outside[at].to_string()));
            let fault = try_run(&program, inputs, false).unwrap_err();
            assert!(fault.message.contains(named), "{function} in {world}: {fault}");
        }
    }
}

#[test]
fn constants_fold_to_the_nearest_value() {
    let x = 0.3_f64;
    for (call, exact) in [
        ("exp(0.3)", x.exp()),
        ("log(0.3)", x.ln()),
        ("sqrt(0.3)", x.sqrt()),
        ("inverse_sqrt(0.3)", x.sqrt().recip()),
        ("reciprocal(0.3)", x.recip()),
        ("sigmoid(-0.3)", 1.0 / (1.0 + x.exp())),
        ("tanh(0.3)", x.tanh()),
        ("softmax([0.3, 0.0])[1]", 1.0 / (1.0 + x.exp())),
        ("log_softmax([0.3, 0.0])[1]", -x.exp().ln_1p()),
        ("variance([0.3, 0.0])", x * x / 4.0),
        ("exp(-1000.0)", 0.0),
    ] {
        let results = run(&format!("output y = {call} * 1000000.0 to p1;"), 13, &[]);
        assert_eq!(results[0], [(exact * 1e6 * one(13)).round() as i64], "{call}");
    }
}
