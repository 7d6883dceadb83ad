//! `tetrad run --clear`: the interpreter, with its faults shown in the source.

use std::hash::{BuildHasher, RandomState};

use tetrad_compiler::Truncation;
use tetrad_compiler::check::Checked;
use tetrad_compiler::ir::{self, Settings};

use crate::bindings::bind;
use crate::delivery::{Delivery, Outputs, words_tensor};
use crate::failure::{Failure, Result};
use crate::flags::{InputFlags, OutputFlags};
use crate::terminal;

/// Stored secrets are ordinary inputs and outputs here.
pub fn run(
    checked: &Checked,
    truncation: Truncation,
    inputs: &InputFlags,
    outputs: &OutputFlags,
) -> Result<()> {
    let interface = checked.program.interface(Default::default());
    let delivery = Delivery::plan(outputs, &interface, |_| true)?;
    let signed = |words: Vec<u64>| words.into_iter().map(u64::cast_signed).collect();
    let bindings = bind(inputs, &interface, |_| true)?;
    let inputs = bindings.iter().map(|binding| binding.load(&interface).map(signed));
    let inputs = inputs.collect::<Result<Vec<_>>>()?;
    let (outputs, risk) = interpret(checked, &inputs)?;
    delivery.deliver(&interface, &outputs)?;
    if truncation == Truncation::Free {
        terminal::warning(match risk {
            0.0 => "with free truncation, this run has no chance of going wrong".to_owned(),
            risk => format!(
                "with free truncation, a secure run on these inputs goes wrong with a chance of \
                 up to {}",
                chance(risk)
            ),
        });
    }
    Ok(())
}

/// The outputs, and the chance that free truncation would have spoiled them.
pub fn interpret(checked: &Checked, inputs: &[Vec<i64>]) -> Result<(Outputs, f64)> {
    // The program's random values differ from run to run, as they do in a secure one.
    let settings = Settings { seed: RandomState::new().hash_one(()), ..Settings::default() };
    let outcome = ir::interpret_with(&checked.program, inputs, &settings).map_err(|fault| {
        let sources = &checked.sources;
        let reached = fault.reached.as_ref().map(|(output, element)| {
            format!("It spoils element {element} of `{output}`. A secure run would not notice.")
        });
        let hint = match fault.message.contains("overflow") {
            true => "scale the values down, or use fewer `--frac-bits`",
            false => "",
        };
        let explanation = reached.unwrap_or_default();
        let diagnostic = sources.diagnostic(&fault.message, fault.span, "here", &explanation, hint);
        terminal::diagnostic(&diagnostic);
        let text = sources.snippet(fault.span).split_whitespace().take(20).collect::<Vec<_>>();
        let place = sources.location(fault.span);
        Failure::fault(format!("{place}: the run stopped at `{}`", text.join(" ")))
    })?;
    let tensor =
        |words: Vec<i64>| words_tensor(words.into_iter().map(i64::cast_unsigned).collect());
    let outputs = outcome.outputs.into_iter().map(tensor).enumerate().collect();
    Ok((outputs, outcome.free_truncation_risk))
}

fn chance(risk: f64) -> String {
    match risk {
        0.001.. => format!("{:.1}%", 100.0 * risk.min(1.0)),
        _ => format!("{risk:.1e}"),
    }
}
