//! Stocked preprocessing. An item is one run's keys and tape, and using it twice would leak inputs.
//!
//! So its keys come only from [`Stock::spend`], which first records the use, durably, and removes
//! the file. The record also refuses a copy of the file that is put back later.

use std::collections::HashSet;
use std::fmt;
use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use tetrad_bytecode::{Party, PartySet, Program};
use zeroize::Zeroize;

use super::sealed::{self, BODY_START, Body, Checked, Defect, Magic};
use super::{Error, Generation, Lock, RunId, Selection, at, list, make_directory, sync_parent};
use crate::exec::{Key, Keys, Tape};
use crate::private::{self, from_hex, hex};

const MAGIC: &Magic = b"tetrad pre\n\0";
/// The record of spent runs starts with this, which is as long as each entry after it.
const SPENT_HEADER: RunId = *b"tetrad spent v1\n";
/// How many items a server tells the others of.
pub(super) const MOST_OFFERED: usize = 256;
const STOCKED: &str = "pre";
/// An item that one server says it lacks. It is kept, as that may be a lie, and offered last.
const SET_ASIDE: &str = "aside";

/// The four use items in the order of their ids, so all know which comes next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct ItemId {
    /// Which generations of stored secrets it was made for, as their masks enter preprocessing.
    pub basis: [u8; 8],
    pub run: RunId,
}

impl ItemId {
    /// `generations` are in the order of their names.
    pub fn basis<'a>(generations: impl Iterator<Item = &'a Generation>) -> [u8; 8] {
        let hash = generations.fold(Sha256::new(), |hash, it| hash.chain_update(it.run)).finalize();
        std::array::from_fn(|i| hash[i])
    }

    fn file_name(&self) -> String {
        format!("{}-{}.{STOCKED}", hex(&self.basis), hex(&self.run))
    }

    fn parse(file_name: &str) -> Option<ItemId> {
        let (stem, extension) = file_name.split_once('.')?;
        let (basis, run) =
            stem.split_once('-').filter(|_| [STOCKED, SET_ASIDE].contains(&extension))?;
        Some(ItemId { basis: from_hex(basis)?, run: from_hex(run)? })
    }
}

impl fmt::Display for ItemId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "of run {}", hex(&self.run))
    }
}

/// What one server can offer for an online run.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Shelf {
    /// The first has been checked.
    Items(Vec<ItemId>),
    /// The next item failed its checks, and has been set aside.
    Refused(ItemId, Defect),
    AllSpent,
    OnlyOtherPrograms,
    OnlyFor(Party),
    #[default]
    Empty,
}

#[derive(Serialize, Deserialize)]
struct Description {
    program: [u8; 32],
    role: Party,
    id: ItemId,
    keys: Vec<(PartySet, [u8; 16])>,
}

impl Drop for Description {
    fn drop(&mut self) {
        self.keys.iter_mut().for_each(|(_, key)| key.zeroize());
    }
}

/// An item that has passed its checks.
pub(crate) struct Item {
    file: File,
    body: Body,
    description: Description,
}

impl Item {
    pub fn id(&self) -> ItemId {
        self.description.id
    }
}

/// An item being written. Unless it is finished, it goes when dropped.
pub(crate) struct Draft {
    file: File,
    path: PathBuf,
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// One server's items for one program.
pub(crate) struct Stock {
    root: PathBuf,
    directory: PathBuf,
    program: [u8; 32],
    role: Party,
    tape_bytes: u64,
    _lock: Lock,
}

impl Stock {
    pub(super) fn open(root: &Path, program: &Program) -> Result<Stock, Error> {
        let directory = directory(root, &program.id);
        make_directory(&directory)?;
        let stock = Stock {
            _lock: Lock::take(&directory)?,
            root: root.to_owned(),
            directory,
            program: program.id,
            role: program.role,
            tape_bytes: Tape::file_bytes(&program.pre),
        };
        private::remove(&stock.draft_path()).map_err(at(&stock.draft_path()))?;
        Ok(stock)
    }

    fn draft_path(&self) -> PathBuf {
        self.directory.join("draft")
    }

    fn path_of(&self, id: ItemId) -> PathBuf {
        let stocked = self.directory.join(id.file_name());
        if stocked.exists() { stocked } else { stocked.with_extension(SET_ASIDE) }
    }

    fn is_set_aside(&self, id: ItemId) -> bool {
        !self.directory.join(id.file_name()).exists()
    }

    /// What this server can offer, and its first item. Those made for `basis` come first.
    pub(super) fn survey(&self, basis: [u8; 8]) -> Result<(Shelf, Option<Item>), Error> {
        let (mut ids, spent) = (items_in(&self.directory)?, self.spent()?);
        ids.retain(|id| !spent.contains(&id.run));
        ids.sort_by_cached_key(|&id| (id.basis != basis, self.is_set_aside(id), id));
        ids.truncate(MOST_OFFERED);
        Ok(match ids.first() {
            Some(&first) => match self.load(first)? {
                Ok(item) => (Shelf::Items(ids), Some(item)),
                Err(defect) => (Shelf::Refused(first, defect), None),
            },
            None if !spent.is_empty() => (Shelf::AllSpent, None),
            None => (self.why_empty(), None),
        })
    }

    fn why_empty(&self) -> Shelf {
        let has_items = |path: PathBuf| items_in(&path).is_ok_and(|items| !items.is_empty());
        let programs = self.root.join("pre");
        if list(&programs).into_iter().flatten().any(|name| has_items(programs.join(name))) {
            return Shelf::OnlyOtherPrograms;
        }
        let root_of = |party: Party| self.root.with_file_name(party.to_string());
        let owner =
            self.role.others().find(|&it| has_items(directory(&root_of(it), &self.program)));
        owner.map_or(Shelf::Empty, Shelf::OnlyFor)
    }

    /// A defective item is set aside, so that the next run gets further.
    pub(super) fn load(&self, id: ItemId) -> Result<Result<Item, Defect>, Error> {
        let path = self.path_of(id);
        let item = self.check(&path, id).map_err(at(&path))?;
        if item.is_err() {
            fs::rename(&path, path.with_extension("refused")).map_err(at(&path))?;
        }
        Ok(item)
    }

    fn check(&self, path: &Path, id: ItemId) -> Checked<Item> {
        let file = OpenOptions::new().read(true).write(true).open(path)?;
        Ok(match sealed::describe::<Description>(&file, MAGIC)? {
            Err(defect) => Err(defect),
            Ok((_, it)) if it.program != self.program => Err(Defect::OtherProgram),
            Ok((_, it)) if it.role != self.role => Err(Defect::OtherRole),
            Ok((_, it)) if it.id != id => Err(Defect::Misnamed),
            Ok((body, description))
                if body.bytes == self.tape_bytes && body.is_intact(&file)? =>
            {
                Ok(Item { file, body, description })
            }
            Ok(_) => Err(Defect::Damaged),
        })
    }

    /// Uses an item up, and only then gives its keys and tape.
    pub fn spend(&self, item: Item, program: &Program) -> Result<(Keys, Tape), Error> {
        let (id, record) = (item.id(), self.directory.join("spent"));
        append_spent(&record, id.run).map_err(at(&record))?;
        let path = self.path_of(id);
        item.body.unseal(&item.file).and_then(|()| fs::remove_file(&path)).map_err(at(&path))?;
        sync_parent(&path)?;
        let mut keys = Keys::default();
        item.description.keys.iter().for_each(|&(set, key)| keys.insert(set, Key::from_bytes(key)));
        Ok((keys, Tape::on_file(item.file, BODY_START, &program.pre)))
    }

    /// Clears the way for the next run. No item is deleted on the word of one server.
    pub fn tidy(&self, plan: &Selection) {
        let remove = |id: &&ItemId| fs::remove_file(self.path_of(**id)).is_ok();
        let all = items_in(&self.directory).unwrap_or_default();
        let outdated = all.iter().filter(|id| id.basis != plan.basis()).filter(remove).count();
        if outdated > 0 {
            let items = count(outdated);
            tracing::warn!("deleted {items}, made for an earlier generation of the stored secrets");
        }
        let unusable = plan.unusable_items.iter().filter(remove).count();
        if unusable > 0 {
            tracing::warn!("deleted {}, which two servers lack", count(unusable));
        }
        for party in Party::ALL {
            let lacked = plan.lacked_items.iter().filter(|(_, by)| *by == party);
            let paths = lacked.map(|(id, _)| self.directory.join(id.file_name()));
            let moved = paths.filter(|it| fs::rename(it, it.with_extension(SET_ASIDE)).is_ok());
            match moved.count() {
                0 => {}
                moved => tracing::warn!(
                    "{party} says that it lacks {} that the others hold. They keep what it lacks, \
                     and use that if {party} finds it again",
                    count(moved)
                ),
            }
        }
    }

    fn spent(&self) -> Result<HashSet<RunId>, Error> {
        let path = self.directory.join("spent");
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            bytes => bytes.map_err(at(&path))?,
        };
        match bytes.as_chunks().0 {
            [] => Ok(HashSet::new()),
            [SPENT_HEADER, runs @ ..] => Ok(runs.iter().copied().collect()),
            _ => Err(Error::Refused(format!(
                "{}, the record of spent preprocessing, is damaged or of another version. Remove \
                 its whole directory, and run --phase pre again",
                path.display()
            ))),
        }
    }

    /// A new item, and the tape that preprocessing writes it through.
    pub fn draft(&self, program: &Program) -> Result<(Draft, Tape), Error> {
        let path = self.draft_path();
        let file = private::create(&path).map_err(at(&path))?;
        let draft = Draft { file, path };
        let file = draft.file.try_clone().map_err(at(&draft.path))?;
        Ok((draft, Tape::on_file(file, BODY_START, &program.pre)))
    }

    /// Stocks an item whose preprocessing has passed every check.
    pub fn finish(
        &self,
        draft: Draft,
        basis: [u8; 8],
        run: RunId,
        keys: &Keys,
    ) -> Result<(), Error> {
        let id = ItemId { basis, run };
        let mut description = Description {
            program: self.program,
            role: self.role,
            id,
            keys: Vec::with_capacity(16),
        };
        description.keys.extend(keys.iter().map(|(set, key)| (set, *key.as_bytes())));
        let path = self.directory.join(id.file_name());
        sealed::seal(&draft.file, MAGIC, self.tape_bytes, &description)
            .and_then(|()| fs::rename(&draft.path, &path))
            .map_err(at(&path))?;
        sync_parent(&path)
    }
}

fn directory(root: &Path, program: &[u8; 32]) -> PathBuf {
    root.join("pre").join(hex(&program[..12]))
}

fn count(items: usize) -> String {
    format!("{items} item{} of preprocessing", if items == 1 { "" } else { "s" })
}

fn items_in(directory: &Path) -> Result<Vec<ItemId>, Error> {
    Ok(list(directory)?.iter().filter_map(|name| ItemId::parse(name)).collect())
}

fn append_spent(path: &Path, run: RunId) -> io::Result<()> {
    let file =
        OpenOptions::new().write(true).create(true).truncate(false).mode(0o600).open(path)?;
    // A torn entry was never acted on, so it is overwritten.
    match file.metadata()?.len() & !(size_of::<RunId>() as u64 - 1) {
        0 => file.write_all_at([SPENT_HEADER, run].as_flattened(), 0)?,
        end => file.write_all_at(&run, end)?,
    }
    file.sync_all()
}
