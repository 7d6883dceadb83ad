//! Rounding on four servers: factors, quotients and statistics against exact arithmetic.

use tetrad_compiler::check::{self, NoFiles};
use tetrad_compiler::{Choice, CompileError, Options, compile};

use crate::harness::{self, Named, named};
use crate::sandbox::Sandbox;

const ONE: f64 = 8192.0;
const GREATEST: i64 = (1 << 62) - 1;

fn checked(source: &str, frac_bits: u32) -> check::Checked {
    let options = check::Options { frac_bits, ..Default::default() };
    check::check("test.tet", source, &NoFiles, &options).unwrap_or_else(|faults| panic!("{faults}"))
}

fn run(source: &str, frac_bits: u32, method: Choice, inputs: &Named) -> Named {
    let checked = checked(source, frac_bits);
    assert!(checked.warnings.is_empty(), "{source} warns: {:?}", checked.warnings[0].title());
    let mut options = Options::default();
    options.pinned_steps = (0..checked.program.nodes.len()).map(|step| (step, method)).collect();
    let compiled = compile(&checked.program, &options).unwrap();
    harness::run(&compiled.programs, inputs, &Default::default()).outputs()
}

/// Whether `word` is a neighbour of `dividend / divisor`, or that very number if it is whole.
fn is_neighbour(word: i64, dividend: i128, divisor: i128) -> bool {
    (i128::from(word) * divisor - dividend).abs() < divisor.abs()
}

/// Words of both signs and all sizes.
fn sizes() -> impl Iterator<Item = i64> + Clone {
    let scattered = (0..62).step_by(3).map(|shift| 0x2f9e_3779_b97f_4a7c >> shift);
    scattered.chain([1, 3, 1 << 46, (1 << 46) + 1, 1 << 61, GREATEST]).flat_map(|x| [x, -x])
}

#[test]
fn a_quotient_of_secrets_is_a_neighbour_of_the_exact_one() {
    use Choice::*;
    for (f, method) in [(13, Ripple), (13, Radix4), (13, Garbled), (3, Radix2), (24, GarbledParts)]
    {
        let pairs = sizes().flat_map(|a| sizes().map(move |b| (a, b)));
        let multiples = pairs.clone().filter_map(|(q, b)| Some((q.checked_mul(b)?, b)));
        let fits = |&(a, b): &(i64, i64)| {
            a.abs() <= GREATEST && i128::from(a).abs() < i128::from(b).abs() << (62 - 2 * f)
        };
        let (a, b): (Vec<_>, Vec<_>) = pairs.chain(multiples).filter(fits).step_by(3).unzip();
        let source = format!(
            "input a: fix[{0}] from p1; input b: fix[{0}] from p2; output q = a / b to all;",
            a.len()
        );
        let outputs = run(&source, f, method, &named([("a", &a), ("b", &b)]));
        for ((&a, &b), &q) in a.iter().zip(&b).zip(&outputs["q"]) {
            let right = is_neighbour(q, i128::from(a) << f, b.into());
            assert!(right, "{a} / {b} gives {q} at {f} places under {method}");
        }
    }
}

#[test]
fn a_quotient_by_a_public_number_is_a_neighbour_of_the_exact_one() {
    let x: Vec<i64> = sizes().flat_map(|x| [x, x / 2_100_000 * 2_100_000, x / 21 * 21]).collect();
    let source = |world| {
        format!(
            "input x: fix[{}] from p1; input pick: bit from p2;
             output thirds = {world} {{ x / 3 }} to all;
             output rows = x / [[-1.75], [100000.0]] to all;
             output chosen = x / (if pick {{ 7.0 }} else {{ 0.0003 }}) to all;
             for i in 0..7 {{ output counted = x / (i + 1) to all; }}",
            x.len()
        )
    };
    for (f, world, method) in [(13, "", Choice::Radix4), (1, "bool", Choice::Ripple)] {
        let outputs = run(&source(world), f, method, &named([("x", &x), ("pick", &[1])]));
        let counts: Vec<_> = (1..=7).map(|count| (count, 1)).collect();
        let divisors: [(&str, &[(i128, i128)]); 4] = [
            ("thirds", &[(3, 1)]),
            ("rows", &[(-7, 4), (100_000, 1)]),
            ("chosen", &[(7, 1)]),
            ("counted", &counts),
        ];
        for (name, divisors) in divisors {
            for (row, &(over, under)) in outputs[name].chunks(x.len()).zip(divisors) {
                for (&x, &q) in x.iter().zip(row) {
                    let right = is_neighbour(q, i128::from(x) * under, over);
                    assert!(right, "{name}: {x} / ({over} / {under}) gives {q} at {f} places");
                }
            }
        }
    }
}

#[test]
fn public_factors_lose_nothing() {
    const INPUTS: &str = "use std::nn::{conv, dense};
        input x: fix[2] from p1; input n: int[2] from p1; input i: int from p2;
        const RATES = [0.00001, 0.0002, -0.00003];
        let rate = if i > 1 { 0.00004 } else if i > 0 { 0.0002 } else { 3 };
        let mut table = RATES;
        table[i] = 0.00007;
        let mut fee = 0.00001;
        if n[0] != 0 { fee = 0.00002; }
        let (a, b) = (x[0], x[1]);\n";
    type Exact = fn(f64, f64) -> f64;
    let cases: [(&str, Exact); 20] = [
        ("dot(x, [0.00001, 0.00003])", |a, b| a * 1e-5 + b * 3e-5),
        ("([[0.00001, 1.1]] @ x)[0]", |a, b| a * 1e-5 + b * 1.1),
        ("dot(n, RATES[..2])", |a, b| a * 1e-5 + b * 2e-4),
        ("dense(x, [[0.00002], [-0.00001]])[0]", |a, b| a * 2e-5 - b * 1e-5),
        ("conv([[x]], [[[0.00002, 0.00005]]], padding = 1)[0, 0, 1]", |a, b| a * 2e-5 + b * 5e-5),
        ("garbled { dot(x, [0.00001, 0.00003]) }", |a, b| a * 1e-5 + b * 3e-5),
        ("a * rate", |a, _| a * 2e-4),
        ("rate * n[1]", |_, b| b * 2e-4),
        ("a * fee", |a, _| a * 2e-5),
        ("a * RATES[i]", |a, _| a * 2e-4),
        ("a * (1.0 - RATES[i + 5])", |a, _| a),
        ("a * [RATES, reverse(RATES)][i, i + 1]", |a, _| a * 1e-5),
        ("a * (range(40) * 0.000001)[i + 20]", |a, _| a * 21e-6),
        ("a * -(rate / 12 + 0.001)", |a, _| -a * (2e-4 / 12.0 + 1e-3)),
        ("dot(x, table[1..])", |a, b| a * 7e-5 - b * 3e-5),
        ("dot(RATES[[i, 0]], x)", |a, b| a * 2e-4 + b * 1e-5),
        ("a / (rate * 100000)", |a, _| a / 20.0),
        ("a * 0.0 + 1000000.0 * rate + 1.0 / fee", |_, _| 50_200.0),
        ("a / (if i > 0 { 1000.00005 } else { 0.00003 })", |a, _| a / 1000.00005),
        ("([[0.00001; 128]; 128] @ reshape(range(16384), [128, 128]))[0, 0] + 0 * a", |_, _| {
            10.40384
        }),
    ];
    let outputs =
        cases.iter().enumerate().map(|(at, case)| format!("output y{at} = {} to all;\n", case.0));
    let source = INPUTS.to_owned() + &outputs.collect::<String>();
    let checked = checked(&source, 13);
    assert!(checked.warnings.is_empty(), "{}", checked.warnings[0].title());
    let compiled = compile(&checked.program, &Options::default()).unwrap();
    for n in [
        [1, -2],
        [1_000_000, 1_000_000],
        [-98_765_432_101, 12_345_678_901],
        [500_000_000_000_000, 7],
    ] {
        let inputs = named([("x", &n.map(|n: i64| n << 13)), ("n", &n), ("i", &[1])]);
        let outputs = harness::run(&compiled.programs, &inputs, &Default::default()).outputs();
        for (at, (expression, exact)) in cases.iter().enumerate() {
            let exact = exact(n[0] as f64, n[1] as f64) * ONE;
            let word = outputs[&format!("y{at}")][0];
            // The reference is itself a 64-bit float.
            let allowed = 1.1 + exact.abs() * 4.0 * f64::EPSILON;
            assert!(
                (word as f64 - exact).abs() <= allowed,
                "{expression} of {n:?}: {word}, not {exact}"
            );
        }
    }
}

#[test]
fn a_declared_range_makes_precise_factors_and_means_cheap() {
    let online = |range: &str, expression: &str| {
        let source =
            format!("input x: fix[100, 50] {range} from p1; output y = {expression} to p1;");
        harness::compile(&source, &Options::default()).cost.online.bytes
    };
    for expression in ["x @ [0.001; 50]", "mean(x)"] {
        let [wide, narrow] = ["", "in 0.0..=1.0 unchecked"].map(|range| online(range, expression));
        assert!(5 * narrow < wide, "{expression}: {narrow} bytes against {wide}");
    }
}

#[test]
fn statistics_are_right_where_their_sums_pass_a_word() {
    let source = "input t: int[4] from p1; input x: fix[4] from p2; input small: fix[4] from p2;
        output middle = median(t) to all;
        output spread = variance(t + (1 << 62) + (1 << 61)) to all;
        output average = mean(x) to all;
        output together = covariance(x, small) to all;
        output wide = std_dev(x) to all;
        output narrow = std_dev(small) to all;";
    let t = [6, 0, 2, 8].map(|late| 1_700_000_000_000 + late);
    let x = [GREATEST, GREATEST - (1 << 60), GREATEST, GREATEST - (1 << 60)];
    let inputs = named([("t", &t), ("x", &x), ("small", &[40, 0, 40, 0])]);
    for method in [Choice::Ripple, Choice::Radix4] {
        let outputs = run(source, 13, method, &inputs);
        assert_eq!(outputs["middle"], [1_700_000_000_004 << 13]);
        assert_eq!(outputs["spread"], [10 << 13]);
        assert_eq!(outputs["average"], [GREATEST - (1 << 59)]);
        assert!(outputs["together"][0].abs_diff(20 << (59 - 13)) <= 2);
        assert!(outputs["wide"][0].abs_diff(1 << 59) <= 1 << (59 - 12));
        assert!(outputs["narrow"][0].abs_diff(20) <= 2);
    }
}

#[test]
fn what_bytecode_cannot_hold_is_refused_at_its_line() {
    let inputs = "input a: fix[100000, 100000] from p1;\ninput b: fix[100000, 100000] from p2;\n";
    for world in ["garbled", "bool"] {
        let source = format!("{inputs}output c = {world} {{ a @ b }} to p1;");
        let checked = checked(&source, 13);
        let error = compile(&checked.program, &Options::default()).unwrap_err();
        let CompileError::TooLarge { span, .. } = error else { panic!("{error}") };
        assert_eq!(checked.sources.snippet(span), "a @ b");
    }
    let sandbox = Sandbox::with_program(&format!("{inputs}output c = bool {{ a @ b }} to p1;"));
    sandbox.run("tetradc main.tet").fails(1, &["main.tet:3:19", "too large"]);
}

#[test]
fn a_table_entry_that_rounds_to_zero_is_warned_of_unless_it_is_a_factor() {
    let warnings = |value: &str| {
        let source =
            format!("input x: fix from p1; input k: int from p2; output y = {value} to p0;");
        let warnings = checked(&source, 13).warnings;
        warnings.iter().filter(|warning| warning.title() == "constant rounds to zero").count()
    };
    assert_eq!(warnings("x * [0.1, 0.00001][k]"), 0);
    assert_eq!(warnings("x * abs([0.1, -0.00001][k])"), 1);
    assert_eq!(warnings("x * ([0.1, 0.00001][k] + [0.2, 0.00002][k])"), 2);
}
