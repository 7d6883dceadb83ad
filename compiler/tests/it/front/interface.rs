//! Inputs, outputs, options, and the library as the back end calls it.

use tetrad_bytecode::{Element, Endpoint, Party};
use tetrad_compiler::check::{Arg, Library, NoFiles};
use tetrad_compiler::ir::{Data, Elem, Type, World};

use super::*;

#[test]
fn endpoints_and_ranges_reach_the_program() {
    let program = program(
        "input age: int[2] in 0..=130 from p1;
        input rate: fix in -0.5..2 from north;
        input model: bit[3] from store;
        output a = age + 1 to south, p2, north, p2;
        output b = rate * 2 to all;
        output c = model to store;",
    );
    let servers = Party::ALL.map(Endpoint::Server);
    assert_eq!(program.clients, ["north", "south"]);
    let inputs: Vec<_> =
        program.inputs.iter().map(|i| (i.element, &i.shape[..], i.from, i.range)).collect();
    assert_eq!(inputs[0], (Element::Int, &[2][..], servers[1], Some((0, 130))));
    assert_eq!(inputs[1], (Element::Fix, &[][..], Endpoint::Client(0), Some((-4096, 16383))));
    assert_eq!(inputs[2], (Element::Bit, &[3][..], Endpoint::Store, None));
    let receivers: Vec<_> = program.outputs.iter().map(|output| &output.to[..]).collect();
    let first = [servers[2], Endpoint::Client(0), Endpoint::Client(1)];
    assert_eq!(receivers, [&first[..], &servers, &[Endpoint::Store]]);
}

fn with_define(name: &str, value: &str) -> Result<Vec<Vec<i64>>, String> {
    let source = "const N = 2; const M = N + 1; const RATE = 0.5;
        output m = [M; N] to all; output half = RATE / 2 to all;";
    let options = Options { defines: vec![(name.into(), value.into())], ..Options::default() };
    let checked = check("main.tet", source, &NoFiles, &options).map_err(|e| e.to_string())?;
    Ok(run(&checked.program, &[]))
}

#[test]
fn defines_override_constants() {
    assert_eq!(with_define("N", "3"), Ok(vec![vec![4, 4, 4], vec![2048]]));
    assert_eq!(with_define("RATE", "-1"), Ok(vec![vec![3, 3], vec![-4096]]), "it stays a fix");
    for (name, value, said) in [
        ("RAET", "1", "Did you mean `RATE`?"),
        ("N", "", "is not a value"),
        ("N", "1; const K = 2", "is not a value"),
        ("N", "true", "mismatched types"),
        ("N", "2.5", "a size must be an `int`"),
        ("N", "many", "unknown name `many`"),
    ] {
        let error = with_define(name, value).unwrap_err();
        assert!(error.contains(said), "{error}");
    }
}

#[test]
fn fractional_bits_set_the_encoding() {
    let with = |frac_bits| {
        let options = Options { frac_bits, ..Options::default() };
        check("main.tet", "output y = 1.5 to p1; output f = FRAC_BITS to p1;", &NoFiles, &options)
    };
    assert_eq!(run(&with(20).unwrap().program, &[]), [[3 << 19], [20]]);
    assert!(with(25).unwrap_err().to_string().contains("--frac-bits"));
    assert!(with(0).is_err());
}

#[test]
fn the_library_instantiates_with_tensors_and_constants() {
    let library = Library::new(13);
    let wires = Type { elem: Elem::Bit, shape: vec![3, 8], secret: true };
    let radix = Arg::Const(Type { elem: Elem::Int, shape: vec![], secret: false }, Data::Splat(2));
    let public = Type { secret: false, ..wires.clone() };
    let args = [Arg::Tensor(wires.clone()), Arg::Tensor(public.clone()), radix];
    let program = library.instantiate("adders", "prefix_add", &args, World::Bool).unwrap();
    let inputs: Vec<_> = program.nodes[..2].iter().map(|node| (&node.op, &node.ty)).collect();
    assert_eq!(inputs, [(&ir::Op::Input(0), &wires), (&ir::Op::Input(1), &public)]);
    assert_eq!(program[program.outputs[0].value].ty, wires);
    assert!(program.nodes.iter().all(|node| node.world == World::Bool));

    let refusal = |name, args| library.instantiate("adders", name, args, World::Any).unwrap_err();
    assert!(refusal("prefix_add", &args[..1]).to_string().contains("too few arguments"));
    assert!(refusal("nothing", &args).to_string().contains("adders::nothing"));
}

#[test]
fn every_module_of_the_library_has_known_names_only() {
    for (module, _) in tetrad_stdlib::MODULES {
        Tests::of_library(module, &Options::default()).map(drop).unwrap();
    }
    assert!(Tests::of_library("nothing", &Options::default()).is_err());
}
