//! Runs in which one party cheats, dies or stalls, and what must hold in all of them.

mod campaign;
mod clients;
mod corrections;
mod honest;
mod masking;
mod openings;
mod privacy;
mod promises;
mod setup;
mod shuffles;
mod subjects;
mod timing;

use tetrad_bytecode::Security;
use tetrad_vm::transport::Channel;

use crate::harness::adversary::Place;

const BOTH: [Security; 2] = [Security::Fair, Security::Robust];

fn at(channel: Channel, byte: usize) -> Place {
    Place::Stream { channel, byte }
}
