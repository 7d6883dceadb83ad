//! Says, for each expression, what was chosen and what it costs.

use super::{Built, Planner, Tally};
use crate::cost::{Alternative, SpanCost, Step};
use crate::ir::{Span, World};
use crate::options::{Choice, Garbling};

impl Planner<'_> {
    pub fn steps(&self, built: &Built) -> Vec<Step> {
        let steps = self.steps.list.iter().zip(&built.plan.choices);
        steps
            .map(|(step, &chosen)| Step { span: step.span, candidates: step.candidates(), chosen })
            .collect()
    }

    /// Each expression that sends anything, in source order.
    pub fn explain(&self, built: &Built) -> Vec<SpanCost> {
        let sending = built.by_origin.iter().enumerate().filter(|(_, spent)| spent.bytes() > 0.0);
        let mut explained = vec![false; self.steps.list.len()];
        let mut costs: Vec<SpanCost> = sending
            .map(|(origin, spent)| {
                let step = self.steps.step_of[origin];
                let chosen = step.map(|step| built.plan.choices[step]);
                // A step of several expressions shows its runner-up once, for all of them.
                let first = step.filter(|&step| !std::mem::replace(&mut explained[step], true));
                let runner_up = first.and_then(|step| self.runner_up(step, built));
                let Alternative { method, rounds, pre_bytes, online_bytes } =
                    describe(chosen, spent, built.plan.garbling);
                let span = self.steps.spans[origin];
                SpanCost {
                    span,
                    world: world(spent),
                    method,
                    rounds,
                    pre_bytes,
                    online_bytes,
                    runner_up,
                }
            })
            .collect();
        costs.sort_by_key(|cost| cost.span);
        costs
    }

    /// The expression with the most operations.
    pub fn largest_expression(&self, built: &Built) -> Span {
        let mut sizes = vec![0_usize; self.steps.spans.len()];
        built.joint.ids().for_each(|id| sizes[built.joint[id].origin as usize] += 1);
        let largest = sizes.into_iter().zip(&self.steps.spans).max();
        largest.map(|(_, &span)| span).unwrap_or_default()
    }

    fn runner_up(&self, step: usize, built: &Built) -> Option<Alternative> {
        let others = self.ranking(step).into_iter().map(|entry| entry.0);
        let choice = others.into_iter().find(|&choice| choice != built.plan.choices[step])?;
        Some(describe(Some(choice), &self.prices[step][&choice], built.plan.garbling))
    }
}

fn world(spent: &Tally) -> World {
    match spent.by_kind {
        [_, _, labels] if labels > 0.0 => World::Garbled,
        [bits, _, _] if bits > 0.0 => World::Bool,
        _ => World::Arith,
    }
}

fn describe(choice: Option<Choice>, spent: &Tally, garbling: Garbling) -> Alternative {
    let circuits = if garbling == Garbling::One { "1 GC" } else { "2 GC" };
    let method = match (world(spent), choice) {
        (World::Garbled, Some(Choice::GarbledParts)) => format!("garbled in part, {circuits}"),
        (World::Garbled, _) => format!("garbled, {circuits}"),
        (World::Bool, Some(choice)) => format!("bool, {choice}"),
        (World::Bool, None) => "bool".to_owned(),
        (_, Some(Choice::Radix4)) => "arith, wide gates".to_owned(),
        _ => "arith".to_owned(),
    };
    Alternative {
        method,
        rounds: spent.online.rounds as u64,
        pre_bytes: spent.pre.bytes().ceil() as u64,
        online_bytes: spent.online.bytes().ceil() as u64,
    }
}
