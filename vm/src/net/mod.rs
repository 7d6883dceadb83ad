//! The real network: a [`Mesh`] of TCP links under mutual TLS 1.3, with pinned certificates.
//!
//! From the bottom up: `wire` is TLS on a socket, `framing` the messages inside it, `link` the
//! channels and their flow control, and `mesh` the [`Transport`](crate::transport::Transport).
//! `greeting` turns a connection into an authenticated wire, and `connect` gathers them. Who is
//! where, and with which certificate, comes from a `cluster` file or a `local` directory.

mod cluster;
mod connect;
mod error;
mod flow;
mod framing;
mod greeting;
mod identity;
mod inbound;
mod lanes;
mod link;
mod local;
mod mesh;
mod pool;
mod simulate;
mod spin;
#[cfg(test)]
mod tests;
mod tls;
mod venue;
mod wire;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use cluster::{Address, Cluster};
pub use connect::{Options, Purpose};
pub use error::{Absentee, SetupError};
pub use identity::{Fingerprint, Identity};
pub use mesh::Mesh;
pub use simulate::load_network;
pub use venue::Venue;

/// Locks even after a panic elsewhere, so that the sockets still get closed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
