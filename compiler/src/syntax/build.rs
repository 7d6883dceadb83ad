//! The grammar's actions: literals, operator precedence, and the bound on nesting.

use super::ast::*;
use super::token::Token;
use super::{MAX_HEIGHT, MAX_PATH};
use crate::diagnostic::{Fault, MAX_FAULTS};
use crate::ir::Span;

pub type ParseError<'s> = lalrpop_util::ParseError<u32, Token<'s>, Box<Fault>>;
type Parsed<'s, T> = Result<T, ParseError<'s>>;

pub struct Builder {
    pub file: u32,

    /// Faults after which parsing went on.
    pub faults: Vec<Fault>,
}

impl Builder {
    pub fn span(&self, start: u32, end: u32) -> Span {
        Span { file: self.file, start, end }
    }

    #[expect(clippy::boxed_local, reason = "faults are built in boxes")]
    fn report(&mut self, fault: Box<Fault>) {
        if self.faults.len() < MAX_FAULTS {
            self.faults.push(*fault);
        }
    }

    pub fn statement(&self, start: u32, kind: StatementKind, public: bool, end: u32) -> Statement {
        Statement { kind, public, span: self.span(start, end) }
    }

    pub fn expr<'s>(&self, start: u32, kind: ExprKind, end: u32) -> Parsed<'s, Expr> {
        let (span, mut height) = (self.span(start, end), 1);
        kind.children(&mut |child| height = height.max(child.height + 1));
        if height > MAX_HEIGHT {
            return Err(Fault::new("expression nests too deeply", span, "this one")
                .explain(format!("The limit is {MAX_HEIGHT} levels, and each operator is one."))
                .hint("Name its parts with `let`, or put the terms in a tensor and use `sum`.")
                .into());
        }
        Ok(Expr { kind, span, height })
    }

    /// `x.f(y)` is `f(x, y)`.
    pub fn call<'s>(
        &self,
        start: u32,
        callee: Expr,
        mut arguments: Vec<Argument>,
        end: u32,
    ) -> Parsed<'s, Expr> {
        let callee = match callee.kind {
            ExprKind::Member(first, name) => {
                arguments.insert(0, Argument { name: None, value: *first });
                Expr { span: name.span, kind: ExprKind::Path(vec![name]), height: 1 }
            }
            _ => callee,
        };
        self.expr(start, ExprKind::Call(Box::new(callee), arguments), end)
    }

    pub fn negate<'s>(&self, start: u32, x: Expr, end: u32) -> Parsed<'s, Expr> {
        match x.kind {
            ExprKind::Int(value) if value > 0 => self.expr(start, ExprKind::Int(-value), end),
            _ => self.expr(start, ExprKind::Negate(Box::new(x)), end),
        }
    }

    /// Groups `first op x op y ..` by precedence, and from the left within a level.
    pub fn chain<'s>(&mut self, first: Expr, rest: Vec<(Operator, Expr)>) -> Parsed<'s, Expr> {
        let mut waiting: Vec<(Expr, Operator)> = Vec::new();
        let mut right = first;
        for (next, operand) in rest {
            while let Some((left, op)) = waiting.pop_if(|(_, op)| op.level() >= next.level()) {
                if op.level() == Operator::COMPARISON && next.level() == Operator::COMPARISON {
                    let span = self.span(left.span.start, operand.span.end);
                    self.report(
                        Fault::new("comparisons do not chain", span, "two in a row")
                            .hint("Join them with `&&`, as in `a < b && b < c`."),
                    );
                }
                right = self.binary(left, op, right)?;
            }
            waiting.push((right, next));
            right = operand;
        }
        waiting.into_iter().rev().try_fold(right, |right, (left, op)| self.binary(left, op, right))
    }

    fn binary<'s>(&self, left: Expr, op: Operator, right: Expr) -> Parsed<'s, Expr> {
        let (start, end) = (left.span.start, right.span.end);
        self.expr(start, ExprKind::Binary(op, Box::new(left), Box::new(right)), end)
    }

    /// The name after a range can only be `unchecked`, which is an ordinary name elsewhere.
    pub fn input(
        &mut self,
        name: Name,
        (ty, columns): (Type, Option<Vec<TableItem>>),
        range: Option<(Box<Range>, Option<Name>)>,
        from: Name,
    ) -> StatementKind {
        let (range, word) = range.map_or((None, None), |(range, word)| (Some(range), word));
        if let Some(word) = word.as_ref().filter(|word| &*word.text != "unchecked") {
            self.report(
                Fault::new("unexpected name", word.span, "expected `unchecked` or `from`")
                    .hint("An input with a range reads `input x: int[3] in 0..=9 from p1;`."),
            );
        }
        StatementKind::Input(Box::new(Input {
            name,
            ty,
            range,
            unchecked: word.is_some(),
            columns,
            from,
        }))
    }

    /// A range without an end.
    pub fn slice(
        &mut self,
        left: u32,
        start: Option<Expr>,
        inclusive: bool,
        step: Option<Expr>,
        right: u32,
    ) -> Subscript {
        let span = self.span(left, right);
        if inclusive {
            self.report(Fault::new("`..=` needs an end", span, "it has none").hint("Write `..`."));
        }
        Subscript::Range(Box::new(Range { start, end: None, inclusive, step, span }))
    }

    pub fn closure(
        &self,
        start: u32,
        parameters: Vec<Parameter>,
        end: u32,
        body: Expr,
    ) -> ExprKind {
        let name = Name { text: "closure".into(), span: self.span(start, end) };
        ExprKind::Closure(Box::new(Function {
            name,
            sizes: vec![],
            parameters,
            result: None,
            body,
        }))
    }

    /// `last` is a statement that lacks its `;`.
    pub fn block(mut statements: Vec<Statement>, last: Option<Statement>) -> ExprKind {
        let bare = last.is_some();
        statements.extend(last);
        let is_value = |statement: &mut Statement| matches!(statement.kind, StatementKind::Expr(_, ended) if bare || !ended);
        let value = statements.pop_if(is_value).and_then(|statement| match statement.kind {
            StatementKind::Expr(value, _) => Some(Box::new(value)),
            _ => None,
        });
        statements.shrink_to_fit();
        ExprKind::Block(Block { statements, value })
    }

    pub fn number(&mut self, start: u32, literal: &str, end: u32) -> ExprKind {
        number(&literal.replace('_', "")).unwrap_or_else(|| {
            self.report(
                Fault::new("malformed number", self.span(start, end), "not a number that fits")
                    .hint("Numbers look like `42`, `1_000`, `0xff`, `0b101`, `0.5` or `1e-3`."),
            );
            ExprKind::Int(0)
        })
    }

    pub fn text(&mut self, start: u32, quoted: &str, end: u32) -> Name {
        let span = self.span(start, end);
        let mut characters = quoted[1..quoted.len() - 1].chars();
        let mut text = String::new();
        while let Some(c) = characters.next() {
            match if c == '\\' {
                characters.next().filter(|c| "\\\"".contains(*c))
            } else {
                Some(c)
            } {
                Some(c) if !c.is_control() => text.push(c),
                _ => self.report(
                    Fault::new("malformed text", span, "an unknown escape or a control character")
                        .hint("The only escapes are `\\\\` and `\\\"`."),
                ),
            }
        }
        Name { text: text.into(), span }
    }
}

/// Hexadecimal, octal and binary literals give the bits of a word, so they may be negative.
fn number(digits: &str) -> Option<ExprKind> {
    for (prefix, radix) in [("0x", 16), ("0o", 8), ("0b", 2)] {
        if let Some(digits) = digits.strip_prefix(prefix) {
            let word = u64::from_str_radix(digits, radix).ok()?;
            return Some(ExprKind::Int((word as i64).into()));
        }
    }
    if digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return digits.parse().ok().map(ExprKind::Int);
    }
    digits.parse().ok().filter(|value: &f64| value.is_finite()).map(ExprKind::Fix)
}

/// Puts `module::` before each import.
pub fn imports<'s>(module: Name, trees: Vec<Vec<Import>>) -> Parsed<'s, Vec<Import>> {
    let mut all: Vec<Import> = trees.into_iter().flatten().collect();
    for import in &mut all {
        if import.path.len() == MAX_PATH {
            return Err(Fault::new("path too long", module.span, "it goes on from here")
                .explain(format!("The limit is {MAX_PATH} names."))
                .into());
        }
        import.path.insert(0, module.clone());
    }
    Ok(all)
}
