//! What an output's order shows, and what a dealer gains by breaking a table's promises.

use std::collections::BTreeSet;

use tetrad_compiler::ir::{Settings, interpret_with};

use super::checked;

/// The first output of each of many runs.
fn first_outputs(source: &str, inputs: &[Vec<i64>]) -> BTreeSet<Vec<i64>> {
    let program = checked(source);
    let run = |seed| {
        interpret_with(&program, inputs, &Settings { seed, lenient: true, ..Settings::default() })
    };
    (0..80).map(|seed| run(seed).unwrap().outputs.remove(0)).collect()
}

#[test]
fn rows_come_in_a_random_order_unless_the_output_itself_implies_one() {
    let inputs = [vec![10, 20, 30, 40], vec![3, 0, 1, 2]];
    for (pipeline, orders) in [
        ("select(\"x\")", 6),
        ("order_by(\"k\").select(\"x\")", 1),
        ("with(tie = |r| r.k > 1).order_by(\"tie\").select(\"x\")", 2),
        ("group_by(\"x\", n = count())", 1),
        ("group_by(\"k\", x = sum(\"x\")).select(\"x\")", 6),
        ("group_by(\"k\", x = sum(\"x\")).with(k = 0).select(\"x\", \"k\")", 6),
        ("group_by(\"k\", x = sum(\"x\")).with(tie = 0).order_by(\"tie\").select(\"x\")", 6),
    ] {
        let source = format!(
            "input t: table[4] {{ x: int, k: int }} from p1;
            output o = t.filter(|r| r.k != 0).{pipeline} to p2;"
        );
        let seen = first_outputs(&source, &inputs);
        assert_eq!(seen.len(), orders, "{pipeline}");
        assert!(seen.iter().all(|rows| rows[3] == 0 && !rows.contains(&20)), "{pipeline}");
    }
}

#[test]
fn of_rows_that_should_be_unique_only_the_first_matches() {
    let source = "input a: table[2] { k: id } from p1;
        input b: table[3] { k: id, y: int, unique(k) } from p2;
        output o = a.join(b, \"k\").select(\"y\") to p1;";
    let seen = first_outputs(source, &[vec![7, 8], vec![7, 7, 7], vec![1, 2, 4]]);
    assert_eq!(seen, [vec![1, 0]].into());
}

#[test]
fn a_label_outside_its_category_counts_as_one_inside() {
    let source = "input t: table[2] { c: category(\"a\", \"b\", \"c\") } from p1;
        output o = t.group_by(\"c\", n = count()).summarise(n = sum(\"n\")) to p1;";
    assert_eq!(first_outputs(source, &[vec![3, i64::MIN + 7]]), [vec![2]].into());
}
