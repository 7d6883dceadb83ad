//! Splits a batch of independent rows into four programs, each on about a quarter of them.
//!
//! From the outputs backwards, each value is needed by rows, or whole, or both. An input that is
//! needed by rows is part of the batch. What is needed whole is computed in every lane, so it must
//! not depend on the batch, nor be random.

use std::collections::{BTreeMap, BTreeSet};

use tetrad_bytecode::{Lane, Layout};

use super::gathers;
use super::rows::Rows;
use crate::ir::{Builder, Data, Node, Op, Output, Program, Span, Value};

/// Why a program cannot be balanced.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Imbalance {
    #[error("in robust mode each lane could name a different server to see the inputs")]
    Robust,
    #[error("`{name}` is a client, and only servers can give and get a balanced batch")]
    Client { name: String },
    #[error("`{name}` is a stored secret, whose shares belong to fixed roles")]
    Stored { name: String },
    #[error("no input has a first axis in common with the outputs, so there is no batch")]
    NoBatch,
    #[error("output `{name}` does not have a batch of at least four rows as its first axis")]
    Output { name: String, span: Span },
    #[error("the rows of `{input}` are not independent: one row of a result needs other rows")]
    RowsMeet { input: String, span: Span },
    #[error("several rows share a random value, which each lane would draw anew")]
    SharedRandom { span: Span },
    #[error("the servers see this value while they run, and each lane would show its own")]
    Observed { span: Span },
}

impl Imbalance {
    /// The expression that is in the way.
    pub fn span(&self) -> Option<Span> {
        match *self {
            Imbalance::Output { span, .. }
            | Imbalance::RowsMeet { span, .. }
            | Imbalance::SharedRandom { span }
            | Imbalance::Observed { span } => Some(span),
            _ => None,
        }
    }
}

/// The lanes' programs, in the order of their rows. They still name the servers as `program` does.
pub(crate) fn split(program: &Program) -> Result<[Program; 4], Imbalance> {
    if let Some(node) = program.nodes.iter().find(|node| node.needs_checkpoint()) {
        return Err(Imbalance::Observed { span: node.span });
    }
    let ranges = super::ranges(program);
    let shapes = program.outputs.iter().take(1).map(|output| &program[output.value].ty.shape);
    // An output may have merged the batch with other axes, so the inputs are asked too.
    let shapes = shapes.chain(program.inputs.iter().map(|input| &input.shape));
    let mut first_obstacle = None;
    for rows in Rows::candidates(program, &ranges, shapes, Lane::ALL.len()) {
        match Needs::find(rows) {
            Ok(needs) => return Ok(Lane::ALL.map(|lane| needs.program_of(lane))),
            Err(Imbalance::NoBatch) => {}
            Err(obstacle) => first_obstacle = first_obstacle.or(Some(obstacle)),
        }
    }
    Err(first_obstacle.unwrap_or(Imbalance::NoBatch))
}

/// The pitch of the rows that are needed, or `None` for the whole value.
type Need = Option<usize>;

/// How a lane gets what it needs of a value.
enum Way<'a> {
    /// The same operation, on what it needs of each argument.
    Same(Vec<Need>),
    /// Part of the same view, so that a broadcast is never made at full size.
    View(&'a Layout),
    /// The same gather from rows of this pitch, by the indices of the first rows.
    Gather(usize),
    /// Out of the whole value.
    Slice,
}

struct Needs<'a> {
    rows: Rows<'a>,
    /// In the program's order, so a loop's variables and their next values stay in step.
    all: BTreeSet<(Value, Need)>,
}

impl<'a> Needs<'a> {
    fn find(rows: Rows<'a>) -> Result<Needs<'a>, Imbalance> {
        let program = rows.program;
        let mut pending = Vec::new();
        for Output { name, value, span, .. } in &program.outputs {
            let no_batch = || Imbalance::Output { name: name.clone(), span: *span };
            let pitch = rows.leading(&program[*value].ty.shape).ok_or_else(no_batch)?;
            pending.push((*value, Some(pitch)));
        }
        // A loop's head needs its end, and a variable needs its head and its next value.
        let mut frame = vec![None; program.nodes.len()];
        for extent in program.loops() {
            frame[extent.head.index()] = Some((extent.end, extent.end));
            for (carry, next) in extent.variables() {
                frame[carry.index()] = Some((extent.head, next));
            }
        }
        let mut needs = Needs { rows, all: BTreeSet::new() };
        while let Some((value, need)) = pending.pop() {
            if needs.all.insert((value, need)) {
                pending.extend(needs.sources(value, need));
                if let Some((head, next)) = frame[value.index()] {
                    pending.extend([(head, None), (next, need)]);
                }
            }
        }
        needs.check().map(|()| needs)
    }

    fn way(&self, value: Value, need: Need) -> Way<'a> {
        let node = &self.rows.program[value];
        let Some(pitch) = need else { return Way::Same(vec![None; node.args.len()]) };
        match (self.rows.of_args(node, pitch), &node.op) {
            (Some(args), _) => Way::Same(args),
            (_, Op::Const(Data::Splat(_))) => Way::Same(Vec::new()),
            (_, Op::Input(_)) if self.rows.leading(&node.ty.shape) == need => Way::Same(Vec::new()),
            (_, Op::View(layout)) => Way::View(layout),
            (_, Op::Gather) => {
                gathers::source_pitch(self.rows, node, pitch).map_or(Way::Slice, Way::Gather)
            }
            _ => Way::Slice,
        }
    }

    /// What a need is met from.
    fn sources(&self, value: Value, need: Need) -> Vec<(Value, Need)> {
        let args = self.rows.program[value].args.iter().copied();
        match self.way(value, need) {
            Way::Same(needs) => args.zip(needs).collect(),
            Way::View(_) => args.map(|arg| (arg, None)).collect(),
            Way::Gather(pitch) => args.zip([Some(pitch), None]).collect(),
            Way::Slice => vec![(value, None)],
        }
    }

    fn is_whole(&self, value: Value) -> bool {
        self.all.contains(&(value, None))
    }

    fn check(&self) -> Result<(), Imbalance> {
        let program = self.rows.program;
        let inputs = program.values().filter(|&value| matches!(program[value].op, Op::Input(_)));
        let pitches = inputs.map(|input| (input, self.rows.leading(&program[input].ty.shape)));
        let (batch, others): (Vec<_>, Vec<_>) =
            pitches.filter(|(_, pitch)| pitch.is_some()).partition(|need| self.all.contains(need));
        let suspects = if batch.is_empty() { &others } else { &batch };
        if let Some(&(input, _)) = suspects.iter().find(|&&(input, _)| self.is_whole(input)) {
            return Err(self.meeting(input));
        }
        // Two needs of one random value would be two draws.
        let needs = |value| self.all.range((value, None)..=(value, Some(usize::MAX))).count();
        let is_shared = |value| self.is_whole(value) || needs(value) > 1;
        match program.values().find(|&it| program[it].op.is_fresh() && is_shared(it)) {
            _ if batch.is_empty() => Err(Imbalance::NoBatch),
            Some(random) => Err(Imbalance::SharedRandom { span: program[random].span }),
            None => Ok(()),
        }
    }

    /// Names the first node of which one row needs all of an input.
    fn meeting(&self, input: Value) -> Imbalance {
        let program = self.rows.program;
        let Op::Input(index) = program[input].op else { return Imbalance::NoBatch };
        let mut follows = vec![false; program.nodes.len()];
        for (value, node) in program.values().zip(&program.nodes) {
            follows[value.index()] =
                value == input || node.args.iter().any(|arg| follows[arg.index()]);
        }
        let takes_all = |&(source, need): &(Value, Need)| need.is_none() && follows[source.index()];
        let mut by_rows = self.all.iter().filter(|(_, need)| need.is_some());
        let meeting =
            by_rows.find(|&&(value, need)| self.sources(value, need).iter().any(takes_all));
        let span = program[meeting.map_or(input, |&(value, _)| value)].span;
        Imbalance::RowsMeet { input: program.inputs[index as usize].name.clone(), span }
    }

    fn program_of(&self, lane: Lane) -> Program {
        let (rows, Rows { program, count, .. }) = (self.rows, self.rows);
        let start_of = |lane: usize| lane * (count / 4) + lane.min(count % 4);
        let own = start_of(lane.index())..start_of(lane.index() + 1);

        let mut part = Builder::new(Program { nodes: Vec::new(), ..program.clone() });
        let mut renamed = BTreeMap::new();
        for &(value, need) in &self.all {
            let sources = self.sources(value, need);
            let args: Vec<Value> = sources.iter().map(|source| renamed[source]).collect();
            let node = Node { args, ..program[value].clone() };
            let everything = Layout::row_major(&node.ty.shape);
            let (pitch, layout) = match (need, self.way(value, need)) {
                (Some(pitch), Way::View(layout)) => (pitch, layout),
                (Some(pitch), Way::Slice) => (pitch, &everything),
                (Some(pitch), Way::Gather(_)) => {
                    part.stand_at(&node);
                    let shape = rows.shorten(&node.ty.shape, pitch, own.len());
                    let indices = part.view(node.args[1], Layout::row_major(&shape), None);
                    let args = vec![node.args[0], indices];
                    renamed.insert((value, need), part.node(Op::Gather, args, node.ty.elem, shape));
                    continue;
                }
                _ => {
                    let source = sources.first().and_then(|source| source.1);
                    let node = rows.on_fewer(node, [need, source], own.len(), &part);
                    renamed.insert((value, need), part.push(node));
                    continue;
                }
            };
            part.stand_at(&node);
            let window = rows.window(layout, pitch, own.clone());
            let window = part.view(node.args[0], window, node.args.get(1).copied());
            let shape = rows.shorten(&node.ty.shape, pitch, own.len());
            renamed.insert((value, need), part.reshape(window, &shape));
        }

        let mut part = part.program;
        let shared = program.values().filter(|&value| self.is_whole(value));
        let shared: Vec<&Op> = shared
            .map(|value| &program[value].op)
            .filter(|op| matches!(op, Op::Input(_)))
            .collect();
        // An unused input is cut too if it can be, as it is still dealt.
        for (index, input) in (0..).zip(&mut part.inputs) {
            if let Some(pitch) = rows.leading(&input.shape)
                && !shared.contains(&&Op::Input(index))
            {
                input.shape = rows.shorten(&input.shape, pitch, own.len());
            }
        }
        for output in &mut part.outputs {
            output.value = renamed[&(output.value, rows.leading(&program[output.value].ty.shape))];
        }
        part
    }
}
