//! A program without errors: it can be compiled, or run in the clear.

use std::fmt;
use std::hash::{BuildHasher, RandomState};

use tetrad_bytecode::{Bytecode, Interface, TablePart};
use tetrad_compiler::diagnostic::{Diagnostic, Sources};
use tetrad_compiler::{CompileError, Options, check, ir};

use super::{Compiled, Error, Inputs, Outputs, Program, Tensor};

/// A program whose types, shapes and secrecy are right. [`Source::check`](super::Source::check)
/// makes one.
#[derive(Clone)]
pub struct Checked(pub(crate) check::Checked);

/// What a run in the clear gave.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ClearOutcome {
    /// Every output, those `to store` too.
    pub outputs: Outputs,
    /// Says which inputs lost much when they were rounded to `fix`.
    pub warnings: Vec<String>,
    /// A bound on the chance that a secure run with free truncation goes wrong on these inputs.
    pub free_truncation_risk: f64,
}

impl Checked {
    /// What the program takes and gives. Its `security` is the default, as compiling chooses that.
    pub fn interface(&self) -> Interface {
        self.0.program.interface(Default::default())
    }

    /// What is legal but looks like a mistake.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.0.warnings
    }

    /// The texts that spans point into.
    pub fn sources(&self) -> &Sources {
        &self.0.sources
    }

    /// Compiles for the four servers. The result depends on the source and the options alone.
    pub fn compile(&self, options: &Options) -> Result<Compiled, Error> {
        let it = self.back_end(tetrad_compiler::compile, options)?;
        let programs = it.programs.map(|it| Program::new(Bytecode::Plain(Box::new(it))));
        Ok(Compiled {
            programs,
            cost: it.cost,
            explanation: it.explanation,
            ir: it.ir,
            listings: it.listings,
        })
    }

    /// Compiles like `--balance`, which splits a batch of independent rows over four rotations of
    /// the servers' roles, so that all six links carry traffic.
    pub fn compile_balanced(&self, options: &Options) -> Result<Compiled, Error> {
        let it = self.back_end(tetrad_compiler::compile_balanced, options)?;
        let programs = it.programs.map(|it| Program::new(Bytecode::Balanced(Box::new(it))));
        Ok(Compiled {
            programs,
            cost: it.cost,
            explanation: it.explanation,
            ir: it.ir,
            listings: it.listings,
        })
    }

    fn back_end<T>(
        &self,
        compile: fn(&ir::Program, &Options) -> Result<T, CompileError>,
        options: &Options,
    ) -> Result<T, Error> {
        options.network.validate().map_err(super::OptionFault::Network)?;
        compile(&self.0.program, options).map_err(Error::Compile)
    }

    /// Runs without cryptography, and reports an overflow as [`Error::Stopped`]. It takes every
    /// input, those `from store` too.
    pub fn run_clear(&self, inputs: Inputs) -> Result<ClearOutcome, Error> {
        let interface = self.interface();
        let encoded = inputs.encode(&interface, |_| true)?;
        let inputs = encoded.words.into_values().map(|it| bytemuck::cast_slice(it.words()).into());
        let inputs: Vec<Vec<i64>> = inputs.collect();
        // The program's random values differ from run to run, as they do in a secure one.
        let settings = ir::Settings { seed: RandomState::new().hash_one(()), ..Default::default() };
        let outcome = ir::interpret_with(&self.0.program, &inputs, &settings);
        let outcome = outcome.map_err(|fault| self.explain(&fault))?;
        let outputs = interface.outputs.into_iter().zip(outcome.outputs).map(|(spec, words)| {
            let words = words.into_iter().map(i64::cast_unsigned).collect();
            (spec.name, Tensor::encoded(spec.element, interface.frac_bits, spec.shape, words))
        });
        Ok(ClearOutcome {
            outputs: outputs.collect(),
            warnings: encoded.warnings,
            free_truncation_risk: outcome.free_truncation_risk,
        })
    }

    fn explain(&self, fault: &ir::Trap) -> Error {
        let reached = fault.reached.as_ref().map(|(output, element)| {
            let spoilt = match TablePart::of(output) {
                Some((table, TablePart::Values { column, .. } | TablePart::Known { column })) => {
                    format!("column `{column}` of `{table}`")
                }
                Some((table, _)) => format!("the rows of `{table}`"),
                None => format!("element {element} of `{output}`"),
            };
            format!("It spoils {spoilt}. A secure run would not notice.")
        });
        let hint = match fault.message.contains("overflow") {
            true => "scale the values down, or use fewer `--frac-bits`",
            false => "",
        };
        let explanation = reached.unwrap_or_default();
        Error::Stopped(self.sources().diagnostic(
            &fault.message,
            fault.span,
            "here",
            &explanation,
            hint,
        ))
    }
}

impl fmt::Debug for Checked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Checked").field("name", &self.sources().name(0)).finish_non_exhaustive()
    }
}
