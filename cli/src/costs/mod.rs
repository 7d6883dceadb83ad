//! Costs for people: the summary, `--explain` and `--report`.

mod explain;
mod report;

use std::fmt::Write;

use tetrad_compiler::Cost;
use tetrad_compiler::ir::World;

pub use explain::explain;
pub use report::Report;

pub fn summary(cost: &Cost) -> String {
    let mut rows = vec![["phase", "traffic", "rounds", "time"].map(str::to_owned)];
    rows.extend(phase_rows(cost));
    let table = columns(&rows, [false, true, true, true]);
    match cost.upper_bounds {
        true => {
            table + "\nThese are upper bounds: a `break` skips the online part of the later steps."
        }
        false => table,
    }
}

/// Each phase's name, traffic, rounds and time, and then their totals.
fn phase_rows(cost: &Cost) -> Vec<[String; 4]> {
    let phases =
        cost.phases().map(|(name, phase)| (name, phase.bytes, phase.rounds, phase.seconds));
    let rounds = phases.iter().fold(0, |sum: u64, phase| sum.saturating_add(phase.2));
    let total = (
        if cost.upper_bounds { "at most" } else { "total" },
        cost.bytes(),
        rounds,
        phases.iter().map(|phase| phase.3).sum(),
    );
    let row = |(name, traffic, rounds, time): (&str, u64, u64, f64)| {
        [name.to_owned(), bytes(traffic), rounds.to_string(), seconds(time)]
    };
    phases.into_iter().chain([total]).map(row).collect()
}

/// Lines of text, aligned to the left or the right in each column.
fn columns<const N: usize>(rows: &[[String; N]], to_the_right: [bool; N]) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: [usize; N] = std::array::from_fn(|column| width(column).unwrap_or(0));
    let line = |row: &[String; N]| {
        let mut line = String::new();
        for ((cell, width), right) in row.iter().zip(widths).zip(to_the_right) {
            let _ = if right {
                write!(line, "  {cell:>width$}")
            } else {
                write!(line, "  {cell:width$}")
            };
        }
        line.trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// In powers of ten, to three digits.
fn bytes(bytes: u64) -> String {
    if bytes < 1000 {
        return format!("{bytes} B");
    }
    scaled(bytes as f64 / 1e3, &["kB", "MB", "GB", "TB", "PB", "EB"])
}

fn seconds(seconds: f64) -> String {
    if seconds == 0.0 { "0 s".to_owned() } else { scaled(seconds * 1e6, &["µs", "ms", "s"]) }
}

/// Each unit is a thousand of the one before.
fn scaled(size: f64, units: &[&str]) -> String {
    if size >= 999.5 && units.len() > 1 {
        return scaled(size / 1e3, &units[1..]);
    }
    let decimals = usize::from(size < 9.995) + usize::from(size < 99.95);
    format!("{size:.decimals$} {}", units[0])
}

fn world_name(world: World) -> &'static str {
    match world {
        World::Any | World::Arith => "arith",
        World::Bool => "bool",
        World::Garbled => "garbled",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_keep_three_digits() {
        let sizes = [0, 999, 1000, 12_345, 999_499, 999_500, u64::MAX].map(bytes);
        assert_eq!(sizes, ["0 B", "999 B", "1.00 kB", "12.3 kB", "999 kB", "1.00 MB", "18.4 EB"]);
        assert_eq!([5e-5, 0.25, 4000.0].map(seconds), ["50.0 µs", "250 ms", "4000 s"]);
    }
}
