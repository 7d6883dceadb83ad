//! Parties that were not set up for the same run, and attacks on the key set-up.

use std::time::Duration;

use tetrad_bytecode::Party::{self, P0, P1, P2, P3};
use tetrad_bytecode::Security::{Fair, Robust};
use tetrad_vm::session::{Error, Finding};
use tetrad_vm::testing::{Verdict, encode};
use tetrad_vm::transport::Peer;

use super::promises::{Ending, ending};
use super::subjects::{GATES, programs};
use crate::harness::adversary::{Act, Place, Topic, deviation};
use crate::harness::{Job, Run, named};

/// Runs `usual`, except that one party has another idea of the job.
fn with_outsider(usual: &Job<'_>, outsider: Peer, own: &Job<'_>) -> Run {
    usual.run_each(async |peer, network| {
        let job = if peer == outsider { own } else { usual };
        job.play(peer, &network.socket(peer)).await
    })
}

fn assert_set_up_fault(run: &Run, peer: impl Into<Peer>, words: &str) {
    let error = run.error(peer);
    assert!(!error.is_abort() && error.to_string().contains(words), "{error}");
}

#[test]
fn another_program_mode_role_or_version_is_named() {
    let job = GATES.job(Fair, false);
    let run = with_outsider(&job, P2.into(), &GATES.job(Robust, false));
    assert_set_up_fault(&run, P0, "p2 loaded a different program");
    assert_set_up_fault(&run, P2, "p0 and p1 and p3 loaded a different program");

    let run = with_outsider(&job, P3.into(), &GATES.job(Fair, true));
    assert_set_up_fault(&run, P1, "p3 started with different options");

    let hello = |byte| [deviation(P0, Place::Message { header: 0, byte }, Act::Xor(2))];
    assert_set_up_fault(&job.attack(P1, &hello(1)).run, P0, "p1 used protocol version");
    assert_set_up_fault(
        &job.attack(P1, &hello(35)).run,
        P0,
        "p1 loaded the bytecode of another role",
    );

    let run = with_outsider(&job, Peer::Client(0), &GATES.job(Robust, false));
    assert_set_up_fault(&run, Peer::Client(0), "the servers loaded a different program");
    assert_set_up_fault(&run, P0, "client `alice` loaded a different program");
}

#[test]
fn an_input_that_does_not_fit_is_named_and_ends_the_run() {
    let programs = programs("input age: int[2] in 0..=130 from p1; output y = age to all;", Fair);
    for (age, words) in
        [(&[1][..], "`age` needs 2 numbers, not 1"), (&[1, 131], "range at element 1")]
    {
        let run = Job::new(&programs, &named([("age", age)])).run();
        assert_set_up_fault(&run, P1, words);
        assert!(run.error(P0).to_string().contains("p1 gave up"));
        assert!(run.times.values().all(|time| time.as_secs() < 1));
    }
}

#[test]
fn a_server_that_never_speaks_is_named_after_the_timeout() {
    let job = GATES.job(Robust, false);
    let run = job.attack(P2, &[deviation(P0, Place::body(Topic::Hello), Act::Freeze)]).run;
    for peer in job.peers().into_iter().filter(|&peer| peer != P2.into()) {
        assert!(run.error(peer).is_abort() && run.error(peer).to_string().contains("p2"));
        assert_eq!(run.times[&peer].as_secs(), job.options.timeout.as_secs());
    }
}

#[test]
fn one_server_cannot_choose_the_timeout() {
    let job = GATES.job(Fair, false);
    let freeze = [deviation(P0, Place::body(Topic::Reveal), Act::Freeze)];
    for timeout in [Duration::from_secs(1), Duration::MAX] {
        let mut own = job.clone();
        own.options.timeout = timeout;
        let run = job.run_each(async |peer, network| {
            let (job, plan) = if peer == P1.into() { (&own, &freeze[..]) } else { (&job, &[][..]) };
            let socket = network.socket(peer);
            crate::harness::adversary::Adversary::play(job, peer, &socket, plan).await.0
        });
        assert_eq!(run.times[&P0.into()].as_secs(), 15);
    }
}

#[test]
fn a_contribution_must_be_the_one_committed_to_and_the_same_for_all() {
    let job = GATES.job(Fair, false);
    let flip = |to, topic: Topic, byte| {
        deviation(to, Place::Message { header: topic.header(), byte }, Act::Xor(1))
    };
    for byte in [1, 33, 65, 97, 129] {
        let run = job.attack(P1, &[flip(P2, Topic::Reveal, byte)]).run;
        assert!(matches!(run.error(P2), Error::Aborted(Finding::Keys(P1))));
    }
    // This commitment is for the key of P0 and P1, so P3 never sees it opened.
    let run = job.attack(P1, &[flip(P3, Topic::Hello, 45)]).run;
    assert!(matches!(run.error(P3), Error::Aborted(Finding::Keys(_))));
}

/// The two that are left would take the one that gave up for the cheater.
#[test]
fn a_set_up_that_fails_at_one_server_names_no_trusted_party() {
    for cheater in Party::ALL {
        for victim in cheater.others() {
            let plan = [deviation(victim, Place::body(Topic::Reveal), Act::Xor(1))];
            let observed = GATES.job(Robust, false).attack(cheater, &plan);
            assert_eq!(ending(&observed, cheater), Ok(Ending::Aborted));
            let received = &observed.view(cheater).received;
            assert!(received.iter().all(|it| it.channel == tetrad_vm::transport::Channel::Control));
        }
    }
}

/// Stocked preprocessing needs no votes, so nothing else would miss the one that gave up.
#[test]
fn on_stock_p0_cannot_accept_for_two_servers_and_leave_the_third_out() {
    let source = "input a: int from p1; input b: int from p2; output z = a + b to p0, p3;";
    let (programs, inputs) = (programs(source, Fair), named([("a", &[6]), ("b", &[7])]));
    let store = tempfile::tempdir().unwrap();
    let accept =
        |to| deviation(to, Place::body(Topic::Verdict), Act::Rewrite(encode(&Verdict::Accept)));
    let plan = [deviation(P3, Place::body(Topic::Reveal), Act::Xor(1)), accept(P1), accept(P2)];
    let observed = Job::new(&programs, &inputs).stocked(store.path()).attack(P0, &plan);
    assert_eq!(ending(&observed, P0), Ok(Ending::Aborted));
}

#[test]
fn two_dead_servers_end_a_robust_run_with_an_error() {
    let job = GATES.job(Robust, false);
    let honest = job.observe();
    for (first, second) in Party::ALL.into_iter().flat_map(|it| it.others().map(move |to| (it, to)))
    {
        let die = |party| {
            let frame = honest.view(party).sent.iter().find(|it| it.is(Topic::Vote)).unwrap();
            [deviation(frame.peer, frame.place(0), Act::Disconnect)]
        };
        let run = job.collude(&[(first.into(), &die(first)), (second.into(), &die(second))]).run;
        for party in first.others().filter(|&party| party != second) {
            assert!(run.error(party).is_abort());
        }
    }
}
