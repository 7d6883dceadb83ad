//! Random expressions of a given type. Each is bracketed, so it can stand anywhere.

use tetrad_compiler::ir::Elem::{self, Bit, Fix, Int};

use super::functions;
use super::program::{Generator, Ty, Variable};

const INT_LITERALS: [&str; 14] = [
    "0",
    "1",
    "1",
    "2",
    "3",
    "(-1)",
    "(-3)",
    "7",
    "8",
    "63",
    "64",
    "1000003",
    "4294967296",
    "9223372036854775807",
];
const FIX_LITERALS: [&str; 10] =
    ["0.0", "1.0", "0.5", "(-0.25)", "2.0", "3.14159", "(-7.3)", "0.001", "0.1", "12.5"];

impl Generator<'_> {
    pub fn expression(&mut self, ty: &Ty, depth: usize) -> String {
        let Some(depth) = depth.checked_sub(1) else { return self.leaf(ty) };
        match self.dice.below(25) {
            24 if !ty.shape.is_empty() => self.apply(&["stirred"], ty, depth),
            0 | 1 => self.leaf(ty),
            2..=4 => {
                let world = self.dice.pick(&["arith", "bool", "garbled"]);
                format!("({world} {{ {} }})", self.expression(ty, depth + 1))
            }
            5 | 6 => {
                let shape = self.broadcast_from(&ty.shape);
                let condition = self.expression(&Ty::of(Bit, &shape), depth);
                // One bit may be known at compile time, and then the arms do not broadcast.
                let (then, otherwise) = if shape.is_empty() {
                    (self.expression(ty, depth), self.expression(ty, depth))
                } else {
                    self.operands(ty, depth)
                };
                format!("(if {condition} {{ {then} }} else {{ {otherwise} }})")
            }
            7 if !ty.shape.is_empty() => self.list(ty, depth),
            8 if ty.shape.len() < 2 => {
                let size = self.size(&ty.shape);
                let table =
                    self.expression(&Ty::of(ty.elem, &[&[size], &ty.shape[..]].concat()), depth);
                format!("{table}[{}]", self.index(size))
            }
            9 | 10 => self.call(ty, depth).unwrap_or_else(|| self.expression(ty, depth + 1)),
            _ if ty.elem == Bit => self.condition(ty, depth),
            11..=16 => self.number(ty, depth),
            _ if ty.elem == Int => self.integer(ty, depth),
            _ => self.fraction(ty, depth),
        }
    }

    fn take_heavy(&mut self) -> bool {
        let allowed = self.heavy_left > 0;
        self.heavy_left -= usize::from(allowed);
        allowed
    }

    /// A shape that broadcasts to this one.
    fn broadcast_from(&mut self, shape: &[usize]) -> Vec<usize> {
        match (shape, self.dice.below(6)) {
            (_, 0) => vec![],
            ([_, columns], 1) => vec![*columns],
            ([rows, _], 2) => vec![*rows, 1],
            _ => shape.to_vec(),
        }
    }

    /// Two operands that together have this type.
    fn operands(&mut self, ty: &Ty, depth: usize) -> (String, String) {
        let smaller = Ty { elem: ty.elem, shape: self.broadcast_from(&ty.shape) };
        let (whole, other) = (self.expression(ty, depth), self.expression(&smaller, depth));
        if self.dice.one_in(3) { (other, whole) } else { (whole, other) }
    }

    fn infix(&mut self, operators: &[&str], ty: &Ty, depth: usize) -> String {
        let (a, b) = self.operands(ty, depth);
        format!("({a} {} {b})", self.dice.pick(operators))
    }

    fn apply(&mut self, functions: &[&str], ty: &Ty, depth: usize) -> String {
        format!("{}({})", self.dice.pick(functions), self.expression(ty, depth))
    }

    /// The type that a reduction takes, to give this shape.
    fn unreduced(&mut self, elem: Elem, shape: &[usize]) -> Ty {
        Ty::of(elem, &[shape, &[self.size(shape)]].concat())
    }

    fn call(&mut self, ty: &Ty, depth: usize) -> Option<String> {
        let function = self.functions.iter().find(|function| function.result == *ty)?.clone();
        let args: Vec<String> =
            function.parameters.iter().map(|p| self.expression(p, depth)).collect();
        Some(format!("{}({})", function.name, args.join(", ")))
    }

    fn list(&mut self, ty: &Ty, depth: usize) -> String {
        let (count, item) = (ty.shape[0], Ty::of(ty.elem, &ty.shape[1..]));
        if count > 3 || self.dice.one_in(3) {
            return format!("[{}; {count}]", self.expression(&item, depth));
        }
        let items: Vec<String> = (0..count).map(|_| self.expression(&item, depth)).collect();
        format!("[{}]", items.join(", "))
    }

    fn condition(&mut self, ty: &Ty, depth: usize) -> String {
        match self.dice.below(12) {
            0..=5 => {
                let compared = Ty::of(self.dice.pick(&[Int, Fix]), &ty.shape);
                self.infix(&["<", "<", "<=", ">", ">=", "==", "!="], &compared, depth)
            }
            6 => format!("(!{})", self.expression(ty, depth)),
            7 if ty.shape.len() < 2 => {
                let all = self.unreduced(Bit, &ty.shape);
                self.apply(&["any", "all"], &all, depth)
            }
            8 => {
                let word = self.expression(&Ty::of(Int, &ty.shape), depth);
                let bit = self.dice.pick(&[0, 1, 13, 62, 63]);
                format!("bits({word})[{}{bit}]", ".., ".repeat(ty.shape.len()))
            }
            _ => self.infix(&["&", "&", "|", "^", "==", "!="], ty, depth),
        }
    }

    /// What `int` and `fix` have in common.
    fn number(&mut self, ty: &Ty, depth: usize) -> String {
        let (elem, shape) = (ty.elem, &ty.shape[..]);
        match self.dice.below(16) {
            0 => format!("(-{})", self.expression(ty, depth)),
            1 | 2 => self.apply(&["relu", "abs"], ty, depth),
            3 => {
                let (a, b) = self.operands(ty, depth);
                format!("{}({a}, {b})", self.dice.pick(&["minimum", "maximum"]))
            }
            4..=6 if shape.len() < 3 => {
                let all = self.unreduced(elem, shape);
                match self.dice.below(4) {
                    0 => self.apply(&["min", "max"], &all, depth),
                    1 => self.apply(&["sum"], &all, depth),
                    2 => format!("sum{}", self.infix(&["*"], &all, depth)),
                    _ => format!(
                        "dot({}, {})",
                        self.expression(&all, depth),
                        self.expression(&all, depth)
                    ),
                }
            }
            7 | 8 if shape.len() < 3 => {
                let (inner, split) = (self.size(shape), self.dice.below(2));
                let (rows, columns) =
                    shape.split_at(if shape.len() == 1 { split } else { shape.len() / 2 });
                let left = self.expression(&Ty::of(elem, &[rows, &[inner]].concat()), depth);
                let right = self.expression(&Ty::of(elem, &[&[inner], columns].concat()), depth);
                format!("({left} @ {right})")
            }
            9 | 10 => {
                let from = self.dice.pick(&[Bit, if elem == Int { Fix } else { Int }]);
                format!("({} as {elem})", self.expression(&Ty::of(from, shape), depth))
            }
            11 => format!("doubled({}, {})", self.expression(ty, depth), self.dice.below(4)),
            12 if !shape.is_empty() && self.take_heavy() => self.apply(&["sort"], ty, depth),
            13 => {
                format!("({} + {})", self.infix(&["*"], ty, depth), self.infix(&["*"], ty, depth))
            }
            _ => self.infix(&["+", "-", "*"], ty, depth),
        }
    }

    fn integer(&mut self, ty: &Ty, depth: usize) -> String {
        match self.dice.below(14) {
            0 | 1 => self.infix(&["&", "|", "^"], ty, depth),
            2 => format!("(!{})", self.expression(ty, depth)),
            3 | 4 if self.take_heavy() => self.infix(&["/", "%", "<<", ">>"], ty, depth),
            5 => {
                let (x, amount) = (self.expression(ty, depth), self.dice.pick(&[0, 1, 5, 32, 63]));
                format!("({x} {} {amount})", self.dice.pick(&["<<", ">>"]))
            }
            6 if self.take_heavy() => {
                let (x, divisor) = (self.expression(ty, depth), self.dice.pick(&INT_LITERALS[1..]));
                format!("({x} {} {divisor})", self.dice.pick(&["/", "%"]))
            }
            7 if ty.shape.len() < 3 => {
                let elem = self.dice.pick(&[Int, Fix]);
                let all = self.unreduced(elem, &ty.shape);
                self.apply(&["argmin", "argmax"], &all, depth)
            }
            8 => {
                let (word, kept) =
                    (self.expression(ty, depth), self.dice.pick(&["..", "0..8", "3..64"]));
                format!("from_bits(bits({word})[{}{kept}])", ".., ".repeat(ty.shape.len()))
            }
            9 if ty.shape.is_empty() => {
                let all = self.unreduced(Int, &[]);
                self.apply(&["ends"], &all, depth)
            }
            _ => self.infix(&["+", "-", "*"], ty, depth),
        }
    }

    fn fraction(&mut self, ty: &Ty, depth: usize) -> String {
        match self.dice.below(14) {
            0 | 1 if self.take_heavy() => self.infix(&["/"], ty, depth),
            2 | 3 => {
                let (x, literal) = (self.expression(ty, depth), self.dice.pick(&FIX_LITERALS[1..]));
                format!("({x} {} {literal})", self.dice.pick(&["*", "/"]))
            }
            4 => format!("({} * {})", self.expression(ty, depth), self.dice.pick(&["3", "(-2)"])),
            5 | 9 if self.take_heavy() => {
                let function = match ty.shape.len() {
                    0 | 1 => functions::pick(self.dice),
                    _ => self.dice.pick(&functions::MATHEMATICS),
                };
                functions::apply(function, &self.expression(ty, depth))
            }
            6 if !ty.shape.is_empty() && self.take_heavy() => {
                self.apply(&["softmax", "relu_softmax"], ty, depth)
            }
            7 => self.apply(&["hard_sigmoid"], ty, depth),
            8 if ty.shape.len() < 3 => {
                let all = self.unreduced(Fix, &ty.shape);
                self.apply(&["mean"], &all, depth)
            }
            _ => self.infix(&["+", "-", "*"], ty, depth),
        }
    }

    fn leaf(&mut self, ty: &Ty) -> String {
        let usable = |variable: &&Variable| variable.readable && variable.ty.elem == ty.elem;
        let variables: Vec<Variable> = self.variables.iter().filter(usable).cloned().collect();
        if !variables.is_empty() && !self.dice.one_in(6) {
            for _ in 0..4 {
                let variable = self.dice.pick(&variables);
                if let Some(part) = self.part_of(&variable, &ty.shape) {
                    return part;
                }
            }
        }
        if !ty.shape.is_empty() {
            return self.list(ty, 0);
        }
        if !self.counters.is_empty() && self.dice.one_in(2) {
            let counter = self.dice.pick(&self.counters).name;
            return match ty.elem {
                Int => counter,
                Fix => format!("({counter} as fix)"),
                _ => format!("({counter} {})", self.dice.pick(&["> 0", "== 1", "% 2 == 0"])),
            };
        }
        let literals: &[&str] = match ty.elem {
            Int => &INT_LITERALS,
            Fix => &FIX_LITERALS,
            _ => &["true", "false"],
        };
        self.dice.pick(literals).into()
    }

    /// Indexes, slices or transposes a variable down to a shape.
    fn part_of(&mut self, variable: &Variable, shape: &[usize]) -> Option<String> {
        let name = &variable.name;
        Some(match (&variable.ty.shape[..], shape) {
            (&[a, b], &[c, d]) if (a, b) == (d, c) && self.dice.one_in(2) => {
                format!("transpose({name})")
            }
            (have, want) if have == want => name.clone(),
            (&[size], []) => format!("{name}[{}]", self.index(size)),
            (&[rows, columns], []) => {
                let (row, column) = (self.index(rows), self.public_index(columns));
                format!("{name}[{row}{}{column}]", self.dice.pick(&[", ", "]["]))
            }
            (&[rows, columns], &[size])
                if size == columns && (size != rows || self.dice.one_in(2)) =>
            {
                format!("{name}[{}]", self.index(rows))
            }
            (&[rows, columns], &[size]) if size <= rows => {
                format!("{name}[{}, {}]", self.slice(rows, size), self.public_index(columns))
            }
            (have, want)
                if have.len() == want.len() && have.iter().zip(want).all(|(h, w)| h >= w) =>
            {
                let slices: Vec<String> =
                    have.iter().zip(want).map(|(&h, &w)| self.slice(h, w)).collect();
                format!("{name}[{}]", slices.join(", "))
            }
            _ => return None,
        })
    }

    pub fn slice(&mut self, size: usize, length: usize) -> String {
        let start = self.dice.below(size - length + 1);
        if length == size { "..".into() } else { format!("{start}..{}", start + length) }
    }

    /// An index that may be secret or revealed, and then may be out of range.
    pub fn index(&mut self, size: usize) -> String {
        let is_input =
            |variable: &&Variable| variable.name.starts_with(['x', 'r']) && variable.ty.elem == Int;
        let inputs: Vec<Variable> = self.variables.iter().filter(is_input).cloned().collect();
        let has_revealed = inputs.iter().any(|variable| variable.name.starts_with('r'));
        if inputs.is_empty() || !self.dice.one_in(if has_revealed { 2 } else { 8 }) {
            return self.public_index(size);
        }
        let Variable { name, ty, .. } = self.dice.pick(&inputs);
        let element: String =
            ty.shape.iter().map(|&n| format!("[{}]", self.public_index(n))).collect();
        format!("{name}{element}{}", self.dice.pick(&["", " & 3", " & 1"]))
    }

    pub fn public_index(&mut self, size: usize) -> String {
        if self.counters.is_empty() || self.dice.one_in(6) {
            return self.dice.below(size).to_string();
        }
        let [i, j] = [(); 2].map(|()| self.dice.pick(&self.counters));
        let name = &i.name;
        match self.dice.below(12) {
            0 if i.last < size => format!("{} - {name}", size - 1),
            1 | 2 if i.last + 1 < size => format!("{name} + 1"),
            1 | 2 if i.first > 0 && i.last <= size => format!("{name} - 1"),
            3 | 4 if 2 * i.last + 1 < size => format!("2 * {name} + {}", self.dice.below(2)),
            5 if i.last + j.last < size => format!("{name} + {}", j.name),
            6 => format!("({name} * {} + 1) % {size}", j.name),
            _ if i.last < size => name.clone(),
            _ => format!("{name} % {size}"),
        }
    }
}
