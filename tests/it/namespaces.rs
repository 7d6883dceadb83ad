//! Follows docs/deployment.md on six hosts, each a network namespace with its own address and
//! directory. All are inside one throwaway namespace, so nothing reaches the real network.

use std::collections::BTreeMap;
use std::fs;

use tetrad_bytecode::Program;

use crate::sandbox::{Sandbox, code_blocks};

const MANUAL: &str = include_str!("../../docs/deployment.md");
const HOSTS: [&str; 6] = ["p0", "p1", "p2", "p3", "owner", "alice"];

/// Joins the hosts by a bridge, and gives them names.
const WIRING: &str = r#"
export WORLD=$PWD PATH=$PWD/bin:$PATH
chmod +x bin/scp
mount -t tmpfs tmpfs /run
ip link add hub type bridge
ip link set hub up
number=0
for host in $HOSTS; do
    number=$((number + 1))
    mkdir $host
    ip netns add $host
    ip link add to-$host type veth peer name eth0 netns $host
    ip link set to-$host master hub up
    ip -n $host address add 192.0.2.$number/24 dev eth0
    ip -n $host link set eth0 up
    ip -n $host link set lo up
    echo "192.0.2.$number $host.example" >> hosts
done
mount --bind hosts /etc/hosts
"#;

/// Copies between the hosts' directories.
const SCP: &str = r#"#!/bin/sh
place() { echo "$1" | sed "s|^\(.*\)\.example:|$WORLD/\1/|"; }
cp "$(place "$1")" "$(place "$2")"
"#;

const START_CAPTURE: &str = "
tcpdump -i hub --immediate-mode -B 65536 -U -Z root -w - tcp > capture.pcap 2> capture.log &
capture=$!
until grep -q listening capture.log; do kill -0 $capture; sleep 0.05; done
";

/// Runs the parts of one block at the same time, each on its host.
fn step(sandbox: &Sandbox, number: usize, block: &str) -> String {
    let mut script = "jobs=\n".to_owned();
    for (place, commands) in block.split("# on ").skip(1).map(|it| it.split_once('\n').unwrap()) {
        let is_meant = |index, host| match place {
            "every host" => true,
            "each server" => index < 4,
            _ => host == place,
        };
        let hosts: Vec<_> = (0..).zip(HOSTS).filter(|&(i, host)| is_meant(i, host)).collect();
        assert!(!hosts.is_empty(), "there is no host `{place}`");
        for (index, host) in hosts {
            let file = format!("steps/{number}-{host}");
            sandbox.write(&file, commands);
            script += &format!(
                "(cd {host}; N={index} ip netns exec {host} sh -e ../{file} > ../{file}.out) &\n\
                 jobs=\"$jobs $!\"\n"
            );
        }
    }
    script + "for job in $jobs; do wait $job; done\n"
}

/// The bytes of each direction of each TCP connection, from Ethernet frames with IPv4.
fn streams(capture: &[u8]) -> Vec<Vec<u8>> {
    let word = |bytes: &[u8], at: usize| <[u8; 4]>::try_from(&bytes[at..at + 4]).unwrap();
    let mut streams = BTreeMap::<Vec<u8>, (u32, Vec<u8>)>::new();
    let mut rest = &capture[24..];
    while !rest.is_empty() {
        let frame;
        (frame, rest) = rest[16..].split_at(u32::from_ne_bytes(word(rest, 8)) as usize);
        let ip = &frame[14..];
        let tcp = &ip[4 * usize::from(ip[0] & 15)..];
        let (sequence, payload) =
            (u32::from_be_bytes(word(tcp, 4)), &tcp[4 * usize::from(tcp[12] >> 4)..]);
        if !payload.is_empty() {
            let ends = [&ip[12..20], &tcp[..4]].concat();
            let (first, stream) = streams.entry(ends).or_insert((sequence, Vec::new()));
            let offset = sequence.wrapping_sub(*first) as usize;
            stream.resize(stream.len().max(offset + payload.len()), 0);
            stream[offset..][..payload.len()].copy_from_slice(payload);
        }
    }
    streams.into_values().map(|(_, stream)| stream).collect()
}

/// A stream must be one TLS hello, the legacy change of cipher, and then only encrypted records.
fn assert_encrypted(mut stream: &[u8]) {
    let mut types = Vec::new();
    while let [kind, 3, _, high, low, ref rest @ ..] = *stream {
        types.push(kind);
        stream = &rest[usize::from(u16::from_be_bytes([high, low]))..];
    }
    types.dedup_by(|a, b| a == b && *a == 23);
    assert_eq!((types.as_slice(), stream), (&[22, 20, 23][..], &[][..]));
}

/// Who gives and learns what, by the manual.
fn shown_after_the_id() -> &'static str {
    code_blocks(MANUAL, "text")[0].split_once('\n').unwrap().1
}

#[test]
#[ignore = "needs root, iproute2 and tcpdump"]
fn the_manual_works_in_network_namespaces() {
    let sandbox = Sandbox::new();
    sandbox.write("bin/scp", SCP);
    let blocks = code_blocks(MANUAL, "sh").into_iter().enumerate();
    let mut steps: Vec<_> = blocks.map(|(number, block)| step(&sandbox, number, block)).collect();
    let (job, last) = (steps.pop().unwrap(), steps.len());
    let (hosts, set_up) = (HOSTS.join(" "), steps.concat());
    let script = format!(
        "HOSTS='{hosts}'{WIRING}{set_up}{START_CAPTURE}{job}sleep 0.5; kill $capture; wait"
    );
    let isolated = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child"];
    let said = sandbox.shell(&isolated, &script).succeeds().stderr;

    for host in HOSTS {
        let answer = if host == "alice" { code_blocks(MANUAL, "json")[0] } else { "" };
        assert_eq!(sandbox.read(&format!("steps/{last}-{host}.out")), answer, "at {host}");
        let keys = sandbox.list(host).into_iter().filter(|name| name.ends_with(".key"));
        assert_eq!(keys.collect::<Vec<_>>(), [format!("{host}.key")]);
    }
    assert!(!MANUAL.lines().any(|line| line.contains("scp") && line.contains(".tbc")));
    let id = sandbox.read("owner/approved.id");
    assert!(HOSTS.iter().all(|host| sandbox.read(&format!("{host}/approved.id")) == id));
    let shown = format!("note: program {}, fair mode\n{}", id.trim(), shown_after_the_id());
    assert_eq!(said.matches(&shown).count(), 2 * HOSTS.len(), "{said}");

    let streams = streams(&fs::read(sandbox.path("capture.pcap")).unwrap());
    assert_eq!(streams.len(), 2 * (6 + 2 * 4));
    // Every link carries these, and without TLS they would show. Shares look random either way.
    let program = Program::from_bytes(&fs::read(sandbox.path("p0/out/p0.tbc")).unwrap()).unwrap();
    for stream in streams {
        assert_encrypted(&stream);
        for known in [&program.id[..], b"wire protocol"] {
            assert!(!stream.windows(known.len()).any(|window| window == known));
        }
    }
}

#[test]
fn the_manuals_network_file_is_the_papers() {
    let sandbox = Sandbox::new();
    sandbox.write("wan.toml", code_blocks(MANUAL, "toml")[1]);
    let network = tetrad_vm::net::load_network(sandbox.path("wan.toml").to_str().unwrap());
    assert_eq!(network.unwrap(), tetrad_bytecode::Network::wan());
}
