//! Says in plain words what the parser could not read.

use super::build::ParseError;
use super::token::Token;
use crate::diagnostic::Fault;
use crate::ir::Span;

pub fn describe(file: u32, text: &str, error: ParseError) -> Box<Fault> {
    let end_of_file = text.trim_end().len() as u32;
    let (token, start, end, expected) = match error {
        ParseError::User { error } => return error,
        ParseError::UnrecognizedToken { token: (start, token, end), expected } => {
            (Some(token), start, end, expected)
        }
        ParseError::ExtraToken { token: (start, token, end) } => (Some(token), start, end, vec![]),
        ParseError::UnrecognizedEof { expected, .. } => (None, end_of_file, end_of_file, expected),
        ParseError::InvalidToken { location } => (None, location, location, vec![]),
    };
    let expected: Vec<&str> = expected.iter().map(|name| name.trim_matches('"')).collect();
    let span = Span { file, start, end };
    let (before, found) = (&text[..start as usize], &text[start as usize..end as usize]);
    let on_new_line = token.is_none() || before[before.trim_end().len()..].contains('\n');

    if token == Some(Token::Jump) {
        return Fault::new(format!("there is no `{found}`"), span, "not in this language")
            .explain(
                "A program takes the same steps whatever its secrets are.",
            )
            .hint("A function's value is its last expression. Use `if` and `else` to choose, and `break` to leave a `for`.");
    }
    if on_new_line && expected.contains(&";") && !expected.contains(&"let") {
        let label = if token.is_none() { "expected `;` here" } else { "expected `;` before this" };
        return Fault::new("missing `;`", span, label).hint("End each statement with `;`.");
    }
    let title = match token {
        None => "unexpected end of file".to_owned(),
        Some(_) if found.is_empty() => "unexpected end of statement".to_owned(),
        Some(_) => format!("unexpected `{}`", &found[..found.floor_char_boundary(40)]),
    };
    Fault::new(title, span, format!("expected {}", summary(&expected))).hint(hint(
        token,
        before.trim_end(),
        &expected,
    ))
}

fn hint(token: Option<Token>, before: &str, expected: &[&str]) -> &'static str {
    let statement = before.rsplit([';', '{', '}', '\n']).next().unwrap_or_default().trim_start();
    match token {
        Some(Token::Name("and" | "or")) => "Join conditions with `&&` or `||`.",
        Some(Token::Equals) if before.contains('|') && expected.contains(&")") => {
            "Compare with `==`."
        }
        _ if expected.contains(&"from") => "An input reads `input x: fix[3] from p1;`.",
        _ if expected.contains(&"to") || statement.starts_with("output ") => {
            "An output reads `output y = x + 1 to p1;`."
        }
        Some(Token::World(_)) if expected.contains(&"name") => {
            "`arith`, `bool` and `garbled` name worlds. The type of true and false is `bit`."
        }
        _ if statement.starts_with("input ") => "An input reads `input x: fix[3] from p1;`.",
        Some(Token::Field(_)) => "Write a digit before the point, as in `0.5`.",
        Some(Token::Star) if before.ends_with('*') => "There is no `**`: multiply, as in `x * x`.",
        Some(Token::Colon) if expected.contains(&"..") => "A slice reads `x[a..b]` or `x[.., j]`.",
        Some(Token::Equals) if expected.contains(&"{") => "Compare with `==`.",
        Some(Token::Until | Token::Through) => {
            "A range stands only in an index, a `for` or an input."
        }
        _ if before.ends_with('}') && expected.contains(&"let") => {
            "An `if` or a block at the start of a statement ends at its brace. Put it in parentheses to go on."
        }
        _ => "The grammar is in lang-spec/syntax.md.",
    }
}

/// Names whole classes of tokens, where the parser lists each one.
fn summary(expected: &[&str]) -> String {
    if expected.contains(&"let") {
        return "a statement".to_owned();
    }
    const STARTS: [&str; 16] = [
        "break", "name", "number", "text", "bit", "world", "if", "for", "while", "-", "!", "|",
        "||", "(", "[", "{",
    ];
    const GOES_ON: [&str; 14] = [
        "operator", "update", "field", "member", "as", "-", "*", "|", "||", "<", ">", "(", "[",
        "::",
    ];
    let (class, members): (_, &[&str]) = match () {
        () if expected.contains(&"number") => (Some("an expression"), &STARTS),
        () if expected.contains(&"operator") => (Some("an operator"), &GOES_ON),
        () => (None, &[]),
    };
    let others = expected.iter().filter(|name| !members.contains(name)).map(|&name| match name {
        "name" => "a name".to_owned(),
        "text" => "a file name in quotes".to_owned(),
        _ => format!("`{name}`"),
    });
    let mut all: Vec<String> = others.chain(class.map(str::to_owned)).collect();
    match all.pop() {
        None => "nothing more".to_owned(),
        Some(last) if all.is_empty() => last,
        Some(last) => format!("{} or {last}", all.join(", ")),
    }
}
