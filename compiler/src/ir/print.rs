//! The IR as text, and as a Graphviz graph.

use std::fmt::{self, Display, Formatter};

use petgraph::dot::{Config, Dot};
use petgraph::graph::{DiGraph, NodeIndex};
use tetrad_bytecode::{Endpoint, Layout};

use super::{Data, Elem, Op, Output, Program, Type, Value, World};

/// Longer constants are cut short.
const SHOWN_ELEMENTS: usize = 8;

impl Display for Value {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "%{}", self.0)
    }
}

impl Display for Elem {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(match self {
            Elem::Int => "int",
            Elem::Fix => "fix",
            Elem::Bit => "bit",
            Elem::Real => "real",
        })
    }
}

impl Display for Type {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        write!(f, "{}{}", if self.secret { "secret " } else { "" }, self.elem)?;
        if self.shape.is_empty() { Ok(()) } else { write!(f, "{:?}", self.shape) }
    }
}

impl Display for Program {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        let mut depth = 0_usize;
        for value in self.values() {
            let op = &self[value].op;
            depth = depth.saturating_sub(usize::from(*op == Op::End));
            writeln!(f, "{:indent$}{}", "", self.line(value), indent = 4 * depth)?;
            depth += usize::from(matches!(op, Op::Loop(_)));
        }
        self.outputs.iter().try_for_each(|output| writeln!(f, "{}", self.output_line(output)))
    }
}

impl Program {
    /// The flow of data in Graphviz's language. Secret values are filled, in their world's colour.
    pub fn dot(&self) -> String {
        let mut graph = DiGraph::<String, &str>::new();
        for value in self.values().filter(|&value| self[value].op != Op::End) {
            graph.add_node(self.line(value));
        }
        let drawn: Vec<Value> = self.values().filter(|&value| self[value].op != Op::End).collect();
        let vertex = |value: Value| NodeIndex::new(drawn.partition_point(|&other| other < value));
        for &value in &drawn {
            for (position, &arg) in self[value].args.iter().enumerate() {
                if self[value].op == Op::Next && position == 0 {
                    graph.add_edge(vertex(value), vertex(arg), "style = dashed");
                } else {
                    graph.add_edge(vertex(arg), vertex(value), "");
                }
            }
        }
        for output in &self.outputs {
            let end = graph.add_node(self.output_line(output));
            graph.add_edge(vertex(output.value), end, "");
        }
        let look = |vertex: NodeIndex| {
            let Some(&value) = drawn.get(vertex.index()) else { return "shape = oval".into() };
            let colour = match self[value].world {
                _ if !self[value].ty.secret => "white",
                World::Any => "gray90",
                World::Arith => "lightblue",
                World::Bool => "palegreen",
                World::Garbled => "moccasin",
            };
            format!("shape = box, style = filled, fillcolor = {colour}")
        };
        Dot::with_attr_getters(
            &graph,
            &[Config::EdgeNoLabel],
            &|_, edge| edge.weight().to_string(),
            &|_, (vertex, _)| look(vertex),
        )
        .to_string()
    }

    /// One node as text. It does not rely on the program being well formed.
    pub(super) fn line(&self, value: Value) -> String {
        let node = &self[value];
        let head = match &node.op {
            Op::Loop(count) => return format!("for {value} in 0..{count} {{"),
            Op::End => return node.stop().map_or("}".into(), |stop| format!("}} until {stop}")),
            Op::Reveal(Some(what)) => format!("reveal({what:?})"),
            Op::Reveal(None) => "open".into(),
            Op::Cheapest(_) => "cheapest".into(),
            Op::Const(data) => format!("const {}", self.constant(data, node.ty.elem)),
            Op::Input(index) => match self.inputs.get(*index as usize) {
                Some(input) => format!("input {} from {}", input.name, self.endpoint(input.from)),
                None => format!("input #{index}"),
            },
            Op::Binary(op) => format!("{op:?}").to_lowercase(),
            Op::Truncate(shift) => format!("truncate({shift})"),
            Op::FromBits => "from_bits".into(),
            Op::Sum(axis) => format!("sum(axis {axis})"),
            Op::Concat(axis) => format!("concat(axis {axis})"),
            Op::Circuit(index) => match self.circuits.get(*index as usize) {
                Some(circuit) => format!("circuit({})", circuit.name),
                None => format!("circuit(#{index})"),
            },
            Op::View(layout) => format!("view({})", addressing(layout)),
            Op::Update(layout) => format!("update({})", addressing(layout)),
            Op::Require(message) => format!("require({message:?})"),
            Op::Assume(low, high) => format!("assume({low}..={high})"),
            Op::Confine(low, high) => format!("confine({low}..={high})"),
            plain => format!("{plain:?}").to_lowercase(),
        };
        let args: Vec<String> = node.args.iter().map(|arg| format!(" {arg}")).collect();
        let world = match node.world {
            World::Any => String::new(),
            world => format!(" in {world:?}").to_lowercase(),
        };
        format!("{value}: {} = {head}{}{world}", node.ty, args.join(","))
    }

    fn output_line(&self, output: &Output) -> String {
        let to: Vec<String> = output.to.iter().map(|&to| self.endpoint(to)).collect();
        format!("output {} = {} to {}", output.name, output.value, to.join(", "))
    }

    fn endpoint(&self, endpoint: Endpoint) -> String {
        match endpoint {
            Endpoint::Server(party) => party.to_string().to_lowercase(),
            Endpoint::Client(index) => {
                self.clients.get(usize::from(index)).cloned().unwrap_or(format!("#{index}"))
            }
            Endpoint::Store => "store".into(),
        }
    }

    fn constant(&self, data: &Data, elem: Elem) -> String {
        let show = |&word: &u64| match elem {
            Elem::Int | Elem::Bit => (word as i64).to_string(),
            Elem::Fix => format!("{:?}", word as i64 as f64 / f64::from(self.frac_bits).exp2()),
            Elem::Real => format!("{:?}", f64::from_bits(word)),
        };
        match data {
            Data::Splat(word) => show(word),
            Data::Full(words) => {
                let shown: Vec<String> = words.iter().take(SHOWN_ELEMENTS).map(show).collect();
                let more = if words.len() > SHOWN_ELEMENTS { ", .." } else { "" };
                format!("[{}{more}]", shown.join(", "))
            }
        }
    }
}

/// The offset, then `size:stride` for each axis.
fn addressing(layout: &Layout) -> String {
    let axes = layout.axes.iter().map(|axis| format!(", {}:{}", axis.size, axis.stride));
    format!("at {}{}", layout.offset, axes.collect::<String>())
}
