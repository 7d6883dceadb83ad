//! `tetrad run`: compile, and run all the parties on this machine.

use std::path::PathBuf;

use clap::Args;
use tetrad_bytecode::{Endpoint, Party};

use super::clear;
use crate::bindings::{Given, bind};
use crate::delivery::Delivery;
use crate::disclosure::Disclosure;
use crate::failure::Result;
use crate::flags::{
    BalanceFlag, CompileFlags, ExpectFlag, InputFlags, OutputFlags, Patience, ServerFlags,
    Verbosity,
};
use crate::launch::launch;
use crate::party::Settings;
use crate::programs;

pub const EXAMPLES: &str = "\
Examples:
  tetrad run sum.tet --input a=5 --input 'v=[1,2]'
  tetrad run study.tet --input x=patients.csv:age,bmi --json
  tetrad run model.tet --inputs weights.npz --input x=x.npy --output y=y.npy
  tetrad run model.tet --inputs all.json --network wan --simulate wan --stats stats.json
  tetrad run model.tet --inputs all.json --clear";

#[derive(Args, Debug)]
pub struct Run {
    /// The source file
    #[arg(value_name = "PROGRAM.tet")]
    program: PathBuf,
    /// Run without cryptography, and report overflows at their place in the source
    #[arg(long, conflicts_with_all = ["store", "stats", "expect"])]
    clear: bool,
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    outputs: OutputFlags,
    #[command(flatten)]
    flags: CompileFlags,
    #[command(flatten)]
    lanes: BalanceFlag,
    #[command(flatten)]
    approved: ExpectFlag,
    #[command(flatten)]
    patience: Patience,
    #[command(flatten)]
    server: ServerFlags,
}

impl Run {
    pub fn run(self, verbosity: Verbosity) -> Result<()> {
        let mut given = Given::new(&self.inputs);
        let checked = programs::check_file(&self.program, &self.flags, Some(&mut given))?;
        if self.clear {
            return clear::run(&checked, self.flags.truncation, given, &self.outputs);
        }
        // Mistakes on the command line show before the time is spent on compiling.
        let interface = checked.interface();
        let settings = Settings { timeout: self.patience.timeout, server: self.server };
        settings.check(&interface, self.lanes.balance)?;
        let is_party = |endpoint| endpoint != Endpoint::Store;
        let delivery = Delivery::plan(&self.outputs, &interface, is_party)?;
        let compile = || {
            let compiled = programs::compile(&checked, &self.flags.for_back_end()?, self.lanes)?;
            Disclosure::of(compiled.program(Party::P0)).show_and_check(self.approved.expect)?;
            Ok(compiled.programs)
        };
        // Inputs are read while the program compiles, unless it may yet be refused.
        let approved = self.approved.expect.map(|_| compile()).transpose()?;
        let bindings = match settings.only_preprocesses() {
            true => Vec::new(),
            false => bind(given, &interface, is_party)?,
        };
        let compile = || approved.map_or_else(compile, Ok);
        launch(&interface, compile, bindings, &settings, verbosity)?.deliver(&delivery, &interface)
    }
}
