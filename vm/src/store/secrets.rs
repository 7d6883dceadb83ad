//! Shares of stored secrets. All that one run stores is one generation: a directory that appears
//! whole, by renaming. Its files never change, so readers need no lock.

use std::fmt;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use tetrad_bytecode::{Element, Party};

use super::sealed::{self, BODY_START, Body, Checked, Defect, Magic};
use super::{Error, Lock, RunId, at, list, make_directory, parts_of, sync_parent};
use crate::exec::Tensor;
use crate::private::{self, from_hex, hex};

const MAGIC: &Magic = b"tetrad share";
/// How many generations of a secret a server tells the others of. It rarely has more than two.
pub(super) const MOST_OFFERED: usize = 8;

/// A secret's type.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Form {
    element: Element,
    shape: Vec<usize>,
    /// Zero for all but a `fix`.
    frac_bits: u32,
}

impl Form {
    pub fn new(element: Element, shape: &[usize], frac_bits: u32) -> Form {
        let frac_bits = if element == Element::Fix { frac_bits } else { 0 };
        Form { element, shape: shape.to_vec(), frac_bits }
    }
}

impl fmt::Display for Form {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shape = if self.shape.is_empty() { String::new() } else { format!("{:?}", self.shape) };
        match self.element {
            Element::Int => write!(f, "int{shape}"),
            Element::Bit => write!(f, "bit{shape}"),
            Element::Fix => write!(f, "fix{shape} with {} fractional bits", self.frac_bits),
        }
    }
}

/// One version of one secret.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Generation {
    /// Higher is newer.
    pub number: u64,
    pub run: RunId,
    pub form: Form,
}

#[derive(Serialize, Deserialize)]
struct Description {
    name: String,
    role: Party,
    generation: Generation,
}

/// A secret to write.
pub(super) struct Entry<'a> {
    pub name: &'a str,
    pub form: Form,
    pub parts: Vec<Tensor>,
}

pub(crate) struct Secrets {
    directory: PathBuf,
    role: Party,
    lock: Option<Lock>,
}

impl Secrets {
    pub(super) fn open(root: &Path, role: Party, writes: bool) -> Result<Secrets, Error> {
        let mut secrets = Secrets { directory: root.join("secrets"), role, lock: None };
        if writes {
            secrets.lock = Some(secrets.lock()?);
        }
        Ok(secrets)
    }

    /// Also clears away what a killed writer left.
    fn lock(&self) -> Result<Lock, Error> {
        make_directory(&self.directory)?;
        let lock = Lock::take(&self.directory)?;
        let _ = fs::remove_dir_all(self.draft());
        Ok(lock)
    }

    fn draft(&self) -> PathBuf {
        self.directory.join("draft")
    }

    fn folder(&self, number: u64, run: RunId) -> PathBuf {
        self.directory.join(format!("{number:06}-{}", hex(&run)))
    }

    /// Newest first.
    fn folders(&self) -> Result<Vec<(u64, RunId)>, Error> {
        let parse = |name: &String| {
            let (number, run) = name.split_once('-')?;
            Some((number.parse().ok()?, from_hex(run)?))
        };
        let mut folders: Vec<_> = list(&self.directory)?.iter().filter_map(parse).collect();
        folders.sort_by(|a, b| b.cmp(a));
        Ok(folders)
    }

    /// The generations of a secret that seem to be here, newest first.
    pub(super) fn generations(&self, name: &str) -> Result<Vec<Generation>, Error> {
        let mut generations = Vec::new();
        for (number, run) in self.folders()? {
            let path = self.folder(number, run).join(file_name(name));
            match self.describe(&path, name, (number, run)) {
                Ok(Ok((.., generation))) => generations.push(generation),
                Ok(Err(defect)) => tracing::warn!("{}", refusal(&path, name, defect)),
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => return Err(at(&path)(error)),
            }
        }
        generations.truncate(MOST_OFFERED);
        Ok(generations)
    }

    fn describe(
        &self,
        path: &Path,
        name: &str,
        id: (u64, RunId),
    ) -> Checked<(File, Body, Generation)> {
        let file = File::open(path)?;
        Ok(sealed::describe(&file, MAGIC)?.and_then(|(body, it): (_, Description)| {
            if it.role != self.role {
                Err(Defect::OtherRole)
            } else if it.name != name || (it.generation.number, it.generation.run) != id {
                Err(Defect::Misnamed)
            } else {
                Ok((file, body, it.generation))
            }
        }))
    }

    /// This server's three parts of a secret.
    pub(super) fn load(&self, name: &str, wanted: &Generation) -> Result<Vec<Tensor>, Error> {
        let path = self.folder(wanted.number, wanted.run).join(file_name(name));
        let refuse = |defect| Error::Refused(refusal(&path, name, defect));
        let described = self.describe(&path, name, (wanted.number, wanted.run));
        let (file, body, Generation { form, .. }) =
            described.map_err(at(&path))?.map_err(refuse)?;
        let kind = form.element.kind();
        let len = form.shape.iter().fold(1, |len: usize, &axis| len.saturating_mul(axis));
        let part_bytes = (kind.words(len) as u64).saturating_mul(8);
        if body.bytes != part_bytes.saturating_mul(3)
            || !body.is_intact(&file).map_err(at(&path))?
        {
            return Err(refuse(Defect::Damaged));
        }
        let read = |index: usize| {
            let (offset, mut result) = (BODY_START + index as u64 * part_bytes, Ok(()));
            let fill = |words: &mut [u64]| {
                result = file.read_exact_at(bytemuck::cast_slice_mut(words), offset);
            };
            let tensor = Tensor::build(kind, len, fill).map_err(io::Error::other)?;
            result.map(|()| tensor)
        };
        (0..parts_of(self.role).count()).map(read).collect::<io::Result<_>>().map_err(at(&path))
    }

    /// Writes a whole generation, or nothing.
    pub(super) fn write(
        &self,
        number: u64,
        run: RunId,
        entries: Vec<Entry<'_>>,
    ) -> Result<(), Error> {
        if entries.is_empty() {
            return Ok(());
        }
        let folder = self.folder(number, run);
        self.in_draft(|draft| {
            for Entry { name, form, parts, .. } in &entries {
                let generation = Generation { number, run, form: form.clone() };
                self.write_file(&draft.join(file_name(name)), name, generation, parts)?;
            }
            sync_parent(&draft.join(file_name(entries[0].name)))?;
            fs::rename(draft, &folder).map_err(at(&folder))?;
            sync_parent(&folder)
        })
    }

    /// Drops a secret's other generations. What cannot be dropped now goes the next time.
    pub(super) fn keep_only(&self, name: &str, kept: [(u64, RunId); 2]) {
        for (number, run) in self.folders().into_iter().flatten().filter(|it| !kept.contains(it)) {
            let folder = self.folder(number, run);
            let _ = fs::remove_file(folder.join(file_name(name)));
            // This fails while it holds another secret.
            let _ = fs::remove_dir(folder);
        }
    }

    /// Renames a secret's later generations, so that no run sees them and nothing is lost.
    pub(super) fn give_up_all_after(&self, name: &str, chosen: &Generation) -> Result<(), Error> {
        let _lock = self.lock.is_none().then(|| self.lock()).transpose()?;
        for (number, run) in self.folders()?.into_iter().filter(|it| it.0 > chosen.number) {
            let path = self.folder(number, run).join(file_name(name));
            if path.exists() {
                fs::rename(&path, path.with_extension("dropped")).map_err(at(&path))?;
                sync_parent(&path)?;
            }
        }
        Ok(())
    }

    /// Adds one secret of a generation that the other three hold.
    pub(super) fn mend(&self, name: &str, of: &Generation, parts: &[Tensor]) -> Result<(), Error> {
        let _lock = self.lock.is_none().then(|| self.lock()).transpose()?;
        self.in_draft(|draft| {
            let folder = self.folder(of.number, of.run);
            let (new, path) = (draft.join(file_name(name)), folder.join(file_name(name)));
            self.write_file(&new, name, of.clone(), parts)?;
            make_directory(&folder)?;
            fs::rename(new, &path).map_err(at(&path))?;
            sync_parent(&path)
        })
    }

    fn in_draft(&self, work: impl FnOnce(&Path) -> Result<(), Error>) -> Result<(), Error> {
        let draft = self.draft();
        let result = private::directory(&draft).map_err(at(&draft)).and_then(|()| work(&draft));
        let _ = fs::remove_dir_all(draft);
        result
    }

    fn write_file(
        &self,
        path: &Path,
        name: &str,
        generation: Generation,
        parts: &[Tensor],
    ) -> Result<(), Error> {
        let description = Description { name: name.to_owned(), role: self.role, generation };
        let (file, mut bytes) = (private::create(path).map_err(at(path))?, 0);
        for part in parts.iter().map(|part| bytemuck::cast_slice(part.words())) {
            file.write_all_at(part, BODY_START + bytes).map_err(at(path))?;
            bytes += part.len() as u64;
        }
        sealed::seal(&file, MAGIC, bytes, &description).map_err(at(path))
    }
}

/// Safe whatever the name, and distinct where a file system ignores case.
fn file_name(name: &str) -> String {
    let plain = name.chars().filter(|c| c.is_ascii_alphanumeric() || *c == '_').take(64);
    format!("{}-{}.share", plain.collect::<String>(), hex(&Sha256::digest(name)[..8]))
}

fn refusal(path: &Path, name: &str, defect: Defect) -> String {
    format!("{}, a share of `{name}`, {defect}", path.display())
}
