//! The rows of an output table.

use tetrad_bytecode::{Interface, Table};
use tetrad_files::OutputTable;

use super::{ClearOutcome, Error, Outcome, Outputs};

impl Outcome {
    /// The rows of the output table `name`. One that lost rows to a join's bound is an error.
    pub fn table(&self, interface: &Interface, name: &str) -> Result<OutputTable<'_>, Error> {
        named(&self.outputs, interface, name)
    }
}

impl ClearOutcome {
    /// As [`Outcome::table`].
    pub fn table(&self, interface: &Interface, name: &str) -> Result<OutputTable<'_>, Error> {
        named(&self.outputs, interface, name)
    }
}

fn named<'a>(
    outputs: &'a Outputs,
    interface: &Interface,
    name: &str,
) -> Result<OutputTable<'a>, Error> {
    let table = interface.output_tables().into_iter().find(|table| table.name == name);
    let table = table.ok_or_else(|| "the program has no such table".to_owned());
    table
        .and_then(|table| {
            output_table(outputs, interface, &table).map_err(|error| error.to_string())
        })
        .map_err(|cause| Error::Output { name: name.to_owned(), cause })
}

pub fn output_table<'a>(
    outputs: &'a Outputs,
    interface: &Interface,
    table: &Table,
) -> tetrad_files::Result<OutputTable<'a>> {
    OutputTable::new(interface, table, |at| Some(outputs.get(&interface.outputs[at].name)?.words()))
}
