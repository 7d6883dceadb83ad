//! The library's public interface, used as a Rust program would use it.

use std::num::NonZeroU32;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use tetrad::{
    Cluster, CompileOptions, Compiled, Error, Finding, Identity, InputFault, Inputs, Network,
    OptionFault, Outcome, Party, Phase, Program, Progress, RunOptions, Security, Source, Stage,
    Tensor, Unstored, Venue,
};

use crate::deployment::free_address;

const MIXED: &str = "
    input m: int[2, 3] in -100..=100 from p1;
    input v: fix[3] from p2;
    input flags: bit[70] from ann;
    output squares = m * m to p0;
    output scaled = (m as fix) @ v to ann;
    output flipped = !flags to p3, bob;";
const PRODUCT: &str = "input a: int from p1; input b: int from ann; output c = a * b to p0, ann;";

fn compile(text: &str, security: Security) -> Compiled {
    let mut options = CompileOptions::default();
    options.security = security;
    Source::new(text).check().unwrap().compile(&options).unwrap()
}

fn options(change: impl FnOnce(&mut RunOptions)) -> RunOptions {
    let mut options = RunOptions::default();
    change(&mut options);
    options
}

fn flags() -> Vec<bool> {
    (0..70).map(|at| at % 3 == 0).collect()
}

fn mixed_inputs() -> Inputs {
    let m = Tensor::from([1, -2, 3, 4, 5, -77]).reshape(&[2, 3]).unwrap();
    Inputs::new().with("m", m).with("v", [0.5, -1.25, 2.0]).with("flags", flags())
}

fn product_inputs() -> Inputs {
    Inputs::new().with("a", 6).with("b", -7)
}

#[track_caller]
fn assert_mixed(outputs: &tetrad::Outputs) {
    assert_eq!(outputs.keys().collect::<Vec<_>>(), ["flipped", "scaled", "squares"]);
    assert_eq!(outputs["squares"].shape(), [2, 3]);
    assert_eq!(outputs["squares"].as_i64().unwrap(), [1, 4, 9, 16, 25, 5929]);
    for (got, wanted) in outputs["scaled"].to_f64().into_iter().zip([9.0, -158.25]) {
        assert!((got - wanted).abs() < 0.001, "{got} is not {wanted}");
    }
    assert_eq!(outputs["scaled"].as_i64(), None);
    let flipped = flags().into_iter().map(|flag| !flag).collect();
    assert_eq!(outputs["flipped"].to_bool(), Some(flipped));
}

/// Each server on a thread, with `a = 6` from `p1`.
fn serve(
    compiled: &Compiled,
    venue: impl Fn(Party) -> Venue + Sync,
    options: impl Fn(Party) -> RunOptions + Sync,
) -> [Result<Outcome, Error>; 4] {
    let files = compiled.to_files();
    let serve = |role: Party| {
        let program = Program::from_bytes(&files[role.index()]).unwrap();
        assert_eq!((program.server(), program.id()), (role, Some(compiled.id())));
        let inputs = (role == Party::P1).then_some(("a", 6)).into_iter().collect();
        program.run_server(venue(role), inputs, &options(role))
    };
    thread::scope(|scope| {
        Party::ALL.map(|role| scope.spawn(move || serve(role))).map(|it| it.join().unwrap())
    })
}

#[test]
fn clear_and_local_runs_give_the_values_and_the_predicted_bytes() {
    let clear = Source::new(MIXED).check().unwrap().run_clear(mixed_inputs()).unwrap();
    assert_mixed(&clear.outputs);
    assert_eq!(clear.outputs["scaled"].as_fixed(), Some((&[73_728, -1_296_384][..], 13)));
    for security in [Security::Fair, Security::Robust] {
        let compiled = compile(MIXED, security);
        let outcome = compiled.run_local(mixed_inputs(), &RunOptions::default()).unwrap();
        assert_mixed(&outcome.outputs);
        assert_eq!((outcome.findings, outcome.trusted), (vec![], None));
        assert_eq!(outcome.measured.bytes(), compiled.cost().bytes());
        assert_eq!(outcome.measured.online.links, compiled.cost().online.links);
    }
}

#[test]
fn a_large_batch_runs_whole_on_demand_and_balanced() {
    let text = "const N = 1; input x: int[N] from p1; input y: int[N] from p2;
                output z = x * y to p3;";
    let len = 1 << 20;
    let checked = Source::new(text).define("N", len).check().unwrap();
    let (x, y): (Vec<i64>, Vec<i64>) = (0..len).map(|at| (at, 7 - at)).unzip();
    let wanted: Vec<_> = x.iter().zip(&y).map(|(x, y)| x * y).collect();
    let inputs = Inputs::new().with("x", x).with("y", y);
    let plain = checked.compile(&CompileOptions::default()).unwrap();
    let balanced = checked.compile_balanced(&CompileOptions::default()).unwrap();
    for (compiled, on_demand) in [(&plain, false), (&plain, true), (&balanced, false)] {
        let outcome = compiled.run_local(inputs.clone(), &options(|it| it.on_demand = on_demand));
        assert!(outcome.unwrap().outputs["z"].as_i64() == Some(&wanted));
    }
    let refused = balanced.run_local(inputs, &options(|it| it.store = Some("unused".into())));
    assert!(matches!(refused, Err(Error::Options(OptionFault::BalancedWithStore))));
}

#[test]
fn random_values_differ_from_run_to_run() {
    let compiled = compile("output r = random_int([2]) to p1;", Security::Fair);
    let run = || compiled.run_local(Inputs::new(), &RunOptions::default()).unwrap().outputs;
    assert_ne!(run(), run());
}

#[test]
fn modules_and_circuits_come_from_the_caller_and_faults_are_values() {
    let text = "use shapes; circuit and = \"and.txt\";
                output a = shapes::area(secret(5)) to p0;
                output b = and(secret([true]), [true]) to p0;";
    let source = || Source::new(text).name("app/main.tet");
    let found =
        source().file("app/shapes.tet", "pub fn area(side) { side * side }").loader(|path| {
            assert_eq!(path.to_str(), Some("app/and.txt"));
            Ok("1 3\n2 1 1\n1 1\n\n2 1 0 1 2 AND\n".to_owned())
        });
    let outputs = found.check().unwrap().run_clear(Inputs::new()).unwrap().outputs;
    assert_eq!(outputs["a"], Tensor::from(25));
    assert_eq!(outputs["b"], Tensor::from([true]));

    let Err(Error::Source(faults)) = source().check() else { panic!("it loaded something") };
    assert!(faults.iter().any(|it| it.title() == "cannot load app/shapes.tet"), "{faults}");

    let square = Source::new("input x: fix from p1;\noutput y = x * x to p1;").check().unwrap();
    let error = square.run_clear(Inputs::new().with("x", 1e9)).unwrap_err();
    assert!(matches!(error, Error::Stopped { .. }) && !error.is_abort());
    assert!(error.to_string().starts_with("main.tet:2:"), "{error}");
}

#[test]
fn a_bad_input_is_named_and_never_shown() {
    // A robust run would go on with zeros, if the dealer found the fault only once it had begun.
    let compiled = compile(MIXED, Security::Robust);
    let fault_of = |inputs: Inputs| match compiled.run_local(inputs, &RunOptions::default()) {
        Err(Error::Input { name, fault }) => (name, fault),
        other => panic!("{other:?}"),
    };
    assert_eq!(fault_of(mixed_inputs().with("w", 1)), ("w".into(), InputFault::Unknown));
    assert_eq!(fault_of(Inputs::new()), ("m".into(), InputFault::Missing));
    for (name, value, start) in [
        ("m", Tensor::from([1, 2, 3]), "found 3 values, but int[2, 3] needs 6"),
        ("m", Vec::<i64>::new().into(), "found 0 values"),
        ("m", Tensor::from([0; 6]).reshape(&[3, 2]).unwrap(), "the shape 3 x 2 does not fit"),
        ("m", [0, 0, 0, 0, 4242, 0].into(), "element [4]: the value is out of the declared range"),
        ("m", [0.4242; 6].into(), "element [0]: the value is a fraction"),
        ("v", [1.0, f64::NAN, 4242.0].into(), "element [1]: the value is NaN"),
        ("v", [4242e20; 3].into(), "element [0]: the value is out of range"),
        ("flags", [4242; 70].into(), "element [0]: a `bit` must be 0, 1"),
    ] {
        let (named, fault) = fault_of(mixed_inputs().with(name, value));
        let said = fault.to_string();
        assert!(named == name && said.starts_with(start) && !said.contains("4242"), "{said}");
    }
    assert_eq!(Tensor::from([1, 2, 3]).reshape(&[2, 2]), None);

    let outcome = compiled.run_local(mixed_inputs(), &RunOptions::default()).unwrap();
    let shown = format!("{:?} {:?}", mixed_inputs(), outcome.outputs);
    assert!(!["77", "1.25", "5929", "true"].iter().any(|it| shown.contains(it)), "{shown}");
}

#[test]
fn inputs_are_converted_to_their_declared_types() {
    let text = "input f: fix[2] from p1; input i: int from p1; input b: bit from p1;
                output g = f to p1; output j = i to p1; output c = b to p1;";
    let run = |frac_bits, f: Tensor| {
        let inputs = Inputs::new().with("f", f).with("i", -3.0).with("b", 1);
        Source::new(text).frac_bits(frac_bits).check().unwrap().run_clear(inputs).unwrap()
    };
    let first = run(13, [3, -4].into());
    assert_eq!((&first.outputs["j"], &first.outputs["c"]), (&(-3).into(), &true.into()));
    assert_eq!(first.warnings, [""; 0]);
    let again = run(4, first.outputs["g"].clone());
    assert_eq!(again.outputs["g"].as_fixed(), Some((&[48, -64][..], 4)));
    let coarse = run(4, [0.01, 0.04].into());
    assert_eq!(coarse.outputs["g"].to_f64(), [0.0, 0.0625]);
    assert!(coarse.warnings[0].starts_with("input `f`: rounding to 4 fractional bits"));
}

#[test]
fn bad_options_are_refused() {
    let compiled = compile(PRODUCT, Security::Fair);
    for (options, wanted) in [
        (options(|it| it.timeout = Duration::MAX), OptionFault::Timeout),
        (options(|it| it.timeout = Duration::ZERO), OptionFault::Timeout),
        (options(|it| it.threads = 0), OptionFault::Threads),
        (options(|it| it.stage = Stage::Online), OptionFault::NeedsStore),
    ] {
        let result = compiled.run_local(product_inputs(), &options);
        assert!(matches!(&result, Err(Error::Options(fault)) if *fault == wanted), "{result:?}");
    }
    assert!(matches!(Program::from_bytes(b"text"), Err(Error::Bytecode(_))));
}

#[test]
fn a_stored_secret_serves_a_later_run_from_stock() {
    let store = tempfile::tempdir().unwrap();
    let at = |stage| options(|it| (it.store, it.stage) = (Some(store.path().into()), stage));
    let keep = compile("input a: int[2] from ann; output w = a * a to store;", Security::Fair);
    let a = || Inputs::new().with("a", [3, -4]);
    let refused = keep.run_local(a(), &RunOptions::default());
    assert!(matches!(refused, Err(Error::Options(OptionFault::NoStore(name))) if name == "w"));
    assert!(keep.run_local(a(), &at(Stage::Whole)).unwrap().outputs.is_empty());

    let text = "input w: int[2] from store; input a: int[2] from ann; output y = dot(w, a) to ann;";
    let query = compile(text, Security::Fair);
    query.run_local(Inputs::new(), &at(Stage::Pre(NonZeroU32::MIN))).unwrap();
    let outcome = query.run_local(a(), &at(Stage::Online)).unwrap();
    assert_eq!(outcome.outputs["y"], Tensor::from(27 - 64));
    assert!(matches!(query.run_local(a(), &at(Stage::Online)), Err(Error::Store(_))));
    let forged = query.run_local(a().with("w", [0, 0]), &at(Stage::Whole));
    assert!(matches!(forged, Err(Error::Input { fault: InputFault::NotOurs(_), .. })));
}

#[test]
fn separate_servers_and_a_client_meet_in_a_cluster() {
    let compiled = compile(PRODUCT, Security::Fair);
    let keys = ["p0", "p1", "p2", "p3", "ann"].map(|name| Identity::generate(name).unwrap());
    let entry = |key: &Identity| match (key.name(), key.fingerprint()) {
        ("ann", pin) => format!("[clients.ann]\ncertificate = \"{pin}\"\n"),
        (name, pin) => {
            format!("[{name}]\naddress = \"{}\"\ncertificate = \"{pin}\"\n", free_address())
        }
    };
    let entries = keys.each_ref().map(entry).concat();
    let cluster: Cluster = format!("version = 1\n{entries}").parse().unwrap();
    let venue = |member: usize| Venue::cluster(cluster.clone(), keys[member].clone());
    let ask = |name, inputs| {
        compiled.program(Party::P0).run_client(name, venue(4), inputs, &RunOptions::default())
    };
    assert!(matches!(ask("bob", Inputs::new()), Err(Error::NoSuchClient(name)) if name == "bob"));
    let Err(Error::Input { fault, .. }) = ask("ann", product_inputs()) else { panic!("it ran") };
    assert_eq!(fault, InputFault::NotOurs("p1".into()));

    thread::scope(|scope| {
        let servers =
            scope.spawn(|| serve(&compiled, |role| venue(role.index()), |_| RunOptions::default()));
        // A caller may be inside a runtime of its own.
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let answer = runtime.block_on(async { ask("ann", Inputs::new().with("b", -7)) });
        assert_eq!(answer.unwrap().outputs["c"], Tensor::from(-42));
        let [p0, p1, ..] = servers.join().unwrap().map(|it| it.unwrap().outputs);
        assert_eq!((&p0["c"], p1.len()), (&Tensor::from(-42), 0));
    });
}

#[test]
fn a_cancelled_server_aborts_a_fair_run_and_not_a_robust_one() {
    let options = |role| {
        let mut options = RunOptions::default();
        let cancel = options.cancel.clone();
        options.on_progress(move |progress| {
            if role == Party::P2 && matches!(progress, Progress::Phase(Phase::Pre, _)) {
                cancel.cancel();
            }
        });
        options
    };
    for security in [Security::Fair, Security::Robust] {
        let folder = tempfile::tempdir().unwrap();
        let compiled = compile("input a: int from p1; output c = a * a * a > 9 to all;", security);
        let venue = |_| Venue::directory(folder.path().join("meeting"));
        let [p0, p1, p2, p3] = serve(&compiled, venue, options);
        assert!(matches!(p2, Err(Error::Cancelled)), "{p2:?}");
        for result in [p0, p1, p3] {
            if security == Security::Fair {
                let error = result.unwrap_err();
                assert!(matches!(error, Error::Aborted(_)) && error.is_abort(), "{error:?}");
                continue;
            }
            let outcome = result.unwrap();
            assert_eq!(outcome.outputs["c"], Tensor::from(true));
            assert!(outcome.trusted.is_some_and(|trusted| trusted != Party::P2));
        }
    }
}

#[test]
fn a_run_that_could_not_store_still_has_its_outputs() {
    let text = "input a: int from p1; input b: int from ann;
                output sum = a + b to all; output kept = b to store;";
    let folder = tempfile::tempdir().unwrap();
    let venue = |_| Venue::directory(folder.path().join("meeting"));
    let options = options(|it| {
        (it.store, it.timeout) = (Some(folder.path().join("store")), Duration::from_secs(3));
    });
    for result in serve(&compile(text, Security::Robust), venue, |_| options.clone()) {
        let Err(Error::NotStored { outcome, cause: Unstored::Replaced, is_abort: true, .. }) =
            result
        else {
            panic!("{result:?}")
        };
        assert_eq!(outcome.outputs["sum"], Tensor::from(6));
        assert!(outcome.findings.iter().any(|it| matches!(it, Finding::Replaced { .. })));
    }
}

#[test]
fn a_local_run_reports_its_progress_and_can_be_cancelled() {
    let compiled = compile(PRODUCT, Security::Robust);
    for cancels in [false, true] {
        let (mut options, seen) = (RunOptions::default(), Arc::new(Mutex::new(Vec::new())));
        let (cancel, log) = (options.cancel.clone(), seen.clone());
        options.on_progress(move |progress| {
            log.lock().unwrap().push(progress);
            if cancels && progress == Progress::Phase(Phase::Pre, 0.0) {
                cancel.cancel();
            }
        });
        let result = compiled.run_local(product_inputs(), &options);
        let seen = seen.lock().unwrap();
        assert_eq!(seen.iter().filter(|it| **it == Progress::Connected).count(), 1);
        assert_eq!(seen.contains(&Progress::Phase(Phase::Output, 0.0)), !cancels);
        match result {
            Ok(outcome) if !cancels => assert_eq!(outcome.outputs["c"], Tensor::from(-42)),
            Err(Error::Cancelled) if cancels => assert!(options.cancel.is_cancelled()),
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn a_local_run_can_simulate_a_slow_network() {
    let options = options(|it| it.simulate = Some(Network::wan()));
    let outcome = compile(PRODUCT, Security::Fair).run_local(product_inputs(), &options).unwrap();
    assert_eq!(outcome.outputs["c"], Tensor::from(-42));
    // No machine, however fast, needs less than one round trip.
    assert!(outcome.measured.seconds * 1e3 > Network::wan().link(Party::P1, Party::P2).rtt_ms);
}
