//! How parties on one machine find each other: each leaves its port and its certificate's
//! fingerprint in a directory that only the user can read.
//!
//! A party holds a lock on its entry while it lives, so what a killed run left is never believed.
//! Entries come and go under a lock on the directory.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::{Fingerprint, SetupError};
use crate::private;

const KIND: &str = "meeting directory";
const HEADER: &str = "tetrad peer 1";

pub(super) struct Entry {
    pub name: String,
    pub certificate: Fingerprint,
    /// Zero for a client.
    pub port: u16,
}

/// Our own entry, which goes when this is dropped.
pub(super) struct Presence {
    directory: PathBuf,
    entry: Option<File>,
}

/// The directory for the program compiled into `out`, which may itself be read-only or shared.
pub(super) fn directory_for(out: &Path) -> Result<PathBuf, SetupError> {
    let out = out.canonicalize().map_err(|error| SetupError::file("directory", out, error))?;
    let key = short_hash(out.as_os_str().as_encoded_bytes());
    Ok(std::env::temp_dir().join(format!("tetrad-{}-{key}", private::user_id())))
}

pub(super) fn announce(directory: &Path, entry: &Entry) -> Result<Presence, SetupError> {
    match publish(directory, entry) {
        Ok(Some(file)) => Ok(Presence { directory: directory.to_owned(), entry: Some(file) }),
        Ok(None) => Err(SetupError::Duplicate(entry.name.clone())),
        Err(error) => Err(SetupError::file(KIND, directory, error)),
    }
}

fn publish(directory: &Path, entry: &Entry) -> io::Result<Option<File>> {
    let _guard = enter(directory)?;
    let path = entry_path(directory, &entry.name);
    if open_live(&path).is_some() {
        return Ok(None);
    }
    let draft = path.with_extension("draft");
    private::remove(&draft)?;
    let mut file = private::create(&draft)?;
    file.lock()?;
    let Entry { name, certificate, port } = entry;
    file.write_all(format!("{HEADER}\n{certificate}\n{port}\n{name}").as_bytes())?;
    fs::rename(&draft, &path)?;
    Ok(Some(file))
}

/// Makes and locks the directory, which the last party of another run may be removing.
fn enter(directory: &Path) -> io::Result<File> {
    let attempt = || {
        private::directory(directory)?;
        let guard = File::open(directory)?;
        guard.lock()?;
        private::directory(directory)?;
        if guard.metadata()?.ino() != fs::metadata(directory)?.ino() {
            return Err(io::ErrorKind::NotFound.into());
        }
        Ok(guard)
    };
    let raced = |error: &io::Error| {
        matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::AlreadyExists)
    };
    (0..100)
        .map(|_| attempt())
        .find(|result| !result.as_ref().is_err_and(raced))
        .unwrap_or_else(attempt)
}

pub(super) fn find(directory: &Path, name: &str) -> Option<Entry> {
    read(&entry_path(directory, name))
}

pub(super) fn owner(directory: &Path, certificate: Fingerprint) -> Option<String> {
    let mut entries = paths(directory).filter_map(|path| read(&path));
    entries.find(|entry| entry.certificate == certificate).map(|entry| entry.name)
}

fn read(path: &Path) -> Option<Entry> {
    let mut text = String::new();
    open_live(path)?.read_to_string(&mut text).ok()?;
    let mut lines = text.strip_prefix(HEADER)?.strip_prefix('\n')?.splitn(3, '\n');
    let (certificate, port) = (lines.next()?.parse().ok()?, lines.next()?.parse().ok()?);
    Some(Entry { name: lines.next()?.to_owned(), certificate, port })
}

/// Opens an entry if its party is alive.
fn open_live(path: &Path) -> Option<File> {
    let file = File::open(path).ok()?;
    let ours = file.metadata().ok()?.uid() == private::user_id();
    (ours && matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock))).then_some(file)
}

fn paths(directory: &Path) -> impl Iterator<Item = PathBuf> {
    let files = fs::read_dir(directory).into_iter().flatten().flatten().map(|file| file.path());
    files.filter(|path| path.extension().is_some_and(|extension| extension == "peer"))
}

fn entry_path(directory: &Path, name: &str) -> PathBuf {
    directory.join(format!("{}.peer", short_hash(name.as_bytes())))
}

fn short_hash(bytes: &[u8]) -> String {
    private::hex(&Sha256::digest(bytes)[..12])
}

impl Drop for Presence {
    fn drop(&mut self) {
        let Ok(guard) = File::open(&self.directory) else { return };
        let _ = guard.lock();
        // A child between fork and exec shares the lock, so closing may not release it.
        let _ = self.entry.take().map(|file| file.unlock());
        for stale in paths(&self.directory).filter(|path| open_live(path).is_none()) {
            let _ = fs::remove_file(stale);
        }
        // This fails for all but the last to leave.
        let _ = fs::remove_dir(&self.directory);
    }
}
