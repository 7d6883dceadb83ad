//! `="007"`, the one way in which CSV can tell a spreadsheet that a cell is text.

use crate::formats::date::month_of;

/// Excel takes no longer literal than 255 UTF-16 units.
const LONGEST: usize = 120;

/// Whether a spreadsheet might run this text, or take it for a number, a date or a truth value.
pub fn is_needed(text: &str) -> bool {
    const TRUTHS: [&str; 8] =
        ["true", "false", "wahr", "falsch", "vrai", "faux", "verdadero", "falso"];
    let lower = text.trim_end().to_lowercase();
    let (word, rest) =
        lower.split_at(lower.find(|it: char| !it.is_alphabetic()).unwrap_or(lower.len()));
    word.is_empty()
        || TRUTHS.contains(&&*lower)
        || month_of(word).is_ok() && rest.contains(|it: char| it.is_ascii_digit())
        || text.match_indices(may_separate).any(|(at, _)| starts_formula(&text[at + 1..]))
}

/// A spreadsheet that is set to another separator would start a cell here.
fn may_separate(character: char) -> bool {
    matches!(character, ',' | ';' | '\t' | '\r' | '\n')
}

fn starts_formula(text: &str) -> bool {
    text.trim_start_matches([' ', '"']).starts_with(['=', '+', '-', '@'])
}

pub fn wrap(text: &str) -> String {
    let (mut formula, mut length) = (String::from("=\""), 0);
    for (at, character) in text.char_indices() {
        formula.extend(std::iter::repeat_n(character, if character == '"' { 2 } else { 1 }));
        length += 1;
        if length == LONGEST || may_separate(character) && starts_formula(&text[at + 1..]) {
            formula.push_str("\"&\"");
            length = 0;
        }
    }
    formula + "\""
}

/// The text that a formula of nothing but literals gives.
pub fn unwrap(formula: &str) -> Option<String> {
    let (mut rest, mut text) = (formula.strip_prefix("=\"")?, String::new());
    loop {
        let (piece, after) = rest.split_once('"')?;
        text.push_str(piece);
        rest = match after.strip_prefix('"') {
            Some(after) => {
                text.push('"');
                after
            }
            None if after.is_empty() => return Some(text),
            None => after.strip_prefix("&\"")?,
        };
    }
}

/// Whether a cell is what people write at the start of a row of totals.
pub fn is_total(cell: &str) -> bool {
    let words = ["total", "totals", "grand total", "sum", "summe", "gesamt"];
    words.iter().any(|word| cell.trim_end_matches(':').eq_ignore_ascii_case(word))
}
