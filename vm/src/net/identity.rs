//! A party's private key and self-signed certificate, and the file that holds them.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::str::FromStr;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use super::{SetupError, tls};
use crate::private;

const VERSION: u32 = 1;
const KIND: &str = "key file";

/// Far above any key or cluster file.
const MAX_FILE: u64 = 16 << 20;

/// The SHA-256 of a certificate, written `sha256:` and 64 hex digits. It is what gets pinned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Fingerprint([u8; 32]);

impl Fingerprint {
    pub(super) fn of(certificate: &CertificateDer<'_>) -> Fingerprint {
        Fingerprint(Sha256::digest(certificate).into())
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sha256:{}", private::hex(&self.0))
    }
}

impl FromStr for Fingerprint {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Fingerprint, Self::Err> {
        let bytes = text.strip_prefix("sha256:").and_then(private::from_hex);
        bytes.map(Fingerprint).ok_or("expected `sha256:` and 64 hex digits, from `tetrad keygen`")
    }
}

impl TryFrom<String> for Fingerprint {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Fingerprint, Self::Error> {
        text.parse()
    }
}

/// An Ed25519 key with its certificate.
#[derive(Clone)]
pub struct Identity {
    name: String,
    fingerprint: Fingerprint,
    pub(super) key: Arc<CertifiedKey>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct KeyFile {
    version: u32,
    name: String,
    certificate: String,
    private_key: String,
}

impl Drop for KeyFile {
    fn drop(&mut self) {
        zeroize::Zeroize::zeroize(&mut self.private_key);
    }
}

impl KeyFile {
    fn generate(name: &str) -> Result<KeyFile, rcgen::Error> {
        let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ED25519)?;
        let mut params = rcgen::CertificateParams::default();
        params.distinguished_name.push(rcgen::DnType::CommonName, format!("tetrad {name}"));
        Ok(KeyFile {
            version: VERSION,
            name: name.to_owned(),
            certificate: params.self_signed(&key)?.pem(),
            private_key: key.serialize_pem(),
        })
    }

    fn identity(&self) -> Option<Identity> {
        let certificate = CertificateDer::from_pem_slice(self.certificate.as_bytes()).ok()?;
        let key = PrivateKeyDer::from_pem_slice(self.private_key.as_bytes()).ok()?;
        let fingerprint = Fingerprint::of(&certificate);
        let key = CertifiedKey::from_der(vec![certificate], key, &tls::provider()).ok()?;
        Some(Identity { name: self.name.clone(), fingerprint, key: Arc::new(key) })
    }
}

impl Identity {
    /// A fresh identity that lives in memory only.
    pub fn generate(name: &str) -> Result<Identity, SetupError> {
        Identity::fresh(name).map(|(identity, _)| identity)
    }

    fn fresh(name: &str) -> Result<(Identity, KeyFile), SetupError> {
        let file = KeyFile::generate(name).map_err(SetupError::system)?;
        let identity = file.identity().ok_or_else(|| SetupError::system("no key could be made"))?;
        Ok((identity, file))
    }

    /// Makes a fresh identity and saves it in a new file that only its owner can read.
    pub fn create(name: &str, path: &Path) -> Result<Identity, SetupError> {
        let (identity, contents) = Identity::fresh(name)?;
        let text = Zeroizing::new(toml::to_string(&contents).map_err(SetupError::system)?);
        let mut file = private::create(path).map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => {
                SetupError::file(KIND, path, "it exists already, and a key is never overwritten")
            }
            _ => SetupError::file(KIND, path, error),
        })?;
        let header = "# A private Tetrad key. It never leaves this host.\n";
        let written = write!(file, "{header}{}", *text).and_then(|()| file.sync_all());
        written.map_err(|error| {
            let _ = fs::remove_file(path);
            SetupError::file(KIND, path, error)
        })?;
        Ok(identity)
    }

    /// Reads a key file.
    pub fn load(path: &Path) -> Result<Identity, SetupError> {
        let refuse = |problem: &str| SetupError::file(KIND, path, problem);
        // A parser's message could quote the key.
        let damaged = || refuse("it is damaged, or was not made by `tetrad keygen`");
        let text = Zeroizing::new(read_text(KIND, path)?);
        check_version(&text, VERSION).map_err(|problem| refuse(&problem))?;
        let file: KeyFile = toml::from_str(&text).map_err(|_| damaged())?;
        if fs::metadata(path).is_ok_and(|metadata| metadata.mode() & 0o077 != 0) {
            return Err(refuse("other users have access to it (`chmod 600` mends that)"));
        }
        file.identity().ok_or_else(damaged)
    }

    /// The name that the key was made for.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The hash of its certificate, which a cluster file pins.
    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Identity({}, {})", self.name, self.fingerprint)
    }
}

pub(super) fn read_text(kind: &'static str, path: &Path) -> Result<String, SetupError> {
    let mut text = String::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE + 1).read_to_string(&mut text))
        .map_err(|error| SetupError::file(kind, path, error))?;
    if text.len() as u64 > MAX_FILE {
        return Err(SetupError::file(kind, path, "it is far too large to be one"));
    }
    Ok(text)
}

/// Comes before the real parse, which would blame a later format's new keys instead.
pub(super) fn check_version(text: &str, ours: u32) -> Result<(), String> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    match toml::from_str(text) {
        Ok(Versioned { version }) if version != ours => {
            Err(format!("its format is version {version}, but this Tetrad reads version {ours}"))
        }
        _ => Ok(()),
    }
}

/// Parses a versioned TOML file. A message gives the line but quotes nothing, as the file may be
/// a key that was passed by mistake.
pub(super) fn parse_toml<T: serde::de::DeserializeOwned>(
    text: &str,
    version: u32,
) -> Result<T, String> {
    check_version(text, version)?;
    toml::from_str(text).map_err(|error| {
        let message = error.message();
        match error.span().filter(|span| span.end > 0) {
            _ if message.contains("missing field `version`") => {
                format!("its first line must be `version = {version}`")
            }
            Some(span) => {
                let breaks = text.bytes().take(span.start).filter(|&byte| byte == b'\n').count();
                format!("line {}: {message}", breaks + 1)
            }
            None => message.to_owned(),
        }
    })
}
