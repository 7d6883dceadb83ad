use tetrad_bytecode::Party::{P0, P1, P2, P3};
use tetrad_bytecode::*;

use crate::program;

#[track_caller]
fn refused(cause: &str, change: impl FnOnce(&mut Program)) {
    let mut program = program();
    change(&mut program);
    let error = program.validate().expect_err(cause).to_string();
    assert!(error.contains(cause), "{error}");
}

#[track_caller]
fn refused_sweep(cause: &str, change: impl FnOnce(&mut Sweep)) {
    refused(cause, |program| match &mut program.online.code[2] {
        Instruction::Run(sweep) => change(sweep),
        _ => unreachable!(),
    });
}

#[test]
fn sweeps() {
    refused_sweep("not a power of two", |sweep| sweep.tile = 192);
    refused_sweep("s0 is word[6], but word[5] is needed", |sweep| sweep.len = 5);
    refused_sweep("r0 is read before it is written", |sweep| sweep.ops.swap(0, 2));
    refused_sweep("s0 is written twice", |sweep| sweep.ops.push(sweep.ops[2].clone()));
    refused_sweep("r0 cannot be written", |sweep| {
        sweep.registers[0] = Register::Splat(Kind::Word, 0)
    });
    refused_sweep("its own offset", |sweep| sweep.registers.push(Register::Offset(P1)));
    refused_sweep("in different shapes", |sweep| sweep.tile = 256);

    let (dst, a, src, bytes) = (Reg(0), Reg(1), Reg(1), 8);
    let view = |offset, size, stride| {
        let layout = Box::new(Layout { offset, axes: vec![Axis { size, stride }] });
        MicroOp::View { dst, src: Slot(0), layout, shift: None }
    };
    let sample = |key, size, stride| {
        let layout = Box::new(Layout { offset: 0, axes: vec![Axis { size, stride }] });
        MicroOp::Sample { dst, key, site: 0, layout }
    };
    for (cause, op) in [
        ("the sample has 5 elements", sample(PartySet::ALL, 5, 1)),
        ("addresses -5 to 0 leave the stream", sample(PartySet::ALL, 6, -1)),
        ("leave the stream", sample(PartySet::ALL, 6, 1 << 40)),
        ("does not hold this key", sample(PartySet::of(&[P0, P2]), 6, 1)),
        ("no register r9", MicroOp::Unary { op: UnaryOp::Copy, dst, a: Reg(9) }),
        ("also uses it", MicroOp::Unary { op: UnaryOp::Copy, dst, a: dst }),
        ("a bit is needed", MicroOp::Binary { op: BinaryOp::Less, dst, a, b: a }),
        ("does not hold this key", MicroOp::Draw { dst, key: PartySet::of(&[P0, P2]), site: 0 }),
        ("belongs to the VM", MicroOp::Draw { dst, key: PartySet::ALL, site: 1 << 31 }),
        ("addresses 1 to 6 leave s0", view(1, 6, 1)),
        ("addresses -1 to 4 leave s0", view(4, 6, -1)),
        ("too large", view(0, 6, i64::MAX)),
        ("the view has 5 elements", view(0, 5, 1)),
        ("cannot have 9 bytes", MicroOp::Send { to: P2, src, bytes: 9 }),
        ("no link to itself", MicroOp::Send { to: P1, src, bytes }),
        ("not allowed", MicroOp::Send { to: P0, src, bytes }),
        ("not allowed", MicroOp::Receive { from: P3, dst, bytes }),
        ("not allowed", MicroOp::Put { item: 1, src }),
        ("not allowed", MicroOp::Combine { summand: Summand::First, src, bytes }),
        ("does not keep", MicroOp::Digest { digest: Digest::SentBy(P1), src, bytes }),
        ("is got twice", MicroOp::Get { item: 0, dst }),
    ] {
        refused_sweep(cause, |sweep| sweep.ops.push(op));
    }
}

#[test]
fn instructions() {
    let (six, one) = (Slot(0), Slot(1));
    let matrix = |rows, columns| Matrix {
        slot: six,
        offset: 0,
        batch: vec![],
        rows: vec![Axis { size: rows, stride: 0 }],
        columns: vec![Axis { size: columns, stride: 1 }],
    };
    let product =
        |left, right| Instruction::MatMul { dst: six, products: vec![Product { left, right }] };
    for (cause, instruction) in [
        ("no slot s2", Instruction::Free(Slot(2))),
        ("1 words are given", Instruction::Const { dst: six, words: vec![0] }),
        ("word[6] is needed", Instruction::Alias { dst: one, src: six }),
        ("does not cut into 4 rows", Instruction::Concat { dst: six, rows: 4, parts: vec![six] }),
        ("word[5] is needed", Instruction::Sum { dst: one, src: six, size: 5, inner: 1 }),
        ("[1, 2, 4] times [1, 5, 3]", product(matrix(2, 4), matrix(5, 3))),
        ("more than 68719476736 elements", product(matrix(usize::MAX, 4), matrix(4, 3))),
        ("an end has no loop", Instruction::End),
        ("a loop has no end", Instruction::Loop { count: 1, counter: one }),
        ("iterations", Instruction::Loop { count: u64::MAX, counter: one }),
        ("no input 1", Instruction::Load { dst: six, input: 1, part: Part::Masked }),
        ("appears twice", Instruction::Load { dst: six, input: 0, part: Part::Masked }),
        ("no access to mask2", Instruction::Output { src: six, output: 0, part: Part::Mask2 }),
    ] {
        refused(cause, |program| program.online.code.push(instruction));
    }
}

#[test]
fn programs() {
    refused("inside a loop", |program| program.online.code.swap(0, 1));
    refused("item 0 is put, but never got", |program| program.online.code.clear());
    refused("client that does not exist", |program| program.interface.clients.clear());
    refused("elements", |program| program.interface.inputs[0].shape = vec![1 << 40, 1 << 40, 0]);
    refused("no access to masked", |program| program.pre.code.push(program.online.code[0].clone()));
    refused("in different shapes", |program| {
        program.pre.code[0] = Instruction::Loop { count: 3, counter: Slot(1) };
    });
}

#[test]
fn rows() {
    let (six, one) = (Slot(0), Slot(1));
    for (cause, instruction) in [
        ("does not cut into 6 rows", Instruction::Take { dst: one, src: six, indices: six }),
        ("has no rows of 6", Instruction::Scatter { dst: one, src: six, indices: one }),
        ("blocks of 4", Instruction::Scan { dst: six, src: six, size: 2, inner: 2 }),
        ("word[6] is needed", Instruction::Order { dst: one, src: six }),
        (
            "does not hold this key",
            Instruction::Permutation { dst: six, key: PartySet::ALL.without(P1), site: 0 },
        ),
    ] {
        refused(cause, |program| program.online.code.push(instruction));
    }
}

const BIT: Slot = Slot(2);

fn opening() -> Opening {
    Opening { shares: [BIT; 3], width: 1, to: PartySet::ALL, dst: Some(BIT), reveals: None }
}

/// Each step of the loop ends by opening a bit, and may be the last.
fn add_break(program: &mut Program) {
    for segment in [&mut program.pre, &mut program.online] {
        segment.slots.push(SlotType { kind: Kind::Bit, len: 1 });
    }
    program.pre.code.insert(2, Instruction::Checkpoint(vec![]));
    let step = [Instruction::Checkpoint(vec![opening()]), Instruction::Break(BIT)];
    program.online.code.splice(3..3, step);
    program.validate().unwrap();
}

#[test]
fn checkpoints() {
    type Change = fn(&mut Program);
    let cases: [(&str, Change); 11] = [
        ("has no checkpoint", |it| drop(it.pre.code.remove(2))),
        ("has no checkpoint", |it| it.pre.code.swap(2, 3)),
        ("before a vote covers it", |it| it.pre.code.swap(1, 2)),
        ("outside the online segment", |it| it.pre.code[2] = it.online.code[3].clone()),
        ("depends on an opening", |it| it.pre.code.insert(3, Instruction::Break(BIT))),
        ("does not follow a checkpoint", |it| it.online.code.swap(3, 4)),
        ("a break has no loop", |it| it.online.code.swap(4, 5)),
        ("opens nothing", |it| it.online.code[3] = Instruction::Checkpoint(vec![])),
        ("2 bits of bit[1]", |it| open(it, Opening { width: 2, ..opening() })),
        ("get every opening", |it| open(it, Opening { to: PartySet::of(&[P1]), ..opening() })),
        ("wrong receivers", |it| open(it, Opening { dst: None, ..opening() })),
    ];
    for (cause, change) in cases {
        refused(cause, |program| {
            add_break(program);
            change(program);
        });
    }
}

fn open(program: &mut Program, opening: Opening) {
    program.online.code[3] = Instruction::Checkpoint(vec![opening]);
}
