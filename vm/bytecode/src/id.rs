//! A program's id: a hash of all four servers' bytecode.

use std::fmt;
use std::str::FromStr;

use sha2::{Digest, Sha256};

use crate::{Balanced, Bytecode, Lane, Program};

/// One server's part of an id: the SHA-256 of its file in format 1, with the id left zero.
pub type FileDigest = [u8; 32];

/// Names one program, compiled with one set of flags. It is written as 64 hex digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ProgramId(pub [u8; 32]);

impl ProgramId {
    /// `digests` are by server. Stored preprocessing is found by this value.
    pub fn of(digests: &[FileDigest; 4]) -> ProgramId {
        ProgramId(Sha256::digest(digests.as_flattened()).into())
    }

    /// Lanes differ in their ids, and servers that agree on any one agree on the whole.
    fn in_lane(self, lane: Lane) -> [u8; 32] {
        match lane.index() as u8 {
            0 => self.0,
            lane => Sha256::new().chain_update(self.0).chain_update([lane]).finalize().into(),
        }
    }
}

impl fmt::Display for ProgramId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl FromStr for ProgramId {
    type Err = &'static str;

    /// A prefix is not enough. An author can search for a harmless and a harmful program that share
    /// one, with only the square root of the work that its length suggests.
    fn from_str(text: &str) -> Result<ProgramId, Self::Err> {
        let digits: Option<Vec<u32>> = text.trim().chars().map(|c| c.to_digit(16)).collect();
        let digits = digits.filter(|digits| digits.len() == 64);
        let digits = digits.ok_or("it must be all 64 hex digits of an id, as tetradc prints it")?;
        Ok(ProgramId(std::array::from_fn(|i| (digits[2 * i] << 4 | digits[2 * i + 1]) as u8)))
    }
}

impl Program {
    /// This server's part of the id.
    pub fn digest(&self) -> FileDigest {
        if self.id != [0; 32] {
            return Program { id: [0; 32], ..self.clone() }.digest();
        }
        Sha256::digest(self.to_bytes()).into()
    }
}

impl Balanced {
    /// This server's part of the id.
    pub fn digest(&self) -> FileDigest {
        let mut blank = Box::new(self.clone());
        blank.lanes.iter_mut().for_each(|lane| lane.id = [0; 32]);
        Sha256::digest(Bytecode::Balanced(blank).to_bytes()).into()
    }

    #[doc(hidden)]
    pub fn set_id(&mut self, id: ProgramId) {
        for (lane, program) in Lane::ALL.into_iter().zip(&mut self.lanes) {
            program.id = id.in_lane(lane);
        }
    }
}

impl Bytecode {
    /// The id that this bytecode states. [`Loaded`](crate::Loaded) says whether a file proved it.
    pub fn id(&self) -> ProgramId {
        ProgramId(match self {
            Bytecode::Plain(program) => program.id,
            Bytecode::Balanced(balanced) => balanced.lanes[0].id,
        })
    }

    pub(crate) fn digest(&self) -> FileDigest {
        match self {
            Bytecode::Plain(program) => program.digest(),
            Bytecode::Balanced(balanced) => balanced.digest(),
        }
    }

    /// Whether this is its server's part of the program that these digests name, and says so.
    pub(crate) fn belongs_to(&self, digests: &[FileDigest; 4]) -> bool {
        let id = ProgramId::of(digests);
        let states_it = match self {
            Bytecode::Plain(program) => program.id == id.0,
            Bytecode::Balanced(balanced) => {
                Lane::ALL.iter().all(|&lane| balanced.lanes[lane.index()].id == id.in_lane(lane))
            }
        };
        states_it && digests[self.server().index()] == self.digest()
    }
}
