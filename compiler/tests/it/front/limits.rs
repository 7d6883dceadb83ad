//! Each limit refuses by name, and what lies just inside it compiles.

use super::*;

fn refused(source: &str, said: &str) {
    let errors = errors(source);
    assert!(errors.contains(said), "{}: {errors}", &source[..source.len().min(200)]);
}

#[test]
fn source_size_and_nesting() {
    refused(&" ".repeat((4 << 20) + 1), "larger than the limit of 4 MiB");
    refused(&format!("let {} = 1;", "a".repeat(2000)), "too long");
    let brackets = |depth| format!("let a = {}1{};", "(".repeat(depth), ")".repeat(depth));
    program(&brackets(256));
    refused(&brackets(100_000), "brackets nest too deeply");
    for (before, after) in
        [("-", ""), ("1 + ", ""), ("", " as int"), ("|| ", ""), ("if false { 0 } else ", "")]
    {
        let chain =
            |length| format!("let a = {}{{ 1 }}{};", before.repeat(length), after.repeat(length));
        program(&chain(2000));
        refused(&chain(20_000), "nests too deeply");
    }

    refused(
        &format!("let a = {} = {};", "!".repeat(100_000), "1 ".repeat(100_000)),
        "unexpected `=`",
    );
    refused(&format!("use {}b;", "a::".repeat(10_000)), "path too long");
}

#[test]
fn recursion() {
    let down = "fn down(n) { if n == 0 { 0 } else { 1 + down(n - 1) } }";
    assert_eq!(run(&program(&format!("{down} output y = down(1000) to p1;")), &[]), [[1000]]);
    refused(&format!("{down} let y = down(-1);"), "does not end");
    refused(&format!("{down} let y = down(secret(3));"), "does not end");
    refused("let f = |g| g(g); let y = f(f);", "does not end");
    refused("fn f(x = f()) { x } let y = f();", "does not end");
    refused(&format!("fn f() {{ {}f() }} let y = f();", "-".repeat(2000)), "nest too deeply");
    refused("const A = B; const B = A;", "defined in terms of itself");
    let chain: String = (0..3000).map(|n| format!("const C{n} = C{};", n + 1)).collect();
    program(&format!("{chain} const C3000 = 1;"));
}

#[test]
fn sizes_of_values() {
    program("let a = [[1.5; 1 << 18]; 1 << 18] * 2;");
    refused("let a = [[0; 1 << 18]; 1 << 19];", "tensor too large");
    refused("input x: int[9223372036854775807, 3] from p1;", "tensor too large");
    refused("let a = reshape([0; 1 << 36], [-1, 1 << 36, 0]);", "tensor too large");
    refused("let mut a = 1; while true { a = [a]; }", "too many axes");
    refused("let mut a = [1]; while true { a = concat(a, a); }", "tensor too large");
    refused("let mut t = (1, 1); while true { t = (t, t, t); t = (t, t); }", "value too complex");
    refused("let mut f = |x| x; while true { f = |x| f(x); }", "value too complex");
}

#[test]
fn loops_and_total_work() {
    refused("while true {}", "does not end");
    refused("for i in 0..9223372036854775807 {}", "loop too long");
    refused("for i in 0..1 << 24 { for j in 0..1 << 24 {} }", "loop too long");
    refused(
        "input x: int[9] from p1; for i in 0..1 << 30 { let y = x[..i % 9]; }",
        "steps are too many",
    );
    refused(
        "input x: int[9] from p1; for i in 0..1 << 20 { let y = sum(x[..i % 9 + 1] * 3) * 5; }",
        "steps are too many",
    );
    refused("let t = range(1 << 20); while true { let u = t[1..]; }", "too much work");
}

#[test]
fn a_table_too_large_to_fold_is_computed_when_the_program_runs() {
    let program = program("output y = range(1100000)[[0, 1048577, 1099999]] to p1;");
    assert_eq!(run(&program, &[]), [[0, 1048577, 1099999]]);
}
