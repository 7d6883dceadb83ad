use proptest::prelude::*;
use serde_json::json;

use super::*;
use crate::OutputFormat::{self, Csv, Json, Tsv};

/// Readable text if there is no format.
fn write(columns: &[&str], records: &serde_json::Value, format: Option<OutputFormat>) -> String {
    let (interface, mut out) = (interface(9, columns), Vec::new());
    let loaded = load(&interface, &Source::text(records.to_string()), &Dialect::default()).unwrap();
    let table = echo(&interface, &loaded);
    match format {
        Some(format) => table.write(format, &mut out).unwrap(),
        None => table.write_readable(&mut out, true).unwrap(),
    }
    String::from_utf8(out).unwrap()
}

#[test]
fn outputs_have_headers_dates_and_exact_decimals() {
    let columns = ["a: text(8)", "b: optional decimal(2)", "c: date"];
    let records =
        json!([{"a": "東\u{1b}", "b": -0.5, "c": "1 Mar 2024"}, {"a": "x", "c": 20240302}]);
    let written = |format| write(&columns, &records, format);
    assert_eq!(written(Some(Csv)), "\u{feff}a,b,c\n\"東\u{1b}\",-0.50,2024-03-01\nx,,2024-03-02\n");
    assert!(
        written(Some(Json)).ends_with(
            "-0.50,\"c\":\"2024-03-01\"},{\"a\":\"x\",\"b\":null,\"c\":\"2024-03-02\"}]\n"
        )
    );
    let lines = [
        "t: 2 rows =",
        "  a             b           c",
        "  東\\u{1b}  -0.50  2024-03-01",
        "  x          null  2024-03-02",
    ];
    assert_eq!(Vec::from_iter(written(None).lines()), lines);
}

#[test]
fn text_stays_text_in_a_spreadsheet() {
    for text in ["007", "1-2", "=1+1", "@x", "-x", " x", "TRUE", "Mar 1", "SEPT2"] {
        let csv = write(&["a: text(8)"], &json!([{ "a": text }]), Some(Csv));
        assert_eq!(csv, format!("a\n\"=\"\"{text}\"\"\"\n"));
    }
    assert!(!write(&["a: text(8)"], &json!([{"a": "x;=1+1"}]), Some(Csv)).contains(";="));
}

#[test]
fn a_table_that_lost_rows_is_an_error() {
    let mut interface = interface(1, &["a: int"]);
    let whole = OutputSpec {
        name: TablePart::Whole.name("t"),
        shape: Vec::new(),
        ..interface.outputs[1].clone()
    };
    interface.outputs.push(whole);
    let table = OutputTable::new(&interface, &interface.output_tables()[0], |_| Some(&[0]));
    assert!(table.err().unwrap().message().contains("`most_rows`"));
}

proptest! {
    #[test]
    fn what_is_written_reads_back(
        texts in prop::collection::vec(prop::option::of("[ab0#=&\",;| \t\r\né\u{feff}-]{0,6}"), 0..5),
        width in 1..=2usize,
    ) {
        let columns = &["a: optional text(24)", "b: optional text(24)"][..width];
        let records = texts.iter().map(|text| json!({"a": text, "b": text})).collect();
        let json = write(columns, &records, Some(Json));
        for format in [Csv, Tsv, Json] {
            let (interface, mut again) = (interface(9, columns), Vec::new());
            let source = file(write(columns, &records, Some(format)), &[]);
            let loaded = load(&interface, &source, &Dialect::default()).unwrap();
            echo(&interface, &loaded).write(Json, &mut again).unwrap();
            prop_assert_eq!(&String::from_utf8(again).unwrap(), &json);
        }
    }

    #[test]
    fn no_words_panic(words in prop::array::uniform2(any::<u64>())) {
        let interface = interface(2, &["a: text(8)", "b: date", "c: category(\"x\")", "d: fix", "e: decimal(18)"]);
        let words = |at| Some(if at == 5 { &[1, 1] } else { &words[..] });
        let table = OutputTable::new(&interface, &interface.output_tables()[0], words).unwrap();
        for format in [Csv, Json] {
            table.write(format, &mut Vec::new()).unwrap();
        }
        table.write_readable(&mut Vec::new(), true).unwrap();
        prop_assert!(table.warning().is_some());
    }
}
