mod arrays;
mod numbers;
mod outputs;
mod records;
mod rounding;
mod tables;

use tetrad_bytecode::{Element, Endpoint, InputSpec, Party};

use super::{Dialect, Source};

const FRAC_BITS: u32 = 13;

fn spec(element: Element, shape: &[usize]) -> InputSpec {
    let from = Endpoint::Server(Party::P1);
    InputSpec { name: "x".to_owned(), element, shape: shape.to_vec(), from, range: None }
}

/// Loads `contents` as `file`, which may go on with `:columns`. Gives the values and the note.
fn load_with(
    file: &str,
    contents: impl AsRef<[u8]>,
    spec: &InputSpec,
    dialect: &Dialect,
) -> Result<(Vec<f64>, String), String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(file.split(':').next().unwrap()), contents).unwrap();
    let loaded = Source::parse(&format!("{}/{file}", folder.path().display()))
        .and_then(|source| source.load(spec, FRAC_BITS, dialect))
        .map_err(|error| error.to_string().replace(&folder.path().display().to_string(), ""))?;
    let unit = if spec.element == Element::Fix { f64::from(1 << FRAC_BITS) } else { 1.0 };
    let values = loaded.words.iter().map(|&word| word as i64 as f64 / unit).collect();
    Ok((values, loaded.note.unwrap_or_default()))
}

fn load(file: &str, contents: impl AsRef<[u8]>, shape: &[usize]) -> Result<Vec<f64>, String> {
    load_with(file, contents, &spec(Element::Fix, shape), &Dialect::default()).map(|both| both.0)
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(outcome: Result<T, String>, words: &[&str]) {
    let message = outcome.unwrap_err();
    for word in words {
        assert!(message.contains(word), "`{word}` is not in: {message}");
    }
}
