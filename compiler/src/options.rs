//! What the user may ask of the back end.

use std::collections::{BTreeMap, BTreeSet};

use tetrad_bytecode::{Network, Security};

/// How to compile. Start from the default.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Fair or robust.
    pub security: Security,
    /// What the optimiser minimises.
    pub objective: Objective,
    /// Forces a variant of the garbled world.
    pub garble: Option<Garbling>,
    /// The links to optimise for.
    pub network: Network,
    /// How `fix` products are rounded.
    pub truncation: Truncation,
    /// Passes to leave out, by the names in [`pass_names`](crate::pass_names).
    pub disabled_passes: BTreeSet<String>,
    /// Overrides the optimiser for some of [`Compiled::steps`](crate::Compiled::steps), by index.
    pub pinned_steps: BTreeMap<usize, Choice>,
    /// Whether to fill in [`Compiled::listings`](crate::Compiled::listings). The bytecode is the same.
    pub keeps_listings: bool,
}

impl Options {
    pub(crate) fn runs(&self, pass: &str) -> bool {
        !self.disabled_passes.contains(pass)
    }
}

/// What the optimiser minimises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Objective {
    /// The least online time.
    #[default]
    Time,
    /// The fewest bytes.
    Traffic,
    /// The least money.
    Cost,
}

/// How many servers evaluate a garbled circuit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Garbling {
    /// P1 evaluates, and tells P2: half the tables, in two rounds.
    One,
    /// P1 and P2 each evaluate a circuit, in one round.
    Two,
}

/// How a `fix` product loses its extra bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Truncation {
    /// Never wrong.
    #[default]
    Safe,
    /// Costs nothing, but is far off with probability `|z| / 2^64`.
    Free,
}

/// One way to run a step of the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Choice {
    /// Secret sharing with the fewest gates: ripple-carry adders and 2-input products.
    Ripple,
    /// Secret sharing with radix-2 parallel-prefix adders.
    Radix2,
    /// Secret sharing with radix-4 adders, and products of up to four inputs.
    Radix4,
    /// Garbles what has no ring form, such as comparisons, and shares the rest.
    GarbledParts,
    /// One garbled circuit from end to end.
    Garbled,
}

impl std::fmt::Display for Choice {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Choice::Ripple => "ripple",
            Choice::Radix2 => "radix-2",
            Choice::Radix4 => "radix-4",
            Choice::GarbledParts => "garbled in part",
            Choice::Garbled => "garbled",
        })
    }
}
