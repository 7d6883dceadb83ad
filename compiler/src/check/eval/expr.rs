//! Expressions, blocks and statements.

use super::scope::Access;
use super::sizes::misplaced;
use super::{Elaborator, Val, stack_position};
use crate::check::Result;
use crate::check::graph::Tensor;
use crate::check::limits::STACK_BYTES;
use crate::diagnostic::Fault;
use crate::ir::{Elem, Span};
use crate::syntax::ast::{Block, Expr, ExprKind, Name, Operator, Statement, StatementKind};

impl<'a> Elaborator<'a> {
    pub(super) fn eval(&mut self, expr: &'a Expr) -> Result<Val<'a>> {
        let span = expr.span;
        self.point_at(span);
        self.graph.charge(1)?;
        if self.stack_start.abs_diff(stack_position()) > STACK_BYTES / 2 {
            return Err(Fault::new(
                "calls and expressions nest too deeply",
                span,
                "the limit was reached here",
            )
            .hint("Use a loop in place of deep recursion."));
        }
        match &expr.kind {
            ExprKind::Int(value) => integer(*value, span),
            ExprKind::Fix(value) => Ok(Tensor::real(*value).into()),
            ExprKind::Bit(value) => Ok(Tensor::bit(*value).into()),
            ExprKind::Text(text) => Ok(Val::Text(text)),
            ExprKind::Path(path) => self.path(path, span, false),
            ExprKind::Tuple(items) => {
                Val::tuple(items.iter().map(|item| self.eval(item)).collect::<Result<_>>()?, span)
            }
            ExprKind::Array(items) => self.array(items, span).map(Val::Tensor),
            ExprKind::Repeat(item, count) => self.repeat(item, count, span).map(Val::Tensor),
            ExprKind::Negate(x) | ExprKind::Not(x) => {
                let (value, negate) = (self.eval(x)?, matches!(expr.kind, ExprKind::Negate(_)));
                self.point_at(span);
                if value.is_column() {
                    return self
                        .on_columns("unary", [Val::Text(if negate { "-" } else { "!" }), value]);
                }
                let x = value.into_tensor(x.span)?;
                if negate { self.negate(&x) } else { self.graph.not(&x) }.map(Val::Tensor)
            }
            ExprKind::Binary(op, left, right) => self.binary(*op, left, right, span),
            ExprKind::Cast(x, to) => {
                let value = self.eval(x)?;
                self.point_at(span);
                match value.is_column() {
                    true => self.on_columns("unary", [Val::Text(&to.text), value]),
                    false => self.cast(value.into_tensor(x.span)?, to, span).map(Val::Tensor),
                }
            }
            ExprKind::Member(row, name) => self.member(row, name),
            ExprKind::Field(tuple, index) => field(&self.eval(tuple)?, *index, span),
            ExprKind::Index(x, subscripts) => {
                let x = self.tensor(x)?;
                let picks = self.picks(subscripts)?;
                self.point_at(span);
                self.read(&x, &picks).map(Val::Tensor)
            }
            ExprKind::Call(callee, arguments) => self.call_expression(callee, arguments, span),
            ExprKind::Closure(function) => {
                Ok(Val::Function(function, Some(self.capture([&**function].into_iter(), None)?)))
            }
            ExprKind::Block(block) => self.in_scope(|this| this.block(block)),
            ExprKind::World(world, body) => {
                let outer = std::mem::replace(&mut self.graph.world, *world);
                let result = self.eval(body);
                self.graph.world = outer;
                result
            }
            ExprKind::If(condition, then, otherwise) => {
                self.branch(condition, then, otherwise.as_deref(), span)
            }
            ExprKind::For(each) => self.for_loop(each).map(|()| Val::Unit),
            ExprKind::While(condition, body) => {
                self.in_loop(false, |this| this.while_loop(condition, body)).map(|()| Val::Unit)
            }
            ExprKind::Break => self.break_here(span),
        }
    }

    pub(super) fn tensor(&mut self, expr: &'a Expr) -> Result<Tensor> {
        self.eval(expr)?.into_tensor(expr.span)
    }

    /// `what` names the role of the value, such as "a size".
    pub(super) fn known_int(&mut self, x: &Tensor, span: Span, what: &str) -> Result<i64> {
        scalar_int(x, span, what)?;
        x.scalar().map(|word| word as i64).ok_or_else(|| self.graph.not_known(x, span, what))
    }

    pub(super) fn size(&mut self, x: &Tensor, span: Span) -> Result<usize> {
        let size = self.known_int(x, span, "a size")?;
        size.try_into().map_err(|_| {
            Fault::new("a size cannot be negative", span, format!("this is {size}"))
                .hint("Check how it is computed.")
        })
    }

    fn block(&mut self, block: &'a Block) -> Result<Val<'a>> {
        self.graph.charge(block.statements.len())?;
        if block.functions().next().is_some() {
            let environment = self.capture(block.functions(), Some(block))?;
            self.bind_functions(block, &environment)?;
        }
        for statement in &block.statements {
            // A function may be called from anywhere in its block, but sees only what precedes it.
            if let StatementKind::Function(function) = &statement.kind {
                let environment = self.capture(block.functions(), Some(block))?;
                self.scope.bind(
                    &function.name,
                    Val::Function(function, Some(environment)),
                    Access::Fixed,
                );
            }
            self.statement(statement)?;
        }
        block.value.as_ref().map_or(Ok(Val::Unit), |value| self.eval(value))
    }

    pub(super) fn statement(&mut self, statement: &'a Statement) -> Result<()> {
        match &statement.kind {
            StatementKind::Let(pattern, ty, expr) => {
                let mut value = self.eval(expr)?;
                if let Some(ty) = ty {
                    value = self.conform(value, ty, expr.span)?;
                }
                self.bind_pattern(pattern, value)
            }
            StatementKind::Const(constant) => {
                let expr = constant.value.as_ref().ok_or_else(|| misplaced(constant))?;
                let value = self.constant_value(constant, expr)?;
                self.scope.bind(&constant.name, value, Access::Fixed);
                Ok(())
            }
            StatementKind::Assign(place, op, value) => {
                self.assignment(place, *op, value, statement.span)
            }
            StatementKind::Expr(expr, _) => self.discard(expr),
            StatementKind::Output(output) => self.output(output, statement.span),
            // Reported by the search for unknown names, when it is not at the top level.
            StatementKind::Input(_) => Err(Fault::echo()),
            _ => Ok(()),
        }
    }

    /// Evaluates for the assignments inside, since nothing else has an effect.
    pub(super) fn discard(&mut self, expr: &'a Expr) -> Result<()> {
        if !matches!(self.eval(expr)?, Val::Unit) {
            self.graph.warn(
                Fault::new("unused value", expr.span, "nothing takes this result")
                    .explain("A call never changes its arguments, and a check counts only if its result is used.")
                    .hint("Assign it, or remove the `;` to make it the block's value."),
            );
        }
        Ok(())
    }

    fn binary(
        &mut self,
        op: Operator,
        left: &'a Expr,
        right: &'a Expr,
        span: Span,
    ) -> Result<Val<'a>> {
        let a = self.eval(left)?;
        let b = match &a {
            Val::Tensor(bit)
                if matches!(op, Operator::AndThen | Operator::OrElse) && bit.elem == Elem::Bit =>
            {
                let goes_on = op == Operator::AndThen;
                match bit.scalar() {
                    Some(known) if (known == 1) != goes_on => return Ok(a),
                    Some(_) => self.eval(right)?,
                    None => self.second_operand(bit, goes_on, right)?,
                }
            }
            _ => self.eval(right)?,
        };
        self.point_at(span);
        let (a, b) = match (a, b) {
            (a, b) if a.is_column() || b.is_column() => {
                return self.on_columns("operate", [Val::Text(op.symbol()), a, b]);
            }
            (Val::Text(a), Val::Text(b)) if matches!(op, Operator::Equal | Operator::NotEqual) => {
                return Ok(Tensor::bit((a == b) == (op == Operator::Equal)).into());
            }
            (a, b) => (a.into_tensor(left.span)?, b.into_tensor(right.span)?),
        };
        if a.is_fix() != b.is_fix() {
            self.warn_of_lost_fraction(if a.is_fix() { right } else { left });
        }
        self.operate(op, &a, &b).map(Val::Tensor)
    }

    /// Catches `x * (1 / 2)`, given an `int` operand that meets a `fix`.
    fn warn_of_lost_fraction(&mut self, operand: &Expr) {
        if let ExprKind::Binary(Operator::Div, a, b) = &operand.kind
            && let (&ExprKind::Int(a), &ExprKind::Int(b)) = (&a.kind, &b.kind)
            && b != 0
            && a % b != 0
        {
            self.graph.warn(
                Fault::new(
                    "this division drops its fraction",
                    operand.span,
                    format!("this is {}", a / b),
                )
                .explain(
                    "Both sides are `int`, so it rounds towards zero before it meets the `fix`.",
                )
                .hint(format!("Write `{a}.0 / {b}.0`.")),
            );
        }
    }

    fn cast(&mut self, x: Tensor, to: &Name, span: Span) -> Result<Tensor> {
        match &*to.text {
            "int" => self.graph.convert(&x, Elem::Int),
            "fix" => self.graph.as_fix(&x),
            "bit" if x.elem == Elem::Bit => Ok(x),
            "bit" => Err(Fault::new(
                "a number cannot be cast to `bit`",
                span,
                format!("this casts `{x}`"),
            )
            .hint("Write `x != 0` to test for zero, or `bits(x)[..., 0]` for the lowest bit.")),
            _ => Err(super::types::unknown_type(to)),
        }
    }

    fn array(&mut self, items: &'a [Expr], span: Span) -> Result<Tensor> {
        let mut parts: Vec<Tensor> = Vec::with_capacity(items.len());
        for item in items {
            let part = self.tensor(item)?;
            if let Some(first) = parts.first().filter(|first| first.shape != part.shape) {
                return Err(Fault::new("elements differ in shape", item.span, format!("this is `{part}`"))
                    .also(items[0].span, format!("the first is `{first}`"))
                    .hint("Use `concat` to join tensors end to end, or `broadcast` to give them one shape."));
            }
            parts.push(part);
        }
        self.point_at(span);
        if parts.is_empty() {
            return Ok(Tensor::zeros(Elem::Int, vec![0]));
        }
        let elem = self.graph.common_elem_of(&parts, "list together")?;
        let words: Option<Vec<u64>> =
            parts.iter().map(|part| part.scalar().filter(|_| part.elem == elem)).collect();
        if let Some(words) = words {
            return Ok(Tensor::of_words(elem, vec![words.len()], words));
        }
        let rows =
            parts.iter().map(|part| self.graph.unsqueeze(part, 0)).collect::<Result<Vec<_>>>()?;
        self.graph.concat(&rows, 0)
    }

    fn repeat(&mut self, item: &'a Expr, count: &'a Expr, span: Span) -> Result<Tensor> {
        let (item, times) = (self.tensor(item)?, self.tensor(count)?);
        let shape = [&[self.size(&times, count.span)?], &item.shape[..]].concat();
        self.point_at(span);
        self.graph.broadcast_to(&item, &shape)
    }
}

fn integer<'a>(value: i128, span: Span) -> Result<Val<'a>> {
    match value.try_into() {
        Ok(value) => Ok(Tensor::int(value).into()),
        Err(_) => Err(Fault::new("number does not fit an `int`", span, "beyond -2^63 to 2^63 - 1")
            .hint("To give all 64 bits of a word, write it in hexadecimal.")),
    }
}

pub fn scalar_int(x: &Tensor, span: Span, what: &str) -> Result<()> {
    if x.elem == Elem::Int && x.shape.is_empty() {
        return Ok(());
    }
    let hint = if x.shape.is_empty() {
        "Cast it with `as int`."
    } else {
        "Pick one element, as in `x[0]`."
    };
    Err(Fault::new(format!("{what} must be an `int`"), span, format!("this is `{x}`")).hint(hint))
}

pub fn field<'a>(tuple: &Val<'a>, index: usize, span: Span) -> Result<Val<'a>> {
    let hint = match tuple {
        Val::Poison => return Err(Fault::echo()),
        Val::Tuple(items, _) if index < items.len() => return Ok(items[index].clone()),
        Val::Tuple(..) => "The parts of a tuple count from `.0`.",
        _ => "Only a tuple has parts. Index a tensor with `x[i]`.",
    };
    Err(Fault::new(
        format!("there is no part `.{index}`"),
        span,
        format!("this is asked of {tuple}"),
    )
    .hint(hint))
}
