//! Finds a table's columns among a file's.

use unicode_normalization::UnicodeNormalization;

use super::sheet::is_blank;
use crate::error::{Error, Result};
use crate::wording::list;

/// Without differences of case, or of the way that accents are composed.
pub fn fold(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    caseless::default_case_fold_str(&text.nfd().collect::<String>()).nfc().collect()
}

pub fn loose(name: &str) -> String {
    let words = name.split(|it| is_blank(it) || it == '_').filter(|it| !it.is_empty());
    fold(&words.collect::<Vec<_>>().join(" "))
}

/// Where each wanted column is, if anywhere.
pub fn find(names: &[&str], wanted: &[String]) -> Result<Vec<Option<usize>>> {
    let loose_names: Vec<_> = names.iter().map(|name| loose(name)).collect();
    let find = |name: &String| {
        let mut found: Vec<_> = (0..names.len()).filter(|&at| names[at] == name).collect();
        if found.is_empty() {
            let name = loose(name);
            let is_free = |at: usize| !wanted.iter().any(|other| other == names[at]);
            found.extend((0..names.len()).filter(|&at| loose_names[at] == name && is_free(at)));
        }
        match found[..] {
            [first, second, ..] => Err(Error::new(format!(
                "columns {} and {} are both named `{}`",
                first + 1,
                second + 1,
                name.escape_debug()
            ))),
            _ => Ok(found.pop()),
        }
    };
    wanted.iter().map(find).collect()
}

pub fn find_all(names: &[&str], wanted: &[String]) -> Result<Vec<usize>> {
    let found = find(names, wanted)?;
    let is_found: Vec<_> = found.iter().map(Option::is_some).collect();
    found.into_iter().collect::<Option<_>>().ok_or_else(|| absent(names, wanted, &is_found))
}

pub fn absent(names: &[&str], wanted: &[String], is_found: &[bool]) -> Error {
    let absent = wanted.iter().zip(is_found).filter(|it| !it.1).map(|it| it.0.escape_debug());
    let mut error = Error::new(format!("there is no column {}", list(absent)));
    // If none is found, these may be values and not names.
    if is_found.contains(&true) {
        error =
            error.hint(format!("the file has {}", list(names.iter().map(|it| it.escape_debug()))));
        if !names.iter().all(|name| name.is_ascii()) {
            error = error.hint("if those names are garbled, set `--encoding`");
        }
    }
    error.hint(format!(
        "if the file has other names for {}, give them in that order, as in FILE:NAME,NAME",
        list(wanted.iter().map(|it| it.escape_debug()))
    ))
}
