//! Errors and warnings about source text. Each has a title, a labelled span, an explanation and a
//! hint, and renders through `miette`.

mod excerpt;
mod fault;
mod sources;

use std::fmt;

pub(crate) use fault::{Fault, FaultKind, MAX_FAULTS, render_all};
pub(crate) use sources::library_index;
pub use sources::{Location, Sources};

use crate::ir::Span;

/// One error or warning, with the source text that it shows.
#[derive(Clone)]
pub struct Diagnostic(Box<Report>);

#[derive(Clone)]
struct Report {
    title: String,
    notes: Vec<String>,
    hint: String,
    warning: bool,
    excerpt: Option<excerpt::Excerpt>,
}

impl Diagnostic {
    /// An error that has no place in the source, such as a bad option.
    pub fn plain(title: impl Into<String>, hint: impl Into<String>) -> Diagnostic {
        let (title, hint) = (title.into(), hint.into());
        Diagnostic(Box::new(Report { title, notes: vec![], hint, warning: false, excerpt: None }))
    }

    /// What is wrong, in one line.
    pub fn title(&self) -> &str {
        &self.0.title
    }

    /// The place that it is chiefly about.
    pub fn span(&self) -> Option<Span> {
        self.0.excerpt.as_ref().map(|excerpt| excerpt.span)
    }

    /// Whether the program compiles all the same.
    pub fn is_warning(&self) -> bool {
        self.0.warning
    }

    fn advice(&self) -> impl Iterator<Item = &str> {
        self.0.notes.iter().chain([&self.0.hint]).map(String::as_str).filter(|s| !s.is_empty())
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.title())
    }
}

/// All that it says, as plain text without the source.
impl fmt::Debug for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0.excerpt {
            None => f.write_str(self.title())?,
            Some(excerpt) => {
                let labels: Vec<&str> = excerpt.labels.iter().filter_map(|l| l.label()).collect();
                write!(f, "{}: {} ({})", excerpt.place, self.title(), labels.join("; "))?;
            }
        }
        self.advice().try_for_each(|line| write!(f, "\n    {line}"))
    }
}

impl std::error::Error for Diagnostic {}

impl miette::Diagnostic for Diagnostic {
    fn severity(&self) -> Option<miette::Severity> {
        Some(if self.is_warning() { miette::Severity::Warning } else { miette::Severity::Error })
    }

    fn help<'a>(&'a self) -> Option<Box<dyn fmt::Display + 'a>> {
        let help = self.advice().collect::<Vec<_>>().join("\n");
        if help.is_empty() { None } else { Some(Box::new(help)) }
    }

    fn source_code(&self) -> Option<&dyn miette::SourceCode> {
        Some(self.0.excerpt.as_ref()?)
    }

    fn labels(&self) -> Option<Box<dyn Iterator<Item = miette::LabeledSpan> + '_>> {
        Some(Box::new(self.0.excerpt.as_ref()?.labels.iter().cloned()))
    }
}

/// The errors of one compile, in source order.
#[derive(Clone)]
pub struct Diagnostics(Vec<Diagnostic>);

impl Diagnostics {
    /// Errors and warnings alike.
    pub fn iter(&self) -> std::slice::Iter<'_, Diagnostic> {
        self.0.iter()
    }
}

impl From<Diagnostic> for Diagnostics {
    fn from(diagnostic: Diagnostic) -> Diagnostics {
        Diagnostics(vec![diagnostic])
    }
}

impl IntoIterator for Diagnostics {
    type Item = Diagnostic;
    type IntoIter = std::vec::IntoIter<Diagnostic>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<'a> IntoIterator for &'a Diagnostics {
    type Item = &'a Diagnostic;
    type IntoIter = std::slice::Iter<'a, Diagnostic>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl fmt::Display for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let all: Vec<String> = self.iter().map(|diagnostic| format!("{diagnostic:?}")).collect();
        f.write_str(&all.join("\n"))
    }
}

impl fmt::Debug for Diagnostics {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Diagnostics {}
