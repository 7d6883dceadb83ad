//! Stocked preprocessing and stored secrets, through crashes, damage and mix-ups.

use std::cell::Cell;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::json;
use tetrad_bytecode::{Party, Program};
use tetrad_vm::store::{Stage, Store};
use tetrad_vm::transport::{Channel, Peer};

use crate::harness::adversary::{Act, Place, deviation};
use crate::harness::tap::Tap;
use crate::harness::{self, Job, Run};
use crate::sandbox::{Finished, Sandbox, assert_same_bytes, code_blocks};

/// Its tape has loops, bits and garbled tables.
const QUERY: &str = "input a: int[3] from p1; input b: int from ann;
let mut x = a;
for i in 0..2 { x = x * b + i; }
output y = sum((bool { x > 0 } & garbled { x < 100 }) as int * x) to ann;";
const ASK: &str = "--phase online --input a=[2,-3,50] --input b=4 --json";

const SAVE: &str = "input a: fix[2] from p1; input f: bit[3] from p2;
output w = a * 2 to store; output flags = !f to store;";
const UPDATE: &str = "input w: fix[2] from store; input flags: bit[3] from store;
output w = w + 1 to store; output flags = !flags to store;";
const SHOW: &str = "input w: fix[2] from store; input flags: bit[3] from store;
output square = w * w to p3; output count = sum(flags as int) to p0;";

fn run(sandbox: &Sandbox, program: &str, flags: &str) -> Finished {
    sandbox.run(&format!("tetrad run {program}.tet --store store {flags}"))
}

fn stocked(count: usize) -> Sandbox {
    let sandbox = Sandbox::with_program(QUERY);
    run(&sandbox, "main", &format!("--phase pre --count {count}")).succeeds();
    sandbox
}

#[track_caller]
fn assert_answers(sandbox: &Sandbox, flags: &str) {
    assert_eq!(run(sandbox, "main", &format!("{ASK} {flags}")).json(), json!({"y": 33}));
}

/// Everything under a path, sorted.
fn tree(path: &Path) -> Vec<PathBuf> {
    let children = fs::read_dir(path).into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut all: Vec<_> = children.flat_map(|child| [tree(&child), vec![child]].concat()).collect();
    all.sort();
    all
}

fn files(sandbox: &Sandbox, role: usize, extension: &str) -> Vec<PathBuf> {
    let all = tree(&sandbox.path(&format!("store/p{role}")));
    all.into_iter().filter(|path| path.extension().is_some_and(|it| it == extension)).collect()
}

fn copy(from: PathBuf, to: PathBuf) {
    assert!(Command::new("cp").arg("-pR").arg(from.join(".")).arg(to).status().unwrap().success());
}

fn damage(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    bytes[20] ^= 1;
    fs::write(path, bytes).unwrap();
}

#[test]
fn each_stocked_run_answers_once_at_the_predicted_cost() {
    for flags in ["", "--security robust --garble 1"] {
        let sandbox = Sandbox::with_program(QUERY);
        run(&sandbox, "main", &format!("{ASK} {flags}")).fails(1, &["no preprocessing"]);
        run(&sandbox, "main", &format!("--phase pre --count 2 --stats pre.json {flags}"))
            .succeeds();
        for path in tree(&sandbox.path("store")) {
            assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o077, 0, "{path:?}");
        }
        assert_answers(&sandbox, flags);
        assert_answers(&sandbox, &format!("--stats online.json {flags}"));
        run(&sandbox, "main", &format!("{ASK} {flags}")).fails(1, &["spent", "--phase pre"]);
        assert!((0..4).all(|role| files(&sandbox, role, "pre").is_empty()));

        sandbox.run(&format!("tetradc main.tet -o out {flags}")).succeeds();
        let bytes = |file, phase| sandbox.json(file)[phase]["bytes"].as_u64().unwrap();
        assert_eq!(bytes("pre.json", "pre"), 2 * bytes("out/cost.json", "pre"));
        assert_eq!(bytes("online.json", "online"), bytes("out/cost.json", "online"));
        assert_eq!((bytes("pre.json", "online"), bytes("online.json", "pre")), (0, 0));
    }
}

#[test]
fn a_spent_item_stays_spent_when_it_is_copied_back() {
    let sandbox = stocked(1);
    copy(sandbox.path("store"), sandbox.path("backup"));
    assert_answers(&sandbox, "");
    copy(sandbox.path("backup"), sandbox.path("store"));
    run(&sandbox, "main", ASK).fails(1, &["p0, p1, p2 and p3 have already spent"]);
    // One server that remembers is enough.
    for role in ["p0", "p1", "p3"] {
        fs::remove_dir_all(sandbox.path("store").join(role)).unwrap();
    }
    copy(sandbox.path("backup"), sandbox.path("store"));
    run(&sandbox, "main", ASK).fails(1, &["p2 has already spent"]);
}

#[test]
fn damaged_foreign_and_mixed_items_are_refused_by_name() {
    let sandbox = stocked(3);
    run(&sandbox, "main", &format!("{ASK} --security robust")).fails(1, &["another program"]);
    damage(&files(&sandbox, 2, "pre")[0]);
    run(&sandbox, "main", ASK).fails(1, &["p2 has preprocessing, of run", "is damaged"]);
    assert_answers(&sandbox, "");
    fs::copy(&files(&sandbox, 0, "pre")[0], &files(&sandbox, 1, "pre")[0]).unwrap();
    run(&sandbox, "main", ASK).fails(1, &["p1 has", "another server"]);

    let (sandbox, other) = (stocked(1), stocked(1));
    let own = files(&sandbox, 3, "pre").remove(0);
    fs::remove_file(&own).unwrap();
    copy(other.path("store/p3"), sandbox.path("store/p3"));
    run(&sandbox, "main", ASK).fails(1, &["mixed from different runs", "p3 that of run"]);
    fs::rename(&files(&sandbox, 3, "pre")[0], &own).unwrap();
    run(&sandbox, "main", ASK).fails(1, &["p3 has", "not what its name says"]);
    run(&other, "main", "--phase pre --security robust").succeeds();
    let items = files(&other, 3, "pre").into_iter();
    let mut foreign = items
        .filter(|path| path.parent().unwrap().file_name() != own.parent().unwrap().file_name());
    fs::copy(foreign.next_back().unwrap(), &own).unwrap();
    run(&sandbox, "main", ASK).fails(1, &["p3 has", "made for another program"]);
}

#[test]
fn the_four_agree_on_an_item_after_crashes() {
    let sandbox = stocked(4);
    // P1 died before it stocked the first. P3 died having recorded the second as spent.
    fs::remove_file(&files(&sandbox, 1, "pre")[0]).unwrap();
    fs::remove_file(&files(&sandbox, 3, "pre")[1]).unwrap();
    let directory = files(&sandbox, 0, "pre")[0].parent().unwrap().to_owned();
    fs::write(directory.join("draft"), "half an item").unwrap();
    fs::write(directory.join("spent"), "tetrad spent v1\ntorn").unwrap();
    assert_answers(&sandbox, "");
    assert!((0..4).all(|role| files(&sandbox, role, "pre").len() == 1));
    assert_answers(&sandbox, "");
    assert_eq!((tree(&directory).len(), files(&sandbox, 0, "aside").len()), (3, 2));
}

#[test]
fn one_server_cannot_make_the_others_delete_their_items() {
    let sandbox = stocked(4);
    let hidden = |role| -> Vec<_> { files(&sandbox, role, "pre").into_iter().take(3).collect() };
    let (by_p1, by_p2) = (hidden(1), hidden(2));
    by_p1.iter().for_each(|path| fs::rename(path, path.with_extension("hidden")).unwrap());
    // This one is lost for good at two servers, of whom one is honest.
    fs::remove_file(&by_p2[0]).unwrap();
    let said = run(&sandbox, "main", ASK).succeeds().stderr;
    assert!(said.contains("p1 says that it lacks 2 items") && said.contains("deleted 1 item"));
    assert_eq!(files(&sandbox, 0, "aside").len(), 2);

    by_p1.iter().for_each(|path| fs::rename(path.with_extension("hidden"), path).unwrap());
    assert_answers(&sandbox, "");
    assert_answers(&sandbox, "");
    run(&sandbox, "main", ASK).fails(1, &["spent"]);
}

#[test]
fn a_full_disk_stocks_nothing_and_spends_nothing() {
    let sandbox = stocked(1);
    let without_room = |flags: &str| {
        // Files may grow to one block, which is enough for the parties to meet.
        let limit = "ulimit -f 1; set -f";
        sandbox.shell(&[], &format!("{limit}; tetrad run main.tet --store store {flags}"))
    };
    without_room("--phase pre").fails(1, &["too large"]);
    assert!((0..4).all(|role| files(&sandbox, role, "pre").len() == 1));

    for role in 0..4 {
        let record = files(&sandbox, role, "pre")[0].with_file_name("spent");
        fs::write(record, [&b"tetrad spent v1\n"[..], &[0; 2048]].concat()).unwrap();
    }
    without_room(ASK).fails(1, &["spent in the store", "too large"]);
    assert_answers(&sandbox, "");
}

fn saved() -> Sandbox {
    let sandbox = Sandbox::new();
    for (name, source) in [("save.tet", SAVE), ("update.tet", UPDATE), ("show.tet", SHOW)] {
        sandbox.write(name, source);
    }
    run(&sandbox, "show", "").fails(1, &["no secret `flags`"]);
    run(&sandbox, "save", "--input a=[1.5,-2] --input f=[1,0,0]").succeeds();
    sandbox
}

/// Returns the warnings.
#[track_caller]
fn assert_shows(sandbox: &Sandbox, updates: i32, flags: &str) -> String {
    let shown = run(sandbox, "show", &format!("--json -q {flags}"));
    let warnings = shown.stderr.clone();
    let square = [3, -4].map(|w| f64::from((w + updates) * (w + updates)));
    assert_eq!(shown.json(), json!({"square": square, "count": 2 - updates % 2}));
    warnings
}

#[test]
fn secrets_outlive_runs_in_every_mode_and_keep_two_generations() {
    let sandbox = saved();
    for (updates, flags) in (1..).zip(["", "--on-demand", "--security robust"]) {
        run(&sandbox, "update", flags).succeeds();
        assert_shows(&sandbox, updates, &format!("--stats s.json {flags}"));
        sandbox
            .run(&format!("tetradc show.tet -o out {}", flags.replace("--on-demand", "")))
            .succeeds();
        assert_same_bytes(&sandbox.json("s.json"), &sandbox.json("out/cost.json"));
    }
    assert_eq!(sandbox.list("store/p1/secrets").len(), 2);
    run(&sandbox, "show", "--frac-bits 16").fails(1, &["`w`", "13 fractional", "16 fractional"]);
    sandbox.write("other.tet", SHOW.replace("bit[3]", "bit[4]"));
    run(&sandbox, "other", "").fails(1, &["`flags` is stored as bit[3]", "bit[4]"]);
}

fn forget_newest(sandbox: &Sandbox, role: usize) {
    let folder = format!("store/p{role}/secrets");
    fs::remove_dir_all(sandbox.path(&folder).join(sandbox.list(&folder).pop().unwrap())).unwrap();
}

#[test]
fn a_generation_that_only_two_show_is_the_operators_choice() {
    for chosen in [1, 2] {
        let sandbox = saved();
        run(&sandbox, "update", "").succeeds();
        // P3 missed it, and P1 hides it.
        [1, 3].into_iter().for_each(|role| forget_newest(&sandbox, role));
        run(&sandbox, "show", "").fails(1, &["p0 and p2 hold a later one", "--generation w=2"]);
        let choice = format!("--generation w={chosen} --generation flags={chosen}");
        assert_shows(&sandbox, chosen - 1, &choice);
        assert!(!assert_shows(&sandbox, chosen - 1, "").contains("generation"));
        run(&sandbox, "show", &choice).fails(1, &["leave out --generation"]);
    }
}

const KEEP: &str =
    "input a: int[300] from ann; output kept = a to store; output total = sum(a) to all;";

/// Runs four servers and their client. Those in `full` cannot write a file of over one block.
fn keep_with_full_disks(sandbox: &Sandbox, full: &[usize], value: i64) -> [Finished; 5] {
    sandbox.write("a.json", json!(vec![value; 300]).to_string());
    std::thread::scope(|scope| {
        let parties = [0, 1, 2, 3, 4].map(|role| {
            let limit = if full.contains(&role) { "ulimit -f 1;" } else { "" };
            let script = match role {
                4 => "tetrad client out --input a=a.json".to_owned(),
                _ => format!("{limit} tetrad-vm --role {role} out --store store"),
            };
            scope.spawn(move || sandbox.shell(&[], &script))
        });
        parties.map(|party| party.join().unwrap())
    })
}

#[test]
fn a_failed_write_loses_no_output_and_no_secret_and_the_dealer_is_told() {
    let sandbox = Sandbox::with_program(KEEP);
    sandbox.write("show.tet", "input kept: int[300] from store; output first = kept[0] to p0;");
    sandbox.run("tetradc main.tet -o out").succeeds();
    let cases: [(&[usize], _); 4] = [(&[], 1), (&[2], 2), (&[0, 1, 2, 3], 2), (&[1, 2, 3], 2)];
    for (value, (full, in_force)) in (1..).zip(cases) {
        let [servers @ .., dealer] = keep_with_full_disks(&sandbox, full, value);
        for (role, server) in servers.iter().enumerate() {
            assert_eq!(server.stdout, format!("total = {}\n", 300 * value), "{}", server.stderr);
            assert_eq!(server.code, Some(i32::from(full.len() > 1 || full.contains(&role))));
        }
        match full.len() {
            0 | 1 => dealer.succeeds(),
            _ => dealer.fails(1, &["not stored"]),
        };
        assert_eq!(run(&sandbox, "show", "--json").json(), json!({"first": in_force}));
    }
}

#[test]
fn an_absent_dealer_does_not_overwrite_a_secret() {
    let sandbox = Sandbox::with_program("input a: int from ann; output kept = a to store;");
    sandbox.write("show.tet", "input kept: int from store; output value = kept + 1 to p0;");
    run(&sandbox, "main", "--input a=41").succeeds();
    sandbox.run("tetradc main.tet -o out --security robust").succeeds();
    for _ in 0..2 {
        let start =
            |role| sandbox.start(&format!("tetrad-vm --role {role} out --store store --timeout 2"));
        for server in [0, 1, 2, 3].map(start) {
            server.finish().fails(3, &["client `ann`", "nothing was stored"]);
        }
    }
    assert_eq!(run(&sandbox, "show", "--json").json(), json!({"value": 42}));
}

#[test]
fn a_generation_counts_once_three_servers_have_written_it() {
    let sandbox = saved();
    let forget_newest = |role| forget_newest(&sandbox, role);
    run(&sandbox, "update", "").succeeds();
    [0, 1, 2].into_iter().for_each(forget_newest);
    assert!(assert_shows(&sandbox, 0, "").contains("using generation 1 of `w`"));
    run(&sandbox, "update", "").succeeds();
    for role in 0..4 {
        forget_newest(role);
        assert!(assert_shows(&sandbox, 1, "").contains(&format!("p{role} lacks generation 2")));
    }
    damage(files(&sandbox, 1, "share").last().unwrap());
    assert!(assert_shows(&sandbox, 1, "").contains("a share of `w`, is damaged"));
    assert_eq!(assert_shows(&sandbox, 1, ""), "");
    fs::remove_dir_all(sandbox.path("store/p0")).unwrap();
    fs::remove_dir_all(sandbox.path("store/p3")).unwrap();
    run(&sandbox, "show", "").fails(1, &["only p1 and p2 hold any"]);
}

#[test]
fn preprocessing_is_tied_to_the_generation_that_it_read() {
    let sandbox = saved();
    run(&sandbox, "show", "--phase pre --count 2").succeeds();
    assert_shows(&sandbox, 0, "--phase online");
    run(&sandbox, "update", "--phase pre").succeeds();
    run(&sandbox, "update", "--phase online").succeeds();
    run(&sandbox, "show", "--phase online").fails(1, &["another generation"]);
    run(&sandbox, "show", "--phase pre").succeeds();
    assert_shows(&sandbox, 1, "--phase online");
    assert!(files(&sandbox, 0, "pre").is_empty());
}

fn compiled(sandbox: &Sandbox, name: &str) -> [Program; 4] {
    sandbox.run(&format!("tetradc {name}.tet -o out")).succeeds();
    let read = |party| fs::read(sandbox.path(&format!("out/{party}.tbc"))).unwrap();
    Party::ALL.map(|party| Program::from_bytes(&read(party)).unwrap())
}

#[test]
fn two_runs_cannot_change_a_store_at_once() {
    let sandbox = saved();
    let open =
        |name, stage| Store::open(&sandbox.path("store"), &compiled(&sandbox, name)[2], stage);
    let _held = [open("update", Stage::Whole).unwrap(), open("show", Stage::Online).unwrap()];
    run(&sandbox, "update", "").fails(1, &["another run is using", "p2"]);
    run(&sandbox, "show", "--phase pre").fails(1, &["another run is using", "p2"]);
    assert_shows(&sandbox, 0, "");
}

fn run_tapped(
    sandbox: &Sandbox,
    name: &str,
    stage: Stage,
    tap: impl Fn(Party, Channel, &mut [u8]),
) -> Run {
    let (programs, inputs) = (compiled(sandbox, name), harness::named([]));
    let directory = sandbox.path("store");
    let job = Job { store: Some((&directory, stage)), ..Job::new(&programs, &inputs) };
    job.run_each(async |peer, network| {
        let Peer::Server(party) = peer else { unreachable!("these programs have no clients") };
        let tapped =
            Tap(network.socket(peer), |channel, frame: &mut [u8]| tap(party, channel, frame));
        job.play(peer, &tapped).await
    })
}

#[test]
fn an_item_is_gone_before_the_first_online_byte_and_an_abort_keeps_the_secrets() {
    let sandbox = saved();
    sandbox.write("square.tet", "input w: fix[2] from store; output w = w * w to store;");
    run(&sandbox, "square", "--phase pre").succeeds();
    let frames = Cell::new(0);
    let cheated = run_tapped(&sandbox, "square", Stage::Online, |party, channel, frame| {
        if channel != Channel::Control {
            assert!(files(&sandbox, party.index(), "pre").is_empty());
            frames.set(frames.get() + 1);
            frame[0] ^= u8::from(party == Party::P1);
        }
    });
    assert!(frames.get() > 0 && cheated.error(Party::P3).is_abort());
    run(&sandbox, "square", "--phase online").fails(1, &["spent"]);
    assert_eq!(assert_shows(&sandbox, 0, ""), "");
}

#[test]
fn preprocessing_with_a_cheater_is_not_stocked() {
    let sandbox = saved();
    let stage = Stage::Pre(2.try_into().unwrap());
    let cheated = run_tapped(&sandbox, "show", stage, |_, channel, frame| {
        frame[0] ^= u8::from(channel == Channel::Pre);
    });
    assert!(Party::ALL.iter().all(|&party| cheated.error(party).is_abort()));
    assert!(tree(&sandbox.path("store/p1/pre")).iter().all(|path| path.is_dir()));
}

#[test]
fn a_false_share_cannot_be_planted_in_a_server_that_is_restored() {
    let sandbox = saved();
    fs::remove_dir_all(sandbox.path("store/p2")).unwrap();
    for liar in Party::P2.others() {
        let cheated = run_tapped(&sandbox, "show", Stage::Whole, |party, channel, frame| {
            frame[0] ^= u8::from((party, channel) == (liar, Channel::Shares));
        });
        assert!(cheated.error(Party::P2).to_string().contains("different shares of the stored"));
        assert!(files(&sandbox, 2, "share").is_empty());
    }
    assert_shows(&sandbox, 0, "");
}

/// Going forward, `l3` has only P0 as a holder. Two values of it would fail an online check later,
/// and that names P0 in a robust run.
#[test]
fn a_lone_holder_cannot_restore_two_servers_differently() {
    let sandbox = saved();
    run(&sandbox, "update", "").succeeds();
    [1, 2].into_iter().for_each(|role| forget_newest(&sandbox, role));
    let (programs, inputs) = (compiled(&sandbox, "show"), harness::named([]));
    let (directory, choices) = (sandbox.path("store"), &[("w", 2), ("flags", 2)]);
    let store = Some((directory.as_path(), Stage::Whole));
    let job = Job { store, choices, ..Job::new(&programs, &inputs) };
    // P1 is sent `l1` and then `l3` of `flags`, in a byte each.
    let place = Place::Stream { channel: Channel::Shares, byte: 1 };
    let cheated = job.attack(Party::P0, &[deviation(Party::P1, place, Act::Xor(1))]).run;
    assert!(cheated.error(Party::P2).to_string().contains("different shares of the stored"));
    assert!([1, 2].iter().all(|role| sandbox.list(&format!("store/p{role}/secrets")).len() == 1));
}

#[test]
fn the_manual_runs_as_written() {
    let sandbox = Sandbox::new();
    let script = code_blocks(include_str!("../../docs/store.md"), "sh").concat();
    let output = sandbox.shell(&[], &script).succeeds();
    assert_eq!(output.stdout.matches("y = 5").count(), 2, "{output:?}");
}
