//! `use`, `pub` and the order in which names are found.

use super::*;

const FILES: &[(&str, &str)] = &[
    ("shapes.tet", "pub const SIDES = 4; const HIDDEN = 1; pub fn area(x) { x * x + HIDDEN - 1 }"),
    ("more.tet", "pub use shapes::*; pub use std::adders; pub fn sum(x) { 99 } pub const ONE = 1;"),
    ("other.tet", "pub const ONE = 2; pub fn broken(x) { x + true }"),
    (
        "ping.tet",
        "pub use pong::*; pub use pong::ball; pub fn ping(n) { if n == 0 { 0 } else { pong(n - 1) } }",
    ),
    ("pong.tet", "pub use ping::*; pub use ping::ball; pub fn pong(n) { 1 + ping(n) }"),
    ("even.tet", "use odd::*; pub fn even(n) { n == 0 || odd(n - 1) }"),
    ("odd.tet", "use even::*; pub fn odd(n) { n != 0 && even(n - 1) }"),
    ("runs.tet", "let x = 1;"),
];

#[test]
fn imports_bring_names_in() {
    for (imports, expr, value) in [
        ("use shapes::area;", "area(3)", 9),
        ("use shapes::{area as square, SIDES};", "square(SIDES)", 16),
        ("use shapes;", "shapes::area(shapes::SIDES)", 16),
        ("use shapes as s; use s::area;", "area(s::SIDES)", 16),
        ("use more::*;", "area(2) + sum([1])", 103),
        ("use more::*; use shapes::*;", "SIDES", 4),
        ("use more::*; use other::*; use other::ONE;", "ONE", 2),
        ("use more;", "from_bits(more::adders::ripple_add(bits(2), bits(3)))", 5),
        ("", "from_bits(std::adders::ripple_add(bits(2), bits(3)))", 5),
        ("use even::even;", "even(10) as int", 1),
        ("fn sum(x) { 7 }", "sum([1]) + dot([1, 2], [3, 4])", 18),
    ] {
        let checked = Files::of(FILES).check(&format!("{imports} output y = {expr} to all;"));
        assert_eq!(run(&checked.unwrap().program, &[]), [[value]], "{imports}");
    }
}

#[test]
fn bad_imports_are_refused() {
    for (source, said) in [
        ("use shapes::HIDDEN;", "`HIDDEN` is private"),
        ("use shapes::*; let y = HIDDEN;", "unknown name `HIDDEN`"),
        ("use shapes::aera;", "Did you mean `area`?"),
        ("use shapes::area::*;", "`area` is not a module"),
        ("use shapes; let y = shapes;", "a module is not a value"),
        ("use missing::f;", "cannot load missing.tet"),
        ("use adders::ripple_add;", "`std::adders`"),
        ("use std::addres;", "Did you mean `adders`?"),
        ("use more::*; use other::*; let y = ONE;", "`ONE` is ambiguous"),
        ("use ping::ball;", "in a circle"),
        ("use a::b as c; use c::d as a;", "unknown name"),
        ("use runs;", "runs.tet:1:1: a module holds only definitions"),
        ("use other::broken;\nlet y = broken(1);", "other.tet:1:39: `+` does not take"),
        ("use other::broken;\nlet y = broken(1);", "At main.tet:2:9: in this call of `broken`"),
    ] {
        let error = Files::of(FILES).check(source).map(drop).unwrap_err().to_string();
        assert!(error.contains(said), "{source}: {error}");
    }
}

#[test]
fn files_are_found_beside_the_program() {
    let files = Files::of(&[
        ("work/gates.tet", "pub circuit both = \"data/and.txt\";"),
        ("work/data/and.txt", "1 3\n2 1 1\n1 1\n2 1 0 1 2 AND\n"),
    ]);
    let source = "use gates::both; output y = both([true], [[true], [false]]) to all;";
    let checked = check("work/main.tet", source, &files, &Options::default()).unwrap();
    assert_eq!(run(&checked.program, &[]), [[1, 0]]);
    assert_eq!(checked.sources.files().count(), 3);
}
