//! Chooses a method for each step, and a garbling variant, by building programs and costing them.
//!
//! A plan is costed by running the real lowering and protocols on it, so conversions, shared
//! operands and the critical path all count. The search is deterministic and bounded:
//!
//! 1. Build one plan for each method, with all steps alike. That also prices each step alone.
//! 2. Build the plan in which each step takes the method that was best for it alone.
//! 3. From the best so far, change one step at a time while that helps and the effort allows.

mod explain;
pub(crate) mod model;
mod steps;
mod tally;

use std::collections::{BTreeMap, BTreeSet};

use tetrad_bytecode::Security;

use crate::CompileError;
use crate::emit::Needs;
use crate::lower::{Hooks, Lowered, Secrecy, Unit, fuse, lower};
use crate::options::{Choice, Garbling, Objective, Options};
use crate::protocols::{self, Joint};
use steps::Steps;
pub(crate) use tally::{Spend, Tally, tally};

/// The third stage stops once the search has built this many nodes: some tens of milliseconds.
const EFFORT: usize = 250_000;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Plan {
    choices: Vec<Choice>,
    garbling: Garbling,
}

/// A plan, built.
pub(crate) struct Built {
    plan: Plan,
    pub joint: Joint,
    pub needs: Needs,
    pub tally: Tally,
    by_origin: Vec<Tally>,
    pub score: f64,
}

pub(crate) struct Planner<'a> {
    unit: &'a Unit,
    hooks: &'a Hooks<'a>,
    options: &'a Options,
    steps: Steps,
    /// For each step, the methods that the search may take.
    open: Vec<Vec<Choice>>,
    /// For each step, what it spent under each method tried.
    prices: Vec<BTreeMap<Choice, Tally>>,
    tried: BTreeSet<Plan>,
    /// Fingerprints of the nets built, as two plans often come to the same gates.
    nets: BTreeSet<(u64, Garbling)>,
    effort: usize,
}

impl<'a> Planner<'a> {
    pub fn new(unit: &'a Unit, hooks: &'a Hooks<'a>, options: &'a Options) -> Planner<'a> {
        let steps = steps::find(unit);
        let open = steps.list.iter().enumerate().map(|(index, step)| {
            match options.pinned_steps.get(&index) {
                Some(&pinned) => vec![pinned],
                None if options.runs("choose") => step.candidates(),
                None => vec![if options.objective == Objective::Time {
                    Choice::Radix4
                } else {
                    Choice::Ripple
                }],
            }
        });
        let (open, prices) = (open.collect(), vec![BTreeMap::new(); steps.list.len()]);
        Planner {
            unit,
            hooks,
            options,
            steps,
            open,
            prices,
            tried: BTreeSet::new(),
            nets: BTreeSet::new(),
            effort: 0,
        }
    }

    pub fn search(&mut self) -> Result<Built, CompileError> {
        let default =
            if self.options.objective == Objective::Time { Garbling::Two } else { Garbling::One };
        let garbling = self.options.garble.unwrap_or(default);
        let choices = self.open.iter().map(|open| open[0]).collect();
        let first = Plan { choices, garbling };
        let net = self.lower(&first)?;
        self.nets.insert((net.net.fingerprint(), garbling));
        let mut best = self.build(first, &net);
        // Wider gates only ever send more.
        let wider = if self.options.objective == Objective::Traffic { 1 } else { 2 };
        for &method in &[Choice::Radix4, Choice::Radix2][..wider] {
            self.try_all(&mut best, |_, open, _| open.contains(&method).then_some(method));
        }
        self.close_hopeless_garbling();
        for method in [Choice::GarbledParts, Choice::Garbled] {
            self.try_all(&mut best, |_, open, _| open.contains(&method).then_some(method));
        }
        self.try_all(&mut best, |planner, _, step| {
            planner.ranking(step).first().map(|entry| entry.0)
        });
        self.try_other_garbling(&mut best);
        while self.improve_one_step(&mut best) {}
        self.try_other_garbling(&mut best);
        Ok(best)
    }

    fn lower(&mut self, plan: &Plan) -> Result<Lowered, CompileError> {
        self.tried.insert(plan.clone());
        let steps = &self.steps;
        let choice = |origin: u32| {
            steps.step_of[origin as usize].map_or(Choice::Ripple, |s| plan.choices[s])
        };
        let origin = |value: crate::ir::Value| steps.origins[value.index()];
        let net =
            lower(self.unit, self.hooks, Secrecy::Shared, &|v| (origin(v), choice(origin(v))))?;
        self.effort += net.net.size();
        let arity = |origin| if choice(origin) == Choice::Radix4 { 4 } else { 2 };
        Ok(if self.options.runs("fuse") { fuse(&net, plan.garbling, &arity) } else { net })
    }

    fn build(&mut self, plan: Plan, net: &Lowered) -> Built {
        let (steps, options) = (&self.steps, self.options);
        let joint = protocols::build(
            net,
            &self.unit.program.inputs,
            options,
            plan.garbling,
            Secrecy::Shared,
        );
        let needs = Needs::new(&joint, options.security == Security::Robust);
        let (tally, by_origin) = tally(&joint, &needs, steps.spans.len());
        let mut by_step = vec![Tally::default(); steps.list.len()];
        for (part, step) in by_origin.iter().zip(&steps.step_of) {
            step.inspect(|&step| by_step[step].add(part));
        }
        for ((prices, &choice), spent) in self.prices.iter_mut().zip(&plan.choices).zip(by_step) {
            prices.insert(choice, spent);
        }
        self.effort += joint.size();
        Built { plan, score: model::score(&tally, options), joint, needs, tally, by_origin }
    }

    /// Keeps `plan` if it is new and better. One that is too large to build is not.
    fn consider(&mut self, best: &mut Built, plan: Plan) -> bool {
        let net = if self.tried.contains(&plan) { None } else { self.lower(&plan).ok() };
        let net = net.filter(|net| self.nets.insert((net.net.fingerprint(), plan.garbling)));
        let built = net.map(|net| self.build(plan, &net));
        built.filter(|built| built.score < best.score).map(|better| *best = better).is_some()
    }

    /// Tries the plan that gives every step the method that `pick` finds, if it finds one.
    fn try_all(
        &mut self,
        best: &mut Built,
        pick: impl Fn(&Self, &[Choice], usize) -> Option<Choice>,
    ) {
        let choices = best.plan.choices.iter().enumerate();
        let choices = choices.map(|(step, &now)| pick(self, &self.open[step], step).unwrap_or(now));
        let plan = Plan { choices: choices.collect(), garbling: best.plan.garbling };
        self.consider(best, plan);
    }

    fn try_other_garbling(&mut self, best: &mut Built) {
        let garbles = self.steps.always_garbles
            || best.plan.choices.iter().any(|&c| c >= Choice::GarbledParts);
        if garbles && self.options.garble.is_none() && self.options.runs("choose") {
            let garbling =
                if best.plan.garbling == Garbling::One { Garbling::Two } else { Garbling::One };
            self.consider(best, Plan { garbling, ..best.plan.clone() });
        }
    }

    fn improve_one_step(&mut self, best: &mut Built) -> bool {
        let mut improved = false;
        for step in 0..self.open.len() {
            for choice in self.open[step].clone() {
                if self.effort + best.joint.size() > EFFORT {
                    return false;
                }
                let mut plan = best.plan.clone();
                plan.choices[step] = choice;
                improved |= self.consider(best, plan);
            }
        }
        improved
    }

    /// The methods tried for a step, by what they cost it alone, best first.
    fn ranking(&self, step: usize) -> Vec<(Choice, f64)> {
        let prices = self.prices[step].iter();
        let mut ranking: Vec<_> =
            prices.map(|(&c, spent)| (c, model::score(spent, self.options))).collect();
        ranking.sort_by(|a, b| a.1.total_cmp(&b.1));
        ranking
    }

    /// Spares building a garbled circuit whose tables alone cost more than sharing does.
    fn close_hopeless_garbling(&mut self) {
        for step in 0..self.open.len() {
            let Some(&(_, shared)) =
                self.ranking(step).first().filter(|_| self.open[step].len() > 1)
            else {
                continue;
            };
            let counts = self.steps.list[step].garbled;
            self.open[step].retain(|&choice| {
                let gates = counts[usize::from(choice == Choice::Garbled)].executed;
                choice < Choice::GarbledParts
                    || model::score(&Tally::of_tables(gates / 2.0), self.options) < shared
            });
        }
    }
}
