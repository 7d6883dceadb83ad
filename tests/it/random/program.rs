//! Random well-typed source programs: their declarations and statements.

use tetrad_compiler::ir::Elem;

use super::dice::Dice;

/// Functions that every program may call: one generic in its shape, one recursive, and one that
/// shuffles rows and puts them back.
const HELPERS: &str = "\
fn ends<N>(x: int[N]) -> int { x[0] - x[N - 1] }
fn doubled(x, times: int) { if times == 0 { x } else { doubled(x + x, times - 1) } }
fn stirred(x) { let (mixed, from) = shuffle((x, range(len(x)))); std::insertion::insertion_sort((from,), mixed) }
";

#[derive(Clone, PartialEq)]
pub struct Ty {
    pub elem: Elem,
    pub shape: Vec<usize>,
}

impl Ty {
    pub fn of(elem: Elem, shape: &[usize]) -> Ty {
        Ty { elem, shape: shape.to_vec() }
    }
}

impl std::fmt::Display for Ty {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}", self.elem)?;
        if self.shape.is_empty() { Ok(()) } else { write!(f, "{:?}", self.shape) }
    }
}

#[derive(Clone)]
pub struct Variable {
    pub name: String,
    pub ty: Ty,
    pub mutable: bool,
    /// False while a loop only writes it, which keeps the loop's steps independent.
    pub readable: bool,
}

#[derive(Clone)]
pub struct Counter {
    pub name: String,
    pub first: usize,
    pub last: usize,
}

#[derive(Clone)]
pub struct Function {
    pub name: String,
    pub parameters: Vec<Ty>,
    pub result: Ty,
}

pub struct Generator<'a> {
    pub dice: &'a mut Dice,
    pub variables: Vec<Variable>,
    pub counters: Vec<Counter>,
    pub functions: Vec<Function>,
    /// The sizes that this program's axes have. Few, so that shapes often agree.
    sizes: [usize; 2],
    /// How many more divisions and library functions there may be. They are slow to compile.
    pub heavy_left: usize,
    names: usize,
    text: String,
    indent: usize,
}

pub fn generate(dice: &mut Dice) -> String {
    let sizes = [dice.pick(&[2, 3, 5, 5, 6, 7, 12, 67]), dice.pick(&[1, 2, 2, 3, 5])];
    let heavy_left = dice.pick(&[0, 0, 0, 1, 2]);
    let mut generator = Generator {
        dice,
        variables: Vec::new(),
        counters: Vec::new(),
        functions: Vec::new(),
        sizes,
        heavy_left,
        names: 0,
        text: [super::functions::IMPORTS, HELPERS].concat(),
        indent: 0,
    };
    generator.program();
    generator.text
}

impl Generator<'_> {
    fn program(&mut self) {
        while self.dice.one_in(4) {
            self.function();
        }
        let more = (0..self.dice.below(3)).map(|_| self.elem()).collect::<Vec<_>>();
        for elem in [Elem::Int, Elem::Fix, Elem::Bit].into_iter().chain(more) {
            self.input(elem);
        }
        let inputs = self.variables.len();
        self.declare(true);
        if self.dice.one_in(5) {
            self.reveal();
        }
        for _ in 0..1 + self.dice.below(4) {
            self.statement(2, true);
        }
        for variable in self.variables.split_off(inputs) {
            if variable.mutable || self.dice.one_in(2) {
                self.output(&variable.name);
            }
            self.variables.push(variable);
        }
        let ty = self.ty();
        let last = self.expression(&ty, 3);
        self.output(&last);
    }

    fn line(&mut self, line: &str) {
        self.text += &format!("{}{line}\n", "    ".repeat(self.indent));
    }

    fn name(&mut self, prefix: &str) -> String {
        self.names += 1;
        format!("{prefix}{}", self.names)
    }

    /// The size of one more axis, which keeps a tensor with these axes small.
    pub fn size(&mut self, beside: &[usize]) -> usize {
        let size = self.dice.pick(&[self.sizes[0], self.sizes[0], self.sizes[1]]);
        if size * beside.iter().product::<usize>() <= 150 { size } else { self.sizes[1].min(2) }
    }

    pub fn elem(&mut self) -> Elem {
        self.dice.pick(&[Elem::Int, Elem::Int, Elem::Fix, Elem::Fix, Elem::Bit])
    }

    fn shape(&mut self) -> Vec<usize> {
        let mut shape = Vec::new();
        for _ in 0..self.dice.pick(&[0, 1, 1, 1, 2, 2]) {
            shape.push(self.size(&shape));
        }
        shape
    }

    fn ty(&mut self) -> Ty {
        Ty { elem: self.elem(), shape: self.shape() }
    }

    fn bind(&mut self, name: String, ty: Ty, mutable: bool) {
        self.variables.push(Variable { name, ty, mutable, readable: true });
    }

    fn input(&mut self, elem: Elem) {
        let (name, ty) = (self.name("x"), Ty { elem, shape: self.shape() });
        let range = match elem {
            Elem::Int if self.dice.one_in(2) => self.dice.pick(&[
                " in 0..=1",
                " in 0..=4",
                " in -8..=7",
                " in -128..=128",
                " in 3..=1000000",
                " in -40..=-2",
                " in -2147483648..=2147483647",
                " in 0..=9223372036854775807",
            ]),
            Elem::Fix if self.dice.one_in(2) => self.dice.pick(&[
                " in 0.0..=1.0",
                " in -4.0..=4.0",
                " in 0.5..=100.0",
                " in -64.0..=-0.25",
            ]),
            _ => "",
        };
        let owner = self.dice.below(4);
        self.line(&format!("input {name}: {ty}{range} from p{owner};"));
        self.bind(name, ty, false);
    }

    fn output(&mut self, expression: &str) {
        let name = self.name("out");
        let to = self.dice.pick(&["all", "all", "p0", "p1", "p2", "p3", "p1, p2"]);
        self.line(&format!("output {name} = {expression} to {to};"));
    }

    fn function(&mut self) {
        let parameters: Vec<Ty> = (0..1 + self.dice.below(2)).map(|_| self.ty()).collect();
        let function = Function { name: self.name("f"), result: parameters[0].clone(), parameters };
        for ty in &function.parameters {
            let name = self.name("a");
            self.bind(name, ty.clone(), false);
        }
        let list: Vec<String> =
            self.variables.iter().map(|v| format!("{}: {}", v.name, v.ty)).collect();
        self.line(&format!("fn {}({}) -> {} {{", function.name, list.join(", "), function.result));
        self.indent += 1;
        for _ in 0..self.dice.below(3) {
            self.statement(1, false);
        }
        let result = self.expression(&function.result, 2);
        self.line(&result);
        self.indent -= 1;
        self.line("}");
        self.variables.clear();
        self.functions.push(function);
    }

    fn declare(&mut self, mutable: bool) {
        let (name, ty) = (self.name("v"), self.ty());
        let depth = if mutable { self.dice.below(2) } else { 2 };
        let value = self.expression(&ty, depth);
        self.line(&format!("let {}{name} = {value};", if mutable { "mut " } else { "" }));
        self.bind(name, ty, mutable);
    }

    fn reveal(&mut self) {
        let (name, ty) = (self.name("r"), self.ty());
        let value = self.expression(&ty, 1);
        self.line(&format!("let {name} = reveal({value});"));
        self.bind(name, ty, false);
    }

    /// `may_output` also says that no condition and no function lies around it.
    fn statement(&mut self, depth: usize, may_output: bool) {
        match self.dice.below(15) {
            12 if may_output => self.reveal(),
            13 | 14 if may_output && !self.counters.is_empty() => {
                let condition = self.expression(&Ty::of(Elem::Bit, &[]), 1);
                self.line(&format!("if reveal({condition}) {{ break; }}"));
            }
            0 => self.declare(false),
            1 => self.declare(true),
            2 | 3 if depth > 0 => {
                let condition = self.expression(&Ty::of(Elem::Bit, &[]), 1);
                self.line(&format!("if {condition} {{"));
                self.block(depth - 1, false);
                if self.dice.one_in(2) {
                    self.line("} else {");
                    self.block(depth - 1, false);
                }
                self.line("}");
            }
            4..=7 if depth > 0 => self.for_loop(depth - 1, may_output),
            8 if may_output && !self.counters.is_empty() => {
                let ty = self.ty();
                let value = self.expression(&ty, 2);
                self.output(&value);
            }
            _ => self.assignment(),
        }
    }

    fn block(&mut self, depth: usize, may_output: bool) {
        let outer = self.variables.len();
        self.indent += 1;
        for _ in 0..self.dice.pick(&[1, 1, 2, 3]) {
            self.statement(depth, may_output);
        }
        self.indent -= 1;
        self.variables.truncate(outer);
    }

    fn for_loop(&mut self, depth: usize, may_output: bool) {
        let around: Vec<usize> = self.counters.iter().map(|counter| counter.last + 1).collect();
        // The checker unrolls short loops, and keeps one of this length whatever its body.
        let long = around.is_empty() && self.dice.one_in(12);
        let (name, end) = (self.name("i"), if long { 135 } else { self.size(&around) });
        let first = if self.dice.one_in(5) { self.dice.below(end) } else { 0 };
        self.line(&format!("for {name} in {first}..{end} {{"));
        self.counters.push(Counter { name, first, last: end - 1 });
        let before = self.variables.clone();
        if !self.dice.one_in(3) {
            self.variables.iter_mut().for_each(|variable| variable.readable &= !variable.mutable);
        }
        self.block(depth, may_output);
        self.variables = before;
        self.counters.pop();
        self.line("}");
    }

    fn assignment(&mut self) {
        let targets: Vec<Variable> = self.variables.iter().filter(|v| v.mutable).cloned().collect();
        if targets.is_empty() {
            return self.declare(true);
        }
        let Variable { name, ty, .. } = self.dice.pick(&targets);
        let (place, shape) = match (&ty.shape[..], self.dice.below(8)) {
            ([], _) | (_, 0 | 1) => (name, ty.shape.clone()),
            ([size, rest @ ..], 6) if self.dice.one_in(2) => {
                let index = self.index(*size);
                (format!("{name}[[{index}, {}]]", self.index(*size)), [&[2], rest].concat())
            }
            ([size, rest @ ..], 2) => {
                let length = 1 + self.dice.below(*size);
                (format!("{name}[{}]", self.slice(*size, length)), [&[length], rest].concat())
            }
            (&[rows, columns], 3) => {
                (format!("{name}[.., {}]", self.public_index(columns)), vec![rows])
            }
            (&[rows, columns], 4 | 5) => {
                let (row, column) = (self.index(rows), self.public_index(columns));
                let between = self.dice.pick(&[", ", "]["]);
                (format!("{name}[{row}{between}{column}]"), vec![])
            }
            ([size, rest @ ..], _) => (format!("{name}[{}]", self.index(*size)), rest.to_vec()),
        };
        let value = self.expression(&Ty::of(ty.elem, &shape), 2);
        let statement = match (ty.elem, self.dice.below(6)) {
            (_, 0 | 1) => format!("{place} = {value};"),
            (Elem::Bit, _) | (Elem::Int, 2) => format!("{place} = {place} ^ {value};"),
            (_, 3) => format!("{place} -= {value};"),
            _ => format!("{place} += {value};"),
        };
        self.line(&statement);
    }
}
