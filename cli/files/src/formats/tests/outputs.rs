use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::{PermissionsExt, symlink};

use tetrad_bytecode::{Element, OutputSpec};

use super::{FRAC_BITS, load};
use crate::formats::{Destination, Dialect, Output, OutputFormat, Readers, Source};

fn written(
    element: Element,
    shape: &[usize],
    values: &[i64],
    write: impl Fn(&Output, &mut dyn Write) -> io::Result<()>,
) -> Vec<u8> {
    let spec = OutputSpec { name: "y".to_owned(), element, shape: shape.to_vec(), to: Vec::new() };
    let words: Vec<u64> = values.iter().map(|&value| value as u64).collect();
    let mut bytes = Vec::new();
    write(&Output::new(&spec, FRAC_BITS, &words), &mut bytes).unwrap();
    bytes
}

#[test]
fn json_nests_and_keeps_fix_a_float() {
    let json = |element, shape, values| {
        String::from_utf8(written(element, shape, values, |y, out| y.write_json(out))).unwrap()
    };
    assert_eq!(json(Element::Int, &[], &[i64::MIN]), "-9223372036854775808");
    assert_eq!(json(Element::Fix, &[3], &[16384, -1, 0]), "[2.0,-0.0001220703125,0.0]");
    assert_eq!(json(Element::Bit, &[2, 1, 2], &[1, 0, 0, 1]), "[[[1,0]],[[0,1]]]");
}

#[test]
fn files_read_back() {
    let (shape, words) = ([2, 1, 3], [1, -1, 8192, -12345, 0, 1 << 50]);
    let values = words.map(|word| word as f64 / 8192.0).to_vec();
    let file =
        |write: fn(&Output, &mut dyn Write) -> _| written(Element::Fix, &shape, &words, write);
    assert_eq!(
        load("y.csv", file(|y, out| y.write(OutputFormat::Csv, out)), &shape).unwrap(),
        values
    );
    assert_eq!(load("y.json", file(|y, out| y.write_json(out)), &shape).unwrap(), values);
    assert_eq!(
        load("y.npy", file(|y, out| y.write(OutputFormat::Npy, out)), &shape).unwrap(),
        values
    );
}

#[test]
fn an_output_of_the_wrong_length_is_not_written() {
    let spec = OutputSpec { name: "y".into(), element: Element::Int, shape: vec![3], to: vec![] };
    let (short, mut out) = (Output::new(&spec, FRAC_BITS, &[1, 2]), Vec::new());
    assert!(short.write(OutputFormat::Npy, &mut out).is_err());
    assert!(short.write_json(&mut out).is_err() && short.write_readable(&mut out, false).is_err());
    assert!(out.is_empty());
}

#[test]
fn too_many_fractional_bits_are_refused() {
    let spec = OutputSpec { name: "y".into(), element: Element::Fix, shape: vec![], to: vec![] };
    let written = Output::new(&spec, 64, &[1]).write_json(&mut io::sink());
    assert!(written.unwrap_err().to_string().contains("at most 24"));
    let input = super::spec(Element::Fix, &[]);
    let load = |bits| Source::Literal("0.1".into()).load(&input, bits, &Dialect::default());
    assert!(load(24).is_ok() && load(25).is_err());
}

#[test]
fn readable_form_aligns_and_abridges() {
    let readable = |element, shape, values, abridge| {
        let bytes = written(element, shape, values, |y, out| y.write_readable(out, abridge));
        String::from_utf8(bytes).unwrap()
    };
    assert_eq!(readable(Element::Fix, &[], &[819], false), "y = 0.1\n");
    let matrix = readable(Element::Int, &[2, 2], &[1, -20, 3, 4], false);
    assert_eq!(matrix, "y: int[2, 2] =\n[[  1, -20],\n [  3,   4]]\n");
    let long: Vec<i64> = (0..100).collect();
    assert_eq!(readable(Element::Int, &[100], &long, true), "y = [0, 1, 2, ..., 97, 98, 99]\n");
}

#[test]
fn a_failed_write_leaves_the_old_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let [file, link] = ["y.csv", "link.csv"].map(|name| folder.path().join(name));
    let destination = Destination::check(&file, Readers::Owner).unwrap();
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
    destination.write(|out| out.write_all(b"old")).unwrap();
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);

    let failing = |out: &mut dyn Write| {
        out.write_all(&[0; 100_000]).and(Err(io::ErrorKind::StorageFull.into()))
    };
    assert!(destination.write(failing).unwrap_err().message.contains("y.csv"));
    assert_eq!(fs::read(&file).unwrap(), b"old");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);

    symlink(&file, &link).unwrap();
    let linked = Destination::check(&link, Readers::Owner).unwrap();
    assert!(linked.is_same_file(&destination));
    linked.write(|out| out.write_all(b"new")).unwrap();
    assert_eq!(fs::read(&file).unwrap(), b"new");

    for path in [folder.path().to_owned(), folder.path().join("absent/y.csv"), file.join("y.csv")] {
        assert!(Destination::check(&path, Readers::Owner).is_err(), "{path:?}");
    }
}
