//! The `.tbc` file: a header, then the program in postcard's encoding.

use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use crate::{Balanced, Bytecode, Invalid, Program};

const MAGIC: &[u8; 8] = b"TETRADBC";
const BALANCED_MAGIC: &[u8; 8] = b"TETRADBL";

/// Raised whenever the encoding or the meaning of bytecode changes.
pub const FORMAT_VERSION: u32 = 1;

/// Why bytes are not a program.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LoadError {
    #[error("not Tetrad bytecode")]
    NotBytecode,
    #[error(
        "bytecode of format {found}, but this version of Tetrad reads format {FORMAT_VERSION}: \
         compile the program again"
    )]
    Version { found: u32 },
    #[error("damaged bytecode: the file is cut short")]
    Truncated,
    #[error("damaged bytecode: its checksum does not match")]
    Checksum,
    #[error("damaged bytecode: {0}")]
    Encoding(String),
    #[error("invalid bytecode: {0}")]
    Invalid(#[from] Invalid),
}

impl Program {
    /// The contents of a `.tbc` file.
    pub fn to_bytes(&self) -> Vec<u8> {
        encode(MAGIC, self)
    }

    /// Reads and validates the contents of a `.tbc` file that is not balanced.
    pub fn from_bytes(bytes: &[u8]) -> Result<Program, LoadError> {
        let program: Program = decode(MAGIC, bytes)?;
        program.validate()?;
        Ok(program)
    }
}

impl Bytecode {
    pub fn to_bytes(&self) -> Vec<u8> {
        match self {
            Bytecode::Plain(program) => program.to_bytes(),
            Bytecode::Balanced(balanced) => encode(BALANCED_MAGIC, balanced),
        }
    }

    /// Reads and validates the contents of any `.tbc` file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Bytecode, LoadError> {
        if !bytes.starts_with(BALANCED_MAGIC) {
            return Ok(Bytecode::Plain(Box::new(Program::from_bytes(bytes)?)));
        }
        let balanced: Box<Balanced> = decode(BALANCED_MAGIC, bytes)?;
        balanced.validate()?;
        Ok(Bytecode::Balanced(balanced))
    }
}

fn encode(magic: &[u8; 8], program: &impl Serialize) -> Vec<u8> {
    let body = postcard::to_stdvec(program).expect("every sequence has a known length");
    let (version, length) = (FORMAT_VERSION.to_le_bytes(), (body.len() as u64).to_le_bytes());
    [&magic[..], &version, &length, &Sha256::digest(&body), &body].concat()
}

fn decode<T: DeserializeOwned>(magic: &[u8; 8], bytes: &[u8]) -> Result<T, LoadError> {
    let rest = bytes.strip_prefix(magic).ok_or(LoadError::NotBytecode)?;
    let (version, rest) = rest.split_first_chunk().ok_or(LoadError::Truncated)?;
    let found = u32::from_le_bytes(*version);
    if found != FORMAT_VERSION {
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
    let (program, rest) = postcard::take_from_bytes(body)
        .map_err(|error| LoadError::Encoding(format!("it does not decode ({error})")))?;
    if !rest.is_empty() {
        return Err(LoadError::Encoding(format!("{} bytes follow the program", rest.len())));
    }
    Ok(program)
}
