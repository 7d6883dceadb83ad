use tetrad_bytecode::Element;

use super::arrays::{npy, npz};
use super::{FRAC_BITS, spec};
use crate::formats::{Dialect, Source};

/// `file` may go on with `:columns`.
fn warning(file: &str, bytes: impl Into<Vec<u8>>, shape: &[usize]) -> Option<String> {
    let (path, chosen) = file.split_once(':').unwrap_or((file, ""));
    let chosen = chosen.split_terminator(',').map(str::to_owned).collect();
    let source = Source::Contents { path: path.into(), chosen, bytes: bytes.into() };
    let loaded = source.load(&spec(Element::Fix, shape), FRAC_BITS, &Dialect::default());
    loaded.unwrap().warnings.first().map(|warning| warning.to_string())
}

#[test]
fn every_format_names_the_column_and_the_cure_but_no_value() {
    let rows = [[1.5, 0.000047, 0.0], [0.000011, -0.000011, 0.0]];
    let bytes = |values: &[f64]| values.iter().flat_map(|it| it.to_le_bytes()).collect::<Vec<_>>();
    let plain = npy("<f8", false, "(2, 3)", &bytes(rows.as_flattened()));
    let by_column = [0, 1, 2].map(|column| rows.map(|row| row[column]));
    let halves = [0x3e00u16, 0x0315, 0, 0x00b9, 0x80b9, 0].map(u16::to_le_bytes);
    let header = r#"{"x": {"dtype": "F16", "shape": [2, 3], "data_offsets": [0, 12]}}"#;
    let tensors = [&(header.len() as u64).to_le_bytes(), header.as_bytes(), halves.as_flattened()];
    let long = [0x3fffu128, 0x3ff0, 0x3fff, 0x3fff, 0x3ff0, 0x3fff];
    let long = long.map(|exponent| (exponent << 64 | 1 << 63).to_le_bytes());
    let records = r#"[{"a": 1.5, "dose": 4.7e-5, "c": 0}, {"a": 1.1e-5, "dose": -1.1e-5, "c": 0}]"#;
    let files: [(&str, Vec<u8>, &str); 10] = [
        ("t.csv", "a;dose;c\n1,5;0,000047;0\n0,000011;\u{2212}0,000011;0".into(), "2 (`dose`)"),
        ("t.csv:c,a,dose", "a,c,dose\n1.5,0,4.7e-5\n0,0,-1.1e-5".into(), "3 (`dose`)"),
        ("t.txt", "1.5\n0.000047\n0\n0.000011\n-0.000011\n0".into(), "column 2\n"),
        ("t.json", format!("{rows:?}").into(), "column 2\n"),
        ("t.json", records.into(), "field `dose`"),
        ("t.npy", npy("<f8", true, "(2, 3)", &bytes(by_column.as_flattened())), "column 2\n"),
        ("t.npy", npy("<f16", false, "(2, 3)", long.as_flattened()), "column 2\n"),
        ("t.npz", npz(&[("x.npy", &plain)], zip::CompressionMethod::Stored), "column 2\n"),
        ("t.npy", plain, "column 2\n"),
        ("t.safetensors", tensors.concat(), "column 2\n"),
    ];
    for (file, bytes, column) in files {
        let said = warning(file, bytes, &[2, 3]).unwrap_or_default();
        let words = ["input `x`: t.", "rounding", "1%", column, "--frac-bits"];
        assert!(words.iter().all(|word| said.contains(word)), "{file}: {said}");
        assert!(!["47", "11", "each of"].iter().any(|word| said.contains(word)), "{said}");
    }
}

#[test]
fn the_worst_error_is_held_against_the_largest_value() {
    let warns = |units: &[f64]| {
        let values: Vec<_> = units.iter().map(|it| it / f64::from(1 << FRAC_BITS)).collect();
        warning("t.json", format!("{values:?}"), &[units.len()]).is_some()
    };
    assert!(warns(&[1e-200]) && warns(&[-30.31]) && warns(&[49.0, 0.5]) && warns(&[0.0, 1.5]));
    assert!(!warns(&[0.0]) && !warns(&[1.0, -3.0]) && !warns(&[30.29]) && !warns(&[0.5, 51.0]));
    assert_eq!(warning("t.csv", "5,0.00001,3", &[3]), None);
    let many = warning("t.json", format!("{:?}", [[1e-9; 8]; 2]), &[2, 8]).unwrap();
    assert!(many.contains("each of column 1, ") && many.contains("column 5 and 3 more"), "{many}");
}
