//! All the parties of a run, each on a thread of this process.

use std::thread;

use tetrad_bytecode::{Endpoint, Interface, OutputSpec, Party};
use tetrad_vm::net::Venue;
use tetrad_vm::session::Unstored;

use super::party::{Links, Participant, Working};
use super::pipes::Pipes;
use super::{Error, Inputs, Outcome, Program, RunOptions, endpoint_name};

pub fn run(
    programs: &[Program; 4],
    inputs: Inputs,
    options: &RunOptions,
) -> Result<Outcome, Error> {
    let interface = programs[0].interface();
    options.check_for_servers(interface, programs[0].is_balanced())?;
    let (mut inputs, clients) = match options.only_preprocesses() {
        true => Default::default(),
        false => {
            let inputs = inputs.encode(interface, |from| from != Endpoint::Store)?;
            (inputs, interface.clients.len() as u16)
        }
    };
    let servers = Party::ALL.into_iter().map(Endpoint::Server);
    let endpoints: Vec<_> = servers.chain((0..clients).map(Endpoint::Client)).collect();

    // None starts until all can, as a robust run would take one party's fault for cheating.
    let silent = &RunOptions { progress: None, ..options.clone() };
    let prepare = |(member, &endpoint): (usize, &Endpoint)| {
        // P1 is at work in every phase.
        let options = if endpoint == Endpoint::Server(Party::P1) { options } else { silent };
        let program = programs.get(member).unwrap_or(&programs[0]);
        Participant::prepare(program, endpoint, &mut inputs, options)
    };
    let parties = endpoints.iter().enumerate().map(prepare).collect::<Result<Vec<_>, _>>()?;

    // Only real links can be slowed down. The directory holds ports and certificates' hashes.
    let meeting = options.simulate.as_ref().map(|_| tempfile::tempdir());
    let meeting = meeting.transpose().map_err(Error::System)?;
    let links: Vec<_> = match &meeting {
        Some(meeting) => {
            let venue = Venue::directory(meeting.path().join("meeting"));
            endpoints.iter().map(|_| Links::Network(venue.clone())).collect()
        }
        None => Pipes::connect(clients).into_iter().map(Links::Memory).collect(),
    };
    let results: Vec<_> = thread::scope(|scope| {
        let spawned = parties.into_iter().zip(links).map(|(it, links)| it.spawn(scope, links));
        let working: Vec<_> = spawned.collect();
        working.into_iter().map(|it| it.and_then(Working::finish)).collect()
    });

    // A stocked item is of no use unless all four have it.
    let spare_servers = usize::from(!options.only_preprocesses());
    let mut result = combine(interface, spare_servers, endpoints.into_iter().zip(results));
    if let Some(outcome) = Outcome::within(&mut result) {
        outcome.warnings.append(&mut inputs.warnings);
    }
    result
}

/// A run succeeds if all servers but `spare_servers` finish, and every output has arrived.
fn combine(
    interface: &Interface,
    spare_servers: usize,
    results: impl Iterator<Item = (Endpoint, Result<Outcome, Error>)>,
) -> Result<Outcome, Error> {
    let (mut total, mut unstored, mut failures) = (Outcome::default(), Vec::new(), Vec::new());
    for (endpoint, result) in results {
        match result {
            Ok(outcome) => total.add(outcome, endpoint),
            Err(Error::NotStored { outcome, cause, is_abort }) => {
                total.add(*outcome, endpoint);
                unstored.push((cause, is_abort));
            }
            Err(error) => failures.push((endpoint, error)),
        }
    }
    let failed_servers = failures.iter().filter(|(it, _)| matches!(it, Endpoint::Server(_)));
    let is_lost = |output: &OutputSpec| {
        output.to.iter().any(|&to| to != Endpoint::Store)
            && !total.outputs.contains_key(&output.name)
    };
    let has_failed =
        failed_servers.count() > spare_servers || interface.outputs.iter().any(is_lost);
    // The parties' aborts follow from a cancelling, or from a fault at one of them.
    failures.sort_by_key(|(_, error)| (!matches!(error, Error::Cancelled), error.is_abort()));
    for (endpoint, error) in failures {
        if has_failed || matches!(error, Error::Cancelled) {
            return Err(error);
        }
        total.warnings.push(format!("{}: {error}", endpoint_name(interface, endpoint)));
    }
    // A server that could not write knows why, and the others know only that it did not.
    let is_hearsay = |cause: &Unstored| matches!(cause, Unstored::Unconfirmed { .. });
    match unstored.into_iter().min_by_key(|(cause, _)| is_hearsay(cause)) {
        Some((cause, is_abort)) => {
            Err(Error::NotStored { outcome: Box::new(total), cause, is_abort })
        }
        None => Ok(total),
    }
}
