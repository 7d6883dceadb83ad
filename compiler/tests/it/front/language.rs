//! What programs mean. The cases are the `test` blocks under `tests/pass/`.

use super::*;

#[test]
fn every_assertion_holds() {
    for (name, source) in folder("tests/pass", "tet") {
        let (assertions, failures) = Files::default().run_tests(&name, &source);
        assert!(assertions > 0 && failures.is_empty(), "{}", failures.join("\n"));
    }
}

#[test]
fn false_assertions_fail() {
    let source = "test t {
        assert(secret(1) == 2);
        assert_eq([1, 2], secret([1, 3]));
        assert_eq((1, true), (1, false));
        assert_close(secret(1.0), 1.2, 0.1);
        assert_close(secret(1.2), 1.0, 0.1);
        if secret(true) { assert(false); }
        if secret(false) { assert(false); }
        for i in 0..200 { assert(secret(i) != 150); }
    }";
    let (assertions, failures) = Files::default().run_tests("t", source);
    let places: Vec<&str> = failures.iter().map(|failure| &failure[..3]).collect();
    assert_eq!(assertions, 208);
    assert_eq!(places, ["t:2", "t:3", "t:4", "t:5", "t:6", "t:7", "t:9"]);
}

#[test]
fn folding_agrees_with_running() {
    let edges = "[0, 1, -1, 7, -7, 63, 64, 65, 9223372036854775807, -9223372036854775808]";
    let mut source = format!("test t {{ let b = {edges}; let a = unsqueeze(b, 1);");
    for op in "+ - * / % << >> & | ^ == != < <= > >=".split(' ') {
        source += &format!("assert_eq(a {op} b, secret(a) {op} secret(b));\n");
    }
    assert_eq!(Files::default().run_tests("t", &(source + "}")), (16, vec![]));
}

#[test]
fn byte_order_marks_and_line_ends_change_nothing() {
    let source = "// A sum.\ninput a: int from p1;\noutput b = a + 1 to p1; // Done.\n";
    for end in ["\r\n", "\r"] {
        let saved = format!("\u{feff}{}", source.replace('\n', end));
        assert_eq!(run(&program(&saved), &[vec![4]]), [[5]]);
    }
    assert!(errors("\u{feff}let a = 1;\r\nlet b = c;\r\n").starts_with("main.tet:2:9:"));
}

#[test]
fn nodes_carry_the_innermost_world_and_the_users_span() {
    let source = "input x: fix[2] from p1;
        fn inner(v) { bool { v > 1.0 } }
        output y = garbled { (relu(x) > 2.0) ^ inner(x) } to p1;";
    let Checked { program, sources, .. } = Files::default().check(source).unwrap();
    let comparisons = program.nodes.iter().filter(|n| n.op == ir::Op::Binary(ir::BinaryOp::Less));
    let found: Vec<_> = comparisons.map(|node| (sources.snippet(node.span), node.world)).collect();
    use ir::World::*;
    assert_eq!(found, [("relu(x)", Garbled), ("(relu(x) > 2.0)", Garbled), ("v > 1.0", Bool)]);
}

#[test]
fn a_conditional_write_selects_only_what_it_writes() {
    let program = program(
        "input x: int[1000] from p1;
        let mut y = x;
        if x[0] > x[1] { (y[0], y[1]) = (y[1], y[0]); } else { y[2] = 0; }
        output z = y[..3] to p1;",
    );
    let selections = program.nodes.iter().filter(|node| node.op == ir::Op::Select);
    assert_eq!(selections.map(|node| node.ty.elements()).sum::<usize>(), 3);
    assert_eq!(run(&program, &[(1..=1000).collect()]), [[1, 2, 0]]);
    assert_eq!(run(&program, &[(1..=1000).rev().collect()]), [[999, 1000, 998]]);
}

#[test]
fn constants_stay_as_small_as_their_source() {
    let program = program(
        "input x: fix[100000, 3] from p1;
        output y = ((x + [1.0, 2.0, 4.0]) * [[0.5; 3]; 100000])[..100, [2, 0, 1]] to p1;",
    );
    let words = |node: &ir::Node| match &node.op {
        ir::Op::Const(ir::Data::Full(words)) => words.len(),
        _ => 0,
    };
    assert!(program.nodes.iter().map(words).sum::<usize>() < 200);
}
