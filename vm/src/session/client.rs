//! A client: a party that gives inputs or gets outputs, and holds no key.
//!
//! It believes nothing on one server's word. Notices count once three servers send the same, and
//! every share is taken from the majority of its holders.

use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use tetrad_bytecode::{Endpoint, Part, Party, Phase, Program};
use tokio::time::{Instant, sleep};

use super::closing::three_have_stored;
use super::output::{Outcome, is_told_outcome};
use super::setup::{difference, identity};
use super::{Error, Finding, Inputs, Lapse, Options, Report, Unstored, Values};
use crate::exec::Tensor;
use crate::party::error::name;
use crate::party::links::Links;
use crate::party::message::{Topic, decode, majority};
use crate::party::opening::{Until, add, gather, unmask};
use crate::party::schedule::{Allowances, LONGEST, Schedule};
use crate::party::values::{self, Bundle};
use crate::transport::{Peer, Transport};

/// Acts as one of the program's clients, and closes the transport.
///
/// `program` is the bytecode of any one server, and `client` indexes its
/// [`clients`](tetrad_bytecode::Interface::clients). `inputs` holds exactly that client's inputs.
/// A client without outputs returns as soon as the servers have accepted its inputs, unless the
/// run is robust or stores a secret: then it stays to hear how that ended. Of the options, only the
/// timeout applies.
///
/// ```no_run
/// use tetrad_bytecode::{Kind, Program};
/// use tetrad_vm::exec::Tensor;
/// use tetrad_vm::session::{Error, Options, Values, run_client};
/// use tetrad_vm::transport::Transport;
///
/// /// Gives input 0 as client 0, and returns output 0.
/// async fn ask(program: &Program, links: &impl Transport, age: i64) -> Result<i64, Error> {
///     let inputs = Values::from([(0, Tensor::from_words(Kind::Word, 1, vec![age as u64]))]);
///     let report = run_client(program, 0, links, inputs, &Options::default()).await?;
///     Ok(report.outputs[&0].words()[0] as i64)
/// }
/// ```
pub async fn run_client(
    program: &Program,
    client: u16,
    transport: &impl Transport,
    inputs: Values,
    options: &Options,
) -> Result<Report, Error> {
    let links = Links::new(transport, &program.interface, Peer::Client(client));
    links.attend(take_part(&links, program, client, inputs.into(), options.timeout)).await
}

/// What a server tells its clients once it has keys.
pub(super) fn welcome(program: &Program, on_demand: bool, slack: Duration) -> Vec<u8> {
    let slack = (slack.as_millis() as u64).to_le_bytes();
    [&identity(program)[..], &[u8::from(on_demand)], &slack].concat()
}

async fn take_part<T: Transport>(
    links: &Links<'_, T>,
    program: &Program,
    client: u16,
    inputs: Inputs,
    timeout: Duration,
) -> Result<Report, Error> {
    if usize::from(client) >= program.interface.clients.len() {
        return Err(Error::Input(format!("the program has no client number {client}")));
    }
    values::check(&program.interface, Peer::Client(client), &inputs)?;
    let schedule = greet(links, program, timeout).await?;
    links.meter.start_latency();
    if !inputs.values.is_empty() {
        give(links, client, inputs.values, &schedule).await?;
    }
    let interface = &program.interface;
    let bundle = Bundle::outputs(interface, Endpoint::Client(client));
    links.meter.start_latency();
    links.meter.enter(Phase::Online);
    let outcome = match is_told_outcome(interface, Peer::Client(client)) {
        true => hear_outcome(links, &schedule).await?,
        false => Outcome::default(),
    };
    let mut outputs = Values::new();
    if !bundle.is_empty() {
        let values = get(links, &bundle, outcome.trusted, &schedule).await?;
        outputs.extend(bundle.indices.into_iter().zip(values));
    }
    let storing = match interface.stores() {
        false => Ok(()),
        true if outcome.replaced.is_empty() => three_have_stored(links, schedule.stored).await,
        true => Err(Unstored::Replaced),
    };
    Unstored::attach(storing, Report { outputs, trusted: outcome.trusted, ..links.meter.finish() })
}

async fn greet<T: Transport>(
    links: &Links<'_, T>,
    program: &Program,
    timeout: Duration,
) -> Result<Schedule, Error> {
    Party::ALL.into_iter().for_each(|server| links.send(server, Topic::Hello, &identity(program)));
    // A cheater can draw out the servers' set-up for longer than a client can know, and they would
    // go on without one that left. They keep their own deadlines, and say so if they give up.
    let given_up = async {
        links.until_two_have_left().await;
        sleep(timeout.min(LONGEST)).await;
    };
    let welcome = tokio::select! {
        biased;
        welcome = believe(links, Topic::Hello, Instant::now() + LONGEST) => welcome?,
        () = given_up => return Err(Error::Aborted(Finding::ServersAborted)),
    };
    if let Some(difference) = difference(program, &welcome) {
        return Err(Error::Mismatch { peers: "the servers".into(), difference });
    }
    let Some(&[on_demand, ref slack @ ..]) = welcome.last_chunk::<9>() else {
        return Err(Error::Aborted(Finding::NoMajority));
    };
    let slack = Duration::from_millis(u64::from_le_bytes(*slack));
    let schedule = Schedule::new(Instant::now(), Allowances::of(program, 1), on_demand == 1, slack);
    // A client does not hear of a `break`, so it allows for every checkpoint.
    Ok(schedule.after(program.checkpoints()))
}

async fn give<T: Transport>(
    links: &Links<'_, T>,
    client: u16,
    inputs: Values,
    schedule: &Schedule,
) -> Result<(), Error> {
    links.meter.enter(Phase::Input);
    let bundle = Bundle::inputs(links.interface, |input| input.from == Endpoint::Client(client));
    let mut masked: Vec<Tensor> = inputs.into_values().collect();
    for masks in
        gather(links, &Part::MASKS, &bundle.types, (Until::Majority, schedule.masks)).await?
    {
        for (value, mask) in masked.iter_mut().zip(masks) {
            value.modify(|words| add(mask.kind(), words, mask.words()))?;
        }
    }
    let send =
        |holder: Party| links.send_tensors(holder.into(), Phase::Input, &masked, schedule.dealt);
    join_all(Part::Masked.holders().iter().map(send)).await;
    links.meter.count_rounds(Phase::Input, 4);
    match believe(links, Topic::Receipt, schedule.split).await?[..] {
        [1] => Ok(()),
        _ => {
            let dealer = name(links.interface, Peer::Client(client));
            Err(Error::Aborted(Finding::Input { dealer }))
        }
    }
}

async fn hear_outcome<T: Transport>(
    links: &Links<'_, T>,
    schedule: &Schedule,
) -> Result<Outcome, Error> {
    let outcome = believe(links, Topic::Outcome, schedule.opened).await?;
    let outcome: Outcome = decode(&outcome).ok_or(Error::Aborted(Finding::NoMajority))?;
    for dealer in outcome.replaced.iter().copied().filter_map(values::peer) {
        links.meter.note(Finding::Replaced { dealer: name(links.interface, dealer) });
    }
    Ok(outcome)
}

async fn get<T: Transport>(
    links: &Links<'_, T>,
    bundle: &Bundle,
    trusted: Option<Party>,
    schedule: &Schedule,
) -> Result<Vec<Tensor>, Error> {
    links.meter.enter(Phase::Output);
    links.meter.count_rounds(Phase::Output, 1);
    let outputs = match trusted {
        None => unmask(
            gather(links, &Part::ALL, &bundle.types, (Until::Majority, schedule.opened)).await?,
        )?,
        Some(trusted) => links
            .receive_tensors(trusted.into(), bundle.types.clone(), schedule.delivered)
            .await?
            .map_err(|fault| links.unfinished(trusted, fault))?,
    };
    Party::ALL.into_iter().for_each(|server| links.send(server, Topic::Received, &[]));
    Ok(outputs)
}

/// The notice that three servers agree on. Once two have failed there can be none.
async fn believe<T: Transport>(
    links: &Links<'_, T>,
    topic: Topic,
    deadline: Instant,
) -> Result<Vec<u8>, Error> {
    let hear = |server| async move { (server, links.receive(server, topic, deadline).await) };
    let mut arrivals: FuturesUnordered<_> = Party::ALL.into_iter().map(hear).collect();
    let (mut notices, mut faults) = (Vec::new(), Vec::new());
    while let Some((server, arrival)) = arrivals.next().await {
        match arrival {
            Ok(notice) if notices.iter().filter(|&other| *other == notice).count() == 2 => {
                return Ok(notice);
            }
            Ok(notice) => notices.push(notice),
            Err(fault) => faults.push((server, fault)),
        }
        if faults.len() == 3 || (faults.len() == 2 && !notices.is_empty()) {
            break;
        }
    }
    // Of the servers that gave up, two that blame the same one include an honest one.
    let blamed: Vec<&Lapse> = faults
        .iter()
        .map(|(_, fault)| fault)
        .filter(|it| matches!(it, Lapse::Left(Some(_))))
        .collect();
    let cause = match majority(&blamed) {
        Some(&agreed) => faults.iter().find(|(_, fault)| fault == agreed),
        None => faults.iter().find(|(_, fault)| !matches!(fault, Lapse::Left(_))),
    };
    Err(Error::Aborted(match cause {
        Some((server, fault)) => links.explain(*server, fault.clone()),
        None if faults.is_empty() => Finding::NoMajority,
        None => Finding::ServersAborted,
    }))
}
