//! A `tetrad-vm` that `tetrad run` started, as a server or as a client.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::path::Path;
use std::sync::{Mutex, OnceLock, PoisonError, mpsc};

use serde::de::DeserializeOwned;
use tetrad_vm::net::Venue;

use super::pipe::{self, Assignment, Event};
use crate::embed::{Program, Progress, endpoint_name};
use crate::failure::{Cause, Failure, Result};
use crate::party::{self, Played};
use crate::{bindings, bug, cleanup, logging, terminal};

/// Stdout, without its line buffer.
static PARENT: OnceLock<Mutex<File>> = OnceLock::new();

/// A failed write means that the parent is gone, which the reader of stdin deals with.
fn write(to_parent: impl FnOnce(&mut File) -> io::Result<()>) {
    if let Some(parent) = PARENT.get() {
        let _ = to_parent(&mut parent.lock().unwrap_or_else(PoisonError::into_inner));
    }
}

fn tell(event: Event) {
    write(|parent| pipe::send(parent, &event));
}

/// The version of the `tetrad run` that started this process, if one did.
pub fn parent_version() -> Option<String> {
    let mut arguments = std::env::args_os().skip(1);
    arguments.next().filter(|first| first == pipe::FLAG)?;
    arguments.next()?.into_string().ok()
}

pub fn serve(parent_version: &str) -> Result<()> {
    let version = env!("CARGO_PKG_VERSION");
    if parent_version != version {
        return Err(Failure::fault(format!(
            "tetrad is version {parent_version}, but the tetrad-vm beside it is {version}"
        ))
        .hint("install both from the same release"));
    }
    let broken = |error| Failure::fault(format!("cannot talk to `tetrad run`: {error}"));
    let stdout = io::stdout().as_fd().try_clone_to_owned().map_err(broken)?;
    PARENT.get_or_init(|| Mutex::new(stdout.into()));
    // If nothing comes, the parent was stopped before it began.
    let Ok(assignment) = pipe::receive::<Assignment>(&mut io::stdin()) else { return Ok(()) };
    terminal::redirect(|text| tell(Event::Said(text.to_owned())));
    bug::report_to(|failure| tell(Event::Bug(failure)));
    logging::start(assignment.verbosity);

    let (deliver, bytecode) = mpsc::channel();
    let (start, started) = mpsc::channel();
    let (request, requests) = mpsc::channel();
    let meeting = assignment.meeting.clone();
    let listen = move || {
        if pass_on(&deliver) && pass_on(&start) {
            while pass_on(&request) {}
        }
        cleanup::stop(|| leave(&meeting));
    };
    let listener = std::thread::Builder::new().spawn(listen).map_err(broken)?;
    if let Err(failure) = work(assignment, &bytecode, &started, &requests) {
        tell(Event::Failed(failure));
    }
    // Only the parent's leaving ends a child, so that each can clean up for a killed parent.
    let _ = listener.join();
    Ok(())
}

/// Whether the parent had another message.
fn pass_on<T: DeserializeOwned>(to: &mpsc::Sender<T>) -> bool {
    pipe::receive(&mut io::stdin()).is_ok_and(|message| to.send(message).is_ok())
}

fn leave(meeting: &Path) -> ! {
    let _ = std::fs::remove_dir_all(meeting);
    std::process::exit(Cause::Aborted as i32)
}

fn work(
    assignment: Assignment,
    bytecode: &mpsc::Receiver<Vec<u8>>,
    started: &mpsc::Receiver<()>,
    requests: &mpsc::Receiver<usize>,
) -> Result<()> {
    let Assignment { endpoint, interface, bindings, meeting, settings, .. } = assignment;
    let inputs = bindings::load(bindings, &interface)?;
    let Ok(bytecode) = bytecode.recv() else { return Ok(()) };
    let program = Program::from_bytes(&bytecode)?;
    drop(bytecode);
    tell(Event::Ready);
    if started.recv().is_err() {
        return Ok(());
    }
    let observe = |progress| match progress {
        Progress::Connected => tell(Event::Connected),
        Progress::Phase(phase, fraction) => tell(Event::Progress(phase.name().into(), fraction)),
    };
    let venue = Venue::directory(meeting);
    let Played { outputs, stats, loss } =
        party::play(&program, endpoint, inputs, venue, &settings, observe)?;
    bug::test_point(&format!("{} finished", endpoint_name(&interface, endpoint)));
    let output = |output: usize| outputs.get(&interface.outputs.get(output)?.name);
    tell(Event::Finished {
        outputs: (0..interface.outputs.len()).filter(|&it| output(it).is_some()).collect(),
        stats: Box::new(stats),
        loss,
    });
    for words in requests.iter().filter_map(output) {
        write(|parent| pipe::send_words(parent, words.words()));
    }
    Ok(())
}
