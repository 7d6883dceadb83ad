//! The back end from end to end: checked IR in, four programs and their cost out.

use tetrad_bytecode::{
    Digest, Endpoint, Instruction, Interface, MicroOp, Network, Overhead, Party, Phase, Program,
    ProgramId, Security, Segment, Work,
};

use crate::cost::{Cost, PhaseCost, SpanCost, Step};
use crate::dag::Breach;
use crate::emit::{self, Needs};
use crate::error::{CompileError, pass_names};
use crate::ir;
use crate::lower::{LibraryCache, Secrecy, Unit, lower};
use crate::options::{Choice, Garbling, Options};
use crate::passes::{self, PassSet};
use crate::plan::{Built, Planner, Spend, Tally, model, tally};
use crate::{parallel, protocols};

/// What [`compile`] gives.
#[derive(Debug)]
#[non_exhaustive]
pub struct Compiled {
    /// By role.
    pub programs: [Program; 4],
    /// What a run will send, and an estimate of its time.
    pub cost: Cost,
    /// What each expression costs, in source order.
    pub explanation: Vec<SpanCost>,
    /// Each place where the optimiser chose a method.
    pub steps: Vec<Step>,
    /// The program after the passes.
    pub ir: ir::Program,
    /// If [`Options::keeps_listings`] asked for them.
    pub listings: Option<Listings>,
    /// The objective's value for this program, by the cost model.
    pub score: f64,
}

/// Two stages of a compilation, as text.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Listings {
    /// The gate net: the program as the gates that the protocols offer.
    pub net: String,
    /// The joint program: what all four servers do, with each message's pad and check.
    pub joint: String,
}

/// Compiles a checked program. The result depends on the arguments alone.
pub fn compile(program: &ir::Program, options: &Options) -> Result<Compiled, CompileError> {
    check_pass_names(options)?;
    let price = |way, times| model::score_of_estimate(way, times, options);
    let optimised =
        passes::optimise(program.clone().with_cheapest(price), &passes_with_strips(options));
    compile_optimised(optimised, program.interface(options.security), options)
}

pub(crate) fn check_pass_names(options: &Options) -> Result<(), CompileError> {
    if let Some(name) =
        options.disabled_passes.iter().find(|name| !pass_names().any(|p| p == *name))
    {
        return Err(CompileError::UnknownPass { name: name.clone() });
    }
    Ok(())
}

pub(crate) fn compile_optimised(
    mut program: ir::Program,
    interface: Interface,
    options: &Options,
) -> Result<Compiled, CompileError> {
    passes::pool_ranges(&mut program);
    let cache = LibraryCache::new(program.frac_bits, options);
    let unit = Unit::new(program, options);
    let mut planner = Planner::new(&unit, &cache, options);
    let built = planner.search()?;
    verify(&built, &unit, options)?;
    let segments = emit::emit(&built.joint, &built.needs);
    let clear = match options.security {
        Security::Robust => clear_segment(&unit, &cache, options)?,
        Security::Fair => Default::default(),
    };
    let programs = assemble(interface, segments, clear, &built.tally);
    // Some limits, such as the number of stored values, bind only the program as a whole.
    if let Some(invalid) =
        parallel::map(&programs, Program::validate).into_iter().find_map(Result::err)
    {
        let cause =
            format!("it is the largest part of a program that no server could load ({invalid})");
        return Err(CompileError::TooLarge { span: planner.largest_expression(&built), cause });
    }
    Ok(Compiled {
        cost: cost(&programs, &built.tally, options),
        programs,
        explanation: planner.explain(&built),
        steps: planner.steps(&built),
        listings: options.keeps_listings.then(|| Listings {
            net: built.net.print(),
            joint: built.joint.print(|id| built.needs.is_live(id)),
        }),
        score: built.score,
        ir: unit.program.clone(),
    })
}

/// A fault in the compiler must not become a program that leaks, so release builds check too.
fn verify(built: &Built, unit: &Unit, options: &Options) -> Result<(), CompileError> {
    let (net, joint) = (&built.net, &built.joint);
    let unsound = |Breach { rule, .. }, line| CompileError::Unsound { rule, line };
    net.verify().map_err(|breach| unsound(breach, net.net.line(breach.node)))?;
    let (inputs, is_robust) = (unit.program.inputs.len(), options.security == Security::Robust);
    let verified = joint.verify(inputs as u32, is_robust);
    verified.map_err(|breach| unsound(breach, joint.line(breach.node)))
}

pub(crate) fn passes_with_strips(options: &Options) -> PassSet {
    PassSet { strip_words: Some(strip_words(&options.network)), ..PassSet::of(options) }
}

/// A strip should fit the cache, yet take far longer to compute or to send than a round does.
fn strip_words(network: &Network) -> usize {
    const SECONDS_FOR_A_PRODUCT: f64 = 80e-9;
    let sending = 8.0 / (network.megabytes_per_second(Party::P1, Party::P2) * 1e6);
    let round = model::crossing(network, Party::P1, Party::P2);
    ((32.0 * round / sending.max(SECONDS_FOR_A_PRODUCT)) as usize).max(1 << 14)
}

/// The same lowering with every value public, which leaves only local operations.
fn clear_segment(
    unit: &Unit,
    cache: &LibraryCache,
    options: &Options,
) -> Result<[Segment; 4], CompileError> {
    let net = lower(unit, cache, Secrecy::Clear, &|_| (0, Choice::Ripple))?;
    let joint =
        protocols::build(&net, &unit.program.inputs, options, Garbling::One, Secrecy::Clear);
    let needs = Needs::new(&joint, false);
    let work = work(&tally(&joint, &needs, 1).0.online);
    Ok(emit::emit(&joint, &needs).map(|[_, online, _]| Segment { work, ..online }))
}

fn work(spend: &Spend) -> Work {
    let operations = spend.operations.iter().sum::<f64>() as u64;
    Work { bytes: spend.bytes().ceil() as u64, rounds: spend.rounds as u64, operations }
}

fn does(segment: &Segment, wanted: impl Fn(&MicroOp) -> bool) -> bool {
    segment
        .code
        .iter()
        .any(|code| matches!(code, Instruction::Run(sweep) if sweep.ops.iter().any(&wanted)))
}

fn assemble(
    interface: Interface,
    segments: [[Segment; 3]; 4],
    clear: [Segment; 4],
    tally: &Tally,
) -> [Program; 4] {
    let [pre, online, _] = &segments[Party::P1.index()];
    let verifies_p0 = does(pre, |op| matches!(op, MicroOp::Combine { .. }));
    let proves_labels =
        does(online, |op| matches!(op, MicroOp::Digest { digest: Digest::Labels, .. }));
    let mut parts = segments.into_iter().zip(clear);
    let mut programs = Party::ALL.map(|role| {
        let ([pre, online, audit], clear) = parts.next().expect("each party has its segments");
        Program {
            role,
            id: [0; 32],
            interface: interface.clone(),
            pre: Segment { work: work(&tally.pre), ..pre },
            online: Segment { work: work(&tally.online), ..online },
            audit: if audit.code.is_empty() {
                audit
            } else {
                Segment { work: work(&tally.pre), ..audit }
            },
            clear,
            verifies_p0,
            proves_labels,
        }
    });
    let ProgramId(id) = ProgramId::of(&parallel::map_array(&programs, Program::digest));
    programs.iter_mut().for_each(|program| program.id = id);
    programs
}

fn cost(programs: &[Program; 4], tally: &Tally, options: &Options) -> Cost {
    let network = &options.network;
    let of_segment = |segment: fn(&Program) -> &Segment, seconds: f64| {
        let links = programs.each_ref().map(|program| emit::sent(segment(program)));
        let bytes = links.iter().flatten().fold(0u64, |sum, &bytes| sum.saturating_add(bytes));
        PhaseCost { bytes, rounds: segment(&programs[0]).work.rounds, seconds, links }
    };
    let overhead = Overhead::of_run(&programs[0], false);
    let of_overhead = |phase: Phase| {
        let mut cost = PhaseCost {
            bytes: overhead.total(phase),
            rounds: overhead.rounds(phase),
            ..PhaseCost::default()
        };
        let (mut spend, mut crossing) = (Spend::default(), 0.0f64);
        for (&(_, from, to), &bytes) in overhead.bytes.iter().filter(|(key, _)| key.0 == phase) {
            // A client is taken to be as far from a server as P0 or P3 is.
            let near = |end, other| match end {
                Endpoint::Server(party) => party,
                _ if other == Endpoint::Server(Party::P0) => Party::P3,
                _ => Party::P0,
            };
            let (sender, receiver) = (near(from, to), near(to, from));
            spend.links[sender.index()][receiver.index()] += bytes as f64;
            crossing = crossing.max(model::crossing(network, sender, receiver));
            if let (Endpoint::Server(from), Endpoint::Server(to)) = (from, to) {
                cost.links[from.index()][to.index()] = bytes;
            }
        }
        cost.seconds = cost.rounds as f64 * crossing + model::busy_seconds(&spend, network);
        cost
    };
    let [input, openings, mut verify, output] =
        [Phase::Input, Phase::Online, Phase::Verify, Phase::Output].map(of_overhead);
    let rest = [&input, &openings, &verify, &output]
        .map(|phase| model::price(phase.bytes as f64, 4.0 * phase.seconds, network));
    let until_p3 = model::online_seconds(&tally.online, network);
    let online_seconds = model::online_seconds(&tally.online.without_p3(), network);
    verify.seconds += until_p3 - online_seconds;
    Cost {
        version: Cost::VERSION,
        pre: of_segment(|program| &program.pre, model::pre_seconds(&tally.pre, network)),
        online: of_segment(|program| &program.online, online_seconds).followed_by(&openings),
        upper_bounds: programs[0].may_break(),
        usd: model::usd(tally, network) + rest.iter().sum::<f64>(),
        input,
        verify,
        output,
    }
}
