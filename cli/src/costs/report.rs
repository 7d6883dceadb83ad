//! `--report`: one HTML page with no script, which loads nothing.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter, Write};

use tetrad_bytecode::Party;
use tetrad_compiler::diagnostic::Sources;
use tetrad_compiler::{Cost, SpanCost};

use super::{bytes, explain, phase_rows, seconds, world_name};
use crate::failure::count;

pub struct Report<'a> {
    pub sources: &'a Sources,
    pub cost: &'a Cost,
    pub explanation: &'a [SpanCost],
    pub flags: &'a str,
}

/// Text that stays text, in an element or in a quoted attribute.
struct Escaped<'a>(&'a str);

impl Display for Escaped<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|c| match c {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(c)),
            '\t' | '\n' => f.write_char(c),
            // The ranges are the bidirectional overrides, which reorder what is shown.
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => f.write_char('\u{fffd}'),
            _ => f.write_char(if c.is_control() { '\u{fffd}' } else { c }),
        })
    }
}

impl Display for Report<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (name, online) = (Escaped(self.sources.name(0)), &self.cost.online);
        write!(
            f,
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta http-equiv=\"Content-Security-Policy\" \
             content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <title>{name}: costs</title>\n<style>\n{}</style>\n\
             <h1>{name}</h1>\n<p class=\"dim\"><code>{}</code></p>\n<ul class=\"figures\">\n",
            include_str!("report.css"),
            Escaped(self.flags),
        )?;
        for (figure, caption) in [
            (bytes(self.cost.bytes()), "traffic in all"),
            (online.rounds.to_string(), "online rounds"),
            (seconds(online.seconds), "online time, estimated"),
            (format!("${}", two_digits(self.cost.usd)), "a run, estimated"),
        ] {
            writeln!(f, "<li><b>{figure}</b>{caption}</li>")?;
        }
        f.write_str(
            "</ul>\n<h2>Source</h2>\n<p class=\"dim\">The colour is the world: \
             <mark class=\"arith\">arith</mark> <mark class=\"bool\">bool</mark> \
             <mark class=\"garbled\">garbled</mark>. A stronger colour sends more bytes. \
             Unmarked code sends only inputs and outputs.</p>\n",
        )?;
        self.sources.files().try_for_each(|file| self.source(f, file))?;
        self.expressions(f)?;
        f.write_str("<h2>Phases</h2>\n")?;
        let headings = ["phase", "traffic", "rounds", "estimated time"];
        table(f, headings, [false, true, true, true], phase_rows(self.cost))?;
        self.links(f)?;
        f.write_str("</html>\n")
    }
}

impl Report<'_> {
    fn source(&self, f: &mut Formatter<'_>, file: u32) -> fmt::Result {
        let costs: Vec<_> = self.explanation.iter().filter(|cost| cost.span.file == file).collect();
        if file != 0 {
            if costs.is_empty() {
                return Ok(());
            }
            writeln!(f, "<h3>{}</h3>", Escaped(self.sources.name(file)))?;
        }
        let heaviest = self.explanation.iter().map(traffic).max().unwrap_or(0);
        let total = self.explanation.iter().map(traffic).fold(0, u64::saturating_add);
        let mut marks = Marks::new(&costs);
        let (text, mut start) = (self.sources.text(file), 0);
        f.write_str("<div class=\"scroll\"><table class=\"source\">\n")?;
        for (number, line) in (1..).zip(text.split_inclusive('\n')) {
            let end = start + line.trim_end_matches(['\r', '\n']).len();
            let (mut code, mut sent) = (String::new(), 0u64);
            let mut at = start;
            while at < end {
                sent = marks.advance(at).map(traffic).fold(sent, u64::saturating_add);
                let next = text.ceil_char_boundary(marks.next_edge().min(end));
                match marks.innermost() {
                    Some(cost) => write!(
                        code,
                        "<mark class=\"{}\" style=\"--heat:{:.2}\" title=\"{}\">{}</mark>",
                        world_name(cost.world),
                        share(traffic(cost), heaviest).sqrt(),
                        Escaped(&tooltip(cost)),
                        Escaped(&text[at..next]),
                    )?,
                    None => write!(code, "{}", Escaped(&text[at..next]))?,
                }
                at = next;
            }
            let figure = if sent == 0 { String::new() } else { bytes(sent) };
            writeln!(
                f,
                "<tr><th>{number}<td class=\"bar\" style=\"--share:{:.0}%\">{figure}\
                 <td><code>{code}</code>",
                100.0 * share(sent, total),
            )?;
            start += line.len();
        }
        f.write_str("</table></div>\n")
    }

    fn expressions(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.explanation.is_empty() {
            return Ok(());
        }
        f.write_str(
            "<h2>Expressions</h2>\n<p class=\"dim\">Independent expressions share rounds, so \
             their rounds do not add up.</p>\n",
        )?;
        let rows = self.explanation.iter().map(|cost| explain::row(cost, self.sources));
        table(f, explain::HEADINGS, explain::IS_NUMERIC, rows)
    }

    fn links(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(
            "<h2>Traffic on each link</h2>\n<p class=\"dim\">From the server of the row to the \
             server of the column. Clients are left out.</p>\n<div class=\"links\">\n",
        )?;
        let phases = self.cost.phases();
        let busiest = phases.iter().flat_map(|(_, phase)| phase.links.as_flattened()).max();
        for (name, phase) in phases {
            write!(f, "<table><caption>{name}</caption>\n<tr><th>")?;
            Party::ALL.iter().try_for_each(|to| write!(f, "<th>{to}"))?;
            for (from, row) in Party::ALL.iter().zip(phase.links) {
                write!(f, "\n<tr><th>{from}")?;
                for sent in row {
                    let heat = share(sent, busiest.copied().unwrap_or(0)).sqrt();
                    let figure = if sent == 0 { "·".to_owned() } else { bytes(sent) };
                    write!(f, "<td style=\"--heat:{heat:.2}\" title=\"{sent} bytes\">{figure}")?;
                }
            }
            f.write_str("\n</table>\n")?;
        }
        f.write_str("</div>\n")
    }
}

/// Walks through a file, and knows which expressions cover the current byte.
struct Marks<'a> {
    costs: &'a [&'a SpanCost],
    /// The offset, whether it is an end, and the index of the cost. The next edge is the last.
    edges: Vec<(usize, bool, usize)>,
    /// By length, then index.
    open: BTreeSet<(u32, usize)>,
}

impl<'a> Marks<'a> {
    fn new(costs: &'a [&'a SpanCost]) -> Marks<'a> {
        let edges = costs.iter().enumerate().flat_map(|(index, cost)| {
            [(cost.span.start as usize, false, index), (cost.span.end as usize, true, index)]
        });
        let mut edges: Vec<_> = edges.collect();
        edges.sort_unstable_by(|a, b| b.cmp(a));
        Marks { costs, edges, open: BTreeSet::new() }
    }

    /// Moves to `offset`, and gives the expressions that began on the way.
    fn advance(&mut self, offset: usize) -> impl Iterator<Item = &'a SpanCost> + use<'a> {
        let mut begun = Vec::new();
        while let Some((_, is_end, index)) = self.edges.pop_if(|edge| edge.0 <= offset) {
            let cost = self.costs[index];
            let key = (cost.span.end.saturating_sub(cost.span.start), index);
            if is_end {
                self.open.remove(&key);
            } else {
                self.open.insert(key);
                begun.push(cost);
            }
        }
        begun.into_iter()
    }

    fn next_edge(&self) -> usize {
        self.edges.last().map_or(usize::MAX, |edge| edge.0)
    }

    fn innermost(&self) -> Option<&'a SpanCost> {
        self.open.first().map(|&(_, index)| self.costs[index])
    }
}

fn table<const N: usize>(
    f: &mut Formatter<'_>,
    headings: [&str; N],
    is_numeric: [bool; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> fmt::Result {
    let class = |column: usize| if is_numeric[column] { " class=\"number\"" } else { "" };
    f.write_str("<div class=\"scroll\"><table class=\"list\">\n<tr>")?;
    (0..N).try_for_each(|column| write!(f, "<th{}>{}", class(column), headings[column]))?;
    for row in rows {
        f.write_str("\n<tr>")?;
        (0..N)
            .try_for_each(|column| write!(f, "<td{}>{}", class(column), Escaped(&row[column])))?;
    }
    f.write_str("\n</table></div>\n")
}

fn traffic(cost: &SpanCost) -> u64 {
    cost.pre_bytes.saturating_add(cost.online_bytes)
}

fn share(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

fn tooltip(cost: &SpanCost) -> String {
    let (pre, online) = (bytes(cost.pre_bytes), bytes(cost.online_bytes));
    let rounds = count(cost.rounds as usize, "round");
    format!("{}: {rounds}, {pre} pre, {online} online", cost.method)
}

fn two_digits(usd: f64) -> String {
    let decimals = (1.0 - usd.log10().floor()).clamp(2.0, 9.0) as usize;
    format!("{usd:.decimals$}")
}
