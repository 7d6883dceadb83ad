//! The optimiser's choice against every pinning of a program's steps, by the cost model.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use tetrad_bytecode::Network;
use tetrad_compiler::{Choice, Garbling, Objective, Options, check, compile};

use crate::gates::options;

const NN1: &str = "
    input x: fix[N, 784] from p2;
    input w1: fix[784, 128] from p1; input w2: fix[128, 128] from p1; input w3: fix[128, 10] from p1;
    output label = argmax(relu(relu(x @ w1) @ w2) @ w3) to p2;";
const PAIR: &str = "input a: fix[N] from p1; input b: fix[N] from p2;";
const ROWS: &str = "input x: fix[N, 8] from p1;";

/// Every way to give each step one of its candidates.
fn pinnings(candidates: &[Vec<Choice>]) -> Vec<BTreeMap<usize, Choice>> {
    candidates.iter().enumerate().fold(vec![BTreeMap::new()], |partial, (step, choices)| {
        let extend = |pins: &BTreeMap<usize, Choice>| {
            choices
                .iter()
                .map(|&choice| pins.clone().into_iter().chain([(step, choice)]).collect())
                .collect::<Vec<_>>()
        };
        partial.iter().flat_map(extend).collect()
    })
}

/// Gives the methods that were chosen, over both networks and all objectives.
fn choices_within_five_percent(body: &str, batch: usize) -> BTreeSet<Choice> {
    let source = format!("const N = {batch}; {body}");
    let files = |path: &Path| std::fs::read_to_string(path);
    let program = check::check("test.tet", &source, &files, &Default::default()).unwrap().program;
    let mut chosen = BTreeSet::new();
    for network in [Network::lan(), Network::wan()] {
        for objective in [Objective::Time, Objective::Traffic, Objective::Cost] {
            let base = options(|o| (o.network, o.objective) = (network.clone(), objective));
            let automatic = compile(&program, &base).unwrap();
            let candidates: Vec<_> =
                automatic.steps.iter().map(|step| step.candidates.clone()).collect();
            let scores = pinnings(&candidates).into_iter().flat_map(|pins| {
                let garbles = pins.values().any(|&choice| choice >= Choice::GarbledParts);
                let variants =
                    [Garbling::Two, Garbling::One].into_iter().take(1 + usize::from(garbles));
                let pinned = variants.map(|garbling| {
                    let mut options: Options = base.clone();
                    (options.pinned_steps, options.garble) = (pins.clone(), Some(garbling));
                    compile(&program, &options).unwrap().score
                });
                pinned.collect::<Vec<_>>()
            });
            let ratio = automatic.score / scores.fold(f64::INFINITY, f64::min);
            let methods: Vec<Choice> = automatic.steps.iter().map(|step| step.chosen).collect();
            let rtt = network.rtt_ms(tetrad_bytecode::Party::P1, tetrad_bytecode::Party::P2);
            println!(
                "{ratio:.3} {objective:?}, {rtt} ms, batch {batch}, {methods:?}: {}",
                &body[body.len() - 32..]
            );
            assert!(ratio <= 1.05, "{objective:?} at {rtt} ms is {ratio} of the best for {source}");
            chosen.extend(methods);
        }
    }
    chosen
}

#[test]
fn one_comparison_is_garbled_or_shared_as_the_setting_asks() {
    let body = format!("{PAIR} output larger = maximum(a, b) to all;");
    let (few, many) =
        (choices_within_five_percent(&body, 1), choices_within_five_percent(&body, 100_000));
    assert!(few.contains(&Choice::Garbled) && few.contains(&Choice::Ripple), "{few:?}");
    assert!(many.iter().all(|&choice| choice < Choice::GarbledParts), "{many:?}");
}

/// Each of these compiles every pinning of its programs, which takes minutes.
mod exhaustive_pinnings {
    use super::*;

    fn check(programs: &[(String, [usize; 2])]) {
        let each = programs.iter().flat_map(|(body, batches)| batches.map(|batch| (body, batch)));
        let chosen: BTreeSet<Choice> =
            each.flat_map(|(body, batch)| choices_within_five_percent(body, batch)).collect();
        assert!(
            chosen.contains(&Choice::Ripple) && chosen.contains(&Choice::Garbled),
            "{chosen:?}"
        );
    }

    #[test]
    #[ignore = "slow"]
    fn of_one_step() {
        check(&[
            (format!("{PAIR} output q = a / b to all;"), [4, 10_000]),
            (format!("{ROWS} output p = softmax(x) to all;"), [1, 1000]),
            (format!("{ROWS} output p = relu_softmax(x) to all;"), [1, 1000]),
            (format!("{ROWS} output best = argmax(x) to all;"), [1, 10_000]),
            (format!("{PAIR} output sorted = sort(a + b) to all;"), [8, 1024]),
        ]);
    }

    #[test]
    #[ignore = "slow"]
    fn of_two_steps() {
        check(&[
            (format!("{ROWS} output y = any(x > 1.5) to all;"), [1, 10_000]),
            (format!("{PAIR} output y = relu(a) * abs(b) to all;"), [16, 100_000]),
            (format!("{PAIR} output y = sqrt(a) + (a < b) as fix to all;"), [2, 10_000]),
        ]);
    }

    #[test]
    #[ignore = "slow"]
    fn of_a_network() {
        check(&[(NN1.to_owned(), [1, 1000])]);
    }

    #[test]
    #[ignore = "slow, and needs ../shared"]
    fn of_aes() {
        let body = "circuit aes = \"../shared/data/circuits/aes_128.txt\";
            input key: bit[128] from p1; input block: bit[N, 128] from p2;
            output cipher = aes(key, block) to p2;";
        check(&[(body.to_owned(), [1, 10_000])]);
    }
}
