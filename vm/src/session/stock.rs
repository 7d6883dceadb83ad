//! Runs that use a store: for stored secrets, or for one phase alone.
//!
//! Each hello says what its sender holds. The set-up confirms that all four saw the same hellos,
//! so all make the same plan. Until the plan is carried out any failure aborts, in robust mode too.

use std::time::Duration;

use futures_util::future::{join, join_all, try_join_all};
use tetrad_bytecode::{Part, Party, PartySet, Phase, Program, SlotType};
use tokio::task::yield_now;
use tokio::time::Instant;

use super::epoch::Epoch;
use super::setup::{Agreement, Proposal, all_of, collect, set_up};
use super::{Error, Finding, Inputs, Lapse, Options, Report, Session, Values, values};
use crate::exec::{Shares, Tape, Tensor};
use crate::party::links::{Links, wire_bytes};
use crate::party::message::{Topic, decode, encode};
use crate::party::schedule::{DISK_BYTES_PER_SECOND, LINK_BYTES_PER_SECOND, seconds};
use crate::store::{Holdings, Item, RunId, Selection, Stage, Store, parts_of};
use crate::transport::Transport;

/// Like [`run_server`](super::run_server), with stored secrets read from `store` and written to it,
/// and only the stage that it was opened for. [`Stage::Pre`] ignores `inputs`.
pub async fn run_with_store(
    program: &Program,
    transport: &impl Transport,
    inputs: Values,
    mut store: Store,
    options: &Options,
) -> Result<Report, Error> {
    let on_demand = options.on_demand && store.stage() == Stage::Whole;
    let options = &Options { on_demand, ..options.clone() };
    let Stage::Pre(count) = store.stage() else {
        let links = Links::new(transport, &program.interface, program.role.into());
        return links.attend(Box::pin(run(&links, program, inputs, &mut store, options))).await;
    };

    // Each item is made in a session of its own, with its own keys.
    let stock_all = async {
        let mut total = Report::default();
        for left in (1..=count.get()).rev() {
            let epoch = Epoch::new(transport, program.role, options.timeout);
            let links = Links::new(&epoch, &program.interface, program.role.into());
            total.add_costs(
                links.attend(stock_one(&links, program, left, &mut store, options)).await?,
            );
        }
        Ok(total)
    };
    let result = stock_all.await;
    transport.close().await;
    result
}

async fn run<T: Transport>(
    links: &Links<'_, T>,
    program: &Program,
    values: Values,
    store: &mut Store,
    options: &Options,
) -> Result<Report, Error> {
    values::check_own(&program.interface, program.role.into(), &values)?;
    let Prepared { agreement, plan, shares, item } =
        prepare(links, program, 0, store, options).await?;
    let run = agreement.run;
    let mut session = Session::start(links, program, options, agreement, 1)?;
    let mut stocked = None;
    if let Some(item) = item {
        // The clients' clocks start on the welcome, so it must not wait for the disk.
        yield_now().await;
        let (keys, tape) = store.stock().spend(item, program)?;
        (session.keys, stocked) = (keys.into(), Some(tape));
    }
    let results = session.run_whole(Inputs { values, stored: shares }, stocked).await?;
    let keep = |shares: &Shares| store.write_secrets(program, &plan, run, shares);
    let report = session.conclude(results, keep).await?;
    if plan.item.is_some() {
        store.stock().tidy(&plan);
    }
    store.drop_older_secrets(program, &plan, run);
    Ok(Report { stored: Shares::new(), ..report })
}

async fn stock_one<T: Transport>(
    links: &Links<'_, T>,
    program: &Program,
    left: u32,
    store: &mut Store,
    options: &Options,
) -> Result<Report, Error> {
    let Prepared { agreement, plan, mut shares, .. } =
        prepare(links, program, left, store, options).await?;
    shares.retain(|&(_, part), _| part != Part::Masked);
    let run: RunId = agreement.run;
    let session = Session::start(links, program, options, agreement, 1)?;
    let (draft, tape) = store.stock().draft(program)?;
    session.confirm_all_ready(false).await?;
    // There are no inputs yet, so a trusted party would have nothing to finish.
    if let Err(cheating) = session.preprocess(&shares, &tape).await? {
        return Err(Error::Aborted(cheating.into_finding()));
    }
    yield_now().await;
    store.stock().finish(draft, plan.basis(), run, &session.keys)?;
    Ok(links.meter.finish())
}

/// All that a session needs from the store.
struct Prepared {
    agreement: Agreement,
    plan: Selection,
    shares: Shares,
    item: Option<Item>,
}

/// `left` is how many items remain to be stocked, on which the four must agree.
async fn prepare<T: Transport>(
    links: &Links<'_, T>,
    program: &Program,
    left: u32,
    store: &mut Store,
    options: &Options,
) -> Result<Prepared, Error> {
    let mode = match store.stage() {
        Stage::Whole => u8::from(options.on_demand),
        Stage::Pre(_) => 2,
        Stage::Online => 3,
    };
    let offer = &encode(&(left, store.holdings()));
    let agreement =
        set_up(links, program, Proposal { mode, timeout: options.timeout, offer }).await?;
    let parse = |offer: &Vec<u8>| match offer.as_slice() {
        // A program with nothing stored can run without a store.
        [] => Ok((0, Holdings::default())),
        offer => {
            decode(offer).filter(|(_, it): &(_, Holdings)| it.is_modest()).ok_or(Lapse::Malformed)
        }
    };
    let offers = all_of(links, Party::ALL, agreement.offers.iter().map(parse).collect())?;
    let (counts, holdings): (Vec<u32>, Vec<Holdings>) = offers.into_iter().unzip();
    let differs = |party: &Party| {
        counts[party.index()] != left
            || holdings[party.index()].decisions != store.holdings().decisions
    };
    if let Some(party) = Party::ALL.into_iter().find(differs) {
        let difference = super::Difference::Options;
        return Err(Error::Mismatch { peers: party.to_string(), difference });
    }

    let mut plan = store.plan(program, &holdings)?;
    plan.warnings.drain(..).for_each(|warning| tracing::warn!("{warning}"));
    let (mut shares, item) = (store.read_secrets(program, &plan)?, store.read_item(&plan)?);
    if plan.needs_catch_up {
        let deadline = Instant::now() + agreement.slack + catch_up_allowance(program, &plan);
        let from_a_holder = |lacking: PartySet, from| !lacking.contains(from);
        restore(links, program, &plan, &mut shares, from_a_holder, deadline).await?;
        // If two lack a generation, a share has only one holder, who could tell them apart.
        restore(links, program, &plan, &mut shares, PartySet::contains, deadline).await?;
        store.mend(program, &plan, &shares);
        meet(links, program.role, Topic::CaughtUp, deadline).await?;
        // As at the end of the set-up, all who go on do so within half a slack.
        meet(links, program.role, Topic::InStep, Instant::now() + agreement.slack / 2).await?;
    }
    Ok(Prepared { agreement, plan, shares, item })
}

fn catch_up_allowance(program: &Program, plan: &Selection) -> Duration {
    let types: Vec<_> = plan.reads.iter().map(|read| type_of(program, read.input)).collect();
    let secrets = 12.0 * wire_bytes(&types) as f64 / LINK_BYTES_PER_SECOND;
    // The others' tapes are of other sizes, but none holds more words than were worked on.
    let tape = program.pre.work.operations.saturating_mul(8).max(Tape::file_bytes(&program.pre));
    seconds(secrets + tape as f64 / DISK_BYTES_PER_SECOND)
}

async fn meet<T: Transport>(
    links: &Links<'_, T>,
    me: Party,
    topic: Topic,
    deadline: Instant,
) -> Result<(), Error> {
    links.publish(me.others(), topic.into(), &[]);
    links.meter.count_rounds(Phase::Verify, 1);
    all_of(links, me.others(), collect(links, me.others(), topic, deadline).await).map(drop)
}

/// Sends a server the shares that it lacks, which are its own and so tell it nothing new. It aborts
/// if two copies differ. `sends` is given those who lack a generation, and a possible sender.
async fn restore<T: Transport>(
    links: &Links<'_, T>,
    program: &Program,
    plan: &Selection,
    shares: &mut Shares,
    sends: fn(PartySet, Party) -> bool,
    deadline: Instant,
) -> Result<(), Error> {
    let me = program.role;
    let owed = |from: Party, to: Party| -> Vec<(u32, Part)> {
        let reads =
            plan.reads.iter().filter(|it| it.lacking.contains(to) && sends(it.lacking, from));
        let parts = || parts_of(to).filter(move |part| part.holders().contains(from));
        reads.flat_map(|read| parts().map(|part| (read.input, part))).collect()
    };
    let sending = join_all(me.others().map(|to| {
        let tensors: Vec<Tensor> = owed(me, to).iter().map(|key| shares[key].clone()).collect();
        async move { links.send_tensors(to.into(), Phase::Verify, &tensors, deadline).await }
    }));
    let receiving = try_join_all(me.others().map(|from| {
        let types = owed(from, me).iter().map(|&(input, _)| type_of(program, input)).collect();
        links.receive_tensors(from.into(), types, deadline)
    }));
    let (_, received) = join(sending, receiving).await;
    for (from, tensors) in me.others().zip(all_of(links, me.others(), received?)?) {
        for (key, tensor) in owed(from, me).into_iter().zip(tensors) {
            if shares.insert(key, tensor.clone()).is_some_and(|other| other != tensor) {
                let name = program.interface.inputs[key.0 as usize].name.clone();
                return Err(Error::Aborted(Finding::Unrestored { name }));
            }
        }
    }
    Ok(())
}

fn type_of(program: &Program, input: u32) -> SlotType {
    let input = &program.interface.inputs[input as usize];
    SlotType { kind: input.element.kind(), len: input.elements() }
}

impl Report {
    fn add_costs(&mut self, other: Report) {
        for (total, phase) in self.phases.iter_mut().zip(other.phases) {
            phase
                .sent
                .into_iter()
                .for_each(|(to, bytes)| *total.sent.entry(to).or_default() += bytes);
            total.rounds = total.rounds.saturating_add(phase.rounds);
            total.time += phase.time;
        }
    }
}
