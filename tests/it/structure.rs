//! The shape of the source tree.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// The code of a file or folder, without its tests and comments.
fn code(path: &Path) -> String {
    if path.file_stem().is_some_and(|name| name == "tests") {
        return String::new();
    }
    if path.is_dir() {
        return fs::read_dir(path).unwrap().map(|entry| code(&entry.unwrap().path())).collect();
    }
    let text = fs::read_to_string(path).unwrap();
    let text = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    text.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n")
}

/// The first word of each path that starts with `crate::`.
fn imports(code: &str) -> BTreeSet<String> {
    let word = |text: &str| -> String {
        text.trim_start().chars().take_while(|it| it.is_alphanumeric() || *it == '_').collect()
    };
    let paths = code.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(list) => list.split('}').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    paths.map(word).filter(|name| !name.is_empty()).collect()
}

/// The modules that are left once all that import nothing else have been taken away.
fn tangled(mut modules: BTreeMap<String, BTreeSet<String>>) -> Vec<String> {
    while let Some(leaf) = modules.iter().find(|(name, uses)| uses.iter().all(|it| it == *name)) {
        let leaf = leaf.0.clone();
        modules.remove(&leaf);
        modules.values_mut().for_each(|uses| _ = uses.remove(&leaf));
    }
    modules.into_keys().collect()
}

/// A name from the crate's root counts as a circle, as the root imports everything.
#[test]
fn no_folders_import_each_other_in_a_circle() {
    for root in ["compiler/src", "vm/src", "cli/src", "cli/files/src"] {
        let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(root)).unwrap();
        let modules = entries.map(|entry| entry.unwrap().path()).map(|path| {
            (path.file_stem().unwrap().to_str().unwrap().to_owned(), imports(&code(&path)))
        });
        assert_eq!(tangled(modules.filter(|(name, _)| name != "lib").collect()), [""; 0], "{root}");
    }
    let circle = [("a", "use crate::{b, c};"), ("b", "crate::a::f()"), ("c", "")];
    assert_eq!(tangled(circle.map(|(name, code)| (name.into(), imports(code))).into()), ["a", "b"]);
}
