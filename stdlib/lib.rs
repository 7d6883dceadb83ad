//! The standard library's source text, built into the compiler.

/// Each module's name and source.
pub const MODULES: &[(&str, &str)] = &[];
