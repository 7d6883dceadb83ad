//! The syntax tree.

use crate::ir::{Span, World};

#[derive(Clone, Debug)]
pub struct Name {
    pub text: Box<str>,
    pub span: Span,
}

#[derive(Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
    /// The height of the tree from here down, which the parser bounds.
    pub height: u32,
}

#[derive(Debug)]
pub enum ExprKind {
    /// Wider than an `int`, so that the sign can come later.
    Int(i128),
    Fix(f64),
    Bit(bool),
    Text(Box<str>),
    Path(Vec<Name>),
    Tuple(Vec<Expr>),
    Array(Vec<Expr>),
    /// `[value; count]`
    Repeat(Box<Expr>, Box<Expr>),
    Negate(Box<Expr>),
    Not(Box<Expr>),
    Binary(Operator, Box<Expr>, Box<Expr>),
    Cast(Box<Expr>, Name),
    Field(Box<Expr>, usize),
    /// `row.column`
    Member(Box<Expr>, Name),
    Index(Box<Expr>, Vec<Subscript>),
    Call(Box<Expr>, Vec<Argument>),
    Closure(Box<Function>),
    Block(Block),
    World(World, Box<Expr>),
    If(Box<Expr>, Box<Expr>, Option<Box<Expr>>),
    For(Box<For>),
    While(Box<Expr>, Box<Expr>),
    Break,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Sub,
    Mul,
    Div,
    Rem,
    MatMul,
    Shl,
    Shr,
    And,
    Xor,
    Or,
    Equal,
    NotEqual,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
    AndThen,
    OrElse,
}

impl Operator {
    pub const COMPARISON: u8 = 3;

    /// A higher level binds tighter.
    pub fn level(self) -> u8 {
        use Operator::*;
        match self {
            Mul | Div | Rem | MatMul => 9,
            Add | Sub => 8,
            Shl | Shr => 7,
            And => 6,
            Xor => 5,
            Or => 4,
            Equal | NotEqual | Less | LessEqual | Greater | GreaterEqual => Self::COMPARISON,
            AndThen => 2,
            OrElse => 1,
        }
    }

    pub fn symbol(self) -> &'static str {
        use Operator::*;
        match self {
            Add => "+",
            Sub => "-",
            Mul => "*",
            Div => "/",
            Rem => "%",
            MatMul => "@",
            Shl => "<<",
            Shr => ">>",
            And => "&",
            Xor => "^",
            Or => "|",
            Equal => "==",
            NotEqual => "!=",
            Less => "<",
            LessEqual => "<=",
            Greater => ">",
            GreaterEqual => ">=",
            AndThen => "&&",
            OrElse => "||",
        }
    }
}

#[derive(Debug)]
pub struct Range {
    pub start: Option<Expr>,
    pub end: Option<Expr>,
    pub inclusive: bool,
    pub step: Option<Expr>,
    pub span: Span,
}

/// What stands between the brackets of an index, for one axis, or after the `in` of a loop.
#[derive(Debug)]
pub enum Subscript {
    At(Expr),
    Range(Box<Range>),
    Ellipsis(Span),
}

#[derive(Debug)]
pub struct For {
    pub pattern: Pattern,
    pub over: Subscript,
    pub body: Expr,
    /// From `for` up to the body.
    pub header: Span,
}

#[derive(Debug)]
pub struct Argument {
    pub name: Option<Name>,
    pub value: Expr,
}

#[derive(Debug)]
pub struct Block {
    pub statements: Vec<Statement>,
    pub value: Option<Box<Expr>>,
}

#[derive(Debug)]
pub enum Pattern {
    Name { name: Name, mutable: bool },
    Tuple(Vec<Pattern>, Span),
}

#[derive(Debug)]
pub struct Type {
    pub kind: TypeKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum TypeKind {
    Tensor(Name, Vec<Subscript>),
    Tuple(Vec<Type>),
}

#[derive(Debug)]
pub struct Parameter {
    pub pattern: Pattern,
    pub ty: Option<Type>,
    pub default: Option<Expr>,
    /// `...name`, which takes all the arguments that are named or left over.
    pub is_rest: bool,
}

/// A function or a closure.
#[derive(Debug)]
pub struct Function {
    pub name: Name,
    pub sizes: Vec<Name>,
    pub parameters: Vec<Parameter>,
    pub result: Option<Type>,
    pub body: Expr,
}

#[derive(Debug)]
pub struct Const {
    pub name: Name,
    pub ty: Option<Type>,
    /// Without one it is an open size, which an option gives.
    pub value: Option<Expr>,
}

/// One name, or with no `name` every public name, that a `use` brings in.
#[derive(Debug)]
pub struct Import {
    pub path: Vec<Name>,
    pub name: Option<Name>,
}

#[derive(Debug)]
pub struct Input {
    pub name: Name,
    pub ty: Type,
    pub range: Option<Box<Range>>,
    /// Whether only the dealer checks the range.
    pub unchecked: bool,
    /// Only a table has any.
    pub columns: Option<Vec<TableItem>>,
    pub from: Name,
}

/// What stands between the braces of a table.
#[derive(Debug)]
pub enum TableItem {
    Column(Box<Column>),
    /// `unique(a, b)`
    Constraint(Name, Vec<Name>),
}

/// `spend: optional decimal(2) in 0..=100`
#[derive(Debug)]
pub struct Column {
    pub name: Name,
    pub modifier: Option<Name>,
    pub kind: Name,
    pub arguments: Vec<Expr>,
    pub range: Option<Box<Range>>,
}

#[derive(Debug)]
pub struct Output {
    pub name: Name,
    pub value: Expr,
    pub to: Vec<Name>,
}

#[derive(Debug)]
pub struct Statement {
    pub kind: StatementKind,
    pub public: bool,
    pub span: Span,
}

#[derive(Debug)]
pub enum StatementKind {
    Let(Pattern, Option<Box<Type>>, Expr),
    Assign(Expr, Option<Operator>, Expr),
    /// An expression, and whether a `;` follows it.
    Expr(Expr, bool),
    Empty,
    Const(Box<Const>),
    Function(Box<Function>),
    Use(Vec<Import>),
    Circuit(Name, Name),
    Test(Name, Expr),
    Input(Box<Input>),
    Output(Box<Output>),
}
