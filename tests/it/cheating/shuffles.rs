//! Attacks on a shuffle, and what the library's openings show.

use std::collections::{BTreeMap, BTreeSet};

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use tetrad_bytecode::Party::{self, P0, P1, P2, P3};
use tetrad_bytecode::Security::Fair;
use tetrad_vm::transport::Channel::{Online, Pre};

use super::at;
use super::corrections::side;
use super::promises::{Ending, ending};
use super::subjects::programs;
use crate::harness::adversary::{Act, deviation, stream};
use crate::harness::{Job, compile, named, segments};

/// With one row the permutations move nothing, so a guess of them is always right. Errors that
/// cancel in the result would then pass any check of the result alone.
#[test]
fn no_error_can_be_taken_off_again_after_a_permutation() {
    let source = "input a: int[1] from alice; output z = shuffle(a) to alice;";
    let (programs, inputs) = (programs(source, Fair), named([("a", &[5])]));
    let job = Job::new(&programs, &inputs);
    let honest = job.observe();
    for (cheater, channel, words) in [(P0, Pre, 3), (P1, Online, 3), (P2, Online, 2)] {
        let sent = |to| (0..stream(&honest.view(cheater).sent, to, channel).len()).step_by(8);
        let places: Vec<_> =
            cheater.others().flat_map(|to| sent(to).map(move |it| (to, it))).collect();
        assert_eq!(places.len(), words);
        // Each word gets an error of 0, 1 or -1.
        for errors in 1..3u64.pow(words as u32) {
            let error = |i: u32| [0, 1, u64::MAX][(errors / 3u64.pow(i) % 3) as usize];
            let add = |(i, &(to, byte))| deviation(to, at(channel, byte), Act::Add(error(i)));
            let observed = job.attack(cheater, &Vec::from_iter((0..).zip(&places).map(add)));
            assert_eq!(ending(&observed, cheater), Ok(Ending::Aborted), "{cheater}: {errors}");
            assert!(cheater != P0 || !observed.went_online(), "`w` was not verified");
            // A cheater can mend its own side of a check, so the other two must differ.
            if let Some((honest, index)) = [None, Some((P2, 0)), Some((P1, 1))][cheater.index()] {
                assert_ne!(side(&observed, honest, 0), side(&observed, P3, index), "{errors}");
            }
        }
    }
}

/// A word that its receiver knows already, or a known difference of two columns, would show where
/// its row went.
#[test]
fn every_message_of_every_column_has_a_pad_of_its_own() {
    let source = "input a: int[1] from alice; input b: int[1] from alice;
        output z = concat(shuffle((a, b))) to store;";
    let keys = segments::keys(&mut ChaCha8Rng::seed_from_u64(1), None);
    for view in segments::run(&programs(source, Fair), &[vec![5], vec![6]], &keys).views {
        let words = Vec::from_iter(view.as_chunks().0.iter().map(|&it| u64::from_le_bytes(it)));
        let pairs = (0..words.len()).flat_map(|i| (0..i).map(move |j| (i, j)));
        let mut seen = BTreeSet::from([0]);
        assert!(pairs.into_iter().all(|(i, j)| seen.insert(words[i].wrapping_sub(words[j]))));
    }
}

#[test]
fn no_server_can_predict_the_order_from_its_own_keys() {
    let programs = programs("output z = reveal(shuffle(range(3))) to alice;", Fair);
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for party in Party::ALL {
        let mut order =
            || segments::run(&programs, &[], &segments::keys(&mut rng, Some((party, 1)))).opened;
        assert_eq!(BTreeSet::from_iter((0..60).map(|_| order())).len(), 6, "{party}");
    }
}

#[test]
fn every_execution_of_a_shuffle_is_fresh() {
    let source = "input a: int[20] from p1;
        output twice = [shuffle(a), shuffle(a)] to all;
        for i in 0..3 { output unrolled = shuffle(a) to all; }
        for i in 0..2 { for j in 0..150 { output kept = shuffle(a) to all; } }";
    let rows: Vec<i64> = (0..20).collect();
    let outputs = Job::new(&programs(source, Fair), &named([("a", &rows)])).run().outputs();
    let orders: BTreeSet<&[i64]> = outputs.values().flat_map(|it| it.chunks(20)).collect();
    assert_eq!(orders.len(), 305);
    assert!(orders.iter().all(|it| BTreeSet::from_iter(*it).into_iter().eq(&rows)));
}

/// All that `call` opens in each of so many executions, for each of these vectors `x`.
fn samples(call: &str, executions: usize, inputs: &[Vec<i64>]) -> Vec<Vec<Vec<Vec<i64>>>> {
    let source = format!(
        "use std::insertion::*; use std::lookups::*; use std::radix::*;
        input x: int[{}] from alice;
        for i in 0..{executions} {{ output z = {call} to store; }}",
        inputs[0].len()
    );
    let programs = compile(&source, &Default::default()).programs;
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let sample = |x: &Vec<i64>| {
        let keys = segments::keys(&mut rng, None);
        let opened = segments::run(&programs, std::slice::from_ref(x), &keys).opened;
        assert!(opened.len() >= executions && opened.len().is_multiple_of(executions), "{call}");
        opened.chunks(opened.len() / executions).map(<[_]>::to_vec).collect()
    };
    inputs.iter().map(sample).collect()
}

/// Sorted, reversed, all equal, at the ends of the range, and random.
fn kinds_of_input(len: i64) -> Vec<Vec<i64>> {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let rules: [fn(i64) -> i64; 4] =
        [|i| i, |i| -i, |_| 0, |i| [i64::MAX, i64::MIN][i as usize % 2]];
    let random = (0..len).map(|_| rng.next_u64() as i64).collect();
    rules.iter().map(|rule| (0..len).map(rule).collect()).chain([random]).collect()
}

/// On three rows, one opened order has 6 outcomes and two have 36. All must be equally likely.
#[test]
fn all_openings_of_a_call_together_are_uniform_for_every_input() {
    for (call, outcomes) in [
        ("insertion_sort((x,), x)", 6),
        ("radix_sort((x & 3,), x)", 36),
        ("read_by_sorting(x[0..1], x[1..2])", 36),
        ("totals_by_sorting(1, x[0..2], x[1..3])", 36),
        ("write_by_sorting(x[0..1], x[0..2], x[1..3])", 36),
    ] {
        let mut seen = BTreeSet::new();
        for sample in samples(call, 15 * outcomes, &kinds_of_input(3)) {
            let mut counts = BTreeMap::<_, f64>::new();
            sample.into_iter().for_each(|opened| *counts.entry(opened).or_default() += 1.0);
            let chi_square: f64 = counts.values().map(|count| (count - 15.0).powi(2) / 15.0).sum();
            let freedom = outcomes as f64 - 1.0;
            assert!(chi_square < freedom + 6.0 * (2.0 * freedom).sqrt(), "{call}: {counts:?}");
            assert_eq!(counts.len(), outcomes, "{call}");
            seen.extend(counts.into_keys());
        }
        assert_eq!(seen.len(), outcomes, "{call}");
    }
}

/// A long sort has binary searches too. Each half of each opening must have as many ones, on
/// average, whatever the input.
#[test]
fn the_comparisons_of_a_long_sort_are_alike_for_every_input() {
    const RUNS: usize = 30;
    let all = samples("insertion_sort((x,), x)", RUNS, &kinds_of_input(200));
    for (checkpoint, half) in (0..all[0][0].len()).flat_map(|it| [(it, 0), (it, 1)]) {
        let moments = |sample: &Vec<Vec<Vec<i64>>>| {
            let ones = sample.iter().map(|run| {
                let bits = &run[checkpoint];
                bits.chunks(bits.len().div_ceil(2)).nth(half).unwrap().iter().sum::<i64>() as f64
            });
            let mean = ones.clone().sum::<f64>() / RUNS as f64;
            (mean, ones.map(|it| (it - mean).powi(2)).sum::<f64>() / (RUNS * (RUNS - 1)) as f64)
        };
        let random = moments(&all[4]);
        for (mean, variance) in all[..4].iter().map(moments) {
            let allowed = 5.0 * (variance + random.1).sqrt();
            assert!(
                (mean - random.0).abs() <= allowed,
                "checkpoint {checkpoint}: {mean}, {random:?}"
            );
        }
    }
}
