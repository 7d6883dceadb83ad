//! The tokens.

use logos::Logos;

use super::ast::Operator;
use crate::ir::World;

#[derive(Logos, Clone, Copy, Debug, PartialEq)]
#[logos(skip r"[ \t\r\n\f]+")]
#[logos(skip(r"//[^\r\n]*", allow_greedy = true))]
pub enum Token<'s> {
    #[regex("[A-Za-z_][A-Za-z0-9_]*")]
    Name(&'s str),
    /// Takes in any letters that follow, so that `12ab` is one bad number.
    #[regex(r"[0-9][0-9A-Za-z_]*")]
    #[regex(r"[0-9][0-9_]*\.[0-9][0-9A-Za-z_]*")]
    #[regex(r"[0-9][0-9_]*(\.[0-9][0-9_]*)?[eE][+-][0-9][0-9A-Za-z_]*")]
    Number(&'s str),
    #[regex(r#""([^"\\\n]|\\[^\n])*""#)]
    Text(&'s str),
    #[regex(r"\.[0-9]+", |lexer| lexer.slice()[1..].parse().ok())]
    Field(usize),
    #[regex(r"\.[A-Za-z_][A-Za-z0-9_]*", |lexer| &lexer.slice()[1..])]
    Member(&'s str),
    #[token("true", |_| true)]
    #[token("false", |_| false)]
    Bit(bool),
    #[token("arith", |_| World::Arith)]
    #[token("bool", |_| World::Bool)]
    #[token("garbled", |_| World::Garbled)]
    World(World),

    /// The binary operators that have no other use.
    #[token("+", |_| Operator::Add)]
    #[token("/", |_| Operator::Div)]
    #[token("%", |_| Operator::Rem)]
    #[token("@", |_| Operator::MatMul)]
    #[token("<<", |_| Operator::Shl)]
    #[token(">>", |_| Operator::Shr)]
    #[token("&", |_| Operator::And)]
    #[token("^", |_| Operator::Xor)]
    #[token("==", |_| Operator::Equal)]
    #[token("!=", |_| Operator::NotEqual)]
    #[token("<=", |_| Operator::LessEqual)]
    #[token(">=", |_| Operator::GreaterEqual)]
    #[token("&&", |_| Operator::AndThen)]
    Operator(Operator),
    #[token("+=", |_| Operator::Add)]
    #[token("-=", |_| Operator::Sub)]
    #[token("*=", |_| Operator::Mul)]
    #[token("/=", |_| Operator::Div)]
    #[token("%=", |_| Operator::Rem)]
    #[token("@=", |_| Operator::MatMul)]
    #[token("<<=", |_| Operator::Shl)]
    #[token(">>=", |_| Operator::Shr)]
    #[token("&=", |_| Operator::And)]
    #[token("^=", |_| Operator::Xor)]
    #[token("|=", |_| Operator::Or)]
    Update(Operator),

    #[token("as")]
    As,
    #[token("const")]
    Const,
    #[token("else")]
    Else,
    #[token("fn")]
    Fn,
    #[token("for")]
    For,
    #[token("if")]
    If,
    #[token("in")]
    In,
    #[token("let")]
    Let,
    #[token("mut")]
    Mut,
    #[token("pub")]
    Pub,
    #[token("use")]
    Use,
    #[token("while")]
    While,
    #[token("break")]
    Break,
    #[token("continue")]
    #[token("return")]
    Jump,

    // Names that the lexer turns into keywords where only a keyword can stand.
    By,
    Circuit,
    From,
    Input,
    Output,
    Test,
    To,

    #[token("-")]
    Minus,
    #[token("*")]
    Star,
    #[token("!")]
    Bang,
    #[token("|")]
    Bar,
    #[token("||")]
    Bars,
    #[token("<")]
    Less,
    #[token(">")]
    Greater,
    #[token("=")]
    Equals,
    #[token("->")]
    Arrow,
    #[token(",")]
    Comma,
    #[token(";")]
    Semicolon,
    #[token(":")]
    Colon,
    #[token("::")]
    Colons,
    #[token("..")]
    Until,
    #[token("..=")]
    Through,
    #[token("...")]
    Ellipsis,
    #[token("(")]
    OpenRound,
    #[token(")")]
    CloseRound,
    #[token("[")]
    OpenSquare,
    #[token("]")]
    CloseSquare,
    #[token("{")]
    OpenCurly,
    #[token("}")]
    CloseCurly,
    /// Stands only for a comment that never ends.
    #[token("/*", block_comment)]
    OpenComment,
}

fn block_comment<'s>(lexer: &mut logos::Lexer<'s, Token<'s>>) -> logos::Filter<()> {
    match lexer.remainder().find("*/") {
        Some(length) => {
            lexer.bump(length + 2);
            logos::Filter::Skip
        }
        None => logos::Filter::Emit(()),
    }
}
