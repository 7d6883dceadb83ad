//! The Bristol circuits of `../shared`, in both worlds, against FIPS-197 and the CPU.

use std::path::Path;

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use tetrad_compiler::{Garbling, check, compile};

use crate::gates::{options, run};
use crate::harness::named;

/// Checks `f(a, b)` on rows of `width` bits, where wire `i` is bit `i` of a number.
fn check_circuit(file: &str, width: usize, rows: &[[u128; 3]]) {
    let column = |i: usize| -> Vec<i64> {
        rows.iter().flat_map(|row| (0..width).map(move |bit| (row[i] >> bit & 1) as i64)).collect()
    };
    for (world, garbling) in
        [("bool", Garbling::Two), ("garbled", Garbling::One), ("garbled", Garbling::Two)]
    {
        let source = format!(
            "circuit f = \"../shared/data/circuits/{file}\";
            input a: bit[{count}, {width}] from p1; input b: bit[{count}, {width}] from p2;
            output c = {world} {{ f(a, b) }} to all;",
            count = rows.len()
        );
        let files = |path: &Path| std::fs::read_to_string(path);
        let program =
            check::check("test.tet", &source, &files, &Default::default()).unwrap().program;
        let compiled =
            compile(&program, &options(|options| options.garble = Some(garbling))).unwrap();
        let outputs = run(&compiled, &named([("a", &column(0)), ("b", &column(1))])).outputs();
        assert_eq!(outputs["c"], column(2), "{file} in {world}");
    }
}

fn random_rows(row: impl Fn(u64, u64) -> [u64; 3]) -> Vec<[u128; 3]> {
    let mut random = ChaCha8Rng::seed_from_u64(4);
    (0..100).map(|_| row(random.next_u64(), random.next_u64()).map(u128::from)).collect()
}

#[test]
#[ignore = "needs ../shared"]
fn aes_gives_the_ciphertexts_of_fips_197() {
    let appendix_b = [
        0x2b7e151628aed2a6abf7158809cf4f3c,
        0x3243f6a8885a308d313198a2e0370734,
        0x3925841d02dc09fbdc118597196a0b32,
    ];
    let appendix_c = [
        0x000102030405060708090a0b0c0d0e0f,
        0x00112233445566778899aabbccddeeff,
        0x69c4e0d86a7b0430d8cdb78070b4c55a,
    ];
    check_circuit("aes_128.txt", 128, &[appendix_b, appendix_c]);
}

#[test]
#[ignore = "needs ../shared"]
fn the_multiplier_agrees_with_the_cpu() {
    check_circuit("mult64.txt", 64, &random_rows(|a, b| [a, b, a.wrapping_mul(b)]));
}

#[test]
#[ignore = "needs ../shared"]
fn the_floating_point_adder_agrees_with_the_cpu() {
    let real = |word: u64| word as i64 as f64 / (1u64 << (word % 40)) as f64;
    check_circuit(
        "FP-add.txt",
        64,
        &random_rows(|a, b| [real(a), real(b), real(a) + real(b)].map(f64::to_bits)),
    );
}
