//! Runs every folder of `examples/` from its manifest, which `examples/README.md` describes.

use std::fs;
use std::path::Path;

use serde::Deserialize;

use crate::sandbox::{Running, Sandbox, assert_close, assert_same_bytes};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Manifest {
    #[serde(default)]
    run: Vec<Run>,
    #[serde(default)]
    cost: Vec<Cost>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Cost {
    program: String,
    #[serde(default)]
    compile_flags: Vec<String>,
    most_bytes: u64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Run {
    program: String,
    #[serde(default)]
    compile_flags: Vec<String>,
    #[serde(default)]
    sizes: Vec<String>,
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
        assert!(!manifest.run.is_empty() || !manifest.cost.is_empty());
        let sandbox = Sandbox::new();
        let scratch = sandbox.path("scratch").display().to_string();
        fs::create_dir(&scratch).unwrap();
        for Cost { program, compile_flags, most_bytes } in manifest.cost {
            let mut command = sandbox.command("tetradc -o out");
            Running::start(command.arg(folder.join(&program)).args(compile_flags))
                .finish()
                .succeeds();
            let cost = sandbox.json("out/cost.json");
            let [pre, online] =
                ["pre", "online"].map(|phase| cost[phase]["bytes"].as_u64().unwrap());
            assert!(pre + online <= most_bytes, "{program} sends {pre} + {online} bytes");
        }
        for run in manifest.run {
            let finish = |line: &str, path: &str, flags: &[String]| {
                let mut command = sandbox.command(line);
                command.arg(sandbox.path(path)).arg(&run.program).args(&run.compile_flags);
                command.args(flags.iter().map(|flag| flag.replace("{scratch}", &scratch)));
                Running::start(command.current_dir(&folder)).finish()
            };
            finish("tetradc -o", "out", &run.sizes).succeeds();
            let outputs = finish("tetrad run --json --stats", "stats.json", &run.flags).json();
            assert_close(
                &outputs,
                &serde_json::from_str(&read(&run.expected)).unwrap(),
                run.tolerance,
            );
            let (mut sent, predicted) = (sandbox.json("stats.json"), sandbox.json("out/cost.json"));
            for phase in ["online", "verify"].iter().filter(|_| predicted["upper_bounds"] == true) {
                assert!(sent[phase]["bytes"].as_u64() <= predicted[phase]["bytes"].as_u64());
                sent[phase] = predicted[phase].clone();
            }
            assert_same_bytes(&sent, &predicted);
        }
    }
}
