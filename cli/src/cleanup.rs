//! What has to be undone if the process is told to stop, whatever its main thread is doing.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;
use std::sync::{Mutex, MutexGuard, Once, PoisonError, mpsc};
use std::time::Duration;

use rustix::process::Signal;
use tetrad_files::Destination;
use tokio::signal::unix::{SignalKind, signal};

use crate::embed::Cancel;
use crate::failure::Failure;
use crate::os;

/// How long a signal waits for a run to drop its links and wipe its keys.
const TIME_TO_LEAVE: Duration = Duration::from_secs(1);

type Actions = BTreeMap<u64, Box<dyn FnOnce() + Send>>;

static ACTIONS: Mutex<Actions> = Mutex::new(BTreeMap::new());

fn actions() -> MutexGuard<'static, Actions> {
    ACTIONS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Withdraws its action when dropped. Once the process is stopping, that blocks for good, so the
/// thread that drops it never goes on to report a half-undone run.
#[must_use]
pub struct Guard(u64);

/// Runs `action` on SIGINT, SIGTERM or SIGHUP, before the signal takes its usual course.
pub fn on_stop(action: impl FnOnce() + Send + 'static) -> Guard {
    static WATCH: Once = Once::new();
    // Without the watcher, signals just keep their usual effect.
    WATCH.call_once(|| drop(watch()));
    let mut actions = actions();
    let key = actions.last_key_value().map_or(0, |(last, _)| last + 1);
    actions.insert(key, Box::new(action));
    Guard(key)
}

impl Drop for Guard {
    fn drop(&mut self) {
        actions().remove(&self.0);
    }
}

/// Writes a file, and leaves no part of it behind if the process is told to stop.
pub fn write(
    file: &Destination,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Failure> {
    let guard = |scratch: &Path| {
        let scratch = scratch.to_owned();
        on_stop(move || drop(std::fs::remove_file(scratch)))
    };
    Ok(file.write_guarded(guard, fill)?)
}

/// A signal cancels `work` and lets it return, so that it leaves nothing behind.
pub fn cancel_on_stop<T>(cancel: &Cancel, work: impl FnOnce() -> T) -> T {
    let (cancel, (leaving, left)) = (cancel.clone(), mpsc::channel::<()>());
    let _guard = on_stop(move || {
        cancel.cancel();
        let _ = left.recv_timeout(TIME_TO_LEAVE);
    });
    let outcome = work();
    drop(leaving);
    outcome
}

/// Runs the actions, latest first, and then `end`, which has to end the process.
pub fn stop(end: impl FnOnce()) {
    let mut actions = actions();
    std::mem::take(&mut *actions).into_values().rev().for_each(|action| action());
    end();
}

fn watch() -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let _entered = runtime.enter();
    // `nohup` ignores SIGHUP, and means it.
    let hangup = if os::is_ignored(Signal::HUP) { Signal::TERM } else { Signal::HUP };
    let [interrupts, terminations, hangups] =
        [Signal::INT, Signal::TERM, hangup].map(|it| signal(SignalKind::from_raw(it.as_raw())));
    let (mut interrupts, mut terminations, mut hangups) = (interrupts?, terminations?, hangups?);
    std::thread::Builder::new().spawn(move || {
        let received = runtime.block_on(async {
            tokio::select! {
                _ = interrupts.recv() => Signal::INT,
                _ = terminations.recv() => Signal::TERM,
                _ = hangups.recv() => hangup,
            }
        });
        stop(|| os::die_of(received));
    })?;
    Ok(())
}
