//! Results: against the reference, and across links, tapes and threads.

use std::io::Read;

use tetrad_bytecode::Party::{P0, P1};
use tetrad_bytecode::{Axis, BinaryOp, Layout, Part, Slot, Summand};

use super::generate::{other_end, random_chains, random_segment};
use super::reference::{interpret, values};
use super::*;

/// Runs a random segment at P0 with its two other ends, over the tape that `seed` picks.
async fn check(seed: u64, mut pre: Segment, threads: usize) -> [u8; 32] {
    let (online, receiver) = (other_end(&pre, true), other_end(&pre, false));
    let slots = 0..pre.slots.len() as u32;
    let output = |output| Instruction::Output { src: Slot(output), output, part: Part::Mask1 };
    pre.code.extend(slots.map(output));

    let file = tempfile::tempfile().unwrap();
    let tape = match seed % 3 {
        0 => Tape::in_memory(),
        1 => Tape::on_demand(),
        _ => Tape::on_file(file.try_clone().unwrap(), 5, &pre),
    };
    let network = Network { cut: (seed % 2 == 1).then_some(777), ..Network::with_window(1000) };
    let p0 = Runner { threads, ..Runner::new(&network, P0, &tape) };
    let both = async {
        match seed % 3 {
            1 => tokio::join!(biased; p0.online().run(&online), p0.run(&pre)),
            _ => {
                let pre = p0.run(&pre).await;
                (p0.online().run(&online).await, pre)
            }
        }
    };
    let p1 = Runner { role: P1, tape: &Tape::discarding(), ..p0 };
    let ((got, made), received) = tokio::join!(both, p1.run(&receiver));
    let [made, got, received] = [made, got, received].map(Result::unwrap);

    for (slot, expected) in (0..).zip(interpret(&pre)) {
        let found = &made.outputs[&(slot, Part::Mask1)];
        let same = values(found.kind(), found.len(), found.words()) == expected;
        assert!(same, "seed {seed}: s{slot} differs in\n{pre}");
    }
    let digest = made.transcript.summary().digest(SEEN);
    assert_eq!(got.transcript.summary().digest(SEEN), digest, "seed {seed}: the tape");
    assert_eq!(received.transcript.summary().digest(SEEN), digest, "seed {seed}: the link");
    if seed % 3 == 2 && Tape::file_bytes(&pre) > 0 {
        assert_eq!(file.metadata().unwrap().len(), 5 + Tape::file_bytes(&pre));
    }
    digest
}

#[tokio::test(start_paused = true)]
async fn random_segments_match_the_reference() {
    let mut digests = std::collections::HashSet::new();
    for seed in 0..200 {
        digests.insert(check(seed, random_segment(seed, false), 1).await);
    }
    assert!(digests.len() > 160);
}

#[tokio::test(start_paused = true)]
async fn threads_change_nothing() {
    for seed in 0..3 {
        let on = |threads| check(seed, random_segment(seed, true), threads);
        assert_eq!(on(3).await, on(1).await);
    }
}

#[tokio::test(start_paused = true)]
async fn chains_match_the_reference() {
    for seed in 0..300 {
        check(seed, random_chains(seed), 1).await;
    }
}

async fn alone(segment: &Segment) -> Result<Outcome, Error> {
    Runner::new(&Network::default(), P0, &Tape::in_memory()).run(segment).await
}

#[tokio::test]
async fn digests_and_sums_see_every_byte_that_counts_and_no_other() {
    let of = async |words: Vec<u64>, bytes| {
        let (src, summand) = (Reg(0), Summand::Total);
        let ops = vec![
            MicroOp::Digest { digest: SEEN, src, bytes },
            MicroOp::Combine { summand, src, bytes },
        ];
        let (len, registers) = (words.len(), vec![Register::Read(Slot(0))]);
        let run = Instruction::Run(Sweep { len, tile: 1024, registers, ops });
        let code = vec![Instruction::Const { dst: Slot(0), words }, run];
        let slots = vec![SlotType { kind: Kind::Word, len }];
        let transcript =
            alone(&Segment { slots, code, ..Segment::default() }).await.unwrap().transcript;
        (transcript.summary().digest(SEEN), transcript.summary().sums(summand))
    };
    for (bytes, bit) in (1..=8).flat_map(|bytes| (0..64).step_by(7).map(move |bit| (bytes, bit))) {
        for (len, position) in [(1, 0), (3, 2), (601, 0), (601, 511), (601, 512), (601, 600)] {
            let mut words = vec![5; len];
            let plain = of(words.clone(), bytes).await;
            words[position] ^= 1 << bit;
            let (changed, counts) = (of(words, bytes).await, bit < 8 * bytes);
            assert_eq!((plain.0 != changed.0, plain.1 != changed.1), (counts, counts));
        }
    }
}

#[tokio::test]
async fn a_result_takes_over_the_memory_of_a_dying_input() {
    const LEN: usize = 10_000;
    let (x, y, part) = (Slot(0), Slot(1), Part::Masked);
    let registers = vec![Register::Read(x), Register::Write(y), Register::Scratch(Kind::Word)];
    let add = |dst, a| MicroOp::Binary { op: BinaryOp::Add, dst: Reg(dst), a: Reg(a), b: Reg(0) };
    let code = vec![
        Instruction::Load { dst: x, input: 0, part },
        Instruction::Run(Sweep { len: LEN, tile: 128, registers, ops: vec![add(2, 0), add(1, 2)] }),
        Instruction::Free(x),
        Instruction::Output { src: y, output: 0, part },
    ];
    let slots = vec![SlotType { kind: Kind::Word, len: LEN }; 2];
    let tripling = Segment { slots, code, ..Segment::default() };
    let times = |k| Tensor::from_words(Kind::Word, LEN, (0..LEN as u64).map(|i| k * i).collect());
    for shared in [false, true] {
        let (input, network, tape) = (times(1), Network::default(), Tape::in_memory());
        let (address, clone) = (input.words().as_ptr(), shared.then(|| input.clone()));
        let inputs = Shares::from([((0, part), input)]);
        let outcome = Runner::new(&network, P1, &tape).run_on(&tripling, inputs).await.unwrap();
        assert_eq!(outcome.outputs[&(0, part)], times(3));
        assert_eq!(outcome.outputs[&(0, part)].words().as_ptr() != address, shared);
        assert!(clone.is_none_or(|clone| clone == times(1)));
    }
}

#[tokio::test]
async fn a_loop_of_no_iterations_is_skipped() {
    let body = Instruction::Alias { dst: Slot(0), src: Slot(1) };
    let code = [Instruction::Loop { count: 0, counter: Slot(0) }, body, Instruction::End];
    assert!(alone(&segment(code)).await.is_ok());
}

#[tokio::test]
async fn faults_of_value_name_their_instruction() {
    let [zero, one] = [Slot(0), Slot(1)];
    let layout = Layout { offset: 0, axes: vec![Axis { size: 1, stride: 1 }] };
    let view =
        MicroOp::View { dst: Reg(0), src: zero, layout: layout.clone().into(), shift: Some(zero) };
    let leaves = "the shift in s0 leaves a tensor of length 1";
    for (instruction, cause) in [
        (Instruction::Alias { dst: zero, src: one }, "s1 is empty"),
        (
            Instruction::Gather { dst: one, src: zero, indices: zero },
            "an index in s0 is not below 1",
        ),
        (Instruction::Update { dst: zero, src: zero, layout, shift: Some(zero) }, leaves),
        (on_words(1, [view]), leaves),
        (
            Instruction::Load { dst: one, input: 2, part: Part::Mask1 },
            "mask1 of input 2 was not given as word[1]",
        ),
    ] {
        for value in [1, u64::MAX, 1 << 63] {
            let code = [Instruction::Const { dst: zero, words: vec![value] }, instruction.clone()];
            let error = alone(&segment(code)).await.err().unwrap();
            assert_eq!(error.to_string(), format!("bad bytecode: instruction 1: {cause}"));
        }
    }
}

#[tokio::test]
async fn a_file_that_fails_is_an_error() {
    let pre = segment([on_words(9, [draw(0, 0), MicroOp::Put { item: 0, src: Reg(0) }])]);
    let online = segment([on_words(9, [MicroOp::Get { item: 0, dst: Reg(0) }])]);
    let (empty, network) = (tempfile::NamedTempFile::new().unwrap(), Network::default());
    let read_only = || Tape::on_file(std::fs::File::open(empty.path()).unwrap(), 0, &pre);
    let written = Runner::new(&network, P0, &read_only()).run(&pre).await;
    let read = Runner::new(&network, P0, &read_only()).online().run(&online).await;
    assert!(matches!((written, read), (Err(Error::Tape(_)), Err(Error::Tape(_)))));
    assert_eq!(empty.as_file().read(&mut [0]).unwrap(), 0);
}
