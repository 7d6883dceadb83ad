//! The bytes that the network carries for each gate, against the paper's costs.

use tetrad_bytecode::Party::{P0, P1, P2, P3};
use tetrad_bytecode::{Network, Phase};
use tetrad_compiler::{Garbling, Objective, Options, Truncation};

use crate::gates::{compiled, options, run};
use crate::harness::Named;

const N: usize = 256;

/// For one instance, in bits.
#[derive(Debug, PartialEq)]
struct Measured {
    pre: u64,
    online: u64,
    rounds: u64,
}

fn elements(pre: u64, online: u64, rounds: u64) -> Measured {
    Measured { pre: 64 * pre, online: 64 * online, rounds }
}

/// Every input is first given all three masks, as a gate's operands have in general.
fn measure(expression: &str, options: &Options) -> Measured {
    let words = ["a", "b", "c", "d"].map(|name| format!("input {name}: int[{N}] from p0;"));
    let bits = ["p", "q", "r", "s"].map(|name| format!("input {name}: bit[{N}] from p0;"));
    let source = format!(
        "{} {} input x: fix[{N}] from p0; input y: fix[{N}] from p0;
        input narrow: fix[{N}] in -4.0..=3.999 unchecked from p0;
        input rows: int[{N}, 50] from p0; input column: int[50] from p0;
        input reals: fix[{N}, 50] from p0; input weights: fix[50] from p0;
        input wide: bit[{N}, 64] from p0;
        output result = {expression} to all;",
        words.concat(),
        bits.concat()
    );
    let compiled = compiled(&source, options);
    let specs = compiled.programs[0].interface.inputs.iter();
    let inputs: Named = specs.map(|spec| (spec.name.clone(), vec![1; spec.elements()])).collect();
    let run = run(&compiled, &inputs);
    for to in [P0, P1, P2, P3] {
        let silent = [(Phase::Online, P0), (Phase::Online, P3), (Phase::Pre, P1), (Phase::Pre, P2)];
        assert!(silent.iter().all(|&(phase, from)| run.sent(phase, from, to) == 0));
    }
    let [pre, online] = [Phase::Pre, Phase::Online].map(|phase| run.bytes(phase) * 8 / N as u64);
    Measured { pre, online, rounds: compiled.cost.online.rounds }
}

fn on_wan() -> Options {
    options(|options| options.network = Network::wan())
}

fn for_traffic() -> Options {
    options(|options| options.objective = Objective::Traffic)
}

#[test]
fn a_product_or_dot_product_is_two_plus_three() {
    let free = options(|options| options.truncation = Truncation::Free);
    for expression in
        ["a * b", "rows @ column", "a * b + c * d", "x * y", "reals @ weights", "x * y - x * x"]
    {
        assert_eq!(measure(expression, &free), elements(2, 3, 1), "{expression}");
    }
    assert_eq!(measure("x * 0.3", &free), elements(1, 1, 0));
}

#[test]
fn safe_truncation_adds_five_short_messages_and_a_round() {
    let expected = Measured { pre: 2 * 64 + 2 * 16, online: 3 * 64 + 3 * 16, rounds: 2 };
    for expression in ["x * y", "reals @ weights", "narrow * narrow + narrow * (narrow + 1)"] {
        assert_eq!(measure(expression, &Options::default()), expected, "{expression}");
    }
}

#[test]
fn an_and_is_five_bits() {
    assert_eq!(measure("p & q", &for_traffic()), Measured { pre: 2, online: 3, rounds: 1 });
}

#[test]
fn gates_on_what_a_batch_shares_run_once() {
    let shared = measure("(broadcast(p[0], [256]) & broadcast(q[0], [256])) & r", &for_traffic());
    assert_eq!((shared.pre, shared.online), (2, 3));
}

#[test]
fn bit_conversions_cost_less_than_the_papers() {
    let measure = |expression| measure(expression, &for_traffic());
    assert_eq!(measure("p as int"), elements(2, 3, 1));
    assert_eq!(measure("if p { a } else { b }"), elements(4, 3, 1));
    // One online sharing for a sum, and one preparation for a bit.
    assert_eq!(measure("(if p { a } else { 0 }) + (if q { b } else { 0 })"), elements(8, 3, 1));
    assert_eq!(measure("[if p { a } else { 0 }, if !p { b } else { 0 }]"), elements(6, 6, 1));
}

#[test]
fn wide_products_take_one_round() {
    let measure = |expression| measure(expression, &on_wan());
    assert_eq!(measure("p & q & r"), Measured { pre: 8, online: 3, rounds: 1 });
    assert_eq!(measure("p & q & r & s"), Measured { pre: 22, online: 3, rounds: 1 });
    assert_eq!(measure("a * b * c"), elements(8, 3, 1));
    assert_eq!(measure("a * b * c * d"), elements(22, 3, 1));
    assert_eq!(measure("bool { all(wide) }").rounds, 3);
}

#[test]
fn products_off_the_critical_path_stay_narrow() {
    let [long, both] = ["a * b + c", "a * b + c * d * c * d"]
        .map(|start| measure(&format!("[(({start}) * a + b) * a, a]"), &on_wan()));
    let apart = measure("[((a * b + c) * a + b) * a, c * d * a * d]", &on_wan());
    assert_eq!((long.rounds, both.rounds, apart.rounds), (3, 3, 3));
    assert_eq!(apart.pre - long.pre, 3 * 2 * 64);
}

#[test]
fn a_fix_product_is_fused_only_where_it_fits() {
    assert_eq!(measure("narrow * narrow * narrow", &on_wan()).rounds, 2);
    assert_eq!(measure("x * y * x", &on_wan()).rounds, 4);
}

#[test]
fn relu_meets_the_papers_rounds_and_traffic() {
    for expression in ["bool { relu(x) }", "bool { relu(a) }"] {
        assert_eq!(measure(expression, &on_wan()).rounds, 4, "{expression}");
    }
    let bytes = |expression| {
        let Measured { pre, online, .. } = measure(expression, &for_traffic());
        (pre + online) / 8
    };
    assert!(bytes("relu(x)") <= 112 && bytes("relu(narrow)") <= 70);
}

#[test]
fn a_comparison_reaches_the_ring_in_one_round() {
    assert_eq!(measure("(x < y) as fix", &on_wan()).rounds, 1);
}

#[test]
fn a_garbled_block_costs_the_papers_conversions() {
    let measure =
        |expression, garbling| measure(expression, &options(|o| o.garble = Some(garbling)));
    let two = measure("garbled { a & b }", Garbling::Two);
    assert_eq!((two.online, two.rounds), (4 * 64 * 128 + 64, 1));
    let one = measure("garbled { a & b }", Garbling::One);
    assert_eq!((one.online, one.rounds), (2 * 64 * 128 + 128, 2));
    // Independent blocks share their round.
    assert_eq!(measure("[garbled { a + b }, garbled { c * d }]", Garbling::Two).rounds, 1);
    for (garbling, circuits) in [(Garbling::One, 1), (Garbling::Two, 2)] {
        let [linear, with_and] =
            ["garbled { p ^ q }", "garbled { p & q }"].map(|e| measure(e, garbling));
        assert_eq!(with_and.pre - linear.pre, circuits * 256);
    }
}
