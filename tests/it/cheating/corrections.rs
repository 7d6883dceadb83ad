//! One attack for each place where a plain reading of the paper fails. See `docs/protocols.md`.

use tetrad_bytecode::Party::{self, P0, P1, P2, P3};
use tetrad_bytecode::Security::{Fair, Robust};
use tetrad_compiler::Garbling;
use tetrad_vm::session::{Error, Finding};
use tetrad_vm::testing::{Verdict, Vote, encode};
use tetrad_vm::transport::Channel::{Control, Online, Pre, Shares};

use super::promises::{Ending, ending};
use super::subjects::{options, programs};
use super::{BOTH, at};
use crate::harness::adversary::{Act, Deviation, Observed, Place, Topic, deviation, stream};
use crate::harness::{Job, Named, compile, named};

const PRODUCT: &str = "input a: int from p0; input b: int from p3; input c: int from alice;
    input d: int from alice; output z = (a + c) * (b + d) to all;";

fn factors() -> Named {
    named([("a", &[6]), ("b", &[7]), ("c", &[0]), ("d", &[0])])
}

/// In a fair run an input-only client has left by the time that anything goes wrong, so it is not asked.
fn ended(mut observed: Observed, cheater: Party) -> Ending {
    observed.run.results.retain(|peer, _| Party::ALL.iter().any(|&it| *peer == it.into()));
    ending(&observed, cheater).unwrap()
}

fn to_all(from: Party, topic: Topic, body: &[u8]) -> Vec<Deviation> {
    from.others().map(|to| deviation(to, Place::body(topic), Act::Rewrite(body.to_vec()))).collect()
}

#[test]
fn no_digest_of_online_data_reaches_a_party_that_could_test_guesses_with_it() {
    let source = "input a: int from p1; input b: int from p2; input c: int from p3;
        let ab = a * b; output first = ab to p0; output z = (ab * ab + 1) * (ab * ab + c) to p0;";
    let programs = programs(source, Fair);
    for (cheater, victim) in [(P1, P2), (P2, P1)] {
        let plan = [deviation(victim, at(Online, 0), Act::Add(1))];
        let observed = Job::new(&programs, &factors()).attack(cheater, &plan);
        for party in [P1, P2, P3] {
            let received = observed.view(party).received.iter();
            for frame in
                received.skip_while(|it| it.channel != Online).filter(|it| it.channel != Online)
            {
                let is_public =
                    [Topic::Vote, Topic::Verdict, Topic::Leaving].map(|it| frame.is(it));
                assert!(is_public.contains(&true), "{party} got {frame:?}");
            }
        }
        assert!(matches!(observed.run.error(victim), Error::Aborted(Finding::Rejected)));
    }
}

#[test]
fn the_one_party_that_saw_the_cheating_is_not_outvoted() {
    for (security, expected) in [(Fair, Ending::Aborted), (Robust, Ending::Trusted(P0))] {
        // P1 shifts `y1` and the `m` for P3 alike, so only P2's check notices.
        let plan = [P2, P3].map(|to| deviation(to, at(Online, 0), Act::Add(100)));
        let observed = Job::new(&programs(PRODUCT, security), &factors()).attack(P1, &plan);
        if security == Robust {
            assert_eq!(observed.run.outputs_of(P3)["z"], [42]);
        }
        assert_eq!(ended(observed, P1), expected);
    }
}

#[test]
fn one_complaint_of_preprocessing_is_enough() {
    let plan = [deviation(P1, at(Pre, 0), Act::Xor(1))];
    let observed = Job::new(&programs(PRODUCT, Fair), &factors()).attack(P0, &plan);
    assert!(!observed.went_online());
    assert_eq!(ended(observed, P0), Ending::Aborted);
}

#[test]
fn a_server_that_claims_to_have_heard_a_complaint_is_not_trusted_for_it() {
    let (programs, inputs) = (programs(PRODUCT, Robust), factors());
    for (cheater, trusted) in [(P1, P2), (P2, P1), (P3, P1)] {
        // It votes first, in place of an echo that nobody needs.
        let early = cheater.others().map(|to| {
            let about = [P1, P2, P3].into_iter().find(|&it| it != cheater && it != to).unwrap();
            let place = Place::Message { header: Topic::InputTags.echo(about), byte: 0 };
            deviation(
                to,
                place,
                Act::Rewrite([vec![Topic::Vote.header()], encode(&Vote::Moot)].concat()),
            )
        });
        let quiet = cheater.others().map(|to| deviation(to, Place::body(Topic::Vote), Act::Drop));
        let plan: Vec<_> = early.chain(quiet).collect();
        let observed = Job::new(&programs, &inputs).attack(cheater, &plan);
        assert_eq!(ended(observed, cheater), Ending::Trusted(trusted));
    }
}

/// Side `index` of a party's message for the verdict.
pub fn side(observed: &Observed, party: Party, index: usize) -> &[u8] {
    let message = observed.view(party).sent.iter().find(|frame| frame.is(Topic::Check)).unwrap();
    &message.bytes[33 + 2048 * index..][..2048]
}

/// A cheater can make its own side of a check say anything, so the right check has to fail.
#[test]
fn the_check_that_the_cheater_cannot_mend_fails() {
    let (product, inputs) = (programs(PRODUCT, Fair), factors());
    for (cheater, to, honest, index) in [(P1, P2, P2, 0), (P1, P3, P2, 0), (P2, P1, P1, 1)] {
        let plan = [deviation(to, at(Online, 0), Act::Xor(1))];
        let observed = Job::new(&product, &inputs).attack(cheater, &plan);
        assert_ne!(side(&observed, honest, 0), side(&observed, P3, index));
    }

    // With one circuit, P1 would have to guess the label of the bit that it tells P2.
    let mut options = options(Fair);
    options.garble = Some(Garbling::One);
    let source =
        "input a: bit from alice; input b: bit from alice; output z = garbled { a & b } to all;";
    let (garbled, inputs) = (compile(source, &options).programs, named([("a", &[1]), ("b", &[1])]));
    for flip in [0, 1] {
        let observed =
            Job::new(&garbled, &inputs).attack(P1, &[deviation(P2, at(Online, 0), Act::Xor(flip))]);
        assert_eq!(side(&observed, P1, 1) == side(&observed, P2, 1), flip == 0);
    }
}

#[test]
fn a_malformed_side_names_a_server_outside_its_check() {
    let (programs, inputs) = (programs(PRODUCT, Robust), factors());
    for (cheater, byte, trusted) in [(P1, 33, P2), (P2, 33, P1), (P3, 33, P1), (P3, 4000, P2)] {
        let plan =
            [deviation(P0, Place::Message { header: Topic::Check.header(), byte }, Act::Xor(1))];
        assert_eq!(
            ended(Job::new(&programs, &inputs).attack(cheater, &plan), cheater),
            Ending::Trusted(trusted)
        );
    }
}

#[test]
fn errors_that_cancel_in_a_wire_are_caught() {
    let source = "input p: bit[2] from alice; output z = p as int to all;";
    let (programs, inputs) = (programs(source, Fair), named([("p", &[1, 0])]));
    let job = Job::new(&programs, &inputs);
    let honest = job.observe();
    for cheater in [P1, P2] {
        let words = |to| (0..stream(&honest.view(cheater).sent, to, Online).len()).step_by(8);
        let places: Vec<_> =
            cheater.others().flat_map(|to| words(to).map(move |it| (to, it))).collect();
        assert!(places.len() >= 2);
        for (first, second) in places.iter().flat_map(|a| places.iter().map(move |b| (a, b))) {
            for error in [1, u64::MAX].into_iter().filter(|_| first < second) {
                let add = |&(to, byte), error| deviation(to, at(Online, byte), Act::Add(error));
                let plan = [add(first, 1), add(second, error)];
                assert_eq!(ended(job.attack(cheater, &plan), cheater), Ending::Aborted);
            }
        }
    }
}

/// Were a `w` that an online value multiplies left unchecked, the run would pass half of the time.
#[test]
fn whether_p0_is_caught_does_not_depend_on_a_secret() {
    let source = "input a: bit from alice; input b: bit from alice; input c: bit from alice;
        output z = bool { a & b & c } to all;";
    let programs = programs(source, Fair);
    assert!(programs[0].verifies_p0, "the gate was not fused");
    for b in [0, 1] {
        let inputs = named([("a", &[1]), ("b", &[b]), ("c", &[1])]);
        let job = Job::new(&programs, &inputs);
        let bytes = stream(&job.observe().view(P0).sent, P3, Pre).len();
        let mut aborts = 0;
        for (byte, bit) in (0..bytes).flat_map(|byte| (0..8).map(move |bit| (byte, bit))) {
            let plan = [deviation(P3, at(Pre, byte), Act::Xor(1 << bit))];
            let first = ended(job.attack(P0, &plan), P0);
            // Padding never matters, and needs no second look.
            for _ in 0..if bit < 4 { 7 } else { 0 } {
                assert_eq!(ended(job.attack(P0, &plan), P0), first);
            }
            aborts += usize::from(first == Ending::Aborted);
        }
        assert_eq!(aborts, 4, "three pairs and the triple each have a `w`");
    }
}

#[test]
fn vrfy_p0_catches_zero_divisors_and_errors_that_cancel() {
    let source =
        "input a: int[200] from alice; input b: int[200] from alice; output z = a * b to p3;";
    let (programs, inputs) =
        (programs(source, Robust), named([("a", &[3; 200]), ("b", &[5; 200])]));
    let add = |word: usize, error| deviation(P3, at(Pre, 8 * word), Act::Add(error));
    let mut plans = vec![vec![add(0, 1 << 63)], vec![add(199, 1 << 63)]];
    for other in [1, 8, 64, 128, 199] {
        plans.push(vec![add(0, 1 << 63), add(other, 1 << 63)]);
        plans.push(vec![add(0, 5), add(other, 5u64.wrapping_neg())]);
    }
    for plan in plans {
        let observed = Job::new(&programs, &inputs).attack(P0, &plan);
        assert!(!observed.went_online());
        assert_eq!(observed.run.report(P3).findings, [Finding::Products]);
        assert_eq!(observed.run.outputs_of(P3)["z"], [15; 200]);
        assert_eq!(ended(observed, P0), Ending::Trusted(P1));
    }
}

#[test]
fn p0_is_sent_the_combiners_only_after_a_complaint() {
    let observed = Job::new(&programs(PRODUCT, Robust), &factors()).observe();
    assert!(!observed.view(P0).received.iter().any(|frame| frame.is(Topic::AuditSeed)));
}

#[test]
fn an_audit_never_clears_the_cheater() {
    let (programs, inputs) = (programs(PRODUCT, Robust), factors());
    let job = Job::new(&programs, &inputs);
    let flip = |to, topic| deviation(to, Place::body(topic), Act::Xor(1));
    for (cheater, other) in [(P1, P2), (P2, P1)] {
        for seed in [vec![], vec![flip(P0, Topic::AuditSeed)]] {
            let plan = [vec![flip(P3, Topic::Sums)], seed].concat();
            assert_eq!(ended(job.attack(cheater, &plan), cheater), Ending::Trusted(other));
        }
    }
    let plan = [deviation(P3, at(Pre, 0), Act::Xor(1)), flip(P3, Topic::AuditSums)];
    assert_eq!(ended(job.attack(P0, &plan), P0), Ending::Trusted(P2));
    // P3 complains for no reason, and then takes no part in the audit.
    assert_eq!(
        ended(job.attack(P3, &to_all(P3, Topic::Vote, &encode(&Vote::Sums))), P3),
        Ending::Trusted(P1)
    );
}

#[test]
fn every_preprocessing_message_of_bit2a_and_injection_is_checked_before_the_online_phase() {
    for value in ["p as int", "if p { x } else { 0 }"] {
        let source =
            format!("input p: bit from alice; input x: int from alice; output z = {value} to all;");
        let (programs, inputs) = (programs(&source, Fair), named([("p", &[1]), ("x", &[9])]));
        let job = Job::new(&programs, &inputs);
        let honest = job.observe();
        let lengths = [P1, P2, P3].map(|to| (to, stream(&honest.view(P0).sent, to, Pre).len()));
        assert!(lengths.iter().map(|(_, bytes)| bytes).sum::<usize>() >= 16);
        for (to, byte) in lengths.into_iter().flat_map(|(to, len)| (0..len).map(move |it| (to, it)))
        {
            let observed = job.attack(P0, &[deviation(to, at(Pre, byte), Act::Xor(0x80))]);
            assert!(!observed.went_online(), "{value}: byte {byte} for {to}");
            assert_eq!(ended(observed, P0), Ending::Aborted);
        }
    }
}

#[test]
fn p0_cannot_have_itself_trusted() {
    let (programs, inputs) = (programs(PRODUCT, Robust), factors());
    let claims = [
        Verdict::Reject { sigma: [1; 16] },
        Verdict::Dispute([P1, P2]),
        Verdict::Dispute([P0, P0]),
        Verdict::Absent(P0),
        Verdict::Absent(P1),
    ];
    let overlong = [encode(&Verdict::Accept), vec![0]].concat();
    for verdict in &[claims.map(|it| encode(&it)).to_vec(), vec![vec![9], overlong]].concat() {
        let observed =
            Job::new(&programs, &inputs).attack(P0, &to_all(P0, Topic::Verdict, verdict));
        assert_eq!(observed.run.outputs_of(P2)["z"], [42]);
        assert!(matches!(ended(observed, P0), Ending::Trusted(_)));
    }
}

#[test]
fn a_verdict_told_to_one_server_does_not_open_its_shares() {
    let (programs, inputs) = (programs(PRODUCT, Fair), factors());
    let plan = [P2, P3].map(|to| deviation(to, Place::body(Topic::Verdict), Act::Rewrite(vec![9])));
    let observed = Job::new(&programs, &inputs).attack(P0, &plan);
    let received = observed.view(P0).received.iter().skip_while(|it| !it.is(Topic::Check));
    assert!(received.into_iter().all(|frame| frame.channel == Control));
    assert_eq!(ended(observed, P0), Ending::Aborted);
}

#[test]
fn a_dealer_cannot_give_the_servers_different_inputs() {
    for security in BOTH {
        let (programs, inputs) = (programs(PRODUCT, security), factors());
        let job = Job::new(&programs, &inputs);
        let shift = |to, by| deviation(to, at(Shares, 0), Act::Add(by));
        for odd in [P1, P2, P3] {
            assert_eq!(job.attack(P0, &[shift(odd, 1)]).run.outputs_of(odd)["z"], [42]);
        }
        let observed = job.attack(P0, &[shift(P1, 1), shift(P2, 2)]);
        assert!(!observed.went_online());
        match security {
            Fair => assert!(observed.run.error(P3).to_string().contains("p0 did not give")),
            Robust => assert_eq!(observed.run.outputs_of(P3)["z"], [0]),
        }
    }
}

#[test]
fn no_holder_can_falsify_or_withhold_an_output_share() {
    let source = "input a: int[3000] from alice; output z = a to all, bob;";
    let (programs, inputs) = (programs(source, Fair), named([("a", &[5; 3000])]));
    let job = Job::new(&programs, &inputs);
    let honest = job.observe();
    for cheater in Party::ALL {
        let opening = honest.view(cheater).sent.iter().skip_while(|it| !it.is(Topic::Outcome));
        let frames: Vec<_> = opening.filter(|frame| frame.channel == Shares).collect();
        for act in [Act::Xor(1), Act::Drop] {
            let plan: Vec<_> =
                frames.iter().map(|it| deviation(it.peer, it.place(0), act.clone())).collect();
            let run = job.attack(cheater, &plan).run;
            for frame in &frames {
                assert_eq!(run.outputs_of(frame.peer)["z"], [5; 3000]);
            }
        }
    }
}
