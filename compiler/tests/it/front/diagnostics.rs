//! Each file under `tests/fail/` and `tests/warn/` has a snapshot of what it is told, beside it.

use super::*;

fn snapshot(folder: &str, name: &str, text: &str) {
    insta::with_settings!({
        snapshot_path => format!("../../{folder}"),
        prepend_module_to_snapshot => false,
        omit_expression => true,
    }, { insta::assert_snapshot!(name.trim_end_matches(".tet"), text) });
}

/// A line that ends in `//!` is where a diagnostic belongs, and no other line is.
fn check_folder(path: &str, diagnose: impl Fn(Result<Checked, Diagnostics>) -> Vec<Diagnostic>) {
    for (name, source) in folder(&format!("tests/{path}"), "tet") {
        let found = diagnose(Files::default().check(&source));
        let text = render(&found);
        let line = |found: &Diagnostic| {
            source[..found.span().unwrap().start as usize].matches('\n').count()
        };
        let marked = source.lines().enumerate().filter(|(_, line)| line.ends_with("//!"));
        let lines: Vec<usize> = found.iter().map(line).collect();
        assert_eq!(lines, Vec::from_iter(marked.map(|(number, _)| number)), "{name}\n{text}");
        snapshot(path, &name, &without_library_lines(&text));
    }
}

/// Keeps the snapshots still when the library's lines move.
fn without_library_lines(text: &str) -> String {
    let is_place = |word: &str| word.starts_with("std/") && word.contains(".tet:");
    text.split(' ')
        .map(|word| if is_place(word) { "[library]:" } else { word })
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn errors_are_explained() {
    check_folder("fail", |result| result.map(drop).unwrap_err().into_iter().collect());
}

#[test]
fn warnings_are_explained() {
    check_folder("warn", |result| result.unwrap().warnings);
}

#[test]
fn faults_in_the_text_itself_are_named() {
    for (source, said) in [
        ("let a = (1 + 2;", "unclosed bracket"),
        ("let a = [1, 2);", "mismatched brackets"),
        ("let a = 1; }", "unmatched bracket"),
        ("let a = 1 # 2;", "Comments start with"),
        ("let größe = 1;", "unexpected character `ö`"),
        ("let a = [1].len;", "write `.len()`"),
        ("let a = 1. + 2;", "digits on both sides"),
        ("l\0e\0t\0", "Save the file as UTF-8"),
        ("/* let a = 1;", "unfinished comment"),
        ("circuit c = \"c.txt;", "unfinished text"),
        ("let a = 1", "missing `;`"),
        ("let a =", "unexpected end of file"),
        ("fn f() {} fn f() {}", "`f` is defined twice"),
    ] {
        assert!(errors(source).contains(said), "{source}: {}", errors(source));
    }
}

#[test]
fn a_very_long_line_is_cut() {
    let source = format!("let a = [{0}nope, {0}];", "1, ".repeat(50_000));
    let text = render(&Files::default().check(&source).unwrap_err());
    assert!(text.contains("nope") && text.len() < 3000, "{text}");
}

#[test]
fn other_stages_can_point_at_the_source() {
    let source = "input x: fix from p1;\noutput y = x * x to p1;";
    let Checked { program, sources, .. } = Files::default().check(source).unwrap();
    let fault = ir::interpret(&program, &[vec![1 << 40]]).unwrap_err();
    let text =
        render([&sources.diagnostic("overflow", fault.span, "here", "Too large.", "Scale.")]);
    assert!(text.contains("main.tet:2:12") && text.contains("x * x") && text.contains("Scale."));
}
