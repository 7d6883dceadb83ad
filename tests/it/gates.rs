//! Every operator, under every method, on four parties against plain Rust arithmetic.

use tetrad_bytecode::{Phase, Security};
use tetrad_compiler::check::{self, NoFiles};
use tetrad_compiler::{Choice, Compiled, Garbling, Options, Truncation, compile};

use crate::harness::{self, Named, named};

pub fn compiled(source: &str, options: &Options) -> Compiled {
    let checked = check::check("test.tet", source, &NoFiles, &check::Options::default());
    compile(&checked.unwrap_or_else(|faults| panic!("{faults}")).program, options).unwrap()
}

pub fn options(change: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    change(&mut options);
    options
}

/// Runs a program, and checks that it sent what the compiler said it would.
pub fn run(compiled: &Compiled, inputs: &Named) -> harness::Run {
    let run = harness::run(&compiled.programs, inputs, &Default::default());
    run.outputs();
    for (phase, (name, cost)) in Phase::ALL.into_iter().zip(compiled.cost.phases()) {
        assert_eq!(run.bytes(phase), cost.bytes, "bytes of {name}");
    }
    run
}

/// The outputs of `source` with each method for all steps, and `WORLD` as each kind of block.
fn under_every_method(source: &str, inputs: &Named, check: impl Fn(&Named, &str)) {
    use Choice::*;
    let variants = [
        ("", Ripple, Garbling::Two, Security::Fair),
        ("", Radix2, Garbling::Two, Security::Robust),
        ("", Radix4, Garbling::Two, Security::Fair),
        ("arith", GarbledParts, Garbling::One, Security::Fair),
        ("bool", Ripple, Garbling::Two, Security::Fair),
        ("garbled", Ripple, Garbling::Two, Security::Robust),
    ];
    for (world, choice, garbling, security) in variants {
        let options = options(|options| {
            options.pinned_steps = (0..100).map(|step| (step, choice)).collect();
            (options.garble, options.security) = (Some(garbling), security);
        });
        let compiled = compiled(&source.replace("WORLD", world), &options);
        check(&run(&compiled, inputs).outputs(), &format!("{world} {choice} {garbling:?}"));
    }
}

const EDGES: [i64; 9] = [0, 1, -1, 7, -62, i64::MAX, i64::MIN, i64::MIN + 1, 0x1234_5678_9abc_def0];

type Plain = fn(i64, i64) -> i64;

fn check_int_operators(operators: &[(&str, Plain)]) {
    let pairs = EDGES.iter().flat_map(|&a| EDGES.map(|b| (a, b)));
    let (a, b): (Vec<i64>, Vec<i64>) = pairs.unzip();
    let mut source = String::from("input a: int[81] from p1; input b: int[81] from p3;\n");
    for (i, (expression, _)) in operators.iter().enumerate() {
        source += &format!("output o{i} = WORLD {{ {expression} }} to all;\n");
    }
    under_every_method(&source, &named([("a", &a), ("b", &b)]), |outputs, method| {
        for (i, (expression, plain)) in operators.iter().enumerate() {
            let expected: Vec<i64> = a.iter().zip(&b).map(|(&a, &b)| plain(a, b)).collect();
            assert_eq!(outputs[&format!("o{i}")], expected, "{expression} with {method}");
        }
    });
}

#[test]
fn comparisons_are_right_over_the_whole_range() {
    check_int_operators(&[
        ("a < b", |a, b| (a < b).into()),
        ("a == b", |a, b| (a == b).into()),
        ("a > 0", |a, _| (a > 0).into()),
        ("b < 0", |_, b| (b < 0).into()),
        ("a <= -62", |a, _| (a <= -62).into()),
        ("if a < b { a } else { b }", i64::min),
    ]);
}

#[test]
fn ring_operators_wrap() {
    check_int_operators(&[
        ("a + b - 3", |a, b| a.wrapping_add(b).wrapping_sub(3)),
        ("a * b * a", |a, b| a.wrapping_mul(b).wrapping_mul(a)),
        ("a * -73", |a, _| a.wrapping_mul(-73)),
        ("(a < 0) as int * b", |a, b| if a < 0 { b } else { 0 }),
    ]);
}

#[test]
fn bit_operators_and_shifts_match() {
    check_int_operators(&[
        ("a & b", |a, b| a & b),
        ("!(a | b) ^ 5", |a, b| !(a | b) ^ 5),
        ("a >> 7", |a, _| a >> 7),
        ("(a ^ b) << 9", |a, b| (a ^ b) << 9),
        ("a >> b", |a, b| a.wrapping_shr(b as u32)),
        ("a << b", |a, b| a.wrapping_shl(b as u32)),
        ("from_bits(bits(a))", |a, _| a),
    ]);
}

#[test]
fn division_rounds_towards_zero() {
    check_int_operators(&[
        ("(a >> 48) / (b >> 56)", |a, b| (a >> 48).checked_div(b >> 56).unwrap_or(0)),
        ("(a >> 48) % (b >> 56)", |a, b| (a >> 48).checked_rem(b >> 56).unwrap_or(a >> 48)),
        ("a % -10", |a, _| a % -10),
    ]);
}

#[test]
fn products_of_every_arity_and_dealer_are_right() {
    let source = "
        input a: int[5] from p0; input b: int[5] from p1; input c: int[5] from p2; input d: int[5] from p3;
        input w: bit[16] from p0; input x: bit[16] from p1; input y: bit[16] from p2; input z: bit[16] from p3;
        output words = a * b * c * d + a * a * c - d * b to all;
        output flags = (w & x & y & z) ^ (!w & x & !z) to all;";
    let [a, b, c, d] = [0, 1, 2, 3].map(|i| &EDGES[i + 1..i + 6]);
    let [w, x, y, z] = [0, 1, 2, 3].map(|i| (0..16).map(|row| row >> i & 1).collect::<Vec<i64>>());
    let inputs =
        named([("a", a), ("b", b), ("c", c), ("d", d), ("w", &w), ("x", &x), ("y", &y), ("z", &z)]);
    let words = (0..5).map(|i| {
        let [a, b, c, d] = [a, b, c, d].map(|v| std::num::Wrapping(v[i]));
        (a * b * c * d + a * a * c - d * b).0
    });
    let flags = (0..16).map(|row| i64::from(row == 15 || row & 0b1011 == 0b0010));
    let expected =
        named([("words", &words.collect::<Vec<_>>()), ("flags", &flags.collect::<Vec<_>>())]);
    under_every_method(source, &inputs, |outputs, method| {
        assert_eq!(*outputs, expected, "{method}")
    });
}

#[test]
fn fixed_point_rounds_to_a_neighbour() {
    let source = "
        input x: fix[2, 3] from p1; input y: fix[3] from p2;
        output product = WORLD { x * y } to all;
        output matrix = WORLD { x @ y } to all;
        output small = WORLD { x * 0.00001 } to all;
        output mixed = WORLD { x * [2.5, -0.3, 1000.001] } to all;
        output floor = WORLD { x as int as fix } to all;";
    let x = [150000.25, -3.5, 0.0001220703125, -150000.0, 77.125, -0.75];
    let y = [200000.5, -1234.0625, 0.3330078125];
    let encode = |values: &[f64]| values.iter().map(|v| (v * 8192.0) as i64).collect::<Vec<_>>();
    let by_column = |factors: [f64; 3]| (0..6).map(|i| x[i] * factors[i % 3]).collect::<Vec<_>>();
    let expected = [
        ("product", by_column(y)),
        ("matrix", by_column(y).chunks(3).map(|row| row.iter().sum()).collect()),
        ("small", by_column([0.00001; 3])),
        ("mixed", by_column([2.5, -0.3, 1000.001])),
        ("floor", x.map(f64::floor).to_vec()),
    ];
    under_every_method(
        source,
        &named([("x", &encode(&x)), ("y", &encode(&y))]),
        |outputs, method| {
            for (name, exact) in &expected {
                for (&got, exact) in outputs[*name].iter().zip(exact) {
                    assert!(
                        (got as f64 - exact * 8192.0).abs() < 1.001,
                        "{name}, {method}: {got} for {exact}"
                    );
                }
            }
        },
    );
}

#[test]
fn loops_carry_every_kind_of_value() {
    let source = "
        input v: int[300] in -100..=100 from p1; input start: int from p2;
        let (total, odd, count) = WORLD {
            let mut total = start;
            let mut odd = false;
            let mut count = 0;
            for i in 0..300 {
                total = if v[i] < 0 { total * 3 + i } else { total - v[i] };
                odd = odd ^ (total < 0);
                count = count * 5 + i % 7;
            }
            (total, odd, count)
        };
        output result = [total, odd as int, count] to all;";
    let v: Vec<i64> = (0..300).map(|i| i * 37 % 201 - 100).collect();
    let step = |[total, odd, count]: [i64; 3], (i, &v): (i64, &i64)| {
        let total =
            if v < 0 { total.wrapping_mul(3).wrapping_add(i) } else { total.wrapping_sub(v) };
        [total, odd ^ i64::from(total < 0), count.wrapping_mul(5).wrapping_add(i % 7)]
    };
    let expected = (0..).zip(&v).fold([11, 0, 0], step);
    under_every_method(source, &named([("v", &v), ("start", &[11])]), |outputs, method| {
        assert_eq!(outputs["result"], expected, "{method}");
    });
}

#[test]
fn constant_wires_can_be_moved_in_a_garbled_block() {
    let source = "input x: int[20] from p1; input i: int from p2; output y = garbled { x[(i + 3) - i] } to all;";
    let inputs = named([("x", &Vec::from_iter(100..120)), ("i", &[-9])]);
    assert_eq!(run(&compiled(source, &Options::default()), &inputs).outputs()["y"], [103]);
}

#[test]
fn a_batch_in_strips_reads_the_right_stretch_of_each_input() {
    let source = "input x: int[4099, 1024] from p0; input y: int[4099, 1] from p3; output z = (x * y)[.., 9] to p2;";
    let compiled = compiled(source, &options(|o| o.disabled_passes = ["views".to_owned()].into()));
    assert!(compiled.cost.online.rounds > 8);
    let (x, y) = (Vec::from_iter(0..4099 * 1024), Vec::from_iter(-7..4092));
    let expected = Vec::from_iter((0..4099).map(|row| x[row * 1024 + 9] * y[row]));
    assert_eq!(run(&compiled, &named([("x", &x), ("y", &y)])).outputs()["z"], expected);
}

fn squares(truncation: Truncation, value: i64) -> Vec<i64> {
    let source = "input x: fix[4000] from p1; input y: fix[4000] from p2; output z = x * y to p0;";
    let compiled = compiled(source, &options(|options| options.truncation = truncation));
    let values = vec![value; 4000];
    run(&compiled, &named([("x", &values), ("y", &values)])).outputs().remove("z").unwrap()
}

#[test]
fn truncation_has_no_bias_and_is_exact_where_it_can_be() {
    for truncation in [Truncation::Safe, Truncation::Free] {
        // 101^2 / 8192 is 1.245. Rounding both addends down would give a mean of 0.245.
        let rounded = squares(truncation, 101);
        let mean = rounded.iter().sum::<i64>() as f64 / 4000.0;
        assert!(
            rounded.iter().all(|z| [1, 2].contains(z)) && (mean - 1.245).abs() < 0.05,
            "{mean}"
        );
        assert!(squares(truncation, 128).iter().all(|&z| z == 2));
    }
}

#[test]
fn safe_truncation_holds_where_free_truncation_fails() {
    let salary = 250_000 << 13;
    let wrong =
        |truncation| squares(truncation, salary).iter().filter(|&&z| z != salary * 250_000).count();
    assert_eq!(wrong(Truncation::Safe), 0);
    // The square is 0.227 of the ring.
    assert!((700..1100).contains(&wrong(Truncation::Free)));
}
