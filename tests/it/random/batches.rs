//! Random programs on long batches, which the others are too small to be: they are cut into strips
//! and lanes, and their operations are joined into chains. Nothing in them is rounded.

use tetrad_bytecode::{Link, Network, Security};
use tetrad_compiler::check::{self, NoFiles};
use tetrad_compiler::ir::{Op, interpret};
use tetrad_compiler::{CompileError, Objective, Options, compile, compile_balanced};
use tetrad_vm::session;

use super::dice::Dice;
use super::{DEFAULT_PROGRAMS, setting};
use crate::harness::{self, lanes, values};

const INPUTS: &str = "use std::nn::{conv, max_pool};
input x: int[N, 6] from p1; input table: int[N, 33] from p0; input flags: bit[N, 6] from p3;
input w: int[6, 6] from p2; input b: int[6] from p2;
let mut t = x;
";

/// Each takes `t` to another `int[N, 6]`.
const PRODUCTS: [&str; 14] = [
    "t = t * x + 3;",
    "t = t * t - b;",
    "t = t * b - x * (t + 1);",
    "t = t @ w;",
    "t = transpose(w @ transpose(t));",
    "t = t[.., .. by -1] * t;",
    "t = t * table[.., 7..8];",
    "t = t * unsqueeze(sum(t, axis = 1), -1);",
    "t = t * unsqueeze(range(N), -1) * x;",
    "t = if flags & !flags[.., .. by -1] { t } else { x - t };",
    "t[.., 2] = t[.., 0] * t[.., 5];",
    "t = concat(t[.., 0.. by 2] * x[.., 3..], t[.., 1.. by 2]);",
    "t = t * t[.. by -1];",
    "t = t * sum(t * x, axis = 0);",
];

const ACROSS_ROWS: [&str; 6] = [
    "t[.., 1] = sort(t[.., 0]) + argsort(x[.., 2] & 7);",
    "t = sort_by((flags[.., 0], x[.., 0] & 3), t, descending = [true, false]);",
    "t = t[x[.., 0] & 2047];",
    "t = scatter_add(t, x[.., 1] & 127, x);",
    "t[x[.., 2] & 255] = x;",
    "t = t[reveal(x[.., 3] & 31)] * t;",
];
const CIRCUITS: [&str; 5] = [
    "t[.., ..3] = sort(t[.., 3..]);",
    "t = relu(t);",
    "t = if t < x { t } else { x + 1 };",
    "t = from_bits(bits(t)[..., 0..9] & bits(x)[..., 1..10]);",
    "t = reshape(raw(max_pool(conv(reshape(t & 7, [N, 1, 2, 3]) as fix,
         reshape(w & 3, [6, 1, 2, 3]) as fix, padding = [[0, 0], [1, 1]]), 2)), [N, 6]);",
];

const OUTPUTS: [&str; 3] = ["t", "t[.., 4] + table[.., 0]", "sum(t * t >> 1, axis = 0)"];

fn generate(dice: &mut Dice) -> String {
    let rows = dice.pick(&[22, 130, 1400, 12_001, 16_384]);
    let mut source = format!("const N = {rows};\n{INPUTS}");
    for _ in 0..=dice.below(4) {
        let steps =
            if dice.one_in(if rows > 1400 { 8 } else { 3 }) { &CIRCUITS[..] } else { &PRODUCTS };
        source = source + dice.pick(steps) + "\n";
    }
    if rows <= 1400 && dice.one_in(3) {
        source = source + dice.pick(&ACROSS_ROWS) + "\n";
    }
    source + &format!("output y = {} to all;", dice.pick(&OUTPUTS))
}

/// Whether the batch was cut into strips, and into lanes.
fn check(dice: &mut Dice, source: &str) -> [bool; 2] {
    let checked = check::check("batch.tet", source, &NoFiles, &Default::default());
    let program = checked.unwrap_or_else(|faults| panic!("{faults}")).program;
    let draw = |input: &tetrad_bytecode::InputSpec| {
        let mask = if input.name == "flags" { 1 } else { -1 };
        (0..input.elements()).map(|_| dice.word() & mask).collect()
    };
    let inputs: Vec<Vec<i64>> = program.inputs.iter().map(draw).collect();
    let wanted = interpret(&program, &inputs).unwrap().outputs.remove(0);

    let (mut options, mut settings) = (Options::default(), session::Options::default());
    // With no delay, strips are at their shortest.
    options.network = Network::new([Link { rtt_ms: 0.0, megabytes_per_second: 1250.0 }; 6]);
    options.objective = dice.pick(&[Objective::Time, Objective::Traffic]);
    options.security = dice.pick(&[Security::Fair, Security::Fair, Security::Robust]);
    (settings.on_demand, settings.threads) = (dice.one_in(2), dice.pick(&[1, 1, 3]));
    match dice.one_in(2).then(|| compile_balanced(&program, &options)) {
        Some(Ok(compiled)) => {
            for report in
                lanes::run(&compiled.programs, &inputs, &settings, |_, _, _, _| {}).results
            {
                assert!(values(&report.unwrap().outputs[&0]) == wanted, "in lanes");
            }
            return [false, true];
        }
        None | Some(Err(CompileError::Unbalanced(_))) => {}
        Some(Err(error)) => panic!("{error}"),
    }
    let compiled = compile(&program, &options).unwrap();
    let named = program.inputs.iter().map(|input| input.name.clone()).zip(inputs).collect();
    assert!(harness::run(&compiled.programs, &named, &settings).outputs()["y"] == wanted);
    [compiled.ir.nodes.iter().any(|node| node.op == Op::End), false]
}

#[test]
fn four_servers_agree_with_the_interpreter() {
    let first = setting("TETRAD_RANDOM_SEED", 0);
    let count = setting("TETRAD_RANDOM_PROGRAMS", DEFAULT_PROGRAMS).div_ceil(10).max(30);
    let mut cuts = Vec::new();
    for seed in first..first + count {
        let mut dice = Dice::new(seed);
        let source = generate(&mut dice);
        let outcome =
            std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| check(&mut dice, &source)));
        cuts.push(outcome.unwrap_or_else(|_| panic!("seed {seed}\n{source}")));
    }
    let [strips, lanes] = [0, 1].map(|kind| cuts.iter().filter(|cut| cut[kind]).count());
    eprintln!("{count} batches: {strips} in strips, {lanes} in lanes");
    assert!(first > 0 || (strips > 1 && lanes > 1), "too few batches were cut");
}
