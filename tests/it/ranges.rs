//! Declared ranges and comparisons, against a dealer that gives any 64-bit pattern.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use tetrad_bytecode::Party::P1;
use tetrad_bytecode::{Interface, Network, Security};
use tetrad_compiler::check::{self, Checked, NoFiles};
use tetrad_compiler::{Choice, Compiled, Objective, Options, compile_balanced, ir};
use tetrad_vm::transport::{Channel, Peer};

use crate::gates::{compiled, options, run};
use crate::harness::tap::Tap;
use crate::harness::{Job, Named, lanes, named, values};

const ONE: i64 = 1 << 13;
const MIN: i64 = i64::MIN;
const MAX: i64 = i64::MAX;

fn checked(source: &str) -> Checked {
    let checked = check::check("test.tet", source, &NoFiles, &Default::default());
    checked.unwrap_or_else(|faults| panic!("{faults}"))
}

/// Takes away the check that an honest dealer makes of its own input.
fn skip_dealers_check(interface: &mut Interface) {
    interface.inputs.iter_mut().for_each(|input| input.range = None);
}

fn for_cheaters(source: &str, options: &Options) -> Compiled {
    let mut compiled = compiled(source, options);
    compiled.programs.iter_mut().for_each(|program| skip_dealers_check(&mut program.interface));
    compiled
}

fn with_method(choice: Choice) -> Options {
    options(|options| options.pinned_steps = (0..100).map(|step| (step, choice)).collect())
}

/// The replacement, as the manual gives it.
fn replaced(word: i64, (low, high): (i64, i64)) -> i64 {
    let count = u128::from(high.abs_diff(low)) + 1;
    let period = count.next_power_of_two();
    let offset = u128::from(word.wrapping_sub(low) as u64) % period;
    low.wrapping_add(if offset < count { offset } else { offset - period / 2 } as i64)
}

fn all_replaced(words: &[i64], range: (i64, i64)) -> Vec<i64> {
    words.iter().map(|&word| replaced(word, range)).collect()
}

/// 64 words: about the ends of the range and of the ring, and of random sizes.
fn patterns((low, high): (i64, i64), rng: &mut ChaCha8Rng) -> Vec<i64> {
    let ends = [low, high, 0, MIN, 1 << 62, -1 << 62, high ^ MIN, high ^ 1 << 62];
    let mut words: Vec<i64> =
        ends.iter().flat_map(|end| [-1, 0, 1].map(|step| end.wrapping_add(step))).collect();
    while words.len() < 64 {
        let word = rng.next_u64();
        let near = low.wrapping_add((word >> high.abs_diff(low).leading_zeros().min(63)) as i64);
        words.extend([near, word as i64 >> (rng.next_u32() % 64)]);
    }
    words
}

fn interpreted(source: &str, words: &[i64]) -> Vec<Vec<i64>> {
    let settings = ir::Settings { lenient: true, ..Default::default() };
    ir::interpret_with(&checked(source).program, &[words.to_vec()], &settings).unwrap().outputs
}

#[test]
fn a_choice_of_rows_cannot_be_made_to_read_them() {
    let inputs = "input pick: int[8] in 0..=1 from p1; input salary: int[8] from p2;";
    let pick = [5, 1 << 8, 1 << 16, 1 << 24, (1 << 32) + 1, 1 << 40, 1 << 48, 1 << 56];
    let given = named([("pick", &pick), ("salary", &[11, 22, 33, 44, 55, 66, 77, 88])]);
    for total in
        ["dot(pick, salary)", "if all((pick >= 0) & (pick <= 1)) { dot(pick, salary) } else { 0 }"]
    {
        let source = format!("{inputs} output total = {total} to p1;");
        let outputs = run(&for_cheaters(&source, &Options::default()), &given).outputs();
        assert_eq!(outputs["total"], [11 + 55], "{total}");
    }
}

#[test]
fn a_bid_beyond_its_range_is_one_bid_for_winner_and_price() {
    let auction = include_str!("../../examples/auction/tender.tet");
    let bids = |first| {
        let [budget, first, second, third] = [900_000, first, 300_000, 500_000].map(|it| [it; 4]);
        named([("budget", &budget), ("first", &first), ("second", &second), ("third", &third)])
    };
    let compiled = for_cheaters(auction, &Options::default());
    let outputs = run(&compiled, &bids((1 << 20) + 100_000)).outputs();
    assert_eq!(outputs, named([("supplier", &[1; 4]), ("price", &[300_000; 4])]));
}

#[test]
fn every_pattern_becomes_one_value_in_range_for_every_use() {
    let mut rng = ChaCha8Rng::seed_from_u64(13);
    let mut ranges =
        vec![(0, 1), (0, 2), (7, 7), (0, 255), (-128, 127), (MIN, MAX), (MIN + 1, MAX)];
    ranges.extend([(0, MAX), (MIN, 0), (0, 1 << 62), (0, (1 << 62) - 1), (-5, (3 << 61) + 1)]);
    for round in 0..18 {
        let [span, low] = [0, 1].map(|_| rng.next_u64() as i64 >> (1 + rng.next_u32() % 62));
        let low = if round % 4 == 0 { 0 } else { low };
        ranges.push((low, low.saturating_add(span.abs())));
    }
    for (round, range @ (low, high)) in ranges.into_iter().enumerate() {
        let (world, middle) = (["arith", "bool", "garbled", "", ""][round % 5], low.midpoint(high));
        let source = format!(
            "input x: int[64] in {low}..={high} from {};
             output same = x to all; output small = {world} {{ x < {middle} }} to all;
             output mixed = {world} {{ (x ^ 5) + x }} to all;",
            ["p0", "p1", "p2", "p3", "alice", "bob", "p1"][round % 7]
        );
        let given = patterns(range, &mut rng);
        let same = all_replaced(&given, range);
        for (before, after) in given.iter().zip(&same) {
            assert!(
                (low..=high).contains(after) && (before == after || !(low..=high).contains(before))
            );
        }
        let small: Vec<i64> = same.iter().map(|&x| (x < middle).into()).collect();
        let mixed: Vec<i64> = same.iter().map(|&x| (x ^ 5).wrapping_add(x)).collect();
        let wanted = named([("same", &same), ("small", &small), ("mixed", &mixed)]);
        assert_eq!(interpreted(&source, &given), [same, small, mixed], "{source}");
        for choice in [Choice::Ripple, [Choice::Radix2, Choice::Radix4][round % 2]] {
            let mut options = with_method(choice);
            options.security = [Security::Fair, Security::Fair, Security::Robust][round % 3];
            let outputs = run(&for_cheaters(&source, &options), &named([("x", &given)])).outputs();
            assert_eq!(outputs, wanted, "{source} with {choice}");
        }
    }
}

#[test]
fn a_trusted_party_takes_the_same_replacement() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for range @ (low, high) in [(0, 1), (-3, 1000), (4, 4), (MIN + 9, MAX), (0, MAX)] {
        let source = format!(
            "input x: int[64] in {low}..={high} from p2; input k: int from p3;
             output y = x * k to all;"
        );
        let compiled = for_cheaters(&source, &options(|it| it.security = Security::Robust));
        let given = patterns(range, &mut rng);
        let inputs = named([("x", &given), ("k", &[1])]);
        let job = Job::new(&compiled.programs, &inputs);
        let run = job.run_each(async |peer, network| {
            let alter = |channel, frame: &mut [u8]| {
                frame[0] ^= u8::from(peer == P1.into() && channel == Channel::Online);
            };
            job.play(peer, &Tap(network.socket(peer), alter)).await
        });
        for honest in job.peers().into_iter().filter(|&peer| peer != Peer::from(P1)) {
            assert_eq!(run.outputs_of(honest)["y"], all_replaced(&given, range), "{source}");
            assert_eq!(run.report(honest).trusted.is_some(), low != high);
        }
    }
}

#[test]
fn lanes_and_strips_take_the_same_replacement() {
    let range = (-2 * ONE, 3 * ONE);
    let given = patterns(range, &mut ChaCha8Rng::seed_from_u64(2));
    let program = checked("input x: fix[64] in -2.0..=3.0 from p1; output y = x to all;").program;
    let mut balanced = compile_balanced(&program, &Options::default()).unwrap().programs;
    for program in &mut balanced {
        skip_dealers_check(&mut program.interface);
        program.lanes.iter_mut().for_each(|lane| skip_dealers_check(&mut lane.interface));
    }
    let inputs = std::slice::from_ref(&given);
    for report in lanes::run(&balanced, inputs, &Default::default(), |_, _, _, _| {}).results {
        assert_eq!(values(&report.unwrap().outputs[&0]), all_replaced(&given, range));
    }

    let given = given.repeat(4001);
    let source = format!("input x: int[{}] in 1..=3 from p1; output y = x to p1;", given.len());
    let compiled = for_cheaters(&source, &Options::default());
    assert!(compiled.ir.nodes.iter().any(|node| node.op == ir::Op::End), "there are no strips");
    assert!(run(&compiled, &named([("x", &given)])).outputs()["y"] == all_replaced(&given, (1, 3)));
}

#[test]
fn a_stored_secret_is_held_to_the_range_of_its_reader() {
    let given = patterns((0, 130), &mut ChaCha8Rng::seed_from_u64(3));
    let [writer, reader] = [
        "input x: int[64] from p1; output age = x to store;",
        "input age: int[64] in 0..=130 from store; output y = age to p0;",
    ]
    .map(|source| compiled(source, &Options::default()));
    let stored = run(&writer, &named([("x", &given)])).stored();
    let outputs = Job { stored, ..Job::new(&reader.programs, &Named::new()) }.run().outputs();
    assert_eq!(outputs["y"], all_replaced(&given, (0, 130)));
}

#[test]
fn many_inputs_with_one_range_share_a_circuit() {
    let given = patterns((-5, 1000), &mut ChaCha8Rng::seed_from_u64(5));
    let (mut source, mut inputs, mut wanted) = (String::new(), Named::new(), Named::new());
    for (i, words) in given.chunks(4).enumerate() {
        let (shape, high) = (["4", "2, 2"][i % 2], if i % 5 == 4 { 9 } else { 1000 });
        source += &format!("input x{i}: int[{shape}] in -5..={high} from p{};", i % 4);
        source += &format!("output y{i} = x{i} to all;");
        inputs.insert(format!("x{i}"), words.to_vec());
        wanted.insert(format!("y{i}"), all_replaced(words, (-5, high)));
    }
    let compiled = for_cheaters(&source, &Options::default());
    ir::verify(&compiled.ir).unwrap();
    assert_eq!(compiled.ir.nodes.iter().filter(|it| it.op == ir::Op::Confine(-5, 1000)).count(), 1);
    assert_eq!(run(&compiled, &inputs).outputs(), wanted);
}

fn bytes_per_element(source: &str, options: &Options) -> f64 {
    let cost = compiled(source, options).cost;
    (cost.pre.bytes + cost.online.bytes) as f64 / 64.0
}

#[test]
fn a_range_costs_at_most_100_bytes_an_element() {
    let hurried = options(|it| (it.network, it.objective) = (Network::wan(), Objective::Time));
    for bits in 0..64 {
        // Of all ranges of one width, that with an odd count takes the most gates.
        for count in [1 << bits, (1u64 << bits) + 1] {
            let high = MIN.wrapping_add_unsigned(count - 1);
            let source = format!("input x: int[64] in {MIN}..={high} from p0; output y = x to p0;");
            let bytes = bytes_per_element(&source, &hurried);
            assert!(bytes <= 100.0, "{source} takes {bytes}");
        }
    }
    let source = "input x: fix[64] in 0.0..=500.0 RANGE from p1; output y = x to p1;";
    let bytes = |word| bytes_per_element(&source.replace("RANGE", word), &Options::default());
    assert!(bytes("") <= 100.0 && bytes("unchecked") == 0.0);
}

type Plain = fn(i64, i64) -> i64;

#[test]
fn comparisons_of_fix_inputs_are_right_for_every_pattern() {
    let cases: [(&str, Plain); 17] = [
        ("clamp(a, -1.0, 1.0)", |a, _| a.clamp(-ONE, ONE)),
        ("clamp(a + b, 0.0, 2.0)", |a, b| a.wrapping_add(b).clamp(0, 2 * ONE)),
        ("clamp(3 * a - 1.0, -1.0, 1.0)", |a, _| {
            a.wrapping_mul(3).wrapping_sub(ONE).clamp(-ONE, ONE)
        }),
        ("a < b", |a, b| (a < b).into()),
        ("a == b", |a, b| (a == b).into()),
        ("a > 0.0", |a, _| (a > 0).into()),
        ("a <= 562949953421311.0", |a, _| (a <= (1 << 62) - ONE).into()),
        ("minimum(a, b)", i64::min),
        ("max([a, b], axis = 0)", i64::max),
        ("argmin([a, b], axis = 0)", |a, b| (b < a).into()),
        ("sort([b, a], axis = 0)[0]", i64::min),
        ("argsort([a, b], axis = 0)[1]", |a, b| (a <= b).into()),
        ("abs(a)", |a, _| a.saturating_abs()),
        ("relu(b)", |_, b| b.max(0)),
        ("sign(a)", |a, _| a.signum() * ONE),
        ("hard_sigmoid(a)", |a, _| a.clamp(-ONE / 2, ONE / 2) + ONE / 2),
        ("a as int", |a, _| a >> 13),
    ];
    let edges =
        [0, 5, -ONE - 1, 1 << 62, -1 << 62, 3 << 61, MAX, MAX - ONE, MIN, MIN + 1, MIN + ONE];
    let (a, b): (Vec<i64>, Vec<i64>) = edges.iter().flat_map(|&a| edges.map(|b| (a, b))).unzip();
    let methods = [("", Choice::Ripple), ("", Choice::Radix4), ("", Choice::GarbledParts)];
    let blocks = [("bool", Choice::Radix2), ("garbled", Choice::Ripple)];
    for (world, choice) in methods.into_iter().chain(blocks) {
        let mut source = String::from("input a: fix[121] from p1; input b: fix[121] from p2;");
        for (i, (expression, _)) in cases.iter().enumerate() {
            source += &format!("output o{i} = {world} {{ {expression} }} to all;");
        }
        let compiled = compiled(&source, &with_method(choice));
        let outputs = run(&compiled, &named([("a", &a), ("b", &b)])).outputs();
        for (i, (expression, plain)) in cases.iter().enumerate() {
            let wanted: Vec<i64> = a.iter().zip(&b).map(|(&a, &b)| plain(a, b)).collect();
            assert_eq!(outputs[&format!("o{i}")], wanted, "{world} {expression} with {choice}");
        }
    }
}

#[test]
fn a_program_that_bounds_its_own_input_is_safe() {
    let w = patterns((-ONE, ONE), &mut ChaCha8Rng::seed_from_u64(4));
    let cases: [(&str, Plain); 6] = [
        ("clamp(w, -1.0, 1.0) * v", |w, v| w.clamp(-ONE, ONE) * v / ONE),
        ("if abs(w) <= 1.0 { w * v } else { 0.0 }", |w, v| {
            if w.unsigned_abs() <= ONE as u64 { w * v / ONE } else { 0 }
        }),
        // This product cannot overflow, so the sum is not taken on trust.
        ("clamp(w + v * v, 0.0, 1.0)", |w, v| w.wrapping_add(v * v / ONE).clamp(0, ONE)),
        ("{ let mut s = v; for i in 0..301 { s = w - s; } clamp(s, 0.0, 1.0) }", |w, v| {
            w.wrapping_sub(v).clamp(0, ONE)
        }),
        // Nor is an input that shares a tensor with a product that can.
        ("(abs([w, w * v]) <= 1.0)[0]", |w, _| (w.unsigned_abs() <= ONE as u64).into()),
        ("(sigmoid(w) > 0.5) & (w < 0.0)", |_, _| 0),
    ];
    for (expression, plain) in cases {
        let source = format!(
            "input w: fix[64] from p1; input v: fix[64] in 0.0..=9.0 from p2; output y = {expression} to p1;"
        );
        let inputs = named([("w", &w), ("v", &[3 * ONE; 64])]);
        let outputs = run(&compiled(&source, &Options::default()), &inputs).outputs();
        let wanted: Vec<i64> = w.iter().map(|&w| plain(w, 3 * ONE)).collect();
        assert_eq!(outputs["y"], wanted, "{expression}");
    }
}

#[test]
fn a_comparison_after_a_product_takes_one_adder() {
    let frugal = options(|it| it.objective = Objective::Traffic);
    let bytes = |expression: &str| {
        let inputs = "input x: fix[64, 4] from p0; input w: fix[4] from p0; input b: fix from p0;";
        bytes_per_element(
            &format!("{inputs} let z = x @ w + b; output y = {expression} to p0;"),
            &frugal,
        )
    };
    for comparison in ["z > 0.0", "z < z[.. by -1]"] {
        assert!(bytes(comparison) - bytes("z") <= 56.0, "{comparison}");
    }
    assert!(bytes("relu(z)") - bytes("z") <= 112.0);
}

#[test]
fn an_unchecked_range_warns_where_it_removes_a_comparison() {
    let warned = |range: &str, expression: &str| -> Vec<String> {
        let source = format!("input x: fix[4] {range} from p1; output y = {expression} to p1;");
        let spans = checked(&source).warnings.into_iter().filter_map(|warning| warning.span());
        spans.map(|span| source[span.start as usize..span.end as usize].to_owned()).collect()
    };
    for (expression, removed) in [
        ("x <= 9.0", &["x <= 9.0"][..]),
        ("x == 10.0", &["x == 10.0"]),
        ("clamp(x, 0.0, 5.0) + relu(x + 1.0)", &["clamp(x, 0.0, 5.0)", "relu(x + 1.0)"]),
        ("if sum(x) > 36.0 { 0.0 } else { x }", &["sum(x) > 36.0"]),
        ("min([x, x + 10.0], axis = 0)", &["min([x, x + 10.0], axis = 0)"]),
        (
            "{ let mut s = x; for i in 0..999 { s = if s > 9.0 { 0.0 } else { s[.. by -1] }; } s }",
            &["s > 9.0"],
        ),
        ("x > 4.0", &[]),
        ("abs(x - 4.0)", &[]),
    ] {
        assert_eq!(warned("in 0.0..=9.0 unchecked", expression), removed, "{expression}");
        assert_eq!(warned("in 0.0..=9.0", expression), [""; 0], "{expression}");
    }
}

#[test]
fn unchecked_is_a_name_everywhere_else() {
    let source = "const unchecked = 9; input x: int in 0..=unchecked unchecked from unchecked;
                  input y: int in 0..=unchecked from p1; output z = x + y + unchecked to p1;";
    let compiled = compiled(source, &Options::default());
    assert_eq!(run(&compiled, &named([("x", &[1]), ("y", &[2])])).outputs()["z"], [12]);
    let inputs = named([("x", &[10]), ("y", &[2])]);
    let refused = Job::new(&compiled.programs, &inputs).run();
    assert!(refused.error(Peer::Client(0)).to_string().contains("outside its declared range"));
}
