//! Undisturbed runs: their outputs, their traffic and their rounds.

use std::collections::BTreeMap;

use tetrad_bytecode::Party::{self, P0, P1, P2};
use tetrad_bytecode::{Overhead, Phase, Security};
use tetrad_vm::transport::{Channel, Peer};

use super::promises::{Ending, ending, outputs_for};
use super::subjects::{self, GATES, programs};
use super::{BOTH, at};
use crate::harness::adversary::{Act, deviation};
use crate::harness::{Job, Named, Run, endpoint, named};

/// The prediction, the parties' own counts and the network's must all agree.
fn assert_traffic_is_predicted(job: &Job<'_>, run: &Run) {
    let program = &job.programs[0];
    let mut overhead = Overhead::of_run(program, job.options.on_demand);
    let (mut reported, mut on_links) = (BTreeMap::new(), BTreeMap::<(Peer, Peer), u64>::new());
    for (&from, phase) in run.results.keys().flat_map(|from| Phase::ALL.map(|phase| (from, phase)))
    {
        let report = run.report(from).phase(phase);
        let is_segment = matches!(phase, Phase::Pre | Phase::Online);
        if matches!(from, Peer::Server(_)) && !is_segment {
            assert_eq!(report.rounds, overhead.rounds(phase), "{phase:?} at {from:?}");
        }
        for (&to, &bytes) in &report.sent {
            *on_links.entry((from, to)).or_default() += bytes;
            if !is_segment {
                reported.insert((phase, endpoint(from), endpoint(to)), bytes);
            }
        }
    }
    overhead.bytes.retain(|&(phase, ..), _| phase != Phase::Online);
    assert_eq!(reported, overhead.bytes);
    let mut counted = BTreeMap::new();
    for (&(from, to, _), bytes) in &run.traffic {
        *counted.entry((from, to)).or_default() += bytes;
    }
    assert_eq!(counted, on_links);
}

#[test]
fn outputs_are_right_and_traffic_is_as_predicted() {
    for subject in subjects::all() {
        for (security, on_demand) in BOTH.into_iter().flat_map(|it| [(it, false), (it, true)]) {
            // The prediction is for a run in which no loop ends early.
            let mut inputs = subject.inputs.clone();
            if subject.job(security, on_demand).programs[0].may_break() {
                inputs.insert("p".into(), vec![1; 8]);
            }
            let job = Job { inputs: &inputs, ..subject.job(security, on_demand) };
            let observed = job.observe();
            for peer in job.peers() {
                let right = outputs_for(subject, &observed, &inputs, peer);
                assert_eq!(observed.run.outputs_of(peer), right, "{}", subject.name);
                assert_eq!(observed.run.report(peer).findings, []);
            }
            assert_traffic_is_predicted(&job, &observed.run);
        }
    }
    assert!(subjects::ONE_CIRCUIT.job(Security::Fair, false).programs[0].proves_labels);
}

#[test]
fn odd_interfaces_are_predicted_too() {
    let long: Vec<i64> = (0..40_000).collect();
    let bits: Vec<i64> = (0..1_100_003).map(|i| i64::from(i % 3 == 0)).collect();
    let cases: [(&str, Named); 4] = [
        ("output seven = 7 to p2;", named([])),
        ("input a: int from north; output kept = a to store;", named([("a", &[4])])),
        (
            "input a: int[40000] from north; output b = a to north, south, p0;",
            named([("a", &long)]),
        ),
        (
            "input a: bit[1100003] from p3; input c: bit from p3; output b = a to all; output d = c to all;",
            named([("a", &bits), ("c", &[1])]),
        ),
    ];
    for (source, inputs) in &cases {
        let programs = programs(source, Security::Robust);
        let mut job = Job::new(&programs, inputs);
        job.shape.window = 1;
        let run = job.run();
        assert_traffic_is_predicted(&job, &run);
        assert!(run.outputs().get("b").is_none_or(|b| *b == inputs["a"]));
    }
}

/// A millisecond is one message's flight.
#[test]
fn a_product_takes_eight_flights_from_input_to_output() {
    let source = "input a: int from p1; input b: int from p2; output c = a * b to all;";
    let run = Job::new(&programs(source, Security::Fair), &named([("a", &[6]), ("b", &[7])])).run();
    assert_eq!(run.outputs()["c"], [42]);
    // Dealing, tags; the product, `m` for P3; checks, verdict, echo; shares.
    let latency = Party::ALL.map(|party| run.report(party).latency.as_millis());
    assert!(latency.iter().all(|&flights| flights <= 8), "{latency:?}");
}

#[test]
fn on_demand_sends_the_same() {
    let [ahead, on_demand] = [false, true].map(|it| GATES.job(Security::Robust, it).run());
    assert_eq!(ahead.traffic, on_demand.traffic);
}

#[test]
fn robust_sends_under_one_percent_more_on_a_million_products() {
    let source = "input x: int[1000] from p1;
        let mut y = x; for i in 0..1000 { y = y * y + x; } output z = y to all;";
    let inputs = named([("x", &[3; 1000])]);
    let [fair, robust] = BOTH.map(|security| {
        Job::new(&programs(source, security), &inputs).run().traffic.values().sum::<u64>()
    });
    assert!(fair > 39_000_000 && robust < fair + fair / 100, "{fair} and {robust}");
}

#[test]
fn stored_secrets_pass_from_run_to_run_even_through_a_trusted_party() {
    let write = "input a: int[2] from p1; input b: int[2] from p2; input p: bit[3] from p3;
        output w = a * b to store; output q = p to store;";
    let read = "input w: int[2] from store; input q: bit[3] from store;
        output square = w * w to p0; output flipped = !q to p0;";
    let [write, read] = [write, read].map(|source| programs(source, Security::Robust));
    let inputs = named([("a", &[2, -3]), ("b", &[5, 7]), ("p", &[1, 0, 1])]);
    let cheat = [deviation(P2, at(Channel::Online, 0), Act::Xor(1))];
    let mut seen = Vec::new();
    for plan in [&[][..], &cheat, &cheat] {
        let written = Job::new(&write, &inputs).attack(P1, plan);
        let expected = if plan.is_empty() { Ending::Opened } else { Ending::Trusted(P0) };
        assert_eq!(ending(&written, P1), Ok(expected));
        let stored = written.run.stored();
        for share in stored[1].iter().filter(|((index, _), _)| *index == 0).map(|(_, it)| it) {
            assert!(!seen.contains(share), "a share repeats");
            seen.push(share.clone());
        }
        let job = Job { stored, ..Job::new(&read, &inputs) };
        for plan in [&[][..], &cheat] {
            let outputs = job.attack(P1, plan).run.outputs_of(P0);
            assert_eq!(outputs, named([("square", &[100, 441]), ("flipped", &[0, 1, 0])]));
        }
    }
}
