//! What `tetrad run` and its children tell each other, over the children's stdin and stdout.
//! Nothing secret is on a command line or in a file, and a child knows by the end of its stdin
//! that the parent is gone.

use std::io::{self, Read, Write};
use std::path::PathBuf;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tetrad_bytecode::{Endpoint, Interface};

use crate::bindings::Binding;
use crate::failure::Failure;
use crate::flags::Verbosity;
use crate::party::Settings;
use crate::stats::Stats;

/// The hidden flag that starts a child. Its value is the parent's version.
pub const FLAG: &str = "--child-of";

/// The parent's first message. It follows with the bytecode once that is compiled, then with `()`
/// once all are ready, and then asks for outputs by their index. A client's bytecode is any server's.
#[derive(Serialize, Deserialize)]
pub struct Assignment {
    pub endpoint: Endpoint,
    pub interface: Interface,
    pub bindings: Vec<Binding>,
    pub meeting: PathBuf,
    pub settings: Settings,
    pub verbosity: Verbosity,
}

#[derive(Serialize, Deserialize)]
pub enum Event {
    /// Lines for stderr.
    Said(String),
    /// The inputs and the bytecode are read, and found good.
    Ready,
    Connected,
    Progress(String, f64),
    Failed(Failure),
    /// The child panicked, and is about to end.
    Bug(Failure),
    Finished {
        outputs: Vec<usize>,
        stats: Box<Stats>,
        loss: Option<Failure>,
    },
    /// Followed by this many words.
    Output(usize),
}

pub fn send(out: &mut impl Write, message: &impl Serialize) -> io::Result<()> {
    let mut frame = postcard::to_extend(message, vec![0; 8]).map_err(io::Error::other)?;
    let len = frame.len() as u64 - 8;
    frame[..8].copy_from_slice(&len.to_le_bytes());
    out.write_all(&frame)?;
    out.flush()
}

pub fn receive<T: DeserializeOwned>(from: &mut impl Read) -> io::Result<T> {
    let mut len = [0; 8];
    from.read_exact(&mut len)?;
    let mut frame = Vec::new();
    from.take(u64::from_le_bytes(len)).read_to_end(&mut frame)?;
    postcard::from_bytes(&frame).map_err(io::Error::other)
}

pub fn send_words(out: &mut impl Write, words: &[u64]) -> io::Result<()> {
    send(out, &Event::Output(words.len()))?;
    out.write_all(bytemuck::cast_slice(words))
}

pub fn receive_words(from: &mut impl Read, len: usize) -> io::Result<Vec<u64>> {
    let mut words = tetrad_files::zeroed_words(len).ok_or(io::ErrorKind::OutOfMemory)?;
    from.read_exact(bytemuck::cast_slice_mut(&mut words))?;
    Ok(words)
}
