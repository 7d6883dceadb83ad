//! Servers with a cluster file: what goes wrong in setting them up, and what they say.

use std::net::TcpListener;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use serde_json::json;
use tetrad_bytecode::Party;
use tetrad_vm::net::{Cluster, Identity, Mesh, Options, Venue, load_network};

use crate::sandbox::{Running, Sandbox};

const PRODUCT: &str = "input a: int from p1; input b: int from p2; output c = a * b to all;";
const INPUTS: [&str; 4] = ["", "--input a=6", "--input b=7", ""];

/// Below the ports that outgoing connections take, and distinct within this process.
pub fn free_address() -> String {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let port = || 20_000 + (std::process::id() * 64 + NEXT.fetch_add(1, Relaxed)) % 10_000;
    let mut addresses = std::iter::repeat_with(|| format!("127.0.0.1:{}", port()));
    addresses.find(|address| TcpListener::bind(address).is_ok()).unwrap()
}

fn cluster() -> (Sandbox, Cluster) {
    let sandbox = Sandbox::with_program(PRODUCT);
    sandbox.run("tetradc main.tet -o out").succeeds();
    let keygen = |role| format!("tetrad keygen p{role} --address {}", free_address());
    let entries = [0, 1, 2, 3].map(|role| sandbox.run(&keygen(role)).succeeds().stdout);
    sandbox.write("cluster.toml", format!("version = 1\n{}", entries.concat()));
    let cluster = Cluster::load(&sandbox.path("cluster.toml")).unwrap();
    (sandbox, cluster)
}

fn serve(sandbox: &Sandbox, role: usize, flags: &str) -> Running {
    let identity = format!("--cluster cluster.toml --key p{role}.key");
    sandbox.start(&format!("tetrad-vm --role {role} out {identity} {} {flags}", INPUTS[role]))
}

#[test]
fn keygen_refuses_what_would_lose_a_key_or_make_a_useless_entry() {
    let sandbox = Sandbox::new();
    sandbox.run("tetrad keygen p1").fails(2, &["--address"]);
    sandbox.run("tetrad keygen p4 --address h:1").fails(2, &["client"]);
    sandbox.run("tetrad keygen p1 --address h").fails(2, &["HOST:PORT"]);
    sandbox.run("tetrad keygen ../ann").fails(2, &["letters"]);
    assert_eq!(sandbox.list(""), ["tmp"]);
    assert!(sandbox.run("tetrad keygen ann").succeeds().stdout.contains("[clients.ann]"));
    let key = sandbox.read("ann.key");
    sandbox.run("tetrad keygen ann").fails(1, &["ann.key", "never overwritten"]);
    assert_eq!(sandbox.read("ann.key"), key);
}

#[test]
fn the_doctor_writes_one_network_file_and_the_same_ports_then_run_a_job() {
    let (sandbox, _) = cluster();
    let alone = sandbox.run("tetrad doctor --cluster cluster.toml").succeeds().stdout;
    assert_eq!(alone.matches("nothing listens now").count(), 4, "{alone}");
    let doctor =
        |role| format!("tetrad doctor --cluster cluster.toml --key p{role}.key -o n{role}");
    for doctor in [0, 1, 2, 3].map(|role| sandbox.start(&doctor(role))) {
        assert!(doctor.finish().succeeds().stdout.contains("p2-p3"));
    }
    let networks = ["n0", "n1", "n2", "n3"]
        .map(|name| load_network(sandbox.path(name).to_str().unwrap()).unwrap());
    assert!(networks.iter().all(|network| *network == networks[0]));
    for server in [2, 0, 3, 1].map(|role| serve(&sandbox, role, "--json")) {
        assert_eq!(server.finish().json(), json!({"c": 42}));
    }
}

#[test]
fn three_of_four_say_whom_they_wait_for_and_then_give_up() {
    let (sandbox, cluster) = cluster();
    let [p0, p1, p3] = [0, 1, 3].map(|role| serve(&sandbox, role, "--timeout 2.5"));
    for server in [p0, p1] {
        server.finish().fails(3, &["is waiting for p2", "p2 has not connected", "Start it"]);
    }
    let address = cluster.address(Party::P2).to_string();
    p3.finish().fails(3, &["p2 cannot be reached at", &address, "Start it"]);
}

#[test]
fn swapped_certificates_are_named_at_both_ends() {
    let (sandbox, cluster) = cluster();
    let pins: Vec<_> = cluster.pins().map(|(_, pin)| pin.to_string()).collect();
    let text = sandbox.read("cluster.toml").replace(&pins[1], "?").replace(&pins[2], &pins[1]);
    sandbox.write("swapped.toml", text.replace('?', &pins[2]));
    serve(&sandbox, 1, "--cluster swapped.toml").finish().fails(1, &["p1", "for p2", "swapped"]);
    sandbox.run("tetrad doctor --cluster swapped.toml --key p1.key").fails(1, &["p1", "swapped"]);

    let flags = |role| if role == 3 { "--timeout 2 --cluster swapped.toml" } else { "--timeout 2" };
    let [_p0, p1, p2, p3] = [0, 1, 2, 3].map(|role| serve(&sandbox, role, flags(role)));
    p3.finish().fails(1, &["p1, or", "pinned for p2", "p2, or", "same cluster file"]);
    for server in [p1, p2] {
        server.finish().fails(3, &["p3 refuses this party's certificate", "same cluster file"]);
    }
}

#[tokio::test]
async fn a_stranger_in_a_servers_name_does_not_change_the_exit_code() {
    let (sandbox, cluster) = cluster();
    let p0 = serve(&sandbox, 0, "--timeout 3");
    let stranger = Identity::generate("p1").unwrap();
    let (_, pin) = cluster.pins().nth(1).unwrap();
    let forged = sandbox.read("cluster.toml");
    let forged = forged.replace(&pin.to_string(), &stranger.fingerprint().to_string());
    let venue = Venue::cluster(forged.parse().unwrap(), stranger);
    Mesh::server(Party::P1, &[], venue, &Options::new(Duration::from_secs(3))).await.unwrap_err();
    p0.finish().fails(3, &["p1 has not connected", "proved nothing", "not pinned here"]);
}

#[test]
fn a_port_in_use_is_named() {
    let (sandbox, cluster) = cluster();
    let address = cluster.address(Party::P2).to_string();
    let _holder = TcpListener::bind(&address).unwrap();
    serve(&sandbox, 2, "").finish().fails(1, &["p2", &address, "in use", "another port"]);
}

#[tokio::test]
async fn another_version_is_named() {
    let (sandbox, cluster) = cluster();
    let servers = [0, 2, 3].map(|role| serve(&sandbox, role, ""));
    let mut options = Options::new(Duration::from_secs(60));
    options.version = "99.0.0";
    let venue = Venue::cluster(cluster, Identity::load(&sandbox.path("p1.key")).unwrap());
    Mesh::server(Party::P1, &[], venue, &options).await.unwrap_err();
    for server in servers {
        let ours = env!("CARGO_PKG_VERSION");
        server.finish().fails(1, &["p1 runs Tetrad 99.0.0", ours, "Install the same version"]);
    }
}

/// `TETRAD_SOAK` sets the number of runs.
#[test]
fn many_runs_at_once_all_end_and_leave_nothing() {
    const AT_ONCE: u32 = 4;
    let runs: u32 = std::env::var("TETRAD_SOAK").map_or(12, |runs| runs.parse().unwrap());
    let sandbox = Sandbox::with_program(&PRODUCT.replace("from p2", "from ann"));
    let run_some = |first| {
        for a in (first..runs).step_by(AT_ONCE as usize) {
            let line = format!("tetrad run main.tet --input a={a} --input b=7 --json");
            assert_eq!(sandbox.run(&line).json(), json!({"c": 7 * a}));
        }
    };
    std::thread::scope(|scope| {
        for first in 0..AT_ONCE {
            scope.spawn(move || run_some(first));
        }
    });
    assert_eq!(
        (sandbox.list(""), sandbox.list("tmp").len()),
        (vec!["main.tet".into(), "tmp".into()], 0)
    );
    // Every process of these runs has the sandbox as its working directory.
    let home = sandbox.path("").canonicalize().unwrap();
    let processes = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    let mut homes = processes.filter_map(|process| process.path().join("cwd").read_link().ok());
    assert!(!homes.any(|it| it == home));
}
