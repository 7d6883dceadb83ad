//! The four servers' bytecode, with its predicted costs.

use std::fmt;

use tetrad_bytecode::{Bytecode, Interface, Party, ProgramId};
use tetrad_compiler::{Cost, Listings, SpanCost, ir};

use super::{Error, Inputs, Outcome, Program, RunOptions, local};

/// A program for each of the four servers. [`Checked::compile`](super::Checked::compile) makes one.
#[derive(Clone)]
pub struct Compiled {
    pub(crate) programs: [Program; 4],
    pub(super) cost: Cost,
    pub(super) explanation: Vec<SpanCost>,
    pub(crate) ir: ir::Program,
    pub(crate) listings: Option<Listings>,
}

impl Compiled {
    /// A hash of all four servers' bytecode.
    pub fn id(&self) -> ProgramId {
        self.programs[0].bytecode.id()
    }

    /// What the program takes and gives.
    pub fn interface(&self) -> &Interface {
        self.programs[0].interface()
    }

    /// The predicted costs, as in `cost.json`.
    pub fn cost(&self) -> &Cost {
        &self.cost
    }

    /// What each expression costs, in source order.
    /// [`Checked::sources`](super::Checked::sources) gives the place and the text of a span.
    pub fn explanation(&self) -> &[SpanCost] {
        &self.explanation
    }

    /// One server's part. A client can use any of the four.
    pub fn program(&self, server: Party) -> &Program {
        &self.programs[server.index()]
    }

    /// The contents of the four `.tbc` files, by server, which [`Program::from_bytes`] reads.
    pub fn to_files(&self) -> [Vec<u8>; 4] {
        Bytecode::to_files(&self.programs.each_ref().map(|it| it.bytecode.clone()))
    }

    /// Runs the four servers and every client on threads of this process, and gives all their
    /// outputs. It takes every input but those `from store`.
    ///
    /// The keys are random and every check is made, as between separate servers. But the parties
    /// share one process, so nothing is hidden from whoever controls that.
    pub fn run_local(&self, inputs: Inputs, options: &RunOptions) -> Result<Outcome, Error> {
        local::run(&self.programs, inputs, options)
    }
}

impl fmt::Debug for Compiled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Compiled({})", self.id())
    }
}
