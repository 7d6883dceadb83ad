//! A balanced run: four sessions at once, each with its own keys and its own rotation of the roles.
//!
//! Up to its verdict each lane is an ordinary run, and is never cut short for another's sake. So
//! the honest servers agree on all four verdicts. No lane opens an output until all four are
//! *accept*, which makes the whole batch fair.

use futures_util::future::join_all;
use tetrad_bytecode::{Balanced, Kind, Lane, Party, Phase, Program};
use tokio::sync::watch;
use tokio::time::Instant;

use super::{Error, Finding, Inputs, Options, Report, Session, Values, values};
use crate::exec::{OutOfMemory, Tensor};
use crate::party::links::Links;
use crate::transport::{Channel, Lost, Peer, Transport};
use crate::verify::Cheating;

/// Acts as the server that `program` was compiled for, and closes the transports. There is one for
/// each lane, and like the report and any error they name servers, not roles.
pub async fn run_balanced(
    program: &Balanced,
    transports: &[impl Transport; 4],
    inputs: Values,
    options: &Options,
) -> Result<Report, Error> {
    let inputs = match cut_inputs(program, inputs.into()) {
        Ok(inputs) => inputs,
        Err(error) => {
            join_all(transports.iter().map(Transport::close)).await;
            return Err(error);
        }
    };
    let verdicts = &Verdicts(watch::Sender::new(Vec::new()));
    let lanes = Lane::ALL.into_iter().zip(inputs).map(|(lane, inputs)| async move {
        let transport = Rotated { servers: &transports[lane.index()], lane };
        let run = run_lane(&program.lanes[lane.index()], &transport, inputs, options, verdicts);
        run.await.map(|report| (lane, report)).map_err(|error| name_servers(error, lane))
    });
    let (mut reports, mut errors) = (Vec::new(), Vec::new());
    for result in join_all(lanes).await {
        match result {
            Ok((lane, report)) => reports.extend(report.map(|report| (lane, report))),
            Err(error) => errors.push(error),
        }
    }
    // A fault here makes the other lanes abort, so it is the better reason.
    match errors.into_iter().min_by_key(Error::is_abort) {
        Some(error) => Err(error),
        None => join_reports(reports),
    }
}

/// `None` if this lane was accepted, but another was not.
async fn run_lane(
    program: &Program,
    transport: &impl Transport,
    inputs: Values,
    options: &Options,
    verdicts: &Verdicts,
) -> Result<Option<Report>, Error> {
    // P1 is at work in every phase.
    let progress = options.progress.clone().filter(|_| program.role == Party::P1);
    let options = &Options { progress, ..options.clone() };
    let links = Links::new(transport, &program.interface, program.role.into());
    let abort = |cheating: Cheating| Error::Aborted(cheating.into_finding());
    let verify = Box::pin(async {
        let session = Session::establish(&links, program, options, Lane::ALL.len() as u32).await?;
        let (inputs, cheating) = session.share_inputs(inputs.into(), false).await?;
        cheating.map(abort).map_or(Ok(()), Err)?;
        let verified = session.compute(inputs.shares, None).await?.map_err(abort)?;
        Ok::<_, Error>((session, verified))
    });
    let run = async {
        let verified = verify.await;
        verdicts.add(verified.as_ref().ok().map(|(session, _)| session.schedule.opened));
        let (mut session, (verdict, shares)) = verified?;
        let Some(opened) = verdicts.all_accepted().await else { return Ok(None) };
        // A cheater can hold up the other honest servers until the last lane's verdict is due.
        session.schedule.opened = opened;
        let outputs = session.open_outputs(verdict, shares, &[]).await?.outputs;
        Ok(Some(Report { outputs, ..links.meter.finish() }))
    };
    links.attend(Box::pin(run)).await
}

/// For each lane that has ended its checks: when its outputs are due, or `None` if it failed.
struct Verdicts(watch::Sender<Vec<Option<Instant>>>);

impl Verdicts {
    fn add(&self, verdict: Option<Instant>) {
        self.0.send_modify(|verdicts| verdicts.push(verdict));
    }

    /// The latest of the four deadlines.
    async fn all_accepted(&self) -> Option<Instant> {
        let mut changes = self.0.subscribe();
        let verdicts = changes.wait_for(|it| it.len() == Lane::ALL.len() || it.contains(&None));
        let verdicts = verdicts.await.ok()?;
        verdicts.iter().copied().collect::<Option<Vec<_>>>()?.into_iter().max()
    }
}

fn cut_inputs(program: &Balanced, inputs: Inputs) -> Result<[Values; 4], Error> {
    values::check(&program.interface, program.server.into(), &inputs)?;
    let mut parts: [Values; 4] = Default::default();
    for (index, whole) in inputs.values {
        let mut start = 0;
        for (part, lane) in parts.iter_mut().zip(&program.lanes) {
            let len = lane.interface.inputs[index as usize].elements();
            let rows = if len == whole.len() { whole.clone() } else { slice(&whole, start, len)? };
            part.insert(index, rows);
            start += len;
        }
    }
    Ok(parts)
}

fn slice(whole: &Tensor, start: usize, len: usize) -> Result<Tensor, OutOfMemory> {
    Tensor::build(whole.kind(), len, |words| {
        if whole.kind() == Kind::Bit {
            words.fill(0);
            copy_bits(&mut *words, 0, whole.words(), start, len);
        } else {
            words.copy_from_slice(&whole.words()[start..][..len]);
        }
    })
}

fn concatenate(parts: &[&Tensor]) -> Result<Tensor, OutOfMemory> {
    let (kind, mut start) = (parts[0].kind(), 0);
    Tensor::build(kind, parts.iter().map(|part| part.len()).sum(), |words| {
        if kind == Kind::Bit {
            words.fill(0);
        }
        for part in parts {
            match kind {
                Kind::Bit => copy_bits(words, start, part.words(), 0, part.len()),
                _ => words[start..][..part.len()].copy_from_slice(part.words()),
            }
            start += part.len();
        }
    })
}

/// The target's bits must be zero.
fn copy_bits(target: &mut [u64], mut to: usize, source: &[u64], mut from: usize, len: usize) {
    let end = from + len;
    while from < end {
        let count = (end - from).min(64 - from % 64).min(64 - to % 64);
        target[to / 64] |=
            (source[from / 64] >> (from % 64) & u64::MAX >> (64 - count)) << (to % 64);
        (from, to) = (from + count, to + count);
    }
}

/// Bytes add up. The lanes run side by side, so rounds and times are the greatest of any.
fn join_reports(lanes: Vec<(Lane, Report)>) -> Result<Report, Error> {
    let mut whole = Report::default();
    for &index in lanes[0].1.outputs.keys() {
        let parts: Vec<_> = lanes.iter().map(|(_, report)| &report.outputs[&index]).collect();
        whole.outputs.insert(index, concatenate(&parts)?);
    }
    for (lane, report) in lanes {
        for phase in Phase::ALL {
            let (sum, part) = (&mut whole.phases[phase as usize], report.phase(phase));
            (sum.rounds, sum.time) = (sum.rounds.max(part.rounds), sum.time.max(part.time));
            for (&role, bytes) in &part.sent {
                *sum.sent.entry(server(lane, role)).or_default() += bytes;
            }
        }
        whole.latency = whole.latency.max(report.latency);
        whole.findings.extend(report.findings.iter().map(|finding| in_lane(finding, lane)));
    }
    Ok(whole)
}

fn name_servers(error: Error, lane: Lane) -> Error {
    match error {
        Error::Aborted(finding) => Error::Aborted(in_lane(&finding, lane)),
        Error::Mismatch { peers, difference } => {
            Error::Mismatch { peers: reword(&peers, lane), difference }
        }
        other => other,
    }
}

fn in_lane(finding: &Finding, lane: Lane) -> Finding {
    Finding::InLane { lane, account: reword(&finding.to_string(), lane) }
}

/// Replaces each role in a message by its server. Many findings have a role in their wording.
fn reword(text: &str, lane: Lane) -> String {
    let is_gap = |c: char| !c.is_alphanumeric();
    let reword = |piece: &str| {
        let word = piece.trim_end_matches(is_gap);
        match Party::ALL.into_iter().find(|role| role.to_string() == word) {
            Some(role) => format!("{}{}", lane.server_in(role), &piece[word.len()..]),
            None => piece.to_owned(),
        }
    };
    text.split_inclusive(is_gap).map(reword).collect()
}

fn server(lane: Lane, role: Peer) -> Peer {
    match role {
        Peer::Server(role) => Peer::Server(lane.server_in(role)),
        client => client,
    }
}

/// Links between servers, as links between one lane's roles.
struct Rotated<'a, T> {
    servers: &'a T,
    lane: Lane,
}

impl<T: Transport> Transport for Rotated<'_, T> {
    fn send(&self, to: Peer, channel: Channel, frame: Vec<u8>) {
        self.servers.send(server(self.lane, to), channel, frame);
    }

    async fn ready(&self, to: Peer, channel: Channel) -> Result<(), Lost> {
        self.servers.ready(server(self.lane, to), channel).await
    }

    async fn receive(&self, from: Peer, channel: Channel) -> Result<Vec<u8>, Lost> {
        self.servers.receive(server(self.lane, from), channel).await
    }

    async fn close(&self) {
        self.servers.close().await;
    }

    fn buffer(&self) -> Vec<u8> {
        self.servers.buffer()
    }

    fn recycle(&self, frame: Vec<u8>) {
        self.servers.recycle(frame);
    }
}
