//! What a program needs of its nodes, and dropping the rest.

use super::{Estimate, Extent, Node, Op, Program, Value};

impl Program {
    /// Which nodes an output or an observed node depends on. A loop needs only its live carries,
    /// and what decides its end.
    pub(crate) fn live(&self) -> Vec<bool> {
        // What a node of a loop's frame keeps alive, beyond its arguments.
        let mut frame: Vec<Option<[Value; 2]>> = vec![None; self.nodes.len()];
        let loops = self.loops();
        for extent in &loops {
            frame[extent.head.index()] = Some([extent.end; 2]);
            for (carry, next) in extent.variables() {
                frame[carry.index()] = Some([extent.head, next]);
            }
        }
        let mut live = vec![false; self.nodes.len()];
        let mut pending: Vec<Value> = self.outputs.iter().map(|output| output.value).collect();
        pending.extend(self.values().filter(|&value| self[value].is_observed()));
        if self.nodes.iter().any(Node::is_observed) {
            let observed = |it: &Extent| it.body().any(|value| self[value].is_observed());
            pending.extend(loops.into_iter().filter(observed).map(|extent| extent.head));
        }
        while let Some(value) = pending.pop() {
            if !std::mem::replace(&mut live[value.index()], true) {
                pending.extend(&self[value].args);
                pending.extend(frame[value.index()].iter().flatten());
            }
        }
        live
    }

    pub(crate) fn drop_dead_nodes(&mut self) {
        let live = self.live();
        if live.contains(&false) {
            self.reorder(self.values().filter(|value| live[value.index()]));
        }
    }

    /// Keeps only these nodes, in this order.
    pub(crate) fn reorder(&mut self, order: impl IntoIterator<Item = Value>) {
        let mut old: Vec<Option<Node>> = self.nodes.drain(..).map(Some).collect();
        let mut renamed = vec![Value(u32::MAX); old.len()];
        for value in order {
            let mut node = old[value.index()].take().expect("a node comes once");
            node.args.iter_mut().for_each(|arg| *arg = renamed[arg.index()]);
            renamed[value.index()] = self.push(node);
        }
        self.outputs.iter_mut().for_each(|output| output.value = renamed[output.value.index()]);
    }

    pub(crate) fn has_choices(&self) -> bool {
        self.nodes.iter().any(|node| matches!(&node.op, Op::Cheapest(ways) if ways.len() > 1))
    }

    /// Leaves each `Cheapest` the way with the least price. That is also told how often it runs.
    pub(crate) fn with_cheapest(mut self, price: impl Fn(Estimate, f64) -> f64) -> Program {
        if !self.has_choices() {
            return self;
        }
        let mut repeats = vec![1.0];
        for node in &mut self.nodes {
            let times = repeats[repeats.len() - 1];
            match &node.op {
                &Op::Loop(steps) => repeats.push(times * steps as f64),
                Op::End => drop(repeats.pop()),
                Op::Cheapest(ways) => {
                    let prices = ways.iter().map(|&way| price(way, times)).enumerate();
                    let best = prices.min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |way| way.0);
                    (node.op, node.args) =
                        (Op::Cheapest([ways[best]].into()), vec![node.args[best]]);
                }
                _ => {}
            }
        }
        self.drop_dead_nodes();
        self
    }
}
