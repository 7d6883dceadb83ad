use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tetrad_bytecode::{Element, InputSpec};

use super::{FRAC_BITS, assert_refused, load, spec};
use crate::formats::number::{Encoder, Flaw, write_exact, write_short};
use crate::formats::{Dialect, Source};

fn encoder(element: Element, frac_bits: u32) -> Encoder {
    Encoder::new(&spec(element, &[]), frac_bits)
}

fn literal(text: &str, spec: &InputSpec) -> Result<Vec<i64>, String> {
    let source = Source::parse(text).map_err(|error| error.to_string())?;
    let loaded = source.load(spec, FRAC_BITS, &Dialect::default());
    let words = loaded.map_err(|error| error.to_string())?.words;
    Ok(words.into_iter().map(|word| word as i64).collect())
}

#[test]
fn integers_are_exact_to_the_last_digit() {
    let int = |text| encoder(Element::Int, 13).text(text).map(|word| word as i64);
    assert_eq!(int("9223372036854775807"), Ok(i64::MAX));
    assert_eq!(int("-9223372036854775808"), Ok(i64::MIN));
    assert_eq!(int("9.007199254740993e15"), Ok((1 << 53) + 1));
    assert_eq!(int("+0012.000"), Ok(12));
    assert_eq!(int("1200e-2"), Ok(12));
    assert_eq!(int("0e99999999999999999999"), Ok(0));
    assert_eq!(int("9223372036854775808"), Err(Flaw::OutOfRange));
    assert_eq!(int("1e99999999999999999999"), Err(Flaw::OutOfRange));
    assert_eq!(int("340282366920938463463374607431768211457"), Err(Flaw::OutOfRange));
    assert_eq!(int("1.000000000000000000000000000000001"), Err(Flaw::Fraction));
    assert_eq!(int("1e-99999999999999999999"), Err(Flaw::Fraction));
    for text in [".", "-", "1e", "e5", "1.2.3", "0x10", "1_000", "--1"] {
        assert_eq!(int(text), Err(Flaw::NotANumber), "{text}");
    }
}

#[test]
fn fix_rounds_once_and_halves_away_from_zero() {
    let fix = |text| encoder(Element::Fix, 13).text(text).map(|word| word as i64);
    assert_eq!(fix("0.00006103515625"), Ok(1));
    assert_eq!(fix("-6.103515625e-5"), Ok(-1));
    // As an f64 this would be the halfway point itself.
    assert_eq!(fix("0.00006103515624999999999999999999"), Ok(0));
    assert_eq!(fix("562949953421311.9999"), Ok((1 << 62) - 1));
    assert_eq!(fix("562949953421312"), Err(Flaw::OutOfRange));
    assert_eq!(fix("-562949953421312"), Err(Flaw::OutOfRange));
}

#[test]
fn many_floats_round_like_one() {
    let (encoder, mut words) = (encoder(Element::Fix, 0), [0; 7]);
    let values = [0.5, 1.5, 2.5, -0.5, -2.5, 0.5f64.next_down(), -0.0];
    assert!(encoder.floats(values.into_iter(), &mut words));
    assert_eq!(words.map(u64::cast_signed), [1, 2, 3, -1, -3, 0, 0]);
    for value in [f64::NAN, f64::INFINITY, -1e17] {
        assert!(!encoder.floats([1.0, value].into_iter(), &mut words));
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn text_and_floats_round_like_the_standard_library(
        mantissa in -(1i64 << 53)..1 << 53, drop in 0..53u32, exponent in -70..-15i32, frac_bits in 0..=24u32,
    ) {
        let value = (mantissa >> drop) as f64 * 2f64.powi(exponent + drop as i32);
        let wanted = Ok((value * f64::from(1 << frac_bits)).round() as i64 as u64);
        let encoder = encoder(Element::Fix, frac_bits);
        prop_assert_eq!(encoder.float(value), wanted);
        let mut word = [0];
        prop_assert!(!encoder.floats([value].into_iter(), &mut word) || Ok(word[0]) == wanted);
        prop_assert_eq!(encoder.text(&format!("{value:.80}")), wanted);
        prop_assert_eq!(encoder.text(&format!("{value:.100e}")), wanted);
    }

    #[test]
    fn printed_fix_reads_back_exactly(word: i64, drop in 2..64u32, frac_bits in 0..=24u32) {
        let word = (word >> drop) as u64;
        for write in [write_exact, write_short] {
            let mut text = String::new();
            write(&mut text, Element::Fix, frac_bits, word);
            prop_assert!(text.contains('.') && !text.ends_with('.'));
            prop_assert_eq!(encoder(Element::Fix, frac_bits).text(&text), Ok(word));
        }
    }
}

#[test]
fn literals() {
    let int = |text, shape| literal(text, &spec(Element::Int, shape));
    assert_eq!(int("-7", &[]), Ok(vec![-7]));
    assert_eq!(int("[7]", &[]), Ok(vec![7]));
    assert_eq!(
        int(r#"[[1, "9007199254740993"], [3, 4e0]]"#, &[2, 2]),
        Ok(vec![1, (1 << 53) + 1, 3, 4])
    );
    assert_eq!(literal("True", &spec(Element::Bit, &[])), Ok(vec![1]));
    assert_eq!(literal("[true,0,1]", &spec(Element::Bit, &[3])), Ok(vec![1, 0, 1]));
    assert_refused(literal("2", &spec(Element::Bit, &[])), &["`x`", "0, 1"]);
    assert_refused(int("[1,2.5]", &[2]), &["element [1]", "fraction"]);
    assert_refused(int("[1,null]", &[2]), &["element [1]", "missing"]);
    assert_refused(int("[[1,2],[3]]", &[3]), &["[1] has 1 value"]);
    assert_refused(int("[1,[2]]", &[2]), &["nested"]);
    assert_refused(int("[[],1]", &[1]), &["0 values"]);
    assert_refused(int("[1,2", &[2]), &["JSON"]);
    assert_refused(int("[1,2] 3", &[2]), &["JSON"]);
    assert_refused(int("5", &[3]), &["1 value", "int[3]"]);
    assert_refused(int(&("[".repeat(5000) + &"]".repeat(5000)), &[1]), &["deep"]);
}

#[test]
fn refusals_do_not_repeat_the_value() {
    let bounded = InputSpec { range: Some((-8192, 20480)), ..spec(Element::Fix, &[]) };
    assert_eq!(literal("2.5", &bounded), Ok(vec![20480]));
    assert_refused(literal("2.501", &bounded), &["`x`", "-1.0..=2.5"]);
    for text in ["4711", "4711x", "47,11", "4711.5x", "[4711", "\"4711 apples\"", "[4711,4711]"] {
        let message = literal(text, &bounded).unwrap_err();
        assert!(!message.contains("47"), "{message}");
    }
}

#[test]
fn json_files() {
    let records = r#"[{"id": "a", "u": 1, "v": 2}, {"v": 4, "u": 3, "id": "b"}]"#;
    assert_eq!(load("t.json:v,u", records, &[2, 2]), Ok(vec![2.0, 1.0, 4.0, 3.0]));
    assert_refused(load("t.json", records, &[2, 3]), &["t.json", "`id`", "row 1"]);
    assert_refused(load("t.json:w", records, &[2]), &["no field `w`"]);
    let object = "\u{feff}{\"w\": [1], \"x\": [2]}\r\n";
    assert_eq!(load("t.json", object, &[1]), Ok(vec![2.0]));
    assert_eq!(load("t.json:w", object, &[1]), Ok(vec![1.0]));
    assert_refused(load("t.json:z", object, &[1]), &["`z`", "`w`, `x`"]);
    assert_refused(load("t.json", r#"{"x": 1, "x": 2}"#, &[]), &["twice"]);
    assert_refused(load("t.json", "// x\n[1]", &[1]), &["not valid JSON"]);
    assert_refused(load("t.json", "[1,\n NaN]", &[2]), &["line 2"]);
}
