//! Random programs through the interpreter, the passes and the range analysis.

use tetrad_compiler::ir::{self, Elem, Op, Output, Program, Rounding, Settings, Value};
use tetrad_compiler::passes::{PASS_NAMES, PassSet, optimise, ranges};

use super::dice::Dice;
use super::{Case, campaign, intervals};

fn any(_: &Program, _: u64) -> bool {
    true
}

fn interpret(program: &Program, case: &Case, dice: &mut Dice) -> ir::Outcome {
    let rounding = dice.pick(&[Rounding::Nearest, Rounding::Random]);
    let settings = Settings { rounding, seed: dice.word() as u64, lenient: true };
    ir::interpret_with(program, &case.inputs, &settings).unwrap()
}

#[test]
fn passes_keep_results() {
    campaign(any, |case, dice| {
        let written = &case.checked.program;
        ir::verify(written).unwrap();
        let mut programs = vec![("as written".to_string(), written.clone())];
        for off in [None, Some(dice.pick(&PASS_NAMES))] {
            let disabled = off.map(String::from).into_iter().collect();
            let strip_words = dice.pick(&[None, Some(0), Some(0), Some(2)]);
            let passes = PassSet { disabled, strip_words, ..PassSet::default() };
            programs.push((format!("{passes:?}"), optimise(written.clone(), &passes)));
        }
        for (run, program) in &programs {
            ir::verify(program).unwrap();
            for (output, words) in interpret(program, case, dice).outputs.iter().enumerate() {
                case.expect(output, words, run);
            }
        }
    });
}

#[test]
fn ranges_hold() {
    campaign(any, |case, dice| {
        let written = case.checked.program.clone();
        for mut program in [optimise(written.clone(), &PassSet::default()), written] {
            let ranges = ranges(&program);
            // The oracle sees inside loops. The interpreter gives single words, outside them.
            intervals::run(&program, &case.inputs, |value, tensor| {
                let range = ranges[value.index()];
                for &(low, high) in tensor.iter().flatten() {
                    let meets = low <= range.high.into() && high >= range.low.into();
                    assert!(meets, "{value} is in {low}..={high}, not {range:?}\n{program}");
                }
            });
            output_everything(&mut program);
            let outcome = interpret(&program, case, dice);
            for (index, Output { value, .. }) in program.outputs.iter().enumerate() {
                let range = ranges[value.index()];
                for (at, &word) in outcome.outputs[index].iter().enumerate() {
                    let holds = range.contains(word) || outcome.spoiled[index].contains(&at);
                    assert!(holds, "{value} holds {word}, not in {range:?}\n{program}");
                }
            }
        }
    });
}

fn output_everything(program: &mut Program) {
    let mut depth = 0;
    let mut visible = |value: &Value| {
        let node = &program[*value];
        match node.op {
            Op::Loop(_) => depth += 1,
            Op::End => depth -= 1,
            _ => {}
        }
        let is_tensor = !matches!(node.op, Op::End | Op::Permutation) && node.ty.elem != Elem::Real;
        depth == i32::from(node.op == Op::Next) && is_tensor
    };
    let values: Vec<Value> = program.values().filter(&mut visible).collect();
    let output = |value| Output { value, ..program.outputs[0].clone() };
    program.outputs = values.into_iter().map(output).collect();
}
