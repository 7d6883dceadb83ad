//! The file format, the validator and the disassembler, on one small program.
#![allow(clippy::panic, clippy::unwrap_used)]

mod file;
mod validator;

use tetrad_bytecode::*;

fn sweep(registers: Vec<Register>, ops: Vec<MicroOp>) -> Instruction {
    Instruction::Run(Sweep { len: 6, tile: 128, registers, ops })
}

/// P1 adds a value from preprocessing to an input, twice, and outputs the sum.
fn program() -> Program {
    let (element, shape, part) = (Element::Int, vec![2, 3], Part::Masked);
    let from = Endpoint::Client(0);
    let interface = Interface {
        security: Security::Fair,
        frac_bits: 13,
        clients: vec!["clinic".into()],
        inputs: vec![InputSpec {
            name: "x".into(),
            element,
            shape: shape.clone(),
            from,
            range: None,
        }],
        outputs: vec![OutputSpec { name: "y".into(), element, shape, to: vec![from] }],
    };
    let slots = [6, 1].map(|len| SlotType { kind: Kind::Word, len }).to_vec();
    let (x, counter) = (Slot(0), Slot(1));
    let (scratch, [a, b, sum]) = (Register::Scratch(Kind::Word), [0, 1, 2].map(Reg));
    let twice = Instruction::Loop { count: 2, counter };
    let receive = MicroOp::Receive { from: Party::P0, dst: a, bytes: 2 };
    let pre = vec![
        twice.clone(),
        sweep(vec![scratch], vec![receive, MicroOp::Put { item: 0, src: a }]),
        Instruction::End,
    ];
    let ops = vec![
        MicroOp::Get { item: 0, dst: a },
        MicroOp::View { dst: b, src: x, layout: Layout::row_major(&[2, 3]).into(), shift: None },
        MicroOp::Binary { op: BinaryOp::Add, dst: sum, a, b },
        MicroOp::Send { to: Party::P2, src: sum, bytes: 8 },
    ];
    let online = vec![
        Instruction::Load { dst: x, input: 0, part },
        twice,
        sweep(vec![scratch, scratch, Register::Write(x)], ops),
        Instruction::End,
        Instruction::Output { src: x, output: 0, part },
    ];
    let segment = |code| Segment { slots: slots.clone(), code, work: Work::default() };
    Program {
        role: Party::P1,
        id: [0xab; 32],
        interface,
        pre: segment(pre),
        online: segment(online),
        audit: Segment::default(),
        clear: Segment::default(),
        verifies_p0: false,
        proves_labels: false,
    }
}

#[test]
fn the_manual_shows_the_disassembly() {
    let manual = include_str!("../../../../docs/bytecode.md");
    let listing = program().to_string();
    let (_, after_id) = listing.split_once('\n').unwrap();
    assert!(after_id.contains("w0 (2 bytes) = receive from p0"));
    assert!(manual.contains(after_id), "{listing}");
}
