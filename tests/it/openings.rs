//! `reveal`, `break`, shuffles, sorts and open sizes, as users meet them.

use serde_json::json;
use tetrad_bytecode::Network;
use tetrad_compiler::{Compiled, Options};

use crate::harness::{self, compile, named};
use crate::sandbox::{Sandbox, assert_same_bytes};

const HALVING: &str = "input x: int from p1; let mut y = x;
for step in 0..10 { if reveal(y < 2) { break; } y = y >> 1; }
output last = y to p2;";

#[test]
fn every_command_says_what_is_revealed_and_that_costs_are_upper_bounds() {
    let sandbox = Sandbox::with_program(HALVING);
    let listed = "it reveals `y < 2` (bit) to all four servers, up to 10 times";
    let compiled = sandbox.run("tetradc main.tet -o out").succeeds().stderr;
    assert!(compiled.contains(listed) && compiled.contains("upper bounds"), "{compiled}");
    let inputs = ["", "--input x=9", "", ""];
    let servers = [0, 1, 2, 3]
        .map(|role| sandbox.start(&format!("tetrad-vm --role {role} out {}", inputs[role])));
    assert!(servers.into_iter().all(|it| it.finish().succeeds().stderr.contains(listed)));

    let predicted = sandbox.json("out/cost.json");
    assert_eq!(predicted["upper_bounds"], true);
    let [short, full] = [9, 9000].map(|x| {
        sandbox.run(&format!("tetrad run main.tet --input x={x} --stats stats.json")).succeeds();
        sandbox.json("stats.json")
    });
    assert_same_bytes(&full, &predicted);
    assert_eq!(short["pre"]["bytes"], full["pre"]["bytes"]);
    assert!(short["online"]["bytes"].as_u64() < full["online"]["bytes"].as_u64());
}

#[test]
fn an_output_keeps_its_shape_however_a_break_is_decided() {
    for (count, stop) in [
        (4, "i == 2"),
        (5000, "i == 2"),
        (4, "reveal(x[i] == 0)"),
        (40, "i > 0 && reveal(x[i % 4] == 0)"),
    ] {
        let source = format!(
            "input x: int[4] from p1; for i in 0..{count} {{ if {stop} {{ break; }} output o = x[i % 4] to p1; }}"
        );
        let programs = compile(&source, &Options::default()).programs;
        assert_eq!(programs[0].may_break(), count > 4 || stop.contains("reveal"), "{stop}");
        let mut expected = vec![0; count];
        expected[..2].copy_from_slice(&[7, 8]);
        let run = harness::run(&programs, &named([("x", &[7, 8, 0, 9])]), &Default::default());
        assert!(run.outputs()["o"] == expected, "{stop}");
    }
}

#[test]
fn sizes_come_from_the_inputs() {
    let sandbox = Sandbox::with_program(
        "const N; const K; input x: fix[N, K] from p1; input y: fix[N] from p2;
        output z = y @ x to p1; output rows = N to p1;",
    );
    sandbox.write("x.csv", "a,b\n1,2\n3,4\n5,6\n");
    let run =
        |flags: &str| sandbox.run(&format!("tetrad run main.tet --json --input x=x.csv {flags}"));
    for flags in ["--input y=[1,0,1]", "--input y=[1,0,1] --clear", "--input y=[1,0,1] -D N=3"] {
        assert_eq!(run(flags).json(), json!({"z": [6.0, 8.0], "rows": 3}));
    }
    sandbox.run("tetrad run main.tet --input x=[[7,8]] --input y=[1] --output z=z.npy").succeeds();
    let from_array = sandbox.run("tetrad run main.tet --json --input x=[[1],[2]] --input y=z.npy");
    assert_eq!(from_array.json(), json!({"z": [23.0], "rows": 2}));
    sandbox.write("pandas.csv", "0,1\n5,6\n");
    sandbox.run("tetrad run main.tet --input x=pandas.csv --input y=1").fails(1, &["--header yes"]);
    sandbox.run("tetrad run main.tet --input X=x.csv").fails(1, &["--input x=FILE"]);
    run("--input y=[1,0]").fails(1, &["`x`", "`y`", "`N` 2", "makes it 3"]);
    sandbox.run("tetradc main.tet -D K=2").fails(1, &["-D N="]);
    sandbox.run("tetradc main.tet -D K=2 -D N=-1").fails(1, &["size"]);
    sandbox.run("tetradc main.tet -D K=2 -D N=3").succeeds();
}

fn compiled(declaration: &str, result: &str, network: Network) -> Compiled {
    let mut options = Options::default();
    options.network = network;
    compile(&format!("input x: {declaration} from store; output y = {result} to store;"), &options)
}

fn bytes_a_row(element: &str, result: &str) -> f64 {
    let cost = compiled(&format!("{element}[1 << 20]"), result, Network::lan()).cost;
    cost.phases().iter().map(|(_, phase)| phase.bytes).sum::<u64>() as f64 / f64::from(1 << 20)
}

#[test]
fn rows_move_at_the_stated_cost() {
    for (element, result, least, most) in [
        ("int", "shuffle(x)", 64.0, 64.1),
        ("bit", "shuffle(x)", 1.0, 1.1),
        ("int", "sort(x)", 1000.0, 2500.0),
        ("int", "x[x]", 1000.0, 4000.0),
        ("int", "scatter_add(x, x, x)", 1000.0, 4000.0),
    ] {
        let bytes = bytes_a_row(element, result);
        assert!((least..most).contains(&bytes), "{result}: {bytes}");
    }
    let split = ["bits(assume(x, -128, 127))", "bits(shuffle(assume(x, -128, 127)))"];
    let [plain, shuffled] = split.map(|result| bytes_a_row("int", result));
    assert!(shuffled - plain < 8.1, "{plain} and {shuffled}");
}

#[test]
fn the_network_decides_how_to_sort() {
    let opens = |shape, network| compiled(shape, "sort(x)", network).programs[0].checkpoints() > 0;
    assert!(opens("int[5000]", Network::lan()) && opens("int[1 << 20]", Network::wan()));
    assert!(!opens("int[100]", Network::lan()) && !opens("int[8, 300]", Network::lan()));
    assert!(!opens("int[300]", Network::wan()));
}

#[test]
fn long_sorts_and_lookups_are_right_on_four_servers() {
    const ROWS: usize = 3000;
    let source = format!(
        "input x: int[{ROWS}] from p1; input i: int[{ROWS}] from p2;
        output sorted = sort(x) to p1;
        output by_short_key = sort_by(i & 7, x, descending = true) to p1;
        output read = x[i] to p1;
        output totals = scatter_add(x, i, 1) to p1;"
    );
    let x: Vec<i64> =
        (0..ROWS as i64).map(|it| (it % 1100).wrapping_mul(0x5851_F42D_4C95_7F2D)).collect();
    let i: Vec<i64> = (0..ROWS as i64).map(|it| it * it % 3301 - 100).collect();
    let programs = compile(&source, &Options::default()).programs;
    assert!(programs[0].checkpoints() > 30);
    let outputs =
        harness::run(&programs, &named([("x", &x), ("i", &i)]), &Default::default()).outputs();

    let (mut sorted, mut order) = (x.clone(), Vec::from_iter(0..ROWS));
    sorted.sort_unstable();
    order.sort_by_key(|&row| -(i[row] & 7));
    let read = i.iter().map(|&at| x.get(at as usize).copied().unwrap_or(0));
    let count = |row: usize| i.iter().filter(|&&at| at == row as i64).count() as i64;
    let expected = named([
        ("sorted", &sorted),
        ("by_short_key", &Vec::from_iter(order.iter().map(|&row| x[row]))),
        ("read", &Vec::from_iter(read)),
        ("totals", &Vec::from_iter((0..ROWS).map(|row| x[row].wrapping_add(count(row))))),
    ]);
    assert!(outputs == expected);
}

#[test]
fn a_balanced_batch_still_sorts_and_reads_by_secret_indices() {
    let sandbox = Sandbox::with_program(
        "input x: int[2000] from p1; input table: int[300] from p2;
        output y = sort(table)[x] to p1;",
    );
    sandbox.run("tetradc main.tet --balance").succeeds();
    sandbox.write("main.tet", "input x: int[8] from p1; output y = reveal(x) to p1;");
    sandbox.run("tetradc main.tet --balance").fails(1, &["cannot be balanced", "see this value"]);
}
