//! `tetrad test`: a file's `test` blocks, in the clear and then on four servers.

use std::path::PathBuf;

use clap::Args;
use tetrad_compiler::check::Tests;

use super::clear;
use crate::embed::{Checked, Inputs, Outputs};
use crate::failure::{Failure, Result, count};
use crate::flags::{BalanceFlag, CompileFlags, Patience, ServerFlags, Verbosity};
use crate::launch::launch;
use crate::party::Settings;
use crate::{programs, terminal};

pub const EXAMPLES: &str = "\
Examples:
  tetrad test geometry.tet
  tetrad test geometry.tet --filter area --security robust
  tetrad test --std --clear";

#[derive(Args, Debug)]
pub struct Test {
    /// The source files
    #[arg(value_name = "FILE.tet", required_unless_present = "std")]
    files: Vec<PathBuf>,
    /// Run the standard library's own tests
    #[arg(long)]
    std: bool,
    /// Run only the tests with this text in their FILE::NAME
    #[arg(long, value_name = "TEXT")]
    filter: Option<String>,
    /// Leave out the secure runs
    #[arg(long)]
    clear: bool,
    #[command(flatten)]
    flags: CompileFlags,
    #[command(flatten)]
    patience: Patience,
}

impl Test {
    pub fn run(self, verbosity: Verbosity) -> Result<()> {
        let (mut passed, mut failed) = (0, 0);
        for (file, tests) in self.suites()? {
            for (index, name) in tests.names().into_iter().enumerate() {
                let name = format!("{file}::{name}");
                if self.filter.as_ref().is_some_and(|filter| !name.contains(filter)) {
                    continue;
                }
                let checked = tests.check(index).map_err(|faults| programs::refuse(&name, &faults));
                let outcome =
                    checked.and_then(|checked| self.run_one(&Checked(checked), verbosity));
                outcome.iter().for_each(|()| passed += 1);
                if let Err(failure) = &outcome {
                    terminal::error(failure);
                    failed += 1;
                }
                let verdict = if outcome.is_ok() { "ok" } else { "FAILED" };
                terminal::print(|out| writeln!(out, "{name} ... {verdict}"))?;
            }
        }
        if passed + failed == 0 {
            return Err(Failure::fault("found no test to run")
                .hint("a test is a block like `test sums { assert_eq(secret(1) + 1, 2); }`"));
        }
        terminal::print(|out| writeln!(out, "{passed} passed, {failed} failed"))?;
        match failed {
            0 => Ok(()),
            _ => Err(Failure::fault(format!("{} failed", count(failed, "test")))),
        }
    }

    fn suites(&self) -> Result<Vec<(String, Tests)>> {
        let options = self.flags.for_tests();
        let mut suites = Vec::new();
        for path in &self.files {
            let (name, text) = (path.to_string_lossy(), programs::read_source(path)?);
            let tests = Tests::of_file(&name, &text, &programs::load_source, &options);
            suites.push((
                name.to_string(),
                tests.map_err(|faults| programs::refuse(&name, &faults))?,
            ));
        }
        for (module, _) in tetrad_stdlib::MODULES.iter().filter(|_| self.std) {
            let (name, tests) = (format!("std::{module}"), Tests::of_library(module, &options));
            let tests = tests.map_err(|faults| programs::refuse(&name, &faults))?;
            suites.push((name, tests));
        }
        Ok(suites)
    }

    fn run_one(&self, checked: &Checked, verbosity: Verbosity) -> Result<()> {
        checked.warnings().iter().for_each(terminal::diagnostic);
        judge(checked, &clear::interpret(checked, Inputs::new())?.outputs, "in the clear")?;
        if self.clear {
            return Ok(());
        }
        let options = self.flags.for_back_end()?;
        let programs = programs::compile(checked, &options, BalanceFlag::default())?.programs;
        let settings = Settings { timeout: self.patience.timeout, server: ServerFlags::default() };
        let interface = programs[0].interface().clone();
        let outcome = launch(&interface, || Ok(programs), Vec::new(), &settings, verbosity)?;
        outcome.loss.map_or_else(|| judge(checked, &outcome.outputs, "in the secure run"), Err)
    }
}

/// Each output of a test is one assertion, with a bit for each element.
fn judge(checked: &Checked, outputs: &Outputs, how: &str) -> Result<()> {
    let mut failed = 0;
    for output in &checked.0.program.outputs {
        let Some(bits) = outputs.get(&output.name).map(|bits| bits.words()) else { continue };
        let Some(first) = bits.iter().position(|&bit| bit != 1) else { continue };
        let label = match (bits.iter().filter(|&&bit| bit != 1).count(), bits.len()) {
            (_, 1) => "this does not hold".to_owned(),
            (wrong, all) => {
                format!("false for {wrong} of {all} elements, first for element {first}")
            }
        };
        let title = format!("an assertion fails {how}");
        terminal::diagnostic(&checked.sources().diagnostic(&title, output.span, &label, "", ""));
        failed += 1;
    }
    match failed {
        0 => Ok(()),
        _ => Err(Failure::fault(format!("{} failed {how}", count(failed, "assertion")))),
    }
}
