//! The statistics against exact arithmetic, on elements and spreads of every size.

use super::{Samples, effort, program, run, try_run};

const LIMIT: i64 = 1 << 62;

/// Each precision with each element type: the places that its words lack, and its name.
fn settings() -> impl Iterator<Item = (u32, u32, &'static str, usize)> {
    let types = [1, 8, 13, 24].into_iter().flat_map(|f| [(f, 0, "fix"), (f, f, "int")]);
    types.flat_map(|(f, lacking, ty)| [1, 2, 3, 50, 300].map(|count| (f, lacking, ty, count)))
}

/// Rows around centres of up to `centre` bits, each with its own spread of up to `spread` bits.
fn rows(samples: &mut Samples, count: usize, centre: u32, spread: u32) -> Vec<Vec<i64>> {
    let mut row = || {
        let (centre, spread) = (samples.signed(centre), samples.signed(spread).abs());
        let element = |_| centre.saturating_add(samples.between(-spread, spread));
        (0..count).map(element).map(|x| x.clamp(1 - LIMIT, LIMIT - 1)).collect()
    };
    (0..40 * effort()).map(|_| row()).collect()
}

fn apply(call: &str, ty: &str, f: u32, inputs: &[&[Vec<i64>]]) -> Vec<i64> {
    let shape = [inputs[0].len(), inputs[0][0].len()];
    let declared = ["x", "y"].map(|name| format!("input {name}: {ty}{shape:?} from p1;"));
    let source = format!("{} output z = {call} to p1;", declared[..inputs.len()].concat());
    run(&source, f, &Vec::from_iter(inputs.iter().map(|rows| rows.concat()))).remove(0)
}

fn total(row: &[i64]) -> i128 {
    row.iter().map(|&x| i128::from(x)).sum()
}

/// The count times the sum of products of deviations.
fn co_moment(x: &[i64], y: &[i64]) -> i128 {
    let near =
        |row: &[i64]| Vec::from_iter(row.iter().map(|&x| i128::from(x) - i128::from(row[0])));
    let (x, y) = (near(x), near(y));
    let products: i128 = x.iter().zip(&y).map(|(x, y)| x * y).sum();
    x.len() as i128 * products - x.iter().sum::<i128>() * y.iter().sum::<i128>()
}

/// Whether `word` is within `places` of `dividend * 2^exponent / divisor`.
fn is_within(places: i128, word: i64, dividend: i128, exponent: i32, divisor: usize) -> bool {
    let divisor = (divisor as i128) << (-exponent).max(0);
    (i128::from(word) * divisor - (dividend << exponent.max(0))).abs() < places * divisor
}

#[test]
fn means_and_medians() {
    let mut samples = Samples::new();
    for (f, lacking, ty, count) in settings() {
        let bits = if lacking == 0 { 63 } else { 61 - lacking };
        let mut x = rows(&mut samples, count, bits, bits);
        if count > 1 && lacking > 0 {
            (x[0][0], x[0][1]) = (LIMIT - 1, 1 - LIMIT);
        }
        for (row, mean) in x.iter().zip(apply("mean(x)", ty, f, &[&x])) {
            assert!(
                is_within(1, mean, total(row), lacking as i32, count),
                "{ty} at {f}: {mean} of {row:?}"
            );
        }
        if count <= 50 {
            for (row, median) in x.iter().zip(apply("median(x)", ty, f, &[&x])) {
                let mut row = row.clone();
                row.sort_unstable();
                let middle = total(&[row[(count - 1) / 2], row[count / 2]]);
                assert!(
                    is_within(1, median, middle, lacking as i32, 2),
                    "{ty} at {f}: {median} of {row:?}"
                );
            }
        }
    }
}

#[test]
fn variances_and_covariances() {
    let mut samples = Samples::new();
    for (f, lacking, ty, count) in settings() {
        let exponent = 2 * lacking as i32 - f as i32;
        let (bits, ddof) = ((62 - exponent) as u32, usize::from(count == 3));
        let check = |call: &str, inputs: &[&[Vec<i64>]]| {
            let results = apply(&format!("{call}, ddof = {ddof})"), ty, f, inputs);
            for ((x, y), word) in inputs[0].iter().zip(inputs[inputs.len() - 1]).zip(results) {
                let right = is_within(2, word, co_moment(x, y), exponent, count * (count - ddof));
                assert!(right, "{call}) of {ty} at {f}: {word} for {x:?} and {y:?}");
            }
        };
        check("variance(x", &[&rows(&mut samples, count, 63, bits / 2)]);
        let wide = bits.min(63) - 2;
        let (x, y) =
            (rows(&mut samples, count, 63, wide), rows(&mut samples, count, 63, bits - wide));
        check("covariance(x, y", &[&x, &y]);
    }
}

#[test]
fn standard_deviations_need_no_variance_that_fits() {
    let mut samples = Samples::new();
    for (f, lacking, ty, count) in settings() {
        let x = rows(&mut samples, count, 63, 62 - lacking);
        for (row, word) in x.iter().zip(apply("std_dev(x)", ty, f, &[&x])) {
            let deviation =
                |&x: &i64| (i128::from(x) * count as i128 - total(row)) as f64 / count as f64;
            let squares: f64 = row.iter().map(|x| deviation(x).powi(2)).sum();
            let exact = (squares / count as f64).sqrt() * f64::from(lacking).exp2();
            let right = (word as f64 - exact).abs() <= 2.0 + exact / 4096.0;
            assert!(
                right && (exact > 0.0 || word == 0),
                "{ty} at {f}: {word}, not {exact}, of {row:?}"
            );
        }
    }
}

#[test]
fn a_result_that_does_not_fit_is_a_fault() {
    for (ty, call, x) in [
        ("int", "mean(x)", [LIMIT; 4]),
        ("int", "variance(x)", [0, 1 << 32, 0, 1 << 32]),
        ("fix", "variance(x)", [0, 1 << 39, 0, 1 << 39]),
        ("int", "covariance(x, x)", [0, 1 << 40, 0, 1 << 40]),
        ("int", "std_dev(x)", [0, 1 << 55, 0, 1 << 55]),
    ] {
        let program = program(&format!("input x: {ty}[4] from p1; output y = {call} to p1;"), 13);
        let fault = try_run(&program, &[x.to_vec()], false).expect_err(call);
        assert!(fault.message.contains("overflow"), "{call}: {fault}");
    }
}

#[test]
fn a_public_series_is_not_rounded_in_a_covariance() {
    let source = "input x: int[2] from p1; output y = covariance([0.00001, 0.00003], x) to p1;";
    let results = run(source, 13, &[vec![1 << 62, (1 << 62) + 2_000_000]]);
    assert!(results[0][0].abs_diff(10 << 13) <= 1, "{results:?}");
}
