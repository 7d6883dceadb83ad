//! `tetrad run --clear`: the interpreter, with its faults shown in the source.

use tetrad_compiler::Truncation;

use crate::bindings::{self, Given, bind};
use crate::delivery::Delivery;
use crate::embed::{Checked, ClearOutcome, Error, Inputs};
use crate::failure::{Failure, Result};
use crate::flags::OutputFlags;
use crate::terminal;

/// Stored secrets are ordinary inputs and outputs here.
pub fn run(
    checked: &Checked,
    truncation: Truncation,
    inputs: Given,
    outputs: &OutputFlags,
) -> Result<()> {
    let interface = checked.interface();
    let delivery = Delivery::plan(outputs, &interface, |_| true)?;
    let inputs = bindings::load(bind(inputs, &interface, |_| true)?, &interface)?;
    let outcome = interpret(checked, inputs)?;
    delivery.deliver(&interface, &outcome.outputs)?;
    if truncation == Truncation::Free {
        terminal::warning(match outcome.free_truncation_risk {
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

pub fn interpret(checked: &Checked, inputs: Inputs) -> Result<ClearOutcome> {
    checked.run_clear(inputs).map_err(|error| {
        let Error::Stopped(diagnostic) = error else { return error.into() };
        terminal::diagnostic(&diagnostic);
        let (sources, span) = (checked.sources(), diagnostic.span().unwrap_or_default());
        let text = sources.snippet(span).split_whitespace().take(20).collect::<Vec<_>>();
        let place = sources.location(span);
        Failure::fault(format!("{place}: the run stopped at `{}`", text.join(" ")))
    })
}

fn chance(risk: f64) -> String {
    match risk {
        0.001.. => format!("{:.1}%", 100.0 * risk.min(1.0)),
        _ => format!("{risk:.1e}"),
    }
}
