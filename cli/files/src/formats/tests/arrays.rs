use std::io::{Cursor, Write};

use tetrad_bytecode::Element;
use zip::write::SimpleFileOptions;

use super::{assert_refused, load, load_with, spec};
use crate::formats::Dialect;

pub fn npy(descr: &str, fortran: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran { "True" } else { "False" };
    let header = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': {shape}, }}\n");
    [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data]
        .concat()
}

pub fn npz(members: &[(&str, &[u8])], method: zip::CompressionMethod) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        zip.start_file(*name, SimpleFileOptions::default().compression_method(method)).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

#[test]
fn every_dtype_in_both_byte_orders() {
    let long_double = (0xc000u128 << 64 | 0xa << 60).to_le_bytes();
    let cases: [(&str, &[u8], f64); 14] = [
        ("b1", &[1], 1.0),
        ("i1", &[0xfe], -2.0),
        ("i2", &(-300i16).to_le_bytes(), -300.0),
        ("i4", &(-70_000i32).to_le_bytes(), -70_000.0),
        ("i8", &(-5i64 << 32).to_le_bytes(), -21_474_836_480.0),
        ("u1", &[0xfe], 254.0),
        ("u2", &65_000u16.to_le_bytes(), 65_000.0),
        ("u4", &(3u32 << 30).to_le_bytes(), 3_221_225_472.0),
        ("u8", &(5u64 << 32).to_le_bytes(), 21_474_836_480.0),
        ("f2", &0xc100u16.to_le_bytes(), -2.5),
        ("f2", &0x0200u16.to_le_bytes(), 0.0),
        ("f4", &(-2.5f32).to_le_bytes(), -2.5),
        ("f8", &(-2.5f64).to_le_bytes(), -2.5),
        ("f16", &long_double, -2.5),
    ];
    for (dtype, little, value) in cases {
        let big: Vec<u8> = little.iter().rev().copied().collect();
        for (order, data) in [('<', little), ('>', &big)] {
            let file = npy(&format!("{order}{dtype}"), false, "()", data);
            assert_eq!(load("a.npy", file, &[]), Ok(vec![value]), "{order}{dtype}");
        }
    }
    let complex =
        |parts: [f32; 4]| npy("<c8", false, "(2,)", parts.map(f32::to_le_bytes).as_flattened());
    assert_eq!(load("a.npy", complex([1.0, 0.0, 2.0, -0.0]), &[2]), Ok(vec![1.0, 2.0]));
    assert_refused(load("a.npy", complex([1.0, 0.0, 2.0, 2.0]), &[2]), &["[1]", "imaginary"]);
}

#[test]
fn a_long_double_of_another_machine_is_refused() {
    let load = |dtype, parts: &[u128], len| {
        let data: Vec<u8> = parts.iter().flat_map(|bits| bits.to_le_bytes()).collect();
        load("a.npy", npy(dtype, false, &format!("({len},)"), &data), &[len])
    };
    let ieee = |value: f64| {
        let (bits, rebias) = (u128::from(value.abs().to_bits()), (16383 - 1023) << 112);
        u128::from(value < 0.0) << 127 | if value == 0.0 { 0 } else { (bits << 60) + rebias }
    };
    let x86 = 0xc000u128 << 64 | 0xa << 60;
    let pair_of_doubles = |value: f64| u128::from(value.to_bits());
    for elements in [
        &[ieee(1.0), ieee(-2.5), ieee(0.0)][..],
        &[ieee(0.1)],
        &[ieee(1.0) | x86],
        &[ieee(3.0), 1 << 112],
        &[pair_of_doubles(2.5)],
        &[pair_of_doubles(-2.5)],
    ] {
        assert_refused(load("<f16", elements, elements.len()), &["longdouble", "IEEE", "float64"]);
    }
    assert_refused(load("<c32", &[0, ieee(1.0)], 1), &["longdouble"]);
    // NumPy leaves whatever was in memory in the six spare bytes.
    let [pointer, double] = [0x7ffc_1234u128 << 80, 0x4004 << 112];
    assert_eq!(load("<f16", &[x86 | pointer, double, x86 | double], 3), Ok(vec![-2.5, 0.0, -2.5]));
    assert_eq!(load("<f16", &[pointer, 0], 2), Ok(vec![0.0, 0.0]));
}

#[test]
fn fortran_order_across_pieces() {
    let [a, b, c] = [50u16, 7, 60];
    let indices = (0..c).flat_map(|k| (0..b).flat_map(move |j| (0..a).map(move |i| (i, j, k))));
    let data: Vec<u8> = indices.flat_map(|(i, j, k)| ((i * b + j) * c + k).to_le_bytes()).collect();
    let values = load("a.npy", npy("<u2", true, "(50, 7, 60)", &data), &[50, 420]).unwrap();
    assert!(values.into_iter().eq((0..a * b * c).map(f64::from)));
}

#[test]
fn bad_elements_are_placed() {
    let data = [0.0, 1.0, 2.0, f32::NAN, 4.5, 5.0].map(f32::to_le_bytes);
    let file = |fortran| npy("<f4", fortran, "(2, 3)", data.as_flattened());
    assert_refused(load("a.npy", file(false), &[6]), &["a.npy", "row 2, column 1", "NaN"]);
    assert_refused(load("a.npy", file(true), &[6]), &["row 2, column 2"]);
    let int = |file| load_with("a.npy", file, &spec(Element::Int, &[]), &Dialect::default());
    assert_refused(int(npy("<f8", false, "()", &0.5f64.to_le_bytes())), &["fraction"]);
    assert_refused(int(npy("<f8", false, "()", &2f64.powi(63).to_le_bytes())), &["range"]);
    assert_refused(int(npy("<u8", false, "()", &[0xff; 8])), &["range"]);
}

#[test]
fn damaged_arrays_are_refused() {
    let good = npy("|u1", false, "(2,)", &[1, 2]);
    for len in 0..good.len() {
        assert_refused(load("a.npy", &good[..len], &[2]), &["a.npy"]);
    }
    assert_refused(load("a.npy", npy("|u1", false, "(2,)", &[1, 2, 3]), &[2]), &["more data"]);
    let huge = "(4294967296, 4294967296, 4294967296)";
    assert_refused(load("a.npy", npy("|u1", false, huge, &[]), &[2]), &["damaged"]);
    assert_refused(load("a.npy", npy("|u1", false, &"(".repeat(9000), &[]), &[2]), &["damaged"]);
    assert_refused(load("a.npy", npy("<U3", false, "()", &[]), &[]), &["<U3"]);
    assert_refused(load("a.npy", npy("|O", false, "()", &[]), &[]), &["does not hold numbers"]);
    assert_refused(load("a.npy", "1,2,3,4,5,6,7,8", &[8]), &["not a .npy"]);
}

#[test]
fn arrays_are_picked_from_archives() {
    let [w, x] = [[1, 2], [0xa7, 0xb9]].map(|data| npy("|u1", false, "(2,)", &data));
    let both = npz(&[("w.npy", &w), ("x.npy", &x)], zip::CompressionMethod::Deflated);
    assert_eq!(load("a.npz", &both, &[2]), Ok(vec![167.0, 185.0]));
    assert_eq!(load("a.npz:w", &both, &[2]), Ok(vec![1.0, 2.0]));
    assert_refused(load("a.npz:v", &both, &[2]), &["`v`", "`w`, `x`"]);
    assert_refused(load("a.npz", &both[..both.len() / 2], &[2]), &["a.npz", "cannot be read"]);

    let mut flipped = npz(&[("arr_0.npy", &x)], zip::CompressionMethod::Stored);
    assert_eq!(load("a.npz", &flipped, &[2]), Ok(vec![167.0, 185.0]));
    let data = flipped.windows(2).position(|pair| pair == [0xa7, 0xb9]).unwrap();
    flipped[data] ^= 1;
    assert_refused(load("a.npz", &flipped, &[2]), &["checksum"]);

    let workbook = npz(&[("xl/workbook.xml", b"<x/>")], zip::CompressionMethod::Stored);
    assert_refused(load("a.xlsx", workbook, &[2]), &["CSV"]);
}

#[test]
fn safetensors() {
    let header = r#"{"__metadata__": {"format": "pt"},
        "w": {"dtype": "BF16", "shape": [2], "data_offsets": [0, 4]},
        "x": {"dtype": "F8_E4M3", "shape": [2], "data_offsets": [4, 6]}}"#;
    let data = [0xc0, 0x3f, 0x00, 0xc0, 0x7e, 0x81];
    let file = [&(header.len() as u64).to_le_bytes(), header.as_bytes(), &data].concat();
    assert_eq!(load("m.safetensors:w", &file, &[2]), Ok(vec![1.5, -2.0]));
    assert_eq!(load("m.safetensors", &file, &[2]), Ok(vec![448.0, -1.0 / 512.0]));
    assert_refused(load("m.safetensors", &file[..file.len() - 1], &[2]), &["`x`", "cut short"]);
    assert_refused(load("m.safetensors", [0xff; 20], &[2]), &["damaged"]);
}
