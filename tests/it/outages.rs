//! Real servers that are killed or stopped in the middle of a run.

use serde_json::json;

use crate::run::signal;
use crate::sandbox::{Finished, Sandbox};
use crate::servers::await_log;

const STEPS: usize = 60;
const INPUTS: [&str; 4] = ["--input a=3", "--input b=5", "--input c=7", "--input d=11"];

/// Its rounds take 3 s on the simulated links, and next to no processor time.
fn slow_job(security: &str) -> Sandbox {
    let sandbox = Sandbox::with_program(&format!(
        "input a: int from p0; input b: int from p1; input c: int from p2; input d: int from p3;
         let mut x = a * d;
         for i in 0..{STEPS} {{ x = x * (x + b) + c; }}
         output y = x to all;"
    ));
    let link = |(a, b)| format!("{a}-{b} = {{ rtt_ms = 100, megabytes_per_second = 100 }}\n");
    let links = tetrad_bytecode::Network::PAIRS.map(link).concat();
    sandbox.write("slow.toml", format!("version = 1\n[links]\n{links}"));
    sandbox
        .run(&format!("tetradc main.tet -o out --security {security} --optimize traffic"))
        .succeeds();
    sandbox
}

fn answer() -> serde_json::Value {
    json!({"y": (0..STEPS).fold(33, |x: i64, _| x.wrapping_mul(x.wrapping_add(5)).wrapping_add(7))})
}

fn command(role: usize) -> String {
    format!(
        "tetrad-vm --role {role} out --simulate slow.toml --timeout 2 --json -v {}",
        INPUTS[role]
    )
}

/// Checks the three survivors, for each victim and each way to go.
fn for_every_outage(security: &str, check: impl Fn(&str, Finished) + Sync) {
    let outage = |victim: usize, how: &str, phase: &str| {
        let sandbox = slow_job(security);
        let mut servers = Vec::from([0, 1, 2, 3].map(|role| sandbox.start(&command(role))));
        let mut doomed = servers.remove(victim);
        await_log(&mut doomed, &format!("phase {phase}"));
        signal(doomed.child().id(), how);
        servers.into_iter().for_each(|server| check(&format!("p{victim}"), server.finish()));
    };
    std::thread::scope(|scope| {
        for victim in 0..4 {
            for (how, phase) in [("KILL", "pre"), ("KILL", "online"), ("STOP", "online")] {
                scope.spawn(move || outage(victim, how, phase));
            }
        }
    });
}

#[test]
fn a_robust_run_delivers_without_any_one_server() {
    for_every_outage("robust", |victim, survivor| {
        let said = survivor.stderr.clone();
        assert_eq!(survivor.json(), answer(), "{said}");
        assert!(said.contains("was named the trusted party"), "{said}");
        assert!(!said.contains(&format!("{victim} was named")), "{said}");
    });
}

#[test]
fn a_fair_run_aborts_and_names_the_lost_server() {
    for_every_outage("fair", |victim, survivor| {
        let said = survivor.fails(3, &["error: "]).stderr;
        assert!(said.split_once("error: ").unwrap().1.contains(victim), "{victim}: {said}");
    });
}

#[test]
fn an_honest_run_may_outlast_the_timeout() {
    let jobs = ["fair", "robust"].map(slow_job);
    let servers = jobs.each_ref().map(|job| [0, 1, 2, 3].map(|role| job.start(&command(role))));
    for server in servers.into_iter().flatten().map(|server| server.finish()) {
        assert!(!server.stderr.contains("was named"), "{}", server.stderr);
        assert_eq!(server.json(), answer());
    }
}
