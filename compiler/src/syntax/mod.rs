//! Source text to syntax trees, and Bristol Fashion files to circuits. Knows nothing of types.

pub mod ast;
pub mod bristol;
mod build;
mod errors;
mod lexer;
mod token;
mod walk;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, clippy::panic, clippy::undocumented_unsafe_blocks, clippy::unwrap_used)]
    grammar,
    "/syntax/grammar.rs"
);

use lalrpop_util::ParseError;

use crate::diagnostic::{Fault, MAX_FAULTS};

/// How deeply brackets of all kinds may nest.
const MAX_BRACKETS: usize = 256;
/// How tall an expression's tree may be. With `MAX_BRACKETS`, it bounds every walk over a tree.
const MAX_HEIGHT: u32 = 2048;
/// How many bytes a name, a number or a text may have.
const MAX_TOKEN: u32 = 1024;
/// How many names the path of a `use` may have.
const MAX_PATH: usize = 8;

/// Some source text without its comments, and with one space wherever it had any gap.
pub fn compact(text: &str) -> String {
    use logos::Logos;
    let (mut words, mut end) = (String::new(), 0);
    for (_, span) in token::Token::lexer(text).spanned() {
        if span.start > end && end > 0 {
            words.push(' ');
        }
        words += &text[span.clone()];
        end = span.end;
    }
    words
}

/// Parses one file. After a fault it goes on from the next top-level statement, to find more.
pub fn parse(file: u32, text: &str) -> Result<Vec<ast::Statement>, Vec<Fault>> {
    let mut builder = build::Builder { file, faults: Vec::new() };
    let mut lexer = lexer::Lexer::new(file, text);
    while builder.faults.len() < MAX_FAULTS {
        match grammar::FileParser::new().parse(&mut builder, &mut lexer) {
            Ok(statements) if builder.faults.is_empty() => return Ok(statements),
            Ok(_) => break,
            Err(error) => {
                // After a bad character or bracket, nobody can tell where statements start.
                let lost = matches!(error, ParseError::User { .. });
                builder.faults.push(*errors::describe(file, text, error));
                let resumed = if lost { Ok(false) } else { lexer.skip_statement() };
                if !matches!(resumed, Ok(true)) {
                    builder.faults.extend(resumed.err().map(|fault| *fault));
                    break;
                }
            }
        }
    }
    Err(builder.faults)
}
