//! `tetrad run`, and what becomes of its processes.

use std::process::Command;

use serde_json::json;

use crate::sandbox::{Sandbox, assert_same_bytes};

const PRODUCT: &str = "input a: int[3] from p1;
input b: int[3] from guest;
output larger = maximum(a * b, b) to p0, guest;
";

const PRODUCT_RUN: &str = "tetrad run main.tet --json --input a=[2,-3,0] --input b=[5,6,-7]";

/// Only for processes that the test started, or that those started.
pub fn signal(process: u32, name: &str) {
    let line = format!("kill -s {name} {process}");
    assert!(Command::new("sh").args(["-c", &line]).status().unwrap().success());
}

#[test]
fn every_mode_gives_the_same_answer_and_says_nothing_else() {
    let sandbox = Sandbox::with_program(PRODUCT);
    for flags in [
        "",
        "--on-demand --threads 2",
        "--simulate lan --optimize traffic --garble 1 --truncation free",
        "--network wan --optimize cost --frac-bits 20 --timeout 30",
    ] {
        let finished = sandbox.run(&format!("{PRODUCT_RUN} {flags}"));
        let shown =
            "fair mode\n  p1 gives `a`\n  guest gives `b`\n  p0, guest learn `larger` (int[3])\n";
        assert_eq!(finished.stderr.split_once(", ").unwrap().1, shown, "{flags}");
        assert_eq!(finished.json(), json!({"larger": [10, 6, 0]}), "{flags}");
        assert!(sandbox.list("tmp").is_empty());
    }
}

#[test]
fn stats_add_up_to_the_prediction() {
    let sandbox = Sandbox::with_program(PRODUCT);
    for security in ["fair", "robust"] {
        sandbox.run(&format!("tetradc main.tet --security {security}")).succeeds();
        sandbox.run(&format!("{PRODUCT_RUN} --security {security} --stats stats.json")).succeeds();
        let (stats, cost) = (sandbox.json("stats.json"), sandbox.json("out/cost.json"));
        assert_same_bytes(&stats, &cost);
        assert_eq!(stats["online"]["links"], cost["online"]["links"]);
        assert_eq!(stats["online"]["rounds"], cost["online"]["rounds"]);
        for party in ["p0", "p1", "p2", "p3", "guest"] {
            assert!(stats["parties"][party]["peak_memory_bytes"].as_u64().unwrap() > 100_000);
        }
    }
}

#[test]
fn bits_and_large_outputs_arrive_whole() {
    let sandbox = Sandbox::with_program(
        "input flags: bit[70] from p3; input n: int from p0;
         output flipped = !flags to p1;
         output many = [n; 50000] to p2;",
    );
    let flags: Vec<u8> = (0..70).map(|bit| u8::from(bit % 3 == 1)).collect();
    let outputs = sandbox
        .run(&format!("tetrad run main.tet --json --input n=-9 --input flags={}", json!(flags)));
    let flipped: Vec<u8> = flags.iter().map(|bit| 1 - bit).collect();
    assert_eq!(outputs.json(), json!({"flipped": flipped, "many": vec![-9; 50_000]}));
}

#[cfg(target_os = "linux")]
mod processes {
    use std::fs;

    use super::*;
    use crate::sandbox::{Running, wait_until};
    use crate::servers::{ENDLESS, await_log};

    /// A run in its online phase, and its four servers.
    fn under_way(sandbox: &Sandbox, flags: &str) -> (Running, Vec<u32>) {
        let inputs = "--input a=31415926 --input b=1";
        let mut run =
            sandbox.start(&format!("tetrad run main.tet -v --on-demand {inputs} {flags}"));
        await_log(&mut run, "p1: phase online");
        let parent = run.child().id();
        let mut servers: Vec<u32> = fs::read_dir("/proc")
            .unwrap()
            .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok())
            .filter(|&process| status(process).is_some_and(|(_, its_parent)| its_parent == parent))
            .collect();
        servers.sort_by_key(|&server| arguments(server));
        assert_eq!(servers.len(), 4);
        (run, servers)
    }

    /// The state and the parent of a process.
    fn status(process: u32) -> Option<(String, u32)> {
        let stat = fs::read_to_string(format!("/proc/{process}/stat")).ok()?;
        let mut fields = stat.rsplit_once(')')?.1.split_whitespace();
        Some((fields.next()?.to_owned(), fields.next()?.parse().ok()?))
    }

    fn arguments(process: u32) -> String {
        fs::read_to_string(format!("/proc/{process}/cmdline")).unwrap()
    }

    fn is_gone(process: &u32) -> bool {
        status(*process).is_none_or(|(state, _)| state == "Z")
    }

    #[test]
    fn no_signal_leaves_a_process_or_a_file() {
        let sandbox = Sandbox::with_program(ENDLESS);
        for name in ["INT", "TERM", "KILL"] {
            let (mut run, servers) = under_way(&sandbox, "--output y=y.csv");
            assert!(servers.iter().all(|&server| !arguments(server).contains("31415926")));
            signal(run.child().id(), name);
            assert_eq!(run.child().wait().unwrap().code(), None);
            if name == "KILL" {
                wait_until("the orphans notice", || servers.iter().all(is_gone));
            }
            assert!(servers.iter().all(is_gone), "after SIG{name}");
            assert!(sandbox.list("tmp").is_empty(), "after SIG{name}");
            assert_eq!(sandbox.list(""), ["main.tet", "tmp"]);
        }
    }

    #[test]
    fn a_fair_run_names_a_lost_server_once() {
        let sandbox = Sandbox::with_program(ENDLESS);
        for (name, flags) in [("KILL", ""), ("STOP", "--timeout 1")] {
            let (run, servers) = under_way(&sandbox, flags);
            signal(servers[2], name);
            let stderr = run.finish().fails(3, &[]).stderr;
            let errors: Vec<_> = stderr.lines().filter(|line| line.starts_with("error")).collect();
            assert!(errors.len() == 1 && errors[0].contains("p2"), "{stderr}");
            assert!(servers.iter().all(is_gone) && sandbox.list("tmp").is_empty());
        }
    }

    #[test]
    fn a_robust_run_survives_a_killed_server() {
        const STEPS: usize = 2000;
        let sandbox = Sandbox::with_program(&ENDLESS.replace("30000000", &STEPS.to_string()));
        // On these links the steps would take a minute.
        let (run, servers) = under_way(&sandbox, "--security robust --simulate wan --json");
        signal(servers[2], "KILL");
        let finished = run.finish();
        assert!(finished.stderr.contains("p2 was killed") && finished.stderr.contains("was named"));
        let y = (0..STEPS).fold(31_415_926i64, |x, _| x.wrapping_mul(x).wrapping_add(1));
        assert_eq!(finished.json(), json!({"y": y}));
    }
}
