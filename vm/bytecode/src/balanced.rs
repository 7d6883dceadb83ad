//! A batch that is split over four rotations of the roles, so that all six links carry traffic.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Endpoint, Interface, Network, Party, Program};

/// One rotation of the roles. In lane `k`, server `r + k` modulo 4 plays role `r`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lane(u8);

impl Lane {
    /// In the order of their rows.
    pub const ALL: [Lane; 4] = [Lane(0), Lane(1), Lane(2), Lane(3)];

    /// 0 to 3.
    pub const fn index(self) -> usize {
        self.0 as usize
    }

    /// The server that plays this role here.
    pub const fn server_in(self, role: Party) -> Party {
        Party::ALL[(role.index() + self.index()) % 4]
    }

    /// The role that this server plays here.
    pub const fn role_of(self, server: Party) -> Party {
        Party::ALL[(server.index() + 4 - self.index()) % 4]
    }

    /// An endpoint of the whole program, as this lane's program names it.
    pub fn rename(self, endpoint: Endpoint) -> Endpoint {
        match endpoint {
            Endpoint::Server(server) => Endpoint::Server(self.role_of(server)),
            other => other,
        }
    }

    /// The links between this lane's roles.
    pub fn network(self, servers: &Network) -> Network {
        let links = Network::PAIRS.map(|(a, b)| servers.link(self.server_in(a), self.server_in(b)));
        Network { links: Network::new(links).links, ..servers.clone() }
    }
}

impl fmt::Display for Lane {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "lane {}", self.0)
    }
}

/// One server's part in all four lanes.
///
/// Each output is the lanes' outputs end to end. So is each input, unless every lane takes all of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Balanced {
    /// The server that it is for.
    pub server: Party,
    /// Of the whole batch. It names servers, and the lanes' interfaces name roles.
    pub interface: Interface,
    /// Its program in each lane.
    pub lanes: [Program; 4],
}

/// What a `.tbc` file can hold.
#[derive(Clone, Debug, PartialEq)]
pub enum Bytecode {
    /// An ordinary program.
    Plain(Box<Program>),
    /// A program compiled with `--balance`.
    Balanced(Box<Balanced>),
}

impl Bytecode {
    /// Whose file this is.
    pub fn server(&self) -> Party {
        match self {
            Bytecode::Plain(program) => program.role,
            Bytecode::Balanced(balanced) => balanced.server,
        }
    }

    /// What the whole program takes and gives.
    pub fn interface(&self) -> &Interface {
        match self {
            Bytecode::Plain(program) => &program.interface,
            Bytecode::Balanced(balanced) => &balanced.interface,
        }
    }
}

impl fmt::Display for Bytecode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Bytecode::Plain(program) => program.fmt(f),
            Bytecode::Balanced(balanced) => {
                Lane::ALL.iter().zip(&balanced.lanes).try_for_each(|(lane, program)| {
                    writeln!(
                        f,
                        "server {}, {lane}, as role {}\n{program}",
                        balanced.server, program.role
                    )
                })
            }
        }
    }
}
