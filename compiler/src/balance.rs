//! Load balancing: one ordinary program for each rotation of the roles, on its share of the rows.

use std::collections::BTreeMap;

use tetrad_bytecode::{Balanced, Endpoint, Lane, Network, Party, Program, ProgramId, Security};

use crate::compile::{Compiled, Listings, check_pass_names, compile_optimised, passes_with_strips};
use crate::cost::{Cost, PhaseCost, SpanCost};
use crate::error::CompileError;
use crate::ir;
use crate::options::Options;
use crate::passes::{self, Imbalance, PassSet};
use crate::plan::{Spend, model};

/// What [`compile_balanced`] gives.
#[derive(Debug)]
#[non_exhaustive]
pub struct CompiledLanes {
    /// By server.
    pub programs: [Balanced; 4],
    /// Of all lanes together, with links between servers rather than roles.
    pub cost: Cost,
    /// What each expression costs in all lanes, in source order.
    pub explanation: Vec<SpanCost>,
    /// The first lane's program after the passes.
    pub ir: ir::Program,
    /// The first lane's, if [`Options::keeps_listings`] asked for them.
    pub listings: Option<Listings>,
}

/// Compiles a batch of independent rows so that all six links carry traffic.
pub fn compile_balanced(
    program: &ir::Program,
    options: &Options,
) -> Result<CompiledLanes, CompileError> {
    check_pass_names(options)?;
    check_parties(program, options)?;
    // A lane opens nothing, and the library's first way is always one that needs no opening.
    let chosen = program.clone().with_cheapest(|_, _| 0.0);
    let parts = passes::split(&passes::optimise(chosen, &PassSet::of(options)))?;
    let compile = |(lane, part)| compile_lane(lane, part, options);
    let lanes: Vec<Compiled> =
        Lane::ALL.into_iter().zip(parts).map(compile).collect::<Result<_, _>>()?;

    let part = |lane: Lane, server: Party| {
        lanes[lane.index()].programs[lane.role_of(server).index()].clone()
    };
    let mut programs = Party::ALL.map(|server| Balanced {
        server,
        interface: program.interface(options.security),
        lanes: Lane::ALL.map(|lane| part(lane, server)),
    });
    let id = ProgramId::of(&programs.each_ref().map(Balanced::digest));
    programs.iter_mut().for_each(|program| program.set_id(id));
    debug_assert_eq!(programs.iter().find_map(|program| program.validate().err()), None);
    Ok(CompiledLanes {
        programs,
        cost: cost(&lanes, &options.network),
        explanation: explanation(&lanes),
        ir: lanes[0].ir.clone(),
        listings: lanes[0].listings.clone(),
    })
}

fn check_parties(program: &ir::Program, options: &Options) -> Result<(), Imbalance> {
    let reads = program.inputs.iter().filter(|input| input.from == Endpoint::Store);
    let writes = program.outputs.iter().filter(|output| output.to.contains(&Endpoint::Store));
    let mut stored = reads.map(|input| &input.name).chain(writes.map(|output| &output.name));
    match (options.security, program.clients.first(), stored.next()) {
        (Security::Robust, ..) => Err(Imbalance::Robust),
        (_, Some(name), _) => Err(Imbalance::Client { name: name.clone() }),
        (.., Some(name)) => Err(Imbalance::Stored { name: name.clone() }),
        _ => Ok(()),
    }
}

fn compile_lane(
    lane: Lane,
    mut part: ir::Program,
    options: &Options,
) -> Result<Compiled, CompileError> {
    part.inputs.iter_mut().for_each(|input| input.from = lane.rename(input.from));
    for output in &mut part.outputs {
        output.to.iter_mut().for_each(|to| *to = lane.rename(*to));
        output.to.sort();
    }
    let options = &Options { network: lane.network(&options.network), ..options.clone() };
    let interface = part.interface(options.security);
    compile_optimised(passes::finish_lane(part, &passes_with_strips(options)), interface, options)
}

/// A phase lasts as long as its slowest lane, unless the lanes together fill a link or a server.
fn cost(lanes: &[Compiled], network: &Network) -> Cost {
    let phase = |of: fn(&Cost) -> &PhaseCost, operations: fn(&Program) -> u64| {
        let (mut total, mut spend) = (PhaseCost::default(), Spend::default());
        for (lane, compiled) in Lane::ALL.into_iter().zip(lanes) {
            let part = of(&compiled.cost);
            total.bytes = total.bytes.saturating_add(part.bytes);
            total.rounds = total.rounds.max(part.rounds);
            total.seconds = total.seconds.max(part.seconds);
            for (from, row) in Party::ALL.into_iter().zip(part.links) {
                for (to, bytes) in Party::ALL.into_iter().zip(row) {
                    let link = &mut total.links[lane.server_in(from).index()];
                    let link = &mut link[lane.server_in(to).index()];
                    *link = link.saturating_add(bytes);
                }
            }
            // Each server plays each role once, so it does a quarter of all the work.
            let share = operations(&compiled.programs[0]) as f64 / 4.0;
            spend.operations.iter_mut().for_each(|sum| *sum += share);
        }
        spend.links = total.links.map(|row| row.map(|bytes| bytes as f64));
        PhaseCost { seconds: total.seconds.max(model::busy_seconds(&spend, network)), ..total }
    };
    let mut cost = Cost {
        version: Cost::VERSION,
        input: phase(|cost| &cost.input, |_| 0),
        pre: phase(|cost| &cost.pre, |program| program.pre.work.operations),
        online: phase(|cost| &cost.online, |program| program.online.work.operations),
        verify: phase(|cost| &cost.verify, |_| 0),
        output: phase(|cost| &cost.output, |_| 0),
        usd: 0.0,
        upper_bounds: false,
    };
    let seconds: f64 = cost.phases().iter().map(|(_, phase)| phase.seconds).sum();
    cost.usd = model::price(cost.bytes() as f64, 4.0 * seconds, network);
    cost
}

/// Lanes on different links may choose different methods, which then keep a row each.
fn explanation(lanes: &[Compiled]) -> Vec<SpanCost> {
    let mut rows = BTreeMap::new();
    for part in lanes.iter().flat_map(|lane| &lane.explanation) {
        let add = |sum: &mut SpanCost| {
            sum.rounds = sum.rounds.max(part.rounds);
            sum.pre_bytes = sum.pre_bytes.saturating_add(part.pre_bytes);
            sum.online_bytes = sum.online_bytes.saturating_add(part.online_bytes);
            let both = sum.runner_up.take().zip(part.runner_up.as_ref());
            sum.runner_up = both.filter(|(a, b)| a.method == b.method).map(|(mut sum, part)| {
                sum.pre_bytes = sum.pre_bytes.saturating_add(part.pre_bytes);
                sum.online_bytes = sum.online_bytes.saturating_add(part.online_bytes);
                sum
            });
        };
        rows.entry((part.span, &part.method)).and_modify(add).or_insert_with(|| part.clone());
    }
    rows.into_values().collect()
}
