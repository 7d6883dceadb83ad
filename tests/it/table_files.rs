//! Tables through the commands and the library. The formats themselves have unit tests.

use serde_json::json;
use tetrad::{Inputs, files};

use crate::sandbox::Sandbox;

const PROGRAM: &str = r#"const N;
input staff: table[N] {
    name: text(16), team: category("sales", "7-9"), start: date, pay: optional decimal(2), unique(name)
} from p1;
output back = staff.order_by("start", descending = true) to p2;
"#;
const CLEAN: &str = "name,team,start,pay\nZoë,sales,2024-03-01,1234.50\n007,7-9,2023-12-02,\n";

fn sandbox() -> Sandbox {
    let sandbox = Sandbox::with_program(PROGRAM);
    sandbox.write("clean.csv", CLEAN);
    sandbox
}

#[test]
fn a_table_goes_through_a_secure_run_and_reads_back() {
    let sandbox = sandbox();
    let run =
        sandbox.run("tetrad run main.tet --input staff=clean.csv --output back=b.csv").succeeds();
    assert!(run.stderr.contains("p1 gives `staff` (table[2] { name: text(16), "), "{}", run.stderr);
    assert!(!run.stderr.contains("staff.") && !run.stderr.contains("back."), "{}", run.stderr);
    let again = sandbox.run("tetrad run main.tet --clear --input staff=b.csv --json").json();
    assert_eq!(
        again,
        json!({"back": [
            {"name": "Zoë", "team": "sales", "start": "2024-03-01", "pay": 1234.5},
            {"name": "007", "team": "7-9", "start": "2023-12-02", "pay": null},
        ]})
    );
}

#[test]
fn a_spreadsheets_file_gives_the_same_once_its_doubts_are_settled() {
    let sandbox = sandbox();
    sandbox.write("s.csv", b"Staff;;;\r\nPay;Name;Start;Team\r\n1.234,50 \x80;Zo\xeb;01.03.2024;Sales\r\n;007;02.12.2023;7-9\r\n");
    let run = |flags: &str| sandbox.run(&format!("tetrad run main.tet --clear {flags}"));
    run("--input staff=s.csv").fails(1, &["row 3, column `name`", "--encoding"]);
    run("--input staff=s.csv --encoding cp1252").fails(1, &["column `start`", "--dates"]);
    let settled = run("--input staff=s.csv --encoding cp1252 --dates staff=dmy").succeeds();
    assert_eq!(settled.stdout, run("--input staff=clean.csv").succeeds().stdout);
}

#[test]
fn mistakes_name_the_table() {
    let sandbox = sandbox();
    let run = |flags: &str| sandbox.run(&format!("tetrad run main.tet {flags}"));
    run("").fails(1, &["input `staff`", "`N`"]);
    run("-D N=2").fails(1, &["no value is given for input `staff` (table[2]"]);
    run("-D N=3 --input staff=clean.csv").fails(1, &["it has 2 rows"]);
    run("--input staff=clean.csv --output back=b.npy").fails(1, &["output `back`", ".csv"]);
    sandbox.write("twice.csv", CLEAN.replace("007", "Zoë"));
    run("--input staff=twice.csv").fails(1, &["row 2 and row 3", "unique"]);
}

#[test]
fn the_library_takes_and_gives_tables() {
    let inputs = Inputs::new().with_table("staff", files::Source::text(CLEAN), Default::default());
    assert!(!format!("{inputs:?}").contains("sales"));
    let checked = tetrad::Source::new(PROGRAM).sizes_from(&inputs).unwrap().check().unwrap();
    let outcome = checked.run_clear(inputs).unwrap();
    let table = outcome.table(&checked.interface(), "back").unwrap();
    assert!(table.columns().eq(["name", "team", "start", "pay"]));
    let pay = [files::Value::Decimal(123_450, 2), files::Value::Missing];
    assert!(table.rows().map(|row| row[3].clone()).eq(pay));
    let missing = checked.run_clear(Inputs::new()).unwrap_err();
    assert_eq!(missing.to_string(), "input `staff`: no value is given");
}

#[test]
fn a_join_beyond_its_bound_is_an_error_and_the_other_outputs_arrive() {
    let sandbox = Sandbox::with_program(
        r#"input a: table[..=2] { k: int } from p1;
        input b: table[..=2] { k: int } from p2;
        output pairs = a.join(b, on = "k", most_rows = 3) to p1;
        output own = b to p2;"#,
    );
    sandbox.write("all.json", r#"{"a": [{"k": 1}, {"k": 1}], "b": [{"k": 1}, {"k": 1}]}"#);
    let run = sandbox.run("tetrad run main.tet --inputs all.json --json");
    assert_eq!(run.code, Some(1));
    assert!(run.stderr.contains("output `pairs`: a join had more rows than its `most_rows`"));
    assert_eq!(run.stdout, "{\"own\":[{\"k\":1},{\"k\":1}]}\n");
}
