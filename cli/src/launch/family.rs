//! The child processes of one run. They end with it, however it ends.

use std::hash::{BuildHasher, RandomState};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;

use rustix::process::Signal;
use serde::Serialize;

use super::pipe::{self, Event};
use crate::cleanup;
use crate::failure::{Failure, Result};

pub enum News {
    Event(Event),
    Words(Vec<u64>),
    Gone,
}

pub struct Family {
    /// Where the children find each other. They make it, readable by the user only.
    pub meeting: PathBuf,
    children: Arc<Mutex<Vec<Child>>>,
    orders: Vec<ChildStdin>,
    news: mpsc::Receiver<(usize, News)>,
    _guard: cleanup::Guard,
}

impl Family {
    pub fn start(names: &[String]) -> Result<Family> {
        let program = beside_this_program("tetrad-vm")?;
        let unguessable = RandomState::new().hash_one(std::process::id());
        let meeting = std::env::temp_dir().join(format!("tetrad-run-{unguessable:016x}"));
        let children = Arc::new(Mutex::new(Vec::new()));
        let _guard = cleanup::on_stop({
            let (children, meeting) = (children.clone(), meeting.clone());
            move || end(&children, &meeting)
        });
        let (sender, news) = mpsc::channel();
        let mut family = Family { meeting, children, orders: Vec::new(), news, _guard };
        let cannot_start = |error| Failure::io("start", &program, &error);
        for (member, name) in names.iter().enumerate() {
            let mut command = Command::new(&program);
            command.args([pipe::FLAG, env!("CARGO_PKG_VERSION")]);
            // The role is there for `ps` to show.
            match name.strip_prefix('p').filter(|_| member < 4) {
                Some(role) => command.args(["--role", role]),
                None => command.args(["--client", name]),
            };
            let mut children = lock(&family.children);
            let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
            let mut child = spawned.map_err(cannot_start)?;
            family.orders.extend(child.stdin.take());
            let (stdout, sender) = (child.stdout.take(), sender.clone());
            children.push(child);
            let relay = move || stdout.map(|stdout| relay(member, stdout, &sender));
            std::thread::Builder::new().spawn(relay).map_err(cannot_start)?;
        }
        Ok(family)
    }

    /// A child that cannot be told is gone, and that comes as news.
    pub fn tell(&mut self, member: usize, message: &impl Serialize) {
        let _ = pipe::send(&mut self.orders[member], message);
    }

    /// `None` if there is none in that time.
    pub fn news(&self, within: Duration) -> Option<(usize, News)> {
        self.news.recv_timeout(within).ok()
    }

    /// How a child that is gone went.
    pub fn fate(&self, member: usize) -> String {
        let child = &mut lock(&self.children)[member];
        let _ = child.kill();
        match child.wait().map(|status| (status.signal(), status.code())) {
            Ok((Some(signal), _)) if signal == Signal::KILL.as_raw() => {
                "was killed, by someone or for lack of memory".to_owned()
            }
            Ok((Some(signal), _)) => format!("was ended by signal {signal}"),
            Ok((_, Some(code))) => format!("ended early, with exit code {code}"),
            _ => "ended early".to_owned(),
        }
    }
}

impl Drop for Family {
    fn drop(&mut self) {
        end(&self.children, &self.meeting);
    }
}

fn lock(children: &Mutex<Vec<Child>>) -> MutexGuard<'_, Vec<Child>> {
    children.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A child reports only once its store is safe, and a store survives a kill at any other time.
fn end(children: &Mutex<Vec<Child>>, meeting: &Path) {
    let mut children = lock(children);
    children.iter_mut().for_each(|child| drop(child.kill()));
    children.iter_mut().for_each(|child| drop(child.wait()));
    let _ = std::fs::remove_dir_all(meeting);
}

fn relay(member: usize, mut stdout: ChildStdout, sender: &mpsc::Sender<(usize, News)>) {
    let mut next = || match pipe::receive(&mut stdout)? {
        Event::Output(len) => pipe::receive_words(&mut stdout, len).map(News::Words),
        event => Ok(News::Event(event)),
    };
    while next().is_ok_and(|news| sender.send((member, news)).is_ok()) {}
    let _ = sender.send((member, News::Gone));
}

fn beside_this_program(name: &str) -> Result<PathBuf> {
    let this = std::env::current_exe().and_then(|this| this.canonicalize());
    let this = this.map_err(|error| Failure::io("find", Path::new(name), &error))?;
    let path = this.with_file_name(name);
    if path.is_file() {
        return Ok(path);
    }
    Err(Failure::fault(format!("{} is missing", path.display()))
        .hint("keep the three commands in one folder, as `cargo install` and `cargo build` do"))
}
