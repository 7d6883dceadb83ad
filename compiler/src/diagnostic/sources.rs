//! The text of every file that a program is made of.

use std::fmt;
use std::sync::{Arc, LazyLock, OnceLock};

use super::{Diagnostic, Fault};
use crate::ir::Span;

pub(super) struct SourceFile {
    pub name: String,
    pub text: String,
    line_starts: OnceLock<Vec<usize>>,
}

impl SourceFile {
    fn new(name: String, text: &str) -> Arc<SourceFile> {
        let text = text.strip_prefix('\u{feff}').unwrap_or(text).to_owned();
        Arc::new(SourceFile { name, text, line_starts: OnceLock::new() })
    }

    pub fn line_starts(&self) -> &[usize] {
        self.line_starts.get_or_init(|| {
            std::iter::once(0).chain(self.text.match_indices('\n').map(|(at, _)| at + 1)).collect()
        })
    }
}

static LIBRARY: LazyLock<Vec<Arc<SourceFile>>> = LazyLock::new(|| {
    let file = |&(name, text): &(&str, &str)| SourceFile::new(format!("std/{name}.tet"), text);
    tetrad_stdlib::MODULES.iter().map(file).collect()
});

/// The position in `tetrad_stdlib::MODULES` of a file of the standard library.
pub(crate) fn library_index(file: u32) -> Option<usize> {
    (file as usize).checked_sub(1).filter(|&index| index < tetrad_stdlib::MODULES.len())
}

/// The files that [`Span::file`] numbers: the program, the library's modules, then what the
/// program loads.
#[derive(Clone)]
pub struct Sources {
    files: Vec<Arc<SourceFile>>,
}

/// A place in a file. Lines and columns count from 1, and columns count characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Location<'a> {
    /// The file's name.
    pub file: &'a str,
    /// From 1.
    pub line: usize,
    /// From 1.
    pub column: usize,
}

impl fmt::Display for Location<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.file, self.line, self.column)
    }
}

impl Sources {
    pub(crate) fn new(name: &str, text: &str) -> Sources {
        let program = SourceFile::new(name.to_owned(), text);
        Sources { files: std::iter::once(program).chain(LIBRARY.iter().cloned()).collect() }
    }

    pub(crate) fn add(&mut self, name: String, text: &str) -> u32 {
        self.files.push(SourceFile::new(name, text));
        self.files.len() as u32 - 1
    }

    pub(super) fn file(&self, file: u32) -> &Arc<SourceFile> {
        &self.files[file as usize]
    }

    /// The files that are not the standard library's. The first is the program.
    pub fn files(&self) -> impl Iterator<Item = u32> + use<> {
        (0..self.files.len() as u32).filter(|&file| library_index(file).is_none())
    }

    /// A file's name, by the number in a span.
    pub fn name(&self, file: u32) -> &str {
        &self.file(file).name
    }

    /// The text that spans index, which has no byte order mark.
    pub fn text(&self, file: u32) -> &str {
        &self.file(file).text
    }

    /// The text of a span.
    pub fn snippet(&self, span: Span) -> &str {
        self.text(span.file).get(span.start as usize..span.end as usize).unwrap_or_default()
    }

    /// Whether a span lies in the standard library.
    pub fn is_library(&self, span: Span) -> bool {
        library_index(span.file).is_some()
    }

    /// Where a span starts.
    pub fn location(&self, span: Span) -> Location<'_> {
        let file = self.file(span.file);
        let start = span.start as usize;
        let line = file.line_starts().partition_point(|&line_start| line_start <= start);
        let before = file.text.get(file.line_starts()[line - 1]..start).unwrap_or_default();
        Location { file: &file.name, line, column: before.chars().count() + 1 }
    }

    /// An error at a place in these sources. An empty explanation or hint is left out.
    pub fn diagnostic(
        &self,
        title: impl Into<String>,
        span: Span,
        label: impl Into<String>,
        explanation: impl Into<String>,
        hint: impl Into<String>,
    ) -> Diagnostic {
        Fault::new(title, span, label).explain(explanation).hint(hint).render(self)
    }
}

impl fmt::Debug for Sources {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.files().map(|file| self.name(file))).finish()
    }
}
