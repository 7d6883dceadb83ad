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
use std::sync::Arc;

use tetrad_bytecode::Security;

use crate::emit::Needs;
use crate::error::CompileError;
use crate::lower::{LibraryCache, Lowered, Secrecy, Unit, fuse, lower};
use crate::options::{Choice, Garbling, Objective, Options};
use crate::parallel;
use crate::protocols::{self, Joint};
use steps::Steps;
pub(crate) use tally::{Spend, Tally, tally};

/// The third stage stops once the search has built this many nodes: some tens of milliseconds.
const EFFORT: usize = 250_000;

/// A part of the score that is not worth another build.
const NEGLIGIBLE: f64 = 0.02;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Plan {
    choices: Vec<Choice>,
    garbling: Garbling,
}

/// A plan, built.
pub(crate) struct Built {
    plan: Plan,
    pub net: Arc<Lowered>,
    pub joint: Joint,
    pub needs: Needs,
    pub tally: Tally,
    by_origin: Vec<Tally>,
    pub score: f64,
}

pub(crate) struct Planner<'a> {
    unit: &'a Unit,
    cache: &'a LibraryCache<'a>,
    options: &'a Options,
    steps: Steps,
    /// For each step, the methods that the search may take.
    allowed: Vec<Vec<Choice>>,
    /// For each step, what it spent under each method tried.
    prices: Vec<BTreeMap<Choice, Tally>>,
    tried: BTreeSet<Plan>,
    /// Fingerprints of the nets built, as two plans often come to the same gates.
    nets: BTreeSet<(u64, Garbling)>,
    effort: usize,
}

impl<'a> Planner<'a> {
    pub fn new(unit: &'a Unit, cache: &'a LibraryCache<'a>, options: &'a Options) -> Planner<'a> {
        let steps = steps::find(unit);
        let allowed = steps.list.iter().enumerate().map(|(index, step)| {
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
        let (allowed, prices) = (allowed.collect(), vec![BTreeMap::new(); steps.list.len()]);
        Planner {
            unit,
            cache,
            options,
            steps,
            allowed,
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
        let ripple =
            Plan { choices: self.allowed.iter().map(|allowed| allowed[0]).collect(), garbling };
        let radix4 = self.all_with(&ripple, Choice::Radix4);
        let radix2 = self.all_with(&radix4, Choice::Radix2);
        // Wider gates only ever send more.
        let radix2 = (self.options.objective != Objective::Traffic).then_some(radix2);
        let net = self.lower(&ripple)?;
        self.nets.insert((net.net.fingerprint(), garbling));
        let mut nets = vec![(ripple, net)];
        nets.extend([radix4].into_iter().chain(radix2).filter_map(|plan| self.if_new(plan)));
        let mut best = self.best_of(&nets).expect("there is a first plan");

        self.rule_out_hopeless_garbling();
        let parts = self.all_with(&best.plan, Choice::GarbledParts);
        let whole = self.all_with(&best.plan, Choice::Garbled);
        // Which variant costs less money depends on the size, and may decide whether garbling pays.
        let either = self.options.objective == Objective::Cost && self.options.garble.is_none();
        let other = (either && whole != best.plan)
            .then(|| Plan { garbling: Garbling::Two, ..whole.clone() });
        self.consider(&mut best, [parts, whole].into_iter().chain(other));

        let choices = (0..self.allowed.len()).map(|step| self.ranking(step)[0].0).collect();
        let each_best = Plan { choices, ..best.plan };
        self.consider(&mut best, [each_best]);
        self.try_other_garbling(&mut best);
        while self.improve_one_step(&mut best) {}
        self.try_other_garbling(&mut best);
        Ok(best)
    }

    fn lower(&mut self, plan: &Plan) -> Result<Arc<Lowered>, CompileError> {
        self.tried.insert(plan.clone());
        let steps = &self.steps;
        let choice = |origin: u32| {
            steps.step_of[origin as usize].map_or(Choice::Ripple, |s| plan.choices[s])
        };
        let origin = |value: crate::ir::Value| steps.origins[value.index()];
        let net =
            lower(self.unit, self.cache, Secrecy::Shared, &|v| (origin(v), choice(origin(v))))?;
        self.effort += net.net.size();
        let arity = |origin| if choice(origin) == Choice::Radix4 { 4 } else { 2 };
        Ok(Arc::new(if self.options.runs("fuse") {
            fuse(&net, plan.garbling, &arity)
        } else {
            net
        }))
    }

    /// The net of a plan, unless it was built before or is too large to build.
    fn if_new(&mut self, plan: Plan) -> Option<(Plan, Arc<Lowered>)> {
        let net = if self.tried.contains(&plan) { None } else { self.lower(&plan).ok() }?;
        self.nets.insert((net.net.fingerprint(), plan.garbling)).then_some((plan, net))
    }

    /// Builds the protocols of some plans, and notes what each step spent in each.
    fn best_of(&mut self, nets: &[(Plan, Arc<Lowered>)]) -> Option<Built> {
        let (steps, options, inputs) = (&self.steps, self.options, &self.unit.program.inputs);
        let all = parallel::map(nets, |(plan, net)| {
            let joint = protocols::build(net, inputs, options, plan.garbling, Secrecy::Shared);
            let needs = Needs::new(&joint, options.security == Security::Robust);
            let (tally, by_origin) = tally(&joint, &needs, steps.spans.len());
            let score = model::score(&tally, options);
            Built { plan: plan.clone(), net: net.clone(), score, joint, needs, tally, by_origin }
        });
        for built in &all {
            let mut by_step = vec![Tally::default(); steps.list.len()];
            for (part, step) in built.by_origin.iter().zip(&steps.step_of) {
                step.inspect(|&step| by_step[step].add(part));
            }
            for (step, spent) in by_step.into_iter().enumerate() {
                self.prices[step].insert(built.plan.choices[step], spent);
            }
            self.effort += built.joint.size();
        }
        all.into_iter().min_by(|a, b| a.score.total_cmp(&b.score))
    }

    /// Keeps the best of `plans` if it is better.
    fn consider(&mut self, best: &mut Built, plans: impl IntoIterator<Item = Plan>) -> bool {
        let nets: Vec<_> = plans.into_iter().filter_map(|plan| self.if_new(plan)).collect();
        let better = self.best_of(&nets).filter(|built| built.score < best.score);
        better.map(|better| *best = better).is_some()
    }

    /// `plan`, with `method` for every step that may take it.
    fn all_with(&self, plan: &Plan, method: Choice) -> Plan {
        let choices = self.allowed.iter().zip(&plan.choices);
        let choices =
            choices.map(|(allowed, &now)| if allowed.contains(&method) { method } else { now });
        Plan { choices: choices.collect(), garbling: plan.garbling }
    }

    fn try_other_garbling(&mut self, best: &mut Built) {
        let garbled =
            best.plan.choices.iter().zip(&self.prices).filter(|it| *it.0 >= Choice::GarbledParts);
        let stake: f64 =
            garbled.map(|(choice, prices)| model::score(&prices[choice], self.options)).sum();
        let garbles = self.steps.always_garbles || stake > NEGLIGIBLE * best.score;
        if garbles && self.options.garble.is_none() && self.options.runs("choose") {
            let garbling =
                if best.plan.garbling == Garbling::One { Garbling::Two } else { Garbling::One };
            let plan = Plan { garbling, ..best.plan.clone() };
            self.consider(best, [plan]);
        }
    }

    fn improve_one_step(&mut self, best: &mut Built) -> bool {
        let mut improved = false;
        for step in 0..self.allowed.len() {
            for choice in self.allowed[step].clone() {
                if self.effort + best.joint.size() > EFFORT {
                    return false;
                }
                let mut plan = best.plan.clone();
                plan.choices[step] = choice;
                improved |= self.consider(best, [plan]);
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
    fn rule_out_hopeless_garbling(&mut self) {
        for step in 0..self.allowed.len() {
            let Some(&(_, shared)) =
                self.ranking(step).first().filter(|_| self.allowed[step].len() > 1)
            else {
                continue;
            };
            let counts = self.steps.list[step].garbled;
            self.allowed[step].retain(|&choice| {
                let gates = counts[usize::from(choice == Choice::Garbled)].executed;
                choice < Choice::GarbledParts
                    || model::score(&Tally::of_tables(gates / 2.0), self.options) < shared
            });
        }
    }
}
