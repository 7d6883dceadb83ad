//! `--explain`: what each line of the source costs, and what else was considered.

use tetrad_compiler::diagnostic::Sources;
use tetrad_compiler::{Alternative, SpanCost};

use super::{bytes, columns};
use crate::failure::count;

const LONGEST_SNIPPET: usize = 36;

pub const HEADINGS: [&str; 7] =
    ["line", "expression", "world and method", "rounds", "pre", "online", "runner-up"];
pub const IS_NUMERIC: [bool; 7] = [false, false, false, true, true, true, false];

pub fn explain(costs: &[SpanCost], sources: &Sources) -> String {
    if costs.is_empty() {
        return "Nothing is sent between input and output.".to_owned();
    }
    let rows = costs.iter().map(|cost| row(cost, sources));
    columns(&Vec::from_iter([HEADINGS.map(str::to_owned)].into_iter().chain(rows)), IS_NUMERIC)
}

pub fn row(cost: &SpanCost, sources: &Sources) -> [String; 7] {
    let place = sources.location(cost.span);
    let words: Vec<_> =
        sources.snippet(cost.span).split_whitespace().take(LONGEST_SNIPPET).collect();
    let mut snippet = words.join(" ").replace(char::is_control, "?");
    if let Some((cut, _)) = snippet.char_indices().nth(LONGEST_SNIPPET) {
        snippet.replace_range(cut.., "...");
    }
    [
        match cost.span.file {
            0 => place.line.to_string(),
            _ => format!("{}:{}", place.file, place.line),
        },
        snippet,
        cost.method.clone(),
        cost.rounds.to_string(),
        bytes(cost.pre_bytes),
        bytes(cost.online_bytes),
        cost.runner_up.as_ref().map(alternative).unwrap_or_default(),
    ]
}

fn alternative(other: &Alternative) -> String {
    let Alternative { method, rounds, pre_bytes, online_bytes, .. } = other;
    let rounds = count(*rounds as usize, "round");
    format!("{method}: {rounds}, {} pre, {} online", bytes(*pre_bytes), bytes(*online_bytes))
}
