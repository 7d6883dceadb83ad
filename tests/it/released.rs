//! What earlier releases wrote still opens, and gives the right values. See tests/released/.

use std::fs;

use serde_json::{Value, json};
use tetrad_bytecode::{Bytecode, Party};
use tetrad_vm::net::load_network;

use crate::deployment::free_address;
use crate::sandbox::{Finished, Running, Sandbox};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/released");
const AMOUNTS: &str = "--input amounts=[4,10,30]";

/// A private copy of each release's files.
fn releases() -> Vec<Sandbox> {
    let paths = fs::read_dir(FOLDER).unwrap().map(|entry| entry.unwrap().path());
    let copy = |release: std::path::PathBuf| {
        let (sandbox, release) = (Sandbox::new(), release.display());
        let script = format!("cp -R '{release}'/. '{FOLDER}'/*.tet .; chmod -R go= .");
        sandbox.shell(&[], &script).succeeds();
        sandbox
    };
    let releases: Vec<_> = paths.filter(|path| path.is_dir()).map(copy).collect();
    assert!(!releases.is_empty());
    releases
}

/// Runs quote.tet. In the flags, `NAME` stands for each party's name.
#[track_caller]
fn assert_quotes(sandbox: &Sandbox, common: &str, servers: &str) {
    let serve = |role| format!("tetrad-vm --role {role} {common} --store store --json {servers}");
    let servers = Party::ALL.map(|it| sandbox.start(&serve(it).replace("NAME", &it.to_string())));
    let client = format!("tetrad client {common} {AMOUNTS} --json").replace("NAME", "buyer");
    assert_eq!(sandbox.run(&client).json(), json!({"bill": 40.0}));
    let outputs = servers.map(Running::finish).map(Finished::json);
    assert_eq!(outputs, [json!({}), json!({}), json!({"bulk": [0, 1, 1]}), json!({})]);
}

#[test]
fn bytecode_runs_on_stored_secrets_and_a_stocked_item() {
    for sandbox in releases() {
        assert_quotes(&sandbox, "fair", "--phase online");
        assert_quotes(&sandbox, "fair", "");
        assert_quotes(&sandbox, "robust", "");
        let anew = sandbox.run(&format!("tetrad run quote.tet --store store --json {AMOUNTS}"));
        assert_eq!(anew.json(), json!({"bill": 40.0, "bulk": [0, 1, 1]}));
    }
}

#[test]
fn balanced_bytecode_runs() {
    for sandbox in releases() {
        let inputs = ["", "--input sides=[1,-2,3,40,5]", "", ""];
        let serve = |role: usize| format!("tetrad-vm --role {role} balanced {}", inputs[role]);
        let servers = [0, 1, 2, 3].map(|role| sandbox.start(&serve(role)));
        let outputs = servers.map(|server| server.finish().succeeds().stdout);
        assert_eq!(outputs, ["", "", "areas = [1, 4, 9, 1600, 25]\n", ""]);
    }
}

#[test]
fn the_same_code_keeps_its_id_and_its_stock_in_todays_format() {
    for sandbox in releases() {
        let path = |server| sandbox.path(&format!("fair/{server}.tbc"));
        let loaded = Party::ALL.map(|it| Bytecode::load(&fs::read(path(it)).unwrap()).unwrap());
        let flags = format!("fair --expect {}", loaded[0].bytecode.id());
        if !loaded[0].proves_id {
            let refused = sandbox.run(&format!("tetrad client {flags} {AMOUNTS}"));
            refused.fails(1, &["id cannot be checked", "format 1", "compile the program again"]);
        }
        let files = Bytecode::to_files(&loaded.map(|it| it.bytecode));
        Party::ALL.into_iter().zip(files).for_each(|(it, file)| fs::write(path(it), file).unwrap());
        assert_quotes(&sandbox, &flags, "--phase online");
    }
}

#[test]
fn keys_and_the_cluster_file_link_the_parties() {
    for sandbox in releases() {
        let to_free_port =
            |text: String, n| text.replace(&format!("127.0.0.1:1700{n}"), &free_address());
        sandbox.write("cluster.toml", (0..4).fold(sandbox.read("cluster.toml"), to_free_port));
        assert_quotes(&sandbox, "fair --cluster cluster.toml --key NAME.test.key", "");
    }
}

#[test]
fn the_network_file_gives_its_figures() {
    for sandbox in releases() {
        let written: toml::Value = toml::from_str(&sandbox.read("network.toml")).unwrap();
        let network = load_network(sandbox.path("network.toml").to_str().unwrap()).unwrap();
        for (a, b) in tetrad_bytecode::Network::PAIRS {
            let (link, written) = (network.link(a, b), &written["links"][&format!("{a}-{b}")]);
            let written = ["rtt_ms", "megabytes_per_second"].map(|key| written[key].as_float());
            assert_eq!([link.rtt_ms, link.megabytes_per_second].map(Some), written);
        }
        sandbox.run("tetradc batch.tet --network network.toml").succeeds();
    }
}

/// Every key of `old` is in `new`, with a value of the same kind.
fn assert_keeps_keys(old: &Value, new: &Value, path: &str) {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => old.iter().for_each(|(key, old)| {
            let path = format!("{path}.{key}");
            assert_keeps_keys(old, new.get(key).unwrap_or_else(|| panic!("no {path}")), &path);
        }),
        (Value::Array(old), Value::Array(new)) => {
            assert_eq!(old.len(), new.len(), "{path}");
            old.iter().zip(new).for_each(|(old, new)| assert_keeps_keys(old, new, path));
        }
        (Value::Number(old), Value::Number(new)) => {
            assert_eq!(old.is_f64(), new.is_f64(), "{path}")
        }
        _ => assert_eq!(old, new, "{path}"),
    }
}

#[test]
fn costs_and_stats_keep_their_keys() {
    for sandbox in releases() {
        sandbox.run("tetradc quote.tet -o out").succeeds();
        sandbox.run("tetrad run batch.tet --input sides=[1,2,3,4,5] --stats new.json").succeeds();
        for (old, new) in [("fair/cost.json", "out/cost.json"), ("stats.json", "new.json")] {
            assert_keeps_keys(&sandbox.json(old), &sandbox.json(new), new);
        }
    }
}
