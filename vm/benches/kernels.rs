//! The rates of the VM's kernels on one core, through the executor, by CPU time.
//!
//! `cargo bench -p tetrad-vm --bench kernels -- [PART OF A NAME]`
#![allow(clippy::panic, clippy::unwrap_used)]

use std::future::pending;
use std::time::Duration;

use tetrad_bytecode::Kind::{Bit, Label, Word};
use tetrad_bytecode::{
    Axis, BinaryOp, Digest, Instruction, Kind, Layout, Matrix, MicroOp, Party, PartySet, Product,
    Reg, Register, Segment, Slot, SlotType, Summand, Sweep,
};
use tetrad_vm::exec::{Context, Key, Keys, Shares, Tape, Threads, Transcript, execute};
use tetrad_vm::transport::{Channel, Lost, Peer, Transport};

const MEASURED: Duration = Duration::from_millis(150);

struct Alone;

impl Transport for Alone {
    fn send(&self, _: Peer, _: Channel, _: Vec<u8>) {}

    async fn ready(&self, _: Peer, _: Channel) -> Result<(), Lost> {
        Ok(())
    }

    async fn receive(&self, _: Peer, _: Channel) -> Result<Vec<u8>, Lost> {
        pending().await
    }

    async fn close(&self) {}
}

#[allow(unsafe_code)]
fn cpu_time() -> Duration {
    let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a live `timespec`.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut now) };
    Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
}

/// Random tensors, and one instruction to repeat on them.
#[derive(Default)]
struct Case(Segment);

impl Case {
    fn slot(&mut self, kind: Kind, len: usize) -> Slot {
        self.0.slots.push(SlotType { kind, len });
        Slot(self.0.slots.len() as u32 - 1)
    }

    fn random(&mut self, kind: Kind, len: usize) -> Slot {
        let slot = self.slot(kind, len);
        let (registers, ops) = (vec![Register::Write(slot)], vec![draw(0, slot.0)]);
        self.0.code.push(Instruction::Run(Sweep { len, tile: 4096, registers, ops }));
        slot
    }

    async fn time(&self, body: &Instruction, count: u64) -> Duration {
        let mut case = Case(self.0.clone());
        let counter = case.slot(Word, 1);
        case.0.code.extend([Instruction::Loop { count, counter }, body.clone(), Instruction::End]);
        let mut keys = Keys::default();
        (1..16).for_each(|set| keys.insert(PartySet::from_bits(set), Key::from_bytes([set; 16])));
        let context = Context {
            role: Party::P3,
            keys: &keys,
            transport: &Alone,
            channel: Channel::Pre,
            inputs: Shares::new(),
            tape: &Tape::discarding(),
            transcript: &mut Transcript::with_combiners(&Key::from_bytes([0; 16])),
            checkpoints: &tetrad_vm::exec::RunUntil::END,
            threads: &Threads::default(),
            progress: &|_| (),
            sent: &mut [0; 4],
        };
        let start = cpu_time();
        execute(&case.0, context).await.expect("the benchmark is valid");
        cpu_time() - start
    }

    /// Prints how many `unit`s a second `body` does, if it does `amount` of them each time.
    async fn report(&self, name: &str, body: Instruction, amount: f64, unit: &str) {
        let filter = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
        if filter.is_some_and(|filter| !name.contains(&filter)) {
            return;
        }
        self.time(&body, 1).await;
        let (setup, mut count) = (self.time(&body, 0).await, 1);
        let seconds = loop {
            match self.time(&body, count).await.saturating_sub(setup) {
                time if time >= MEASURED => break time.as_secs_f64(),
                time if time < MEASURED / 16 => count *= 16,
                _ => count *= 2,
            }
        };
        println!("{name:<44}{:>9.2} {unit}/s", amount * count as f64 / seconds);
    }
}

fn draw(dst: u32, site: u32) -> MicroOp {
    MicroOp::Draw { dst: Reg(dst), key: PartySet::ALL, site }
}

fn axes(pairs: &[(usize, i64)]) -> Vec<Axis> {
    pairs.iter().map(|&(size, stride)| Axis { size, stride }).collect()
}

/// Repeats `ops` on one tile. Registers 0 and 1 hold data, 2 to 4 are free, and 5 to 68 are bits.
async fn on_tile(name: &str, kind: Kind, len: usize, ops: &[MicroOp], each: f64, unit: &str) {
    const REPEATS: usize = 256;
    let mut case = Case::default();
    let mut registers = [(); 2].map(|()| Register::Read(case.random(kind, len))).to_vec();
    registers.extend([Register::Scratch(kind); 3]);
    registers.extend([Register::Scratch(Bit); 64]);
    let ops = std::iter::repeat_n(ops, REPEATS).flatten().cloned().collect();
    let run = Sweep { len, tile: len.next_power_of_two().max(128), registers, ops };
    case.report(name, Instruction::Run(run), each * (len * REPEATS) as f64, unit).await;
}

async fn elementwise() {
    let [a, b, dst, c, d] = [0, 1, 2, 3, 4].map(Reg);
    on_tile("AES counter mode", Word, 2048, &[draw(2, 0)], 8e-9, "GB").await;
    let digest = MicroOp::Digest { digest: Digest::SentBy(Party::P1), src: a, bytes: 8 };
    on_tile("POLYVAL", Word, 2048, &[digest], 8e-9, "GB").await;
    let combine = MicroOp::Combine { summand: Summand::Total, src: a, bytes: 8 };
    on_tile("VrfyP0 sums", Word, 2048, &[combine], 1e-9, "G words").await;
    let planes = MicroOp::Planes { src: a, planes: (0..64).map(|i| (i, Reg(5 + i))).collect() };
    on_tile("bit transposition", Word, 2048, &[planes], 1e-9, "G words").await;
    for len in [2048, 1] {
        let op = MicroOp::MulAdd { dst, a, b, c: a, subtract: false };
        on_tile(&format!("multiply-add, batch {len}"), Word, len, &[op], 1e-9, "G words").await;
    }
    for len in [128, 1] {
        let garble = MicroOp::Garble { dst, table: [c, d], a, b, evaluator: Party::P1, site: 0 };
        let evaluate = MicroOp::Evaluate { dst, table: [a, b], a, b, site: 0 };
        let xor = MicroOp::Binary { op: BinaryOp::Xor, dst, a, b };
        for (name, op) in [("garble AND", garble), ("evaluate AND", evaluate), ("label XOR", xor)] {
            on_tile(&format!("{name}, batch {len}"), Label, len, &[op], 1e-6, "M gates").await;
        }
    }
}

async fn views() {
    for (name, pairs) in [
        ("view, transpose", &[(512, 1), (512, 512)][..]),
        ("view, pooling windows", &[(5400, 48), (12, 2), (2, 24), (2, 1)]),
        ("view, every other", &[(5400, 48), (12, 2)]),
        ("view, broadcast", &[(26_000, 0), (10, 1)]),
    ] {
        for (kind, label) in [(Word, "words"), (Bit, "bits")] {
            let (mut case, layout) = (Case::default(), Layout { offset: 0, axes: axes(pairs) });
            let (len, src) = (layout.elements(), case.random(kind, 1 << 18));
            let ops = vec![MicroOp::View { dst: Reg(0), src, layout: layout.into(), shift: None }];
            let tile = if kind == Word { 2048 } else { 32768 };
            let run = Sweep { len, tile, registers: vec![Register::Scratch(kind)], ops };
            let (name, unit) = (format!("{name}, {label}"), format!("G {label}"));
            case.report(&name, Instruction::Run(run), len as f64 * 1e-9, &unit).await;
        }
    }
}

/// The batch, rows and columns of one factor.
type Shape<'a> = [&'a [(usize, i64)]; 3];

async fn product(name: &str, left: Shape<'_>, right: Shape<'_>) {
    let mut case = Case::default();
    let [left, right] = [left, right].map(|shape| {
        let [batch, rows, columns] = shape.map(axes);
        let (_, last) = tetrad_bytecode::span(0, batch.iter().chain(&rows).chain(&columns));
        Matrix { slot: case.random(Word, last as usize + 1), offset: 0, batch, rows, columns }
    });
    let size = |axes: &[Axis]| axes.iter().map(|axis| axis.size).product::<usize>();
    let len = size(&left.batch) * size(&left.rows) * size(&right.columns);
    let amount = (len * size(&left.columns)) as f64 * 1e-9;
    let (dst, products) = (case.slot(Word, len), vec![Product { left, right }]);
    let body = Instruction::MatMul { dst, products };
    case.report(&format!("matmul, {name}"), body, amount, "G multiply-adds").await;
}

async fn products() {
    for [batch, m, k, n] in [
        [1, 512, 512, 512],
        [1, 128, 784, 128],
        [1, 10_000, 784, 128],
        [1, 10_000, 128, 10],
        [1, 1, 784, 128],
        [1, 1000, 100, 1],
        [1, 1, 100_000, 1],
        [10_000, 3, 3, 3],
    ] {
        let dense = |rows, columns| {
            [[(batch, (rows * columns) as i64)], [(rows, columns as i64)], [(columns, 1)]]
        };
        let [left, right] = [dense(m, k), dense(k, n)];
        let [left, right] = [&left, &right].map(|shape| shape.each_ref().map(|axis| &axis[..]));
        product(&format!("{batch} of {m} x {k} x {n}"), left, right).await;
    }
    let (inputs, errors) =
        ([&[][..], &[(784, 1)], &[(128, 784)]], [&[][..], &[(128, 128)], &[(128, 1)]]);
    product("784 x 128 x 128, transposed", inputs, errors).await;
    let windows = [&[(128, 784)][..], &[(5, 28), (5, 1)], &[(24, 28), (24, 1)]];
    product("LeNet's first convolution", [&[(128, 0)], &[(20, 25)], &[(25, 1)]], windows).await;
    let windows = [&[(128, 2880)][..], &[(20, 144), (5, 12), (5, 1)], &[(8, 12), (8, 1)]];
    product("LeNet's second convolution", [&[(128, 0)], &[(50, 500)], &[(500, 1)]], windows).await;
    let windows = [&[][..], &[(128, 2880), (8, 12), (8, 1)], &[(20, 144), (5, 12), (5, 1)]];
    product("its weight gradient", [&[], &[(50, 64)], &[(128, 3200), (64, 1)]], windows).await;
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    elementwise().await;
    views().await;
    products().await;
}
