//! `tetradc`.

use std::path::{Path, PathBuf};

use clap::{Parser, ValueEnum};
use tetrad_bytecode::Party;
use tetrad_files::{Destination, Readers, create_folder};

use crate::costs::{self, Report};
use crate::delivery::write_pretty;
use crate::disclosure::Disclosure;
use crate::embed::Compiled;
use crate::failure::{Failure, Result};
use crate::flags::{BalanceFlag, CompileFlags, ExpectFlag, Verbosity};
use crate::{cleanup, logging, programs, terminal};

const EXAMPLES: &str = "\
Examples:
  tetradc auction.tet -o out/
  tetradc model.tet -o out/ --network wan --optimize traffic -D N=500
  tetradc model.tet --explain --report costs.html";

/// Compile a program to bytecode for the four servers
#[derive(Debug, Parser)]
#[command(name = "tetradc", version, after_help = EXAMPLES, arg_required_else_help = true)]
#[command(args_override_self = true)]
pub struct Compile {
    /// The source file
    #[arg(value_name = "PROGRAM.tet")]
    program: PathBuf,
    /// Where to write p0.tbc to p3.tbc and cost.json [default: out, unless --emit, --explain or
    /// --report is given]
    #[arg(short, long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print a stage in readable form
    #[arg(long, value_name = "STAGE")]
    emit: Option<Stage>,
    /// Print each line's world, rounds and bytes, and what the runner-up would have cost
    #[arg(long)]
    explain: bool,
    /// Write the source, coloured by world and cost, as one HTML page
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    flags: CompileFlags,
    #[command(flatten)]
    lanes: BalanceFlag,
    #[command(flatten)]
    approved: ExpectFlag,
    #[command(flatten)]
    verbosity: Verbosity,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Stage {
    /// The optimised tensor IR
    Ir,
    /// The program as gates
    Net,
    /// What all four servers do, with each message's pad and check
    Joint,
    /// The four servers' bytecode
    Asm,
    /// The optimised IR as a Graphviz graph
    Dot,
    /// The program's id, for --expect
    Id,
}

pub fn main() -> Result<()> {
    let command = Compile::parse();
    logging::start(command.verbosity);
    command.run()
}

impl Compile {
    fn run(self) -> Result<()> {
        let checked = programs::check_file(&self.program, &self.flags, None)?;
        let mut options = self.flags.for_back_end()?;
        options.keeps_listings = matches!(self.emit, Some(Stage::Net | Stage::Joint));
        let compiled = programs::compile(&checked, &options, self.lanes)?;
        Disclosure::of(compiled.program(Party::P0)).show_and_check(self.approved.expect)?;
        let (cost, explanation) = (compiled.cost(), compiled.explanation());
        let sources = checked.sources();

        let only_looks = self.emit.is_some() || self.explain || self.report.is_some();
        let out = self.out.as_deref().or((!only_looks).then_some(Path::new("out")));
        out.into_iter().try_for_each(|out| write_bytecode(&compiled, out))?;
        if let Some(path) = &self.report {
            if path.canonicalize().is_ok_and(|path| self.program.canonicalize().ok() == Some(path))
            {
                return Err(Failure::fault("the report would replace the program"));
            }
            let flags =
                &(self.flags.describe() + if self.lanes.balance { " --balance" } else { "" });
            let report = Report { sources, cost, explanation, flags };
            cleanup::write(&Destination::check(path, Readers::Anyone)?, |out| {
                write!(out, "{report}")
            })?;
        }
        terminal::print(|out| {
            match self.emit {
                Some(Stage::Ir) => write!(out, "{}", compiled.ir)?,
                Some(Stage::Dot) => write!(out, "{}", compiled.ir.dot())?,
                Some(Stage::Net) => {
                    compiled.listings.iter().try_for_each(|it| write!(out, "{}", it.net))?;
                }
                Some(Stage::Joint) => {
                    compiled.listings.iter().try_for_each(|it| write!(out, "{}", it.joint))?;
                }
                Some(Stage::Asm) => {
                    compiled.programs.iter().try_for_each(|program| writeln!(out, "{program}"))?;
                }
                Some(Stage::Id) => writeln!(out, "{}", compiled.id())?,
                None => {}
            }
            if self.explain {
                writeln!(out, "{}", costs::explain(explanation, sources))?;
            }
            Ok(())
        })?;

        if !terminal::is_quiet() && self.emit.is_none() {
            let into = out.map(|out| format!(" into {}", out.display())).unwrap_or_default();
            let (name, network) = (sources.name(0), &self.flags.network);
            let summary = costs::summary(cost);
            terminal::say(format!("Compiled {name}{into}. Estimated on {network}:\n{summary}"));
        }
        Ok(())
    }
}

fn write_bytecode(compiled: &Compiled, out: &Path) -> Result<()> {
    create_folder(out)?;
    // All five are checked first, so that a refusal does not leave a mix of two programs.
    let check = |path: PathBuf| Destination::check(&path, Readers::Anyone);
    let files = compiled.programs.iter().map(|it| check(programs::bytecode_path(out, it.server())));
    let (files, cost) = (files.collect::<Result<Vec<_>, _>>()?, check(out.join("cost.json"))?);
    for (file, bytes) in files.iter().zip(compiled.to_files()) {
        cleanup::write(file, |out| out.write_all(&bytes))?;
    }
    cleanup::write(&cost, |out| write_pretty(compiled.cost(), out))
}
