//! `tetradc`, and the commands that start no server.

use std::fs;

use crate::sandbox::{Running, Sandbox};

const PROGRAM: &str = "const N = 4;
input u: fix[N] from p1;
input v: fix[N] from p2;
output y = relu(u * v) to p1;
";

#[test]
fn the_same_source_gives_the_same_five_files() {
    let sandbox = Sandbox::with_program(PROGRAM);
    let compiled = sandbox.run("tetradc main.tet -o a/deep").succeeds();
    assert!(compiled.stdout.is_empty() && compiled.stderr.contains("online"));
    assert_eq!(sandbox.run("tetradc main.tet -q").succeeds().stderr, "");
    assert_eq!(sandbox.list("out"), ["cost.json", "p0.tbc", "p1.tbc", "p2.tbc", "p3.tbc"]);
    for name in sandbox.list("out") {
        let bytes = |folder| fs::read(sandbox.path(folder).join(&name)).unwrap();
        assert_eq!(bytes("a/deep"), bytes("out"), "{name}");
    }
    sandbox.run("tetradc main.tet -o big -D N=400").succeeds();
    let online = |folder| sandbox.json(&format!("{folder}/cost.json"))["online"]["bytes"].as_u64();
    assert!(online("big") > online("out"));
}

#[test]
fn stages_and_explanations_are_printed_and_nothing_is_written() {
    let sandbox = Sandbox::with_program(PROGRAM);
    let printed = |flags| sandbox.run(&format!("tetradc main.tet {flags}")).succeeds().stdout;
    assert!(printed("--emit ir").contains("fix[4]"));
    assert!(printed("--emit net").contains("; output 0"));
    let joint = printed("--emit joint");
    let sends = || joint.lines().filter(|line| line.contains(" = send("));
    assert!(sends().count() > 0 && sends().all(|line| line.contains("pad")), "{joint}");
    assert!(printed("--emit dot").starts_with("digraph"));
    assert!(printed("--explain").contains("relu(u * v)"));
    let assembly = printed("--emit asm");
    assert_eq!(sandbox.list(""), ["main.tet", "tmp"]);
    sandbox.run("tetradc main.tet").succeeds();
    let one = sandbox.run("tetrad disassemble out/p2.tbc").succeeds().stdout;
    assert!(one.lines().count() > 10 && assembly.contains(&one));
}

#[test]
fn source_text_stays_text_in_the_report() {
    let sandbox = Sandbox::new();
    let comment = "// </code><script>alert(\"&lt;\")</script>\r\n";
    sandbox.write(
        "<b>.tet",
        format!("{comment}{}", PROGRAM.replace("u * v", &format!("u * {comment} v"))),
    );
    sandbox.run("tetradc <b>.tet --report r.html").succeeds();
    let page = sandbox.read("r.html");
    assert!(!page.contains("<script") && !page.contains("<b>.tet") && !page.contains("&lt;"));
    assert!(page.contains("&#60;script&#62;alert(&#34;&#38;lt;"));
    assert!(page.contains("<mark class=\"arith\" style") && page.contains("<caption>online"));
}

#[test]
fn modules_load_relative_to_the_program() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "src/main.tet",
        "use helper::twice;\ninput a: int from p1;\noutput b = twice(a) to p1;",
    );
    sandbox.run("tetradc src/main.tet").fails(1, &["helper"]);
    sandbox.write("src/helper.tet", "\u{feff}pub fn twice(x: int) -> int {\r\n x + x }\r\n");
    assert_eq!(
        sandbox.run("tetrad run src/main.tet --clear --input a=4").succeeds().stdout,
        "b = 8\n"
    );
}

#[test]
fn faults_exit_with_1_and_usage_with_2() {
    let sandbox = Sandbox::with_program(PROGRAM);
    sandbox.write("bad.tet", "input u: int from p1;\noutput y = uu to all;");
    sandbox.run("tetradc bad.tet").fails(1, &["bad.tet:2", "uu"]);
    sandbox.run("tetradc absent.tet").fails(1, &["absent.tet"]);
    sandbox.run("tetradc main.tet --frac-bits 25").fails(1, &["frac", "24"]);
    sandbox.run("tetradc main.tet -D M=1").fails(1, &["M"]);
    sandbox.run("tetradc main.tet --network nowhere.toml").fails(1, &["nowhere.toml"]);
    sandbox.run("tetradc main.tet -o main.tet/out").fails(1, &["main.tet/out"]);
    sandbox.run("tetradc main.tet --security strong").fails(2, &["robust"]);
    sandbox.run("tetradc main.tet --no-pass nonesuch").fails(2, &["nonesuch"]);
    sandbox.run("tetrad-vm --role 4 out").fails(2, &["role"]);
    sandbox.run("tetrad run main.tet --phase pre").fails(2, &["--store"]);
    sandbox.run("tetrad run main.tet --timeout nan").fails(2, &["timeout"]);
    assert_eq!(sandbox.list(""), ["bad.tet", "main.tet", "tmp"]);
}

#[test]
fn robust_mode_warns_even_when_quiet() {
    let compiled = Sandbox::with_program(PROGRAM).run("tetradc main.tet --security robust -q");
    assert!(compiled.succeeds().stderr.contains("sees all inputs"));
}

#[test]
fn help_version_and_completions() {
    let sandbox = Sandbox::new();
    for command in ["tetrad", "tetradc", "tetrad-vm"] {
        let printed = |line: String| sandbox.run(&line).succeeds().stdout;
        assert!(printed(format!("{command} --help")).contains("Examples:"));
        let version = format!("{command} {}\n", env!("CARGO_PKG_VERSION"));
        assert_eq!(printed(format!("{command} --version")), version);
        assert!(printed(format!("tetrad completions fish {command}")).contains("-l verbose"));
    }
}

#[test]
fn a_closed_stdout_is_no_failure_and_a_full_one_is() {
    let sandbox = Sandbox::with_program(PROGRAM);
    let run = "tetrad run main.tet --clear -D N=1 --input u=1 --input v=2";
    for line in ["tetradc main.tet --emit asm", "tetrad completions bash", run] {
        let (_, writer) = std::io::pipe().unwrap();
        Running::start(sandbox.command(line).stdout(writer)).finish().succeeds();
        if let Ok(full) = fs::File::options().write(true).open("/dev/full") {
            Running::start(sandbox.command(line).stdout(full)).finish().fails(1, &["stdout"]);
        }
    }
}

#[test]
fn clear_runs_show_overflow_and_risk() {
    let sandbox = Sandbox::with_program(PROGRAM);
    let run = |flags| sandbox.run(&format!("tetrad run main.tet --clear -D N=1 {flags}"));
    run("--input u=2000000 --input v=3000000").fails(1, &["overflow", "main.tet:4", "`u * v`"]);
    // The product is 2^34, so it wraps with a chance of 2^34 / 2^38.
    let risky = run("--input u=131072 --input v=131072 --truncation free").succeeds();
    assert!(risky.stderr.contains("6.2%"), "{}", risky.stderr);
}

#[test]
fn test_blocks_run_in_the_clear_and_securely() {
    let sandbox = Sandbox::with_program(
        "test squares { assert_eq(secret(7) * secret(7), 49); }
         test mistaken { assert_eq(secret(2) * secret(2), 5); }",
    );
    let passed = sandbox.run("tetrad test main.tet --filter squa").succeeds();
    assert!(passed.stdout.contains("1 passed, 0 failed"), "{}", passed.stdout);
    let failed = sandbox.run("tetrad test main.tet");
    assert!(failed.code == Some(1) && failed.stdout.contains("1 passed, 1 failed"), "{failed:?}");
    assert!(failed.stderr.contains("main.tet:2"), "{}", failed.stderr);
    sandbox.run("tetrad test main.tet --filter nothing").fails(1, &["no test"]);
    sandbox.run("tetrad test --std --filter statistics::").succeeds();
}
