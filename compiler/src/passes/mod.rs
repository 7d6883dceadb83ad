//! Passes over the tensor IR. Each takes a verified program and leaves one, in time linear in its
//! length times the depth of its loops.
//!
//! Passes keep every output that no fault spoils, up to the rounding of `fix` products. They do not
//! keep the faults, so a run that reports them interprets the program as it was written.

mod comparisons;
mod contraction;
mod cse;
mod dce;
mod decide;
mod fold;
mod gathers;
mod guards;
mod hoist;
mod intervals;
mod lanes;
mod pieces;
mod pool;
mod products;
mod promises;
mod ranges;
mod rewrite;
mod rows;
mod strips;
mod truncations;
mod vectorise;
mod views;

use std::collections::BTreeSet;

use crate::ir::{Op, Program, verify};
use crate::options::{Options, Truncation};
pub use intervals::Range;
pub use lanes::Imbalance;
pub(crate) use lanes::split;
pub(crate) use pool::pool_ranges;
pub(crate) use promises::{assume_input_ranges, comparisons_removed_on_trust};
pub use ranges::ranges;

/// The passes that [`PassSet::disabled`] can name.
pub const PASS_NAMES: [&str; 13] = [
    "fold",
    "views",
    "pieces",
    "cse",
    "dce",
    "guards",
    "hoist",
    "vectorise",
    "decide",
    "comparisons",
    "products",
    "truncations",
    "strips",
];

/// Each round vectorises one level of nested loops.
const VECTORISING_ROUNDS: usize = 16;

/// Which passes run, and what they may assume. By default, all of them.
#[derive(Clone, Debug, Default)]
pub struct PassSet {
    /// Passes to leave out. Names of other stages' passes are ignored.
    pub disabled: BTreeSet<String>,
    /// Lets sums of products share a truncation without proof that they fit. A sum that does not
    /// fit would most likely go wrong under free truncation anyway.
    pub free_truncation: bool,
    /// If given, a large batch is cut into strips with about this many products for each round.
    pub strip_words: Option<usize>,
}

impl PassSet {
    /// Without strips.
    pub(crate) fn of(options: &Options) -> PassSet {
        let free_truncation = options.truncation == Truncation::Free;
        PassSet { disabled: options.disabled_passes.clone(), free_truncation, strip_words: None }
    }
}

/// Prepares a program for a secure run. No `Require` is left, whichever passes are on.
pub fn optimise(program: Program, passes: &PassSet) -> Program {
    let free = passes.free_truncation;
    let mut pipeline = Pipeline { program: dce::drop_requirements(program), passes };
    pipeline.check("the checker");
    pipeline.tidy();
    if pipeline.run_if_useful("guards", guards::run) {
        pipeline.tidy();
    }
    for _ in 0..VECTORISING_ROUNDS {
        if pipeline.run_if_useful("hoist", hoist::run) {
            pipeline.run("cse", cse::run);
        }
        if !pipeline.run_if_useful("vectorise", vectorise::run) {
            break;
        }
        pipeline.tidy();
        if pipeline.run_if_useful("products", |program| products::run(program, free)) {
            pipeline.tidy();
        }
    }
    let changes = [
        pipeline.run_if_useful("decide", decide::run),
        pipeline.run_if_useful("comparisons", comparisons::run),
        pipeline.run_if_useful("products", |program| products::run(program, free)),
    ];
    if changes.contains(&true) {
        pipeline.tidy();
    }
    if pipeline.run_if_useful("truncations", |program| truncations::run(program, free)) {
        pipeline.tidy();
    }
    pipeline.cut_into_strips();
    pipeline.program
}

/// Ends the passes on one of the programs that [`split`] gave.
pub(crate) fn finish_lane(program: Program, passes: &PassSet) -> Program {
    let mut pipeline = Pipeline { program, passes };
    pipeline.check("the split into lanes");
    pipeline.tidy();
    pipeline.cut_into_strips();
    pipeline.program
}

/// How many random elements a run draws.
fn fresh_elements(program: &Program) -> u128 {
    let (mut repeats, mut total) = (vec![1u128], 0u128);
    for node in &program.nodes {
        let times = repeats.last().copied().unwrap_or(1);
        match node.op {
            Op::Loop(steps) => repeats.push(times.saturating_mul(steps.into())),
            Op::End => drop(repeats.pop()),
            _ if node.op.is_fresh() => {
                total = total.saturating_add(times.saturating_mul(node.ty.elements() as u128));
            }
            _ => {}
        }
    }
    total
}

struct Pipeline<'a> {
    program: Program,
    passes: &'a PassSet,
}

impl Pipeline<'_> {
    fn run(&mut self, name: &str, pass: fn(&mut Program)) {
        self.run_if_useful(name, |program| {
            pass(program);
            true
        });
    }

    /// Runs a pass that says whether it changed anything.
    fn run_if_useful(&mut self, name: &str, pass: impl FnOnce(&mut Program) -> bool) -> bool {
        debug_assert!(PASS_NAMES.contains(&name));
        let drawn = cfg!(debug_assertions).then(|| fresh_elements(&self.program));
        let changed = !self.passes.disabled.contains(name) && pass(&mut self.program);
        if changed {
            self.check(name);
            debug_assert!(
                name == "dce" || Some(fresh_elements(&self.program)) >= drawn,
                "after {name}: a random value is drawn less often, so it serves twice"
            );
        }
        changed
    }

    fn check(&self, after: &str) {
        debug_assert_eq!(
            verify(&self.program).map_err(|it| it.to_string()),
            Ok(()),
            "after {after}"
        );
    }

    fn cut_into_strips(&mut self) {
        if let Some(strip) = self.passes.strip_words
            && self.run_if_useful("strips", |program| strips::run(program, strip))
        {
            self.run("fold", fold::run);
            self.run("dce", dce::run);
        }
    }

    fn tidy(&mut self) {
        self.run("fold", fold::run);
        // Writes are matched with reads by their shifts, so equal shifts must be one value.
        if self.program.nodes.iter().any(|node| matches!(node.op, Op::Update(_))) {
            self.run("cse", cse::run);
        }
        self.run("views", views::run);
        if self.run_if_useful("pieces", pieces::run) {
            self.run("dce", dce::run);
            self.run("views", views::run);
        }
        self.run("cse", cse::run);
        self.run("fold", fold::run);
        self.run("dce", dce::run);
    }
}
