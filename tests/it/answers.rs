//! Kinds of input on which secure computation tends to go silently wrong, each with its right answer.

use serde_json::{Value, json};

use crate::sandbox::{Sandbox, assert_close};

/// Runs in the clear and securely, and then with each world in place of `WORLD`.
fn check(source: &str, inputs: Value, wanted: Value, tolerance: f64) {
    let sandbox = Sandbox::new();
    sandbox.write("inputs.json", inputs.to_string());
    let runs = [("", "--clear"), ("", ""), ("arith", ""), ("bool", ""), ("garbled", "")];
    for (world, flag) in &runs[..if source.contains("WORLD") { 5 } else { 2 }] {
        println!("{world} {flag}");
        sandbox.write("main.tet", source.replace("WORLD", world));
        let outputs =
            sandbox.run(&format!("tetrad run main.tet --inputs inputs.json --json {flag}"));
        assert_close(&outputs.json(), &wanted, tolerance);
    }
}

#[test]
fn integers_compare_over_the_whole_range() {
    check(
        "input u: int[4] from p0; input v: int[4] from p2; output more = WORLD { u > v } to all;",
        json!({"u": [i64::MAX, i64::MIN, 2, i64::MIN], "v": [-2, 3, i64::MIN, i64::MIN]}),
        json!({"more": [1, 0, 1, 0]}),
        0.0,
    );
}

#[test]
fn integer_division_has_one_rule() {
    check(
        "input n: int[3] from p1; input d: int[3] from p3;
         output quotient = WORLD { n / d } to all;
         output rest = WORLD { n % d } to all;
         output public = WORLD { n / -4 } to all;
         output constant = -11 / 4 to all;",
        json!({"n": [-11, 14, -6], "d": [4, -5, 0]}),
        json!({"quotient": [-2, -2, 0], "rest": [-3, 4, -6], "public": [2, -3, 1], "constant": -2}),
        0.0,
    );
}

#[test]
fn shifts_and_bits_keep_the_sign() {
    check(
        "input v: int[2] from p3; input by: int[2] from p0;
         output right = WORLD { v >> by } to all;
         output same = from_bits(bits(v)) to all;
         output inverted = WORLD { !(v * 5) } to all;",
        json!({"v": [-33, 96], "by": [3, 5]}),
        json!({"right": [-5, 3], "same": [-33, 96], "inverted": [164, -481]}),
        0.0,
    );
}

#[test]
fn values_survive_every_world() {
    check(
        "input u: int from p2; input v: int from p3;
         let smaller = garbled { u < v } as int;
         output tripled = bool { arith { smaller * 3 } == 3 } to all;
         output chosen = if bool { u + u > v } { garbled { v - u } } else { 1 } to all;",
        json!({"u": 30, "v": 47}),
        json!({"tripled": 1, "chosen": 17}),
        0.0,
    );
}

#[test]
fn secret_branches_and_indices_change_only_what_they_should() {
    check(
        "input row: int[3] from p1; input at: int[2] from p2;
         let mut flag = 4;
         output early = flag to all;
         if row[0] > 100 { flag = 8; }
         output late = flag to all;
         let mut copy = row;
         copy[at[0]] = -1;
         copy[at[1]] = -2;
         output picked = [row[at[0]], row[at[1]], 6] to all;
         output changed = copy to all;",
        json!({"row": [5, 15, 25], "at": [2, -1]}),
        json!({"early": 4, "late": 4, "picked": [25, 0, 6], "changed": [5, 15, -1]}),
        0.0,
    );
}

#[test]
fn a_long_loop_of_products() {
    check(
        "input u: int from p1; input v: int from p2;
         let left = [u; 300000]; let right = [v; 300000];
         let mut running = 7;
         for k in 0..300000 { running += left[k] * right[k]; }
         output total = running to all;",
        json!({"u": -3, "v": 5}),
        json!({"total": -4_499_993}),
        0.0,
    );
}

#[test]
fn fix_quotients_are_precise() {
    check(
        "input n: fix[3] from p1; input d: fix[3] from p2;
         output secret = WORLD { n / d } to all;
         output public = n[0] / 400000.0 to all;",
        json!({"n": [300000, -0.0029296875, 1], "d": [-700000, 0.00390625, 50000]}),
        json!({"secret": [-0.428571, -0.75, 0.00002], "public": 0.75}),
        0.0003,
    );
}

#[test]
fn large_fix_products_never_wrap() {
    check(
        "input u: fix from p1; input v: fix from p2;
         let all_of_them = [u; 500] * [v; 500];
         output ends = [min(all_of_them), max(all_of_them)] to all;",
        json!({"u": -250000, "v": 240000}),
        json!({"ends": [-6e10, -6e10]}),
        0.0,
    );
}

#[test]
fn functions_hold_far_from_zero() {
    check(
        "input v: fix[3] from p1; input far: fix[3] from p2;
         output root = sqrt(v) / 64.0 to all;
         output power = exp(far - 90.0) to all;
         output shares = softmax(far) to all;",
        json!({"v": [0, 1024, 262144], "far": [-150, 90.5, 60]}),
        json!({"root": [0.0, 0.5, 8.0], "power": [0.0, 1.64872, 0.0], "shares": [0.0, 1.0, 0.0]}),
        0.002,
    );
}

#[test]
fn the_first_extreme_wins_a_tie() {
    check(
        "input m: int[3, 3] from p1;
         output top = WORLD { argmax(m) } to all;
         output bottom = argmin(m) to all;",
        json!({"m": [[4, 9, 9], [6, 6, 6], [8, 5, -2]]}),
        json!({"top": [1, 0, 0], "bottom": [0, 0, 2]}),
        0.0,
    );
}

#[test]
fn clients_give_and_get() {
    check(
        "input mine: int from ada; input yours: int[2] from bo; input factor: int from p2;
         output scaled = (mine + yours) * factor to carl;
         output sign = mine < 0 to ada, p0;",
        json!({"mine": -4, "yours": [10, 20], "factor": 3}),
        json!({"scaled": [18, 48], "sign": 1}),
        0.0,
    );
}
