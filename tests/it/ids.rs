//! Which program a party runs: its id, what the party is shown of it, and `--expect`.

use std::fs;

use serde_json::json;
use tetrad_bytecode::{Bytecode, Endpoint, Party};

use crate::sandbox::Sandbox;

const QUERY: &str = "input weights: fix[2] from p1;
input query: fix[2] from alice;
output score = dot(weights, query) to alice;
";

const BATCH: &str = "input x: int[8] from p1; output y = x * x to p2;";

fn compile(sandbox: &Sandbox, arguments: &str) -> String {
    sandbox.run(&format!("tetradc {arguments} --emit id")).succeeds().stdout.trim().to_owned()
}

fn read_all(sandbox: &Sandbox, folder: &str) -> [Bytecode; 4] {
    let read = |server| fs::read(sandbox.path(&format!("{folder}/{server}.tbc"))).unwrap();
    Party::ALL.map(|server| Bytecode::from_bytes(&read(server)).unwrap())
}

#[test]
fn every_party_shows_the_id_the_mode_and_who_learns_what() {
    let sandbox = Sandbox::with_program(QUERY);
    let id = compile(&sandbox, "main.tet -o out --security robust");
    let inputs = ["", "--input weights=[2,3]", "", ""];
    let serve = |n: usize| format!("tetrad-vm --role {n} out --expect {id} {}", inputs[n]);
    let servers = [0, 1, 2, 3].map(|role| sandbox.start(&serve(role)));
    let query = format!("--input query=[1,10] --json --expect {}", id.to_uppercase());
    let client = sandbox.run(&format!("tetrad client out {query}"));
    let run = format!("tetrad run main.tet --security robust {} {query}", inputs[1]);
    let (run, compiled) = (sandbox.run(&run), sandbox.run("tetradc main.tet --security robust"));
    let shown = format!(
        "note: program {id}, robust mode\n  p1 gives `weights`\n  alice gives `query`\n  \
         alice learns `score` (fix)\nwarning: in robust mode"
    );
    let servers = servers.map(|server| server.finish().succeeds());
    for said in servers.iter().chain([&client, &run, &compiled]).map(|it| &it.stderr) {
        assert!(said.starts_with(&shown) && said.matches("sees all inputs").count() == 1, "{said}");
    }
    assert_eq!([client.json(), run.json()], [json!({"score": 32.0}), json!({"score": 32.0})]);
}

#[test]
fn stored_secrets_and_every_output_of_many_are_shown() {
    let outputs: String = (0..40).map(|n| format!("output y{n} = old + {n} to all;")).collect();
    let sandbox = Sandbox::with_program(&format!(
        "input old: int from store; output new = [old, old] to p3, store; {outputs}"
    ));
    let said = sandbox.run("tetradc main.tet").succeeds().stderr;
    for line in [
        "fair mode\n  the store gives `old`\n",
        "  p3 learns `new` (int[2])\n  the store keeps shares of `new` (int[2])\n",
        "  p0, p1, p2, p3 learn `y0` (int), `y1` (int), ",
        "`y39` (int)\n",
    ] {
        assert!(said.contains(line), "{said}");
    }
}

#[test]
fn another_program_is_refused_before_an_input_is_read() {
    let sandbox = Sandbox::with_program(QUERY);
    let id = compile(&sandbox, "main.tet");
    sandbox.write("main.tet", format!("{QUERY}output copy = query to p1;"));
    let other = compile(&sandbox, "main.tet -o out");
    for line in [
        "tetrad-vm --role 1 out --input weights=absent.csv",
        "tetrad client out --input query=absent.csv",
        "tetrad run main.tet --inputs absent.json",
        "tetradc main.tet -o second",
    ] {
        let words = ["not the expected program", &id, &other, "p1 learns `copy`"];
        let refused = sandbox.run(&format!("{line} --expect {id}")).fails(1, &words);
        assert!(!refused.stderr.contains("absent"), "{}", refused.stderr);
        sandbox.run(&format!("{line} --expect {}", &other[..62])).fails(2, &["64 hex digits"]);
    }
    assert_eq!(sandbox.list(""), ["main.tet", "out", "tmp"]);
    assert!(sandbox.list("tmp").is_empty());
}

#[test]
fn altered_bytecode_cannot_claim_the_expected_id() {
    let sandbox = Sandbox::with_program(BATCH);
    sandbox.write("other.tet", BATCH.replace("x * x", "x * x + x"));
    for flags in ["", "--balance"] {
        let id = compile(&sandbox, &format!("main.tet -o out {flags}"));
        compile(&sandbox, &format!("other.tet -o other {flags}"));
        let refuses = |file: &[u8], cause| {
            sandbox.write("forged.tbc", file);
            let line = format!("tetrad-vm --role 2 forged.tbc --timeout 0.1 --expect {id}");
            let said = sandbox.run(&line).fails(1, &["forged.tbc", cause]).stderr;
            assert!(!said.contains(&id), "{said}");
        };
        let mut forged = read_all(&sandbox, "other");
        for bytecode in &mut forged {
            match bytecode {
                Bytecode::Plain(program) => program.id = read_all(&sandbox, "out")[0].id().0,
                Bytecode::Balanced(balanced) => balanced.set_id(id.parse().unwrap()),
            }
        }
        refuses(&Bytecode::to_files(&forged)[2], "altered");
        refuses(&forged[2].to_bytes(), "format 1");

        let changes: [fn(&mut Bytecode); 2] = [
            |bytecode| match bytecode {
                Bytecode::Plain(it) => it.interface.outputs[0].to = vec![Endpoint::Store],
                Bytecode::Balanced(it) => it.interface.outputs[0].shape = vec![2, 4],
            },
            |bytecode| match bytecode {
                Bytecode::Plain(it) => it.verifies_p0 ^= true,
                Bytecode::Balanced(it) => it.lanes[3].id = it.lanes[2].id,
            },
        ];
        for change in changes {
            let mut forged = read_all(&sandbox, "out");
            change(&mut forged[2]);
            refuses(&Bytecode::to_files(&forged)[2], "altered");
        }
    }
}

#[test]
fn the_id_depends_on_the_program_and_the_flags_alone() {
    let source = "use helper::bend; input x: fix[8] from p1; output y = bend(x) to p2;\n";
    let helper = "pub fn bend(x: fix[8]) -> fix[8] {\n exp(x) / 3.0 }\n";
    let sandbox = Sandbox::with_program(source);
    sandbox.write("helper.tet", helper);
    sandbox.write("far/away/copy.tet", format!("\u{feff}// A copy.\r\n{source}"));
    sandbox.write("far/away/helper.tet", helper.replace('\n', "\r\n"));
    let copy = sandbox.path("far/away/copy.tet");
    let mut ids = Vec::new();
    for flags in ["", "--balance", "--security robust", "--frac-bits 14"] {
        ids.push(compile(&sandbox, &format!("main.tet {flags}")));
        assert_eq!(compile(&sandbox, &format!("{} {flags}", copy.display())), ids[ids.len() - 1]);
    }
    ids.sort();
    ids.dedup();
    assert_eq!(ids.len(), 4);
}
