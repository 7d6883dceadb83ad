//! The standard library, run by the interpreter and compared with the CPU's own arithmetic.

mod accuracy;
mod circuits;
mod exact;
mod statistics;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use tetrad_compiler::check::{NoFiles, Options, Tests, check};
use tetrad_compiler::ir::{Program, Rounding, Settings, Trap, interpret_with};

/// Each way of writing a call that takes its own path through the library.
const WORLDS: [&str; 3] = ["arith", "bool", "garbled"];

fn options(frac_bits: u32) -> Options {
    Options { frac_bits, ..Options::default() }
}

fn program(source: &str, frac_bits: u32) -> Program {
    match check("test.tet", source, &NoFiles, &options(frac_bits)) {
        Ok(checked) => checked.program,
        Err(diagnostics) => panic!("{diagnostics}\nin\n{source}"),
    }
}

/// Rounds at random, as a secure run does. A lenient run goes on past a fault, as that does too.
fn try_run(program: &Program, inputs: &[Vec<i64>], lenient: bool) -> Result<Vec<Vec<i64>>, Trap> {
    let settings = Settings { rounding: Rounding::Random, seed: 1, lenient };
    Ok(interpret_with(program, inputs, &settings)?.outputs)
}

fn run(source: &str, frac_bits: u32, inputs: &[Vec<i64>]) -> Vec<Vec<i64>> {
    try_run(&program(source, frac_bits), inputs, false)
        .unwrap_or_else(|fault| panic!("{fault:?} at {frac_bits} places in\n{source}"))
}

/// How many times more samples the sweeps take than by default.
fn effort() -> usize {
    std::env::var("TETRAD_SWEEP").map_or(1, |text| text.parse().expect("TETRAD_SWEEP is a count"))
}

struct Samples(ChaCha8Rng);

impl Samples {
    fn new() -> Samples {
        Samples(ChaCha8Rng::seed_from_u64(7))
    }

    /// Uniform on `low..=high`.
    fn between(&mut self, low: i64, high: i64) -> i64 {
        let span = (i128::from(high) - i128::from(low) + 1) as u128;
        (i128::from(low) + (u128::from(self.0.next_u64()) % span) as i128) as i64
    }

    /// A signed number of `width` bits. Every length is as likely, and so are the ends of each.
    fn signed(&mut self, width: u32) -> i64 {
        let unused = 64 - self.between(1, width.into());
        let (low, high) = (i64::MIN >> unused, i64::MAX >> unused);
        match self.between(0, 7) {
            0 => low,
            1 => high,
            2 => low.saturating_add(1).min(high),
            3 => high / 2 + i64::from(high > 0),
            _ => self.between(low, high),
        }
    }

    fn many_signed(&mut self, count: usize, width: u32) -> Vec<i64> {
        (0..count).map(|_| self.signed(width)).collect()
    }
}

#[test]
fn the_tests_written_in_the_language_pass() {
    let mut count = 0;
    for (module, _) in tetrad_stdlib::MODULES {
        let tests = Tests::of_library(module, &options(13)).unwrap_or_else(|e| panic!("{e}"));
        for (index, name) in tests.names().iter().enumerate() {
            let checked = tests.check(index).unwrap_or_else(|e| panic!("{module}::{name}: {e}"));
            let outputs = try_run(&checked.program, &[], false)
                .unwrap_or_else(|fault| panic!("{module}::{name}: {fault}"));
            assert!(!outputs.is_empty(), "{module}::{name} asserts nothing");
            for (bits, output) in outputs.iter().zip(&checked.program.outputs) {
                let assertion = checked.sources.snippet(output.span);
                assert!(bits.iter().all(|&bit| bit == 1), "{module}: {assertion} gives {bits:?}");
            }
            count += 1;
        }
    }
    assert!(count > 30);
}
