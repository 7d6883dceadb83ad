//! Turns text into the tokens that the grammar reads.
//!
//! Beyond what `logos` does, it matches brackets, decides from their neighbours which names are
//! keywords, and ends a statement that is just a world block.

use logos::Logos;

use super::token::Token;
use super::{MAX_BRACKETS, MAX_TOKEN};
use crate::diagnostic::Fault;
use crate::ir::Span;

pub type Spanned<'s> = (u32, Token<'s>, u32);

struct Bracket<'s> {
    closer: Token<'s>,
    span: Span,
    /// Whether it opens a world block at the start of a statement.
    world_statement: bool,
}

pub struct Lexer<'s> {
    file: u32,
    text: &'s str,
    raw: std::iter::Peekable<logos::SpannedIter<'s, Token<'s>>>,
    /// The last two tokens given out, the later one first.
    previous: [Token<'s>; 2],
    open: Vec<Bracket<'s>>,
    inserted: Option<Spanned<'s>>,
}

impl<'s> Lexer<'s> {
    pub fn new(file: u32, text: &'s str) -> Lexer<'s> {
        let raw = Token::lexer(text).spanned().peekable();
        Lexer { file, text, raw, previous: [Token::Semicolon; 2], open: vec![], inserted: None }
    }

    /// Moves to the start of the next top-level statement, and tells whether it got there.
    pub fn skip_statement(&mut self) -> Result<bool, Box<Fault>> {
        use Token::*;
        loop {
            let starts = matches!(
                self.peek(),
                Some(
                    Const
                        | Fn
                        | For
                        | If
                        | Let
                        | Pub
                        | Use
                        | While
                        | Name("circuit" | "input" | "output" | "test")
                )
            );
            if self.open.is_empty()
                && (self.previous[0] == Semicolon || self.previous[0] == CloseCurly && starts)
            {
                return Ok(true);
            }
            if self.next().transpose()?.is_none() {
                return Ok(false);
            }
        }
    }

    fn peek(&mut self) -> Option<Token<'s>> {
        self.raw.peek().and_then(|(token, _)| token.ok())
    }

    fn name_or_keyword(&mut self, name: &'s str) -> Token<'s> {
        use Token::*;
        let before_name = matches!(self.peek(), Some(Name(_)));
        let starts = ends_statement(self.previous[0]) || self.previous[0] == Pub;
        let follows_operand = ends_operand(self.previous[0]);
        let at_step = matches!(self.peek(), Some(Name(_) | Number(_) | Minus | OpenRound))
            && (self.previous[0] == Until || follows_operand && !starts);
        match name {
            "input" if starts && before_name => Input,
            "output" if starts && before_name => Output,
            "circuit" if starts && before_name => Circuit,
            "test" if starts && before_name => Test,
            "from" if follows_operand && (before_name || !starts) => From,
            "to" if follows_operand && (before_name || !starts) => To,
            "by" if at_step => By,
            _ => Name(name),
        }
    }

    fn open(&mut self, closer: Token<'s>, span: Span) -> Result<(), Box<Fault>> {
        if self.open.len() == MAX_BRACKETS {
            return Err(Fault::new("brackets nest too deeply", span, "one too many")
                .explain(format!("The limit is {MAX_BRACKETS} levels."))
                .hint("Name the inner parts with `let`."));
        }
        let world_statement =
            matches!(self.previous, [Token::World(_), before] if ends_statement(before));
        self.open.push(Bracket { closer, span, world_statement });
        Ok(())
    }

    fn close(&mut self, closer: Token<'s>, span: Span) -> Result<(), Box<Fault>> {
        use Token::*;
        let Some(bracket) = self.open.pop() else {
            return Err(Fault::new("unmatched bracket", span, "this closes nothing")
                .hint("Remove it, or add the opening bracket."));
        };
        if bracket.closer != closer {
            return Err(Fault::new("mismatched brackets", span, "this is of another kind")
                .also(bracket.span, "this is still open")
                .hint("Close the inner bracket first."));
        }
        let goes_on = matches!(
            self.peek(),
            Some(Operator(_) | Minus | Star | Bar | Bars | Less | Greater | As | Field(_))
                | Some(Member(_) | OpenSquare | Semicolon | CloseCurly)
        );
        if bracket.world_statement && !goes_on {
            self.inserted = Some((span.end, Semicolon, span.end));
        }
        Ok(())
    }

    fn stray(&self, span: Span) -> Box<Fault> {
        let found = self.text[span.start as usize..].chars().next().unwrap_or_default();
        let span = Span { end: span.start + found.len_utf8() as u32, ..span };
        if found == '"' {
            return Fault::new("unfinished text", span, "it starts here")
                .hint("End it with `\"` on the same line.");
        }
        let hint = match found {
            '#' => "Comments start with `//`.",
            '~' => "`!` flips bits.",
            '\'' => "Text stands between double quotes.",
            '.' => "A `fix` has digits on both sides of its point, and `x.f()` no space after it.",
            '\0' | '\u{fffd}' => "Save the file as UTF-8.",
            _ => {
                "Outside comments and text, a program is written in ASCII letters, digits and operators."
            }
        };
        let title = format!("unexpected character `{}`", found.escape_debug());
        Fault::new(title, span, "not part of the language").hint(hint)
    }

    fn token(&mut self, raw: Result<Token<'s>, ()>, span: Span) -> Result<Token<'s>, Box<Fault>> {
        use Token::*;
        let token = raw.map_err(|()| self.stray(span))?;
        if span.end - span.start > MAX_TOKEN {
            return Err(Fault::new("name, number or text too long", span, "this one")
                .hint(format!("Keep it within {MAX_TOKEN} bytes.")));
        }
        match token {
            Name(name) => return Ok(self.name_or_keyword(name)),
            OpenRound => self.open(CloseRound, span)?,
            OpenSquare => self.open(CloseSquare, span)?,
            OpenCurly => self.open(CloseCurly, span)?,
            CloseRound | CloseSquare | CloseCurly => self.close(token, span)?,
            OpenComment => {
                return Err(Fault::new("unfinished comment", span, "it starts here")
                    .hint("End it with `*/`."));
            }
            _ => {}
        }
        Ok(token)
    }
}

fn ends_statement(token: Token) -> bool {
    matches!(token, Token::Semicolon | Token::OpenCurly | Token::CloseCurly)
}

fn ends_operand(token: Token) -> bool {
    use Token::*;
    matches!(token, Name(_) | Number(_) | Text(_) | Field(_) | Member(_) | Bit(_))
        || matches!(token, CloseRound | CloseSquare | CloseCurly)
}

impl<'s> Iterator for Lexer<'s> {
    type Item = Result<Spanned<'s>, Box<Fault>>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = match self.inserted.take() {
            Some(inserted) => Ok(inserted),
            None => {
                let Some((raw, range)) = self.raw.next() else {
                    let span = self.open.pop()?.span;
                    return Some(Err(Fault::new("unclosed bracket", span, "this is never closed")
                        .hint("Add the closing bracket.")));
                };
                let span =
                    Span { file: self.file, start: range.start as u32, end: range.end as u32 };
                self.token(raw, span).map(|token| (span.start, token, span.end))
            }
        };
        if let Ok((_, token, _)) = next {
            self.previous = [token, self.previous[0]];
        }
        Some(next)
    }
}
