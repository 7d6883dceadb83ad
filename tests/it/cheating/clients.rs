//! Clients that cheat, alone or with a server. Servers that lie to clients are in the campaign.

use std::time::Duration;

use tetrad_bytecode::Party::{self, P0, P1, P2, P3};
use tetrad_bytecode::Security::{Fair, Robust};
use tetrad_vm::session::{Error, Finding, Unstored};
use tetrad_vm::transport::{Channel, Peer};

use super::subjects::programs;
use super::{BOTH, at};
use crate::harness::adversary::{Act, Adversary, Deviation, Place, Topic, deviation, stream};
use crate::harness::{Job, Named, named};

const SUM: &str = "input a: int from north; input b: int in 3..=9 from south;
    output total = a + b to all, auditor;";
const NORTH: Peer = Peer::Client(0);
const SOUTH: Peer = Peer::Client(1);
const AUDITOR: Peer = Peer::Client(2);

fn inputs() -> Named {
    named([("a", &[5]), ("b", &[7])])
}

fn shift(to: Party, by: u64) -> Deviation {
    deviation(to, at(Channel::Shares, 0), Act::Add(by))
}

#[test]
fn a_client_that_only_gives_input_leaves_before_the_computation() {
    let run = Job::new(&programs(SUM, Fair), &inputs()).run();
    assert_eq!(run.outputs_of(AUDITOR)["total"], [12]);
    assert!(run.times[&NORTH].as_millis() + 5 < run.times[&AUDITOR].as_millis());
}

#[test]
fn a_client_that_only_gives_input_is_told_of_a_trusted_party() {
    let (programs, inputs) = (programs(SUM, Robust), inputs());
    let job = Job::new(&programs, &inputs);
    assert_eq!(job.run().report(NORTH).trusted, None);
    let run = job.attack(P3, &[deviation(P0, Place::body(Topic::Check), Act::Disconnect)]).run;
    assert_eq!([NORTH, SOUTH].map(|client| run.report(client).trusted), [Some(P1); 2]);
}

/// The servers' timeout is 30 s, and P3 holds back its hello for 12 s.
#[test]
fn a_slow_set_up_does_not_make_a_client_leave() {
    for security in BOTH {
        let (programs, inputs) = (programs(SUM, security), inputs());
        let (job, delay) = (Job::new(&programs, &inputs), Act::Delay(Duration::from_secs(12)));
        let mut hasty = job.clone();
        hasty.options.timeout = Duration::from_secs(1);
        let late = P3.others().map(|to| deviation(to, Place::body(Topic::Hello), delay.clone()));
        let late: Vec<_> = late.collect();
        let run = job.run_each(async |peer, network| {
            let job = if let Peer::Client(_) = peer { &hasty } else { &job };
            let plan = if peer == P3.into() { &late[..] } else { &[] };
            Adversary::play(job, peer, &network.socket(peer), plan).await.0
        });
        assert_eq!(run.outputs_of(AUDITOR)["total"], [12]);
    }
}

#[test]
fn the_servers_say_when_a_client_may_lack_its_outputs() {
    let (programs, inputs) = (programs(SUM, Fair), inputs());
    for act in [Act::Freeze, Act::Disconnect] {
        let plan = [deviation(P0, Place::body(Topic::Hello), act)];
        let run = Job::new(&programs, &inputs).attack(AUDITOR, &plan).run;
        for party in Party::ALL {
            let [finding] = &run.report(party).findings[..] else { panic!("at {party}") };
            assert!(finding.to_string().starts_with("client `auditor` may not have its outputs"));
        }
    }
}

const KEEP: &str = "input a: int from north; input b: int from south;
    output kept = a + b to store; output total = a + b to p0;";

#[test]
fn a_default_is_never_stored() {
    let (programs, inputs) = (programs(KEEP, Robust), inputs());
    let absent = [deviation(P0, Place::body(Topic::Hello), Act::Disconnect)];
    let run = Job::new(&programs, &inputs).attack(NORTH, &absent).run;
    for peer in Party::ALL.map(Peer::Server).into_iter().chain([SOUTH]) {
        let Error::NotStored { report, cause: Unstored::Replaced } = run.error(peer) else {
            panic!("{peer:?}: {}", run.error(peer));
        };
        assert!(report.stored.is_empty() && report.outputs.is_empty() == (peer != P0.into()));
    }
}

#[test]
fn a_dealer_takes_its_secret_for_stored_on_the_word_of_three_servers() {
    let (programs, inputs) = (programs(KEEP, Fair), inputs());
    let job = Job::new(&programs, &inputs);
    for act in [Act::Xor(1), Act::Drop] {
        let no = &[deviation(NORTH, Place::body(Topic::Stored), act)][..];
        assert!(job.attack(P1, no).run.results[&NORTH].is_ok());
        let run = job.collude(&[(P1.into(), no), (P3.into(), no)]).run;
        assert!(run.error(NORTH).to_string().contains("p1 and p3 did not"));
    }
}

#[test]
fn a_client_that_sends_different_values_cannot_split_the_servers() {
    for security in BOTH {
        let (programs, inputs) = (programs(SUM, security), inputs());
        for errors in (0..27).map(|i| [i % 3, i / 3 % 3, i / 9]) {
            let plan: Vec<_> =
                [P1, P2, P3].into_iter().zip(errors).map(|(to, by)| shift(to, by)).collect();
            let run = Job::new(&programs, &inputs).attack(NORTH, &plan).run;
            let agreed =
                errors.into_iter().find(|&e| errors.iter().filter(|&&it| it == e).count() > 1);
            for peer in Party::ALL.map(Peer::Server).into_iter().chain([AUDITOR]) {
                match (agreed, security) {
                    (Some(error), _) => {
                        assert_eq!(run.outputs_of(peer)["total"], [12 + error as i64])
                    }
                    (None, Fair) => assert!(run.error(peer).is_abort()),
                    (None, Robust) => {
                        assert_eq!(run.outputs_of(peer)["total"], [7]);
                        let replaced = Finding::Replaced { dealer: "client `north`".into() };
                        assert!(run.report(peer).findings.contains(&replaced));
                        assert_eq!(run.report(peer).trusted, None, "a client exposed the inputs");
                    }
                }
            }
        }
    }
}

#[test]
fn a_server_that_colludes_with_a_client_cannot_repair_with_a_wrong_value() {
    for (cheater, odd) in [(P1, P2), (P1, P3), (P2, P1), (P3, P1)] {
        let (client, server) = ([shift(odd, 1)], [shift(odd, 2)]);
        let (programs, inputs) = (programs(SUM, Fair), inputs());
        let observed =
            Job::new(&programs, &inputs).collude(&[(NORTH, &client), (cheater.into(), &server)]);
        for party in cheater.others() {
            assert_eq!(observed.run.outputs_of(party)["total"], [12]);
        }
        // It holds the right value itself, and does not rely on the others' majority.
        let sent = |party| stream(&observed.view(party).sent, P0, Channel::Shares);
        assert!(odd == P3 || sent(odd) == sent(if odd == P1 { P2 } else { P1 }));
    }
}

#[test]
fn an_absent_client_counts_as_zero_in_a_robust_run() {
    for act in [Act::Freeze, Act::Disconnect] {
        let absent = [deviation(P0, Place::body(Topic::Hello), act)];
        let (robust, inputs) = (programs(SUM, Robust), inputs());
        let job = Job::new(&robust, &inputs);
        assert_eq!(job.attack(NORTH, &absent).run.outputs_of(AUDITOR)["total"], [7]);
        let run = job.collude(&[(NORTH, &absent), (SOUTH, &absent)]).run;
        assert_eq!(run.outputs_of(P3)["total"], [3], "the least that `b` can be");
        assert_eq!(run.report(AUDITOR).findings.len(), 2);

        let run = Job::new(&programs(SUM, Fair), &inputs).attack(NORTH, &absent).run;
        assert!(run.error(P0).to_string().contains("client `north`"));
    }
}

/// Under its old masks, any default would be the real input plus a number that P1 knows.
#[test]
fn a_client_that_reached_one_server_counts_as_zero_in_every_gate() {
    let source = "input a: int[4] from north; input p: bit[4] from north; input b: int[4] from p2;
        input table: int[4, 40] from north;
        output column = table[.., 5] + b to all;
        let mut sum = 0;
        for i in 0..4 { sum = sum * b[i] + (a[i] + 1) * b[i]; }
        output folded = sum to all;
        output less = garbled { a < b } to all;
        output picked = if p { a } else { b * b } to all;";
    let programs = programs(source, Robust);
    let inputs =
        named([("a", &[9; 4]), ("p", &[1; 4]), ("b", &[1, 2, -3, 4]), ("table", &[7; 160])]);
    let right = named([
        ("column", &[1, 2, -3, 4]),
        ("folded", &[-56]),
        ("less", &[1, 1, 0, 1]),
        ("picked", &[1, 4, 9, 16]),
    ]);
    let cut = [deviation(P2, at(Channel::Shares, 0), Act::Freeze)];
    let wrong_sums = [deviation(P3, Place::body(Topic::Sums), Act::Xor(1))];
    for (plan, trusted) in [(&[][..], None), (&wrong_sums, Some(P1))] {
        let observed = Job::new(&programs, &inputs).collude(&[(NORTH, &cut), (P2.into(), plan)]);
        assert!(!stream(&observed.view(P1).received, NORTH, Channel::Shares).is_empty());
        assert_eq!(observed.run.outputs_of(P3), right);
        assert_eq!(observed.run.report(P3).trusted, trusted);
    }
}

#[test]
fn a_client_does_not_take_one_servers_word_for_a_trusted_party() {
    let (programs, inputs) = (programs(SUM, Robust), inputs());
    for cheater in Party::ALL {
        // It speaks early, in place of its welcome.
        let claim = vec![Topic::Outcome.header(), 1, cheater as u8, 0];
        let plan = [deviation(AUDITOR, Place::Message { header: 0, byte: 0 }, Act::Rewrite(claim))];
        let run = Job::new(&programs, &inputs).attack(cheater, &plan).run;
        assert_eq!(run.report(AUDITOR).trusted, None);
        assert_eq!(run.outputs_of(AUDITOR)["total"], [12]);
    }
}
