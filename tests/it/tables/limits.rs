//! What goes beyond a table's limits is reported, and never passes for a result.

use serde_json::json;
use tetrad_compiler::ir::interpret;

use super::checked;
use crate::sandbox::Sandbox;

#[test]
fn a_run_in_the_clear_reports_every_overflow_of_a_decimal() {
    for pipeline in [
        "with(x = |r| r.x * r.x)",
        "with(x = |r| r.x + r.x)",
        "with(x = |r| -r.x - r.x)",
        "with(x = |r| r.x + 0.001)",
        "summarise(x = sum(\"x\"))",
        "summarise(x = median(\"x\"))",
        "group_by(\"x\", s = sum(\"x\"))",
    ] {
        let source = format!(
            "input t: table[2] {{ x: decimal(2) }} from p1; output o = t.{pipeline} to p1;"
        );
        let program = checked(&source);
        assert!(interpret(&program, &[vec![-3, 1 << 30]]).is_ok(), "{pipeline}");
        let trap = interpret(&program, &[vec![3 << 61; 2]]).unwrap_err().message;
        assert!(
            trap.contains("decimal overflow") || trap.contains("does not fit"),
            "{pipeline}: {trap}"
        );
    }
}

#[test]
fn a_stored_table_is_read_whole_or_not_at_all() {
    let sandbox = Sandbox::new();
    let run = |source: &str| {
        sandbox.write("main.tet", source);
        sandbox.run("tetrad run main.tet --store store --json")
    };
    let read = "input t: table[2] { k: int, v: int } from store; output o = t to p1;";
    run("output t = table(k = [1, 2], v = [10, 20]).filter(|r| r.k == 1) to store;").succeeds();
    assert_eq!(run(read).json(), json!({"o": [{"k": 1, "v": 10}]}));
    run("output t = table(k = [7, 8]) to store;").succeeds();
    run(read).fails(1, &["without a column `v`"]);
}
