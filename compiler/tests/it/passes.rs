//! What the passes make of small programs. Each file in `tests/passes` has a snapshot of its
//! optimised IR, and must give the same results before and after.

use std::path::Path;

use tetrad_compiler::check::{NoFiles, Options, check};
use tetrad_compiler::ir::{Op, Program, interpret, verify};
use tetrad_compiler::passes::{PASS_NAMES, PassSet, Range, optimise, ranges};

fn checked(source: &str) -> Program {
    check("test.tet", source, &NoFiles, &Options::default()).unwrap().program
}

/// Inputs on which `fix` products are exact, so that passes may not change any result.
fn inputs(program: &Program) -> Vec<Vec<i64>> {
    let fill = |(index, spec): (usize, &tetrad_bytecode::InputSpec)| {
        let word = |at: usize| {
            let small = ((at * at + 5 * at + 3 * index) % 11) as i64 - 4;
            let word = match spec.element {
                tetrad_bytecode::Element::Int => small,
                tetrad_bytecode::Element::Fix => small << 11,
                tetrad_bytecode::Element::Bit => small & 1,
            };
            spec.range.map_or(word, |(low, high)| word.clamp(low, high))
        };
        (0..spec.elements()).map(word).collect()
    };
    program.inputs.iter().enumerate().map(fill).collect()
}

fn optimised_alike(written: &Program, passes: &PassSet) -> Program {
    let optimised = optimise(written.clone(), passes);
    verify(&optimised).unwrap();
    let [before, after] = [written, &optimised].map(|p| interpret(p, &inputs(p)).unwrap().outputs);
    assert!(before == after, "{passes:?} changed a result:\n{optimised}");
    optimised
}

fn count(program: &Program, is: impl Fn(&Op) -> bool) -> usize {
    program.nodes.iter().filter(|node| is(&node.op)).count()
}

fn loops(program: &Program) -> usize {
    count(program, |op| matches!(op, Op::Loop(_)))
}

#[test]
fn snapshots() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/passes");
    let files = std::fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
    let sources: Vec<_> = files.filter(|path| path.extension() == Some("tet".as_ref())).collect();
    assert!(!sources.is_empty());
    for path in sources {
        let written = checked(&std::fs::read_to_string(&path).unwrap());
        for off in PASS_NAMES {
            optimised_alike(
                &written,
                &PassSet { disabled: [off.into()].into(), ..PassSet::default() },
            );
        }
        let text = optimised_alike(&written, &PassSet::default()).to_string();
        let name = path.file_stem().unwrap().to_str().unwrap();
        insta::with_settings!({snapshot_path => &folder, prepend_module_to_snapshot => false, omit_expression => true}, {
            insta::assert_snapshot!(name, text);
        });
    }
}

/// Each variable of a loop body below, which runs for `i` in `1..300`.
fn around_loop(body: &str) -> Program {
    checked(&format!(
        "input x: int[600] from p1; input m: int[300, 3] from p2;
        let mut y = x; let mut grid = m; let mut total = x[0]; let mut flag = x[1] < 0;
        for i in 1..300 {{ {body} }}
        output y_out = y to all; output grid_out = grid to all;
        output total_out = total to all; output flag_out = flag to all;"
    ))
}

#[test]
fn independent_steps_are_vectorised() {
    for body in [
        "y[i] = x[i] * x[i - 1] + i;",
        "y[i] += y[i] * x[599 - i];",
        "y[2 * i] = x[i]; y[2 * i + 1] = y[2 * i] * 3;",
        "y[i] = y[0] + y[i + 300];",
        "y[i] = x[i * i % 600];",
        "y[0] += x[i]; y[1] -= x[i + 1]; y[2] = x[i];",
        "total -= x[i] * m[i, 1]; total += 2;",
        "total = x[i] + 1;",
        "total = total ^ x[i];",
        "flag = flag ^ (x[i] < 2);",
        "if x[i] < 0 { total += 1; y[i] = 0; } else { total -= x[i]; }",
        "if i % 3 == 0 { grid[i, 1] = x[i]; }",
        "for j in 0..3 { grid[i, j] = m[i, j] * x[j]; }",
        "for j in 0..3 { grid[i][j] += x[i + j]; }",
        "for j in 0..130 { y[i] += x[j] * x[i + j]; }",
        "grid[i] = m[i] @ m[0..3];",
        "y[i] = m[i][x[i]];",
        "output each = max(m[i]) to all;",
    ] {
        let optimised = optimised_alike(&around_loop(body), &PassSet::default());
        assert_eq!(loops(&optimised), 0, "{body}\n{optimised}");
    }
}

#[test]
fn dependent_steps_stay_in_their_loop() {
    for body in [
        "y[i] = y[i - 1] + x[i];",
        "y[i] = x[i]; y[i + 1] += 1;",
        "y[i] = y[7] + 1;",
        "y[i / 2] += x[i];",
        "total += x[i]; y[i] = total;",
        "total = x[i] - total;",
        "total = (total ^ x[i]) + 1;",
        "if total < 9 { total += x[i]; }",
        "y[i] = sum(y);",
    ] {
        let optimised = optimised_alike(&around_loop(body), &PassSet::default());
        assert_eq!(loops(&optimised), 1, "{body}\n{optimised}");
    }
}

#[test]
fn a_sequential_loop_inside_an_independent_one_runs_for_all_steps_at_once() {
    let body = "let mut z = x[i]; for j in 0..130 { z = z * z + x[i + j / 2]; } y[i] = z;";
    let optimised = optimised_alike(&around_loop(body), &PassSet::default());
    assert_eq!((loops(&optimised), count(&optimised, |op| *op == Op::Loop(130))), (1, 1));
}

#[test]
fn a_huge_loop_runs_in_chunks() {
    let source = "input a: int from p1; let mut total = 0;
        for i in 0..40000001 { total += a ^ i; }
        output sum = total to all;";
    let optimised = optimise(checked(source), &PassSet::default());
    assert_eq!(count(&optimised, |op| *op == Op::Loop(2)), 1, "{optimised}");
    assert!(optimised.nodes.iter().all(|node| node.ty.elements() <= 1 << 24));
}

#[test]
fn products_share_a_truncation_only_where_their_sum_fits() {
    let shared = |range: &str, free_truncation: bool| {
        let source = format!(
            "input a: fix[8] {range} from p1; input b: fix[8] {range} from p2;
            output along = sum(a * b) to all; output across = a * a - b * b to all;"
        );
        let passes = PassSet { free_truncation, ..PassSet::default() };
        let optimised = optimised_alike(&checked(&source), &passes);
        (
            count(&optimised, |op| *op == Op::MatMul),
            count(&optimised, |op| matches!(op, Op::Truncate(_))),
        )
    };
    assert_eq!(shared("", false), (0, 0));
    assert_eq!(shared("", true), (1, 1));
    // Each product may reach 2^36, so 8 allow factors below 92,682 and 2 allow them below 185,364.
    assert_eq!(shared("in 0.0..=92000.0", false), (1, 1));
    assert_eq!(shared("in 0.0..=93000.0", false), (0, 1));
    assert_eq!(shared("in 0.0..=186000.0", false), (0, 0));
}

#[test]
fn ranges_follow_from_declared_ones() {
    let range = |expression: &str| {
        let program = checked(&format!(
            "input a: int[4] in -3..=100 from p1; input b: int[4] from p2; output y = {expression} to all;"
        ));
        let Range { low, high } = ranges(&program)[program.outputs[0].value.index()];
        (low, high)
    };
    assert_eq!(range("sum(a * a)"), (-1200, 40_000));
    assert_eq!(range("relu(b)"), (0, i64::MAX));
    assert_eq!(range("minimum(maximum(b, -5), a)"), (-5, 100));
    assert_eq!(range("abs(a)"), (0, 100));
    assert_eq!(range("b % 10"), (-9, 9));
    assert_eq!(range("b & 255"), (0, 255));
    assert_eq!(range("b >> 60"), (-8, 7));
    assert_eq!(range("a + b"), (i64::MIN, i64::MAX));
    assert_eq!(range("abs(b)"), (i64::MIN, i64::MAX));
    let steps = "{ let mut x = a; for i in 0..1000 { x = (x * b + i) & 1023; } x }";
    assert_eq!(range(steps), (0, 1023));
}

#[test]
fn a_width_counts_the_sign() {
    let widths = [(0, 0), (-1, 0), (0, 1), (-128, 127), (-128, 128), (i64::MIN, 0)]
        .map(|(low, high)| Range { low, high }.width());
    assert_eq!(widths, [1, 1, 2, 8, 9, 64]);
}

#[test]
fn the_graph_shows_worlds_and_loops() {
    let source = "input a: int from p1; let mut x = a;
        for i in 0..1000 { x = garbled { x * x }; }
        output y = x to p2;";
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/passes");
    insta::with_settings!({snapshot_path => &folder, prepend_module_to_snapshot => false, omit_expression => true}, {
        insta::assert_snapshot!("graph", optimise(checked(source), &PassSet::default()).dot());
    });
}
