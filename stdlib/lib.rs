//! The standard library's source text, built into the compiler.
#![warn(missing_docs)]

/// Modules that no program may use, as they could open any value without a `reveal`.
pub const PRIVATE_MODULES: &[&str] = &["ordering"];

/// Each module's name and source.
pub const MODULES: &[(&str, &str)] = &[
    ("activation", include_str!("activation.tet")),
    ("adders", include_str!("adders.tet")),
    ("circuits", include_str!("circuits.tet")),
    ("compare", include_str!("compare.tet")),
    ("confine", include_str!("confine.tet")),
    ("dividers", include_str!("dividers.tet")),
    ("division", include_str!("division.tet")),
    ("exponential", include_str!("exponential.tet")),
    ("goldschmidt", include_str!("goldschmidt.tet")),
    ("index", include_str!("index.tet")),
    ("insertion", include_str!("insertion.tet")),
    ("logarithm", include_str!("logarithm.tet")),
    ("logistic", include_str!("logistic.tet")),
    ("lookups", include_str!("lookups.tet")),
    ("multipliers", include_str!("multipliers.tet")),
    ("networks", include_str!("networks.tet")),
    ("nn", include_str!("nn.tet")),
    ("nn_activations", include_str!("nn_activations.tet")),
    ("nn_conv", include_str!("nn_conv.tet")),
    ("nn_pool", include_str!("nn_pool.tet")),
    ("nn_training", include_str!("nn_training.tet")),
    ("nn_windows", include_str!("nn_windows.tet")),
    ("normalise", include_str!("normalise.tet")),
    ("ordering", include_str!("ordering.tet")),
    ("polynomials", include_str!("polynomials.tet")),
    ("prelude", include_str!("prelude.tet")),
    ("radix", include_str!("radix.tet")),
    ("random", include_str!("random.tet")),
    ("reduce", include_str!("reduce.tet")),
    ("roots", include_str!("roots.tet")),
    ("rows", include_str!("rows.tet")),
    ("scaled", include_str!("scaled.tet")),
    ("series", include_str!("series.tet")),
    ("shifters", include_str!("shifters.tet")),
    ("sorting", include_str!("sorting.tet")),
    ("split", include_str!("split.tet")),
    ("statistics", include_str!("statistics.tet")),
    ("tensor", include_str!("tensor.tet")),
    ("wide", include_str!("wide.tet")),
    ("wires", include_str!("wires.tet")),
];
