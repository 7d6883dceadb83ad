use super::*;

const COLUMNS: [&str; 2] = ["full_name: text(16)", "town: optional text(8)"];
const ROWS: [&str; 2] = ["Ada, B|Zürich", "#7|"];

#[test]
fn the_names_find_the_separator_and_the_header() {
    for text in [
        "full_name,town\n\"Ada, B\",Zürich\n#7,\n",
        "\u{feff}sep=;\r\nTown;Full Name;x\r\nZürich;Ada, B;1\r\n;;\r\n;#7;2\r\n",
        "Town\n\n\tfull_name\ttown\n0\tAda, B\tZürich\n# a note\n1\t#7\t",
        "full_name , town,\r \"Ada, B\" , Zürich,\r=\"#7\",,\r",
        "# full_name  town\n\"Ada, B\"   Zürich\n#7 \"\"\n",
        r##"[{"town":"Zürich","full_name":"Ada, B","x":[1]},{"full_name":"#7"}]"##,
        "{\"full_name\":\"Ada, B\",\"town\":\"Zürich\"}\n{\"full_name\":\"#7\",\"town\":null}\n",
        r##"{"n":1,"t":[{"full_name":"Ada, B","town":"Zürich"},{"full_name":"#7"}]}"##,
    ] {
        assert_eq!(read(&COLUMNS, text).unwrap(), ROWS, "{text}");
        let names = ["full_name".to_owned(), "town".to_owned()];
        assert_eq!(file(text, &[]).count_rows("t", &names, &Dialect::default()), Ok(2));
    }
}

#[test]
fn columns_may_be_chosen() {
    let renamed = file("x;y\nZürich;Ada, B\n;#7", &["y", "x"]);
    assert_eq!(read_with(&COLUMNS, &renamed, &Dialect::default()).unwrap(), ROWS);
    let bare = Dialect { header: Some(false), ..Dialect::default() };
    assert_eq!(read_with(&COLUMNS, &file("Ada, B;Zürich\n#7;", &[]), &bare).unwrap(), ROWS);
    assert_eq!(read_with(&COLUMNS, &file("Zürich;Ada, B\n;#7", &["2", "1"]), &bare).unwrap(), ROWS);
}

#[test]
fn what_would_be_misread_is_refused() {
    for (text, cause) in [
        ("full_name,town\nAda,\"Bern\nBob,Rome\n", "row 2, column 2: the cell starts with a quote"),
        ("full_name,town\nAda, B,Bern\n", "the row has 3 cells"),
        ("full_name,town\nAda,Bern\nfull_name,town\n", "row 3 repeats the header"),
        ("full_name,town\nAda,Bern\nTotal,\n", "totals"),
        ("full_name,town,town\n", "both named"),
        ("full_name,city\n", "no column `town`"),
        (r#"[{"full_name":"Ada"}]"#, "no column `town`"),
        (r#"{"full_name":["Ada"],"town":["Bern"]}"#, "array of records"),
    ] {
        assert_refused(read(&COLUMNS, text), &[cause]);
    }
    assert!(!read(&COLUMNS, "Ada,Bern\n").unwrap_err().contains("Ada"));
}

#[test]
fn a_code_page_is_not_guessed_where_it_matters() {
    let bytes = b"a,b\nx,Z\xfcrich\n";
    assert_eq!(read(&["a: text(8)"], bytes).unwrap(), ["x"]);
    assert_refused(read(&["b: id"], bytes), &["row 2, column `b`", "--encoding"]);
    let read_as = |label: &str| {
        let dialect = Dialect { encoding: Some(label.into()), ..Dialect::default() };
        read_with(&["b: text(8)"], &file(bytes, &[]), &dialect)
    };
    assert_eq!(read_as("windows-1252").unwrap(), ["Zürich"]);
    assert_refused(read_as("utf-8"), &["not valid UTF-8"]);
}

proptest::proptest! {
    #[test]
    fn no_text_panics(text in "(a,b\n|a b\n|a\n)?[ab1,;\"= \t\r\n#é:./$()-]{0,30}") {
        for kind in ["a: text(4)", "a: optional date", "a: decimal(2)"] {
            let _ = read(&[kind], &text);
        }
    }
}
