//! A random value is drawn anew wherever it is written, however the compiler treats its loop.

use std::collections::BTreeSet;

use tetrad_bytecode::{Instruction, Security};
use tetrad_compiler::Options;

use crate::harness::{self, Job, named};

/// Whether the bytecode has a loop. Every element of the output `y` must be distinct.
fn draws_are_distinct(body: &str, count: usize) -> bool {
    let source = format!("input x: int from p1; {body}");
    let mut options = Options::default();
    options.security = Security::Robust;
    let (programs, inputs) = (harness::compile(&source, &options).programs, named([("x", &[1])]));
    let drawn = Job::new(&programs, &inputs).run().outputs().remove("y").unwrap();
    assert_eq!((drawn.len(), BTreeSet::from_iter(drawn).len()), (count, count), "{body}");
    programs[1].online.code.iter().any(|code| matches!(code, Instruction::Loop { .. }))
}

#[test]
fn two_draws_are_not_merged() {
    draws_are_distinct("output y = [random_int(), random_int(), random_int()] * x to p0;", 3);
}

#[test]
fn a_draw_in_a_kept_loop_is_not_hoisted() {
    let body = "let mut one = x;
        for i in 0..300 { for j in 0..2 { one = one * one; } output y = random_int() * one to p0; }";
    assert!(draws_are_distinct(body, 300), "the loop was not kept");
}

#[test]
fn a_draw_in_a_vectorised_loop_has_an_element_for_each_step() {
    let body = "for i in 0..3000 { output y = random_int([2]) * x to p0; }";
    assert!(!draws_are_distinct(body, 6000), "the loop was not vectorised");
}

#[test]
fn each_strip_has_its_own_draws() {
    let body = "output y = random_int([200000]) * x to p0;";
    assert!(draws_are_distinct(body, 200_000), "the batch was not cut");
}
