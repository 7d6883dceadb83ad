//! Counts the bytes that emitted code sends, so that the cost report cannot drift from the VM.

use tetrad_bytecode::{Instruction, Kind, MicroOp, Register, Segment, Sweep};

/// The bytes that a segment sends to each party.
pub(crate) fn sent(segment: &Segment) -> [u64; 4] {
    let mut total = [0u64; 4];
    for (instruction, times) in segment.with_repeats() {
        let Instruction::Run(sweep) = instruction else { continue };
        for (total, bits) in total.iter_mut().zip(bits_sent(segment, sweep)) {
            *total = total.saturating_add(bits.div_ceil(8).saturating_mul(times));
        }
    }
    total
}

fn bits_sent(segment: &Segment, sweep: &Sweep) -> [u64; 4] {
    let mut bits = [0; 4];
    for op in &sweep.ops {
        if let MicroOp::Send { to, src, bytes } = *op {
            let kind = match sweep.registers[src.0 as usize] {
                Register::Scratch(kind) | Register::Splat(kind, _) => kind,
                Register::Read(slot) | Register::Write(slot) => segment.slots[slot.0 as usize].kind,
                Register::Offset(_) => Kind::Label,
            };
            bits[to.index()] += element_bits(kind, bytes) * sweep.len as u64;
        }
    }
    bits
}

pub(crate) fn element_bits(kind: Kind, bytes: u8) -> u64 {
    match kind {
        Kind::Bit => 1,
        Kind::Word => 8 * u64::from(bytes),
        Kind::Label => 128,
    }
}
