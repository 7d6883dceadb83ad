//! The standard library on four servers.

use tetrad_compiler::check::{self, NoFiles, Tests};
use tetrad_compiler::ir;
use tetrad_compiler::{Choice, Options, compile};

use crate::harness::{self, Named, named};

const CHOICES: [Choice; 5] =
    [Choice::Ripple, Choice::Radix4, Choice::GarbledParts, Choice::Radix2, Choice::Garbled];

/// The methods to run case `index` with: one in turn, or under `TETRAD_SWEEP` all of them.
fn choices(index: usize) -> &'static [Choice] {
    match std::env::var_os("TETRAD_SWEEP") {
        Some(_) => &CHOICES,
        None => &CHOICES[index % 3..][..1],
    }
}

fn run_securely(program: &ir::Program, choice: Choice, inputs: &Named) -> Named {
    let mut options = Options::default();
    options.pinned_steps = (0..program.nodes.len()).map(|step| (step, choice)).collect();
    let compiled = compile(program, &options).unwrap();
    harness::run(&compiled.programs, inputs, &Default::default()).outputs()
}

#[test]
fn the_tests_written_in_the_language_pass() {
    let mut count = 0;
    for (module, _) in tetrad_stdlib::MODULES {
        let tests = Tests::of_library(module, &check::Options::default()).unwrap();
        for index in 0..tests.names().len() {
            let checked = tests.check(index).unwrap();
            for &choice in choices(count) {
                let results = run_securely(&checked.program, choice, &Named::new());
                for output in &checked.program.outputs {
                    let (bits, text) =
                        (&results[&output.name], checked.sources.snippet(output.span));
                    assert!(
                        bits.iter().all(|&bit| bit == 1),
                        "{module}, {choice}: {text}: {bits:?}"
                    );
                }
            }
            count += 1;
        }
    }
    assert!(count > 30);
}

/// Encoded values of both signs: around each power of two, and densely up to 40.
fn arguments(frac_bits: u32) -> Vec<i64> {
    let powers = (0..61).flat_map(|power| [(1 << power) - 1, 1 << power, (3 << power) / 2]);
    let small = (0..110).map(|step| (step * 371) << frac_bits >> 10);
    powers.chain(small).chain([(1 << 62) - 1]).flat_map(|x| [x, -x]).collect()
}

/// The words that a function discards may overflow, and its results outside a domain are defined.
/// So only a secure run shows that narrowed circuits and real truncations give those results too.
#[test]
fn functions_agree_with_the_interpreter_on_every_size_of_argument() {
    let calls = ["exp(x)", "log(x)", "sqrt(x)", "inverse_sqrt(x)", "sigmoid(x)", "tanh(x)"];
    let calls = calls.into_iter().chain(["0.375 / x", "softmax(stack(x * 0, minimum(x, 99.0)))"]);
    for (index, call) in calls.enumerate() {
        let worlds = ["arith", "garbled", "bool"];
        let sweeps = choices(index).len() > 1;
        for (world, frac_bits) in worlds.into_iter().flat_map(|world| [(world, 13), (world, 20)]) {
            if !sweeps && (world, frac_bits) != ("arith", 13) {
                continue;
            }
            let mut x = arguments(frac_bits);
            x.retain(|&x| !call.starts_with("softmax") || x > -(1 << 61));
            let source = format!(
                "input x: fix[{}] from p1; output y = {world} {{ {call} }} to all;",
                x.len()
            );
            let options = check::Options { frac_bits, ..Default::default() };
            let program = check::check("test.tet", &source, &NoFiles, &options).unwrap().program;
            let lenient = ir::Settings { lenient: true, ..Default::default() };
            let clear = ir::interpret_with(&program, std::slice::from_ref(&x), &lenient).unwrap();
            for &choice in &choices(index)[..if world == "arith" && sweeps { 4 } else { 1 }] {
                let secure = run_securely(&program, choice, &named([("x", &x)]));
                for (at, (&secure, &clear)) in secure["y"].iter().zip(&clear.outputs[0]).enumerate()
                {
                    let allowed = 2.max(clear.unsigned_abs() >> 12);
                    let context =
                        format!("{world} {call}, {choice}, {frac_bits} places, element {at}");
                    assert!(secure.abs_diff(clear) <= allowed, "{context}: {secure} for {clear}");
                }
            }
        }
    }
}
