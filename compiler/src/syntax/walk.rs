//! The expressions directly inside each part of the tree, in source order.

use super::ast::*;

type Visitor<'v, 'a> = &'v mut dyn FnMut(&'a Expr);

impl ExprKind {
    pub fn children<'a>(&'a self, visit: Visitor<'_, 'a>) {
        use ExprKind::*;
        match self {
            Int(_) | Fix(_) | Bit(_) | Text(_) | Path(_) | Break => {}
            Tuple(items) | Array(items) => items.iter().for_each(visit),
            Negate(x) | Not(x) | Cast(x, _) | Field(x, _) | Member(x, _) | World(_, x) => visit(x),
            Repeat(a, b) | Binary(_, a, b) | While(a, b) => {
                visit(a);
                visit(b);
            }
            Index(base, subscripts) => {
                visit(base);
                subscripts.iter().for_each(|subscript| subscript.children(visit));
            }
            Call(callee, arguments) => {
                visit(callee);
                arguments.iter().for_each(|argument| visit(&argument.value));
            }
            Closure(function) => function.children(visit),
            Block(block) => {
                block.statements.iter().for_each(|statement| statement.kind.children(visit));
                block.value.iter().for_each(|value| visit(value));
            }
            If(condition, then, otherwise) => {
                [condition, then].into_iter().chain(otherwise).for_each(|part| visit(part));
            }
            For(each) => {
                each.over.children(visit);
                visit(&each.body);
            }
        }
    }
}

impl Range {
    pub fn children<'a>(&'a self, visit: Visitor<'_, 'a>) {
        [&self.start, &self.end, &self.step].into_iter().flatten().for_each(visit);
    }
}

impl Subscript {
    pub fn children<'a>(&'a self, visit: Visitor<'_, 'a>) {
        match self {
            Subscript::At(index) => visit(index),
            Subscript::Range(range) => range.children(visit),
            Subscript::Ellipsis(_) => {}
        }
    }
}

impl Type {
    pub fn children<'a>(&'a self, visit: Visitor<'_, 'a>) {
        match &self.kind {
            TypeKind::Tensor(_, sizes) => sizes.iter().for_each(|size| size.children(visit)),
            TypeKind::Tuple(items) => items.iter().for_each(|item| item.children(visit)),
        }
    }
}

impl Function {
    pub fn children<'a>(&'a self, visit: Visitor<'_, 'a>) {
        for parameter in &self.parameters {
            parameter.ty.iter().for_each(|ty| ty.children(visit));
            parameter.default.iter().for_each(&mut *visit);
        }
        self.result.iter().for_each(|ty| ty.children(visit));
        visit(&self.body);
    }
}

impl StatementKind {
    pub fn children<'a>(&'a self, visit: Visitor<'_, 'a>) {
        use StatementKind::*;
        match self {
            Empty | Use(_) | Circuit(..) => {}
            Let(_, ty, value) => {
                ty.iter().for_each(|ty| ty.children(visit));
                visit(value);
            }
            Assign(place, _, value) => [place, value].into_iter().for_each(visit),
            Expr(value, _) | Test(_, value) => visit(value),
            Const(constant) => {
                constant.ty.iter().for_each(|ty| ty.children(visit));
                constant.value.iter().for_each(visit);
            }
            Function(function) => function.children(visit),
            Input(input) => {
                input.ty.children(visit);
                input.range.iter().for_each(|range| range.children(visit));
                for item in input.columns.iter().flatten() {
                    let TableItem::Column(column) = item else { continue };
                    // The arguments of an `id` are words, and no expressions.
                    column
                        .arguments
                        .iter()
                        .filter(|_| &*column.kind.text != "id")
                        .for_each(&mut *visit);
                    column.range.iter().for_each(|range| range.children(visit));
                }
            }
            Output(output) => visit(&output.value),
        }
    }
}

impl Expr {
    /// The name that this is, if it is one without `::`.
    pub fn name(&self) -> Option<&Name> {
        match &self.kind {
            ExprKind::Path(path) if path.len() == 1 => path.first(),
            _ => None,
        }
    }

    /// Whether it has a `break` that belongs to a loop around it.
    pub fn breaks(&self) -> bool {
        let mut breaks = matches!(self.kind, ExprKind::Break);
        if !matches!(self.kind, ExprKind::For(_) | ExprKind::Closure(_)) {
            self.kind.children(&mut |child| breaks = breaks || child.breaks());
        }
        breaks
    }
}

impl Pattern {
    pub fn names<'a>(&'a self, visit: &mut dyn FnMut(&'a Name)) {
        match self {
            Pattern::Name { name, .. } => visit(name),
            Pattern::Tuple(items, _) => items.iter().for_each(|item| item.names(visit)),
        }
    }
}

impl Block {
    pub fn functions(&self) -> impl Iterator<Item = &Function> {
        self.statements.iter().filter_map(|statement| match &statement.kind {
            StatementKind::Function(function) => Some(&**function),
            _ => None,
        })
    }
}
