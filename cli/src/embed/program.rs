//! One server's bytecode, and taking part in a run with it.

use std::fmt;

use tetrad_bytecode::{Bytecode, Endpoint, Interface, Loaded, Party, ProgramId};
use tetrad_vm::net::Venue;

use super::party::{Links, Participant};
use super::{Error, Inputs, Outcome, RunOptions};

/// One server's bytecode. It holds nothing secret, and `Display` disassembles it.
#[derive(Clone)]
pub struct Program {
    pub(crate) bytecode: Bytecode,
    proves_id: bool,
}

impl Program {
    pub(super) fn new(bytecode: Bytecode) -> Program {
        Program { bytecode, proves_id: true }
    }

    /// Reads and validates the contents of a `.tbc` file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Program, Error> {
        let Loaded { bytecode, proves_id, .. } = Bytecode::load(bytes).map_err(Error::Bytecode)?;
        Ok(Program { bytecode, proves_id })
    }

    /// The id to compare with the one that you approved. It is `None` for a file of format 1, which
    /// only states an id, as altered bytecode could do too.
    pub fn id(&self) -> Option<ProgramId> {
        self.proves_id.then(|| self.bytecode.id())
    }

    /// The server that this bytecode is for.
    pub fn server(&self) -> Party {
        self.bytecode.server()
    }

    /// What the whole program takes and gives, and in which mode.
    pub fn interface(&self) -> &Interface {
        self.bytecode.interface()
    }

    /// What the servers learn by `reveal` while it runs: each expression with its type, and how
    /// often at most.
    pub fn reveals(&self) -> Vec<(&str, u64)> {
        self.bytecode.reveals()
    }

    pub(crate) fn is_balanced(&self) -> bool {
        matches!(self.bytecode, Bytecode::Balanced(_))
    }

    /// Acts as [`Program::server`] in one run, with exactly the inputs that come from it.
    pub fn run_server(
        &self,
        venue: Venue,
        inputs: Inputs,
        options: &RunOptions,
    ) -> Result<Outcome, Error> {
        options.check_for_servers(self.interface(), self.is_balanced())?;
        self.take_part(Endpoint::Server(self.server()), venue, inputs, options)
    }

    /// Acts as the client `name` in one run, with exactly the inputs that come from it.
    pub fn run_client(
        &self,
        name: &str,
        venue: Venue,
        inputs: Inputs,
        options: &RunOptions,
    ) -> Result<Outcome, Error> {
        options.check_for_clients()?;
        let mut clients = (0..).zip(&self.interface().clients);
        let client = clients.find(|(_, client)| *client == name);
        let (client, _) = client.ok_or_else(|| Error::NoSuchClient(name.to_owned()))?;
        self.take_part(Endpoint::Client(client), venue, inputs, options)
    }

    fn take_part(
        &self,
        endpoint: Endpoint,
        venue: Venue,
        inputs: Inputs,
        options: &RunOptions,
    ) -> Result<Outcome, Error> {
        let mut inputs = match endpoint {
            Endpoint::Server(_) if options.only_preprocesses() => Default::default(),
            _ => inputs.encode(self.interface(), |from| from == endpoint)?,
        };
        let party = Participant::prepare(self, endpoint, &mut inputs, options)?;
        let mut result = party.run_and_wait(Links::Network(venue));
        if let Some(outcome) = Outcome::within(&mut result) {
            outcome.warnings = inputs.warnings;
        }
        result
    }
}

impl fmt::Display for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.bytecode, f)
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let id = self.id().map_or("of format 1".to_owned(), |id| id.to_string());
        write!(f, "Program({}, {id})", self.server())
    }
}
