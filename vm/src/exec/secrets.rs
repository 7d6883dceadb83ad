//! The keys that a segment uses, expanded once.

use tetrad_bytecode::{Party, PartySet};
use zeroize::Zeroizing;

use super::{Error, Key, Keys, Prf, Site};
use crate::garble::HalfGates;
use crate::kernels::isa::Isa;

/// Planning calls the `need_` methods, and the others then cannot fail.
#[derive(Default)]
pub(super) struct Secrets {
    prfs: [Option<Prf>; 16],
    offsets: Zeroizing<[u128; 4]>,
    gates: Option<HalfGates>,
}

fn key(keys: &Keys, holders: PartySet) -> Result<&Key, Error> {
    keys.get(holders).ok_or_else(|| Error::Bytecode(format!("key k{holders} was not set up")))
}

impl Secrets {
    pub fn need_prf(&mut self, keys: &Keys, holders: PartySet) -> Result<(), Error> {
        if let missing @ None = &mut self.prfs[usize::from(holders.bits())] {
            *missing = Some(Prf::new(key(keys, holders)?));
        }
        Ok(())
    }

    pub fn need_offset(&mut self, keys: &Keys, evaluator: Party) -> Result<(), Error> {
        if self.offset(evaluator) == 0 {
            let drawn =
                key(keys, PartySet::ALL.without(evaluator))?.derive(Site::GarblingOffset, 0);
            self.offsets[evaluator.index()] = u128::from_le_bytes(*drawn.as_bytes()) | 1;
        }
        Ok(())
    }

    pub fn need_gates(&mut self, keys: &Keys) -> Result<(), Error> {
        if self.gates.is_none() {
            let hash_key = key(keys, PartySet::ALL)?.derive(Site::GarblingHash, 0);
            self.gates = Some(HalfGates::new(Isa::best(), hash_key.as_bytes()));
        }
        Ok(())
    }

    #[inline]
    pub fn prf(&self, holders: PartySet) -> &Prf {
        self.prfs[usize::from(holders.bits())].as_ref().expect("planning expanded the key")
    }

    #[inline]
    pub fn offset(&self, evaluator: Party) -> u128 {
        self.offsets[evaluator.index()]
    }

    #[inline]
    pub fn gates(&self) -> &HalfGates {
        self.gates.as_ref().expect("planning expanded the key")
    }
}
