//! A diagnostic while it is still on its way up, before it meets the source text.

use super::excerpt::Excerpt;
use super::{Diagnostic, Diagnostics, Sources};
use crate::ir::Span;

/// How many calls a diagnostic points at, counted from the fault outwards.
const CALLS_SHOWN: usize = 2;

#[derive(Clone, Debug, Default)]
pub struct Fault {
    pub title: String,
    pub span: Span,
    pub label: String,
    pub explanation: String,
    pub hint: String,
    /// Other places that bear on it.
    pub related: Vec<(Span, String)>,
    /// The calls that led here, innermost first, each with the name of the function called.
    pub calls: Vec<(Span, String)>,
    pub kind: FaultKind,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum FaultKind {
    #[default]
    Error,
    Warning,
    /// Follows from a fault that is already reported.
    Echo,
    /// Unrolling an enclosing loop would only meet it again.
    Certain,
    /// The compiler has reached a limit on its total work, and stops.
    Exhausted,
    /// No fault: a `break`, on its way out to its `if` or its loop.
    Break,
    /// A value is needed at compile time, and would be known if these loops were unrolled.
    AfterLoops(Vec<Span>),
}

impl Fault {
    pub fn new(title: impl Into<String>, span: Span, label: impl Into<String>) -> Box<Fault> {
        Box::new(Fault { title: title.into(), span, label: label.into(), ..Fault::default() })
    }

    pub fn echo() -> Box<Fault> {
        Box::new(Fault { kind: FaultKind::Echo, ..Fault::default() })
    }

    pub fn explain(mut self: Box<Self>, explanation: impl Into<String>) -> Box<Fault> {
        self.explanation = explanation.into();
        self
    }

    pub fn hint(mut self: Box<Self>, hint: impl Into<String>) -> Box<Fault> {
        self.hint = hint.into();
        self
    }

    pub fn also(mut self: Box<Self>, span: Span, label: impl Into<String>) -> Box<Fault> {
        self.related.push((span, label.into()));
        self
    }

    pub fn kind(mut self: Box<Self>, kind: FaultKind) -> Box<Fault> {
        self.kind = kind;
        self
    }

    /// A fault inside the library moves to the user's call, and leaves a note behind.
    pub fn render(self, sources: &Sources) -> Diagnostic {
        let Fault { title, mut span, mut label, explanation, hint, mut related, calls, kind } =
            self;
        let mut notes = Vec::from_iter(Some(explanation).filter(|text| !text.is_empty()));
        let mut calls = &calls[..];
        if sources.is_library(span) && !calls.is_empty() {
            let from_user = calls.iter().position(|(call, _)| !sources.is_library(*call));
            let entry = from_user.unwrap_or(calls.len() - 1);
            // A fault without a label is the library's own word to the user.
            let is_for_user = label.is_empty();
            if !is_for_user {
                notes.push(format!("In `{}`, at {}: {label}.", calls[0].1, sources.location(span)));
            }
            related.retain(|(place, _)| !sources.is_library(*place));
            let call = format!("in this call of `{}`", calls[entry].1);
            (span, label) = (calls[entry].0, if is_for_user { "here".to_owned() } else { call });
            calls = &calls[entry + 1..];
        }
        let mut shown = vec![span];
        for (call, name) in calls.iter().filter(|(call, _)| !sources.is_library(*call)) {
            if shown.len() <= CALLS_SHOWN && !shown.contains(call) {
                shown.push(*call);
                related.push((*call, format!("in this call of `{name}`")));
            }
        }

        let mut labels = vec![(span, label)];
        for (place, label) in related {
            if Excerpt::can_show(sources, span, place) {
                labels.push((place, label));
            } else {
                notes.push(format!("At {}: {label}.", sources.location(place)));
            }
        }
        let excerpt = Some(Excerpt::new(sources, labels));
        let warning = kind == FaultKind::Warning;
        Diagnostic(Box::new(super::Report { title, notes, hint, warning, excerpt }))
    }
}

/// The most diagnostics that one compile reports.
pub(crate) const MAX_FAULTS: usize = 20;

/// Puts faults in source order, and keeps one for each place.
pub(crate) fn render_all(faults: Vec<Fault>, sources: &Sources) -> Diagnostics {
    let real = faults.into_iter().filter(|fault| fault.kind != FaultKind::Echo);
    let mut all: Vec<Diagnostic> = real.take(4 * MAX_FAULTS).map(|f| f.render(sources)).collect();
    all.sort_by_key(Diagnostic::span);
    all.dedup_by(|a, b| a.span() == b.span() && a.title() == b.title());
    all.truncate(MAX_FAULTS);
    Diagnostics(all)
}
