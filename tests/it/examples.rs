//! Runs every folder of `examples/` from its manifest, which `examples/README.md` describes.

use std::fs;
use std::path::Path;

use serde::Deserialize;

use crate::sandbox::{Running, Sandbox, assert_close, assert_same_bytes};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Manifest {
    run: Vec<Run>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Run {
    program: String,
    #[serde(default)]
    compile_flags: Vec<String>,
    flags: Vec<String>,
    expected: String,
    #[serde(default)]
    tolerance: f64,
}

#[test]
fn every_example_gives_its_expected_output_at_its_predicted_cost() {
    let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("examples")).unwrap();
    let folders: Vec<_> = entries.map(|it| it.unwrap().path()).filter(|it| it.is_dir()).collect();
    assert!(!folders.is_empty());
    for folder in folders {
        println!("{}", folder.display());
        let read = |name: &str| fs::read_to_string(folder.join(name)).expect(name);
        assert!(read("README.md").contains("tetrad"));
        let manifest: Manifest = toml::from_str(&read("example.toml")).unwrap();
        assert!(!manifest.run.is_empty());
        let sandbox = Sandbox::new();
        let scratch = sandbox.path("scratch").display().to_string();
        fs::create_dir(&scratch).unwrap();
        for run in manifest.run {
            let finish = |line: &str, path: &str, flags: &[String]| {
                let mut command = sandbox.command(line);
                command.arg(sandbox.path(path)).arg(&run.program).args(&run.compile_flags);
                command.args(flags.iter().map(|flag| flag.replace("{scratch}", &scratch)));
                Running::start(command.current_dir(&folder)).finish()
            };
            finish("tetradc -o", "out", &[]).succeeds();
            let outputs = finish("tetrad run --json --stats", "stats.json", &run.flags).json();
            assert_close(
                &outputs,
                &serde_json::from_str(&read(&run.expected)).unwrap(),
                run.tolerance,
            );
            assert_same_bytes(&sandbox.json("stats.json"), &sandbox.json("out/cost.json"));
        }
    }
}
