//! Mutation fuzzing of the loader, the validator, the disassembler and the executor.
//! `TETRAD_FUZZ_SECONDS` makes it a long campaign, and `TETRAD_FUZZ_SEED` starts it elsewhere.

use std::time::{Duration, Instant};

use sha2::{Digest as _, Sha256};
use tetrad_bytecode::{
    Element, Endpoint, InputSpec, Interface, OutputSpec, Part, Program, Security, Slot,
};

use super::generate::{Dice, other_end, random_segment};
use super::*;

/// The magic and the version, and then the body's length and checksum.
const PREFIX: usize = 12;
const HEADER: usize = PREFIX + 8 + 32;

fn program(seed: u64) -> Program {
    let (element, shape, end) = (Element::Int, vec![2, 3], Endpoint::Client(0));
    let input =
        InputSpec { name: "x".into(), element, shape: shape.clone(), from: end, range: None };
    let interface = Interface {
        security: Security::Robust,
        frac_bits: 13,
        clients: vec!["c".into()],
        inputs: vec![input],
        outputs: vec![OutputSpec { name: "y".into(), element, shape, to: vec![end] }],
    };
    let mut pre = random_segment(seed, false);
    let (role, mut online) = match seed % 4 {
        0 => {
            pre = other_end(&pre, false);
            (Party::P1, Segment::default())
        }
        _ => (Party::P0, other_end(&pre, true)),
    };
    let (slot, part) = (Slot(online.slots.len() as u32), Part::Mask1);
    online.slots.push(SlotType { kind: Kind::Word, len: 6 });
    online.code.push(Instruction::Load { dst: slot, input: 0, part });
    online.code.push(Instruction::Output { src: slot, output: 0, part });
    let (audit, clear, id) = Default::default();
    Program {
        role,
        id,
        interface,
        pre,
        online,
        audit,
        clear,
        verifies_p0: true,
        proves_labels: false,
    }
}

fn mutant(original: &[u8], dice: &mut Dice) -> Vec<u8> {
    let mut body = original[HEADER..].to_vec();
    for _ in 0..dice.pick(&[1, 1, 1, 2, 4]) {
        // Constants are long runs of high bytes, and the structure is mostly low ones.
        let places = [(); 6].map(|()| dice.below(body.len() - 2));
        let at = places.into_iter().min_by_key(|&at| body[at].max(body[at + 1])).unwrap();
        match dice.below(8) {
            0 | 1 => body[at] = body[at].wrapping_add(dice.pick(&[1, 255, 2, 254])),
            2 => body[at] ^= 1 << dice.below(8),
            3 => body[at] = dice.pick(&[0, 0, 1, 8, 63, 64, 127]),
            4 => body[at] = body[dice.below(body.len())],
            5 => _ = body.remove(at),
            _ => {
                // A varint at or just below a power of two.
                let (fill, last) = (dice.pick(&[0x80, 0xff]), dice.pick(&[1, 1, 2, 16, 127]));
                body.splice(at..=at, std::iter::repeat_n(fill, dice.below(10)).chain([last]));
            }
        }
    }
    [&original[..PREFIX], &(body.len() as u64).to_le_bytes(), &Sha256::digest(&body), &body]
        .concat()
}

/// Runs a segment for a few milliseconds at most, as valid code may take for ever.
async fn sample_run(runner: Runner<'_>, segment: &Segment) -> bool {
    let inputs = Shares::from([((0, Part::Mask1), Tensor::zeros(Kind::Word, 6).unwrap())]);
    let mut work = Box::pin(runner.run_on(segment, inputs));
    for _ in 0..5 {
        let poll = std::future::poll_fn(|cx| std::task::Poll::Ready(work.as_mut().poll(cx)));
        if let std::task::Poll::Ready(result) = poll.await {
            return result.is_ok();
        }
    }
    false
}

#[tokio::test(start_paused = true)]
async fn no_mutant_panics() {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let end = Instant::now() + Duration::from_secs(setting("TETRAD_FUZZ_SECONDS").unwrap_or(0));
    let first = setting("TETRAD_FUZZ_SEED").unwrap_or(0);
    let (mut refused, mut finished, mut stopped) = (0, 0, 0);
    for seed in (first..).take_while(|&seed| seed < first + 12 || Instant::now() < end) {
        let (original, mut dice) = (program(seed).to_bytes(), Dice::new(seed));
        assert_eq!(Program::from_bytes(&original), Ok(program(seed)));
        for round in 0..100 {
            let Ok(program) = Program::from_bytes(&mutant(&original, &mut dice)) else {
                refused += 1;
                continue;
            };
            assert!(program.to_string().starts_with("program "));
            let network = Network::with_window(usize::MAX);
            network
                .queue((Party::P0, Party::P1, Channel::Pre), |q| q.push_back(vec![0xa5; 1 << 19]));
            network.leave(Party::P0);
            let tape = match round % 4 {
                0 => Tape::on_file(tempfile::tempfile().unwrap(), 0, &program.pre),
                _ => Tape::in_memory(),
            };
            let runner = Runner::new(&network, program.role, &tape);
            let pre = sample_run(runner, &program.pre).await;
            let online = sample_run(runner.online(), &program.online).await;
            *(if pre && online { &mut finished } else { &mut stopped }) += 1;
        }
    }
    eprintln!("mutants: {refused} refused, {finished} ran to the end, {stopped} stopped early");
    assert!(refused > 100 && finished > 100);
}
