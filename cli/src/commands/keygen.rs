//! `tetrad keygen`: a party's key, and its entry for the cluster file.

use std::path::PathBuf;

use clap::Args;
use tetrad_bytecode::Party;
use tetrad_files::sync_folder_of;
use tetrad_vm::net::{Address, Identity};

use crate::failure::{Failure, Result};
use crate::terminal;

pub const EXAMPLES: &str = "\
Examples:
  tetrad keygen p0 --address a.example:7000 > p0.toml
  tetrad keygen alice -o ~/keys/alice.key > alice.toml
  (echo 'version = 1'; cat p0.toml p1.toml p2.toml p3.toml alice.toml) > cluster.toml";

#[derive(Args, Debug)]
pub struct Keygen {
    /// p0 to p3 for a server, or the name that programs give a client
    #[arg(value_parser = name)]
    name: String,
    /// Where the others reach this server
    #[arg(long, value_name = "HOST:PORT")]
    address: Option<Address>,
    /// The file for the private key, which must not exist [default: NAME.key]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Keygen {
    pub fn run(self) -> Result<()> {
        let Keygen { name, address, output } = self;
        let is_server = Party::ALL.iter().any(|party| party.to_string() == name);
        let heading = match (is_server, address) {
            (true, Some(address)) => format!("[{name}]\naddress = \"{address}\""),
            (false, None) => format!("[clients.{name}]"),
            (true, None) => {
                return Err(Failure::usage(format!("{name} is a server, so it needs an address"))
                    .hint("pass `--address HOST:PORT`, as the other hosts will reach it"));
            }
            (false, Some(_)) => {
                return Err(Failure::usage(format!("`{name}` is a client, which has no address"))
                    .hint("the servers are p0, p1, p2 and p3"));
            }
        };
        let path = output.unwrap_or_else(|| format!("{name}.key").into());
        let certificate = Identity::create(&name, &path)?.fingerprint();
        sync_folder_of(&path).map_err(|error| Failure::io("write", &path, &error))?;
        terminal::note(format!(
            "{} holds the private key, and stays on this host. The entry on stdout is public, and \
             goes in every party's cluster file",
            path.display()
        ));
        terminal::print(|out| writeln!(out, "\n{heading}\ncertificate = \"{certificate}\""))
    }
}

fn name(text: &str) -> Result<String, &'static str> {
    let is_word = text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    match text {
        "all" | "store" => Err("a program cannot give a client that name"),
        _ if is_word && text.starts_with(|c: char| !c.is_ascii_digit()) => Ok(text.to_owned()),
        _ => Err("it must be p0 to p3, or a name of letters, digits and `_`, as in a program"),
    }
}
