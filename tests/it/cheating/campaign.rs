//! The campaign: every role, every message and every kind of fault, in every mode.
//!
//! `TETRAD_CAMPAIGN_RUNS` sets the number of random attacks, and `TETRAD_CAMPAIGN_SEED` their seed.
//! The sweeps are complete once it is 10,000 or more, and sampled below that.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::future::join_all;
use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};
use tetrad_bytecode::{Party, Security};
use tetrad_compiler::check::{self, NoFiles};
use tetrad_compiler::compile_balanced;
use tetrad_vm::net::{self, Mesh, Venue};
use tetrad_vm::session;
use tetrad_vm::transport::{Channel, Peer};

use super::promises::{Ending, keep};
use super::subjects::{self, GATES, Subject};
use super::{BOTH, at};
use crate::harness::adversary::{
    Act, Adversary, Deviation, Frame, Observed, Topic, deviation, stream,
};
use crate::harness::{Job, lanes, values};

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().expect("a whole number"))
}

fn runs() -> usize {
    setting("TETRAD_CAMPAIGN_RUNS", 200) as usize
}

struct Dice(ChaCha8Rng);

impl Dice {
    fn new() -> Dice {
        Dice(ChaCha8Rng::seed_from_u64(setting("TETRAD_CAMPAIGN_SEED", 1)))
    }

    fn below(&mut self, bound: usize) -> usize {
        (self.0.next_u64() % bound as u64) as usize
    }

    fn pick<T: Clone>(&mut self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }

    fn bytes(&mut self, len: usize) -> Vec<u8> {
        (0..len).map(|_| self.0.next_u32() as u8).collect()
    }

    /// All of the cases in a full campaign, and otherwise about `share` percent of its runs.
    fn sample<T>(&mut self, mut cases: Vec<T>, share: usize) -> Vec<T> {
        let (wanted, all) = (runs() * share / 100, cases.len());
        cases.retain(|_| runs() >= 10_000 || self.below(all) < wanted);
        cases
    }
}

/// A subject in one mode, with an honest run that shows what there is to attack.
struct Stage {
    subject: &'static Subject,
    job: Job<'static>,
    honest: Observed,
}

impl Stage {
    fn all(subjects: &[&'static Subject]) -> Vec<Stage> {
        let modes = BOTH.into_iter().flat_map(|security| [(security, false), (security, true)]);
        let stage = |subject: &'static Subject, (security, on_demand)| {
            let mut job = subject.job(security, on_demand);
            // Any unread frame holds up the next.
            job.shape.window = 1;
            Stage { subject, honest: job.observe(), job }
        };
        modes.flat_map(|mode| subjects.iter().map(move |&subject| stage(subject, mode))).collect()
    }

    fn attack(&self, cheater: Party, plan: &[Deviation]) -> Ending {
        self.judge(&self.job.attack(cheater, plan), cheater, plan)
    }

    fn judge(&self, observed: &Observed, cheater: Party, plan: &[Deviation]) -> Ending {
        keep(self.subject, observed, cheater).unwrap_or_else(|broken| {
            let (security, on_demand) = (self.job.interface().security, self.job.options.on_demand);
            let name = self.subject.name;
            panic!("{broken}\n{name}, {security:?}, on demand: {on_demand}, {cheater}: {plan:?}")
        })
    }
}

const KINDS: usize = 17;

/// One of the kinds of fault, at one frame.
fn fault(kind: usize, frame: &Frame, sent: &[Frame], dice: &mut Dice) -> Vec<Deviation> {
    let (len, is_control) = (frame.bytes.len(), frame.channel == Channel::Control);
    let act = |byte, act| deviation(frame.peer, frame.place(byte), act);
    let pause = Duration::from_millis(dice.pick(&[2, 900, 14_000, 31_000, 100_000, 1_000_000]));
    let (byte, body) = (dice.below(len), usize::from(is_control).min(len - 1));
    // The same message as the other parties get it.
    let copies = sent.iter().filter(|it| it.place(0) == frame.place(0));
    match kind {
        0 => vec![act(byte, Act::Xor(1))],
        1 => vec![act(byte, Act::Xor(0x80))],
        2 => {
            let error = dice.pick(&[1, 1 << 63, 12_345]);
            let [first, second] = [byte, dice.below(len)].map(|byte| byte / 8 * 8);
            vec![act(first, Act::Add(error)), act(second, Act::Add(error.wrapping_neg()))]
        }
        3 => copies.map(|it| deviation(it.peer, frame.place(byte), Act::Xor(1))).collect(),
        4 => {
            let lie =
                |(it, mask): (&Frame, u8)| deviation(it.peer, frame.place(byte), Act::Xor(mask));
            copies.zip(1..).map(lie).collect()
        }
        5 => vec![act(byte, Act::Rewrite(Vec::new()))],
        6 => vec![act(body, Act::Rewrite(dice.bytes(len - body)))],
        7 => vec![act(0, Act::Inflate)],
        8 => vec![act(0, Act::Drop)],
        9 => vec![act(0, Act::Replay)],
        10 => vec![act(0, Act::Delay(pause))],
        11 => vec![act(0, Act::Drip(pause))],
        12 => vec![act(0, Act::Stall)],
        13 => vec![act(0, Act::Freeze)],
        14 => vec![act(0, Act::StopReading)],
        15 => vec![act(0, Act::Disconnect)],
        // A false complaint or verdict, to one, some or all.
        _ => {
            let (first, second) = (dice.below(4) as u8, dice.below(4) as u8);
            let sigma = [&[1], &dice.bytes(16)[..]].concat();
            let claims =
                [vec![0], vec![3], vec![4], vec![1, first], vec![2, first], vec![3, first]];
            let claim = dice.pick(&[&claims[..], &[vec![2, first, second], sigma]].concat());
            let told = copies.filter(|it| it.peer == frame.peer || dice.below(4) > 0);
            told.map(|it| deviation(it.peer, frame.place(body), Act::Rewrite(claim.clone())))
                .collect()
        }
    }
}

/// Up to three faults. Each strikes a frame that the cheater sends after the faults before it, so
/// that audits, repairs and the trusted party's messages are attacked too.
fn random_attack(stage: &Stage, cheater: Party, dice: &mut Dice) -> (Vec<Deviation>, Vec<Ending>) {
    let (mut plan, mut endings) = (Vec::new(), Vec::new());
    let mut sent = stage.honest.view(cheater).sent.clone();
    for _ in 0..=dice.below(3) {
        let kind = dice.below(KINDS + 2);
        let is_claim = |it: &&Frame| it.is(Topic::Vote) || it.is(Topic::Verdict);
        let is_segment = |it: &&Frame| matches!(it.channel, Channel::Pre | Channel::Online);
        let mut frames: Vec<&Frame> = match dice.below(3) {
            _ if kind >= KINDS - 1 => sent.iter().filter(is_claim).collect(),
            0 => sent.iter().filter(is_segment).collect(),
            1 => sent.iter().skip_while(|it| !it.is_struck).collect(),
            _ => Vec::new(),
        };
        if frames.is_empty() {
            frames = sent.iter().collect();
        }
        plan.extend(fault(kind, dice.pick(&frames), &sent, dice));
        let observed = stage.job.attack(cheater, &plan);
        endings.push(stage.judge(&observed, cheater, &plan));
        sent = observed.view(cheater).sent.clone();
    }
    (plan, endings)
}

#[test]
fn random_attacks_break_no_promise() {
    let (stages, mut dice) = (Stage::all(&subjects::all()), Dice::new());
    let mut endings = BTreeMap::<Ending, usize>::new();
    while endings.values().sum::<usize>() < runs() {
        let (stage, cheater) = (&stages[dice.below(stages.len())], dice.pick(&Party::ALL));
        for ending in random_attack(stage, cheater, &mut dice).1 {
            *endings.entry(ending).or_default() += 1;
        }
    }
    println!("{endings:?}");
    assert!(runs() < 200 || endings.len() >= 5, "the attacks are too much alike");
}

#[test]
fn every_fault_at_every_frame_breaks_no_promise() {
    let (stages, mut dice) = (Stage::all(&[&GATES]), Dice::new());
    let mut cases = Vec::new();
    for (stage, cheater) in stages.iter().flat_map(|stage| Party::ALL.map(|party| (stage, party))) {
        let sent = &stage.honest.view(cheater).sent;
        for (frame, kind) in sent.iter().flat_map(|it| (0..KINDS).map(move |kind| (it, kind))) {
            cases.push((stage, cheater, fault(kind, frame, sent, &mut dice)));
        }
    }
    let cases = dice.sample(cases, 75);
    for (stage, cheater, plan) in &cases {
        stage.attack(*cheater, plan);
    }
    println!("{} runs", cases.len());
}

/// A frame holds many messages. The low bit of a byte is never padding, so changing it must show.
#[test]
fn any_altered_byte_of_a_segment_is_caught() {
    let (stages, mut dice) = (Stage::all(&subjects::all()), Dice::new());
    let mut total = 0;
    for subject in subjects::all() {
        let stages: Vec<&Stage> =
            stages.iter().filter(|it| it.subject.name == subject.name).collect();
        let mut cases = Vec::new();
        for (cheater, to) in
            Party::ALL.into_iter().flat_map(|it| it.others().map(move |to| (it, to)))
        {
            let channel = if cheater == Party::P0 { Channel::Pre } else { Channel::Online };
            let length =
                |stage: &Stage| stream(&stage.honest.view(cheater).sent, to, channel).len();
            // The modes take turns, byte by byte, so that each has a byte of every word.
            for (turn, &stage) in stages.iter().enumerate() {
                // A long stream is mostly labels, and every 15th byte meets each of those.
                let gap = if length(stage) > 8192 { 15 } else { 1 };
                let bytes = (turn * gap..length(stage)).step_by(stages.len() * gap);
                cases.extend(
                    bytes.map(|it| (stage, cheater, deviation(to, at(channel, it), Act::Xor(1)))),
                );
            }
        }
        for (stage, cheater, flip) in dice.sample(cases, 20) {
            let plan = [flip];
            assert_ne!(stage.attack(cheater, &plan), Ending::Opened, "{cheater}: {plan:?}");
            total += 1;
        }
    }
    println!("{total} runs");
}

/// One server alters one frame of one lane. The others all abort, or all have the right outputs.
#[test]
fn a_balanced_batch_stays_fair_and_right() {
    let source = "input x: int[5] from p1; input y: int[5] from p0; output z = relu(x * y) to all;";
    let program = check::check("test.tet", source, &NoFiles, &Default::default()).unwrap().program;
    let programs = compile_balanced(&program, &Default::default()).unwrap().programs;
    let inputs = [vec![3, -4, 5, 0, -7], vec![2, 2, 9, 1, -1]];
    let (mut dice, mut aborts, total) = (Dice::new(), 0, runs().div_ceil(5));
    for _ in 0..total {
        let (cheater, mut options) = (dice.pick(&Party::ALL), session::Options::default());
        options.on_demand = dice.below(2) == 0;
        let (target, byte, mask) = (dice.below(150), dice.below(1 << 16), dice.pick(&[1, 2, 0x80]));
        let sent = Cell::new(0);
        let run = lanes::run(&programs, &inputs, &options, |server, _, _, frame| {
            if server == cheater && sent.replace(sent.get() + 1) == target {
                frame[byte % frame.len()] ^= mask;
            }
        });
        let honest = cheater.others().map(|party| run.results[party.index()].as_ref().ok());
        let outputs: Vec<_> =
            honest.map(|report| report.map(|it| values(&it.outputs[&0]))).collect();
        let all_are = |wanted: Option<Vec<i64>>| outputs.iter().all(|output| *output == wanted);
        let plan = format!("{cheater}, frame {target}, byte {byte}: {outputs:?}");
        assert!(all_are(None) || all_are(Some(vec![6, 0, 45, 0, 7])), "{plan}");
        aborts += usize::from(all_are(None));
    }
    println!("{total} runs, {aborts} aborted");
    assert!(total < 40 || (1..total).contains(&aborts), "the attacks are too much alike");
}

/// Finds when the honest parties give up on a message, and then delivers it right at that moment.
#[test]
fn a_message_on_the_edge_of_a_deadline_splits_nobody() {
    let (stages, mut dice) = (Stage::all(&[&GATES]), Dice::new());
    let mut cases = Vec::new();
    for (stage, cheater) in stages.iter().flat_map(|stage| Party::ALL.map(|party| (stage, party))) {
        cases.extend(stage.honest.view(cheater).sent.iter().map(|frame| (stage, cheater, frame)));
    }
    let mut total = 0;
    for (stage, cheater, frame) in dice.sample(cases, 8) {
        let act = |act| [deviation(frame.peer, frame.place(0), act)];
        let withheld = stage.job.attack(cheater, &act(Act::Delay(Duration::from_secs(1 << 24))));
        let reactions = withheld.view(frame.peer).sent.iter().map(|it| it.time);
        let Some(wait) =
            reactions.map(|it| it.saturating_sub(frame.time)).find(|it| it.as_secs() > 1)
        else {
            continue;
        };
        for early in [0, 1, 2] {
            stage.attack(cheater, &act(Act::Delay(wait - Duration::from_millis(early))));
            total += 1;
        }
    }
    println!("{total} runs");
}

/// Real time passes here, so the faults that would wait for a deadline are left out.
#[test]
fn a_sample_over_tls_breaks_no_promise() {
    let (stages, mut dice) = (Stage::all(&subjects::all()), Dice::new());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let mut done = 0;
    while done < runs().div_ceil(50) {
        let (stage, cheater) = (&stages[dice.below(stages.len())], dice.pick(&Party::ALL));
        let (plan, _) = random_attack(stage, cheater, &mut dice);
        let mut rehearsal = stage.job.attack(cheater, &plan).run.times.into_values();
        if rehearsal.all(|time| time < Duration::from_millis(200)) {
            stage.judge(&runtime.block_on(over_tls(&stage.job, cheater, &plan)), cheater, &plan);
            done += 1;
        }
    }
    println!("{done} runs");
}

async fn over_tls(job: &Job<'_>, cheater: Party, plan: &[Deviation]) -> Observed {
    let directory = tempfile::tempdir().unwrap();
    let venue = Venue::directory(directory.path().join("meet"));
    let (clients, options) = (&job.interface().clients, net::Options::new(job.options.timeout));
    let connect = async |peer| match peer {
        Peer::Server(party) => (peer, Mesh::server(party, clients, venue.clone(), &options).await),
        Peer::Client(i) => {
            (peer, Mesh::client(&clients[i as usize], venue.clone(), &options).await)
        }
    };
    let meshes: BTreeMap<_, _> =
        join_all(job.peers().into_iter().map(connect)).await.into_iter().collect();

    let views = RefCell::new(BTreeMap::new());
    let run = job.gather(async |peer| {
        let (mesh, is_honest) = (meshes[&peer].as_ref().unwrap(), peer != cheater.into());
        let (result, view) =
            Adversary::play(job, peer, mesh, if is_honest { &[] } else { plan }).await;
        // Honest parties wait for their peers to hang up.
        tetrad_vm::transport::Transport::close(mesh).await;
        views.borrow_mut().insert(peer, view);
        result
    });
    Observed { run: run.await, views: views.take() }
}

#[test]
fn a_dead_server_is_named_at_once() {
    for stage in Stage::all(&[&GATES]) {
        let is_robust = stage.job.interface().security == Security::Robust;
        for cheater in Party::ALL {
            let sent = &stage.honest.view(cheater).sent;
            for frame in sent.iter().step_by(if runs() >= 10_000 { 1 } else { 7 }) {
                let plan = [deviation(frame.peer, frame.place(0), Act::Disconnect)];
                let observed = stage.job.attack(cheater, &plan);
                let ending = stage.judge(&observed, cheater, &plan);
                for party in cheater.others() {
                    assert!(observed.run.times[&party.into()].as_secs() < 1, "{cheater}: {plan:?}");
                    let cause = match ending {
                        Ending::Opened => continue,
                        Ending::Aborted => observed.run.error(party).to_string(),
                        Ending::Trusted(_) => {
                            assert!(is_robust);
                            observed.run.report(party).findings.last().unwrap().to_string()
                        }
                    };
                    let cause = cause.trim_start_matches("the run was aborted: ");
                    assert!(cause.starts_with(&cheater.to_string()), "{party}: {cause}: {plan:?}");
                }
            }
        }
    }
}
