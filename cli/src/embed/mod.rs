//! The library's public face. It imports nothing from the commands, which are built on it.
//!
//! ```text
//! Source -> Checked -> Compiled -> Program x 4
//!              |          |           |
//!          run_clear  run_local   run_server, run_client
//! ```
#![deny(clippy::print_stdout, clippy::print_stderr, clippy::exit)]

mod cancel;
mod checked;
mod compiled;
mod declared;
mod error;
mod inputs;
mod local;
mod options;
mod outcome;
mod party;
mod pipes;
mod program;
mod sizes;
mod source;
mod tables;
mod tensor;

use tetrad_bytecode::{Endpoint, Interface};

pub use cancel::Cancel;
pub use checked::{Checked, ClearOutcome};
pub use compiled::Compiled;
pub(crate) use declared::{Declared, declared_name, naming_tables};
pub use error::{Error, InputFault, OptionFault};
pub use inputs::Inputs;
pub use options::{Progress, RunOptions};
pub use outcome::{Measured, Outcome, Outputs};
pub use program::Program;
pub(crate) use sizes::Sizes;
pub use source::Source;
pub(crate) use tables::output_table;
pub use tensor::Tensor;

pub fn endpoint_name(interface: &Interface, endpoint: Endpoint) -> String {
    match endpoint {
        Endpoint::Server(party) => party.to_string(),
        Endpoint::Client(client) => interface.clients[usize::from(client)].clone(),
        Endpoint::Store => "the store".to_owned(),
    }
}
