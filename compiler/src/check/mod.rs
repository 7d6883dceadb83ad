//! Source text to IR.
//!
//! The checker runs the program abstractly. It knows each value's type, shape and secrecy, and the
//! value itself if that is a constant. It inlines every call, and emits a node for each operation
//! that it cannot finish. So there is no separate pass for types, and a function is checked for
//! each call, with the shapes of that call.

mod eval;
mod graph;
mod limits;
mod project;
mod warnings;

use std::io;
use std::path::Path;

use tetrad_bytecode::Element;

use eval::Elaborator;
pub use limits::MAX_FILE_BYTES;
use project::Project;

use crate::diagnostic::{Diagnostic, Diagnostics, Fault, Sources, render_all};
use crate::ir::{Data, Program, Type, World};
use crate::syntax::ast::{Expr, StatementKind};

type Result<T, E = Box<Fault>> = std::result::Result<T, E>;

/// Reads the modules and circuits that a program names.
pub trait Loader {
    /// `path` is already joined to the program's folder. Text longer than [`MAX_FILE_BYTES`] is
    /// refused, so there is no need to read far beyond that.
    fn load(&self, path: &Path) -> io::Result<String>;
}

impl<F: Fn(&Path) -> io::Result<String>> Loader for F {
    fn load(&self, path: &Path) -> io::Result<String> {
        self(path)
    }
}

/// The loader for a program that stands alone.
pub struct NoFiles;

impl Loader for NoFiles {
    fn load(&self, _: &Path) -> io::Result<String> {
        Err(io::Error::new(io::ErrorKind::NotFound, "no such file"))
    }
}

/// What the checker needs besides the source.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Options {
    /// The fractional bits of a `fix`.
    pub frac_bits: u32,
    /// New values for top-level constants, by name and as source text.
    pub defines: Vec<(String, String)>,
}

impl Default for Options {
    fn default() -> Options {
        Options { frac_bits: 13, defines: Vec::new() }
    }
}

/// A program that has passed the checker.
#[derive(Clone, Debug)]
pub struct Checked {
    /// What [`compile`](crate::compile) takes.
    pub program: Program,
    /// The text that its spans point into.
    pub sources: Sources,
    /// What its author should know.
    pub warnings: Vec<Diagnostic>,
}

/// Checks and elaborates a program. `name` is its path, from which other files are found.
pub fn check(
    name: &str,
    text: &str,
    loader: &dyn Loader,
    options: &Options,
) -> Result<Checked, Diagnostics> {
    let project = Project::load(name, text, loader, options)?;
    on_deep_stack(|| finish(&project, project.unknown_names(0), |elaborator| elaborator.program()))
}

/// The sizes that a program leaves open, as in `const N;`, and that no option gives.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct OpenSizes {
    /// In source order.
    pub names: Vec<String>,
    /// If there are any: each input's name, element type and axes.
    pub inputs: Vec<(String, Element, Vec<InputAxis>)>,
    /// Each table whose row count is an open size: its name, the size's, and its columns'.
    pub tables: Vec<(String, String, Vec<String>)>,
}

/// The size of one axis of an input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum InputAxis {
    /// The open size of this name.
    Open(String),
    /// One that is known.
    Fixed(usize),
    /// It follows from open sizes, or is at fault.
    Other,
}

/// Finds the open sizes, so that a caller can give them as [`Options::defines`] to [`check`].
pub fn open_sizes(
    name: &str,
    text: &str,
    loader: &dyn Loader,
    options: &Options,
) -> Result<OpenSizes, Diagnostics> {
    let project = Project::load(name, text, loader, options)?;
    on_deep_stack(|| {
        let found = std::cell::RefCell::default();
        eval::elaborate(&project, |elaborator| {
            elaborator.open_sizes().map(|it| drop(found.replace(it)))
        });
        Ok(found.into_inner())
    })
}

/// The `test` blocks of one file.
pub struct Tests {
    project: Project,
    file: u32,
}

impl Tests {
    /// Reads the tests of a source file.
    pub fn of_file(
        name: &str,
        text: &str,
        loader: &dyn Loader,
        options: &Options,
    ) -> Result<Tests, Diagnostics> {
        Tests::new(Project::load(name, text, loader, options)?, 0)
    }

    /// `module` is a name in `tetrad_stdlib::MODULES`.
    pub fn of_library(module: &str, options: &Options) -> Result<Tests, Diagnostics> {
        let file = project::library_file(module).ok_or_else(|| {
            let all: Vec<&str> = tetrad_stdlib::MODULES.iter().map(|module| module.0).collect();
            Diagnostic::plain(
                format!("the library has no module `{module}`"),
                format!("It has {}.", all.join(", ")),
            )
        })?;
        Tests::new(Project::load("", "", &NoFiles, options)?, file)
    }

    fn new(project: Project, file: u32) -> Result<Tests, Diagnostics> {
        on_deep_stack(|| match project.unknown_names(file) {
            faults if faults.is_empty() => Ok(()),
            faults => Err(render_all(faults, &project.sources)),
        })?;
        Ok(Tests { project, file })
    }

    fn blocks(&self) -> impl Iterator<Item = (&str, &Expr)> {
        self.project.statements(self.file).into_iter().flatten().filter_map(|statement| {
            match &statement.kind {
                StatementKind::Test(name, body) => Some((&*name.text, body)),
                _ => None,
            }
        })
    }

    /// The names of the tests, in order.
    pub fn names(&self) -> Vec<&str> {
        self.blocks().map(|(name, _)| name).collect()
    }

    /// The test at this position in [`Tests::names`], as a program without inputs. Each output is
    /// an assertion: a tensor of bits, which must all be set.
    pub fn check(&self, index: usize) -> Result<Checked, Diagnostics> {
        let missing = || Diagnostic::plain(format!("there is no test number {index}"), "");
        let (_, body) = self.blocks().nth(index).ok_or_else(missing)?;
        on_deep_stack(|| finish(&self.project, Vec::new(), |elaborator| elaborator.test(body)))
    }
}

/// An argument for a function of the library.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Arg {
    /// The `k`-th of these becomes `Op::Input(k)`, with this very type.
    Tensor(Type),
    /// A value known at compile time.
    Const(Type, Data),
}

/// The standard library, for a back end that lowers operations by calling it.
pub struct Library {
    project: Project,
}

impl Library {
    /// The library at this precision.
    pub fn new(frac_bits: u32) -> Library {
        Library { project: Project::empty(frac_bits) }
    }

    /// One call as a program, with an output for each tensor of the result and no input
    /// specifications. Loops of up to 256 steps are unrolled, however heavy.
    pub fn instantiate(
        &self,
        module: &str,
        function: &str,
        args: &[Arg],
        world: World,
    ) -> Result<Program, Diagnostics> {
        let project = &self.project;
        Project::check_frac_bits(project.frac_bits)?;
        let found = project.library_function(module, function);
        let found = found.map_err(|fault| fault.render(&project.sources))?;
        let missing =
            || Diagnostic::plain(format!("the library has no `{module}::{function}`"), "");
        let function = found.ok_or_else(missing)?;
        let call =
            || finish(project, Vec::new(), |elaborator| elaborator.instance(function, args, world));
        Ok(on_deep_stack(call)?.program)
    }
}

fn finish<'a>(
    project: &'a Project,
    mut faults: Vec<Fault>,
    run: impl Fn(&mut Elaborator<'a>) -> Result<()>,
) -> Result<Checked, Diagnostics> {
    let (mut graph, found) = eval::elaborate(project, run);
    faults.extend(found);
    if !faults.is_empty() {
        return Err(render_all(faults, &project.sources));
    }
    graph.warn_of_lost_options();
    let mut warnings = graph.warnings;
    warnings.extend(warnings::about_inputs(&graph.program));
    let warnings = render_all(warnings, &project.sources).into_iter().collect();
    Ok(Checked { program: graph.program, sources: project.sources.clone(), warnings })
}

/// Recursion in a program is recursion in the checker, so it cannot rely on its caller's stack.
fn on_deep_stack<T: Send>(
    job: impl FnOnce() -> Result<T, Diagnostics> + Send,
) -> Result<T, Diagnostics> {
    std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(limits::STACK_BYTES);
        let running = thread.spawn_scoped(scope, job).map_err(|error| {
            let hint = "Raise the limit on threads or on virtual memory.";
            Diagnostic::plain(format!("cannot start the compiler's thread: {error}"), hint)
        })?;
        running.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
