//! What every graph must satisfy, whatever its own operations are.
//!
//! - A node's arguments come before it, in its region or an earlier one.
//! - Only an `Exit` uses a value from a loop that has ended.
//! - A local operation's holders hold all its arguments, and it is online if one of them is.
//! - An elementwise operation's arguments have its length.

use std::hash::Hash;

use tetrad_bytecode::PartySet;

use super::{Boundary, Dag, Id, Local, Op, Region};

/// A rule that a node breaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Breach {
    pub node: Id,
    pub rule: &'static str,
}

pub(crate) fn ensure(holds: bool, node: Id, rule: &'static str) -> Result<(), Breach> {
    if holds { Ok(()) } else { Err(Breach { node, rule }) }
}

fn includes(all: PartySet, some: PartySet) -> bool {
    all.intersection(some) == some
}

impl<X: Clone + Eq + Hash> Dag<X> {
    pub fn verify_structure(&self) -> Result<(), Breach> {
        let scope_ends = self.scope_ends();
        for id in self.ids() {
            let (node, place) = (&self[id], self.place(id));
            for &arg in &node.args {
                ensure(arg < id, id, "an argument comes after its user")?;
                let source = self.place(arg);
                ensure(source.region <= place.region, id, "an argument is in a later region")?;
                let is_visible = place.region < scope_ends[source.region.index()];
                ensure(is_visible || node.op == Op::Exit, id, "a value is used after its loop")?;
                let Op::Local(op) = &node.op else { continue };
                let is_held = includes(source.holders, place.holders);
                ensure(is_held, id, "a party computes on what it does not hold")?;
                ensure(place.online || !source.online, id, "preprocessing needs an input")?;
                let is_elementwise = matches!(
                    op,
                    Local::Unary(_)
                        | Local::Binary(_)
                        | Local::MulAdd { .. }
                        | Local::Select
                        | Local::MulShift { .. }
                );
                ensure(!is_elementwise || source.len == place.len, id, "the lengths differ")?;
            }
        }
        Ok(())
    }

    /// For each region, the first one after its innermost loop.
    fn scope_ends(&self) -> Vec<Region> {
        let mut ends = vec![Region(u32::MAX); self.regions.count()];
        for region in self.regions.all() {
            if let Boundary::Leave(first) = self.regions.boundary(region) {
                let inside = &mut ends[first.index()..region.index()];
                inside.iter_mut().for_each(|end| *end = region.min(*end));
            }
        }
        ends
    }
}
