//! All that goes to stdout and stderr. Neither may panic, whoever closes them.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use clap::builder::styling::{AnsiColor, Style};
use indicatif::{ProgressBar, ProgressStyle};
use miette::{GraphicalReportHandler, GraphicalTheme};
use tetrad_compiler::diagnostic::Diagnostic;

use crate::failure::{Failure, Result, describe};

/// Shorter runs show no progress bar.
const PATIENCE: Duration = Duration::from_millis(700);
const BAR_STEPS: u64 = 1000;

static QUIET: AtomicBool = AtomicBool::new(false);
static SINK: OnceLock<fn(&str)> = OnceLock::new();
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

pub fn set_quiet(quiet: bool) {
    QUIET.store(quiet, Ordering::Relaxed);
}

fn has_colour() -> bool {
    io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|set| set.is_empty())
}

/// Writes whole lines to stderr, in one piece so that processes do not mix theirs.
pub fn say(text: impl Display) {
    // Names from files could otherwise send commands to the terminal.
    let is_control = |c: char| c.is_control() && c != '\n' && c != '\t';
    emit(&text.to_string().replace(is_control, "?"));
}

/// Hands all that is meant for stderr to `sink` instead.
pub fn redirect(sink: fn(&str)) {
    SINK.get_or_init(|| sink);
}

/// For text that is already fit for the terminal.
pub fn emit(text: &str) {
    if let Some(sink) = SINK.get() {
        return sink(text);
    }
    let write = || io::stderr().write_all(format!("{text}\n").as_bytes());
    let _ = match &*BAR.lock().unwrap_or_else(PoisonError::into_inner) {
        Some(bar) => bar.suspend(write),
        None => write(),
    };
}

fn labelled(label: &str, colour: AnsiColor, text: impl Display) {
    let style = if has_colour() { colour.on_default().bold() } else { Style::new() };
    let text = text.to_string().replace(|c: char| c.is_control() && c != '\n', "?");
    emit(&format!("{style}{label}:{style:#} {text}"));
}

pub fn error(text: impl Display) {
    labelled("error", AnsiColor::Red, text);
}

pub fn warning(text: impl Display) {
    labelled("warning", AnsiColor::Yellow, text);
}

pub fn note(text: impl Display) {
    if !is_quiet() {
        labelled("note", AnsiColor::Cyan, text);
    }
}

pub fn is_quiet() -> bool {
    QUIET.load(Ordering::Relaxed)
}

pub fn diagnostic(diagnostic: &Diagnostic) {
    let theme =
        if has_colour() { GraphicalTheme::unicode() } else { GraphicalTheme::unicode_nocolor() };
    // Unwrapped lines can be searched for.
    let handler = GraphicalReportHandler::new_themed(theme).with_wrap_lines(false);
    let mut text = String::new();
    match handler.render_report(&mut text, diagnostic) {
        Ok(()) => emit(&text),
        Err(_) => say(format_args!("{diagnostic:?}")),
    }
}

/// Writes to stdout. A reader that has seen enough, like `head`, is no failure.
pub fn print(fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    match fill(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::fault(format!("cannot write to stdout: {}", describe(&error))))
        }
        _ => Ok(()),
    }
}

/// A bar that appears on a long run at a terminal, and goes when this is dropped.
pub struct Progress {
    start: Instant,
}

impl Progress {
    fn is_wanted() -> bool {
        io::stderr().is_terminal() && !is_quiet()
    }

    pub fn start() -> Progress {
        Progress { start: Instant::now() }
    }

    pub fn show(&self, phase: &str, fraction: f64) {
        if self.start.elapsed() < PATIENCE || !Progress::is_wanted() {
            return;
        }
        let mut bar = BAR.lock().unwrap_or_else(PoisonError::into_inner);
        let bar = bar.get_or_insert_with(|| {
            let style =
                ProgressStyle::with_template("{msg:>13} [{bar:40}] {percent:>3}% {elapsed}")
                    .unwrap_or_else(|_| ProgressStyle::default_bar());
            let bar = ProgressBar::new(BAR_STEPS).with_style(style.progress_chars("=> "));
            bar.with_elapsed(self.start.elapsed())
        });
        bar.set_message(phase.to_owned());
        bar.set_position((fraction.clamp(0.0, 1.0) * BAR_STEPS as f64) as u64);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = BAR.lock().unwrap_or_else(PoisonError::into_inner).take() {
            bar.finish_and_clear();
        }
    }
}
