//! The `.tbc` file: a header, then the program in postcard's encoding.

use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use crate::{Bytecode, FileDigest, Invalid, Program};

const MAGIC: &[u8; 8] = b"TETRADBC";
const BALANCED_MAGIC: &[u8; 8] = b"TETRADBL";

/// Raised whenever the encoding or the meaning of bytecode changes. Earlier formats still load.
pub const FORMAT_VERSION: u32 = 3;

/// The format without the four servers' digests, in which a file can only state its id.
const UNPROVEN_VERSION: u32 = 1;

/// Why bytes are not a program.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the message explains each field")]
pub enum LoadError {
    /// It is some other kind of file.
    #[error("not Tetrad bytecode")]
    NotBytecode,
    /// A later release wrote it.
    #[error(
        "bytecode of format {found}, but this version of Tetrad reads formats 1 to \
         {FORMAT_VERSION}: compile the program again"
    )]
    Version { found: u32 },
    /// Its end is missing.
    #[error("damaged bytecode: the file is cut short")]
    Truncated,
    /// Some byte has changed.
    #[error("damaged bytecode: its checksum does not match")]
    Checksum,
    /// Its checksum is right, but it does not decode.
    #[error("damaged bytecode: {0}")]
    Encoding(String),
    /// It decodes, but is not safe to run.
    #[error("invalid bytecode: {0}")]
    Invalid(#[from] Invalid),
    /// Its contents do not have the id that it states.
    #[error("altered bytecode: it is not the program whose id it states")]
    FalseId,
}

/// What a `.tbc` file holds.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Loaded {
    /// What the file holds.
    pub bytecode: Bytecode,
    /// Whether [`Bytecode::id`] was computed again from the contents. Format 1 does not allow that.
    pub proves_id: bool,
}

impl Program {
    /// A `.tbc` file of format 1. [`Bytecode::to_files`] writes files that prove their id.
    pub fn to_bytes(&self) -> Vec<u8> {
        encode(MAGIC, None, self)
    }

    /// Reads and validates the contents of a `.tbc` file that is not balanced.
    pub fn from_bytes(bytes: &[u8]) -> Result<Program, LoadError> {
        match Bytecode::from_bytes(bytes)? {
            Bytecode::Plain(program) => Ok(*program),
            Bytecode::Balanced(_) => Err(LoadError::NotBytecode),
        }
    }
}

impl Bytecode {
    /// A `.tbc` file of format 1. [`Bytecode::to_files`] writes files that prove their id.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.encode(None)
    }

    /// The `.tbc` files of one compilation, by server.
    pub fn to_files(servers: &[Bytecode; 4]) -> [Vec<u8>; 4] {
        let digests = servers.each_ref().map(Bytecode::digest);
        servers.each_ref().map(|bytecode| bytecode.encode(Some(&digests)))
    }

    fn encode(&self, digests: Option<&Digests>) -> Vec<u8> {
        match self {
            Bytecode::Plain(program) => encode(MAGIC, digests, program),
            Bytecode::Balanced(balanced) => encode(BALANCED_MAGIC, digests, balanced),
        }
    }

    /// Reads and validates the contents of any `.tbc` file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Bytecode, LoadError> {
        Bytecode::load(bytes).map(|loaded| loaded.bytecode)
    }

    /// As [`Bytecode::from_bytes`], and says whether the id can be relied on.
    pub fn load(bytes: &[u8]) -> Result<Loaded, LoadError> {
        let (digests, bytecode) = if bytes.starts_with(BALANCED_MAGIC) {
            decode(BALANCED_MAGIC, bytes).map(|(digests, it)| (digests, Bytecode::Balanced(it)))?
        } else {
            decode(MAGIC, bytes).map(|(digests, it)| (digests, Bytecode::Plain(it)))?
        };
        if digests.is_some_and(|digests| !bytecode.belongs_to(&digests)) {
            return Err(LoadError::FalseId);
        }
        match &bytecode {
            Bytecode::Plain(program) => program.validate()?,
            Bytecode::Balanced(balanced) => balanced.validate()?,
        }
        Ok(Loaded { bytecode, proves_id: digests.is_some() })
    }
}

type Digests = [FileDigest; 4];

fn encode(magic: &[u8; 8], digests: Option<&Digests>, program: &impl Serialize) -> Vec<u8> {
    let (version, start) = match digests {
        Some(digests) => (FORMAT_VERSION, digests.as_flattened().to_vec()),
        None => (UNPROVEN_VERSION, Vec::new()),
    };
    let body = postcard::to_extend(program, start).expect("every sequence has a known length");
    let (version, length) = (version.to_le_bytes(), (body.len() as u64).to_le_bytes());
    [&magic[..], &version, &length, &Sha256::digest(&body), &body].concat()
}

fn decode<T: DeserializeOwned>(
    magic: &[u8; 8],
    bytes: &[u8],
) -> Result<(Option<Digests>, T), LoadError> {
    let rest = bytes.strip_prefix(magic).ok_or(LoadError::NotBytecode)?;
    let (version, rest) = rest.split_first_chunk().ok_or(LoadError::Truncated)?;
    let found = u32::from_le_bytes(*version);
    if !(UNPROVEN_VERSION..=FORMAT_VERSION).contains(&found) {
        return Err(LoadError::Version { found });
    }
    let (length, rest) = rest.split_first_chunk().ok_or(LoadError::Truncated)?;
    let (checksum, body) = rest.split_first_chunk::<32>().ok_or(LoadError::Truncated)?;
    let length = u64::from_le_bytes(*length);
    if (body.len() as u64) < length {
        return Err(LoadError::Truncated);
    }
    if body.len() as u64 != length || Sha256::digest(body)[..] != checksum[..] {
        return Err(LoadError::Checksum);
    }
    let (contents, rest) = match found {
        UNPROVEN_VERSION => postcard::take_from_bytes(body).map(|(it, rest)| ((None, it), rest)),
        _ => {
            postcard::take_from_bytes(body).map(|((digests, it), rest)| ((Some(digests), it), rest))
        }
    }
    .map_err(|error| LoadError::Encoding(format!("it does not decode ({error})")))?;
    if !rest.is_empty() {
        return Err(LoadError::Encoding(format!("{} bytes follow the program", rest.len())));
    }
    Ok(contents)
}
