//! The noise has the distribution that it is said to have.

use std::collections::BTreeMap;

use tetrad_compiler::ir::interpret;

use super::checked;
use crate::harness::{self, compile};

const SAMPLES: usize = 8000;

/// A chi-square test, with about twenty bins that are equally likely and a bin for each remainder.
fn assert_follows(samples: &[i64], weight: impl Fn(f64) -> f64, reach: i64) {
    let total: f64 = (-reach..=reach).map(|k| weight(k as f64)).sum();
    let (mut bin_of, mut expected, mut below) = (BTreeMap::new(), BTreeMap::<_, f64>::new(), 0.0);
    for k in -reach..=reach {
        let (chance, bin) = (weight(k as f64) / total, ((below * 20.0) as i64, k.rem_euclid(4)));
        *expected.entry(bin).or_default() += chance * samples.len() as f64;
        bin_of.insert(k, bin);
        below += chance;
    }
    expected.retain(|_, count| *count > 5.0);
    let found = |bin| samples.iter().filter(|&k| bin_of[k] == bin).count() as f64;
    let chi_square: f64 =
        expected.iter().map(|(&bin, count)| (found(bin) - count).powi(2) / count).sum();
    let freedom = expected.len() as f64;
    assert!(chi_square < freedom + 6.0 * (2.0 * freedom).sqrt(), "{chi_square} in {freedom} bins");
}

fn source(call: &str, samples: usize) -> String {
    format!("output z = secret([0; {samples}]).{call} to p1;")
}

#[test]
fn noise_follows_its_distribution() {
    let draw =
        |call: String| interpret(&checked(&source(&call, SAMPLES)), &[]).unwrap().outputs.remove(0);
    for scale in [0.5, 3.0, 200.0] {
        let reach = (40.0 * scale) as i64;
        assert_follows(
            &draw(format!("with_laplace_noise({scale:?})")),
            |k| (-k.abs() / scale).exp(),
            reach,
        );
        let bell = |k: f64| (-k * k / (2.0 * scale * scale)).exp();
        assert_follows(&draw(format!("with_gaussian_noise({scale:?})")), bell, reach);
    }
}

#[test]
fn four_servers_draw_the_same_distribution() {
    let programs = compile(&source("with_laplace_noise(2.0)", 2000), &Default::default()).programs;
    let outputs = harness::run(&programs, &Default::default(), &Default::default()).outputs();
    // Its mean size is 1.919, and that of 2,000 has a deviation of 0.046.
    let mean = outputs["z"].iter().map(|k| k.abs()).sum::<i64>() as f64 / 2000.0;
    assert!((mean - 1.919).abs() < 0.35, "{mean}");
}
