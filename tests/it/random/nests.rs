//! Library functions inside one another, on scalars and short vectors. At these sizes the optimiser
//! tries every method, and ranges make parts of the circuits constant.

use tetrad_bytecode::Network;
use tetrad_compiler::check::{self, NoFiles};
use tetrad_compiler::{Objective, Options, compile};

use super::dice::Dice;
use super::functions::{self, IMPORTS, MATHEMATICS};
use super::{DEFAULT_PROGRAMS, run_seeds, secure, setting};

fn source(ty: &str, expression: &str) -> String {
    format!("{IMPORTS}input x: {ty} from p1;\noutput y = {expression} to all;")
}

fn generate(dice: &mut Dice) -> String {
    let shape = dice.pick(&["", "", "[1]", "[2]", "[5]"]);
    let range = dice.pick(&["", "", " in 0.0..=1.0", " in -4.0..=4.0", " in 0.5..=100.0"]);
    let mut expression = "x".to_owned();
    for _ in 0..dice.pick(&[2, 2, 3]) {
        expression = functions::apply(functions::pick(dice), &expression);
        if dice.one_in(12) {
            expression = format!("{} {{ {expression} }}", dice.pick(&["arith", "bool", "garbled"]));
        }
    }
    source(&format!("fix{shape}{range}"), &expression)
}

#[test]
fn four_servers_agree_with_the_oracle() {
    let count = setting("TETRAD_RANDOM_PROGRAMS", DEFAULT_PROGRAMS).div_ceil(4);
    run_seeds(count, generate, |_, _| true, |case, dice| secure::check(case, dice, 4));
}

/// Every seventh pair, with each objective and network in turn. `TETRAD_SWEEP` takes all of both.
#[test]
fn pairs_of_mathematical_functions_compile() {
    let objectives = [Objective::Time, Objective::Traffic, Objective::Cost];
    let settings = objectives
        .map(|objective| [(objective, Network::lan()), (objective, Network::wan())])
        .concat();
    let pairs = MATHEMATICS.iter().flat_map(|outer| MATHEMATICS.map(|inner| (outer, inner)));
    let sweeps = std::env::var_os("TETRAD_SWEEP").is_some();
    for (index, (outer, inner)) in pairs.enumerate().filter(|pair| sweeps || pair.0 % 7 == 1) {
        let source = source("fix", &functions::apply(outer, &functions::apply(inner, "x")));
        let program =
            check::check("pair.tet", &source, &NoFiles, &Default::default()).unwrap().program;
        for (objective, network) in if sweeps { &settings } else { &settings[index % 6..][..1] } {
            let mut options = Options::default();
            (options.objective, options.network) = (*objective, network.clone());
            compile(&program, &options).unwrap_or_else(|error| panic!("{error}\n{source}"));
        }
    }
}
