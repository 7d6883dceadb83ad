//! Flags that several commands share.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use clap::builder::{BoolishValueParser, PossibleValuesParser, TypedValueParser};
use clap::{ArgAction, Args, ValueEnum};
use serde::{Deserialize, Serialize};
use tetrad_bytecode::{ProgramId, Security};
use tetrad_compiler::{Garbling, Objective, Options, Truncation, check};
use tetrad_files::{DateOrder, Dialect, Mark, Separator};

use crate::embed::Source;
use crate::failure::Result;

#[derive(Args, Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[command(next_help_heading = "Messages")]
pub struct Verbosity {
    /// Log what happens, or with -vv in detail
    #[arg(short, long, action = ArgAction::Count, global = true)]
    pub verbose: u8,
    /// Say nothing on stderr but warnings and errors
    #[arg(short, long, global = true, conflicts_with = "verbose")]
    pub quiet: bool,
}

#[derive(Args, Debug)]
#[command(next_help_heading = "Compiling")]
pub struct CompileFlags {
    /// fair: all get their outputs, or nobody does. robust: outputs always arrive, but once a
    /// server cheats or dies, another one sees the inputs
    #[arg(long, value_name = "MODE", default_value = "fair", value_parser = one_of(&[
        ("fair", Security::Fair), ("robust", Security::Robust),
    ]))]
    security: Security,
    /// Aim for the least online time, the fewest bytes, or the least money
    #[arg(long, value_name = "GOAL", default_value = "time", value_parser = one_of(&[
        ("time", Objective::Time), ("traffic", Objective::Traffic), ("cost", Objective::Cost),
    ]))]
    optimize: Objective,
    /// Force one garbled circuit (fewer bytes) or two (fewer rounds)
    #[arg(long, value_name = "N", value_parser = one_of(&[
        ("1", Garbling::One), ("2", Garbling::Two),
    ]))]
    garble: Option<Garbling>,
    /// The links to optimise for
    #[arg(long, value_name = "lan|wan|FILE", default_value = "lan")]
    pub network: String,
    /// safe is never wrong. free sends less, but a product is far off with a chance that grows
    /// with its size
    #[arg(long, value_name = "KIND", default_value = "safe", value_parser = one_of(&[
        ("safe", Truncation::Safe), ("free", Truncation::Free),
    ]))]
    pub truncation: Truncation,
    /// The fractional bits of a `fix`, at most 24
    #[arg(long, value_name = "F", default_value_t = 13)]
    frac_bits: u32,
    /// Override a top-level const
    #[arg(short = 'D', long = "define", value_name = "NAME=VALUE", value_parser = pair)]
    defines: Vec<(String, String)>,
    /// Leave out an optimiser pass
    #[arg(long, value_name = "NAME", value_delimiter = ',',
        value_parser = PossibleValuesParser::new(tetrad_compiler::pass_names()))]
    no_pass: Vec<String>,
}

impl CompileFlags {
    pub fn for_tests(&self) -> check::Options {
        check::Options { frac_bits: self.frac_bits, defines: self.defines.clone() }
    }

    pub fn apply<'a>(&self, source: Source<'a>) -> Source<'a> {
        let source = source.frac_bits(self.frac_bits);
        self.defines.iter().fold(source, |source, (name, value)| source.define(name, value))
    }

    pub fn for_back_end(&self) -> Result<Options> {
        let mut options = Options::default();
        options.security = self.security;
        options.objective = self.optimize;
        options.garble = self.garble;
        options.network = tetrad_vm::net::load_network(&self.network)?;
        options.truncation = self.truncation;
        options.disabled_passes = self.no_pass.iter().cloned().collect();
        Ok(options)
    }

    /// The flags that shape the costs, as a user would type them.
    pub fn describe(&self) -> String {
        let CompileFlags { security, optimize, truncation, network, frac_bits, .. } = self;
        let mut text =
            format!("--security {security:?} --optimize {optimize:?} --truncation {truncation:?}")
                .to_lowercase();
        text += &format!(" --network {network} --frac-bits {frac_bits}");
        text.extend(self.garble.map(|garbling| match garbling {
            Garbling::One => " --garble 1",
            Garbling::Two => " --garble 2",
        }));
        text.extend(self.defines.iter().map(|(name, value)| format!(" -D {name}={value}")));
        text.extend(self.no_pass.iter().map(|name| format!(" --no-pass {name}")));
        text
    }
}

#[derive(Args, Clone, Copy, Debug, Default)]
#[command(next_help_heading = "Compiling")]
pub struct BalanceFlag {
    /// Split a batch of independent rows over four rotations of the servers' roles, so that all
    /// six links carry traffic
    #[arg(long)]
    pub balance: bool,
}

#[derive(Args, Clone, Copy, Debug)]
#[command(next_help_heading = "Approving")]
pub struct ExpectFlag {
    /// Refuse any program but the one with this id, which tetradc prints
    #[arg(long, value_name = "ID")]
    pub expect: Option<ProgramId>,
}

#[derive(Args, Debug)]
#[command(next_help_heading = "Inputs")]
pub struct InputFlags {
    /// Give an input: a=5, v=[1,2], x=FILE, x=table.csv:COLUMN,COLUMN or w=model.npz:ARRAY. Files
    /// are .csv .tsv .txt .json .npy .npz or .safetensors, and for a `table` also .jsonl or .parquet
    // Split by hand, since clap would repeat a malformed secret in its complaint.
    #[arg(long, value_name = "NAME=VALUE")]
    pub input: Vec<String>,
    /// Take inputs by name from a .json, .npz or .safetensors file
    #[arg(long, value_name = "FILE")]
    pub inputs: Vec<PathBuf>,
    /// The separator of tables, or of one input's: comma, semicolon, tab, bar, space or none
    /// [default: detected]
    #[arg(long, value_name = "[NAME=]KIND", value_parser = scoped(parsed::<Separator>))]
    separator: Vec<Scoped<Separator>>,
    /// The decimal mark of tables: point or comma [default: detected]
    #[arg(long, value_name = "[NAME=]MARK", value_parser = scoped(parsed::<Mark>))]
    decimal: Vec<Scoped<Mark>>,
    /// Whether the day or the month comes first in dates like 03/01/2024 [default: detected]
    #[arg(long, value_name = "[NAME=]dmy|mdy", value_parser = scoped(parsed::<DateOrder>))]
    dates: Vec<Scoped<DateOrder>>,
    /// Whether tables have a header row [default: detected]
    #[arg(long, value_name = "[NAME=]yes|no", value_parser = scoped(yes_or_no))]
    header: Vec<Scoped<bool>>,
    /// The encoding of text files, such as windows-1251 [default: detected]
    #[arg(long, value_name = "[NAME=]LABEL", value_parser = scoped(encoding))]
    encoding: Vec<Scoped<String>>,
}

/// A setting for one input, or for all.
type Scoped<T> = (Option<String>, T);

impl InputFlags {
    pub fn dialect(&self, input: &str) -> Dialect {
        fn setting<T: Clone>(settings: &[Scoped<T>], input: &str) -> Option<T> {
            let last = |scope| settings.iter().rfind(|(name, _)| name.as_deref() == scope);
            last(Some(input)).or_else(|| last(None)).map(|(_, value)| value.clone())
        }
        let mut dialect = Dialect::default();
        dialect.separator = setting(&self.separator, input);
        dialect.decimal = setting(&self.decimal, input);
        dialect.dates = setting(&self.dates, input);
        dialect.header = setting(&self.header, input);
        dialect.encoding = setting(&self.encoding, input);
        dialect
    }

    /// The inputs that have a setting of their own.
    pub fn scopes(&self) -> impl Iterator<Item = &String> {
        fn names<T>(settings: &[Scoped<T>]) -> impl Iterator<Item = &String> {
            settings.iter().flat_map(|(name, _)| name)
        }
        let InputFlags { separator, decimal, dates, header, encoding, .. } = self;
        names(separator)
            .chain(names(decimal))
            .chain(names(dates))
            .chain(names(header))
            .chain(names(encoding))
    }
}

#[derive(Args, Debug)]
#[command(next_help_heading = "Outputs")]
pub struct OutputFlags {
    /// Write an output to a .csv .tsv .txt .json or .npy file, rather than show it
    #[arg(long, value_name = "NAME=FILE", value_parser = pair)]
    pub output: Vec<(String, String)>,
    /// Print one JSON object of all outputs, and nothing else on stdout
    #[arg(long)]
    pub json: bool,
    /// Write the measured costs, shaped like cost.json
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
}

#[derive(Args, Debug)]
#[command(next_help_heading = "Running")]
pub struct Patience {
    /// How long an absent or silent peer is waited for. In robust mode, the slack on each deadline
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds)]
    pub timeout: Duration,
}

#[derive(Args, Clone, Debug, Default, Serialize, Deserialize)]
#[command(next_help_heading = "Running")]
pub struct ServerFlags {
    /// Preprocess alongside the online phase, in bounded memory
    #[arg(long, conflicts_with = "phase")]
    pub on_demand: bool,
    /// Where preprocessing and stored secrets are kept
    #[arg(long, value_name = "DIR")]
    pub store: Option<PathBuf>,
    /// Run only this segment, through --store
    #[arg(long, requires = "store")]
    pub phase: Option<Phase>,
    /// With --phase pre, how many runs to stock
    #[arg(long, value_name = "K", requires = "phase", value_parser = clap::value_parser!(u32).range(1..))]
    pub count: Option<u32>,
    /// Which generation of a stored secret to read, when a run has been refused for a dispute
    #[arg(long, value_name = "NAME=NUMBER", requires = "store", value_parser = generation)]
    pub generation: Vec<(String, u64)>,
    /// Threads that each server computes on
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// Delay the loopback links by half a round trip each way, and throttle them
    #[arg(long, value_name = "lan|wan|FILE")]
    pub simulate: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
pub enum Phase {
    Pre,
    Online,
}

#[derive(Args, Debug)]
#[command(next_help_heading = "Running")]
pub struct ClusterFlags {
    /// Addresses and pinned certificates [default: meet on loopback]
    #[arg(long, value_name = "FILE", requires = "key")]
    pub cluster: Option<PathBuf>,
    /// This party's key, from `tetrad keygen`
    #[arg(long, value_name = "FILE", requires = "cluster")]
    pub key: Option<PathBuf>,
}

fn one_of<T>(choices: &'static [(&'static str, T)]) -> impl TypedValueParser<Value = T>
where
    T: Copy + Send + Sync,
{
    PossibleValuesParser::new(choices.iter().map(|(name, _)| name)).try_map(|given| {
        let choice = choices.iter().find(|(name, _)| *name == given);
        choice.map(|&(_, value)| value).ok_or("not one of the choices")
    })
}

fn pair(text: &str) -> Result<(String, String), &'static str> {
    match text.split_once('=') {
        Some((name, value)) if !name.trim().is_empty() && !value.is_empty() => {
            Ok((name.trim().to_owned(), value.to_owned()))
        }
        _ => Err("it needs a name, then `=`, then a value"),
    }
}

fn scoped<T>(
    parse: fn(&str) -> Result<T, String>,
) -> impl Fn(&str) -> Result<Scoped<T>, String> + Clone {
    move |text| match text.split_once('=') {
        Some((name, value)) => Ok((Some(name.to_owned()), parse(value)?)),
        None => Ok((None, parse(text)?)),
    }
}

fn parsed<T: FromStr<Err = tetrad_files::Error>>(text: &str) -> Result<T, String> {
    T::from_str(text).map_err(|error| error.to_string())
}

fn yes_or_no(text: &str) -> Result<bool, String> {
    let parsed =
        BoolishValueParser::new().parse_ref(&clap::Command::default(), None, text.as_ref());
    parsed.map_err(|_| "it must be `yes` or `no`".to_owned())
}

fn encoding(label: &str) -> Result<String, String> {
    match encoding_rs::Encoding::for_label_no_replacement(label.as_bytes()) {
        Some(_) => Ok(label.to_owned()),
        None => Err("it must be a label such as utf-8, utf-16le or windows-1250".to_owned()),
    }
}

fn generation(text: &str) -> Result<(String, u64), &'static str> {
    let parsed = text.split_once('=').and_then(|(name, it)| Some((name.into(), it.parse().ok()?)));
    parsed.ok_or("it must be a secret's name, `=` and a whole number")
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    match text.parse() {
        Ok(seconds @ 0.001..=1e8) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("it must be a number of seconds from 0.001 to 100000000"),
    }
}
