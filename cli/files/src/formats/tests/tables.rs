use tetrad_bytecode::Element;

use super::{assert_refused, load, load_with, spec};
use crate::formats::{Dialect, Mark, Separator};

const VALUES: [f64; 4] = [1.5, -20.0, 3000.25, 1.0];

fn with(dialect: Dialect, text: &str, shape: &[usize]) -> Result<Vec<f64>, String> {
    load_with("t.csv", text, &spec(Element::Fix, shape), &dialect).map(|both| both.0)
}

#[test]
fn one_table_saved_in_many_ways() {
    for text in [
        "1.5,-20\n3000.25,1",
        "\u{feff}a,b\r\n1.5,-20\r\n\r\n3000.25,1\r\n,\r\n",
        "a,b\r1.5,-20\r3000.25,1\r\u{1a}",
        "Survey of 2031,\n\nfirst name,b\n15e-1,-2E1\n3000.25,TRUE\n",
        "2031\na;b\n1,5;-20\n3.000,25;1\n",
        "sep=;\na;b\n1.5;-20\n3000.25;1\n",
        "a\tb\n1,5\t\u{2212}20\n3\u{a0}000,25\t1\n",
        "\"a\",\"b\"\n\"1.5\",\"-20\"\n\"3,000.25\",\"1\"\n",
        "\"1,5\",\"-20\"\n\"3000,25\",\"1\"\n",
        "a, b\n 1.5 , \"-20\"\n3'000.25, =\"1\"\n",
        "a,b,\n1.5,-20,\n3000.25,1,\n",
        "a|b\n1.5|-20\n3000.25|1\n",
        "# a b\n   1.5  -20\n# between\n3000.25 \t 1\n",
        ",a,b\n0,1.5,-20\n1,3000.25,1\n",
        "\"two\nlines\",b\n1.5,-20\n3000.25,1\n",
        "1.5 -20 3000.25 1",
        "1.5\n-20\n3000.25\n1\n",
        "weight\n1,5\n-20\n3000,25\n1\n",
    ] {
        assert_eq!(load("t.csv", text, &[2, 2]), Ok(VALUES.to_vec()), "{text:?}");
    }
}

#[test]
fn encodings_are_detected_and_named() {
    let text = "Maß;Höhe\n1,5;-20\n3000,25;1\n";
    let marked = format!("\u{feff}{text}");
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let files: [(Vec<u8>, &str); 6] = [
        (text.into(), "UTF-8"),
        (utf16(&marked, u16::to_le_bytes), "UTF-16LE"),
        (utf16(text, u16::to_le_bytes), "UTF-16LE"),
        (utf16(text, u16::to_be_bytes), "UTF-16BE"),
        (marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(), "UTF-32"),
        (encoding_rs::WINDOWS_1252.encode(text).0.into(), "windows-1252"),
    ];
    let spec = spec(Element::Fix, &[2, 2]);
    for (bytes, name) in files {
        let (values, note) =
            load_with("t.csv:Maß,höhe", bytes, &spec, &Dialect::default()).unwrap();
        assert_eq!(values, VALUES);
        let facts = format!("{name}, separated by semicolons, decimal comma, header in row 1");
        assert!(note.contains(&facts), "{note}");
    }
    let cyrillic = encoding_rs::WINDOWS_1251.encode("рост,вес\n1.5,-20\n3000.25,1\n").0;
    assert_refused(load("t.csv:рост,вес", &cyrillic, &[2, 2]), &["--encoding"]);
    let dialect = Dialect { encoding: Some("cp1251".to_owned()), ..Dialect::default() };
    assert_eq!(load_with("t.csv:рост,вес", &cyrillic, &spec, &dialect).unwrap().0, VALUES);
}

#[test]
fn columns_are_chosen_by_name_position_or_range() {
    let text = "Staff\nid,name,age,\"pay, net\",2030\n7,\"Roe, J\",31,10,5\n8,Flat 1 2,45,20,\n";
    let chosen = |columns: &str, shape| load(&format!("t.csv:{columns}"), text, shape);
    assert_eq!(chosen("\"pay, net\",AGE", &[2, 2]), Ok(vec![10.0, 31.0, 20.0, 45.0]));
    assert_eq!(chosen("\"age..pay, net\"", &[2, 2]), Ok(vec![31.0, 10.0, 45.0, 20.0]));
    assert_eq!(load("t.csv:3,1", "1,x,2\n3,y,4\n", &[2, 2]), Ok(vec![2.0, 1.0, 4.0, 3.0]));
    assert_refused(load("t.csv:2031", "k,2030,2031\n1,2,3\n", &[]), &["--header yes"]);
    assert_refused(chosen("id,2030", &[2, 2]), &["row 4, column 5", "empty"]);
    assert_refused(load("t.csv:agee", "id,age\n1,2\n", &[1]), &["`agee`", "`id`, `age`"]);
    assert_refused(load("t.csv:a", "a,a\n1,2\n", &[1]), &["both named"]);
    assert_refused(load("t.csv:a", "1,2\n", &[1]), &["no header"]);
    assert_refused(load("t.csv:0", "1,2\n", &[1]), &["no column 0"]);
    assert_refused(load("t.csv:b", "a,b,c\n1,2,3\n2,3\n", &[2]), &["row 3", "2 cells"]);
}

#[test]
fn the_order_of_a_whole_tables_columns_is_said() {
    let note = |text| load_with("t.csv", text, &spec(Element::Fix, &[1, 2]), &Dialect::default());
    assert!(note(",pay,age\n0,1,2\n").unwrap().1.ends_with("values, in the order `pay`, `age`"));
    assert!(note(",pay,4711\n0,1,2\n").unwrap().1.ends_with("values"));
}

#[test]
fn bad_cells_are_placed_but_not_shown() {
    for (cell, why) in [
        ("", "empty"),
        ("NaN", "NaN"),
        ("#N/A", "missing"),
        ("-inf", "infinite"),
        ("4711 kg", "not a number"),
        ("4711e30", "out of range"),
        ("\"4711,5\"", "decimal comma"),
    ] {
        let outcome = load("t.csv", format!("a,b\r\n1.5,2\r\n\r\n3,{cell}\r\n"), &[2, 2]);
        assert!(!outcome.as_ref().unwrap_err().contains("4711"));
        assert_refused(outcome, &["input `x`", "t.csv", "row 4, column 2 (`b`)", why]);
    }
    let ints = load_with("t.csv", "1\n2.5\n", &spec(Element::Int, &[2]), &Dialect::default());
    assert_refused(ints, &["row 2, column 1", "fraction"]);
    assert_refused(load("t.csv", "NaN\n1\n2\n", &[2]), &["row 1", "NaN"]);
    assert_refused(load("t.csv", "one\n2\n3\n", &[3]), &["row 1", "not a number"]);
    assert_refused(load("t.csv", "1\n\n3\n", &[3]), &["row 2", "empty"]);
    assert_refused(load("t.csv", "a,b\n$1,$2\n", &[2]), &["row 2, column 1"]);
    assert_refused(load("t.csv", "1,2\n3,4\n5,6,7\n", &[3, 2]), &["row 3", "3 cells"]);
}

#[test]
fn ambiguity_is_refused_until_an_option_settles_it() {
    let decimal = |mark| Dialect { decimal: Some(mark), ..Dialect::default() };
    let text = "a;b\n1,250;2\n";
    assert_refused(load("t.csv", text, &[2]), &["row 2, column 1", "ambiguous", "--decimal"]);
    assert_refused(load("t.csv", "a;b\n1.250;2\n", &[2]), &["ambiguous"]);
    assert_eq!(with(decimal(Mark::Comma), text, &[2]), Ok(vec![1.25, 2.0]));
    assert_eq!(with(decimal(Mark::Point), text, &[2]), Ok(vec![1250.0, 2.0]));
    assert_eq!(load("t.csv", "1.250;2,5\n", &[2]), Ok(vec![1250.0, 2.5]));

    assert_refused(load("t.csv", "1,5\n2,5\n", &[2]), &["4 values", "--decimal comma"]);
    assert_refused(load("t.csv", "Title\nid,v\n1,5\n2,5\n", &[2]), &["4 values"]);
    assert_eq!(with(decimal(Mark::Comma), "1,5\n2,5\n", &[2]), Ok(vec![1.5, 2.5]));

    let header = |header| Dialect { header: Some(header), ..Dialect::default() };
    assert_refused(load("t.csv", "0,1\n5,6\n", &[1, 2]), &["--header yes"]);
    assert_refused(load("t.csv", "1,x\n5,6\n", &[1, 2]), &["row 1, column 2", "--header yes"]);
    assert_eq!(with(header(true), "0,1\n5,6\n", &[1, 2]), Ok(vec![5.0, 6.0]));
    assert_refused(with(header(false), "a,b\n5,6\n", &[1, 2]), &["row 1, column 1"]);

    let spaces = Dialect { separator: Some(Separator::Space), ..Dialect::default() };
    assert_eq!(with(spaces, "1,5 2,5\n", &[2]), Ok(vec![1.5, 2.5]));
}

#[test]
fn a_header_of_numbers_over_row_labels_is_one_if_nothing_else_fits() {
    for text in [
        ",0,1\n0,5,6\n1,7,8\n",
        "\"\",\"1\",\"2\"\r\n\"1\",5,6\r\n\"2\",7,8\r\n",
        "Sales\n;2030;2031\nnorth;5,0;6\nsouth;7;8\n",
        "\tage\t0.5\n3\t5\t6\n9\t7\t8\n",
    ] {
        assert_eq!(load("t.csv", text, &[2, 2]), Ok(vec![5.0, 6.0, 7.0, 8.0]), "{text:?}");
    }
    assert_eq!(load("t.csv", ",0\n0,5\n1,7\n", &[2]), Ok(vec![5.0, 7.0]));
    let text = ",0,1\n0,5,6\n1,7,8\n";
    assert_eq!(load("t.csv:1,0", text, &[2, 2]), Ok(vec![6.0, 5.0, 8.0, 7.0]));
    assert_eq!(load("t.csv:3", text, &[3]), Ok(vec![1.0, 6.0, 8.0]));
    for (file, shape) in [("t.csv", &[3, 3][..]), ("t.csv:1", &[2]), ("t.csv:2,3", &[2, 2])] {
        assert_refused(load(file, text, shape), &["header of numbers", "--header yes"]);
    }
    let bare = Dialect { header: Some(false), ..Dialect::default() };
    assert_refused(with(bare, text, &[2, 2]), &["row 1, column 1", "empty"]);
}

#[test]
fn shapes_fit_only_in_row_major_order() {
    let text = "1,2,3\n4,5,6\n";
    for shape in [&[2, 3][..], &[6], &[2, 1, 3], &[1, 2, 3, 1]] {
        assert_eq!(load("t.csv", text, shape), Ok(vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0]));
    }
    assert_refused(load("t.csv", text, &[3, 2]), &["2 x 3", "fix[3, 2]", "transpose"]);
    assert_refused(load("t.csv", text, &[5]), &["6 values", "needs 5"]);
    assert_refused(load("t.csv:b", "a,b\n", &[2]), &["0 values"]);
    assert_refused(load("t.csv", "", &[1]), &["empty"]);
    assert_refused(load("t.csv", "\n\n", &[1]), &["0 values"]);
    assert_refused(load("t.csv", [0x89, 0, 0, 0xff, 0, 0], &[1]), &["t.csv"]);
}
