//! Random attacks of up to three faults.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::future::join_all;
use tetrad_bytecode::Party;
use tetrad_vm::net::{self, Mesh, Venue};
use tetrad_vm::transport::Peer;

use super::faults::random_fault;
use super::stage::{MODES, Mode, Pace, Stage};
use super::{Dice, runs};
use crate::cheating::promises::Ending;
use crate::cheating::{BOTH, subjects};
use crate::harness::Job;
use crate::harness::adversary::{Adversary, Deviation, Observed};

fn random_attack(stage: &Stage, dice: &mut Dice) -> (Vec<Deviation>, Vec<Ending>) {
    let (mut plan, mut endings, mut sent) = (Vec::new(), Vec::new(), stage.sent.clone());
    for _ in 0..=dice.below(3) {
        plan.extend(random_fault(&sent, &stage.eves(), dice));
        let observed = stage.observe(&plan);
        endings.push(stage.judge(&observed, &plan));
        sent = observed.view(stage.cheater).sent.clone();
    }
    (plan, endings)
}

#[test]
fn random_attacks_on_the_slowest_machines_break_no_promise() {
    let (mut endings, mut dice) = (BTreeMap::<Ending, usize>::new(), Dice::new());
    while endings.values().sum::<usize>() < runs() {
        let (subject, cheater) = (dice.pick(&subjects::all()), dice.pick(&Party::ALL));
        let (mode, is_patient) = ((dice.pick(&BOTH), dice.pick(&MODES)), dice.below(2) == 0);
        let stage =
            Stage::new(subject, mode, (cheater, is_patient), Pace::slowest(cheater, &mut dice));
        for ending in (0..3).flat_map(|_| random_attack(&stage, &mut dice).1) {
            *endings.entry(ending).or_default() += 1;
        }
    }
    println!("{endings:?}");
    assert!(runs() < 200 || endings.len() >= 5, "the attacks are too much alike");
}

/// Real time passes here, so the faults that would wait for a deadline are left out.
#[test]
fn a_sample_over_tls_breaks_no_promise() {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let (mut done, mut dice) = (0, Dice::new());
    while done < runs().div_ceil(50) {
        let (subject, cheater) = (dice.pick(&subjects::all()), dice.pick(&Party::ALL));
        let mode = (dice.pick(&BOTH), dice.pick(&[Mode::Whole, Mode::OnDemand]));
        let stage = Stage::new(subject, mode, (cheater, false), Pace::quick());
        let (plan, _) = random_attack(&stage, &mut dice);
        if stage.observe(&plan).run.times.values().all(|&time| time < Duration::from_millis(200)) {
            stage.judge(&runtime.block_on(over_tls(&stage.job(), cheater, &plan)), &plan);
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
