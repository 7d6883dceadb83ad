//! Inputs and outputs through `tetrad run`. The formats themselves have unit tests.

use std::io::Write;
use std::process::Stdio;

use serde_json::json;

use crate::sandbox::{Running, Sandbox};

const PROGRAM: &str = "input table: fix[2, 2] from p1;
input count: int in 1..=90 from p2;
output sums = sum(table) to p1;
output doubled = count * 2 to p2;
";

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::with_program(PROGRAM);
    sandbox.write("t.csv", b"Nr;L\xe4nge;Breite\r\nA1;2,5;10\r\n\r\nA2;-1;4,25\r\n");
    sandbox
}

const GOOD: &str = "tetrad run main.tet --input table=t.csv:Länge,Breite --input count=8";

#[test]
fn what_was_detected_is_said_once() {
    let finished = sandbox().run(GOOD).succeeds();
    assert_eq!(finished.stdout, "sums = [12.5, 3.25]\ndoubled = 16\n");
    assert_eq!(finished.stderr.matches("t.csv").count(), 1, "{}", finished.stderr);
    assert!(finished.stderr.contains("windows-1252, separated by semicolons, decimal comma"));
}

#[test]
fn outputs_go_to_files_and_read_back() {
    let sandbox = sandbox();
    let flags = "--output sums=s.npy --output sums=s.csv --output doubled=d.json";
    assert_eq!(sandbox.run(&format!("{GOOD} {flags}")).succeeds().stdout, "");
    assert_eq!([sandbox.read("s.csv"), sandbox.read("d.json")], ["12.5\n3.25\n", "16\n"]);
    sandbox.write("echo.tet", "input v: fix[2] from p3; output back = v to p3;");
    let echoed = sandbox.run("tetrad run echo.tet --input v=s.npy --json").json();
    assert_eq!(echoed, json!({"back": [12.5, 3.25]}));
}

#[test]
fn a_pipe_and_a_bundle_serve_as_inputs() {
    let sandbox = sandbox();
    sandbox.write("all.json", r#"{"count": 3, "table": "overridden", "unused": null}"#);
    let line = "tetrad run main.tet --json --inputs all.json --input table=/dev/stdin";
    let mut running = Running::start(sandbox.command(line).stdin(Stdio::piped()));
    running.child().stdin.take().unwrap().write_all(b"1 2\n3 4\n").unwrap();
    assert_eq!(running.finish().json(), json!({"sums": [3.0, 7.0], "doubled": 6}));
}

#[test]
fn bad_inputs_are_named_once_and_never_shown() {
    let sandbox = sandbox();
    sandbox.write("word.csv", "1,2\n3,x7781\n");
    sandbox.write("long.csv", "1,2\n3,4\n5,7781\n");
    for (flags, code, words) in [
        ("table=word.csv --input count=8", 1, &["`table`", "word.csv", "row 2, column 2"][..]),
        ("table=long.csv --input count=8", 1, &["long.csv", "6 values", "needs 4"]),
        ("table=[1,2,3,4] --input count=7781", 1, &["`count`", "1..=90"]),
        ("table=absent.csv --input count=8", 1, &["`table`", "absent.csv"]),
        ("table=[1,2,3,4]", 1, &["`count` (int from p2)"]),
        ("tabel=7781", 1, &["`tabel`", "`table`"]),
        ("count=1 --input count=7781", 2, &["twice"]),
        ("7781", 2, &["NAME=VALUE"]),
    ] {
        let line = format!("tetrad run main.tet --output sums=s.csv --input {flags}");
        let stderr = sandbox.run(&line).fails(code, words).stderr;
        assert!(!stderr.contains("7781") && stderr.matches("error").count() == 1, "{stderr}");
        assert!(!sandbox.path("s.csv").exists() && sandbox.list("tmp").is_empty());
    }
}

#[test]
fn a_literal_that_rounds_away_is_warned_of_once_even_when_quiet() {
    let sandbox = Sandbox::with_program("input dose: fix from p1; output d = dose to p1;");
    for flags in ["", "--clear"] {
        let run =
            |dose| sandbox.run(&format!("tetrad run main.tet -q --input dose={dose} {flags}"));
        let said = run("0.000047").succeeds().stderr;
        assert!(
            said.starts_with("warning: input `dose`: rounding to 13 fractional bits"),
            "{said}"
        );
        assert!(said.matches("--frac-bits").count() == 1 && !said.contains("47"), "{said}");
        assert_eq!(run("0.047").succeeds().stderr, "");
    }
}

#[test]
fn bad_destinations_are_refused_before_the_run() {
    let sandbox = sandbox();
    for (flags, word) in [
        ("--output sum=s.csv", "`sums`"),
        ("--output sums=absent/s.csv", "absent/s.csv"),
        ("--output sums=s.xlsx", ".npy"),
        ("--output sums=s.csv --output doubled=./s.csv", "twice"),
        ("--stats tmp", "tmp"),
    ] {
        let stderr = sandbox.run(&format!("{GOOD} {flags}")).fails(1, &[word]).stderr;
        assert!(!stderr.contains("windows-1252"), "the inputs were read: {stderr}");
    }
    assert_eq!(sandbox.list(""), ["main.tet", "t.csv", "tmp"]);
}

/// The syncs and renames of a command, each with the last part of the path that it acts on.
fn syncs_and_renames(sandbox: &Sandbox, line: &str) -> String {
    let calls = "trace=fsync,fdatasync,rename,renameat,renameat2";
    sandbox.shell(&[], &format!("strace -y -o calls -e {calls} {line}")).succeeds();
    let home = sandbox.path("").canonicalize().unwrap();
    let step = |call: &str| {
        let path = call.rsplit(['"', '<', '>']).nth(1)?;
        let name = path.rsplit('/').next().filter(|_| home != std::path::Path::new(path));
        let name = name.map_or(".", |it| if it.starts_with(".tetrad-") { "draft" } else { it });
        Some(format!("{} {name}; ", if call.starts_with("rename") { "rename" } else { "sync" }))
    };
    sandbox.read("calls").lines().filter_map(step).collect()
}

#[test]
#[ignore = "needs strace"]
fn files_and_their_folders_are_synced_under_strace() {
    let sandbox = sandbox();
    let written = |name, folder| format!("sync draft; rename {name}; sync {folder}; ");
    let run = format!("{GOOD} --output sums=s.csv --stats stats.json");
    let wanted = written("s.csv", ".") + &written("stats.json", ".");
    assert_eq!(syncs_and_renames(&sandbox, &run), wanted);
    let files = ["p0.tbc", "p1.tbc", "p2.tbc", "p3.tbc", "cost.json"].map(|it| written(it, "b"));
    let wanted = format!("sync a; sync .; {}", files.concat());
    assert_eq!(syncs_and_renames(&sandbox, "tetradc main.tet -o a/b"), wanted);
    let keygen = syncs_and_renames(&sandbox, "tetrad keygen ann -o a/ann.key");
    assert_eq!(keygen, "sync ann.key; sync a; ");
}
