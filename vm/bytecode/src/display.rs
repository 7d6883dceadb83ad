//! The disassembler.

use std::fmt::{Display, Formatter, Result, from_fn};

use crate::{
    Axis, BinaryOp, Digest, Endpoint, Instruction, Kind, Layout, Matrix, MicroOp, Opening, Part,
    Program, Reg, Register, Segment, Slot, SlotType, Summand, Sweep, UnaryOp,
};

/// Longer constants are cut short.
const SHOWN_WORDS: usize = 8;

impl Display for Program {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let interface = &self.interface;
        writeln!(f, "program {}", crate::ProgramId(self.id))?;
        let (security, frac_bits) = (name(interface.security), interface.frac_bits);
        write!(f, "role {}, {security}, {frac_bits} fractional bits", self.role)?;
        let flag = |set, text| if set { text } else { "" };
        let verifies = flag(self.verifies_p0, ", verifies p0");
        writeln!(f, "{verifies}{}", flag(self.proves_labels, ", proves labels"))?;
        let endpoint = |endpoint: &Endpoint| match *endpoint {
            Endpoint::Server(party) => party.to_string(),
            Endpoint::Client(index) => match interface.clients.get(usize::from(index)) {
                Some(client) => client.escape_debug().to_string(),
                None => format!("client {index}"),
            },
            Endpoint::Store => "store".into(),
        };
        for (index, input) in interface.inputs.iter().enumerate() {
            let (label, element) = (input.name.escape_debug(), name(input.element));
            write!(f, "input {index} {label}: {element}{:?}", input.shape)?;
            if let Some((low, high)) = input.range {
                write!(f, " in {low}..={high}")?;
            }
            writeln!(f, " from {}", endpoint(&input.from))?;
        }
        for (index, output) in interface.outputs.iter().enumerate() {
            let (label, element) = (output.name.escape_debug(), name(output.element));
            let to = list(output.to.iter().map(endpoint));
            writeln!(f, "output {index} {label}: {element}{:?} to {to}", output.shape)?;
        }
        let segments = [&self.pre, &self.online, &self.audit, &self.clear];
        for (title, segment) in ["pre", "online", "audit", "clear"].into_iter().zip(segments) {
            if !segment.code.is_empty() {
                write!(f, "\n{title}:\n{segment}")?;
            }
        }
        Ok(())
    }
}

impl Display for Segment {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let mut depth = 0usize;
        for (index, instruction) in self.code.iter().enumerate() {
            depth = depth.saturating_sub(usize::from(matches!(instruction, Instruction::End)));
            let indent = 2 * depth.min(32);
            write!(f, "{index:>5}  {:indent$}", "")?;
            self.instruction(f, instruction, indent + 9)?;
            writeln!(f)?;
            depth += usize::from(matches!(instruction, Instruction::Loop { .. }));
        }
        Ok(())
    }
}

impl Segment {
    fn typed(&self, slot: Slot) -> impl Display {
        from_fn(move |f| match self.slots.get(slot.0 as usize) {
            Some(ty) => write!(f, "{slot}: {ty}"),
            None => write!(f, "{slot}: ?"),
        })
    }

    fn instruction(
        &self,
        f: &mut Formatter<'_>,
        instruction: &Instruction,
        indent: usize,
    ) -> Result {
        match *instruction {
            Instruction::Run(ref sweep) => {
                write!(f, "run {} by {}", sweep.len, sweep.tile)?;
                for op in &sweep.ops {
                    write!(f, "\n{:indent$}", "")?;
                    micro_op(f, op, &|reg| operand(sweep, reg))?;
                }
                Ok(())
            }
            Instruction::Const { dst, ref words } => {
                let shown = list(words.iter().take(SHOWN_WORDS).map(|&word| number(word)));
                let more = if words.len() > SHOWN_WORDS { ", .." } else { "" };
                write!(f, "{} = const {shown}{more}", self.typed(dst))
            }
            Instruction::Load { dst, input, part } => {
                write!(f, "{} = load input {input} {part}", self.typed(dst))
            }
            Instruction::Output { src, output, part } => {
                write!(f, "output {output} {part} = {src}")
            }
            Instruction::Alias { dst, src } => write!(f, "{} = {src}", self.typed(dst)),
            Instruction::Free(slot) => write!(f, "free {slot}"),
            Instruction::Update { dst, src, ref layout, shift } => {
                write!(f, "update {} = {src}", strided(dst, layout, shift))
            }
            Instruction::Concat { dst, rows, ref parts } => {
                write!(f, "{} = concat {} in {rows} rows", self.typed(dst), list(parts.iter()))
            }
            Instruction::Gather { dst, src, indices } => {
                write!(f, "{} = gather {src} at {indices}", self.typed(dst))
            }
            Instruction::Sum { dst, src, size, inner } => {
                write!(f, "{} = sum {src} as [_, {size}, {inner}]", self.typed(dst))
            }
            Instruction::MatMul { dst, ref products } => {
                write!(f, "{} = matmul", self.typed(dst))?;
                products.iter().try_for_each(|product| {
                    write!(f, "\n{:indent$}{} @ {}", "", product.left, product.right)
                })
            }
            Instruction::Loop { count, counter } => write!(f, "loop {counter} in 0..{count}"),
            Instruction::End => f.write_str("end"),
            Instruction::Take { dst, src, indices } => {
                write!(f, "{} = take rows of {src} at {indices}", self.typed(dst))
            }
            Instruction::Scatter { dst, src, indices } => {
                write!(f, "{} = scatter rows of {src} to {indices}", self.typed(dst))
            }
            Instruction::Scan { dst, src, size, inner } => {
                write!(f, "{} = scan {src} as [_, {size}, {inner}]", self.typed(dst))
            }
            Instruction::Order { dst, src } => write!(f, "{} = order {src}", self.typed(dst)),
            Instruction::Permutation { dst, key, site } => {
                write!(f, "{} = permutation k{key} site {site}", self.typed(dst))
            }
            Instruction::Checkpoint(ref openings) => {
                f.write_str("checkpoint")?;
                for Opening { shares, width, to, dst, reveals } in openings {
                    write!(f, "\n{:indent$}", "")?;
                    dst.iter().try_for_each(|&dst| write!(f, "{} = ", self.typed(dst)))?;
                    write!(
                        f,
                        "open {} ({width} bits) to {}",
                        list(shares.iter()),
                        list(to.iter().collect::<Vec<_>>().iter())
                    )?;
                    reveals.iter().try_for_each(|what| write!(f, ", revealing {what:?}"))?;
                }
                Ok(())
            }
            Instruction::Break(bit) => write!(f, "last step if {bit}"),
        }
    }
}

/// Shows a register by what it stands for.
fn operand(sweep: &Sweep, reg: Reg) -> String {
    match sweep.registers.get(reg.0 as usize) {
        Some(Register::Scratch(kind)) => format!("{}{}", &kind.to_string()[..1], reg.0),
        Some(Register::Read(slot) | Register::Write(slot)) => slot.to_string(),
        Some(&Register::Splat(_, value)) => number(value),
        Some(Register::Offset(evaluator)) => format!("offset({evaluator})"),
        None => reg.to_string(),
    }
}

impl Display for MicroOp {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        micro_op(f, self, &|reg| reg.to_string())
    }
}

fn micro_op(f: &mut Formatter<'_>, op: &MicroOp, r: &dyn Fn(Reg) -> String) -> Result {
    let all = |regs: &[Reg]| list(regs.iter().map(|&reg| r(reg))).to_string();
    let chosen = |pairs: &[(u32, Reg)]| {
        list(pairs.iter().map(|&(position, reg)| format!("{position}: {}", r(reg)))).to_string()
    };
    let narrow = |reg, bytes| match bytes {
        0 | 8 => r(reg),
        _ => format!("{} ({bytes} bytes)", r(reg)),
    };
    match *op {
        MicroOp::Draw { dst, key, site } => write!(f, "{} = draw k{key} site {site}", r(dst)),
        MicroOp::Redraw { dst, key, site, offset, shift } => {
            write!(f, "{} = redraw k{key} site {site} from {offset}", r(dst))?;
            shift.map_or(Ok(()), |shift| write!(f, " + {shift}"))
        }
        MicroOp::Sample { dst, key, site, ref layout } => {
            let stream = format_args!("k{key} site {site}");
            write!(f, "{} = sample {}", r(dst), strided(stream, layout, None))
        }
        MicroOp::View { dst, src, ref layout, shift } => {
            write!(f, "{} = view {}", r(dst), strided(src, layout, shift))
        }
        MicroOp::Unary { op, dst, a } => write!(f, "{} = {op} {}", r(dst), r(a)),
        MicroOp::Binary { op, dst, a, b } => write!(f, "{} = {op} {}", r(dst), all(&[a, b])),
        MicroOp::MulAdd { dst, a, b, c, subtract } => {
            let sign = if subtract { '-' } else { '+' };
            write!(f, "{} = {} {sign} {} * {}", r(dst), r(c), r(a), r(b))
        }
        MicroOp::Select { dst, bit, a, b } => {
            write!(f, "{} = select {}", r(dst), all(&[bit, a, b]))
        }
        MicroOp::MulShift { dst, a, b, shift, signed, round_up } => {
            let sign = if signed { "signed" } else { "unsigned" };
            let rounding = if round_up { "up" } else { "down" };
            write!(f, "{} = {} * {} >> {shift} {sign} {rounding}", r(dst), r(a), r(b))
        }
        MicroOp::Planes { src, ref planes } => {
            write!(f, "{{{}}} = planes {}", chosen(planes), r(src))
        }
        MicroOp::FromPlanes { dst, ref planes } => {
            write!(f, "{} = from_planes {}", r(dst), all(planes))
        }
        MicroOp::Columns { src, width, ref columns } => {
            write!(f, "{{{}}} = columns {src} of {width}", chosen(columns))
        }
        MicroOp::FromColumns { dst, ref columns } => {
            write!(f, "{dst} = from_columns {}", all(columns))
        }
        MicroOp::Send { to, src, bytes } => write!(f, "send {} to {to}", narrow(src, bytes)),
        MicroOp::Receive { from, dst, bytes } => {
            write!(f, "{} = receive from {from}", narrow(dst, bytes))
        }
        MicroOp::Digest { digest, src, bytes } => {
            write!(f, "digest {} into {digest}", narrow(src, bytes))
        }
        MicroOp::Combine { summand, src, bytes } => {
            write!(f, "combine {} into {summand}", narrow(src, bytes))
        }
        MicroOp::Put { item, src } => write!(f, "put {} as item {item}", r(src)),
        MicroOp::Get { item, dst } => write!(f, "{} = get item {item}", r(dst)),
        MicroOp::Garble { dst, table, a, b, evaluator, site } => {
            let (table, inputs) = (all(&table), all(&[a, b]));
            write!(f, "{}, [{table}] = garble {inputs} for {evaluator} site {site}", r(dst))
        }
        MicroOp::Evaluate { dst, table, a, b, site } => {
            write!(f, "{} = evaluate {}, [{}] site {site}", r(dst), all(&[a, b]), all(&table))
        }
    }
}

fn list(items: impl Iterator<Item: Display> + Clone) -> impl Display {
    from_fn(move |f| {
        let separators = std::iter::once("").chain(std::iter::repeat(", "));
        separators.zip(items.clone()).try_for_each(|(before, item)| write!(f, "{before}{item}"))
    })
}

fn number(word: u64) -> String {
    i32::try_from(word as i64).map_or_else(|_| format!("{word:#x}"), |small| small.to_string())
}

/// A variant's name in snake case.
fn name(value: impl std::fmt::Debug) -> String {
    let mut text = String::new();
    for letter in format!("{value:?}").chars() {
        if letter.is_uppercase() && !text.is_empty() {
            text.push('_');
        }
        text.push(letter.to_ascii_lowercase());
    }
    text
}

fn axes(axes: &[Axis]) -> impl Display {
    list(axes.iter().map(|axis| format!("{}:{}", axis.size, axis.stride)))
}

fn strided(source: impl Display, layout: &Layout, shift: Option<Slot>) -> String {
    let shift = shift.map(|shift| format!(" + {shift}")).unwrap_or_default();
    format!("{source}[{}{shift}; {}]", layout.offset, axes(&layout.axes))
}

impl Display for Matrix {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let [batch, rows, columns] = [&self.batch, &self.rows, &self.columns].map(|all| axes(all));
        write!(f, "{}[{}; {batch}; {rows}; {columns}]", self.slot, self.offset)
    }
}

impl Display for Digest {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        match self {
            Digest::Stream { receiver, cosigner } => write!(f, "stream({receiver}, {cosigner})"),
            Digest::SentBy(sender) => write!(f, "sent_by({sender})"),
            Digest::Labels => f.write_str("labels"),
        }
    }
}

impl Display for Slot {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        write!(f, "s{}", self.0)
    }
}

impl Display for Reg {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        write!(f, "r{}", self.0)
    }
}

impl Display for SlotType {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        write!(f, "{}[{}]", self.kind, self.len)
    }
}

macro_rules! display_by_name {
    ($($type:ty),*) => {$(
        impl Display for $type {
            fn fmt(&self, f: &mut Formatter<'_>) -> Result {
                f.write_str(&name(self))
            }
        }
    )*};
}
display_by_name!(Kind, Part, Summand, UnaryOp, BinaryOp);
