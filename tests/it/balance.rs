//! `--balance`: four rotations of the roles, each on a quarter of a batch.

use serde_json::{Value, json};
use tetrad_bytecode::{Bytecode, Endpoint, Lane, Party, Phase};
use tetrad_compiler::check::{self, NoFiles};
use tetrad_compiler::{CompiledLanes, compile_balanced, ir};
use tetrad_vm::transport::Channel;

use crate::harness::lanes::{self, LanesRun};
use crate::harness::values;
use crate::sandbox::{Sandbox, assert_same_bytes};

const INPUTS: &str = "input x: int[N, 6] from p1; input flags: bit[N, 5] from p1;
input w: int[6, 3] from p2; input b: int[3] from p2;\n";

fn source(rows: usize, body: &str) -> String {
    format!("use std::nn::{{conv, max_pool}}; const N = {rows}; {INPUTS}{body}")
}

fn checked(source: &str) -> ir::Program {
    let checked = check::check("test.tet", source, &NoFiles, &Default::default());
    checked.unwrap_or_else(|faults| panic!("{faults}")).program
}

fn inputs_of(program: &ir::Program) -> Vec<Vec<i64>> {
    let fill = |input: &tetrad_bytecode::InputSpec| {
        let values = (0..input.elements() as i64).map(|i| i * 7919 % 1009 - 500);
        values.map(|value| if input.name == "flags" { value & 1 } else { value }).collect()
    };
    program.inputs.iter().map(fill).collect()
}

fn run(compiled: &CompiledLanes, inputs: &[Vec<i64>], faulty: Option<(Party, Lane)>) -> LanesRun {
    lanes::run(&compiled.programs, inputs, &Default::default(), |server, lane, channel, frame| {
        frame[0] ^= u8::from(faulty == Some((server, lane)) && channel == Channel::Online);
    })
}

#[test]
fn lanes_give_what_the_interpreter_gives_at_the_predicted_cost() {
    for (rows, body) in [
        (4, "output y = argmax(relu(x @ w + b)) to all;"),
        (
            67,
            "output y = relu(x @ w + b) to p0; output z = flags & (x[.., 1..6] < b[0]) to p3, p1;",
        ),
        (
            6,
            "let mut y = x * x; y[.., 2] = y[.., 0] * b[1]; output z = reshape(y, [N * 6]) to all;",
        ),
        (5, "let t = transpose(w) @ transpose(x); output y = transpose(t * t[.. by -1]) to all;"),
        (6, "let mut t = transpose(x * x); t[2] = t[4] * range(N); output y = sum(t, axis = 0) to all;"),
        (5, "let t = reshape(transpose(x), [6 * N]) * (range(6 * N) + 1);
             output y = transpose(reshape(t, [6, N])) to all;"),
        (5, "let (image, taps) = (reshape(x, [N, 1, 2, 3]) as fix, reshape(w, [2, 1, 3, 3]) as fix);
             output y = max_pool(conv(image, taps, padding = 1), 2) to all;"),
        (4, "output y = sort(x) to all; output z = x[.., [4, 0, 0, 3]] to p1;"),
        (7, "output y = argsort(x) to all;"),
        (301, "output y = sort(concat(x, x * 3, 5 - x)) to all;"),
        (9, "output y = x[.., 0] * range(N) + sum(b * b) to all;"),
        (
            7,
            "let mut y = x[.., 0]; let mut k = b[0];
             for i in 0..300 { k = k * k + 1; y = y * y + x[.., i % 6] * k; } output z = y to all;",
        ),
    ] {
        let program = checked(&source(rows, body));
        let inputs = inputs_of(&program);
        let wanted = ir::interpret(&program, &inputs).unwrap().outputs;
        let compiled = compile_balanced(&program, &Default::default());
        let compiled = compiled.unwrap_or_else(|error| panic!("{body}: {error}"));
        for (server, report) in Party::ALL.into_iter().zip(run(&compiled, &inputs, None).results) {
            let report = report.unwrap();
            for (index, output) in (0..).zip(&program.outputs) {
                let wanted = output.to.contains(&Endpoint::Server(server)).then(|| &wanted[index]);
                let got = report.outputs.get(&(index as u32)).map(values);
                assert_eq!(got.as_ref(), wanted, "{body}");
            }
            for (phase, (name, cost)) in Phase::ALL.into_iter().zip(compiled.cost.phases()) {
                let sent = &report.phase(phase).sent;
                let sent = Party::ALL.map(|to| sent.get(&to.into()).copied().unwrap_or(0));
                assert_eq!(sent, cost.links[server.index()], "{name} of {body}");
            }
        }
    }
}

#[test]
fn a_fault_in_one_lane_opens_no_output_in_any() {
    let program = checked(&source(8, "output y = x * x to p0;"));
    let compiled = compile_balanced(&program, &Default::default()).unwrap();
    let inputs = inputs_of(&program);
    // p3 has no input, so the shares that it sends can only be of outputs.
    assert!(run(&compiled, &inputs, None).shares_from_p3_to_p0 > 0);
    for lane in Lane::ALL {
        let LanesRun { results, shares_from_p3_to_p0: opened, .. } =
            run(&compiled, &inputs, Some((lane.server_in(Party::P1), lane)));
        assert_eq!(opened, 0);
        for result in results {
            let error = result.unwrap_err();
            assert!(error.is_abort() && error.to_string().ends_with(&lane.to_string()), "{error}");
        }
    }
}

#[test]
fn lanes_that_do_not_make_up_their_file_are_refused() {
    let program = checked(&source(9, "output y = x * x to p0;"));
    let [good, other, ..] = compile_balanced(&program, &Default::default()).unwrap().programs;
    let load = |change: &dyn Fn(&mut tetrad_bytecode::Balanced)| {
        let mut file = Box::new(good.clone());
        change(&mut file);
        Bytecode::from_bytes(&Bytecode::Balanced(file).to_bytes()).map_err(|it| it.to_string())
    };
    assert_eq!(load(&|_| {}), Ok(Bytecode::Balanced(Box::new(good.clone()))));
    for (result, cause) in [
        (load(&|it| it.lanes[2] = other.lanes[2].clone()), "lane 2: its role"),
        (load(&|it| it.lanes[1] = other.lanes[2].clone()), "lane 1: its inputs and outputs"),
        (load(&|it| it.interface.inputs[0].shape[0] += 1), "input 0"),
        (load(&|it| it.interface.outputs[0].shape[0] -= 1), "output 0"),
        (load(&|it| it.interface.inputs.truncate(1)), "its inputs and outputs"),
        (load(&|it| it.interface.inputs[0].from = Endpoint::Store), "stored secrets"),
    ] {
        assert!(result.as_ref().unwrap_err().contains(cause), "{result:?}");
    }
}

#[test]
fn what_cannot_be_balanced_is_refused_with_the_reason() {
    for (rows, body, flags, words) in [
        (8, "output y = x * x[.. by -1] to all;", "", &["rows of `x`", "main.tet:3:"][..]),
        (8, "output y = x * sum(x, axis = 0) to all;", "", &["rows of `x`", "main.tet:3:"]),
        (6, "output y = x @ x to all;", "", &["rows of `x`"]),
        (8, "output y = x to all; output total = sum(sum(x)) to all;", "", &["output `total`"]),
        (3, "output y = x * x to all;", "", &["output `y`", "four rows"]),
        (8, "output y = x * random_int() to all;", "", &["random value"]),
        (6, "let r = random_int([6, 6]); output y = x * r * transpose(r) to all;", "", &["random"]),
        (8, "output y = x * x to ann;", "", &["`ann` is a client"]),
        (8, "output y = x * x to store;", "", &["`y` is a stored secret"]),
        (8, "output y = x * x to all;", "--security robust", &["robust mode"]),
    ] {
        let sandbox = Sandbox::with_program(&source(rows, body));
        let refused = sandbox.run(&format!("tetradc main.tet --balance {flags}"));
        assert!(refused.fails(1, words).stderr.contains("--balance"));
        assert_eq!(sandbox.list(""), ["main.tet", "tmp"]);
    }
}

const QUERIES: &str = "input x: int[10] from p3; input limit: int from p1;
output y = relu(x - limit) to p2;";

#[test]
fn a_balanced_run_gives_the_same_outputs_over_all_six_links() {
    let sandbox = Sandbox::with_program(QUERIES);
    let run = "tetrad run main.tet --input x=[9,1,8,2,7,3,6,4,5,0] --input limit=4 --json";
    let wanted = json!({"y": [5, 0, 4, 0, 3, 0, 2, 0, 1, 0]});
    for flags in ["", "--balance --on-demand --simulate lan", "--balance"] {
        assert_eq!(sandbox.run(&format!("{run} {flags} --stats stats.json")).json(), wanted);
    }
    sandbox.run(&format!("{run} --balance --store store")).fails(2, &["--balance", "--store"]);

    sandbox.run("tetradc main.tet --balance").succeeds();
    let stats = sandbox.json("stats.json");
    assert_same_bytes(&stats, &sandbox.json("out/cost.json"));
    sandbox.run("tetradc main.tet -o plain").succeeds();
    let loads = |cost: &Value| {
        let routes =
            Party::ALL.into_iter().flat_map(|from| from.others().map(move |to| (from, to)));
        let load = |(from, to): (Party, Party)| {
            let sent =
                |phase: &str| cost[phase]["links"][from.index()][to.index()].as_u64().unwrap();
            sent("pre") + sent("online")
        };
        routes.map(load).collect::<Vec<_>>()
    };
    let (balanced, plain) = (loads(&stats), loads(&sandbox.json("plain/cost.json")));
    let fullest = plain.iter().max().unwrap();
    assert!(balanced.iter().all(|load| (1..fullest / 2).contains(load)), "{balanced:?} {plain:?}");
    let listing = sandbox.run("tetrad disassemble out/p1.tbc").succeeds().stdout;
    assert!(listing.contains("server p1, lane 3, as role p2"));
}

#[test]
fn messages_name_servers_rather_than_roles() {
    let sandbox = Sandbox::with_program(
        "input x: int[4] from p1; let mut y = x;
         for i in 0..30000000 { y = y * y + x; } output z = y to all;",
    );
    sandbox.run("tetradc main.tet --balance -o out").succeeds();
    let start = |flags: [&str; 4]| {
        [0, 1, 2, 3].map(|role| {
            sandbox.start(&format!("tetrad-vm --role {role} out --on-demand {}", flags[role]))
        })
    };
    let [p0, p1, mut p2, p3] = start(["", "--input x=[1,2,3,4]", "-v", ""]);
    crate::servers::await_log(&mut p2, "phase online");
    drop(p2);
    for server in [p0, p1, p3] {
        server.finish().fails(3, &["p2"]);
    }

    sandbox.run("tetradc main.tet -o plain").succeeds();
    std::fs::copy(sandbox.path("plain/p3.tbc"), sandbox.path("out/p3.tbc")).unwrap();
    let [p0, p1, p2, p3] = start(["", "--input x=[1,2,3,4]", "", ""]);
    for server in [p0, p1, p2] {
        server.finish().fails(1, &["p3 loaded a different program"]);
    }
    p3.finish().fails(1, &["different program"]);
}
