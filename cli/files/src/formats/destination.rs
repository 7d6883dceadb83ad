//! Files that appear whole or not at all, and are on disk once they are written.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::source::is_descriptor;
use crate::error::{Error, Result};

/// Who may read a new file. A file that is replaced keeps its permissions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Readers {
    /// Only its owner.
    Owner,
    /// Whoever the umask allows.
    Anyone,
}

/// A path that was found writable, before any work was spent on what goes there. The file appears
/// whole or not at all, and is on disk once it is written.
#[derive(Clone, Debug)]
pub struct Destination {
    path: PathBuf,
    /// With links followed. `None` for a device or a pipe, which cannot be replaced.
    file: Option<PathBuf>,
    readers: Readers,
}

impl Destination {
    /// Finds out whether the path can be written, and leaves it as it is.
    pub fn check(path: &Path, readers: Readers) -> Result<Destination> {
        let checked = resolve(path).and_then(|file| {
            let destination = Destination { path: path.to_owned(), file, readers };
            destination.file.as_deref().map(|file| destination.scratch(file)).transpose()?;
            Ok(destination)
        });
        checked.map_err(|error| Error::io("write", path, &error))
    }

    /// The path as it was given.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether writing one would replace the other.
    pub fn is_same_file(&self, other: &Destination) -> bool {
        self.file.is_some() && self.file == other.file
    }

    fn scratch(&self, file: &Path) -> io::Result<NamedTempFile> {
        let mode = if self.readers == Readers::Owner { 0o600 } else { 0o666 };
        let mut builder = tempfile::Builder::new();
        builder.prefix(".tetrad-").permissions(Permissions::from_mode(mode));
        // The scratch file's own name would only confuse.
        builder.tempfile_in(folder(file)).map_err(|error| error.kind().into())
    }

    /// Replaces the file with what `fill` writes. A device or a pipe is written to directly.
    pub fn write(&self, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        self.write_guarded(|_| (), fill)
    }

    /// [`Destination::write`] for a program that a signal may end. `guard` is told the scratch file
    /// that would be left behind, and its result is dropped when there is none any more.
    pub fn write_guarded<G>(
        &self,
        guard: impl FnOnce(&Path) -> G,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        let fill = |file: &File| {
            let mut out = BufWriter::new(file);
            fill(&mut out).and_then(|()| out.flush())
        };
        let written = match &self.file {
            None => File::options().append(true).open(&self.path).and_then(|file| fill(&file)),
            Some(file) => self.scratch(file).and_then(|scratch| {
                let _guard = guard(scratch.path());
                if let Ok(old) = file.metadata() {
                    scratch.as_file().set_permissions(old.permissions())?;
                }
                fill(scratch.as_file())?;
                scratch.as_file().sync_all()?;
                scratch.persist(file)?;
                sync_folder_of(file)
            }),
        };
        written.map_err(|error| Error::io("write", &self.path, &error))
    }
}

/// Makes a folder for destinations, and any that it lies in.
pub fn create_folder(path: &Path) -> Result<()> {
    let is_new = |it: &&Path| !it.as_os_str().is_empty() && !it.exists();
    let new: Vec<_> = path.ancestors().take_while(is_new).collect();
    fs::create_dir_all(path)
        .and_then(|()| new.into_iter().try_for_each(sync_folder_of))
        .map_err(|error| Error::io("create the folder", path, &error))
}

/// Puts a new name on disk, unless the folder may not be read or its file system has no such call.
pub fn sync_folder_of(path: &Path) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
    match File::open(folder(path)).and_then(|folder| folder.sync_all()) {
        Err(error) if matches!(error.kind(), PermissionDenied | InvalidInput | Unsupported) => {
            Ok(())
        }
        result => result,
    }
}

fn resolve(path: &Path) -> io::Result<Option<PathBuf>> {
    match path.metadata() {
        Ok(found) if found.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
        Ok(found) if is_descriptor(path) || !found.is_file() => Ok(None),
        Ok(_) => {
            File::options().append(true).open(path)?;
            fs::canonicalize(path).map(Some)
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            let is_folder = path.as_os_str().as_encoded_bytes().ends_with(b"/");
            let name = path.file_name().filter(|_| !is_folder).ok_or(error)?;
            Ok(Some(fs::canonicalize(folder(path))?.join(name)))
        }
        Err(error) => Err(error),
    }
}

fn folder(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
