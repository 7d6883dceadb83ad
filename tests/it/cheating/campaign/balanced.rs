//! Random attacks on a `--balance` run, whose four lanes share each server's processor.

use tetrad_bytecode::{Balanced, Party};
use tetrad_compiler::check::{self, NoFiles};
use tetrad_compiler::compile_balanced;
use tetrad_vm::session::Options;
use tetrad_vm::testing::deadlines;
use tetrad_vm::transport::Channel;

use super::faults::random_fault;
use super::stage::{Pace, eves};
use super::{Dice, runs};
use crate::cheating::subjects::add_work;
use crate::harness::adversary::Topic;
use crate::harness::lanes::{Conditions, LanesRun};
use crate::harness::values;

const SOURCE: &str = "input x: int[5] from p1; input y: int[5] from p0;
    output the_x = x to all; output the_y = y to all; output z = relu(x * y) to all;";

/// Whether the honest servers aborted. Else they all have outputs that are right for some input of
/// the cheater.
fn keep(run: &LanesRun, inputs: &[Vec<i64>; 2], cheater: Party) -> Result<bool, String> {
    let outputs = |party: Party| {
        let report = run.results[party.index()].as_ref().ok()?;
        Some([0, 1, 2].map(|output| values(&report.outputs[&output])))
    };
    let all: Vec<_> = cheater.others().map(outputs).collect();
    if all.iter().any(|it| *it != all[0]) {
        return Err(format!("they disagree: {all:?}"));
    }
    let Some([x, y, z]) = &all[0] else {
        for lane in cheater.others().flat_map(|party| &run.views[party.index()]) {
            let mut closing = lane.sent.iter().skip_while(|frame| !frame.is(Topic::Verdict));
            if closing.any(|frame| frame.channel == Channel::Shares) {
                return Err("output shares were sent in a run that aborted".into());
            }
        }
        return Ok(true);
    };
    let right: Vec<i64> = x.iter().zip(y).map(|(x, y)| x.wrapping_mul(*y).max(0)).collect();
    let is_kept =
        |seen: &Vec<i64>, input: usize, dealer| dealer == cheater || *seen == inputs[input];
    if *z != right || !is_kept(x, 0, Party::P1) || !is_kept(y, 1, Party::P0) {
        return Err(format!("wrong outputs: {:?}", all[0]));
    }
    Ok(false)
}

#[test]
fn a_balanced_batch_stays_fair_and_right() {
    let program = check::check("test.tet", SOURCE, &NoFiles, &Default::default()).unwrap().program;
    let compiled = compile_balanced(&program, &Default::default()).unwrap().programs;
    let inputs = [vec![3, -4, 5, 0, -7], vec![2, 2, 9, 1, -1]];
    let (mut dice, mut aborts, mut total) = (Dice::new(), 0, 0);
    while total < runs().div_ceil(5) {
        let (cheater, is_patient) = (dice.pick(&Party::ALL), dice.below(2) == 0);
        let (pace, mut options) = (Pace::slowest(cheater, &mut dice), Options::default());
        (options.on_demand, options.timeout) = (dice.below(2) == 0, pace.timeout);
        let mut programs: [Balanced; 4] = compiled.clone();
        for program in &mut programs {
            let is_patient = is_patient && program.server == cheater;
            program.lanes.iter_mut().for_each(|lane| add_work(lane, pace.work, is_patient));
        }
        let Pace { shape, slowness, .. } = pace;
        let mut conditions = Conditions { shape, slowness, ..Conditions::default() };
        for faults in 0..=1 + dice.below(3) {
            let run = conditions.run(&programs, &inputs, &options, |_, _, _, _| {});
            let has_aborted = keep(&run, &inputs, cheater)
                .unwrap_or_else(|broken| panic!("{broken}\n{cheater}: {conditions:?}"));
            assert!(faults > 0 || !has_aborted, "an honest run aborts: {conditions:?}");
            (aborts, total) = (aborts + usize::from(has_aborted), total + usize::from(faults > 0));

            let lane = dice.below(4);
            let honest = &programs[cheater.others().next().unwrap().index()].lanes[lane];
            let sent = &run.views[cheater.index()][lane].sent;
            if sent.iter().any(|frame| frame.is(Topic::Reveal)) {
                let eves = eves(deadlines(honest, 4, options.on_demand, options.timeout), sent);
                conditions.plans[cheater.index()][lane]
                    .extend(random_fault(sent, &eves, &mut dice));
            }
        }
    }
    println!("{total} runs, {aborts} aborted");
    assert!(total < 40 || (1..total).contains(&aborts), "the attacks are too much alike");
}
