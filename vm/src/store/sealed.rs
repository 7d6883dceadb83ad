//! The container of everything in a store. Its description comes last, so a body can stream.
//!
//! ```text
//! magic (12) | version (4) | body | description | its length (4) | SHA-256 of all but the body (32)
//! ```
//!
//! The description holds the body's length and POLYVAL checksum, which is ten times as fast as
//! SHA-256. Both guard against damage, not against whoever can write to the store.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::kernels::isa::Isa;
use crate::kernels::polyval::{Group, Polyval};

/// Changes with this layout, the descriptions, the tape's layout or the PRF's sites.
const VERSION: u32 = 1;
pub(super) const BODY_START: u64 = 16;
const TAIL: u64 = 4 + 32;
const LONGEST_DESCRIPTION: u64 = 1 << 20;

pub(super) type Magic = [u8; 12];

/// Why a file is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub(crate) enum Defect {
    #[error("is damaged")]
    Damaged,
    #[error("has format version {0}, but this Tetrad reads version {VERSION}")]
    Version(u32),
    #[error("was made for another program")]
    OtherProgram,
    #[error("was made for another server")]
    OtherRole,
    #[error("is not what its name says")]
    Misnamed,
}

/// The outer error is the disk's.
pub(super) type Checked<T> = io::Result<Result<T, Defect>>;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Body {
    pub bytes: u64,
    checksum: u128,
}

impl Body {
    pub fn is_intact(&self, file: &File) -> io::Result<bool> {
        Ok(checksum(file, self.bytes)? == self.checksum)
    }

    /// Overwrites the description, and any keys in it.
    pub fn unseal(&self, file: &File) -> io::Result<()> {
        let end = BODY_START + self.bytes;
        file.write_all_at(&vec![0; file.metadata()?.len().saturating_sub(end) as usize], end)
    }
}

/// Completes a file whose body is written, and syncs it.
pub(super) fn seal(
    file: &File,
    magic: &Magic,
    bytes: u64,
    description: &impl Serialize,
) -> io::Result<()> {
    let head = [&magic[..], &VERSION.to_le_bytes()].concat();
    file.write_all_at(&head, 0)?;
    let body = Body { bytes, checksum: checksum(file, bytes)? };
    // Reserved at once, so that no copy of a key is left behind.
    let tail = postcard::to_extend(&(body, description), Vec::with_capacity(1024));
    let mut tail = Zeroizing::new(tail.map_err(io::Error::other)?);
    let length = tail.len() as u32;
    tail.extend(length.to_le_bytes());
    let hash = Sha256::new_with_prefix(head).chain_update(&*tail).finalize();
    tail.extend(hash);
    file.write_all_at(&tail, BODY_START + bytes)?;
    file.sync_all()
}

/// Reads and checks all but the body.
pub(super) fn describe<D: DeserializeOwned>(file: &File, magic: &Magic) -> Checked<(Body, D)> {
    let Some(room) = file.metadata()?.len().checked_sub(BODY_START + TAIL) else {
        return Ok(Err(Defect::Damaged));
    };
    let (mut head, mut length, mut hash) = ([0; BODY_START as usize], [0; 4], [0; 32]);
    file.read_exact_at(&mut head, 0)?;
    file.read_exact_at(&mut length, BODY_START + room)?;
    file.read_exact_at(&mut hash, BODY_START + room + 4)?;
    let size = u64::from(u32::from_le_bytes(length));
    if !head.starts_with(magic) || size > room.min(LONGEST_DESCRIPTION) {
        return Ok(Err(Defect::Damaged));
    }
    let mut description = Zeroizing::new(vec![0; size as usize]);
    file.read_exact_at(&mut description, BODY_START + room - size)?;
    let actual = Sha256::new_with_prefix(head).chain_update(&*description).chain_update(length);
    let [.., a, b, c, d] = head;
    Ok(match (u32::from_le_bytes([a, b, c, d]), postcard::from_bytes::<(Body, D)>(&description)) {
        _ if actual.finalize() != hash => Err(Defect::Damaged),
        (VERSION, Ok((body, description))) if body.bytes == room - size => Ok((body, description)),
        (VERSION, _) => Err(Defect::Damaged),
        (other, _) => Err(Defect::Version(other)),
    })
}

fn checksum(file: &File, bytes: u64) -> io::Result<u128> {
    const GROUP: usize = size_of::<Group>();
    const PIECE: u64 = 256 << 10;
    let mut hash = Polyval::new(Isa::best(), b"tetrad checksum.");
    let mut groups = vec![[0; 64]; (bytes.min(PIECE) as usize).div_ceil(GROUP)];
    for start in (0..bytes).step_by(PIECE as usize) {
        let length = (bytes - start).min(PIECE) as usize;
        let piece: &mut [Group] = &mut groups[..length.div_ceil(GROUP)];
        let (data, padding) = bytemuck::cast_slice_mut(piece).split_at_mut(length);
        file.read_exact_at(data, BODY_START + start)?;
        padding.fill(0);
        hash.absorb(piece);
    }
    Ok(hash.value())
}
