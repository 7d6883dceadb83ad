//! The parser and checker, from source text to the interpreter's results.

mod bristol;
mod diagnostics;
mod fuzz;
mod interface;
mod language;
mod limits;
mod loops;
mod modules;
mod spec;

use std::io;
use std::path::{Path, PathBuf};

use miette::{GraphicalReportHandler, GraphicalTheme};
use tetrad_compiler::check::{Checked, Loader, Options, Tests, check};
use tetrad_compiler::diagnostic::{Diagnostic, Diagnostics};
use tetrad_compiler::ir::{self, Program};

/// Files by name.
#[derive(Default)]
struct Files(Vec<(String, String)>);

impl Files {
    fn of(files: &[(&str, &str)]) -> Files {
        Files(files.iter().map(|&(name, text)| (name.to_owned(), text.to_owned())).collect())
    }

    /// A program that passes has well-formed IR.
    fn check(&self, source: &str) -> Result<Checked, Diagnostics> {
        let checked = check("main.tet", source, self, &Options::default())?;
        ir::verify(&checked.program).unwrap_or_else(|error| panic!("{error}\n{source}"));
        Ok(checked)
    }

    /// Runs the `test` blocks in the clear. Gives how many assertions there are, and the failed ones.
    fn run_tests(&self, name: &str, source: &str) -> (usize, Vec<String>) {
        let tests = Tests::of_file(name, source, self, &Options::default()).unwrap();
        let (mut assertions, mut failures) = (0, Vec::new());
        for index in 0..tests.names().len() {
            let Checked { program, sources, .. } = tests.check(index).unwrap();
            ir::verify(&program).unwrap();
            for (bits, output) in run(&program, &[]).iter().zip(&program.outputs) {
                assertions += 1;
                if bits.contains(&0) {
                    let span = output.span;
                    failures.push(format!("{}: {}", sources.location(span), sources.snippet(span)));
                }
            }
        }
        (assertions, failures)
    }
}

impl Loader for Files {
    fn load(&self, path: &Path) -> io::Result<String> {
        let found = self.0.iter().find(|(name, _)| Path::new(name) == path);
        found.map(|(_, text)| text.clone()).ok_or_else(|| io::ErrorKind::NotFound.into())
    }
}

fn program(source: &str) -> Program {
    Files::default().check(source).unwrap().program
}

/// All that the errors say, as plain text.
fn errors(source: &str) -> String {
    Files::default().check(source).map(drop).expect_err("this should be refused").to_string()
}

fn run(program: &Program, inputs: &[Vec<i64>]) -> Vec<Vec<i64>> {
    ir::interpret(program, inputs).unwrap().outputs
}

fn render<'d>(diagnostics: impl IntoIterator<Item = &'d Diagnostic>) -> String {
    let handler = GraphicalReportHandler::new_themed(GraphicalTheme::unicode_nocolor());
    let (handler, mut text) = (handler.with_width(120), String::new());
    for diagnostic in diagnostics {
        handler.render_report(&mut text, diagnostic).unwrap();
        text.push('\n');
    }
    text
}

/// The name and text of each file with this extension, in a folder given from the crate's root.
fn folder(path: &str, extension: &str) -> Vec<(String, String)> {
    let entries = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap();
    let mut paths: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|own| own == extension));
    paths.sort();
    assert!(!paths.is_empty(), "{path} has no .{extension} files");
    let name = |path: &Path| path.file_name().unwrap().to_str().unwrap().to_owned();
    paths.iter().map(|path| (name(path), std::fs::read_to_string(path).unwrap())).collect()
}

/// Seeded choices.
struct Dice(rand_chacha::ChaCha8Rng);

impl Dice {
    fn new(seed: u64) -> Dice {
        Dice(rand_chacha::rand_core::SeedableRng::seed_from_u64(seed))
    }

    fn word(&mut self) -> u64 {
        rand_chacha::rand_core::Rng::next_u64(&mut self.0)
    }

    fn below(&mut self, bound: usize) -> usize {
        self.word() as usize % bound
    }

    fn pick<'t, T>(&mut self, from: &'t [T]) -> &'t T {
        &from[self.below(from.len())]
    }
}
