//! The standard library's source text, built into the compiler.

/// Each module's name and source.
pub const MODULES: &[(&str, &str)] = &[
    ("activation", include_str!("activation.tet")),
    ("adders", include_str!("adders.tet")),
    ("circuits", include_str!("circuits.tet")),
    ("compare", include_str!("compare.tet")),
    ("dividers", include_str!("dividers.tet")),
    ("division", include_str!("division.tet")),
    ("index", include_str!("index.tet")),
    ("multipliers", include_str!("multipliers.tet")),
    ("prelude", include_str!("prelude.tet")),
    ("reduce", include_str!("reduce.tet")),
    ("shifters", include_str!("shifters.tet")),
    ("sorting", include_str!("sorting.tet")),
    ("split", include_str!("split.tet")),
    ("statistics", include_str!("statistics.tet")),
    ("tensor", include_str!("tensor.tet")),
    ("wires", include_str!("wires.tet")),
];
