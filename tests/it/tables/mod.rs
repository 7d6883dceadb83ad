//! Tables: random pipelines against plain Rust, what their outputs show, and noise.

mod limits;
mod noise;
mod pipelines;
mod privacy;
mod reference;

use tetrad_bytecode::Interface;
use tetrad_compiler::check::{self, NoFiles};
use tetrad_compiler::ir::Program;

fn checked(source: &str) -> Program {
    let checked = check::check("tables.tet", source, &NoFiles, &Default::default());
    checked.unwrap_or_else(|faults| panic!("{faults}\n{source}")).program
}

fn interface(program: &Program) -> Interface {
    program.interface(Default::default())
}
