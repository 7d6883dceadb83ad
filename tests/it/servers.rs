//! Four `tetrad-vm` and their clients, each started on its own.

use std::fs;
use std::io::{BufRead, BufReader};

use serde_json::json;

use crate::sandbox::{Finished, Running, Sandbox, wait_until};

const VOTE: &str = "input a: int in 0..=100 from p0;
input b: int in 0..=100 from p1;
input c: int[2] in 0..=100 from p3;
let scores = [a, b, c[0], c[1]];
output best = argmax(scores) to all;
output spread = max(scores) - min(scores) to p2;
";

const VOTE_INPUTS: [&str; 4] = ["--input a=40", "--input b=15", "", "--input c=[93,60]"];

/// Takes far longer than any test waits.
pub const ENDLESS: &str = "input a: int from p1;
input b: int from p2;
let mut x = a;
for i in 0..30000000 { x = x * x + b; }
output y = x to all;
";

fn compiled(source: &str) -> Sandbox {
    let sandbox = Sandbox::with_program(source);
    sandbox.run("tetradc main.tet -o out").succeeds();
    sandbox
}

fn start(sandbox: &Sandbox, role: usize, flags: &str) -> Running {
    sandbox.start(&format!("tetrad-vm --role {role} out {flags}"))
}

/// Reads the log of a command that was given `-v`, up to a line with `text`.
pub fn await_log(running: &mut Running, text: &str) {
    let log = BufReader::with_capacity(1, running.child().stderr.as_mut().unwrap());
    assert!(log.lines().any(|line| line.unwrap().contains(text)), "`{text}` was never logged");
}

#[test]
fn four_servers_start_in_any_order_and_get_their_own_outputs() {
    let sandbox = compiled(VOTE);
    let flags = |role: usize| format!("{} --stats s{role}.json", VOTE_INPUTS[role]);
    let servers = [3, 0, 2, 1].map(|role| start(&sandbox, role, &flags(role)));
    let [p3, p0, p2, p1] = servers.map(|server| server.finish().succeeds().stdout);
    assert_eq!([p0, p1, p3], ["best = 2\n"; 3]);
    assert_eq!(p2, "best = 2\nspread = 78\n");
    assert!(sandbox.list("tmp").is_empty());
    let sent = |file: String| sandbox.json(&file)["online"]["bytes"].as_u64().unwrap();
    let measured = [0, 1, 2, 3].map(|role| sent(format!("s{role}.json")));
    assert_eq!(measured.iter().sum::<u64>(), sent("out/cost.json".to_owned()));
    assert_eq!((measured[0], measured[3]), (0, 0));
}

#[test]
fn a_missing_server_is_named() {
    let sandbox = compiled(VOTE);
    let flags = |role: usize| format!("{} --timeout 0.5 --output best=best.csv", VOTE_INPUTS[role]);
    for server in [0, 1, 3].map(|role| start(&sandbox, role, &flags(role))) {
        server.finish().fails(3, &["p2"]);
    }
    assert_eq!(sandbox.list(""), ["main.tet", "out", "tmp"]);
    assert!(sandbox.list("tmp").is_empty());
}

#[test]
fn a_killed_server_is_named() {
    let sandbox = compiled(ENDLESS);
    let flags = ["", "--input a=3 --output y=y.csv", "--input b=4 -v", ""];
    let [p0, p1, mut p2, p3] =
        [0, 1, 2, 3].map(|role| start(&sandbox, role, &format!("--on-demand {}", flags[role])));
    await_log(&mut p2, "phase online");
    drop(p2);
    for server in [p0, p1, p3] {
        server.finish().fails(3, &["p2"]);
    }
    assert_eq!(sandbox.list(""), ["main.tet", "out", "tmp"]);
}

#[test]
fn a_different_program_is_named() {
    let sandbox = compiled(VOTE);
    sandbox.write("other.tet", VOTE.replace("argmax", "argmin"));
    sandbox.run("tetradc other.tet -o other").succeeds();
    fs::copy(sandbox.path("other/p3.tbc"), sandbox.path("out/p3.tbc")).unwrap();
    let servers = [0, 1, 2, 3].map(|role| start(&sandbox, role, VOTE_INPUTS[role]));
    let [p0, p1, p2, p3] = servers.map(Running::finish);
    for server in [p0, p1, p2] {
        server.fails(1, &["p3", "different program"]);
    }
    p3.fails(1, &["different program"]);
}

#[test]
fn faults_of_one_server_show_before_it_connects() {
    let sandbox = compiled(VOTE);
    let alone = |role, flags| -> Finished { start(&sandbox, role, flags).finish() };
    alone(3, "--input c=[1,2,3]").fails(1, &["`c`", "3 values", "int[2]"]);
    alone(3, "").fails(1, &["`c`"]);
    alone(2, "--input a=1").fails(1, &["`a`", "p0"]);
    alone(0, "--input a=1 --output spread=s.csv").fails(1, &["`spread`", "p2"]);

    let good = fs::read(sandbox.path("out/p2.tbc")).unwrap();
    let mut flipped = good.clone();
    flipped[good.len() / 2] ^= 4;
    let foreign = fs::read(sandbox.path("out/p1.tbc")).unwrap();
    for bytes in [&flipped[..], &good[..good.len() - 1], b"", VOTE.as_bytes(), &foreign] {
        sandbox.write("out/p2.tbc", bytes);
        alone(2, "").fails(1, &["out/p2.tbc"]);
    }
    fs::remove_file(sandbox.path("out/p2.tbc")).unwrap();
    alone(2, "").fails(1, &["out/p2.tbc", "tetradc"]);
}

#[test]
fn a_waiting_server_leaves_nothing_when_terminated() {
    let sandbox = compiled(VOTE);
    let mut server = start(&sandbox, 2, "");
    wait_until("the server announces itself", || !sandbox.list("tmp").is_empty());
    crate::run::signal(server.child().id(), "TERM");
    assert_eq!(server.finish().code, None);
    assert!(sandbox.list("tmp").is_empty());
}

#[test]
fn clients_get_only_their_own_outputs() {
    let sandbox = compiled(
        "input left: fix from ann; input right: bit[3] from ben;
         output scaled = left * (right as fix) to ben;
         output count = sum(right as int) to p0;",
    );
    sandbox.run("tetrad client out").fails(2, &["--name", "`ann`, `ben`"]);
    sandbox.run("tetrad client out --name cy").fails(1, &["`cy`"]);
    let ben = sandbox.start("tetrad client out/p3.tbc --name ben --input right=[1,0,1] --json");
    let servers = [0, 1, 2, 3].map(|role| start(&sandbox, role, ""));
    assert_eq!(
        sandbox.run("tetrad client out --name ann --input left=2.5 --json").json(),
        json!({})
    );
    assert_eq!(ben.finish().json(), json!({"scaled": [2.5, 0.0, 2.5]}));
    assert_eq!(servers.map(|it| it.finish().succeeds().stdout), ["count = 2\n", "", "", ""]);
}
