//! `tetrad-vm` and `tetrad client`: one party, started by its owner.

use std::path::{Path, PathBuf};

use clap::{Args, Parser};
use tetrad_bytecode::{Endpoint, Party};
use tetrad_vm::net::{Cluster, Identity, Venue};

use crate::bindings::{self, Given, bind};
use crate::delivery::Delivery;
use crate::disclosure::Disclosure;
use crate::embed::{Program, Progress};
use crate::failure::{Failure, Result, list};
use crate::flags::{
    ClusterFlags, ExpectFlag, InputFlags, OutputFlags, Patience, ServerFlags, Verbosity,
};
use crate::party::{self, Settings};
use crate::{launch, logging, programs, terminal};

const SERVER_EXAMPLES: &str = "\
Examples:
  tetrad-vm --role 1 out/ --input x=x.csv       (and roles 0, 2 and 3, on this machine)
  tetrad-vm --role 2 out/ --cluster cluster.toml --key p2.key --output y=y.npy
  tetrad-vm --role 0 out/ --store store/ --phase pre --count 10";

pub const CLIENT_EXAMPLES: &str = "\
Examples:
  tetrad client out/ --name alice --input salary=salary.txt
  tetrad client p0.tbc --cluster cluster.toml --key alice.key --input x=x.csv --json";

/// Run one of the four servers
#[derive(Debug, Parser)]
#[command(name = "tetrad-vm", version, after_help = SERVER_EXAMPLES, arg_required_else_help = true)]
#[command(args_override_self = true)]
pub struct Serve {
    /// Which server this is: 0 to 3
    #[arg(long, value_name = "N", value_parser = role)]
    role: Party,
    /// The folder that tetradc wrote, or this server's own .tbc file
    #[arg(value_name = "DIR")]
    bytecode: PathBuf,
    #[command(flatten)]
    approved: ExpectFlag,
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    outputs: OutputFlags,
    #[command(flatten)]
    cluster: ClusterFlags,
    #[command(flatten)]
    patience: Patience,
    #[command(flatten)]
    server: ServerFlags,
    #[command(flatten)]
    verbosity: Verbosity,
}

#[derive(Args, Debug)]
pub struct Client {
    /// The folder that tetradc wrote, or any one of its .tbc files
    #[arg(value_name = "DIR")]
    bytecode: PathBuf,
    /// Which of the program's clients this is [default: the owner of --key, or the only one]
    #[arg(long)]
    name: Option<String>,
    #[command(flatten)]
    approved: ExpectFlag,
    #[command(flatten)]
    inputs: InputFlags,
    #[command(flatten)]
    outputs: OutputFlags,
    #[command(flatten)]
    cluster: ClusterFlags,
    #[command(flatten)]
    patience: Patience,
}

pub fn main() -> Result<()> {
    if let Some(parent_version) = launch::parent_version() {
        return launch::serve(&parent_version);
    }
    let Serve { role, bytecode, approved, inputs, outputs, cluster, patience, server, verbosity } =
        Serve::parse();
    logging::start(verbosity);
    let path = if bytecode.is_file() { bytecode } else { programs::bytecode_path(&bytecode, role) };
    let program = read_approved(&path, approved)?;
    if program.server() != role {
        let (path, owner) = (path.display(), program.server());
        return Err(Failure::fault(format!("{path} is the bytecode of {owner}, not of {role}")));
    }
    let settings = Settings { timeout: patience.timeout, server };
    settings.check(program.interface(), program.is_balanced())?;
    let (venue, _) = venue(&cluster, &path)?;
    take_part(&program, Endpoint::Server(role), &inputs, &outputs, venue, &settings)
}

impl Client {
    pub fn run(self) -> Result<()> {
        let files = Party::ALL.map(|role| programs::bytecode_path(&self.bytecode, role));
        let path = [&self.bytecode].into_iter().chain(&files).find(|path| path.is_file());
        let path = path.unwrap_or(&files[0]);
        let program = read_approved(path, self.approved)?;
        let clients = &program.interface().clients;
        let (venue, key_owner) = venue(&self.cluster, path)?;
        let only = clients.first().filter(|_| clients.len() == 1).cloned();
        let known = format!("the program's clients are: {}", list(clients));
        let Some(name) = self.name.or(key_owner).or(only) else {
            return Err(Failure::usage("say which client this is, with `--name`").hint(known));
        };
        let Some(client) = clients.iter().position(|client| *client == name) else {
            return Err(Failure::fault(format!("the program has no client `{name}`")).hint(known));
        };
        let settings = Settings { timeout: self.patience.timeout, server: ServerFlags::default() };
        let endpoint = Endpoint::Client(client as u16);
        take_part(&program, endpoint, &self.inputs, &self.outputs, venue, &settings)
    }
}

fn read_approved(path: &Path, approved: ExpectFlag) -> Result<Program> {
    let program = programs::read_bytecode(path)?;
    let checked = Disclosure::of(&program).show_and_check(approved.expect);
    checked.map_err(|failure| failure.at(path.display()))?;
    Ok(program)
}

/// Where to meet, and in a cluster whose key this is.
fn venue(flags: &ClusterFlags, bytecode: &Path) -> Result<(Venue, Option<String>)> {
    let (Some(cluster), Some(key)) = (&flags.cluster, &flags.key) else {
        let folder = bytecode.parent().filter(|folder| !folder.as_os_str().is_empty());
        return Ok((Venue::local(folder.unwrap_or(Path::new(".")))?, None));
    };
    let (cluster, identity) = (Cluster::load(cluster)?, Identity::load(key)?);
    let owner = cluster.owner(identity.fingerprint()).unwrap_or_else(|| identity.name().to_owned());
    Ok((Venue::cluster(cluster, identity), Some(owner)))
}

fn take_part(
    program: &Program,
    endpoint: Endpoint,
    inputs: &InputFlags,
    outputs: &OutputFlags,
    venue: Venue,
    settings: &Settings,
) -> Result<()> {
    let interface = program.interface();
    let delivery = Delivery::plan(outputs, interface, |to| to == endpoint)?;
    let bindings = match settings.only_preprocesses() {
        true => Vec::new(),
        false => bind(Given::new(inputs), interface, |from| from == endpoint)?,
    };
    let inputs = bindings::load(bindings, interface)?;
    let bar = terminal::Progress::start();
    let observe = move |progress| {
        if let Progress::Phase(phase, fraction) = progress {
            bar.show(phase.name(), fraction);
        }
    };
    party::play(program, endpoint, inputs, venue, settings, observe)?.deliver(&delivery, interface)
}

fn role(text: &str) -> Result<Party, &'static str> {
    let index = text.trim_start_matches(['p', 'P']).parse().ok();
    index.and_then(Party::from_index).ok_or("it must be 0, 1, 2 or 3")
}
