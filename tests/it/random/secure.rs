//! Random programs on four servers, with options drawn at random.

use tetrad_bytecode::{Network, Phase, Security};
use tetrad_compiler::ir::{Settings, interpret_with};
use tetrad_compiler::{Compiled, Garbling, Objective, Options, Truncation, compile, pass_names};
use tetrad_vm::session;

use super::dice::Dice;
use super::{Case, campaign};
use crate::harness;

/// Free truncation is tried only where it goes wrong less often than this.
const NEGLIGIBLE_RISK: f64 = 1e-7;

fn draw_options(case: &Case, dice: &mut Dice) -> Options {
    let mut options = Options::default();
    options.security = dice.pick(&[Security::Fair, Security::Fair, Security::Robust]);
    options.objective = dice.pick(&[Objective::Time, Objective::Traffic, Objective::Cost]);
    options.garble = dice.pick(&[None, Some(Garbling::One), Some(Garbling::Two)]);
    options.network = dice.pick(&[Network::lan(), Network::wan()]);
    if dice.one_in(2) {
        options.disabled_passes.insert(dice.pick(&pass_names().collect::<Vec<_>>()).into());
    }
    let lenient = Settings { lenient: true, ..Settings::default() };
    let outcome = interpret_with(&case.checked.program, &case.inputs, &lenient).unwrap();
    if dice.one_in(2) && outcome.free_truncation_risk < NEGLIGIBLE_RISK {
        options.truncation = Truncation::Free;
    }
    options
}

fn compile_noting(case: &Case, options: &Options) -> Compiled {
    let Options { security, objective, garble, truncation, disabled_passes, pinned_steps, .. } =
        options;
    let network = if options.network == Network::lan() { "lan" } else { "wan" };
    case.note(format!(
        "{security:?}, {objective:?} on {network}, garbling {garble:?}, {truncation:?} truncation, \
         without {disabled_passes:?}, steps {pinned_steps:?}"
    ));
    compile(&case.checked.program, options).unwrap()
}

#[test]
fn four_servers_agree_with_the_oracle_and_the_cost_report() {
    campaign(|case, dice| {
        let program = &case.checked.program;
        let mut options = draw_options(case, dice);
        let mut compiled = compile_noting(case, &options);
        // Methods that the optimiser would not choose at this size must be right as well.
        if !compiled.steps.is_empty() && dice.one_in(3) {
            let pinned = compiled.steps.iter().map(|step| dice.pick(&step.candidates));
            options.pinned_steps = pinned.enumerate().collect();
            compiled = compile_noting(case, &options);
        }
        compiled.programs.iter().for_each(|party| party.validate().unwrap());

        let on_demand = dice.one_in(3);
        case.note(format!("on demand: {on_demand}"));
        let names = program.inputs.iter().map(|input| input.name.clone());
        let inputs = names.zip(case.inputs.iter().cloned()).collect();
        let settings = session::Options { on_demand, ..Default::default() };
        let run = harness::run(&compiled.programs, &inputs, &settings);

        let outputs = run.outputs();
        for (index, output) in program.outputs.iter().enumerate() {
            case.expect(index, &outputs[&output.name], "securely");
        }
        let predicted = compiled.cost.phases().map(|(_, phase)| phase.bytes);
        assert_eq!(Phase::ALL.map(|phase| run.bytes(phase)), predicted, "bytes in each phase");
    });
}
