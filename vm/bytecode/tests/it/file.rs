use sha2::{Digest, Sha256};
use tetrad_bytecode::{Bytecode, LoadError, Party, Program, ProgramId};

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
            // Format 3 is one bit from format 1, whose body does not read as it.
            LoadError::Version { .. } | LoadError::Encoding(_) | LoadError::FalseId => 8..12,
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

/// Only P1's file is valid, which is enough here.
fn files(change: impl Fn(&mut Program)) -> [Vec<u8>; 4] {
    let mut programs =
        Party::ALL.map(|role| Program { role, proves_labels: role != Party::P1, ..program() });
    programs.iter_mut().for_each(change);
    let ProgramId(id) = ProgramId::of(&programs.each_ref().map(Program::digest));
    Bytecode::to_files(&programs.map(|it| Bytecode::Plain(Box::new(Program { id, ..it }))))
}

#[test]
fn no_change_to_a_file_keeps_its_id_even_with_a_new_checksum() {
    const BODY: usize = 52;
    let [_, file, ..] = files(|_| {});
    assert!(Bytecode::load(&file).unwrap().proves_id);
    assert!(!Bytecode::load(&program().to_bytes()).unwrap().proves_id);
    let load = |body: &[u8]| Bytecode::load(&[&file[..20], &Sha256::digest(body), body].concat());
    for bit in 0..8 * (file.len() - BODY) {
        let mut body = file[BODY..].to_vec();
        body[bit / 8] ^= 1 << (bit % 8);
        let refusal = load(&body).unwrap_err();
        assert!(matches!(refusal, LoadError::FalseId | LoadError::Encoding(_)), "{refusal}");
    }
    // The digests, the role and the id of one program, before the code of another.
    let [_, other, ..] = files(|program| program.verifies_p0 = true);
    let code = BODY + 4 * 32 + 1 + 32;
    assert_eq!(load(&[&file[BODY..code], &other[code..]].concat()), Err(LoadError::FalseId));
}
