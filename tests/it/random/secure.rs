//! Random programs on four servers, with options drawn at random.

use tetrad_bytecode::{Network, Overhead, Phase, Security};
use tetrad_compiler::ir::{BinaryOp, Elem, Node, Op, Program, Settings, World, interpret_with};
use tetrad_compiler::{Choice, Garbling, Objective, Options, Truncation, compile, pass_names};
use tetrad_vm::session;

use super::dice::Dice;
use super::{Case, campaign};
use crate::harness;

/// Free truncation is tried only where it goes wrong less often than this.
const NEGLIGIBLE_RISK: f64 = 1e-7;

const METHODS: [Choice; 6] = {
    use Choice::*;
    [Ripple, Radix2, Radix4, Radix4, GarbledParts, Garbled]
};

fn draw_options(case: &Case, dice: &mut Dice, pinned_of_eight: usize) -> Options {
    let mut options = Options::default();
    options.security = dice.pick(&[Security::Fair, Security::Fair, Security::Robust]);
    options.objective = dice.pick(&[Objective::Time, Objective::Traffic, Objective::Cost]);
    options.garble = dice.pick(&[None, Some(Garbling::One), Some(Garbling::Two)]);
    options.network = dice.pick(&[Network::lan(), Network::wan()]);
    if dice.one_in(2) {
        options.disabled_passes.insert(dice.pick(&pass_names().collect::<Vec<_>>()).into());
    }
    // Methods that the optimiser would not choose at this size must be right as well.
    if dice.below(8) < pinned_of_eight {
        let methods = [(); 2].map(|()| dice.pick(&METHODS));
        options.pinned_steps =
            (0..case.checked.program.nodes.len()).map(|step| (step, dice.pick(&methods))).collect();
    }
    let lenient = Settings { lenient: true, ..Settings::default() };
    let outcome = interpret_with(&case.checked.program, &case.inputs, &lenient).unwrap();
    if dice.one_in(2) && outcome.free_truncation_risk < NEGLIGIBLE_RISK {
        options.truncation = Truncation::Free;
    }
    options
}

fn describe(options: &Options) -> String {
    let Options { security, objective, garble, truncation, disabled_passes, .. } = options;
    let network = if options.network == Network::lan() { "lan" } else { "wan" };
    format!(
        "{security:?}, {objective:?} on {network}, garbling {garble:?}, {truncation:?} truncation, \
         without {disabled_passes:?}, steps {:?}",
        options.pinned_steps.values().take(8).collect::<Vec<_>>()
    )
}

/// Compile time follows the number of gates, so most seeds get a program with few circuits.
fn is_affordable(program: &Program, seed: u64) -> bool {
    let adders = |node: &Node| {
        let in_circuit = matches!(node.world, World::Bool | World::Garbled);
        match node.op {
            _ if !node.ty.secret => 0,
            Op::Binary(BinaryOp::Div | BinaryOp::Rem) => 100,
            Op::Binary(BinaryOp::Mul) | Op::MatMul if in_circuit => 30,
            Op::Binary(BinaryOp::Add | BinaryOp::Sub) | Op::Sum(_) | Op::Truncate(_) => {
                usize::from(in_circuit)
            }
            Op::Binary(_) | Op::Bits | Op::Cast
                if node.args.iter().any(|&a| program[a].ty.elem != Elem::Bit) =>
            {
                1
            }
            _ => 0,
        }
    };
    let budget = if seed % 16 == 15 {
        200
    } else if seed % 4 == 3 {
        50
    } else {
        16
    };
    program.nodes.iter().map(adders).sum::<usize>() <= budget
}

#[test]
fn four_servers_agree_with_the_oracle_and_the_cost_report() {
    campaign(is_affordable, |case, dice| check(case, dice, 6));
}

/// In so many of eight cases the methods are drawn too, and not left to the optimiser.
pub fn check(case: &Case, dice: &mut Dice, pinned_of_eight: usize) {
    let program = &case.checked.program;
    let options = draw_options(case, dice, pinned_of_eight);
    case.note(describe(&options));
    let compiled = compile(program, &options).unwrap();
    compiled.programs.iter().for_each(|party| party.validate().unwrap());

    let on_demand = dice.one_in(3);
    case.note(format!("on demand: {on_demand}"));
    let names = program.inputs.iter().map(|input| input.name.clone());
    let inputs = names.zip(case.inputs.iter().cloned()).collect();
    let mut settings = session::Options::default();
    settings.on_demand = on_demand;
    let run = harness::run(&compiled.programs, &inputs, &settings);

    let outputs = run.outputs();
    for (index, output) in program.outputs.iter().enumerate() {
        case.expect(index, &outputs[&output.name], "securely");
    }
    let mut predicted = compiled.cost.phases().map(|(_, phase)| phase.bytes);
    let checks =
        |on_demand| Overhead::of_run(&compiled.programs[0], on_demand).total(Phase::Verify);
    predicted[Phase::Verify as usize] += checks(on_demand) - checks(false);
    for (phase, predicted) in Phase::ALL.into_iter().zip(predicted) {
        let may_be_less =
            compiled.cost.upper_bounds && matches!(phase, Phase::Online | Phase::Verify);
        let sent = run.bytes(phase);
        assert!(
            sent == predicted || (may_be_less && sent < predicted),
            "{phase:?}: {sent}, not {predicted}"
        );
    }
}
