//! Sends the libraries' log to stderr: warnings always, and more with `-v`.

use std::fmt::{self, Write};
use std::sync::OnceLock;
use std::time::Instant;

use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::embed::naming_tables;
use crate::flags::Verbosity;
use crate::terminal;

static SPEAKER: OnceLock<String> = OnceLock::new();

pub fn start(verbosity: Verbosity) {
    terminal::set_quiet(verbosity.quiet);
    let level = match verbosity.verbose {
        0 => LevelFilter::WARN,
        1 => LevelFilter::INFO,
        _ => LevelFilter::DEBUG,
    };
    let log = Log { start: Instant::now() };
    let _ = tracing::subscriber::set_global_default(
        tracing_subscriber::registry().with(level).with(log),
    );
}

/// Names the party that this process is, in the lines that `-v` adds.
pub fn speak_as(name: &str) {
    SPEAKER.get_or_init(|| format!("{name}: "));
}

struct Log {
    start: Instant,
}

impl<S: Subscriber> Layer<S> for Log {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut line = Line(String::new());
        event.record(&mut line);
        let line = naming_tables(&line.0);
        if *event.metadata().level() <= Level::WARN {
            return terminal::warning(line);
        }
        let (seconds, speaker) = (self.start.elapsed().as_secs_f64(), SPEAKER.get());
        terminal::say(format!("[{seconds:8.3}] {}{}", speaker.map_or("", String::as_str), line));
    }
}

struct Line(String);

impl Visit for Line {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        let _ = match field.name() {
            "message" => write!(self.0, "{value:?}"),
            name => write!(self.0, " {name}={value:?}"),
        };
    }
}
