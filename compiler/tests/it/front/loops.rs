//! Which loops are kept, and that keeping one changes no result.

use super::*;

const INPUTS: &str = "input x: int[300] from p1; input w: fix[4, 4] from p2;";

pub fn kept(program: &Program) -> Vec<u64> {
    let steps =
        |node: &ir::Node| if let ir::Op::Loop(steps) = node.op { Some(steps) } else { None };
    program.nodes.iter().filter_map(steps).collect()
}

#[test]
fn long_or_heavy_loops_are_kept() {
    for (source, loops) in [
        ("let mut t = 0; for i in 0..100 { t = t * x[i] + 1; }", &[][..]),
        ("let mut t = 0; for i in 0..300 { t = t * x[i] + 1; }", &[300]),
        ("let mut t = 0; for i in 0..1 << 40 { t += x[0]; }", &[1 << 40]),
        ("let mut t = 0; for i in 0..4 { t = maximum(t, x[i]); }", &[]),
        ("let mut t = 0; for i in 0..5 { t = maximum(t, x[i]); }", &[5]),
        ("let mut t = 0; garbled { for i in 0..99 { t = maximum(t, x[i]); } }", &[]),
        ("let mut m = w; for e in 0..5 { for s in 0..39 { m = m @ w; } }", &[5, 39]),
        ("let mut t = [0; 3]; for i in 0..100 { t = relu(t + x[3 * i..3 * (i + 1)]); }", &[100]),
        ("let mut t = 0; for i in 0..300 { if i > 0 { t += x[i - 1]; } }", &[300]),
        // The first step changes the type or shape, and so stays in front.
        ("let mut t = 0; for i in 0..1000 { t += w[0, 0]; }", &[999]),
        ("let mut t = 0.0; for i in 0..1000 { t += w[i % 4]; }", &[999]),
        // The counter is needed, or a shape keeps changing, or a heavy arm would always run.
        ("let mut t = 0; for i in 1..200 { t += sum(x[..i]); }", &[]),
        ("let mut t = [1]; for i in 0..200 { t = concat(t, x[i]); }", &[]),
        ("let mut m = w; for i in 0..20 { if i % 10 == 0 { m = m @ w; } }", &[]),
        // Tables are built at compile time, and so is whatever is needed there.
        ("let mut t = [0; 4096]; for i in 0..4096 { t[i] = i * i; } let z = [0; t[9]];", &[]),
        ("let (mut n, mut m) = (0, w); for i in 0..9 { n += 1; m = m @ w; } let z = x[..n];", &[]),
        ("let mut n = 0; for i in 0..100000000 { n += i; }", &[100_000_000]),
    ] {
        assert_eq!(kept(&program(&format!("{INPUTS} {source}"))), loops, "{source}");
    }
}

#[test]
fn a_kept_loop_is_as_small_as_one_step() {
    let size = |steps| {
        let source = format!(
            "input x: int[{steps}] from p1; let mut t = 0;
            for i in 0..{steps} {{ t += x[i] * x[i]; output sums = t to p1; }}"
        );
        program(&source).nodes.len()
    };
    assert_eq!(size(1_000_000), size(200));
    assert!(size(200) < 20);
}

#[test]
fn outputs_stack_with_an_axis_for_each_loop() {
    for (outer, inner) in [(2, 3), (200, 3), (3, 200), (150, 140)] {
        let program = program(&format!(
            "input a: int from p1; let mut t = 0;
            for i in 0..{outer} {{
                for j in 0..{inner} {{ t += [a, 1]; output grid = t to p1; }}
                output rows = i to p2;
                if i % 2 == 1 && {outer} < 10 {{ output odd = i to p2; }}
            }}"
        ));
        let outputs = run(&program, &[vec![3]]);
        assert_eq!(program[program.outputs[0].value].ty.shape, [outer, inner, 2]);
        assert_eq!(
            outputs[0],
            Vec::from_iter((1..=(outer * inner) as i64).flat_map(|n| [3 * n, n]))
        );
        assert_eq!(outputs[1], Vec::from_iter(0..outer as i64));
        assert_eq!(outputs.get(2), (outer < 10).then_some(&vec![1]));
    }
}

#[test]
fn a_counter_that_strays_reads_zero_and_writes_nothing() {
    let program = program(
        "input x: int[4] from p1; let mut y = x; let mut t = [0, 0];
        for i in 0..1000 { let k = i * i; t += x[k..k + 2]; y[k] = -i; y[k + 2..k + 4] += 10; }
        output t = t to p1; output y = y to p1;",
    );
    assert_eq!(kept(&program), [1000]);
    // Only steps 0 and 1 are in range, and the last slice of step 1 only in part.
    assert_eq!(run(&program, &[vec![1, 2, 3, 4]]), [vec![3, 5], vec![0, -1, 13, 24]]);
}

const STATEMENTS: &[&str] = &[
    "a += x[i];",
    "a = a * 3 + b;",
    "b = (b + i) % 7;",
    "b = x[299 - i] ^ a;",
    "(a, b) = (b, a);",
    "if i % 3 == 0 { a += 1; } else { b -= 2; }",
    "if x[i] > a { v[i % 4] = b; }",
    "if i > 0 && x[i - 1] > 0 { a += x[i - 1]; }",
    "v = v[.. by -1] + x[i..i + 4];",
    "v[1..3] += x[i + 5..i + 7];",
    "v[x[i] & 7] = i;",
    "a += v[(b & 3)];",
    "v = v[(range(4) + i) % 4];",
    "v[[i % 4, 0]] = [a, b];",
    "pair = (pair.1 + 1, pair.0 ^ a);",
    "pair.1 += sum(v);",
    "f += 0.25;",
    "f = f + (x[i] & 15) as fix;",
    "f = if flag { 1 } else { f };",
    "flag = flag ^ (a < b);",
    "for j in 0..3 { v[j] += j * i; }",
    "for j in i..i + 6 { a = maximum(a & 255, x[j]); }",
    "for row in [[a, 1], [2, b]] { a += row[1]; }",
    "let mut a = 5; a += i; b += a;",
];

/// A `while` is always unrolled, so it is the reference.
#[test]
fn random_bodies_give_the_same_kept_as_unrolled() {
    let (mut dice, mut loops) = (Dice::new(1), 0);
    for _ in 0..60 {
        let body: String = (0..1 + dice.below(5)).map(|_| *dice.pick(STATEMENTS)).collect();
        let (start, end, step) = *dice.pick(&[(0, 9, 1), (3, 140, 1), (280, 1, -2), (0, 70, 7)]);
        let whole = |head: String| {
            program(&format!(
                "input x: int[300] from p1;
                let (mut a, mut b, mut f, mut flag) = (1, 2, 0, false);
                let (mut v, mut pair) = ([1, 2, 3, 4], (0, 0));
                {head}
                output ints = concat(a, b, v, pair.0, pair.1, flag as int) to p1;
                output f = f as fix to p1;"
            ))
        };
        let with_for = whole(format!("for i in {start}..{end} by {step} {{ {body} }}"));
        let with_while = whole(format!(
            "let mut i = {start}; while ({end} - i) * {step} > 0 {{ {{ {body} }} i += {step}; }}"
        ));
        let x = [(0..300).map(|_| dice.below(200) as i64 - 100).collect()];
        assert_eq!(run(&with_for, &x), run(&with_while, &x), "{start}..{end} by {step}: {body}");
        loops += kept(&with_for).len().min(1);
    }
    assert!(loops > 20, "only {loops} were kept");
}
