//! A program's text, and where its modules and circuits come from.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fmt, io};

use tetrad_compiler::check::{self, Loader, NoFiles, OpenSizes};
use tetrad_compiler::diagnostic::Diagnostics;

use super::{Checked, Error, Inputs, Sizes};

/// A program's text, with all else that decides what it means.
///
/// ```
/// let checked = tetrad::Source::new("use shapes; const N = 1; output a = shapes::area(N) to p0;")
///     .file("shapes.tet", "pub fn area(side: int) -> int { side * side }")
///     .define("N", 5)
///     .check()?;
/// let outcome = checked.run_clear(tetrad::Inputs::new())?;
/// assert_eq!(outcome.outputs["a"].as_i64(), Some(&[25][..]));
/// # Ok::<(), tetrad::Error>(())
/// ```
pub struct Source<'a> {
    name: String,
    text: String,
    files: BTreeMap<PathBuf, String>,
    loader: Box<dyn Loader + Send + Sync + 'a>,
    options: check::Options,
}

impl<'a> Source<'a> {
    /// A program called `main.tet`, which can load nothing but the standard library.
    pub fn new(text: impl Into<String>) -> Source<'a> {
        Source {
            name: "main.tet".to_owned(),
            text: text.into(),
            files: BTreeMap::new(),
            loader: Box::new(NoFiles),
            options: check::Options::default(),
        }
    }

    /// Sets the path that diagnostics show. The paths of modules and circuits start at its folder.
    pub fn name(self, name: impl Into<String>) -> Self {
        Source { name: name.into(), ..self }
    }

    /// Adds a module or a circuit. `path` includes the folder of the program's name, if it has one.
    pub fn file(mut self, path: impl Into<PathBuf>, text: impl Into<String>) -> Self {
        self.files.insert(path.into(), text.into());
        self
    }

    /// Sets the function that reads the modules and circuits that [`Source::file`] did not add.
    /// The program chooses the paths, so confine them if you do not trust it.
    pub fn loader(self, load: impl Fn(&Path) -> io::Result<String> + Send + Sync + 'a) -> Self {
        Source { loader: Box::new(load), ..self }
    }

    /// Overrides a top-level `const`, like `-D`. The value is read as source text.
    pub fn define(mut self, name: impl Into<String>, value: impl fmt::Display) -> Self {
        self.options.defines.push((name.into(), value.to_string()));
        self
    }

    /// Sets the fractional bits of a `fix`. The default is 13, and the most is 24.
    pub fn frac_bits(mut self, frac_bits: u32) -> Self {
        self.options.frac_bits = frac_bits;
        self
    }

    /// Gives each open size, as in `const N;`, the value that these inputs' shapes have for it. Those
    /// that [`Source::define`] has set stay as they are.
    ///
    /// ```
    /// let inputs = tetrad::Inputs::new().with("x", [3, 4, 5]);
    /// let source = tetrad::Source::new("const N; input x: int[N] from p1; output n = N to p1;");
    /// let outcome = source.sizes_from(&inputs)?.check()?.run_clear(inputs)?;
    /// assert_eq!(outcome.outputs["n"].as_i64(), Some(&[3][..]));
    /// # Ok::<(), tetrad::Error>(())
    /// ```
    pub fn sizes_from(self, inputs: &Inputs) -> Result<Self, Error> {
        let open = self.open_sizes()?;
        let sizes = Sizes::of(&open, |name, _| Ok::<_, Error>(inputs.shape_of(name)))?
            .with_tables(&open, |name, columns| inputs.rows_of(name, columns))?;
        Ok(self.with_sizes(&sizes))
    }

    pub(crate) fn open_sizes(&self) -> Result<OpenSizes, Error> {
        self.front_end(check::open_sizes)
    }

    pub(crate) fn with_sizes(self, sizes: &Sizes) -> Self {
        sizes.0.iter().fold(self, |source, (name, size, _)| source.define(name, size))
    }

    /// Checks types, shapes and secrecy. Errors in the text come as [`Error::Source`].
    pub fn check(&self) -> Result<Checked, Error> {
        self.front_end(check::check).map(Checked)
    }

    fn front_end<T>(
        &self,
        run: fn(&str, &str, &dyn Loader, &check::Options) -> Result<T, Diagnostics>,
    ) -> Result<T, Error> {
        let load = |path: &Path| match self.files.get(path) {
            Some(text) => Ok(text.clone()),
            None => self.loader.load(path),
        };
        run(&self.name, &self.text, &load, &self.options).map_err(Error::Source)
    }
}

impl fmt::Debug for Source<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source").field("name", &self.name).finish_non_exhaustive()
    }
}
