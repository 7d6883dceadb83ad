//! What the commands do when they panic. Only a debug build can be made to.
#![cfg(debug_assertions)]

use std::process::Command;

use serde_json::json;

use crate::sandbox::{Finished, Running, Sandbox};

const PRODUCT: &str = "input a: int from p1; input b: int from ann; output c = a * b to p0, p1;";
const RUN: &str = "tetrad run main.tet --input a=6 --input b=7 --json";

fn panicking(sandbox: &Sandbox, line: &str, points: &str) -> Command {
    let mut command = sandbox.command(line);
    command.env("TETRAD_TEST_PANIC", points).env_remove("TETRAD_PANIC_MESSAGE");
    command
}

#[track_caller]
fn assert_reports_a_bug(command: &mut Command) -> Finished {
    let finished = Running::start(command).finish_even_on_a_bug();
    let said = &finished.stderr;
    assert_eq!(finished.code, Some(70), "{said}");
    assert_eq!(said.matches("this is a bug in Tetrad").count(), 1, "{said}");
    assert!(said.contains("cli/src/bug.rs:") && said.contains("please report it"), "{said}");
    finished
}

#[test]
fn each_command_says_that_it_is_a_bug_and_shows_the_message_only_if_asked() {
    let sandbox = Sandbox::with_program(PRODUCT);
    for line in [RUN, "tetradc main.tet", "tetrad-vm --role 0 out"] {
        let mut command = panicking(&sandbox, line, "start");
        let said = assert_reports_a_bug(command.env("RUST_BACKTRACE", "1")).stderr;
        assert!(!said.contains("a secret"), "{said}");
        let said = assert_reports_a_bug(command.env("TETRAD_PANIC_MESSAGE", "1")).stderr;
        assert!(said.contains("a secret of start"), "{said}");
    }
}

#[test]
fn a_run_reports_its_own_bug_or_a_partys_once_and_leaves_nothing() {
    let sandbox = Sandbox::with_program(PRODUCT);
    for (points, who) in [
        ("launch", "error: this"),
        ("p2", "error: p2: this"),
        ("ann", "error: ann: this"),
        ("p0,p1,p2,p3", "error: p"),
    ] {
        let said = assert_reports_a_bug(&mut panicking(&sandbox, RUN, points)).fails(70, &[who]);
        assert!(!said.stderr.contains("a secret"), "{}", said.stderr);
        assert!(sandbox.list("tmp").is_empty(), "{points}");
    }
}

#[test]
fn a_robust_run_delivers_what_it_can_in_spite_of_a_bug() {
    let sandbox = Sandbox::with_program(&PRODUCT.replace("from ann", "from p2"));
    let line = format!("{RUN} --security robust");
    let finished = assert_reports_a_bug(&mut panicking(&sandbox, &line, "p0 finished"));
    assert_eq!(finished.stdout.trim(), json!({"c": 42}).to_string());
}
