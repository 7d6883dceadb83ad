//! What a robust run takes in place of inputs that did not arrive: zeros.
//!
//! Such an input must not keep its masks. A client that was cut off may have sent `m = x + masks` to
//! the cheater alone, and any other `m` under those masks would stand for `x` plus a number that the
//! cheater knows. So the servers edit their bytecode to make the masks zero.

use tetrad_bytecode::{InputSpec, Instruction, Kind, MicroOp, Program, Reg, Register, UnaryOp};

use super::Error;
use crate::exec::Tensor;

/// Zero, or the nearest value in the input's range.
pub(super) fn zeros(input: &InputSpec) -> Result<Tensor, Error> {
    let kind = input.element.kind();
    let range = input.range.filter(|_| kind == Kind::Word);
    let value = range.map_or(0, |(low, high)| low.max(0).min(high));
    Ok(Tensor::build(kind, input.elements(), |words| words.fill(value as u64))?)
}

/// The same program, with zeros for the masks of these inputs. An input's index is its masks' site.
pub(super) fn without_masks(program: &Program, inputs: &[u32]) -> Program {
    let mut program = program.clone();
    for segment in [&mut program.pre, &mut program.online, &mut program.audit] {
        for instruction in &mut segment.code {
            let Instruction::Run(sweep) = instruction else { continue };
            for op in &mut sweep.ops {
                if let MicroOp::Draw { dst, site, .. }
                | MicroOp::Redraw { dst, site, .. }
                | MicroOp::Sample { dst, site, .. } = *op
                    && inputs.contains(&site)
                {
                    let kind = program.interface.inputs[site as usize].element.kind();
                    let zero = Reg(sweep.registers.len() as u32);
                    sweep.registers.push(Register::Splat(kind, 0));
                    *op = MicroOp::Unary { op: UnaryOp::Copy, dst, a: zero };
                }
            }
        }
    }
    program
}
