use sha2::{Digest, Sha256};
use tetrad_bytecode::{LoadError, Party, Program};

use crate::program;

#[test]
fn a_program_comes_back() {
    assert_eq!(Program::from_bytes(&program().to_bytes()), Ok(program()));
}

/// If this fails, files already written would be misread: raise `FORMAT_VERSION`.
#[test]
fn the_encoding_is_stable() {
    let checksum = Sha256::digest(program().to_bytes());
    assert_eq!(checksum[..4], [253, 60, 71, 235]);
}

#[test]
fn every_cut_and_every_flipped_bit_is_refused() {
    let bytes = program().to_bytes();
    for len in 0..bytes.len() {
        let expected = if len < 8 { LoadError::NotBytecode } else { LoadError::Truncated };
        assert_eq!(Program::from_bytes(&bytes[..len]), Err(expected));
    }
    assert_eq!(Program::from_bytes(&[&bytes[..], &[0]].concat()), Err(LoadError::Checksum));
    for bit in 0..8 * bytes.len() {
        let mut damaged = bytes.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        let named = match Program::from_bytes(&damaged).unwrap_err() {
            LoadError::NotBytecode => 0..8,
            LoadError::Version { .. } => 8..12,
            LoadError::Truncated => 12..20,
            LoadError::Checksum => 12..bytes.len(),
            other => panic!("{other}"),
        };
        assert!(named.contains(&(bit / 8)));
    }
}

#[test]
fn loading_validates() {
    let bytes = Program { role: Party::P3, ..program() }.to_bytes();
    assert_eq!(
        Program::from_bytes(&bytes).unwrap_err().to_string(),
        "invalid bytecode: p3 online: instruction 2: `send r2 to p2` is not allowed in this segment"
    );
}
