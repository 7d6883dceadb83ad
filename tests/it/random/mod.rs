//! Seeded random programs, run in every way and held against what rounding allows.
//!
//! `TETRAD_RANDOM_PROGRAMS` sets how many there are, and `TETRAD_RANDOM_SEED` the first seed.

mod batches;
mod clear;
pub mod dice;
mod expression;
mod functions;
mod inputs;
mod intervals;
mod nests;
mod program;
mod secure;

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use tetrad_compiler::check::{self, Checked, NoFiles};
use tetrad_compiler::ir::Program;

use dice::Dice;
use intervals::Interval;

const DEFAULT_PROGRAMS: u64 = 60;
/// A campaign stops after this many failures.
const MOST_FAILURES: usize = 10;

type Generate = fn(&mut Dice) -> String;

struct Case<'a> {
    checked: Checked,
    inputs: Vec<Vec<i64>>,
    allowed: Vec<Vec<Interval>>,
    notes: &'a RefCell<Vec<String>>,
}

impl Case<'_> {
    /// Adds to what is shown if this case fails.
    fn note(&self, note: String) {
        self.notes.borrow_mut().push(note);
    }

    /// Panics unless each element of an output is one that rounding allows.
    fn expect(&self, output: usize, words: &[i64], run: &str) {
        let name = &self.checked.program.outputs[output].name;
        assert_eq!(words.len(), self.allowed[output].len(), "{run}: the size of `{name}`");
        for (at, (&word, allowed)) in words.iter().zip(&self.allowed[output]).enumerate() {
            if let Some((low, high)) = *allowed {
                let inside = (low..=high).contains(&word.into());
                assert!(inside, "{run}: element {at} of `{name}` is {word}, not in {low}..={high}");
            }
        }
    }
}

pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect("a setting is a number"))
}

/// Draws programs until one is `wanted`.
fn draw(
    dice: &mut Dice,
    generate: Generate,
    wanted: impl Fn(&Program) -> bool,
    source: &mut String,
) -> Checked {
    let options =
        check::Options { frac_bits: dice.pick(&[13, 13, 13, 8, 16, 20]), ..Default::default() };
    loop {
        *source = generate(dice);
        match check::check("random.tet", source, &NoFiles, &options) {
            Ok(checked) if wanted(&checked.program) => return checked,
            Ok(_) => {}
            // A constant may overflow, or be revealed and then index out of range. The checker
            // rightly refuses both.
            Err(refusal) => {
                let says = |text| refusal.to_string().contains(text);
                let is_revealed_index = says("index out of range") && source.contains("= reveal(");
                assert!(says("does not fit a `fix`") || is_revealed_index, "{refusal}")
            }
        }
    }
}

/// Gives `test` programs of all the language, of which the oracle must pin down most results.
fn campaign(wanted: impl Fn(&Program, u64) -> bool, test: impl Fn(&Case, &mut Dice)) {
    let count = setting("TETRAD_RANDOM_PROGRAMS", DEFAULT_PROGRAMS);
    let (pinned_down, elements) = run_seeds(count, program::generate, wanted, test);
    assert!(
        count < DEFAULT_PROGRAMS || 4 * pinned_down > 3 * elements,
        "the oracle says too little"
    );
}

/// Gives `test` one program for each seed, and shows those on which it panics. Returns how many
/// output elements the oracle pinned down, and how many there were.
fn run_seeds(
    count: u64,
    generate: Generate,
    wanted: impl Fn(&Program, u64) -> bool,
    test: impl Fn(&Case, &mut Dice),
) -> (usize, usize) {
    let first = setting("TETRAD_RANDOM_SEED", 0);
    let (mut elements, mut pinned_down) = (0, 0);
    let mut failures = Vec::new();
    for seed in first..first + count {
        let mut dice = Dice::new(seed);
        let (mut source, notes) = (String::new(), RefCell::new(vec![format!("seed {seed}")]));
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let checked = draw(&mut dice, generate, |program| wanted(program, seed), &mut source);
            let frac_bits = checked.program.frac_bits;
            let specs = checked.program.inputs.iter();
            let inputs: Vec<_> =
                specs.map(|spec| inputs::draw(&mut dice, spec, frac_bits)).collect();
            notes.borrow_mut().push(format!("{frac_bits} fraction bits, inputs {inputs:?}"));
            let allowed = intervals::run(&checked.program, &inputs, |_, _| {});
            for interval in allowed.iter().flatten() {
                elements += 1;
                pinned_down += usize::from(interval.is_some_and(|(low, high)| high - low < 256));
            }
            test(&Case { checked, inputs, allowed, notes: &notes }, &mut dice);
        }));
        if outcome.is_err() {
            eprintln!("{}\n{source}", notes.take().join("\n"));
            failures.push(seed);
        }
        if failures.len() == MOST_FAILURES {
            break;
        }
    }
    assert!(failures.is_empty(), "these seeds failed: {failures:?}");
    eprintln!(
        "{count} programs: the oracle pinned down {pinned_down} of {elements} output elements"
    );
    (pinned_down, elements)
}
