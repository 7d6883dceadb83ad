//! The programs that are attacked. Between them they use every gate and every kind of message.

use std::sync::LazyLock;

use tetrad_bytecode::{Network, Party, Program, Security};
use tetrad_compiler::{Garbling, Options, Truncation};

use crate::harness::{Job, Named, compile, named};

/// Every input goes back out as `the_NAME`, which shows the input that a cheater ended up giving.
pub struct Subject {
    pub name: &'static str,
    pub inputs: Named,
    /// The other outputs, worked out in plain Rust.
    pub expected: fn(&Named) -> Named,
    /// Fair, then robust.
    programs: [[Program; 4]; 2],
}

impl Subject {
    pub fn job(&self, security: Security, on_demand: bool) -> Job<'_> {
        let mut job = Job::new(&self.programs[security as usize], &self.inputs);
        job.options.on_demand = on_demand;
        job
    }
}

/// On the paper's wide-area network the compiler fuses products.
pub fn options(security: Security) -> Options {
    let mut options = Options::default();
    (options.security, options.network) = (security, Network::wan());
    options
}

pub fn programs(source: &str, security: Security) -> [Program; 4] {
    compile(source, &options(security)).programs
}

/// The same programs, but said to compute for so many more seconds in the preprocessing, online
/// and cleartext segments, at the rate that the deadlines allow. The cheater's deadlines are far
/// later, so that its honest code does not give up.
pub fn with_work(programs: &[Program; 4], seconds: [u64; 3], cheater: Party) -> [Program; 4] {
    let mut programs = programs.clone();
    programs.iter_mut().for_each(|program| add_work(program, seconds, program.role == cheater));
    programs
}

pub fn add_work(program: &mut Program, [pre, online, clear]: [u64; 3], is_patient: bool) {
    let Program { pre: first, online: second, audit, clear: last, .. } = program;
    for (segment, seconds) in [(first, pre), (second, online), (audit, pre), (last, clear)] {
        segment.work.operations += seconds * 10_000_000;
        segment.work.rounds += if is_patient { 1_000_000 } else { 0 };
    }
}

const INPUTS: &str = "
    input a: int[2] from p0; input b: int[2] from p1; input c: int[2] from p2; input d: int[2] from p3;
    input p: bit[4, 2] from p1; input x: fix[2] from alice;
    output the_a = a to all; output the_b = b to all; output the_c = c to all;
    output the_d = d to all; output the_p = p to all;
";

fn subject(
    name: &'static str,
    body: &str,
    adjust: fn(&mut Options),
    expected: fn(&Named) -> Named,
) -> Subject {
    let inputs = named([
        ("a", &[3, -70]),
        ("b", &[5, -1_000_003]),
        ("c", &[i64::MAX, 11]),
        ("d", &[-2, 1 << 40]),
        ("p", &[1, 1, 1, 0, 1, 1, 1, 1]),
        // 0.25 and -3.5, whose products need no rounding.
        ("x", &[2048, -28_672]),
    ]);
    let programs = super::BOTH.map(|security| {
        let mut options = options(security);
        adjust(&mut options);
        compile(&format!("{INPUTS}{body}"), &options).programs
    });
    Subject { name, inputs, expected, programs }
}

/// Applies `f` to element `i` of `[a, b, c, d, x]` and of the four rows of `p`.
fn each(inputs: &Named, f: impl Fn([i64; 5], [i64; 4]) -> i64) -> Vec<i64> {
    let words = |i| ["a", "b", "c", "d", "x"].map(|name| inputs[name][i]);
    (0..2).map(|i| f(words(i), [0, 2, 4, 6].map(|row| inputs["p"][row + i]))).collect()
}

fn product(factors: &[i64]) -> i64 {
    factors.iter().fold(1, |product, &factor| product.wrapping_mul(factor))
}

pub static GATES: LazyLock<Subject> = LazyLock::new(|| {
    let body = "
        output two = a * b to p0, bob;
        output three = b * c * d to all;
        output four = (a + 1) * (b + 1) * (c + 1) * (d + 1) to p3;
        output inner = dot(c, d) to p1, p2;
        output every = bool { p[0] & p[1] & p[2] & p[3] } to all, alice;
        output lifted = p[1] as int to p2;
        output chosen = if p[3] { c } else { d } to all;
        output square = x * x to alice;
        output half = x * 0.5 to bob;
    ";
    subject(
        "gates",
        body,
        |_| {},
        |inputs| {
            let products = each(inputs, |[_, _, c, d, _], _| product(&[c, d]));
            named([
                ("two", &each(inputs, |words, _| product(&words[..2]))),
                ("three", &each(inputs, |words, _| product(&words[1..4]))),
                (
                    "four",
                    &each(inputs, |words, _| product(&words.map(|it| it.wrapping_add(1))[..4])),
                ),
                ("inner", &[products[0].wrapping_add(products[1])]),
                ("every", &each(inputs, |_, bits| product(&bits))),
                ("lifted", &each(inputs, |_, bits| bits[1])),
                ("chosen", &each(inputs, |words, bits| words[3 - bits[3] as usize])),
                ("square", &each(inputs, |[.., x], _| (x * x) >> 13)),
                ("half", &each(inputs, |[.., x], _| x / 2)),
            ])
        },
    )
});

pub static CONVERSIONS: LazyLock<Subject> = LazyLock::new(|| {
    let body = "
        output less = bool { b < c } to all;
        output mixed = bool { a ^ d } to all, bob;
        output curve = bool { hard_sigmoid(x) } to alice;
        output square = x * x to alice;
        let mut power = b;
        for i in 0..3 { power = power * power + d; }
        output powers = power to p0;
        output matrix = [a, b] @ c to p3;
    ";
    let free = |options: &mut Options| options.truncation = Truncation::Free;
    subject("conversions", body, free, |inputs| {
        let row = |i: usize| each(inputs, |words, _| product(&[words[i], words[2]]));
        let step = |power: i64, d| power.wrapping_mul(power).wrapping_add(d);
        named([
            ("less", &each(inputs, |[_, b, c, ..], _| i64::from(b < c))),
            ("mixed", &each(inputs, |[a, _, _, d, _], _| a ^ d)),
            ("curve", &each(inputs, |[.., x], _| (x + 4096).clamp(0, 8192))),
            ("square", &each(inputs, |[.., x], _| (x * x) >> 13)),
            ("powers", &each(inputs, |[_, b, _, d, _], _| step(step(step(b, d), d), d))),
            ("matrix", &[0, 1].map(|i| row(i)[0].wrapping_add(row(i)[1]))),
        ])
    })
});

fn garbled(name: &'static str, adjust: fn(&mut Options)) -> Subject {
    let body = "
        output less = garbled { b < c } to all, bob;
        output either = garbled { (p[0] & p[1]) | p[2] } to all;
        output masked = garbled { a & d } to p1, alice;
        output the_x = x to alice;
    ";
    subject(name, body, adjust, |inputs| {
        named([
            ("less", &each(inputs, |[_, b, c, ..], _| i64::from(b < c))),
            ("either", &each(inputs, |_, p| p[0] & p[1] | p[2])),
            ("masked", &each(inputs, |[a, _, _, d, _], _| a & d)),
        ])
    })
}

pub static ONE_CIRCUIT: LazyLock<Subject> =
    LazyLock::new(|| garbled("one circuit", |options| options.garble = Some(Garbling::One)));

pub static TWO_CIRCUITS: LazyLock<Subject> =
    LazyLock::new(|| garbled("two circuits", |options| options.garble = Some(Garbling::Two)));

/// Tensors just long enough for the VM to join their operations into chains.
pub static LONG: LazyLock<Subject> = LazyLock::new(|| {
    let body = "
        output words = (a[0] + range(130)) * (b[1] + c[0] * range(130)) to p0, bob;
        output gates = (p[0, 0] ^ (range(8200) % 3 == 0)) & (p[1, 1] ^ (range(8200) % 5 == 0)) to p2;
        output the_x = x to alice;
    ";
    subject(
        "long",
        body,
        |_| {},
        |inputs| {
            let [a, b, c, p] = ["a", "b", "c", "p"].map(|name| &inputs[name]);
            let word =
                |i: i64| product(&[a[0].wrapping_add(i), b[1].wrapping_add(product(&[c[0], i]))]);
            let gate = |i: i64| (p[0] ^ i64::from(i % 3 == 0)) & (p[3] ^ i64::from(i % 5 == 0));
            named([
                ("words", &Vec::from_iter((0..130).map(word))),
                ("gates", &Vec::from_iter((0..8200).map(gate))),
            ])
        },
    )
});

/// Whatever pattern a dealer gives, every use sees the one value that `the_NAME` shows.
pub static RANGES: LazyLock<Subject> = LazyLock::new(|| {
    let source = "
        input a: int[2] in 0..=1 from p0; input b: int[2] in -5..=1000 from p1;
        input c: fix[2] from p2; input d: int[2] in 0..=9 from p3; input x: int[2] from alice;
        output the_a = a to all; output the_b = b to all; output the_c = c to all;
        output the_d = d to all; output the_x = x to alice;
        output picked = dot(a, x) to all;
        output high = b > 500 to all;
        output bounded = clamp(c, -1.0, 1.0) to all;
        output least = minimum(b, d) to all;
    ";
    let inputs = named([
        ("a", &[1, 0]),
        ("b", &[-5, 700]),
        ("c", &[2048, -28_672]),
        ("d", &[9, 4]),
        ("x", &[52_000, 61_000]),
    ]);
    let expected = |inputs: &Named| {
        let [a, b, c, d, x] = ["a", "b", "c", "d", "x"].map(|name| &inputs[name]);
        named([
            ("picked", &[a[0] * x[0] + a[1] * x[1]]),
            ("high", &[0, 1].map(|i| i64::from(b[i] > 500))),
            ("bounded", &[0, 1].map(|i| c[i].clamp(-8192, 8192))),
            ("least", &[0, 1].map(|i| b[i].min(d[i]))),
        ])
    };
    let programs = super::BOTH.map(|security| programs(source, security));
    Subject { name: "ranges", inputs, expected, programs }
});

/// Four checkpoints before the outputs' own, and a `break` that skips two more. Of the inputs it reveals only `p`.
pub static OPENINGS: LazyLock<Subject> = LazyLock::new(|| {
    let body = "
output picked = (c * d)[reveal(p[0, 0] as int)] to all, bob;
let (words, flags, origins) = shuffle((b, p[3], range(2)));
let swap = reveal(origins);
output restored = (if flags { words } else { a[swap] })[swap] to all;
let mut power = b;
for i in 0..4 {
    power = power * power + d;
    if reveal(!p[i, 1]) { break; }
}
output powers = power to p0, bob;
output the_x = x to alice;
";
    subject(
        "openings",
        body,
        |_| {},
        |inputs| {
            let p = &inputs["p"];
            let steps = (0..4).position(|i| p[2 * i + 1] == 0).map_or(4, |last| last + 1);
            let power = |b, d| (0..steps).fold(b, |it: i64, _| it.wrapping_mul(it).wrapping_add(d));
            named([
                ("picked", &[each(inputs, |words, _| product(&words[2..4]))[p[0] as usize]]),
                ("restored", &each(inputs, |words, bits| words[bits[3] as usize])),
                ("powers", &each(inputs, |[_, b, _, d, _], _| power(b, d))),
            ])
        },
    )
});

pub fn all() -> [&'static Subject; 7] {
    [&GATES, &CONVERSIONS, &ONE_CIRCUIT, &TWO_CIRCUITS, &LONG, &RANGES, &OPENINGS]
}
