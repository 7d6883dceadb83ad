use super::*;
use crate::{Date, DateOrder};

/// One column `a`, whose cells are in quotes.
fn column(kind: &str, cells: &[&str]) -> Result<Vec<String>, String> {
    let rows: String = cells.iter().map(|cell| format!("\"{cell}\",x\n")).collect();
    read(&[&format!("a: {kind}")], format!("a,b\n{rows}"))
}

#[test]
fn dates_in_the_usual_spellings() {
    for spelling in [
        "2024-03-21",
        "2024/3/21",
        "20240321",
        "21.3.2024",
        "03/21/2024",
        "21-Mar-2024",
        "March 21st, 2024",
        "Thursday, 21 March 2024",
        "21. März 2024",
        "2024年3月21日",
        "2024-03-21T00:00:00.000Z",
        "2024-03-21 00:00:00+01:00",
        "3/21/2024 12:00:00 AM",
    ] {
        assert_eq!(column("date", &[spelling]).unwrap(), ["2024-03-21"], "{spelling}");
    }
    for (spelling, cause) in [
        ("21/03/24", "two digits"),
        ("45372", "serial"),
        ("1710979200000", "serial"),
        ("2024-03-21 12:00", "midnight"),
        ("2023-02-29", "no such day"),
        ("soon", "not a date"),
    ] {
        assert_refused(column("date", &[spelling]), &["row 2, column `a`", cause]);
    }
}

#[test]
fn the_whole_column_tells_day_from_month() {
    assert_eq!(column("date", &["03/01/2024", "13/01/2024"]).unwrap()[0], "2024-01-03");
    assert_eq!(column("date", &["01/01/2024"]).unwrap(), ["2024-01-01"]);
    assert_refused(column("date", &["01/01/2024", "03/01/2024"]), &["row 3", "--dates dmy"]);
    assert_refused(column("date", &["13/01/2024", "01/13/2024"]), &["row 2", "row 3"]);
    let dialect = Dialect { dates: Some(DateOrder::MonthFirst), ..Dialect::default() };
    let rows = read_with(&["a: date"], &file("a\n03/01/2024", &[]), &dialect);
    assert_eq!(rows.unwrap(), ["2024-03-01"]);
}

#[test]
fn days_count_from_1970() {
    let (first, last) = ColumnKind::DATES;
    let shown = [first, 0, 11_016, last].map(|days| Date::from_days(days).unwrap().to_string());
    assert_eq!(shown, ["0001-01-01", "1970-01-01", "2000-02-29", "9999-12-31"]);
    let dates = (first..last).step_by(12_345).map(|it| Date::from_days(it).unwrap().to_string());
    let dates: Vec<_> = dates.collect();
    assert_eq!(read(&["a: date"], format!("a\n{}", dates.join("\n"))).unwrap(), dates);
}

#[test]
fn decimals_are_exact() {
    let cells =
        ["0.30000000000000004", "$1,234.5", "-$2", "($3.10)", "1e2", "92233720368547758.07"];
    let exact = ["0.30", "1234.50", "-2.00", "-3.10", "100.00", "92233720368547758.07"];
    assert_eq!(column("decimal(2)", &cells).unwrap(), exact);
    assert_eq!(column("decimal(2)", &["1.234,50 €"]).unwrap(), ["1234.50"]);
    for cell in ["0.125", "0.100000001", "1234567890123.456", "0.3333333333333333"] {
        assert_refused(column("decimal(2)", &[cell]), &["more decimal places"]);
    }
    assert_refused(column("decimal(2)", &["$1", "€1"]), &["row 3", "another currency"]);
    assert_refused(column("decimal(2)", &["1,230"]), &["ambiguous", "--decimal"]);
    assert_refused(column("optional decimal(2)", &["-"]), &["not a number"]);
}

#[test]
fn ids_are_hashes_of_the_cleaned_text() {
    assert_eq!(column("id", &["abc"]).unwrap(), ["0xba7816bf8f01cfea"]);
    let is_same = |kind: &str, cells: [&str; 2]| {
        let ids = column(kind, &cells).unwrap();
        ids[0] == ids[1]
    };
    assert!(!is_same("id", ["a", " a"]) && is_same("id(trim)", ["a", " a\u{a0}"]));
    assert!(!is_same("id", ["a", "A"]) && is_same("id(fold_case)", ["Straße", "STRASSE"]));
    assert!(!is_same("id", ["é", "e\u{301}"]) && is_same("id(normalise)", ["é１", "e\u{301}1"]));
    assert_eq!(read(&["a: id"], r#"[{"a":12},{"a":12.0}]"#), column("id", &["12", "12"]));
    assert_refused(read(&["a: id"], r#"[{"a":1.2e17}]"#), &["record 1", "float"]);
}

#[test]
fn what_is_missing_depends_on_the_column() {
    assert_eq!(column("optional int", &["", "NA", "null", "7"]).unwrap(), ["", "", "", "7"]);
    assert_eq!(column("text(4)", &["NA", " a "]).unwrap(), ["NA", " a "]);
    let labels = r#"optional category("NA", "eu")"#;
    assert_eq!(column(labels, &["NA", " EU", "n/a"]).unwrap(), ["NA", "eu", ""]);
    assert_refused(column("optional int", &["#DIV/0!"]), &["spreadsheet's error"]);
    assert_refused(column("id(trim)", &[" "]), &["row 2", "`optional`"]);
}

#[test]
fn a_bad_cell_is_named_without_its_value() {
    for kind in ["int", "fix", "bit", "date", "decimal(1)", "text(5)", r#"category("x")"#] {
        let error = column(kind, &["secret"]).unwrap_err();
        assert!(error.contains("row 2, column `a`") && !error.contains("secret"), "{error}");
    }
}

#[test]
fn padding_and_missing_values_are_in_range() {
    let mut interface = interface(3, &["a: optional decimal(2)"]);
    interface.inputs[0].range = Some((500, 900));
    let load = |text: &str| {
        load(&interface, &file(text, &[]), &Dialect::default())
            .map(|it| Vec::from_iter(it.tensors.into_values()))
    };
    assert_eq!(load("a\n6\nNA").unwrap(), [[600, 500, 500], [1, 0, 0], [1, 1, 0]]);
    assert_eq!(load("a\n").unwrap()[2], [0, 0, 0]);
    assert_refused(load("a\n4"), &["5.00..=9.00"]);
    assert_refused(load("a\n6\n6\n6\n6"), &["maximum of 3"]);
}

#[test]
fn unique_keys_are_checked_after_cleaning() {
    let columns = ["a: id(fold_case) unique 0", "b: optional int unique 0"];
    assert!(read(&columns, "a,b\nx,1\nx,2\nx,\nx,\n").is_ok());
    assert_refused(read(&columns, "a,b\nx,1\ny,1\n\nX,1\n"), &["row 2 and row 5", "`a`, `b`"]);
}
