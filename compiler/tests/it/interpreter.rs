//! The interpreter against values worked out independently, and its reports of faults.

use tetrad_compiler::check::{Checked, NoFiles, Options, check};
use tetrad_compiler::ir::{Rounding, Settings, interpret, interpret_with};

const ONE: i64 = 1 << 13;

fn checked(source: &str) -> Checked {
    check("test.tet", source, &NoFiles, &Options::default()).unwrap()
}

fn run(source: &str, inputs: &[Vec<i64>]) -> Vec<Vec<i64>> {
    interpret(&checked(source).program, inputs).unwrap().outputs
}

/// The message of a fault, and the source that it points at.
fn fault(source: &str, inputs: &[Vec<i64>]) -> (String, String) {
    let checked = checked(source);
    let fault = interpret(&checked.program, inputs).unwrap_err();
    (fault.message, checked.sources.snippet(fault.span).to_string())
}

#[test]
fn integers_wrap_and_divide_as_specified() {
    let source = "input a: int[4] from p1; input b: int[4] from p2;
        output q = a / b to all; output r = a % b to all;
        output p = a * b to all; output s = a >> b to all; output less = a < b to all;";
    let outputs = run(source, &[vec![-7, 9, i64::MIN, -8], vec![2, 0, -1, 65]]);
    assert_eq!(outputs[0], [-3, 0, i64::MIN, 0]);
    assert_eq!(outputs[1], [-1, 9, 0, -8]);
    assert_eq!(outputs[2], [-14, 0, i64::MIN, -520]);
    assert_eq!(outputs[3], [-2, 9, -1, -4]);
    assert_eq!(outputs[4], [1, 0, 1, 1]);
}

#[test]
fn fractions_round_to_nearest() {
    let source = "input x: fix[4] from p1; input y: fix[4] from p2;
        output p = x * y to all; output q = x / y to all;
        output scaled = x * 0.00001 to all; output whole = x as int to all;";
    let outputs =
        run(source, &[vec![3, 5, -7, 50_000 * ONE], vec![ONE / 2, ONE / 2, ONE / 4, -3 * ONE]]);
    assert_eq!(outputs[0], [2, 2, -2, -150_000 * ONE]);
    assert_eq!(outputs[1], [6, 10, -28, -136_533_333]);
    assert_eq!(outputs[2], [0, 0, 0, ONE / 2]);
    assert_eq!(outputs[3], [0, 0, -1, 50_000]);
}

#[test]
fn random_rounding_is_seeded_and_has_no_bias() {
    let source = "input x: fix[4000] from p1; input y: fix from p2; output p = x * y to all;";
    let (program, inputs) = (checked(source).program, [vec![-5; 4000], vec![ONE / 4]]);
    let products = |seed| {
        let settings = Settings { rounding: Rounding::Random, seed, lenient: false };
        interpret_with(&program, &inputs, &settings).unwrap().outputs.remove(0)
    };
    assert!(products(1).iter().all(|product| [-2, -1].contains(product)));
    assert!((products(1).iter().sum::<i64>() + 5000).abs() < 150);
    assert_eq!(products(1), products(1));
    assert_ne!(products(1), products(2));
}

#[test]
fn a_matrix_product_reads_through_views_and_rounds_once() {
    let source = "input a: fix[3, 2] from p1; input b: fix[3] from p2;
        output p = transpose(a) @ b to all;";
    assert_eq!(
        run(source, &[vec![1, ONE, 1, 2 * ONE, 1, 3 * ONE], vec![ONE / 3; 3]]),
        [[1, 16_380]]
    );
}

#[test]
fn an_overflow_names_its_place() {
    let source = "input x: fix from p1; input y: fix from p2; output p = x * y + 1.0 to all;";
    let (message, place) = fault(source, &[vec![ONE << 18], vec![ONE << 18]]);
    assert_eq!(message, "fixed-point overflow: a product must stay below 2^36 in size");
    assert_eq!(place, "x * y");
    assert_eq!(
        run(source, &[vec![(ONE << 18) - 1], vec![ONE << 18]]),
        [[(1 << 49) - (1 << 18) + ONE]]
    );
}

#[test]
fn every_kind_of_overflow_is_found() {
    let large = vec![1 << 61; 2];
    for expression in
        ["x + x", "sum(x)", "x * 4", "x * 0.5", "x @ x", "x / x[0] / 1e-15", "n as fix"]
    {
        let source = format!(
            "input x: fix[2] from p1; input n: int[2] from p2; output y = {expression} to all;"
        );
        let (message, _) = fault(&source, &[large.clone(), large.clone()]);
        assert!(message.contains("overflow"), "{expression}: {message}");
    }
}

#[test]
fn a_fault_matters_only_if_it_reaches_an_output() {
    let source = "input x: fix[2] from p1; let square = x * x;
        output guarded = if x < 1000.0 { square } else { 0.0 } to all;
        output first = square[0] to all;";
    assert_eq!(run(source, &[vec![3 * ONE, ONE << 30]]), [vec![9 * ONE, 0], vec![9 * ONE]]);

    let (program, inputs) = (checked(source).program, [vec![3 * ONE, -ONE << 30]]);
    assert_eq!(interpret(&program, &inputs).unwrap_err().reached, Some(("guarded".into(), 1)));
    let lenient = Settings { lenient: true, ..Settings::default() };
    assert_eq!(interpret_with(&program, &inputs, &lenient).unwrap().spoiled, [vec![1], vec![]]);
}

#[test]
fn a_domain_error_points_at_the_call() {
    let (message, place) =
        fault("input x: fix from p1; output y = 1.0 + log(x) to all;", &[vec![-ONE]]);
    assert!(!message.contains("overflow"), "{message}");
    assert_eq!(place, "log(x)");
}

#[test]
fn the_risk_of_free_truncation_adds_up() {
    let program = checked("input x: fix[2] from p1; output y = x * x to all;").program;
    let risk = interpret(&program, &[vec![100_000 * ONE; 2]]).unwrap().free_truncation_risk;
    assert!((risk - 2e10 / 38_f64.exp2()).abs() < 1e-9, "{risk}");
}

#[test]
fn inputs_are_checked() {
    let source = "input age: int[2] in 0..=130 from p1; output y = age to all;";
    assert!(fault(source, &[]).0.contains("takes 1 inputs"));
    assert!(fault(source, &[vec![1]]).0.contains("`age` has 2 elements"));
    assert!(fault(source, &[vec![1, 131]]).0.contains("element 1 of input `age`"));
}

/// Copying the tensor in each step would move 80 GB.
#[test]
fn a_long_loop_writes_in_place() {
    let source = "input a: int from p1; let mut y = [a; 100000];
        for i in 1..100000 { y[i] = y[i - 1] + i; }
        output last = y[99999] to all;";
    assert_eq!(run(source, &[vec![7]]), [[7 + 99_999 * 50_000]]);
}
