//! The part of a file that a diagnostic shows.

use miette::{LabeledSpan, MietteError, MietteSpanContents, SourceCode, SourceSpan, SpanContents};

use super::Sources;
use crate::ir::Span;

/// Lines are cut this many bytes from the labels, so that a generated file cannot flood a terminal.
const MARGIN: usize = 200;
/// A label on more lines than this points at its first line only.
const LABEL_LINES: usize = 6;

#[derive(Clone)]
pub(super) struct Excerpt {
    pub span: Span,
    pub place: String,
    pub labels: Vec<LabeledSpan>,
    name: String,
    text: String,
    first_line: usize,
}

impl Excerpt {
    /// Whether a second place fits in the same excerpt as the main one.
    pub fn can_show(sources: &Sources, main: Span, other: Span) -> bool {
        main.file == other.file && {
            let between =
                main.start.min(other.start) as usize..main.start.max(other.start) as usize;
            let text = sources.text(main.file).get(between).unwrap_or_default();
            text.lines().all(|line| line.len() <= 2 * MARGIN)
        }
    }

    /// The first label is the main one, and all are in one file.
    pub fn new(sources: &Sources, labels: Vec<(Span, String)>) -> Excerpt {
        let span = labels[0].0;
        let file = sources.file(span.file);
        let text = file.text.as_str();
        let ranges: Vec<_> = labels.iter().map(|(span, _)| shortened(text, *span)).collect();
        let first = ranges.iter().map(|range| range.start).min().unwrap_or(0);
        let last = ranges.iter().map(|range| range.end).max().unwrap_or(0);

        let lines = file.line_starts();
        let line_of = |offset: usize| lines.partition_point(|&start| start <= offset) - 1;
        let mut start = lines[line_of(first).saturating_sub(1)];
        if first - start > 2 * MARGIN {
            start =
                text.floor_char_boundary(lines[line_of(first)].max(first.saturating_sub(MARGIN)));
        }
        let end = lines.get(line_of(last) + 2).copied().unwrap_or(text.len());
        let end = text.floor_char_boundary(end.min(last + MARGIN));

        let label =
            |(index, (range, (_, label))): (usize, (std::ops::Range<usize>, (Span, String)))| {
                let place = range.start - start..range.end - start;
                match index {
                    0 => LabeledSpan::new_primary_with_span(Some(label), place),
                    _ => LabeledSpan::new_with_span(Some(label), place),
                }
            };
        Excerpt {
            span,
            place: sources.location(span).to_string(),
            labels: ranges.into_iter().zip(labels).enumerate().map(label).collect(),
            name: file.name.clone(),
            text: text[start..end].replace(is_terminal_control, "?"),
            first_line: line_of(start),
        }
    }
}

fn is_terminal_control(c: char) -> bool {
    c.is_ascii_control() && !matches!(c, '\n' | '\r' | '\t')
}

fn shortened(text: &str, span: Span) -> std::ops::Range<usize> {
    let start = text.floor_char_boundary(span.start as usize);
    let whole = &text[start..text.floor_char_boundary(span.end as usize).max(start)];
    let long = whole.len() > LABEL_LINES * MARGIN || whole.lines().count() > LABEL_LINES;
    let first_line = whole.lines().next().unwrap_or_default();
    start..start + if long { first_line.floor_char_boundary(MARGIN) } else { whole.len() }
}

impl SourceCode for Excerpt {
    fn read_span<'a>(
        &'a self,
        span: &SourceSpan,
        lines_before: usize,
        lines_after: usize,
    ) -> Result<Box<dyn SpanContents<'a> + 'a>, MietteError> {
        let part = self.text.read_span(span, lines_before, lines_after)?;
        Ok(Box::new(MietteSpanContents::new_named(
            self.name.clone(),
            part.data(),
            *part.span(),
            part.line() + self.first_line,
            part.column(),
            part.line_count() + self.first_line,
        )))
    }
}
