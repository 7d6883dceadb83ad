//! Whether the messages of the segments hide the inputs from a party that knows its own keys.
//!
//! The segments run many times with one party's keys fixed and the others' random. Each run gives a
//! point: the low bit of every element that the party received. A mask that is missing, or drawn
//! from a key that the party holds, leaves a relation among those bits which depends on the inputs.
//! So the points must satisfy the same relations of low degree for two different inputs.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::SeedableRng;
use tetrad_bytecode::Party::{P1, P2, P3};
use tetrad_bytecode::Security;
use tetrad_compiler::Garbling;

use super::subjects::options;
use crate::harness::{compile, segments};

/// The span of some vectors of bits.
#[derive(Default)]
struct Span(Vec<(usize, Vec<u64>)>);

impl Span {
    /// False if the vector was in it already.
    fn add(&mut self, bits: &[bool]) -> bool {
        let pack =
            |bits: &[bool]| bits.iter().rev().fold(0, |word, &bit| word << 1 | u64::from(bit));
        let mut vector: Vec<u64> = bits.chunks(64).map(pack).collect();
        for (pivot, row) in &self.0 {
            if vector[pivot / 64] >> (pivot % 64) & 1 == 1 {
                vector.iter_mut().zip(row).for_each(|(word, other)| *word ^= other);
            }
        }
        let Some(word) = vector.iter().position(|&word| word != 0) else { return false };
        self.0.push((64 * word + vector[word].trailing_zeros() as usize, vector));
        true
    }
}

/// 1, the low bit of every `stride`-th byte, and their products in pairs if they are few.
fn monomials(view: &[u8], stride: usize) -> Vec<bool> {
    let bits: Vec<bool> = view.iter().step_by(stride).map(|byte| byte & 1 == 1).collect();
    let mut all = [&[true], &bits[..]].concat();
    for (i, &a) in bits.iter().enumerate().filter(|_| bits.len() <= 16) {
        all.extend(bits[..i].iter().map(|&b| a & b));
    }
    all
}

/// `stride` is 8 where every element is a word, and 1 otherwise.
fn assert_hidden(body: &str, element: &str, stride: usize, garble: Garbling) {
    let names =
        ["a", "b", "c", "d"].into_iter().filter(|name| body.split(' ').any(|it| it == *name));
    let inputs: String =
        names.map(|name| format!("input {name}: {element} from alice; ")).collect();
    let mut options = options(Security::Robust);
    options.garble = Some(garble);
    let programs = compile(&format!("{inputs} output z = {body} to store;"), &options).programs;
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    // The viewer's own masks multiply the secrets, so two sets of them are tried.
    for (viewer, own) in [P1, P2, P3].into_iter().flat_map(|party| [(party, 1), (party, 2)]) {
        let mut point = |inputs: [i64; 4]| {
            let keys = segments::keys(&mut rng, Some((viewer, own)));
            let seen = segments::run(&programs, &inputs.map(|it| vec![it]), &keys);
            monomials(&seen.views[viewer.index()], stride)
        };
        let (mut span, mut idle) = (Span::default(), 0);
        // A missing dimension shows in at least a quarter of the points.
        while idle < 60 {
            idle = if span.add(&point([0; 4])) { 0 } else { idle + 1 };
        }
        for inputs in [[-1; 4], [-1, 0, -1, 0], [0, -1, -1, -1], [8193, 1 << 13, 5, 2]].repeat(4) {
            assert!(!span.add(&point(inputs)), "{body}: {viewer} can tell {inputs:?} from zeros");
        }
    }
}

#[test]
fn products_hide_their_factors() {
    assert_hidden("a * b", "int", 8, Garbling::Two);
    assert_hidden("a * b * c", "int", 8, Garbling::Two);
    assert_hidden("bool { a & b }", "bit", 1, Garbling::Two);
    assert_hidden("bool { a & b & c & d }", "bit", 1, Garbling::Two);
}

#[test]
fn conversions_and_truncation_hide_their_operands() {
    assert_hidden("a as int", "bit", 1, Garbling::Two);
    assert_hidden("a * b", "fix", 1, Garbling::Two);
    assert_hidden("bool { a & 1 }", "int", 1, Garbling::Two);
    assert_hidden("bool { if a & 1 == 1 { b } else { 0 } }", "int", 1, Garbling::Two);
}

#[test]
fn rows_that_move_stay_hidden() {
    assert_hidden("[ a , b ][reveal(random_bit() as int)]", "int", 1, Garbling::Two);
    assert_hidden("shuffle([ a , b ])", "int", 8, Garbling::Two);
    assert_hidden("concat(shuffle(([ a ], [ b ])))", "int", 8, Garbling::Two);
    assert_hidden("concat(shuffle(([ a ], [ b ])))", "bit", 1, Garbling::Two);
}

#[test]
fn garbled_results_are_masked() {
    for garble in [Garbling::One, Garbling::Two] {
        assert_hidden("garbled { a & b }", "bit", 1, garble);
    }
}
