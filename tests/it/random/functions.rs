//! Every function of the library, as a step from a `fix` scalar or vector to another of its shape.

use super::dice::Dice;

pub const IMPORTS: &str = "\
use std::nn::{avg_pool, batch_norm, conv, conv_transpose, dense, max_pool, standardise};
use std::nn::{elu, gelu, hard_swish, leaky_relu, selu, softplus, softsign};
fn row(x) { reshape(x, [-1]) }
fn with(x, other: fix) { concat(row(x), other) }
fn like(x, y) { reshape(flatten(broadcast(y, [1, 1, maximum(size(x), size(y))]))[..size(x)], shape(x)) }
";

/// Each has much code of its own, which the optimiser may garble or widen.
pub const MATHEMATICS: [&str; 8] = [
    "sqrt(#)",
    "log(#)",
    "exp(#)",
    "sigmoid(#)",
    "tanh(#)",
    "inverse_sqrt(#)",
    "(1.0 / #)",
    "clamp(# * -0.37, -3.0, 2.0)",
];

/// `#` stands for the argument, and `$` for it in brackets that make it a vector of two or more.
const OTHERS: [&str; 59] = [
    "reciprocal(#)",
    "log2(#)",
    "log10(#)",
    "relu(#)",
    "hard_sigmoid(#)",
    "abs(#)",
    "sign(#)",
    "minimum(#, 0.75)",
    "maximum(#, 0.75)",
    "power(#, 3)",
    "polynomial(#, [0.5, -1.0, 0.001])",
    "piecewise(#, [0.0], [[1.0, 0.1], [0.0, -2.0]])",
    "(# / 3.0)",
    "(2.5 * (if # > 0.5 { 0.0002 } else { 0.7 }))",
    "(# / (if # > 0.5 { 0.0002 } else { 0.7 }))",
    "(# * [0.1, 0.0003, -5.0, 1.0][raw(#) & 3])",
    "transpose(#)",
    "elu(#)",
    "gelu(#)",
    "hard_swish(#)",
    "leaky_relu(#)",
    "selu(#)",
    "softplus(#)",
    "softsign(#)",
    "softmax($)",
    "log_softmax($)",
    "relu_softmax($)",
    "min($) + max($)",
    "(argmin($) - argmax($)) as fix",
    "(argmin_one_hot($) ^ argmax_one_hot($)) as fix",
    "sort($)",
    "argsort($) as fix",
    "top_k($, 2).0[1]",
    "sort_by(($ > 0.0, $), $, descending = [true, false])",
    "quantile($, [0.1, 0.5])[0]",
    "scatter_add($, raw($) & 3, $)",
    "std::insertion::insertion_sort((raw($),), $)",
    "std::lookups::read_by_sorting($, raw($) & 3)",
    "sum($)",
    "cumsum($)",
    "dot($, $)",
    "dot($, range(len($)) * 0.001)",
    "product($)",
    "(any($ > 1.0) ^ all($ > 0.0)) as fix",
    "reduce($, |a, b| maximum(a, b))",
    "mean($)",
    "median($)",
    "variance($)",
    "std_dev($, ddof = 1)",
    "covariance($, reverse($))",
    "sum(one_hot($ as int, 3)) as fix",
    "flatten(matrix_transpose([$]))",
    "dense($[..2], [[0.3], [-0.001]])",
    "conv([[$]], [[[0.3, -0.001]]])",
    "conv_transpose([[$]], [[[0.5, 0.01]]])",
    "avg_pool([[$]], 3, 1, 1)",
    "max_pool([[$]], 2, 1)",
    "batch_norm([[$]], [2.0], [0.1], [0.5], $[..1])",
    "standardise($)",
];

/// The argument is bound to a name, so that a nest grows by one call at a time.
pub fn apply(function: &str, argument: &str) -> String {
    let body = function.replace('#', "t").replace('$', "with(t, 0.25)");
    let body = if function.contains('$') { format!("like(t, {body})") } else { body };
    format!("({{ let t = {argument}; {body} }})")
}

pub fn pick(dice: &mut Dice) -> &'static str {
    if dice.one_in(3) { dice.pick(&MATHEMATICS) } else { dice.pick(&OTHERS) }
}

#[test]
fn no_function_of_the_prelude_is_left_out() {
    // These have random pipelines and tests of their own.
    const TABLES: [&str; 6] = ["aggregates", "columns", "grouping", "joins", "noise", "tables"];
    let (_, prelude) = tetrad_stdlib::MODULES.iter().find(|module| module.0 == "prelude").unwrap();
    let lists = prelude
        .lines()
        .filter(|line| !TABLES.iter().any(|module| line.contains(&format!("std::{module}::"))))
        .filter_map(|line| Some(line.strip_prefix("pub use ")?.rsplit_once("::")?.1));
    let names: Vec<_> =
        lists.flat_map(|list| list.trim_matches(['{', '}', ';']).split(", ")).collect();
    assert!(names.len() > 40);
    let all = [&MATHEMATICS[..], &OTHERS].concat().join(" ");
    let called: Vec<_> = all.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
    // The oracle cannot follow a random value.
    let missing: Vec<_> =
        names.iter().filter(|&&name| name != "random_fix" && !called.contains(&name)).collect();
    assert!(missing.is_empty(), "{missing:?}");
}
