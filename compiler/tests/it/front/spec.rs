//! The examples in `lang-spec/`.
//!
//! A `tet` block is a whole program, whose tests must pass. One marked `tet,error` must be refused,
//! with the title that its `// error:` comment gives. One marked `tet,continued` follows the block
//! before it. A block marked `,file=NAME` is that file for the rest of its page.

use super::*;

/// Each fenced block's marks and text.
pub fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

#[test]
fn examples_do_what_the_text_says() {
    let (mut examples, mut assertions) = (0, 0);
    for (page, text) in folder("../lang-spec", "md") {
        let (mut files, mut source) = (Files::default(), String::new());
        for (marks, block) in blocks(&text) {
            if let Some((_, name)) = marks.split_once(",file=") {
                files.0.push((name.to_owned(), block.to_owned()));
            } else if marks == "tet,error" {
                let errors = files.check(block).map(drop).expect_err(block).to_string();
                let title = block
                    .split_once("// error: ")
                    .map_or("", |(_, rest)| rest.lines().next().unwrap());
                assert!(errors.contains(title), "{page}: {errors}\n{block}");
            } else if marks.starts_with("tet") {
                source = if marks == "tet,continued" { source + block } else { block.to_owned() };
                files.check(&source).unwrap_or_else(|errors| panic!("{page}: {errors}\n{source}"));
                let (count, failures) = files.run_tests(&page, &source);
                assert!(failures.is_empty(), "{}", failures.join("\n"));
                (examples, assertions) = (examples + 1, assertions + count);
            }
        }
    }
    assert!(examples >= 25 && assertions >= 50, "{examples} examples, {assertions} assertions");
}
