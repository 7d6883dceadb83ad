//! The operators that can be imported. docs/machine-learning.md lists them for users.

mod activations;
mod classical;
mod constants;
mod elementwise;
mod indexing;
mod layers;
mod reductions;
mod shapes;
mod windows;

use super::call::{Call, Outcome};
use super::proto::{Node, shown};
use super::{Refusal, ensure};
pub use layers::normalisation_factors;

pub struct Operator {
    pub name: &'static str,
    /// What the names of its results start with.
    pub stem: &'static str,
    /// All that it reads, or knows to have no effect, between spaces. Any other is refused.
    pub attributes: &'static str,
    pub translate: fn(&mut Call) -> Outcome,
}

const fn operator(
    name: &'static str,
    stem: &'static str,
    attributes: &'static str,
    translate: fn(&mut Call) -> Outcome,
) -> Operator {
    Operator { name, stem, attributes, translate }
}

const STANDARD: [&[Operator]; 8] = [
    activations::ALL,
    constants::ALL,
    elementwise::ALL,
    indexing::ALL,
    layers::ALL,
    reductions::ALL,
    shapes::ALL,
    windows::ALL,
];

#[cfg(test)]
pub fn all() -> impl Iterator<Item = &'static Operator> {
    STANDARD.into_iter().flatten().chain(classical::ALL)
}

pub fn find(node: &Node) -> Result<&'static Operator, Refusal> {
    let tables: &[&[Operator]] = match &node.domain[..] {
        _ if node.is_standard() => &STANDARD,
        b"ai.onnx.ml" => &[classical::ALL],
        _ => &[],
    };
    let operator = tables.iter().copied().flatten().find(|it| it.name.as_bytes() == node.operator);
    let operator = operator.ok_or("this operator is not supported")?;
    for attribute in &node.attributes {
        let is_known = operator.attributes.split(' ').any(|name| name.as_bytes() == attribute.name);
        ensure!(is_known, "the attribute `{}` is not supported", shown(&attribute.name));
    }
    Ok(operator)
}
