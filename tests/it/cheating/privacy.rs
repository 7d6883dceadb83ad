//! What a party sees of a whole run. `masking` looks closer at the segments.

use std::collections::{BTreeMap, BTreeSet};

use tetrad_bytecode::Party::{self, P0, P1, P2, P3};
use tetrad_bytecode::Security::{Fair, Robust};
use tetrad_vm::transport::Channel::{self, Control, Online, Pre, Shares};
use tetrad_vm::transport::Peer;

use super::subjects::{self, programs};
use super::{BOTH, at};
use crate::harness::adversary::{Act, Observed, Topic, deviation, stream};
use crate::harness::{Job, Named, endpoint, named};

/// The length of every stream and message that a party got, and the verdicts. A complaint of
/// a stream is longer than other votes.
fn outline(observed: &Observed, party: Party) -> BTreeMap<(Peer, Channel, u8), (usize, Vec<u8>)> {
    let mut outline = BTreeMap::<_, (usize, Vec<u8>)>::new();
    for frame in &observed.view(party).received {
        let header = if frame.channel == Control { frame.bytes[0] } else { 0 };
        let (len, words) = outline.entry((frame.peer, frame.channel, header)).or_default();
        *len += frame.bytes.len();
        if frame.is(Topic::Verdict) {
            // What follows a *reject* is `sigma`.
            words.extend(frame.bytes.iter().take(if frame.bytes.len() > 17 { 2 } else { 9 }));
        }
    }
    outline
}

#[test]
fn a_cheater_sees_the_same_verdicts_and_lengths_whatever_the_honest_inputs() {
    for (subject, security) in subjects::all().into_iter().zip(BOTH.into_iter().cycle()) {
        let job = subject.job(security, false);
        let honest = job.observe();
        for (cheater, to, channel) in
            [(P0, P1, Pre), (P0, P3, Pre), (P1, P2, Online), (P1, P3, Online), (P2, P1, Online)]
        {
            let mut zeros = subject.inputs.clone();
            for input in
                job.interface().inputs.iter().filter(|it| it.from != endpoint(cheater.into()))
            {
                if input.name != "p" || job.programs[0].reveals().is_empty() {
                    zeros.get_mut(&input.name).unwrap().fill(0);
                }
            }
            let other = Job { inputs: &zeros, ..job.clone() };
            let len = stream(&honest.view(cheater).sent, to, channel).len();
            for byte in (0..len).step_by(len.div_ceil(4).max(1)) {
                let plan = [deviation(to, at(channel, byte), Act::Xor(1))];
                let [first, second] =
                    [&job, &other].map(|job| outline(&job.attack(cheater, &plan), cheater));
                assert_eq!(first, second, "{}, {cheater}: {plan:?}", subject.name);
            }
        }
    }
}

#[test]
fn no_view_repeats_or_shows_an_input() {
    let source = "input a: int[4] from p0; input b: int[4] from p1; input c: int[4] from p2;
        input d: int[4] from p3; input e: int[4] from alice; input f: int[4] from alice;
        output z = if bool { a < e } { b * c } else { d * f } to store;";
    let programs = programs(source, Robust);
    for value in [0, 0x0123_4567_89AB_CDEF] {
        let inputs: Named =
            ["a", "b", "c", "d", "e", "f"].map(|it| (it.into(), vec![value; 4])).into();
        let runs = [(); 2].map(|()| Job::new(&programs, &inputs).observe());
        for party in Party::ALL {
            let mut seen = BTreeSet::from([0i64, value].map(i64::to_le_bytes));
            for (observed, &peer) in
                runs.iter().flat_map(|it| it.views.keys().map(move |peer| (it, peer)))
            {
                for channel in [Shares, Pre, Online] {
                    // Bits fill half of a byte here, so their streams are left to `masking`.
                    let bytes = stream(&observed.view(party).received, peer, channel);
                    assert!(!bytes.windows(8).any(|it| value != 0 && it == value.to_le_bytes()));
                    for word in bytes.as_chunks::<8>().0.iter().filter(|_| channel == Shares) {
                        assert!(seen.insert(*word), "{party} got {word:?} from {peer:?}");
                    }
                }
            }
        }
    }
}

fn body(observed: &Observed, from: Party, topic: Topic) -> Vec<u8> {
    let mut sent = observed.view(from).sent.iter();
    sent.find(|it| it.channel == Control && it.bytes[0] == topic.header()).unwrap().bytes[1..]
        .to_vec()
}

#[test]
fn the_sums_for_p3_and_the_tags_for_p0_are_padded() {
    let mut programs = programs("output one = 1 to all;", Fair);
    programs.iter_mut().for_each(|program| program.verifies_p0 = true);
    let observed = Job::new(&programs, &named([])).observe();
    assert_eq!(observed.run.outputs()["one"], [1]);
    for (party, topic) in [(P1, Topic::Sums), (P2, Topic::Sums), (P3, Topic::Check)] {
        assert!(body(&observed, party, topic).as_chunks::<8>().0.iter().all(|it| *it != [0; 8]));
    }
}

/// P0 knows every mask, so it could test guesses of an input against a tag, or compare two inputs.
#[test]
fn equal_masked_inputs_have_different_tags_in_each_run_and_for_each_dealer() {
    let source = "input a: int from north; input b: int from south; output c = a + b to all;";
    let (programs, inputs) = (programs(source, Fair), named([("a", &[1]), ("b", &[1])]));
    let plan = &[P1, P2, P3].map(|to| deviation(to, at(Shares, 0), Act::Rewrite(vec![7; 8])))[..];
    let mut tags = BTreeSet::<[u8; 32]>::new();
    for _ in 0..2 {
        let observed =
            Job::new(&programs, &inputs).collude(&[0, 1].map(|i| (Peer::Client(i), plan)));
        tags.extend(body(&observed, P2, Topic::InputTags).as_chunks::<32>().0);
    }
    assert_eq!(tags.len(), 4);
}

#[test]
fn a_stalled_server_sends_p0_a_message_like_any_other_and_is_not_accepted() {
    let source = "input a: int from p1; input b: int from p2; output c = a * b to all;";
    let (programs, inputs) = (programs(source, Robust), named([("a", &[6]), ("b", &[7])]));
    let job = Job::new(&programs, &inputs);
    // P1 stalls itself too, so any fixed digest would be the same at all three.
    let acts = [(P2, Act::Drop), (P3, Act::Drop), (P2, Act::StopReading)];
    let plan = acts.map(|(to, act)| deviation(to, at(Online, 0), act));
    let (honest, stalled) = (job.observe(), job.attack(P1, &plan));
    for party in [P2, P3] {
        assert_eq!(
            body(&stalled, party, Topic::Check).len(),
            body(&honest, party, Topic::Check).len()
        );
        assert_eq!(stalled.run.report(party).trusted, Some(P0));
    }
}
