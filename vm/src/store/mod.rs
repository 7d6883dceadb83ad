//! What a server keeps between runs: stocked preprocessing, and its shares of stored secrets.
//!
//! ```text
//! DIR/p1/pre/PROGRAM/SECRETS-RUN.pre     one run's keys and tape
//! DIR/p1/pre/PROGRAM/SECRETS-RUN.aside   the same, of an item that one server says it lacks
//! DIR/p1/pre/PROGRAM/spent               the runs that were used
//! DIR/p1/secrets/NUMBER-RUN/NAME.share   one generation of one secret
//! ```
//!
//! Before a run each server says what it holds, and `plan` makes the same choice at all four.

mod plan;
mod sealed;
mod secrets;
mod stock;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::fs::{self, File, TryLockError};
use std::io;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use tetrad_bytecode::{Endpoint, Part, Party, Program};

pub(crate) use self::plan::{Holdings, Selection};
use self::secrets::{Form, Generation, Secrets};
pub(crate) use self::stock::Item;
use self::stock::{ItemId, Stock};
use crate::exec::{Shares, Tensor};
use crate::private;

/// Names the run that made something. It is a hash of the four servers' hellos.
pub(crate) type RunId = [u8; 16];

/// Which part of a program a run executes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// Preprocessing and the online phase together.
    Whole,
    /// Stocks the preprocessing of this many runs. It takes no inputs, and no client takes part.
    Pre(NonZeroU32),
    /// Spends one stocked run.
    Online,
}

/// Why the store cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's message says what it means")]
pub enum Error {
    #[error("cannot use {} in the store: {error}", path.display())]
    Io { path: PathBuf, error: io::Error },
    #[error("another run is using {}. Wait for it to end, or use another --store", .0.display())]
    Busy(PathBuf),
    /// What is stored cannot serve this run.
    #[error("{0}")]
    Refused(String),
}

/// One server's store, opened for one run of one program.
pub struct Store {
    /// The server's own part of the directory.
    root: PathBuf,
    stage: Stage,
    holdings: Holdings,
    secrets: Secrets,
    stock: Option<Stock>,
    /// What the four will choose unless one of them crashed, read ahead of the run's deadlines.
    item: Option<Item>,
    loaded: Vec<(String, Generation, Vec<Tensor>)>,
}

impl Store {
    /// Locks what the run will change, and reads and checks what it will need. Call it before
    /// connecting. Four servers may share a directory, as each keeps to its own part of it.
    pub fn open(directory: &Path, program: &Program, stage: Stage) -> Result<Store, Error> {
        let root = directory.join(program.role.to_string());
        let writes = !matches!(stage, Stage::Pre(_)) && program.interface.stores();
        let secrets = Secrets::open(&root, program.role, writes)?;

        let (mut holdings, mut loaded) = (Holdings::default(), Vec::new());
        for name in secret_names(program) {
            let mut held = secrets.generations(name)?;
            while is_read(program, name) && !held.is_empty() {
                match secrets.load(name, &held[0]) {
                    Ok(parts) => {
                        loaded.push((name.to_owned(), held[0].clone(), parts));
                        break;
                    }
                    Err(Error::Refused(why)) => tracing::warn!("{why}"),
                    Err(error) => return Err(error),
                }
                held.remove(0);
            }
            holdings.secrets.push(held);
        }

        let stock = (stage != Stage::Whole).then(|| Stock::open(&root, program)).transpose()?;
        let mut item = None;
        if let (Some(stock), Stage::Online) = (&stock, stage) {
            let newest = ItemId::basis(loaded.iter().map(|(_, generation, _)| generation));
            (holdings.items, item) = stock.survey(newest)?;
        }
        Ok(Store { root, stage, holdings, secrets, stock, item, loaded })
    }

    /// Settles a dispute over which generation of a secret to read. All four operators must make
    /// the same choice, and a run refuses one where there is no dispute.
    pub fn choose_generation(&mut self, name: &str, number: u64) {
        self.holdings.decisions.insert(name.to_owned(), number);
    }

    pub(crate) fn stage(&self) -> Stage {
        self.stage
    }

    pub(crate) fn holdings(&self) -> &Holdings {
        &self.holdings
    }

    pub(crate) fn plan(&self, program: &Program, all: &[Holdings]) -> Result<Selection, Error> {
        Selection::make(program, self.stage, all)
            .map_err(|why| Error::Refused(format!("{why} (the store is {})", self.root.display())))
    }

    /// This server's shares of the planned inputs, but for those that it must be sent.
    pub(crate) fn read_secrets(
        &mut self,
        program: &Program,
        plan: &Selection,
    ) -> Result<Shares, Error> {
        let mut shares = Shares::new();
        for read in plan.reads.iter().filter(|read| !read.lacking.contains(program.role)) {
            let name = &program.interface.inputs[read.input as usize].name;
            let is_it = |it: &&(String, Generation, _)| (&it.0, &it.1) == (name, &read.generation);
            let parts = match self.loaded.iter().find(is_it) {
                Some((.., parts)) => parts.clone(),
                None => self.secrets.load(name, &read.generation)?,
            };
            shares.extend(parts_of(program.role).map(|part| (read.input, part)).zip(parts));
        }
        if !matches!(self.stage, Stage::Pre(_)) {
            self.loaded.clear();
        }
        Ok(shares)
    }

    /// Keeps the shares that the others sent, so that they need not be sent again, and sets aside
    /// the generations that the operators have given up.
    pub(crate) fn mend(&self, program: &Program, plan: &Selection, shares: &Shares) {
        for read in &plan.reads {
            let name = &program.interface.inputs[read.input as usize].name;
            let mut mended = Ok(());
            if read.lacking.contains(program.role) {
                let parts = own_parts(shares, program.role, read.input);
                mended = self.secrets.mend(name, &read.generation, &parts);
            }
            if self.holdings.decisions.contains_key(name) {
                mended = mended.and(self.secrets.give_up_all_after(name, &read.generation));
            }
            if let Err(error) = mended {
                tracing::warn!("{error}");
            }
        }
    }

    /// Writes a new generation of all the outputs `to store`, or of none.
    pub(crate) fn write_secrets(
        &self,
        program: &Program,
        plan: &Selection,
        run: RunId,
        shares: &Shares,
    ) -> Result<(), Error> {
        let entries = plan.writes.iter().map(|write| {
            let output = &program.interface.outputs[write.output as usize];
            secrets::Entry {
                name: &output.name,
                form: Form::new(output.element, &output.shape, program.interface.frac_bits),
                parts: own_parts(shares, program.role, write.output),
            }
        });
        self.secrets.write(plan.next_number, run, entries.collect())
    }

    /// Once three servers have written the new generation, keeps only that and the previous one.
    pub(crate) fn drop_older_secrets(&self, program: &Program, plan: &Selection, run: RunId) {
        for write in &plan.writes {
            let name = &program.interface.outputs[write.output as usize].name;
            if let Some(previous) = &write.previous {
                let kept = [(plan.next_number, run), (previous.number, previous.run)];
                self.secrets.keep_only(name, kept);
            }
        }
    }

    /// The planned item, checked but not yet spent.
    pub(crate) fn read_item(&mut self, plan: &Selection) -> Result<Option<Item>, Error> {
        let (Some(stock), Some(id)) = (&self.stock, plan.item) else { return Ok(None) };
        match self.item.take().filter(|item| item.id() == id) {
            Some(item) => Ok(Some(item)),
            None => stock.load(id)?.map(Some).map_err(|defect| {
                Error::Refused(format!(
                    "the preprocessing {id} in {} {defect}",
                    self.root.display()
                ))
            }),
        }
    }

    pub(crate) fn stock(&self) -> &Stock {
        self.stock.as_ref().expect("a store that is opened for one phase has a stock")
    }
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Store({})", self.root.display())
    }
}

/// Every secret that the program reads or writes, in the order of [`Holdings::secrets`].
fn secret_names(program: &Program) -> BTreeSet<&str> {
    let interface = &program.interface;
    let read = interface.inputs.iter().filter(|input| input.from == Endpoint::Store);
    let written = interface.outputs.iter().filter(|output| output.to.contains(&Endpoint::Store));
    read.map(|input| &*input.name).chain(written.map(|output| &*output.name)).collect()
}

fn is_read(program: &Program, name: &str) -> bool {
    program.interface.inputs.iter().any(|input| input.from == Endpoint::Store && input.name == name)
}

pub(crate) fn parts_of(server: Party) -> impl Iterator<Item = Part> {
    Part::ALL.into_iter().filter(move |part| part.holders().contains(server))
}

fn own_parts(shares: &Shares, role: Party, index: u32) -> Vec<Tensor> {
    parts_of(role).map(|part| shares[&(index, part)].clone()).collect()
}

/// Names the path in an I/O error.
fn at(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| Error::Io { path: path.to_owned(), error }
}

/// Makes a private directory that survives a power cut, as do its new parents.
fn make_directory(path: &Path) -> Result<(), Error> {
    let is_new = |path: &&Path| !path.as_os_str().is_empty() && !path.exists();
    let new: Vec<&Path> = path.ancestors().take_while(is_new).collect();
    private::directory(path).map_err(at(path))?;
    new.into_iter().try_for_each(sync_parent)
}

/// Makes the creation, renaming or removal of a file durable.
fn sync_parent(path: &Path) -> Result<(), Error> {
    let parent = path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    File::open(parent).and_then(|directory| directory.sync_all()).map_err(at(parent))
}

/// Holds a directory against other runs until it is dropped, or the process ends.
struct Lock(File);

impl Lock {
    fn take(directory: &Path) -> Result<Lock, Error> {
        let file = File::open(directory).map_err(at(directory))?;
        match file.try_lock() {
            Ok(()) => Ok(Lock(file)),
            Err(TryLockError::WouldBlock) => Err(Error::Busy(directory.to_owned())),
            Err(TryLockError::Error(error)) => Err(at(directory)(error)),
        }
    }
}

impl Drop for Lock {
    /// A child between fork and exec shares the lock, so closing may not release it.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

/// The names in a directory, which need not exist.
fn list(directory: &Path) -> Result<Vec<String>, Error> {
    let entries = match fs::read_dir(directory) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.map_err(at(directory))?,
    };
    let names = entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
    names.collect::<io::Result<_>>().map_err(at(directory))
}
