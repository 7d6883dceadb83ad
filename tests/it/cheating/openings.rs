//! One attack for each rule on checkpoints and openings. See `docs/protocols.md`.

use std::collections::BTreeSet;
use std::time::Duration;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::SeedableRng;
use tetrad_bytecode::Party::{self, P0, P1, P2, P3};
use tetrad_bytecode::Security::{Fair, Robust};
use tetrad_vm::testing::deadlines;
use tetrad_vm::transport::Channel::{Control, Online, Pre, Shares};

use super::promises::{Ending, ending, is_past_inputs, keep};
use super::subjects::{OPENINGS, programs, with_work};
use super::{BOTH, at};
use crate::harness::adversary::{Act, Frame, Observed, Place, Topic, deviation, stream};
use crate::harness::processor::Slowness;
use crate::harness::{Job, Named, named, segments};

/// Two checkpoints, with a product before each and one after.
const CHAIN: &str = "input a: int from alice; input b: int from alice; input c: int from alice;
    let first = reveal(a * b);
    let second = reveal((a + first) * c);
    output z = (b + second) * c to alice;";

fn factors() -> Named {
    named([("a", &[6]), ("b", &[7]), ("c", &[7])])
}

fn messages(observed: &Observed, from: Party, topic: Topic) -> Vec<&[u8]> {
    let sent = observed.view(from).sent.iter();
    let own = sent.filter(|it| it.channel == Control && it.bytes[0] == topic.header());
    own.map(|frame| &frame.bytes[1..]).collect()
}

/// The shares that a server sent to others once the inputs were in.
fn shown(observed: &Observed, from: Party) -> Vec<&Frame> {
    let later = observed.view(from).sent.iter().skip_while(|frame| !is_past_inputs(frame));
    later
        .filter(|it| it.channel == Shares && Party::ALL.map(Into::into).contains(&it.peer))
        .collect()
}

/// How many openings an honest server took part in.
fn openings(observed: &Observed, cheater: Party) -> usize {
    let to_each = |from| {
        Party::ALL.map(|to| shown(observed, from).iter().filter(|it| it.peer == to.into()).count())
    };
    cheater.others().flat_map(to_each).max().unwrap()
}

#[test]
fn no_error_reaches_an_opening() {
    let (programs, inputs) = (programs(CHAIN, Fair), factors());
    for on_demand in [false, true] {
        let mut job = Job::new(&programs, &inputs);
        job.options.on_demand = on_demand;
        assert_eq!(openings(&job.observe(), P0), 2);
        for (cheater, to, channel) in
            [(P1, P2, Online), (P1, P3, Online), (P2, P1, Online), (P0, P3, Pre)]
        {
            for stretch in 0..3 {
                let observed =
                    job.attack(cheater, &[deviation(to, at(channel, 8 * stretch), Act::Add(1))]);
                assert_eq!(ending(&observed, cheater), Ok(Ending::Aborted));
                assert_eq!(openings(&observed, cheater), stretch, "{cheater} to {to}");
            }
        }
    }
}

/// A wrong `w` that met the verdict first would earn P0 a real *reject*, which names it.
#[test]
fn each_verdict_waits_for_the_votes_on_its_own_preprocessing() {
    let source = "input a: int from alice; let mut y = a;
        for i in 0..3 { y = y * y; if reveal(y) == 0 { break; } } output z = y to alice;";
    let (programs, inputs) = (programs(source, Robust), factors());
    let mut job = Job::new(&programs, &inputs);
    job.options.on_demand = true;
    for stretch in 0..3 {
        let observed = job.attack(P0, &[deviation(P3, at(Pre, 8 * stretch), Act::Add(1))]);
        assert_eq!(ending(&observed, P0), Ok(Ending::Trusted(P1)));
        assert_eq!(messages(&observed, P3, Topic::Check).len(), stretch);
    }
}

/// Nothing is sent between these checkpoints, so only fresh randomness tells their messages apart.
#[test]
fn each_checkpoint_has_a_new_sigma_and_new_pads() {
    let source = "input a: int[3] from alice; input b: int from alice; output z = b * b to alice;
        for i in 0..3 { if reveal(a[i]) == 1 { break; } }";
    let (programs, inputs) = (programs(source, Robust), named([("a", &[0; 3]), ("b", &[7])]));
    let mut job = Job::new(&programs, &inputs);
    job.options.on_demand = true;
    let observed = job.observe();
    for (party, topic) in
        [(P1, Topic::Sums), (P2, Topic::Sums), (P1, Topic::Check), (P3, Topic::Check)]
    {
        let (all, mut seen) = (messages(&observed, party, topic), BTreeSet::new());
        assert_eq!(all.len(), 4);
        assert!(all.iter().flat_map(|it| it.chunks(8)).all(|word| seen.insert(word)), "{topic:?}");
    }
}

#[test]
fn a_verdict_counts_for_one_checkpoint_only() {
    let (programs, inputs) = (programs(CHAIN, Fair), factors());
    let second = Place::Nth { header: Topic::Verdict.header(), nth: 1, byte: 0 };
    let plan: Vec<_> = P0.others().map(|to| deviation(to, second, Act::Stall)).collect();
    let observed = Job::new(&programs, &inputs).attack(P0, &plan);
    assert_eq!((ending(&observed, P0), openings(&observed, P0)), (Ok(Ending::Aborted), 1));
}

#[test]
fn nothing_is_opened_past_a_break() {
    let source = "input stop: int[3] from alice; input x: int[3] from alice; let mut sum = 0;
        for i in 0..3 { if reveal(stop[i] == 1) { break; } sum += reveal(x[i] & 127); }
        output z = sum to alice;";
    let keys = segments::keys(&mut ChaCha8Rng::seed_from_u64(1), None);
    let seen = segments::run(&programs(source, Fair), &[vec![0, 1, 77], vec![5, 6, 7]], &keys);
    assert_eq!(seen.opened, [[0], [5], [1], [0]]);
}

#[test]
fn no_holder_can_spoil_an_opening_or_be_blamed_for_one() {
    for (security, cheater) in BOTH.into_iter().flat_map(|it| Party::ALL.map(|by| (it, by))) {
        let (programs, inputs) = (programs(CHAIN, security), factors());
        let job = Job::new(&programs, &inputs);
        let honest = job.observe();
        for act in [Act::Xor(1), Act::Drop, Act::Inflate] {
            let spoil = |it: &&Frame| deviation(it.peer, it.place(0), act.clone());
            let run =
                job.attack(cheater, &Vec::from_iter(shown(&honest, cheater).iter().map(spoil))).run;
            for party in cheater.others() {
                assert_eq!(
                    (run.report(party).trusted, &run.report(party).findings[..]),
                    (None, &[][..])
                );
            }
            assert_eq!(run.outputs_of(tetrad_vm::transport::Peer::Client(0))["z"], [2401]);
        }
    }
}

/// The compiler believes an `unchecked` range, so only the VM's own bounds are left.
#[test]
fn no_opened_index_stops_a_server() {
    let source =
        "input i: int in 0..=2 unchecked from p1; input j: int from p1; input x: int[3] from p2;
        let mut y = x; y[reveal(j)] = 9;
        output z = [x[reveal(i)], x[reveal(j)], sum(y)] to all;";
    let (programs, inputs) =
        (programs(source, Robust), named([("i", &[0]), ("j", &[0]), ("x", &[1, 2, 3])]));
    for index in [3, u64::MAX, 1 << 63, 1 << 40] {
        let lie = |to| [0, 8].map(|byte| deviation(to, at(Shares, byte), Act::Add(index)));
        let observed = Job::new(&programs, &inputs).attack(P1, &[P2, P3].map(lie).concat());
        assert_eq!(ending(&observed, P1), Ok(Ending::Opened));
        assert_eq!(observed.run.outputs_of(P3)["z"][1..], [0, 6]);
    }
}

/// The passes drop both guards, as they believe the `assume`.
#[test]
fn no_opened_index_stops_a_trusted_party() {
    let source = "input i: int from p1; input x: int[8] from p2;
        let k = assume(reveal(i), 0, 5);
        let j = if k < 0 { 0 } else { k };
        let j = if 5 < j { 5 } else { j };
        output z = x[j..j + 2] * x[0] to all;";
    let (programs, inputs) = (programs(source, Robust), named([("i", &[100]), ("x", &[3; 8])]));
    let observed =
        Job::new(&programs, &inputs).attack(P1, &[deviation(P2, at(Online, 0), Act::Xor(1))]);
    assert_eq!(ending(&observed, P1), Ok(Ending::Trusted(P0)));
    assert_eq!(observed.run.outputs_of(P3)["z"], [9, 9]);
}

/// Else a P0 that accepts early could run two honest servers far ahead of the third.
#[test]
fn an_opening_waits_for_all_three_holders() {
    let (programs, inputs) = (programs(CHAIN, Robust), factors());
    let (job, pause) = (Job::new(&programs, &inputs), Duration::from_secs(10));
    let late = deviation(P1, at(Shares, 0), Act::Delay(pause));
    let observed = job.attack(P2, &[late]);
    assert_eq!(ending(&observed, P2), Ok(Ending::Opened));
    let second_check = observed.view(P1).sent.iter().filter(|it| it.is(Topic::Check)).nth(1);
    assert!(second_check.unwrap().time > pause);
}

#[test]
fn only_the_valid_bits_of_a_narrow_value_are_sent() {
    let source = "input a: int[64] from alice; output z = reveal(sum(bits(a)[.., 0..7])) to alice;";
    let (programs, inputs) = (programs(source, Fair), named([("a", &[5; 64])]));
    let observed = Job::new(&programs, &inputs).observe();
    assert_eq!(observed.run.outputs()["z"], [2; 64]);
    let copies = Party::ALL.map(|from| shown(&observed, from)).concat();
    let copies: Vec<_> = copies.iter().filter(|frame| frame.bytes.len() != 32).collect();
    assert!(copies.len() >= 6);
    assert!(copies.iter().all(|it| it.bytes.len() == 64 && it.bytes.iter().all(|&byte| byte < 8)));
}

#[test]
fn steps_that_a_break_skips_are_preprocessed_and_voted_on() {
    for on_demand in [false, true] {
        let job = OPENINGS.job(Robust, on_demand);
        let mut to_the_end = OPENINGS.inputs.clone();
        to_the_end.insert("p".into(), vec![1; 8]);
        let (early, full) = (job.observe(), Job { inputs: &to_the_end, ..job.clone() }.observe());
        assert!(messages(&early, P3, Topic::Check).len() < messages(&full, P3, Topic::Check).len());
        for to in [P1, P3] {
            let [early, full] = [&early, &full].map(|it| stream(&it.view(P0).sent, to, Pre).len());
            assert_eq!(early, full);
            let observed = job.attack(P0, &[deviation(to, at(Pre, full - 1), Act::Xor(1))]);
            assert!(matches!(keep(&OPENINGS, &observed, P0), Ok(Ending::Trusted(_))));
        }
    }
}

/// Each opening ends at its deadline, and the slowest server then has a stretch of work to do.
#[test]
fn deadlines_allow_for_every_checkpoint() {
    let programs = with_work(&programs(CHAIN, Robust), [100, 100, 0], P1);
    let inputs = factors();
    for on_demand in [false, true] {
        let mut job = Job::new(&programs, &inputs);
        (job.options.on_demand, job.options.timeout) = (on_demand, Duration::from_secs(1));
        job.slowness[3] = Slowness::WORST;
        let honest = job.observe();
        let withheld = |it: &&Frame| deviation(it.peer, it.place(0), Act::Drop);
        let observed = job.attack(P1, &Vec::from_iter(shown(&honest, P1).iter().map(withheld)));
        assert_eq!(ending(&observed, P1), Ok(Ending::Opened));
        let all = deadlines(&programs[3], 1, on_demand, job.options.timeout);
        let second = all.iter().filter(|it| it.0 == "shown").nth(1).unwrap().1;
        assert!(observed.run.times[&P3.into()] > second);
    }
}
