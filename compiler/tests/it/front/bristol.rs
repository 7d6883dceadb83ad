//! Circuit files.

use super::*;

/// Inputs `a` of two bits and `b` of one. Outputs `[a0 & b, a1 & !b]`, and `[1, a0 ^ a1, !a1]`.
pub const EVERY_GATE: &str = "7 11\r\n2 2 1\r\n2 2 3\r\n\r\n1 1 2 3 INV\r\n2 1 0 1 5 XOR\r\n\
    4 2 0 1 2 3 6 7 MAND\r\n1 1 1 8 EQ\r\n1 1 5 9 EQW\r\n2 1 1 8 4 AND\r\n1 1 4 10 NOT";

fn load(circuit: &str, program: &str) -> Result<Checked, Diagnostics> {
    Files::of(&[("c.txt", circuit)]).check(&format!("circuit c = \"c.txt\"; {program}"))
}

#[test]
fn every_kind_of_gate_works_over_a_batch() {
    let source = "input a: bit[4, 1, 2] from p1; input b: bit[2, 1] from p2;
        let (x, y) = c(a, b); output x = x to p1; output y = y to p1;";
    let program = load(&format!("\u{feff}{EVERY_GATE}"), source).unwrap().program;
    let (mut x, mut y) = (Vec::new(), Vec::new());
    for (a0, a1, b) in (0..8).map(|n| (n >> 1 & 1, n >> 2, n & 1)) {
        x.extend([a0 & b, a1 & (1 - b)]);
        y.extend([1, a0 ^ a1, 1 - a1]);
    }
    assert_eq!(run(&program, &[vec![0, 0, 1, 0, 0, 1, 1, 1], vec![0, 1]]), [x, y]);
}

#[test]
fn a_malformed_file_is_refused_with_its_line() {
    let gate = |line| format!("1 3\n2 1 1\n1 1\n\n{line}\n");
    for (circuit, line, said) in [
        (String::new(), 1, "ends before"),
        ("1 3 4\n".into(), 1, "number of gates and the number of wires"),
        ("one three\n".into(), 1, "only whole numbers"),
        ("1 99999999999\n".into(), 1, "limit"),
        ("1 3\n1 1 1\n\n2 1 0 1 2 AND\n".into(), 2, "number of inputs"),
        ("1 3\n2 1 18446744073709551615\n".into(), 2, "wider than all 3 wires"),
        ("1 3\n2 1 1\n1 0\n".into(), 3, "number of outputs"),
        ("1 4\n2 1 1\n1 1\n2 1 0 1 2 AND\n".into(), 3, "no gate sets output wire 3"),
        ("99999999999 3\n2 1 1\n1 1\n2 1 0 1 2 AND\n".into(), 4, "ends after 1 of"),
        (gate("2 1 0 1 2 AND\n2 1 0 1 2 AND"), 6, "one gate too many"),
        (gate("2 1 0 1 2 NAND"), 5, "kinds of gate"),
        (gate("2 1 0 7 2 AND"), 5, "wire 7 is beyond"),
        (gate("2 1 0 2 2 AND"), 5, "read before it is set"),
        (gate("2 1 0 1 1 AND"), 5, "set twice"),
        (gate("2 1 0 1 AND"), 5, "2 input and 1 output wires"),
        (gate("2 1 0 -1 2 AND"), 5, "whole numbers"),
        (gate("1 1 0 2 XOR"), 5, "two inputs"),
        (gate("1 1 2 2 EQ"), 5, "0 or 1"),
        (gate("1 1 0 2 MAND"), 5, "two inputs for each output"),
        (gate("AND"), 5, "incomplete"),
    ] {
        let error = load(&circuit, "").map(drop).unwrap_err().to_string();
        assert!(error.starts_with(&format!("c.txt:{line}:")) && error.contains(said), "{error}");
    }
}

#[test]
fn arguments_are_checked() {
    for (call, said) in [
        ("c([true; 2])", "expected 2 arguments"),
        ("c([true; 3], [true])", "expected `bit[..., 2]`, found `bit[3]`"),
        ("c([1, 0], [true])", "found `int[2]`"),
        ("c([[true; 2]; 3], [[true]; 4])", "mismatched shapes"),
    ] {
        let error =
            load(EVERY_GATE, &format!("let y = {call};")).map(drop).unwrap_err().to_string();
        assert!(error.contains(said), "{error}");
    }
}

#[test]
#[ignore = "needs the shared folder"]
fn shared_multiplier_agrees_with_the_cpu() {
    let files = Files(folder("../../shared/data/circuits", "txt"));
    let source = "circuit product = \"mult64.txt\"; circuit aes = \"aes_128.txt\";
        input a: int from p1; input b: int from p2;
        output y = from_bits(product(bits(a), bits(b))) to all;";
    let (a, b) = (-7_046_029_254_386_353_131_i64, 6_364_136_223_846_793_005);
    assert_eq!(
        run(&files.check(source).unwrap().program, &[vec![a], vec![b]]),
        [[a.wrapping_mul(b)]]
    );
}
