//! Who gets in, and what those who cannot are told.

use std::net::TcpListener;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::super::connect::MOST_CALLERS;
use super::*;

/// For waits that are meant to run out.
const SHORT: Duration = Duration::from_millis(1500);

/// Four hosts and the client alice, on ports that were free a moment ago.
struct Hosts {
    identities: [Identity; 5],
    addresses: [String; 4],
}

impl Hosts {
    fn on(host: &str) -> Hosts {
        // Below the ports that outgoing connections take, and distinct within this process.
        static NEXT: AtomicU32 = AtomicU32::new(0);
        let port = || 10_000 + (std::process::id() * 64 + NEXT.fetch_add(1, Relaxed)) % 10_000;
        let mut addresses = std::iter::repeat_with(|| format!("{host}:{}", port()));
        let names = ["p0", "p1", "p2", "p3", "alice"];
        Hosts {
            identities: names.map(|name| Identity::generate(name).unwrap()),
            addresses: [(); 4]
                .map(|()| addresses.find(|it| TcpListener::bind(it).is_ok()).unwrap()),
        }
    }

    fn file(&self) -> String {
        let pin = |i: usize| format!("certificate = \"{}\"\n", self.identities[i].fingerprint());
        let entry = |i: usize| format!("[p{i}]\naddress = \"{}\"\n{}", self.addresses[i], pin(i));
        format!("version = 1\n{}[clients.alice]\n{}", (0..4).map(entry).collect::<String>(), pin(4))
    }

    fn venue(&self, index: usize) -> Venue {
        Venue::cluster(self.file().parse().unwrap(), self.identities[index].clone())
    }
}

#[track_caller]
fn assert_says(outcome: &Result<Mesh, SetupError>, words: &[&str]) {
    let message = outcome.as_ref().unwrap_err().to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

#[tokio::test]
async fn host_names_and_ipv6_work() {
    let hosts = ["localhost", "[::1]"].into_iter();
    for host in hosts.filter(|host| TcpListener::bind(format!("{host}:0")).is_ok()) {
        let hosts = Hosts::on(host);
        let meshes = start(&[], |party| (hosts.venue(party.index()), Options::new(LONG))).await;
        talk(&meshes.map(Result::unwrap)).await;
    }
}

#[tokio::test]
async fn an_absent_server_is_named_by_the_other_three() {
    let hosts = Hosts::on("127.0.0.1");
    let options = Options::new(SHORT);
    let one = |party: Party| Mesh::server(party, &[], hosts.venue(party.index()), &options);
    let (p0, p2, p3) = tokio::join!(one(P0), one(P2), one(P3));
    assert_says(&p0, &["p1 has not connected", "Start it"]);
    assert_says(&p2, &["p1 cannot be reached at", &hosts.addresses[1], "Start it"]);
    assert!(p3.unwrap_err().is_absence());
}

#[tokio::test]
async fn a_wrong_key_or_a_taken_port_is_refused_at_once() {
    let hosts = Hosts::on("127.0.0.1");
    let options = Options::new(LONG);
    let wrong_key = Mesh::server(P1, &[], hosts.venue(2), &options).await;
    assert_says(&wrong_key, &["p1 was given the key", "pins for p2", "swapped"]);
    let new_key = Venue::cluster(hosts.file().parse().unwrap(), Identity::generate("p1").unwrap());
    assert_says(&Mesh::server(P1, &[], new_key, &options).await, &["not in the cluster file"]);
    let no_client = Mesh::server(P1, &["bob".to_owned()], hosts.venue(1), &options).await;
    assert_says(&no_client, &["[clients.bob]"]);
    let _holder = TcpListener::bind(&hosts.addresses[1]).unwrap();
    let taken = Mesh::server(P1, &[], hosts.venue(1), &options).await;
    assert_says(&taken, &["p1 cannot listen on", &hosts.addresses[1], "in use", "another port"]);
}

#[tokio::test]
async fn an_unpinned_certificate_gets_in_at_neither_end() {
    let (hosts, mut forged) = (Hosts::on("127.0.0.1"), Hosts::on("127.0.0.1"));
    forged.addresses = hosts.addresses.clone();
    for index in [0, 2, 3] {
        forged.identities[index] = hosts.identities[index].clone();
    }
    let view = |party| if party == P1 { &forged } else { &hosts };
    let [p0, p1, p2, _] =
        start(&[], |party| (view(party).venue(party.index()), Options::new(SHORT))).await;
    assert_says(&p0, &["p1, or someone in its name", "not pinned here", "same cluster file"]);
    assert_says(&p2, &["p1, or someone in its name", "not pinned here"]);
    assert_says(&p1, &["p0 refuses this party's", "p2 refuses this party's"]);
    // A stranger could have made the call that p0 turned away, but not the answer that p2 got.
    assert!(p0.unwrap_err().is_absence() && !p2.unwrap_err().is_absence());
}

#[tokio::test]
async fn a_pinned_certificate_is_useless_without_its_key() {
    let hosts = Hosts::on("127.0.0.1");
    let mut thief = hosts.identities[1].clone();
    std::sync::Arc::make_mut(&mut thief.key).key = hosts.identities[4].key.key.clone();
    let venue = |party: Party| match party {
        P1 => Venue::cluster(hosts.file().parse().unwrap(), thief.clone()),
        _ => hosts.venue(party.index()),
    };
    let [p0, _, p2, _] = start(&[], |party| (venue(party), Options::new(SHORT))).await;
    assert_says(&p0, &["p1 has not connected"]);
    assert_says(&p2, &["p1 should be at", "BadSignature"]);
}

#[tokio::test]
async fn one_party_cannot_pass_for_another() {
    let hosts = Hosts::on("127.0.0.1");
    let mut swapped =
        Hosts { identities: hosts.identities.clone(), addresses: hosts.addresses.clone() };
    swapped.identities.swap(2, 3);
    let view = |party| if party == P0 { &swapped } else { &hosts };
    let [p0, _, p2, _] =
        start(&[], |party| (view(party).venue(party.index()), Options::new(SHORT))).await;
    assert_says(&p0, &["p2, or someone", "pinned for p3", "p3, or someone", "pinned for p2"]);
    assert_says(&p2, &["p0 refuses this party's certificate"]);
}

#[tokio::test]
async fn all_four_learn_of_a_version_mismatch_without_waiting() {
    let (_directory, venue) = meeting();
    let outcomes = start(&[], |party| {
        let mut options = Options::new(10 * LONG);
        options.version = if party == P2 { "9.9.9" } else { "1.0.0" };
        (venue.clone(), options)
    });
    let [p0, p1, p2, p3] = tokio::time::timeout(LONG, outcomes).await.unwrap();
    for outcome in [p0, p1, p3] {
        assert_says(&outcome, &["p2 runs Tetrad 9.9.9", "1.0.0", "same version"]);
    }
    assert_says(&p2, &["p0 runs Tetrad 1.0.0", "p3 runs Tetrad 1.0.0"]);
}

#[tokio::test]
async fn strangers_doctors_and_a_restart_do_not_disturb_the_start() {
    let hosts = Hosts::on("127.0.0.1");
    let options = Options::new(LONG);
    let one = |party: Party| Mesh::server(party, &[], hosts.venue(party.index()), &options);
    let latecomers = async {
        while TcpStream::connect(&hosts.addresses[0]).await.is_err() {}
        let mut idle = Vec::new();
        for count in 0..MOST_CALLERS + 20 {
            let mut stranger = TcpStream::connect(&hosts.addresses[0]).await.unwrap();
            let words: [&[u8]; 3] = [b"", b"\x16\x03\x01\x20\x00half", b"GET / HTTP/1.1\r\n\r\n"];
            stranger.write_all(words[if count < 5 { 2 } else { count % 2 }]).await.unwrap();
            idle.push(stranger);
        }
        let mut brief = Options::new(SHORT);
        let gives_up = Mesh::server(P2, &[], hosts.venue(2), &brief).await;
        assert!(!gives_up.unwrap_err().to_string().contains("p0"), "p2 did not reach p0");
        brief.purpose = Purpose::Doctor;
        assert_says(&Mesh::server(P1, &[], hosts.venue(1), &brief).await, &["p0 and", "doctor"]);
        (tokio::join!(one(P3), one(P2), one(P1)), idle)
    };
    let (p0, ((p3, p2, p1), _idle)) = tokio::join!(one(P0), latecomers);
    talk(&[p0, p1, p2, p3].map(Result::unwrap)).await;
}

#[tokio::test]
async fn a_client_comes_late_needs_three_servers_and_leaves_early() {
    let (_directory, venue) = meeting();
    let clients = ["bob".to_owned(), "alice".to_owned()];
    let options = Options::new(SHORT);
    let [p0, p1, p2, p3] = four(&venue, &clients, &options).await;
    let (bob, alice) = (Peer::Client(0), Peer::Client(1));
    p1.send(alice, Channel::Shares, vec![1]);
    drop(p0);
    assert_says(&Mesh::client("eve", venue.clone(), &options).await, &["does not name this"]);

    let client = Mesh::client("alice", venue.clone(), &Options::new(10 * LONG)).await.unwrap();
    assert_eq!(client.receive(server(P1), Channel::Shares).await, Ok(vec![1]));
    client.send(server(P3), Channel::Shares, vec![2]);
    client.send(server(P0), Channel::Shares, vec![2]);
    let closed = tokio::time::timeout(LONG, client.close());
    let (closed, received) = tokio::join!(closed, p3.receive(alice, Channel::Shares));
    assert_eq!((closed, received), (Ok(()), Ok(vec![2])));
    assert_eq!(p3.receive(alice, Channel::Shares).await, Err(Lost::Closed));
    assert_eq!(p2.receive(bob, Channel::Shares).await, Err(Lost::Absent));
}

#[tokio::test]
async fn a_meeting_directory_is_private_survives_stale_entries_and_admits_one_of_each() {
    use std::os::unix::fs::PermissionsExt;
    let (directory, venue) = meeting();
    let (path, options) = (directory.path().join("meet"), Options::new(LONG));
    let first = four(&venue, &[], &options).await;
    assert_says(&Mesh::server(P2, &[], venue.clone(), &options).await, &["another p2"]);
    let files = path.read_dir().unwrap().map(|file| file.unwrap().path());
    let left: Vec<_> = files.map(|file| (std::fs::read(&file).unwrap(), file)).collect();
    drop(first);

    std::fs::create_dir(&path).unwrap();
    left.iter().for_each(|(bytes, file)| std::fs::write(file, bytes).unwrap());
    let set_mode = |mode| std::fs::set_permissions(&path, PermissionsExt::from_mode(mode)).unwrap();
    set_mode(0o750);
    assert_says(&Mesh::server(P2, &[], venue.clone(), &options).await, &["other users"]);
    set_mode(0o700);
    assert!(venue.locate(P0).is_none());
    talk(&four(&venue, &[], &options).await).await;
    assert!(!path.exists());
}
