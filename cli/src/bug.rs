//! What a command does if it panics: it says so without a secret, cleans up, and exits.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io::{self, Write};
use std::panic::{self, PanicHookInfo};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{OnceLock, mpsc};
use std::thread;
use std::time::Duration;

use crate::failure::{Cause, Failure};
use crate::{cleanup, os, terminal};

/// How long the report, and then the cleaning up, may take.
const PATIENCE: Duration = Duration::from_secs(2);

static LISTENER: OnceLock<fn(Failure)> = OnceLock::new();

/// The hook ends the process itself, so a build that unwinds behaves like one that aborts.
pub fn watch() {
    panic::set_hook(Box::new(|panic| {
        static IS_ENDING: AtomicBool = AtomicBool::new(false);
        while IS_ENDING.swap(true, Ordering::Relaxed) {
            thread::park();
        }
        end(&describe(panic));
    }));
}

/// Hands the report to `listener`, rather than to the terminal.
pub fn report_to(listener: fn(Failure)) {
    LISTENER.get_or_init(|| listener);
}

fn describe(panic: &PanicHookInfo<'_>) -> Failure {
    let place = panic.location().map(|place| format!(", at {place}")).unwrap_or_default();
    let mut message = format!("this is a bug in Tetrad {}{place}", env!("CARGO_PKG_VERSION"));
    // A failed assertion or a bad index quotes values.
    if std::env::var_os("TETRAD_PANIC_MESSAGE").is_some_and(|set| set == "1") {
        message.extend([": ", panic.payload_as_str().unwrap_or_default()]);
    }
    let backtrace = Backtrace::capture();
    if backtrace.status() == BacktraceStatus::Captured {
        message += &format!("\n{backtrace}");
    }
    Failure::new(Cause::Bug, message).hint(
        "please report it in Tetrad's issue tracker, with this message, the program and the flags. \
         Leave out your inputs and keys",
    )
}

/// The panicking thread may hold any lock, so another does the work, for a bounded time.
fn end(failure: &Failure) -> ! {
    let (step_done, steps) = mpsc::channel();
    let report = failure.clone();
    let _ = thread::Builder::new().spawn(move || {
        match LISTENER.get() {
            Some(listener) => listener(report),
            None => terminal::error(report),
        }
        let _ = step_done.send(());
        cleanup::stop(|| os::exit_at_once(Cause::Bug as i32));
    });
    if steps.recv_timeout(PATIENCE).is_err() {
        let _ = writeln!(io::stderr(), "error: {failure}");
    }
    let _ = steps.recv_timeout(PATIENCE);
    os::exit_at_once(Cause::Bug as i32)
}

/// Lets a test make a debug build panic here.
#[cfg(debug_assertions)]
pub fn test_point(name: &str) {
    let wanted = std::env::var("TETRAD_TEST_PANIC").unwrap_or_default();
    assert!(!wanted.split(',').any(|it| it == name), "a secret of {name}");
}

#[cfg(not(debug_assertions))]
pub fn test_point(_: &str) {}
