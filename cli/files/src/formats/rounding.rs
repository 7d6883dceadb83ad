//! Notices columns that are too small for the fractional bits of a `fix`.

use tetrad_bytecode::Element;

use super::target::Target;
use crate::error::Warning;

/// The share of a column's largest value that may be rounded away in silence.
const TOLERATED: f32 = 0.01;
/// Rounding takes at most half a unit, so a column with a value of this many units is safe.
const SAFE: f32 = 0.5 / TOLERATED;
const MOST_NAMED: usize = 5;

/// In units of the last place.
#[derive(Clone, Copy, Default)]
struct Column {
    largest: f32,
    worst_error: f32,
}

pub struct Rounding {
    frac_bits: u32,
    columns: Vec<Column>,
    /// How many columns are not yet safe.
    in_doubt: usize,
}

impl Rounding {
    /// For data without columns of its own, which gets those of the declared last axis.
    pub fn new(target: &Target) -> Rounding {
        let columns = if let [_, .., last] = target.spec.shape[..] { last } else { 1 };
        Rounding::with_columns(columns, target)
    }

    pub fn with_columns(columns: usize, target: &Target) -> Rounding {
        let in_doubt = if target.spec.element == Element::Fix { columns } else { 0 };
        let columns = vec![Column::default(); in_doubt];
        Rounding { frac_bits: target.encoder.frac_bits(), columns, in_doubt }
    }

    /// Whether further values can change nothing, as is usual after the first rows.
    pub fn is_settled(&self) -> bool {
        self.in_doubt == 0
    }

    /// Takes in the element at this row-major position. `value` is called only if it matters.
    #[inline]
    pub fn observe(&mut self, position: usize, value: impl FnOnce() -> f64) {
        if self.is_settled() {
            return;
        }
        let column = position % self.columns.len();
        let column = &mut self.columns[column];
        if column.largest >= SAFE {
            return;
        }
        let size = value().abs() * f64::from(1u32 << self.frac_bits);
        if size > 0.0 {
            let size = (size as f32).max(f32::MIN_POSITIVE);
            column.largest = column.largest.max(size);
            column.worst_error = column.worst_error.max((size - size.round()).abs());
            self.in_doubt -= usize::from(column.largest >= SAFE);
        }
    }

    /// Says nothing of the values but that they are small. `name` may name a column, from 0.
    pub fn warning(&self, name: impl Fn(usize) -> Option<String>) -> Option<Warning> {
        let is_coarse = |it: &Column| it.largest < SAFE && it.worst_error > TOLERATED * it.largest;
        let mut coarse = (0..self.columns.len()).filter(|&at| is_coarse(&self.columns[at]));
        let numbered = |at| (self.columns.len() > 1).then(|| format!("column {}", at + 1));
        let named = coarse.by_ref().take(MOST_NAMED).map(|at| name(at).or_else(|| numbered(at)));
        let (named, more): (Vec<_>, _) = (named.collect(), coarse.count());
        let of = match (&named[..], more) {
            ([], _) => return None,
            ([None], _) => String::new(),
            ([Some(name)], _) => format!(" in {name}"),
            (_, more) => {
                let named: Vec<_> = named.into_iter().flatten().collect();
                let more = if more > 0 { format!(" and {more} more") } else { String::new() };
                format!(" in each of {}{more}", named.join(", "))
            }
        };
        let bits = self.frac_bits;
        Some(
            Warning::new(format!(
                "rounding to {bits} fractional bits loses more than 1% of the largest value{of}"
            ))
            .hint("scale the data up, as by a smaller unit, or compile with more `--frac-bits`"),
        )
    }
}
