//! What must hold after any run with one cheating server.

use std::time::Duration;

use tetrad_bytecode::{Party, Security};
use tetrad_vm::transport::{Channel, Peer};

use super::subjects::Subject;
use crate::harness::adversary::{Frame, Observed, Topic};
use crate::harness::{Named, endpoint};

/// How a run ended for all the honest parties.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ending {
    Opened,
    Aborted,
    Trusted(Party),
}

/// The one ending that the honest parties share.
pub fn ending(observed: &Observed, cheater: Party) -> Result<Ending, String> {
    let honest = observed.run.results.iter().filter(|&(&peer, _)| peer != cheater.into());
    let endings: Vec<Ending> = (honest.clone())
        .map(|(_, result)| match result {
            Ok(report) => report.trusted.map_or(Ending::Opened, Ending::Trusted),
            Err(_) => Ending::Aborted,
        })
        .collect();
    if endings.iter().any(|&ending| ending != endings[0]) {
        let errors = honest.filter_map(|(peer, result)| Some((peer, result.as_ref().err()?)));
        return Err(format!("they disagree: {endings:?}, {:?}", errors.collect::<Vec<_>>()));
    }
    if endings[0] == Ending::Trusted(cheater) {
        return Err("the cheater is trusted".into());
    }
    Ok(endings[0])
}

/// Checks fairness or robustness, and that the outputs are right for some input of the cheater.
pub fn keep(subject: &Subject, observed: &Observed, cheater: Party) -> Result<Ending, String> {
    keep_by(Duration::ZERO, subject, observed, cheater)
}

/// The same, where checkpoints may put the run's last deadline more than a day away.
pub fn keep_by(
    last_deadline: Duration,
    subject: &Subject,
    observed: &Observed,
    cheater: Party,
) -> Result<Ending, String> {
    let longest_wait = last_deadline.max(Duration::from_secs(24 * 3600));
    let Observed { run, views } = observed;
    let ending = ending(observed, cheater)?;
    let sent = &observed.view(cheater).sent;
    let struck_by = |last: Option<usize>| {
        sent.iter().take(last.map_or(usize::MAX, |last| last + 1)).any(|frame| frame.is_struck)
    };
    let last_of = |topic: Topic| {
        sent.iter().rposition(|it| it.channel == Channel::Control && it.bytes[0] == topic.header())
    };
    let honest = || run.results.keys().copied().filter(|&peer| peer != cheater.into());
    if let Some(peer) = honest().find(|peer| run.times[peer] > longest_wait) {
        return Err(format!("{peer:?} was kept waiting for {:?}", run.times[&peer]));
    }

    if ending == Ending::Aborted {
        if run.interface.security == Security::Robust && !struck_by(last_of(Topic::Ready)) {
            return Err(format!("robust, but {}", run.error(honest().next().unwrap())));
        }
        for peer in honest() {
            if !run.error(peer).is_abort() && !struck_by(last_of(Topic::Hello)) {
                return Err(format!("{peer:?} blames its set-up: {}", run.error(peer)));
            }
            // Before its last checks, a server may have opened values at checkpoints.
            let sent = &views[&peer].sent;
            let last_safe = match subject.job(Security::Fair, false).programs[0].checkpoints() {
                0 => sent.iter().position(is_past_inputs),
                _ => sent.iter().rposition(is_past_inputs),
            };
            if sent[last_safe.unwrap_or(sent.len())..]
                .iter()
                .any(|it| it.channel == Channel::Shares)
            {
                return Err(format!("{peer:?} sent output shares, and aborted"));
            }
        }
        return Ok(ending);
    }
    if ending != Ending::Opened {
        if run.interface.security == Security::Fair {
            return Err("a fair run has a trusted party".into());
        }
        let servers = cheater.others();
        if let Some(party) = servers.into_iter().find(|&it| run.report(it).findings.is_empty()) {
            return Err(format!("{party} does not say what was found"));
        }
    }

    let mut inputs = subject.inputs.clone();
    if struck_by(sent.iter().position(is_past_inputs)) {
        let seen = run.outputs_of(honest().next().unwrap());
        for input in run.interface.inputs.iter().filter(|it| it.from == endpoint(cheater.into())) {
            let given = &seen[&format!("the_{}", input.name)];
            if input
                .range
                .is_some_and(|(low, high)| given.iter().any(|it| !(low..=high).contains(it)))
            {
                return Err(format!("`{}` is outside its range: {given:?}", input.name));
            }
            inputs.insert(input.name.clone(), given.clone());
        }
    }
    for peer in honest() {
        let (got, right) = (run.outputs_of(peer), outputs_for(subject, observed, &inputs, peer));
        if got != right {
            return Err(format!("{peer:?} got {got:?}, not {right:?}"));
        }
    }
    Ok(ending)
}

pub fn is_past_inputs(frame: &Frame) -> bool {
    matches!(frame.channel, Channel::Pre | Channel::Online)
        || [Topic::Cosignature, Topic::Vote, Topic::Check, Topic::Verdict]
            .iter()
            .any(|&it| frame.is(it))
}

pub fn outputs_for(subject: &Subject, observed: &Observed, inputs: &Named, peer: Peer) -> Named {
    let mut all = (subject.expected)(inputs);
    all.extend(inputs.iter().map(|(name, value)| (format!("the_{name}"), value.clone())));
    let own = observed.run.interface.outputs.iter().filter(|it| it.to.contains(&endpoint(peer)));
    own.map(|output| (output.name.clone(), all[&output.name].clone())).collect()
}
