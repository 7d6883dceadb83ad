//! Mutated programs and circuits must be refused or give well-formed IR, and never panic.
//!
//! `TETRAD_FUZZ_SECONDS` turns the short fixed run into a timed one, and `TETRAD_FUZZ_SEED` varies it.

use std::time::{Duration, Instant};

use super::*;

const SHORT_RUN: u64 = 1500;

const NUMBERS: &str = "0 1 2 3 -1 5 63 64 65 129 1000 1048577 68719476736 9223372036854775807 \
    -9223372036854775808 0.0 0.5 1e-9 1e18 1e308 true false [] [1] [[1,2],[3,4]] [0;0] [0.5;0] [true;0] () \
    (1,2) secret(1) secret(0.5) secret(true) secret([1,0]) from_raw(3) range(5) \"text\" sum |v|v";
const OPERATORS: &str = "+ - * / % @ << >> & | ^ == != < <= > >= && ||";
const OTHERS: &str = "( ) [ ] { } , ; : :: . .. ..= ... = += -> ! _ .0 /* // \" \\ é \u{feff} \0 \r as by \
    const else fn for from if in input let mut output pub test to use while int fix bit num bool garbled std";

/// Splits into words, runs of operator characters, and single other characters.
fn tokens(text: &str) -> Vec<&str> {
    let class = |c: u8| match c {
        _ if c.is_ascii_alphanumeric() || c == b'_' || !c.is_ascii() => 1,
        _ if b"+-*/%@<>&|^=!.:".contains(&c) => 2,
        _ => 0,
    };
    let runs = text.as_bytes().chunk_by(|&a, &b| class(a) == class(b) && class(a) != 0);
    runs.map(|run| std::str::from_utf8(run).unwrap()).collect()
}

fn mutate(text: &str, corpus: &[String], dice: &mut Dice) -> String {
    let mut parts = tokens(text);
    let one_of =
        |list: &'static str, dice: &mut Dice| *dice.pick(&Vec::from_iter(list.split_whitespace()));
    for _ in 0..1 + dice.below(3) {
        let places: Vec<usize> =
            (0..parts.len()).filter(|&at| !parts[at].trim().is_empty()).collect();
        if places.is_empty() {
            break;
        }
        let like = |test: fn(&str) -> bool, dice: &mut Dice| {
            (0..50).map(|_| *dice.pick(&places)).find(|&at| test(parts[at])).unwrap_or(0)
        };
        let is_name: fn(&str) -> bool = |part| part.starts_with(char::is_alphabetic);
        // Most changes keep the syntax whole, so that they reach the checker.
        let (at, new) = match dice.below(12) {
            0..5 => (like(|part| part.parse::<u64>().is_ok(), dice), one_of(NUMBERS, dice)),
            5 => (like(is_name, dice), one_of(NUMBERS, dice)),
            6 | 7 => (
                like(|part| OPERATORS.contains(part) && part != " ", dice),
                one_of(OPERATORS, dice),
            ),
            8 => (like(is_name, dice), parts[like(is_name, dice)]),
            9 => {
                let donor = tokens(&corpus[dice.below(corpus.len())]);
                let call = donor.windows(2).filter(|pair| pair[1] == "(").map(|pair| pair[0]);
                (like(is_name, dice), *dice.pick(&Vec::from_iter(call.chain(["bits"]))))
            }
            10 => (*dice.pick(&places), one_of(OTHERS, dice)),
            _ => (*dice.pick(&places), ""),
        };
        parts[at] = new;
    }
    parts.concat()
}

/// Whole programs, with each test of `tests/pass/` as one.
fn corpus() -> Vec<String> {
    let mut all: Vec<String> = ["tests/fail", "tests/warn"]
        .iter()
        .flat_map(|path| folder(path, "tet"))
        .map(|file| file.1)
        .collect();
    for (_, file) in folder("tests/pass", "tet") {
        let mut pieces = file.split("\ntest ");
        let definitions = pieces.next().unwrap();
        all.extend(pieces.map(|test| format!("{definitions}\ntest {test}")));
    }
    for (_, page) in folder("../lang-spec", "md") {
        let examples = spec::blocks(&page).filter(|(marks, _)| marks.starts_with("tet"));
        all.extend(examples.map(|(_, block)| block.to_owned()));
    }
    all
}

/// The verifier cannot see whether addresses that follow a loop counter stay in range.
fn run_if_small(program: &Program) {
    let elements: f64 = program.nodes.iter().map(|node| node.ty.elements() as f64).sum();
    let steps: f64 = loops::kept(program).iter().map(|&steps| steps as f64).product();
    if elements * steps < 1e6 {
        let lowest = |input: &tetrad_bytecode::InputSpec| {
            vec![input.range.map_or(0, |range| range.0); input.elements()]
        };
        let inputs: Vec<Vec<i64>> = program.inputs.iter().map(lowest).collect();
        ir::interpret_with(program, &inputs, &ir::Settings { lenient: true, ..Default::default() })
            .unwrap();
    }
}

/// Tells whether the program and all its tests compiled.
fn exercise(source: &str, files: &Files) -> bool {
    let mut results = vec![files.check(source)];
    if let Ok(tests) = Tests::of_file("main.tet", source, files, &Options::default()) {
        results.extend((0..tests.names().len()).map(|index| tests.check(index)));
    }
    for result in &results {
        match result {
            Ok(checked) => {
                ir::verify(&checked.program).unwrap();
                render(&checked.warnings);
                run_if_small(&checked.program);
            }
            Err(errors) => assert!(render(errors).contains('×'), "refused without a reason"),
        }
    }
    results.iter().all(Result::is_ok)
}

#[test]
fn mutants_never_panic() {
    let setting = |name| std::env::var(name).ok().map(|value| value.parse::<u64>().unwrap());
    let deadline = setting("TETRAD_FUZZ_SECONDS").map(|s| Instant::now() + Duration::from_secs(s));
    let mut dice = Dice::new(setting("TETRAD_FUZZ_SEED").unwrap_or(0));
    let (corpus, mut runs, mut accepted, mut slowest) =
        (corpus(), 0, 0, (Duration::ZERO, String::new()));
    while deadline.map_or(runs < SHORT_RUN, |deadline| Instant::now() < deadline) {
        let (mut source, mut circuit) =
            (dice.pick(&corpus).clone(), bristol::EVERY_GATE.to_owned());
        if runs % 16 == 0 {
            source = "circuit c = \"c.txt\"; let y = c(secret([true; 2]), [false]);".to_owned();
            circuit = mutate(&circuit, &corpus, &mut dice);
        } else {
            source = mutate(&source, &corpus, &mut dice);
        }
        let (files, start) = (Files::of(&[("c.txt", &circuit)]), Instant::now());
        let outcome = std::panic::catch_unwind(|| exercise(&source, &files));
        accepted +=
            u64::from(outcome.unwrap_or_else(|_| panic!("run {runs}:\n{source}\n{circuit}")));
        slowest = slowest.max((start.elapsed(), source));
        runs += 1;
    }
    println!(
        "{runs} mutants, {accepted} accepted. The slowest took {:?}:\n{}",
        slowest.0, slowest.1
    );
    assert!(accepted > runs / 20, "only {accepted} of {runs} mutants compiled");
}
