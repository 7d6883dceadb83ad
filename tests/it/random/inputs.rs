//! Inputs for random programs, drawn mostly from the edges of their ranges.

use tetrad_bytecode::{Element, InputSpec};

use super::dice::Dice;

pub fn draw(dice: &mut Dice, spec: &InputSpec, frac_bits: u32) -> Vec<i64> {
    // Large `fix` values soon overflow, which leaves nothing to check, so few inputs have them.
    let wild = dice.one_in(if spec.element == Element::Fix { 6 } else { 2 });
    (0..spec.elements()).map(|_| element(dice, spec, frac_bits, wild)).collect()
}

fn element(dice: &mut Dice, spec: &InputSpec, frac_bits: u32, wild: bool) -> i64 {
    let one = if spec.element == Element::Fix { 1 << frac_bits } else { 1 };
    let (low, high) = spec.range.unwrap_or(match spec.element {
        Element::Bit => (0, 1),
        Element::Int => (i64::MIN, i64::MAX),
        Element::Fix => (1 - (1 << 62), (1 << 62) - 1),
    });
    let word = match dice.below(if wild || spec.range.is_some() { 8 } else { 4 }) {
        _ if spec.element == Element::Bit => dice.between(0, 1),
        0 => dice.between(-1, 1),
        1 => dice.between(-4, 4) * one,
        2 | 3 => dice.between(-8 * one, 8 * one),
        4 => dice.pick(&[low, high]),
        5 => (dice.pick(&[-1_i64, 1]) << dice.below(63)) + dice.between(-1, 1),
        6 => dice.word() >> dice.below(64),
        _ => dice.between(low, high),
    };
    word.clamp(low, high)
}
